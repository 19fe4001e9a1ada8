"""What the estimators that fit a density to cells have in common."""

import math
from collections.abc import Collection, Mapping
from typing import Any

import attrs
import numpy as np
from scipy import special

from kinkframe._text import counted, exact, rounded
from kinkframe._types import Floats
from kinkframe.data import Sample, Tally
from kinkframe.data.tally import effective_count
from kinkframe.errors import (
    FailedReplicatesWarning,
    FewObservationsWarning,
    OverdispersionWarning,
    _warn,
)
from kinkframe.estimators import data_checks
from kinkframe.estimators.base import Study
from kinkframe.estimators.region import Flanks, Region
from kinkframe.estimators.response import usable_model
from kinkframe.estimators.window import bunching_sides
from kinkframe.inference import Estimate
from kinkframe.inference.intervals import Draws, summarise
from kinkframe.inference.residuals import Residuals
from kinkframe.schedules import Boundary

# How many more terms a rival series has: one of each parity, as they bias different things.
SPARE_TERMS = 2
AFTER_SELECTION = (
    "The series was chosen from the data. To allow for that, standard errors and intervals come "
    "from one with two more terms."
)
_FEW_OBSERVATIONS = 2_000
_FEW_BESIDE = 500


def model_objection(study: Study, *, needs_parameter: bool = True) -> str | None:
    """Say why a model's response cannot be estimated on this schedule, if it cannot."""
    model = study.model
    if model.parameter is None and needs_parameter:
        return (
            f"It needs a common response, such as Isoelastic() or ConstantEffect(), not {model!r}."
        )
    if model.parameter and getattr(model, model.parameter) != "estimate":
        return (
            f"{model!r} takes its {model.parameter} as known, which leaves nothing to learn. "
            f"Pass {model.parameter}='estimate'."
        )
    if usable_model(model, study.boundary) is None:
        return (
            f"{model!r} needs slopes that are known and above zero. Give the schedule's rates, "
            "or use ConstantEffect()."
        )
    low = study.window[0] if isinstance(study.window, tuple) else study.threshold
    if low <= 0 and "log" in (model.scale, *(part.scale for part in study.constraint._parts())):
        return (
            "The model or the constraint works in logs, but the threshold or its window reaches "
            f"the non-positive value {exact(low)}. Use ConstantEffect(), with a constraint on "
            "scale='level'."
        )
    return None


def describe_window(region: Region, sample: Sample) -> str:
    """Say where the bunchers are taken to be."""
    if region.width:
        return (
            f"Every buncher lies between {rounded(region.low, 6)} and {rounded(region.high, 6)}, "
            "and nobody else is misplaced."
        )
    in_cells = sample.resolution or sample._source.profile.binned
    return f"Bunchers are exactly at the threshold{', in a cell with others' if in_cells else ''}."


def is_adequate(misfit: float, rival_misfit: float, rival_freedom: int, dispersion: float) -> bool:
    """Say whether a series fits: its spare terms are not needed, and little is left over."""
    needs_more = special.chdtrc(SPARE_TERMS, max(misfit - rival_misfit, 0) / dispersion) < 0.05
    left_over = special.chdtrc(max(rival_freedom, 1), max(rival_misfit, 0) / dispersion) < 0.002
    return not (needs_more or left_over)


def least_dispersion(fits: list[tuple[float, int]]) -> float:
    """Return the scatter that the best of some (misfit, freedom) pairs leaves, or 1 if none."""
    informative = [fit for fit in fits if fit[1] >= 8] or [(m, max(f, 1)) for m, f in fits]
    misfit, freedom = min(informative, key=lambda fit: fit[0] / fit[1])
    if special.chdtrc(freedom, max(misfit, 0)) > 0.01:
        return 1.0
    # The least of several noisy ratios is too low, by about one standard error.
    return misfit / freedom * (1 + math.sqrt(2 / freedom))


def has_shoulder(boundary: Boundary, frictions: float | str) -> bool:
    """Say whether frictions hold units just above a notch whose bunchers come from both sides."""
    return bool(frictions) and boundary._bunching_side > 0 and boundary.log_ratio > 0


def check_shape(
    study: Study, sample: Sample, region: Region, survey: Flanks, span: tuple[float, float]
) -> None:
    """Warn of diffuse bunching, and of heaps that the constraint does not allow for."""
    if getattr(study.constraint, "round_numbers", ()):
        return  # Heaps that are allowed for would set off both checks.
    others = [*study.schedule.thresholds, *getattr(study.constraint, "extra_bins", ())]
    if not has_shoulder(study.boundary, study.model.frictions):
        data_checks.check_diffuse(region, survey, bunching_sides(study, survey), others)
    sides = zip((region.below, region.above), span, strict=True)
    reaches = [min(float(side.distance(end)), 0.8 * side.room(others)) for side, end in sides]
    steps = np.linspace(0, 1, 201)
    flanks = region.tally(sample, reaches[0] * steps, reaches[1] * steps, by_cluster=False)
    data_checks.check_heaps(bunching_sides(study, flanks))


