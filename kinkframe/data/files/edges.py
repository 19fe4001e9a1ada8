"""From the ranges that a table lists, in any order, to adjacent bins."""

import math

import attrs
import numpy as np

from kinkframe._text import exact
from kinkframe._types import Closed, Flags, Floats
from kinkframe.data.bins import POINT_WIDTH
from kinkframe.errors import DataError

# What separates 999 from 1,000, or 1,000 from 1,000.01, or 3:59 from 4:00.
_UNITS = (0.001, 0.01, 0.1, 1.0, 60.0)
# A whole number is the rounder, the more factors it shares with this.
_ROUND = 9 * 10**12


@attrs.frozen(eq=False)
class Ranges:
    """Ranges of outcomes and their counts. A count of NaN is not known."""

    low: Floats
    high: Floats
    counts: Floats

    def rows(self, chosen: Flags) -> "Ranges":
        """Return some of the ranges."""
        return Ranges(self.low[chosen], self.high[chosen], self.counts[chosen])

    def pair(self, first: int) -> str:
        """Name a range and the next."""
        both = zip(self.low[first:][:2], self.high[first:][:2], strict=True)
        return " and ".join(f"{exact(low)} to {exact(high)}" for low, high in both)


def adjacent_bins(
    listed: Ranges, stated: Closed | None, assumed: Closed
) -> tuple[Floats, Floats, Closed | None]:
    """Return edges, counts with NaN where one is not known, and the closed end if it is shown.

    ``stated`` is the end that the table's words include, and ``assumed`` the user's.
    """
    is_flat = listed.high <= listed.low
    if np.any(listed.high < listed.low) or is_flat.all():
        first = int(np.argmax(listed.high < listed.low))
        raise DataError(
            f"The bin from {exact(listed.low[first])} to {exact(listed.high[first])} has no width. "
            "Name the column of lower edges first. For single values, name one column of them."
        )
    ranges = _summed(listed)
    if unit := _unit(ranges):
        stated = stated or _rounder_side(ranges, unit)
        ranges = _widened(ranges, unit, stated or assumed)
    ranges = _with_narrow_points(_without_slips(ranges), stated or assumed)
    low, high = ranges.low, ranges.high
    is_apart = ~np.isclose(high[:-1], low[1:], rtol=1e-12, atol=0)
    if (overlaps := is_apart & (high[:-1] > low[1:])).any():
        raise DataError(
            f"The bins {ranges.pair(int(overlaps.argmax()))} overlap. Keep only rows that share "
            "one set of bins, for instance with --where or --between."
        )
    if is_apart.size and is_apart.all():
        raise DataError(
            f"There is a gap between the bins {ranges.pair(0)}, and no two bins meet. Check the "
            "columns of edges, or make each bin start where the last one ends."
        )
    # Publishers leave out small counts, so an absent bin is unknown and not empty.
    gaps = np.flatnonzero(is_apart) + 1
    edges = np.append(np.insert(low, gaps, high[gaps - 1]), high[-1])
    return edges + 0.0, np.insert(ranges.counts, gaps, np.nan), stated


def _summed(listed: Ranges) -> Ranges:
    """Sort the ranges, add up repeats, and leave out any that are subtotals of others."""
    ends, index, repeats = np.unique(
        np.column_stack([listed.low, listed.high]), axis=0, return_inverse=True, return_counts=True
    )
    ranges = Ranges(ends[:, 0], ends[:, 1], np.bincount(index.ravel(), listed.counts).astype(float))
    is_part = np.ones(len(repeats), bool)
    if np.any(ranges.high[:-1] > ranges.low[1:]):
        for at in np.lexsort([ranges.high, -ranges.low]):
            inside = is_part & (ranges.low >= ranges.low[at]) & (ranges.high <= ranges.high[at])
            inside[at] = False
            parts, whole = ranges.counts[inside], ranges.counts[at]
            is_part[at] = not (len(parts) > 1 and abs(parts.sum() - whole) <= 1 + 1e-3 * whole)
    ranges, repeats = ranges.rows(is_part), repeats[is_part]
    # Where tables are stacked, a bin that one of them lacks has only part of its count.
    if np.sum(repeats == repeats.max()) >= max(2, len(repeats) / 4):
        ranges.counts[repeats < repeats.max()] = np.nan
    return _with_nil_inside(ranges)


