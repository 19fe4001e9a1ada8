"""Finding peaks that the schedule does not list, such as those at a tax's other thresholds."""

import numpy as np
from scipy import ndimage

from kinkframe.inspection.histogram import Histogram
from kinkframe.inspection.shapes import Sides

# A running median this long passes over a narrow peak, and follows the flank of a wide one.
_MEDIAN_CELLS = 9
_ROUNDING_CELLS = 21
# A peak stands this many standard errors, and this share, above the median around it.
_CLEAR, _TALL = 5.0, 0.1
# Along the axis, and in cells. Anything nearer may be part of the threshold's own peak or hole.
_NEAREST, _NEAREST_CELLS = 0.08, 6
_NORMAL_QUARTILE = 0.6745


def find_other_peaks(cells: Histogram, sides: Sides, least_dispersion: float) -> tuple[float, ...]:
    """Return the nearest clear peak on each side, if there is one.

    At a hole's end, those who could not move share some outcomes with those who could. That can
    nearly double the density, so on such a side only a taller peak counts.
    """
    found = []
    for side in (-1, 1):
        index = np.flatnonzero(cells.sides == side)[::side]
        if len(index) < _MEDIAN_CELLS:
            continue
        weight, unit, width = cells.weight[index], cells.unit[index], cells.widths[index]
        density = ndimage.median_filter(weight / width, _MEDIAN_CELLS, mode="nearest")
        if side in sides.holes:
            # Units round into a hole from beyond its end, so a heap there is no peak.
            density = ndimage.maximum_filter(density, _ROUNDING_CELLS, mode="nearest")
        level = width * density
        score = (weight - level) / np.sqrt(unit * np.maximum((weight + level) / 2, unit))
        # On a slope the median is often the cell itself, so the scatter comes from differences.
        bends = np.diff(np.log((weight + unit) / width), 2)
        noise = np.sqrt(np.convolve(unit / (weight + unit), [1, 4, 1], "valid"))
        scatter = max(
            float(np.median(np.abs(bends / noise))) / _NORMAL_QUARTILE, least_dispersion**0.5
        )
        is_peak = (score > _CLEAR * scatter) & (
            weight > (2 if side in sides.holes else 1 + _TALL) * level
        )
        is_peak &= (np.abs(cells.centres[index]) > _NEAREST) & (
            np.arange(len(index)) >= _NEAREST_CELLS
        )
        if is_peak.any():
            run = slice(first := int(is_peak.argmax()), first + 3)
            cell = index[run][score[run].argmax()]
            found.append(float(cells.edges[cell : cell + 2].mean()))
    return tuple(found)
