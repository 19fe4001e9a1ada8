"""Checks that the data near a threshold look as an estimator assumes."""

from collections.abc import Sequence

import numpy as np

from kinkframe._text import exact, rounded
from kinkframe._types import Floats
from kinkframe.data import Sample
from kinkframe.data.tally import effective_count
from kinkframe.errors import (
    DataError,
    DiffuseBunchingWarning,
    HeapingWarning,
    NoExcessMassWarning,
    TruncatedDataWarning,
    _warn,
)
from kinkframe.estimators.region import Flanks, Region, Side, SideCells

# A pattern is reported only if it is both clear of noise and large enough to matter.
_CLEAR = 4.5
_HEAP_RATIO = 1.25
_END_HEAP_RATIO = 1.6
_SHOULDER_RATIO = 1.15


def require_positive(sample: Sample, who: object) -> None:
    """Refuse outcomes that have no logarithm."""
    smallest = sample._source.profile.smallest_at_most
    step = sample.resolution
    if step and -step / 2 < smallest <= 0:
        # A few small amounts were rounded to zero, unless there is a heap there.
        edges = smallest + step * np.array([0.5, 1.5])
        cells = sample._source.tally(edges, np.zeros(2, bool), by_cluster=False).weight
        if cells[0] <= max(cells[1], 1e-3 * cells.sum()):
            return
    if smallest <= 0:
        raise DataError(
            f"{who!r} concerns the log of the outcome, but the data have non-positive values, "
            f"as low as {exact(smallest)}. Keep only the positive outcomes, or give the "
            "constraint scale='level'."
        )


def check_heaps(sides: Sequence[SideCells]) -> None:
    """Warn of cells that stand well above their neighbours."""
    scores: list[Floats] = [np.empty(0)]
    places: list[Floats] = [np.empty(0)]
    for cells in sides:
        width = np.diff(cells.distance)
        if len(width) < 3:
            continue
        # Zero incomes and top codes sit in the last cell, which has its one neighbour twice.
        density, variance = (
            np.append(values, values[-2])
            for values in (cells.share / width, cells.variance / width**2)
        )
        before, middle, after = density[:-2], density[1:-1], density[2:]
        noise = np.sqrt(variance[1:-1] + (variance[:-2] + variance[2:]) / 4)
        ratio = np.append(np.full(len(middle) - 1, _HEAP_RATIO), _END_HEAP_RATIO)
        peaks = np.flatnonzero(middle > ratio * np.maximum(before, after))
        scores.append((middle - (before + after) / 2)[peaks] / noise[peaks])
        places.append(cells.side.outcome(cells.distance[peaks + 1] + width[peaks + 1] / 2))
    score, place = np.concatenate(scores), np.concatenate(places)
    # One clear heap is enough, and so are several faint ones.
    if np.any(score > _CLEAR) or np.sum(score > 3) >= 3:
        worst = np.sort(place[np.argsort(-score)[: min(4, np.sum(score > 3))]])
        _warn(
            HeapingWarning(
                f"The data show heaping near {'; '.join(rounded(at) for at in worst)}. Heaps "
                "distort the density, and part of the mass at the threshold may be a heap too. "
                "Keep the fit short of them, pass the rounding step as resolution= to "
                "Sample.from_values, or allow for a heap at the threshold with counterfactual_mass."
            )
        )


