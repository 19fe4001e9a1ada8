"""Three populations with known effects."""

import itertools
from typing import Literal

import numpy as np
import pandas as pd

from kinkframe_instruments._settings import require, require_count
from kinkframe_instruments._types import Codes


def truth_tables(instruments: int) -> Codes:
    """Return every response group's treatment in each cell, in lexicographic order."""
    tables: list[tuple[int, ...]] = [(0,), (1,)]
    for _ in range(instruments):
        pairs = itertools.product(tables, repeat=2)
        tables = [off + on for off, on in pairs if all(map(int.__le__, off, on))]
    return np.array(tables)


def simulate_instruments(
    population: Literal["balanced", "thin", "opposed"] = "balanced", size: int = 1000, seed: int = 0
) -> pd.DataFrame:
    """Draw people whose treatment obeys vector monotonicity.

    Parameters
    ----------
    population : {"balanced", "thin", "opposed"}
        ``"balanced"`` has three fair, independent instruments, all 20 response groups, and an
        ACL of 10. ``"thin"`` is the same, but ``z3`` is on for only 5% of those with ``z2``.
        ``"opposed"`` has two negatively correlated instruments and an ACL of 1, although
        two-stage least squares tends to 2.6.
    size : int
        The number of people.
    seed : int
        The same seed gives the same people.

    Returns
    -------
    DataFrame
        The instruments ``z1``, ``z2`` and perhaps ``z3``, ``treatment``, ``outcome``, and each
        person's true ``effect``.
    """
    known = ("balanced", "thin", "opposed")
    require(population in known, "population", population, f"one of {known}")
    require_count(size, "size")
    require_count(seed, "seed", 0)
    generator = np.random.default_rng(seed)
    if population == "opposed":
        first, other = generator.standard_normal((2, size))
        on = np.column_stack([first, 0.6 * other - 0.8 * first]) > 0
        group = 1 + (generator.random(size) < 0.1)
        treatment = on[np.arange(size), group - 1].astype(int)
        effect = np.where(group == 1, 2.0, -8.0)
    else:
        draws = generator.random((size, 3))
        on = draws < 0.5
        if population == "thin":
            on[:, 2] = draws[:, 2] < np.where(on[:, 1], 0.05, 0.5)
        never, *compliers, always = truth_tables(3)
        group = generator.integers(1, 21, size)
        treatment = np.array([*compliers, always, never])[group - 1, on @ [4, 2, 1]]
        effect = group + generator.random(size)
    people = pd.DataFrame(on.astype(int), columns=["z1", "z2", "z3"][: on.shape[1]])
    outcome = group * generator.random(size) + treatment * effect
    return people.assign(treatment=treatment, outcome=outcome, effect=effect)
