"""How counts scatter around a fit."""

import attrs
import numpy as np
from scipy import special

from kinkframe._types import Flags, Floats
from kinkframe.data.tally import Tally, effective_count

# Below this many expected observations, a cell's residual is too skewed to use.
_FEWEST_EXPECTED = 2.0


def pooled_unit(tally: Tally) -> float:
    """Return the weight that one effective observation carries, between the two tails."""
    weight = tally.weight[1:-1].sum()
    return float(tally.squared_weight[1:-1].sum() / weight) if weight else 1.0


def cell_units(tally: Tally) -> Floats:
    """Return the weight that one effective observation carries in each cell."""
    own = tally.squared_weight / np.where(tally.weight > 0, tally.weight, 1.0)
    return np.where(
        effective_count(tally.weight, tally.squared_weight) > 9.999, own, pooled_unit(tally)
    )


@attrs.frozen(eq=False)
class Residuals:
    """Each cell's expected weight and variance, and the residuals of the fitted cells."""

    expected: Floats
    variance: Floats
    pearson: Floats
    freedom: int

    @classmethod
    def around(cls, tally: Tally, fitted: Floats, is_fitted: Flags, parameters: int) -> "Residuals":
        """Compare a tally with a fit that used up some parameters in the flagged cells."""
        unit = cell_units(tally)
        used = is_fitted & (fitted >= _FEWEST_EXPECTED * unit)
        expected = np.where(used, fitted, tally.weight)
        variance = expected * unit
        pearson = (tally.weight - expected)[used] / np.sqrt(variance[used])
        return cls(expected, variance, pearson, int(used.sum()) - parameters)

    @property
    def dispersion(self) -> float:
        """The variance of the counts over that of independent units, or 1 if not clearly more."""
        statistic = float(self.pearson @ self.pearson)
        if self.freedom < 1 or special.chdtrc(self.freedom, statistic) > 1e-3:
            return 1.0
        return statistic / self.freedom
