"""The hooks that a plugin may implement. Each returns a list of classes that have a ``name``."""

import pluggy

hookspec = pluggy.HookspecMarker("kinkframe")
hookimpl = pluggy.HookimplMarker("kinkframe")


@hookspec
def kinkframe_schedules() -> list[type]:  # type: ignore[empty-body]
    """Return subclasses of `BudgetSchedule`."""


@hookspec
def kinkframe_models() -> list[type]:  # type: ignore[empty-body]
    """Return subclasses of `PotentialOutcomeModel`."""


@hookspec
def kinkframe_constraints() -> list[type]:  # type: ignore[empty-body]
    """Return subclasses of `ShapeConstraint`."""


@hookspec
def kinkframe_estimators() -> list[type]:  # type: ignore[empty-body]
    """Return subclasses of `Estimator`. A design tries the built-ins first, then these."""


@hookspec
def kinkframe_designs() -> list[type]:  # type: ignore[empty-body]
    """Return subclasses of `Design`."""
