"""Matching the column names that a user typed to those in a file."""

import unicodedata
from collections.abc import Sequence

from kinkframe._text import listed, suggestion
from kinkframe.errors import DataError

_MOST_LISTED = 40


def simplified(name: str) -> str:
    """Return a name without its case, stray spaces or Unicode variation."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def locate(name: str, header: Sequence[str], file: str) -> int:
    """Return a column's position: by its exact name, or else ignoring case and spaces."""
    for form in (str, simplified):
        found = [index for index, each in enumerate(header) if form(each) == form(name)]
        if len(found) > 1:
            raise DataError(f"{file} has {len(found)} columns named {name!r}. Rename all but one.")
        if found:
            return found[0]
    more = f" and {len(header) - _MOST_LISTED:,} more" if len(header) > _MOST_LISTED else ""
    raise DataError(
        f"{file} has no column {name!r}.{suggestion(name, header)} "
        f"Its columns are {listed(each[:60] for each in header[:_MOST_LISTED])}{more}."
    )
