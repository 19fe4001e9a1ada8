"""The study's results, laid out as in a paper."""

import math
from collections.abc import Mapping, Sequence

import pandas as pd

import kinkframe as kf

HEADINGS = {"none": "p = 0", "non_movers": "p from non-movers", "time_off": "p from time off"}
BUNCHING = {"bunching_mass": "Net bunching", "buncher_ate": "Buncher ATE"}
POLICY = {
    "elasticity": "Elasticity",
    "rule_effect": "Effect of the rule on hours",
    "rule_effect_affected": "The same, among those affected",
    "double_time_effect": "Effect of double time on hours",
}


def table(results: kf.Results, methods: Sequence[str], rows: Mapping[str, str]) -> pd.DataFrame:
    """Return text with a column for each method, and each estimate above its interval."""
    specifications = results.specification["methods"]
    columns = {}
    for method in methods:
        inference, cells = specifications[method]["inference"], {}
        for name, label in rows.items():
            estimate = results[f"{method}.{name}"]
            cells[label, "estimate"] = _text(estimate)
            if inference:
                cells[label, f"{100 * inference['level']:g}% CI"] = _pair(*estimate.ci)
        for count in ("paychecks", "firms"):
            cells[count.capitalize(), "count"] = f"{specifications[method][count]:,}"
        columns[HEADINGS[method]] = pd.Series(cells)
    return pd.DataFrame(columns)


def _text(estimate: kf.Estimate) -> str:
    if not math.isnan(estimate.value):
        return f"{estimate.value:.3f}"
    return _pair(estimate.lower, estimate.upper) + " (crossed)" * estimate.empty


def _pair(low: float, high: float) -> str:
    return f"[{low:.3f}, {high:.3f}]"
