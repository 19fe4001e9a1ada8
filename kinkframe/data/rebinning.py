"""The bins in which a sample is saved: fine near the data's middle, and wider in the tails."""

import math
from collections.abc import Sequence

import numpy as np

from kinkframe._checks import each, finite, positive, whole
from kinkframe._types import Floats
from kinkframe.data.bins import Bins, merge_cells
from kinkframe.data.disclosure import merged
from kinkframe.data.source import Source
from kinkframe.data.tally import require_few_cells
from kinkframe.errors import DataError, SpecificationError

_BINS = 1_000
# Beyond the even bins, each is this much further out than the last.
_GROWTH = 1.02
# With a minimum, the edges out there are the multiples of the width with this many binary digits.
_TAIL_DIGITS = 7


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
        width = _width(source, None if width is None else positive(width, "bin_width"))
        bins = _tallied(source, points, width, is_fixed=bool(minimum))
    elif width is None:
        bins = source
    else:
        raise SpecificationError("These data are already in bins. Leave out bin_width.")
    return merged(bins, points, minimum, width) if minimum else bins


def _round_width(rough: float) -> float:
    power = 10.0 ** math.floor(math.log10(rough))
    return power * max(step for step in (1, 2, 5) if step == 1 or step * power <= rough)


def _width(source: Source, width: float | None) -> float:
    profile, step = source.profile, source.profile.resolution
    if not profile.extent:
        raise DataError("Every outcome is the same, so there is no distribution to save.")
    width = width or _round_width(1.5 * profile.extent / _BINS)
    return step * max(1, round(width / step)) if step else width


def _fixed_tails(low: float, high: float) -> Floats:
    """Return whole numbers that widen away from zero. The data decide only where they stop."""
    powers = 2.0 ** np.arange(max(math.frexp(max(-low, high))[1] - _TAIL_DIGITS, 0) + 1)
    sizes = np.outer(powers, np.arange(2**_TAIL_DIGITS)).ravel()
    steps = np.concatenate([-sizes, sizes])
    return steps[(low < steps) & (steps < high)]


def _tallied(source: Source, thresholds: Sequence[float], width: float, is_fixed: bool) -> Bins:
    profile, step = source.profile, source.profile.resolution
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
            tail = start + direction * np.minimum(distances, math.floor(beyond) + 1)
            steps.append(tail[-1:] if is_fixed else tail)
    if is_fixed:
        steps.append(_fixed_tails(profile.low / width, profile.high / width))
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
