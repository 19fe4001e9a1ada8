"""The data of a study, as rows or as bins."""

import copy
from collections.abc import Sequence
from typing import Any, Literal

import attrs
import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from kinkframe._checks import one_of, positive, word_or
from kinkframe._text import counted, rounded
from kinkframe._types import Closed, Flags, Floats
from kinkframe.data import columns
from kinkframe.data.bins import Bins
from kinkframe.data.rows import Rows
from kinkframe.data.source import Source
from kinkframe.data.tally import Tally
from kinkframe.errors import DataError

_check_closed = one_of("left", "right")


@attrs.frozen(eq=False, repr=False)
class Sample:
    """Outcomes that can say how much weight lies in any cells, by cluster.

    Make one with `from_values`, `from_bins`, `read_sample` or `simulate`.
    """

    _source: Source
    _name: str | None = None
    _dropped_rows: int = 0
    _covariates: Floats | None = None

    @classmethod
    def from_values(
        cls,
        values: Any,
        weights: Any = None,
        clusters: Any = None,
        marked: Any = None,
        resolution: float | Literal["auto"] | None = "auto",
    ) -> "Sample":
        """Make a sample with one row to a unit.

        Parameters
        ----------
        values : array_like
            One column of finite outcomes.
        weights : array_like, optional
            Sampling weights, zero or more. Variances use their squares, so a common factor
            changes only ``excess_count``. For frequencies, use `from_bins`.
        clusters : array_like, optional
            Labels of the groups to resample together, such as firms.
        marked : array_like of bool, optional
            The rows that `ShiftedKink` or `NonMovers` learn from.
        resolution : float, "auto" or None
            The step that values were rounded to, to the nearest. ``"auto"`` finds a step
            that every value shares. ``None`` takes the values as exact.

        Returns
        -------
        Sample
        """
        if resolution is not None:
            resolution = word_or("auto", positive)(resolution, "resolution")
        outcomes = columns.as_finite(values, "The outcome")
        size = len(outcomes)
        if not size:
            raise DataError("The outcome has no rows. Check any filter applied to the data.")
        rows = Rows(
            outcomes,
            None if weights is None else columns.as_weights(weights, "The weight column", size),
            None if clusters is None else columns.as_clusters(clusters, "The cluster column", size),
            None if marked is None else columns.as_flags(marked, "The marked column", size),
            resolution,
        )
        return cls(rows, columns.column_name(values))

    @classmethod
    def from_bins(cls, edges: ArrayLike, counts: ArrayLike, closed: Closed = "right") -> "Sample":
        """Make a sample from counts in adjacent bins.

        Parameters
        ----------
        edges : array_like
            Increasing edges, one more than counts. The outer two may be infinite.
        counts : array_like
            The number of units in each bin. These are frequencies, not sampling weights.
        closed : {"right", "left"}
            The end that a bin includes. It decides which bin holds a threshold on an edge.

        Returns
        -------
        Sample
        """
        _check_closed(closed, "closed")
        bin_edges = columns.as_numbers(edges, "The edge column")
        return cls(Bins(bin_edges, columns.as_weights(counts, "The count column"), closed))

    @property
    def values(self) -> Floats:
        """The outcomes in their original order, read-only. Bins have none."""
        if not isinstance(self._source, Rows):
            raise DataError("A sample of bins has no rows. Use tally(edges) to read its counts.")
        return self._source.values

    @property
    def resolution(self) -> float | None:
        """The step that the values are rounded to, or None if they are exact or binned."""
        return self._source.profile.resolution

    def tally(self, edges: ArrayLike, closed: Closed | Sequence[Closed] = "right") -> Tally:
        """Add up the weight in the cells between edges, and in the two tails.

        Parameters
        ----------
        edges : array_like
            Finite edges, in order. For bins they must be among the bins' own edges.
        closed : {"right", "left"}, or one of them for each edge
            ``"right"`` puts a value on an edge in the cell below it. A value within
            single-precision noise of an edge is on it. The edges ``[k, k]`` with
            ``["left", "right"]`` make a cell of the value k alone. Bins keep their own rule.

        Returns
        -------
        Tally
        """
        cell_edges = columns.as_finite(edges, "The edge column").copy()
        if np.any(np.diff(cell_edges) < 0):
            raise DataError("The edges of a tally must be in increasing order. Sort them.")
        sides = [closed] * len(cell_edges) if isinstance(closed, str) else list(closed)
        if len(sides) != len(cell_edges):
            raise DataError(
                f"closed has {len(sides)} entries for {len(cell_edges)} edges. "
                "Pass one word, or one for each edge."
            )
        ties_go_up = np.array([_check_closed(side, "closed") == "left" for side in sides], bool)
        # A copy, since the source may keep its own for reuse.
        return copy.deepcopy(self._source.tally(cell_edges, ties_go_up, by_cluster=True))

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self.values, dtype=dtype, copy=copy)

    def __repr__(self) -> str:
        return f"<Sample of {self._describe()}>"

    def _subset(self, rows: Flags) -> "Sample":
        assert isinstance(self._source, Rows)
        covariates = None if self._covariates is None else self._covariates[rows]
        return Sample(self._source.subset(rows), self._name, covariates=covariates)

    def _cluster_labels(self) -> NDArray[Any]:
        assert isinstance(self._source, Rows)
        return self._source.cluster_labels()

    def _between(self, edges: Floats) -> "Sample":
        """Return the sample in bins, with everything beyond the edges in two open-ended ones."""
        tally = self._source.tally(edges, np.zeros(len(edges), bool), by_cluster=True)
        return Sample(Bins(np.array([-np.inf, *edges, np.inf]), tally.weight, "right", tally))

    def _with_covariates(self, covariates: Any) -> "Sample":
        if self._source.profile.binned:
            raise DataError("Bins have no covariates. Use data with one row to a unit.")
        return attrs.evolve(
            self, covariates=columns.as_matrix(covariates, "covariates", len(self.values))
        )

    def _describe(self) -> str:
        profile = self._source.profile
        parts = [counted(profile.observations, "unit" if profile.binned else "row")]
        if profile.binned:
            parts.append(f"in bins closed on the {profile.closed}")
        if self._name:
            parts.append(f"of {self._name}")
        if profile.clusters:
            parts.append(f"in {counted(profile.clusters, 'cluster')}")
        if profile.weighted:
            parts.append(f"with a total weight of {rounded(profile.total_weight)}")
        if self._dropped_rows:
            parts.append(f"({counted(self._dropped_rows, 'row')} with a missing value dropped)")
        return " ".join(parts)
