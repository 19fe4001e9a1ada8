"""Telling a file's format from its content, since a suffix may be wrong."""

import contextlib
import re
from collections.abc import Iterator

from kinkframe.data.files.containers import File
from kinkframe.data.saved import KIND
from kinkframe.errors import DataError, KinkframeError

_READ = {
    # A CSV's first column could be called PAR1.
    "Parquet": rb"PAR1(?![ -~\t\r\n])",
    "Feather": rb"ARROW1\0\0|FEA1(?![ -~\t\r\n]{4})",
    "Excel 97": rb"\xd0\xcf\x11\xe0",
    "zip": rb"PK(\x03\x04|\x05\x06)",
    "Stata": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01\0",
    "SPSS": rb"\$FL[23]",
    "SPSS portable": rb".{40}ASCII SPSS PORT FILE|.{440,480}SPSSPORT",
    "SAS transport": rb"HEADER RECORD\*{7}LIB",
    "SAS": rb"\0{12}\xc2\xea\x81\x60",
    "R": rb"RD[XAB][23]\r?\n[XAB]\r?\n|X\n\0\0\0[\x02\x03]|B\n[\x02\x03]\0\0\0"
    rb"|A\r?\n[23]\r?\n\d{6}\r?\n(131840|197888)\r?\n",
    "tally": rb"(\xef\xbb\xbf)?\s*\{.*" + KIND.encode(),
}
_NOT_READ = {
    "a PDF document": rb"%PDF-",
    "an SQLite database": rb"SQLite format 3\0",
    "a DuckDB database": rb".{8}DUCK.\0",
    "an Access database": rb"\0\x01\0\0Standard (Jet|ACE) DB",
    "a MATLAB file": rb"MATLAB \d\.\d MAT-file",
    "an HDF5 file": rb"\x89HDF\r\n",
    "an ORC file": rb"ORC(?![ -~\t\r\n]{8})",
    "an Avro file": rb"Obj\x01",
    "an Arrow stream": rb"\xff{4}..\0\0",
    "a NumPy array": rb"\x93NUMPY",
    "a Python pickle": rb"\x80[\x02-\x05]",
    "a SAS CPORT file": rb"\*\*COMPRESSED\*\*",
    "a 7-Zip archive": rb"7z\xbc\xaf",
    "a RAR archive": rb"Rar!\x1a\x07",
    "an LZ4 archive": rb"\x04\x22\x4d\x18",
    "a tar archive": rb".{257}ustar[\0 ]",
    "a web page or an XML file": rb"(\xef\xbb\xbf)?\s*<(?i:\?xml|!doctype|html|table)\b",
    "a JSON file": rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"[^"\n]*"\s*:|\s*\[\s*\[',
}
# Office files are zip archives, told apart by a part that each must have.
_ZIPPED = {
    r"xl/workbook\.(xml|bin)": "Excel",
    r"mimetype": "OpenDocument",
    r"word/document\.xml": "a Word document",
    r"Index/Document\.iwa": "a Numbers or Pages document",
}
_HEAD_BYTES = 4096


class UnreadFormatError(DataError):
    """The file may be intact, but it is not in a format that is read."""


def format_of(file: File) -> str:
    """Name a file's format, or refuse one that is known and not read."""
    head = file.read(_HEAD_BYTES)
    starts = (_READ | _NOT_READ).items()
    kind = next((name for name, start in starts if re.match(start, head, re.DOTALL)), "text")
    if kind == "zip":
        parts = "\n".join(file.archived_names())
        kind = next((k for part, k in _ZIPPED.items() if re.search(f"(?mi)^{part}$", parts)), kind)
    if kind.startswith(("a ", "an ")):
        raise unread(file, kind)
    return kind


def unread(file: object, what: str) -> UnreadFormatError:
    """Make the error for a format that is not read."""
    return UnreadFormatError(
        f"{file} is {what}, a format that kinkframe does not read. Save the table as CSV or "
        "Parquet, or in Python load it and pass the frame to read_sample."
    )


@contextlib.contextmanager
def reading(file: File, kind: str) -> Iterator[None]:
    """Turn whatever a library raises about a file into one line."""
    try:
        yield
    except (KinkframeError, MemoryError):
        raise
    except BaseException as error:
        # A failure inside a library written in Rust is not an Exception.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        said = " ".join(str(error).split())[:200] or type(error).__name__
        if isinstance(error, NotImplementedError):
            raise unread(file, f"a variant of {kind} ({said})") from error
        raise DataError(
            f"{file} cannot be read as {kind} ({said}). It may be truncated or damaged. "
            "Save it again."
        ) from error
