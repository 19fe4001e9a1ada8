"""The data with their mass points moved to the tails, where no fit of a density sees them."""

from collections.abc import Sequence

import attrs
import numpy as np
from scipy import sparse

from kinkframe._types import Flags, Floats
from kinkframe.data.adjusted import AdjustedSource, MassPoint
from kinkframe.data.source import Records, Source
from kinkframe.data.subdivision import Subdivision, own_cells
from kinkframe.data.tally import Tally


class SetAside(AdjustedSource):
    """Each mass point counts in the tail on its side of ``centre``, so totals are unchanged.

    A top code also makes the data open-ended there.
    """

    def __init__(self, inner: Source, mass_points: Sequence[MassPoint], centre: float) -> None:
        super().__init__(inner)
        ordered = sorted(mass_points, key=lambda point: point.outcome)
        self.mass_points = tuple(ordered)
        self._outcomes = np.array([point.outcome for point in ordered])
        self._fractions = np.array([point.fraction for point in ordered])
        self._centre, self._top = centre, np.inf
        if ordered[-1].kind == "top code":
            self._top = float(own_cells(inner, self._outcomes[-1:])[0][0])
            self.profile = attrs.evolve(inner.profile, high=np.inf)

    def snap(self, points: Floats, upwards: bool) -> Floats:
        """Move points to cell edges, of which a top code's lower one is the last."""
        return self.inner.snap(np.minimum(points, self._top), upwards)

    def tally(self, edges: Floats, ties_go_up: Flags, by_cluster: bool) -> Tally:
        """Add up the weight between edges."""
        fine = Subdivision.of(self.inner, edges, ties_go_up, self._outcomes)
        cells, kept = np.arange(len(fine.parents)), np.ones(len(fine.parents))
        kept[fine.own] -= self._fractions
        tails = np.where(self._outcomes < self._centre, 0, len(edges))
        places = np.append(cells, fine.own), np.append(fine.parents, tails)
        shares = sparse.csr_array(
            (np.append(kept, self._fractions), places), (len(cells), len(edges) + 1)
        )
        return _shared_out(self.inner.tally(fine.edges, fine.ties_go_up, by_cluster), shares, edges)

    def records(self) -> Records:
        """Return the data, with no weight on mass points and a top code as an open range."""
        records = self.inner.records()
        weight, high = records.weight.copy(), records.high.copy()
        noise = self.profile.tolerance(self._outcomes)
        for outcome, fraction, near in zip(self._outcomes, self._fractions, noise, strict=True):
            rows = (records.low <= outcome + near) & (records.high >= outcome - near)
            if outcome >= self._top:
                high[rows & (records.low >= self._top - near)] = np.inf
            else:
                weight[rows] *= 1 - fraction
        return attrs.evolve(records, weight=weight, high=high)


def _shared_out(tally: Tally, shares: "sparse.csr_array[np.float64]", edges: Floats) -> Tally:
    """Give each new cell its shares of the old ones."""
    table = tally.cluster_weight
    return Tally(
        edges=edges,
        weight=tally.weight @ shares,
        squared_weight=tally.squared_weight @ shares,
        clusters=tally.clusters,
        cluster_weight=None if table is None else table @ shares,
        marked=tally.marked and _shared_out(tally.marked, shares, edges),
    )
