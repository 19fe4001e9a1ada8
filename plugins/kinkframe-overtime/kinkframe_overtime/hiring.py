"""The hours and pay that a firm offers at hiring."""

import math
import sys

import kinkframe as kf
from kinkframe_overtime._checks import number


def hiring_terms(
    *,
    fixed_cost: float,
    productivity: float,
    returns_to_hours: float,
    earnings_elasticity: float,
    hours_elasticity: float,
) -> dict[str, float]:
    """Return the weekly hours h and earnings z that maximise a firm's profit.

    The firm attracts workers in proportion to ``z**earnings_elasticity * h**hours_elasticity``,
    and makes ``productivity * h**returns_to_hours - z - fixed_cost`` on each. This is
    Proposition A.5 of Goff (2021). An overtime rule changes neither number, only the straight
    wage, which is ``z / schedule.payment(h)``.

    Parameters
    ----------
    fixed_cost : float
        The weekly cost of a worker beyond pay, above zero.
    productivity, returns_to_hours : float
        The scale and the exponent of a worker's revenue, above zero.
    earnings_elasticity, hours_elasticity : float
        Of the supply of workers to the firm. The first is positive, and the second negative.

    Returns
    -------
    dict
        ``hours`` and ``earnings``.

    Raises
    ------
    kf.SpecificationError
        If profit has no maximum.
    """
    number(fixed_cost, "fixed_cost", 0)
    number(productivity, "productivity", 0)
    number(returns_to_hours, "returns_to_hours", 0)
    number(earnings_elasticity, "earnings_elasticity", 0)
    aversion = -number(hours_elasticity, "hours_elasticity", high=0) / (1 + earnings_elasticity)
    if returns_to_hours >= aversion:
        raise kf.SpecificationError(
            f"returns_to_hours is {returns_to_hours:g}, so longer hours always raise profit. "
            f"Pass less than -hours_elasticity / (1 + earnings_elasticity), which is {aversion:g}."
        )
    revenue = fixed_cost * aversion / (aversion - returns_to_hours)
    log_hours = math.log(revenue / productivity) / returns_to_hours
    if abs(log_hours) > math.log(sys.float_info.max):
        raise kf.SpecificationError(
            f"The best hours are exp({log_hours:g}), which a float cannot hold. Raise "
            "returns_to_hours, or put productivity and fixed_cost in the same units."
        )
    workers_share = earnings_elasticity / (1 + earnings_elasticity)
    return {"hours": math.exp(log_hours), "earnings": workers_share * (revenue - fixed_cost)}
