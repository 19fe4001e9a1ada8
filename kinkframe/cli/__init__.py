"""The command line: parse, call a design, print."""

from kinkframe.cli.commands import main

__all__ = ["main"]
