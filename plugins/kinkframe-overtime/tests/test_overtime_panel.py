import kinkframe_overtime as ko
import numpy as np
import pandas as pd
import pytest

import kinkframe as kf

MARKS = ["took_time_off", "has_previous_week", "was_at_threshold"]


@pytest.fixture
def paychecks():
    drawn = ko.simulate_paychecks(4, 5, 20, absence_share=0.3, customary_share=0.3)
    return drawn.sample(frac=1, random_state=0)


def test_marks_match_a_lookup_in_a_shuffled_panel_with_gaps(paychecks):
    rows = list(paychecks.itertuples())
    hours = {(row.worker, row.week): row.hours for row in rows}
    before = [hours.get((row.worker, row.week - 1)) for row in rows]
    marked = ko.mark_paychecks(paychecks)
    assert marked["has_previous_week"].tolist() == [each is not None for each in before]
    assert marked["was_at_threshold"].tolist() == [each == 40 for each in before]
    assert marked["took_time_off"].tolist() == [row.time_off > 0 for row in rows]
    assert (marked[MARKS].nunique() == 2).all()
    pd.testing.assert_frame_equal(marked.drop(columns=MARKS), paychecks)


@pytest.mark.parametrize(
    "as_weeks",
    [
        lambda days: days,
        lambda days: days.dt.tz_localize("America/New_York"),
        lambda days: days.dt.to_period("W"),
    ],
)
def test_dates_across_a_new_year_and_a_clock_change_mark_the_same_rows(paychecks, as_weeks):
    days = pd.Timestamp("2016-12-02") + pd.to_timedelta(7 * paychecks["week"], unit="D")
    dated = ko.mark_paychecks(paychecks.assign(week=as_weeks(days)))
    pd.testing.assert_frame_equal(dated[MARKS], ko.mark_paychecks(paychecks)[MARKS])


def test_only_the_same_worker_and_only_float_noise_count():
    rows = {"worker": list("aaabb"), "week": [1, 2, 3, 4, 5], "time_off": 0}
    frame = pd.DataFrame(rows | {"hours": [37.500004, 37.51, 37.5, 37.5, 1]})
    marked = ko.mark_paychecks(frame, kf.Overtime(37.5))
    assert marked["was_at_threshold"].tolist() == [False, True, False, False, True]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda p: p.drop(columns="week"), "no columns named 'week'"),
        (lambda p: pd.concat([p, p["hours"]], axis=1), "2 columns named 'hours'"),
        (lambda p: pd.concat([p, p[:1]]), "more than one paycheck"),
        (lambda p: p.assign(week=pd.to_datetime(p["week"], unit="D")), "more than one paycheck"),
        (lambda p: p.assign(hours=p["hours"].shift()), "'hours' is nan"),
        (lambda p: p.assign(worker=p["worker"].shift()), "'worker' is nan"),
        (lambda p: p.assign(hours=np.inf), "'hours' is inf"),
        (lambda p: p.assign(hours=200), "0 to 168"),
        (lambda p: p.assign(time_off=-8), "'time_off' is -8"),
        (lambda p: p.assign(week=p["week"] + 0.5), "integers"),
        (lambda p: p.assign(hours="40"), "to_numeric"),
        (lambda p: p[:0], "no rows"),
        (lambda p: p.to_numpy(), "DataFrame"),
    ],
)
def test_bad_panels_are_refused(paychecks, spoil, message):
    with pytest.raises(kf.DataError, match=message):
        ko.mark_paychecks(spoil(paychecks))


def test_the_simulated_firm_picks_its_best_hours():
    drawn = ko.simulate_paychecks(2, 5, 10, elasticity=0.3, customary_share=0)
    grid, power = np.linspace(10, 90, 8001), 1 - 1 / 0.3
    scale = drawn[["hours_without_rule"]].to_numpy()
    profit = scale * (grid / scale) ** power / power - grid - 0.5 * np.maximum(grid - 40, 0)
    np.testing.assert_allclose(drawn["hours"], grid[profit.argmax(axis=1)], atol=0.01)


@pytest.mark.parametrize("bad", [{"firms": 0}, {"elasticity": -0.1}, {"tracking_share": 25}])
def test_bad_simulations_are_refused(bad):
    with pytest.raises(kf.SpecificationError, match=next(iter(bad))):
        ko.simulate_paychecks(**bad)
