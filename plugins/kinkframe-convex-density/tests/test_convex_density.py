import matplotlib.figure
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from kinkframe_convex_density import ConcaveDensity, ConvexDensity, LogConvex
from scipy import stats

import kinkframe as kf
from kinkframe.testing import check_constraint, strategies

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=40)
TAX = kf.TaxKink(50_000, 0.2, 0.4)
# Each population has its constraint's shape, in levels, over the ranks that the kink hides.
POPULATIONS = {
    ConcaveDensity: stats.norm(53_000, 12_000),
    ConvexDensity: stats.norm(30_000, 15_000),
    LogConvex: stats.lomax(2, scale=40_000),
}
each_constraint = pytest.mark.parametrize("constraint", POPULATIONS)


@each_constraint
def test_it_keeps_the_contract_and_is_registered(constraint):
    check_constraint(constraint)
    assert constraint.name in kf.available("constraints")


@each_constraint
@seeded
@given(low=st.floats(46_000, 54_000), width=st.floats(200, 10_000))
def test_the_envelope_holds_a_density_of_that_shape(constraint, low, width):
    population, outcomes = POPULATIONS[constraint], np.linspace(low, low + width, 21)[None]

    def edge(at):
        slope = (population.pdf(at + 0.5) - population.pdf(at - 0.5)) / 1.0
        return kf.Edge(population.cdf(at), population.pdf(at), slope)

    gap = kf.Gap(edge(outcomes[:, :1]), edge(outcomes[:, -1:]))
    lower, upper = constraint().envelope(gap, population.cdf(outcomes))
    density = population.pdf(outcomes)
    assert np.all((lower <= density * (1 + 1e-9)) & (density <= upper * (1 + 1e-9)))
    assert np.all(upper - lower < 0.25 * density)


@each_constraint
@seeded
@given(strategies.gaps())
def test_noisy_edges_never_cross_the_envelope(constraint, drawn):
    lower, upper = constraint().envelope(*drawn)
    assert np.all((lower >= 0) & (lower <= upper))


def exact_bins(population, elasticity=0.5):
    edges = np.arange(10_000, 150_001, 100.0)
    cdf = population.cdf(np.where(edges < 50_000, edges, edges / 0.75**elasticity))
    return kf.Sample.from_bins([-np.inf, *edges, np.inf], 1e11 * np.diff([0, *cdf, 1]))


@each_constraint
def test_the_bounds_hold_the_elasticity_and_the_opposite_shape_is_flagged(constraint):
    sample = exact_bins(POPULATIONS[constraint])
    opposite = ConvexDensity if constraint is ConcaveDensity else ConcaveDensity
    right, wrong = (
        kf.BunchingDesign(TAX, None, each(scale="level"), inference=kf.Bootstrap(50)).fit(sample)
        for each in (constraint, opposite)
    )
    assert right.results_["elasticity"].lower < 0.5 < right.results_["elasticity"].upper
    flags = [
        each.diagnostics().set_index("check").loc["edges", "flagged"] for each in (right, wrong)
    ]
    assert flags == [False, True]


def test_they_appear_everywhere_with_no_other_code(tmp_path):
    population = stats.lognorm(0.5, scale=48_000)
    incomes = kf.simulate(TAX, kf.Isoelastic(0.3), population, 50_000, seed=0)
    design = kf.BunchingDesign(TAX, constraint="concave", inference=kf.Bootstrap(50, 0.99)).fit(
        incomes
    )
    assert "The hidden density is concave" in design.summary()
    assert design.plot(matplotlib.figure.Figure().subplots()).collections

    types = population.ppf((np.arange(10**5) + 0.5) / 10**5)
    low, high = design.evaluate()["mean_change"].ci
    assert low < np.mean(types - kf.Isoelastic(0.3).choose(types, TAX)) < high

    table = kf.compare(kf.BunchingDesign(TAX, inference=None), incomes).set_index("constraint")
    assert list(table.loc[["concave", "convex", "log-convex"], "error"]) == [""] * 3
    design.report(tmp_path / "report.html")
    assert ">log-convex<" in (tmp_path / "report.html").read_text(encoding="utf-8")
