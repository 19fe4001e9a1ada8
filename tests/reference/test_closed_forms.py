"""The engine against closed forms, to the 1e-6 that the method asks for."""

import math

import attrs
import numpy as np
import pytest
from scipy import integrate, optimize

import kinkframe as kf
from tests.support import bounds_at_edges

OVERTIME = kf.Overtime(40, 1.5)
L = math.log(1.5)
LEVEL = kf.ConstantEffect()
# F-, B, f-, f+. The last three put an envelope's corner or near-zero in the gap.
CASES = [
    (0.41829, 0.11592, 0.03639, 0.04664),
    (0.7, 0.001, 0.02, 0.0199),
    (0.2, 0.6, 0.05, 0.04),
    (0.0001, 0.3, 0.0004, 0.06),
    (0.6, 0.39999, 0.05, 0.00001),
]
cases = pytest.mark.parametrize(("rank", "mass", "below", "above"), CASES)


def close(*values):
    return pytest.approx(values, rel=1e-6, abs=0)


def bounds(constraint, rank, mass, below, above, model=LEVEL, slopes=(0, 0), **options):
    left, right = (rank, below, slopes[0]), (rank + mass, above, slopes[1])
    return bounds_at_edges(OVERTIME, model, constraint, left, right, **options)


def g(a, b, x):
    return a * (a + x) / (b * x) * math.log1p(x / a) - a / b


def blc_ate(rank, mass, below, above, stayers):
    active, top = mass - stayers, rank + mass
    lower = g(rank, below, active) + g(1 - top, above, active)
    return lower, -g(1 - rank - stayers, below, -active) - g(top - stayers, above, -active)


@cases
@pytest.mark.parametrize("stayer_share", [0, 0.6])
def test_blc_buncher_ate(rank, mass, below, above, stayer_share):
    stayers = stayer_share * mass
    found = bounds(
        kf.BiLogConcave(), rank, mass, below, above, kf.RankPreserving(), stayers=stayers
    )
    assert found["buncher_ate"] == close(*blc_ate(rank, mass, below, above, stayers))
    assert found["bunching_mass"] == close(mass - stayers, mass - stayers)


@cases
def test_blc_in_logs_is_the_same_formula_with_log_densities(rank, mass, below, above):
    found = bounds(kf.BiLogConcave(scale="log"), rank, mass, below, above, kf.RankPreserving())
    assert found["elasticity"] == close(
        *np.array(blc_ate(rank, mass, 40 * below, 40 * above, 0)) / L
    )


def test_elasticity_under_a_level_constraint_averages_log_quantiles():
    rank, mass, below, above = CASES[0]
    top = rank + mass

    def shortest(u):
        y0 = 40 + rank / below * math.log(u / rank)
        return math.log(y0 / (40 + (1 - top) / above * math.log((1 - top) / (1 - u))))

    def longest(u):
        y0 = 40 - (1 - rank) / below * math.log((1 - u) / (1 - rank))
        return math.log(y0 / (40 + top / above * math.log(u / top)))

    expected = [integrate.quad(each, rank, top)[0] / mass / L for each in (shortest, longest)]
    found = bounds(kf.BiLogConcave(), *CASES[0], kf.RankPreserving())
    assert found["elasticity"] == close(*expected)


@cases
def test_monotone_linear_and_uniform(rank, mass, below, above):
    def effect(constraint):
        return bounds(constraint, rank, mass, below, above)["buncher_ate"]

    assert effect(kf.Monotone()) == close(mass / max(below, above), mass / min(below, above))
    assert effect(kf.LinearDensity()) == close(*[2 * mass / (below + above)] * 2)
    assert effect(kf.UniformDensity()) == close(*[mass / below] * 2)


@cases
@pytest.mark.parametrize("bend", [(0.02, 0.04), (0.3, 0.01), (5.0, 9.0)])
def test_log_concave(rank, mass, below, above, bend):
    chord = (above - below) / mass
    t_left, t_right = chord + bend[0], chord - bend[1]
    peak = (mass + below / t_left - above / t_right) / (1 / t_left - 1 / t_right)
    lower = math.log(peak / below) / t_left + math.log(above / peak) / t_right
    upper = mass * math.log(above / below) / (above - below)
    slopes = (t_left * below, t_right * above)
    found = bounds(kf.LogConcave(), rank, mass, below, above, slopes=slopes)
    assert found["buncher_ate"] == close(lower, upper)


