"""Reforms against the same people, simulated under both schedules."""

import functools
import math
import pickle

import attrs
import numpy as np
import pytest
from scipy import optimize, stats

import kinkframe as kf
from tests.support import INCOMES, KINK, TAX, bunch, expected_bins, ignoring, incomes, observed_cdf

OVERTIME, L = kf.Overtime(), math.log(1.5)
SIZE = 400_000
# Even quantiles, so that bounds can be held to the truth with no sampling error.
RANKS = (np.arange(SIZE) + 0.5) / SIZE
HOURS = stats.lognorm(0.2, scale=40).ppf(RANKS)
TYPES = INCOMES.ppf(RANKS)
# Each gives the hours chosen at a premium that is x times the observed one, in logs.
RESPONSES = {
    "isoelastic": lambda x: HOURS * np.exp(-0.05 * x),
    "constant-effect": lambda x: HOURS - 2 * x,
    "heterogeneous": lambda x: HOURS - x * (2 + 0.025 * (HOURS - 40)),
}
REFORMS = {
    "removed": None,
    "at 42": kf.Overtime(42),
    "at 37": kf.Overtime(37),
    "double time": kf.Overtime(40, 2.0),
    "time and a quarter": kf.Overtime(40, 1.25),
}
BOOTSTRAP = kf.Bootstrap(60)


def hours_under(response, schedule):
    if schedule is None:
        return HOURS
    return bunch(HOURS, RESPONSES[response](math.log(schedule.premium) / L), schedule.threshold)


@functools.cache
def fitted_hours(response, model, window=None):
    hours = hours_under(response, OVERTIME)
    if window:
        hours = np.where(hours == 40, 39.5 + (np.arange(SIZE) % 101) / 100, hours)
    constraint = kf.BiLogConcave(scale="log" if response == "isoelastic" else "level")
    return kf.BunchingDesign(OVERTIME, model, constraint, window=window, inference=BOOTSTRAP).fit(
        hours
    )


@functools.cache
def fitted_incomes(constraint):
    return kf.BunchingDesign(TAX, None, constraint, inference=BOOTSTRAP).fit(
        kf.Isoelastic(0.3).choose(TYPES, TAX)
    )


def truth(before, after, old, new):
    paid = np.mean(new.payment(after) - old.payment(before))
    moved = after != before
    found = {
        "mean_change": np.mean(after - before),
        "payment_change": paid,
        "participation_change": 0,
    }
    found |= {
        "bunching_mass": np.mean(np.isin(after, new.thresholds)),
        "affected_share": moved.mean(),
    }
    found["affected_mean_change"] = np.mean((after - before)[moved])
    return found | ({"revenue_change": found["mean_change"] - paid} if old.kind == "income" else {})


@pytest.mark.parametrize("window", [None, (39.5, 40.5)])
@pytest.mark.parametrize("reform", REFORMS)
@pytest.mark.parametrize(
    ("response", "model"),
    [
        *((each, "rank-preserving") for each in RESPONSES),
        *(2 * [each] for each in list(RESPONSES)[:2]),
    ],
)
def test_bounds_hold_the_truth_and_are_informative(response, model, reform, window):
    new = REFORMS[reform]
    results = fitted_hours(response, model, window).evaluate(new)
    before, after = hours_under(response, OVERTIME), hours_under(response, new)
    expected = truth(before, after, OVERTIME, new or OVERTIME.lower_regime())
    assert set(results) == set(expected)
    for name, value in expected.items():
        # The edges' smoothing bias, and the cells' width, are what is left.
        found, slack = results[name], 0.01 * abs(value) + 1e-9
        assert found.lower - slack <= value <= found.upper + slack, name
        assert found.ci[0] <= found.lower <= found.upper <= found.ci[1], name
    near, far = sorted(
        abs(end) for end in (results["mean_change"].lower, results["mean_change"].upper)
    )
    assert far < 2 * near
    assert window or far - near < 0.5 * abs(expected["mean_change"])


