"""The designs: the best floor, and the best progressivity."""

from collections.abc import Sequence
from functools import partial
from typing import Any, ClassVar

import attrs
import numpy as np
import pandas as pd

import kinkframe as kf
from kinkframe_minimum_wage._checks import NOT_NEGATIVE, PROGRESSIVITY, Range
from kinkframe_minimum_wage.equilibrium import Equilibrium
from kinkframe_minimum_wage.markets import Markets
from kinkframe_minimum_wage.policy import ON_SETATTR, Curve, PolicyStudy
from kinkframe_minimum_wage.search import NOISE, Peak, highest_peak
from kinkframe_minimum_wage.solver import solve
from kinkframe_minimum_wage.taxes import LogLinearTax

_PROGRESSIVITIES = tuple(step / 20 for step in range(-19, 20))
# Points closer than this would differ only by noise, and so bracket a peak on the wrong side.
_SAME = 1e-6
_NO_REDISTRIBUTION = (
    "With one type of household the tax does not redistribute, so progressivity is judged on "
    "efficiency alone, and a regressive tax narrows markdowns."
)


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

    def _trace(self, baseline: Equilibrium) -> tuple[Curve, str | None]:
        if self.floors is not None:
            return self._curve(baseline, self.floors), None
        firms = baseline.firms()
        top = np.quantile(firms["mrpl"], 0.9, weights=firms["employment"], method="inverted_cdf")
        reason = "from the lowest wage to 1.05 times the 90th percentile of marginal products"
        floors = np.geomspace(firms["wage"].min(), 1.05 * top, 40).tolist()
        return self._curve(baseline, floors), reason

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

    Changes are measured from the economy under ``tax``. With one type of household, as by default,
    the tax does not redistribute, and there may be no best progressivity above -1.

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
        the one in force and -0.95 to 0.95 in steps of 0.05, stopping on either side where `solve`
        fails, as when wages cannot meet the budget.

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

    def _trace(self, baseline: Equilibrium) -> tuple[Curve, str | None]:
        if self.progressivities is not None:
            return self._curve(baseline, self.progressivities), None
        # A steep tax may not raise the budget, and a very regressive one may not be stable.
        # So the curve grows outwards from the tax in force, for as long as there is an equilibrium.
        start = self.tax.progressivity
        below = [at for at in reversed(_PROGRESSIVITIES) if at < start - _SAME]
        above = [at for at in _PROGRESSIVITIES if at > start + _SAME]
        curve, reason = self._curve(baseline, [start]), "the tax in force, and steps of 0.05"
        failures = []
        for side in (below, above):
            for policy in side:
                try:
                    reform = self._at(baseline, policy)
                except (kf.EstimationError, kf.SpecificationError) as error:
                    failures.append(error)
                    reason += f"; solve fails at {policy:g}"
                    break
                curve[policy] = self._outcomes(baseline, reform)
        if len(curve) == 1:
            raise failures[0]
        return curve, reason

    def _search(self, baseline: Equilibrium, gains: pd.Series) -> tuple[Peak, str | None]:
        if gains.max() - gains.min() <= NOISE:
            return Peak(self.tax.progressivity, 0.0), (
                "Progressivity does not change welfare here, as when every firm is rationed, so "
                "best_progressivity is just the one in force. Lower the floor."
            )
        peak = highest_peak(partial(self._gain, baseline), gains.index.to_numpy(), gains.to_numpy())
        return peak, self._edge_doubt(peak, gains)

    def _edge_remedy(self, policy: float, gains: pd.Series) -> str:
        if self.progressivities is None and abs(policy) < _PROGRESSIVITIES[-1] - _SAME:
            return "The range stops where solve fails: call it just beyond, to see why."
        if policy == gains.index[0] and len(self.model.households) == 1:
            return (
                f"{_NO_REDISTRIBUTION} Welfare can rise all the way to the limit of -1, and there "
                "is then no best progressivity. For a trade-off, pass an Oligopsony with "
                "households of different productivity."
            )
        return "Widen progressivities, within -1 and 1."

    def _assumptions(self, baseline: Equilibrium) -> list[str]:
        is_alone = len(self.model.households) == 1
        return [*super()._assumptions(baseline), *[_NO_REDISTRIBUTION] * is_alone]
