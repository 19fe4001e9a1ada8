"""Curves over a policy. This is the only module that needs matplotlib."""

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

import kinkframe as kf

_LABELS = {
    "floor": "Minimum wage",
    "progressivity": "Progressivity",
    "employment_change": "Change in employment",
    "output_change": "Change in output",
    "share_at_floor": "Workers paid the floor",
    "welfare_gain": "Welfare gain, in consumption",
}


def plot_curve(curve: pd.DataFrame, outcome: str, best: float, mark: str, ax: Axes | None) -> Axes:
    """Draw one outcome against the policy, and mark the best policy."""
    if outcome not in (known := [name for name in curve if name in _LABELS]):
        raise kf.SpecificationError(f"outcome is {outcome!r}. Pass one of {known}.")
    if ax is None:
        _, ax = plt.subplots(layout="constrained")
    values = curve[outcome]
    ax.axhline(0, color="0.8", linewidth=0.8)
    ax.plot(curve.index, values, color="C0", marker=".", markersize=3)
    ax.axvline(best, color="C1", linestyle="--", linewidth=1, label=f"{mark}: {best:.3g}")
    # Losses far from the optimum would flatten the gains near it.
    if (peak := values.max()) > 1e-6 and values.min() < -4 * peak:
        ax.set_ylim(-4 * peak, 1.5 * peak)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.set(xlabel=_LABELS[str(curve.index.name)], ylabel=_LABELS[outcome])
    ax.legend(edgecolor="none", framealpha=0.9)
    return ax
