"""At a population's own edges, a true constraint's bounds hold the truth."""

import attrs
import numpy as np
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import integrate

import kinkframe as kf
from tests.support import bounds_at_edges

GRID = np.linspace(-14, 14, 280_001)
SLACK = 2e-5
scales = st.sampled_from(["level", "log"])


@attrs.frozen
class Population:
    """An outcome whose level, or log, is a shifted and scaled draw from a density on GRID."""

    shape: np.ndarray = attrs.field(repr=False)
    scale: str
    shift: float = 0.0
    stretch: float = 1.0

    @property
    def line(self):
        centre, unit = (100, 5) if self.scale == "level" else (np.log(100), 0.05)
        return centre + unit * (self.shift + self.stretch * GRID)

    def tables(self):
        y = self.line if self.scale == "level" else np.exp(self.line)
        cdf = integrate.cumulative_trapezoid(self.shape, self.line, initial=0)
        density = self.shape / cdf[-1] / (1 if self.scale == "level" else y)
        return y, cdf / cdf[-1], density

    def edge(self, at):
        y, cdf, density = self.tables()
        return tuple(np.interp(at, y, each) for each in (cdf, density, np.gradient(density, y)))

    def quantile(self, ranks):
        y, cdf, _ = self.tables()
        return np.interp(ranks, cdf, y)

    def steepest(self):
        on_scale = self.shape / np.trapezoid(self.shape, self.line)
        return 1.001 * np.abs(np.gradient(on_scale, self.line)).max()


@st.composite
def log_concave_shapes(draw):
    """The exponential of a random concave function."""
    exponent = -draw(st.floats(0.1, 0.6)) * GRID**2 + draw(st.floats(-0.5, 0.5)) * GRID
    for _ in range(draw(st.integers(0, 3))):
        knot, sharpness = draw(st.floats(-2, 2)), draw(st.floats(-4, 4))
        exponent -= draw(st.floats(0, 1)) * np.logaddexp(0, sharpness * (GRID - knot))
    return np.exp(exponent)


@st.composite
def two_humped_shapes(draw):
    """Equal normal mixtures are bi-log-concave up to a half-distance of 1.34."""
    half = draw(st.floats(1.05, 1.33))
    return np.exp(-((GRID - half) ** 2) / 2) + np.exp(-((GRID + half) ** 2) / 2)


def contains(bounds, truth):
    return bounds[0] - SLACK * abs(truth) <= truth <= bounds[1] + SLACK * abs(truth)


@st.composite
def kinks(draw):
    """A rank for the kink, a response in units of the grid, and a window."""
    window = draw(st.sampled_from([(0, 0), (0, 0), (0.01, 0.01), (0.02, 0), (0.003, 0.015)]))
    return draw(st.floats(0.1, 0.8)), draw(st.floats(0.05, 0.8)), window


def common_effect(population, constraint, kink, model_scale):
    """Return the bounds and the truth when everyone responds alike."""
    rank, size, (below, above) = kink
    k = float(population.quantile(rank))
    low, high = k * (1 - below), k * (1 + above)
    if model_scale == "log":
        model, growth, shift = kf.Isoelastic(), np.exp(0.05 * size), 0.0
    else:
        model, growth, shift = kf.ConstantEffect(), 1.0, 5 * size
    top, density, slope = population.edge(high * growth + shift)
    right = (top, density * growth, slope * growth**2)
    schedule = kf.TaxKink(k, 0.1, 0.4)
    bounds = bounds_at_edges(schedule, model, constraint, population.edge(low), right, (low, high))

    last = k * growth + shift
    mass = population.edge(last)[0] - rank
    y0 = population.quantile(rank + mass * (np.arange(2000) + 0.5) / 2000)
    truth = {
        "elasticity": np.log(last / k) / np.log(1.5),
        "response": last - k,
        "buncher_ate": np.mean(y0 - (y0 - shift) / growth),
        "bunching_mass": mass,
        "excess_mass": mass / population.edge(k)[1],
    }
    return bounds, truth


