"""The same people under any schedule, and designs fitted to them."""

import functools
import math

import numpy as np
from scipy import stats

import kinkframe as kf
from tests.support import INCOMES, TAX, bunch

OVERTIME, L = kf.Overtime(), math.log(1.5)
SIZE = 400_000
# Even quantiles, so that bounds can be held to the truth with no sampling error.
RANKS = (np.arange(SIZE) + 0.5) / SIZE
HOURS = stats.lognorm(0.2, scale=40).ppf(RANKS)
TYPES = INCOMES.ppf(RANKS)
# Each gives the hours chosen at a premium that is x times the observed one, in logs.
RESPONSES = {
    "isoelastic": lambda x: HOURS * np.exp(-0.05 * x),
    "constant-effect": lambda x: HOURS - 2 * x,
    "heterogeneous": lambda x: HOURS - x * (2 + 0.025 * (HOURS - 40)),
}
REFORMS = {
    "removed": None,
    "at 42": kf.Overtime(42),
    "at 37": kf.Overtime(37),
    "double time": kf.Overtime(40, 2.0),
    "time and a quarter": kf.Overtime(40, 1.25),
}
BOOTSTRAP = kf.Bootstrap(60)


def hours_under(response, schedule):
    if schedule is None:
        return HOURS
    return bunch(HOURS, RESPONSES[response](math.log(schedule.premium) / L), schedule.threshold)


@functools.cache
def fitted_hours(response, model, window=None):
    hours = hours_under(response, OVERTIME)
    if window:
        hours = np.where(hours == 40, 39.5 + (np.arange(SIZE) % 101) / 100, hours)
    constraint = kf.BiLogConcave(scale="log" if response == "isoelastic" else "level")
    return kf.BunchingDesign(OVERTIME, model, constraint, window=window, inference=BOOTSTRAP).fit(
        hours
    )


@functools.cache
def fitted_incomes(constraint):
    return kf.BunchingDesign(TAX, None, constraint, inference=BOOTSTRAP).fit(
        kf.Isoelastic(0.3).choose(TYPES, TAX)
    )


def truth(before, after, old, new):
    paid = np.mean(new.payment(after) - old.payment(before))
    moved = after != before
    found = {
        "mean_change": np.mean(after - before),
        "payment_change": paid,
        "participation_change": 0,
    }
    found |= {
        "bunching_mass": np.mean(np.isin(after, new.thresholds)),
        "affected_share": moved.mean(),
    }
    found["affected_mean_change"] = np.mean((after - before)[moved])
    return found | ({"revenue_change": found["mean_change"] - paid} if old.kind == "income" else {})
