"""The components that kinkframe and its plugins offer by name, loaded on first use."""

import contextlib
import difflib
import functools
import inspect
import os
import sys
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
_HOOKS = [f"kinkframe_{family}" for family in FAMILIES]
_Class = TypeVar("_Class", bound=type)


@attrs.frozen
class Registration:
    """A registered class, and the distribution that provides it."""

    cls: type
    provider: str


_by_hand: dict[str, dict[str, Registration]] = {family: {} for family in FAMILIES}


@attrs.define(slots=False)
class _Plugin:
    """An entry point, and what its hooks list once that is final."""

    entry: metadata.EntryPoint
    offered: dict[str, list[type]] | None = None

    @functools.cached_property
    def provider(self) -> str:
        return self.entry.dist.name if self.entry.dist else self.entry.name

    def owns(self, module: str) -> bool:
        return module.partition(".")[0] == self.entry.module.partition(".")[0]

    def is_importing(self) -> bool:
        specs = (
            getattr(module, "__spec__", None)
            for name, module in sys.modules.copy().items()
            if self.owns(name)
        )
        return any(getattr(spec, "_initializing", False) for spec in specs)


@functools.cache
def _discover() -> list[_Plugin]:
    """List the entry points, the built-ins first."""
    entry_points = metadata.entry_points(group="kinkframe")
    ordered = sorted(entry_points, key=lambda entry: (entry.value != _BUILTINS, entry.value))
    if not ordered or ordered[0].value != _BUILTINS:
        raise PluginError(
            "kinkframe's own components are not registered, because the package is not "
            "installed. Run 'python -m pip install .' in its folder."
        )
    if os.environ.get(_SWITCH, "0") not in ("", "0"):
        ordered = ordered[:1]
    return [_Plugin(entry) for entry in {entry.value: entry for entry in ordered}.values()]


def _from_plugins(family: str) -> list[Registration]:
    """Return what the plugins list in a family, loading those that are not yet loaded."""
    builtins, *others = _discover()
    if builtins.offered is None:
        builtins.offered = _offered(builtins)
    return [
        Registration(cls, plugin.provider)
        for plugin in (builtins, *others)
        for cls in _load(plugin, others).get(family, ())
    ]


def _load(plugin: _Plugin, plugins: list[_Plugin]) -> dict[str, list[type]]:
    if plugin.offered is not None:
        return plugin.offered
    if any(each.is_importing() for each in plugins):
        # A plugin is using the registry as it is imported. Its hooks may be yet to come, and
        # another plugin may import from it, so neither a list nor a failure is final.
        with contextlib.suppress(Exception, SystemExit):
            return _offered(plugin)
        return {}
    try:
        plugin.offered = _offered(plugin)
    except PluginError:
        raise
    except (Exception, SystemExit) as error:
        message = f"The plugin {plugin.provider} failed to load, and is left out: {error!r}."
        _warn(PluginWarning(f"{message} Repair or uninstall it."))
        plugin.offered = {}
    return plugin.offered


def _offered(plugin: _Plugin) -> dict[str, list[type]]:
    """Return what one plugin's hooks list, and refuse a hook that would never be called."""
    loaded, provider = plugin.entry.load(), plugin.provider
    manager = pluggy.PluginManager("kinkframe")
    manager.add_hookspecs(hookspecs)
    remedy = f"The hooks are {listed(_HOOKS)}. Repair or uninstall it, or set {_SWITCH}=1."
    try:
        manager.register(loaded, provider)
        manager.check_pending()
    except pluggy.PluginValidationError as error:
        raise PluginError(
            f"The plugin {provider} has an invalid hook: {error}. {remedy}"
        ) from error
    for name in dir(loaded):
        meant = difflib.get_close_matches(name, _HOOKS, n=1, cutoff=0.85)
        if not meant or inspect.ismodule(getattr(loaded, name)):
            continue
        if manager.parse_hookimpl_opts(loaded, name) is None:
            rename = "" if name in _HOOKS else f", and name the hook {meant[0]}"
            raise PluginError(
                f"The plugin {provider} defines {name} without @kinkframe.hookimpl. Add it{rename}."
            )
    registers_by_hand = inspect.ismodule(loaded) and any(
        plugin.owns(each.provider) for family in _by_hand.values() for each in family.values()
    )
    if not (manager.get_hookcallers(loaded) or registers_by_hand):
        raise PluginError(
            f"The plugin {provider} has no hooks in its entry point, {plugin.entry.value!r}. That "
            f"must name the module that defines them, not a class or a function. {remedy}"
        )
    results = (getattr(manager.hook, name)() for name in _HOOKS)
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
    for entry in [*_from_plugins(family), *_by_hand[family].values()]:
        if not _belongs(entry.cls, family):
            raise PluginError(
                f"The plugin {entry.provider} lists {entry.cls!r} among its {family}. List "
                f"subclasses of {base}, not instances, and give each a class-level name."
            )
        name = entry.cls.name  # type: ignore[attr-defined]
        if found.setdefault(name, entry).cls is not entry.cls:
            raise PluginError(
                f"Both {found[name].provider} and {entry.provider} register {name!r} among the "
                f"{family}. Rename or uninstall one."
            )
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
    if taken and not (taken is earlier and taken.cls.__qualname__ == cls.__qualname__):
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
