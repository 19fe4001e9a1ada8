import functools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import kinkframe as kf
from kinkframe.testing.strategies import schedules
from tests.support import ignoring

few = settings(max_examples=max(15, settings().max_examples // 3))
POPULATION = stats.lognorm(0.5, scale=35)
OBSERVED = {"income": kf.TaxKink(35, 0, 0.3), "cost": kf.Overtime(35)}
POINTS = ["linear", "polynomial", "sieve"]


@functools.cache
def fitted(kind, constraint, model="isoelastic"):
    sample = kf.simulate(OBSERVED[kind], kf.Isoelastic(0.25), POPULATION, 60_000, 0)
    with ignoring():
        return kf.BunchingDesign(OBSERVED[kind], model, constraint, inference=kf.Bootstrap(10)).fit(
            sample
        ), sample.values


@few
@given(
    st.sampled_from(list(OBSERVED)),
    st.sampled_from(
        [
            *((each, "isoelastic") for each in [*POINTS, "blc"]),
            ("blc", "rank-preserving"),
            ("blc", "constant-effect"),
        ]
    ),
)
def test_the_observed_schedule_changes_nothing(kind, components):
    design, y = fitted(kind, *components)
    old = OBSERVED[kind]
    same = kf.PiecewiseLinear(old.thresholds, [each.slope for each in old.segments()], kind=kind)
    results = design.evaluate(same)
    for name in (name for name in results if name.endswith("_change")):
        assert (results[name].lower, results[name].upper, *results[name].ci) == (0, 0, 0, 0)
    assert results["bunching_mass"].lower == pytest.approx(np.mean(y == 35), rel=0.02)
    np.testing.assert_array_equal(design.predict_bounds(y, same), np.column_stack([y, y]))


@few
@given(
    st.sampled_from(list(OBSERVED)),
    st.sampled_from(POINTS),
    st.lists(st.floats(1, 300), max_size=30),
)
def test_predict_then_the_original_rule_returns_the_data(kind, constraint, outcomes):
    design, _ = fitted(kind, constraint)
    y = np.array([35.0, *outcomes])
    rule = kf.Isoelastic(design.results_["elasticity"].value)
    np.testing.assert_allclose(rule.choose(design.predict(y), OBSERVED[kind]), y, rtol=1e-6)


@few
@given(schedules(), st.sampled_from(POINTS))
def test_mean_predictions_agree_with_evaluate(new, constraint):
    design, y = fitted(new.kind, constraint)
    changes = design.predict(y, new) - y
    # Evaluate spreads a cell's units evenly, where predict knows where they are.
    assert design.evaluate(new)["mean_change"].value == pytest.approx(
        changes.mean(), abs=0.003 * (np.abs(changes).mean() + 1)
    )
