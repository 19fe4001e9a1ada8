"""Bad data get an error, and doubtful data a named warning. Any other warning fails a test."""

import numpy as np
import pytest
from scipy import stats

import kinkframe as kf
from tests.support import (
    INCOMES,
    KINK,
    TAX,
    bunch,
    expected_bins,
    fit,
    ignoring,
    incomes,
    observed_cdf,
)

Y = incomes(100_000)
# The density falls across the kink, which a constraint that it is flat contradicts.
STEEP = incomes(200_000, population=stats.lognorm(0.5, scale=35_000))
RNG = np.random.default_rng
LINEAR = {"constraint": "linear"}


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (Y[Y <= KINK], {}, "no data above the threshold 50,000"),
        (Y[Y >= KINK], {}, "no data below the threshold 50,000"),
        (Y / 1000, {}, "no data above.*outcomes run from.*units"),
        (np.full(100, KINK), {}, "no data below"),
        (Y, {"window": (10, 51_000)}, "no data below the window from 10 to 51,000"),
        (kf.Sample.from_bins([0, 1, 2], [1, 1]), {}, "no data above"),
        (kf.Sample.from_bins([0, 4e4, 6e4, 9e4], [900, 900, 900]), {}, "too few data below"),
        (Y[:15], {}, "too few data"),
        (Y, {"estimator": kf.EdgeBounds(0.1)}, "bandwidth of 0.1.*Widen"),
        (Y, {"counterfactual_mass": 0.5}, "counterfactual_mass is 0.5, but only 0.06"),
        (Y, {"counterfactual_mass": kf.ShiftedKink()}, "no marked column. Pass marked="),
        (Y, {"counterfactual_mass": kf.NonMovers(), "marked": Y < 0}, "no row is marked"),
    ],
)
def test_unusable_data(data, options, message):
    with ignoring(), pytest.raises(kf.DataError, match=message):
        fit(data, **options)


def test_a_level_constraint_accepts_zero_incomes():
    results = fit(np.append(Y, [0, -5]), constraint=kf.BiLogConcave(scale="level"))
    assert results["elasticity"].upper == pytest.approx(0.3, rel=0.1)


def test_a_hole_beside_the_threshold_is_an_error_not_a_number():
    holed = Y[(Y <= KINK) | (RNG(0).random(len(Y)) < ((Y - KINK) / 20_000) ** 3)]
    with ignoring(), pytest.raises(kf.EstimationError, match=r"just above .* not positive"):
        fit(holed, estimator=kf.EdgeBounds(15_000))


@pytest.mark.parametrize("inference", [None, kf.Bootstrap(100)])
@pytest.mark.parametrize("step", [None, 500])
def test_no_excess_mass(step, inference):
    y = incomes(100_000, elasticity=0)
    y = np.round(y / step) * step if step else y
    with pytest.warns(kf.NoExcessMassWarning):
        found = fit(y, inference=inference, **LINEAR)["elasticity"]
    assert abs(found.value) < 0.005
    assert inference is None or found.ci[0] <= 0 <= found.ci[1]


def test_an_empty_kink_does_not_prove_that_nobody_bunches():
    with pytest.warns(kf.NoExcessMassWarning):
        found = fit(incomes(elasticity=0), inference=kf.Bootstrap(), **LINEAR)["excess_count"]
    assert found.value == 0
    assert found.ci[1] == pytest.approx(3, rel=0.05)


@pytest.mark.parametrize("size", [5_000, 200_000])
@pytest.mark.parametrize("blur", [5, 300, 1500])
def test_diffuse_bunching_with_no_window(size, blur):
    y = incomes(size)
    y = y + (y == KINK) * RNG(1).normal(0, blur, size)
    with ignoring(kf.NoExcessMassWarning), pytest.warns(kf.KinkframeWarning) as caught:
        fit(y, window=None, **LINEAR)
    assert any("Pass window=" in str(each.message) for each in caught)


