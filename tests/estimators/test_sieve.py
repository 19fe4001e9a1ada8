"""The sieve on exact cell masses from closed forms, and on simulated truths."""

import itertools

import numpy as np
import pytest
from scipy import integrate, stats

import kinkframe as kf
from kinkframe.estimators.sieve import solver
from tests.support import INCOMES, KINK, TAX, fit, ignoring

BOTH = kf.Isoelastic(participation="estimate")
BOOTSTRAP = kf.Bootstrap(100)
K, RHO, E, ETA = 30.0, 0.7, 0.3, 3.0
SUBSIDY = kf.SubsidyKink(K, RHO)


def exact_sample(log_density, e=E, eta=ETA, treated=True):
    """A billion units in exact proportion, with ln f given as a function of ln(q / k)."""
    edges = K * np.exp(np.arange(-120.5, 121) / 100)
    top = K * RHO**-e if treated else K

    def density(q):
        gain = 1.0
        if treated and q > K:
            above = (1 - RHO) * K / q + (e + RHO ** (1 + e)) / (1 + e)
            gain = above if q > top else K / q + e / (1 + e) * (1 - (K / q) ** (1 + 1 / e))
        return gain**eta * np.exp(log_density(np.log(q / K)))

    types = np.where(edges > K, edges * top / K, edges)
    pieces = itertools.pairwise(types)
    masses = np.array(
        [integrate.quad(density, a, b, points=np.clip([K, top], a, b))[0] for a, b in pieces]
    )
    return kf.Sample.from_bins(edges, 1e9 * masses / masses.sum())


def pareto(x):
    return -1.37 * x


def curved(x):
    return np.exp(-x)


def margins(sample, constraint, estimator=None, model=BOTH):
    with ignoring():
        results = fit(sample, SUBSIDY, model, constraint, estimator or kf.SieveFit((15, 60)))
    return [results[name] for name in ("elasticity", "participation_elasticity") if name in results]


def assert_recovers(estimate, truth, precision):
    assert abs(estimate.value - truth) < 4 * estimate.se < 4 * precision * abs(truth)


@pytest.mark.parametrize("criterion", ["poisson", "log-least-squares"])
@pytest.mark.parametrize("degree", [0, 1, 2, 5])
def test_a_log_linear_density_is_recovered_from_degree_one(degree, criterion):
    estimator = kf.SieveFit((15, 60), criterion=criterion)
    found = [
        each.value for each in margins(exact_sample(pareto), kf.AnalyticSieve(degree), estimator)
    ]
    assert (found == pytest.approx([E, ETA], rel=1e-5)) == (degree > 0)


def test_the_bias_on_a_curved_density_falls_below_one_percent():
    sample = exact_sample(curved)
    fits = {degree: margins(sample, kf.AnalyticSieve(degree)) for degree in (1, 4, 7)}
    bias = {
        degree: max(abs(e.value / E - 1), abs(eta.value / ETA - 1))
        for degree, (e, eta) in fits.items()
    }
    assert bias[7] < 1e-4 < bias[4] < 0.01 < 0.1 < bias[1]


def test_ignoring_participation_biases_the_elasticity():
    (found,) = margins(exact_sample(pareto), kf.AnalyticSieve(1), model=kf.Isoelastic())
    assert abs(found.value / E - 1) > 0.05


def test_known_participation_is_used_and_the_semi_elasticity_is_per_unit_paid():
    (found,) = margins(
        exact_sample(pareto), kf.AnalyticSieve(1), model=kf.Isoelastic(participation=ETA)
    )
    assert found.value == pytest.approx(E, rel=1e-5)
    results = fit(exact_sample(pareto), kf.TaxKink(K, 0.5, 1 - RHO / 2), BOTH, kf.AnalyticSieve(1))
    assert results["participation_semi_elasticity"].value == pytest.approx(ETA / K, rel=1e-5)


def test_participation_is_free_in_sign():
    found = margins(exact_sample(pareto, eta=-2), kf.AnalyticSieve(1))
    assert [each.value for each in found] == pytest.approx([E, -2], rel=1e-5)


