"""An independently written iso-elastic payoff."""

import numpy as np


def payoff(schedule, q, y, e):
    slope = schedule.segments()[0].slope
    if schedule.kind == "income":
        return schedule.payment(y) - slope * e / (1 + e) * y * (y / q) ** (1 / e)
    if abs(e - 1) < 1e-7:
        return slope * q * np.log(y / q) - schedule.payment(y)
    return slope * q * ((y / q) ** (1 - 1 / e) - 1) / (1 - 1 / e) - schedule.payment(y)
