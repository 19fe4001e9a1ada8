"""Numbers and lists as they appear in messages and tables."""

import difflib
import math
from collections.abc import Iterable


def exact(value: float) -> str:
    """Show a value the user gave, so that they can recognise it."""
    return f"{value:,.12g}"


def rounded(value: float, digits: int = 4) -> str:
    """Show a computed value to a few significant digits, and large ones whole."""
    if math.isfinite(value) and 10 ** (digits - 1) <= abs(value) < 1e15:
        return f"{value:,.0f}"
    return f"{value + 0.0:,.{digits}g}"


def counted(number: float, noun: str) -> str:
    """Put a count before its noun."""
    return f"{number:,.0f} {noun}{'' if round(number) == 1 else 's'}"


def listed(items: Iterable[object]) -> str:
    """Join the reprs of some items."""
    return ", ".join(map(repr, items))


def suggestion(name: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the nearest known name, or nothing."""
    nearest = difflib.get_close_matches(name, list(known), n=1)
    return f" Did you mean {nearest[0]!r}?" if nearest else ""
