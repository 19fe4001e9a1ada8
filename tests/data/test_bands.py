"""The ways in which agencies write bins, and the rows that they put among them."""

import math

import numpy as np
import pandas as pd
import pytest

import kinkframe as kf
from tests.data.bins import bins_of
from tests.support import TAX, fit, observed_cdf

INF = math.inf
BAND, BOTH = ("band", "n"), ("lower", "upper", "n")
PLAIN = "lower,upper,n\n0,1000,10\n1000,2000,20\n2000,3000,30\n"
PLAIN_BINS = [0, 1000, 2000, 3000], [10, 20, 30], "right"
OPEN = [-INF, 5000, 10_000, INF]


def banded(text, **options):
    bands = text.split("|")
    frame = pd.DataFrame({"band": bands, "n": np.arange(len(bands)) + 1})
    return kf.read_sample(frame, bins=BAND, **options)


@pytest.mark.parametrize(
    ("text", "edges", "closed"),
    [
        ("$0.01 - $1,000|$1,000.01 - $2,000|$2,000+", [0, 1000, 2000, INF], "right"),
        ("$1 - $1,000|$1,001 - $2,000|Over $2,000", [0, 1000, 2000, INF], "right"),
        ("0-999|1,000-1,999|2,000-2,999", [0, 1000, 2000, 3000], "left"),
        ("£0 to £4,999.99|£5,000 to £9,999.99", [0, 5000, 10_000], "left"),
        ("under 5,000|5,000\u201310,000|10,000+", OPEN, "right"),
        ("Less than 5,000|5,000 to 9,999|10,000 or more", OPEN, "left"),
        ("4,999 or less|5,000 - 9,999|over 9,999", OPEN, "left"),
        ("-4999|5000-9999|10000-", OPEN, "left"),
        ("up to 5,000|5,001-10,000|10,001 and over", OPEN, "right"),
        ("Under $5,000|$5,000 under $10,000|$10,000 or more", OPEN, "left"),
        ("Not over 5,000|Over 5,000 but not over 10,000|Over 10,000", OPEN, "right"),
        ("<5k|5-10k|>10k", OPEN, "right"),
        ("< 5000|5000 - <10000|\u2265 10000", OPEN, "left"),
        ("Moins de 5 000 €|De 5 000 à 10 000 €|10 000 € et plus", OPEN, "right"),
        ("moins de 5\u202f000|5\u202f000 à moins de 10\u202f000|plus de 10\u202f000", OPEN, "left"),
        ("unter 5.000|5.000 bis unter 10.000|10.000 und mehr", OPEN, "left"),
        ("bis 5.000 EUR|über 5.000 bis 10.000 EUR|über 10.000 EUR", OPEN, "right"),
        ("Hasta 5.000|De 5.000,01 a 10.000|Más de 10.000", OPEN, "right"),
        ("fino a 5.000|da 5.000 a 10.000|oltre 10.000", OPEN, "right"),
        ("Até R$ 5.000|Mais de R$ 5.000 a R$ 10.000|Acima de R$ 10.000", OPEN, "right"),
        ("minder dan 5 000 euro|5 000 tot 10 000 euro|10 000 euro of meer", OPEN, "right"),
        ("under 5 000 kr|5 000 - 9 999 kr|10 000 kr og over", OPEN, "left"),
        ("(-inf, 5000.0]|(5000.0, 10000.0]|(10000.0, inf]", OPEN, "right"),
        ("[-Inf,5e+03)|[5e+03,1e+04)|[1e+04, Inf)", OPEN, "left"),
        ("500k-1m|1m-1.5m|1.5 million or more", [5e5, 1e6, 1.5e6, INF], "right"),
        ("-2,000 to -1,000|-1,000 - 0|0 to 1,000", [-2000, -1000, 0, 1000], "right"),
        ("-$2,000--$1,001|-$1,000--$1|$0-$999", [-2000, -1000, 0, 1000], "left"),
        ("0 <= x < 10|10 <= x < 20", [0, 10, 20], "left"),
        ("0 < x \u2264 10|10 < x \u2264 20", [0, 10, 20], "right"),
        ("$0 or less|$1 to $999|$1,000 to $1,999", [-INF, 1, 1000, 2000], "left"),
        ("39|40|41-45|46+", [38, 39, 40, 45, INF], "right"),
        ("0,5 - 1,0|1,0 - 1,5", [0.5, 1, 1.5], "right"),
        ("10-19 employees|20-49 employees|50+ employees [a]", [10, 20, 50, INF], "left"),
        ("3:50:00-3:59:59|4:00:00-4:09:59", [13_800, 14_400, 15_000], "left"),
        ("30-34|35-39|40|41-44|45-49", [30, 35, 40, 41, 45, 50], "left"),
    ],
)
@pytest.mark.parametrize("case", [str, str.upper])
def test_bands_in_words(text, edges, closed, case):
    assert bins_of(banded(case(text))) == (edges, list(range(1, len(edges))), closed)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0-10|10-20|20 onwards and beyond", "'20 onwards and beyond', which is not a number or a"),
        ("0-10|5-20", "overlap"),
        ("2017-18|2018-19", "no width"),
        ("1.125-1.375|1.375-1.625", "ambiguous"),
    ],
)
def test_bands_that_cannot_be_read_are_refused(text, message):
    with pytest.raises(kf.DataError, match=message):
        banded(text)


