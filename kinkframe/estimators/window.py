"""Finding from the data how far diffuse bunching reaches."""

from typing import Any

import numpy as np

from kinkframe.data import Sample
from kinkframe.estimators.base import Study
from kinkframe.estimators.local_polynomial import coefficient_operator, regression_weights
from kinkframe.estimators.region import Flanks, Region, SideCells

_CLEAR, _FADED = 4.0, 1.5
_CLEAR_RATIO, _FADED_RATIO = 1.1, 1.03
# The last of a blurred spike is too faint to see, so the window goes this much further.
_MARGIN = 1.25


def locate(study: Study, sample: Sample) -> tuple[Region, Flanks, dict[str, tuple[Any, str]]]:
    """Return the study's region, a survey of its sides, and the window if it was chosen."""
    window, choices = study.window, {}
    if isinstance(window, str):
        window = _choose_window(study, sample)
        reason = "as far as the density stays above its trend" if window else "bunching looks exact"
        choices["window"] = (window, reason)
    region = Region.around(sample, study.threshold, window)
    return region, region.survey(sample), choices


def bunching_sides(study: Study, flanks: Flanks) -> list[SideCells]:
    """Return the sides on which bunchers could be. Beside a notch, the other has a hole."""
    boundary = study.boundary
    if boundary.shape == "kink":
        return list(flanks.sides)
    return [cells for cells in flanks.sides if cells.side.direction == boundary._bunching_side]


def _choose_window(study: Study, sample: Sample) -> tuple[float, float] | None:
    threshold = study.threshold
    survey = Region.around(sample, threshold, None).survey(sample)
    ends = {-1: threshold, 1: threshold}
    for cells in bunching_sides(study, survey):
        side = cells.side
        room = min(side.room(study.schedule.thresholds), side.reach)
        if reach := _reach_of_excess(cells, survey.spread(), room):
            wanted = np.array([min(_MARGIN * reach, room / 2)])
            ends[side.direction] = float(side.edges(sample._source, wanted)[-1])
    return (ends[-1], ends[1]) if ends[-1] < ends[1] else None


def _reach_of_excess(cells: SideCells, spread: float, room: float) -> float:
    """Return the distance at which the excess over a fit to the data beyond fades, or zero."""
    distance = cells.distance
    starts, scores, ratios = [], [], []
    first = 0
    while first < len(distance) - 1 and (distance[first] < 0.35 * spread or first < 3):
        last = max(first + 1, int(np.searchsorted(distance, 2 * distance[first] * (1 - 1e-9))))
        if (excess := _excess(cells, first, last, spread, room)) is None:
            break
        starts.append(distance[first])
        scores.append(excess[0])
        ratios.append(excess[1])
        first = max(first + 1, int(np.searchsorted(distance, 1.15 * distance[first])))
    start, score, ratio = np.array(starts), np.array(scores), np.array(ratios)
    # The threshold's own cell may hold the peak, and leave only a low shoulder beside it.
    needed = np.where((start == distance[0]) & (start > 0), _FADED_RATIO, _CLEAR_RATIO)
    clear = np.flatnonzero((score > _CLEAR) & (ratio > needed))
    if not clear.size:
        return 0.0
    is_faded, resumes = (
        (score < _FADED) | (ratio < _FADED_RATIO),
        (score > 3) & (ratio > _CLEAR_RATIO),
    )
    for index in range(clear[0], len(start)):
        # A dip between two heaps is not the end.
        if is_faded[index] and not resumes[index:][start[index:] < 1.8 * start[index]].any():
            return float(start[index])
    return float(distance[first])


def _excess(
    cells: SideCells, first: int, last: int, spread: float, room: float
) -> tuple[float, float] | None:
    """Compare the cells from one edge to another with a quadratic density fitted beyond them."""
    distance = cells.distance
    if last + 5 >= len(distance):
        return None
    reach = max(3 * distance[last], 0.5 * spread, distance[last + 5] - distance[last])
    reach = min(reach, 0.9 * room - distance[last])
    if reach <= distance[last] - distance[first]:
        return None
    position = (distance - distance[last]) / reach
    weights = regression_weights(position[last:], cells.share[last:], "uniform")
    if np.count_nonzero(weights) < 5:
        return None
    powers = np.vander(position[[first]], 4, increasing=True)[0]
    operator = -powers[1:] @ coefficient_operator(position[last:], weights, 3)[1:]
    expected, seen = operator @ cells.share[last:], cells.share[first:last].sum()
    if expected <= 0 or seen == 0:
        return 0.0, 1.0
    variance = cells.variance[first:last].sum() + operator**2 @ cells.variance[last:]
    return float((seen - expected) / np.sqrt(variance)), float(seen / expected)
