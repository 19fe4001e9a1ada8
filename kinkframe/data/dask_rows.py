"""Rows in Dask's partitions, tallied where they are."""

import functools
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from kinkframe._optional import optional
from kinkframe.data import columns
from kinkframe.data.part import Part
from kinkframe.data.rows import Answer, Resolution, Rows
from kinkframe.errors import DataError

_FAN_IN = 8


def is_dask(column: Any) -> bool:
    """Say whether a column is a Dask collection, without importing Dask."""
    return hasattr(column, "__dask_graph__") and hasattr(column, "to_delayed")


class DaskRows(Rows):
    """Outcomes, weights, clusters and marks, partitioned alike. Each pass runs their graph."""

    def __init__(self, given: tuple[Any, Any, Any, Any], resolution: Resolution) -> None:
        if not all(column is None or is_dask(column) for column in given):
            raise DataError(
                "Some columns are in Dask and some are not. Take them all from one Dask frame."
            )
        if any(
            np.ndim(each) > 1 and each.shape[1] != 1 for each in given if hasattr(each, "chunks")
        ):
            raise DataError("A Dask array has several columns. Pass one.")
        pieces = [None if each is None else _pieces(each) for each in given]
        counts = {len(each) for each in pieces if each is not None}
        if len(counts) > 1:
            raise DataError(
                "The Dask columns are partitioned differently. Take them all from one frame."
            )
        absent = [None] * counts.pop()
        self._partitions = list(zip(*(each or absent for each in pieces), strict=True))
        super().__init__(resolution)

    def _ask(self, question: Callable[[Part], Answer]) -> Answer | None:
        delayed = optional("dask", "Reading Dask columns", "dask").delayed
        ask, add = delayed(functools.partial(_answer, question)), delayed(_add)
        answers = [ask(number, *pieces) for number, pieces in enumerate(self._partitions)]
        # A fixed tree, so that rounding cannot depend on which worker finishes first.
        while len(answers) > 1:
            answers = [add(*answers[at : at + _FAN_IN]) for at in range(0, len(answers), _FAN_IN)]
        return answers[0].compute()


def _pieces(column: Any) -> list[Any]:
    pieces = column.to_delayed()
    return pieces.ravel().tolist() if isinstance(pieces, np.ndarray) else pieces


def _answer(question: Callable[[Part], Answer], number: int, *pieces: Any) -> Answer | None:
    try:
        values, weights, clusters, marked = pieces
        checked = columns.as_columns(values, weights, clusters, marked, may_be_empty=True)
    except DataError as error:
        raise DataError(f"In partition {number:,}: {error}") from error
    part = checked.indexed(for_one_question=True)
    return question(part) if part else None


def _add(*answers: Any) -> Any:
    present = [each for each in answers if each is not None]
    return functools.reduce(operator.add, present) if present else None
