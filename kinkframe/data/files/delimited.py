"""Delimited text as people save it: any usual encoding, separator, title and blank rows."""

import codecs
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
from kinkframe.errors import DataError, SpecificationError

_HEAD_ROWS = 200
_DELIMITERS = ",;\t|"
_DIALECT: dict[str, Any] = {"strict": True, "skipinitialspace": True}
# UTF-32's marks begin with UTF-16's, so they come first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Digits are the same in all of these, so the column names are all that a wrong one can spoil.
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp932", "mac-roman")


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
    text = _decode(path, names, encoding)
    layout = _find_layout(text, names)
    if layout is None:
        raise DataError(f"{path} is empty. Save the data with a header row above them.")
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


def _decode(path: Path, names: Sequence[str], encoding: str | None) -> str:
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise DataError(f"{path} cannot be opened: {error.strerror}. Check the path.") from error
    try:
        declared = encoding or _declared_encoding(raw)
        text = raw.decode(declared) if declared else _decode_unmarked(raw, names, path)
    except LookupError as error:
        raise SpecificationError(
            f"There is no encoding named {encoding!r}. Try 'utf-8' or 'cp1252'."
        ) from error
    except UnicodeError as error:
        raise DataError(
            f"{path} is not valid {declared} text: it may be binary or truncated. "
            "Save it again as CSV, or name its encoding with --encoding."
        ) from error
    text = text.removeprefix("\ufeff").removesuffix("\x1a")
    if any(character < " " and character not in "\t\n\r\f" for character in text[:4096]):
        raise DataError(f"{path} is a binary file, not delimited text. Save it as CSV.")
    return text


def _declared_encoding(raw: bytes) -> str | None:
    """Return the encoding that a byte-order mark, or UTF-16's zero bytes, give away."""
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    head = raw[:4096]
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > 0.8 * len(high_bytes) > 0:
            return encoding
    return None


def _decode_unmarked(raw: bytes, names: Sequence[str], path: Path) -> str:
    """Decode as UTF-8, or else as the first code page in which the column names appear."""
    fallback = None
    for encoding in ("utf-8", *_CODE_PAGES):
        try:
            text = raw.decode(encoding)
        except UnicodeDecodeError as error:
            if encoding == "utf-8" and _is_mostly_utf8(raw):
                line = raw.count(b"\n", 0, error.start) + 1
                raise DataError(
                    f"{path} is UTF-8 text with a damaged byte on line {line:,}. Repair that "
                    "line, or name another encoding with --encoding."
                ) from error
            continue
        head = simplified(text[:100_000])
        if encoding == "utf-8" or all(simplified(name) in head for name in names):
            return text
        fallback = fallback or text
    return fallback or raw.decode("latin-1")


def _is_mostly_utf8(raw: bytes) -> bool:
    text = raw.decode(errors="replace")
    damaged, beyond_ascii = text.count("\ufffd"), len(text) - len(text.encode("ascii", "ignore"))
    return beyond_ascii > 3 * damaged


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
