"""Finding from the data how far diffuse bunching reaches."""

from typing import Any

import numpy as np

from kinkframe.data import Sample
from kinkframe.estimators.base import Study
from kinkframe.estimators.local_polynomial import coefficient_operator, regression_weights
from kinkframe.estimators.region import Flanks, Region, SideCells

_CLEAR, _CLEAR_IF_TALL, _FADED = 4.0, 3.3, 1.5
_CLEAR_RATIO, _FADED_RATIO = 1.1, 1.03
# The last of a blurred spike is too faint to see, so the window goes this much further: more if
# the last band's relative error is large, since more could hide in it.
_MARGINS, _ERRORS = (1.25, 1.45), (0.03, 0.06)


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
            wanted = np.array([min(reach, room / 2)])
            ends[side.direction] = float(side.edges(sample._source, wanted)[-1])
    return (ends[-1], ends[1]) if ends[-1] < ends[1] else None


def _reach_of_excess(cells: SideCells, spread: float, room: float) -> float:
    """Return a distance safely past where the excess over a fit to the data beyond fades, or 0."""
    distance = cells.distance
    starts, scores, ratios, is_peak = [], [], [], []
    first, noise = 0, _extra_noise(cells, spread)
    while first < len(distance) - 1 and (distance[first] < 0.35 * spread or first < 3):
        last = max(first + 1, int(np.searchsorted(distance, 2 * distance[first] * (1 - 1e-9))))
        if (excess := _excess(cells, first, last, spread, room)) is None:
            break
        starts.append(distance[first])
        scores.append(excess[0] / noise)
        ratios.append(excess[1])
        inner, both = cells.within(
            distance[last] + (distance[last] - distance[first]) * np.arange(2)
        )[0]
        is_peak.append(cells.share[first:last].sum() > both - inner)
        first = max(first + 1, int(np.searchsorted(distance, 1.15 * distance[first])))
    start, score, ratio = np.array(starts), np.array(scores), np.array(ratios)
    # A peak stands above the data beside it, not just above a curve extended from them.
    is_clear = (
        (score > np.where(ratio > 2, _CLEAR_IF_TALL, _CLEAR))
        & (ratio > _CLEAR_RATIO)
        & np.array(is_peak, bool)
    )
    # With coarse cells the threshold's own may hold the peak, and leave only a low shoulder.
    if len(start) and distance[1] - distance[0] > 0.02 * spread:
        is_clear[0] |= score[0] > 2 and ratio[0] > _FADED_RATIO
    clear = np.flatnonzero(is_clear)
    if not clear.size:
        return 0.0
    is_faded, resumes = (
        (score < _FADED) | (ratio < _FADED_RATIO),
        (score > 3) & (ratio > _CLEAR_RATIO),
    )
    for index in range(clear[0], len(start)):
        # A dip between two heaps is not the end, nor is noise in the first narrow bands.
        is_near = start[index:] < max(1.8 * start[index], 0.03 * spread)
        if is_faded[index] and not resumes[index:][is_near].any():
            error = (ratio[index] - 1) / score[index] if score[index] else _ERRORS[1]
            return float(start[index] * np.interp(error, _ERRORS, _MARGINS))
    return float(distance[first] * _MARGINS[0])


def _extra_noise(cells: SideCells, spread: float) -> float:
    """Return how many times noisier than independent units the cells are, from their wiggles."""
    width = np.diff(cells.distance)
    usable = (cells.distance[1:] < 1.5 * spread) & (cells.share**2 > 30 * cells.variance)
    logs, noise = (
        np.log(cells.share[usable] / width[usable]),
        cells.variance[usable] / cells.share[usable] ** 2,
    )
    if len(logs) < 8:
        return 1.0
    wiggles = np.diff(logs, 2) / np.sqrt(noise[:-2] + 4 * noise[1:-1] + noise[2:])
    ratio = float(np.median(np.abs(wiggles))) / 0.6745
    return ratio if ratio > 1.7 else 1.0


def _excess(
    cells: SideCells, first: int, last: int, spread: float, room: float
) -> tuple[float, float] | None:
    """Compare the cells from one edge to another with a quadratic density fitted beyond them."""
    distance = cells.distance
    if last + 5 >= len(distance):
        return None
    reach = max(3 * distance[last], 0.5 * spread, distance[last + 5] - distance[last])
    observations = cells.observations()
    enough = min(
        int(np.searchsorted(observations, observations[last - 1] + 39.5)), len(observations) - 1
    )
    reach = max(reach, distance[enough + 1] - distance[last])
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
    # A noisy extrapolation can fall to nothing, and must not hide a spike by that.
    flat = cells.share[last:][position[last + 1 :] <= 1].sum() * abs(position[first])
    expected = max(expected, 0.3 * flat)
    if expected <= 0 or seen == 0:
        return 0.0, 1.0
    variance = cells.variance[first:last].sum() + operator**2 @ cells.variance[last:]
    score = (seen - expected) / np.sqrt(variance)
    # A spike several times the flat density needs no precise extrapolation.
    if seen > 4 * flat:
        score = max(score, (seen - 2 * flat) / np.sqrt(cells.variance[first:last].sum()))
    return float(score), float(seen / expected)
