"""How to learn from data."""

from kinkframe.estimators.base import Estimator, Fit, Study
from kinkframe.estimators.budget_sets.lasso import DebiasedLasso
from kinkframe.estimators.budget_sets.least_squares import SeriesRegression
from kinkframe.estimators.counterfactual_mass import NonMovers, ShiftedKink
from kinkframe.estimators.edge_bounds.estimator import EdgeBounds
from kinkframe.estimators.excess_mass.estimator import ExcessMass
from kinkframe.estimators.sieve.estimator import SieveFit
from kinkframe.estimators.tobit.estimator import Tobit

__all__ = [
    "DebiasedLasso",
    "EdgeBounds",
    "Estimator",
    "ExcessMass",
    "Fit",
    "NonMovers",
    "SeriesRegression",
    "ShiftedKink",
    "SieveFit",
    "Study",
    "Tobit",
]
