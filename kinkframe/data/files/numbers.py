"""Numbers as people write them. A reading that could go two ways is refused."""

import math
import re
from collections.abc import Callable, Iterable
from typing import Any

import attrs
import numpy as np

from kinkframe._types import Floats
from kinkframe.data.columns import is_number
from kinkframe.data.files.clock import seconds_in, seconds_of
from kinkframe.data.files.names import simplified
from kinkframe.errors import DataError, SpecificationError

MISSING = frozenset({"", ".", "na", "n/a", "#n/a", "<na>", "nan", "null", "none"})

CURRENCY = re.compile(
    r"[A-Z]{0,3}[$€£¥₹₩₽₺₪]|\b(?:USD|EUR|GBP|CHF|[ACN][AUZ]D|[DNS][EKO]K)\b|\bkr\b\.?", re.I
)
_STATA_MISSING = re.compile(r"\.[a-z]")
# Where these signs come first, a comma marks thousands. Brazil's R$ is the exception.
_COMMA_THOUSANDS = re.compile(r"(?<![Rr])[$£¥₹₩] ?-?\d+,\d")
_SPACING = r"[ \u00a0\u202f\u2009'\u2019]"


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    point, mark = re.escape(decimal), re.escape(thousands)
    grouped = (
        rf"[1-9]\d{{0,2}}(?:(?:{mark}\d{{3}})+|(?:{_SPACING}\d{{3}})+|(?:{mark}\d\d)+{mark}\d{{3}})"
    )
    plain = rf"(?:\d+(?:{point}\d*)?|{point}\d+)(?:[eE][+-]?\d+)?"
    return re.compile(rf"[+-]?(?:{grouped}(?:{point}\d*)?|{plain})")


_CONVENTIONS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_GROUPING = {".": re.compile(rf",|{_SPACING}"), ",": re.compile(rf"\.|{_SPACING}")}
_PLAIN = re.compile(r"[-+.0-9eE\n]*")


@attrs.frozen
class MissingMarks:
    """The texts and the numbers that a user says stand for a missing value."""

    texts: frozenset[str] = frozenset()
    numbers: tuple[float, ...] = ()

    @classmethod
    def of(cls, marks: Any) -> "MissingMarks":
        """Check one mark, or a list of them. A number is also found as text, and the reverse."""
        marks = list(marks) if isinstance(marks, list | tuple | set | np.ndarray) else [marks]
        if not all(isinstance(mark, str) or is_number(mark) for mark in marks):
            raise SpecificationError(
                f"missing must list texts or numbers, such as ['-', -99], not {marks!r}."
            )
        numbers = (_read(str(mark), ".") for mark in marks)
        return cls(
            frozenset(_as_mark(str(mark)) for mark in marks),
            tuple(number for number in numbers if number is not None),
        )

    def __contains__(self, text: str) -> bool:
        return _as_mark(text) in self.texts

    def without_numbers(self) -> "MissingMarks":
        """Return the marks that cannot be taken for a number."""
        return MissingMarks(frozenset(text for text in self.texts if not is_numeric(text)))


def _as_mark(text: str) -> str:
    """Accounting formats pad a dash, and put a currency sign before it."""
    return simplified(CURRENCY.sub("", text)).replace("\u2013", "-").replace("\u2014", "-")


def is_missing(text: str) -> bool:
    """Say whether text is one of the marks that every program uses for a missing number."""
    text = text.strip()
    return text.casefold() in MISSING or bool(_STATA_MISSING.fullmatch(text))


def is_numeric(text: str) -> bool:
    """Say whether text is a number under either decimal mark."""
    return not is_missing(text) and any(_read(text, mark) is not None for mark in _CONVENTIONS)


def as_amount(value: Any) -> Any:
    """Return a time, or text such as "$1,000" or "4:00:00", as a number. Leave anything else."""
    if not isinstance(value, str):
        return value if (seconds := seconds_of(value)) is None else seconds
    if (seconds := seconds_in(value)) is not None:
        return seconds
    if not is_numeric(value):
        return value
    point, comma = _read(value, "."), _read(value, ",")
    if point is None or comma is None or "," not in value or _COMMA_THOUSANDS.search(value):
        return comma if point is None else point
    raise SpecificationError(f"{value!r} is ambiguous. Write {point:.12g} or {comma:.12g}.")


