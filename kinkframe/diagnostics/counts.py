"""Tests on the counts near the threshold: fit, overdispersion and heaps."""

import numpy as np
from scipy import special

from kinkframe._text import rounded
from kinkframe.diagnostics.check import Check
from kinkframe.inference.residuals import Residuals
from kinkframe.inspection.region import SideCells

_NO_FIT = "this estimator fits too few cells, or none."


def _scatter(residuals: Residuals) -> tuple[float, int]:
    """Return the chi-squared of neighbours' differences, which smooth misfit barely touches."""
    pairs = len(residuals.pearson) // 2
    gaps = np.diff(residuals.pearson[: 2 * pairs].reshape(pairs, 2), axis=1)
    return float(np.sum(gaps**2) / 2), pairs


def check_overdispersion(residuals: Residuals | None, method: str) -> Check:
    """Test whether counts scatter more than independent units would."""
    if residuals is None or residuals.freedom < 4:
        return Check.skipped("overdispersion", _NO_FIT)
    statistic, pairs = _scatter(residuals)
    remedy = (
        "The intervals are too narrow by about its square root: use Bootstrap(method='residual')."
    )
    return Check(
        "overdispersion",
        statistic / pairs,
        float(special.chdtrc(pairs, statistic)),
        f"Counts vary {rounded(statistic / pairs, 2)} times as much as independent units would. "
        + (remedy if method == "unit" else f"The {method} bootstrap is meant to allow for that."),
        "Counts vary as independent units would, so nothing here says the intervals are too "
        "narrow.",
    )


def check_fit(residuals: Residuals | None) -> Check:
    """Test for runs of residuals on one side of the fit, against the scatter within runs."""
    ratio, p_value = residuals.runs() if residuals else (np.nan, np.nan)
    if np.isnan(p_value):
        return Check.skipped("fit", _NO_FIT)
    return Check(
        "fit",
        ratio,
        float(p_value),
        "The fit misses the counts in runs, so the counterfactual and the estimate may be biased. "
        "Fit a narrower range, or a higher degree or order.",
        "The fit follows the visible counts. That cannot show that it holds in the hidden range.",
    )


def check_heaping(sides: list[SideCells], is_allowed_for: bool, noise: float) -> Check:
    """Test whether any cell stands above its two neighbours by more than chance."""
    scores, places = [], []
    for cells in sides:
        counts, width = (
            cells.share * cells.share.sum() / max(cells.variance.sum(), 1e-300),
            np.diff(cells.distance),
        )
        total = counts[:-2] + counts[1:-1] + counts[2:]
        expected = total * width[1:-1] / (width[:-2] + width[1:-1] + width[2:])
        used, seen = np.flatnonzero(expected >= 3), counts[1:-1]
        deviance = special.rel_entr(seen, expected) + special.rel_entr(
            total - seen, total - expected
        )
        scores += list(
            np.sign(seen - expected)[used] * np.sqrt(2 * np.maximum(deviance[used], 0)) / noise
        )
        places += list(cells.side.outcome(cells.distance[used + 1] + width[used + 1] / 2))
    if not scores:
        return Check.skipped("heaping", "there are too few observations or cells.")
    worst = int(np.argmax(scores))
    effect = (
        "Check that round_numbers covers it."
        if is_allowed_for
        else (
            "Heaps bias the density, and one at the threshold counts as bunching. "
            "Name their steps in "
            "round_numbers."
        )
    )
    return Check(
        "heaping",
        scores[worst],
        float(-np.expm1(len(scores) * special.log_ndtr(scores[worst]))),
        f"There is a heap near {rounded(places[worst])}. {effect}",
        "No cell near the threshold stands out from its neighbours, so rounding is an unlikely "
        "cause.",
    )
