"""Clock times and durations, which are read as seconds."""

import datetime
import math
import re
from collections.abc import Callable, Sequence

import numpy as np

from kinkframe._types import Floats
from kinkframe.errors import DataError

IN_SECONDS = "in seconds"
AS_HOURS = "in seconds, with a time such as 4:30 read as hours and minutes"
AS_MINUTES = "in seconds, with a time such as 4:30 read as minutes and seconds"

_DECIMAL = r"\d+(?:[.,]\d+)?"
_CLOCK = re.compile(
    r"(?:(?P<days>-?\d+) days?,? \+?|(?P<minus>-))?(?P<first>\d+):(?P<second>[0-5]\d)"
    r"(?::(?P<third>[0-5]\d))?(?P<fraction>[.,]\d+)?(?: ?(?P<half>[ap])\.?m\.?)?",
    re.I,
)
# As in 3h 59m 30s, 3h59, and ISO 8601's PT3H59M30S. A lone "5m" could be five million.
_WORDED = re.compile(
    rf"(?!{_DECIMAL} ?m\Z)(?=.*\d)(?:p(?=.*t))?(?:({_DECIMAL}) ?d(?:ays?)? ?)?t?"
    rf"(?:({_DECIMAL}) ?h(?:ours?|rs?)? ?)?"
    rf"(?:({_DECIMAL}) ?m(?:in(?:ute)?s?)? ?|(?<=h)([0-5]\d))?"
    rf"(?:({_DECIMAL}) ?s(?:ec(?:ond)?s?)?)?",
    re.I,
)
_MINUTE, _HOUR, _DAY = 60, 3600, 86400


def is_time(text: str) -> bool:
    """Say whether text is a clock time or a duration."""
    return seconds_in(text) is not None


def seconds_in(text: str, short_is_minutes: bool = False) -> float | None:
    """Return a time's seconds, or None. As in a spreadsheet, 4:30 is hours and minutes."""
    text = " ".join(text.split())
    if worded := _WORDED.fullmatch(text):
        amounts = (float((each or "0").replace(",", ".")) for each in worded.groups())
        sizes = _DAY, _HOUR, _MINUTE, _MINUTE, 1
        return sum(amount * size for amount, size in zip(amounts, sizes, strict=True))
    if not (clock := _CLOCK.fullmatch(text)):
        return None
    hours, minutes, seconds = (float(clock[part] or 0) for part in ("first", "second", "third"))
    if not clock["third"] and (clock["fraction"] or short_is_minutes):
        hours, minutes, seconds = 0, hours, minutes
    if clock["half"]:
        if not 1 <= hours <= 12:
            return None
        hours = hours % 12 + 12 * (clock["half"].lower() == "p")
    total = float(clock["days"] or 0) * _DAY + hours * _HOUR + minutes * _MINUTE + seconds
    total += float((clock["fraction"] or "0").replace(",", "."))
    return -total if clock["minus"] else total


def seconds_of(value: object) -> float | None:
    """Return the seconds of a stored duration or time of day, or None for anything else."""
    if isinstance(value, datetime.time):
        whole = value.hour * _HOUR + value.minute * _MINUTE + value.second
        return whole + value.microsecond / 1e6
    if isinstance(value, np.timedelta64):
        return float(value / np.timedelta64(1, "s"))
    return value.total_seconds() if isinstance(value, datetime.timedelta) else None


def read_times(texts: Sequence[str], place: Callable[[int], str]) -> tuple[Floats, str]:
    """Return the seconds of some times, with NaN for empty text, and how they were read."""
    read = [seconds_in(text) if text else math.nan for text in texts]
    if None in read:
        raise DataError(
            f"{place(read.index(None))}, which is not a time like the rest of its column. If it "
            "marks a missing value, name it with --missing, or missing= in Python."
        )
    seconds = np.array(read, float)
    clocks = [_CLOCK.fullmatch(" ".join(text.split())) for text in texts]
    is_short = np.array(
        [bool(c and not (c["third"] or c["fraction"] or c["half"])) for c in clocks]
    )
    if not is_short.any():
        return seconds, IN_SECONDS
    short, full = seconds[is_short], seconds[~is_short & ~np.isnan(seconds)]
    if not full.size:
        return seconds, AS_HOURS
    # Race results drop the hour below 1:00:00, and stopwatches drop a fraction of zero.
    is_race = _DAY < short.max() < 60 * _HOUR and _HOUR <= full.min() < 2 * _HOUR
    if is_race or any(c and c["fraction"] and not c["third"] for c in clocks):
        return np.where(is_short, seconds / _MINUTE, seconds), AS_MINUTES
    raise DataError(
        f"{place(int(is_short.argmax()))}, which among longer times is ambiguous: it could be "
        "hours and minutes, or minutes and seconds. Write every time as H:MM:SS."
    )
