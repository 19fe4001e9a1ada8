"""The same work in other Python packages."""

from functools import partial

import numpy as np
from insurance_bunching import BunchingEstimator
from lpdensity import lpdensity

import kinkframe as kf
from tests.benchmarks.timing import seconds
from tests.support import KINK, TAX, bunch, incomes


def against_lpdensity():
    """It gives one edge's density, with no bootstrap. We give two, and 500 cluster replicates."""
    rng = np.random.default_rng(0)
    firms = rng.integers(566, size=630_000)
    y0 = 41 + 2 * rng.normal(size=566)[firms] + 7 * rng.normal(size=len(firms))
    exact = bunch(y0, y0 - 2.8, 40)
    for label, hours in (("exact", exact), ("in eighths", np.round(8 * exact) / 8)):
        models = ("rank-preserving", "constant-effect")
        fits = [
            partial(kf.BunchingDesign(kf.Overtime(), m).fit, hours, clusters=firms) for m in models
        ]
        theirs, *ours = seconds(partial(lpdensity, hours[hours < 40], grid=[40]), *fits, repeats=3)
        yield f"lpdensity, 630,000 hours {label}, seconds", theirs, None
        for model, time in zip(models, ours, strict=True):
            yield f"EdgeBounds, {model}, as a share of that", time / theirs, 0.1


def against_insurance_bunching():
    """Both fit degree 7 to the same 100 bins, with a correction and 500 replicates."""
    rows = incomes(1_200_000)
    rows = rows[(rows > 25_000) & (rows < 75_000)]
    estimator = kf.ExcessMass(500, (25_000, 75_000), "left", "inflate")
    design = kf.BunchingDesign(TAX, estimator=estimator, window=(49_000, 51_000))
    peer = BunchingEstimator(rows, KINK, 500, 7, 2, 2, n_boot=500, t0=0.2, t1=0.4, seed=0)
    found = []
    (theirs,) = seconds(lambda: found.append(peer.fit()), repeats=1)
    (ours,) = seconds(partial(design.fit, rows))
    yield f"insurance-bunching, {len(rows):,} rows, seconds", theirs, None
    yield "ExcessMass, as a share of that", ours / theirs, 0.01
    yield (
        "their excess mass over ours",
        500 * found[0].B / design.results_["excess_mass"].value,
        None,
    )


def measure():
    yield from against_lpdensity()
    yield from against_insurance_bunching()
