"""The numbers at the ends of each row's bin, from one column of bands or from two of edges."""

import re
from collections.abc import Sequence

import attrs
import numpy as np
import pandas as pd

from kinkframe._types import Closed, Flags, Floats
from kinkframe.data.files.bands import NIL, Band, End, open_direction, parse_band
from kinkframe.data.files.numbers import MissingMarks, decimal_mark_shown, is_missing
from kinkframe.data.files.table import Table

OPEN = Band(None, None)
_NO_EDGE = re.compile(r"[-\u2013\u2014]+|\.\.+|\u2026|\u221e")
_GROUPED = re.compile(r"(?<![\d.,])[1-9]\d{0,2}([.,])(\d{3})(?![\d.,])")
# The last digits of round amounts, and of the amounts one unit from them.
_ROUND_GROUP = re.compile(r"\d(00|01|49|50|51|99)")


@attrs.frozen(eq=False)
class Ends:
    """Each row's ends, which are infinite where they are open.

    ``is_label`` marks the rows of a single column that give one number. ``closed`` is the end that
    the wording includes, and ``decimal`` the decimal mark that the numbers show.
    """

    low: Floats
    high: Floats
    is_label: Flags
    closed: Closed | None
    decimal: str | None


def bands_in(table: Table, name: str) -> list[Band | None]:
    """Return what each cell says: a band or a single value, an open end, or None for neither."""

    def band(cell: object) -> Band | None:
        if not isinstance(cell, str | pd.Interval):
            return Band.at(cell)
        text = str(cell).strip()
        if is_missing(text) or _NO_EDGE.fullmatch(text) or text in marks:
            return OPEN
        return parse_band(text) or (OPEN if open_direction(text) else None)

    marks = table.missing.without_numbers()
    codes, distinct = table.distinct(name)
    bands = [*map(band, distinct), OPEN]
    return [bands[code] for code in codes]


def read_ends(table: Table, names: Sequence[str]) -> Ends:
    """Read a column of bands or labels, or the columns of lower and upper edges."""
    columns = []
    for name in names:
        found = bands_in(table, name)
        table.refuse(
            np.array([band is None for band in found], bool),
            name,
            "is not a number or a band such as '1,000 - 2,000', 'under 500' or '9,000+'",
            "Reword those rows, or leave them out with --where.",
        )
        columns.append([band or OPEN for band in found])
    bands = columns[0] if len(names) == 1 else list(map(_joined, *columns))
    if len(names) == 1 and any(band.is_range for band in bands):
        bands = list(map(_among_bands, bands))
    sides = {band.closed for band in bands if band.closed}
    ends = [band.low for band in bands] + [band.high for band in bands]
    values, decimal = _numbers(table, names, ends, any(band.is_range for band in columns[0]))
    low, high = np.split(values, 2)
    return Ends(
        np.where(np.isnan(low), -np.inf, low),
        np.where(np.isnan(high), np.inf, high),
        np.array([band.low is not None and band.low == band.high for band in bands], bool),
        sides.pop() if len(sides) == 1 else None,
        decimal,
    )


def _joined(lower: Band, upper: Band) -> Band:
    """Either cell may hold words, as in "over 1,000" beside "up to 2,000", or "nil" alone."""
    if upper != OPEN:
        return Band(lower.low, upper.high)
    is_number = lower.low == lower.high and lower is not NIL
    return Band(lower.low, None) if is_number else lower


def _among_bands(band: Band) -> Band:
    """Among bands, "-999" means up to 999."""
    digits = band.low.digits if band.low and band.low == band.high else None
    is_dashed = isinstance(digits, str) and digits.startswith("-")
    return Band(None, End(str(digits)[1:])) if is_dashed else band


def _numbers(
    table: Table, names: Sequence[str], ends: list[End | None], are_bands: bool
) -> tuple[Floats, str | None]:
    """Read all ends together, so that any of them can settle the decimal mark."""
    cells = np.fromiter((end.digits if end else "" for end in ends), object, len(ends))
    texts = {cell for cell in cells if isinstance(cell, str) and cell}
    decimal = decimal_mark_shown(texts)
    is_all_points = table.is_standard and not are_bands and all("." in text for text in texts)
    decimal = decimal or (None if is_all_points else _mark_of_round_amounts(texts))
    name = " or ".join(names)
    pooled = attrs.evolve(
        table,
        cells={name: cells},
        places=np.tile(table.places, 2),
        likely_decimal=decimal or table.likely_decimal,
        missing=MissingMarks(),
    )
    scales = np.array([end.scale if end else 1.0 for end in ends])
    values = pooled.numbers(name)
    return np.where(scales == 1, values, np.round(values * scales, 6)), decimal


def _mark_of_round_amounts(texts: set[str]) -> str | None:
    """Edges such as 1,000 and 1,999 are thousands. Nobody bins at 1.000 and 1.999."""
    groups = [found.groups() for text in texts if (found := _GROUPED.search(text))]
    separators, digits = {each[0] for each in groups}, {each[1] for each in groups}
    if (
        len(separators) == 1
        and any(group.endswith(("00", "99")) for group in digits)
        and all(map(_ROUND_GROUP.fullmatch, digits))
    ):
        return "." if separators == {","} else ","
    return None
