"""Splitting some cells further, so that chosen outcomes have cells of their own."""

import attrs
import numpy as np

from kinkframe._types import Flags, Floats, Integers
from kinkframe.data.source import Source


@attrs.frozen(eq=False)
class Subdivision:
    """Fine cells that make up the cells that were asked for.

    Cells are numbered as in a tally, where the first and the last are the tails. ``parents``
    gives the requested cell that each fine one is part of, and ``own`` each point's fine cell.
    """

    edges: Floats
    ties_go_up: Flags
    parents: Integers
    own: Integers

    @classmethod
    def of(
        cls,
        source: Source,
        edges: Floats,
        ties_go_up: Flags,
        points: Floats,
        further_edges: Floats | None = None,
    ) -> "Subdivision":
        """Add the cells of some sorted ``points``, and any further edges, to the given ones."""
        further = np.empty(0) if further_edges is None else further_edges
        low, high = own_cells(source, points)
        if has_cells(source):
            wanted = _on_cell_edges(source, edges, ties_go_up)
            fine = np.unique(np.concatenate([wanted, low, high, source.snap(further, False)]))
            parents = np.append(0, np.searchsorted(wanted, fine, "right"))
            return cls(fine, np.zeros(len(fine), bool), parents, np.searchsorted(fine, high))

        # An exact value's cell is cut once just below it and once just above, so each edge is a
        # place and a side. Complex numbers sort by both.
        def cuts(places: Floats, below: Flags | bool) -> np.ndarray:
            return _onto(points, places, source) + 1j * np.logical_not(below)

        wanted_cuts, above_points = np.sort(cuts(edges, ties_go_up)), cuts(points, False)
        every = [wanted_cuts, cuts(points, True), above_points, cuts(further, False)]
        fine_cuts = np.unique(np.concatenate(every))
        parents = np.append(0, np.searchsorted(wanted_cuts, fine_cuts, "right"))
        own = np.searchsorted(fine_cuts, above_points)
        return cls(fine_cuts.real.copy(), fine_cuts.imag == 0, parents, own)

    @property
    def widths(self) -> Floats:
        """Each fine cell's width, which is infinite in the tails."""
        return np.diff(self.edges, prepend=-np.inf, append=np.inf)


def has_cells(source: Source) -> bool:
    """Say whether the data are in bins or on a grid, so that every value stands for a range."""
    return source.profile.binned or bool(source.profile.resolution)


def own_cells(source: Source, points: Floats) -> tuple[Floats, Floats]:
    """Return the lower and upper edges of the data's own cells that hold some outcomes."""
    if not has_cells(source):
        return points, points
    low, high = source.snap(points, False), source.snap(points, True)
    for index in np.flatnonzero(low == high).tolist():
        low[index], high[index] = source.enclose(points[index], points[index])
    return low, high


def _on_cell_edges(source: Source, edges: Floats, ties_go_up: Flags) -> Floats:
    """Return the cell edges that divide the data as some other edges do."""
    step = source.profile.resolution
    if not step:
        source.tally(edges, ties_go_up, by_cluster=False)  # Refuses an edge that splits a bin.
        return source.snap(edges, False)
    moved = source.snap(edges + step * np.where(ties_go_up, 0.48, 0.52), False)
    return np.maximum.accumulate(moved)


def _onto(points: Floats, places: Floats, source: Source) -> Floats:
    """Move places that differ from a point by float noise exactly onto it."""
    if not len(points):
        return places
    nearest = points[np.searchsorted((points[1:] + points[:-1]) / 2, places)]
    is_on = np.abs(places - nearest) <= 2 * source.profile.tolerance(nearest)
    return np.where(is_on, nearest, places)
