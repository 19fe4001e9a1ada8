"""Dask columns, on worker processes of our own."""

import os
import signal

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import kinkframe as kf
from tests.support import TAX, incomes

SIZE = 60_000
RNG = np.random.default_rng(2)
FRAME = pd.DataFrame(
    {
        "y": incomes(SIZE),
        "w": RNG.uniform(1, 2, SIZE),
        "firm": [f"f{each}" for each in RNG.integers(70, size=SIZE)],
    }
)


def estimates(frame):
    design = kf.BunchingDesign(TAX, inference=kf.Bootstrap(30))
    return design.fit(
        frame["y"], sample_weight=frame["w"], clusters=frame["firm"]
    ).results_.to_frame()


def test_killing_a_worker_during_a_fit_changes_nothing(tmp_path):
    passes, killed, client_process = tmp_path / "passes", tmp_path / "killed", os.getpid()

    def die_in_the_third_pass(part):
        if os.getpid() != client_process and part.index[0] == 0:
            with passes.open("a") as file:
                file.write(".")
            if passes.stat().st_size >= 3 and not killed.exists():
                killed.write_text(str(os.getpid()))
                os.kill(os.getpid(), signal.SIGKILL)
        return part

    local = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    # The scheduler serves HTTP even with no dashboard, so keep that local too.
    local["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0", "dashboard": False}
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **local)
    with cluster, Client(cluster) as client:
        workers = set(client.run(os.getpid).values())
        frame = dd.from_pandas(FRAME, npartitions=10).persist()
        calm = estimates(frame)
        disturbed = estimates(frame.map_partitions(die_in_the_third_pass, meta=frame))
    assert int(killed.read_text()) in workers
    pd.testing.assert_frame_equal(disturbed, calm, check_exact=True)
    pd.testing.assert_frame_equal(calm, estimates(FRAME), rtol=1e-8)


def test_empty_partitions_and_arrays():
    frame = dd.from_pandas(FRAME, npartitions=6)
    expected = kf.Sample.from_values(FRAME.y[25_000:]).tally([5e4]).weight.tolist()
    for column in (
        frame[["y"]].map_partitions(lambda part: part[part.index >= 25_000]),
        da.from_array(FRAME.y[25_000:].to_numpy(), 9000),
    ):
        assert kf.Sample.from_values(column).tally([5e4]).weight.tolist() == expected


def test_columns_that_cannot_be_lined_up_are_refused():
    frame = dd.from_pandas(FRAME, npartitions=3)
    for weights, message in (
        (FRAME.w, "some are not"),
        (frame.w.repartition(npartitions=2), "partitioned differently"),
        (frame.w[frame.w > 1.5], "partition .*rows but the outcome has"),
        (frame.w.mask(frame.w == FRAME.w[20_001]), "partition 1: .*missing"),
    ):
        with pytest.raises(kf.DataError, match=message):
            kf.Sample.from_values(frame.y, weights)


def test_data_that_change_between_passes_are_refused():
    generator = np.random.default_rng(0)
    column = dd.from_pandas(FRAME.y, npartitions=2)
    with pytest.raises(kf.DataError, match="have changed"):
        kf.BunchingDesign(TAX).fit(
            column.map_partitions(lambda part: part[generator.random(len(part)) < 0.5], meta=column)
        )


@pytest.mark.parametrize("scheduler", ["threads", "synchronous"])
def test_columns_stay_paired_after_a_merge(scheduler):
    firms = pd.DataFrame({"firm": FRAME.firm.unique(), "size": np.arange(1.0, 71)})
    rows = FRAME.assign(y=FRAME.y + 500 * FRAME.firm.map(firms.set_index("firm")["size"]))
    merged = dd.from_pandas(rows, 4).merge(dd.from_pandas(firms, 4), on="firm", broadcast=False)
    with dask.config.set(scheduler=scheduler):
        found, expected = (
            kf.Sample.from_values(frame.y, frame["size"], frame.firm).tally([6e4]).cluster_weight
            for frame in (merged, rows.merge(firms, on="firm"))
        )
    np.testing.assert_array_equal(found.toarray(), expected.toarray())