def check_size(tally: Tally, threshold: float) -> None:
    """Warn if the span, or either side of it, holds few observations."""
    cells = np.arange(1, len(tally.weight) - 1)
    centres = (tally.edges[1:] + tally.edges[:-1]) / 2
    below, above = (
        float(effective_count(tally.weight[side].sum(), tally.squared_weight[side].sum()))
        for side in (cells[centres <= threshold], cells[centres > threshold])
    )
    if below + above < _FEW_OBSERVATIONS or min(below, above) < _FEW_BESIDE:
        _warn(
            FewObservationsWarning(
                f"There are few observations in the span: in effect {below:,.0f} up to the "
                f"threshold and {above:,.0f} above it. The intervals are wide, and may be "
                "unreliable. Pool more data."
            )
        )


def check_dispersion(study: Study, tally: Tally, residuals: Residuals) -> None:
    """Warn if counts scatter more than a bootstrap of units allows for."""
    method = study.inference._method(tally.clusters is not None) if study.inference else "unit"
    if method == "unit" and residuals.dispersion > 1.5:
        _warn(
            OverdispersionWarning(
                f"The counts are overdispersed: their variance around the fit is "
                f"{rounded(residuals.dispersion, 2)} times that of independent units, so the "
                "intervals are too narrow. If the fit in plot() is good, as with counts scaled up "
                "from a sample, use Bootstrap(method='residual'). Otherwise fit a narrower "
                "range or a higher degree, or name the round numbers."
            )
        )


@attrs.frozen(eq=False)
class Resampled:
    """A tally's cell weights in the first row, and each replicate's below it."""

    weight: Floats
    level: float | None = None
    effective_clusters: float = math.inf

    @classmethod
    def of(cls, study: Study, tally: Tally, residuals: Residuals | None) -> "Resampled":
        """Draw the study's replicates, if it has any."""
        if study.inference is None:
            return cls(tally.weight[None])
        drawn = study.inference._resample(attrs.evolve(tally, marked=None), residuals)
        weight = np.vstack([tally.weight, drawn.weight])
        return cls(weight, study.inference.level, drawn.effective_clusters)

    def summarise(
        self,
        values: Mapping[str, Floats],
        rival: Mapping[str, Floats] | None = None,
        not_negative: Collection[str] = (),
    ) -> dict[str, Estimate]:
        """Summarise each estimand's values, of shape (rows,) or, for bounds, (2, rows).

        After a choice of series, errors and intervals come from a ``rival`` with spare terms.
        NaN marks a failed replicate.
        """
        self._report_failures(values, rival or {})
        estimates = {}
        for name, rows in values.items():
            spare = _draws(rival[name]) if rival else None
            estimate = summarise(
                _draws(rows),
                is_point=rows.ndim == 1,
                level=self.level,
                debiased=spare,
                errors_from=spare,
                effective_clusters=self.effective_clusters,
            )
            if name in not_negative and self.level:
                # At the boundary the replicates' median is no centre, so use their own quantile.
                top = np.quantile(np.nan_to_num(rows[1:], nan=np.inf), self.level, method="higher")
                ci = (max(estimate.ci[0], 0.0), max(estimate.ci[1], float(top)))
                estimate = attrs.evolve(estimate, ci=ci)
            estimates[name] = estimate
        return estimates

    def _report_failures(self, *fits: Mapping[str, Floats]) -> None:
        rows = np.vstack([each for values in fits for each in values.values()])
        if failed := int(np.isnan(rows[:, 1:]).any(axis=0).sum()):
            _warn(
                FailedReplicatesWarning(
                    f"{failed:,} of {counted(rows.shape[1] - 1, 'replicate')} had no solution. "
                    "They are kept as extreme values, so the intervals are wide or infinite. "
                    "Pool more data, widen the span, or lower the degree."
                )
            )


def extended(
    estimates: dict[str, Estimate], plausible: Mapping[Any, Floats]
) -> dict[str, Estimate]:
    """Extend some intervals to hold further values. NaN leaves the upper end open."""
    widened = dict(estimates)
    for name, values in plausible.items():
        ends = np.append(estimates[name].ci, np.where(np.isnan(values), np.inf, values))
        widened[name] = attrs.evolve(estimates[name], ci=(ends.min(), ends.max()))
    return widened


def _draws(rows: Floats) -> Draws:
    lower, upper = (rows, rows) if rows.ndim == 1 else rows
    # A rival that fails on the sample itself can place neither end.
    ends = (-math.inf, math.inf) if np.isnan([lower[0], upper[0]]).any() else (lower[0], upper[0])
    return Draws(float(ends[0]), float(ends[1]), lower[1:], upper[1:])
