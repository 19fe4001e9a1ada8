import pickle
import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV

import kinkframe as kf
from tests import budget_populations as people
from tests.budget_populations import Tastes, changed, three_segments, true_effects
from tests.support import ignoring, numbers

BOTH = pytest.mark.parametrize("estimator", ["series-regression", "debiased-lasso"])
SMALL = kf.SeriesRegression(3, 1)


@pytest.fixture(scope="module")
def sample():
    return people.check_sample(4000)


@pytest.fixture(scope="module")
def fitted(sample):
    return kf.BudgetSetDesign().fit(*sample)


def assert_near(results, truth, errors=3.3):
    for name, value in truth.items():
        assert abs(results[name].value - value) < errors * results[name].se, name


def similar_people(size, rng, **others):
    """With little heterogeneity, a small sample shows a small bias."""
    return Tastes(rng.uniform(30, 55, size), rng.uniform(0.3, 0.5, size), **others)


def test_the_published_check():
    budgets, tastes = people.the_check(400_000, np.random.default_rng(0))
    truth = true_effects(budgets, tastes.choose)
    assert truth["slope_effect"] == pytest.approx(20.53, abs=0.08)
    assert truth["income_effect"] == pytest.approx(-0.0903, abs=3e-4)
    fits = [
        kf.BudgetSetDesign(kf.SeriesRegression(4, 2)).fit(*people.check_sample(50_000, seed))
        for seed in range(8)
    ]
    for name, value, spread in (("slope_effect", 20.53, 0.79), ("income_effect", -0.0903, 0.019)):
        found = [each.results_[name] for each in fits]
        assert abs(np.mean([each.value for each in found]) - value) < 3 * spread / np.sqrt(8)
        # Thirty draws give the published spread to about 13%.
        assert np.mean([each.se for each in found]) == pytest.approx(spread, rel=0.39)


@BOTH
@pytest.mark.parametrize("population", [people.two_humps, people.states])
def test_effects_and_a_reform_match_the_same_peoples_choices(estimator, population):
    rng = np.random.default_rng(0)
    budgets, tastes = population(30_000, rng)
    chosen, new = tastes.choose(budgets), changed(budgets, slopes=0.004, intercepts=0.1)
    design = kf.BudgetSetDesign(estimator).fit(budgets, chosen + rng.normal(0, 3, len(chosen)))
    assert_near(design.results_, true_effects(budgets, tastes.choose, noise=3))
    assert_near(design.evaluate(new), {"mean_change": np.mean(tastes.choose(new) - chosen)})
    assert design.results_["slope_effect"].se < 0.3 * design.results_["slope_effect"].value


@pytest.mark.parametrize("columns", [(), ("sample_weight",), ("clusters",)])
def test_on_linear_budgets_it_is_ordinary_least_squares(columns):
    rng, size = np.random.default_rng(0), 6000
    group = rng.integers(300, size=size)
    x = np.column_stack(
        [rng.uniform(0.4, 1, 300)[group], rng.uniform(0, 9, size), rng.normal(size=size)]
    )
    y = 20 + x @ [15, -0.2, 2] + rng.normal(size=300)[group] + x[:, 1] * rng.normal(size=size)
    given = {"sample_weight": rng.uniform(0.2, 3, size), "clusters": group}
    given = {name: given[name] for name in columns}
    budgets = kf.BudgetSets(np.empty((size, 0)), x[:, :1], x[:, 1])
    design = kf.BudgetSetDesign(SMALL).fit(budgets, y, covariates=x[:, 2], **given)
    errors = (
        {"cov_type": "cluster", "cov_kwds": {"groups": group}}
        if "clusters" in given
        else {"cov_type": "HC1"}
    )
    expected = sm.WLS(y, sm.add_constant(x), given.get("sample_weight", 1.0)).fit(**errors)
    for place, name in enumerate(["slope_effect", "income_effect"], start=1):
        assert design.results_[name].value == pytest.approx(expected.params[place])
        assert design.results_[name].se == pytest.approx(expected.bse[place], rel=0.02)
    np.testing.assert_allclose(design.predict(budgets, covariates=x[:, 2]), expected.fittedvalues)
    score = design.score(budgets, y, covariates=x[:, 2], sample_weight=given.get("sample_weight"))
    assert score == pytest.approx(expected.rsquared)


