"""Headers, merged cells, footnotes and shifted fields, in text and in workbooks alike."""

import csv
import datetime
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
from odf import opendocument, table, text

import kinkframe as kf
from tests.data.bins import bins_of


def cells_of(merge):
    first_column, first_row, _, last_row = openpyxl.utils.range_boundaries(merge)
    return (first_row - 1, first_column - 1), last_row - first_row + 1


def written(folder, kind, rows, *merges):
    path = folder / f"table.{kind}"
    if kind == "xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append([None if cell == "" else cell for cell in row])
        for merge in merges:
            book.active.merge_cells(merge)
        book.save(path)
    elif kind == "ods":
        book, sheet = opendocument.OpenDocumentSpreadsheet(), table.Table(name="Data")
        heights = dict(map(cells_of, merges))
        for number, row in enumerate(rows):
            sheet.addElement(line := table.TableRow())
            for column, value in enumerate(row):
                kinds = {"valuetype": "float", "value": value}
                if isinstance(value, str):
                    kinds = {"valuetype": "string"} if value else {}
                cell = table.TableCell(numberrowsspanned=heights.get((number, column), 1), **kinds)
                if value != "":
                    cell.addElement(text.P(text=str(value)))
                line.addElement(cell)
        book.spreadsheet.addElement(sheet)
        book.save(str(path))
    else:
        content = io.StringIO()
        csv.writer(content, delimiter={"csv": ",", "tsv": "\t"}[kind]).writerows(rows)
        path.write_bytes(content.getvalue().encode("utf-16" if kind == "tsv" else "cp1252"))
    return path


KINDS = ["csv", "tsv", "xlsx", "ods"]
BODY = [["0-9", 5000, 11, 6000, 12], ["10-19", 5100, 13, 6100, 14]]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("header", "name"),
    [
        ([["", 2019, "", 2020, ""], ["Band", "Löhne", "Tax", "Löhne", "Tax"]], "2020 löhne"),
        ([["Band", 2019, 2019, 2020, 2020], ["", "n", "Tax", "n", "Tax"]], "N / 2020"),
        ([["", "", 2019, "", 2020], ["Band", "n", "Tax", "n", "Tax"]], "2020 n"),
        ([["Band", "Men", "", "Women", ""], ["", 2019, 2020, 2019, 2020]], "Women 2019"),
        ([["", "Men", "", "Women", ""], ["Band", 2019, 2020, 2019, 2020]], "2019 women"),
        ([["Band", "a", "b", "c", "d"], ["", "(number)", "$m", "(number)", "$m"]], "c"),
        (
            [["", "Men", "", "Women", ""], ["", "Y1", "Y2", "Y1", "Y2"], ["Band", *"nnnn"]],
            "women y1",
        ),
    ],
)
def test_a_header_of_several_rows(tmp_path, kind, header, name):
    rows = [["Table 1: Incomes"], [], *header, *BODY, [], ["Source: a survey"]]
    sample = kf.read_sample(written(tmp_path, kind, rows), bins=("band", name))
    assert bins_of(sample) == ([0, 10, 20], [6000, 6100], "left")


@pytest.mark.parametrize("kind", KINDS)
def test_a_repeated_name_lists_the_full_names(tmp_path, kind):
    rows = [["lower", "Number", ""], ["", 2019, 2020], [0, 5, 6], [10, 6, 7]]
    with pytest.raises(kf.DataError, match="in full: 'Number 2019', 'Number 2020'"):
        kf.read_sample(written(tmp_path, kind, rows, "B1:C1"), bins=("lower", "Number"))


@pytest.mark.parametrize("kind", KINDS)
def test_a_row_of_data_that_holds_a_name_is_not_the_header(tmp_path, kind):
    rows = [["", "entry", 2019, 2020], [0, 2020, 150, 250], [1, 2021, 160, 260]]
    path = written(tmp_path, kind, rows)
    assert kf.read_sample(path, "2020").values.tolist() == [250, 260]
    with pytest.raises(kf.DataError, match="no column '2021'"):
        kf.read_sample(path, "2021")


