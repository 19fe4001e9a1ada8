"""Delimited text as people save it: any usual encoding, separator, title and blank rows."""

import csv
import io
import itertools
import operator
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import attrs

from kinkframe.data.files.names import locate, simplified
from kinkframe.data.files.numbers import decimal_mark_shown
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
        """The decimal mark that the first rows prove, if any."""
        return decimal_mark_shown(set(itertools.chain.from_iterable(self.head)))


@attrs.frozen
class TextColumns:
    """The wanted columns as text, and the line on which each row ends."""

    cells: dict[str, Sequence[str]]
    lines: list[int]
    layout: Layout


def read_text_columns(path: Path, names: Sequence[str], encoding: str | None) -> TextColumns:
    """Read some columns, and refuse any row whose fields do not match the header."""
    text = read_text(path, names, encoding).content
    layout = _layout(path, text, names)
    positions = [locate(name, layout.header, str(path)) for name in names]
    pick, width = operator.itemgetter(*positions, positions[0]), len(layout.header)

    reader = csv.reader(io.StringIO(text, newline=""), delimiter=layout.delimiter, **_DIALECT)
    rows, lines = [], []
    try:
        for row in itertools.islice(reader, layout.header_row + 1, None):
            if not "".join(row).strip():
                continue
            if len(row) != width and (len(row) < width or "".join(row[width:]).strip()):
                raise DataError(
                    f"Line {reader.line_num:,} of {path} has {len(row)} fields, but the header has "
                    f"{width}. The file may be truncated, or have a note or an unquoted "
                    "separator there. Repair or remove that line."
                )
            rows.append(pick(row))
            lines.append(reader.line_num)
    except csv.Error as error:
        raise DataError(
            f"{path} cannot be read at line {reader.line_num:,} ({error}). "
            "The file may be truncated, or have an unclosed quote. Save it again."
        ) from error
    if not rows:
        raise DataError(f"{path} has a header but no rows. Check that it was saved whole.")
    return TextColumns(dict(zip(names, zip(*rows, strict=True), strict=False)), lines, layout)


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
