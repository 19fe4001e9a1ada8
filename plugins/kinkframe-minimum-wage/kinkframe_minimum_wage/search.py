"""The best policy on a grid, refined between its points."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize

from kinkframe_minimum_wage._types import Floats

# Gains closer than this are equal, to the accuracy of an equilibrium.
NOISE = 1e-10


class Peak(NamedTuple):
    """A policy and its gain."""

    policy: float
    gain: float


def highest_peak(gain: Callable[[float], float], grid: Floats, gains: Floats) -> Peak:
    """Refine every local maximum of the grid, since each household can make its own."""
    best = Peak(float(grid[gains.argmax()]), float(gains.max()))
    padded = np.pad(gains, 1, constant_values=-np.inf)
    for i in np.flatnonzero((gains > padded[:-2]) & (gains >= padded[2:])).tolist():
        low, high = grid[max(i - 1, 0)], grid[min(i + 1, len(grid) - 1)]
        found = optimize.minimize_scalar(
            lambda policy: -gain(policy),
            bounds=(low, high),
            method="bounded",
            options={"xatol": 1e-6 * (high - low)},
        )
        # A gain within noise must not move an optimum off the edge, and so hide its warning.
        if -found.fun > best.gain + NOISE:
            best = Peak(float(found.x), float(-found.fun))
    return best