@pytest.mark.parametrize("bend", [-1.0, -0.3, 1.0])
def test_lipschitz_bounds_hold_the_truth_and_grow_with_the_constant(bend):
    sample = exact_sample(lambda x: pareto(x) + bend * x**2 / 2)
    tight, loose = (margins(sample, kf.AnalyticSieve(2, lipschitz=c)) for c in (1.001, 3))
    for inner, outer, truth in zip(tight, loose, (E, ETA), strict=True):
        assert outer.lower < inner.lower <= truth <= inner.upper < outer.upper
        assert np.isnan(inner.value)
    if abs(bend) == 1:
        # The density is on the edge of what is allowed, so participation is at a bound.
        assert min(ETA - tight[1].lower, tight[1].upper - ETA) < 0.02 * (
            tight[1].upper - tight[1].lower
        )


def test_lipschitz_bounds_close_at_zero_and_open_when_the_constant_is_huge():
    sample = exact_sample(pareto)
    for found, truth in zip(
        margins(sample, kf.AnalyticSieve(1, lipschitz=0)), (E, ETA), strict=True
    ):
        assert (found.lower, found.upper) == pytest.approx((truth, truth), rel=1e-3)
    (found,) = margins(
        sample, kf.AnalyticSieve(1, lipschitz=1e3), model=kf.Isoelastic(participation=ETA)
    )
    assert 0 < found.lower < E < found.upper == np.inf


def test_a_reference_sample_supplies_the_shape():
    def wavy(x):
        return 0.3 * np.sin(5 * x)

    reference = exact_sample(wavy, treated=False)
    sample = exact_sample(lambda x: wavy(x) + 0.5 * x)
    with_reference, without = (
        margins(sample, kf.AnalyticSieve(1, each)) for each in (reference, None)
    )
    assert [each.value for each in with_reference] == pytest.approx([E, ETA], rel=1e-3)
    assert abs(without[1].value - ETA) > 1


def test_the_references_sampling_error_is_in_the_interval():
    sample = kf.simulate(TAX, kf.Isoelastic(0.3, 2), INCOMES, 300_000, 0)
    errors = []
    for size in (30_000, 2_000_000):
        constraint = kf.AnalyticSieve(0, INCOMES.rvs(size, random_state=1))
        with ignoring(kf.OverdispersionWarning):
            results = fit(
                sample, TAX, BOTH, constraint, kf.SieveFit((2e4, 1e5)), inference=BOOTSTRAP
            )
        assert_recovers(results["participation_elasticity"], 2, 0.3)
        errors.append(results["participation_elasticity"].se)
    assert errors[0] > 2 * errors[1]
    assert "rows" in results.specification["constraint"]["reference"]


def test_untreated_data_reveal_the_specification_bias():
    def bent(x):
        return pareto(x) + 0.05 * x**2

    sample, estimator = (
        exact_sample(bent),
        kf.SieveFit((15, 60), untreated=exact_sample(bent, treated=False)),
    )
    with ignoring():
        results = fit(
            sample, SUBSIDY, BOTH, kf.AnalyticSieve(1), estimator, inference=kf.Bootstrap(20)
        )
    for name, truth in (("elasticity", E), ("participation_elasticity", ETA)):
        assert abs(results[name].value - truth) > 20 * results[name].se
        assert results[f"{name}_bias"].value == pytest.approx(results[name].value - truth, rel=0.25)


@pytest.mark.parametrize("selection", ["cross-validation", "mse"])
def test_selection_finds_a_degree_and_span_without_bias(selection):
    estimator = kf.SieveFit(selection=selection, untreated=exact_sample(curved, treated=False))
    found = margins(exact_sample(curved), kf.AnalyticSieve(), estimator)
    assert [each.value for each in found] == pytest.approx([E, ETA], rel=0.01)


def test_pollingers_design_with_default_settings():
    schedule = kf.SubsidyKink(30, 0.95)
    sample = kf.simulate(
        schedule, kf.Isoelastic(4.37, 69.3), stats.pareto(0.37, scale=5), 1_000_000, 0
    )
    results = fit(sample, schedule, BOTH, window=(26.5, 31.75), inference=BOOTSTRAP)
    assert_recovers(results["elasticity"], 4.37, 0.03)
    assert_recovers(results["participation_elasticity"], 69.3, 0.05)
    low, high = results.choices["span"]["value"]
    assert low < 30 / 3 < 30 * 3 < high


