"""Published counts in bins."""

import attrs
import numpy as np
from scipy import sparse

from kinkframe._text import exact
from kinkframe._types import Closed, Flags, Floats, Integers
from kinkframe.data.source import Profile, Records, edge_tolerance
from kinkframe.data.tally import Tally
from kinkframe.errors import DataError


class Bins:
    """Counts between increasing edges, as a ``Source``.

    If they are a tally of rows, ``detail`` is that tally, with its weights and clusters.
    """

    def __init__(
        self, edges: Floats, counts: Floats, closed: Closed, detail: Tally | None = None
    ) -> None:
        self._detail = detail
        _check_edges(edges, len(counts))
        self._edges, self._counts, self._closed = edges.copy(), counts.copy(), closed
        self._finite = edges[np.isfinite(edges)]
        widths = np.concatenate([[np.inf], np.diff(self._finite), [np.inf]])
        self._tolerance = edge_tolerance(self._finite, np.minimum(widths[:-1], widths[1:]))
        occupied = np.flatnonzero(counts)
        self.profile = Profile(
            observations=float(counts.sum()),
            total_weight=float(counts.sum()),
            low=float(edges[occupied[0]]),
            high=float(edges[occupied[-1] + 1]),
            smallest_at_most=float(edges[occupied[0] + 1]),
            closed=closed,
        )

    def _align(self, points: Floats) -> Floats:
        """Put points that differ from an edge by float noise exactly on it."""
        nearest = np.searchsorted((self._finite[1:] + self._finite[:-1]) / 2, points)
        on_edge = np.abs(points - self._finite[nearest]) <= self._tolerance[nearest]
        return np.where(on_edge, self._finite[nearest], points)

    def _finite_edge(self, index: Integers) -> Floats:
        return self._finite[np.clip(index, 0, len(self._finite) - 1)]

    def snap(self, points: Floats, upwards: bool) -> Floats:
        """Move points to the next bin edge, or to the last finite one."""
        aligned = self._align(points)
        if upwards:
            return self._finite_edge(np.searchsorted(self._finite, aligned, side="left"))
        return self._finite_edge(np.searchsorted(self._finite, aligned, side="right") - 1)

    def enclose(self, low: float, high: float) -> tuple[float, float]:
        """Return the outer edges of the bins that overlap a range or hold a single point."""
        if low < high:
            below, above = self.snap(np.array(low), False), self.snap(np.array(high), True)
            return float(below), float(above)
        point = self._align(np.array([low]))
        after = np.searchsorted(self._finite, point, "left" if self._closed == "right" else "right")
        return float(self._finite_edge(after - 1)[0]), float(self._finite_edge(after)[0])

    def records(self) -> Records:
        """Return the bins."""
        return Records(self._edges[:-1], self._edges[1:], self._counts)

    def tally(self, edges: Floats, ties_go_up: Flags, by_cluster: bool) -> Tally:
        """Merge bins into cells. The bins have already settled ties."""
        aligned = self._align(edges)
        inside = (aligned > self._edges[0]) & (aligned < self._edges[-1])
        splits = inside & ~np.isin(aligned, self._finite)
        if splits.any():
            point = aligned[splits][0]
            after = np.searchsorted(self._edges, point)
            raise DataError(
                f"The edge {exact(point)} splits the bin from {exact(self._edges[after - 1])} to "
                f"{exact(self._edges[after])}. Tally binned data on the bins' own edges."
            )
        cell = np.searchsorted(aligned, self._edges[:-1], side="right")
        weight = np.bincount(cell, self._counts, minlength=len(edges) + 1).astype(float)
        if self._detail is None:
            return Tally(edges=edges, weight=weight, squared_weight=weight)
        merge = sparse.csr_array(
            (np.ones(len(cell)), (np.arange(len(cell)), cell)), (len(cell), len(weight))
        )
        tally = Tally(
            edges=edges, weight=weight, squared_weight=self._detail.squared_weight @ merge
        )
        if not by_cluster or self._detail.cluster_weight is None:
            return tally
        table = sparse.csr_array(self._detail.cluster_weight @ merge)
        return attrs.evolve(tally, clusters=self._detail.clusters, cluster_weight=table)


def _check_edges(edges: Floats, bins: int) -> None:
    if len(edges) != bins + 1:
        raise DataError(
            f"There are {len(edges):,} edges for {bins:,} counts. Pass {bins + 1:,} edges: "
            "every bin's lower edge, then the last bin's upper edge."
        )
    disordered = np.flatnonzero(~(edges[1:] > edges[:-1]))
    if disordered.size:
        before, after = edges[disordered[0]], edges[disordered[0] + 1]
        raise DataError(
            f"Bin edges must increase, but {exact(before)} is followed by {exact(after)}. "
            "Sort the bins, and merge any that overlap or have no width."
        )
    if np.isfinite(edges).sum() < 2:
        raise DataError("No bin has two finite edges. Pass bins that show the distribution.")


def join_bins(lower: Floats, upper: Floats, counts: Floats) -> tuple[Floats, Floats]:
    """Return edges and counts for bins listed in any order. Repeated bins are summed."""
    bins, index = np.unique(np.column_stack([lower, upper]), axis=0, return_inverse=True)
    lower, upper = bins[:, 0], bins[:, 1]
    widths = upper - lower
    if np.any(~(widths > 0)):
        first = np.argmax(~(widths > 0))
        raise DataError(
            f"The bin from {exact(lower[first])} to {exact(upper[first])} has no width. "
            "Name the column of lower edges first, and merge any single value into a bin."
        )
    apart = ~np.isclose(upper[:-1], lower[1:], rtol=1e-12, atol=0)
    if apart.any():
        first = np.argmax(apart)
        pair = " and ".join(f"{exact(low)} to {exact(high)}" for low, high in bins[first:][:2])
        if upper[first] < lower[first + 1]:
            raise DataError(
                f"There is a gap between the bins {pair}. Add the missing bin, with a count of 0 "
                "if it is empty, or make each bin start where the last one ends."
            )
        raise DataError(
            f"The bins {pair} overlap. Keep only rows that share one set of bins, "
            "for instance with --between."
        )
    return np.append(lower, upper[-1]), np.bincount(index.ravel(), counts).astype(float)
