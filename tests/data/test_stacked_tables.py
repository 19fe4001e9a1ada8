"""Layouts in which part of a file could be lost or rescaled without a word."""

import pytest

import kinkframe as kf


@pytest.mark.parametrize(
    ("header", "first", "second", "columns"),
    [
        ("band,n", "0-9,10\n10-19,25", "0-9,11\n10-19,27", {"bins": ("band", "n")}),
        ("id,y", "1,10\n2,17\n3,35", "4,11\n5,28\n6,41", {"column": "y"}),
    ],
)
def test_the_first_of_two_tables_is_not_skipped_as_a_title(
    tmp_path, header, first, second, columns
):
    path = tmp_path / "stacked.csv"
    path.write_text(f"Men\n{header}\n{first}\n\nWomen\n{header}\n{second}\n")
    with pytest.raises(kf.DataError):
        kf.read_sample(path, **columns)


def test_nor_if_the_second_has_more_columns(tmp_path):
    path = tmp_path / "stacked.csv"
    path.write_text("band,n\n0-9,10\n10-19,25\n\nband,n,share\n0-9,11,3\n10-19,27,4\n")
    with pytest.raises(kf.DataError):
        kf.read_sample(path, bins=("band", "n"))


@pytest.mark.parametrize(("unit", "top"), [(" m²", 150), ("m2", 150), (" m³", 150), ("m", 150e6)])
def test_square_metres_are_not_millions(tmp_path, unit, top):
    path = tmp_path / "areas.csv"
    rows = "".join(f"{low}-{low + 50}{unit},{7 + low}\n" for low in (0, 50, 100))
    path.write_text(f"band,n\n{rows}", encoding="utf-8")
    assert kf.read_sample(path, bins=("band", "n"))._source.edges[-1] == top
