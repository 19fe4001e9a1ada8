"""Hours and pay in an equilibrium with search on the job."""

import math

import attrs
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import integrate

import kinkframe as kf
from kinkframe_overtime import _checks
from kinkframe_overtime._checks import number
from kinkframe_overtime._types import Floats


@attrs.frozen(kw_only=True)
class SearchModel:
    """Identical firms post weekly hours h and earnings z to workers who search on the job.

    Utility is ``b * ln(z - subsistence) + (1 - b) * ln(most_hours - h)``. The defaults are the
    calibration of Goff (2021). As there, every offer is taken to be efficient, even where a
    minimum wage binds and the worst firm would gain by changing hours at that wage.

    Parameters
    ----------
    productivity : float
        Revenue per hour.
    fixed_cost : float
        The weekly cost of a worker beyond pay.
    benefit : float
        Weekly income without work, above ``subsistence``.
    subsistence, most_hours : float
        The earnings and the hours at which utility falls without limit.
    earnings_weight : float
        The weight b, between 0 and 1.
    offer_ratio : float
        The rate at which offers arrive, over that at which workers leave.
    minimum_wage : float
        The least straight wage. One that does not bind changes nothing.
    overtime : kf.Overtime, optional
        The overtime rule. It acts only through the minimum wage, since any other straight
        wage can be cut to undo it.

    Raises
    ------
    kf.SpecificationError
        If no firm could hire at a profit.
    """

    productivity: float = 15.0
    fixed_cost: float = 100.0
    benefit: float = 250.0
    subsistence: float = 200.0
    most_hours: float = 50.0
    earnings_weight: float = 0.85
    offer_ratio: float = 3.0
    minimum_wage: float = 0.0
    overtime: kf.Overtime | None = None

    def __attrs_post_init__(self) -> None:
        for name in ("productivity", "most_hours", "offer_ratio"):
            number(getattr(self, name), name, 0)
        for name in ("fixed_cost", "subsistence", "minimum_wage"):
            number(getattr(self, name), name, 0, closed=True)
        number(self.earnings_weight, "earnings_weight", 0, 1)
        number(self.benefit, "benefit", self.subsistence)
        if self.overtime is not None:
            _checks.overtime(self.overtime, "overtime")
        if (profit := self._greatest_profit()) <= 0:
            raise kf.SpecificationError(
                f"The worst offer that is legal and acceptable makes {profit:g} a worker, so no "
                "firm would hire. Raise productivity, or lower minimum_wage, benefit or fixed_cost."
            )

    def offers(self, ranks: ArrayLike) -> pd.DataFrame:
        """Return what the firms at some ranks offer, from the worst, 0, to the best, 1.

        Parameters
        ----------
        ranks : array_like
            Ranks among firms.

        Returns
        -------
        pandas.DataFrame
            ``hours``, ``earnings``, ``hourly_pay``, ``profit_per_worker``, and the
            ``worker_density`` over ranks.
        """
        given = np.ravel(np.asarray(ranks, dtype=object))
        rank = np.array([number(each, "A rank", 0, 1, closed=True) for each in given])
        ratio = self.offer_ratio
        profit = (1 - rank / (1 + 1 / ratio)) ** 2 * self._greatest_profit()
        hours, earnings = self._offer(profit)
        columns = {
            "hours": hours,
            "earnings": earnings,
            "hourly_pay": earnings / hours,
            "profit_per_worker": profit,
            "worker_density": (1 + ratio) / (1 + ratio * (1 - rank)) ** 2,
        }
        return pd.DataFrame(columns, index=pd.Index(rank, name="rank"))

    def means(self) -> dict[str, float]:
        """Return the equilibrium's means.

        Returns
        -------
        dict
            ``hours``, ``earnings`` and ``hourly_pay`` over workers, and ``profit_per_worker``
            over firms.
        """
        ratio, greatest = self.offer_ratio, self._greatest_profit()
        # Offers are linear in profit, whose mean over workers is greatest / (1 + ratio).
        hours, earnings = self._offer(np.array(greatest / (1 + ratio)))

        # In the log of relative firm size, the integrand is smooth however often offers arrive.
        def weighted_pay(x: float) -> float:
            its_hours, its_earnings = self._offer(np.array(greatest * math.exp(-2 * x)))
            return float(its_earnings / its_hours) * math.exp(x) / ratio

        reach = ratio / (1 + ratio)
        return {
            "hours": float(hours),
            "earnings": float(earnings),
            "hourly_pay": integrate.quad(weighted_pay, 0, math.log1p(ratio))[0],
            "profit_per_worker": greatest * (1 - reach + reach**2 / 3),
        }

    def _offer(self, profit: Floats) -> tuple[Floats, Floats]:
        """Return the hours and earnings that workers like best among those with some profit."""
        weight, kept = self.earnings_weight, self.fixed_cost + profit
        hours = (
            weight * self.most_hours + (1 - weight) * (self.subsistence + kept) / self.productivity
        )
        return hours, self.productivity * hours - kept

    def _greatest_profit(self) -> float:
        """Return the profit per worker on the worst offer."""
        weight, most, wage = self.earnings_weight, self.most_hours, self.minimum_wage
        # Efficient offers lie on the line z = intercept - slope * h.
        slope = self.productivity * weight / (1 - weight)
        intercept = self.subsistence + slope * most
        # Each requirement caps hours along that line, and the tightest one binds.
        caps = [
            most * (1 - ((self.benefit - self.subsistence) / (slope * most)) ** weight),
            intercept / (slope + wage),
        ]
        if rule := self.overtime:
            rebate = wage * (rule.premium - 1) * rule.threshold
            caps.append((intercept + rebate) / (slope + wage * rule.premium))
        hours = min(caps)
        return self.productivity * hours - self.fixed_cost - (intercept - slope * hours)
