"""Concave, convex and log-convex densities, as kinkframe constraints."""

import kinkframe as kf
from kinkframe_convex_density.constraints import ConcaveDensity, ConvexDensity, LogConvex

__all__ = ["ConcaveDensity", "ConvexDensity", "LogConvex"]


@kf.hookimpl
def kinkframe_constraints() -> list[type]:
    """Offer the three constraints to kinkframe."""
    return [ConcaveDensity, ConvexDensity, LogConvex]
