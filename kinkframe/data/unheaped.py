"""The data with their heaps at round numbers spread back over the outcomes that were rounded.

A heap comes from its basin, the outcomes within half a step of it, and goes back in proportion
to the other units there. A heap that is mixed with bunchers cannot be counted. It is taken to be
the same multiple of its basin as the heaps elsewhere are of theirs.
"""

import functools
import math
from collections.abc import Sequence

import attrs
import numpy as np
from scipy import sparse

from kinkframe._types import Flags, Floats, Integers
from kinkframe.data.adjusted import AdjustedSource, AdjustedTally
from kinkframe.data.bins import merge_cells
from kinkframe.data.source import Source
from kinkframe.data.subdivision import Subdivision, own_cells
from kinkframe.data.tally import Tally

# Multiples on each side of the threshold. Further out, a step is fine beside any fit's cells.
_MULTIPLES = 100


def is_multiple(outcomes: Floats | float, step: float) -> Flags:
    """Flag the outcomes that are whole numbers of steps."""
    steps = np.asarray(outcomes) / step
    return np.asarray(np.abs(steps - np.rint(steps)) < 1e-6)


def visible_multiples(source: Source, step: float, numbers: Floats) -> Floats:
    """Return those of some multiples of a step that lie among the data, in cells of their own."""
    profile, multiples = source.profile, step * numbers
    multiples = multiples[(multiples >= profile.low) & (multiples <= profile.high)]
    # Where no outcome is negative, a zero means more than a small amount that was rounded.
    multiples = multiples[(multiples != 0) | (profile.low < -step)]
    low, high = own_cells(source, multiples)
    noise = 1e-6 * step
    is_inside = (low - noise <= multiples) & (multiples <= high + noise)
    return multiples[
        is_inside & (high - low < step / 2 + noise) & ((low < high) | (low == multiples))
    ]


@attrs.frozen(eq=False)
class _Rounding:
    """One step's heaps, as linear maps on fine cells.

    ``unrounded`` gives each cell's weight apart from any heap, ``basins`` adds that up by
    multiple, and ``influence`` weights the multiples whose heaps can be counted. A row of
    ``evenly`` that is not empty spreads that multiple's heap by the cells' widths instead.
    """

    own: Integers
    unrounded: "sparse.csr_array[np.float64]"
    basins: "sparse.csr_array[np.float64]"
    influence: Floats
    evenly: "sparse.csr_array[np.float64]"

    def spread(self, weight: Floats) -> tuple[Floats, Floats]:
        """Return the weights without these heaps, and the rounded units per unrounded one."""
        unrounded = np.asarray(weight @ self.unrounded)
        around, seen = np.asarray(unrounded @ self.basins), (weight - unrounded)[:, self.own]
        total = around @ self.influence
        ratio = seen @ self.influence / np.where(total > 0, total, np.inf)
        heaps = np.where(self.influence > 0, seen, ratio[:, None] * around) * (around > 0)
        is_even = np.asarray(self.evenly.sum(axis=1)) > 0
        heaps[:, is_even] = seen[:, is_even]
        gain = ~is_even * heaps / np.where(around > 0, around, 1)
        spread = weight + unrounded * (gain @ self.basins.T) + heaps @ self.evenly
        spread[:, self.own] -= heaps
        return spread, ratio


