import pickle

import attrs
import numpy as np
import pandas as pd
import polars as pl
import pytest

import kinkframe as kf

INF = np.inf
THREE = kf.BudgetSets(
    [[10, 30], [20, INF], [INF, INF]], [[0.9, 0.7, 0.5], [0.6, 0.8, 0.8], [1, 1, 1]], [5, 0, -2]
)
LONG = pd.DataFrame(
    {
        "person": ["c", "a", "c", "b", "a", "c"],
        "start": [0, np.nan, 10, 0, 20, 30],
        "slope": [0.9, 0.6, 0.7, 1, 0.8, 0.5],
        "intercept": [5, 0, 5, -2, 0, 5],
    }
)


def test_payments_slopes_and_virtual_incomes_by_hand():
    np.testing.assert_allclose(THREE.virtual_incomes, [[5, 7, 13], [0, -4, -4], [-2, -2, -2]])
    np.testing.assert_allclose(THREE.payment(40), [5 + 9 + 14 + 5, 12 + 16, 38])
    np.testing.assert_allclose(THREE.slope([10, 21, 0]), [0.9, 0.8, 1])
    assert repr(THREE) == "<BudgetSets of 3 rows with 1 to 3 segments>"


def test_every_layout_gives_the_same_budgets():
    schedules = [
        kf.PiecewiseLinear([10, 30], [0.9, 0.7, 0.5], 5),
        kf.PiecewiseLinear([20], [0.6, 0.8]),
        kf.PiecewiseLinear([], [1], -2),
    ]
    assert kf.BudgetSets.from_schedules(schedules) == THREE
    assert list(THREE) == schedules
    assert (
        kf.BudgetSets([[10, 30], [20], []], [[0.9, 0.7, 0.5], [0.6, 0.8], [1]], [5, 0, -2]) == THREE
    )
    assert (
        kf.BudgetSets(*map(pd.DataFrame, (THREE.thresholds, THREE.slopes, THREE.intercepts)))
        == THREE
    )
    assert kf.BudgetSets.from_frame(pl.from_pandas(LONG)) == THREE
    for intercept in (LONG["intercept"], [5, 0, None, -2, None, None], [5, 0, 7, -2, -4, 13]):
        assert kf.BudgetSets.from_frame(LONG.assign(intercept=intercept)) == THREE
    assert list(kf.BudgetSets.from_frame(LONG).people) == ["c", "a", "b"]


def test_tax_schedules_and_a_panels_keys():
    taxes = [kf.TaxBrackets([10, 30], [0, 0.2, 0.4]), kf.TaxKink(25, 0.1, 0.3)]
    budgets = kf.BudgetSets.from_schedules(taxes)
    np.testing.assert_allclose(budgets.payment(50), [each.payment(50) for each in taxes])
    years = pd.concat([LONG.assign(year=1), LONG.assign(year=2)]).rename(columns={"slope": "net"})
    panel = kf.BudgetSets.from_frame(years, person=["person", "year"], slope="net")
    assert panel[3:] == THREE
    assert panel[3:].people[0] == ("c", 2)


