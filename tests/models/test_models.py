import math

import numpy as np
import pytest
from scipy import optimize

import kinkframe as kf


def test_a_constant_effect_scales_with_the_log_ratio_of_slopes():
    schedule = kf.PiecewiseLinear([10, 20], [1, 1 / 2, 1 / 8])
    chosen = kf.ConstantEffect(2).choose([9, 11, 15, 24, 30], schedule)
    np.testing.assert_allclose(chosen, [9, 10, 13, 20, 24])


def test_a_constant_effect_needs_no_rates():
    chosen = kf.ConstantEffect(math.log(2), "log").choose([9, 15, 30], kf.Threshold(10))
    np.testing.assert_allclose(chosen, [9, 10, 15])


def test_the_marginal_buncher_at_a_notch_solves_the_indifference_equation():
    e, r = 0.2, 0.8 / 0.9
    q = optimize.brentq(
        lambda q: q - q ** (1 + 1 / e) / (1 + 1 / e) - r ** (1 + e) / (1 + e), 0.1, 1
    )
    types = 100 / q * np.array([1 - 1e-7, 1 + 1e-7])
    chosen = kf.Isoelastic(e).choose(types, kf.TaxNotch(100, 0.1, 0.2))
    np.testing.assert_allclose(chosen, [100, types[1] * r**e])


def test_with_no_elasticity_only_the_dominated_range_moves():
    chosen = kf.Isoelastic(0).choose([90, 105, 119, 121], kf.TaxNotch(100, 0.1, 0.25))
    np.testing.assert_array_equal(chosen, [90, 100, 100, 121])


@pytest.mark.parametrize("schedule", [kf.TaxKink(10, 0, 0.5), kf.TaxNotch(10, 0.5, 0)])
def test_non_positive_types_do_not_respond(schedule):
    np.testing.assert_array_equal(kf.Isoelastic(0.5).choose([-3, 0], schedule), [-3, 0])


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda: kf.Isoelastic(-0.3), "elasticity must be zero or more"),
        (lambda: kf.Isoelastic("auto"), "a number or 'estimate', not 'auto'"),
        (lambda: kf.Isoelastic(0.3, frictions=40), "frictions is 40.*pass 0.4"),
        (lambda: kf.ConstantEffect(scale="logs"), "'level', 'log', not 'logs'"),
        (lambda: kf.Isoelastic().choose([1], kf.Overtime()), "Pass a number"),
        (lambda: kf.RankPreserving().choose([1], kf.Overtime()), "use Isoelastic"),
        (lambda: kf.Isoelastic(0.3).choose([1], kf.Threshold(3)), "use ConstantEffect"),
        (lambda: kf.Isoelastic(0.3).choose([1], kf.TaxKink(0, 0, 0.3)), "threshold is 0"),
        (lambda: kf.ConstantEffect(1).choose([1], kf.TaxNotch(3, 0, 0, 1)), "no utility function"),
    ],
)
def test_bad_input(act, message):
    with pytest.raises(kf.SpecificationError, match=message):
        act()