def _with_nil_inside(ranges: Ranges) -> Ranges:
    """Add a nil row to a band such as "under 1,000", which would otherwise overlap it."""
    is_nil, holds_nil = (ranges.low == 0) & (ranges.high == 0), (ranges.low < 0) & (ranges.high > 0)
    if not (is_nil.any() and holds_nil.any()):
        return ranges
    ranges.counts[holds_nil.argmax()] += ranges.counts[is_nil].sum()
    return ranges.rows(~is_nil)


def _gaps(ranges: Ranges) -> Floats:
    with np.errstate(invalid="ignore"):
        return np.round(ranges.low[1:] - ranges.high[:-1], 6)


def _unit(ranges: Ranges) -> float | None:
    """Return the step from one band's last value to the next one's first, if there is one."""
    gaps, widths = _gaps(ranges), ranges.high - ranges.low
    has_width = np.isfinite(widths) & (widths > 0)
    meetings = np.sum((gaps == 0) & has_width[:-1] & has_width[1:])
    for unit in _UNITS:
        if np.sum(gaps == unit) > meetings and np.any(widths[has_width] > 1.001 * unit):
            return unit
    return None


def _roundness(values: Floats, unit: float) -> Floats:
    steps = np.round(np.nan_to_num(values, posinf=unit, neginf=unit) / min(unit, 1))
    return np.array([math.gcd(int(step), _ROUND) for step in steps], float)


def _rounder_side(ranges: Ranges, unit: float) -> Closed | None:
    """Bands include their round end: the lower of 1,000-1,999, and the upper of 1,001-2,000."""
    joins = _gaps(ranges) == unit
    # "0 or less" is followed by "1 to ..." in tables of both kinds.
    joins = beyond_nil if (beyond_nil := joins & (ranges.high[:-1] != 0)).any() else joins
    tops, bottoms = ranges.high[:-1][joins], ranges.low[1:][joins]
    lead = np.sign(_roundness(tops, unit) - _roundness(bottoms, unit)).sum()
    return "right" if lead > 0 else "left" if lead < 0 else None


def _widened(ranges: Ranges, unit: float, closed: Closed) -> Ranges:
    """Move the end that is not closed by one unit, so that the bands meet."""
    gaps = _gaps(ranges)
    if closed == "right":
        own, moved, is_free = ranges.low, ranges.low - unit, np.append(True, gaps == 0)
    else:
        own, moved, is_free = ranges.high, ranges.high + unit, np.append(gaps == 0, True)
    # With no gap to show it, only roundness says whether "0" or "over 1,999" needs moving.
    moves = ~is_free | (_roundness(moved, unit) > _roundness(own, unit))
    moves |= (ranges.low == ranges.high) & (own != 0) & (np.sum(gaps == 0) == 0)
    new = np.where(moves, np.round(moved, 6), own)
    low, high = (new, ranges.high.copy()) if closed == "right" else (ranges.low.copy(), new)
    meets = gaps == 0
    if closed == "right":
        high[:-1][meets] = np.maximum(low[1:], low[:-1])[meets]
    else:
        low[1:][meets] = np.minimum(high[:-1], high[1:])[meets]
    return Ranges(low, high, ranges.counts)


def _without_slips(ranges: Ranges) -> Ranges:
    """Close a lone gap of one unit between wide bands, as between "nil" and "$1 under $5,000"."""
    low, high, gaps = ranges.low.copy(), ranges.high.copy(), _gaps(ranges)
    widths = np.where(high > low, high - low, np.inf)
    for at in np.flatnonzero(np.isin(gaps, _UNITS[:-1])):
        if 100 * gaps[at] < 1.02 * min(widths[at], widths[at + 1]):
            ends = np.array([high[at], low[at + 1]])
            high[at] = low[at + 1] = ends[_roundness(ends, gaps[at]).argmax()]
    return Ranges(low, high, ranges.counts)


def _with_narrow_points(ranges: Ranges, closed: Closed) -> Ranges:
    """Give a single value, such as a nil row's, a very narrow bin on the closed side."""
    low, high, widths = ranges.low.copy(), ranges.high.copy(), ranges.high - ranges.low
    width = POINT_WIDTH * widths[widths > 0].min(initial=np.finfo(float).max)
    for at in np.flatnonzero(widths == 0):
        if closed == "right":
            high[:at][high[:at] == low[at]] -= width
            low[at] -= width
        else:
            low[at + 1 :][low[at + 1 :] == high[at]] += width
            high[at] += width
    return Ranges(low, high, ranges.counts)
