"""Rows held in memory."""

from typing import Any, Literal

import attrs
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from kinkframe._types import Flags, Floats, Integers
from kinkframe.data.buckets import Buckets
from kinkframe.data.resolution import Grid, detect_grid
from kinkframe.data.source import NEGLIGIBLE, Profile, Records
from kinkframe.data.tally import Tally

_RECENT_TALLIES = 12


class _Layer:
    """Weights for the rows, and their sums by bucket. ``None`` counts each row once."""

    def __init__(self, buckets: Buckets, weights: Floats | None) -> None:
        self.weights, self.totals = weights, buckets.totals(weights)
        self.squares = self.totals if weights is None else buckets.totals(weights**2)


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
        self.values = values.copy()
        self.values.flags.writeable = False
        self._weights = None if weights is None else weights.copy()
        self._clusters = clusters
        self._all_marks, self._resolution = None if marked is None else marked.copy(), resolution
        self._recent: dict[object, Tally] = {}
        kept = slice(None) if weights is None or weights.all() else weights > 0
        self._buckets = Buckets(self.values[kept])
        weights = None if self._weights is None else self._weights[kept]
        self._whole, self._marked = _Layer(self._buckets, weights), None
        if marked is not None:
            marked_weights = np.where(marked[kept], 1.0 if weights is None else weights, 0.0)
            self._marked = _Layer(self._buckets, marked_weights)
        self._codes = self._labels = None
        if clusters is not None:
            # A cluster with no weight would change the bootstrap's number of draws.
            codes = clusters[0][kept]
            present = np.bincount(codes, minlength=len(clusters[1])) > 0
            self._codes = codes if present.all() else (np.cumsum(present) - 1)[codes]
            self._labels = clusters[1][present]

        self._grid = self._choose_grid(resolution)
        size, ranked = len(self._buckets.values), self._buckets.ranked
        low, high = ranked(0), ranked(size - 1)
        ends = self._grid.enclose(low, high) if self._grid else (low, high)
        self.profile = Profile(
            observations=size,
            total_weight=size if weights is None else float(weights.sum()),
            low=ends[0],
            high=ends[1],
            extent=ranked(size - 1 - size // 100) - ranked(size // 100) or high - low,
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
            return detect_grid(self._buckets.values, self._buckets.probe)
        # The circular mean finds the grid's offset even when some values are off it.
        turn = np.angle(np.exp(2j * np.pi * self._buckets.values / resolution).mean()) / (2 * np.pi)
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
        near = self._buckets.between(low - margin, high + margin)
        beside = near[np.abs(near - low) > self.profile.tolerance(np.array(low))]
        if len(beside) > max(10, len(near) / 2):
            spike = float(np.partition(beside, len(beside) // 2)[len(beside) // 2])
            if np.count_nonzero(beside == spike) > max(10, len(near) / 2):
                return min(low, spike), max(high, spike)
        return low, high

    def records(self) -> Records:
        """Return the rows in their original order."""
        low, step = self.snap(self.values, upwards=False), self._grid.step if self._grid else 0.0
        weights = np.ones(len(low)) if self._weights is None else self._weights
        return Records(low, low + step, weights, self._clusters[0] if self._clusters else None)

    def tally(self, edges: Floats, ties_go_up: Flags, by_cluster: bool) -> Tally:
        """Add up the weight between edges. The last few tallies are kept, for comparisons."""
        key = edges.tobytes(), ties_go_up.tobytes(), by_cluster and self._codes is not None
        tally = self._recent.get(key) or self._count(edges, ties_go_up, by_cluster)
        # Replaced whole, so that fits in other threads never see it change.
        self._recent = dict([*self._recent.items(), (key, tally)][-_RECENT_TALLIES:])
        return tally

    def cluster_labels(self) -> NDArray[Any]:
        """Return each row's cluster."""
        assert self._clusters is not None
        return self._clusters[1][self._clusters[0]]

    def subset(self, rows: Flags) -> "Rows":
        """Return some of the rows."""
        return Rows(
            self.values[rows],
            None if self._weights is None else self._weights[rows],
            (self._clusters[0][rows], self._clusters[1]) if self._clusters else None,
            None if self._all_marks is None else self._all_marks[rows],
            self._resolution,
        )

    def _count(self, edges: Floats, ties_go_up: Flags, by_cluster: bool) -> Tally:
        tolerance = self.profile.tolerance(edges)
        if self._grid:
            tolerance = np.minimum(tolerance, self._grid.step / 4)
        cuts = np.where(ties_go_up, np.nextafter(edges - tolerance, -np.inf), edges + tolerance)
        of_bucket, is_split, rows, of_row = self._buckets.classify(np.maximum.accumulate(cuts))
        count, cells = len(edges) + 1, None
        if by_cluster and self._codes is not None:
            cells = of_bucket[self._buckets.of_row]
            cells[rows] = of_row

        def add_up(layer: _Layer) -> Tally:
            def sums(totals: Floats, power: int) -> Floats:
                loose = None if layer.weights is None else layer.weights[rows] ** power
                whole = np.bincount(of_bucket, np.where(is_split, 0.0, totals), count)
                return (whole + np.bincount(of_row, loose, count)).astype(float)

            weight = sums(layer.totals, 1)
            squared = weight if layer.weights is None else sums(layer.squares, 2)
            tally = Tally(edges=edges, weight=weight, squared_weight=squared)
            if cells is None or self._codes is None or self._labels is None:
                return tally
            table = _by_cluster(self._codes, cells, layer.weights, (len(self._labels), count))
            return attrs.evolve(tally, clusters=self._labels, cluster_weight=table)

        return attrs.evolve(
            add_up(self._whole), marked=add_up(self._marked) if self._marked else None
        )


def _by_cluster(
    codes: Integers, cells: Integers, weights: Floats | None, shape: tuple[int, int]
) -> "sparse.csr_array[np.float64]":
    if shape[0] * shape[1] > len(codes):
        entries = np.ones(len(codes)) if weights is None else np.asarray(weights, np.float64)
        return sparse.csr_array((entries, (codes, cells)), shape=shape)
    table = np.bincount(codes * shape[1] + cells, weights, shape[0] * shape[1])
    return sparse.csr_array(table.reshape(shape).astype(float))