def test_closed_settles_only_what_the_bands_leave_open():
    assert bins_of(banded("0-10|10-20", closed="left"))[2] == "left"
    with pytest.raises(kf.SpecificationError, match="include their upper ends"):
        banded("1-10|11-20", closed="left")


def test_a_range_keeps_the_bands_inside_it():
    sample = banded("Loss|$0.01 - $1,000|$1,000.01 - $2,000|$2,000+", between={"band": (0, 2000)})
    assert bins_of(sample) == ([0, 1000, 2000], [2, 3], "right")


def test_a_range_of_lower_edges_does_not_open_the_last_bin_kept(read):
    sample = read(
        "lower,n\n0,1\n10,2\n20,3\n30,4\n", bins=("lower", "n"), between={"lower": (5, 20)}
    )
    assert bins_of(sample)[:2] == ([10, 20, 30], [2, 3])


@pytest.mark.parametrize(
    "text",
    [
        PLAIN + "Total,,60\n",
        PLAIN + "Total,,60\nMean income,,1830\nMedian,,2000\n",
        PLAIN + "ALL INCOMES,,60\n\nSource: Inland Revenue, 2021\n* Rounded to tens\n",
        PLAIN + "\nSource: IRD\n(a) Provisional,,\nCounts below 10, in any year, are hidden.\n",
        PLAIN.replace("n\n", "n\nInsgesamt,,60\n"),
        PLAIN.replace("2000,3000", "Subtotal,,30\n2000,3000"),
        PLAIN + "0,2000,30\n0,3000,60\n",
        PLAIN.replace("n\n", "n\n$,$,(number)\nLow incomes\n").replace(",20\n", ",20 [r]\n"),
        "lower,upper,n\n0E+00,1000,10\n1.000E+03,2000,20\n2.000E+03,3000,30\n",
        "lower,upper,n\n1,1000,10\n1001,2000,20\n2001,3000,30\n",
        "lower;upper;n\n0,01;1.000;10\n1.000,01;2.000;20\n2.000,01;3.000;30\n",
        'lower,upper,n\n0,"1,000",10\n"1,000","2,000",20\n"2,000","3,000",30\n',
        "what,lower,upper,n\n,0,1000,10\n,1000,2000,20\n,2000,3000,30\nTotal,,,60\n",
    ],
)
def test_totals_and_notes_are_not_bins(read, text):
    assert bins_of(read(text, bins=BOTH)) == PLAIN_BINS


def test_an_open_end_in_a_group_called_all_is_no_total(read):
    sample = read("sex,lower,n\nAll,,5\nAll,10,60\nAll,20,70\n", bins=("lower", "n"))
    assert bins_of(sample)[:2] == ([-INF, 10, 20, INF], [5, 60, 70])


def test_a_total_above_the_rows_shows_that_some_are_lost(read):
    with pytest.warns(kf.TruncatedDataWarning, match="is 100, but its bins add up to 60"):
        read(PLAIN + "Total,,100\n", bins=BOTH)


