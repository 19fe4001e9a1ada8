import math

import numpy as np
import pytest
from scipy import stats

from kinkframe.inference.intervals import Draws, imbens_manski, summarise

Z = stats.norm.ppf(np.arange(1, 4000) / 4000)
INDEPENDENT = np.random.default_rng(0).permutation(Z)


def estimate(lower, upper, noise=(Z, Z), **options):
    draws = Draws(lower, upper, lower + noise[0], upper + noise[1])
    return summarise(draws, **{"is_point": False, "level": 0.95, **options})


@pytest.mark.parametrize("width", [0, 0.3, 1, 50])
def test_the_critical_value_solves_imbens_and_manskis_equation(width):
    c = imbens_manski(width, 0.9)
    assert stats.norm.cdf(c + width) - stats.norm.cdf(-c) == pytest.approx(0.9)


def test_a_point_is_two_sided_and_wide_bounds_are_one_sided():
    point, wide = estimate(1, 1, is_point=True), estimate(0, 20)
    assert (point.value, point.se, *point.ci) == pytest.approx((1, 1, -0.96, 2.96), abs=5e-3)
    assert wide.ci == pytest.approx((-1.645, 21.645), abs=5e-3)
    assert math.isnan(wide.value)
    assert math.isnan(wide.se)


def test_crossed_bounds_keep_their_order_and_get_an_interval():
    crossed = estimate(1.0, 0.0, noise=(Z, 3 * Z))
    assert (crossed.lower, crossed.upper, crossed.empty) == (1, 0, True)
    # The precision-weighted midpoint is 0.75, and its standard error 1.5.
    assert crossed.ci == pytest.approx((0.75 - 1.96 * 1.5, 1.96 * 3), abs=0.02)


def test_coverage_when_two_noisy_bounds_estimate_one_point():
    draws = np.random.default_rng(1).normal(size=(1000, 2))
    intervals = [estimate(max(pair), min(pair), (Z, INDEPENDENT)).ci for pair in draws]
    assert np.mean([low <= 0 <= high for low, high in intervals]) >= 0.95


def test_the_interval_of_a_ratio_is_fiellers():
    found = summarise(Draws(1, 1, 1 / (1 + 0.2 * Z), 1 / (1 + 0.2 * Z)), is_point=True, level=0.95)
    assert found.ci == pytest.approx((1 / 1.392, 1 / 0.608), rel=2e-3)


def test_failed_replicates_count_against_us():
    some, many = (np.where(np.arange(len(Z)) % every, Z, np.nan) for every in (50, 10))
    assert estimate(0, 20, (some, some)).ci[0] < -1.8
    assert estimate(0, 20, (many, many)).ci == (-math.inf, math.inf)


def test_an_unbounded_end_leaves_the_other_finite():
    found = estimate(0, math.inf)
    assert found.ci[1] == found.se_upper == math.inf
    assert found.ci[0] == pytest.approx(-1.645, abs=5e-3)


def test_few_clusters_use_students_t():
    found = estimate(0, 0, is_point=True, effective_clusters=6)
    assert found.ci[1] == pytest.approx(stats.t.ppf(0.975, 5) * math.sqrt(6 / 5), rel=2e-3)


def test_the_debiased_interval_is_stretched_over_the_reported_bounds():
    found = estimate(0, 0, is_point=True, debiased=Draws(9, 9, 9 + 2 * Z, 9 + 2 * Z))
    assert (found.value, *found.ci) == pytest.approx((0, -1, 9 + 2 * 1.96), abs=0.01)
