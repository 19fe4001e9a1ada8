"""The components that kinkframe and its plugins offer by name, loaded on first use."""

import functools
import os
from importlib import metadata
from typing import Any, TypeVar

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

# Design lives in a higher layer, so its subclasses are known by their results_.
FAMILIES: dict[str, type] = {
    "schedules": BudgetSchedule,
    "models": PotentialOutcomeModel,
    "constraints": ShapeConstraint,
    "estimators": Estimator,
    "designs": object,
}
_BUILTINS = "kinkframe.builtins"
_SWITCH = "KINKFRAME_DISABLE_PLUGINS"
_Class = TypeVar("_Class", bound=type)


@attrs.frozen
class Registration:
    """A registered class, and the distribution that provides it."""

    cls: type
    provider: str


_by_hand: dict[str, dict[str, Registration]] = {family: {} for family in FAMILIES}


@functools.cache
def _discover() -> dict[str, list[Registration]]:
    """Load every entry point, the built-ins first, and call its hooks."""
    entry_points = metadata.entry_points(group="kinkframe")
    ordered = sorted(entry_points, key=lambda entry: (entry.value != _BUILTINS, entry.value))
    if not ordered or ordered[0].value != _BUILTINS:
        raise PluginError(
            "kinkframe's own components are not registered, because the package is not "
            "installed. Run 'python -m pip install .' in its folder."
        )
    if os.environ.get(_SWITCH, "0") not in ("", "0"):
        ordered = ordered[:1]
    found: dict[str, list[Registration]] = {family: [] for family in FAMILIES}
    for entry in {entry.value: entry for entry in ordered}.values():
        provider = entry.dist.name if entry.dist else entry.name
        try:
            offered = _offered(entry.load(), provider)
        except Exception as error:
            if entry.value == _BUILTINS or isinstance(error, PluginError):
                raise
            message = f"The plugin {provider} failed to load, and is left out: {error!r}."
            _warn(PluginWarning(f"{message} Repair or uninstall it."))
            continue
        for family, classes in offered.items():
            found[family] += [Registration(cls, provider) for cls in classes]
    return found


def _offered(plugin: object, provider: str) -> dict[str, list[type]]:
    """Return what one plugin's hooks list, and refuse a hook that would never be called."""
    manager = pluggy.PluginManager("kinkframe")
    manager.add_hookspecs(hookspecs)
    hooks = [f"kinkframe_{family}" for family in FAMILIES]
    try:
        manager.register(plugin, provider)
        manager.check_pending()
    except pluggy.PluginValidationError as error:
        raise PluginError(
            f"The plugin {provider} has an invalid hook: {error}. The hooks are {listed(hooks)}. "
            f"Repair or uninstall it, or set {_SWITCH}=1."
        ) from error
    for name in hooks:
        if hasattr(plugin, name) and manager.parse_hookimpl_opts(plugin, name) is None:
            raise PluginError(
                f"The plugin {provider} defines {name} without @kinkframe.hookimpl. Add it."
            )
    results = (getattr(manager.hook, name)() for name in hooks)
    return {
        family: [cls for classes in each for cls in classes]
        for family, each in zip(FAMILIES, results, strict=True)
    }


def _belongs(cls: object, family: str) -> bool:
    if not (isinstance(cls, type) and isinstance(getattr(cls, "name", None), str)):
        return False
    return hasattr(cls, "results_") if family == "designs" else issubclass(cls, FAMILIES[family])


def registered(family: str) -> dict[str, Registration]:
    """Return a family's classes by name, in the order of registration."""
    base = (
        "Design" if family == "designs" else FAMILIES[one_of(*FAMILIES)(family, "family")].__name__
    )
    found: dict[str, Registration] = {}
    for entry in [*_discover()[family], *_by_hand[family].values()]:
        if not _belongs(entry.cls, family):
            raise PluginError(
                f"The plugin {entry.provider} lists {entry.cls!r} among its {family}. List "
                f"subclasses of {base}, not instances, and give each a class-level name."
            )
        name = entry.cls.name  # type: ignore[attr-defined]
        if name in found:
            raise PluginError(
                f"Both {found[name].provider} and {entry.provider} register {name!r} among the "
                f"{family}. Rename or uninstall one."
            )
        found[name] = entry
    return found


def register(cls: _Class) -> _Class:
    """Make a class available by name in this process, as a plugin would.

    It works as a decorator, above ``attrs.frozen``. Running a notebook's cell again replaces
    the class that it registered before.

    Parameters
    ----------
    cls : type
        A schedule, model, constraint, estimator or design with a class-level ``name``.

    Returns
    -------
    type
        The same class.
    """
    family = next((family for family in FAMILIES if _belongs(cls, family)), None)
    if family is None:
        raise PluginError(
            f"{cls!r} cannot be registered. Pass a subclass of one of kinkframe's base classes, "
            "not an instance, and give it a class-level name."
        )
    name: str = cls.name  # type: ignore[attr-defined]
    taken, earlier = registered(family).get(name), _by_hand[family].get(name)
    if taken and taken.cls is cls:
        return cls
    if taken and not (earlier and earlier.cls.__qualname__ == cls.__qualname__):
        raise PluginError(
            f"The name {name!r} is taken by {taken.cls.__name__} from {taken.provider}. "
            f"Give {cls.__name__} a name of its own."
        )
    _by_hand[family][name] = Registration(cls, cls.__module__)
    return cls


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
