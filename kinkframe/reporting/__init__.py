"""Summaries, plots and the report."""

from kinkframe.reporting.charts import plot_comparison

__all__ = ["plot_comparison"]