def _shoulder(cells: SideCells, spread: float, thresholds: Sequence[float]) -> float:
    """Return how far excess mass reaches beyond the window on one side, or zero.

    Each inner band is compared with a log-linear extension of two outer ones. The bands
    stay narrow beside the spread, where a smooth density has little room to bend.
    """
    start = cells.distance[0]
    width = cells.distance[1:] - start
    room = min(cells.distance[-1], 0.8 * cells.side.room(thresholds))
    usable = (width <= 0.15 * spread) & (start + 6 * width <= room)
    usable[:1] = start + 6 * width[:1] <= min(room, start + 1.5 * spread)
    width = width[usable]
    share, variance = cells.within(start + np.array([[0], [1], [2], [4], [6]]) * width)
    bands = [0, 2, 3]
    share, variance = np.diff(share, axis=0)[bands], np.diff(variance, axis=0)[bands]
    # Where an outer band is nearly empty, both count as at least five observations.
    counts, unit = (
        effective_count(share, variance),
        cells.variance.sum() / max(cells.share.sum(), 1e-300),
    )
    sparse = counts[1:].min(axis=0) < 5
    share[1:, sparse] = np.maximum(share[1:, sparse].max(axis=0), 5 * unit)
    variance[1:, sparse] = unit * share[1:, sparse] / 3
    enough = counts[0] >= 5
    share, variance, width = share[:, enough], variance[:, enough], width[enough]

    inner, near, far = np.log(share / np.array([[1], [2], [2]]))
    inner_noise, near_noise, far_noise = variance / share**2
    extended = (
        inner - 2.25 * near + 1.25 * far,
        inner_noise + 5.07 * near_noise + 1.57 * far_noise,
    )
    level = (inner - near, inner_noise + near_noise)
    excess = np.minimum(extended[0], level[0])
    clear = (level[0] > _CLEAR * np.sqrt(level[1])) & (extended[0] > 4 * np.sqrt(extended[1]))
    found = clear & (excess > np.log(_SHOULDER_RATIO))
    if not found.any():
        return 0.0
    return float(start + 2 * width[found][np.argmax(excess[found] / np.sqrt(level[1][found]))])


def check_diffuse(
    region: Region, sides: Sequence[SideCells], spread: float, thresholds: Sequence[float]
) -> bool:
    """Warn if the density on some sides rises towards the window as bunching would."""
    reach = {cells.side.direction: _shoulder(cells, spread, thresholds) for cells in sides}
    below, above = reach.get(-1, 0.0), reach.get(1, 0.0)
    if below or above:
        remedy = "Widen the window" if region.width else "Pass window=(low, high)"
        _warn(
            DiffuseBunchingWarning(
                f"Bunching looks diffuse: excess mass spills beyond {region.describe()}, to about "
                f"{rounded(region.low - below)} and {rounded(region.high + above)}, so the "
                f"response is understated. {remedy} to cover all of the peak in plot()."
            )
        )
    return bool(below or above)


def check_excess(region: Region, share: float, noise: float) -> None:
    """Warn if the bunching is within two standard errors of zero."""
    if share <= 2 * noise:
        _warn(
            NoExcessMassWarning(
                f"There is no excess mass beyond noise at {region.describe()}: a share of about "
                f"{rounded(share, 2)}. Either people do not respond, or the threshold is wrong, "
                "or bunching is diffuse and needs a window."
            )
        )


def check_tails(sample: Sample, survey: Flanks, who: object) -> None:
    """Warn if the data stop while the density is still high."""
    profile, spread, ends = sample._source.profile, survey.spread(), []
    for cells, end in zip(survey.sides, (profile.low, profile.high), strict=True):
        # A floor at zero is the outcome's own, and an open-ended bin holds its tail.
        at_zero = abs(end) <= max(1e-2 * cells.side.reach, profile.resolution or 0)
        if np.isfinite(end) and not at_zero and is_cut(sample, cells.side, spread):
            ends.append(rounded(end))
    if ends:
        _warn(
            TruncatedDataWarning(
                f"The data look truncated: they are cut off at {' and '.join(ends)} while the "
                f"density is still high. {who!r} uses the whole distribution, so its bounds are "
                "wider than the full data would give. Add the missing tails, as open-ended bins "
                "if need be, unless the outcome really ends there."
            )
        )


def is_cut(sample: Sample, side: Side, spread: float) -> bool:
    """Say whether the data end at a density above a normal's at 3.3 sigma, without tapering."""
    source, upwards = sample._source, side.direction > 0
    start = source.snap(np.array(side.limit - side.direction * spread / 20), not upwards)
    inner = source.snap(2 * start - side.limit, not upwards)
    tally = source.tally(np.sort([start, inner]), np.full(2, upwards), by_cluster=False)
    last, before = tally.weight[-upwards], tally.weight[1]
    density = last / tally.weight.sum() / abs(side.limit - start)
    observations = effective_count(last, tally.squared_weight[-upwards])
    return bool(observations >= 20 and density * spread > 0.002 and last > 0.6 * before)
