"""Tables of bins as statistical offices publish them."""

import numpy as np
import pytest

import kinkframe as kf
from tests.support import TAX, fit, numbers, observed_cdf

EDGES = np.arange(500, 150_501, 1000)
COUNTS = np.round(1e7 * np.diff(observed_cdf()(EDGES))).astype(int)


def table(folder, text):
    (folder / "bins.csv").write_text(text)
    return folder / "bins.csv"


def published(folder, hidden, mark=".."):
    rows = (
        f"{low},{low + 1000},{mark if low in hidden else count}"
        for low, count in zip(EDGES, COUNTS, strict=False)
    )
    return kf.read_sample(table(folder, "\n".join(["lo,hi,n", *rows])), bins=("lo", "hi", "n"))


def test_lower_edges_alone_leave_the_top_open(tmp_path):
    path = table(tmp_path, "from,n\n20,3\n0,1\n10,2\n0,10\n10,20\n20,30\n")
    sample = kf.read_sample(path, bins=("from", "n"))
    assert sample.tally([0, 10, 20]).weight.tolist() == [0, 11, 22, 33]
    with pytest.raises(kf.DataError, match="splits the bin from 20 to inf"):
        sample.tally([30])


@pytest.mark.parametrize(
    ("text", "bins", "message"),
    [
        ("a,n\n0,1\n10,2\n20,3\n0,3\n20,3\n", ("a", "n"), "10 appears less often"),
        ("a,n\n0,1\n10,2\n20,3\n5,3\n15,3\n25,3\n", ("a", "n"), "different lower edges"),
        ("a,n\n0,10\n10,20\n20,30\nNA,3\n", ("a", "n"), "open end only"),
        ("a,n\n0,1\n10,2\n20,3\n,6\n", ("a", "n"), "looks like a total"),
        ("a,b,n\n0,10,1\n10,20,2\n,,3\n", ("a", "b", "n"), "belongs to no bin"),
        ("a,b,n\n0,10,1\n10,20,-9\n", ("a", "b", "n"), "is negative"),
        ("a,b,n\n0,10,1.234\n10,20,2.987\n", ("a", "b", "n"), "--decimal"),
        ("a,b,n\n0,10,x\n10,20,x\n", ("a", "b", "n"), "no value above zero"),
    ],
)
def test_ambiguous_tables_are_refused(tmp_path, text, bins, message):
    with pytest.raises(kf.DataError, match=message):
        kf.read_sample(table(tmp_path, text), bins=bins)


def test_open_ends_in_words(tmp_path):
    path = table(tmp_path, "a,b,n\nUnder,$10,1\n$10,$20,2\n$20,and over,3\n")
    assert kf.read_sample(path, bins=("a", "b", "n")).tally([10, 20]).weight.tolist() == [1, 2, 3]
    path = table(tmp_path, "a,n\nUnder 10,1\n10,2\n20+,3\n")
    assert kf.read_sample(path, bins=("a", "n")).tally([10, 20]).weight.tolist() == [1, 2, 3]


@pytest.mark.parametrize("mark", ["", "..", "S", "..C", "*", "<5", "[x]", "-", "n/a"])
def test_a_suppressed_count_is_not_a_zero(tmp_path, mark):
    sample = published(tmp_path, {41_500, 57_500}, mark)
    with pytest.warns(kf.SuppressedCellsWarning, match="from 42,500 to 57,500"):
        results = fit(sample)
    assert results["elasticity"].lower < 0.3 < results["elasticity"].upper < 0.32
    assert "2 bins suppressed" in results.specification["data"]
    with pytest.raises(kf.DataError, match="suppressed"):
        sample.tally([50_500])


@pytest.mark.parametrize("constraint", ["polynomial", "sieve"])
def test_point_estimates_stop_short_of_suppressed_bins(tmp_path, constraint):
    with pytest.warns(kf.SuppressedCellsWarning):
        results = fit(published(tmp_path, {30_500, 70_500}), TAX, None, constraint)
    assert numbers(results, "elasticity")[0] == pytest.approx(0.3, abs=0.003)


def test_a_suppressed_count_at_the_threshold_is_refused(tmp_path):
    with pytest.raises(kf.DataError, match="49,500 to 50,500 is suppressed"):
        fit(published(tmp_path, {49_500}))


def test_a_bin_suppressed_in_one_year_is_unknown_in_the_sum(tmp_path):
    path = table(tmp_path, "a,b,n\n0,1,5\n1,2,6\n0,1,S\n1,2,7\n")
    assert "1 bin suppressed" in repr(kf.read_sample(path, bins=("a", "b", "n")))
