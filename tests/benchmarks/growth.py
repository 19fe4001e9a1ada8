"""What ten times the rows, clusters or replicates costs, in time and in memory."""

import numpy as np

from tests.benchmarks.speed import DEFAULTS, fitter
from tests.benchmarks.timing import alone
from tests.support import incomes

USUAL = {"rows": 1_000_000, "clusters": 1000, "replicates": 500}
# Linear growth, with room for noise and for the cache.
MOST = 12


def prepare(name, sizes):
    fitter(name, incomes(10_000), replicates=20)()  # So that imports are not timed.
    clusters = np.random.default_rng(0).integers(sizes["clusters"], size=sizes["rows"])
    return [fitter(name, incomes(sizes["rows"]), clusters=clusters, replicates=sizes["replicates"])]


def call(work):
    work()


def measure():
    for name in DEFAULTS:
        usual, memory = alone(call, name, USUAL, prepare=prepare)
        yield f"{name}, a million rows in 1,000 clusters, seconds", usual, None
        yield f"{name}, the same, peak GB", memory, None
        for what, size in USUAL.items():
            time, memory = alone(call, name, USUAL | {what: 10 * size}, prepare=prepare)
            yield f"{name}, ten times the {what}, times as long", time / usual, MOST
            yield f"{name}, the same, peak GB", memory, None
