"""The options that describe a study, and the study that they stand for."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from kinkframe.cli.study import StudyFile
from kinkframe.errors import SpecificationError

_PAIR = (float, float)
_option = click.option

_DATA_OPTIONS = [
    click.argument("file", required=False, type=click.Path()),
    _option("--config", type=click.Path(path_type=Path), metavar="FILE", help="A study in TOML."),
    _option("--column", metavar="NAME", help="The outcome, with one row to a unit."),
    _option("--bins", nargs=3, metavar="LOWER [UPPER] COUNT", help="The columns of binned data."),
    _option(
        "--closed", type=click.Choice(["right", "left"]), help="A bin's own end. [default: right]"
    ),
    _option("--cluster", metavar="NAME", help="The groups to resample together."),
    _option("--weights", metavar="NAME", help="Sampling weights."),
    _option("--covariate", multiple=True, metavar="NAME", help="For a Tobit. May be repeated."),
    _option(
        "--between",
        type=(str, float, float),
        multiple=True,
        metavar="NAME LOW HIGH",
        help="Keep rows with LOW <= NAME <= HIGH. May be repeated.",
    ),
    _option("--decimal", type=click.Choice([".", ","]), help="The decimal mark, if ambiguous."),
    _option("--encoding", metavar="NAME", help="The text encoding, if it is not detected."),
    _option("--sheet", metavar="NAME", help="A workbook's sheet, if several would do."),
    _option("--scan/--no-scan", default=None, help="Keep rows out of memory. [default: if large]"),
]
_DESIGN_OPTIONS = [
    _option("--threshold", type=float, metavar="K", help="Where the rule changes."),
    _option("--rates", type=_PAIR, metavar="BELOW ABOVE", help="Tax rates, as fractions."),
    _option("--notch", is_flag=True, help="The rates apply to the whole amount."),
    _option("--premium", type=float, metavar="P", help="Overtime pay over straight pay."),
    _option("--ratio", type=float, metavar="R", help="Marginal subsidy above over below."),
    _option("--model", metavar="NAME", help="How people respond. See 'kinkframe plugins'."),
    _option("--constraint", multiple=True, metavar="NAME", help="The shape. Repeat to intersect."),
    _option("--estimator", metavar="NAME", help="How to learn from the data."),
    _option("--window", type=_PAIR, metavar="LOW HIGH", help="The range of diffuse bunching."),
    _option("--replicates", type=int, metavar="N", help="0 for no intervals. [default: 500]"),
    _option("--seed", type=int, metavar="N", help="The bootstrap's seed. [default: 0]"),
    _option(
        "--set",
        "assignments",
        multiple=True,
        metavar="NAME=VALUE",
        help="Any other setting, such as constraint.degree=5 or window=auto. May be repeated.",
    ),
]


def data_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the options that name the data."""
    for option in reversed(_DATA_OPTIONS):
        command = option(command)
    return command


def study_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the options that name the data and the design."""
    for option in reversed(_DESIGN_OPTIONS):
        command = option(command)
    return data_options(command)


def data_from(options: dict[str, Any]) -> StudyFile:
    """Return the study file, if there is one, with the flags about data laid over it."""
    study = StudyFile.read(options["config"]) if options["config"] else StudyFile({})
    between: dict[str, tuple[float, float]] = {}
    for name, low, high in options["between"]:
        earlier = between.get(name, (low, high))
        between[name] = (max(low, earlier[0]), min(high, earlier[1]))
    path = options["file"] and str(
        Path(options["file"]).absolute() if options["config"] else options["file"]
    )
    data = {
        name: options[name]
        for name in ("column", "weights", "closed", "decimal", "encoding", "sheet", "scan")
    }
    data |= {
        "path": path,
        "bins": tuple(name for name in options["bins"] or () if name),
        "clusters": options["cluster"],
        "covariates": options["covariate"],
        "between": between,
    }
    _lay_over(study, "data", data)
    return study


def _lay_over(study: StudyFile, name: str, flags: dict[str, Any]) -> None:
    if isinstance(study.tables.setdefault(name, {}), dict):
        study.tables[name] |= _given(flags)


def study_from(options: dict[str, Any]) -> StudyFile:
    """Return the study file, if there is one, with every flag that was given laid over it."""
    study = data_from(options)
    _lay_over(study, "inference", {name: options[name] for name in ("replicates", "seed")})
    constraints = options["constraint"]
    flags = {name: options[name] for name in ("model", "estimator", "window")}
    flags["constraint"] = (
        list(constraints) if len(constraints) > 1 else next(iter(constraints), None)
    )
    has_rates = any(options[name] is not None for name in ("rates", "premium", "ratio"))
    if "schedule" in study.tables and not (has_rates or options["notch"]):
        flags["threshold"] = options["threshold"]
    elif not options["config"] or has_rates or options["threshold"] is not None:
        flags["schedule"] = _schedule(options)
    study.tables.update(_given(flags))
    for assignment in options["assignments"]:
        study.assign(assignment)
    return study


def _given(values: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value not in (None, (), {})}


def _schedule(options: dict[str, Any]) -> dict[str, Any]:
    if options["threshold"] is None:
        raise SpecificationError("Give --threshold K, or a study file with --config.")
    given = [f"--{name}" for name in ("rates", "premium", "ratio") if options[name] is not None]
    if len(given) > 1:
        raise SpecificationError(f"{' and '.join(given)} describe different schedules. Give one.")
    schedule = {"threshold": options["threshold"]}
    if options["rates"] is not None:
        rates = dict(zip(("rate_below", "rate_above"), options["rates"], strict=True))
        return schedule | rates | {"name": "tax-notch" if options["notch"] else "tax-kink"}
    if options["notch"]:
        raise SpecificationError("--notch needs --rates BELOW ABOVE.")
    for name, flag in (("overtime", "premium"), ("subsidy-kink", "ratio")):
        if options[flag] is not None:
            return schedule | {"name": name, flag: options[flag]}
    return schedule | {"name": "threshold"}