@pytest.mark.parametrize("kind", ["xlsx", "ods"])
def test_cells_merged_down_a_column(tmp_path, kind):
    rows = [["year", "x"], [2019, 5], ["", 6], [2020, 8], ["", 9], ["", 10]]
    path = written(tmp_path, kind, rows, "A2:A3", "A4:A6")
    assert kf.read_sample(path, "x", where={"year": 2020}).values.tolist() == [8, 9, 10]
    with pytest.raises(kf.DataError, match="merged over rows 2 to 3"):
        kf.read_sample(path, "year")
    path = written(tmp_path, kind, [["lower", "n"], ["", 2019], [0, 5], [10, 6], [20, 7]], "A1:A2")
    assert bins_of(kf.read_sample(path, bins=("lower", "n")))[1] == [5, 6, 7]


def test_a_count_that_may_be_a_year_in_the_header_is_queried(read):
    with pytest.warns(kf.KinkframeWarning, match="open bin of 2,019 units"):
        read("lower,n\n,2019\n0,5000\n10,6000\n", bins=("lower", "n"))


def test_a_workbooks_times_are_seconds(tmp_path):
    rows = [["t"], [datetime.time(3, 59, 30)], [datetime.timedelta(hours=40)], ["0:00:05"]]
    assert kf.read_sample(written(tmp_path, "xlsx", rows), "t").values.tolist() == [14370, 144e3, 5]


@pytest.mark.parametrize("scan", [False, True])
@pytest.mark.parametrize(
    "content",
    [
        'id\tx\tnote\n"1"\t7\t1200\t"a"\n"2"\t8\t1300\t\n',
        '"id" "x"\n"r1" 7 1200\n"r2" 8 1300\n',
        "  id     x\n   7  1200 \n   8  1300\n",
        "id,x\n1,1200,\n2,1300,\n",
        "id,x\n1,1200\n2,1300\n\nSource: a survey\n",
        "x,id\n1200,1\n1300,2\nNote: in dollars,\n",
        ",Pay,\nid,x,y\n1,1200,1\n2,1300,1\n",
    ],
)
def test_fields_land_in_their_columns(read, content, scan):
    assert read(content, "x", scan=scan).tally([1100, 1250, 1400]).weight.tolist() == [0, 1, 1, 0]


def test_last_rows_that_resemble_notes_are_still_data(read):
    assert read("id,x\nSource: a,1\nSource: b,2\n", "x").values.tolist() == [1, 2]
    with pytest.warns(kf.DroppedRowsWarning, match="2 rows"):
        read("firm,x\na,1\nJ. Smith,\nThe Big Old Firm,\n", "x")


GROUP = "".join(f"{at},{100 + 7 * at}\n" for at in range(20))
TRIOS = "".join(f"a,{at}\nb,{at + 50}\nSum,{2 * at + 50}\n" for at in range(1, 9))


@pytest.mark.parametrize("scan", [False, True])
@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('"id"\t"x"\t"note"\n"1"\t7\t1200\t\n"2"\t8\t1300\t\n', "shifted by one"),
        ("id,x,note\na,1,200,\nb,13,000,\n", "shifted by one"),
        ("id,x,note\n2,950,\n1,1,200,\n3,13,000,\n", "Line 3 .* wrong columns"),
        ("id;x\n1;12€50\n2;13€00\n", "holds '12€50'"),
        ("net x\n1 234\n2 345\n", "no column 'x'"),
        (f"id,x\n{GROUP}Total A,3330\n{GROUP}Total B,3330\n", "subtotal of the rows above"),
        (f"id,x\nA,3330\n{GROUP}B,3330\n{GROUP}", "subtotal of the rows below"),
        (f"id,x\n{TRIOS}", "subtotal"),
    ],
    ids=range(8),
)
def test_what_would_be_misread_is_refused(read, content, message, scan):
    with pytest.raises(kf.DataError, match=message):
        read(content, "x", scan=scan)


def test_ordinary_columns_are_not_taken_for_subtotals():
    rng = np.random.default_rng(0)
    for _ in range(40):
        for values in (rng.normal(size=500), rng.pareto(1, 500), rng.integers(0, 5, 500)):
            assert len(kf.read_sample(pd.DataFrame({"x": values}), "x").values) == 500
