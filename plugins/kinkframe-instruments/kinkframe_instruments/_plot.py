"""Estimates and their intervals, one to a line. Matplotlib loads only when they are drawn."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import kinkframe as kf

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINT: dict[str, Any] = {"marker": "o", "ls": "", "color": "#0072B2"}
_BOUNDS: dict[str, Any] = {"marker": "|", "ms": 12, "lw": 6, "color": "#D55E00"}


def plot_estimates(
    results: kf.Results, names: Sequence[str], label: str, ax: "Axes | None"
) -> "Axes":
    """Draw points as dots, bounds as bars, and intervals as lines through both."""
    if ax is None:
        import matplotlib.pyplot as plt

        _, ax = plt.subplots(figsize=(7, 1.5 + 0.35 * len(names)), layout="constrained")
    level = (results.specification.get("inference") or {}).get("level", math.nan)
    legend = {}
    for row, name in enumerate(names):
        estimate = results[name]
        if math.isnan(estimate.value):
            ends = [estimate.lower, estimate.upper]
            (legend["Bounds"],) = ax.plot(ends, [row, row], solid_capstyle="butt", **_BOUNDS)
        else:
            (legend["Estimate"],) = ax.plot([estimate.value], [row], zorder=4, **_POINT)
        if not math.isnan(estimate.ci[0]):
            (line,) = ax.plot(estimate.ci, [row, row], color="0.15", lw=1.2, zorder=3)
            legend[f"{100 * level:g}% interval"] = line
    ticks = [f"{name} (rejected)" if results[name].empty else name for name in names]
    ax.set_yticks(range(len(names)), ticks, parse_math=False)
    ax.set(xlabel=label, ylim=(len(names) - 0.5, -0.5))
    ax.spines[["top", "right"]].set_visible(False)
    above: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "ncols": 3}
    ax.legend(legend.values(), legend.keys(), frameon=False, **above)
    return ax