def test_a_window_that_is_too_narrow():
    y = Y + (Y == KINK) * RNG(1).normal(0, 1000, len(Y))
    with (
        ignoring(kf.NoExcessMassWarning),
        pytest.warns(kf.DiffuseBunchingWarning, match="Widen the window"),
    ):
        fit(y, window=(49_500, 50_500), **LINEAR)
    assert not fit(y, window=(46_500, 53_500), **LINEAR).warnings


@pytest.mark.parametrize("base", [None, 100])
def test_heaps_are_found_and_placed(base):
    y = np.round(Y / base) * base if base else Y
    y = np.where(RNG(1).random(len(Y)) < 0.03, np.round(y / 5_000) * 5_000, y)
    with (
        ignoring(kf.PoorFitWarning),
        pytest.warns(kf.HeapingWarning, match=r"multiples of 5,000, .*round_numbers=\[5000\]"),
    ):
        fit(y, estimator=kf.EdgeBounds(8_000), round_numbers=(), **LINEAR)


def test_a_neighbouring_threshold_in_the_bandwidth():
    brackets = kf.TaxBrackets([KINK, 55_000], [0.2, 0.4, 0.41])
    with pytest.warns(kf.NeighbouringThresholdWarning, match="55,000"):
        fit(Y, brackets, None, "linear", kf.EdgeBounds(8_000), threshold=KINK)


def test_truncation_matters_only_to_a_constraint_that_uses_ranks():
    cut = Y[(Y > 30_000) & (Y < 90_000)]
    with pytest.warns(kf.TruncatedDataWarning, match="30,00.* and (90,000|89,99)"):
        truncated = fit(cut, estimator=kf.EdgeBounds(9_000))["elasticity"]
    whole = fit(Y, estimator=kf.EdgeBounds(9_000))["elasticity"]
    assert truncated.lower < whole.lower < whole.upper < truncated.upper
    assert not fit(cut, **LINEAR).warnings


@pytest.mark.parametrize("population", [INCOMES, stats.gamma(3, scale=15_000)])
def test_a_natural_tail_is_not_truncation(population):
    y0 = population.rvs(200_000, random_state=RNG(0))
    with ignoring():
        results = fit(bunch(y0, 0.9 * y0, 110_000), kf.TaxKink(110_000, 0.2, 0.4))
    assert "TruncatedDataWarning" not in [each["category"] for each in results.warnings]


def test_a_floor_at_zero_is_not_truncation():
    with ignoring(kf.CrossedBoundsWarning):
        results = fit(incomes(population=stats.expon(scale=60_000)))
    assert "TruncatedDataWarning" not in [each["category"] for each in results.warnings]


def test_a_small_sample_warns_and_keeps_its_failed_replicates():
    with pytest.warns(kf.KinkframeWarning) as caught:
        found = fit(Y[:150], inference=kf.Bootstrap(), **LINEAR)["elasticity"]
    assert {kf.FewObservationsWarning, kf.FailedReplicatesWarning} <= {w.category for w in caught}
    assert found.ci[0] < 0.3 < found.ci[1]


def test_crossed_bounds_are_flagged_not_swapped():
    with pytest.warns(kf.CrossedBoundsWarning, match="elasticity"):
        found = fit(STEEP, TAX, None, kf.Lipschitz(0), inference=kf.Bootstrap(100))["elasticity"]
    assert found.empty
    assert found.ci[0] < found.upper < found.lower < found.ci[1]


def test_warnings_point_at_the_caller_and_are_kept_when_silenced():
    design = kf.BunchingDesign(TAX, constraint=kf.Lipschitz(0), inference=None)
    with pytest.warns(kf.CrossedBoundsWarning) as caught:
        design.fit(STEEP)
    assert caught[0].filename == __file__
    with ignoring():
        assert "CrossedBoundsWarning" in design.fit(STEEP).summary()


