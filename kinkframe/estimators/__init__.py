"""How to learn from data."""

from kinkframe.estimators.base import Estimator, Fit, Study
from kinkframe.estimators.counterfactual_mass import NonMovers, ShiftedKink
from kinkframe.estimators.edge_bounds.estimator import EdgeBounds

__all__ = ["EdgeBounds", "Estimator", "Fit", "NonMovers", "ShiftedKink", "Study"]
