"""Random schedules, and an independently written iso-elastic payoff."""

import numpy as np
from hypothesis import strategies as st

import kinkframe as kf

kinds = st.sampled_from(["income", "cost"])


def payoff(schedule, q, y, e):
    slope = schedule.segments()[0].slope
    if schedule.kind == "income":
        return schedule.payment(y) - slope * e / (1 + e) * y * (y / q) ** (1 / e)
    if abs(e - 1) < 1e-7:
        return slope * q * np.log(y / q) - schedule.payment(y)
    return slope * q * ((y / q) ** (1 - 1 / e) - 1) / (1 - 1 / e) - schedule.payment(y)


@st.composite
def schedules(draw, convex):
    kind, count = draw(kinds), draw(st.integers(1, 3))
    thresholds = 20 + np.cumsum(draw(st.lists(st.floats(1, 20), min_size=count, max_size=count)))
    steps = np.array(draw(st.lists(st.floats(0.03, 0.4), min_size=count, max_size=count)))
    jumps = None
    if convex:
        steps *= -1 if kind == "income" else 1
    else:
        steps *= draw(st.lists(st.sampled_from([-1, 1]), min_size=count, max_size=count))
        jumps = draw(st.lists(st.sampled_from([0, -2, -0.3, 1.5]), min_size=count, max_size=count))
    slopes = draw(st.floats(0.5, 2)) * np.exp(np.append(0, np.cumsum(steps)))
    owner = draw(st.sampled_from(["below", "above"]))
    return kf.PiecewiseLinear(thresholds, slopes, 3.0, jumps, kind, owner)
