"""From a bunching design's settings to a study: names resolved, defaults picked."""

import math
from typing import Any

from kinkframe import registry
from kinkframe._checks import each, finite, share
from kinkframe._text import exact
from kinkframe.constraints import BiLogConcave
from kinkframe.errors import IncompatibleDesignError, SpecificationError
from kinkframe.estimators import Estimator, NonMovers, ShiftedKink, Study
from kinkframe.estimators.counterfactual_mass import MassFromMarks
from kinkframe.inference import Bootstrap
from kinkframe.models import Isoelastic, RankPreserving
from kinkframe.schedules import BudgetSchedule

Choices = dict[str, tuple[Any, str]]


def resolve_study(settings: dict[str, Any]) -> tuple[Study, Choices]:
    """Return the study that some settings describe, and the defaults that it took."""
    choices: Choices = {}
    schedule = registry.resolve("schedules", settings["schedule"])
    boundary = schedule.boundary(settings["threshold"])

    if settings["model"] is not None:
        model = registry.resolve("models", settings["model"])
    elif not math.isnan(boundary.log_ratio):
        model = Isoelastic(frictions="estimate" if boundary.shape == "notch" else 0.0)
        choices["model"] = (model.name, "the default where rates are known")
    else:
        model = RankPreserving()
        choices["model"] = (model.name, "the default where rates are unknown")

    if settings["constraint"] is not None:
        constraint = registry.resolve("constraints", settings["constraint"])
    else:
        constraint = BiLogConcave()
        choices["constraint"] = (constraint.name, "the default at a convex kink")
    if any(part.scale is None for part in constraint._parts()):
        choices["scale"] = (model.scale, "the constraint takes the model's own scale")

    inference = settings["inference"]
    if not (inference is None or isinstance(inference, Bootstrap)):
        raise SpecificationError(
            f"inference must be a Bootstrap or None, not {inference!r}. "
            "Pass, for instance, Bootstrap(replicates=500)."
        )
    study = Study(
        schedule=schedule,
        model=model,
        constraint=constraint._on_scale(model.scale),
        threshold=boundary.threshold,
        window=_window(settings["window"], schedule, boundary.threshold),
        counterfactual_mass=_counterfactual_mass(settings["counterfactual_mass"]),
        inference=inference,
    )
    return study, choices


def resolve_estimator(estimator: Any, study: Study) -> tuple[Estimator, Choices]:
    """Return the given estimator, or the first registered one that supports the study."""
    if estimator is not None:
        candidates = [registry.resolve("estimators", estimator)]
    else:
        classes = [entry.cls for entry in registry.registered("estimators").values()]
        candidates = [cls() for cls in classes if not registry.required_arguments(cls)]
    objections = []
    for candidate in candidates:
        objection = candidate.objection(study)
        if objection is None:
            reason = "the first registered estimator that supports this design"
            return candidate, {"estimator": (candidate.name, reason)} if estimator is None else {}
        objections.append(f"{type(candidate).__name__} cannot serve this design. {objection}")
    raise IncompatibleDesignError(" ".join(objections))


def _window(window: Any, schedule: BudgetSchedule, threshold: float) -> Any:
    if window is None or (isinstance(window, str) and window == "auto"):
        return window
    ends = each(finite)(window, "window")
    if len(ends) != 2 or ends[0] > ends[1]:
        raise SpecificationError(
            f"window must be None, 'auto' or (low, high) in that order, not {window!r}."
        )
    shown = f"The window from {exact(ends[0])} to {exact(ends[1])}"
    # A computed threshold, such as a ratio of rates, can miss a typed end by rounding.
    low, high = (threshold if abs(end - threshold) <= 1e-12 * abs(end) else end for end in ends)
    if not low <= threshold <= high:
        raise SpecificationError(
            f"{shown} misses the threshold {exact(threshold)}. Give its ends as outcomes on "
            "each side of the threshold, not as distances or bin numbers."
        )
    for other in schedule.thresholds:
        if other != threshold and low <= other <= high:
            raise SpecificationError(
                f"{shown} holds a second threshold, {exact(other)}. Narrow the window."
            )
    return (low, high) if low < high else None


def _counterfactual_mass(mass: Any) -> float | MassFromMarks:
    if isinstance(mass, MassFromMarks):
        return mass
    for cls in (ShiftedKink, NonMovers):
        if isinstance(mass, str) and mass == cls.name:
            return cls()
    if isinstance(mass, str | type):
        raise SpecificationError(
            f"counterfactual_mass must be a share, ShiftedKink() or NonMovers(), not {mass!r}."
        )
    return share(mass, "counterfactual_mass")
