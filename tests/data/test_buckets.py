"""The index answers as a sort would, before and after it sorts itself."""

import numpy as np
import pytest

from kinkframe.data.buckets import Buckets

SHAPES = {
    "a spike": lambda y: np.where(abs(y - 1.1) < 0.1, 1.0, y),
    "a spike at the bottom": lambda y: np.maximum(y, 0.7),
    "a spike in the far tail": lambda y: np.where(y > 3, 1e9, y),
    "rounded": lambda y: y.round(1),
    "constant": lambda y: 0 * y + 1,
}


# The last is long enough to be shared between threads.
@pytest.mark.parametrize(
    ("shape", "size"),
    [*((shape, size) for shape in SHAPES for size in (3, 5000)), ("a spike", 2_200_000)],
)
def test_counts_ranks_and_frequencies_match_a_sort(shape, size):
    rng = np.random.default_rng(0)
    values = SHAPES[shape](rng.lognormal(0, 1, size))
    buckets, ordered = Buckets(values), np.sort(values)
    assert (buckets.least, buckets.most) == (ordered[0], ordered[-1])
    for _ in range(7):
        near = np.append(rng.choice(values, 30), 1.0)
        cuts = np.sort(np.concatenate([near, np.nextafter(near, 0), rng.normal(1, 2, 30)]))
        for some in (cuts, cuts[::3]):
            np.testing.assert_array_equal(
                buckets.count_up_to(some), ordered.searchsorted(some, "right")
            )
        rank = rng.integers(size)
        assert buckets.ranked(rank) == ordered[rank]
        low, high = np.sort(rng.uniform(0.98, 1.02, 2))
        distinct, counts = buckets.frequencies(low, high)
        expected = ordered[(ordered >= low) & (ordered <= high)]
        np.testing.assert_array_equal(np.sort(np.repeat(distinct, counts)), expected)
