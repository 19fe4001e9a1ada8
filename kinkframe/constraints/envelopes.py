"""The built-in envelope constraints.

Each bounds phi(u), the density at rank u. Its derivative in u is slope / density.
"""

from typing import ClassVar

import attrs
import numpy as np

from kinkframe._checks import checked, non_negative
from kinkframe._text import exact
from kinkframe._types import Floats
from kinkframe.constraints.base import Edge, EnvelopeConstraint, Gap, intersect
from kinkframe.errors import IncompatibleDesignError


def _both_edges(gap: Gap) -> tuple[Edge, Edge]:
    if gap.left is None or gap.right is None:
        raise IncompatibleDesignError(
            "This constraint needs both edges of the gap. Use it with a constant effect."
        )
    return gap.left, gap.right


@attrs.frozen
class BiLogConcave(EnvelopeConstraint):
    """Both ln F and ln(1 - F) are concave.

    This is weaker than log-concavity, and allows two humps. It works from one edge.

    Parameters
    ----------
    scale : {"level", "log"}, optional
        Whether it concerns the outcome or its log. By default, the model's own scale.
    """

    name: ClassVar[str] = "blc"
    needs_whole_distribution: ClassVar[bool] = True

    def envelope(self, gap: Gap, ranks: Floats) -> tuple[Floats, Floats]:
        """Keep phi / u falling and phi / (1 - u) rising from each edge."""
        bounds = []
        for edge in gap.edges:
            rising = edge.density * ranks / edge.rank
            falling = edge.density * (1 - ranks) / (1 - edge.rank)
            bounds.append((np.minimum(rising, falling), np.maximum(rising, falling)))
        return intersect(bounds)

    def describe(self) -> str:
        """Say what the constraint assumes."""
        return (
            "The hidden distribution is bi-log-concave: ln F and ln(1 - F) are concave, so its "
            "density neither rises nor falls faster than an exponential tail would."
        )


@attrs.frozen
class LogConcave(EnvelopeConstraint):
    """The log of the hidden density is concave.

    Parameters
    ----------
    scale : {"level", "log"}, optional
        Whether it concerns the outcome or its log. By default, the model's own scale.
    """

    name: ClassVar[str] = "log-concave"
    needs_both_edges: ClassVar[bool] = True

    def envelope(self, gap: Gap, ranks: Floats) -> tuple[Floats, Floats]:
        """Keep phi above its chord and below each edge's tangent."""
        left, right = _both_edges(gap)
        # Estimated slopes are noisy, and a raw tangent often dips below the chord.
        left_bend, right_bend = (np.maximum(x, 0) for x in self.edge_conditions(gap).values())
        from_left, from_right = left_bend * (ranks - left.rank), right_bend * (right.rank - ranks)
        lower = _interpolate(left, right, ranks, power=1)
        return lower, lower + np.minimum(from_left, from_right)

    def edge_conditions(self, gap: Gap) -> dict[str, Floats]:
        """Return how far each raw tangent rises above the chord."""
        left, right = _both_edges(gap)
        chord = (right.density - left.density) / (right.rank - left.rank)
        return {
            "the left tangent over the chord": left.slope / left.density - chord,
            "the right tangent over the chord": chord - right.slope / right.density,
        }


@attrs.frozen
class Monotone(EnvelopeConstraint):
    """The hidden density is monotone between its two edges.

    Parameters
    ----------
    scale : {"level", "log"}, optional
        Whether it concerns the outcome or its log. By default, the model's own scale.
    """

    name: ClassVar[str] = "monotone"
    needs_both_edges: ClassVar[bool] = True

    def envelope(self, gap: Gap, ranks: Floats) -> tuple[Floats, Floats]:
        """Keep phi between the edges' densities."""
        left, right = _both_edges(gap)
        return np.minimum(left.density, right.density), np.maximum(left.density, right.density)


@attrs.frozen
class Lipschitz(EnvelopeConstraint):
    """The slope of the hidden density is bounded.

    Parameters
    ----------
    constant : float
        The largest absolute slope of the density, which integrates to one over the units
        that are not counterfactual bunchers. In levels it depends on the unit of measure.
    scale : {"level", "log"}, optional
        Whether it concerns the outcome or its log. By default, the model's own scale.
    """

    name: ClassVar[str] = "lipschitz"

    constant: float = attrs.field(validator=checked(non_negative))

    def envelope(self, gap: Gap, ranks: Floats) -> tuple[Floats, Floats]:
        """Keep phi squared within a cone around each edge."""
        bounds = []
        for edge in gap.edges:
            room = 2 * self.constant * np.abs(ranks - edge.rank)
            bounds.append((edge.density**2 - room, edge.density**2 + room))
        lower, upper = intersect(bounds)
        return np.sqrt(np.maximum(lower, 0)), np.sqrt(upper)

    def describe(self) -> str:
        """Say what the constraint assumes."""
        return f"The slope of the hidden density is at most {exact(self.constant)} in size."


@attrs.frozen
class LinearDensity(EnvelopeConstraint):
    """The hidden density is a straight line between its two edges.

    This is the trapezoid of Saez (2010). It gives a point.

    Parameters
    ----------
    scale : {"level", "log"}, optional
        Whether it concerns the outcome or its log. By default, the model's own scale.
    """

    name: ClassVar[str] = "linear"
    needs_both_edges: ClassVar[bool] = True
    identifies_point: ClassVar[bool] = True

    def envelope(self, gap: Gap, ranks: Floats) -> tuple[Floats, Floats]:
        """Make phi squared linear in the rank."""
        density = _interpolate(*_both_edges(gap), ranks, power=2)
        return density, density


@attrs.frozen
class UniformDensity(EnvelopeConstraint):
    """The hidden density is flat, which is a good approximation only at a small kink.

    It continues the left edge, or the right one if only that is known. It gives a point.

    Parameters
    ----------
    scale : {"level", "log"}, optional
        Whether it concerns the outcome or its log. By default, the model's own scale.
    """

    name: ClassVar[str] = "uniform"
    identifies_point: ClassVar[bool] = True

    def envelope(self, gap: Gap, ranks: Floats) -> tuple[Floats, Floats]:
        """Hold phi at the first known edge's density."""
        density = gap.edges[0].density
        return density, density


def _interpolate(left: Edge, right: Edge, ranks: Floats, power: int) -> Floats:
    """Return the phi whose given power is linear in the rank between two edges."""
    along = np.clip((ranks - left.rank) / (right.rank - left.rank), 0, 1)
    return ((1 - along) * left.density**power + along * right.density**power) ** (1 / power)
