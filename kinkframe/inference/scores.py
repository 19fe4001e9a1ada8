"""Robust and clustered intervals, from each row's influence on an estimate."""

import math

import attrs
import numpy as np
from scipy import special

from kinkframe._types import Floats, Integers
from kinkframe.data.tally import effective_count
from kinkframe.errors import DataError, SpecificationError
from kinkframe.inference.bootstrap import NEEDS_CLUSTERS, Bootstrap, check_clusters
from kinkframe.inference.estimate import Estimate

# Staiger and Stock's rule of thumb for an F statistic.
WEAK_FIRST_STAGE = 10.0


def check_inference(inference: object, by_formula: bool = False) -> None:
    """Refuse a design's ``inference`` unless it is a `Bootstrap` that it can use, or None."""
    if not (inference is None or isinstance(inference, Bootstrap)):
        raise SpecificationError(
            f"inference must be a Bootstrap or None, not {inference!r}. "
            "Pass, for instance, Bootstrap(level=0.9)."
        )
    if by_formula and inference and inference.method == "residual":
        raise SpecificationError(
            "Bootstrap(method='residual') is for binned counts. Use 'auto', 'unit' or 'cluster'."
        )


def clusters_in_use(inference: Bootstrap | None, clusters: Integers | None) -> Integers | None:
    """Return the clusters, unless the inference is to take rows as independent."""
    method = inference.method if inference else "auto"
    if method == "cluster" and clusters is None:
        raise DataError(NEEDS_CLUSTERS)
    return None if method == "unit" else clusters


@attrs.frozen(eq=False)
class Sandwich:
    """How to turn scores into intervals. ``level`` is None without inference."""

    level: float | None
    weight: Floats
    clusters: Integers | None
    freedom: float

    @classmethod
    def of(
        cls, inference: Bootstrap | None, weight: Floats, clusters: Integers | None
    ) -> "Sandwich":
        """Count the degrees of freedom, and object if clusters are few."""
        if clusters is None:
            independent = float(effective_count(weight.sum(), weight @ weight))
        else:
            clusters = np.unique(clusters, return_inverse=True)[1]
            independent = check_clusters(
                np.bincount(clusters, weight).astype(float), warn=bool(inference)
            )
        level = inference.level if inference else None
        return cls(level, weight / weight.sum(), clusters, max(independent - 1, 1.0))

    def describe(self) -> dict[str, object] | None:
        """Name the errors, for a specification."""
        name = "robust" if self.clusters is None else "clustered"
        return {"name": name, "level": self.level} if self.level else None

    def from_score(self, value: float, score: Floats) -> Estimate:
        """Return a point with its interval, given each row's influence on it."""
        if self.level is None:
            return self.estimate(value, math.nan)
        parts = self.weight * (score - self.weight @ score)
        if self.clusters is not None:
            parts = np.bincount(self.clusters, parts).astype(float)
        return self.estimate(value, math.sqrt(parts @ parts * (1 + 1 / self.freedom)))

    def estimate(self, value: float, error: float) -> Estimate:
        """Return a point with its Student interval."""
        if self.level is None:
            return Estimate(value, value, value)
        margin = float(special.stdtrit(self.freedom, (1 + self.level) / 2)) * error
        return Estimate(value, value, value, error, error, error, (value - margin, value + margin))
