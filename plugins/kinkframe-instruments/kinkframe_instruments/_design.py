"""What the three designs share: forgetting a fit, and recording how one was made."""

import inspect
import warnings
from collections.abc import Mapping
from typing import Any, TypeVar

import attrs

import kinkframe as kf
from kinkframe_instruments._inference import FEW_CLUSTERS

_State = TypeVar("_State")


def forget(design: kf.Design) -> None:
    """Remove everything but a design's settings."""
    for name in ("results_", "_kept"):
        vars(design).pop(name, None)


def change_setting(design: Any, field: "attrs.Attribute[Any]", value: Any) -> Any:
    """Check an assignment against the other settings, and forget the fit that it outdates."""
    checked = getattr(attrs.evolve(design, **{field.name: value}), field.name)
    forget(design)
    return checked


def fitted(design: kf.Design, kind: type[_State]) -> _State:
    """Return what a design's fit kept."""
    state = vars(design).get("_kept")
    if not isinstance(state, kind):
        raise kf.NotFittedError(f"This {type(design).__name__} is not fitted. Call fit first.")
    return state


def warn(warning: kf.KinkframeWarning) -> None:
    """Issue a warning that points at the first caller outside this package."""
    depth, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith(f"{__package__}."):
        depth, frame = depth + 1, frame.f_back
    warnings.warn(warning, stacklevel=depth)


@attrs.define
class Record:
    """The assumptions, choices and warnings that go with a set of estimates."""

    assumptions: list[str] = attrs.field(factory=list)
    choices: dict[str, dict[str, Any]] = attrs.field(factory=dict)
    warnings: list[dict[str, str]] = attrs.field(factory=list)

    def choose(self, name: str, value: Any, reason: str) -> None:
        """Keep an automatic choice."""
        self.choices[name] = {"value": value, "reason": reason}

    def warn(self, warning: kf.KinkframeWarning) -> None:
        """Issue a warning, once, and keep it."""
        entry = {"category": type(warning).__name__, "message": str(warning)}
        if entry not in self.warnings:
            self.warnings.append(entry)
            warn(warning)

    def check_clusters(self, effective: float, subject: str, noun: str = "clusters") -> None:
        """Warn if an estimate rests on few clusters."""
        if round(effective, 6) < FEW_CLUSTERS:
            self.warn(
                kf.FewClustersWarning(
                    f"The {noun} behind {subject} are worth only {effective:.1f} of equal size, "
                    f"so intervals may be too narrow. Use more {noun}, or finer ones, if you can."
                )
            )

    def results(
        self, estimates: Mapping[str, kf.Estimate], specification: dict[str, Any]
    ) -> kf.Results:
        """Attach this record to the estimates."""
        return kf.Results(estimates, specification=specification, **attrs.asdict(self))


def delta_method(level: float, clustered: bool) -> dict[str, Any]:
    """Describe analytic inference, as a specification does."""
    errors = "clustered" if clustered else "robust"
    return {"name": "delta-method", "level": level, "errors": errors}
