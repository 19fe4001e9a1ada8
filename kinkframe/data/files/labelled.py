"""Bins that are each labelled by one number: a lower edge, a midpoint or an upper edge."""

import re
from typing import Literal

import numpy as np

from kinkframe._text import exact
from kinkframe._types import Floats
from kinkframe.data.files.names import unaccented
from kinkframe.data.files.numbers import is_missing
from kinkframe.data.files.table import Table
from kinkframe.errors import DataError, KinkframeWarning, _warn

BinLabel = Literal["lower", "midpoint", "upper"]
MEANINGS = {"lower": "lower edges", "midpoint": "midpoints", "upper": "upper edges"}

_NAMES = {
    "lower": r"\b(lower|low|lo|lb|from|min|minimum|start|left|bottom|floor|von|ab)\b|^untergrenze",
    "midpoint": r"\b(mid|middle|cent(re|er)|milieu)s?\b|mid ?(point|pt)|bincent|mitte\b",
    "upper": r"\b(upper|obergrenze)|\b(to|hi|high|ub|max|maximum|top|end|right|ceiling|bis)"
    r"( (edge|bound|limit))?$",
}
# Labels written with few decimals are even only to within this share of a bin.
_SLACK = 0.02


def unstated_label(table: Table, name: str, values: Floats) -> BinLabel:
    """Take labels as lower edges, unless their column's name or their values say otherwise."""
    words = " ".join(re.findall("[a-z]+", unaccented(re.sub("(?<=[a-z])(?=[A-Z])", " ", name))))
    meaning = next((each for each, pattern in _NAMES.items() if re.search(pattern, words)), None)
    if meaning not in ("lower", None):
        raise DataError(
            f"By its name, the column {name!r} of {table.path} holds {MEANINGS[meaning]}, but "
            "one column of edges is read as lower edges by default. Say which it holds with "
            f"--bin-label {meaning}, or bin_label={meaning!r} in Python."
        )
    marks = np.unique(values[np.isfinite(values)])
    if meaning is None and len(marks) > 2:
        steps = marks / np.median(np.diff(marks))
        if np.all(np.abs(steps % 1 - 0.5) < _SLACK):
            _warn(
                KinkframeWarning(
                    f"The column {name!r} is read as lower edges, but {exact(marks[0])}, "
                    f"{exact(marks[1])} and so on look like midpoints. Say which they are with "
                    "--bin-label, or bin_label='midpoint' or 'lower' in Python."
                )
            )
    return "lower"


def other_edges(table: Table, name: str, edges: Floats, counts: Floats, side: BinLabel) -> Floats:
    """Return each row's other edge: the neighbouring label, or none for the last.

    Upper edges are handled as the lower edges of the table's mirror image.
    """
    sign = 1 if side == "lower" else -1
    lows = sign * edges
    distinct, index, repeats = np.unique(lows, return_inverse=True, return_counts=True)
    _refuse_stray_rows(table, name, lows, counts, side)
    runs = np.split(edges, np.flatnonzero(edges[1:] < edges[:-1]) + 1)
    # Short runs come from rows in no order, and not from a second table.
    is_stacked = len(runs) > 1 and min(map(len, runs)) >= 3
    if is_stacked and not any(set(run.tolist()) == set(edges.tolist()) for run in runs):
        raise DataError(
            f"{table.path} seems to stack tables with different {MEANINGS[side]}, so the bins' "
            "ends are ambiguous. Name both columns of edges, or keep one table with --where or "
            "--between."
        )
    # A few bins that some tables lack are suppressed. Many mean that the tables' bins differ.
    if np.mean(repeats == repeats.max()) <= 0.75:
        raise DataError(
            f"In {table.path}, the {side} edge {exact(sign * distinct[repeats.argmin()] + 0.0)} "
            f"appears less often than {exact(sign * distinct[repeats.argmax()] + 0.0)}, so the "
            "bins' ends are ambiguous. Name both columns of edges, or keep one set of bins with "
            "--where or --between."
        )
    return sign * _ends(distinct, np.bincount(index, counts).astype(float), sign)[index]


def without_blank_edges(name: str) -> str:
    """Say how to leave out the rows that have no edge."""
    return (
        f"Correct those rows, or leave them out with --between {name!r} -inf inf, or "
        f"between={{{name!r}: (-math.inf, math.inf)}} in Python."
    )


