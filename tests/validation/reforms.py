"""Intervals for reforms, against the population's own effect."""

import attrs
import numpy as np

import kinkframe as kf
from tests.support import KINK, TAX
from tests.validation.bounds import GAMMA
from tests.validation.harness import Cell

TRUTH = kf.Isoelastic(0.3)
TYPES = GAMMA.ppf((np.arange(2_000_000) + 0.5) / 2_000_000)


def cell(name, model, constraint, new, clusters=None):
    schedule, before = new or TAX.lower_regime(), TRUTH.choose(TYPES, TAX)
    after = TRUTH.choose(TYPES, schedule)
    change = np.mean(after - before)
    truth = {
        "mean_change": change,
        "revenue_change": change - np.mean(schedule.payment(after) - TAX.payment(before)),
    }
    if new:
        truth["bunching_mass"] = np.mean(after == new.threshold)

    def draw(rng):
        y = kf.simulate(TAX, TRUTH, GAMMA, 50_000, rng).values
        return kf.Sample.from_values(y, clusters=clusters and rng.integers(clusters, size=len(y)))

    design = kf.BunchingDesign(TAX, model, constraint, inference=kf.Bootstrap(200))
    return Cell(name, design, draw, truth, ask=lambda fitted: fitted.evaluate(new), draws=300)


def cells():
    moved, steeper = attrs.evolve(TAX, threshold=KINK + 5_000), attrs.evolve(TAX, rate_above=0.5)
    return [
        cell("polynomial, removed", None, "polynomial", None),
        cell("polynomial, moved", None, "polynomial", moved),
        cell("linear, steeper, clustered", None, "linear", steeper, clusters=300),
        cell("rank-preserving, moved", "rank-preserving", "blc", moved),
        cell("rank-preserving, steeper", "rank-preserving", "blc", steeper),
    ]
