"""Each market's Cournot equilibrium, given the rest of the economy.

Everything is in logs. With L a market's employment index, q = log n - L a firm's relative size,
and e and t the elasticities eta and theta times 1 - tau, the shadow wage is

    log v = intercept + L/t + q/e.

Given L, each firm has one best q, which falls as L rises. So a market is one monotone equation
in L: the shares exp(q (1 + eta)/eta) sum to one.
"""

import math
from typing import NamedTuple

import attrs
import numpy as np

from kinkframe_minimum_wage._types import Floats, Integers

_TOLERANCE = 1e-13
# Bisection alone would exhaust a float in fewer. The caller checks what gap is left.
_MAX_STEPS = 150


class Replies(NamedTuple):
    """Firms' relative sizes and regions, and the sizes' slopes in the intercept and in L."""

    size: Floats
    region: Integers
    by_intercept: Floats
    by_index: Floats


def starts(sizes: Integers) -> Integers:
    """Return the position of each market's first firm."""
    return np.cumsum(sizes) - sizes


@attrs.frozen
class Cournot:
    """The game that firms play in every market."""

    within: float
    across: float
    share_exponent: float
    labour_exponent: float
    log_floor: float

    def solve(
        self, log_mrpl: Floats, sizes: Integers, intercept: Floats, guess: Floats | None
    ) -> tuple[Floats, Replies]:
        """Return each market's L and its firms' replies. ``log_mrpl`` is at one worker.

        Newton's method runs on all unsolved markets at once, inside brackets. SciPy's vectorised
        root finders take a bracket or a derivative, but not both.
        """
        # The most productive firm is the largest, so its share is from 1/firms to 1.
        leader = np.maximum.reduceat(log_mrpl, starts(sizes))
        low = self._index_at(np.zeros(len(sizes)), leader, intercept)
        high = self._index_at(-np.log(sizes) / self.share_exponent, leader, intercept)
        index = (low + high) / 2 if guess is None else np.clip(guess, low, high)
        # Equal firms put the root at an end, which rounding must not shut out.
        margin = 1e-9 * (1 + np.abs(index))
        low, high = low - margin, high + margin
        last_gap = np.full(len(sizes), np.inf)
        live, firms = np.arange(len(sizes)), np.arange(len(log_mrpl))
        found = None
        for _ in range(_MAX_STEPS):
            counts, now = sizes[live], index[live]
            replies = self._replies(log_mrpl[firms], counts, intercept[live], now)
            if found is None:
                found = replies
            else:
                for whole, part in zip(found, replies, strict=True):
                    whole[firms] = part
            gap, slope = self._share_gap(replies, counts)
            below = low[live] = np.where(gap > 0, now, low[live])
            above = high[live] = np.where(gap > 0, high[live], now)
            newton = now - gap / slope
            # Newton's method can cycle around a change of region.
            is_safe = (below < newton) & (newton < above) & (np.abs(gap) < last_gap[live] / 2)
            last_gap[live] = np.abs(gap)
            step = np.where(is_safe, newton, (below + above) / 2)
            resolution = 4 * np.spacing(1 + np.abs(now))
            is_open = (np.abs(gap) > _TOLERANCE) & (
                np.minimum(np.abs(newton - now), above - below) > resolution
            )
            live, firms = live[is_open], firms[np.repeat(is_open, counts)]
            if not len(live):
                break
            index[live] = step[is_open]
        assert found is not None
        return index, found

    def _share_gap(self, replies: Replies, sizes: Integers) -> tuple[Floats, Floats]:
        """Return the log of each market's summed shares, and its slope in L."""
        first = starts(sizes)
        largest = np.maximum.reduceat(replies.size, first)
        shares = np.exp(self.share_exponent * (replies.size - np.repeat(largest, sizes)))
        total = np.add.reduceat(shares, first)
        slope = np.add.reduceat(shares * replies.by_index, first) / total
        return self.share_exponent * largest + np.log(total), self.share_exponent * slope

    @property
    def _markup(self) -> tuple[float, float]:
        """The constant and the slope of 1/markdown, which is linear in the share."""
        return 1 + 1 / self.within, 1 / self.across - 1 / self.within

    def _index_at(self, size: Floats, log_mrpl: Floats, intercept: Floats) -> Floats:
        """Return the L at which a firm chooses this relative size."""
        base, power = self._markup
        curvature = 1 - self.labour_exponent
        markup = np.log(base + power * np.exp(self.share_exponent * size))
        free = log_mrpl - intercept - markup - size * (1 / self.within + curvature)
        supply = self.across * (self.log_floor - intercept - size / self.within)
        demand = (log_mrpl - self.log_floor) / curvature - size
        return np.minimum(demand, np.maximum(free / (1 / self.across + curvature), supply))

    def _replies(
        self, log_mrpl: Floats, sizes: Integers, intercept: Floats, index: Floats
    ) -> Replies:
        curvature = 1 - self.labour_exponent
        crowding = 1 / self.across + curvature
        size, slope = self._unconstrained(log_mrpl - np.repeat(intercept + crowding * index, sizes))
        supply = np.repeat(self.within * (self.log_floor - intercept - index / self.across), sizes)
        demand = (log_mrpl - self.log_floor) / curvature - np.repeat(index, sizes)
        is_rationed, is_bound = demand < supply, size < supply
        return Replies(
            np.minimum(demand, np.maximum(size, supply)),
            np.where(is_rationed, 3, 1 + is_bound),
            np.where(is_rationed, 0, np.where(is_bound, -self.within, -1 / slope)),
            np.where(
                is_rationed, -1, np.where(is_bound, -self.within / self.across, -crowding / slope)
            ),
        )

    def _unconstrained(self, surplus: Floats) -> tuple[Floats, Floats]:
        """Return the q at which the wage is the markdown on MRPL, and that equation's slope."""
        base, power = self._markup
        exponent, linear = self.share_exponent, 1 / self.within + 1 - self.labour_exponent
        # Only a rationed firm would want a share far above 1. The cap keeps it from overflowing.
        surplus = np.minimum(surplus, math.log(base + power) + 1)
        # The equation is convex, so Newton's method descends to the root from this upper bound.
        size = np.minimum((surplus - math.log(base)) / linear, 1)
        for _ in range(_MAX_STEPS):
            strategic = power * np.exp(exponent * size)
            markup = base + strategic
            slope = linear + exponent * strategic / markup
            step = (linear * size + np.log(markup) - surplus) / slope
            size -= step
            # Convergence is quadratic, so the error left is about the square of this.
            if step.max() < 1e-8 / exponent:
                break
        return size, slope
