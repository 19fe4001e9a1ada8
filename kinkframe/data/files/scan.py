"""Streaming files a chunk at a time: text through DuckDB, and Parquet through Arrow.

A query's text never holds a path or a column's name. Paths are bound to variables, and columns
are picked by position.
"""

import glob
import io
import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from kinkframe._optional import optional
from kinkframe.data.files.containers import File
from kinkframe.data.files.delimited import Layout, read_head, tables
from kinkframe.data.files.formats import load, parquet_batches, with_partition
from kinkframe.data.files.frames import from_arrow
from kinkframe.data.files.kinds import format_of, reading
from kinkframe.data.files.names import Wanted, simplified
from kinkframe.data.files.notes import FOOTER_ROWS, footer_start
from kinkframe.data.files.table import Table
from kinkframe.data.threads import THREADS
from kinkframe.errors import DataError

_PARQUET_CHUNK, _TEXT_CHUNK = 1_000_000, 500_000
_LARGE_TEXT_BYTES, _LARGE_PARQUET_ROWS = 100_000_000, 5_000_000
_ENCODINGS = ("utf-8", "utf-8-sig", "ascii")
_SETTINGS = {"threads": THREADS, "autoinstall_known_extensions": False}
# Without hive_partitioning = false, a folder named "income=5" would replace that column.
# If an empty field were null, a row with one field too many would pass when its last is empty.
_CSV = """read_csv(
    getvariable('path'), hive_partitioning = false, auto_detect = false, header = false,
    columns = getvariable('types'), skip = getvariable('skipped'), quote = '"', escape = '"',
    delim = getvariable('delimiter'), compression = getvariable('compression'),
    nullstr = chr(1)
)"""


class IrregularTextError(DataError):
    """DuckDB cannot read this text, though the slower reader may, or may say what is wrong."""


def is_large(files: Sequence[File]) -> bool:
    """Say whether some files are better scanned than read into memory."""
    # Other formats are loaded a file at a time, which saves nothing if there is only one.
    can_gain = len(files) > 1 or format_of(files[0]) in ("Parquet", "text")
    return can_gain and any(
        share > 1 for share in itertools.accumulate(map(_share_of_large, files))
    )


def _share_of_large(file: File) -> float:
    kind = format_of(file)
    if kind == "Parquet" and file.is_on_disk and not file.compression:
        with reading(file, kind):
            metadata = optional("pyarrow.parquet", "Reading Parquet").read_metadata(file.path)
        return metadata.num_rows / _LARGE_PARQUET_ROWS
    packing = 4 if file.compression or file.member else 1
    return packing * file.path.stat().st_size / _LARGE_TEXT_BYTES


def chunks(file: File, wanted: Wanted, is_irregular: bool) -> Iterator[Table]:
    """Yield some columns of a file, in order. Irregular text is read without DuckDB."""
    kind = format_of(file)
    if kind not in ("Parquet", "text"):
        yield load(file, wanted)
        return

    def read(stored: Wanted) -> Iterator[Table]:
        if kind == "text":
            return _text_chunks(file, stored, is_irregular)
        return parquet_batches(file, stored, _PARQUET_CHUNK)

    with reading(file, kind):
        yield from with_partition(read, file, wanted)


def _text_chunks(file: File, wanted: Wanted, is_irregular: bool) -> Iterator[Table]:
    layout, text = read_head(file, wanted)
    # DuckDB reads few encodings and compressions without a download.
    is_plain = file.is_on_disk and file.compression in (None, "gzip") and layout.delimiter != " "
    if is_irregular or not is_plain or text.encoding not in _ENCODINGS:
        with file.open() as stream:
            lines = io.TextIOWrapper(stream, text.encoding, newline="")
            yield from tables(file, lines, layout, wanted, _TEXT_CHUNK)
        return
    positions, last = layout.header.positions(wanted, file), None
    try:
        # The header comes through as row zero, to prove that DuckDB started where we did.
        for table in _query(file, layout, positions):
            if table.places[0] == 0:
                seen = [simplified(cells[0]) for cells in table.cells.values()]
                labels = [*layout.last_labels, *[""] * layout.fields]
                if seen != [simplified(labels[at]) for at in positions.values()]:
                    raise IrregularTextError(file)
                table.keep(table.places > 0)
            table.likely_decimal, table.is_standard = layout.decimal_mark, layout.is_standard
            if last is not None:
                yield last
            last = table
    except (optional("duckdb", "Scanning a file").Error, OSError) as error:
        raise IrregularTextError(file) from error
    if last is not None:
        # Only the slower reader sees whole rows, and can tell a footnote from a fault.
        tail = list(zip(*(cells[-FOOTER_ROWS:] for cells in last.cells.values()), strict=True))
        if footer_start(tail, len(positions)) < len(tail):
            raise IrregularTextError(file)
        yield last


def _query(file: File, layout: Layout, positions: dict[str, int]) -> Iterator[Table]:
    picked = ", ".join(f"#{position + 1}" for position in positions.values())
    parameters: dict[str, Any] = {
        # Escaped, since DuckDB would expand a bracket or a star in the name.
        "path": glob.escape(str(file.path.resolve())),
        "types": {f"c{position}": "VARCHAR" for position in range(layout.fields)},
        "skipped": layout.header_row,
        "delimiter": layout.delimiter,
        "compression": file.compression or "none",
    }
    optional("pyarrow", "Scanning a file")
    with optional("duckdb", "Scanning a file").connect(config=_SETTINGS) as connection:
        connection.execute("SET enable_progress_bar = false")
        for variable, value in parameters.items():
            connection.execute(f"SET VARIABLE {variable} = ?", [value])
        rows, first = connection.sql(f"SELECT {picked} FROM {_CSV}"), 0
        for batch in filter(len, rows.to_arrow_reader(_TEXT_CHUNK)):
            cells = dict(zip(positions, map(from_arrow, batch.columns), strict=True))
            yield Table(str(file), cells, np.arange(first, first + len(batch)))
            first += len(batch)
