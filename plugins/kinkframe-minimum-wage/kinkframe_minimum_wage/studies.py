"""The designs: the best floor, and the best progressivity."""

from collections.abc import Sequence
from functools import partial
from typing import Any, ClassVar

import attrs
import numpy as np
import pandas as pd

import kinkframe as kf
from kinkframe_minimum_wage._checks import NOT_NEGATIVE, PROGRESSIVITY, Range
from kinkframe_minimum_wage._types import Floats
from kinkframe_minimum_wage.equilibrium import Equilibrium
from kinkframe_minimum_wage.markets import Markets
from kinkframe_minimum_wage.policy import ON_SETATTR, PolicyStudy
from kinkframe_minimum_wage.search import NOISE, Peak, highest_peak
from kinkframe_minimum_wage.solver import solve
from kinkframe_minimum_wage.taxes import LogLinearTax


def _grid_field(allowed: Range) -> Any:
    def convert(given: Any, field: Any) -> tuple[float, ...] | None:
        if given is None:
            return None
        values = allowed.check_each(given, field.name)
        if len(values) < 2 or (np.diff(values) <= 0).any():
            raise kf.SpecificationError(
                f"{field.name} is not a range to search. Pass two values or more in increasing "
                "order, or None. For one policy, call solve."
            )
        return values

    converter = attrs.Converter(convert, takes_field=True)
    return attrs.field(default=None, converter=converter, kw_only=True)


@attrs.define(slots=False, eq=False, on_setattr=ON_SETATTR)
class MinimumWageStudy(PolicyStudy):
    """Employment, bunching and welfare under a minimum wage in oligopsony.

    Changes are measured from the economy without a floor.

    Parameters
    ----------
    model : Oligopsony
        Preferences and technology. The default is illustrative.
    tax : LogLinearTax
        The tax without a floor. Under each floor its scale adjusts to keep the same share of
        output as revenue.
    weights : sequence of float, optional
        Welfare weights, as in `Equilibrium.welfare_gain`.
    floors : sequence of float, optional
        The floors on the curve, increasing. The best floor is sought between them too. By default
        40, from the lowest wage to just above the 90th percentile of workers' marginal products.

    Attributes
    ----------
    results_ : kf.Results
        ``best_floor``, and at that floor ``welfare_gain``, ``employment``, ``employment_change``,
        ``output_change``, ``share_at_floor`` and ``tax_scale``.
    """

    name: ClassVar[str] = "minimum-wage-study"
    _policy: ClassVar[str] = "floor"
    _setting: ClassVar[str] = "floors"

    floors: Sequence[float] | None = _grid_field(NOT_NEGATIVE)

    def _baseline(self, markets: Markets) -> Equilibrium:
        return solve(self.model, markets, 0, self.tax)

    def _reform(self, markets: Markets, policy: float, revenue_share: float) -> Equilibrium:
        tax = LogLinearTax(self.tax.progressivity, revenue_share=revenue_share)
        return solve(self.model, markets, policy, tax)

    def _grid(self, baseline: Equilibrium) -> tuple[Floats, str | None]:
        if self.floors is not None:
            return np.array(self.floors), None
        firms = baseline.firms()
        top = np.quantile(firms["mrpl"], 0.9, weights=firms["employment"], method="inverted_cdf")
        reason = "from the lowest wage to 1.05 times the 90th percentile of marginal products"
        return np.geomspace(firms["wage"].min(), 1.05 * top, 40), reason

    def _search(self, baseline: Equilibrium, gains: pd.Series) -> tuple[Peak, str | None]:
        lowest, start = baseline.firms()["wage"].min(), gains.index[0]
        binding = gains[gains.index > lowest]
        # Welfare is flat below the lowest wage, which would mislead the search.
        if start <= lowest:
            binding = pd.concat([pd.Series([0.0], [lowest]), binding])
        peak = highest_peak(
            partial(self._gain, baseline), binding.index.to_numpy(), binding.to_numpy()
        )
        if peak.gain > NOISE:
            return peak, self._edge_doubt(peak, gains)
        return Peak(0.0, 0.0), (
            f"No floor tried from {start:.6g} to {gains.index[-1]:.6g} is better than none, so "
            f"best_floor is 0, which may not be an optimum. Floors bind above {lowest:.6g}: check "
            "that floors has points just above that."
        )


@attrs.define(slots=False, eq=False, on_setattr=ON_SETATTR)
class ProgressivityStudy(PolicyStudy):
    """Welfare under a log-linear tax in oligopsony, at a fixed budget.

    Changes are measured from the economy under ``tax``.

    Parameters
    ----------
    model : Oligopsony
        Preferences and technology. The default is illustrative.
    tax : LogLinearTax
        The tax in force. Under each progressivity the scale adjusts to keep the same share of
        output as revenue.
    weights : sequence of float, optional
        Welfare weights, as in `Equilibrium.welfare_gain`.
    floor : float
        The minimum wage, which stays in force throughout.
    progressivities : sequence of float, optional
        The values on the curve, increasing. The best is sought between them too. By default,
        -0.8 to 0.8 in steps of 0.05.

    Attributes
    ----------
    results_ : kf.Results
        ``best_progressivity``, and the same outcomes as in `MinimumWageStudy`.
    """

    name: ClassVar[str] = "progressivity-study"
    _policy: ClassVar[str] = "progressivity"
    _setting: ClassVar[str] = "progressivities"

    floor: float = NOT_NEGATIVE.field(0.0, kw_only=True)
    progressivities: Sequence[float] | None = _grid_field(PROGRESSIVITY)

    def _baseline(self, markets: Markets) -> Equilibrium:
        return solve(self.model, markets, self.floor, self.tax)

    def _reform(self, markets: Markets, policy: float, revenue_share: float) -> Equilibrium:
        tax = LogLinearTax(policy, revenue_share=revenue_share)
        return solve(self.model, markets, self.floor, tax)

    def _grid(self, baseline: Equilibrium) -> tuple[Floats, str | None]:
        if self.progressivities is not None:
            return np.array(self.progressivities), None
        return np.arange(-16, 17) / 20, "the default range, in steps of 0.05"

    def _search(self, baseline: Equilibrium, gains: pd.Series) -> tuple[Peak, str | None]:
        if gains.max() - gains.min() <= NOISE:
            return Peak(self.tax.progressivity, 0.0), (
                "Progressivity does not change welfare here, as when every firm is rationed, so "
                "best_progressivity is just the one in force. Lower the floor."
            )
        peak = highest_peak(partial(self._gain, baseline), gains.index.to_numpy(), gains.to_numpy())
        return peak, self._edge_doubt(peak, gains)