def test_units_with_no_known_outcome_are_dropped_aloud(read):
    with pytest.warns(kf.DroppedRowsWarning, match="not known"):
        assert bins_of(read(PLAIN + "Not stated,,40\nTotal,,100\n", bins=BOTH)) == PLAIN_BINS


@pytest.mark.parametrize(
    "text",
    [
        'lower,upper,n\n0,10,"1,230"\n10,20,"5,678"',
        "lower,upper,n\n0,10,1 230\n10,20,5 678",
        "lower;upper;n\n0;1.000;1.230\n1.000;2.000;5.678",
        "lower;upper;n\n0;10;1.230\n10;20;5.678\n20;30;950",
    ],
)
def test_counts_with_thousands(read, text):
    assert bins_of(read(text, bins=BOTH))[1][:2] == [1230, 5678]


@pytest.mark.parametrize("nil", ["Nil", "0", "$0", "No taxable income"])
def test_a_nil_row_is_counted_and_does_not_stop_a_fit_in_logs(nil):
    edges = np.arange(0, 300_001, 1000)
    counts = np.round(1e7 * np.diff(observed_cdf()(edges)))
    bands = [f"${low + 0.01:,.2f} - ${low + 1000:,}" for low in edges[:-1]]
    sample = kf.read_sample(pd.DataFrame({"band": [nil, *bands], "n": [99, *counts]}), bins=BAND)
    assert sample.tally([0, 1000]).weight[:2].tolist() == [99, counts[0]]
    counts[0] += 99
    assert fit(sample) == fit(kf.Sample.from_bins(edges, counts))


def test_a_nil_row_above_a_lower_edge_of_zero(read):
    sample = read("lower,n\nNil,9\n0,1\n10,2\n20,3\n", bins=("lower", "n"))
    assert sample.tally([0, 10, 20]).weight.tolist() == [9, 1, 2, 3]


def test_nil_between_losses_and_gains_is_a_bin_of_its_own():
    sample = banded("Loss|Nil|$1 under $5,000|$5,000 under $10,000")
    edges, counts, _ = bins_of(sample)
    assert (edges, counts) == (pytest.approx([-INF, 0, 0, 5000, 10_000], abs=0.01), [1, 2, 3, 4])


def stacked(labels, column="sex"):
    parts = np.array([[100, 250, 300], [140, 200, 360]])
    # Each count is rounded by itself, so the parts do not quite add up.
    rows = zip(labels, [*parts, parts.sum(axis=0) + np.array([0, 10, -10])], strict=True)
    tables = [{column: label, "lower": [0, 10, 20], "n": counts} for label, counts in rows]
    return pd.concat(map(pd.DataFrame, tables))


@pytest.mark.parametrize("labels", [["M", "F", "All"], ["M", "F", "Persons"], [1, 2, 0]])
def test_totals_beside_their_parts_are_refused_until_one_is_chosen(labels):
    frame, bins = stacked(labels), ("lower", "n")
    with pytest.raises(kf.DataError, match=rf"sex is '{labels[2]}' are totals.*--where"):
        kf.read_sample(frame, bins=bins)
    with pytest.raises(kf.DataError, match="count twice"):
        kf.read_sample(frame.drop(columns="sex"), bins=bins)
    assert bins_of(kf.read_sample(frame, bins=bins, where={"SEX": labels[2]}))[1] == [240, 460, 650]
    parts = kf.read_sample(frame, bins=bins, where={"sex": labels[:2]})
    assert bins_of(parts)[1] == [240, 450, 660]
    assert "adding up to 2 rows for each bin" in repr(parts)


def test_a_label_on_the_first_row_of_each_table_holds_for_all_its_rows(read):
    text = "year,band,n\n2019,0-9,1\n,10-19,2\n2020,0-9,3\n,10-19,4\nAll years,0-9,4\n,10-19,6\n"
    assert bins_of(read(text, bins=BAND, between={"year": (2020, 2020)}))[1] == [3, 4]


def test_tables_under_headings_are_not_added_up(read):
    with pytest.raises(kf.DataError, match="under headings such as 'Amount'"):
        read("band,n\nNumber,\n0-9,1\n10-19,2\nAmount,\n0-9,5\n10-19,30\n", bins=BAND)


