"""Scoring estimates against the truth, over many samples."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

import kinkframe as kf

Truth = float | tuple[float, float]


class Scores:
    """Collects a row for each estimate. Bounds are scored at both ends of the identified set."""

    def __init__(self) -> None:
        self._rows: list[dict[str, object]] = []

    def add(self, case: str, found: Mapping[str, kf.Estimate], truths: Mapping[str, Truth]) -> None:
        """Score each estimand that has a truth."""
        for name, truth in truths.items():
            estimate = found[name]
            targets = {name: (truth, estimate.lower)}
            if isinstance(truth, tuple):
                targets = {f"{name} lower": (truth[0], estimate.lower)}
                targets[f"{name} upper"] = truth[1], estimate.upper
            for label, (target, value) in targets.items():
                covered = estimate.ci[0] - 1e-9 <= target <= estimate.ci[1] + 1e-9
                self.note(case, label, value, target, covered)

    def note(
        self, case: str, name: str, value: float, truth: float = np.nan, covered: float = np.nan
    ) -> None:
        """Keep one number, such as whether a test rejected."""
        row = {"value": float(value), "truth": truth, "covered": float(covered)}
        self._rows.append({"case": case, "estimand": name, **row})

    def table(self) -> pd.DataFrame:
        """Summarise over samples."""
        rows = pd.DataFrame(self._rows).eval("error = (value - truth) ** 2")
        table = rows.groupby(["case", "estimand"], sort=False).agg(
            truth=("truth", "mean"),
            mean=("value", "mean"),
            sd=("value", "std"),
            rmse=("error", "mean"),
            coverage=("covered", "mean"),
        )
        return table.assign(rmse=np.sqrt(table["rmse"]))
