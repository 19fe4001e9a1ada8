"""Three constraints that each bend one power of phi, the density at a rank, one way.

In the rank, the derivative of phi is f'/f, and that of phi squared is 2 f'. So phi bends as
ln f does, and phi squared as f does.
"""

from typing import Any, ClassVar

import attrs
import numpy as np
from numpy.typing import NDArray

import kinkframe as kf

Floats = NDArray[np.floating[Any]]


@attrs.frozen
class _Bent(kf.EnvelopeConstraint):
    """phi ** power lies between its chord and its two tangents."""

    needs_both_edges: ClassVar[bool] = True
    _power: ClassVar[int]
    _is_concave: ClassVar[bool]

    def _edges(self, gap: kf.Gap) -> tuple[kf.Edge, kf.Edge, Floats]:
        left, right = gap.edges
        rise = right.density**self._power - left.density**self._power
        return left, right, rise / (right.rank - left.rank)

    def edge_conditions(self, gap: kf.Gap) -> dict[str, Floats]:
        """Return how far each raw tangent leaves the chord, on the side where it should."""
        left, right, chord = self._edges(gap)
        first, last = (
            self._power * e.density ** (self._power - 2) * e.slope for e in (left, right)
        )
        sign = 1 if self._is_concave else -1
        return {
            "the bend at the left edge": sign * (first - chord),
            "the bend at the right edge": sign * (chord - last),
        }

    def envelope(self, gap: kf.Gap, ranks: Floats) -> tuple[Floats, Floats]:
        """Bound phi by the chord on one side and the nearer tangent on the other."""
        left, right, chord = self._edges(gap)
        # Estimated slopes are noisy. A tangent on the wrong side of the chord is moved onto it.
        first, last = (np.maximum(bend, 0) for bend in self.edge_conditions(gap).values())
        room = np.minimum(first * (ranks - left.rank), last * (right.rank - ranks))
        straight = left.density**self._power + chord * (ranks - left.rank)
        lower, upper = (
            (straight, straight + room) if self._is_concave else (straight - room, straight)
        )
        return np.maximum(lower, 0) ** (1 / self._power), np.maximum(upper, 0) ** (1 / self._power)


@attrs.frozen
class ConcaveDensity(_Bent):
    """The hidden density is concave, as it is around a mode."""

    name: ClassVar[str] = "concave"
    _power: ClassVar[int] = 2
    _is_concave: ClassVar[bool] = True


@attrs.frozen
class ConvexDensity(_Bent):
    """The hidden density is convex, as it is in a tail."""

    name: ClassVar[str] = "convex"
    _power: ClassVar[int] = 2
    _is_concave: ClassVar[bool] = False


@attrs.frozen
class LogConvex(_Bent):
    """The log of the hidden density is convex, as it is in a heavy tail."""

    name: ClassVar[str] = "log-convex"
    _power: ClassVar[int] = 1
    _is_concave: ClassVar[bool] = False
