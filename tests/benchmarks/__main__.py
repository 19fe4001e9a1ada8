"""Time kinkframe against its targets: ``python -m tests.benchmarks``."""

import functools
import statistics
import timeit
import warnings

import numpy as np
from lpdensity import lpdensity
from scipy import stats

import kinkframe as kf
from tests.support import bunch


def seconds(work, repeats=5):
    """Return the median time of several runs."""
    return statistics.median(timeit.repeat(work, number=1, repeat=repeats))


def bounds_against_lpdensity():
    rng = np.random.default_rng(0)
    firms = rng.integers(566, size=630_000)
    y0 = 41 + 2 * rng.normal(size=566)[firms] + 7 * rng.normal(size=len(firms))
    exact = bunch(y0, y0 - 2.8, 40)
    for label, hours in (("exact", exact), ("in eighths", np.round(8 * exact) / 8)):
        below = hours[hours < 40]
        theirs = seconds(lambda below=below: lpdensity(below, grid=[40]), repeats=3)
        for model in ("rank-preserving", "constant-effect"):
            design = kf.BunchingDesign(kf.Overtime(), model)
            ours = seconds(lambda design=design, hours=hours: design.fit(hours, clusters=firms))
            name = f"EdgeBounds, {model}, hours {label} (lpdensity: {theirs:.2f} s)"
            yield name, ours, theirs / 10


def points_on_a_million_rows():
    population, model = stats.gamma(3, scale=15_000), kf.Isoelastic(participation="estimate")
    kink, notch = kf.TaxKink(50_000, 0.2, 0.4), kf.TaxNotch(40_000, 0.1, 0.12)
    at_kink = kf.simulate(kink, kf.Isoelastic(0.3), population, 1_000_000, 0).values
    at_notch = kf.simulate(notch, kf.Isoelastic(0.15, 0, 0.4), population, 1_000_000, 0).values
    given = kf.ExcessMass(500, (25_250, 74_750))
    for name, design, rows, target in [
        ("ExcessMass, given bins", kf.BunchingDesign(kink, estimator=given), at_kink, 0.05),
        ("ExcessMass, defaults", kf.BunchingDesign(kink, constraint="polynomial"), at_kink, 0.05),
        ("SieveFit, kink", kf.BunchingDesign(kink, constraint="sieve"), at_kink, 2.0),
        ("SieveFit, participation", kf.BunchingDesign(kink, model), at_kink, 2.0),
        ("SieveFit, notch with frictions", kf.BunchingDesign(notch), at_notch, 2.0),
    ]:
        yield name, seconds(functools.partial(design.fit, rows)), target


def main():
    warnings.simplefilter("ignore", kf.KinkframeWarning)
    met = True
    for benchmark in (bounds_against_lpdensity, points_on_a_million_rows):
        for name, time, target in benchmark():
            verdict = "met" if time <= target else "MISSED"
            print(f"{name}: {time:.3f} s, target {target:.3f} s, {verdict}", flush=True)
            met &= time <= target
    raise SystemExit(0 if met else 1)


main()
