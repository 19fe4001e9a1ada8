"""From a file's columns to a sample."""

import glob
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Literal

import attrs
import numpy as np

from kinkframe._checks import one_of, positive, word_or
from kinkframe._types import Closed
from kinkframe.data import columns, saved
from kinkframe.data.bins import Bins
from kinkframe.data.files.binned import read_bins
from kinkframe.data.files.formats import format_of, load
from kinkframe.data.files.scan import is_large
from kinkframe.data.files.scanned import ScannedRows
from kinkframe.data.files.selection import Roles, Selection, check_ranges
from kinkframe.data.rows import RowsInMemory
from kinkframe.data.sample import Sample
from kinkframe.errors import DataError, SpecificationError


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
    sheet: str | None = None,
    scan: bool | Literal["auto"] = "auto",
) -> Sample:
    """Read a sample from a file, as rows or as bins.

    Parameters
    ----------
    path : str or path
        CSV or TSV (also gzipped), Parquet, Excel, Stata, SAS or SPSS; a pattern with ``*`` over
        CSV or Parquet files; or a tally from `Sample.save`, which needs no other argument.
    column : str, optional
        The column of outcomes, with one row to a unit. Rows with no outcome are dropped,
        with a warning, and counted in the summary.
    bins : (str, str, str) or (str, str), optional
        In place of ``column``: the columns of lower edges, upper edges and counts, or of lower
        edges and counts. Repeated bins are summed. An empty edge is an open end, and an empty
        count is suppressed.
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
    sheet : str, optional
        A workbook's sheet, needed only if several have the columns.
    scan : bool or "auto"
        Whether to stream the rows and keep them out of memory. ``"auto"`` scans patterns and
        large files.

    Returns
    -------
    Sample
    """
    one_of(".", ",", None)(decimal, "decimal")
    one_of("left", "right")(closed, "closed")
    if scan not in (True, False, "auto"):
        raise SpecificationError(f"scan is {scan!r}. Pass True, False or 'auto'.")
    if resolution is not None:
        resolution = word_or("auto", positive)(resolution, "resolution")
    selection, paths = Selection(check_ranges(between or {})), _matching(path)
    covariates = [covariates] if isinstance(covariates, str) else covariates
    extras = [name for name in (weights, clusters, marked, *covariates) if name is not None]
    if len(paths) == 1 and paths[0].is_file() and format_of(paths[0]) == "tally":
        if column or bins or extras or between:
            raise SpecificationError(f"{path} is a saved tally, and has no columns. Name none.")
        return Sample(*attrs.astuple(saved.read(paths[0]), recurse=False))
    outcome_names = _outcome_columns(column, bins, extras)
    names = list(dict.fromkeys([*outcome_names, *extras, *selection.ranges]))
    if not all(isinstance(name, str) for name in names):
        raise SpecificationError("read_sample takes columns by name. For arrays, use from_values.")

    can_scan = column is not None and not covariates and sheet is None
    if len(paths) > 1 or scan is True or (scan and can_scan and is_large(paths[0])):
        if column is None or not (can_scan and scan):
            raise SpecificationError(
                "Several files, or scan=True, need a scan, which reads rows without covariates. "
                "Read one file with scan=False."
            )
        roles = Roles(column, weights, clusters, marked)
        scanned = ScannedRows(paths, roles, selection.ranges, decimal, encoding, resolution)
        return Sample(scanned, column, scanned.dropped)

    table = load(paths[0], names, encoding, sheet)
    table.decimal = decimal
    if column is None:
        selection.filter(table)
        selection.note(table)
        dropped, (lower, *upper, count) = selection.close(paths[0]), outcome_names
        edges, counts = read_bins(table, lower, next(iter(upper), None), count)
        columns.as_weights(np.nan_to_num(counts), f"The column {count!r}")
        return Sample(Bins(edges, counts, closed), None, dropped)

    roles = Roles(column, weights, clusters, marked)
    outcomes, dropped = selection.whole(table, column)
    sample = Sample(RowsInMemory(roles.columns(table, outcomes), resolution), column, dropped)
    if covariates:
        return sample._with_covariates(np.column_stack([table.finite(name) for name in covariates]))
    return sample


def _matching(path: str | os.PathLike[str]) -> list[Path]:
    """Return a file, or else the files that match it as a pattern."""
    if not isinstance(path, str | os.PathLike):
        raise SpecificationError(
            f"read_sample takes a path, not a {type(path).__name__}. For columns, use from_values."
        )
    literal = Path(path).expanduser()
    if literal.is_dir():
        raise DataError(
            f"{path} is a folder. Name a file, or a pattern such as '{literal / '*.parquet'}'."
        )
    if literal.exists() or glob.escape(str(literal)) == str(literal):
        return [literal]
    # Nested ** patterns can find a file twice.
    found = {Path(each) for each in glob.glob(str(literal), recursive=True) if os.path.isfile(each)}
    if not found:
        raise DataError(f"No file matches {path}. Check the pattern.")
    return sorted(found)


def _outcome_columns(
    column: str | None, bins: Sequence[str] | None, extras: list[str]
) -> list[str]:
    if column is not None and bins is None:
        return [column]
    if column is not None or bins is None:
        raise SpecificationError(
            "Name either a column of outcomes (--column) or the columns of bins (--bins)."
        )
    if isinstance(bins, str) or len(bins) not in (2, 3):
        raise SpecificationError(
            f"bins must name the columns (lower, upper, count) or (lower, count), not {bins!r}."
        )
    if extras:
        raise SpecificationError(
            f"Bins hold frequencies, so the column {extras[0]!r} cannot go with "
            "them. Leave it out, or use data with one row to a unit."
        )
    return list(bins)
