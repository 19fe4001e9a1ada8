"""Time and memory on large Parquet files: ``python -m tests.benchmarks.scale``.

It needs about 3 GB in the temporary folder. Each run is a process of its own, on Linux or macOS.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import duckdb
import numpy as np
import pyarrow as pa
from pyarrow import parquet

import kinkframe as kf
from tests.support import TAX, incomes

MILLION = 1_000_000
GROUP_BY = "SELECT firm, floor(income / 500), count(*) FROM read_parquet(?) GROUP BY ALL"


def write(path, millions, clusters):
    schema = pa.schema({"income": pa.float64(), "firm": pa.int32()})
    with parquet.ParquetWriter(path, schema) as file:
        for seed in range(millions):
            firms = np.random.default_rng([1, seed]).integers(clusters, size=MILLION)
            file.write_table(pa.table([incomes(MILLION, seed=seed), firms], schema=schema))


def bare(path):
    duckdb.execute("SET enable_progress_bar = false").execute(GROUP_BY, [str(path)]).fetchnumpy()


def fit(path):
    design = kf.BunchingDesign(TAX).fit(kf.read_sample(path, "income", clusters="firm"))
    low, high = design.results_["elasticity"].ci
    assert 0.28 < low < high < 0.32


def timed(work, *arguments):
    start = time.perf_counter()
    work(*arguments)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return time.perf_counter() - start, peak / (1e9 if sys.platform == "darwin" else 1e9 / 1024)


def alone(work, *arguments, repeats=3):
    """Return the median seconds and peak gigabytes of fresh processes."""
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
        return np.median([pool.submit(timed, work, *arguments).result() for _ in range(repeats)], 0)


def main():
    found = {}
    for millions, clusters in ((10, 500), (30, 500), (100, 500), (10, MILLION)):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "register.parquet"
            alone(write, path, millions, clusters, repeats=1)
            (seconds, memory), (floor, _) = alone(fit, path), alone(bare, path)
        found[millions, clusters] = seconds, memory, seconds / floor
        print(
            f"{millions} million rows, {clusters:,} clusters: {seconds:.1f} s, {memory:.2f} GB; "
            f"a bare group-by takes {floor:.1f} s",
            flush=True,
        )
    targets = {
        "100 million rows in under 1 GB": found[100, 500][1] < 1,
        "Within 3 times a bare group-by": found[100, 500][2] < 3,
        "Linear time": found[100, 500][0] < 12 * found[10, 500][0],
        "A million clusters in under 2 GB": found[10, MILLION][1] < 2,
    }
    for target, met in targets.items():
        print(f"{target}: {'met' if met else 'MISSED'}")
    raise SystemExit(0 if all(targets.values()) else 1)


if __name__ == "__main__":
    main()
