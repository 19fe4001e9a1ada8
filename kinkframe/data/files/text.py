"""A text file's characters, whatever its encoding, and whether or not it is gzipped."""

import codecs
import gzip
import zlib
from collections.abc import Sequence
from pathlib import Path

import attrs

from kinkframe.data.files.names import simplified
from kinkframe.errors import DataError, SpecificationError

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
class Text:
    """A file's characters, and how they were stored."""

    content: str
    encoding: str
    is_gzipped: bool


def _read_bytes(path: Path, limit: int) -> tuple[bytes, bool]:
    try:
        with path.open("rb") as file:
            is_gzipped = file.peek(2).startswith(b"\x1f\x8b")
            return (gzip.GzipFile(fileobj=file) if is_gzipped else file).read(limit), is_gzipped
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise DataError(
            f"{path} is a truncated or damaged gzip file. Fetch or save it again."
        ) from error
    except OSError as error:
        raise DataError(f"{path} cannot be opened: {error.strerror}. Check the path.") from error


def read_text(path: Path, names: Sequence[str], encoding: str | None, limit: int = -1) -> Text:
    """Read a file, or its first ``limit`` bytes. ``names`` should appear in it."""
    raw, is_gzipped = _read_bytes(path, limit)
    is_whole, declared = len(raw) != limit, encoding or _declared_encoding(raw)
    try:
        declared = declared or _guess_encoding(
            raw if is_whole else raw[: raw.rfind(b"\n")], names, path
        )
        text = codecs.getincrementaldecoder(declared)().decode(raw, final=is_whole)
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
        raise DataError(
            f"{path} is a binary file, in no format that kinkframe reads. Save it as CSV."
        )
    return Text(text, codecs.lookup(declared).name, is_gzipped)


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


def _guess_encoding(raw: bytes, names: Sequence[str], path: Path) -> str:
    """Return UTF-8, or else the first code page in which the column names appear."""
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
            return encoding
        fallback = fallback or encoding
    return fallback or "latin-1"


def _is_mostly_utf8(raw: bytes) -> bool:
    text = raw.decode(errors="replace")
    damaged, beyond_ascii = text.count("\ufffd"), len(text) - len(text.encode("ascii", "ignore"))
    return beyond_ascii > 3 * damaged
