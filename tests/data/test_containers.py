"""Frames, archives, folders and the types that files store."""

import bz2
import datetime
import gzip
import io
import lzma
import pickle
import sqlite3
import tarfile
import zipfile
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
import rdata

import kinkframe as kf

FRAME = pd.DataFrame({"x": [1.5, 2.5, 3.5, 4.5], "firm": list("abab"), "year": [1, 2, 2, 2]})


def check(source, **options):
    sample = kf.read_sample(source, "X", clusters="firm", where={"year": 2}, **options)
    assert sample.tally([3, 4]).cluster_weight.toarray().tolist() == [[0, 1, 0], [1, 0, 1]]


def zipped(**members):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return content.getvalue()


PACKINGS = {
    "none": bytes,
    "gzip": gzip.compress,
    "bz2": bz2.compress,
    "xz": lzma.compress,
    "zstd": lambda content: pa.compress(content, "zstd", asbytes=True),
    "zip": lambda content: zipped(data=content),
    "zip with notes": lambda content: zipped(README="About these data", data=content),
}
WRITERS = {
    "csv": FRAME.to_csv,
    "parquet": FRAME.to_parquet,
    "feather": FRAME.to_feather,
    "dta": FRAME.to_stata,
    "xlsx": FRAME.to_excel,
    "ods": FRAME.to_excel,
    "por": lambda path: pyreadstat.write_por(FRAME.rename(columns=str.upper), str(path)),
    "rds": lambda path: rdata.write_rds(path, FRAME.astype({"firm": "category"})),
    "rda": lambda path: rdata.write_rda(
        path, {"other": FRAME[["year"]], "people": FRAME.astype({"firm": object})}
    ),
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_every_format_in_every_packing(tmp_path, suffix):
    WRITERS[suffix](path := tmp_path / f"a.{suffix}")
    check(path)
    content = gzip.decompress(path.read_bytes()) if suffix[0] == "r" else path.read_bytes()
    for name, pack in PACKINGS.items():
        (tmp_path / name).write_bytes(pack(content))
        check(tmp_path / name)
        check(tmp_path / name, scan=True)


@pytest.mark.parametrize("packing", ["bz2", "xz", "zstd", "zip"])
def test_a_truncated_archive_is_called_that(read, packing):
    content = PACKINGS[packing](pd.DataFrame({"x": np.arange(5000) ** 0.5}).to_csv().encode())
    with pytest.raises(kf.DataError, match=f"truncated or damaged {packing}"):
        read(content[:-200], "x")


def test_an_archive_with_two_tables_asks_which(read):
    content = zipped(a="x\n1\n", b="x\n2\n")
    with pytest.raises(kf.DataError, match=r"files 'a', 'b' .*--sheet"):
        read(content, "x")
    assert read(content, "x", sheet="b").values.tolist() == [2]


def test_an_intact_file_in_another_format_is_not_called_damaged(tmp_path):
    FRAME.to_json(tmp_path / "JSON")
    FRAME.to_html(tmp_path / "web page")
    (tmp_path / "pickle").write_bytes(pickle.dumps(FRAME))
    (tmp_path / "Word").write_bytes(zipped(**{"word/document.xml": "", "other": ""}))
    FRAME.to_sql("people", database := sqlite3.connect(tmp_path / "SQLite"))
    database.close()
    with tarfile.open(tmp_path / "tar", "w:gz") as archive:
        archive.add(tmp_path / "JSON", "data")
    for path in tmp_path.iterdir():
        with pytest.raises(
            kf.DataError, match=f"is an? [^/]*{path.name}.* does not read"
        ) as raised:
            kf.read_sample(path, "x")
        assert "damaged" not in str(raised.value).replace(str(path), "")


@pytest.mark.parametrize(
    "frame",
    [
        FRAME,
        FRAME.convert_dtypes(),
        FRAME.convert_dtypes(dtype_backend="pyarrow"),
        FRAME.astype("category"),
        FRAME.set_index("year"),
        pl.from_pandas(FRAME),
        pl.from_pandas(FRAME).cast({"firm": pl.Categorical, "x": pl.Decimal(5, 2)}).lazy(),
        pa.table(FRAME),
    ],
    ids=range(8),
)
def test_a_frame_in_place_of_a_path(frame):
    check(frame)


def test_a_frame_is_left_as_it_was():
    frame = pd.DataFrame({"band": ["0-9", "10-19", "Total"], "n": ["5", "..", "9"]}, dtype=object)
    before = frame.copy()
    kf.read_sample(frame, bins=("band", "n"))
    pd.testing.assert_frame_equal(frame, before)


def test_the_intervals_of_pandas_are_bands():
    counts = pd.cut(
        pd.Series([1, 5, 5, 12], name="band"), [0, 5, 10, 15], right=False
    ).value_counts()
    sample = kf.read_sample(counts.reset_index(), bins=("band", "count"))
    assert sample.tally([5, 10]).weight.tolist() == [1, 2, 1]
    assert "closed on the left" in repr(sample)


@pytest.mark.parametrize("scan", [False, True])
@pytest.mark.parametrize("pattern", ["", "**/*.parquet"])
def test_a_partitioned_folder_has_its_partition_columns(tmp_path, pattern, scan):
    frame = FRAME.assign(firm=FRAME.firm + " & co/x")
    frame.to_parquet(tmp_path / "x=9", partition_cols=["year", "firm"])
    (tmp_path / "x=9" / "_SUCCESS").touch()
    check(tmp_path / "x=9" / pattern, scan=scan)


@pytest.mark.parametrize("scan", [False, True])
def test_a_files_own_column_outranks_its_folders_name(tmp_path, scan):
    (folder := tmp_path / "x=9" / "year=2").mkdir(parents=True)
    FRAME[1:].drop(columns="year").to_csv(folder / "a.csv")
    check(tmp_path, scan=scan)


def test_columns_of_lists_beside_bins_do_no_harm():
    table = pa.table({"lower": [0, 9, 0, 9], "n": [1, 2, 3, 4], "tags": [[1], [], [2], None]})
    assert kf.read_sample(table, bins=("lower", "n")).tally([9]).weight.tolist() == [4, 6]


def test_bins_in_a_partitioned_folder(tmp_path):
    frame = pd.DataFrame(
        {"lower": [0, 9] * 3, "n": [1, 2, 3, 4, 4, 6], "sex": [*"MMFF", "All", "All"]}
    )
    frame.to_parquet(tmp_path, partition_cols=["sex"])
    with pytest.raises(kf.DataError, match="sex is 'All' are totals"):
        kf.read_sample(tmp_path, bins=("lower", "n"))


def test_a_fault_in_one_of_several_files_names_that_file(tmp_path):
    (tmp_path / "1.csv").write_text("x\n1\n2\n")
    (tmp_path / "2.csv").write_text("x\n3\nfour\n")
    with pytest.raises(kf.DataError, match=r"line 3 of .*2\.csv"):
        kf.read_sample(tmp_path, "x")
    (tmp_path / "2.csv").write_text("x\n" + "2.5\n" * 20 + "50.001\n")
    (tmp_path / "3.csv").write_text("x\n1\n")
    with pytest.raises(kf.DataError, match=r"line 22 of .*2\.csv .* total"):
        kf.read_sample(tmp_path, "x")


@pytest.mark.parametrize("scan", [False, True])
def test_parquets_decimals_identifiers_and_durations(tmp_path, scan):
    columns = {
        "rate": pa.array([Decimal(each) for each in ("0.35", "0.57", "0.70")], pa.decimal128(5, 2)),
        "id": pa.array([Decimal(10**24 + at) for at in range(3)], pa.decimal128(38, 9)),
        "unsigned": pa.array([2**64 - 1, 2**64 - 2, 5], pa.uint64()),
        "hours": pa.array([datetime.timedelta(hours=h) for h in (37, 40, 41)], pa.duration("ms")),
        "clock": pa.array([datetime.time(3), datetime.time(4), datetime.time(5)]),
    }
    pq.write_table(pa.table(columns), path := tmp_path / "a.parquet")
    for column, at, labels in (("hours", 144_000, "id"), ("clock", 14_400, "unsigned")):
        sample = kf.read_sample(
            path, column, clusters=labels, between={"rate": (0.35, 0.7)}, scan=scan
        )
        tally = sample.tally([at, at], ["left", "right"])
        assert (tally.weight.tolist(), len(tally.clusters)) == ([1, 1, 1], 3)


def test_every_decimal_is_the_nearest_float():
    cents = pa.array([Decimal(each).scaleb(-2) for each in range(10_000)], pa.decimal128(5, 2))
    values = kf.read_sample(pa.table({"x": cents}), "x").values
    np.testing.assert_array_equal(values, np.arange(10_000) / 100)
