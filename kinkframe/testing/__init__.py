"""Conformance checks for your own components. Each raises `ConformanceError` or returns None.

Hypothesis strategies are in `kinkframe.testing.strategies`.
"""

from kinkframe.testing.constraints import check_constraint
from kinkframe.testing.estimators import check_estimator
from kinkframe.testing.models import check_model
from kinkframe.testing.schedules import check_schedule

__all__ = ["check_constraint", "check_estimator", "check_model", "check_schedule"]
