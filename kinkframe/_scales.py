"""Moving outcomes and densities between levels and logs."""

import numpy as np
from numpy.typing import ArrayLike

from kinkframe._types import Floats, Scale


def to_scale(outcomes: ArrayLike, scale: Scale) -> Floats:
    """Return outcomes on a scale. In logs, zero and below map to minus infinity."""
    levels = np.asarray(outcomes, dtype=float)
    with np.errstate(divide="ignore"):
        return np.log(np.maximum(levels, 0.0)) if scale == "log" else levels


def from_scale(positions: ArrayLike, scale: Scale) -> Floats:
    """Return positions on a scale as outcomes."""
    values = np.asarray(positions, dtype=float)
    with np.errstate(over="ignore"):
        return np.exp(values) if scale == "log" else values


def outcome_per_unit(outcomes: ArrayLike, scale: Scale) -> Floats:
    """Return the Jacobian: how far the outcome moves for one unit of the scale."""
    levels = np.asarray(outcomes, dtype=float)
    return levels if scale == "log" else np.ones_like(levels)


def density_on_scale(
    outcomes: ArrayLike, density: Floats, slope: Floats, scale: Scale
) -> tuple[Floats, Floats]:
    """Convert a density and its slope, given in levels, to a scale."""
    if scale == "level":
        return density, slope
    levels = np.asarray(outcomes, dtype=float)
    return levels * density, levels * (density + levels * slope)
