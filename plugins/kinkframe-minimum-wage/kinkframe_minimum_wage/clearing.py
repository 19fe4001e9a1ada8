"""The general equilibrium: households' labour supply, their budgets and the government's.

The unknowns are each household's intercept (see `cournot`), and the log of the share of the wage
bill that is left after tax. Arrays over firms have a row for each household.
"""

import math

import attrs
import numpy as np

from kinkframe_minimum_wage._types import Floats, Integers
from kinkframe_minimum_wage.cournot import Cournot, starts
from kinkframe_minimum_wage.markets import Markets
from kinkframe_minimum_wage.model import Oligopsony, Technology, by_household
from kinkframe_minimum_wage.taxes import LogLinearTax

_TARGET = 1e-12
_ROUNDING = 1e-10
_LOG_LIMIT = 100
_log_sum = np.logaddexp.reduce


@attrs.frozen(eq=False)
class Allocation:
    """A candidate equilibrium, in logs. Totals are means over markets."""

    region: Integers
    log_productivity: Floats
    log_employment: Floats
    log_shadow_wage: Floats
    log_share: Floats
    log_labour: Floats
    log_wage_index: Floats
    log_consumption: Floats
    log_scale: float
    residual: float


class Clearing:
    """The equations of one economy. Each evaluation starts from the markets of the last."""

    def __init__(
        self, model: Oligopsony, markets: Markets, floor: float, tax: LogLinearTax
    ) -> None:
        self.model, self.markets, self.tax = model, markets, tax
        self.technology = Technology(model)
        self.kept = 1 - tax.progressivity
        self.game = Cournot(
            within=model.eta * self.kept,
            across=model.theta * self.kept,
            share_exponent=1 + 1 / model.eta,
            labour_exponent=self.technology.labour_exponent,
            log_floor=math.log(floor) if floor else -math.inf,
        )
        self.log_productivity = self.technology.log_productivity(markets.productivity)
        self.types = len(model.households)
        # Each household has its own copy of every market.
        self.sizes = np.tile(markets.sizes, self.types)
        self.log_mass = np.log(by_household(model, "mass"))
        self.log_supply = np.log(by_household(model, "labour_supply"))
        with np.errstate(divide="ignore"):
            self.log_profit_share = np.log(by_household(model, "profit_share"))
        self.last: tuple[Floats, Floats, Floats] | None = None
        self.best: Allocation | None = None

    def solve(self, max_steps: int) -> Allocation:
        """Return the allocation with the least residual that damped Newton steps find.

        A trust region, as in SciPy's solvers, stalls here: it settles at a change of region, or
        where the budget is flat in the tax.
        """
        labour_share = self.technology.labour_exponent / self.technology.gross
        # No equilibrium leaves workers a greater share than this.
        unknowns = np.zeros(self.types + 1)
        unknowns[-1] = math.log1p(-(self.tax.revenue_share or 0) / labour_share)
        gaps, jacobian = self._evaluate(unknowns)
        length = 1.0
        for _ in range(max_steps):
            if (norm := np.linalg.norm(gaps)) < _TARGET:
                break
            trial = unknowns - length * np.linalg.lstsq(jacobian, gaps)[0]
            # A budget that cannot be met drives workers' share to zero.
            if not abs(trial[-1]) < _LOG_LIMIT:
                length /= 2
                continue
            new_gaps, new_jacobian = self._evaluate(trial)
            is_better = np.linalg.norm(new_gaps) < (1 - length / 10) * norm
            if not is_better and norm < _ROUNDING:
                break
            # A short step is taken even uphill, to get past a change of region.
            if is_better or length < 0.01:
                unknowns, gaps, jacobian, length = trial, new_gaps, new_jacobian, 1.0
            else:
                length /= 2
        assert self.best is not None
        return self.best

    def _evaluate(self, unknowns: Floats) -> tuple[Floats, Floats]:
        """Return the equations' gaps and their Jacobian, and keep the best allocation."""
        game, sizes, shape = self.game, self.sizes, self.log_productivity.shape
        intercept = np.repeat(unknowns[:-1], len(self.markets.sizes))
        guess = None
        if self.last is not None:
            before, index, index_slope = self.last
            guess = index + index_slope * (intercept - before)
        log_mrpl = self.log_productivity.ravel() + math.log(game.labour_exponent)
        index, firms = game.solve(log_mrpl, sizes, intercept, guess)

        log_share = game.share_exponent * firms.size
        share, first = np.exp(log_share), starts(sizes)
        index_slope = -np.add.reduceat(share * firms.by_intercept, first) / np.add.reduceat(
            share * firms.by_index, first
        )
        self.last = intercept, index, index_slope
        size_slope = firms.by_intercept + firms.by_index * np.repeat(index_slope, sizes)
        employment = np.stack(
            [firms.size + np.repeat(index, sizes), size_slope + np.repeat(index_slope, sizes)]
        ).reshape(2, *shape)
        shadow = np.repeat(intercept + index / game.across, sizes) + firms.size / game.within
        shadow_slope = np.repeat(1 + index_slope / game.across, sizes) + size_slope / game.within
        is_free = firms.region == 1
        wage = np.stack([np.where(is_free, shadow, game.log_floor), shadow_slope * is_free])
        totals, slopes = self._totals(
            np.stack([index, index_slope]).reshape(2, self.types, -1),
            employment,
            wage.reshape(2, *shape),
        )

        # The totals' slopes are exact, so differencing the rest needs no further market solved.
        nudge = 1e-6
        moves = nudge * np.eye(self.types + 2, self.types + 1, k=-1)
        gaps, consumption, scale = self._gaps(
            unknowns + moves, totals[:, None] + slopes[:, None] * moves[:, :-1]
        )
        residual = np.abs(np.append(gaps[0], np.add.reduceat(share, first) - 1)).max()
        if self.best is None or residual < self.best.residual:
            self.best = Allocation(
                region=firms.region.reshape(shape),
                log_productivity=self.log_productivity,
                log_employment=employment[0],
                log_shadow_wage=shadow.reshape(shape),
                log_share=log_share.reshape(shape),
                log_labour=totals[0],
                log_wage_index=unknowns[:-1] + totals[0] / game.across,
                log_consumption=consumption[0],
                log_scale=scale[0, 0],
                residual=float(residual),
            )
        return gaps[0], (gaps[1:] - gaps[0]).T / nudge

    def _totals(self, index: Floats, employment: Floats, wage: Floats) -> Floats:
        """Return the logs and slopes of N, net output, the wage bill and the sum of n w^(1-tau).

        Each argument stacks a log on its slope in the household's intercept.
        """
        output = self.game.labour_exponent * employment
        output[0] += self.log_productivity
        exponent = 1 + 1 / self.model.theta
        totals = [
            self._mean(exponent * index) / exponent,
            self._mean(output),
            self._mean(employment + wage),
            self._mean(employment + self.kept * wage),
        ]
        return np.stack(totals, axis=1)

    def _mean(self, terms: Floats) -> Floats:
        """Return the log of a sum for each market, and its slope, without overflow."""
        logs, slopes = terms
        largest = logs.max(axis=1)
        weights = np.exp(logs - largest[:, None])
        total = weights.sum(axis=1)
        mean = largest + np.log(total / len(self.markets.sizes))
        return np.array([mean, np.vecdot(weights, slopes) / total])

    def _gaps(self, unknowns: Floats, totals: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the gaps, log consumption and log lambda, with a row for each trial."""
        model, technology = self.model, self.technology
        labour, base = totals[0], totals[3]
        intercept, retained = unknowns[:, :-1], unknowns[:, -1:]
        output, bill, whole_base = _log_sum(totals[1:], axis=-1, keepdims=True)
        scale = retained + (bill - whole_base)
        interest = (technology.rental_rate - model.depreciation) * technology.capital
        unearned = output + np.log(1 + interest - np.exp(bill - output))
        consumption = np.logaddexp(scale + base, self.log_profit_share + unearned)
        pay = scale + self.kept * intercept + labour / model.theta
        wanted = model.frisch * (pay - model.risk_aversion * (consumption - self.log_mass))
        supply_gap = labour - self.log_mass - self.log_supply - wanted

        revenue = (self.tax.revenue_share or 0) * technology.gross * np.exp(output - bill)
        if self.tax.scale is not None:
            budget_gap = scale - math.log(self.tax.scale)
        elif (revenue > 0).all():
            budget_gap = np.logaddexp(retained, np.log(revenue))
        else:
            budget_gap = retained - np.log1p(-revenue)
        return np.hstack([supply_gap, budget_gap]), consumption, scale
