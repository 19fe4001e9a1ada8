"""The choice rule against brute-force maximisation of an independently written payoff."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import stats

import kinkframe as kf
from kinkframe.testing.strategies import schedules
from tests.choices import payoff

kinds = st.sampled_from(["income", "cost"])
elasticities = st.one_of(st.just(1.0), st.floats(0.05, 2.5))


def brute_force(schedule, types, e):
    near = np.outer(schedule.thresholds, [1 - 1e-12, 1, 1 + 1e-12]).ravel()
    grid = np.append(np.geomspace(0.1, 4000, 30_000), near)
    payoffs = payoff(schedule, types[:, None], grid, e)
    return grid[payoffs.argmax(axis=1)], payoffs.max(axis=1)


@given(schedules(convex=True), elasticities)
def test_the_kink_bunching_mapping_maximises_utility(schedule, e):
    types = np.linspace(5, 150, 60)
    best = brute_force(schedule, types, e)[0]
    np.testing.assert_allclose(kf.Isoelastic(e).choose(types, schedule), best, rtol=4e-4)


@given(schedules(convex=False), elasticities)
def test_no_outcome_beats_the_choice_at_notches_and_non_convex_kinks(schedule, e):
    types = np.linspace(5, 150, 60)
    chosen = kf.Isoelastic(e).choose(types, schedule)
    assert np.all(payoff(schedule, types, chosen, e) >= brute_force(schedule, types, e)[1] - 1e-6)


@given(kinds, elasticities, st.floats(0.05, 0.5), st.floats(0.2, 1), st.floats(25, 60))
def test_bunching_mass_is_f1_minus_f0(kind, e, log_ratio, spread, median):
    ratio = np.exp(-log_ratio if kind == "income" else log_ratio)
    schedule = kf.PiecewiseLinear([40], [1, ratio], kind=kind)
    y0, y1 = (stats.lognorm(spread, scale=median * np.exp(-d)) for d in (0, e * log_ratio))
    size = 20_000
    chosen = kf.Isoelastic(e).choose(y0.ppf((np.arange(size) + 0.5) / size), schedule)
    expected = y1.cdf(40) - y0.cdf(40)
    assert np.mean(chosen == 40) == pytest.approx(expected, abs=1.01 / size)

    assume(y0.cdf(40) > 0.1 and y1.cdf(40) < 0.9 and expected > 0.002)
    design = kf.BunchingDesign(schedule, constraint="monotone", inference=None).fit(chosen)
    assert design.results_["bunching_mass"].value == pytest.approx(expected, abs=1.01 / size)
