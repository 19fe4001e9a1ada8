"""Streaming CSV and Parquet files through DuckDB, a chunk at a time.

A query's text never holds a path or a column's name. Paths are bound to variables, and columns
are picked by position.
"""

import glob
import gzip
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from kinkframe._optional import optional
from kinkframe.data.files.delimited import read_head, tables
from kinkframe.data.files.formats import format_of, from_arrow, reading
from kinkframe.data.files.names import locate, simplified
from kinkframe.data.files.table import Table
from kinkframe.data.threads import THREADS
from kinkframe.errors import DataError

_PARQUET_CHUNK, _TEXT_CHUNK = 1_000_000, 500_000
_LARGE_TEXT_BYTES, _LARGE_PARQUET_ROWS = 100_000_000, 5_000_000
_ENCODINGS = ("utf-8", "utf-8-sig", "ascii")
_SETTINGS = {"threads": THREADS, "autoinstall_known_extensions": False}
# Without hive_partitioning = false, a folder named "income=5" would replace that column.
_PARQUET = "read_parquet(getvariable('path'), hive_partitioning = false)"
_CSV = """read_csv(
    getvariable('path'), hive_partitioning = false, auto_detect = false, header = false,
    columns = getvariable('types'), skip = getvariable('skipped'), quote = '"', escape = '"',
    delim = getvariable('delimiter'), compression = getvariable('compression')
)"""


class IrregularTextError(DataError):
    """DuckDB cannot read this text, though the slower reader may, or may say what is wrong."""


def is_large(path: Path) -> bool:
    """Say whether a file is better scanned than read into memory."""
    kind = format_of(path)
    if kind == "Parquet":
        with reading(path, kind):
            metadata = optional("pyarrow.parquet", "Reading Parquet").read_metadata(path)
        return bool(metadata.num_rows > _LARGE_PARQUET_ROWS)
    packing = 4 if path.suffix.lower() == ".gz" else 1
    return kind == "text" and packing * path.stat().st_size > _LARGE_TEXT_BYTES


def chunks(
    path: Path, names: Sequence[str], encoding: str | None, is_irregular: bool
) -> Iterator[Table]:
    """Yield some columns of a file, in order. Irregular text is read without DuckDB."""
    optional("duckdb", "Scanning a file")
    parquet, kind = optional("pyarrow.parquet", "Scanning a file"), format_of(path)
    if kind not in ("Parquet", "text"):
        raise DataError(
            f"{path} is in the {kind} format, and only CSV and Parquet can be scanned. Read it "
            "alone with scan=False, or convert it."
        )
    with reading(path, kind):
        if kind == "text":
            yield from _text_chunks(path, names, encoding, is_irregular)
        else:
            header = parquet.read_schema(path).names
            yield from _query(path, names, header, _PARQUET, {}, _PARQUET_CHUNK, first=1)


def _text_chunks(
    path: Path, names: Sequence[str], encoding: str | None, is_irregular: bool
) -> Iterator[Table]:
    layout, text = read_head(path, names, encoding)
    # DuckDB reads few encodings without a download.
    if is_irregular or text.encoding not in _ENCODINGS:
        opened: Any = gzip.open if text.is_gzipped else open
        with opened(path, "rt", encoding=text.encoding, newline="") as lines:
            yield from tables(path, lines, layout, names, _TEXT_CHUNK)
        return
    width = max(len(layout.header), len(layout.head[0]) if layout.head else 0)
    parameters = {
        "types": {f"c{position}": "VARCHAR" for position in range(width)},
        "skipped": layout.header_row,
        "delimiter": layout.delimiter,
        "compression": "gzip" if text.is_gzipped else "none",
    }
    try:
        # The header comes through as row zero, to prove that DuckDB started where we did.
        for table in _query(path, names, layout.header, _CSV, parameters, _TEXT_CHUNK, first=0):
            if table.places[0] == 0:
                if any(simplified(x[0]) != simplified(name) for name, x in table.cells.items()):
                    raise IrregularTextError(path)
                table.keep(table.places > 0)
            table.likely_decimal, table.is_standard = layout.decimal_mark, layout.is_standard
            yield table
    except (optional("duckdb", "Scanning a file").Error, OSError) as error:
        raise IrregularTextError(path) from error


def _query(
    path: Path,
    names: Sequence[str],
    header: Sequence[str],
    source: str,
    parameters: dict[str, Any],
    size: int,
    first: int,
) -> Iterator[Table]:
    picked = ", ".join(f"#{locate(name, header, str(path)) + 1}" for name in names)
    # Escaped, since DuckDB would expand a bracket or a star in the name.
    parameters = parameters | {"path": glob.escape(str(path.resolve()))}
    with optional("duckdb", "Scanning a file").connect(config=_SETTINGS) as connection:
        connection.execute("SET enable_progress_bar = false")
        for variable, value in parameters.items():
            connection.execute(f"SET VARIABLE {variable} = ?", [value])
        rows = connection.sql(f"SELECT {picked} FROM {source}")
        for batch in filter(len, rows.to_arrow_reader(size)):
            cells = dict(zip(names, map(from_arrow, batch.columns), strict=True))
            yield Table(path, cells, np.arange(first, first + len(batch)))
            first += len(batch)