def test_the_danish_notch():
    schedule = kf.PiecewiseLinear(
        [765_600], [0.68, 0.3], intercept=(0.6 - 0.68) * 765_600, jumps=[-0.3 * 765_600]
    )
    model = kf.Isoelastic(participation="estimate", frictions="estimate")
    sample = kf.simulate(
        schedule, kf.Isoelastic(0.003, 1.76, 0.3), stats.pareto(1.5, scale=3e5), 1_000_000, 0
    )
    results = fit(sample, schedule, model, inference=BOOTSTRAP)
    assert_recovers(results["elasticity"], 0.003, 0.5)
    assert_recovers(results["participation_elasticity"], 1.76, 0.1)
    assert_recovers(results["friction_share"], 0.3, 0.1)


@pytest.mark.parametrize(
    ("schedule", "frictions"),
    [
        (kf.TaxKink(KINK, 0.4, 0.2), 0.0),
        (kf.Overtime(KINK), 0.0),
        (kf.TaxBrackets([35_000, KINK, 80_000], [0.1, 0.25, 0.4, 0.5]), 0.0),
        (kf.PiecewiseLinear([35_000, KINK], [0.9, 0.7, 0.7], jumps=[0, -900]), 0.3),
    ],
)
def test_one_forward_model_serves_every_shape(schedule, frictions):
    sample = kf.simulate(schedule, kf.Isoelastic(0.3, 2, frictions), INCOMES, 1_000_000, 0)
    model = kf.Isoelastic(participation="estimate", frictions="estimate" if frictions else 0.0)
    results = fit(sample, schedule, model, threshold=KINK, inference=BOOTSTRAP)
    assert_recovers(results["elasticity"], 0.3, 0.02)
    assert_recovers(results["participation_elasticity"], 2, 0.3)
    if "bunching_mass" in results:
        assert_recovers(results["bunching_mass"], np.mean(sample.values == KINK), 0.02)


def test_participation_that_varies_with_size():
    truth = kf.Isoelastic(0.3, 3, participation_slopes=[2.0])
    sample = kf.simulate(TAX, truth, stats.pareto(1, scale=15_000), 1_000_000, 0)
    model = kf.Isoelastic(participation="estimate", participation_slopes=["estimate"])
    results = fit(
        sample, TAX, model, kf.AnalyticSieve(1), kf.SieveFit((16e3, 15e4)), inference=BOOTSTRAP
    )
    assert_recovers(results["participation_elasticity"], 3, 0.1)
    assert_recovers(results["participation_slope_1"], 2, 0.1)


@pytest.mark.parametrize("seed", range(6))
def test_the_search_does_not_stall_at_a_notch(seed):
    notch = kf.TaxNotch(40_000, 0.1, 0.14)
    sample = kf.simulate(notch, kf.Isoelastic(0.15, 0, 0.1 * seed), INCOMES, 300_000, seed)
    assert fit(sample, notch)["elasticity"].value == pytest.approx(0.15, rel=0.04)


def test_the_rank_check_warns_of_a_flat_criterion():
    sample = kf.simulate(TAX, kf.Isoelastic(0.3, 2), INCOMES, 20_000, 0)
    with ignoring(), pytest.warns(kf.WeakIdentificationWarning, match="flat.*Widen the span"):
        fit(sample, TAX, BOTH, kf.AnalyticSieve(3), kf.SieveFit((46_000, 54_000)))


def test_a_fit_that_does_not_converge_says_so(monkeypatch):
    monkeypatch.setattr(solver, "_MOST_ITERATIONS", 1)
    with pytest.raises(kf.EstimationError, match=r"did not converge.*lower the degree"):
        margins(exact_sample(curved), kf.AnalyticSieve(2))


def test_second_samples_must_cover_the_span():
    short = np.random.default_rng(0).uniform(25, 35, 5_000)
    with pytest.raises(kf.DataError, match=r"reference sample runs from.*Narrow the span"):
        margins(exact_sample(pareto), kf.AnalyticSieve(1, short))
    with pytest.raises(kf.SpecificationError, match="Pass untreated="):
        kf.SieveFit(selection="mse")
