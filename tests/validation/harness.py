"""Repeat a fit on simulated samples, and report how its intervals behave."""

import collections
import multiprocessing
import operator
import warnings
from collections.abc import Callable

import attrs
import numpy as np
import pandas as pd
from tqdm import tqdm

import kinkframe as kf


@attrs.frozen
class Cell:
    """A design, a way to draw data for it, and the true value of each estimand to check."""

    name: str
    design: kf.Design
    draw: Callable[[np.random.Generator], kf.Sample]
    truth: dict[str, float]
    ask: Callable[[kf.Design], kf.Results] = operator.attrgetter("results_")
    holds: bool = True


_cells: list[Cell] = []


def _one_draw(task):
    index, seed = task
    cell = _cells[index]
    sample = cell.draw(np.random.default_rng([seed, *cell.name.encode()]))
    cell.design.set_params(inference__seed=seed)
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        warnings.simplefilter("ignore", kf.KinkframeWarning)
        try:
            data = sample if isinstance(sample, dict) else {"X": sample}
            results = cell.ask(cell.design.fit(**data))
        except kf.KinkframeError:
            return None
    return {name: results[name] for name in cell.truth}, {w["category"] for w in results.warnings}


def _describe(cell, outcomes):
    """Return a row for each estimand. A fit that fails counts as a miss."""
    fitted = [outcome for outcome in outcomes if outcome]
    warned = collections.Counter(category for _, seen in fitted for category in seen)
    for name, truth in cell.truth.items():
        found = [estimates[name] for estimates, _ in fitted]
        low, high = np.array([each.ci for each in found]).reshape(-1, 2).T
        error = np.array([(each.lower + each.upper) / 2 - truth for each in found])
        yield {
            "cell": cell.name,
            "estimand": name,
            "truth": truth,
            "coverage": np.sum((low <= truth) & (truth <= high)) / len(outcomes),
            "median width": np.median(high - low),
            "bias": error.mean(),
            "rmse": np.sqrt(np.mean(error**2)),
            "failed": len(outcomes) - len(fitted),
            "warnings": ", ".join(
                f"{category.removesuffix('Warning')} {count / len(outcomes):.0%}"
                for category, count in warned.most_common()
                if count >= 0.01 * len(outcomes)
            ),
        }


def run(cells, draws, processes=None):
    """Return one row for each cell and estimand."""
    cells = [attrs.evolve(c, truth=c.truth()) if callable(c.truth) else c for c in cells]
    _cells[:] = cells
    rows = []
    # Forked workers inherit the cells, which hold closures that cannot be pickled.
    with multiprocessing.get_context("fork").Pool(processes) as pool:
        for index, cell in enumerate(tqdm(cells, disable=None)):
            outcomes = pool.map(_one_draw, [(index, seed) for seed in range(draws)])
            rows.extend(_describe(cell, outcomes))
    return pd.DataFrame(rows)