@pytest.mark.parametrize("width", [1_000, 2_500, 5_000, 10_000])
@pytest.mark.parametrize("median", [35_000, 48_000, 60_000])
@pytest.mark.parametrize("elasticity", [0, 0.3])
def test_coarse_bins_are_right_or_warned_of(width, median, elasticity):
    cdf = observed_cdf(stats.lognorm(0.5, scale=median), elasticity)
    sample = expected_bins(cdf, [*np.arange(0, 200_001, width), np.inf], size=1e6)
    with ignoring():
        results = fit(sample, inference=kf.Bootstrap(100))
    low, high = results["elasticity"].ci
    warned = "SmoothingBiasWarning" in [each["category"] for each in results.warnings]
    assert low <= elasticity <= high or warned
    assert width > 1_000 or not warned


@pytest.mark.parametrize("step", [None, 100])
def test_zero_incomes_within_the_bandwidth_do_not_bend_the_edge(step):
    y0 = RNG(0).exponential(20_000, 200_000)
    y = bunch(y0, 0.93 * y0, 5_000)
    y = np.round(y / step) * step if step else y
    design = kf.TaxKink(5_000, 0, 0.2), "isoelastic", "linear", kf.EdgeBounds(6_000)
    plain, with_zeros = (fit(np.append(y, np.zeros(n)), *design) for n in (0, 10_000))
    assert with_zeros["elasticity"].value == pytest.approx(plain["elasticity"].value, rel=2e-3)


@pytest.mark.parametrize("stray", [0, 1e15, 9.97e36])
def test_one_stray_row_changes_little_even_far_from_zero(stray):
    y0 = 1.7e9 + RNG(0).normal(0, 3600, 100_000)
    y = np.append(bunch(y0, y0 - 360, 1.7e9), stray)
    found = fit(y, kf.Threshold(1.7e9), "constant-effect", "linear")["effect"]
    assert found.value == pytest.approx(360, rel=0.08)


def test_a_neighbouring_kink_is_not_diffuse_bunching():
    brackets = kf.TaxBrackets([KINK, 60_000], [0.2, 0.3, 0.4])
    sample = kf.simulate(brackets, kf.Isoelastic(0.3), INCOMES, 300_000, 0)
    assert not fit(sample, brackets, threshold=KINK, **LINEAR).warnings


def test_a_threshold_written_with_few_digits_keeps_its_bunchers():
    schedule, y0 = kf.MinimumTax(0.005, 0.35), RNG(0).normal(0.03, 0.05, 50_000)
    y = bunch(y0, y0 - 0.004, 0.005 / 0.35)
    exact, written = (fit(each, schedule, "constant-effect", "linear") for each in (y, y.round(7)))
    assert written["effect"].value == pytest.approx(exact["effect"].value, rel=1e-3)


def test_a_weak_constraint_neither_hides_the_excess_nor_exceeds_the_window():
    found = fit(Y, constraint=kf.Lipschitz(1000), window=(48_000, 52_000))["bunching_mass"]
    held = np.mean(np.abs(Y - KINK) <= 2_000)
    assert -held - 1e-12 <= found.lower < 0.066 < found.upper <= held


def test_a_threshold_in_an_open_ended_bin():
    with pytest.raises(kf.DataError, match="open-ended bin from 38,000"):
        fit(kf.Sample.from_bins([0, 1e4, 2e4, 38e3, np.inf], [9, 9, 9, 9]))


@pytest.mark.parametrize("zeros", [3, 3000])
def test_incomes_rounded_to_zero_leave_the_bounds_as_they_were(zeros):
    rounded = np.round(incomes(), -3)
    expected = fit(np.append(rounded, [1000] * 3))["elasticity"]
    found = fit(np.append(rounded, [0] * zeros))["elasticity"]
    assert found.lower == pytest.approx(expected.lower, rel=1e-3)
