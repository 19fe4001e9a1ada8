"""Settling a regression: its window's far end at a notch, its span and its degree."""

from collections.abc import Sequence
from typing import cast

import attrs
import numpy as np

from kinkframe._text import counted, exact, rounded
from kinkframe._types import Flags, Floats
from kinkframe.constraints import SeriesConstraint
from kinkframe.errors import DataError, EstimationError
from kinkframe.estimators.excess_mass.binning import Binning
from kinkframe.estimators.excess_mass.regression import Regression, Solution
from kinkframe.estimators.points import SPARE_TERMS, has_shoulder, is_adequate, least_dispersion
from kinkframe.estimators.response import Response
from kinkframe.inspection.region import Region

_SPAN_FRACTIONS = (1.0, 0.75, 0.55, 0.4, 0.3)
_AUTO_DEGREES = range(1, 10)
_FEWEST_BESIDE = 2


@attrs.frozen(eq=False)
class Layout:
    """What every candidate regression shares."""

    region: Region
    constraint: SeriesConstraint
    response: Response
    correction: str | None
    frictions: float | str
    dominated: tuple[float, float] | None
    dummies: Sequence[float] = ()

    @property
    def finds_far_end(self) -> bool:
        """Whether there is a hole that the given window does not reach into."""
        far = self.region.high if self.response.direction > 0 else self.region.low
        beyond = abs(far - self.region.threshold)
        return self.response.boundary.shape == "notch" and beyond <= self.region.overshoot

    def settle(self, bins: Binning, counts: Floats, degree: int) -> tuple[Regression, Solution]:
        """Return the regression on some bins, with its window complete, and its solution."""
        first, stop = bins.overlapping(self.region.low, self.region.high)
        known = 0.0 if isinstance(self.frictions, str) else self.frictions
        regression = Regression(
            bins, first, stop, self.constraint, degree, self.response, known, dummies=self.dummies
        )
        if self.region.overshoot:
            landing = self.region.threshold + self.response.direction * self.region.overshoot
            low, high = bins.overlapping(*sorted([self.region.threshold, landing]))
            beyond = (
                high - 1 - bins.threshold_bin
                if landing > self.region.threshold
                else bins.threshold_bin - low
            )
            regression = attrs.evolve(regression, overshoot=beyond)
        self._require_bins(regression)
        if self.finds_far_end:
            regression = self._balance(regression, counts)
        if self.correction == "shift" and has_shoulder(self.response.boundary, self.frictions):
            value = self._solve(regression, counts)[1].value
            last = self.response.rule.types_at(1, self.region.threshold, 1.3 * cast(Floats, value))
            stop = max(regression.stop, bins.overlapping(self.region.threshold, last[0])[1])
            regression = attrs.evolve(regression, stop=stop)
            self._require_bins(regression)
        return self._solve(regression, counts)

    def _solve(self, regression: Regression, counts: Floats) -> tuple[Regression, Solution]:
        if self.frictions == "estimate":
            friction_bins = self.hole_bins(regression, counts)
            if not friction_bins.any():
                raise DataError(
                    "No whole bin lies surely within the hole, so frictions cannot be told from "
                    "the response. Use narrower bins, or give frictions as a number."
                )
            regression = attrs.evolve(regression, friction_bins=friction_bins)
        solution = regression.solve(counts[None], self.correction)
        if solution.friction[0] >= 1:
            raise EstimationError(
                f"The range beside the notch holds {rounded(solution.friction[0], 3)} times its "
                "counterfactual mass, so there is no hole to measure frictions by. Check the "
                "threshold, or give frictions as a number."
            )
        if np.isnan(solution.distance[0]):
            raise EstimationError(
                "The counterfactual density at the threshold is not positive. Lower the degree, "
                "narrow the window, or widen the span."
            )
        return regression, solution

    def hole_bins(self, regression: Regression, counts: Floats) -> Flags:
        """Flag the bins that only frictions can explain anyone being in."""
        hole, bins = regression.window & ~regression.bunching, regression.bins
        if self.dominated and (inside := hole & bins.inside(*self.dominated)).any():
            return inside
        # Every type within the excess mass of the notch would move; half leaves room for error.
        plain = attrs.evolve(regression, friction=0.0, friction_bins=None).solve(counts[None], None)
        reach, threshold = (
            self.response.direction * np.nan_to_num(plain.distance[0]),
            self.region.threshold,
        )
        half, whole = (
            hole & bins.inside(*sorted([threshold, threshold + share * reach]))
            for share in (0.5, 1)
        )
        return half if half.any() else whole

    def _require_bins(self, regression: Regression) -> None:
        fitted = regression.fitted_bins
        below, above = fitted[: regression.first].sum(), fitted[regression.stop :].sum()
        if min(below, above) < _FEWEST_BESIDE or below + above <= regression.parameters:
            edges = regression.bins.edges
            raise DataError(
                f"The span from {exact(edges[0])} to {exact(edges[-1])} has too few bins outside "
                f"the window: {below} below and {above} above. A degree of {regression.degree} "
                f"needs {counted(regression.parameters + 1, 'bin')}, with {_FEWEST_BESIDE} on each "
                "side. Widen the span, narrow the bins or the window, or lower the degree."
            )
        steps = self.dummies
        for step, heaps in zip(steps, regression.bins.multiples(steps).T, strict=True):
            if heaps[regression.window].any() and not heaps[fitted].any():
                raise DataError(
                    f"The span holds no multiple of {exact(step)} outside the window, so that heap "
                    "cannot be told from bunching. Give a wider span, or use AnalyticSieve()."
                )

    def _balance(self, regression: Regression, counts: Floats) -> Regression:
        """Extend the window over the hole until it holds every buncher's origin."""
        bins, upwards = regression.bins, self.response.direction > 0
        beyond = len(bins) - regression.stop if upwards else regression.first
        spare = regression.fitted_bins.sum() - regression.parameters - 1
        most = min(beyond - _FEWEST_BESIDE, spare)

        def extended(count: int) -> Regression:
            if upwards:
                return attrs.evolve(regression, stop=regression.stop + count)
            return attrs.evolve(regression, first=regression.first - count)

        def bins_to(distance: float) -> int:
            far = self.region.threshold + self.response.direction * distance
            first, stop = bins.overlapping(*sorted([self.region.threshold, far]))
            return stop - regression.stop if upwards else regression.first - first

        count = max(1, bins_to(self.dominated[1] - self.dominated[0]) if self.dominated else 0)
        least = count
        while count <= most:
            candidate = extended(count)
            if self.correction == "shift":
                # With the shift undone, missing mass equals excess mass at the marginal buncher.
                try:
                    needed = (
                        bins_to(1.15 * float(self._solve(candidate, counts)[1].distance[0])) + 1
                    )
                except EstimationError:
                    needed = 2 * count  # A window that ends inside the hole can bend the fit.
                if needed <= count:
                    return candidate
                count = min(needed, count + max(2, count // 3), max(most, count + 1))
            else:
                solution = candidate.solve(counts[None], None)
                gaps = counts - solution.counterfactual[0]
                if gaps @ candidate.window <= 0:
                    # Whole bins never balance exactly. As R's bunching does, stop short of the
                    # bin that overshoots, unless it is clearly part of the hole.
                    last = candidate.stop - 1 if upwards else candidate.first
                    is_hole = gaps[last] < -0.2 * solution.counterfactual[0, last]
                    return candidate if is_hole or count == least else extended(count - 1)
                count += 1
        raise EstimationError(
            "The window never balances: missing mass does not reach excess mass within the span "
            f"from {exact(bins.edges[0])} to {exact(bins.edges[-1])}. Widen the span, lower the "
            "degree, or give both ends of the window."
        )


@attrs.frozen(eq=False)
class _Trial:
    regression: Regression
    solution: Solution
    misfit: float
    rival_misfit: float
    rival_freedom: int

    def is_adequate(self, dispersion: float) -> bool:
        return is_adequate(self.misfit, self.rival_misfit, self.rival_freedom, dispersion)


def select(
    layout: Layout, bins: Binning, counts: Floats, units: Floats, fixed_span: bool
) -> tuple[Regression, Solution]:
    """Return the widest span, and on it the lowest degree, at which the series fits."""
    degree = layout.constraint.degree
    degrees = _AUTO_DEGREES if isinstance(degree, str) else [degree]
    first, stop = bins.overlapping(layout.region.low, layout.region.high)
    trials, errors = [], []
    for fraction in _SPAN_FRACTIONS[: 1 if fixed_span else None]:
        part = slice(first - round(fraction * first), stop + round(fraction * (len(bins) - stop)))
        for each in degrees:
            try:
                regression, solution = layout.settle(
                    bins.part(part.start, part.stop), counts[part], each
                )
            except (DataError, EstimationError) as error:
                errors.append(error)
                continue
            trials.append(_trial(regression, solution, counts[part], units[part]))
            if trials[-1].is_adequate(1.0):
                return regression, solution
    if not trials:
        raise errors[0]
    # Nothing fits as independent units would, so judge by the scatter that the best fit leaves.
    dispersion = least_dispersion([(each.rival_misfit, each.rival_freedom) for each in trials])
    best = min(trials, key=lambda each: each.misfit / (max(each.rival_freedom, 1) + SPARE_TERMS))
    chosen = next((each for each in trials if each.is_adequate(dispersion)), best)
    return chosen.regression, chosen.solution


def _trial(regression: Regression, solution: Solution, counts: Floats, units: Floats) -> _Trial:
    """Compare a regression with one that has spare terms, by weighted least squares."""
    rival, rows = (
        attrs.evolve(regression, degree=regression.degree + SPARE_TERMS),
        regression.fitted_bins,
    )
    noise = np.sqrt(np.maximum(solution.fitted[0], units) * units)[rows]

    def misfit(of: Regression) -> float:
        design = of.design if solution.value is None else of.shifted_design(solution.value)[0]
        design = design[rows] / noise[:, None]
        design /= np.maximum(np.linalg.norm(design, axis=0), 1e-300)
        target = (counts * (1 if solution.value is not None else _scaling(solution)))[rows] / noise
        return float(np.sum((target - design @ np.linalg.lstsq(design, target)[0]) ** 2))

    return _Trial(
        regression, solution, misfit(regression), misfit(rival), int(rows.sum()) - rival.parameters
    )


def _scaling(solution: Solution) -> Floats:
    """Return the factor by which a correction inflated each bin."""
    fitted = solution.fitted[0]
    return np.divide(
        solution.counterfactual[0], fitted, out=np.ones_like(fitted), where=fitted != 0
    )
