"""The three wedges that stand for a group of producers."""

from typing import NamedTuple

import numpy as np

from kinkframe_minimum_wage._types import Floats, Integers
from kinkframe_minimum_wage.cournot import starts


class Wedges(NamedTuple):
    """The logs of z, mu and omega, with a row for each household."""

    productivity: Floats
    markdown: Floats
    misallocation: Floats


def aggregate(
    parts: Wedges, sizes: Integers, elasticity: float, labour_exponent: float, weight: float
) -> Wedges:
    """Return each group's wedges: a market's from its firms, or the economy's from its markets.

    ``weight`` multiplies every sum: 1 for firms, and one over their number for markets.
    """

    def log_sum(logs: Floats) -> Floats:
        return np.logaddexp.reduceat(logs, starts(sizes), axis=1) + np.log(weight)

    x = 1 + elasticity * (1 - labour_exponent)
    power = (1 + elasticity) / x
    productivity = log_sum(power * parts.productivity) / power
    efficient_share = power * (parts.productivity - np.repeat(productivity, sizes, axis=1))
    markdown = log_sum(efficient_share + power * parts.markdown) / power
    distortion = parts.markdown - np.repeat(markdown, sizes, axis=1)
    output = efficient_share + elasticity * labour_exponent / x * distortion + parts.misallocation
    return Wedges(productivity, markdown, log_sum(output))
