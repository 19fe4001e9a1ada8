"""The cells that instruments and strata form."""

import functools
import math
from typing import Any

import attrs
import numpy as np
import pandas as pd

import kinkframe as kf
from kinkframe_instruments._columns import Labels, as_numbers
from kinkframe_instruments._types import Codes, Floats

_MOST_CELLS = 1024


@attrs.frozen(eq=False)
class Cells:
    """Every combination of a stratum and a level of each instrument, and who is in which."""

    instruments: list[Any]
    levels: list[list[Any]]
    strata: list[Any]
    of_row: Codes

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of levels of each instrument."""
        return tuple(map(len, self.levels))

    @property
    def top(self) -> Codes:
        """The position of each instrument's highest level."""
        return np.array(self.shape) - 1

    @functools.cached_property
    def sizes(self) -> Codes:
        """The number of people in each cell."""
        return np.bincount(self.of_row, minlength=len(self.strata) * math.prod(self.shape))

    @functools.cached_property
    def positions(self) -> Codes:
        """Each cell's level of each instrument, counted from zero: (cells, instruments)."""
        return np.indices((len(self.strata), *self.shape))[1:].reshape(len(self.shape), -1).T

    def moved(self, positions: Any) -> Codes:
        """Return the cell that each cell becomes, in its stratum, at these instrument levels."""
        targets = np.broadcast_to(positions, self.positions.shape)
        stratum = np.arange(len(targets)) // math.prod(self.shape)
        return np.ravel_multi_index((stratum, *targets.T), (len(self.strata), *self.shape))

    def products(self) -> Floats:
        """Return each cell's constant and products of threshold dummies, for one stratum."""
        return functools.reduce(np.kron, [np.tri(size) for size in self.shape])

    def index(self) -> pd.MultiIndex:
        """Label the cells."""
        if self.strata == [None]:
            return pd.MultiIndex.from_product(self.levels, names=self.instruments)
        names = ["stratum", *self.instruments]
        return pd.MultiIndex.from_product([self.strata, *self.levels], names=names)

    def describe(self, cell: int) -> str:
        """Name a cell."""
        index = self.index()
        pairs = zip(index.names, index[cell], strict=True)
        return ", ".join(f"{name}={level}" for name, level in pairs)


def form_cells(instruments: pd.DataFrame, strata: Labels) -> Cells:
    """Sort people into cells, all of which must be occupied."""
    if not instruments.shape[1]:
        raise kf.DataError("X has no columns. Pass one for each instrument.")
    coded = [_ordered(column, name) for name, column in instruments.items()]
    levels = [each.names for each in coded]
    shape = tuple(map(len, levels))
    count = math.prod(shape)
    if count > _MOST_CELLS:
        raise kf.DataError(
            f"The instruments have {shape} levels, which make {count:,} cells, and the limit is "
            f"{_MOST_CELLS:,}. Use fewer instruments, or cut continuous ones into a few levels."
        )
    if count * len(strata.names) >= len(instruments):
        raise kf.DataError(
            f"There are {count * len(strata.names):,} cells for {len(instruments):,} people, so "
            "some are empty or none has two people. Merge levels or strata, or drop an instrument."
        )
    of_row = np.ravel_multi_index(
        (strata.codes, *(each.codes for each in coded)), (len(strata.names), *shape)
    )
    cells = Cells(instruments.columns.tolist(), levels, strata.names, of_row)
    empty = np.flatnonzero(cells.sizes == 0)
    if empty.size:
        raise kf.DataError(
            f"The instrument cell ({cells.describe(int(empty[0]))}) is empty ({empty.size:,} of "
            f"{len(cells.sizes):,} are), and every cell must be occupied. Merge levels or strata, "
            "drop an instrument, or code nested instruments as one ordered instrument."
        )
    return cells


def _ordered(column: "pd.Series[Any]", name: Any) -> Labels:
    if not (isinstance(column.dtype, pd.CategoricalDtype) and column.dtype.ordered):
        numbers = as_numbers(column, f"The instrument {name!r}, not being an ordered categorical,")
        is_whole = (numbers % 1 == 0).all() and np.abs(numbers).max() < 2**53
        column = pd.Series(numbers.astype(np.int64) if is_whole else numbers)
    codes, levels = pd.factorize(column, sort=True)
    if len(levels) < 2:
        raise kf.DataError(f"The instrument {name!r} is constant, so it moves nobody. Drop it.")
    return Labels(codes, levels.tolist())
