"""Default fits on people with four segments each."""

import numpy as np

import kinkframe as kf
from tests.benchmarks.timing import alone
from tests.budget_populations import Tastes


def prepare(estimator, size):
    rng = np.random.default_rng(0)
    falls = rng.uniform([0, 0.05, 0.05, 0.05], [0.3, 0.15, 0.15, 0.15], (size, 4))
    kinks = rng.uniform([15, 35, 55], [30, 50, 80], (size, 3))
    arrays = kinks, 0.95 - falls.cumsum(axis=1), rng.uniform(0, 10, size)
    y = Tastes.draw(size, rng).choose(kf.BudgetSets(*arrays)) + rng.normal(0, 3, size)
    return kf.BudgetSetDesign(estimator), arrays, y


def fit(design, arrays, y):
    design.fit(kf.BudgetSets(*arrays), y)


def measure():
    sizes = 250_000, 1_000_000, 4_000_000
    small, usual, large = (alone(fit, "series-regression", size, prepare=prepare) for size in sizes)
    yield "least squares, a million people, seconds", usual[0], 10
    yield "least squares, a million people, peak GB", usual[1], 2
    # Four, with room for noise and for the sorts.
    yield "a million over a quarter of a million, times as long", usual[0] / small[0], 5
    yield "four million over a million, times as long", large[0] / usual[0], 5
    yield "four million people, peak GB", large[1], None
    lasso = alone(fit, "debiased-lasso", 1_000_000, prepare=prepare, repeats=1)
    yield "debiased Lasso, a million people, seconds", lasso[0], None