@pytest.mark.parametrize("reform", REFORMS)
@pytest.mark.parametrize(
    ("response", "model"), [("heterogeneous", "rank-preserving"), ("isoelastic", "isoelastic")]
)
def test_each_units_bounds_hold_its_outcome(response, model, reform):
    design, before = fitted_hours(response, model), hours_under(response, OVERTIME)[::40]
    bounds, after = (
        design.predict_bounds(before, REFORMS[reform]),
        hours_under(response, REFORMS[reform])[::40],
    )
    assert bounds.shape == (len(before), 2)
    assert np.all((bounds[:, 0] - 0.01 <= after) & (after <= bounds[:, 1] + 0.01))
    assert np.mean(bounds[:, 1] - bounds[:, 0]) < 1
    np.testing.assert_allclose(design.predict(before, REFORMS[reform]), bounds.mean(axis=1))


NEW_TAXES = [
    None,
    kf.TaxKink(53_000, 0.2, 0.4),
    kf.TaxKink(KINK, 0.1, 0.5),
    kf.TaxBrackets([30_000, 70_000], [0.1, 0.3, 0.5]),
    kf.TaxNotch(60_000, 0.2, 0.25),
    kf.TaxKink(KINK, 0.4, 0.2),
]


@pytest.mark.parametrize("new", NEW_TAXES)
@pytest.mark.parametrize("constraint", ["linear", "polynomial", "sieve", "conditional-normal"])
def test_a_structural_model_evaluates_any_schedule_under_any_estimator(constraint, new):
    design, schedule = fitted_incomes(constraint), new or TAX.lower_regime()
    before = kf.Isoelastic(0.3).choose(TYPES, TAX)
    rule = kf.models.choice.ChoiceRule.of(
        kf.Isoelastic(), schedule, TAX.boundary(), TAX.segments()[0]
    )
    results = design.evaluate(new)
    for name, value in truth(before, rule.choose(TYPES, 0.3), TAX, schedule).items():
        floor = 15 if name.endswith("mean_change") or name[:3] in ("pay", "rev") else 3e-4
        assert results[name].value == pytest.approx(value, rel=0.01, abs=floor), name
    predicted = np.mean(design.predict(before, new) - before)
    assert predicted == pytest.approx(results["mean_change"].value, rel=2e-3, abs=2)


@pytest.mark.parametrize("constraint", ["polynomial", "sieve"])
@pytest.mark.parametrize(
    "new", [None, kf.TaxNotch(45_000, 0.1, 0.13), kf.TaxKink(40_000, 0.1, 0.3)]
)
def test_reforms_of_a_notch_with_frictions_and_participation(constraint, new):
    notch, eta = kf.TaxNotch(40_000, 0.1, 0.12), 2.0 * (constraint == "sieve")
    model = kf.Isoelastic(0.15, eta, 0.4)

    def totals(schedule):
        """Mass and total income of the whole population, by the formulas for each type."""
        y = model.choose(TYPES, schedule)
        cost = 0.9 * 0.15 / 1.15 * (y * (y / TYPES) ** (1 / 0.15) - TYPES)
        mass = ((schedule.payment(y) - cost) / (0.9 * TYPES)) ** eta
        at = schedule.thresholds[0] if isinstance(schedule, kf.TaxNotch) else np.nan
        stuck = 0.4 * (schedule.payment(TYPES) / (0.9 * TYPES)) ** eta * ((at < TYPES) & (y <= at))
        return np.array([mass.sum(), (mass - stuck) @ y + stuck @ TYPES])

    before, after = totals(notch), totals(new or notch.lower_regime())
    results = notch_design(constraint, model, notch).evaluate(new)
    for name, value in zip(
        ("participation_change", "mean_change"), (after - before) / before[0], strict=True
    ):
        assert abs(results[name].value - value) <= 4 * results[name].se <= 0.6 * abs(value), name


@functools.cache
def notch_design(constraint, model, notch):
    free = kf.Isoelastic(
        participation="estimate" if model.participation else 0, frictions="estimate"
    )
    sample = kf.simulate(notch, model, INCOMES, 2_000_000, 0)
    family = kf.AnalyticSieve(2) if constraint == "sieve" else constraint
    estimator = kf.SieveFit((12_000, 150_000)) if constraint == "sieve" else None
    return kf.BunchingDesign(notch, free, family, estimator, inference=BOOTSTRAP).fit(sample)


