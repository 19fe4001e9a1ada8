"""An index of values by narrow bucket, which answers exact queries without a full sort."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from kinkframe._types import Flags, Floats, Integers

# Bucket numbers fit in 16 bits.
_MOST_BUCKETS = 2**16
_PROBE_SIZE = 10_000
# In interquartile ranges. Values beyond share the two outer buckets.
_REACH = 6.0
# Rows at a time, so that intermediate arrays stay in the processor's cache.
_CHUNK = 2**15


class Buckets:
    """Rows grouped by value. The grouping affects only speed, never an answer."""

    def __init__(self, values: Floats) -> None:
        self.values = values
        self.probe = np.sort(values[:: max(1, len(values) // _PROBE_SIZE)])
        first, third = self.probe[[len(self.probe) // 4, 3 * len(self.probe) // 4]]
        margin = _REACH * (third - first) or np.inf
        self._low, high = max(self.probe[0], first - margin), min(self.probe[-1], third + margin)
        self._last = min(_MOST_BUCKETS, len(values)) - 1
        self._scale = self._last / (high - self._low) if high > self._low else 0.0

        self.of_row = np.empty(len(values), np.uint16)
        self.sizes = np.zeros(self._last + 1, np.intp)
        for start in range(0, len(values), _CHUNK):
            self.of_row[start : start + _CHUNK] = self._bucket(values[start : start + _CHUNK])
        for start in range(0, len(values), 32 * _CHUNK):
            self.sizes += np.bincount(
                self.of_row[start : start + 32 * _CHUNK], minlength=self._last + 1
            )
        self._order: NDArray[Any] | None = None
        self._ends = np.cumsum(self.sizes)

    def sort(self) -> None:
        """List the rows by bucket. It costs as much as several searches, and spares them all."""
        # Transposing a sparse matrix is a counting sort, which is twice as fast as argsort.
        size = len(self.values)
        index = np.int32 if size < 2**31 - 1 else np.int64
        entries: Any = (
            np.ones(size, bool),
            self.of_row.astype(index),
            np.arange(size + 1, dtype=index),
        )
        self._order = sparse.csr_array(entries, (size, len(self.sizes))).tocsc().indices

    def _bucket(self, values: Floats) -> Floats:
        position = values - self._low
        with np.errstate(over="ignore"):
            position *= self._scale
        return np.clip(position, 0, self._last, out=position)

    def _rows(self, buckets: Integers) -> Integers:
        if self._order is None:
            wanted = np.zeros(len(self.sizes), bool)
            wanted[buckets] = True
            return np.flatnonzero(wanted.take(self.of_row))
        sizes = self.sizes[buckets]
        offsets = np.repeat(self._ends[buckets] - np.cumsum(sizes), sizes)
        return self._order[offsets + np.arange(len(offsets))].astype(np.intp)

    def totals(self, weights: Floats | None) -> Floats:
        """Add up weights, or count rows, in each bucket."""
        if weights is None:
            return self.sizes.astype(float)
        return np.bincount(self.of_row, weights, len(self.sizes)).astype(float)

    def ranked(self, rank: int) -> float:
        """Return the value that has ``rank`` others below it."""
        bucket = np.searchsorted(self._ends, [rank], side="right")
        within = rank - int(self._ends[bucket[0]] - self.sizes[bucket[0]])
        return float(np.partition(self.values[self._rows(bucket)], within)[within])

    def between(self, low: float, high: float) -> Floats:
        """Return the values in a closed range, in any order."""
        first, last = self._bucket(np.array([low, high])).astype(np.intp)
        values = self.values[self._rows(np.arange(first, last + 1))]
        return values[(values >= low) & (values <= high)]

    def count_up_to(self, cuts: Floats) -> Floats:
        """Return the number of values at or below each of some sorted cuts."""
        of_bucket, is_split, _, of_row = self.classify(cuts)
        whole = np.bincount(of_bucket, self.sizes * ~is_split, len(cuts) + 1)
        return np.cumsum(whole + np.bincount(of_row, minlength=len(cuts) + 1))[:-1]

    def classify(self, cuts: Floats) -> tuple[Integers, Flags, Integers, Integers]:
        """Say how many of some sorted cuts lie below each value.

        Returns that number for each bucket, the buckets that a cut splits, and for those
        their rows and each row's own number.
        """
        holding = self._bucket(cuts).astype(np.intp)
        cuts_within = np.bincount(holding, minlength=len(self.sizes))
        rows = self._rows(np.unique(holding))
        return (
            np.cumsum(cuts_within),
            cuts_within > 0,
            rows,
            np.searchsorted(cuts, self.values[rows]),
        )
