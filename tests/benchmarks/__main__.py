"""Time kinkframe against its targets: ``python -m tests.benchmarks``."""

import statistics
import timeit
import warnings

import numpy as np
from lpdensity import lpdensity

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


def main():
    warnings.simplefilter("ignore", kf.KinkframeWarning)
    met = True
    for benchmark in (bounds_against_lpdensity,):
        for name, time, target in benchmark():
            verdict = "met" if time <= target else "MISSED"
            print(f"{name}: {time:.3f} s, target {target:.3f} s, {verdict}", flush=True)
            met &= time <= target
    raise SystemExit(0 if met else 1)


main()