def test_effects_and_reforms_are_differences_in_predictions(sample, fitted):
    budgets, y = sample
    for new, name in ((changed(budgets, 1e-5), "slope"), (changed(budgets, 0, 1e-5), "income")):
        change = np.mean(fitted.predict(new) - fitted.predict(budgets))
        assert fitted.evaluate(new)["mean_change"].value == pytest.approx(change)
        assert fitted.results_[f"{name}_effect"].value == pytest.approx(change / 1e-5, rel=1e-4)
    scaled = fitted.results_["slope_effect"].value * budgets.slope(y).mean() / y.mean()
    assert fitted.results_["elasticity"].value == pytest.approx(scaled)
    assert fitted.evaluate(budgets)["mean_change"].ci == pytest.approx((0, 0), abs=1e-9)
    assert fitted.predict([budgets[7]]) == pytest.approx(fitted.predict(budgets)[7])


@BOTH
def test_units_padding_row_order_and_weightless_rows_change_nothing(sample, estimator):
    budgets, y = sample
    expected = kf.BudgetSetDesign(estimator).fit(budgets, y).results_
    rows = np.random.default_rng(0).permutation(len(y) + 50) % len(y)
    weight = 7.0 * ~pd.Series(rows).duplicated().to_numpy()
    padded = kf.BudgetSets(
        1000 * np.pad(budgets.thresholds, ((0, 0), (0, 1)), constant_values=np.inf),
        np.pad(budgets.slopes, ((0, 0), (0, 1)), mode="edge"),
        1000 * budgets.intercepts,
    )
    found = kf.BudgetSetDesign(estimator).fit(padded[rows], 1000 * y[rows], sample_weight=weight)
    for name in ("elasticity", "income_effect"):
        np.testing.assert_allclose(
            numbers(found.results_, name), numbers(expected, name), rtol=5e-3
        )


def test_row_order_does_not_matter_when_outcomes_and_budgets_tie(sample):
    rng, y = np.random.default_rng(0), sample[1].round(-1)
    budgets, age = sample[0][np.arange(len(y)) % 50], rng.normal(size=len(y))
    found = [
        kf.BudgetSetDesign("debiased-lasso")
        .fit(budgets[rows], y[rows], covariates=age[rows])
        .results_
        for rows in (np.arange(len(y)), rng.permutation(len(y)))
    ]
    np.testing.assert_allclose(*(numbers(each, "elasticity") for each in found), rtol=1e-6)


@BOTH
def test_a_control_variable_removes_the_bias_from_endogenous_income(estimator):
    rng = np.random.default_rng(0)
    budgets, tastes, residual = people.endogenous(20_000, rng)
    y, truth = tastes.choose(budgets), true_effects(budgets, tastes.choose)
    plain = kf.BudgetSetDesign(estimator).fit(budgets, y).results_["income_effect"]
    assert plain.value > truth["income_effect"] + 20 * plain.se
    design = kf.BudgetSetDesign(estimator).fit(budgets, y, control=residual)
    assert_near(design.results_, truth)
    assert "Intervals allow for its estimation" in design.results_.assumptions[-1]
    few = budgets[np.zeros(len(y), int)]
    assert design.predict(few[:1])[0] == pytest.approx(design.predict(few, control=residual).mean())


def test_with_a_control_the_errors_are_those_of_two_stage_least_squares():
    from linearmodels import IV2SLS

    rng, size = np.random.default_rng(0), 20_000
    z, shock, slope = rng.normal(size=(size, 2)), rng.normal(size=size), rng.uniform(0.4, 1, size)
    income = 10 + z @ [1, 0.5] + shock
    y = 20 + 15 * slope - 0.2 * income + 4 * shock + rng.normal(size=size)
    residual = sm.OLS(income, sm.add_constant(z)).fit().resid
    budgets = kf.BudgetSets(np.empty((size, 0)), slope, income)
    expected = IV2SLS(y, sm.add_constant(slope), income, z).fit()
    found = kf.BudgetSetDesign(SMALL).fit(budgets, y, control=residual).results_["income_effect"]
    assert found.value == pytest.approx(expected.params.iloc[-1], abs=0.1 * found.se)
    assert found.se == pytest.approx(expected.std_errors.iloc[-1], rel=0.02)
    known = kf.BudgetSetDesign(SMALL).fit(budgets, y, control=shock).results_
    assert known["income_effect"].se < found.se / 3
    assert "take it as known" in known.assumptions[-1]


