"""Fitting a budget set regression, and reading its effects."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from kinkframe._text import rounded
from kinkframe._types import Floats, Integers
from kinkframe.errors import DataError, ExtrapolationWarning, WeakIdentificationWarning, _warn
from kinkframe.estimators.budget_sets import growth, questions
from kinkframe.estimators.budget_sets.base import BudgetSetEstimator
from kinkframe.estimators.budget_sets.dictionary import Dictionary, Question
from kinkframe.estimators.budget_sets.distribution import Distribution
from kinkframe.estimators.budget_sets.first_stage import FirstStage
from kinkframe.estimators.budget_sets.identification import TOLERATED, Variation
from kinkframe.estimators.budget_sets.least_squares import SeriesRegression
from kinkframe.estimators.budget_sets.moments import Moments
from kinkframe.estimators.budget_sets.people import People, require_same_units
from kinkframe.estimators.budget_sets.regression import Regression, split
from kinkframe.inference import Bootstrap, Estimate
from kinkframe.schedules.budget_sets import on_segment

_FORM_RATIO, _NOTHING_SEEN = 5.0, 0.99
_NEEDS = {
    "slope": "slopes that differ between people at every level of the outcome",
    "income": "non-labour incomes that differ between people",
}


@attrs.frozen(eq=False, slots=False)
class BudgetFit:
    """A regression, with what is needed to put new questions to it.

    Productivity is held in units of ``productivity``, or else follows ``trend``.
    """

    regression: Regression
    variation: Variation
    estimator: BudgetSetEstimator
    productivity: float
    trend: growth.Trend | None

    def prepared(self, people: People) -> People:
        """Put new rows' productivity on the fit's scale."""
        if self.trend:
            return self.trend.applied(people)
        return attrs.evolve(people, growth=people.growth / self.productivity)

    @functools.cached_property
    def distribution(self) -> Distribution:
        """The fit for questions about F at one outcome."""
        series = SeriesRegression(self.estimator.components, self.estimator.degree)
        return Distribution.of(self.regression, series)

    def require_variation(self, asked: Mapping[str, Question], needs: str) -> None:
        """Refuse questions that the budgets cannot answer."""
        shares = self.variation.unseen_shares(list(asked.values()))
        for name, share in zip(asked, shares, strict=True):
            _require_variation(self.estimator, share, name, needs)


def fit_effects(
    estimator: BudgetSetEstimator,
    people: People,
    clusters: Integers | None,
    inference: Bootstrap | None,
    effects: Sequence[str],
    has_trend: bool,
) -> tuple[BudgetFit, dict[str, Estimate], dict[str, tuple[Any, str]]]:
    """Return the fit, its estimates and its choices."""
    productivity = people.mean(people.growth)
    people = attrs.evolve(people, growth=people.growth / productivity)
    folds, sandwich = split(people, clusters, estimator.folds, inference)
    require_same_units(folds.people)
    asked = {f"{effect}_effect": questions.EFFECTS[effect] for effect in effects}
    variation, shares = Variation.of(folds, list(asked.values()))
    seen = [effect for effect, share in zip(effects, shares, strict=True) if share <= TOLERATED]
    for effect, share in zip(effects, shares, strict=True):
        instead = f" Pass effects={seen} for the other alone." if seen else ""
        _require_variation(estimator, share, f"the {effect} effect", _NEEDS[effect], instead)

    trend = None
    if has_trend:
        trend, dictionary = growth.fit_trend(folds, *estimator._largest_series())
        folds = attrs.evolve(folds, people=trend.applied(folds.people))
        asked["growth_rate"] = growth.further_step
    else:
        dictionary = Dictionary.of(folds.people, *estimator._largest_series())
    moments, totals = Moments.gather(dictionary, folds, list(asked.values()))
    learned = estimator._learn(moments)
    regression = Regression(folds, moments, learned, sandwich, FirstStage.behind(folds.people))
    values, scores = regression.answers(list(asked.values()), totals)

    found = dict(zip(asked, zip(values, scores, strict=True), strict=True))
    if "slope" in effects:
        found["elasticity"] = _elasticity(folds.people, *found["slope_effect"])
    if trend:
        step, score = found.pop("growth_rate")
        rate, derivative = trend.per_period(step)
        found["growth_rate"] = rate, derivative[:, None] * score
    estimates = {name: sandwich.from_scores(*pair) for name, pair in found.items()}
    for name in asked:
        _doubt_the_form(name, [sandwich.error(score) for score in found[name][1]])
    choices = {
        name: choice
        for name, choice in learned.choices.items()
        if getattr(estimator, name, "auto") == "auto"
    }
    return BudgetFit(regression, variation, estimator, productivity, trend), estimates, choices


def _doubt_the_form(name: str, errors: Sequence[float]) -> None:
    """Warn if the chosen series is far surer of an effect than the next longer one."""
    if errors[-1] > _FORM_RATIO * errors[0] > 0:
        _warn(
            WeakIdentificationWarning(
                f"The {name} leans on the series' form: a slightly longer series has "
                f"{rounded(errors[-1] / errors[0], 2)} times the standard error. Report the "
                "interval, which allows for that. Budgets that vary in more ways would narrow it."
            )
        )


def _elasticity(people: People, effect: Floats, score: Floats) -> tuple[Floats, Floats]:
    """Scale the slope effect by the mean slope where people locate, over the mean outcome."""
    slopes = on_segment(people.slopes, people.thresholds, people.outcome)
    slope, outcome = people.mean(slopes), people.mean(people.outcome)
    value = effect * slope / outcome
    of_means = np.outer(effect, slopes) - np.outer(value, people.outcome)
    return value, (slope * score + of_means) / outcome


def _require_variation(
    estimator: BudgetSetEstimator, share: float, subject: str, needs: str, instead: str = ""
) -> None:
    """Refuse a question that rests on unseen budgets, or warn if the user fixed the series."""
    if share <= TOLERATED:
        return
    fault = (
        f"The budget sets do not vary enough to identify {subject}: {share:.0%} of it rests on "
        f"changes that the data do not show. It needs {needs}, beyond what any covariates explain."
    )
    if estimator.components != 2 or share > _NOTHING_SEEN:
        extrapolate = (
            " Or, to extrapolate, give the estimator components=2."
            if share <= _NOTHING_SEEN
            else ""
        )
        raise DataError(f"{fault} Pool more places or years.{instead}{extrapolate}")
    _warn(ExtrapolationWarning(f"{fault} That part comes from the series' form alone."))
