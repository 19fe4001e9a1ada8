"""Rows as a source of tallies, wherever their parts are kept."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Literal, TypeVar

import numpy as np

from kinkframe._types import Flags, Floats
from kinkframe.data.overview import Frequencies, Overview
from kinkframe.data.part import Columns, Part
from kinkframe.data.resolution import Grid, detect_grid
from kinkframe.data.source import NEGLIGIBLE, Profile, Records
from kinkframe.data.tally import Tally
from kinkframe.errors import DataError

Answer = TypeVar("Answer", bound=Any)
Resolution = float | Literal["auto"] | None

_RECENT_TALLIES = 12
_BRACKETS = 256


class Rows(ABC):
    """A ``Source`` whose every question is a sum over parts."""

    def __init__(self, resolution: Resolution) -> None:
        self._resolution = resolution
        self._recent: dict[object, Tally] = {}
        self._spikes: dict[float, float] = {}
        overview = self._sum(Overview.of)
        size, low, high = overview.size, overview.low, overview.high
        self._grid = self._choose_grid(overview)
        ends = self._grid.enclose(low, high) if self._grid else (low, high)
        first, last = self._ranked([size // 100, size - 1 - size // 100], overview)
        self.profile = Profile(
            observations=size,
            total_weight=overview.total_weight,
            low=ends[0],
            high=ends[1],
            extent=last - first or high - low,
            smallest_at_most=low,
            resolution=self._grid.step if self._grid else None,
            weighted=overview.weighted,
            marked=overview.marked,
            clusters=None if overview.labels is None else len(overview.labels),
        )

    @abstractmethod
    def _ask(self, question: Callable[[Part], Answer]) -> Answer | None:
        """Add up the parts' answers with ``+``, in a fixed order. None if there is no part."""

    def _sum(self, question: Callable[[Part], Answer]) -> Answer:
        answer = self._ask(question)
        if answer is None:
            raise DataError("The outcome has no rows with weight. Check any filter on the data.")
        return answer

    def _frequencies(self, low: float, high: float) -> Frequencies:
        return self._sum(functools.partial(Frequencies.between, low, high))

    def _ranked(self, ranks: list[int], overview: Overview) -> list[float]:
        """Return the values with so many others below them: bracket each, then look inside."""
        cuts = np.unique([overview.low, *overview.probe[:: -(-len(overview.probe) // _BRACKETS)]])
        cuts = np.append(cuts, overview.high)
        up_to = self._sum(lambda part: part.buckets.count_up_to(cuts))
        found = []
        for rank in ranks:
            index = int(np.searchsorted(up_to, rank, "right"))
            inside = self._frequencies(cuts[max(index - 1, 0)], cuts[index])
            ranks_inside = up_to[index] - inside.counts.sum() + np.cumsum(inside.counts)
            found.append(float(inside.values[np.searchsorted(ranks_inside, rank, "right")]))
        return found

    def _choose_grid(self, overview: Overview) -> Grid | None:
        step = self._resolution
        if step is None:
            return None
        if step == "auto":
            return detect_grid(
                overview.probe,
                lambda grid: not self._sum(lambda part: int(not grid.holds(part.buckets.values))),
                lambda: self._frequencies(overview.low, overview.high).values,
            )
        # The circular mean finds the grid's offset even when some values are off it.
        phase = self._sum(lambda part: np.exp(2j * np.pi * part.buckets.values / step).sum())
        turn = np.angle(phase) / (2 * np.pi)
        return Grid(anchor=0.0 if abs(turn) < 0.05 else float(turn * step), step=step)

    def snap(self, points: Floats, upwards: bool) -> Floats:
        """Move points to cell edges, if the values are rounded."""
        return self._grid.snap(points, upwards) if self._grid else points

    def enclose(self, low: float, high: float) -> tuple[float, float]:
        """Widen a range to whole cells, if the values are rounded."""
        if self._grid:
            return self._grid.enclose(low, high)
        if low < high:
            return low, high
        if low not in self._spikes:
            self._spikes[low] = self._spike_near(low)
        return min(low, self._spikes[low]), max(high, self._spikes[low])

    def _spike_near(self, point: float) -> float:
        """Find the spike that a threshold such as 1/70, written with six digits, has beside it."""
        margin = NEGLIGIBLE * self.profile.extent
        near = self._frequencies(point - margin, point + margin)
        is_beside = np.abs(near.values - point) > self.profile.tolerance(np.array(point))
        spikes = near.values[is_beside & (near.counts > max(10, near.counts.sum() / 2))]
        return float(spikes[0]) if len(spikes) else point

    def records(self) -> Records:
        """Return the rows in their original order."""
        columns = self.columns()
        low, step = self.snap(columns.values, upwards=False), self._grid.step if self._grid else 0.0
        weights = np.ones(len(low)) if columns.weights is None else columns.weights
        return Records(low, low + step, weights, columns.clusters[0] if columns.clusters else None)

    def columns(self) -> Columns:
        """Return the rows, if they are in memory."""
        raise DataError(
            "This needs the rows one by one, but they are not in memory. Read the file with "
            "scan=False (--no-scan), or compute() the Dask columns."
        )

    def tally(self, edges: Floats, ties_go_up: Flags, by_cluster: bool) -> Tally:
        """Add up the weight between edges. The last few tallies are kept, for comparisons."""
        key = edges.tobytes(), ties_go_up.tobytes(), by_cluster and bool(self.profile.clusters)
        tally = self._recent.get(key) or self._count(edges, ties_go_up, by_cluster)
        # Replaced whole, so that fits in other threads never see it change.
        self._recent = dict([*self._recent.items(), (key, tally)][-_RECENT_TALLIES:])
        return tally

    def _count(self, edges: Floats, ties_go_up: Flags, by_cluster: bool) -> Tally:
        tolerance = self.profile.tolerance(edges)
        if self._grid:
            tolerance = np.minimum(tolerance, self._grid.step / 4)
        cuts = np.where(ties_go_up, np.nextafter(edges - tolerance, -np.inf), edges + tolerance)
        cuts = np.maximum.accumulate(cuts)
        tally = self._sum(lambda part: part.count(edges, cuts, by_cluster))
        if not np.isclose(tally.weight.sum(), self.profile.total_weight, rtol=1e-10, atol=0):
            raise DataError(
                "The data have changed since they were first read. Read them again, and seed or "
                "persist() any random step that makes them."
            )
        return tally


class RowsInMemory(Rows):
    """Rows in one part, which also keep their order."""

    def __init__(self, columns: Columns, resolution: Resolution) -> None:
        self._columns = Columns(
            columns.values.copy(),
            None if columns.weights is None else columns.weights.copy(),
            columns.clusters,
            None if columns.marked is None else columns.marked.copy(),
        )
        self._columns.values.flags.writeable = False
        self._part = self._columns.indexed()
        super().__init__(resolution)

    def _ask(self, question: Callable[[Part], Answer]) -> Answer | None:
        return question(self._part) if self._part else None

    def _ranked(self, ranks: list[int], overview: Overview) -> list[float]:
        return self._sum(lambda part: [part.buckets.ranked(rank) for rank in ranks])

    def columns(self) -> Columns:
        """Return the rows."""
        return self._columns