@pytest.mark.parametrize(
    ("label", "values", "edges"),
    [
        ("midpoint", [5, 15, 25], [0, 10, 20, 30]),
        ("midpoint", [5, 15, 30, 50, 85], [0, 10, 20, 40, 60, 110]),
        ("midpoint", ["under 10", "15", "25", "30+"], [-INF, 10, 20, 30, INF]),
        ("upper", [10, 20, 30], [-INF, 10, 20, 30]),
        ("upper", ["10", "20", "over 20"], [-INF, 10, 20, INF]),
        ("lower", [0, 10, 20, 40, 80], [0, 10, 20, 40, 80, INF]),
    ],
)
def test_one_number_to_a_bin(label, values, edges):
    frame = pd.DataFrame({"x": values, "n": np.arange(len(values)) + 1})
    sample = kf.read_sample(frame, bins=("x", "n"), bin_label=label)
    assert bins_of(sample)[:2] == (edges, frame.n.tolist())


@pytest.mark.parametrize("name", ["midpoint", "Bin centre", "incomeMid", "UPPER_LIMIT", "to"])
def test_a_name_that_is_not_a_lower_edges_needs_bin_label(name):
    with pytest.raises(kf.DataError, match="bin_label"):
        kf.read_sample(pd.DataFrame({name: [10, 20, 30], "n": 1}), bins=(name, "n"))


def test_labels_halfway_between_round_numbers_are_queried():
    with pytest.warns(kf.KinkframeWarning, match="look like midpoints"):
        kf.read_sample(pd.DataFrame({"x": [250, 750, 1250], "n": 1}), bins=("x", "n"))


@pytest.mark.parametrize("label", ["lower", "midpoint", "upper", None])
def test_an_absent_bin_is_suppressed(label):
    edges = np.arange(500, 150_501, 1000)
    frame = pd.DataFrame({"lower": edges[:-1], "midpoint": edges[:-1] + 500, "upper": edges[1:]})
    frame["n"] = np.round(1e7 * np.diff(observed_cdf()(edges)))
    options = {"bins": (label, "n") if label else BOTH, "bin_label": label}
    with pytest.warns(kf.SuppressedCellsWarning, match="to 120,500"):
        found = fit(kf.read_sample(frame.drop([120, 121]), **options), TAX, None, "polynomial")
    assert found["elasticity"].value == pytest.approx(0.3, abs=0.003)
    with pytest.raises(kf.DataError, match="50,500 to 51,500 is suppressed or absent"):
        fit(kf.read_sample(frame.drop(50), **options))


def test_a_bin_absent_in_one_year_is_unknown_in_the_sum(read):
    sample = read(PLAIN + "0,1000,1\n2000,3000,3\n", bins=BOTH)
    np.testing.assert_array_equal(bins_of(sample)[1], [11, np.nan, 33])


def test_a_wide_bin_that_holds_more_is_kept_and_queried(read):
    with pytest.warns(kf.KinkframeWarning, match="from 20 to 40 is wider"):
        sample = read("lower,n\n0,900\n10,900\n20,1800\n40,900\n50,900\n", bins=("lower", "n"))
    assert bins_of(sample)[0] == [0, 10, 20, 40, 50, INF]


def test_rows_of_another_series_are_left_out_as_the_error_advises(read):
    text = "lower,other,n\n0,,5\n10,,4\n20,,3\n,0,6\n,10,2\n"
    with pytest.raises(kf.DataError, match=r"between=\{'lower': \(-math.inf, math.inf\)\}"):
        read(text, bins=("lower", "n"))
    with pytest.warns(kf.DroppedRowsWarning, match="2 rows"):
        sample = read(text, bins=("lower", "n"), between={"lower": (-INF, INF)})
    assert bins_of(sample)[1] == [5, 4, 3]


def test_a_missing_mark_suppresses_a_count_and_leaves_edges_alone(read):
    sample = read("lower,upper,n\n-9,0,5\n0,9,-9\n9,18,k\n", bins=BOTH, missing=[-9, "K"])
    np.testing.assert_equal(bins_of(sample)[:2], ([-9, 0, 9, 18], [5, np.nan, np.nan]))
