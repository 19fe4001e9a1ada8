"""Delimited text as people save it: any usual encoding, separator, title and blank rows."""

import csv
import io
import itertools
import operator
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from kinkframe.data.files.names import locate, simplified
from kinkframe.data.files.numbers import decimal_mark_shown
from kinkframe.data.files.table import Table
from kinkframe.data.files.text import Text, read_text
from kinkframe.errors import DataError

_HEAD_ROWS, _HEAD_BYTES = 200, 1_000_000
_DELIMITERS = ",;\t|"
_DIALECT: dict[str, Any] = {"strict": True, "skipinitialspace": True}


@attrs.frozen
class Layout:
    """How a file is written. ``header_row`` counts the records above the header."""

    delimiter: str
    header_row: int
    header: list[str]
    head: list[list[str]]

    @property
    def decimal_mark(self) -> str | None:
        """The decimal mark that goes with the separator, if the first rows bear it out.

        Other columns cannot settle it alone: 47.11 may be an industry's code.
        """
        usual = {",": ".", ";": ","}.get(self.delimiter) if len(self.header) > 1 else None
        shown = decimal_mark_shown(set(itertools.chain.from_iterable(self.head)))
        return usual if shown == usual else None

    @property
    def is_standard(self) -> bool:
        """Whether commas separate columns, so that a lone dot is a decimal point."""
        return self.delimiter == "," and len(self.header) > 1


def read_table(path: Path, names: Sequence[str], encoding: str | None) -> Table:
    """Read some columns of a whole file."""
    text = read_text(path, names, encoding).content
    layout = _layout(path, text, names)
    for table in tables(path, io.StringIO(text, newline=""), layout, names, size=None):
        return table
    raise DataError(f"{path} has a header but no rows. Check that it was saved whole.")


def tables(
    path: Path, lines: Iterable[str], layout: Layout, names: Sequence[str], size: int | None
) -> Iterator[Table]:
    """Yield some columns, so many rows at a time."""
    rows = _rows(path, lines, layout, [locate(name, layout.header, str(path)) for name in names])
    while chunk := list(itertools.islice(rows, size)):
        *columns, places = zip(*chunk, strict=True)
        cells = {name: np.array(x, dtype=object) for name, x in zip(names, columns, strict=True)}
        yield Table(
            path, cells, np.array(places), "line", None, layout.decimal_mark, layout.is_standard
        )


def _rows(
    path: Path, lines: Iterable[str], layout: Layout, positions: list[int]
) -> Iterator[tuple[Any, ...]]:
    """Yield each row's wanted fields and its line. Refuse one that does not match the header."""
    pick, width = operator.itemgetter(*positions, -1), len(layout.header)
    reader: Any = csv.reader(lines, delimiter=layout.delimiter, **_DIALECT)
    try:
        for row in itertools.islice(reader, layout.header_row + 1, None):
            # In a single column, "" is how a missing value is written.
            if not "".join(row).strip() and not (width == 1 and row == [""]):
                continue
            if len(row) != width and (len(row) < width or "".join(row[width:]).strip()):
                raise DataError(
                    f"Line {reader.line_num:,} of {path} has {len(row)} fields, but the header has "
                    f"{width}. The file may be truncated, or have a note or an unquoted "
                    "separator there. Repair or remove that line."
                )
            row.append(reader.line_num)
            yield pick(row)
    except csv.Error as error:
        raise DataError(
            f"{path} cannot be read at line {reader.line_num:,} ({error}). "
            "The file may be truncated, or have an unclosed quote. Save it again."
        ) from error


def read_head(path: Path, names: Sequence[str], encoding: str | None) -> tuple[Layout, Text]:
    """Read only the start of a file."""
    text = read_text(path, names, encoding, limit=_HEAD_BYTES)
    return _layout(path, text.content, names), text


def _layout(path: Path, text: str, names: Sequence[str]) -> Layout:
    layout = _find_layout(text, names)
    if layout is None:
        raise DataError(f"{path} is empty. Save the data with a header row above them.")
    return layout


def _records(text: str, delimiter: str) -> Iterator[list[str]]:
    """Yield the first records, as far as they can be read with this delimiter."""
    reader = csv.reader(io.StringIO(text[:1_000_000], newline=""), delimiter=delimiter, **_DIALECT)
    try:
        yield from itertools.islice(reader, _HEAD_ROWS)
    except csv.Error:
        return  # The full read reports it, with the line, if this is the right delimiter.


def _find_layout(text: str, names: Sequence[str]) -> Layout | None:
    """Return the separator and header under which the wanted names head the most even table."""
    wanted = {simplified(name) for name in names}
    best, best_score = None, (-1, -1.0, -1)
    for delimiter in _DELIMITERS:
        records = list(_records(text, delimiter))
        filled = [index for index, record in enumerate(records) if "".join(record).strip()]
        for place, index in enumerate(filled[:30]):
            header = records[index]
            while not header[-1].strip():
                header = header[:-1]
            found = len(wanted & {simplified(name) for name in header})
            body = [records[below] for below in filled[place + 1 :]]
            fits = [
                len(row) >= len(header) and not "".join(row[len(records[index]) :]).strip()
                for row in body
            ]
            evenness = sum(fits) / max(len(fits), 1)
            # Without the names to go by, the widest row is the likeliest header.
            score = (found, evenness if found else float(evenness > 0.5), len(header))
            if score > best_score:
                # A column with no name may still hold data, as a row index does.
                named = any("".join(row[len(header) :]).strip() for row in body)
                header = records[index] if named else header
                best, best_score = Layout(delimiter, index, header, body), score
    return best
