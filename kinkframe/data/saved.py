"""The file format of a saved tally."""

import json
import os
from typing import Any

import attrs
import numpy as np
from scipy import sparse

from kinkframe._files import write_whole
from kinkframe._types import Floats
from kinkframe.data.bins import Bins
from kinkframe.data.tally import Tally
from kinkframe.errors import DataError

KIND, FORMAT = "kinkframe-tally", 1


@attrs.frozen(eq=False)
class Saved:
    """What a tally file holds."""

    bins: Bins
    name: str | None
    dropped_rows: int
    notes: tuple[str, ...] = ()


def write(path: str | os.PathLike[str], saved: Saved) -> None:
    """Write one key to a line, so that a person can check what leaves a data room."""
    bins = saved.bins
    document = {
        "kind": KIND,
        "format": FORMAT,
        "name": saved.name,
        "rows": bins.rows,
        "dropped_rows": saved.dropped_rows,
        **({"notes": saved.notes} if saved.notes else {}),
        "closed": bins.closed,
        "edges": _listed(bins.edges),
        **(_sums(bins.detail) if bins.detail else {"weight": _listed(bins.counts)}),
    }
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in document.items())
    with write_whole(path) as file:
        file.write(("{\n" + ",\n".join(lines) + "\n}\n").encode())


def _listed(values: Floats) -> list[float | None]:
    """Return JSON's null for an open end or a suppressed count."""
    return [
        None if not np.isfinite(x) else int(x) if x.is_integer() and abs(x) < 2**53 else x
        for x in values.tolist()
    ]


def _sums(tally: Tally) -> dict[str, Any]:
    sums: dict[str, Any] = {
        "weight": _listed(tally.weight),
        "squared_weight": _listed(tally.squared_weight),
    }
    if (table := tally.cluster_weight) is not None:
        sums["by_cluster"] = {
            "starts": table.indptr.tolist(),
            "bins": table.indices.tolist(),
            "weight": table.data.tolist(),
        }
    return sums | ({"marked": _sums(tally.marked)} if tally.marked else {})


def read(path: object, content: bytes) -> Saved:
    """Open a tally file, and refuse one whose parts disagree."""
    try:
        document = json.loads(content)
        if document["format"] != FORMAT:
            raise DataError(
                f"{path} is in tally format {document['format']!r}, and this release reads format "
                f"{FORMAT}. Upgrade kinkframe."
            )
        edges, counts = (np.array(document[key], float) for key in ("edges", "weight"))
        edges[[0, -1]] = np.where(np.isnan(edges[[0, -1]]), [-np.inf, np.inf], edges[[0, -1]])
        _require(counts.ndim == 1 and np.nansum(counts) > 0, "it holds no weight")
        _require(not np.any((counts < 0) | np.isinf(counts)), "a weight is negative or infinite")
        _require(document["closed"] in ("left", "right"), "closed is neither left nor right")
        detail = _tally(document, edges[1:-1]) if document["rows"] is not None else None
        rows = None if detail is None else int(document["rows"])
        bins = Bins(edges, counts, document["closed"], detail, rows)
        name, notes = document["name"], document.get("notes", [])
        _require(isinstance(name, str | None), "its name is not text")
        _require(
            isinstance(notes, list) and all(isinstance(note, str) for note in notes),
            "its notes are not a list of texts",
        )
        return Saved(bins, name, int(document["dropped_rows"]), tuple(notes))
    except DataError:
        raise
    except RecursionError as error:
        raise DataError(f"{path} is nested too deeply to be a tally. Save it again.") from error
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        said = f"it has no {error}" if isinstance(error, KeyError) else error
        raise DataError(
            f"{path} is a truncated or edited tally ({said}). Save it again."
        ) from error


def _tally(sums: dict[str, Any], edges: Floats) -> Tally:
    weight, squared = both = np.array([sums["weight"], sums["squared_weight"]], float)
    _require(both.shape == (2, len(edges) + 1), "its columns differ in length")
    _require(np.all(np.isfinite(both) & (both >= 0)), "a weight is missing or negative")
    _require(np.array_equal(weight > 0, squared > 0), "weights and their squares disagree")
    labels = table = None
    if given := sums.get("by_cluster"):
        labels = np.arange(len(given["starts"]) - 1)
        entries = np.array(given["weight"], float), given["bins"], given["starts"]
        table = sparse.csr_array(entries, (len(labels), len(weight)))
        table.check_format()
        _require(
            np.allclose(table.sum(axis=0), weight, rtol=1e-9, atol=0), "clusters do not add up"
        )
    marked = _tally(sums["marked"], edges) if "marked" in sums else None
    if marked:
        _require(np.all(marked.weight <= weight * (1 + 1e-9)), "marked rows outweigh all rows")
    return Tally(
        edges=edges,
        weight=weight,
        squared_weight=squared,
        clusters=labels,
        cluster_weight=table,
        marked=marked,
    )


def _require(holds: object, fault: str) -> None:
    if not holds:
        raise ValueError(fault)
