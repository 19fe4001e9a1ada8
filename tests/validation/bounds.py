"""EdgeBounds under the other constraints and models, on populations that satisfy each."""

import numpy as np
from scipy import stats

import kinkframe as kf
from tests.support import INCOMES, NET_RATIO, bunch
from tests.validation.grid import POPULATIONS
from tests.validation.harness import Cell

PARETO, GAMMA = POPULATIONS["Pareto"], POPULATIONS["gamma"]


def taxed(name, constraint="blc", size=50_000, e=0.3, population=INCOMES, kink=50_000, **data):
    """Iso-elastic earners, optionally blurred, rounded or sampled unequally."""
    blur, step = data.get("blur"), data.get("step")

    def draw(rng):
        y0 = population.rvs(size, random_state=rng)
        y, weights = bunch(y0, y0 * NET_RATIO**e, kink), None
        if blur:
            y = np.where(y == kink, rng.uniform(kink - blur, kink + blur, size), y)
        if step:
            y = np.round(y / step) * step
        if data.get("weighted"):
            chance = rng.uniform(0.2, 1, size) * np.clip(y / 70_000, 0.3, 1)
            kept = rng.random(size) < chance
            y, weights = y[kept], 1 / chance[kept]
        return kf.Sample.from_values(y, weights)

    window = (kink - blur, kink + blur) if blur else None
    design = kf.BunchingDesign(kf.TaxKink(kink, 0.2, 0.4), constraint=constraint, window=window)
    truth = {"elasticity": e}
    if blur:
        truth["bunching_mass"] = population.cdf(kink / NET_RATIO**e) - population.cdf(kink)
    return Cell(name, design, draw, truth)


def payroll(name, firms, mass=0.0, size=60_000):
    """Weekly hours in eighths, with firm effects and responses that differ between workers."""
    stayers = 0.08 if mass else 0.0

    def draw(rng):
        firm = rng.integers(firms, size=size)
        y0 = 39 + 2 * rng.normal(size=firms)[firm] + 6 * rng.normal(size=size)
        stays, on_leave = rng.random(size) < stayers, rng.random(size) < 0.2
        y, marked = np.where(stays, 40, bunch(y0, 0.9 * y0 + 3, 40)), stays
        if mass == kf.ShiftedKink():
            y, marked = np.where(stays & on_leave, 10, y), on_leave
        return kf.Sample.from_values(np.round(8 * y) / 8, clusters=firm, marked=marked)

    bunchers = stats.norm(39, np.hypot(2, 6)).expect(lb=40, ub=37 / 0.9, conditional=True)
    design = kf.BunchingDesign(kf.Overtime(), "rank-preserving", counterfactual_mass=mass)
    return Cell(name, design, draw, {"buncher_ate": 0.1 * bunchers - 3})


def cells():
    return [
        taxed("blc, gamma, weighted", population=GAMMA, weighted=True),
        taxed("blc, rounded, no response", e=0.0, step=1_000),
        taxed("log-concave, log-normal", "log-concave"),
        taxed("log-concave, Pareto", "log-concave", population=PARETO),
        taxed("log-concave, diffuse", "log-concave", blur=2_000),
        taxed("monotone, gamma", "monotone", population=GAMMA, kink=60_000),
        taxed("lipschitz, log-normal", kf.Lipschitz(1.0), kink=78_000),
        taxed("linear, small response", "linear", e=0.1),
        taxed("linear, rounded to 3,000", "linear", e=0.2, kink=51_000, step=3_000),
        payroll("rank-preserving, 300 firms", 300),
        payroll("rank-preserving, 15 firms", 15),
        payroll("rank-preserving, shifted kink", 300, kf.ShiftedKink()),
        payroll("rank-preserving, non-movers", 300, kf.NonMovers()),
    ]
