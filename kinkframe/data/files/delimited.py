"""Delimited text as people save it: any usual encoding, separator, title, notes and blank rows."""

import collections
import csv
import io
import itertools
import operator
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import attrs
import numpy as np

from kinkframe.data.files.containers import File
from kinkframe.data.files.header import HEAD_ROWS, Found, find_header
from kinkframe.data.files.names import Header, NoSuchColumnError, Wanted
from kinkframe.data.files.notes import FOOTER_ROWS, footer_start
from kinkframe.data.files.numbers import decimal_mark_shown, is_numeric
from kinkframe.data.files.table import Table
from kinkframe.data.files.text import Text, read_text
from kinkframe.errors import DataError

_HEAD_BYTES = 1_000_000
_DELIMITERS = ",;\t|"
_DIALECT: dict[str, Any] = {"strict": True, "skipinitialspace": True}


@attrs.frozen
class Layout:
    """How a file is written.

    ``header_row`` counts the records above the header's last, which is ``last_labels``. A row may
    have up to ``fields`` fields, if those beyond the header's are empty.
    """

    delimiter: str
    header_row: int
    header: Header
    last_labels: list[str]
    fields: int
    head: list[list[str]]

    @property
    def width(self) -> int:
        """The number of columns."""
        return len(self.header.labels)

    @property
    def decimal_mark(self) -> str | None:
        """The decimal mark that goes with the separator, if the first rows bear it out.

        Other columns cannot settle it alone: 47.11 may be an industry's code.
        """
        usual = {",": ".", ";": ","}.get(self.delimiter) if self.width > 1 else None
        shown = decimal_mark_shown(set(itertools.chain.from_iterable(self.head)))
        return usual if shown == usual else None

    @property
    def is_standard(self) -> bool:
        """Whether commas separate columns, so that a lone dot is a decimal point."""
        return self.delimiter == "," and self.width > 1


def read_table(file: File, wanted: Wanted) -> Table:
    """Read some columns of a whole file."""
    text = read_text(file, wanted.names, wanted.encoding).content
    layout = _layout(file, text, wanted.names)
    empty = Table.of(file, {name: np.empty(0, object) for name in wanted.names})
    return next(tables(file, io.StringIO(text, newline=""), layout, wanted, size=None), empty)


def read_head(file: File, wanted: Wanted) -> tuple[Layout, Text]:
    """Read only the start of a file."""
    text = read_text(file, wanted.names, wanted.encoding, limit=_HEAD_BYTES)
    return _layout(file, text.content, wanted.names), text


def tables(
    file: File, lines: Iterable[str], layout: Layout, wanted: Wanted, size: int | None
) -> Iterator[Table]:
    """Yield some columns, so many rows at a time."""
    positions = layout.header.positions(wanted, file)
    rows = _rows(file, lines, layout, list(positions.values()), wanted.is_binned)
    while chunk := list(itertools.islice(rows, size)):
        *columns, places = zip(*chunk, strict=True)
        cells = {n: np.array(x, dtype=object) for n, x in zip(positions, columns, strict=True)}
        yield Table(
            str(file),
            cells,
            np.array(places),
            "line",
            None,
            layout.decimal_mark,
            layout.is_standard,
        )


def _rows(
    file: File, lines: Iterable[str], layout: Layout, positions: list[int], has_headings: bool
) -> Iterator[tuple[Any, ...]]:
    """Yield each row's wanted fields and its line. Refuse one that does not match the header."""
    pick, width = operator.itemgetter(*positions, -1), layout.width
    for row, line in _body(file, lines, layout):
        # In a single column, "" is how a missing value is written.
        if not "".join(row).strip() and not (width == 1 and row == [""]):
            continue
        if len(row) != width:
            if has_headings and len(row) == 1 and not re.search(r"\d", row[0]):
                row += [""] * (width - 1)
            elif not width < len(row) <= layout.fields or "".join(row[width:]).strip():
                raise DataError(
                    f"Line {line:,} of {file} has {len(row)} fields, but the header has {width}, "
                    "so its values may be in the wrong columns. The file may be truncated, or "
                    "have a note or an unquoted separator there. Repair or remove that line."
                )
        row.append(line)
        yield pick(row)


