"""Checks on settings."""

import math
from collections.abc import Hashable, Iterable, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np

import kinkframe as kf


def is_number(value: Any) -> bool:
    """Say whether a value is one finite number."""
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def require(holds: bool, name: str, value: Any, wanted: str) -> None:
    """Refuse a setting, saying what would do."""
    if not holds:
        raise kf.SpecificationError(f"{name} is {value!r}. Pass {wanted}.")


def require_count(value: Any, name: str, least: int = 1) -> None:
    """Refuse anything but an integer of some size."""
    holds = is_number(value) and isinstance(value, Integral) and int(value) >= least
    require(holds, name, value, f"an integer of at least {least}")


def require_auto_or_number(value: Any, name: str, least: float) -> None:
    """Refuse anything but "auto" or a number of some size."""
    holds = value >= least if is_number(value) else isinstance(value, str) and value == "auto"
    require(holds, name, value, f"'auto' or a number of at least {least:g}")


def require_level(level: Any) -> None:
    """Refuse a coverage that is not a share, or that looks like the size of a test."""
    wanted = "the interval's coverage, from 0.5 to below 1, such as 0.95"
    require(is_number(level) and 0.5 <= level < 1, "level", level, wanted)


def require_flag(value: Any, name: str) -> None:
    """Refuse anything but True or False."""
    require(isinstance(value, bool | np.bool_), name, value, "True or False")


def as_tuple(value: Any) -> tuple[Any, ...]:
    """Return one item, or several, as a tuple."""
    several = isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping)
    return tuple(value) if several else (value,)


def optional_tuple(value: Any) -> tuple[Any, ...] | None:
    """Return None, or else a tuple."""
    return None if value is None else as_tuple(value)


def require_labels(labels: tuple[Any, ...], name: str) -> None:
    """Refuse a list of column labels that is empty or repeats itself."""
    usable = all(isinstance(label, Hashable) and label is not None for label in labels)
    holds = usable and 0 < len(set(labels)) == len(labels)
    require(holds, name, labels, "one or more column labels, each once")


def require_range(ends: tuple[Any, ...]) -> None:
    """Refuse limits on the outcome that are not finite and in order."""
    holds = len(ends) == 2 and all(map(is_number, ends)) and ends[0] < ends[1]
    require(holds, "outcome_range", ends, "(low, high), both finite, with low below high")


def locate(label: Any, known: Iterable[Any], noun: str) -> int:
    """Return where a label stands among those in the data."""
    labels = list(known)
    if not isinstance(label, Hashable) or label not in labels:
        raise kf.SpecificationError(f"The data have no {noun} {label!r}. Choose from {labels}.")
    return labels.index(label)
