"""Telling a file's format, and loading some of its columns through that format's library."""

import contextlib
import re
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from kinkframe._optional import optional
from kinkframe._text import listed, suggestion
from kinkframe.data.files.delimited import read_table
from kinkframe.data.files.names import locate, simplified
from kinkframe.data.files.table import Table
from kinkframe.data.saved import KIND
from kinkframe.errors import DataError, KinkframeError, SpecificationError

_SIGNATURES = {
    b"PAR1": "Parquet",
    b"PK\x03\x04": "Excel",
    b"\xd0\xcf\x11\xe0": "Excel 97",
    b"<stata_dta>": "Stata",
    b"$FL2": "SPSS",
    b"$FL3": "SPSS",
    b"HEADER RECORD*******LIB": "SAS transport",
    bytes(12) + b"\xc2\xea\x81\x60": "SAS",
}
_READSTAT = {"SPSS": "read_sav", "SAS": "read_sas7bdat", "SAS transport": "read_xport"}
_TITLE_ROWS = 50


def format_of(path: Path) -> str:
    """Name a file's format from its first bytes, since a suffix may be wrong."""
    try:
        with path.open("rb") as file:
            head = file.read(4096)
    except OSError as error:
        raise DataError(f"{path} cannot be opened: {error.strerror}. Check the path.") from error
    for signature, name in _SIGNATURES.items():
        # A CSV's first column could be called PAR1.
        if head.startswith(signature) and not re.match(rb"PAR1[ -~\t\r\n]", head):
            return name
    if head.removeprefix(b"\xef\xbb\xbf").lstrip().startswith(b"{") and KIND.encode() in head:
        return "tally"
    # Stata's formats before 2013 have no signature.
    return "Stata" if path.suffix.lower() == ".dta" and b"\0" in head else "text"


@contextlib.contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Turn whatever a library raises about a file into one line."""
    try:
        yield
    except (KinkframeError, MemoryError):
        raise
    except Exception as error:
        said = " ".join(str(error).split())[:200] or type(error).__name__
        raise DataError(
            f"{path} cannot be read as {kind} ({said}). It may be truncated or damaged. "
            "Save it again."
        ) from error


def load(path: Path, names: Sequence[str], encoding: str | None, sheet: str | None) -> Table:
    """Read some columns of a file into memory."""
    kind = format_of(path)
    if sheet is not None and not kind.startswith("Excel"):
        raise SpecificationError(f"{path} is not a workbook, so it has no sheets. Leave sheet out.")
    if kind == "text":
        return read_table(path, names, encoding)
    with reading(path, kind):
        if kind.startswith("Excel"):
            table = _workbook(path, names, sheet, "xlrd" if kind == "Excel 97" else "openpyxl")
        else:
            columns = _typed_columns(path, names, kind, encoding)
            table = Table(
                path, dict(zip(names, columns, strict=True)), np.arange(len(columns[0])) + 1
            )
    if not len(table):
        raise DataError(f"{path} has a header but no rows. Check that it was saved whole.")
    return table


def from_arrow(column: Any) -> NDArray[Any]:
    """Return an Arrow column as numbers, or else as objects."""
    arrow = optional("pyarrow", "Reading Parquet")
    if arrow.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    if arrow.types.is_decimal(column.type):
        column = column.cast(arrow.float64())
    if arrow.types.is_string(column.type) or arrow.types.is_large_string(column.type):
        column = column.fill_null("")
    values = column.to_numpy(zero_copy_only=False)
    # With nulls, integers become floats, which could merge two long identifiers.
    if column.null_count and arrow.types.is_integer(column.type) and np.any(abs(values) > 2**53):
        return np.array(column.to_pylist(), dtype=object)
    return values


def _typed_columns(
    path: Path, names: Sequence[str], kind: str, encoding: str | None
) -> list[NDArray[Any]]:
    def wanted(header: Sequence[str]) -> list[str]:
        return [header[locate(name, header, str(path))] for name in names]

    if kind == "Parquet":
        with optional("pyarrow.parquet", "Reading Parquet").ParquetFile(path) as file:
            chosen = wanted(file.schema_arrow.names)
            data = file.read(list(dict.fromkeys(chosen)))
        return [from_arrow(data[name]) for name in chosen]
    if kind == "Stata":
        # pandas keeps single precision, so a filter can compare in it.
        reader: Any
        with pd.read_stata(path, iterator=True, convert_dates=False) as reader:
            chosen = wanted(list(reader.variable_labels()))
            frame = reader.read(columns=list(dict.fromkeys(chosen)), convert_categoricals=False)
    else:
        if kind == "SAS transport" and path.stat().st_size % 80:
            raise ValueError("it ends inside a record")
        read = getattr(optional("pyreadstat", f"Reading {kind}"), _READSTAT[kind])
        chosen = wanted(read(str(path), metadataonly=True, encoding=encoding)[1].column_names)
        frame = read(str(path), usecols=list(dict.fromkeys(chosen)), encoding=encoding)[0]
    return [frame[name].to_numpy() for name in chosen]


def _workbook(path: Path, names: Sequence[str], sheet: str | None, engine: Any) -> Table:
    optional(engine, "Reading Excel")
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # About styles, which we do not read.
        book = pd.ExcelFile(file, engine=engine)
        titles = [str(title) for title in book.sheet_names]
        if sheet is not None and sheet not in titles:
            raise DataError(
                f"{path} has no sheet {sheet!r}.{suggestion(str(sheet), titles)} "
                f"It has {listed(titles)}."
            )

        def cells(title: str, rows: int | None = None) -> NDArray[Any]:
            frame = pd.read_excel(
                book, title, header=None, dtype=object, na_filter=False, nrows=rows
            )
            return frame.to_numpy(dtype=object)

        found = {
            title: _header(cells(title, _TITLE_ROWS), names)
            for title in ([sheet] if sheet else titles)
        }
        complete = [title for title, (score, _) in found.items() if score[0] == len(names)]
        if len(complete) > 1:
            raise DataError(
                f"The sheets {listed(complete)} of {path} all have these columns. Name one with "
                "--sheet, or sheet= in Python."
            )
        title = max(found, key=lambda title: found[title][0])
        grid, top = cells(title), found[title][1]
    if not grid.size:
        raise DataError(f"{path} is empty. Save the data with a header row above them.")
    header = [str(cell) for cell in grid[top]]
    rows = np.array([row for row in range(top + 1, len(grid)) if _filled(grid[row])], int)
    columns = {
        name: grid[rows, locate(name, header, f"Sheet {title!r} of {path}")] for name in names
    }
    return Table(path, columns, rows + 1)


def _filled(row: NDArray[Any]) -> int:
    return sum(bool(str(cell).strip()) for cell in row)


def _header(grid: NDArray[Any], names: Sequence[str]) -> tuple[tuple[int, int], int]:
    """Return the likeliest header's score, in names found and then width, and its row."""
    scores = [
        (sum(simplified(name) in {simplified(str(x)) for x in row} for name in names), _filled(row))
        for row in grid
    ]
    best = max(scores, default=(0, 0))
    return best, scores.index(best) if scores else 0