def assert_contains(bounds, truth):
    missed = {name: (bounds[name], x) for name, x in truth.items() if not contains(bounds[name], x)}
    assert not missed


@given(log_concave_shapes(), scales, scales, kinks(), st.integers(0, 3))
def test_log_concave_populations(shape, scale, model_scale, kink, which):
    population = Population(shape, scale)
    blc, concave = kf.BiLogConcave(scale=scale), kf.LogConcave(scale=scale)
    lipschitz = kf.Lipschitz(population.steepest(), scale=scale)
    constraint = [blc, concave, lipschitz, blc & concave & lipschitz][which]
    assert_contains(*common_effect(population, constraint, kink, model_scale))


@given(two_humped_shapes(), scales, scales, kinks())
def test_two_humped_populations(shape, scale, model_scale, kink):
    population = Population(shape, scale)
    assert_contains(*common_effect(population, kf.BiLogConcave(scale=scale), kink, model_scale))


@given(st.lists(st.floats(0, 0.6), min_size=8, max_size=8), scales, scales, kinks())
def test_monotone_populations(drops, scale, model_scale, kink):
    steps = sum(d / (1 + np.exp(-6 * (GRID - at))) for at, d in enumerate(drops, start=-12))
    population = Population(np.exp(-0.15 * GRID - steps), scale, shift=8)
    assert_contains(*common_effect(population, kf.Monotone(scale=scale), kink, model_scale))


@given(st.floats(-0.07, 0.07), scales, scales, kinks())
def test_linear_and_uniform_populations_are_point_identified(tilt, scale, model_scale, kink):
    for slope, constraint in ((tilt, kf.LinearDensity), (0, kf.UniformDensity)):
        population = Population(1 + slope * GRID, scale)
        bounds, truth = common_effect(population, constraint(scale=scale), kink, model_scale)
        assert_contains(bounds, truth)
        assert bounds["response"][0] == bounds["response"][1]


@given(
    st.one_of(log_concave_shapes(), two_humped_shapes()),
    scales,
    kinks(),
    st.floats(0.85, 1.15),
    st.booleans(),
)
def test_effects_that_differ_between_units(shape, scale, kink, stretch, use_lipschitz):
    rank, size, (below, above) = kink
    y0, y1 = Population(shape, scale), Population(shape, scale, shift=-size, stretch=stretch)
    k = float(y0.quantile(rank))
    low, high = k * (1 - below), k * (1 + above)
    left, right, marginal = y0.edge(low), y1.edge(high), y1.edge(k)[0]
    assume(marginal > rank + 0.005)
    constraint = kf.BiLogConcave(scale=scale)
    if use_lipschitz:
        constraint = kf.Lipschitz(max(y0.steepest(), y1.steepest()), scale=scale)
    schedule, model = kf.TaxKink(k, 0.1, 0.4), kf.RankPreserving()
    bounds = bounds_at_edges(schedule, model, constraint, left, right, (low, high))

    ranks = left[0] + (right[0] - left[0]) * (np.arange(2000) + 0.5) / 2000
    truth = {
        "buncher_ate": np.mean(y0.quantile(ranks) - y1.quantile(ranks)),
        "elasticity": np.mean(np.log(y0.quantile(ranks) / y1.quantile(ranks))) / np.log(1.5),
        "response": y0.quantile(marginal) - k,
        "bunching_mass": marginal - rank,
        "excess_mass": (marginal - rank) / y0.edge(k)[1],
    }
    assert_contains(bounds, truth)


@given(log_concave_shapes(), scales, scales, kinks())
def test_log_concave_bounds_lie_inside_bi_log_concave_ones(shape, scale, model_scale, kink):
    population = Population(shape, scale)
    inner, outer = (
        common_effect(population, constraint(scale=scale), kink, model_scale)[0]["response"]
        for constraint in (kf.LogConcave, kf.BiLogConcave)
    )
    assert contains(outer, inner[0])
    assert contains(outer, inner[1])
