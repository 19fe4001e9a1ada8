"""Filters, missing marks, amounts of money and times."""

import numpy as np
import pandas as pd
import pytest

import kinkframe as kf

PEOPLE = "x,sex,year,code\n1,Male,2017-18,01\n2,FEMALE ,2017-18,1\n3,female,2018-19,2.0\n"


@pytest.mark.parametrize("scan", [False, True])
@pytest.mark.parametrize(
    ("where", "kept"),
    [
        ({"sex": "Female"}, [0, 1, 1]),
        ({"Sex": ["male", "female"], "year": "2017-18"}, [1, 1, 0]),
        ({"code": "01"}, [1, 0, 0]),
        ({"code": 1}, [1, 1, 0]),
        ({"code": "2"}, [0, 0, 1]),
    ],
)
def test_where(read, where, kept, scan):
    assert read(PEOPLE, "x", where=where, scan=scan).tally([1, 2]).weight.tolist() == kept


def test_where_on_stored_types():
    days = pd.to_datetime(["2020-01-01", "2020-01-02"])
    frame = pd.DataFrame({"x": [1, 2], "b": [False, True], "f": np.float32([0.3, 0.1]), "d": days})
    frame["id"] = [10**17, 10**17 + 1]
    for where in ({"b": "true"}, {"b": 1}, {"f": 0.1}, {"d": "2020-01-02"}, {"id": 10**17 + 1}):
        assert kf.read_sample(frame, "x", where=where).values.tolist() == [2]


def test_a_value_that_no_row_has_is_refused_with_those_that_there_are(read):
    with pytest.raises(kf.DataError, match=r"has sex 'Femle'. Choose from 'Male', 'FEMALE'"):
        read(PEOPLE, "x", where={"sex": ["Male", "Femle"]})
    with pytest.raises(kf.SpecificationError, match="where="):
        read(PEOPLE, "x", between={"year": ("2017-18", "2017-18")})


def test_filters_are_recorded_and_saved(read, tmp_path):
    sample = read(PEOPLE, "x", where={"sex": "female"}, between={"x": (1, 2020)})
    sample.save(tmp_path / "tally.json")
    for each in (sample, kf.read_sample(tmp_path / "tally.json")):
        assert "where sex is 'female' and x is from 1 to 2020" in repr(each)


@pytest.mark.parametrize("scan", [False, True])
def test_named_missing_marks(read, scan):
    content = 'id,x\n1," 750,000 "\n2, $ -   \n3,-99.0\n4,.a\n5,"1,200,000"\n6,REFUSED\n'
    with pytest.raises(kf.DataError, match="missing="):
        read(content, "x", scan=scan)
    with pytest.warns(kf.DroppedRowsWarning, match="Dropped 4 rows"):
        sample = read(content, "x", missing=["-", -99, "refused"], scan=scan)
    assert sample.tally([7e5, 8e5]).weight.tolist() == [0, 1, 1]


@pytest.mark.parametrize("role", ["weights", "clusters"])
def test_a_missing_mark_is_no_weight_and_no_cluster(role):
    with pytest.raises(kf.DataError, match=r"row 2 .* missing"):
        kf.read_sample(pd.DataFrame({"x": [1, 2], "g": [1, 99]}), "x", missing="99", **{role: "g"})


def test_a_dollar_sign_settles_the_comma(read):
    assert read('id,x\n1,"$1,000"\n2,$950\n', "x").values.tolist() == [1000, 950]
    with pytest.raises(kf.DataError, match="ambiguous"):
        read("id;x\n1;R$1,000\n", "x")


@pytest.mark.parametrize(
    ("cells", "seconds"),
    [
        ("3:59:58|04:00:10|100:00:00.5", [14_398, 14_410, 360_000.5]),
        ("40:00|37:30", [144_000, 135_000]),
        ("59:30|1:02:10", [3570, 3730]),
        ("12:34.5|12:35", [754.5, 755]),
        ("12:05 AM|1:30 p.m.", [300, 48_600]),
        ("0 days 03:59:30|1 days 00:00:00", [14_370, 86_400]),
        ("PT3H59M30S|4h 1min|3h59", [14_370, 14_460, 14_340]),
    ],
)
def test_times_are_read_as_seconds(read, cells, seconds):
    sample = read("t\n" + cells.replace("|", "\n"), "t")
    assert sample.values.tolist() == seconds
    assert "in seconds" in repr(sample)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ("1200|3:59:30", "a time among plain numbers"),
        ("3:59:30|1200", "not a time"),
        ("3:59:30|DNF", "missing="),
        ("3:59:30|4:10", "ambiguous"),
    ],
)
def test_times_that_could_be_misread_are_refused(read, cells, message):
    with pytest.raises(kf.DataError, match=message):
        read("t\n" + cells.replace("|", "\n"), "t")


def test_a_scan_reads_times_one_way_throughout(read, monkeypatch):
    monkeypatch.setattr("kinkframe.data.files.scan._TEXT_CHUNK", 2)
    with pytest.raises(kf.DataError, match="H:MM:SS"):
        read("t\n58:10\n59:00\n59:30\n1:00:10\n1:02:00\n".encode("utf-16"), "t", scan=True)


def test_a_range_of_times(read):
    sample = read("t\n2:59:59\n3:00:00\n4:00:01\n", "t", between={"t": ("3:00:00", "4:00:00")})
    assert sample.values.tolist() == [10_800]
