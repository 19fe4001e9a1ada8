"""Stating a contract, and the part of it that every component shares."""

import contextlib
import copy
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np
from scipy import stats

from kinkframe import registry
from kinkframe._types import Floats
from kinkframe.errors import ConformanceError, _recording
from kinkframe.schedules import BudgetSchedule

THRESHOLD = 50_000.0


def types(size: int = 60_000) -> Floats:
    """Return a log-normal population at even quantiles, so that a check has no sampling error."""
    return stats.lognorm(0.5, scale=48_000).ppf((np.arange(size) + 0.5) / size)


class Contract:
    """The rules for one component. A broken one is reported with what to do about it."""

    def __init__(self, family: str, component: Any) -> None:
        base = registry.FAMILIES[family]
        self._who = getattr(component, "__name__", None) or type(component).__name__
        if isinstance(component, type):
            with self.running("It must build with no arguments, or else be passed as an instance."):
                component = component()
        elif isinstance(component, str):
            component = registry.resolve(family, component)
        self.component, cls = component, type(component)
        self._who = cls.__name__
        self.require(isinstance(component, base), f"It must be a subclass of {base.__name__}.")
        self.require(
            isinstance(vars(cls).get("name"), str),
            "It needs a name of its own, for the registry and saved results. "
            'Add name: ClassVar[str] = "my-name".',
        )
        self.require(
            "__attrs_attrs__" in vars(cls) and _is_frozen(component),
            "It must be frozen, since designs share it and set_params rebuilds it. "
            "Decorate the class with @attrs.frozen.",
        )
        with self.running(
            "It must survive copying, hashing and attrs.evolve. Keep tuples, not lists or "
            "arrays, in its fields."
        ):
            same = attrs.evolve(component) == component and copy.copy(component) == component
            hash(component)
        self.require(
            same, "A copy must equal it. Its validators must leave a valid value as it is."
        )
        if isinstance(component, BudgetSchedule):
            with self.running(
                "segments() must return valid regimes: a list of Segment(slope, intercept, "
                "start). If you define __attrs_post_init__, call the base class's."
            ):
                BudgetSchedule.__attrs_post_init__(component)
        with self.running("describe() must work."):
            description = component.describe()
        self.require(
            isinstance(description, str) and description,
            "describe() must return a sentence, for summary().",
        )

    def require(self, holds: object, rule: str) -> None:
        """Fail, and state the rule, unless it holds."""
        if not holds:
            raise ConformanceError(f"{self._who} breaks its contract. {rule}")

    @contextlib.contextmanager
    def running(self, rule: str) -> Iterator[None]:
        """Run a component's code with no warnings, and state the rule if it raises."""
        try:
            with _recording(quietly=True):
                yield
        except ConformanceError:
            raise
        except Exception as error:
            raise ConformanceError(
                f"{self._who} breaks its contract. {rule} It raised {error!r}."
            ) from error


def _is_frozen(component: Any) -> bool:
    try:
        copy.copy(component).probe = None
    except attrs.exceptions.FrozenError:
        return True
    except AttributeError:  # Slots refuse a new attribute, but would accept a changed one.
        return False
    return False


def close(first: Any, second: Any, tolerance: float = 1e-8) -> bool:
    """Say whether two arrays agree, NaN for NaN."""
    same_shape = np.shape(first) == np.shape(second)
    return same_shape and bool(np.allclose(first, second, rtol=tolerance, atol=0, equal_nan=True))


def read_only(values: Any) -> Floats:
    """Return an array that raises if a component writes to it."""
    array = np.array(values, dtype=float)
    array.flags.writeable = False
    return array
