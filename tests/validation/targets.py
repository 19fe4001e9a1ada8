"""What a study's table must show."""

import numpy as np

POOLED, MOST = 0.935, 0.98
CLASSIC = "classic"


def check(table, least):
    """Yield each target, with the measurement, and whether it is met."""
    held = table[table["holds"]]
    groups = held.groupby("estimator", sort=False) if "estimator" in held else [("all", held)]
    for name, rows in groups:
        if not len(rows):
            continue
        pooled = np.average(rows["coverage"], weights=rows["draws"])
        # With fewer draws than the headline cells have, chance alone would miss the target.
        lowest = rows.loc[rows["draws"] == rows["draws"].max(), "coverage"].min()
        yield f"{name}, pooled coverage {pooled:.1%}, at least {POOLED:.1%}", pooled >= POOLED
        yield f"{name}, lowest coverage {lowest:.1%}, at least {least:.0%}", lowest >= least
        responding = rows.loc[rows["point"] & (rows["truth"] != 0), "coverage"]
        if len(responding):
            line = f"{name}, points with a response {responding.mean():.1%}, at most {MOST:.0%}"
            yield line, responding.mean() <= MOST
    if "estimator" in table:
        yield from _against_the_classic(table[table["estimand"] == "elasticity"])


def _against_the_classic(table):
    """Compare the sieve's error with the classic polynomial's, where that should do badly."""
    errors = table.pivot(index="case", columns="estimator", values="rmse")
    if {"sieve", CLASSIC} <= set(errors):
        hard = errors[errors.index.str.contains("large|participation")]
        for case, ratio in (hard["sieve"] / hard[CLASSIC]).dropna().items():
            yield f"{case}, sieve's RMSE {ratio:.2f} of the classic's, at most 0.5", ratio <= 0.5
