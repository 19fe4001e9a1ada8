"""Lotteries with known mean outcomes."""

import numpy as np
import pandas as pd

from kinkframe_instruments._settings import is_number, require, require_count
from kinkframe_instruments.choice_sets.queues import serial_dictatorship

_OPTIONS = [1, 2, 3, 4]
_APPEAL = np.array([0.6, 0.4, 0.2, 0.0])
_MEANS = np.array([3.0, 2.0, 2.5, 1.0])
_SEATS = np.array([[25, 50, 75, 100], [110, 20, 30, 90]])


def simulate_lotteries(lotteries: int = 36, selection: float = 0.0, seed: int = 0) -> pd.DataFrame:
    """Draw queues of 250 people who fill four options, whose mean outcomes are 3, 2, 2.5 and 1.

    Parameters
    ----------
    lotteries : int
        The number of queues. They alternate between two sets of capacities.
    selection : float
        How much a person's taste for an option raises their outcome there. At 0, people sort on
        levels only. Between -1 and 1, outcomes lie between -3 and 7.
    seed : int
        The same seed gives the same people.

    Returns
    -------
    DataFrame
        Each person's ``lottery``, ``position``, ``choice`` and ``outcome``.
    """
    require_count(lotteries, "lotteries")
    require(is_number(selection), "selection", selection, "a finite number")
    require_count(seed, "seed", 0)
    generator = np.random.default_rng(seed)
    size = _SEATS[0].sum()
    lottery = np.repeat(np.arange(lotteries), size)
    tastes = generator.uniform(-1, 1, (len(lottery), len(_OPTIONS)))
    allocation = serial_dictatorship(
        pd.DataFrame(_APPEAL + tastes, columns=_OPTIONS),
        pd.DataFrame(_SEATS[np.arange(lotteries) % 2], columns=_OPTIONS),
        lotteries=lottery,
        seed=int(generator.integers(2**63)),
    )
    chosen = allocation.choices.to_numpy() - 1
    level = tastes[:, 0] - tastes[:, -1] + generator.uniform(-1, 1, len(lottery))
    outcome = _MEANS[chosen] + level + selection * tastes[np.arange(len(lottery)), chosen]
    position = (allocation.ranks * size).round().astype(int)
    return pd.DataFrame(
        {"lottery": lottery, "position": position, "choice": allocation.choices, "outcome": outcome}
    )
