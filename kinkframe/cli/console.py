"""How commands speak: one line for an error or a warning, and files written whole."""

import warnings
from pathlib import Path
from typing import Any

import click

from kinkframe._files import write_whole
from kinkframe.designs import BunchingDesign
from kinkframe.errors import KinkframeError, SpecificationError
from kinkframe.reporting.plot import FIGURE_SIZE

_FIGURE_FORMATS = ("png", "pdf", "svg")


class _BadInput(click.ClickException):
    exit_code = 2


def _one_line(message: object) -> str:
    return " ".join(str(message).split())


def _show_warning(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
    click.echo(f"{category.__name__}: {_one_line(message)}", err=True)


class Commands(click.Group):
    """A group that turns bad input into status 2 and one line on standard error."""

    def invoke(self, ctx: click.Context) -> Any:
        """Run the chosen command."""
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            try:
                return super().invoke(ctx)
            except KinkframeError as error:
                raise _BadInput(_one_line(error)) from error
            except click.UsageError as error:
                raise _BadInput(f"{_one_line(error.format_message())} See --help.") from error


def figure_path(_: click.Context, __: click.Parameter, path: Path | None) -> Path | None:
    """Check a figure's name before any work is done."""
    if path and path.suffix[1:].lower() not in _FIGURE_FORMATS:
        raise SpecificationError(f"Cannot write a figure to {path}. End it in .png, .pdf or .svg.")
    return path


def save_figure(design: BunchingDesign, path: Path) -> None:
    """Draw a fitted design into a file, with no need for a display."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=FIGURE_SIZE, layout="constrained")
    design.plot(figure.subplots())
    with write_whole(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=200)
