"""The flat rate that buys the same total, and the fixed costs behind it."""

import numpy as np
import pytest
from scipy import optimize, stats

import kinkframe as kf
from tests.policy.populations import (
    RANKS,
    fitted_incomes,
)


class TestCostEffectiveness:
    SUBSIDY = kf.PiecewiseLinear([30, 100], [1, 0.95, 0.95 * 0.99])
    SIZES = stats.lognorm(0.8, scale=25).ppf(RANKS)

    def by_hand(self, participation, schedule):
        """Total size and total subsidy, with an elasticity of 2."""
        y = (
            kf.Isoelastic(2).choose(self.SIZES, schedule)
            if schedule.thresholds
            else self.SIZES * schedule.slopes[0] ** 2
        )
        profit = schedule.payment(y) - 2 / 3 * y * (y / self.SIZES) ** 0.5
        mass = participation(profit) / participation(self.SIZES / 3)
        return mass @ y, mass @ schedule.payment(y)

    @pytest.mark.parametrize("fixed_costs", [None, (3, 4)])
    def test_against_a_root_found_by_hand(self, fixed_costs):
        participation = stats.norm(*fixed_costs).cdf if fixed_costs else np.ones_like
        size, paid = self.by_hand(participation, self.SUBSIDY)

        def flat(rate):
            return self.by_hand(participation, kf.PiecewiseLinear([], [rate]))

        rate = optimize.brentq(lambda rate: flat(rate)[0] - size, 0.9, 1.1)
        y = kf.Isoelastic(2).choose(self.SIZES, self.SUBSIDY)
        weights = participation(
            self.SUBSIDY.payment(y) - 2 / 3 * y * (y / self.SIZES) ** 0.5
        ) / participation(self.SIZES / 3)
        design = kf.BunchingDesign(
            self.SUBSIDY, None, "linear", threshold=30, inference=kf.Bootstrap(20)
        )
        model = fixed_costs and kf.NormalFixedCosts(mean=fixed_costs[0], sd=fixed_costs[1])
        found = design.fit(y, sample_weight=weights).cost_effectiveness(model)
        assert 1 - found["equivalent_rate"].value == pytest.approx(1 - rate, rel=0.01)
        assert found["relative_cost"].value - 1 == pytest.approx(flat(rate)[1] / paid - 1, rel=0.02)
        assert (
            found["relative_cost"].ci[0]
            < found["relative_cost"].value
            < found["relative_cost"].ci[1]
        )

    def test_calibration_reproduces_pollingers_two_semi_elasticities(self):
        e, wanted = 4.37, {30: 2.31, 100: 2.1e-7}
        model = kf.NormalFixedCosts.calibrate(self.SUBSIDY, e, wanted)
        costs = stats.norm(model.mean, model.sd)
        for (size, semi_elasticity), slope in zip(wanted.items(), (1, 0.95), strict=True):
            profit = self.SUBSIDY.payment(size) - e / (1 + e) * size * (
                size / (size * slope**-e)
            ) ** (1 / e)
            assert slope * np.exp(costs.logpdf(profit) - costs.logcdf(profit)) == pytest.approx(
                semi_elasticity
            )

    def test_fixed_costs_simulate_but_are_not_fitted(self):
        model = kf.NormalFixedCosts(mean=12, sd=2, elasticity=2)
        y = kf.simulate(self.SUBSIDY, model, stats.lognorm(0.8, scale=25), 200_000, 0).values
        chosen = kf.Isoelastic(2).choose(self.SIZES, self.SUBSIDY)
        profit = self.SUBSIDY.payment(chosen) - 2 / 3 * chosen * (chosen / self.SIZES) ** 0.5
        mass = stats.norm(12, 2).cdf(profit) / stats.norm(12, 2).cdf(self.SIZES / 3)
        assert np.mean(y > 30) == pytest.approx(np.average(chosen > 30, weights=mass), abs=0.004)
        with pytest.raises(kf.IncompatibleDesignError, match="calibrated, not fitted"):
            kf.BunchingDesign(self.SUBSIDY, model, threshold=30)
        with pytest.raises(kf.IncompatibleDesignError, match="point estimate"):
            fitted_incomes("blc").cost_effectiveness()
