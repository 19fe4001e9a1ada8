"""A paycheck panel whose truth is known."""

import numpy as np
import pandas as pd

import kinkframe as kf
from kinkframe_overtime._checks import STANDARD, number, overtime, whole

# Each industry's median hours at straight time, relative to the threshold.
_INDUSTRIES = {"Construction": 1.05, "Manufacturing": 1.025, "Services": 1.0}
# Standard deviations in logs: between firms, between a firm's workers, and between weeks.
_HOURS_SPREAD = (0.03, 0.08, 0.16)
_WAGE_SPREAD = (0.05, 0.1)
_MEDIAN_WAGE = 18.0


def simulate_paychecks(
    firms: int = 200,
    workers_per_firm: int = 25,
    weeks: int = 26,
    *,
    schedule: kf.Overtime = STANDARD,
    elasticity: float = 0.15,
    customary_share: float = 0.06,
    time_off_share: float = 0.1,
    tracking_share: float = 0.25,
    absence_share: float = 0.05,
    seed: int = 0,
) -> pd.DataFrame:
    """Draw weekly paychecks from firms that choose hours under an overtime rule.

    Hours at straight time are log-normal, with industry, firm, worker and week components.
    They respond to the premium iso-elastically, and not to the straight wage.

    Parameters
    ----------
    firms, workers_per_firm, weeks : int
        The panel's size.
    schedule : kf.Overtime
        The rule.
    elasticity : float
        The response of hours to their marginal cost, as a positive number.
    customary_share : float
        The share of workers who are paid for exactly the threshold under any rule. They work
        that much, less any time off.
    time_off_share : float
        The share of paychecks with paid time off.
    tracking_share : float
        The share of paychecks whose straight wage falls to undo the premium.
    absence_share : float
        The share of worker-weeks with no paycheck, which leaves gaps in the panel.
    seed : int
        The same seed gives the same panel.

    Returns
    -------
    pandas.DataFrame
        ``worker``, ``firm``, ``industry``, ``week``, ``hours``, ``wage`` and ``time_off``.
        Two more hold what real data hide: ``hours_without_rule``, and whether the worker is
        ``customary``.
    """
    firms, weeks = whole(firms, "firms", 1), whole(weeks, "weeks", 1)
    workers_per_firm = whole(workers_per_firm, "workers_per_firm", 1)
    threshold, premium = overtime(schedule).threshold, schedule.premium
    number(elasticity, "elasticity", 0, closed=True)
    number(customary_share, "customary_share", 0, 1, closed=True)
    number(time_off_share, "time_off_share", 0, 1, closed=True)
    number(tracking_share, "tracking_share", 0, 1, closed=True)
    number(absence_share, "absence_share", 0, 1, closed=True)
    generator = np.random.default_rng(whole(seed, "seed", 0))

    workers = firms * workers_per_firm
    worker, week = np.divmod(
        np.flatnonzero(generator.random(workers * weeks) >= absence_share), weeks
    )
    firm, rows = worker // workers_per_firm, len(worker)
    industry = generator.integers(len(_INDUSTRIES), size=firms)[firm]
    shock = generator.normal(0, _HOURS_SPREAD[0], firms)[firm]
    shock += generator.normal(0, _HOURS_SPREAD[1], workers)[worker]
    shock += generator.normal(0, _HOURS_SPREAD[2], rows)
    straight = threshold * np.array(list(_INDUSTRIES.values()))[industry] * np.exp(shock)
    hours = np.minimum(straight, np.maximum(threshold, straight * premium**-elasticity))

    # Smooth, so that customary workers' short weeks make no heap or edge in hours.
    time_off = threshold * generator.beta(5, 8, rows)
    time_off *= generator.random(rows) < time_off_share
    customary = (generator.random(workers) < customary_share)[worker]
    hours[customary] = straight[customary] = threshold - time_off[customary]

    wage = _MEDIAN_WAGE * generator.lognormal(0, _WAGE_SPREAD[0], firms)[firm]
    wage *= generator.lognormal(0, _WAGE_SPREAD[1], workers)[worker]
    wage *= np.where(generator.random(rows) < tracking_share, hours / schedule.payment(hours), 1)
    return pd.DataFrame(
        {
            "worker": worker,
            "firm": firm,
            "industry": np.array(list(_INDUSTRIES))[industry],
            "week": week,
            "hours": hours,
            "wage": wage,
            "time_off": time_off,
            "hours_without_rule": straight,
            "customary": customary,
        }
    )
