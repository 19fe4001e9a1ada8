"""What is assumed about the part of the distribution that a threshold hides."""

from kinkframe.constraints.base import Edge, EnvelopeConstraint, Gap, ShapeConstraint
from kinkframe.constraints.envelopes import (
    BiLogConcave,
    LinearDensity,
    Lipschitz,
    LogConcave,
    Monotone,
    UniformDensity,
)

__all__ = [
    "BiLogConcave",
    "Edge",
    "EnvelopeConstraint",
    "Gap",
    "LinearDensity",
    "Lipschitz",
    "LogConcave",
    "Monotone",
    "ShapeConstraint",
    "UniformDensity",
]