def _body(file: File, lines: Iterable[str], layout: Layout) -> Iterator[tuple[list[Any], int]]:
    """Yield the records between the header and any footnotes, each with its line."""
    reader = _reader(lines, layout.delimiter)
    # The last rows are held back, since only at the end is a row known to be a footnote.
    held: collections.deque[tuple[list[Any], int]] = collections.deque()
    try:
        for row in itertools.islice(reader, layout.header_row + 1, None):
            held.append((row, reader.line_num))
            if len(held) > FOOTER_ROWS:
                yield held.popleft()
    except csv.Error as error:
        raise DataError(
            f"{file} cannot be read at line {reader.line_num:,} ({error}). "
            "The file may be truncated, or have an unclosed quote. Save it again."
        ) from error
    yield from itertools.islice(held, footer_start([row for row, _ in held], layout.width))


def _reader(lines: Iterable[str], delimiter: str) -> Any:
    if delimiter == " ":
        lines = (line.strip() + "\n" for line in lines)
    return csv.reader(lines, delimiter=delimiter, **_DIALECT)


def _records(text: str, delimiter: str) -> Iterator[list[str]]:
    """Yield the first records, as far as they can be read with this delimiter."""
    try:
        yield from itertools.islice(_reader(io.StringIO(text, newline=""), delimiter), HEAD_ROWS)
    except csv.Error:
        return  # The full read reports it, with the line, if this is the right delimiter.


def _layout(file: File, text: str, names: Sequence[str]) -> Layout:
    """Return the separator and header under which the wanted names head the most even table."""
    text = text[:_HEAD_BYTES]
    tried: list[tuple[Found, str, list[list[str]]]] = []
    for delimiter in f"{_DELIMITERS} ":
        if delimiter == " " and not _may_be_spaced([found for found, *_ in tried], names, text):
            break
        records = list(_records(text, delimiter))
        if (found := find_header(records, names)) and (delimiter != " " or _fits(found, records)):
            tried.append((found, delimiter, records))
    if not tried:
        raise NoSuchColumnError(f"{file} is empty. Save the data with a header row above them.")
    found, delimiter, records = max(tried, key=lambda each: each[0].score)
    labels, below = records[found.last_row], records[found.last_row + 1 :]
    width = len(found.header.labels)
    head = [row for row in below[: footer_start(below, width)] if "".join(row).strip()]
    layout = Layout(delimiter, found.last_row, found.header, labels, max(width, len(labels)), head)
    lengths = {len(row) for row in head}
    if len(lengths) == 1 and min(lengths) > layout.fields:
        return _with_longer_rows(file, layout, names, text)
    return layout


def _may_be_spaced(tried: list[Found], names: Sequence[str], text: str) -> bool:
    """Spaces are a last resort, since they also fall inside names and group thousands."""
    if any(found.score[0] == len(names) or found.score[2] > 1 for found in tried):
        return False
    return not all(is_numeric(line) for line in text.splitlines()[1:HEAD_ROWS] if line.strip())


def _fits(found: Found, records: list[list[str]]) -> bool:
    lengths = {len(row) for row in records[found.last_row + 1 :] if any(row)}
    return bool(found.score[0]) and len(lengths) == 1 and min(lengths) >= found.score[2]


def _with_longer_rows(file: File, layout: Layout, names: Sequence[str], text: str) -> Layout:
    """Account for rows that all have more fields than the header, or refuse them."""
    head, fields = layout.head, len(layout.head[0])
    firsts = [row[0] for row in head]
    is_quoted = f'\n"{firsts[0]}"{layout.delimiter}' in text
    if any("".join(row[layout.fields :]).strip() for row in head):
        # R's write.table starts each row with a quoted name, which has no place in the header.
        if is_quoted and fields == layout.width + 1 and len(set(firsts)) == len(firsts):
            return attrs.evolve(layout, header=Header([(), *layout.header.labels]), fields=fields)
        return layout
    # The rows end in a separator, or else they are shifted and their last column is empty.
    positions = [at for name in names for at in layout.header.matches(name)]
    is_numbered = firsts == [str(number + 1) for number in range(len(head))]
    is_split = layout.delimiter == "," and any(
        all(re.fullmatch(r"\D?\d{1,3},\d{3}(\.\d+)?", ",".join(row[at : at + 2])) for row in head)
        for at in range(max(positions, default=0) + 1)
    )
    has_row_names = is_numbered or (is_quoted and firsts[0].isdigit())
    if (has_row_names or is_split) and positions and layout.width - 1 not in positions:
        raise DataError(
            f"The rows of {file} have {fields} fields, but the header has {layout.width}, so the "
            "values may be shifted by one. If rows start with a row name, start the header with "
            "a separator. If they only end with one, end the header with one too. Quote numbers "
            "that hold a separator."
        )
    return attrs.evolve(layout, fields=fields)
