"""Checks on arguments."""

import math
import numbers
import reprlib
from collections.abc import Mapping, Set
from typing import Any, TypeVar

import attrs
import numpy as np

import kinkframe as kf
from kinkframe_minimum_wage._types import Floats

T = TypeVar("T")


@attrs.frozen
class Range:
    """The finite numbers that an argument may be, and how to say so."""

    words: str
    low: float = -math.inf
    high: float = math.inf
    has_low: bool = False
    has_high: bool = False

    def check(self, value: Any, name: str) -> float:
        """Return the value as a float, if it is in the range."""
        if isinstance(value, numbers.Real) and not isinstance(value, bool):
            found = float(value)
            at_end = (self.has_low and found == self.low) or (self.has_high and found == self.high)
            if at_end or self.low < found < self.high:
                return found
            value = found
        raise kf.SpecificationError(f"{name} is {reprlib.repr(value)}. Pass {self.words}.")

    def check_each(self, values: Any, name: str) -> tuple[float, ...]:
        """Return a sequence of numbers in the range."""
        # Iterating over a mapping or a table gives its labels, which may be numbers too.
        is_flat = np.iterable(values) and getattr(values, "ndim", 1) == 1
        if isinstance(values, str | bytes | Mapping | Set) or not is_flat:
            raise kf.SpecificationError(f"{name} is {values!r}. Pass a flat list of numbers.")
        return tuple(self.check(each, f"{name}[{i}]") for i, each in enumerate(values))

    def field(self, default: float | None, **options: Any) -> Any:
        """Return an attrs field in the range, which may be None if its default is."""

        def convert(value: Any, field: Any) -> float | None:
            return None if value is None and default is None else self.check(value, field.name)

        converter = attrs.Converter(convert, takes_field=True)
        return attrs.field(default=default, converter=converter, **options)


POSITIVE = Range("a finite number above 0", 0)
NOT_NEGATIVE = Range("a finite number of at least 0", 0, has_low=True)
FRACTION = Range("a number above 0 and below 1", 0, 1)
SHARE = Range("a number from 0 to 1", 0, 1, has_low=True, has_high=True)
PROGRESSIVITY = Range("a number above -1 and below 1, where 0 is a flat tax", -1, 1)


def count(value: Any, name: str, least: int = 1) -> int:
    """Return a whole number that is not too small."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise kf.SpecificationError(f"{name} is {value!r}. Pass a whole number, {least} or more.")
    return int(value)


def instance(value: Any, kind: type[T], name: str) -> T:
    """Return an object of one of this package's classes."""
    if not isinstance(value, kind):
        raise kf.SpecificationError(
            f"{name} is {reprlib.repr(value)}. Pass an instance of {kind.__name__}."
        )
    return value


def require_unit_sum(shares: Floats | tuple[float, ...], name: str) -> None:
    """Refuse shares that do not sum to one."""
    total = math.fsum(shares)
    if abs(total - 1) > 1e-10:
        raise kf.SpecificationError(
            f"The {name} sum to {total:.12g}, not 1. Divide each by their sum."
        )
