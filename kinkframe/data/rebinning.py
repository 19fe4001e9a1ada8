"""The bins in which a sample is saved: fine near the data's middle, and never too small."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from kinkframe._checks import each, finite, positive, whole
from kinkframe._types import Flags, Floats, Integers
from kinkframe.data.bins import Bins, merge_cells
from kinkframe.data.source import Source
from kinkframe.data.tally import effective_count, require_few_cells
from kinkframe.errors import DataError, SpecificationError

_BINS = 1_000
# Beyond the even bins, each is this much further out than the last.
_GROWTH = 1.02


def rebinned(
    source: Source, thresholds: float | Sequence[float], width: float | None, minimum: int
) -> Bins:
    """Return a source as bins that keep its weights, clusters and marks."""
    points = each(finite)(np.atleast_1d(np.array(thresholds, object)).tolist(), "thresholds")
    minimum = whole(0)(minimum, "minimum")
    if minimum and source.profile.clusters:
        raise SpecificationError(
            "A table by cluster has small cells in every bin, so it cannot keep a minimum. Leave "
            "out the minimum, or leave out the clusters and accept intervals that ignore them."
        )
    if not isinstance(source, Bins):
        bins = _tallied(source, points, None if width is None else positive(width, "bin_width"))
    elif width is None:
        bins = source
    else:
        raise SpecificationError("These data are already in bins. Leave out bin_width.")
    return _merged(bins, points, minimum) if minimum else bins


def _round_width(rough: float) -> float:
    power = 10.0 ** math.floor(math.log10(rough))
    return power * max(step for step in (1, 2, 5) if step == 1 or step * power <= rough)


def _tallied(source: Source, thresholds: Sequence[float], width: float | None) -> Bins:
    profile, step = source.profile, source.profile.resolution
    if not profile.extent:
        raise DataError("Every outcome is the same, so there is no distribution to save.")
    width = width or _round_width(1.5 * profile.extent / _BINS)
    if step:
        width = step * max(1, round(width / step))
    # Outliers would take most of the even bins, so those cover the middle and the thresholds.
    least, most = (math.asinh(end / profile.extent) for end in (profile.low, profile.high))
    probes = profile.extent * np.sinh(np.linspace(least, most, 2000))
    shares = np.cumsum(source.tally(probes, np.zeros(len(probes), bool), False).weight[:-1])
    median = probes[min(np.searchsorted(shares, shares[-1] / 2), len(probes) - 1)]
    centres = np.clip([median, *thresholds], profile.low, profile.high)
    require_few_cells(profile.extent / width)
    first = math.ceil(max(profile.low, centres.min() - profile.extent) / width - 1.001)
    last = math.ceil(min(profile.high, centres.max() + profile.extent) / width)
    require_few_cells(last - first)
    steps = [np.arange(first, last + 1.0)]
    for direction, start, end in ((-1, first, profile.low), (1, last, profile.high)):
        if (beyond := direction * (end / width - start)) > -0.001 * (direction < 0):
            scale = max(profile.extent / width, 1)
            count = math.log1p((beyond + 1) / scale) / math.log(_GROWTH)
            distances = np.ceil(scale * (_GROWTH ** np.arange(1, count + 1) - 1))
            steps.append(start + direction * np.minimum(distances, math.floor(beyond) + 1))
    edges = np.unique(source.snap(width * np.unique(np.concatenate(steps)), upwards=True))
    if step and edges[0] > profile.low:
        edges = np.append(profile.low, edges)

    for at in thresholds:
        margin = 0.0 if step else max(4 * float(profile.tolerance(np.array(at))), 1e-6 * width)
        low, high = np.array(source.enclose(at, at)) + np.array([-margin, margin])
        clear = 0.25 * (step or width)
        inner = (edges > low - clear) & (edges < high + clear)
        inner[[0, -1]] &= np.abs(edges[[0, -1]] - at) < (step or 0)
        edges = np.unique([*edges[~inner], low, high]) if edges[0] < at < edges[-1] else edges
    tally = source.tally(edges, np.zeros(len(edges), bool), by_cluster=True)
    # The two tails are empty, and a tally of bins has none.
    cell = np.clip(np.arange(len(edges) + 1) - 1, 0, len(edges) - 2)
    detail = merge_cells(tally, cell, edges[1:-1], len(edges) - 1, by_cluster=True)
    return Bins(edges, detail.weight, "right", detail, profile.observations)


def _merged(bins: Bins, thresholds: Sequence[float], minimum: int) -> Bins:
    """Merge small bins, which unlike blanking them leaves nothing to work out from a total."""
    bins.require_counts()
    tally = bins.whole
    sums = np.array([[tally.weight, tally.squared_weight]])
    if tally.marked:
        marked = np.array([tally.marked.weight, tally.marked.squared_weight])
        sums = np.array([sums[0] - marked, marked])
    centres = [sum(bins.enclose(at, at)) / 2 for at in thresholds]
    is_kept = np.isin(np.arange(len(bins.counts)), np.searchsorted(bins.edges, centres) - 1)
    # An empty run beside a threshold is a notch's hole, which must not be smeared.
    runs = ndimage.label(is_kept | (tally.weight == 0))[0]
    cell = _groups(sums, np.isin(runs, runs[is_kept]), minimum)
    edges = bins.edges[np.append(np.flatnonzero(np.diff(cell, prepend=-1)), len(cell))]
    # The outer edges would give away the smallest and the largest outcome.
    if bins.rows:
        edges[0], edges[-1] = 0.0 if bins.edges[0] >= 0 else -np.inf, np.inf
    detail = merge_cells(tally, cell, edges[1:-1], len(edges) - 1, by_cluster=False)
    return Bins(edges, detail.weight, bins.closed, bins.detail and detail, bins.rows)


def _groups(sums: Floats, is_kept: Flags, minimum: int) -> Integers:
    """Group bins into runs that each reach the minimum, in marked rows and in the others.

    The effective count never exceeds the number of rows, so it is safe under weights.
    """

    def suffices(part: Floats) -> bool:
        return bool(np.all(effective_count(part[:, 0], part[:, 1]) >= minimum - 1e-9))

    cell, number, pending, follows_kept = (
        np.zeros(sums.shape[2], int),
        0,
        np.zeros(sums.shape[:2]),
        True,
    )
    for index in range(len(cell)):
        is_empty = not sums[..., index].any() and not (follows_kept and pending.any())
        stands_alone = bool(is_kept[index]) and (is_empty or suffices(sums[..., index]))
        if stands_alone and not follows_kept:
            cell[:index] = np.minimum(cell[:index], number - 1)
            pending[:] = 0
        cell[index] = number
        pending += sums[..., index]
        if stands_alone or suffices(pending):
            number, follows_kept = number + 1, stands_alone
            pending[:] = 0
    # What is left over joins the last bin that has rows.
    number = int(cell[sums.any(axis=(0, 1)) & (cell < number)].max(initial=0)) + 1
    if number < 3:
        raise DataError(
            f"A minimum of {minimum:,} leaves fewer than three bins. Lower it, or pool more data."
        )
    return np.minimum(cell, number - 1)
