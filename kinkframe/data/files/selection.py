"""The rows and columns that a user asked for, from a whole file or from one chunk after another."""

import math
import numbers
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from kinkframe._text import counted, exact
from kinkframe._types import Floats
from kinkframe.data.files.table import Table
from kinkframe.data.part import Columns
from kinkframe.errors import DataError, DroppedRowsWarning, SpecificationError, _warn

_END_ROWS = 5


@attrs.define
class Selection:
    """Closed ``ranges`` to keep, and a running account of what they and missing values left out."""

    ranges: dict[str, tuple[float, float]]
    _kept: int = attrs.field(default=0, init=False)
    _dropped: dict[str, tuple[int, str]] = attrs.field(factory=dict, init=False)
    _seen: dict[str, tuple[float, float, bool]] = attrs.field(factory=dict, init=False)

    def filter(self, table: Table) -> None:
        """Keep the rows in every range."""
        for name, ends in self.ranges.items():
            values = table.numbers(name)
            table.drop(np.isnan(values), f"no {name} to filter on")
            values = values[~np.isnan(values)]
            # A single-precision 0.1 must count as inside a range that ends at 0.1.
            with np.errstate(over="ignore"):
                low, high = np.array(ends, "f4" if table.cells[name].dtype == np.float32 else "f8")
            inside = (values >= low) & (values <= high)
            least, most, met = self._seen.get(name, (math.inf, -math.inf, False))
            self._seen[name] = (
                values.min(initial=least),
                values.max(initial=most),
                met or bool(inside.any()),
            )
            table.keep(inside)

    def outcomes(self, table: Table, column: str) -> Floats:
        """Return the outcomes of the rows that pass the filter and have one."""
        self.filter(table)
        outcomes = table.numbers(column)
        is_missing = np.isnan(outcomes)
        table.refuse(np.isinf(outcomes), column, "is infinite")
        table.drop(is_missing, f"no {column}")
        return outcomes[~is_missing] if is_missing.any() else outcomes

    def whole(self, table: Table, column: str) -> tuple[Floats, int]:
        """Narrow a whole file's table. Return its outcomes, and the number of rows dropped."""
        outcomes = self.outcomes(table, column)
        self.note(table)
        dropped, size = self.close(table.path), int(np.count_nonzero(outcomes))
        Roles(column, None, None, None).refuse_a_total(table, outcomes, outcomes.sum(), size)
        return outcomes, dropped

    def note(self, table: Table) -> None:
        """Add a finished table to the account."""
        self._kept += len(table)
        for reason, (count, place) in table.dropped.items():
            earlier, first = self._dropped.get(reason, (0, place))
            self._dropped[reason] = earlier + count, first

    def close(self, path: Path) -> int:
        """Refuse an empty selection, or else warn of dropped rows and return their number."""
        for name, (least, most, met) in self._seen.items():
            if not met and least <= most:
                low, high = self.ranges[name]
                raise DataError(
                    f"No row of {path} has {name} from {exact(low)} to {exact(high)}: it runs "
                    f"from {exact(least)} to {exact(most)}. Widen the range."
                )
        if not self._kept:
            raise DataError(
                f"Every row of {path} has {' or '.join(self._dropped)}. Check the column's name."
                if self._dropped
                else f"{path} has a header but no rows. Check that it was saved whole."
            )
        for reason, (count, place) in self._dropped.items():
            _warn(
                DroppedRowsWarning(
                    f"Dropped {counted(count, 'row')} with {reason}, the first on {place}."
                )
            )
        return sum(count for count, _ in self._dropped.values())


@attrs.frozen
class Roles:
    """The names of the columns of a sample of rows."""

    outcome: str
    weights: str | None
    clusters: str | None
    marked: str | None

    def columns(self, table: Table, outcomes: Floats, text_labels: bool = False) -> Columns:
        """Return the checked columns beside some outcomes."""
        return Columns(
            outcomes,
            table.amounts(self.weights) if self.weights else None,
            table.labels(self.clusters, text_labels) if self.clusters else None,
            table.flags(self.marked) if self.marked else None,
        )

    def refuse_a_total(self, table: Table, outcomes: Floats, total: float, size: int) -> None:
        """Refuse a row near either end that sums those above or below it, as spreadsheets have.

        ``total`` and ``size`` are the sum and the number of the file's outcomes other than zero.
        """
        if size <= 10:
            return
        is_total = np.zeros(len(outcomes), bool)
        for end in (slice(None, _END_ROWS), slice(None, -_END_ROWS - 1, -1)):
            others = total - np.cumsum(outcomes[end])
            is_total[end] |= np.abs(outcomes[end] - others) < 1e-4 * np.abs(others)
        table.refuse(is_total, self.outcome, "is the total of the rows above or below it")


def check_ranges(between: Any) -> dict[str, tuple[float, float]]:
    """Return the ranges of rows to keep, by column."""
    example = "such as {'year': (2001, 2008)}"
    if not isinstance(between, Mapping):
        raise SpecificationError(f"between must map column names to ranges, {example}.")
    for name, ends in between.items():
        is_pair = np.shape(ends) == (2,) and all(isinstance(end, numbers.Real) for end in ends)
        if not (is_pair and ends[0] <= ends[1]):
            raise SpecificationError(
                f"The range for {name!r} is {ends!r}. Give (low, high) in that order, {example}."
            )
    return {name: (float(low), float(high)) for name, (low, high) in between.items()}
