"""Designs, which compose a schedule, a model, a constraint and an estimator."""

from kinkframe.designs.base import Design
from kinkframe.designs.bunching import BunchingDesign
from kinkframe.designs.comparison import compare
from kinkframe.designs.simulation import simulate

__all__ = ["BunchingDesign", "Design", "compare", "simulate"]
