"""Whether budgets vary enough to answer a question, and whether new ones lie among them."""

from collections.abc import Sequence

import attrs
import numpy as np

from kinkframe._text import counted, rounded
from kinkframe._types import Floats
from kinkframe.errors import ExtrapolationWarning, _warn
from kinkframe.estimators.budget_sets.dictionary import Dictionary, Question
from kinkframe.estimators.budget_sets.moments import Folds, Moments
from kinkframe.estimators.budget_sets.people import People
from kinkframe.estimators.budget_sets.profiles import Profiles
from kinkframe.estimators.budget_sets.second_moment import squared, stacked
from kinkframe.estimators.budget_sets.shifters import Shifters, Standard

_CELLS = 16
# A change of budgets is unseen if an elasticity to it would have a standard error above this.
_USELESS_ERROR = 100.0
# The share of a response that may come from smoothness alone, as under a small allowance.
TOLERATED = 0.02
# As a share of the observed range, how far a new budget may lie outside it.
_MARGIN = 0.05


@attrs.frozen(eq=False)
class Variation:
    """The changes of budget that the sample does not show.

    A short series identifies nearly anything, by its form. So this looks at a linear regression
    that lets the response differ freely between cells of the outcome.
    """

    _folds: Folds
    _moments: Moments
    _least: float

    @classmethod
    def of(
        cls, folds: Folds, degree: int, questions: Sequence[Question]
    ) -> tuple["Variation", Floats]:
        """Find them, and return each question's unseen share too."""
        people = folds.people
        dictionary = Dictionary.of(people, components=2, degree=degree)
        if np.ptp(people.period):  # A trend that is yet to be estimated uses up variation too.
            curves = dictionary.covariates.regressors(people.covariates)[1]
            covariates = np.column_stack([people.covariates, curves, people.period])
            folds = attrs.evolve(folds, people=attrs.evolve(people, covariates=covariates))
            dictionary = attrs.evolve(dictionary, covariates=Shifters.of(people, covariates, False))
        slope = float(dictionary.slope.centre) or 1.0
        typical = people.mean(np.abs(people.outcome / people.growth))
        cells = attrs.evolve(
            dictionary,
            profiles=Profiles.cells(dictionary.quantiles, _CELLS),
            degree=1,
            slope=Standard(dictionary.slope.centre, np.array(slope)),
            income=Standard(dictionary.income.centre, np.array(slope * typical)),
            has_bends=False,
            has_interactions=False,
        )
        moments, totals = Moments.gather(cells, folds, questions)
        noise = moments.net[:, -1, -1].sum() / typical**2 / len(people)
        variation = cls(folds, moments, max(noise / _USELESS_ERROR**2, 1e-13))
        return variation, variation._shares(totals)

    def with_second_moment(self) -> "Variation":
        """Return what stays unseen when the outcome's square is fitted too."""
        folds, cells = squared(self._folds, self._moments.dictionary)
        return attrs.evolve(self, moments=stacked(self._moments, Moments.gather(cells, folds)[0]))

    def unseen_shares(self, questions: Sequence[Question]) -> Floats:
        """Return the share of each question that rests on changes that nobody faces."""
        return self._shares(self._folds.totals(self._moments.dictionary, questions))

    def _shares(self, totals: Floats) -> Floats:
        moments = self._moments
        columns = np.arange(moments.dictionary.additive, moments.width)
        spread, directions = np.linalg.eigh(moments.system(columns)[0].sum(axis=0))
        targets = moments.net_target(columns, totals.sum(axis=1))
        unseen = targets @ directions[:, spread < self._least]
        # A question that changes nothing is all rounding, and needs no variation.
        return (unseen**2).sum(axis=1) / ((targets**2).sum(axis=1) + 1e-16)


@attrs.frozen(eq=False)
class Support:
    """The range of slopes and virtual incomes at several outcomes: (outcomes, 2) each."""

    efforts: Floats
    low: Floats
    high: Floats

    @classmethod
    def of(cls, dictionary: Dictionary, people: People) -> "Support":
        """Look across the range that people choose."""
        efforts = dictionary.quantiles.at(
            np.array([0.001, *np.arange(0.01, 1, 0.049), 0.999, 0.9999])
        )
        ranges = [[(each.min(), each.max()) for each in people.line_at(y)] for y in efforts]
        low, high = np.moveaxis(np.array(ranges), -1, 0)
        margin = _MARGIN * (high - low) + 1e-6 * np.maximum(np.abs(low), np.abs(high))
        return cls(efforts, low - margin, high + margin)

    def warn_if_outside(self, people: People) -> None:
        """Say how many new budgets leave the range, and give an example."""
        is_outside, example = np.zeros(len(people), bool), ""
        for effort, lows, highs in zip(self.efforts, self.low, self.high, strict=True):
            names = ("slope", "virtual income")
            for name, values, low, high in zip(
                names, people.line_at(effort), lows, highs, strict=True
            ):
                beyond = (values < low) | (values > high)
                is_outside |= beyond
                if beyond.any() and not example:
                    place = int(beyond.argmax())
                    outcome = rounded(effort * people.growth[place])
                    side = "below" if values[place] < low else "above"
                    example = f"in row {people.row[place]}, the {name} at {outcome} is {side}"
        if example:
            _warn(
                ExtrapolationWarning(
                    f"Of {counted(len(people), 'budget set')}, {is_outside.sum():,} leave the "
                    f"observed range: {example} any in the data. Their predictions rest on the "
                    "series' form, and no interval allows for that. Try a smaller change."
                )
            )
