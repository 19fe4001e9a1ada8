"""Measure coverage against known truths: ``python -m tests.validation [STUDY]...``."""

import importlib
import os

import click

STUDIES = ("bounds", "points", "reforms", "budget_sets")


@click.command()
@click.argument("studies", nargs=-1, type=click.Choice(STUDIES))
@click.option("--draws", default=500, show_default=True, help="Samples in each cell.")
@click.option("--only", default="", help="Run the cells whose name holds this text.")
@click.option("--processes", type=int, help="By default, one for each core.")
def main(studies, draws, only, processes):
    """Print each cell's coverage. Fail below 91% in a cell, or below 93.5% pooled."""
    # Before NumPy loads: the processes already fill the cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from tests.validation.harness import run

    passed = True
    for study in studies or STUDIES:
        cells = importlib.import_module(f"tests.validation.{study}").cells()
        table = run([cell for cell in cells if only in cell.name], draws, processes)
        click.echo(table.to_string(index=False, float_format="{:.4g}".format))
        pooled, least = table["coverage"].mean(), table["coverage"].min()
        click.echo(f"{study}: pooled coverage {pooled:.1%}, lowest {least:.1%}\n")
        passed &= pooled >= 0.935 and least >= 0.91
    raise SystemExit(0 if passed else 1)


main()