class Unheaped(AdjustedSource):
    """Tallies without the heaps at some steps, from the finest step to the coarsest.

    ``windows`` are the closed ranges that hold bunchers, the studied threshold's first.
    ``spread`` is a distance over which the share who round may change.
    """

    def __init__(
        self,
        inner: Source,
        steps: Sequence[float],
        thresholds: Sequence[float],
        windows: Sequence[tuple[float, float]],
        spread: float,
    ) -> None:
        super().__init__(inner)
        self._steps, self._thresholds, self._spread = sorted(steps), thresholds, spread
        self._windows = [(min(ends), max(ends)) for ends in (inner.enclose(*w) for w in windows)]
        nearby = np.arange(-_MULTIPLES, _MULTIPLES + 1.0)
        self._multiples = [
            visible_multiples(inner, step, round(thresholds[0] / step) + nearby)
            for step in self._steps
        ]
        every = np.sort(np.concatenate([thresholds, *self._multiples]))
        self._noise = 1e-9 * self._steps[0] + 1e-14 * abs(thresholds[0])
        self._points = every[np.diff(every, prepend=-np.inf) > self._noise]

    def countable(self, index: int) -> Flags:
        """Flag the multiples of a step whose heap is that step's alone."""
        multiples, noise = self._multiples[index], self._noise
        is_mixed = [is_multiple(multiples, coarser) for coarser in self._steps[index + 1 :]]
        is_mixed += [
            (multiples >= low - noise) & (multiples <= high + noise) for low, high in self._windows
        ]
        return ~np.any(is_mixed, axis=0)

    def unmeasured_steps(self) -> list[float]:
        """Return the steps that heap in the studied window, but nowhere that they can be seen."""
        low, high = self._windows[0]
        return [
            step
            for index, (step, multiples) in enumerate(
                zip(self._steps, self._multiples, strict=True)
            )
            if np.any((multiples >= low) & (multiples <= high))
            and not self.countable(index).any()
            and not any(is_multiple(multiples, each).all() for each in self._steps[index + 1 :])
        ]

    def tally(self, edges: Floats, ties_go_up: Flags, by_cluster: bool) -> Tally:
        """Add up the weight between edges."""
        basin_ends = [
            multiples + side * step / 2
            for step, multiples in zip(self._steps, self._multiples, strict=True)
            for side in (-1, 1)
        ]
        fine = Subdivision.of(
            self.inner, edges, ties_go_up, self._points, np.concatenate(basin_ends)
        )
        raw = attrs.evolve(self.inner.tally(fine.edges, fine.ties_go_up, by_cluster), marked=None)
        roundings = [self._rounding(index, fine) for index in range(len(self._steps))]
        cells = np.arange(len(fine.parents))
        merge = sparse.csr_array(
            (np.ones(len(cells)), (cells, fine.parents)), (len(cells), len(edges) + 1)
        )
        weight, ratios = _spread_all(roundings, raw.weight[None])
        weight = (weight @ merge)[0]

        # Within a basin, the unrounded units stand for the rounded ones and so vary more.
        merged = merge_cells(raw, fine.parents, edges, len(edges) + 1, by_cluster)
        width = np.diff(edges, prepend=-np.inf, append=np.inf)
        inflation = math.prod(
            1 + max(float(ratio[0]), 0) * np.clip(1 - width / step, 0, 1)
            for step, ratio in zip(self._steps, ratios, strict=True)
        )
        typical = raw.squared_weight.sum() / raw.weight.sum()
        unit = (merged.squared_weight + typical**2) / (merged.weight + typical)
        squared = unit * np.maximum(weight, 0) * inflation
        bunched = fine.parents[self._cells_of(np.array(self._thresholds), fine)]
        squared[bunched] = merged.squared_weight[bunched]
        return AdjustedTally(
            edges=edges,
            weight=weight,
            squared_weight=squared,
            clusters=merged.clusters,
            cluster_weight=merged.cluster_weight,
            raw=raw,
            adjust=functools.partial(_adjust, roundings, merge),
        )

    def _cells_of(self, points: Floats, fine: Subdivision) -> Integers:
        return fine.own[np.searchsorted(self._points, points - self._noise)]

    def _rounding(self, index: int, fine: Subdivision) -> _Rounding:
        step, multiples = self._steps[index], self._multiples[index]
        raised = np.concatenate([self._thresholds, *self._multiples[index:]])
        distance = (multiples - self._thresholds[0]) / self._spread
        basins, countable = _basins(fine, multiples, step), self.countable(index)
        # At a round number on a notch's worse side, the heap is those who failed to leave it.
        # They are not like the bunchers next to them, so the heap cannot follow those.
        profile, gap = self.profile, np.abs(multiples - self._thresholds[0])
        nearest = 1.5 * (profile.resolution or 4 * profile.tolerance(multiples))
        is_stranded = countable & (gap < nearest) & (gap < step / 10)
        widths = np.nan_to_num(fine.widths, posinf=0.0)
        evenly = sparse.csr_array(basins.multiply(widths[:, None] / step).multiply(is_stranded).T)
        return _Rounding(
            self._cells_of(multiples, fine),
            _filling_in(fine, np.unique(self._cells_of(raised, fine))),
            basins,
            (countable & ~is_stranded) / (1 + distance**2),
            evenly,
        )


def _spread_all(roundings: list[_Rounding], weight: Floats) -> tuple[Floats, list[Floats]]:
    ratios = []
    for rounding in roundings:
        weight, ratio = rounding.spread(weight)
        ratios.append(ratio)
    return weight, ratios


def _adjust(
    roundings: list[_Rounding], merge: "sparse.csr_array[np.float64]", weight: Floats
) -> Floats:
    return _spread_all(roundings, weight)[0] @ merge


def _filling_in(fine: Subdivision, raised: Integers) -> "sparse.csr_array[np.float64]":
    """Return the map that gives some cells the mean density of their two plain neighbours."""
    widths = fine.widths
    is_plain = np.isfinite(widths)
    is_plain[raised] = False
    plain, donors = np.flatnonzero(is_plain), np.flatnonzero(is_plain & (widths > 0))
    raised = raised[np.isfinite(widths[raised]) & bool(len(donors))]
    after = np.searchsorted(donors, raised)
    beside = donors[np.clip(np.append(after - 1, after), 0, len(donors) - 1)]
    filled = np.tile(raised, 2)
    entries = np.append(np.ones(len(plain)), widths[filled] / widths[beside] / 2)
    places = np.append(plain, beside), np.append(plain, filled)
    return sparse.csr_array((entries, places), (len(widths), len(widths)))


def _basins(fine: Subdivision, multiples: Floats, step: float) -> "sparse.csr_array[np.float64]":
    """Return the share of each cell that lies within half a step of each multiple."""
    low, high = fine.edges[:-1], fine.edges[1:]
    cells, columns, shares = [], [], []
    # A cell among the multiples is no wider than a step, so it meets at most two basins.
    first = np.floor(low / step + 0.5 + 1e-9)
    for offset in (0, 1):
        centre = step * (first + offset)
        overlap = np.minimum(high, centre + step / 2) - np.maximum(low, centre - step / 2)
        share = np.where(high > low, overlap / np.where(high > low, high - low, 1), 1 - offset)
        column = np.searchsorted(multiples, centre - step / 2)
        is_known = np.append(multiples, np.inf)[column] < centre + step / 2
        inside = np.flatnonzero(is_known & (share > 1e-6))
        cells.append(inside + 1)
        columns.append(column[inside])
        shares.append(share[inside])
    places = np.concatenate(cells), np.concatenate(columns)
    return sparse.csr_array((np.concatenate(shares), places), (len(low) + 2, len(multiples)))


def edges_before_rounding(edges: Floats, ties_go_up: Flags, step: float) -> Floats:
    """Return the unrounded outcomes that divide the units as some edges divide rounded ones."""
    multiples = edges / step
    last_below = np.where(ties_go_up, np.ceil(multiples - 1e-7) - 1, np.floor(multiples + 1e-7))
    return np.maximum.accumulate((last_below + 0.5) * step)
