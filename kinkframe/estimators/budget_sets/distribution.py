"""How the distribution of outcomes moves at one outcome, from two moments.

The mean cannot show it. Adding the derivative of h(y) * income(y) to P(Y > y) changes no budget's
mean, if h vanishes at both ends, yet it moves a kink's probability by h times the fall in slope.
The mean square does change, and measurement error of a fixed variance only shifts it.
"""

from collections.abc import Sequence

import attrs
import numpy as np

from kinkframe._types import Floats
from kinkframe.estimators.budget_sets.base import Learned
from kinkframe.estimators.budget_sets.dictionary import Dictionary, Question, Rows, Standard
from kinkframe.estimators.budget_sets.least_squares import SeriesRegression
from kinkframe.estimators.budget_sets.moments import Folds, Moments
from kinkframe.estimators.budget_sets.regression import Regression
from kinkframe.inference import Estimate


@attrs.frozen(eq=False)
class Distribution:
    """The regressions of the outcome and of its square, which share their series' coefficients."""

    of_mean: Regression
    of_square: Regression

    @classmethod
    def of(cls, regression: Regression, series: SeriesRegression) -> "Distribution":
        """Fit both by least squares. Any growth rate or control is taken as known."""
        folds, dictionary = _with_plain_covariates(regression.folds, regression.dictionary)
        people = folds.people
        effort = people.outcome / people.growth
        centre = people.mean(effort)
        squares = (effort - centre) ** 2
        # This unit gives the two outcomes the same variance.
        unit = np.sqrt(people.mean((squares - people.mean(squares)) ** 2) / people.mean(squares))
        unit = unit or 1.0
        squared = attrs.evolve(people, outcome=people.growth * squares / unit)
        tilted = dictionary.profiles.times(lambda outcomes: 2 * (outcomes - centre) / unit)
        parts = [
            (folds, dictionary),
            (attrs.evolve(folds, people=squared), attrs.evolve(dictionary, profiles=tilted)),
        ]
        moments = [Moments.gather(terms, rows)[0] for rows, terms in parts]
        joint = series._learn(attrs.evolve(moments[0], products=moments[0].net + moments[1].net))
        return cls(
            *(
                Regression(rows, each, _seen_by(each, joint), regression.sandwich, None)
                for (rows, _), each in zip(parts, moments, strict=True)
            )
        )

    def estimates(self, questions: Sequence[Question], richer: bool = True) -> list[Estimate]:
        """Return the mean answer to each question. Intervals may come from a richer series."""
        first, fits = self.of_mean, slice(None if richer else 1)
        totals = first.folds.totals(first.dictionary, questions)
        scores = first.answers(questions, totals)[1]
        # The second regression adds its residuals' part, and no plug-in of its own.
        scores = scores + self.of_square.answers([Rows.nothing] * len(questions), totals)[1]
        values = np.transpose([totals.sum(axis=1) @ fit.coefficients for fit in first.learned.fits])
        return list(map(first.sandwich.from_scores, values[:, fits], scores[:, fits]))


def _with_plain_covariates(folds: Folds, dictionary: Dictionary) -> tuple[Folds, Dictionary]:
    """Make covariates of the terms that each moment needs its own coefficients for."""
    people = folds.people
    bends = np.vstack(
        [Rows(dictionary, chunk).level().extras[:, dictionary.bends] for chunk in people.chunks()]
    )
    # In units of effort, the error's variance falls as productivity grows.
    covariates = np.column_stack(
        [people.covariates, bends / people.growth[:, None], people.growth**-2]
    )
    people = attrs.evolve(people, covariates=covariates)
    return attrs.evolve(folds, people=people), attrs.evolve(
        dictionary,
        covariates=Standard.of(people, covariates),
        has_bends=False,
        has_interactions=False,
        drift=None,
    )


def _seen_by(moments: Moments, joint: Learned) -> Learned:
    """Give the shared coefficients one regression's own additive terms."""
    columns = np.arange(moments.dictionary.additive, moments.width)

    def representer(totals: Floats) -> Floats:
        slopes = joint.representer(totals)[:, columns]
        return moments.representer(columns, slopes, np.zeros(moments.width))

    shared = (joint.coefficients, joint.by_fold, joint.held_out)
    coefficients, by_fold, held_out = (
        moments.coefficients(columns, x[..., columns]) for x in shared
    )
    richer = joint.richer and _seen_by(moments, joint.richer)
    return Learned(coefficients, by_fold, held_out, representer, richer=richer)
