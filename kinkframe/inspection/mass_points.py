"""Finding zeros, a top code, and other large ties away from the thresholds."""

import math
from collections.abc import Sequence

import numpy as np

from kinkframe._types import Floats
from kinkframe.data.adjusted import MassPoint, unadjusted
from kinkframe.data.rows import Rows
from kinkframe.data.source import Source
from kinkframe.data.subdivision import has_cells, own_cells
from kinkframe.data.tally import effective_count
from kinkframe.data.unheaped import is_multiple
from kinkframe.inspection.region import Flanks

# In standard errors. A sample has a few hundred places that could stand out by chance.
_CLEAR = 4.5
# A mass point is at least this many times what the density beside it would put in its cell.
_TALL = 2.0
# In spreads. A top code holds a whole tail, which is more than lies this close below it. A heap
# at the last round number of data that were cut off is not.
_BELOW_TOP_CODE = 0.2
# In spreads. A tie this close to a threshold, such as a price just under a notch, is bunching.
BESIDE_THRESHOLD = 0.06
# In spreads. At a kink, nobody needs to stay short of the threshold, so only this close is sure.
_BESIDE_KINK = 0.01
_MOST_TIES = 10


def find_ends(source: Source, thresholds: Sequence[float], spread: float) -> list[MassPoint]:
    """Return any mass at zero, and any top code."""
    profile, found = source.profile, []
    if not profile.binned and profile.low <= 0 <= profile.high and 0 not in thresholds:
        found.append(_mass_point(source, 0.0, spread))
    if math.isfinite(profile.high) and profile.high > max(thresholds):
        found.append(_top_code(source, spread))
    return [point for point in found if point]


def find_ties(
    source: Source,
    survey: Flanks,
    thresholds: Sequence[float],
    steps: Sequence[float],
    is_kink: bool,
) -> list[MassPoint]:
    """Return the values that raise a cell of the survey above both of its neighbours."""
    rows, spread = unadjusted(source), survey.local_spread()
    if not isinstance(rows, Rows):
        return []
    tally = survey.tally
    width = np.diff(tally.edges)
    # The window's cell may have no width, and each end cell has one neighbour.
    cells = np.flatnonzero((width > 0) & (np.arange(len(width)) != survey.window_cell - 1))
    if len(cells) < 3:
        return []
    weight, squared = tally.weight[1:-1][cells], tally.squared_weight[1:-1][cells]
    density = np.pad(weight / width[cells], 1, "reflect")
    beside = np.maximum(density[:-2], density[2:]) * width[cells]
    score = (weight - beside) / np.sqrt(np.where(squared > 0, 2 * squared, np.inf))

    found, beside = [], np.full(len(thresholds), BESIDE_THRESHOLD)
    beside[0] = _BESIDE_KINK if is_kink else BESIDE_THRESHOLD
    for cell in cells[np.argsort(-score)][: np.count_nonzero(score > _CLEAR)]:
        low, high = tally.edges[cell : cell + 2]
        if np.any(np.abs((low + high) / 2 - np.array(thresholds)) < beside * spread):
            continue
        value = rows.commonest(low, high)
        is_explained = value in (0, source.profile.high) or any(
            is_multiple(value, s) for s in steps
        )
        if not is_explained and (point := _mass_point(source, value, spread)):
            found.append(point)
        if len(found) == _MOST_TIES:
            break
    return list({point.outcome: point for point in found}.values())


def _around(source: Source, outcome: float, reach: float) -> tuple[Floats, Floats, Floats]:
    """Return the shares, effective counts and widths below, at and above an outcome."""
    low, high = (float(end[0]) for end in own_cells(source, np.array([outcome])))
    reach = max(reach, high - low)
    outer = source.snap(np.array(low - reach), False), source.snap(np.array(high + reach), True)
    edges = np.array([outer[0], low, high, outer[1]])
    tally = source.tally(edges, np.array([True, True, False, False]), by_cluster=False)
    counts = effective_count(tally.weight, tally.squared_weight)
    return tally.weight[1:-1] / tally.weight.sum(), counts[1:-1], np.diff(edges)


def _mass_point(source: Source, outcome: float, spread: float) -> MassPoint | None:
    shares, counts, widths = _around(source, outcome, 0.01 * spread)
    if not has_cells(source):
        widths[1] = 2 * source.profile.tolerance(np.array(outcome))
    expected = widths[1] * max(shares[[0, 2]] / widths[[0, 2]])
    fraction = 1 - expected / shares[1] if shares[1] else 0.0
    if fraction < 1 - 1 / _TALL or fraction * math.sqrt(counts[1]) < _CLEAR:
        return None
    fraction = fraction if has_cells(source) else 1.0
    return MassPoint(outcome, fraction * shares[1], fraction, "tie" if outcome else "zero")


def _top_code(source: Source, spread: float) -> MassPoint | None:
    # For bins and grids, the middle of the last cell.
    highest = source.profile.high
    nudge = 0.5 * (source.profile.resolution or 0) or 0.01 * spread * source.profile.binned
    outcome = (highest + float(source.snap(np.array(highest - nudge), False))) / 2
    shares, counts, widths = _around(source, outcome, _BELOW_TOP_CODE * spread)
    if not (shares[1] and widths[0]):
        return None
    expected = shares[0] * max(widths[1] / widths[0], 1) / shares[1]
    if expected > 1 / 1.5 or (1 - expected) * math.sqrt(counts[1]) < _CLEAR:
        return None
    return MassPoint(outcome, shares[1], 1.0, "top code")
