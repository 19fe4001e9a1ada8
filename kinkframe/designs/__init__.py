"""Designs, which compose a schedule, a model, a constraint and an estimator."""

from kinkframe.designs.base import Design
from kinkframe.designs.budget_set import BudgetSetDesign
from kinkframe.designs.budget_simulation import simulate_choices
from kinkframe.designs.bunching import BunchingDesign
from kinkframe.designs.comparison import compare
from kinkframe.designs.panel import PanelDesign
from kinkframe.designs.simulation import simulate

__all__ = [
    "BudgetSetDesign",
    "BunchingDesign",
    "Design",
    "PanelDesign",
    "compare",
    "simulate",
    "simulate_choices",
]
