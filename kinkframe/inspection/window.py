"""From a fitted peak to the window that holds it, and the guard against too short a window."""

import math

import numpy as np

from kinkframe._types import Flags, Floats
from kinkframe.data import Tally
from kinkframe.inspection.background import Background, solve
from kinkframe.inspection.selection import averaged_peaks

# On each side, the window leaves out less than this share of the bunchers, or this many standard
# errors of their number, whichever is more.
_NEGLIGIBLE_SHARE, _NEGLIGIBLE_ERRORS = 0.0005, 0.08
# How much further the guard looks on each side, along the histogram's axis.
_WIDENINGS = (0.01, 0.025, 0.05, 0.08, 0.12, 0.17)
# The guard makes several comparisons, and a rise must also be large enough to matter.
_CLEAR_RISE, _MATERIAL_RISE, _SETTLED = 3.3, 0.03, 1.5
# A window may take this share of a side, up to this far along the axis, if it leaves some cells.
_SHARE_OF_SHORT_SIDE, _SHORT, _FEWEST_BEYOND = 0.7, 0.2, 3
# A peak that takes more than this share of a short side may be wider than any that was tried.
_CRAMPED = 0.45

Cells = tuple[int, int]


def excess_operator(fit: Background, window: Cells, extra_terms: int = 0) -> Floats:
    """Return the map from the counts' excess over the fit's background to the bunchers' weight.

    It refits the background outside a run of cells, in one linear step, and adds up what is left
    inside. So estimates at different windows share the same sampling error.
    """
    index = np.arange(len(fit.smooth))
    inside = (index >= window[0]) & (index < window[1])
    others = [row for row in fit.chosen if row not in fit.peaks]
    derivatives = np.vstack([fit.series_with(extra_terms) * fit.smooth, fit.directions(others)])
    # A shape that lies all but wholly inside cannot be fitted again, and keeps its size.
    information = derivatives**2 * fit.weights
    derivatives = derivatives[information @ ~inside > 1e-3 * information.sum(axis=1)]
    weighted = derivatives * fit.weights * ~inside
    return inside - solve(weighted @ derivatives.T, derivatives @ inside) @ weighted


def standard_error(fit: Background, operator: Floats, tally: Tally | None = None) -> float:
    """Return the error of a weighted sum of the cells: by cluster too, if a tally has them."""
    cells = fit.setting.cells
    variance = operator**2 @ (
        np.maximum(fit.expected, cells.weight * (cells.sides == 0)) * cells.unit
    )
    variance *= fit.setting.dispersion
    if tally is not None and tally.cluster_weight is not None:
        by_cluster = tally.cluster_weight @ np.pad(operator, 1)
        sizes: Floats = tally.cluster_weight.sum(axis=1)
        variance = max(variance, np.sum((by_cluster - by_cluster.sum() * sizes / sizes.sum()) ** 2))
    return math.sqrt(variance)


def _widest(fit: Background) -> Cells:
    """Return the widest window that leaves enough of each side for the background.

    That is half of its cells. They are finest beside the threshold, so a short side keeps fewer.
    """
    cells = fit.setting.cells
    ends = np.clip(_SHARE_OF_SHORT_SIDE * cells.positions[[0, -1]], -_SHORT, _SHORT)
    first, stop = np.searchsorted(cells.positions, ends).tolist()
    return (
        min(max(first, _FEWEST_BEYOND), cells.own // 2),
        max(min(stop - 1, len(cells) - _FEWEST_BEYOND), (len(cells) + cells.own + 2) // 2),
    )


def is_cramped(fit: Background, window: Cells, sides: tuple[int, ...]) -> bool:
    """Say whether the smooth data end too soon, on a side with bunchers, to see a peak fade."""
    positions = fit.setting.cells.positions
    room = min(abs(positions[0 if side < 0 else -1]) for side in sides)
    reach = max(abs(positions[window[side > 0]]) for side in sides)
    return bool(_SHARE_OF_SHORT_SIDE * room < _SHORT and reach > _CRAMPED * room)


def holding_cells(fit: Background) -> Cells:
    """Return the first and the stop of the cells that hold all but a negligible few bunchers."""
    cells, weights, widest = fit.setting.cells, averaged_peaks(fit), _widest(fit)
    below, above = np.cumsum(weights)[: cells.own], np.cumsum(weights[::-1])[::-1][cells.own + 1 :]

    def leaving_out(weight: float) -> Cells:
        first, stop = int(np.sum(below <= weight)), cells.own + 1 + int(np.sum(above > weight))
        return max(first, widest[0]), min(stop, widest[1])

    if not weights.any():
        return cells.own, cells.own + 1
    error = standard_error(fit, excess_operator(fit, leaving_out(0.01 * weights.sum())))
    return leaving_out(max(_NEGLIGIBLE_SHARE * fit.excess, _NEGLIGIBLE_ERRORS * error))


def cells_within(fit: Background, window: tuple[float, float]) -> Cells:
    """Return the first and the stop of the cells that meet a window."""
    cells = fit.setting.cells
    noise = 1e-6 * np.ptp(cells.edges) / len(cells)
    first = np.searchsorted(cells.edges, window[0] + noise, "right") - 1
    stop = np.searchsorted(cells.edges, window[1] - noise, "left")
    return int(np.clip(first, 0, cells.own)), int(np.clip(stop, cells.own + 1, len(cells)))


def widened(fit: Background, window: Cells, sides: tuple[int, ...]) -> list[Cells]:
    """Return a window and some wider ones, which all leave enough cells for a background."""
    cells, found, widest = fit.setting.cells, [window], _widest(fit)
    for widening in _WIDENINGS:
        low, high = cells.positions[list(window)] + widening * np.array([-1, 1])
        first = np.searchsorted(cells.positions, low + 1e-9, "right") - 1
        stop = np.searchsorted(cells.positions, high - 1e-9, "left")
        wider = int(first) if -1 in sides else window[0], int(stop) if 1 in sides else window[1]
        if wider[0] >= widest[0] and wider[1] <= widest[1]:
            found.append(wider)
    return list(dict.fromkeys(found))


def rises(
    fit: Background,
    window: Cells,
    wider: list[Cells],
    errors: float,
    tally: Tally | None = None,
    extra_terms: int = 2,
) -> Flags:
    """Flag the wider windows that hold more excess than one, by so many standard errors.

    A background with two more terms keeps its own misfit from passing for bunchers.
    """
    left, start = fit.setting.cells.weight - fit.smooth, excess_operator(fit, window, extra_terms)
    least = _MATERIAL_RISE * abs(float(start @ left))
    changes = (excess_operator(fit, each, extra_terms) - start for each in wider)
    return np.array(
        [each @ left > max(errors * standard_error(fit, each, tally), least) for each in changes]
    )


def settling_window(
    fit: Background, window: Cells, sides: tuple[int, ...], tally: Tally | None = None
) -> Cells:
    """Return the narrowest window beyond which the excess no longer rises by more than noise.

    That is the given one, unless bunchers lie outside it.
    """
    wider = widened(fit, window, sides)[1:]
    if not rises(fit, window, wider, _CLEAR_RISE, tally).any():
        return window
    return next(
        each
        for index, each in enumerate(wider)
        if not rises(fit, each, wider[index + 1 :], _SETTLED, tally).any()
    )
