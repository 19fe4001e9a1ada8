"""Reforms that reach into wide or open-ended bins, against the people who were binned."""

import functools

import numpy as np
import pytest

import kinkframe as kf
from tests.support import INCOMES, TAX

MODEL, SIZE = kf.Isoelastic(0.3), 200_000
TYPES = INCOMES.ppf((np.arange(SIZE) + 0.5) / SIZE)
OBSERVED = MODEL.choose(TYPES, TAX)
TOPS = [(4e5,), (1e6,), (1.5e5, 2e5, 1e6), (np.inf,)]


@functools.cache
def fitted(top, model, constraint):
    edges = np.r_[0, np.arange(10_250, 100_251, 500.0), top]
    bins = kf.Sample.from_bins(edges, np.histogram(OBSERVED, edges)[0])
    return kf.BunchingDesign(TAX, model, constraint, inference=kf.Bootstrap(30)).fit(bins)


def assert_covers(design, reform):
    after, found = MODEL.choose(TYPES, reform), design.evaluate(reform)
    truths = {
        "mean_change": np.mean(after - OBSERVED),
        "payment_change": np.mean(reform.payment(after) - TAX.payment(OBSERVED)),
        "bunching_mass": np.isin(after, reform.thresholds).mean(),
        "affected_share": np.mean(np.abs(after - OBSERVED) > 1e-6),
    }
    for name, truth in truths.items():
        assert found[name].ci[0] <= truth <= found[name].ci[1], name
    assert any("anywhere in it" in sentence for sentence in found.assumptions)


@pytest.mark.parametrize("top", TOPS)
@pytest.mark.parametrize(
    "reform",
    [
        kf.TaxKink(50_000, 0.2, 0.5),
        kf.TaxKink(150_000, 0.2, 0.4),
        kf.TaxBrackets([50_000, 110_000], [0.2, 0.4, 0.6]),
        kf.TaxBrackets([50_000, 110_000, 150_000], [0.2, 0.4, 0.6, 0.3]),
        kf.PiecewiseLinear([50_000, 110_000], [0.8, 0.6, 0.6], jumps=[0, -2000]),
    ],
)
def test_structural_bounds_hold_wherever_units_lie(top, reform):
    assert_covers(fitted(top, None, "polynomial"), reform)


@pytest.mark.parametrize("top", TOPS)
@pytest.mark.parametrize("reform", [kf.TaxKink(150_000, 0.2, 0.4), kf.TaxKink(50_000, 0.2, 0.5)])
def test_free_bounds_hold_wherever_units_lie(top, reform):
    assert_covers(fitted(top, kf.RankPreserving(), "blc"), reform)


def test_a_reform_that_leaves_the_wide_bins_alone_stays_a_point():
    change = fitted((1e6,), None, "polynomial").evaluate(kf.TaxKink(55_000, 0.2, 0.4))[
        "mean_change"
    ]
    truth = np.mean(MODEL.choose(TYPES, kf.TaxKink(55_000, 0.2, 0.4)) - OBSERVED)
    assert change.value == pytest.approx(truth, rel=0.02)


@pytest.mark.parametrize("top", [(1e6,), (np.inf,)])
def test_cost_effectiveness_refuses_an_unknown_total(top):
    with pytest.raises(kf.EstimationError, match="finer bins"):
        fitted(top, None, "polynomial").cost_effectiveness()
