"""A file's columns as they were stored, and what they mean."""

import re
from pathlib import Path
from typing import Any

import attrs
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from kinkframe._text import counted
from kinkframe._types import Flags, Floats, Integers
from kinkframe.data.columns import as_weights, is_number
from kinkframe.data.files.numbers import MISSING, read_numbers
from kinkframe.errors import DataError

_FLAGS = {"true": 1, "yes": 1, "1": 1, "1.0": 1, "false": 0, "no": 0, "0": 0, "0.0": 0}


@attrs.define(eq=False)
class Table:
    """Columns of numbers, of text or of both, narrowed to the rows kept so far.

    ``places`` numbers each row as the ``unit`` that errors name. ``decimal`` is the user's word,
    and ``likely_decimal`` what the file's first rows show. ``is_standard`` means comma-separated.
    ``dropped`` holds, for each reason, the number of rows and the first one's place.
    """

    path: Path
    cells: dict[str, NDArray[Any]]
    places: Integers
    unit: str = "row"
    decimal: str | None = None
    likely_decimal: str | None = None
    is_standard: bool = False
    dropped: dict[str, tuple[int, str]] = attrs.Factory(dict)

    def __len__(self) -> int:
        return len(self.places)

    def keep(self, rows: Flags) -> None:
        """Narrow the table to some rows."""
        self.cells = {name: cells[rows] for name, cells in self.cells.items()}
        self.places = self.places[rows]

    def drop(self, rows: Flags, reason: str) -> None:
        """Leave out some rows, and count them."""
        if rows.any():
            self.dropped[reason] = int(rows.sum()), self._place(int(rows.argmax()))
            self.keep(~rows)

    def refuse(self, rows: Flags, name: str, fault: str) -> None:
        """Raise for the first of some rows, if there are any."""
        if rows.any():
            first = int(rows.argmax())
            cell = self.cells[name][first : first + 1].tolist()[0]
            raise DataError(
                f"Column {name!r} on {self._place(first)} holds {cell!r}, which {fault} "
                f"({counted(rows.sum(), 'such row')}). Correct or remove those rows."
            )

    def erase(self, name: str, words: re.Pattern[str], in_part: bool = False) -> None:
        """Empty the text cells that match a pattern, or else remove the part that does."""

        def erased(text: str) -> str:
            return words.sub("", text) if in_part else "" if words.fullmatch(text) else text

        if self.cells[name].dtype == object:
            cells = [erased(x.strip()) if isinstance(x, str) else x for x in self.cells[name]]
            self.cells[name] = np.array(cells, dtype=object)

    def numbers(self, name: str) -> Floats:
        """Return a column's numbers, with NaN where one is missing."""
        cells = self.cells[name]
        if cells.dtype.kind in "fiu":
            return cells.astype(float, copy=False)
        self.refuse(np.full(len(cells), cells.dtype != object), name, "is not a number")
        values, is_text = np.full(len(cells), np.nan), np.ones(len(cells), bool)
        kind = pd.api.types.infer_dtype(cells, skipna=False)
        if kind != "string":
            is_text = np.array([isinstance(cell, str) for cell in cells], bool)
            is_other = ~is_text & ~pd.isna(cells)
            is_numeric = np.array([is_number(cell) for cell in cells], bool)
            self.refuse(is_other & ~is_numeric, name, "is not a number")
            values[is_other] = cells[is_other].astype(float)
        rows = np.flatnonzero(is_text)
        values[rows] = read_numbers(
            cells[rows].tolist(),
            lambda row: f"Column {name!r} on {self._place(int(rows[row]))}",
            decimal=self.decimal,
            likely_decimal=self.likely_decimal,
            is_standard=self.is_standard,
        )
        return values

    def finite(self, name: str) -> Floats:
        """Return a column in which every number is present."""
        values = self.numbers(name)
        self.refuse(~np.isfinite(values), name, "is missing or infinite")
        return values

    def amounts(self, name: str) -> Floats:
        """Return weights."""
        values = self.finite(name)
        self.refuse(values < 0, name, "is negative")
        return as_weights(values, f"Column {name!r} of {self.path}", may_be_empty=True)

    def labels(self, name: str, as_text: bool = False) -> tuple[Integers, NDArray[Any]]:
        """Return each row's cluster number, and the sorted labels."""
        cells = self.cells[name]
        if cells.dtype.kind in "iu" and len(cells) and not as_text:
            least, most = int(cells.min()), int(cells.max())
            if most - least < len(cells) and most < 2**63 - 1:
                # Numbers that lie close together need no hashing. Unused ones are dropped later.
                return np.subtract(cells, least, dtype=np.intp), np.arange(least, most + 1)
            return pd.factorize(cells.astype(np.int64), sort=True)
        codes, distinct = pd.factorize(cells)
        self.refuse(codes < 0, name, "is missing")
        texts = [_as_text(each) for each in distinct.tolist()]
        # "NA" may be Namibia or North America, but one such label could also hide many units.
        is_missing = np.array([text.casefold() in MISSING for text in texts], bool)
        self.refuse(is_missing[codes], name, "is missing")
        # Whole numbers sort as numbers, so the bootstrap draws as it would from a data frame.
        is_whole = all(re.fullmatch("0|-?[1-9][0-9]{0,17}", text) for text in texts)
        labels = np.array(texts, dtype=np.int64 if is_whole and not as_text else object)
        order, labels = pd.factorize(labels, sort=True)
        return order[codes], labels

    def flags(self, name: str) -> Flags:
        """Return a column of true and false."""
        codes, distinct = pd.factorize(self.cells[name])
        words = [str(each).strip().casefold() for each in distinct.tolist()]
        values = np.array([*(_FLAGS.get(word, -1) for word in words), -1])[codes]
        self.refuse(values < 0, name, "is not true, false, 1 or 0")
        return values == 1

    def _place(self, row: int) -> str:
        return f"{self.unit} {self.places[row]:,} of {self.path}"


def _as_text(label: object) -> str:
    is_whole = isinstance(label, float) and label.is_integer()
    return " ".join((f"{label:.0f}" if is_whole else str(label)).split())
