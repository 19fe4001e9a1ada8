"""Merging bins to a minimum size, with edges that say nothing about any one person.

Ending a bin as soon as it is full would put each edge at somebody's outcome. Here the edges come
from a grid that is fixed in advance: cells of 1, 2, 4, 8 and so on fine bins, counted from zero.
A cell's middle is an edge only if each of its halves holds the minimum. So an edge shows where two
groups lie, and is no finer than the cells that they fill.
"""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from kinkframe._types import Flags, Floats, Integers
from kinkframe.data.bins import Bins, merge_cells
from kinkframe.data.tally import effective_count
from kinkframe.errors import DataError

# In fine bins. A threshold's own edges displace those of the grid that lie this close.
_NEAR = 0.3
_ON_GRID = 1e-3


class _Counts:
    """Answers whether runs of bins hold the minimum, in marked rows and in the others."""

    def __init__(self, bins: Bins, minimum: int) -> None:
        tally = bins.whole
        sums = np.array([[tally.weight, tally.squared_weight]])
        if tally.marked:
            marked = np.array([tally.marked.weight, tally.marked.squared_weight])
            sums = np.array([sums[0] - marked, marked])
        # One empty bin more, so that a run may stop at the last edge.
        self._sums, self._minimum = np.pad(sums, [(0, 0), (0, 0), (0, 1)]), minimum

    def suffice(self, starts: Integers, stops: Integers) -> Flags:
        """Test the bins between pairs of edges.

        The effective count never exceeds the number of rows, so it is safe under weights.
        """
        sums = np.add.reduceat(self._sums, np.column_stack([starts, stops]).ravel(), axis=2)
        counts = effective_count(sums[:, 0, ::2], sums[:, 1, ::2])
        return np.all(counts >= self._minimum - 1e-9, axis=0) & (starts < stops)


def merged(bins: Bins, thresholds: Sequence[float], minimum: int, width: float | None) -> Bins:
    """Merge small bins, which unlike blanking them leaves nothing to work out from a total."""
    bins.require_counts()
    counts, size = _Counts(bins, minimum), len(bins.counts)
    places, steps = _grid(bins, width)
    every = np.arange(size + 1)
    below = counts.suffice(np.searchsorted(places, places - steps - _NEAR), every)
    above = counts.suffice(every, np.searchsorted(places, places + steps + _NEAR, "right") - 1)
    below, above = below & (steps > 0), above & (steps > 0)
    is_edge = below & above

    own = np.searchsorted(bins.edges, [sum(bins.enclose(at, at)) / 2 for at in thresholds]) - 1
    own = own[(own >= 0) & (own < size)]
    for at in own:
        is_edge[at : at + 2] = True
        is_edge[_hole(bins.counts, at, above, 1)] = is_edge[_hole(bins.counts, at, below, -1)] = (
            True
        )
    # The edges of a threshold's bin are the last to go, and its upper one is the very last.
    strengths = np.minimum(steps, 1e300)
    strengths[own], strengths[own + 1] = 1e301, 1e302
    kept = _without_small_bins(bins, counts, is_edge, strengths, own)
    if len(kept) < 4:
        raise DataError(
            f"A minimum of {minimum:,} leaves fewer than three bins. Lower it, or pool more data."
        )
    edges = bins.edges[kept]
    # The outer edges would give away the smallest and the largest outcome.
    if bins.rows:
        edges[0], edges[-1] = 0.0 if bins.edges[0] >= 0 else -np.inf, np.inf
    cell = np.searchsorted(kept, every[:-1], side="right") - 1
    detail = merge_cells(bins.whole, cell, edges[1:-1], len(edges) - 1, by_cluster=False)
    return Bins(edges, detail.weight, bins.closed, bins.detail and detail, bins.rows)


def _grid(bins: Bins, width: float | None) -> tuple[Floats, Floats]:
    """Return each edge's place in fine bins, and the half-width of the cell that it halves.

    That is zero for an edge off the grid, and infinite for the edge at zero.
    """
    places = np.arange(len(bins.edges), dtype=float)
    # Published edges are public. Counted from the first, those of rows would betray the least.
    if bins.rows:
        finite = bins.edges[np.isfinite(bins.edges)]
        width = width or _commonest(np.diff(finite))
        offset = _commonest(np.round(finite / width % 1, 4) % 1)
        places = np.clip(bins.edges / width - offset, -1e300, 1e300)
    whole = np.round(places)
    steps = np.array([float(int(each) & -int(each)) or np.inf for each in whole])
    return places, np.where(np.abs(places - whole) < _ON_GRID, steps, 0.0)


def _commonest(values: Floats) -> float:
    rounded = np.array([float(f"{value:.6g}") for value in values])
    distinct, counts = np.unique(rounded, return_counts=True)
    return float(np.median(values[rounded == distinct[counts.argmax()]]))


def _hole(counts: Floats, own: int, is_backed: Flags, direction: int) -> Integers:
    """Return the edges of a notch's hole, an empty run on one side of a threshold's bin.

    It ends at an edge with a full cell beyond, so that it does not end at the next person.
    """
    beyond = counts[own + 1 :] if direction > 0 else counts[:own][::-1]
    length = int(np.argmax(beyond > 0)) if beyond.size else 0
    edges = own + (direction > 0) + direction * np.arange(length + 1)
    return edges[: np.flatnonzero(is_backed[edges]).max(initial=0) + 1]


def _without_small_bins(
    bins: Bins, counts: _Counts, is_edge: Flags, strengths: Floats, own: Integers
) -> Integers:
    """Return the edges left when each bin that is still too small has lost its finer one."""
    is_edge[[0, -1]], strengths[[0, -1]] = True, np.inf
    while len(kept := np.flatnonzero(is_edge)) > 2:
        is_empty = np.add.reduceat(bins.counts, kept[:-1]) == 0
        is_own = np.isin(kept[:-1], own)
        runs = ndimage.label(is_empty | is_own)[0]
        is_hole = is_empty & np.isin(runs, runs[is_own])
        is_hole[[0, -1]] = False
        small = np.flatnonzero(~(counts.suffice(kept[:-1], kept[1:]) | is_hole))
        if not small.size:
            break
        ends = kept[small[0] : small[0] + 2]
        is_edge[ends[strengths[ends].argmin()]] = False
    return kept
