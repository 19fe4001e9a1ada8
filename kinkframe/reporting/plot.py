"""The figure of a fit. Matplotlib loads only when one is drawn."""

from typing import TYPE_CHECKING

import numpy as np

from kinkframe._text import exact
from kinkframe.estimators.picture import Picture

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FIGURE_SIZE = (7.0, 4.4)
# From the Okabe-Ito palette, which colour-blind readers can tell apart.
_FITTED = "#0072B2"
_BANDS = (("#D55E00", None), ("#009E73", "////"))
# A spike taller than this many times everything else is cut, and labelled with its share.
_TALLEST_SPIKE = 2.2


def plot_picture(picture: Picture, ax: "Axes | None" = None) -> "Axes":
    """Draw the histogram, the threshold and window, and whatever was fitted."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=FIGURE_SIZE, layout="constrained")[1]

    edges, density = picture.edges, picture.shares / np.diff(picture.edges)
    bars = {"align": "edge", "color": "0.8", "edgecolor": "white", "linewidth": 0.3}
    ax.bar(edges[:-1], density, np.diff(edges), label="Observed", **bars)  # type: ignore[arg-type]
    if picture.window:
        ax.axvspan(*picture.window, color="#F0E442", alpha=0.25, lw=0, zorder=0, label="Window")
    threshold = f"Threshold ({exact(picture.threshold)})"
    ax.axvline(picture.threshold, color="0.2", linestyle="--", linewidth=0.8, label=threshold)
    for curve in picture.curves:
        ax.plot(curve.outcomes, curve.density, color=_FITTED, linewidth=1.8, label=curve.label)

    top = _ceiling(picture, ax)
    for band, (colour, hatch) in zip(picture.bands, _BANDS, strict=False):
        lower, upper = np.minimum(band.lower, 2 * top), np.minimum(band.upper, 2 * top)
        style = {"facecolor": (colour, 0.3), "edgecolor": colour, "hatch": hatch, "lw": 1.0}
        ax.fill_between(band.outcomes, lower, upper, label=band.label, zorder=3, **style)  # type: ignore[arg-type]

    ax.set(xlim=(edges[0], edges[-1]), ylim=(0, top), ylabel="Density")
    ax.set_xlabel(picture.outcome or "Outcome", parse_math=False)
    ax.xaxis.set_major_formatter(lambda value, _: exact(round(value, 12) + 0.0))
    ax.ticklabel_format(axis="y", useMathText=True)
    ax.spines[["top", "right"]].set_visible(False)
    handles, labels = ax.get_legend_handles_labels()
    unique = dict(sorted(zip(labels, handles, strict=True), key=lambda pair: pair[0] != "Observed"))
    ax.legend(
        unique.values(),
        unique.keys(),
        loc="upper center",
        bbox_to_anchor=(0.5, -0.14),
        ncols=3,
        frameon=False,
        fontsize="small",
    )
    return ax


def _ceiling(picture: Picture, ax: "Axes") -> float:
    """Return the top of the vertical axis, and label the spike if that cuts it."""
    density = picture.shares / np.diff(picture.edges)
    spike = int(density.argmax())
    rest = np.delete(density, spike).max(initial=0.0)
    bands = [band.upper[np.isfinite(band.upper)].max(initial=0.0) for band in picture.bands]
    rest = max(rest, min(max(bands, default=0.0), _TALLEST_SPIKE * rest))
    if not 0 < _TALLEST_SPIKE * rest < density[spike]:
        return 1.08 * max(rest, density[spike])
    top = 1.5 * rest
    ax.annotate(
        f"Bar cut: it holds {100 * picture.shares[spike]:.3g}% of all units",
        (picture.edges[spike + 1], 0.95 * top),
        xytext=(16, 0),
        textcoords="offset points",
        va="center",
        fontsize="small",
        arrowprops={"arrowstyle": "-", "color": "0.3", "linewidth": 0.8},
    )
    return top
