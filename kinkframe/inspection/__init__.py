"""Reading the window, round numbers, mass points and dispersion off the data, before any model."""

from kinkframe.inspection.findings import Inspection
from kinkframe.inspection.procedure import inspect

__all__ = ["Inspection", "inspect"]
