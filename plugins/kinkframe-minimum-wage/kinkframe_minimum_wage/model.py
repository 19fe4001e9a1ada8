"""Preferences and technology."""

from typing import Any

import attrs
import numpy as np
from scipy import special

import kinkframe as kf
from kinkframe_minimum_wage._checks import (
    FRACTION,
    NOT_NEGATIVE,
    POSITIVE,
    SHARE,
    Range,
    instance,
    require_unit_sum,
)
from kinkframe_minimum_wage._types import Floats


@attrs.frozen(kw_only=True)
class Household:
    """A type of household, which has its own wage and employment at every firm.

    Parameters
    ----------
    mass : float
        The type's share of the population, pi.
    productivity : float
        Its efficiency units of labour for each worker.
    profit_share : float
        The whole type's share of profits and of capital.
    labour_supply : float
        The shifter phibar: labour for each member, at a wage and consumption of 1.
    """

    mass: float = Range("a number above 0 and at most 1", 0, 1, has_high=True).field(1.0)
    productivity: float = POSITIVE.field(1.0)
    profit_share: float = SHARE.field(1.0)
    labour_supply: float = POSITIVE.field(1.0)


def _households(given: Any) -> tuple[Household, ...]:
    if not isinstance(given, list | tuple) or not given:
        raise kf.SpecificationError(
            f"households is {given!r}. Pass a list of one Household or more."
        )
    types = tuple(instance(each, Household, f"households[{h}]") for h, each in enumerate(given))
    require_unit_sum(tuple(each.mass for each in types), "households' masses")
    require_unit_sum(tuple(each.profit_share for each in types), "households' profit shares")
    return types


@attrs.frozen(kw_only=True)
class Oligopsony:
    """Firms that compete for workers in quantities, and the households that supply them.

    The defaults are illustrative, not a calibration.

    Parameters
    ----------
    eta, theta : float
        The elasticities of substitution between firms in a market, and between markets.
        ``eta`` is the larger.
    returns_to_scale : float
        The exponent a in output ``z * (labour**gamma * capital**(1 - gamma))**a``. Below 1.
    capital_share : float
        1 - gamma. At 0 there is no capital.
    frisch : float
        The Frisch elasticity of labour supply, phi. See `frisch_elasticity`.
    risk_aversion : float
        The curvature of utility in consumption, sigma. At 0 there is no income effect.
    discount_factor, depreciation : float
        They set the steady state's rental rate, ``1 / discount_factor - 1 + depreciation``.
    households : sequence of Household
        Their masses sum to 1, and so do their profit shares.
    """

    eta: float = POSITIVE.field(10.0)
    theta: float = POSITIVE.field(0.5)
    returns_to_scale: float = FRACTION.field(0.9)
    capital_share: float = Range("a number of at least 0 and below 1", 0, 1, True).field(0.2)
    frisch: float = POSITIVE.field(0.6)
    risk_aversion: float = NOT_NEGATIVE.field(1.0)
    discount_factor: float = FRACTION.field(0.96)
    depreciation: float = SHARE.field(0.1)
    households: tuple[Household, ...] = attrs.field(default=(Household(),), converter=_households)

    def __attrs_post_init__(self) -> None:
        if self.eta <= self.theta:
            raise kf.SpecificationError(
                f"eta is {self.eta:g} and theta is {self.theta:g}. Pass an eta above theta: firms "
                "in one market are closer substitutes than markets are."
            )


def by_household(model: Oligopsony, name: str) -> Floats:
    """Return one field of every household."""
    return np.array([getattr(each, name) for each in model.households])


@attrs.frozen
class Technology:
    """Production with capital optimised out: net output is a multiple of n**labour_exponent."""

    model: Oligopsony

    @property
    def capital_exponent(self) -> float:
        """Capital's share of gross output."""
        return self.model.capital_share * self.model.returns_to_scale

    @property
    def labour_exponent(self) -> float:
        """The exponent a' on labour."""
        return (self.model.returns_to_scale - self.capital_exponent) * self.gross

    @property
    def rental_rate(self) -> float:
        """The steady state's cost of a unit of capital."""
        return 1 / self.model.discount_factor - 1 + self.model.depreciation

    @property
    def gross(self) -> float:
        """Gross output for each unit of output net of rent."""
        return 1 / (1 - self.capital_exponent)

    @property
    def capital(self) -> float:
        """Capital for each unit of net output."""
        return self.capital_exponent * self.gross / self.rental_rate

    def log_productivity(self, productivity: Floats) -> Floats:
        """Return the log of that multiple, with a row for each household."""
        share = self.capital_exponent
        firms = self.gross * (np.log(productivity) + special.xlogy(share, share / self.rental_rate))
        workers = self.labour_exponent * np.log(by_household(self.model, "productivity"))
        return firms - np.log(self.gross) + workers[:, None]
