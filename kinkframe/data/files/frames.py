"""The columns of pandas, Polars and Arrow tables, as arrays that lose nothing."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from kinkframe._optional import optional
from kinkframe.data.files.names import Header, Wanted
from kinkframe.data.files.table import Table, as_text

# A float holds every whole number up to this.
_EXACT = 2**53
_KINDS = {"polars": ("DataFrame", "LazyFrame"), "pyarrow": ("Table", "RecordBatch")}


def is_frame(value: object) -> bool:
    """Say whether a value is a table in memory, without importing Polars or Arrow."""
    return isinstance(value, pd.DataFrame) or type(value).__name__ in _KINDS.get(_maker(value), ())


def _maker(value: object) -> str:
    return type(value).__module__.partition(".")[0]


def frame_table(frame: Any, wanted: Wanted, source: object = "the frame") -> Table:
    """Return some columns of a frame. A named index of pandas counts as a column."""
    if isinstance(frame, pd.DataFrame):
        levels: list[Any] = [
            name for name in frame.index.names if name is not None and name not in frame
        ]
        header = Header([_labels(name) for name in (*frame.columns, *levels)])
        width = len(frame.columns)
        cells = {
            name: _from_pandas(
                frame.iloc[:, at]
                if at < width
                else frame.index.get_level_values(levels[at - width])
            )
            for name, at in header.positions(wanted, source).items()
        }
    elif _maker(frame) == "polars":
        names = frame.collect_schema().names()
        chosen = {n: names[at] for n, at in Header.of(names).positions(wanted, source).items()}
        frame = frame.lazy().drop(set(names) - set(chosen.values())).collect()
        cells = {name: _from_polars(frame.get_column(own)) for name, own in chosen.items()}
    else:
        positions = Header.of(frame.schema.names).positions(wanted, source)
        cells = {name: from_arrow(frame.column(at)) for name, at in positions.items()}
    return Table.of(source, cells)


def _labels(name: Any) -> tuple[str, ...]:
    labels = name if isinstance(name, tuple) else (name,)
    return tuple(each if isinstance(each, str) else as_text(each) for each in labels if each != "")


def _from_pandas(column: Any) -> NDArray[Any]:
    if isinstance(column.dtype, np.dtype):
        return column.to_numpy()
    if isinstance(column.dtype, pd.ArrowDtype):
        return from_arrow(optional("pyarrow", "Reading Arrow columns").array(column.array))
    if column.dtype.kind in "fiu" and (column.dtype.kind == "f" or not column.isna().any()):
        return column.to_numpy(
            column.dtype.type, **({"na_value": np.nan} if column.hasnans else {})
        )
    cells = np.array(column.astype(object), dtype=object)
    cells[np.asarray(column.isna())] = None
    return cells


def _from_polars(column: Any) -> NDArray[Any]:
    kind = column.dtype
    is_plain = (
        kind.is_float() or kind.is_temporal() or (kind.is_integer() and not column.has_nulls())
    )
    if is_plain and str(kind) not in ("Int128", "UInt128"):
        return column.to_numpy()
    return np.fromiter(column.to_list(), object, len(column))


def from_arrow(column: Any) -> NDArray[Any]:
    """Return an Arrow column as numbers or durations, or else as objects."""
    arrow = optional("pyarrow", "Reading Parquet")
    if arrow.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    if arrow.types.is_string(column.type) or arrow.types.is_large_string(column.type):
        column = column.fill_null("")
    is_decimal = arrow.types.is_decimal(column.type)
    # Arrow's own cast of a decimal can miss the nearest float, and its reading of text does not.
    floats = column.cast(arrow.string()).cast(arrow.float64()) if is_decimal else column
    values = floats.to_numpy(zero_copy_only=False)
    # Decimals, and integers with nulls, become floats, which could merge two long identifiers.
    is_rounded = is_decimal or (column.null_count and arrow.types.is_integer(column.type))
    if is_rounded and np.any(abs(values) >= _EXACT):
        return np.array(column.to_pylist(), dtype=object)
    return values
