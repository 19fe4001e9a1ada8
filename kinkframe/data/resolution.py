"""Finding the grid that rounded values lie on."""

from collections.abc import Callable

import attrs
import numpy as np

from kinkframe._types import Floats
from kinkframe.data.source import FLOAT_NOISE, edge_tolerance

_FEWEST_VALUES = 8
# A grid must be this many times coarser than float noise to be told from it.
_NOISE_MARGIN = 16
# In steps. Allows for thirds or minutes written with a few decimals.
_OFF_GRID = 0.05


@attrs.frozen
class Grid:
    """Values at ``anchor`` plus whole steps, each standing for the cell around it."""

    anchor: float
    step: float

    def holds(self, values: Floats) -> bool:
        """Say whether all values are on the grid."""
        position = (values - self.anchor) / self.step
        off = np.abs(position - np.rint(position))
        suspects = off > _OFF_GRID
        return bool(
            np.all(off[suspects] <= _OFF_GRID + FLOAT_NOISE * np.abs(values[suspects]) / self.step)
        )

    def snap(self, points: Floats, upwards: bool) -> Floats:
        """Move points to the next cell edge, unless they are on one."""
        position = (points - self.anchor) / self.step - 0.5
        on_edge = edge_tolerance(points, self.step) / self.step
        index = np.ceil(position - on_edge) if upwards else np.floor(position + on_edge)
        return self.anchor + (index + 0.5) * self.step

    def enclose(self, low: float, high: float) -> tuple[float, float]:
        """Return the outer edges of the cells that ``low`` to ``high`` may be rounded into."""
        nudge = 2 * edge_tolerance(np.array([low, high]), self.step).max()
        below = self.snap(np.array(low - nudge), upwards=False)
        above = self.snap(np.array(high + nudge), upwards=True)
        return float(below), float(above)


def detect_grid(
    probe: Floats, holds_all: Callable[[Grid], bool], distinct: Callable[[], Floats]
) -> Grid | None:
    """Return the grid that all values lie on, if there is one. ``probe`` is a sorted few."""
    quartiles = np.abs(probe[[len(probe) // 4, 3 * len(probe) // 4]]).max()
    noise = 2 * FLOAT_NOISE * (quartiles or np.abs(probe[[0, -1]]).max())

    # The probe nearly always settles it, which spares a full sort.
    gaps = np.diff(probe)
    if np.any((gaps > noise) & (gaps < _NOISE_MARGIN * noise)):
        return None
    grid = _fit_grid(probe, noise)
    return grid if grid and holds_all(grid) else _fit_grid(distinct(), noise)


def _fit_grid(ordered: Floats, noise: float) -> Grid | None:
    distinct = ordered[np.concatenate([[True], np.diff(ordered) > noise])]
    if len(distinct) < _FEWEST_VALUES:
        return None
    gaps = np.diff(distinct)
    step = gaps.min()
    if step < _NOISE_MARGIN * noise:
        return None

    # One gap is too rough a measure to count the steps in a long one, so work outwards.
    for reach in (1.5, 8.5, 100.5, np.inf):
        near = gaps[gaps < reach * step]
        step = near.sum() / np.round(near / step).sum()
    grid = Grid(float(distinct[len(distinct) // 2]), float(step))
    return grid if grid.holds(distinct) else None
