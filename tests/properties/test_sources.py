"""Memory, DuckDB and Dask count alike, and as a loop over the rows would."""

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

import kinkframe as kf

# Tenths and thirds have no exact binary form, and halves are where rounding rules differ.
LATTICE = st.builds(
    lambda step, n: step * n, st.sampled_from([0.1, 0.5, 1 / 3]), st.integers(-12, 12)
)
ROWS = st.tuples(LATTICE, st.integers(0, 3), st.sampled_from("abc"), st.booleans())


@settings(max_examples=settings.default.max_examples // 2)
@given(
    rows=st.lists(ROWS, min_size=3, max_size=10).filter(lambda rows: any(row[1] for row in rows)),
    extra=st.lists(LATTICE, max_size=3),
    closed=st.sampled_from(["left", "right"]),
)
def test_every_source_gives_the_same_tally(tmp_path_factory, rows, extra, closed):
    frame, folder = (
        pd.DataFrame(rows, columns=["y", "w", "id", "mark"]),
        tmp_path_factory.mktemp("rows"),
    )
    edges = np.unique(np.round([*frame.y[::2], *extra], 12))
    for number, part in enumerate((frame[:2], frame[2:])):
        part.to_parquet(folder / f"{number}.parquet")
        part.to_csv(folder / f"{number}.csv")
    partitioned = dd.from_pandas(frame, npartitions=3)
    roles = {"weights": "w", "clusters": "id", "marked": "mark", "decimal": "."}

    labels = sorted(set(frame.id[frame.w > 0]))
    expected = np.zeros((3, len(labels), len(edges) + 1))
    for y, weight, label, mark in (row for row in rows if row[1]):
        cell = sum(
            edge <= round(y, 12) if closed == "left" else edge < round(y, 12) for edge in edges
        )
        expected[:, labels.index(label), cell] += [weight, weight**2, weight * mark]

    with dask.config.set(scheduler="synchronous"):
        samples = [
            kf.Sample.from_values(*(each[name] for name in frame)) for each in (frame, partitioned)
        ]
        samples += [
            kf.read_sample(folder / f"*.{suffix}", "y", **roles) for suffix in ("csv", "parquet")
        ]
        for sample in samples:
            tally = sample.tally(edges, closed)
            assert tally.clusters.tolist() == labels
            np.testing.assert_array_equal(tally.weight, expected[0].sum(axis=0))
            np.testing.assert_array_equal(tally.cluster_weight.toarray(), expected[0])
            np.testing.assert_array_equal(tally.squared_weight, expected[1].sum(axis=0))
            np.testing.assert_array_equal(tally.marked.cluster_weight.toarray(), expected[2])
