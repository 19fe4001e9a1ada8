"""The polynomial estimator as it is commonly run, after Chetty, Friedman, Olsen and Pistaferri.

It shares no code with the package: bins of 1% of the threshold, 50 on each side; degree 7; counts
above the threshold inflated until the total is right; the small-response formula for the
elasticity; and a bootstrap of the residuals.
"""

import attrs
import numpy as np

import kinkframe as kf

SIDE, DEGREE = 50, 7


@attrs.define(slots=False, eq=False)
class Classic(kf.Design):
    """The classic polynomial estimator."""

    schedule: kf.TaxKink
    excluded: int = 0
    bin_width: float | None = None
    inference: kf.Bootstrap = attrs.Factory(kf.Bootstrap)

    def fit(self, X, y=None):
        kink, place = self.schedule.threshold, np.arange(-SIDE, SIDE + 1)
        width = self.bin_width or kink / 100
        counts = np.histogram(
            X.values, len(place), kink + width * np.array([-1, 1]) * (SIDE + 0.5)
        )[0]
        is_near = np.abs(place) <= self.excluded
        basis = np.polynomial.legendre.legvander(place / SIDE, DEGREE)
        smoother = basis @ np.linalg.pinv(basis * ~is_near[:, None])

        def estimate(rows):
            above = rows * (place > self.excluded)
            plain, added = rows @ smoother.T, (above / above.sum(1, keepdims=True)) @ smoother.T
            # The fixed point of inflating and refitting, which is linear in the excess.
            excess = (rows - plain)[:, is_near].sum(1) / (1 + added[:, is_near].sum(1))
            height = (plain + excess[:, None] * added)[:, is_near].mean(1)
            rates = (1 - self.schedule.rate_below) / (1 - self.schedule.rate_above)
            return excess / height * width / kink / np.log(rates)

        residuals = (counts - smoother @ counts)[~is_near]
        fitted = np.where(is_near, counts, smoother @ counts)
        rng = np.random.default_rng(self.inference.seed)
        draws = estimate(fitted + rng.choice(residuals, (self.inference.replicates, len(place))))
        (value,), se = estimate(counts[None]), draws.std()
        found = kf.Estimate(value, value, value, se, se, se, (value - 1.96 * se, value + 1.96 * se))
        self.results_ = kf.Results({"elasticity": found})
        return self
