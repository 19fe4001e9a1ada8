"""The files that a path stands for: one file, a pipe, a pattern or a folder."""

import glob
import itertools
import os
import sys
from pathlib import Path
from typing import Any

import attrs

from kinkframe._files import is_stream
from kinkframe._optional import optional
from kinkframe.data.files.containers import File
from kinkframe.data.files.kinds import format_of
from kinkframe.errors import DataError, SpecificationError

STANDARD_INPUT = "-"


def is_piped(path: str | os.PathLike[str]) -> bool:
    """Say whether a path can be read only once."""
    is_dash = os.fspath(path) == STANDARD_INPUT and not os.path.exists(path)
    return is_dash or is_stream(Path(path))


def read_pipe(path: str | os.PathLike[str]) -> File:
    """Read all of standard input, or of a named pipe."""
    if os.fspath(path) != STANDARD_INPUT:
        try:
            return File(Path(path), Path(path).read_bytes())
        except OSError as error:
            raise DataError(f"{path} cannot be read: {error.strerror}. Check the path.") from error
    if sys.stdin is None or sys.stdin.isatty():
        raise DataError("'-' means standard input, but nothing is piped in. Name a file.")
    # Notebooks and tests may put a stream of text in its place.
    content = getattr(sys.stdin, "buffer", sys.stdin).read()
    return File(Path("standard input"), content.encode() if isinstance(content, str) else content)


def matching(path: str | os.PathLike[str]) -> list[Path]:
    """Return a file, the files in a folder, or else those that match a pattern. It may be none."""
    literal = Path(os.path.expanduser(path))
    if os.path.isdir(literal):
        # Writers of partitioned folders leave markers such as _SUCCESS and .crc files.
        return sorted(
            each
            for each in literal.rglob("*")
            if each.is_file() and not any(map(_is_marker, each.relative_to(literal).parts))
        )
    if os.path.exists(literal) or not _is_pattern(str(literal)):
        return [literal]
    # Nested ** patterns can find a file twice.
    found = glob.glob(str(literal), recursive=True)
    return sorted({Path(each) for each in found if os.path.isfile(each)})


def files_at(path: Any) -> list[File]:
    """Return the files to read. An archive of one file stands for that file."""
    if isinstance(path, File):
        return [_unwrapped(path)]
    if not isinstance(path, str | os.PathLike):
        raise SpecificationError(
            f"read_sample takes a path, or a pandas or Polars frame, not a {type(path).__name__}. "
            "For columns, use Sample.from_values."
        )
    if is_piped(path):
        return [_unwrapped(read_pipe(path))]
    literal, paths = Path(os.path.expanduser(path)), matching(path)
    if os.path.isdir(literal):
        if not paths:
            raise DataError(f"The folder {path} holds no data files. Check the path.")
        if len(suffixes := sorted({each.suffix.lower() for each in paths})) > 1:
            raise DataError(
                f"The folder {path} holds several kinds of file. Name one kind with a pattern, "
                f"such as '{literal / '**' / ('*' + suffixes[-1])}'."
            )
    if not paths:
        depth = "" if "**" in str(path) else " To look in subfolders too, put **/ before the name."
        raise DataError(f"No file matches {path}. Check the pattern.{depth}")
    if paths == [literal]:
        return [_unwrapped(File(literal))]
    fixed = len(list(itertools.takewhile(lambda part: not _is_pattern(part), literal.parts)))
    return [_unwrapped(File(each, partition=_partition(each.parts[fixed:-1]))) for each in paths]


def _is_pattern(text: str) -> bool:
    return glob.escape(text) != text


def _is_marker(name: str) -> bool:
    return name.startswith((".", "_")) and "=" not in name


def _unwrapped(file: File) -> File:
    if format_of(file) == "zip" and len(names := file.archived_names()) == 1:
        return attrs.evolve(file, member=names[0])
    return file


def _partition(folders: tuple[str, ...]) -> dict[str, str]:
    """Return the columns that Hive-style folder names such as ``year=2020`` give."""
    keys = [name.partition("=")[0] for name in folders if "=" in name]
    if not keys:
        return {}
    arrow, dataset = (
        optional(name, "Reading a partitioned folder") for name in ("pyarrow", "pyarrow.dataset")
    )
    scheme = dataset.HivePartitioning(arrow.schema(dict.fromkeys(keys, arrow.string())))
    values = dataset.get_partition_keys(scheme.parse("/".join([*folders, "file"])))
    return {key: values.get(key) or "" for key in keys}
