"""The options that describe a study, and the design and sample that they stand for."""

import functools
import operator
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from kinkframe import registry
from kinkframe.constraints import EnvelopeConstraint
from kinkframe.data import Sample, read_sample
from kinkframe.designs import BunchingDesign
from kinkframe.errors import SpecificationError
from kinkframe.inference import Bootstrap
from kinkframe.schedules import BudgetSchedule, Overtime, SubsidyKink, TaxKink, TaxNotch, Threshold

_PAIR = (float, float)
_option = click.option

_DATA_OPTIONS = [
    click.argument("file", type=click.Path(path_type=Path)),
    _option("--column", metavar="NAME", help="The outcome, with one row to a unit."),
    _option("--bins", nargs=3, metavar="LOWER UPPER COUNT", help="The columns of binned data."),
    _option(
        "--closed",
        type=click.Choice(["right", "left"]),
        default="right",
        show_default=True,
        help="The end that a bin includes.",
    ),
    _option("--cluster", metavar="NAME", help="The groups to resample together."),
    _option("--weights", metavar="NAME", help="Sampling weights."),
    _option(
        "--between",
        type=(str, float, float),
        multiple=True,
        metavar="NAME LOW HIGH",
        help="Keep rows with LOW <= NAME <= HIGH. May be repeated.",
    ),
    _option("--decimal", type=click.Choice([".", ","]), help="The decimal mark, if ambiguous."),
    _option("--encoding", metavar="NAME", help="The text encoding, if it is not detected."),
]
_DESIGN_OPTIONS = [
    _option("--threshold", type=float, required=True, metavar="K", help="Where the rule changes."),
    _option("--rates", type=_PAIR, metavar="BELOW ABOVE", help="Tax rates, as fractions."),
    _option("--notch", is_flag=True, help="The rates apply to the whole amount."),
    _option("--premium", type=float, metavar="P", help="Overtime pay over straight pay."),
    _option("--ratio", type=float, metavar="R", help="Marginal subsidy above over below."),
    _option("--model", metavar="NAME", help="How people respond. See 'kinkframe plugins'."),
    _option("--constraint", multiple=True, metavar="NAME", help="The shape. Repeat to intersect."),
    _option("--estimator", metavar="NAME", help="How to learn from the data."),
    _option("--window", type=_PAIR, metavar="LOW HIGH", help="The range of diffuse bunching."),
    _option(
        "--replicates",
        type=int,
        default=500,
        show_default=True,
        metavar="N",
        help="Bootstrap replicates; 0 for no intervals.",
    ),
    _option("--seed", type=int, default=0, show_default=True, metavar="N", help="Bootstrap seed."),
]


def study_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the options that name the data and the design."""
    for option in reversed(_DATA_OPTIONS + _DESIGN_OPTIONS):
        command = option(command)
    return command


def sample_from(options: dict[str, Any]) -> Sample:
    """Read the sample that the options name."""
    between: dict[str, tuple[float, float]] = {}
    for name, low, high in options["between"]:
        earlier = between.get(name, (low, high))
        between[name] = (max(low, earlier[0]), min(high, earlier[1]))
    return read_sample(
        options["file"],
        options["column"],
        bins=options["bins"],
        weights=options["weights"],
        clusters=options["cluster"],
        between=between,
        closed=options["closed"],
        decimal=options["decimal"],
        encoding=options["encoding"],
    )


def design_from(options: dict[str, Any]) -> BunchingDesign:
    """Build the design that the options describe."""
    constraints = [registry.resolve("constraints", name) for name in options["constraint"]]
    if len(constraints) > 1 and not all(isinstance(c, EnvelopeConstraint) for c in constraints):
        raise SpecificationError(
            "Only envelope constraints can be combined. Give one --constraint."
        )
    replicates = options["replicates"]
    return BunchingDesign(
        _schedule(options),
        options["model"],
        functools.reduce(operator.and_, constraints) if constraints else None,
        options["estimator"],
        window=options["window"],
        inference=Bootstrap(replicates, seed=options["seed"]) if replicates else None,
    )


def _schedule(options: dict[str, Any]) -> BudgetSchedule:
    threshold = options["threshold"]
    given = [f"--{name}" for name in ("rates", "premium", "ratio") if options[name] is not None]
    if len(given) > 1:
        raise SpecificationError(f"{' and '.join(given)} describe different schedules. Give one.")
    if options["rates"] is not None:
        return (TaxNotch if options["notch"] else TaxKink)(threshold, *options["rates"])
    if options["notch"]:
        raise SpecificationError("--notch needs --rates BELOW ABOVE.")
    if options["premium"] is not None:
        return Overtime(threshold, options["premium"])
    if options["ratio"] is not None:
        return SubsidyKink(threshold, options["ratio"])
    return Threshold(threshold)
