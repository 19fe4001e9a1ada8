"""Finding the grid that rounded values lie on."""

import attrs
import numpy as np

from kinkframe._types import Floats
from kinkframe.data.source import FLOAT_NOISE, edge_tolerance

_PROBE_SIZE = 20_000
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


def detect_grid(ordered: Floats) -> Grid | None:
    """Return the grid that all of these sorted values lie on, if there is one."""
    quartiles = np.abs(ordered[[len(ordered) // 4, 3 * len(ordered) // 4]]).max()
    noise = 2 * FLOAT_NOISE * (quartiles or np.abs(ordered[[0, -1]]).max())

    # Continuous data give themselves away in a small probe, which spares a full pass.
    probe_gaps = np.diff(ordered[:: max(1, len(ordered) // _PROBE_SIZE)])
    if np.any((probe_gaps > noise) & (probe_gaps < _NOISE_MARGIN * noise)):
        return None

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
    anchor = distinct[len(distinct) // 2]
    position = (distinct - anchor) / step
    allowed = _OFF_GRID + FLOAT_NOISE * np.abs(distinct) / step
    if np.any(np.abs(position - np.round(position)) > allowed):
        return None
    return Grid(float(anchor), float(step))
