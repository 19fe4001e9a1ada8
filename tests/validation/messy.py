"""Untidy populations, with only the schedule given, against the same told a well-chosen window."""

import numpy as np

import kinkframe as kf
from tests.validation.harness import Cell
from tests.validation.populations import MESSY

POOLED, LEAST, MOST_WIDTH, MOST_WARNED = 0.93, 0.88, 1.5, 0.1
INFERENCE = kf.Bootstrap(200)


def cells():
    for population in MESSY:
        is_kink = population.frictions is None
        constraints = {"bounds": None, "sieve": "sieve"} if is_kink else {"sieve": None}
        told = {"window": population.chosen_window, "round_numbers": list(population.heaps)}
        for estimator, constraint in (constraints | {"polynomial": "polynomial"}).items():
            for mode, settings, draws in (("automatic", {}, 200), ("told", told, 40)):
                yield Cell(
                    f"{population.name}: {estimator}, {mode}",
                    kf.BunchingDesign(
                        population.schedule, constraint=constraint, inference=INFERENCE, **settings
                    ),
                    population.draw,
                    {"elasticity": population.elasticity},
                    stream=population.name,
                    labels={"case": population.name, "estimator": estimator, "mode": mode},
                    draws=draws,
                )


def check(table):
    """Yield each target, with the measurement, and whether it is met."""
    widths = table.pivot(index=["estimator", "case"], columns="mode", values="width")
    for name, rows in table[table["mode"] == "automatic"].groupby("estimator", sort=False):
        pooled, lowest = np.average(rows["coverage"], weights=rows["draws"]), rows["coverage"].min()
        yield f"{name}, pooled coverage {pooled:.1%}, at least {POOLED:.0%}", pooled >= POOLED
        yield f"{name}, lowest coverage {lowest:.1%}, at least {LEAST:.0%}", lowest >= LEAST
        if "told" in widths:
            ratios = (widths.loc[name, "automatic"] / widths.loc[name, "told"]).dropna()
            line = f"{name}, widest against a chosen window {ratios.max():.2f} ({ratios.idxmax()})"
            yield f"{line}, at most {MOST_WIDTH}", ratios.max() <= MOST_WIDTH
        # With no response, a warning that says so is right.
        warned = rows.loc[rows["truth"] != 0, "warned"].mean()
        yield f"{name}, a warning in {warned:.1%}, at most {MOST_WARNED:.0%}", warned <= MOST_WARNED
