"""The components that kinkframe and its plugins offer by name, loaded on first use."""

import functools
from importlib import metadata
from typing import Any

import attrs
import pluggy

from kinkframe import hookspecs
from kinkframe._checks import one_of
from kinkframe._text import listed, suggestion
from kinkframe.constraints import ShapeConstraint
from kinkframe.errors import PluginError, PluginWarning, SpecificationError, _warn
from kinkframe.estimators import Estimator
from kinkframe.models import PotentialOutcomeModel
from kinkframe.schedules import BudgetSchedule

# Design lives in a higher layer, so its family is not checked here.
FAMILIES: dict[str, type] = {
    "schedules": BudgetSchedule,
    "models": PotentialOutcomeModel,
    "constraints": ShapeConstraint,
    "estimators": Estimator,
    "designs": object,
}
_BUILTINS = "kinkframe.builtins"


@attrs.frozen
class Registration:
    """A registered class, and the distribution that provides it."""

    cls: type
    provider: str


@functools.cache
def _manager() -> tuple[pluggy.PluginManager, dict[str, str]]:
    """Load every entry point, the built-ins first, and note who provides each."""
    entry_points = metadata.entry_points(group="kinkframe")
    ordered = sorted(entry_points, key=lambda entry: (entry.value != _BUILTINS, entry.value))
    if not ordered or ordered[0].value != _BUILTINS:
        raise PluginError(
            "kinkframe's own components are not registered, because the package is not "
            "installed. Run 'python -m pip install .' in its folder."
        )
    manager, providers = pluggy.PluginManager("kinkframe"), {}
    manager.add_hookspecs(hookspecs)
    for entry in ordered:
        provider = entry.dist.name if entry.dist else entry.name
        try:
            plugin = entry.load()
        except Exception as error:
            if entry.value == _BUILTINS:
                raise
            message = f"The plugin {provider} failed to load, and is left out: {error!r}."
            _warn(PluginWarning(f"{message} Repair or uninstall it."))
            continue
        if not manager.is_registered(plugin):
            providers[entry.value] = provider
            try:
                manager.register(plugin, entry.value)
                manager.check_pending()
            except pluggy.PluginValidationError as error:
                hooks = listed(f"kinkframe_{family}" for family in FAMILIES)
                raise PluginError(
                    f"The plugin {provider} has an invalid hook: {error}. The hooks are {hooks}."
                ) from error
    return manager, providers


def registered(family: str) -> dict[str, Registration]:
    """Return a family's classes by name, in the order of registration."""
    base = FAMILIES[one_of(*FAMILIES)(family, "family")]
    manager, providers = _manager()
    found: dict[str, Registration] = {}
    for hook in getattr(manager.hook, f"kinkframe_{family}").get_hookimpls():
        provider = providers[hook.plugin_name]
        for cls in hook.function() or ():
            name = getattr(cls, "name", None)
            if not (isinstance(cls, type) and issubclass(cls, base) and isinstance(name, str)):
                raise PluginError(
                    f"The plugin {provider} lists {cls!r} among its {family}. List subclasses of "
                    f"{base.__name__}, not instances, and give each a class-level name."
                )
            if name in found:
                raise PluginError(
                    f"Both {found[name].provider} and {provider} register {name!r} among the "
                    f"{family}. Rename or uninstall one."
                )
            found[name] = Registration(cls, provider)
    return found


def available(family: str) -> list[str]:
    """List the registered names in a family, the built-ins first.

    Parameters
    ----------
    family : {"schedules", "models", "constraints", "estimators", "designs"}

    Returns
    -------
    list of str
    """
    return list(registered(family))


def required_arguments(cls: type) -> list[str]:
    """List the arguments that a registered class has no default for."""
    fields = attrs.fields(cls) if attrs.has(cls) else ()
    return [field.alias for field in fields if field.init and field.default is attrs.NOTHING]


def lookup(family: str, name: Any) -> type:
    """Return the class registered under a name."""
    known = registered(family)
    if not isinstance(name, str) or name not in known:
        raise SpecificationError(
            f"There is no {family.removesuffix('s')} named {name!r}.{suggestion(str(name), known)} "
            f"The {family} are {listed(known)}."
        )
    return known[name].cls


def resolve(family: str, component: Any) -> Any:
    """Return a component, made with its defaults if it is given by name."""
    base, noun = FAMILIES[family], family.removesuffix("s")
    if isinstance(component, base):
        return component
    if not isinstance(component, str):
        is_class = isinstance(component, type) and issubclass(component, base)
        remedy = f"Call it: {component.__name__}(...)." if is_class else "Check the argument order."
        raise SpecificationError(
            f"{noun} must be a {base.__name__} or a registered name, not {component!r}. {remedy}"
        )
    cls = lookup(family, component)
    if required := required_arguments(cls):
        arguments = ", ".join(f"{name}=..." for name in required)
        raise SpecificationError(
            f"The {noun} {component!r} needs arguments, so its name is not enough. "
            f"Pass {cls.__name__}({arguments})."
        )
    return cls()
