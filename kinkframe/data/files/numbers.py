"""Numbers as people write them. A reading that could go two ways is refused."""

import math
import re
from collections.abc import Callable, Iterable, Sequence

import numpy as np
import pandas as pd

from kinkframe._types import Floats
from kinkframe.errors import DataError

MISSING = frozenset({"", ".", "na", "n/a", "#n/a", "<na>", "nan", "null", "none"})

_CURRENCY = re.compile(
    r"[A-Z]{0,3}[$€£¥₹₩₽₺₪]|\b(?:USD|EUR|GBP|CHF|[ACN][AUZ]D|[DNS][EKO]K)\b|\bkr\b\.?"
)
_SPACING = r"[ \u00a0\u202f\u2009'\u2019]"


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    point, mark = re.escape(decimal), re.escape(thousands)
    grouped = (
        rf"[1-9]\d{{0,2}}(?:(?:{mark}\d{{3}})+|(?:{_SPACING}\d{{3}})+|(?:{mark}\d\d)+{mark}\d{{3}})"
    )
    return re.compile(rf"[+-]?(?:(?:{grouped}|\d+)(?:{point}\d*)?|{point}\d+)(?:[eE][+-]?\d+)?")


_CONVENTIONS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_GROUPING = {".": re.compile(rf",|{_SPACING}"), ",": re.compile(rf"\.|{_SPACING}")}
_PLAIN = re.compile(r"[-+.0-9eE\n]*")


def _read(text: str, decimal: str) -> float | None:
    """Return a cell's number under one decimal mark, NaN if it is missing, or else None."""
    text = text.strip()
    if text.casefold() in MISSING:
        return math.nan
    text = _CURRENCY.sub("", text, count=1).strip().replace("\u2212", "-")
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
    cells: Sequence[str],
    where: Callable[[int], str],
    *,
    decimal: str | None,
    likely_decimal: str | None,
    is_standard: bool,
) -> Floats:
    """Read a column of text, with NaN where a value is missing.

    ``decimal`` is the user's word, and ``likely_decimal`` what the other columns show.
    ``is_standard`` says that the file is comma-separated, so a lone dot is a decimal point.
    """
    codes, distinct = pd.factorize(np.array(cells, dtype=object))
    texts: list[str] = distinct.tolist()
    if decimal != "," and (plain := _read_plain(texts)) is not None:
        return plain[codes]

    def place(index: int) -> str:
        return f"{where(int(np.argmax(codes == index)))} holds {texts[index][:60]!r}"

    marks = [decimal] if decimal else list(_CONVENTIONS)
    readings = {mark: [_read(text, mark) for text in texts] for mark in marks}
    whole = {mark: np.array(read, float) for mark, read in readings.items() if None not in read}
    if not whole:
        first = min(readings.values(), key=lambda read: read.count(None)).index(None)
        raise DataError(
            f"{place(first)}, which is not a number like the rest of its column. "
            "Correct it, or leave the cell empty."
        )
    currencies = {
        found[0]: index for index, text in enumerate(texts) if (found := _CURRENCY.search(text))
    }
    if len(currencies) > 1:
        raise DataError(
            f"{place(max(currencies.values()))}, among other currencies. Convert the column."
        )

    first_reading, *others = whole.values()
    if not others or np.array_equal(first_reading, others[0], equal_nan=True):
        return first_reading[codes]
    differ = np.abs(whole["."] - whole[","]) > 0
    present = [text for text, value in zip(texts, whole["."], strict=True) if not np.isnan(value)]
    if likely_decimal:
        return whole[likely_decimal][codes]
    if is_standard and all("." in text for text in present):
        return whole["."][codes]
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