def test_removing_one_of_several_thresholds():
    brackets = kf.TaxBrackets([30_000, KINK, 80_000], [0.1, 0.2, 0.4, 0.5])
    before = kf.Isoelastic(0.3).choose(TYPES, brackets)
    without = kf.TaxBrackets([30_000, 80_000], [0.1, 0.2, 0.5])
    design = kf.BunchingDesign(brackets, None, "linear", threshold=KINK, inference=None).fit(before)
    after = kf.Isoelastic(0.3).choose(TYPES, without)
    assert design.evaluate()["mean_change"].value == pytest.approx(
        np.mean(after - before), rel=0.02
    )
    assert design.evaluate()["bunching_mass"].value == 0
    assert np.mean(design.predict(before) - before) == pytest.approx(
        np.mean(after - before), rel=0.02
    )


@pytest.mark.parametrize("model", ["rank-preserving", "constant-effect"])
def test_counterfactual_bunchers_stay_where_they_are(model):
    stayers = np.full(SIZE // 9, 40.0)
    before = np.append(hours_under("constant-effect", OVERTIME), stayers)
    design = kf.BunchingDesign(OVERTIME, model, counterfactual_mass=0.1, inference=None).fit(before)
    for new in (None, kf.Overtime(38)):
        after = np.append(hours_under("constant-effect", new), stayers)
        results = design.evaluate(new)
        for name in ("mean_change", "payment_change"):
            value = truth(before, after, OVERTIME, new or OVERTIME.lower_regime())[name]
            assert (
                results[name].lower - 0.01 * abs(value)
                <= value
                <= results[name].upper + 0.01 * abs(value)
            )


@pytest.mark.parametrize("model", [None, "constant-effect"])
def test_unknown_incentives_allow_removal_and_moves_but_no_payments(model):
    before = hours_under("constant-effect", OVERTIME)
    unknown = kf.BunchingDesign(kf.Threshold(40), model, inference=None).fit(before)
    known = kf.BunchingDesign(OVERTIME, model or "rank-preserving", inference=None).fit(before)
    for ours, theirs in ((None, None), (kf.Threshold(42), kf.Overtime(42))):
        assert "payment_change" not in unknown.evaluate(ours)
        found, expected = (
            d.evaluate(s)["mean_change"] for d, s in ((unknown, ours), (known, theirs))
        )
        assert (found.lower, found.upper) == pytest.approx((expected.lower, expected.upper))
    with pytest.raises(kf.IncompatibleDesignError, match="incentives unknown"):
        unknown.evaluate(kf.Overtime(40, 2))


@pytest.mark.parametrize("design", ["rank-preserving", "isoelastic", "sieve", "polynomial"])
def test_finite_differences_match_the_two_derivatives(design):
    is_hours = design in ("rank-preserving", "isoelastic")
    fitted = fitted_hours("isoelastic", design) if is_hours else fitted_incomes(design)
    population, kink = (stats.lognorm(0.2, scale=40), 40) if is_hours else (INCOMES, KINK)
    growth = math.exp(0.05) if is_hours else 0.75**-0.3
    jump = growth * population.pdf(growth * kink) - population.pdf(kink)
    found = fitted.marginal_effects()
    assert found["bunching_derivative"].value == pytest.approx(jump, rel=0.1)
    assert found["mean_derivative"].value == pytest.approx(
        population.cdf(growth * kink) - population.cdf(kink), rel=5e-3
    )

    step = 0.002 * kink
    curve = fitted.evaluate_thresholds([kink - step, kink + step]).set_index("estimand")
    mean, mass = (
        np.diff(curve.loc[name, ["lower", "upper"]].mean(axis=1))[0] / (2 * step)
        for name in ("mean_change", "bunching_mass")
    )
    assert mean == pytest.approx(found["mean_derivative"].value, rel=0.01)
    assert mass == pytest.approx(
        found["bunching_derivative"].value, abs=0.02 * population.pdf(kink)
    )


def test_the_threshold_curve_and_its_plot():
    import matplotlib.pyplot as plt

    design = fitted_hours("heterogeneous", "rank-preserving")
    curve = design.evaluate_thresholds().query("estimand == 'mean_change'").set_index("threshold")
    assert curve.loc[40, "lower"] == curve.loc[40, "upper"] == 0
    assert curve["lower"].is_monotonic_increasing
    assert design.plot_thresholds([39, 41], "bunching_mass").get_ylabel() == "bunching_mass"
    with pytest.raises(kf.SpecificationError, match="no estimand 'mean'"):
        design.plot_thresholds([39], "mean")
    plt.close("all")


@pytest.mark.parametrize(
    ("model", "new", "message"),
    [
        ("rank-preserving", kf.Overtime(42, 2), "together.*Isoelastic"),
        (
            "rank-preserving",
            kf.PiecewiseLinear([40], [1.2, 1.5], kind="cost"),
            "below the kink.*Isoelastic",
        ),
        (
            "rank-preserving",
            kf.PiecewiseLinear([40], [1, 1.5], jumps=[1], kind="cost"),
            "notch.*Isoelastic",
        ),
        (
            "rank-preserving",
            kf.PiecewiseLinear([40, 50], [1, 1.5, 2], kind="cost"),
            "other thresholds",
        ),
        (
            "constant-effect",
            kf.PiecewiseLinear([40], [1, 1], jumps=[1], kind="cost"),
            "Use Isoelastic",
        ),
        ("constant-effect", kf.TaxKink(40, 0, 0.3), "kind='cost'"),
    ],
)
def test_an_unidentified_reform_names_the_assumption_that_would_do(model, new, message):
    design = fitted_hours("constant-effect", model)
    for act in (design.evaluate, functools.partial(design.predict, [41.0])):
        with pytest.raises(kf.IncompatibleDesignError, match=message):
            act(new)


@pytest.mark.parametrize("model", ["isoelastic", "rank-preserving"])
def test_an_open_top_bin_leaves_only_some_reforms_unbounded(model):
    sample = expected_bins(observed_cdf(), [*np.arange(0, 100_001, 500.0), np.inf], 1e6)
    design = kf.BunchingDesign(TAX, model, inference=BOOTSTRAP).fit(sample)
    assert (
        0
        < design.evaluate()["mean_change"].lower
        < design.evaluate()["mean_change"].upper
        == np.inf
    )
    assert np.isfinite(
        design.evaluate(kf.TaxKink(52_000, 0.2, 0.4)).to_frame()[["lower", "upper"]]
    ).all(axis=None)


@pytest.mark.parametrize("model", ["isoelastic", "rank-preserving"])
def test_unbounded_reforms_survive_json_and_pickle(model):
    design = kf.BunchingDesign(TAX, model, kf.Lipschitz(50, scale="log"), inference=BOOTSTRAP).fit(
        incomes()
    )
    results = design.evaluate()
    assert results["mean_change"].upper == results["mean_change"].ci[1] == np.inf
    assert not results.to_frame()[["lower", "upper", "ci_lower", "ci_upper"]].isna().any(axis=None)
    assert "The reform: The threshold at 50,000 is removed." in results.assumptions
    for copy in (kf.Results.from_json(results.to_json()), pickle.loads(pickle.dumps(results))):
        assert copy == results
        assert copy.to_json() == results.to_json()
    assert pickle.loads(pickle.dumps(design)).evaluate() == results


@pytest.mark.parametrize("constraint", ["linear", "polynomial", "sieve", "conditional-normal"])
def test_the_counterfactual_density(constraint):
    grid = np.array([15_000, 30_000, 49_000, 50_000, 52_000, 56_000, 90_000, 170_000])
    np.testing.assert_allclose(
        fitted_incomes(constraint).predict_density(grid), INCOMES.pdf(grid), rtol=0.02
    )


def test_with_free_effects_the_density_is_unknown_above_the_hidden_range():
    with pytest.raises(kf.IncompatibleDesignError, match=r"no density at 60.*common response"):
        fitted_hours("heterogeneous", "rank-preserving").predict_density([35, 60])


@pytest.mark.parametrize("family", [kf.Polynomial, kf.AnalyticSieve])
def test_the_score_is_a_log_density_that_prefers_the_right_degree(family):
    span, train, test = (20_250, 100_250), incomes(200_000), incomes(200_000, seed=1)
    estimator = kf.ExcessMass(500, span) if family is kf.Polynomial else kf.SieveFit(span)
    with ignoring():
        designs = [
            kf.BunchingDesign(TAX, None, family(n), estimator, inference=None).fit(train)
            for n in (1, 6)
        ]
    poor, good = (design.score(test) for design in designs)
    assert poor < good
    edges = designs[1]._fit._evidence.tally.edges
    shares = np.diff(observed_cdf()(edges))
    shares /= shares.sum()
    assert good == pytest.approx(shares @ np.log(shares / np.diff(edges)), abs=0.01)
    with pytest.raises(kf.IncompatibleDesignError, match="fits no density"):
        fitted_incomes("linear").score(test)


def test_a_researchers_estimator_gets_reforms_from_its_estimate_alone():
    @attrs.frozen
    class Oracle(kf.Estimator):
        name = "oracle"

        def objection(self, study):
            return None

        def estimate(self, study, sample):
            return kf.Fit({"elasticity": kf.Estimate(0.3, 0.3, 0.3, 0.01, 0.01, 0.01)})

    before = kf.Isoelastic(0.3).choose(TYPES, TAX)
    found = kf.BunchingDesign(TAX, estimator=Oracle()).fit(before).evaluate()["mean_change"]
    assert found.value == pytest.approx(np.mean(TYPES - before), rel=2e-3)
    assert found.se == pytest.approx(found.value / 30, rel=0.2)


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


def test_leavers_count_as_affected():
    subsidy, model = kf.SubsidyKink(30, 0.9), kf.Isoelastic(1.0, participation=0.8)
    sizes = kf.simulate(subsidy, model, stats.lognorm(0.6, scale=28), 100_000, 0)
    design = kf.BunchingDesign(subsidy, kf.Isoelastic(participation=0.8), "sieve", inference=None)
    found = design.fit(sizes).evaluate(kf.PiecewiseLinear([30], [1, 0.9], intercept=-1))
    assert found["affected_share"].value == pytest.approx(-found["participation_change"].value)
    assert -sizes.values.mean() < found["affected_mean_change"].value < 0


def test_frictions_in_a_reforms_model_hold_back_that_share_of_bunchers():
    design, notch = fitted_incomes("polynomial"), kf.TaxNotch(50_000, 0.2, 0.25)
    free = design.evaluate(notch, model="isoelastic")["bunching_mass"].value
    held = design.evaluate(notch, model=kf.Isoelastic(frictions=0.9))["bunching_mass"].value
    assert held == pytest.approx(0.1 * free)


@pytest.mark.parametrize(
    ("slopes", "jumps", "left"),
    [
        ([1.01, 1.03, 1.04], [5000, 5000], ([1.01, 1.04], [15_000])),
        ([1.01, 1.01, 1.01], [5000, 3000], ([1.01, 1.01], [3000])),
    ],
    ids=["whole-amount rates", "lump sums"],
)
def test_removing_a_notch_leaves_the_next_one_as_it_was(slopes, jumps, left):
    schedule = kf.PiecewiseLinear([250_000, 500_000], slopes, jumps=jumps, kind="cost")
    prices = kf.Isoelastic(0.05).choose(6 * TYPES, schedule)
    design = kf.BunchingDesign(
        schedule, kf.Isoelastic(), "sieve", threshold=250_000, inference=None
    ).fit(prices)
    meant = kf.PiecewiseLinear([500_000], left[0], jumps=left[1], kind="cost")
    assert design.evaluate()["payment_change"].value == pytest.approx(
        design.evaluate(meant)["payment_change"].value
    )


def test_an_unbounded_prediction_warns():
    design = kf.BunchingDesign(TAX, kf.RankPreserving(), inference=None)
    design.fit(kf.Isoelastic(3.0).choose(TYPES, TAX))
    with pytest.warns(kf.WeakIdentificationWarning, match="unbounded"):
        assert np.isinf(design.predict([60_000])).all()


def test_bad_reform_arguments_are_named(tmp_path):
    with pytest.raises(kf.SpecificationError, match="model"):
        fitted_incomes("polynomial").cost_effectiveness(TAX)
    with pytest.raises(kf.SpecificationError, match="map labels"):
        fitted_incomes("polynomial").report(tmp_path / "report.html", reforms=[None])
