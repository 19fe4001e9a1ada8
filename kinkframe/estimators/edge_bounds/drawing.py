"""The picture of a bounds fit: the fitted edges and the counterfactual band."""

from collections.abc import Callable

import attrs
import numpy as np

from kinkframe._types import Floats
from kinkframe.constraints.base import intersect
from kinkframe.data import Sample
from kinkframe.estimators.edge_bounds.edges import EdgeFit
from kinkframe.estimators.edge_bounds.effects import Effects
from kinkframe.estimators.edge_bounds.extension import Bounds
from kinkframe.estimators.picture import Band, Curve, Picture, histogram

_POINTS = 81


def draw(sample: Sample, fit: EdgeFit, effects: list[Effects], order: int) -> Picture:
    """Return the picture of the point estimate."""
    region, edges = effects[0].region, effects[0].hidden.edges
    curves = []
    for side in (fit.below, fit.above):
        distance = np.linspace(0, min(side.bandwidth, side.cells.distance[-1]), _POINTS)
        density = side.cells.share @ side.density(order, distance)
        curves.append(Curve("Fitted edges", side.cells.side.outcome(distance), density))

    tops, bottoms = zip(*(each.hidden_ranges() for each in effects), strict=True)
    top = min(tops)
    reach = max(
        1.6 * min(fit.below.bandwidth, fit.above.bandwidth), 1.3 * (top - region.high), region.width
    )
    active = float(edges.active[0, 0])

    def band(label: str, ends: tuple[float, float], of: list[Callable[[Floats], Bounds]]) -> Band:
        outcomes = np.linspace(*ends, _POINTS)
        lower, upper = intersect([density(outcomes[None]) for density in of])
        return Band(label, outcomes, active * lower[0], active * upper[0])

    bands = []
    if top > region.low:
        label = "Counterfactual: lower regime"
        bands.append(band(label, (region.low, top), [each.density_above for each in effects]))
    if bottoms[0] is not None and max(bottoms) < region.high:
        bottom = max(*bottoms, region.low - reach, region.below.limit)
        label = "Counterfactual: upper regime"
        bands.append(band(label, (bottom, region.high), [each.density_below for each in effects]))
    return attrs.evolve(histogram(sample, region, reach), curves=tuple(curves), bands=tuple(bands))
