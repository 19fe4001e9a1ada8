"""The commands."""

from pathlib import Path
from typing import Any

import click

from kinkframe import registry
from kinkframe._component import headline
from kinkframe._version import __version__
from kinkframe.cli.console import Commands, figure_path, save_figure
from kinkframe.cli.options import study_from, study_options
from kinkframe.designs import BunchingDesign, simulate
from kinkframe.inference import tables
from kinkframe.models import Isoelastic
from kinkframe.schedules import TaxKink


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__)
def main() -> None:
    """Learn how people respond to kinks and notches."""


@main.command()
def demo() -> None:
    """Bound a known elasticity from simulated incomes."""
    from scipy import stats

    tax, truth = TaxKink(threshold=50_000, rate_below=0.2, rate_above=0.4), 0.3
    incomes = simulate(tax, Isoelastic(truth), stats.lognorm(0.5, scale=48_000), 200_000, seed=0)
    click.echo(f"Simulated log-normal incomes, with a true elasticity of {truth}.\n")
    click.echo(BunchingDesign(tax).fit(incomes).summary())


@main.command()
@study_options
@click.option("--json", "as_json", is_flag=True, help="Print the results as JSON.")
@click.option(
    "--plot",
    type=click.Path(path_type=Path),
    callback=figure_path,
    metavar="FILE",
    help="Save the figure as .png, .pdf or .svg.",
)
def fit(as_json: bool, plot: Path | None, **options: Any) -> None:
    """Estimate the response at a threshold from FILE, as rows or as bins."""
    study = study_from(options)
    design = study.design().fit(study.sample())
    click.echo(design.results_.to_json() if as_json else design.summary())
    if plot:
        save_figure(design, plot)


@main.command()
def plugins() -> None:
    """List the registered components, and who provides each."""
    listings = []
    for family in registry.FAMILIES:
        entries = registry.registered(family).items()
        rows = [[name, entry.provider, headline(entry.cls)] for name, entry in entries]
        listings.append(tables.as_text([[family.capitalize(), "From", "What it is"], *rows]))
    click.echo("\n\n".join(listings))