@BOTH
def test_dummies_for_clusters_remove_sorting_between_places(estimator):
    rng, size = np.random.default_rng(0), 12_000
    place = rng.integers(40, size=size)
    budgets = changed(three_segments(size, rng), slopes=0.005 * (place[:, None] - 20))
    tastes = similar_people(size, rng)
    y, truth = tastes.choose(budgets) + 0.2 * place, true_effects(budgets, tastes.choose)
    design = kf.BudgetSetDesign(estimator)
    assert design.fit(budgets, y).results_["slope_effect"].ci[0] > 1.2 * truth["slope_effect"]
    with ignoring(kf.FewClustersWarning):
        design.fit(budgets, y, covariates=pd.get_dummies(place), clusters=place)
    assert_near(design.results_, {"slope_effect": truth["slope_effect"]})
    assert design.results_["slope_effect"].se < 2


@BOTH
def test_productivity_growth_given_and_estimated(estimator):
    rng, size = np.random.default_rng(0), 12_000
    budgets, grown, year = people.growing(size, rng)
    tastes = similar_people(size, rng, g=grown.g)
    y, truth = tastes.choose(budgets), true_effects(budgets, tastes.choose)
    design = kf.BudgetSetDesign(estimator)
    assert design.fit(budgets, y).results_["slope_effect"].ci[1] < 0.6 * truth["slope_effect"]
    design.fit(budgets, y, growth=100 * tastes.g)
    late = year == 2009
    predicted = design.predict(budgets[late], growth=100 * tastes.g[late])
    assert predicted.mean() == pytest.approx(y[late].mean(), rel=0.015)
    assert design.fit(budgets, y, period=year).results_["growth_rate"].se < 0.001
    np.testing.assert_allclose(
        design.predict(budgets[late], period=year[late]), predicted, rtol=0.03
    )


@BOTH
@pytest.mark.parametrize("column", ["growth", "period"])
def test_with_growth_the_effects_are_unbiased(estimator, column):
    errors = []
    for rng in map(np.random.default_rng, range(3)):
        budgets, grown, year = people.growing(12_000, rng)
        tastes = similar_people(12_000, rng, g=grown.g)
        given = {column: tastes.g if column == "growth" else year}
        found = kf.BudgetSetDesign(estimator).fit(budgets, tastes.choose(budgets), **given).results_
        truth = true_effects(budgets, tastes.choose) | {"growth_rate": 0.03}
        errors.append([(each.value - truth[name]) / each.se for name, each in found.items()])
    assert np.abs(np.mean(errors, axis=0)).max() < 3.3 / np.sqrt(3)


def test_one_tax_on_many_wages_says_little_about_the_slope():
    budgets, tastes = people.hours(10_000, np.random.default_rng(0))
    results = kf.BudgetSetDesign().fit(budgets, tastes.choose(budgets)).results_
    assert_near(results, true_effects(budgets, tastes.choose))
    assert results["elasticity"].se > 0.3


@BOTH
@pytest.mark.parametrize("columns", [1, 3])
def test_covariates_that_multiply_earnings(estimator, columns):
    rng = np.random.default_rng(0)
    budgets, tastes, covariates = people.educated(20_000, rng, columns)
    design = kf.BudgetSetDesign(estimator).fit(
        budgets, tastes.choose(budgets), covariates=covariates
    )
    truth = true_effects(budgets, tastes.choose)
    assert_near(design.results_, truth)
    straight = kf.BudgetSetDesign(SMALL).fit(budgets, tastes.choose(budgets), covariates=covariates)
    assert straight.results_["income_effect"].ci[1] < truth["income_effect"] - 0.1
    one = budgets[np.zeros(len(budgets), int)]
    assert design.predict(one[0])[0] == pytest.approx(
        design.predict(one, covariates=covariates).mean()
    )


