"""Checks on arguments."""

import math
import numbers

import kinkframe as kf

STANDARD = kf.Overtime()


def number(
    value: object, name: str, low: float = -math.inf, high: float = math.inf, closed: bool = False
) -> float:
    """Return a finite number between two limits, which it may equal only if ``closed``."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        found = float(value)
        if math.isfinite(found) and (low <= found <= high if closed else low < found < high):
            return found
    limits = [f"{'at least' if closed else 'above'} {low:g}"] * math.isfinite(low)
    limits += [f"{'at most' if closed else 'below'} {high:g}"] * math.isfinite(high)
    wanted = f"a finite number {' and '.join(limits)}".strip()
    raise kf.SpecificationError(f"{name} is {value!r}. Pass {wanted}.")


def whole(value: object, name: str, least: int) -> int:
    """Return an integer of at least some size."""
    if isinstance(value, numbers.Integral) and not isinstance(value, bool) and int(value) >= least:
        return int(value)
    raise kf.SpecificationError(f"{name} is {value!r}. Pass an integer of at least {least}.")


def overtime(value: object, name: str = "schedule") -> kf.Overtime:
    """Return an overtime rule."""
    if isinstance(value, kf.Overtime):
        return value
    raise kf.SpecificationError(f"{name} is {value!r}. Pass kf.Overtime(threshold, premium).")
