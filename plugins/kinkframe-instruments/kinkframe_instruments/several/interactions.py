"""Regression whose slopes on covariates differ between instrument cells.

The outcome times the treatment needs it. Even if the outcome is additive in instruments and
covariates, that product has a slope in proportion to each cell's treatment rate.
"""

import functools

import attrs
import numpy as np

from kinkframe_instruments._columns import cell_sums
from kinkframe_instruments._inference import Linearised
from kinkframe_instruments._types import Floats
from kinkframe_instruments.several.regression import CellRegression, Contrast

# As a share of a covariate's variation within all cells.
_NO_VARIATION = 1e-12
_HIGH_LEVERAGE = 0.5


@attrs.frozen(eq=False)
class InteractedRegression:
    """Each cell's own slopes, or the common ones for covariates that do not vary in it."""

    common: CellRegression

    def average(self, values: Floats, contrast: Contrast) -> Linearised:
        """Regress a column, and estimate a contrast of its predictions."""
        fit = self.common.fit(values)
        estimate = self.common.average(fit, contrast)
        covariates, of_row = self.common.covariates, self.common.cells.of_row
        if not covariates.values.size:
            return estimate
        departures = self._solve(cell_sums(covariates.within * fit.residuals[:, None], of_row))
        shifts, imbalance = np.zeros(len(values)), np.zeros_like(departures)
        for sign, moved in ((1, contrast.upper), (-1, contrast.lower)):
            if moved is not None:
                targets = moved[of_row]
                distances = sign * (covariates.values - covariates.cell_means[targets])
                shifts += (distances * departures[targets]).sum(axis=1)
                np.add.at(imbalance, targets, distances / len(values))
        weights = (covariates.within * self._solve(imbalance)[of_row]).sum(axis=1)
        weights -= covariates.within @ (covariates.within.T @ weights)
        own = fit.residuals - (covariates.within * departures[of_row]).sum(axis=1)
        # A cell's own slopes chase rows of high leverage, whose residuals then show no noise.
        corrected = own / np.sqrt(1 - np.minimum(self._leverage, _HIGH_LEVERAGE))
        residuals = np.where(self._leverage < _HIGH_LEVERAGE, corrected, fit.residuals)
        noise = (contrast.weights + weights) * residuals - contrast.weights * fit.residuals
        return estimate + Linearised.mean(shifts) + Linearised(0.0, noise)

    def _solve(self, moments: Floats) -> Floats:
        return np.einsum("cjk,ck->cj", self._inverses, moments)

    @functools.cached_property
    def _leverage(self) -> Floats:
        within, of_row = self.common.covariates.within, self.common.cells.of_row
        terms = (self._inverses[of_row, at] * column[:, None] for at, column in enumerate(within.T))
        return (sum(terms) * within).sum(axis=1)

    @functools.cached_property
    def _inverses(self) -> Floats:
        within, of_row = self.common.covariates.within, self.common.cells.of_row
        grams = np.stack([cell_sums(within * column[:, None], of_row) for column in within.T], 1)
        sizes, directions = np.linalg.eigh(grams)
        inverted = directions / np.where(sizes > _NO_VARIATION, sizes, np.inf)[:, None, :]
        return inverted @ directions.mT
