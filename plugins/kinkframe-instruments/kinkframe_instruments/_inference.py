"""The delta method, by carrying each estimate's influence through arithmetic."""

import math
from collections.abc import Sequence

import attrs
import numpy as np
from scipy import optimize, special

import kinkframe as kf
from kinkframe_instruments._types import Codes, Floats

FEW_CLUSTERS = 30
THIN_CELL = 20
# The usual rule of thumb for a first stage.
WEAK_F = 10.0


@attrs.frozen(eq=False)
class Linearised:
    """An estimate, whose error is about the sum of its rows' ``influence``."""

    value: float
    influence: Floats

    @classmethod
    def mean(cls, values: Floats) -> "Linearised":
        """Return a sample mean."""
        return cls(float(values.mean()), (values - values.mean()) / len(values))

    def __add__(self, other: "Linearised | float") -> "Linearised":
        other = self._lift(other)
        return Linearised(self.value + other.value, self.influence + other.influence)

    def __neg__(self) -> "Linearised":
        return Linearised(-self.value, -self.influence)

    def __sub__(self, other: "Linearised | float") -> "Linearised":
        return self + -other

    def __mul__(self, other: "Linearised | float") -> "Linearised":
        other = self._lift(other)
        influence = self.influence * other.value + other.influence * self.value
        return Linearised(self.value * other.value, influence)

    def __truediv__(self, other: "Linearised | float") -> "Linearised":
        other = self._lift(other)
        ratio = self.value / other.value
        return Linearised(ratio, (self.influence - ratio * other.influence) / other.value)

    def _lift(self, other: "Linearised | float") -> "Linearised":
        if isinstance(other, Linearised):
            return other
        return Linearised(other, np.zeros_like(self.influence))


@attrs.frozen(eq=False)
class Sampling:
    """How rows were sampled, and so how influence becomes errors and intervals.

    ``effective`` is the number of equal clusters that the estimate rests on.
    """

    level: float
    clusters: Codes | None = None
    effective: float = math.inf

    def weighted(self, weights: Floats) -> "Sampling":
        """Count the clusters behind an estimate that gives the rows these weights."""
        if self.clusters is None:
            return self
        return attrs.evolve(self, effective=effective_clusters(self.clusters, weights))

    def se(self, estimate: Linearised) -> float:
        """Return the standard error."""
        if self.clusters is None:
            return float(np.linalg.norm(estimate.influence))
        return float(np.linalg.norm(np.bincount(self.clusters, estimate.influence)))

    def critical(self, tail: float) -> float:
        """Return how many standard errors leave this probability in one tail."""
        if math.isinf(self.effective):
            return -float(special.ndtri(tail))
        return -float(special.stdtrit(self._freedom, tail)) * self._inflation

    def tail(self, statistic: float) -> float:
        """Return the probability of a t statistic at most this large."""
        if math.isinf(self.effective):
            return float(special.ndtr(statistic))
        return float(special.stdtr(self._freedom, statistic / self._inflation))

    def point(self, estimate: Linearised) -> kf.Estimate:
        """Return a point with its two-sided interval."""
        value, se = estimate.value, self.se(estimate)
        margin = se * self.critical((1 - self.level) / 2)
        return kf.Estimate(value, value, value, se, se, se, (value - margin, value + margin))

    def bounds(self, lower: Linearised, upper: Linearised) -> kf.Estimate:
        """Return bounds with the Imbens-Manski interval, which covers the parameter."""
        below, above = self.se(lower), self.se(upper)
        noise = max(below, above)
        width = max(upper.value - lower.value, 0.0) / noise if noise else 0.0
        normal = optimize.brentq(
            lambda c: special.ndtr(c + width) - special.ndtr(-c) - self.level, -1.0, 10.0
        )
        critical = self.critical(float(special.ndtr(-normal)))
        ends = lower.value, upper.value
        interval = min(ends) - critical * below, max(ends) + critical * above
        crossed = lower.value > upper.value and not math.isclose(*ends)
        return kf.Estimate(math.nan, *ends, math.nan, below, above, interval, crossed)

    @property
    def _freedom(self) -> float:
        return max(self.effective - 1, 1.0)

    @property
    def _inflation(self) -> float:
        return math.sqrt(1 + 1 / self._freedom)


def effective_clusters(clusters: Codes, weights: Floats) -> float:
    """Return the number of equal clusters that would spread a variance as these do."""
    variances = np.bincount(clusters, weights**2)
    return float(variances.sum() ** 2 / (variances**2).sum())


def require_clusters(clusters: Codes, where: str = "") -> Codes:
    """Refuse a single cluster."""
    if not np.ptp(clusters):
        raise kf.DataError(
            f"All rows{where} are in one cluster, which shows no variation. "
            "Use a finer cluster column, or leave clusters out."
        )
    return clusters


def holm(p_values: Sequence[float]) -> Floats:
    """Return Holm's adjusted p-values. The smallest is that of the joint test."""
    order = np.argsort(p_values)
    scaled = np.asarray(p_values)[order] * np.arange(len(order), 0, -1)
    return np.minimum(np.maximum.accumulate(scaled), 1)[np.argsort(order)]
