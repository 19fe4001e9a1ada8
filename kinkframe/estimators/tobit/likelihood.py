"""The mid-censored normal likelihood, with analytic scores and sandwich errors.

Each row depends on the parameters through three indices: its mean under the lower regime, its
mean under the upper one, and the log standard deviation.
"""

from collections.abc import Callable

import attrs
import numpy as np
from scipy import optimize, special

from kinkframe._types import Flags, Floats, Integers
from kinkframe.errors import EstimationError

_STEP = 1e-6
_LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)


def log_interval(low: Floats, high: Floats) -> Floats:
    """Return the log of a standard normal's mass between two points, even in a far tail."""
    flip = low > -high
    near, far = np.where(flip, -low, high), np.where(flip, -high, low)
    top = special.log_ndtr(near)
    # An empty interval has no mass, which the optimiser reads as a step too far.
    with np.errstate(divide="ignore"):
        return top + np.log(-np.expm1(np.minimum(special.log_ndtr(far) - top, 0.0)))


def _interval_scores(
    low: Floats | float,
    high: Floats | float,
    means: Floats,
    sigma: float,
    low_is_above: Flags | bool,
    high_is_above: Flags | bool,
) -> tuple[Floats, Floats]:
    """Return the log mass between outcomes, and its scores in the three indices."""
    start = (low - np.where(low_is_above, means[1], means[0])) / sigma
    end = (high - np.where(high_is_above, means[1], means[0])) / sigma
    log_mass = log_interval(start, end)
    scores = np.zeros((3, len(log_mass)))
    with np.errstate(over="ignore", invalid="ignore"):
        for point, is_above, sign in ((start, low_is_above, 1), (end, high_is_above, -1)):
            ratio = sign * np.exp(-(point**2) / 2 - _LOG_ROOT_TWO_PI - log_mass)
            scores[0] += np.where(is_above, 0, ratio) / sigma
            scores[1] += np.where(is_above, ratio, 0) / sigma
            scores[2] += ratio * np.where(np.isinf(point), 0, point)
    return log_mass, scores


@attrs.frozen(eq=False)
class Observations:
    """Rows on the constraint's scale, centred on the kink and of about unit spread.

    A row is seen exactly, or as the interval from ``low`` to ``high``. Rows were kept only if
    they lie within ``limits``. ``variance`` is each row's squared weight, or its count.
    """

    low: Floats
    high: Floats
    is_exact: Flags
    low_is_above: Flags
    high_is_above: Flags
    weight: Floats
    variance: Floats
    covariates: Floats
    clusters: Integers | None
    limits: tuple[float, float] = (-np.inf, np.inf)

    def indices(self, parameters: Floats) -> Floats:
        """Return each row's three indices. The parameters are those, then the slopes."""
        shift = self.covariates @ parameters[3:]
        return np.array(
            [parameters[0] + shift, parameters[1] + shift, np.full_like(shift, parameters[2])]
        )

    def chain(self, scores: Floats) -> Floats:
        """Turn derivatives in the indices into derivatives in the parameters, by row."""
        return np.column_stack([scores.T, (scores[0] + scores[1])[:, None] * self.covariates])

    def kept(self, indices: Floats) -> tuple[Floats, Floats]:
        """Return the log chance that each row is within the limits, and its scores."""
        if np.isinf(self.limits).all():
            return np.zeros(len(self.low)), np.zeros_like(indices)
        return _interval_scores(*self.limits, indices[:2], np.exp(indices[2, 0]), False, True)

    def scores(self, indices: Floats) -> tuple[Floats, Floats]:
        """Return each row's log-likelihood, and its scores in the indices."""
        sigma, above, coarse = np.exp(indices[2, 0]), self.low_is_above, ~self.is_exact
        residual = np.where(coarse, 0, (self.low - np.where(above, indices[1], indices[0])) / sigma)
        value = -(residual**2) / 2 - indices[2] - _LOG_ROOT_TWO_PI
        scores = np.array([residual * ~above / sigma, residual * above / sigma, residual**2 - 1])
        value[coarse], scores[:, coarse] = _interval_scores(
            self.low[coarse],
            self.high[coarse],
            indices[:2, coarse],
            sigma,
            above[coarse],
            self.high_is_above[coarse],
        )
        log_kept, kept_scores = self.kept(indices)
        return value - log_kept, scores - kept_scores

    def curvature(self, parameters: Floats) -> Floats:
        """Return minus the Hessian, from differences of the scores in the three indices."""
        indices = self.indices(parameters)
        base = self.scores(indices)[1]
        changes = [self.scores(indices + _STEP * shift[:, None])[1] - base for shift in np.eye(3)]
        rows = [self.chain(change * self.weight / _STEP) for change in changes]
        hessian = np.vstack(
            [[each.sum(axis=0) for each in rows], self.covariates.T @ (rows[0] + rows[1])]
        )
        return -(hessian + hessian.T) / 2

    def maximise(self, start: Floats) -> Floats:
        """Return the parameters at which the likelihood is highest."""
        total = self.weight.sum()

        def loss(parameters: Floats) -> tuple[float, Floats]:
            with np.errstate(all="ignore"):
                value, scores = self.scores(self.indices(parameters))
            if not (np.isfinite(value).all() and np.isfinite(scores).all()):
                return np.inf, np.zeros_like(parameters)
            return -float(self.weight @ value) / total, -(self.weight @ self.chain(scores)) / total

        def hessian(parameters: Floats) -> Floats:
            with np.errstate(all="ignore"):
                return np.nan_to_num(self.curvature(parameters) / total, posinf=0, neginf=0)

        options = {"gtol": 1e-8, "maxiter": 100}
        found = optimize.minimize(
            loss, start, jac=True, hess=hessian, method="trust-exact", options=options
        )  # type: ignore[call-overload]
        # A truncated normal can flatten without end, and the gradient then vanishes too.
        is_interior = np.isfinite(found.fun) and abs(found.x[2]) < np.log(100)
        if (
            not is_interior
            or np.abs(found.jac).max() > 1e-6
            or np.linalg.eigvalsh(found.hess)[0] < 1e-10
        ):
            raise EstimationError(
                "The Tobit did not converge: no normal distribution fits the data that were kept. "
                "Raise keep, or drop covariates that nearly repeat others."
            )
        return found.x

    def influence(self, parameters: Floats) -> Floats:
        """Return each row's influence on the parameters, per unit of its weight."""
        scores = self.chain(self.scores(self.indices(parameters))[1])
        return np.linalg.solve(self.curvature(parameters), scores.T).T

    def standard_error(self, influence: Floats) -> float:
        """Return the sandwich standard error of anything with this influence by row."""
        if self.clusters is None:
            return float(np.sqrt(self.variance @ influence**2))
        return float(np.linalg.norm(np.bincount(self.clusters, self.weight * influence)))


def gradient(function: Callable[[Floats], float], parameters: Floats) -> Floats:
    """Differentiate a smooth function of the parameters."""
    steps = 1e-5 * np.eye(len(parameters))
    return (
        np.array([function(parameters + step) - function(parameters - step) for step in steps])
        / 2e-5
    )
