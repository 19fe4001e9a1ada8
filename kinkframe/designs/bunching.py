"""The design for bunching at one threshold."""

from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

import attrs

from kinkframe import registry
from kinkframe._component import arguments, specification
from kinkframe._text import exact
from kinkframe._version import __version__
from kinkframe.constraints import ShapeConstraint
from kinkframe.data import Sample
from kinkframe.designs.base import Design
from kinkframe.designs.resolution import Choices, resolve
from kinkframe.errors import DataError, IncompatibleDesignError, _recording
from kinkframe.estimators import Estimator, Study
from kinkframe.estimators.counterfactual_mass import MassFromMarks
from kinkframe.inference import Bootstrap, Results
from kinkframe.models import PotentialOutcomeModel
from kinkframe.reporting.plot import plot_picture
from kinkframe.schedules import BudgetSchedule

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@attrs.define(slots=False, eq=False)
class BunchingDesign(Design):
    """Learn how people respond from the way that they bunch at a threshold.

    Any component may be given by its registered name. ``None`` picks a default, which
    `summary` names.

    Parameters
    ----------
    schedule : BudgetSchedule or str
        What people face.
    model : PotentialOutcomeModel or str, optional
        How they respond. By default `Isoelastic` where rates are known, and
        `RankPreserving` where they are not.
    constraint : ShapeConstraint or str, optional
        What is assumed of the hidden distribution. By default `BiLogConcave` at a convex
        kink, and `AnalyticSieve` elsewhere or with participation.
    estimator : Estimator or str, optional
        By default, the first registered estimator that supports the rest.
    threshold : float, optional
        The threshold to study, if the schedule has several.
    window : (float, float) or "auto", optional
        The outcomes that hold every buncher. By default bunching is exact.
    counterfactual_mass : float, ShiftedKink or NonMovers
        The share of all units that would be at the threshold under any schedule, or a way
        to estimate it from the marked rows.
    inference : Bootstrap or None
        How to make intervals. None skips them.

    Attributes
    ----------
    results_ : Results
        The estimates, after `fit`.

    Raises
    ------
    IncompatibleDesignError
        If the components identify nothing together.

    Examples
    --------
    >>> import kinkframe as kf
    >>> from scipy import stats
    >>> tax = kf.TaxKink(50_000, 0.2, 0.4)
    >>> incomes = kf.simulate(tax, kf.Isoelastic(0.3), stats.lognorm(0.5, scale=48_000), 10**5, 0)
    >>> low, high = kf.BunchingDesign(tax, constraint="monotone").fit(incomes).results_[
    ...     "elasticity"
    ... ].ci
    >>> low < 0.3 < high
    True
    """

    name: ClassVar[str] = "bunching"

    schedule: BudgetSchedule | str
    model: PotentialOutcomeModel | str | None = None
    constraint: ShapeConstraint | str | None = None
    estimator: Estimator | str | None = None
    threshold: float | None = attrs.field(default=None, kw_only=True)
    window: tuple[float, float] | Literal["auto"] | None = attrs.field(default=None, kw_only=True)
    counterfactual_mass: float | MassFromMarks = attrs.field(default=0.0, kw_only=True)
    inference: Bootstrap | None = attrs.field(default=Bootstrap(), kw_only=True)

    def __attrs_post_init__(self) -> None:
        self._resolve()

    def fit(
        self,
        X: Any,
        y: Any = None,
        *,
        sample_weight: Any = None,
        clusters: Any = None,
        marked: Any = None,
        covariates: Any = None,
    ) -> Self:
        """Estimate the response.

        Parameters
        ----------
        X : Sample or array_like
            A sample, or one column of outcomes.
        y : None
            Ignored, as in scikit-learn's unsupervised estimators.
        sample_weight, clusters, marked : array_like, optional
            Columns beside the outcomes: see `Sample.from_values`.
        covariates : array_like, optional
            For an estimator that uses them.

        Returns
        -------
        self
        """
        # A fit that fails must not leave the last one's numbers behind.
        for name in ("results_", "_fit", "_study"):
            vars(self).pop(name, None)
        study, estimator, choices = self._resolve()
        sample = _as_sample(X, sample_weight, clusters, marked)
        if not estimator.uses_covariates and (
            covariates is not None or sample._covariates is not None
        ):
            raise IncompatibleDesignError(
                f"{type(estimator).__name__} does not use covariates. Leave them out, or use "
                "constraint='conditional-normal'."
            )
        if covariates is not None:
            sample = sample._with_covariates(covariates)
        with _recording() as warnings:
            fit = estimator.estimate(study, sample)

        choices |= _data_choices(study, sample, resamples=not estimator.uses_covariates) | dict(
            fit.choices
        )
        self._fit, self._study = fit, study
        self.results_ = Results(
            fit.estimates,
            specification={
                "design": self.name,
                **{name: specification(value) for name, value in arguments(study).items()},
                "estimator": specification(estimator),
                "data": sample._describe(),
                "version": __version__,
            },
            choices={key: {"value": value, "reason": why} for key, (value, why) in choices.items()},
            assumptions=[*_assumptions(study, sample), *fit.assumptions],
            warnings=[{"category": type(each).__name__, "message": str(each)} for each in warnings],
        )
        return self

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the histogram, the threshold and window, the fit and the counterfactual.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        picture = self._fitted("_fit")._picture
        if picture is None:
            raise IncompatibleDesignError("This design's estimator draws nothing. Use summary().")
        return plot_picture(picture, ax)

    def _resolve(self) -> tuple[Study, Estimator, Choices]:
        return resolve(arguments(self))

    def _component(self, name: str, settings: dict[str, Any]) -> Any:
        value = settings[name]
        if f"{name}s" not in registry.FAMILIES:
            return value
        if value is not None:
            return registry.resolve(f"{name}s", value)
        study, estimator, _ = resolve(settings)
        return estimator if name == "estimator" else getattr(study, name)

    def _title(self) -> str:
        study = self._fitted("_study")
        return f"Bunching at the {study.boundary.shape} at {exact(study.threshold)}"


def _as_sample(data: Any, weights: Any, clusters: Any, marked: Any) -> Sample:
    if not isinstance(data, Sample):
        return Sample.from_values(data, weights, clusters, marked)
    for name, column in (("sample_weight", weights), ("clusters", clusters), ("marked", marked)):
        if column is not None:
            raise DataError(
                f"{name} was passed beside a Sample, which carries its own columns. Pass it to "
                "Sample.from_values, or pass the outcomes to fit as an array."
            )
    return data


def _data_choices(study: Study, sample: Sample, resamples: bool) -> Choices:
    """Name what was read off the data before any estimator saw them."""
    profile = sample._source.profile
    choices: Choices = {}
    if profile.resolution:
        choices["resolution"] = (profile.resolution, "each value stands for a cell this wide")
    elif not profile.binned:
        choices["resolution"] = (None, "the values are taken as exact, not rounded")
    if resamples and study.inference and study.inference.method == "auto":
        choices["bootstrap"] = (
            ("cluster", "whole clusters are resampled")
            if profile.clusters
            else ("unit", "there are no clusters, so units are taken as independent")
        )
    return choices


def _assumptions(study: Study, sample: Sample) -> list[str]:
    scales = {"level": "In levels", "log": "In logs"}
    sentences = [study.schedule.describe(), study.model.describe()]
    sentences += [
        f"{scales[part.scale or 'level']}: {part.describe()}" for part in study.constraint._parts()
    ]
    if sample._source.profile.marked and not isinstance(study.counterfactual_mass, MassFromMarks):
        sentences.append("The marked column is not used: counterfactual_mass is taken as known.")
    return sentences
