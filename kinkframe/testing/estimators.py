"""The contract of an estimator."""

import itertools
import math
from collections.abc import Sequence
from typing import Any, ClassVar

import attrs
import numpy as np

from kinkframe import registry
from kinkframe._types import Floats, Scale
from kinkframe.constraints import ShapeConstraint
from kinkframe.data import Sample
from kinkframe.estimators import Estimator, Fit, Study
from kinkframe.inference import Bootstrap, Estimate
from kinkframe.models import Isoelastic, PotentialOutcomeModel, RankPreserving, RegimeChange
from kinkframe.schedules import BudgetSchedule, Segment, TaxKink, TaxNotch, Threshold
from kinkframe.testing.contract import THRESHOLD, Contract, close, types

_TRUTH = 0.1
_KINK, _NOTCH = TaxKink(THRESHOLD, 0.2, 0.4), TaxNotch(THRESHOLD, 0.2, 0.21)


@attrs.frozen
class _StrangersSchedule(BudgetSchedule):
    name: ClassVar[str] = "strangers-schedule"

    like: BudgetSchedule

    def segments(self) -> Sequence[Segment]:
        return self.like.segments()


@attrs.frozen
class _StrangersModel(PotentialOutcomeModel):
    name: ClassVar[str] = "strangers-model"
    parameter: ClassVar[str] = "elasticity"
    scale: ClassVar[Scale] = "log"

    elasticity: float | str = "estimate"

    def respond(self, outcomes: Floats, change: RegimeChange, value: Floats | float) -> Floats:
        return Isoelastic().respond(outcomes, change, value)

    def utility(
        self, types: Floats, outcomes: Floats, change: RegimeChange, value: Floats | float
    ) -> Floats:
        return Isoelastic().utility(types, outcomes, change, value)


def check_estimator(estimator: Any, constraint: ShapeConstraint | None = None) -> None:
    """Check that an estimator keeps the contract of `Estimator`.

    It is run on 60,000 log-normal incomes, with an elasticity of 0.1 at a threshold of 50,000.

    Parameters
    ----------
    estimator : Estimator, type or str
        An instance, or the class or name of one that needs no arguments.
    constraint : ShapeConstraint, optional
        The constraint to run it with. By default, the first registered one that it works with.

    Raises
    ------
    ConformanceError
        Stating the first rule that it breaks.
    """
    contract = Contract("estimators", estimator)
    estimator = contract.component
    study = _supported_study(contract, estimator, constraint)
    incomes = Isoelastic(_TRUTH).choose(types(), study.schedule)

    def run(on: Study, rule: str, values: Floats = incomes, **columns: Any) -> dict[str, Estimate]:
        with contract.running(rule):
            contract.require(estimator.objection(on) is None, rule)
            fit = estimator.estimate(on, Sample.from_values(values, **columns))
        is_fit = isinstance(fit, Fit) and fit.estimates
        contract.require(
            is_fit and all(isinstance(each, Estimate) for each in fit.estimates.values()),
            "estimate() must return Fit({name: Estimate, ...}). Study.bootstrap makes that "
            "mapping.",
        )
        return dict(fit.estimates)

    found = run(study, "estimate() must work on a study that it has no objection to.")
    for name, each in found.items():
        _check_estimate(contract, name, each)
    for name in {"elasticity"} & set(found):
        contract.require(
            found[name].lower < 1.15 * _TRUTH and found[name].upper > 0.85 * _TRUTH,
            f"The elasticity is {_TRUTH} in the data, but it found {found[name].lower:.3g} to "
            f"{found[name].upper:.3g}.",
        )
    contract.require(
        run(study, "") == found,
        "The same seed must give the same result. Draw only from study.inference.",
    )

    def is_unchanged(other: dict[str, Estimate]) -> bool:
        shares = [name for name in found if name != "excess_count"]
        return other.keys() == found.keys() and all(
            close(_ends(other[name]), _ends(found[name]), 1e-5) for name in shares
        )

    quick = attrs.evolve(study, inference=None)
    rule = "With inference=None it must give the same estimates, and NaN errors and intervals."
    bare = run(quick, rule)
    contract.require(
        is_unchanged(bare) and all(math.isnan(each.ci[0]) for each in bare.values()), rule
    )
    rule = "The order of the rows must not matter. Read the data through sample.tally."
    contract.require(is_unchanged(run(quick, rule, incomes[::-1])), rule)
    rule = (
        "It must use the weights, and a common factor on them may change only excess_count. "
        "Read the data through sample.tally."
    )
    padded, weights = (
        np.append(incomes, np.full(900, THRESHOLD)),
        np.append(np.full(len(incomes), 3.0), np.zeros(900)),
    )
    contract.require(is_unchanged(run(quick, rule, padded, weights=weights)), rule)
    rule = (
        "It must work with anyone's schedule and model. Use their base classes' methods and "
        "study.boundary, never isinstance, a name, or a field such as rate_above."
    )
    strangers = attrs.evolve(
        quick, schedule=_StrangersSchedule(study.schedule), model=_StrangersModel()
    )
    contract.require(is_unchanged(run(strangers, rule)), rule)


def _supported_study(
    contract: Contract, estimator: Estimator, constraint: ShapeConstraint | None
) -> Study:
    """Put many studies to the estimator, and return a simple one that it accepts."""
    classes = [entry.cls for entry in registry.registered("constraints").values()]
    constraints = (
        [constraint] if constraint else [c() for c in classes if not registry.required_arguments(c)]
    )
    with contract.running("works_with(constraint) must return True or False."):
        constraints = list(filter(estimator.works_with, constraints))
    models = [Isoelastic(), RankPreserving(), Isoelastic(participation="estimate")]
    rule = (
        "objection(study) must return None, or a sentence that says what would work. It must "
        "not raise."
    )
    supported = []
    for schedule, model, each in itertools.product(
        (_KINK, _NOTCH, Threshold(THRESHOLD)), models, constraints
    ):
        study = Study(
            schedule=schedule,
            model=model,
            constraint=each._on_scale(model.scale),
            threshold=THRESHOLD,
            window=None,
            counterfactual_mass=0.0,
            inference=Bootstrap(40),
        )
        with contract.running(rule):
            objection = estimator.objection(study)
        contract.require(objection is None or (isinstance(objection, str) and objection), rule)
        if objection is None and model is models[0] and schedule in (_KINK, _NOTCH):
            supported.append(study)
    contract.require(
        supported,
        "It must support Isoelastic() at a tax kink or notch, with some constraint, to be "
        "checked. Pass constraint=.",
    )
    return supported[0]


def _ends(estimate: Estimate) -> tuple[float, float]:
    return estimate.lower, estimate.upper


def _check_estimate(contract: Contract, name: str, estimate: Estimate) -> None:
    lower, upper = _ends(estimate)
    contract.require(
        not np.isnan([lower, upper]).any(),
        f"The bounds of {name} are NaN. Raise a KinkframeError if there is no estimate.",
    )
    contract.require(
        math.isnan(estimate.value) or lower == estimate.value == upper,
        f"{name} must be a point, with lower == value == upper, or bounds, with a value of NaN.",
    )
    contract.require(
        estimate.empty == (lower > upper),
        f"{name} must have empty=True if its bounds cross, and only then.",
    )
    contract.require(
        estimate.ci[0] <= max(lower, upper) and min(lower, upper) <= estimate.ci[1],
        f"With inference, {name} needs an interval around it. Study.bootstrap gives one.",
    )
