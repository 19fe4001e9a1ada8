"""One diagnostic's outcome, and a test of several inequalities at once."""

import math

import attrs
import numpy as np
from scipy import special

from kinkframe._types import Floats

SIZE = 0.05


@attrs.frozen
class Check:
    """A test, and what it means for the estimate. A test that cannot be run has NaN numbers."""

    name: str
    statistic: float
    p_value: float
    if_flagged: str
    otherwise: str

    @classmethod
    def skipped(cls, name: str, why: str) -> "Check":
        """Return a test that could not be run."""
        return cls(name, math.nan, math.nan, "", f"Not tested: {why}")

    def as_row(self) -> dict[str, object]:
        """Return the test as a row of the table."""
        flagged = bool(self.p_value < SIZE)
        meaning = self.if_flagged if flagged else self.otherwise
        numbers = {"statistic": float(self.statistic), "p_value": float(self.p_value)}
        return {"check": self.name, **numbers, "flagged": flagged, "meaning": meaning}


def worst_violation(slack: Floats) -> tuple[float, float, int]:
    """Test that no column is negative. The first row is the sample's, and the rest replicates.

    Returns the largest violation in standard errors, its p-value, and its column. Columns that
    are clearly satisfied are left out of the reference distribution, which keeps the test's power.
    """
    usable = np.isfinite(slack).all(axis=0)
    errors = np.where(usable, slack[1:], 0).std(axis=0, ddof=1)
    usable &= errors > 1e-12 * np.abs(np.where(usable, slack[0], 0))
    if not usable.any():
        return math.nan, math.nan, 0
    slack, errors = slack[:, usable], errors[usable]
    scores = -slack[0] / errors
    binding = scores >= min(-3.0, scores.max())
    null = ((slack[1:].mean(axis=0) - slack[1:]) / errors)[:, binding].max(axis=1)
    worst = float(scores.max())
    # Replicates cannot resolve a p-value below one in their number, but Bonferroni can.
    p_value = min(
        (1 + np.sum(null >= worst)) / len(slack), binding.sum() * float(special.ndtr(-worst))
    )
    return worst, p_value, int(np.flatnonzero(usable)[scores.argmax()])
