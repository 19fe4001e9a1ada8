"""Measuring time and memory."""

import multiprocessing
import resource
import statistics
import sys
import time
import timeit
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import kinkframe as kf


def seconds(*works, repeats=5):
    """Return each one's median time. They take turns, so that a busy spell slows all alike."""
    runs = [[timeit.timeit(work, number=1) for work in works] for _ in range(repeats)]
    return [statistics.median(each) for each in zip(*runs, strict=True)]


def _timed(work, prepare, arguments):
    warnings.simplefilter("ignore", kf.KinkframeWarning)
    arguments = prepare(*arguments) if prepare else arguments
    start = time.perf_counter()
    work(*arguments)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return time.perf_counter() - start, peak / (1e9 if sys.platform == "darwin" else 1e9 / 1024)


def alone(work, *arguments, prepare=None, repeats=3):
    """Return the median seconds and peak gigabytes of fresh processes, on Linux or macOS.

    ``prepare`` turns the arguments into the work's own, before the clock starts.
    """
    # A spawned process would inherit this one's peak.
    context = multiprocessing.get_context("forkserver")
    with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
        runs = [pool.submit(_timed, work, prepare, arguments).result() for _ in range(repeats)]
    return np.median(runs, axis=0)