def test_log_concave_tangents_never_fall_below_the_chord():
    _, mass, below, above = CASES[0]
    found = bounds(kf.LogConcave(), *CASES[0], slopes=(-0.01, 0.02))
    assert found["buncher_ate"] == close(*[mass * math.log(above / below) / (above - below)] * 2)


@cases
@pytest.mark.parametrize("tightness", [0.01, 0.5, 0.999, 0.999999])
def test_lipschitz(rank, mass, below, above, tightness):
    q = (below**2 + above**2) / 2
    least = abs(above**2 - below**2) / (2 * mass)
    m = least + tightness * (q / mass - least)
    lower = (2 * math.sqrt(q + m * mass) - below - above) / m
    upper = (below + above - 2 * math.sqrt(q - m * mass)) / m
    assert bounds(kf.Lipschitz(m), rank, mass, below, above)["buncher_ate"] == close(lower, upper)


def test_lipschitz_is_empty_if_too_tight_and_unbounded_if_too_loose():
    _, mass, below, above = CASES[0]
    least, most = abs(above**2 - below**2) / (2 * mass), (below**2 + above**2) / (2 * mass)
    lower, upper = bounds(kf.Lipschitz(0.99 * least), *CASES[0])["buncher_ate"]
    assert lower > upper
    for constant in (1.000001 * most, 50 * most):
        lower, upper = bounds(kf.Lipschitz(constant), *CASES[0])["buncher_ate"]
        expected = 2 * math.sqrt((below**2 + above**2) / 2 + constant * mass) - below - above
        assert (lower, upper) == close(expected / constant, math.inf)


def test_a_set_with_a_distant_second_piece_is_unbounded():
    # A large elasticity thins Y0's right edge, which lets the density fall to zero and wait.
    _, mass, below, _ = CASES[0]
    constraint = kf.Lipschitz(0.55 * below**2 / mass, scale="level")
    assert bounds(constraint, *CASES[0], kf.Isoelastic())["elasticity"][1] == math.inf


@cases
def test_saez_equation(rank, mass, below, above):
    x = optimize.brentq(lambda x: 40 * (x - 1) * (below + above / x) - 2 * mass, 1, 1e3, xtol=1e-14)
    found = bounds(kf.LinearDensity(scale="level"), rank, mass, below, above, kf.Isoelastic())
    assert found["elasticity"] == close(*[math.log(x) / L] * 2)
    assert found["response"] == close(*[40 * (x - 1)] * 2)


def test_a_level_effect_under_a_log_constraint():
    # Flat in logs from the left edge: B = k f- ln((k + d) / k).
    _, mass, below, _ = CASES[0]
    found = bounds(kf.UniformDensity(scale="log"), *CASES[0])
    assert found["buncher_ate"] == close(*[40 * math.expm1(mass / (40 * below))] * 2)


def test_isoelastic_buncher_ate_averages_over_the_bunchers():
    _, mass, below, _ = CASES[0]
    d = mass / (40 * below)
    found = bounds(kf.UniformDensity(), *CASES[0], kf.Isoelastic())
    assert found["buncher_ate"] == close(*[-math.expm1(-d) * 40 * math.expm1(d) / d] * 2)


@pytest.mark.parametrize("model", [LEVEL, kf.RankPreserving()])
def test_a_window_subtracts_its_width_and_its_other_units(model):
    found = bounds(kf.UniformDensity(), 0.3, 0.2, 0.04, 0.04, model, window=(39, 42))
    for name in ("buncher_ate", "response", "excess_mass"):
        assert found[name] == close(2, 2)
    assert found["bunching_mass"] == close(0.08, 0.08)


def test_bunching_mass_in_a_window_is_bounded_by_the_envelope():
    found = bounds(kf.Monotone(), 0.3, 0.2, 0.05, 0.04, window=(39, 42))
    assert found["bunching_mass"] == close(0.2 - 3 * 0.05, 0.2 - 3 * 0.04)


