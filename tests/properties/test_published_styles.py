"""Any binned sample, written in any supported style, reads back the same."""

import csv
import io

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

import kinkframe as kf
from tests.data.bins import bins_of

# A band, the open bottom and the open top; the marks for thousands and for decimals.
LANGUAGES = [
    ("{} - {}", "under {}", "{}+", ",", "."),
    ("${} to ${}", "Less than ${}", "${} and over", ",", "."),
    ("£{}\u2013£{}", "up to £{}", "over £{}", "", "."),
    ("{} à {}", "moins de {}", "{} et plus", " ", ","),
    ("{} € bis {} €", "unter {} €", "{} € und mehr", ".", ","),
    ("De {} a {}", "Hasta {}", "Más de {}", ".", ","),
]
# How far the written ends lie inside the edges, and the end that this shows to be closed.
INSETS = [(0, 0, None), (1, 0, "right"), (0.01, 0, "right"), (0, 1, "left"), (0, 0.01, "left")]


@st.composite
def tables(draw):
    form = draw(st.sampled_from(["bands", "both", "lower", "midpoint", "upper"]))
    widths = draw(st.lists(st.sampled_from([100, 500, 1000, 5000]), min_size=3, max_size=8))
    # One label to a bin cannot tell a wide bin between narrow ones from an absent row.
    widths = widths if form in ("bands", "both") else [widths[0]] * len(widths)
    edges = 1000.0 * draw(st.integers(-3, 20)) + np.cumsum([0, *widths])
    band, bottom, top, thousands, point = draw(st.sampled_from(LANGUAGES))
    low_inset, high_inset, closed = draw(st.sampled_from(INSETS))

    def number(value):
        digits = f"{value:,.2f}".removesuffix(".00")
        return digits.translate(str.maketrans({",": thousands, ".": point}))

    lows, highs = edges[:-1] + low_inset, edges[1:] - high_inset
    labels = [[number(low), number(high)] for low, high in zip(lows, highs, strict=True)]
    if form == "bands":
        labels = [[band.format(*ends)] for ends in labels]
        if draw(st.booleans()):
            labels = [[bottom.format(number(edges[0]))], *labels, [top.format(number(edges[-1]))]]
            edges = np.array([-np.inf, *edges, np.inf])
    elif form != "both":
        marks = {"lower": edges[:-1], "upper": edges[1:], "midpoint": edges[1:] - widths[0] / 2}
        labels, closed = [[number(mark)] for mark in marks[form]], None
        edges[-1], edges[0] = (
            np.inf if form == "lower" else edges[-1],
            -np.inf if form == "upper" else edges[0],
        )
    counts = draw(st.lists(st.integers(1, 10**6), min_size=len(labels), max_size=len(labels)))
    rows = [[*label, count] for label, count in zip(labels, counts, strict=True)]
    # Lone edges in shuffled order are refused, since they could be two tables with different bins.
    orders = st.sampled_from([rows, rows[::-1]])
    rows = draw(orders if form in ("lower", "upper") else st.permutations(rows))
    names = ["Lower", "Upper"] if form == "both" else ["Größe"]
    header, count = [[*names, "People"]], "People"
    if draw(st.booleans()):
        header = [[*[""] * len(names), 2001, 2002], [*names, "People", "People"]]
        rows, count = [[*row[:-1], 7, row[-1]] for row in rows], "2002 People"
    width = len(header[0])
    if draw(st.booleans()):
        rows = [*rows, ["Total", *[""] * (width - 2), sum(counts)]]
    title, notes = [["Table 2: Incomes"], []], [[], ["Source: a register"], ["* Provisional"]]
    lines = [*title * draw(st.booleans()), *header, *rows, *notes * draw(st.booleans())]
    text = io.StringIO()
    delimiter = draw(st.sampled_from(",;\t|"))
    csv.writer(text, delimiter=delimiter).writerows(lines)
    # Between commas 1.100 is a decimal, and a midpoint such as 1,250 could be one anywhere.
    is_plain = form == "bands" or (form == "both" and (delimiter, thousands) != (",", "."))
    case = draw(st.sampled_from([str, str.upper, str.lower]))
    encoding = draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    options = {
        "bins": (*names, count),
        "bin_label": None if form in ("bands", "both") else form,
        "decimal": None if is_plain else point,
    }
    return case(text.getvalue()).encode(encoding), options, (list(edges), counts, closed or "right")


@settings(max_examples=max(100, settings.default.max_examples))
@given(tables())
def test_bins_read_back_the_same(tmp_path_factory, table):
    content, options, expected = table
    (path := tmp_path_factory.getbasetemp() / "published.csv").write_bytes(content)
    assert bins_of(kf.read_sample(path, **options)) == expected
