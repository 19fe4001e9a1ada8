"""What the sources that adjust another source's counts have in common."""

from collections.abc import Callable
from typing import Literal

import attrs

from kinkframe._types import Floats
from kinkframe.data.source import Records, Source
from kinkframe.data.tally import Tally


@attrs.frozen
class MassPoint:
    """A value that a ``share`` of all units have, beyond what the density around it explains.

    They are a ``fraction`` of their cell, which on a grid holds other units too.
    """

    outcome: float
    share: float
    fraction: float
    kind: Literal["zero", "top code", "tie"]


@attrs.frozen(eq=False, kw_only=True)
class AdjustedTally(Tally):
    """Weights that were worked out from a finer tally, which is the one to resample.

    ``adjust`` maps weights of shape (rows, the finer cells) to those of these cells.
    """

    raw: Tally
    adjust: Callable[[Floats], Floats]


class AdjustedSource:
    """A source that answers as another does, apart from what a subclass overrides."""

    def __init__(self, inner: Source) -> None:
        self.inner, self.profile = inner, inner.profile
        self.mass_points: tuple[MassPoint, ...] = getattr(inner, "mass_points", ())

    def snap(self, points: Floats, upwards: bool) -> Floats:
        """Move points to the next place where the distribution function is known."""
        return self.inner.snap(points, upwards)

    def enclose(self, low: float, high: float) -> tuple[float, float]:
        """Return the nearest cell edges that hold every outcome from ``low`` to ``high``."""
        return self.inner.enclose(low, high)

    def records(self) -> Records:
        """Return the data one by one."""
        return self.inner.records()


def unadjusted(source: Source) -> Source:
    """Return the data as they were given."""
    return unadjusted(source.inner) if isinstance(source, AdjustedSource) else source