def test_an_instrument_that_explains_nothing_gives_a_warning(sample):
    budgets, y = sample
    noise = sm.add_constant(np.random.default_rng(0).normal(size=len(y)))
    for control in (budgets.intercepts - 5, sm.OLS(budgets.intercepts, noise).fit().resid):
        with pytest.warns(kf.WeakIdentificationWarning, match="first-stage F"):
            kf.BudgetSetDesign().fit(budgets, y, control=control)


def test_a_new_bracket_for_the_very_top_gives_a_warning(sample, fitted):
    budgets, y = sample
    kinks = np.column_stack([budgets.thresholds, np.full(len(y), np.quantile(y, 0.995))])
    slopes = np.column_stack([budgets.slopes, np.full(len(y), 0.05)])
    with pytest.warns(kf.ExtrapolationWarning):
        fitted.predict(kf.BudgetSets(kinks, slopes, budgets.intercepts))


def test_non_convex_kinks_get_terms_of_their_own():
    rng, size = np.random.default_rng(0), 40_000
    slopes = rng.uniform([0.1, 0.6], [0.6, 1.0], (size, 2))
    budgets = kf.BudgetSets(rng.uniform(20, 35, size), slopes, rng.uniform(0, 10, size))
    scale = rng.uniform(32, 50, size)

    def choose(on):
        return people.best_of_segments(on, scale)

    design = kf.BudgetSetDesign().fit(budgets, choose(budgets))
    assert_near(design.results_, true_effects(budgets, choose, step=0.01))
    assert "non-convex" in design.results_.assumptions[-1]
    assert design.kink_probabilities()["kink_1"].value == 0


def test_kink_probabilities_and_the_slutsky_check():
    rng, size = np.random.default_rng(0), 60_000
    slopes = rng.uniform([0.7, 0.3], [1.0, 0.65], (size, 2))
    budgets = kf.BudgetSets(rng.uniform(22, 48, size), slopes, rng.uniform(0, 10, size))
    tastes = Tastes(rng.lognormal(np.log(42), 0.2, size), 0.3)
    chosen = tastes.choose(budgets)
    design = kf.BudgetSetDesign().fit(budgets, chosen + rng.normal(0, 1, size))
    share = np.mean(chosen == budgets.thresholds[:, 0])
    assert_near(design.kink_probabilities(), {"kink_1": share})
    assert design.kink_probabilities()["kink_1"].value == pytest.approx(share, rel=0.15)
    grid = design.slutsky()
    assert not grid["flagged"].any()
    y, rho, income = (grid[name] for name in ("outcome", "slope", "virtual_income"))
    scale = (y + 0.1 * income) / rho**0.3
    compensated = 0.3 * scale * rho**-0.7 + 0.1 * y
    truth = -stats.lognorm(0.2, scale=42).pdf(scale) / rho**0.3 * compensated
    assert (abs(grid["value"] - truth) < 3.3 * grid["se"]).all()
    assert grid["value"].mean() < 0
    # People who earn less the more that they keep maximise nothing.
    perverse = tastes.a * (0.5 + 0.5 * (slopes.mean(axis=1) < 0.66))
    assert kf.BudgetSetDesign().fit(budgets, perverse).slutsky()["flagged"].any()


def unvarying(size=3000):
    rng = np.random.default_rng(0)
    varied = three_segments(size, rng)
    same = kf.BudgetSets([[35, 50]], [[0.9, 0.75, 0.6]], [5])[np.zeros(size, int)]
    top = np.column_stack([same.slopes[:, :2], same.slopes[:, 2] - rng.uniform(0, 0.2, size)])
    return {
        "one schedule": (same, "slope"),
        "rounding": (
            changed(same, rng.normal(0, 1e-8, (size, 3)), rng.normal(0, 1e-7, size)),
            "slope",
        ),
        "incomes only": (kf.BudgetSets(same.thresholds, same.slopes, varied.intercepts), "slope"),
        "top rate only": (kf.BudgetSets(same.thresholds, top, varied.intercepts), "slope"),
        "slopes only": (kf.BudgetSets(same.thresholds, varied.slopes, same.intercepts), "income"),
    }


