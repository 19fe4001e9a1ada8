import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import kinkframe as kf
from tests.budget_populations import panel
from tests.support import numbers


@pytest.fixture(scope="module")
def data():
    return panel(1500, np.random.default_rng(0))


def rows_of(data, rows):
    return {name: column[rows] for name, column in data.items()}


def log_rate(budgets, y):
    return np.log([budgets.slope(y - 1e-9), budgets.slope(y + 1e-9)]).mean(axis=0)


def test_least_squares_is_biased_and_the_instruments_are_not():
    data = panel(6000, np.random.default_rng(1))
    results = kf.PanelDesign().fit(**data).results_
    assert abs(results["elasticity"].value - 0.4) < 3.3 * results["elasticity"].se
    assert results["least_squares_elasticity"].ci[1] < 0 < results["elasticity"].ci[0]
    calm = kf.PanelDesign("base-year").fit(**panel(6000, np.random.default_rng(1), transitory=0))
    assert abs(calm.results_["elasticity"].value - 0.4) < 3.3 * calm.results_["elasticity"].se


@pytest.mark.parametrize(("instrument", "pieces"), [("fixed-income", 0), ("base-year", 1)])
def test_against_the_textbook_formulas(data, instrument, pieces):
    rng, size = np.random.default_rng(1), len(data["y"])
    weight, covariate = rng.uniform(0.5, 2, size), rng.normal(size=size)
    design = kf.PanelDesign(instrument, incomes=[40], base_income_pieces=pieces)
    results = design.fit(**data, sample_weight=weight, covariates=covariate).results_

    base = np.flatnonzero(data["period"] < 2)
    before, after, y = data["budgets"][base], data["budgets"][base + 1], data["y"]
    at = 40 if instrument == "fixed-income" else y[base]
    controls = [
        data["period"][base],
        np.ones(len(base)),
        covariate[base],
        *[np.log(y[base])] * pieces,
    ]
    x = np.column_stack([log_rate(after, y[base + 1]) - log_rate(before, y[base]), *controls])
    z = np.column_stack([log_rate(after, at) - log_rate(before, at), *controls])

    def fit(outcome, regressors):
        pull = np.linalg.solve(z.T * weight[base] @ regressors, z.T * weight[base])
        scores = pull[0] * (outcome - regressors @ (pull @ outcome))
        return pull[0] @ outcome, np.linalg.norm(np.bincount(data["person"][base], scores))

    value, error = fit(np.log(y[base + 1] / y[base]), x)
    assert results["elasticity"].value == pytest.approx(value)
    assert results["elasticity"].se == pytest.approx(error, rel=0.003)
    assert results["first_stage_f"].value == pytest.approx(
        np.divide(*fit(x[:, 0], z)) ** 2, rel=0.006
    )


def test_each_fixed_income_finds_the_elasticity_of_those_near_it():
    rng, size = np.random.default_rng(0), 8000
    person, period = np.divmod(np.arange(2 * size), 2)
    is_rich = person % 2 == 1
    budgets = kf.BudgetSets(
        np.full(2 * size, 50), rng.uniform([0.7, 0.4], [1, 0.7], (2 * size, 2)), 0 * person
    )
    y = kf.simulate_choices(
        budgets,
        np.where(is_rich, 200, 20) * rng.lognormal(0, 0.03, 2 * size),
        np.where(is_rich, 0.8, 0.1),
    )
    design = kf.PanelDesign(incomes=[20, 120]).fit(budgets, y, person=person, period=period)
    table = design.by_income()
    assert (abs(table["value"] - [0.1, 0.8]) < 3.3 * table["se"]).all()
    assert table["se"].max() < 0.03
    assert 0.1 < design.results_["elasticity"].value < 0.8
    np.testing.assert_allclose(design.plot().lines[1].get_ydata(), table["value"])
    plt.close("all")


def test_row_order_lags_and_people_near_kinks(data):
    expected = kf.PanelDesign(lag=2).fit(**rows_of(data, data["period"] != 1)).results_
    shuffled = rows_of(data, np.random.default_rng(0).permutation(len(data["y"])))
    with pytest.warns(kf.DroppedRowsWarning, match="1,500 rows"):
        found = kf.PanelDesign(lag=2).fit(**shuffled).results_
    np.testing.assert_allclose(numbers(found, "elasticity"), numbers(expected, "elasticity"))

    two = rows_of(data, data["period"] < 2)
    is_near = (abs(two["y"][:, None] / [30, 55] - 1) <= 0.05).any(axis=1)
    is_clear = ~pd.Series(is_near).groupby(two["person"]).transform("any").to_numpy()
    found = kf.PanelDesign(kink_margin=0.05).fit(**two).results_
    assert (
        found["elasticity"] == kf.PanelDesign().fit(**rows_of(two, is_clear)).results_["elasticity"]
    )
    assert f"less {(~is_clear).sum() // 2} near a kink" in found.specification["data"]


def test_one_national_reform_needs_the_base_year_instrument(data):
    national = data | {"budgets": data["budgets"][data["period"]]}
    with pytest.raises(kf.DataError, match="do not vary enough for fixed-income"):
        kf.PanelDesign().fit(**national)
    design = kf.PanelDesign("base-year").fit(**national)
    assert design.results_["first_stage_f"].value > 10
    assert design.plot().lines[0].get_ydata()[0] == design.results_["elasticity"].value
    plt.close("all")
    with pytest.raises(kf.DataError, match="none is an instrument"):
        design.by_income()


def test_weak_instruments_and_few_clusters_give_warnings(data):
    slopes = np.random.default_rng(0).normal([0.9, 0.7, 0.5], 1e-3, (len(data["y"]), 3))
    tiny = kf.BudgetSets(data["budgets"].thresholds, slopes, data["budgets"].intercepts)
    with pytest.warns(kf.WeakIdentificationWarning, match="first-stage F"):
        kf.PanelDesign().fit(**data | {"budgets": tiny})
    with pytest.warns(kf.FewClustersWarning):
        kf.PanelDesign().fit(**data, clusters=data["person"] % 10)


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("y", lambda y: np.r_[y[:-1], 0], "Row 4499, one of 1 .* no log"),
        ("period", lambda t: np.minimum(t, 1), "Row 2 repeats person 0 in period 1"),
        ("period", lambda t: 2 * t, "set lag"),
        ("period", lambda t: t / 2, "not whole"),
        ("person", lambda who: None, "needs all of"),
        ("person", lambda who: who[1:], "no partner"),
    ],
)
def test_bad_panels_are_refused(data, name, change, message):
    with pytest.raises(kf.DataError, match=message):
        kf.PanelDesign().fit(**data | {name: change(data[name])})


@pytest.mark.parametrize(
    "setting",
    [{"instrument": "lagged"}, {"lag": 0}, {"incomes": 5}, {"incomes": []}, {"kink_margin": 5}],
)
def test_bad_settings_are_refused(setting):
    with pytest.raises(kf.SpecificationError, match=next(iter(setting))):
        kf.PanelDesign(**setting)
