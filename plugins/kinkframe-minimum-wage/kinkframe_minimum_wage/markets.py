"""The firms of an economy, grouped into local labour markets."""

import reprlib
from typing import Any

import attrs
import numpy as np

import kinkframe as kf
from kinkframe_minimum_wage._checks import NOT_NEGATIVE, count
from kinkframe_minimum_wage._types import Floats, Integers


def _column(values: Any, name: str, remedy: str) -> Floats:
    """Return a copy of one flat, non-empty column of numbers."""
    fault = f"{name} is {reprlib.repr(values)}, which is not one flat list of numbers. {remedy}"
    try:
        column = np.asarray(values)
    except ValueError as error:
        raise kf.DataError(fault) from error
    if column.ndim != 1 or column.dtype.kind not in "iuf" or np.ma.is_masked(values):
        raise kf.DataError(fault)
    if not len(column):
        raise kf.DataError(f"{name} is empty. Pass at least one market with one firm.")
    return column.astype(float)


def _productivity(values: Any) -> Floats:
    remedy = "From a list for each market, pass np.concatenate(lists), [len(x) for x in lists]."
    column = _column(values, "productivity", remedy)
    if len(bad := np.flatnonzero(~np.isfinite(column) | (column <= 0))):
        raise kf.DataError(
            f"The productivity of firm {bad[0]} is {column[bad[0]]}. Pass finite levels above 0, "
            "not logs, and leave out firms that do not produce."
        )
    column.flags.writeable = False
    return column


def _sizes(values: Any) -> Integers:
    column = _column(values, "sizes", "Pass the number of firms in each market.")
    if len(bad := np.flatnonzero(~np.isfinite(column) | (column < 1) | (column != column.round()))):
        raise kf.DataError(
            f"Market {bad[0]} has {column[bad[0]]:g} firms. Pass whole numbers of at least 1, "
            "and leave out empty markets."
        )
    sizes = column.astype(np.int64)
    sizes.flags.writeable = False
    return sizes


@attrs.frozen(eq=False, repr=False)
class Markets:
    """Firms' productivities, grouped into labour markets of equal weight.

    Parameters
    ----------
    productivity : array_like
        One positive number for each firm: the first market's firms, then the second's, and so on.
    sizes : array_like of int
        The number of firms in each market. Markets may differ in size.

    Examples
    --------
    >>> Markets([1.0, 1.2, 0.9], sizes=[2, 1])
    Markets(3 firms in 2 markets)
    """

    productivity: Floats = attrs.field(converter=_productivity)
    sizes: Integers = attrs.field(converter=_sizes)

    def __attrs_post_init__(self) -> None:
        if self.sizes.sum() != len(self.productivity):
            raise kf.DataError(
                f"The sizes sum to {self.sizes.sum():,} firms, but there are "
                f"{len(self.productivity):,} productivities. Pass one for each firm."
            )

    def __repr__(self) -> str:
        return f"Markets({self})"

    def __str__(self) -> str:
        return f"{len(self.productivity):,} firms in {len(self.sizes):,} markets"


def simulate_markets(
    markets: int = 200, *, max_firms: int = 20, dispersion: float = 0.15, seed: int = 0
) -> Markets:
    """Draw illustrative markets, with lognormal productivity whose median is 1.

    Parameters
    ----------
    markets : int
        The number of markets.
    max_firms : int
        Each market's number of firms is uniform from 1 to this.
    dispersion : float
        The standard deviation of log productivity.
    seed : int
        The same seed gives the same markets.

    Returns
    -------
    Markets
    """
    rng = np.random.default_rng(count(seed, "seed", 0))
    sizes = rng.integers(1, count(max_firms, "max_firms") + 1, count(markets, "markets"))
    spread = NOT_NEGATIVE.check(dispersion, "dispersion")
    return Markets(rng.lognormal(0, spread, sizes.sum()), sizes)
