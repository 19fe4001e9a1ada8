"""The bootstrap, intervals and results."""

from kinkframe.inference.bootstrap import Bootstrap
from kinkframe.inference.estimate import Estimate
from kinkframe.inference.results import Results

__all__ = ["Bootstrap", "Estimate", "Results"]
