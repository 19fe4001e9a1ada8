"""Widening a reform's bounds for straight wages that adjust."""

import math

import attrs
import numpy as np
from scipy import stats

import kinkframe as kf
from kinkframe_overtime._types import Floats, Integers
from kinkframe_overtime.panel import at_threshold

ASSUMPTION = (
    "Straight wages may stay put, or move as far as keeps earnings fixed at the paycheck's own "
    "hours, which then respond with the bunchers' elasticity. The bounds cover both. The errors "
    "of the two effects are added, so the widened end's error and interval are conservative."
)


@attrs.frozen(eq=False)
class Column:
    """One column of the tables: a fitted design, and the rows that it was fitted to."""

    design: kf.BunchingDesign
    hours: Floats
    firms: Integers


def reform_effects(
    column: Column, old: kf.Overtime, new: kf.Overtime | None, wages_adjust: bool
) -> kf.Results:
    """Return a reform's effect on mean hours, and for a repeal that among those affected."""
    found, fit = column.design.evaluate(new), column.design.results_
    shares = {"mean_change": 1.0}
    if new is None:
        # Only here does the wage move for nobody beyond those whom the reform itself moves.
        above = (column.hours > old.threshold) & ~at_threshold(column.hours, old.threshold)
        shares["affected_mean_change"] = above.mean() + max(fit["bunching_mass"].lower, 0)
    estimates = {name: found[name] for name in shares}
    if wages_adjust:
        reach = _reach(column, old, new)
        estimates = {name: _widen(found[name], reach / share) for name, share in shares.items()}
    return kf.Results(
        estimates,
        specification=found.specification | {"wages_adjust": wages_adjust},
        choices=found.choices,
        assumptions=[*found.assumptions, ASSUMPTION if wages_adjust else "Wages do not adjust."],
        warnings=list(found.warnings),
    )


def _reach(column: Column, old: kf.Overtime, new: kf.Overtime | None) -> Floats:
    """Return the most that wages can move mean hours, its error, and its interval's far end.

    All three carry the effect's sign. It is the same for every row, since a reform of the
    threshold alone or of the premium alone moves all payments one way.
    """
    hours, elasticity = column.hours, column.design.results_["elasticity"]
    before, after = old.payment(hours), hours if new is None else new.payment(hours)
    moves = ~np.isclose(before, after, rtol=1e-12, atol=0)
    if not moves.any():
        return np.zeros(3)
    wage_ratio = before[moves] / after[moves]
    # The wage acts on the hours that the reform leaves, so take the most that they can be.
    reformed = column.design.predict_bounds(hours[moves], new)[:, 1]

    def changes(value: float) -> Floats:
        found = np.zeros(len(hours))
        with np.errstate(over="ignore"):
            found[moves] = reformed * (wage_ratio ** -max(value, 0.0) - 1)
        return found

    largest = max(elasticity.lower, elasticity.upper)
    change = changes(largest)
    effect, inference = change.mean(), column.design.inference
    if inference is None or not math.isfinite(effect):
        return np.full(3, effect)

    # The error of a sum is at most the sum of the errors, whatever their correlation.
    firms = len(np.unique(column.firms))
    scores = np.bincount(column.firms, change - effect) / len(hours)
    sign = -1 if wage_ratio[0] > 1 else 1
    sampling = sign * math.sqrt(scores @ scores * firms / max(firms - 1, 1))
    error = changes(max(largest, 0) + elasticity.se_upper).mean() - effect + sampling
    critical = stats.t.ppf((1 + inference.level) / 2, max(firms - 1, 1))
    far_end = changes(max(elasticity.ci[1], largest)).mean() + critical * sampling
    return np.array([effect, error, far_end])


def _widen(fixed: kf.Estimate, reach: Floats) -> kf.Estimate:
    """Return bounds that hold the effect with fixed wages, and with that reach added."""
    if not reach.any():
        return fixed
    down, up = np.minimum(reach, 0), np.maximum(reach, 0)
    lower, upper = fixed.lower + down[0], fixed.upper + up[0]
    return kf.Estimate(
        math.nan,
        lower,
        upper,
        se_lower=fixed.se_lower - down[1],
        se_upper=fixed.se_upper + up[1],
        ci=(fixed.ci[0] + down[2], fixed.ci[1] + up[2]),
        empty=lower > upper,
    )
