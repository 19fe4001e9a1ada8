"""Importing optional packages."""

import importlib
from typing import Any

from kinkframe.errors import MissingPackageError


def optional(module: str, purpose: str, extra: str = "files") -> Any:
    """Return a module, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingPackageError(
            f"{purpose} needs {module.partition('.')[0]}, which cannot be imported ({error}). "
            f'Run: python -m pip install "kinkframe[{extra}]"'
        ) from error
