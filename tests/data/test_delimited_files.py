import numpy as np
import pytest

import kinkframe as kf

CLEAN = "firm,löhne,weight\na,1234.5,1\nb,40,2\nb,-0.25,3\n"
VALUES = [1234.5, 40, -0.25]
BINS = ("lower", "upper", "n")


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(CLEAN.encode(e) for e in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252", "mac-roman")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.rstrip(),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", ", "),
        CLEAN.replace("\n", ",,\n"),
        CLEAN.replace("\n", "\n\n,,\n"),
        CLEAN.replace(",", ";").replace(".", ","),
        "sep=;\n" + CLEAN.replace(",", ";"),
        "Pay by firm, 2020\n\n" + CLEAN,
        CLEAN.replace("löhne", " LÖHNE "),
        CLEAN.replace("1234.5", '"1,234.50"'),
        CLEAN.replace("1234.5", "1 234.5"),
        CLEAN.replace("1234.5", '"$1,234.50"').replace("-0.25", "($0.25)"),
        "firm;löhne;weight\na;1.234,50 €;1\nb;40,00 €;2\nb;\u22120,25 €;3\n",
    ],
)
def test_a_file_as_people_save_it_reads_as_the_clean_one(read, content):
    sample = read(content, "löhne", weights="weight", clusters="firm")
    assert list(sample.values) == VALUES
    assert sample.tally([100]).cluster_weight.toarray().tolist() == [[0, 1], [5, 0]]


def test_labels_that_differ_only_in_spacing_are_one_cluster(read):
    sample = read("y,firm\n1,A B\n2,A\u00a0B \n", "y", clusters="firm")
    assert list(sample.tally([0]).clusters) == ["A B"]


def test_one_column_with_decimal_commas(read):
    assert list(read("y\n1,5\n40\n2,25\n", "y").values) == [1.5, 40, 2.25]


@pytest.mark.parametrize("content", ['y,g\n"1,234",a\n40,b\n', "y;g\n1.234;a\n", "y\n1.234\n40\n"])
def test_an_ambiguous_number_is_refused_until_the_mark_is_named(read, content):
    with pytest.raises(kf.DataError, match=r"line 2.*ambiguous.*--decimal"):
        read(content, "y")
    readings = {read(content, "y", decimal=mark).values[0] for mark in ".,"}
    assert readings == {1234, 1.234}


def test_another_column_can_settle_the_decimal_mark(read):
    assert read('y,z\n"1,234",0.5\n', "y").values[0] == 1234
    assert read("y;z\n1,234;0,5\n", "y").values[0] == 1.234
    assert list(read("y,z\n1.234,a\n40.000,b\n", "y").values) == [1.234, 40]


def test_missing_outcomes_are_dropped_and_counted(read):
    with pytest.warns(kf.DroppedRowsWarning, match="Dropped 2 rows.*line 3"):
        sample = read("y,w\n1,1\nNA,\n,2\n4,3\n", "y", weights="w")
    assert list(sample.tally([2]).weight) == [1, 3]
    assert "2 rows with a missing value dropped" in repr(sample)


def test_ranges_are_closed_and_combine(read):
    content = "y,year,m\n1,2000,0\n2,2001,TRUE\n3,2002,0\n4,2003,1\n9,2002,0\n"
    sample = read(content, "y", marked="m", between={"year": (2001, 2002), "y": (0, 3)})
    assert list(sample.values) == [2, 3]
    assert list(sample.tally([2]).marked.weight) == [1, 0]


def test_bins_in_any_order_are_summed_and_may_be_open(read):
    sample = read("lower,upper,n\n10,20,4\n20,,8\n0,10,2\n10,20,1\n-inf,0,1\n", bins=BINS)
    np.testing.assert_array_equal(sample.tally([0, 10, 20]).weight, [1, 2, 5, 8])


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "is empty"),
        ("y,w\n", {}, "header but no rows"),
        (b"\x89PNG\r\n\x1a\n\x00\x01\x02", {}, "binary"),
        ("yy,w\n1,2\n", {}, "no column 'y'. Did you mean 'yy'. Its columns are 'yy', 'w'"),
        ("y,y\n1,2\n", {}, "2 columns named 'y'"),
        ("y,w\n1,2\n3", {}, "Line 3 .* has 1 fields.*truncated"),
        ("y,w\n1,2\n1,234.5,2\n", {}, "Line 3 .* has 3 fields"),
        ('y,w\n1,2\n3,"4', {}, "unclosed quote"),
        ("y\n1\nforty\n", {}, "line 3 .* holds 'forty'"),
        ("y\n1\n12%\n", {}, "holds '12%'"),
        ("y;w\n1.5;1\n2,5;1\n", {}, "not a number like the rest"),
        ("y\n$1\n€2\n", {}, "other currencies"),
        ("y\n1\ninf\n", {}, "line 3 .* is infinite"),
        ("y\n" + "2\n" * 20 + "40\n", {}, "line 22 .* total of the rows above"),
        ("y,w\n1,ééé\n2,é".encode() + b"\xff", {}, "damaged byte on line 3"),
        ("y,w\n,1\n", {}, "Every row"),
        ("y,w\n1,1\n2,-3\n", {"weights": "w"}, "line 3 .* '-3', which is negative"),
        ("y,w\n1,1\n2,\n", {"weights": "w"}, "line 3 .* missing"),
        ("y,w\n1,a\n2,\n", {"clusters": "w"}, "line 3 .* missing"),
        ("y,w\n1,5\n", {"marked": "w"}, "not true, false"),
        ("y,w\n1,5\n", {"between": {"w": (7, 8)}}, "No row .* runs from 5 to 5"),
        ("lower,upper,n\n0,1,1\n2,3,1\n", {"bins": BINS}, "gap between the bins 0 to 1 and 2 to 3"),
        ("lower,upper,n\n0,2,1\n1,3,1\n", {"bins": BINS}, "bins 0 to 2 and 1 to 3 overlap"),
        ("lower,upper,n\n1,0,1\n", {"bins": BINS}, "from 1 to 0 has no width"),
    ],
)
def test_a_bad_file_gets_one_clear_error(read, content, options, message):
    with pytest.raises(kf.DataError, match=message):
        read(content, None if "bins" in options else "y", **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "either a column"),
        ({"column": "y", "bins": BINS}, "either a column"),
        ({"bins": BINS, "weights": "w"}, "Bins hold frequencies"),
        ({"column": "y", "between": {"y": (2, 1)}}, r"\(low, high\) in that order"),
        ({"column": "y", "encoding": "klingon"}, "no encoding named"),
    ],
)
def test_bad_arguments(read, options, message):
    with pytest.raises(kf.SpecificationError, match=message):
        read("y\n1\n", **options)
