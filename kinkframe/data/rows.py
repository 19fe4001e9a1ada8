"""Rows held in memory, sorted once so that a tally is a binary search."""

from typing import Any, Literal

import attrs
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from kinkframe._types import Flags, Floats, Integers
from kinkframe.data.resolution import Grid, detect_grid
from kinkframe.data.source import NEGLIGIBLE, Profile
from kinkframe.data.tally import Tally


class Rows:
    """Checked columns of equal length, as a ``Source``."""

    def __init__(
        self,
        values: Floats,
        weights: Floats | None,
        clusters: tuple[Integers, NDArray[Any]] | None,
        marked: Flags | None,
        resolution: float | Literal["auto"] | None,
    ) -> None:
        self.values = values.view()
        self.values.flags.writeable = False
        self._weights = self._codes = self._labels = self._marked = None
        if weights is None and clusters is None and marked is None:
            self._ordered = np.sort(values)
        else:
            order = np.argsort(values)
            if weights is not None:
                order = order[weights[order] > 0]
                self._weights = weights[order]
            if clusters is not None:
                # A cluster with no weight would change the bootstrap's number of draws.
                codes = clusters[0][order]
                present = np.bincount(codes, minlength=len(clusters[1])) > 0
                self._codes, self._labels = (np.cumsum(present) - 1)[codes], clusters[1][present]
            if marked is not None:
                self._marked = marked[order]
            self._ordered = values[order]

        self._grid = self._choose_grid(resolution)
        low, high = float(self._ordered[0]), float(self._ordered[-1])
        trimmed = len(self._ordered) // 100
        ends = self._grid.enclose(low, high) if self._grid else (low, high)
        self.profile = Profile(
            observations=len(self._ordered),
            total_weight=len(values) if weights is None else float(weights.sum()),
            low=ends[0],
            high=ends[1],
            extent=float(self._ordered[-1 - trimmed] - self._ordered[trimmed]) or high - low,
            smallest_at_most=low,
            resolution=self._grid.step if self._grid else None,
            weighted=weights is not None,
            marked=marked is not None,
            clusters=None if self._labels is None else len(self._labels),
        )

    def _choose_grid(self, resolution: float | Literal["auto"] | None) -> Grid | None:
        if resolution is None:
            return None
        if resolution == "auto":
            return detect_grid(self._ordered)
        # The circular mean finds the grid's offset even when some values are off it.
        probe = self._ordered[:: max(1, len(self._ordered) // 10_000)]
        turn = np.angle(np.exp(2j * np.pi * probe / resolution).mean()) / (2 * np.pi)
        return Grid(anchor=0.0 if abs(turn) < 0.05 else float(turn * resolution), step=resolution)

    def snap(self, points: Floats, upwards: bool) -> Floats:
        """Move points to cell edges, if the values are rounded."""
        return self._grid.snap(points, upwards) if self._grid else points

    def enclose(self, low: float, high: float) -> tuple[float, float]:
        """Widen a range to whole cells, if the values are rounded."""
        if self._grid:
            return self._grid.enclose(low, high)
        if low < high:
            return low, high
        # A threshold such as 1/70, written with six digits, leaves its spike just beside it.
        margin = NEGLIGIBLE * self.profile.extent
        first, stop = np.searchsorted(self._ordered, [low - margin, high + margin])
        near = self._ordered[first:stop]
        spike = float(near[len(near) // 2]) if len(near) else low
        is_spike = np.count_nonzero(near == spike) > max(10, len(near) / 2)
        if is_spike and abs(spike - low) > self.profile.tolerance(np.array(low)):
            return min(low, spike), max(high, spike)
        return low, high

    def tally(self, edges: Floats, ties_go_up: Flags, by_cluster: bool) -> Tally:
        """Add up the weight between edges."""
        tolerance = self.profile.tolerance(edges)
        if self._grid:
            tolerance = np.minimum(tolerance, self._grid.step / 4)
        cuts = np.where(ties_go_up, np.nextafter(edges - tolerance, -np.inf), edges + tolerance)
        ends = np.maximum.accumulate(np.searchsorted(self._ordered, cuts, side="right"))
        ends = np.concatenate([[0], ends, [len(self._ordered)]])

        whole = self._add_up(edges, ends, self._weights, by_cluster)
        if self._marked is None:
            return whole
        weights = np.where(self._marked, 1.0 if self._weights is None else self._weights, 0.0)
        return attrs.evolve(whole, marked=self._add_up(edges, ends, weights, by_cluster))

    def _add_up(
        self, edges: Floats, ends: Integers, weights: Floats | None, by_cluster: bool
    ) -> Tally:
        rows = np.diff(ends)
        weight, squared_weight = rows.astype(float), rows.astype(float)
        if weights is not None:
            starts = ends[:-1][rows > 0]
            weight[rows > 0] = np.add.reduceat(weights, starts)
            squared_weight[rows > 0] = np.add.reduceat(weights**2, starts)
        tally = Tally(edges=edges, weight=weight, squared_weight=squared_weight)
        if not by_cluster or self._codes is None or self._labels is None:
            return tally
        entries = np.ones(len(self._codes)) if weights is None else weights
        shape = (len(self._labels), len(rows))
        table = sparse.csc_array((entries, self._codes, ends), shape=shape).tocsr()
        table.sum_duplicates()
        return attrs.evolve(tally, clusters=self._labels, cluster_weight=table)
