"""Finding rows that add up other rows, which would count the same units twice."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from kinkframe._types import Floats, Integers
from kinkframe.data.files.names import some_of
from kinkframe.data.files.notes import is_total
from kinkframe.data.files.table import Table
from kinkframe.errors import DataError

_END_ROWS = 5
# Among this many rows or fewer, one may equal the sum of the others by chance.
_FEW_ROWS = 10
_TOLERANCE = 1e-4
_ENOUGH_SUBTOTALS, _SEARCHED_ROWS = 5, 100_000
# Agencies round each count, often to the nearest ten, so parts add up only roughly.
_ROUNDING, _ROUNDING_SHARE = 10, 0.02


def refuse_a_total(table: Table, column: str, outcomes: Floats, total: float, size: int) -> None:
    """Refuse a row near either end that sums those above or below it, as spreadsheets have.

    ``total`` and ``size`` are the sum and the number of the file's outcomes other than zero.
    """
    if size <= _FEW_ROWS:
        return
    is_sum = np.zeros(len(outcomes), bool)
    for end in (slice(None, _END_ROWS), slice(None, -_END_ROWS - 1, -1)):
        others = total - np.cumsum(outcomes[end])
        is_sum[end] |= np.abs(outcomes[end] - others) < _TOLERANCE * np.abs(others)
    table.refuse(is_sum, column, "is the total of the rows above or below it")


def refuse_subtotals(table: Table, column: str, outcomes: Floats) -> None:
    """Refuse rows that each sum a group of rows, which lies just above or just below."""
    for order, side in ((slice(None), "above"), (slice(None, None, -1), "below")):
        if found := _subtotals(outcomes[order][:_SEARCHED_ROWS]):
            is_sum = np.zeros(len(outcomes), bool)
            is_sum[order][found] = True
            table.refuse(
                is_sum,
                column,
                f"is a subtotal of the rows {side} it",
                "Remove the subtotals, or keep the other rows with --where or --between.",
            )


def _subtotals(values: Floats) -> list[int]:
    """Follow groups and their sums from the first row. Return the sums, if chance is unlikely."""
    found: list[int] = []
    while len(rest := values[(start := found[-1] + 1 if found else 0) :]) > 2:
        sums, sizes = np.cumsum(rest[:-1]), np.cumsum(rest[:-1] != 0)
        is_sum = np.abs(rest[1:] - sums) < _TOLERANCE * np.abs(sums)
        # Gains and losses that cancel would match any row in the end.
        is_sum &= (sizes > 1) & (2 * np.abs(sums) > np.cumsum(np.abs(rest[:-1])))
        if not is_sum.any():
            return []
        last = int(is_sum.argmax())
        found.append(start + last + 1)
        # One heavy tail can mimic one sum, so it takes an exact one, or several.
        is_exact = sizes[last] > _FEW_ROWS and np.isclose(rest[last + 1], sums[last], 1e-9, 0)
        is_complete = len(found) > 1 and found[-1] >= len(values) - 2
        if found[-1] > _FEW_ROWS and (is_exact or is_complete or len(found) >= _ENOUGH_SUBTOTALS):
            return found
    return []


def refuse_sums_beside_parts(
    table: Table, bins: Integers, counts: Floats, others: Iterable[str]
) -> None:
    """Refuse a table that lists each bin for some groups and again for all of them together.

    ``bins`` numbers each row's bin, and ``others`` are the columns that may label the groups.
    """
    if np.bincount(bins).max() == 1:
        return
    for name in others:
        groups, labels = pd.factorize(table.texts(name))
        if not 1 < len(labels) <= len(bins) / 2:
            continue
        named = [at for at, label in enumerate(labels) if is_total(label)]
        shared = [at for at in named if np.isin(bins[groups == at], bins[groups != at]).any()]
        whole = shared[0] if shared else _sum_of_the_rest(groups, bins, counts)
        if whole is not None:
            raise DataError(
                f"In {table.path}, the rows where {name} is {labels[whole]!r} are totals of the "
                "others, so adding all rows would count units twice. Keep the totals or their "
                f"parts with --where, or where={{{name!r}: {labels[whole]!r}}} in Python. The "
                f"column holds {some_of(labels.tolist())}."
            )
    turns = pd.Series(bins).groupby(bins).cumcount().to_numpy().astype(np.intp)
    if (turn := _sum_of_the_rest(turns, bins, counts)) is not None:
        table.refuse(
            turns == turn,
            next(iter(table.cells)),
            "repeats a bin with the total of its other rows, so units would count twice",
            "Keep the totals or their parts, with --where if a column tells them apart.",
        )


def _sum_of_the_rest(groups: Integers, bins: Integers, counts: Floats) -> int | None:
    """Return a group that holds half of the count of every bin, beside two others or more."""
    totals, is_known = np.bincount(bins, counts), ~np.isnan(counts)
    largest = int(np.bincount(groups, np.nan_to_num(counts)).argmax())
    own = np.bincount(bins, np.where(is_known & (groups == largest), counts, 0))
    is_comparable = (totals > 0) & (np.bincount(bins) > 2)
    own, rest = own[is_comparable], (totals - own)[is_comparable]
    if len(own) < 2 or abs(own.sum() - rest.sum()) > _ROUNDING_SHARE * own.sum():
        return None
    # Within rounding, and nearer than two separate samples would be.
    rounding = np.minimum(_ROUNDING * np.bincount(bins)[is_comparable] / 2, np.sqrt(own))
    agrees = np.abs(own - rest) <= np.maximum(rounding, _TOLERANCE * own)
    return largest if agrees.mean() >= 0.9 else None