def _read(text: str, decimal: str) -> float | None:
    """Return a cell's number under one decimal mark, NaN if it is missing, or else None."""
    text = text.strip()
    if is_missing(text):
        return math.nan
    if sign := CURRENCY.search(text):
        before, after = text[: sign.start()], text[sign.end() :]
        if re.search(r"\d", before) and re.search(r"\d", after):
            return None  # 12€50 is not 1250.
        text = before.strip() + after.strip()
    text = text.replace("\u2212", "-")
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1].strip()
    if text.casefold().lstrip("+-") in ("inf", "infinity"):
        return float(text) if len(text) - len(text.lstrip("+-")) < 2 else None
    if not _CONVENTIONS[decimal].fullmatch(text):
        return None
    return float(_GROUPING[decimal].sub("", text).replace(decimal, "."))


def decimal_mark_shown(cells: Iterable[str]) -> str | None:
    """Return the decimal mark that some cells prove, if they prove exactly one."""
    proved: set[str] = set()
    for cell in cells:
        fits = [mark for mark in _CONVENTIONS if _read(cell, mark) is not None]
        proved.update(fits if len(fits) == 1 else ())
    return proved.pop() if len(proved) == 1 else None


def read_numbers(
    texts: list[str],
    place: Callable[[int], str],
    *,
    decimal: str | None,
    likely_decimal: str | None,
    is_standard: bool,
) -> Floats:
    """Read a column's distinct texts, with NaN where a value is missing.

    ``decimal`` is the user's word, and ``likely_decimal`` what the other columns show.
    ``is_standard`` says that the file is comma-separated, so a lone dot is a decimal point.
    """
    if decimal != "," and (plain := _read_plain(texts)) is not None:
        return plain
    marks = [decimal] if decimal else list(_CONVENTIONS)
    readings = {mark: [_read(text, mark) for text in texts] for mark in marks}
    whole = {mark: np.array(read, float) for mark, read in readings.items() if None not in read}
    if not whole:
        first = min(readings.values(), key=lambda read: read.count(None)).index(None)
        if seconds_in(texts[first]) is not None:
            raise DataError(
                f"{place(first)}, which is a time among plain numbers. Write the whole column as "
                "times, or as numbers."
            )
        raise DataError(
            f"{place(first)}, which is not a number like the rest of its column. If it marks a "
            "missing value, name it with --missing, or missing= in Python. If not, correct it."
        )
    currencies = {
        found[0].upper(): at for at, text in enumerate(texts) if (found := CURRENCY.search(text))
    }
    if len(currencies) > 1:
        raise DataError(
            f"{place(max(currencies.values()))}, among other currencies. Convert the column."
        )

    first_reading, *others = whole.values()
    if not others or np.array_equal(first_reading, others[0], equal_nan=True):
        return first_reading
    differ = np.abs(whole["."] - whole[","]) > 0
    present = [text for text, value in zip(texts, whole["."], strict=True) if not np.isnan(value)]
    shown = {likely_decimal, "." if any(map(_COMMA_THOUSANDS.search, present)) else None}
    if len(settled := [mark for mark in shown if mark]) == 1:
        return whole[settled[0]]
    if is_standard and all("." in text for text in present):
        return whole["."]
    first = int(differ.argmax())
    raise DataError(
        f"{place(first)}, which is ambiguous: it could be {whole['.'][first]:g} or "
        f"{whole[','][first]:g}. Name the decimal mark with --decimal, or decimal= in Python."
    )


def _read_plain(texts: list[str]) -> Floats | None:
    """Read the usual column fast: digits and dots, where no dot could mark thousands."""
    joined = "\n".join(texts)
    if not _PLAIN.fullmatch(joined):
        return None
    if "." in joined and not re.search(r"\.(?!\d{3}(?!\d))|\d{4}\.|(?<!\d)0?\.", joined):
        return None
    try:
        return np.array([text or "nan" for text in texts], dtype=float)
    except ValueError:
        return None
