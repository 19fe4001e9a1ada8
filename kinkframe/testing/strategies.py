"""Hypothesis strategies, for properties of your own components. They need ``hypothesis``."""

import numpy as np
from scipy import stats

from kinkframe._types import Floats, Kind
from kinkframe.constraints import Edge, Gap
from kinkframe.data import Sample
from kinkframe.designs import simulate
from kinkframe.models import Isoelastic
from kinkframe.schedules import BudgetSchedule, PiecewiseLinear

try:
    from hypothesis import strategies as st
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        "kinkframe.testing.strategies needs hypothesis. Run: python -m pip install hypothesis"
    ) from error

__all__ = ["gaps", "samples", "schedules"]

_KINDS: list[Kind] = ["income", "cost"]


@st.composite
def schedules(
    draw: st.DrawFn, convex: bool | None = None, kind: Kind | None = None
) -> PiecewiseLinear:
    """Draw a schedule with one to three thresholds between 20 and 80, and positive slopes.

    Parameters
    ----------
    convex : bool, optional
        True for convex kinks only. False allows notches and non-convex kinks. By default, either.
    kind : {"income", "cost"}, optional
        By default, either.
    """
    convex = draw(st.booleans()) if convex is None else convex
    kind, count = kind or draw(st.sampled_from(_KINDS)), draw(st.integers(1, 3))

    def several(element: st.SearchStrategy[float]) -> Floats:
        return np.array(draw(st.lists(element, min_size=count, max_size=count)))

    thresholds, steps = 20 + np.cumsum(several(st.floats(1, 20))), several(st.floats(0.03, 0.4))
    jumps = None
    if convex:
        steps *= -1 if kind == "income" else 1
    else:
        steps *= several(st.sampled_from([-1.0, 1.0]))
        jumps = several(st.sampled_from([0.0, -2.0, -0.3, 1.5])).tolist()
    slopes = draw(st.floats(0.5, 2)) * np.exp(np.append(0, np.cumsum(steps)))
    owner = "below" if draw(st.booleans()) else "above"
    return PiecewiseLinear(thresholds.tolist(), slopes.tolist(), 3.0, jumps, kind, owner)  # type: ignore[arg-type]


@st.composite
def gaps(draw: st.DrawFn, rows: int = 3, points: int = 9) -> tuple[Gap, Floats]:
    """Draw the two arguments of ``envelope``: a gap with both edges, and ranks across it.

    The edges are arbitrary, as a noisy replicate's are, and need not obey any constraint.

    Parameters
    ----------
    rows, points : int
        The shape of the ranks.
    """

    def column(low: float, high: float) -> Floats:
        return np.array(draw(st.lists(st.floats(low, high), min_size=rows, max_size=rows)))[:, None]

    first = column(0.02, 0.7)
    last = first + column(1e-4, 0.28)
    left, right = (Edge(rank, column(0.05, 3), column(-10, 10)) for rank in (first, last))
    return Gap(left, right), first + (last - first) * np.linspace(0, 1, points)


@st.composite
def samples(draw: st.DrawFn, schedule: BudgetSchedule, size: int = 20_000) -> tuple[Sample, float]:
    """Draw iso-elastic choices from a log-normal population, and their true elasticity.

    Parameters
    ----------
    schedule : BudgetSchedule
        Its slopes and thresholds must be positive. The population is centred near the first.
    size : int
        The number of rows.
    """
    elasticity = draw(st.floats(0.05, 0.5))
    median = schedule.thresholds[0] * draw(st.floats(0.8, 1.25))
    population = stats.lognorm(draw(st.floats(0.3, 0.8)), scale=median)
    seed = draw(st.integers(0, 2**32 - 1))
    return simulate(schedule, Isoelastic(elasticity), population, size, seed), elasticity
