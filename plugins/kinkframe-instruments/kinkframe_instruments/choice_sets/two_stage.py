"""Two-stage least squares of the outcome on options, with open options as instruments."""

import math

import attrs
import numpy as np
import pandas as pd
from scipy import linalg

import kinkframe as kf
from kinkframe_instruments._columns import recode, within
from kinkframe_instruments._inference import Linearised
from kinkframe_instruments._types import Codes, Floats
from kinkframe_instruments.choice_sets.sample import Group

_RANK_TOLERANCE = 1e-9


@attrs.frozen(eq=False)
class TwoStage:
    """One group's fit.

    ``weights`` are each row's in each option's contrast with the reference, ``residuals`` are
    net of lottery dummies, and ``levels`` are the outcomes moved to the reference option.
    """

    group: Group
    effects: Floats
    weights: Floats
    residuals: Floats
    levels: Floats
    freedom: int
    first_stage: pd.DataFrame

    def effect(self, option: int, clustered: bool) -> Linearised:
        """Return an option's mean less the reference's."""
        influence = self.weights[:, option] * self.residuals * self._correction(clustered)
        return Linearised(float(self.effects[option]), influence)

    def mean(self, option: int, clustered: bool) -> Linearised:
        """Return the mean outcome if the whole group took an option."""
        size = len(self.levels)
        # Residuals sum to zero in each lottery, so clustering them would lose the level's noise.
        noise = self.levels - self.levels.mean() if clustered else self.residuals
        influence = (self.mean_weights(option) - 1 / size) * self.residuals + noise / size
        value = float(self.levels.mean() + self.effects[option])
        return Linearised(value, influence * self._correction(clustered))

    def mean_weights(self, option: int) -> Floats:
        """Return each row's weight in an option's mean."""
        size = len(self.levels)
        shares = np.bincount(self.group.choices) / size
        return 1 / size + self.weights[:, option] - self.weights @ shares

    def _correction(self, clustered: bool) -> float:
        return 1.0 if clustered else math.sqrt(len(self.levels) / self.freedom)


def two_stage(group: Group, lotteries: Codes, reference: int) -> TwoStage:
    """Fit one group, sweeping out the lottery dummies."""
    chose, lotteries = group.chose, recode(lotteries[group.rows])
    for option in np.flatnonzero(~chose.any(axis=0)):
        raise kf.DataError(
            f"Nobody{group.where} chose option {group.options[option]!r}, so its mean is not "
            "identified. Drop its column, merge it with another, or use ChoiceSetBounds."
        )
    others = np.delete(np.arange(len(group.options)), reference)
    regressors = within(chose[:, others], lotteries)
    # An orthonormal basis drops collinear instruments, such as an option that is always open.
    instruments = linalg.orth(within(1.0 * group.available, lotteries), _RANK_TOLERANCE)
    explained = instruments.T @ regressors
    rank = np.linalg.matrix_rank(explained, _RANK_TOLERANCE) if explained.size else 0
    if rank < len(others):
        raise kf.DataError(
            f"The choice sets{group.where} vary too little within lotteries: they identify {rank} "
            f"of the {len(others)} contrasts between options. Merge options that are always open "
            "together, or use ChoiceSetBounds."
        )
    spare = len(lotteries) - int(lotteries.max()) - 1
    if spare <= instruments.shape[1]:
        raise kf.DataError(
            f"There are too few people{group.where} ({len(lotteries)}) to estimate errors beside "
            "the options and the lotteries. Merge groups or options."
        )
    weights = np.zeros_like(chose)
    weights[:, others] = instruments @ np.linalg.pinv(explained).T
    effects = weights.T @ within(group.outcomes, lotteries)
    levels = group.outcomes - effects[group.choices]
    strength = _strength(regressors, instruments, weights[:, others], spare)
    strength.index = pd.Index([group.options[at] for at in others], name="option")
    strength.insert(0, "choosers", np.bincount(group.choices)[others])
    residuals = within(levels, lotteries)
    return TwoStage(group, effects, weights, residuals, levels, spare - len(others), strength)


def _strength(regressors: Floats, instruments: Floats, weights: Floats, spare: int) -> pd.DataFrame:
    """Return each regressor's F statistic, alone and given the others (Sanderson-Windmeijer)."""
    count = instruments.shape[1]

    def statistic(columns: Floats, restrictions: int) -> Floats:
        explained = instruments.T @ columns
        noise = ((columns - instruments @ explained) ** 2).sum(axis=0) / (spare - count)
        signal = (explained**2).sum(axis=0) / restrictions
        return np.divide(signal, noise, out=np.full_like(signal, np.inf), where=noise > 0)

    # Up to scale, these are the residuals of each regressor on the others, by two stages.
    conditional = regressors @ (weights.T @ weights)
    return pd.DataFrame(
        {
            "f": statistic(regressors, count),
            "conditional_f": statistic(conditional, count - regressors.shape[1] + 1),
        }
    )
