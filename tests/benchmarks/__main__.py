"""Time kinkframe against its targets: ``python -m tests.benchmarks [PART]...``."""

import importlib
import warnings
from multiprocessing import forkserver

import click

import kinkframe as kf

PARTS = ("speed", "peers", "growth", "budget_sets", "scale")


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice(PARTS))
def main(parts):
    """Print each measurement with its target, if it has one. Exit with 1 if one is missed."""
    forkserver.ensure_running()  # While this process is small: see timing.alone.
    warnings.simplefilter("ignore", kf.KinkframeWarning)
    is_met = True
    for part in parts or PARTS:
        for name, value, most in importlib.import_module(f"tests.benchmarks.{part}").measure():
            verdict = f" (at most {most:g}: {'met' if value <= most else 'MISSED'})" if most else ""
            click.echo(f"{part}: {name}: {value:.3g}{verdict}")
            is_met &= not most or value <= most
    raise SystemExit(0 if is_met else 1)


if __name__ == "__main__":
    main()