@pytest.mark.parametrize("model", [LEVEL, kf.RankPreserving()])
@pytest.mark.parametrize("mass", [-0.01, -1e-9, 0.0, 1e-9])
def test_the_integral_is_signed_through_zero(model, mass):
    found = bounds(kf.UniformDensity(), 0.4, mass, 0.05, 0.05, model)
    assert found["buncher_ate"] == pytest.approx([mass / 0.05] * 2, rel=1e-6, abs=1e-13)


def test_negative_mass_keeps_bounds_in_order():
    assert bounds(kf.Monotone(), 0.4, -0.01, 0.05, 0.04)["buncher_ate"] == close(-0.25, -0.2)


def test_intersection_is_pointwise_and_sharper_than_intersecting_intervals():
    case = rank, mass, below, above = 0.42, 0.12, 0.036, 0.04
    top = rank + mass

    def lower(u):
        return max(below * (1 - u) / (1 - rank), above * u / top, below)

    def upper(u):
        return min(below * u / rank, above * (1 - u) / (1 - top), above)

    ranks = np.linspace(rank, top, 200_001)
    expected = [np.trapezoid([1 / side(u) for u in ranks], ranks) for side in (upper, lower)]
    both = bounds(kf.BiLogConcave() & kf.Monotone(), *case)["buncher_ate"]
    assert both == close(*expected)
    apart = [bounds(each, *case)["buncher_ate"] for each in (kf.BiLogConcave(), kf.Monotone())]
    assert both[0] > max(each[0] for each in apart)


def test_constraints_on_two_scales_intersect_their_bounds():
    parts = kf.BiLogConcave(scale="level"), kf.Monotone(scale="log")
    apart = np.array([bounds(part, *CASES[0])["response"] for part in parts])
    both = bounds(parts[0] & parts[1], *CASES[0])["response"]
    assert both == close(apart[:, 0].max(), apart[:, 1].min())


class TestGoff:
    """Published numbers from Goff (2021), at edges backed out of its tables."""

    @pytest.mark.parametrize(
        ("active", "published"),
        [(0.11592, (2.614, 3.054)), (0.05641, (1.324, 1.435)), (0.02670, (0.640, 0.666))],
    )
    def test_buncher_ate(self, active, published):
        stayers = CASES[0][1] - active
        found = bounds(kf.BiLogConcave(), *CASES[0], kf.RankPreserving(), stayers=stayers)
        assert found["buncher_ate"] == pytest.approx(published, abs=1e-3)

    @pytest.mark.parametrize(
        ("unknown", "published"), [("right", (0.167, 0.210)), ("left", (0.141, 0.179))]
    )
    def test_elasticity_from_one_edge(self, unknown, published):
        @attrs.frozen
        class OneEdge(kf.BiLogConcave):
            def envelope(self, gap, ranks):
                return super().envelope(attrs.evolve(gap, **{unknown: None}), ranks)

        found = bounds(OneEdge(scale="level"), *CASES[0], kf.Isoelastic())
        assert found["elasticity"] == pytest.approx(published, abs=1e-3)

    def test_elasticity_from_the_pointwise_envelope(self):
        found = bounds(kf.BiLogConcave(scale="level"), *CASES[0], kf.Isoelastic())
        assert found["elasticity"] == pytest.approx((0.1682, 0.1781), abs=1e-4)

    def test_through_the_public_interface(self):
        rank, mass, below, above = CASES[0]
        sides = [np.arange(30, 40.1, 0.5), np.arange(40, 48.1, 0.5)]
        sides[0][-1] -= 1e-9
        cdf = [0, *(rank + below * (sides[0] - 40)), *(rank + mass + above * (sides[1] - 40)), 1]
        sample = kf.Sample.from_bins(
            [-np.inf, *sides[0], *sides[1], np.inf], 630_000 * np.diff(cdf)
        )
        design = kf.BunchingDesign(OVERTIME, "rank-preserving", inference=None).fit(sample)
        ate = design.results_["buncher_ate"]
        assert (ate.lower, ate.upper) == pytest.approx((2.614, 3.054), abs=1e-3)
