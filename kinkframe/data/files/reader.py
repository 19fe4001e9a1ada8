"""From a file's columns to a sample."""

import numbers
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import attrs
import numpy as np
from numpy.typing import NDArray

from kinkframe._checks import one_of
from kinkframe._text import counted, exact
from kinkframe._types import Closed, Flags, Floats
from kinkframe.data.bins import join_bins
from kinkframe.data.files.delimited import read_text_columns
from kinkframe.data.files.numbers import MISSING, read_numbers
from kinkframe.data.sample import Sample
from kinkframe.errors import DataError, DroppedRowsWarning, SpecificationError, _warn

_FLAGS = {"true": 1, "yes": 1, "1": 1, "1.0": 1, "false": 0, "no": 0, "0": 0, "0.0": 0}


def read_sample(
    path: str | os.PathLike[str],
    column: str | None = None,
    *,
    bins: Sequence[str] | None = None,
    weights: str | None = None,
    clusters: str | None = None,
    marked: str | None = None,
    covariates: Sequence[str] = (),
    between: Mapping[str, tuple[float, float]] | None = None,
    closed: Closed = "right",
    resolution: float | Literal["auto"] | None = "auto",
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
) -> Sample:
    """Read a sample from a CSV file, as rows or as bins.

    Parameters
    ----------
    path : str or path
        The file.
    column : str, optional
        The column of outcomes, with one row to a unit. Rows with no outcome are dropped,
        with a warning, and counted in the summary.
    bins : (str, str, str), optional
        In place of ``column``: the columns of lower edges, upper edges and counts. Repeated
        bins are summed. An empty edge is an open end.
    weights, clusters, marked : str, optional
        Columns beside the outcomes: see `Sample.from_values`.
    covariates : sequence of str
        Numeric columns, for an estimator that uses them.
    between : mapping of str to (float, float), optional
        Keep the rows in which each named column lies in a closed range.
    closed : {"right", "left"}
        The end that a bin includes.
    resolution : float, "auto" or None
        See `Sample.from_values`.
    decimal : {".", ","}, optional
        The decimal mark, needed only if the file leaves it ambiguous.
    encoding : str, optional
        The text encoding, needed only if the column names are not found without it.

    Returns
    -------
    Sample
    """
    one_of(".", ",", None)(decimal, "decimal")
    ranges = _check_ranges(between or {})
    covariates = [covariates] if isinstance(covariates, str) else covariates
    extras = [name for name in (weights, clusters, marked, *covariates) if name is not None]
    names = [*_outcome_columns(column, bins, extras), *extras, *ranges]
    if not all(isinstance(name, str) for name in names):
        raise SpecificationError("read_sample takes columns by name. For arrays, use from_values.")
    table = _Table(Path(path).expanduser(), list(dict.fromkeys(names)), decimal, encoding)
    for name, (low, high) in ranges.items():
        values = table.numbers(name)
        table.drop(np.isnan(values), f"no {name} to filter on")
        values = values[~np.isnan(values)]
        inside = (values >= low) & (values <= high)
        if not inside.any():
            raise DataError(
                f"No row of {path} has {name} from {exact(low)} to {exact(high)}: it runs from "
                f"{exact(values.min())} to {exact(values.max())}. Widen the range."
            )
        table.keep(inside)

    if column is None:
        lower, upper, count = names[:3]
        edges, counts = join_bins(
            np.nan_to_num(table.numbers(lower), nan=-np.inf, posinf=np.inf, neginf=-np.inf),
            np.nan_to_num(table.numbers(upper), nan=np.inf, posinf=np.inf, neginf=-np.inf),
            table.amounts(count),
        )
        return attrs.evolve(Sample.from_bins(edges, counts, closed), dropped_rows=table.dropped)

    outcomes = table.numbers(column)
    table.refuse(np.isinf(outcomes), column, "is infinite")
    table.refuse(_is_total(outcomes), column, "is the total of the rows above it")
    table.drop(np.isnan(outcomes), f"no {column}")
    sample = Sample.from_values(
        outcomes[~np.isnan(outcomes)],
        table.amounts(weights) if weights else None,
        table.labels(clusters) if clusters else None,
        table.flags(marked) if marked else None,
        resolution,
    )
    if covariates:
        sample = sample._with_covariates(
            np.column_stack([table.finite(name) for name in covariates])
        )
    return attrs.evolve(sample, name=column, dropped_rows=table.dropped)


