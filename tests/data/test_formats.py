"""Every format gives the result of the arrays that were written to it."""

import gzip
import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest

import kinkframe as kf
from tests.support import fit, incomes, numbers

SIZE = 3000
RNG = np.random.default_rng(0)
FRAME = pd.DataFrame(
    {
        "Income": np.round(incomes(SIZE), 2),
        "w": RNG.integers(1, 4, SIZE).astype(float),
        "firm": [f"f{each}" for each in RNG.integers(60, size=SIZE)],
        "year": RNG.integers(2000, 2004, SIZE),
    }
)
FRAME.loc[[5, 70], "Income"] = np.nan


def write_workbook(frame, path):
    with pd.ExcelWriter(path, engine="openpyxl") as book:
        pd.DataFrame([["About these data"]]).to_excel(book, sheet_name="Notes", header=False)
        frame.to_excel(book, sheet_name="Data", startrow=3, startcol=1, index=False)
        book.sheets["Data"]["A1"] = "Table 1: incomes"


WRITERS = {
    "csv.gz": lambda frame, path: frame.to_csv(path, index=False),
    "tsv.gz": lambda frame, path: frame.to_csv(path, sep="\t", index=False),
    "parquet": lambda frame, path: frame.to_parquet(path),
    "xlsx": write_workbook,
    "dta": lambda frame, path: frame.to_stata(path, write_index=False, version=118),
    "old.dta": lambda frame, path: frame.to_stata(path, write_index=False, version=114),
    "sav": lambda frame, path: pyreadstat.write_sav(frame, str(path)),
    "zsav": lambda frame, path: pyreadstat.write_sav(frame, str(path), compress=True),
    "xpt": lambda frame, path: pyreadstat.write_xport(frame, str(path)),
}


def written(folder, suffix, frame=FRAME):
    path = folder / f"data.{suffix}"
    WRITERS[suffix](frame, path)
    return path


@pytest.mark.filterwarnings("ignore::kinkframe.KinkframeWarning")
@pytest.mark.parametrize("suffix", WRITERS)
def test_rows_in_any_format_give_the_arrays_result(tmp_path, suffix):
    options = {"weights": "W", "clusters": "firm", "between": {"year": (2001, 2003)}}
    kept = FRAME[FRAME.year > 2000]
    with pytest.warns(kf.DroppedRowsWarning, match=f"Dropped {kept.Income.isna().sum()} row"):
        sample = kf.read_sample(written(tmp_path, suffix), " income", **options)
    kept = kept.dropna()
    expected = fit(
        kept.Income, sample_weight=kept.w, clusters=kept.firm, inference=kf.Bootstrap(20)
    )
    found = fit(sample, inference=kf.Bootstrap(20))
    np.testing.assert_allclose(numbers(found, "elasticity"), numbers(expected, "elasticity"))


@pytest.mark.parametrize("suffix", WRITERS)
def test_bins_in_any_format(tmp_path, suffix):
    bins = pd.DataFrame({"lo": [20, np.nan, 10, 30], "hi": [30, 10, 20, np.nan], "n": [3, 1, 2, 4]})
    sample = kf.read_sample(written(tmp_path, suffix, bins), bins=("lo", "hi", "n"))
    assert sample.tally([10, 20, 30]).weight.tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize("suffix", WRITERS)
def test_a_missing_column_lists_the_others(tmp_path, suffix):
    with pytest.raises(kf.DataError, match=r"no column 'wage'.*Income.*firm"):
        kf.read_sample(written(tmp_path, suffix, FRAME[:20]), "wage")


@pytest.mark.parametrize("share", [0, 0.013, 0.52, 0.93])
@pytest.mark.parametrize("suffix", WRITERS)
def test_a_truncated_file_gets_one_line(tmp_path, suffix, share):
    path = written(tmp_path, suffix, FRAME[:400])
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(kf.DataError, match=r"empty|truncated") as raised:
        kf.read_sample(path, "income")
    assert "\n" not in str(raised.value)


@pytest.mark.parametrize(
    ("suffix", "package"),
    [("parquet", "pyarrow.parquet"), ("xlsx", "python_calamine"), ("sav", "pyreadstat")],
)
def test_a_missing_package_gives_the_install_command(tmp_path, monkeypatch, suffix, package):
    path = written(tmp_path, suffix, FRAME[:20])
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(kf.MissingPackageError, match=r'pip install "kinkframe\[files\]"'):
        kf.read_sample(path, "income")


def test_the_content_outranks_the_suffix(tmp_path):
    (tmp_path / "a.xls").write_bytes(gzip.compress(b"PAR1\n1\n2\n"))
    (tmp_path / "a.parquet").write_text("PAR1\n1\n2\n")
    written(tmp_path, "parquet", pd.DataFrame({"PAR1": [1, 2]})).rename(tmp_path / "a.csv")
    for name in ("a.xls", "a.parquet", "a.csv"):
        assert kf.read_sample(tmp_path / name, "PAR1").values.tolist() == [1, 2]


def test_single_precision_keeps_the_spike_and_the_filters_ends(tmp_path):
    rates = incomes(20_000) / 50_000 * 0.1
    frame = pd.DataFrame({"rate": rates.astype("f4")})
    sample = kf.read_sample(written(tmp_path, "dta", frame), "rate", between={"rate": (0, 0.1)})
    at_threshold = sample.tally([0.1, 0.1], ["left", "right"]).weight
    assert at_threshold.tolist() == [np.sum(rates < 0.1), np.sum(rates == 0.1), 0]


def test_a_workbook_with_two_candidate_sheets_asks_which(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "a.xlsx") as book:
        pd.DataFrame({"y": [1, "2.5", "€ 3"]}).to_excel(book, sheet_name="2001")
        pd.DataFrame({"y": [4, pd.Timestamp("2020-01-02")]}).to_excel(book, sheet_name="2002")
    with pytest.raises(kf.DataError, match=r"2001.*2002.*--sheet"):
        kf.read_sample(path, "y")
    assert kf.read_sample(path, "y", sheet="2001").values.tolist() == [1, 2.5, 3]
    with pytest.raises(kf.DataError, match=r"row 3 of .*not a number"):
        kf.read_sample(path, "y", sheet="2002")


@pytest.mark.parametrize(
    "make",
    [
        pl.Series,
        pa.array,
        lambda x: pl.DataFrame({"a": x}),
        lambda x: pa.table({"a": x}),
        lambda x: pa.chunked_array([x[:2], x[2:]]),
        lambda x: pa.table({"a": pa.array(x).dictionary_encode()}),
        lambda x: pa.chunked_array([pa.array(x).dictionary_encode()]),
        lambda x: pd.Series(x).convert_dtypes(),
        lambda x: pd.Series(x).convert_dtypes(dtype_backend="pyarrow"),
    ],
)
def test_columns_of_any_library(make):
    columns = [1, 2, 3, 4], [0.5, 1.0, 1.0, 2.0], ["b", "a", "b", "a"], [True, False, False, True]
    tally = kf.Sample.from_values(*map(make, columns)).tally([2])
    assert tally.cluster_weight.toarray().tolist() == [[1, 2], [0.5, 1]]
    assert tally.marked.weight.tolist() == [0.5, 2]
    with pytest.raises(kf.DataError, match=r"1 missing.*position 1"):
        kf.Sample.from_values(make([1, None, 3, 4]))
    with pytest.raises(kf.DataError, match=r"cluster column has 1 missing"):
        kf.Sample.from_values(columns[0], clusters=make(["a", None, "b", "b"]))
