"""The table that estimators see in place of rows."""

from typing import Any

import attrs
import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from kinkframe._types import Floats
from kinkframe.errors import DataError


@attrs.frozen(eq=False, kw_only=True)
class Tally:
    """How much weight lies in each cell, by cluster.

    ``Sample.tally`` makes one. Tallies of different rows on the same edges merge with ``+``.

    Attributes
    ----------
    edges : ndarray
        The edges between cells. There is one more cell than edges: the first and the last
        cell hold the tails, so no weight is lost.
    weight : ndarray
        The total weight in each cell.
    squared_weight : ndarray
        The total squared weight, which is the variance of ``weight``. For frequencies it
        equals ``weight``.
    clusters : ndarray or None
        The sorted cluster labels.
    cluster_weight : scipy.sparse.csr_array or None
        The weight by cluster (rows) and cell (columns).
    marked : Tally or None
        The same table for the marked rows alone.
    """

    edges: Floats
    weight: Floats
    squared_weight: Floats
    clusters: NDArray[Any] | None = None
    cluster_weight: "sparse.csr_array[np.float64] | None" = None
    marked: "Tally | None" = None

    def __add__(self, other: "Tally") -> "Tally":
        if not isinstance(other, Tally):
            return NotImplemented
        if not np.array_equal(self.edges, other.edges):
            raise DataError("These tallies have different edges. Tally both on the same edges.")
        for part in ("clusters", "marked"):
            if (getattr(self, part) is None) != (getattr(other, part) is None):
                raise DataError(
                    f"Only one of these tallies has {part}. Give {part} to both or to neither."
                )
        clusters, cluster_weight = None, None
        if self.cluster_weight is not None and other.cluster_weight is not None:
            # As objects, so that the label 1 and the label "1" stay apart.
            labels = np.concatenate([np.asarray(t.clusters, object) for t in (self, other)])
            rows, clusters = pd.factorize(labels, sort=True)
            membership = sparse.csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))))
            stacked = sparse.vstack([self.cluster_weight, other.cluster_weight], format="csr")
            cluster_weight = sparse.csr_array(membership @ stacked)
        return Tally(
            edges=self.edges,
            weight=self.weight + other.weight,
            squared_weight=self.squared_weight + other.squared_weight,
            clusters=clusters,
            cluster_weight=cluster_weight,
            marked=self.marked + other.marked if self.marked and other.marked else None,
        )


def effective_count(weight: Any, squared_weight: Any) -> Floats:
    """Return the number of equally weighted rows that would be as precise (Kish)."""
    return weight * (weight / np.where(squared_weight > 0, squared_weight, np.inf))