def _outcome_columns(
    column: str | None, bins: Sequence[str] | None, extras: list[str]
) -> list[str]:
    if column is not None and bins is None:
        return [column]
    if column is not None or bins is None:
        raise SpecificationError(
            "Name either a column of outcomes (--column) or the columns of bins (--bins)."
        )
    if isinstance(bins, str) or len(bins) != 3:
        raise SpecificationError(
            f"bins must name three columns (lower, upper, count), not {bins!r}."
        )
    if extras:
        raise SpecificationError(
            f"Bins hold frequencies, so the column {extras[0]!r} cannot go with "
            "them. Leave it out, or use data with one row to a unit."
        )
    return list(bins)


def _is_total(values: Floats) -> Flags:
    """Flag a last row that sums the others, as spreadsheets often have."""
    is_total = np.zeros(len(values), dtype=bool)
    total = np.nansum(values[:-1])
    is_total[-1] = len(values) > 10 and total != 0 and abs(values[-1] - total) < 1e-4 * abs(total)
    return is_total


def _check_ranges(between: Any) -> dict[str, tuple[float, float]]:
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


class _Table:
    """A file's columns, narrowed to the rows kept so far. Errors name the line."""

    def __init__(
        self, path: Path, names: list[str], decimal: str | None, encoding: str | None
    ) -> None:
        text = read_text_columns(path, names, encoding)
        self._path, self._decimal, self._layout = path, decimal, text.layout
        self._cells = {name: np.array(cells, dtype=object) for name, cells in text.cells.items()}
        self._lines = np.array(text.lines)
        self.dropped = 0

    def keep(self, rows: Flags) -> None:
        self._cells = {name: cells[rows] for name, cells in self._cells.items()}
        self._lines = self._lines[rows]

    def drop(self, rows: Flags, reason: str) -> None:
        if rows.all():
            raise DataError(f"Every row of {self._path} has {reason}. Check the column's name.")
        if rows.any():
            _warn(
                DroppedRowsWarning(
                    f"Dropped {counted(rows.sum(), 'row')} of {self._path} with {reason}, "
                    f"the first on line {self._lines[rows][0]:,}."
                )
            )
            self.dropped += int(rows.sum())
            self.keep(~rows)

    def refuse(self, rows: Flags, name: str, fault: str) -> None:
        if rows.any():
            first = int(rows.argmax())
            raise DataError(
                f"{self._where(name, first)} holds {self._cells[name][first]!r}, which {fault} "
                f"({counted(rows.sum(), 'such row')}). Correct or remove those rows."
            )

    def numbers(self, name: str) -> Floats:
        return read_numbers(
            self._cells[name].tolist(),
            lambda row: self._where(name, row),
            decimal=self._decimal,
            likely_decimal=self._layout.decimal_mark,
            is_standard=self._layout.delimiter == ",",
        )

    def finite(self, name: str) -> Floats:
        values = self.numbers(name)
        self.refuse(~np.isfinite(values), name, "is missing or infinite")
        return values

    def amounts(self, name: str) -> Floats:
        values = self.finite(name)
        self.refuse(values < 0, name, "is negative")
        return values

    def labels(self, name: str) -> NDArray[Any]:
        labels = [" ".join(cell.split()) for cell in self._cells[name]]
        # "NA" may be Namibia or North America, but one such label could also hide many units.
        self.refuse(np.array([label.casefold() in MISSING for label in labels]), name, "is missing")
        # Whole numbers sort as numbers, so the bootstrap draws as it would from a data frame.
        if all(re.fullmatch("0|-?[1-9][0-9]{0,17}", label) for label in set(labels)):
            return np.array(labels, dtype=np.int64)
        return np.array(labels, dtype=object)

    def flags(self, name: str) -> Flags:
        values = np.array([_FLAGS.get(cell.strip().casefold(), -1) for cell in self._cells[name]])
        self.refuse(values < 0, name, "is not true, false, 1 or 0")
        return values == 1

    def _where(self, name: str, row: int) -> str:
        return f"Column {name!r} on line {self._lines[row]:,} of {self._path}"