def _refuse_stray_rows(
    table: Table, name: str, lows: Floats, counts: Floats, side: BinLabel
) -> None:
    is_open = lows == -np.inf
    is_sum = is_open & (counts >= 0.99 * np.nansum(counts[~is_open]))
    remedy = without_blank_edges(name)
    is_blank = np.array([is_missing(text) for text in table.texts(name)], bool)
    table.refuse(is_sum & is_blank, name, "is no edge, in a row that looks like a total", remedy)
    beside = np.append(lows[1:], np.nan) if side == "lower" else np.append(np.nan, lows[:-1])
    is_stray = is_open & is_blank & (beside != lows[~is_open].min(initial=np.inf))
    table.refuse(is_stray, name, "is an open end only beside the outermost edge's row", remedy)


def _ends(lows: Floats, counts: Floats, sign: int) -> Floats:
    """End each bin where the next starts, unless rows seem to be absent in between."""
    ends = np.append(lows[1:], np.inf)
    widths = ends - lows
    below = np.minimum.accumulate(np.append(np.inf, widths[:-1]))
    above = np.minimum.accumulate(np.append(widths[1:], np.inf)[::-1])[::-1]
    # Tables widen towards their tails. A wide bin between narrower ones is something else.
    usual = np.maximum(below, above)
    for at in np.flatnonzero(widths > 1.5 * usual):
        multiple = widths[at] / usual[at]
        if abs(multiple - round(multiple)) > _SLACK or _is_in_a_run(widths, int(at)):
            continue
        # A bin that really is wider holds about that many times as much as its neighbours.
        beside = np.fmax(counts[at - 1], counts[at + 1])
        if 1.5 * beside + 3 * np.sqrt(beside) < counts[at] < 1.25 * multiple * beside:
            low, high = sorted(sign * np.array([lows[at], ends[at]]))
            _warn(
                KinkframeWarning(
                    f"The bin from {exact(low)} to {exact(high)} is wider than those on both "
                    "sides, and holds more. If instead a row is absent there, add it with an "
                    "empty count, or name both columns of edges."
                )
            )
        else:
            ends[at] = lows[at] + usual[at]
    return ends


def _is_in_a_run(widths: Floats, at: int) -> bool:
    """Three bins of one width in a row are a change of width, and not absent rows."""
    starts = range(max(at - 2, 0), at + 1)
    return any(np.allclose(widths[first : first + 3], widths[at], atol=0) for first in starts)


def around_midpoints(middles: Floats, name: str) -> tuple[Floats, Floats]:
    """Return the edges of the bins with some midpoints."""
    distinct, index = np.unique(middles, return_inverse=True)
    gaps = np.diff(distinct)
    if not gaps.size:
        raise DataError(f"The column {name!r} has one midpoint, which does not show a bin's width.")
    multiples = np.round(gaps / gaps.min())
    is_even = np.allclose(gaps / gaps.min(), multiples, rtol=_SLACK, atol=0)
    if multiples.max() > 1 or not is_even:
        edges = _mirrored_edges(distinct, int(gaps.argmin()))
        widths = np.diff(edges)
        # An absent row makes the widths swing. Only at the very end could it pass for a wide bin.
        is_settled = np.allclose(widths[[0, -1]], widths[[1, -2]]) or not is_even
        if np.all(widths > _SLACK * gaps.min()) and is_settled and not _swings(widths):
            return edges[:-1][index], edges[1:][index]
    if not is_even:
        raise DataError(
            f"No adjacent bins have the midpoints in the column {name!r}. Name the columns of "
            "lower and upper edges."
        )
    half, meets = gaps.sum() / multiples.sum() / 2, multiples == 1
    low, high = distinct - half, distinct + half
    low[1:][meets] = high[:-1][meets] = ((distinct[1:] + distinct[:-1]) / 2)[meets]
    return low[index], high[index]


def _mirrored_edges(middles: Floats, narrowest: int) -> Floats:
    """Start between the two closest midpoints, and reflect each edge in the next midpoint."""
    edges = np.empty(len(middles) + 1)
    edges[narrowest + 1] = (middles[narrowest] + middles[narrowest + 1]) / 2
    for at in range(narrowest + 1, len(middles)):
        edges[at + 1] = 2 * middles[at] - edges[at]
    for at in range(narrowest, -1, -1):
        edges[at] = 2 * middles[at] - edges[at + 1]
    return edges


def _swings(widths: Floats) -> bool:
    """Say whether some bin is wider than both of its neighbours."""
    return bool(np.any(widths[1:-1] > (1 + _SLACK) * np.maximum(widths[:-2], widths[2:])))
