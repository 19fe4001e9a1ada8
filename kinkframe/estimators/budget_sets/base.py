"""What the estimators of a budget set regression have in common."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, Literal

import attrs

from kinkframe._checks import checked, whole, word_or
from kinkframe._types import Floats
from kinkframe.constraints import ShapeConstraint
from kinkframe.data import Sample
from kinkframe.errors import IncompatibleDesignError
from kinkframe.estimators.base import Estimator, Fit, Study
from kinkframe.estimators.budget_sets.moments import Moments

check_components = checked(word_or("auto", whole(2, 33)))
check_degree = checked(word_or("auto", whole(1, 5)))
check_folds = checked(whole(2, 50))
# The richest series that an automatic choice considers.
_MOST_COMPONENTS, _HIGHEST_DEGREE = 9, 3


@attrs.frozen(eq=False)
class Learned:
    """A fitted regression.

    ``coefficients`` predict. ``by_fold`` are those that each fold's rows plug in, and
    ``held_out`` those that did not see the fold. ``representer`` takes a question's totals by
    fold, and returns the coefficients of its Riesz representer for each fold.
    """

    coefficients: Floats
    by_fold: Floats
    held_out: Floats
    representer: Callable[[Floats], Floats]
    choices: Mapping[str, tuple[Any, str]] = attrs.Factory(dict)


class BudgetSetEstimator(Estimator):
    """An estimator for `BudgetSetDesign`. It reads whole budgets, and no single threshold."""

    components: int | Literal["auto"]
    degree: int | Literal["auto"]
    folds: int

    def works_with(self, constraint: ShapeConstraint) -> bool:
        """Say no: variation in budgets takes the place of a shape constraint."""
        return False

    def objection(self, study: Study) -> str:
        """Say that one schedule is not enough."""
        return "It needs people who face different schedules. Use it in a BudgetSetDesign."

    def estimate(self, study: Study, sample: Sample) -> Fit:
        """Refuse, as `objection` does."""
        raise IncompatibleDesignError(self.objection(study))

    def _largest_series(self, independent: float) -> tuple[int, int]:
        """Return the most components and the highest degree for so many rows or clusters."""
        return (
            _MOST_COMPONENTS if isinstance(self.components, str) else self.components,
            _HIGHEST_DEGREE if isinstance(self.degree, str) else self.degree,
        )

    @abstractmethod
    def _learn(self, moments: Moments) -> Learned:
        """Fit the regression."""