@BOTH
@pytest.mark.parametrize("case", unvarying())
def test_budgets_that_do_not_vary_enough_are_refused(case, estimator):
    budgets, effect = unvarying()[case]
    y = Tastes.draw(len(budgets), np.random.default_rng(1)).choose(budgets)
    with pytest.raises(kf.DataError, match=f"do not vary enough to identify the {effect} effect"):
        kf.BudgetSetDesign(estimator).fit(budgets, y)


def test_the_remedies_for_too_little_variation_work():
    cases, tastes = unvarying(20_000), similar_people(20_000, np.random.default_rng(1))
    for case, effect in (("slopes only", "slope"), ("incomes only", "income")):
        budgets, name = cases[case][0], f"{effect}_effect"
        with pytest.raises(kf.DataError, match=rf"effects=\['{effect}'\]"):
            kf.BudgetSetDesign().fit(budgets, tastes.choose(budgets))
        design = kf.BudgetSetDesign(effects=[effect]).fit(budgets, tastes.choose(budgets))
        assert_near(design.results_, {name: true_effects(budgets, tastes.choose)[name]})
    for ask in (
        design.slutsky,
        lambda: design.evaluate(changed(budgets, 0.01)),
    ):
        with pytest.raises(kf.DataError, match="do not vary enough"):
            ask()
    with pytest.warns(kf.WeakIdentificationWarning, match="Left out 'kink_1'"):
        assert design.kink_probabilities()["kink_2"].value == 0  # Nobody earns that much.
    budgets, tastes = cases["top rate only"][0], Tastes.draw(20_000, np.random.default_rng(1))
    with pytest.warns(kf.ExtrapolationWarning, match="form alone"):
        kf.BudgetSetDesign(kf.SeriesRegression(2, 1)).fit(budgets, tastes.choose(budgets))


def test_covariates_and_a_trend_can_use_up_the_variation():
    rng, size = np.random.default_rng(0), 3000
    year, same = rng.integers(5, size=size), three_segments(1, rng)[np.zeros(size, int)]
    budgets = changed(same, -0.03 * year[:, None], rng.uniform(0, 9, size))
    tastes = Tastes.draw(size, rng)
    y = tastes.choose(budgets)
    assert_near(kf.BudgetSetDesign().fit(budgets, y).results_, true_effects(budgets, tastes.choose))
    for columns in ({"covariates": pd.get_dummies(year)}, {"period": year}):
        with pytest.raises(kf.DataError, match="do not vary enough"):
            kf.BudgetSetDesign().fit(budgets, y, **columns)


@pytest.mark.parametrize("change", [{"slopes": 0.1}, {"intercepts": 20}, {"thresholds": [0, 40]}])
def test_budgets_beyond_the_observed_range_give_a_warning(sample, fitted, change):
    new = changed(sample[0], **{name: np.array(value) for name, value in change.items()})
    with pytest.warns(kf.ExtrapolationWarning, match="leave the observed range"):
        fitted.predict(new)
    with pytest.warns(kf.ExtrapolationWarning):
        assert fitted.evaluate(new).warnings[0]["category"] == "ExtrapolationWarning"


