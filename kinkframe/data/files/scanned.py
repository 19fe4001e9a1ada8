"""Rows of files that need not fit in memory."""

import functools
import operator
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from kinkframe._types import Floats
from kinkframe.data.files.scan import IrregularTextError, chunks
from kinkframe.data.files.selection import Roles, Selection
from kinkframe.data.files.table import Table
from kinkframe.data.part import Part
from kinkframe.data.rows import Answer, Resolution, Rows
from kinkframe.data.spool import Spool
from kinkframe.data.threads import in_threads
from kinkframe.errors import DataError


class ScannedRows(Rows):
    """A fit asks for several tallies, so one scan indexes the rows on disk for all of them."""

    def __init__(
        self,
        paths: Sequence[Path],
        roles: Roles,
        ranges: dict[str, tuple[float, float]],
        decimal: str | None,
        encoding: str | None,
        resolution: Resolution,
    ) -> None:
        self._paths, self._roles, self._ranges = [path.absolute() for path in paths], roles, ranges
        self._decimal, self._encoding = decimal, encoding
        self._spool: Spool | None = None
        self._stamps, self._is_irregular = self._stamp(), False
        self.dropped = self._scan().close(paths[0])
        super().__init__(resolution)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_spool": None}

    def _stamp(self) -> list[tuple[int, int] | None]:
        found = [path.stat() if path.exists() else None for path in self._paths]
        return [each and (each.st_size, each.st_mtime_ns) for each in found]

    def _selected(self, selection: Selection) -> Iterator[tuple[Table, Floats]]:
        roles = self._roles
        wanted = (roles.outcome, roles.weights, roles.clusters, roles.marked, *self._ranges)
        names = list(dict.fromkeys(name for name in wanted if name))
        for path in self._paths:
            total, size = 0.0, 0
            ends: list[tuple[Table, Floats]] = []
            for table in chunks(path, names, self._encoding, self._is_irregular):
                table.decimal = self._decimal
                if len(self._paths) > 1:
                    # One file's habit must not outvote what another's numbers prove.
                    table.likely_decimal, table.is_standard = None, False
                outcomes = selection.outcomes(table, roles.outcome)
                selection.note(table)
                if len(table):
                    total, size = total + outcomes.sum(), size + int(np.count_nonzero(outcomes))
                    ends[1:] = [(table, outcomes)]
                    yield table, outcomes
            for end in ends:
                roles.refuse_a_total(*end, total, size)

    def _scan(self) -> Selection:
        try:
            return self._index()
        except IrregularTextError:
            self._is_irregular = True
        return self._index()

    def _index(self, text_labels: bool = False) -> Selection:
        def index(chunk: tuple[Table, Floats]) -> Part | None:
            part = self._roles.columns(*chunk, text_labels).indexed()
            if part:  # So that no question has to read a whole part back from the disk.
                part.buckets.sort()
            return part

        selection, spool = Selection(self._ranges), Spool()
        kinds: set[object] = set()
        for part in in_threads(index, self._selected(selection)):
            if part is None:
                continue
            spool.append(part)
            kinds.add(None if part.labels is None else part.labels.dtype)
            if len(kinds) > 1:
                # The label 7 in one chunk must be the label "7" in another.
                return self._index(text_labels=True)
        self._spool = spool
        return selection

    def _ask(self, question: Callable[[Part], Answer]) -> Answer | None:
        if self._spool is None:
            if self._stamp() != self._stamps:
                raise DataError(
                    f"This sample was scanned from {self._paths[0]}, and its files have since "
                    "changed or moved. Read them again."
                )
            self._scan()
        spool = self._spool
        if not spool:
            return None
        answers = in_threads(lambda index: question(spool[index]), range(len(spool)))
        return functools.reduce(operator.add, answers)
