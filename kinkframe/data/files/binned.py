"""Published tables of bins."""

import re

import attrs
import numpy as np

from kinkframe._text import exact
from kinkframe._types import Floats
from kinkframe.data.bins import join_bins
from kinkframe.data.files.table import Table
from kinkframe.errors import DataError

_OPEN_TOP = re.compile(r"(and |or )?(over|above|more|up|higher)|\+|[-\u2013\u2014]|\.\.+", re.I)
_OPEN_BOTTOM = re.compile(
    r"(under|below|less than|up to|<).*|(and|or) (less|under|below)|[-\u2013\u2014]|\.\.+", re.I
)
_AND_OVER = re.compile(r"(?<=\d) ?(\+|(and|or) (over|above|more|up|higher))\Z", re.I)
# A dash means nil in some tables, but unknown is the reading that cannot mislead.
_SUPPRESSED = re.compile(
    r"[(\[]?([csdx]|np|n\.p\.|supp(ressed)?|confidential|withheld)[)\]]?|\.\.+[a-z]?|\u2026|\*+|:"
    r"|[-\u2013\u2014]+|(<=?|\u2264) ?\d+",
    re.I,
)


def read_bins(table: Table, lower: str, upper: str | None, count: str) -> tuple[Floats, Floats]:
    """Return edges and counts, with NaN for a suppressed count."""
    table.erase(lower, _OPEN_BOTTOM)
    table.erase(lower, _AND_OVER, in_part=True)
    table.erase(count, _SUPPRESSED)
    lows = table.numbers(lower)
    # Even between commas, a count of 1.234 is likelier to be thousands than a fraction.
    counts = attrs.evolve(table, is_standard=False, likely_decimal=None).numbers(count)
    table.refuse(np.isinf(counts), count, "is infinite")
    table.refuse(counts < 0, count, "is negative")
    lows = np.where(np.isnan(lows), -np.inf, lows)
    if upper is None:
        return join_bins(lows, _next_edges(table, lower, lows, counts), counts)
    table.erase(upper, _OPEN_TOP)
    highs = table.numbers(upper)
    table.refuse(np.isinf(lows) & np.isnan(highs), count, "belongs to no bin, as a total would")
    return join_bins(lows, np.where(np.isnan(highs), np.inf, highs), counts)


def _next_edges(table: Table, name: str, lows: Floats, counts: Floats) -> Floats:
    """End each bin where the next starts, and leave the last one open."""
    edges, index, repeats = np.unique(lows, return_inverse=True, return_counts=True)
    is_total = np.isinf(lows) & (counts >= 0.99 * np.nansum(counts[np.isfinite(lows)]))
    table.refuse(is_total, name, "is no edge, in a row that looks like a total")
    leads = np.append(lows[1:], np.nan) == lows[np.isfinite(lows)].min(initial=np.inf)
    table.refuse(
        np.isinf(lows) & ~leads, name, "is an open end only just above the lowest edge's row"
    )
    runs = np.split(lows, np.flatnonzero(lows[1:] < lows[:-1]) + 1)
    if 1 < len(runs) <= len(lows) / 3 and len({frozenset(run.tolist()) for run in runs}) > 1:
        raise DataError(
            f"{table.path} seems to stack tables with different lower edges, so the bins' ends are "
            "ambiguous. Name a column of upper edges, or keep one table with --between."
        )
    if len(set(repeats)) > 1:
        raise DataError(
            f"In {table.path}, the lower edge {exact(edges[repeats.argmin()])} appears less often "
            f"than {exact(edges[repeats.argmax()])}, so the bins' ends are ambiguous. Name a "
            "column of upper edges, or keep one set of bins with --between."
        )
    return np.append(edges[1:], np.inf)[index]