def test_it_cannot_be_changed_in_place():
    slopes = np.array(THREE.slopes)
    budgets = attrs.evolve(THREE, slopes=slopes)
    slopes[0, 0] = 0.1
    assert budgets == THREE == pickle.loads(pickle.dumps(THREE))
    with pytest.raises(ValueError, match="read-only"):
        budgets.slopes[0, 0] = 0.1


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"thresholds": [[10, 30], [20, 15], [INF, INF]]}, "Row 1 .* do not increase"),
        ({"thresholds": [[10, 10], [20, INF], [INF, INF]]}, "Row 0 .* do not increase"),
        ({"thresholds": [[10, 30], [20, INF], [INF, 4]]}, "Row 2 .* do not increase"),
        ({"thresholds": [[10, 30], [20, np.nan], [INF, INF]]}, "Row 1 .* Pad with inf"),
        ({"thresholds": [[10, INF], [20, INF], [INF, INF]]}, "Row 0 .* infinite threshold"),
        ({"thresholds": np.ones((3, 1))}, "Row 0 .* one more slope"),
        ({"thresholds": THREE.thresholds[:2]}, "row 2 has no thresholds"),
        (
            {"thresholds": [[10], [20], []], "slopes": [[1, 0.5], [1], [1]]},
            "Row 1 .* 1 slopes for 1",
        ),
        ({"thresholds": 10}, "one row for each person"),
        ({"intercepts": [1, 2, 3, 4]}, "row 3 has no thresholds"),
        ({"intercepts": [1, None, 3]}, "Row 1 .* no intercept"),
        ({"slopes": THREE.slopes - 0.55}, "Row 0 .* negative slope"),
        ({"slopes": [[0.9, 0.7, 0.5], [0.6, 0.8, np.nan], [1, 1, 1]]}, "Row 1 .* missing slope"),
        ({"slopes": [[0.9, 0.7, 0.5], ["0.6", 0.8, 0.8], [1, 1, 1]]}, "position 1 holds '0.6'"),
    ],
)
def test_bad_arrays_are_refused_by_row(changes, message):
    with pytest.raises(kf.DataError, match=message):
        attrs.evolve(THREE, **changes)


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (LONG.assign(start=[0, 0, 30, 0, 20, 10]), r"Row 5 of the frame \(person c\).* not above"),
        (LONG.assign(start=[10, 20, 30, INF, INF, INF]), "Row 0 .* must be 0 or empty"),
        (LONG.assign(start=[0, 0, None, 0, 20, 30]), "Row 2 .* has no start"),
        (LONG.assign(intercept=[5, 0, 6, -2, 0, 5]), "Row 2 .* makes the budget jump"),
        (LONG.assign(intercept=[5, None, 5, -2, 0, 5]), "Row 1 .* has no intercept"),
        (LONG.assign(person=["c", "a", "c", None, "a", "c"]), "Row 3 .* no person"),
        (LONG.rename(columns={"slope": "slopes"}), "Did you mean 'slopes'"),
        (LONG[:0], "no rows"),
    ],
)
def test_bad_frames_are_refused_by_row(frame, message):
    with pytest.raises(kf.DataError, match=message):
        kf.BudgetSets.from_frame(frame)


@pytest.mark.parametrize(
    ("schedule", "message"),
    [
        (kf.TaxNotch(10, 0.1, 0.2), "has a notch"),
        (kf.Overtime(), "is a cost"),
        (kf.Threshold(3), "unknown rates"),
        ([0.9, 0.7], "not a BudgetSchedule"),
    ],
)
def test_schedules_that_the_regression_does_not_cover(schedule, message):
    with pytest.raises(kf.DataError, match=f"Row 1 .*{message}"):
        kf.BudgetSets.from_schedules([kf.TaxKink(25, 0.1, 0.3), schedule])


def test_outcomes_labelled_in_another_order_are_refused():
    budgets, y = kf.BudgetSets.from_frame(LONG), pd.Series({"a": 21, "b": 0, "c": 10})
    with pytest.raises(kf.DataError, match="another order"):
        kf.BudgetSetDesign().fit(budgets, y)
    np.testing.assert_allclose(budgets.slope(y.loc[budgets.people]), [0.9, 0.8, 1])


def test_wide_columns_in_another_order_are_refused():
    kinks, slopes = pd.DataFrame(THREE.thresholds), pd.DataFrame(THREE.slopes)
    with pytest.raises(kf.DataError, match="slopes has the same labels as thresholds"):
        kf.BudgetSets(kinks, slopes[::-1], 0)
    with pytest.raises(kf.DataError, match="y has the same labels as the budget sets"):
        kf.BudgetSets(kinks, slopes, 0).slope(pd.Series([1, 2, 3])[::-1])