def test_bad_data_and_settings(sample, fitted, monkeypatch):
    budgets, y = sample
    design = clone(fitted).fit(budgets, y)
    for error, message, call in [
        (kf.DataError, "row 3999 has no partner", lambda: design.fit(budgets, y[1:])),
        (kf.NotFittedError, "not fitted", lambda: design.predict(budgets)),
        (kf.DataError, "position 0", lambda: design.fit(budgets, np.r_[np.nan, y[1:]])),
        (kf.DataError, "needs the outcomes", lambda: design.fit(budgets)),
        (kf.DataError, "same outcome", lambda: design.fit(budgets, 0 * y + 3)),
        (kf.DataError, "units of the thresholds", lambda: design.fit(budgets, np.log(y + 20))),
        (kf.DataError, "units of the thresholds", lambda: design.fit(budgets, 1000 * y)),
        (kf.DataError, "row 0, 999,999,999", lambda: design.fit(budgets, np.r_[1e9 - 1, y[1:]])),
        (kf.DataError, "not its rate", lambda: design.fit(budgets, y, growth=0 * y + 0.02)),
        (kf.DataError, "needs 100 rows", lambda: design.fit(budgets[:20], y[:20])),
        (kf.DataError, "not its rate", lambda: design.fit(budgets, y, growth=0 * y)),
        (kf.DataError, "one period", lambda: design.fit(budgets, y, period=0 * y)),
        (kf.DataError, "one cluster", lambda: design.fit(budgets, y, clusters=0 * y)),
        (kf.SpecificationError, "one of them", lambda: design.fit(budgets, y, growth=y, period=y)),
        (kf.DataError, "row 10 has no partner", lambda: fitted.evaluate(budgets[:10])),
        (kf.DataError, "row 1 has no partner", lambda: fitted.evaluate(budgets[0])),
        (kf.SpecificationError, "without control", lambda: fitted.predict(budgets, control=y)),
        (kf.IncompatibleDesignError, "SeriesRegression", lambda: kf.BudgetSetDesign("tobit")),
        (
            kf.IncompatibleDesignError,
            "BudgetSetDesign",
            lambda: kf.BunchingDesign(
                budgets[0], estimator="debiased-lasso", threshold=budgets.thresholds[0, 0]
            ),
        ),
        (kf.DataError, "BudgetSetDesign", lambda: kf.compare(design, budgets)),
        (kf.SpecificationError, "effects", lambda: kf.BudgetSetDesign(effects="slope")),
        (
            kf.SpecificationError,
            "binned",
            lambda: kf.BudgetSetDesign(inference=kf.Bootstrap(method="residual")),
        ),
        (kf.SpecificationError, "components", lambda: kf.SeriesRegression(components=1)),
        (kf.SpecificationError, "zero or less", lambda: kf.simulate_choices(budgets, 40, 0.3, 0.1)),
    ]:
        with pytest.raises(error, match=message):
            call()
    with pytest.warns(kf.FewClustersWarning):
        design.fit(budgets, y, clusters=np.arange(len(y)) % 8)
    with pytest.warns(kf.FewClustersWarning, match="moves with the seed"):
        kf.BudgetSetDesign("debiased-lasso").fit(budgets, y, clusters=np.arange(len(y)) % 40)
    monkeypatch.setitem(sys.modules, "sklearn.linear_model", None)
    with pytest.raises(kf.MissingPackageError, match=r"kinkframe\[budget-sets\]"):
        kf.BudgetSetDesign("debiased-lasso").fit(budgets, y)


def test_it_works_with_scikit_learn_and_pickle(sample, fitted):
    search = GridSearchCV(kf.BudgetSetDesign(inference=None), {"estimator__degree": [1, 5]}, cv=2)
    with ignoring(kf.ExtrapolationWarning):
        assert search.fit(*sample).best_params_ == {"estimator__degree": 1}
    assert np.isnan(search.best_estimator_.results_["elasticity"].se)
    for design in (fitted, kf.BudgetSetDesign("debiased-lasso").fit(*sample)):
        new = changed(sample[0], 0.01)
        assert pickle.loads(pickle.dumps(design)).evaluate(new) == design.evaluate(new)


def test_the_summary_and_the_plot(sample, fitted):
    assert kf.Results.from_json(fitted.results_.to_json()) == fitted.results_
    for text in ("4,000 rows with 3 segments", "robust", "95% interval", "components = "):
        assert text in fitted.summary()
    observed, _, effect = fitted.plot().lines
    assert observed.get_ydata().mean() == pytest.approx(sample[1].mean())
    assert np.polyfit(*effect.get_data(), 1)[0] == pytest.approx(
        fitted.results_["slope_effect"].value
    )
    plt.close("all")


def test_the_simulator_draws_preferences_and_errors(sample):
    budgets, tastes = sample[0], (stats.lognorm(0.4, scale=42), stats.uniform(0.1, 0.6), -0.1)
    exact, noisy = (kf.simulate_choices(budgets, *tastes, noise=noise, seed=3) for noise in (0, 3))
    assert np.mean(exact[:, None] == budgets.thresholds, axis=0) == pytest.approx(
        [0.044, 0.053], abs=0.012
    )
    assert np.std(noisy - exact) == pytest.approx(3, rel=0.04)
    assert stats.ks_2samp(noisy, sample[1]).pvalue > 0.001
