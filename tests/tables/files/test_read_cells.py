"""Cells of workbooks, Parquet and Stata files that their libraries would misread."""

import io
import re
import zipfile

import pandas as pd
import pyarrow as pa
import pytest
import xlsxwriter
from pyarrow import parquet

from eub_pm.tables.files.read import read_table
from tests.tables.files.agencies.reading import read, sheet


def written(fill, **options):
    stream = io.BytesIO()
    with xlsxwriter.Workbook(stream, options) as book:
        page = book.add_worksheet()
        page.write_row(0, 0, ["area", "y"])
        fill(page, book.add_format({"font_script": 1}))
    return stream.getvalue()


@pytest.mark.parametrize("inline", [False, True])
def test_raised_footnote_marks(inline):
    def fill(page, raised):
        page.write_rich_string(1, 0, "Ash", raised, "a")
        page.write_rich_string(1, 1, "52", raised, "1,2")
        page.write_rich_string(2, 0, "Paris 1", raised, "er")
        page.write_string(2, 1, "521")
        page.write_rich_string(3, 0, "km", raised, "2")
        page.write_rich_string(3, 1, raised, "3", "26")

    table, said = read(written(fill, constant_memory=inline))
    assert table == {"area": ["Ash", "Paris 1er", "km2"], "y": [52, 521, 26]}
    assert "52^1,2" in said


def test_the_zero_stored_for_an_uncalculated_formula():
    def fill(page, _):
        page.write_column(1, 0, ["a", "b", "c"])
        page.write_formula(1, 1, "=26+0")
        page.write_formula(2, 1, "=26+1", value=27)
        page.write_number(3, 1, 0)

    data = written(fill)
    assert read(data)[0]["y"] == ["#UNCALCULATED", "27", "0"]
    saved_again = rewritten(data, "xl/workbook.xml", lambda x: x.replace('fullCalcOnLoad="1"', ""))
    assert read(saved_again)[0]["y"] == [0, 27, 0]


def rewritten(data, member, change):
    stream = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(stream, "w") as new:
        for name in old.namelist():
            new.writestr(
                name, change(old.read(name).decode()) if name == member else old.read(name)
            )
    return stream.getvalue()


@pytest.mark.parametrize(
    "change",
    [
        lambda xml: re.sub(r">(<c |<v|<f|</c>)", r">\n  \1", xml),
        lambda xml: re.sub(r"<(/?)(?=\w)", r"<\1x:", xml).replace("xmlns=", "xmlns:x="),
        lambda xml: re.sub(r' r="\w+"', "", xml),
        lambda xml: xml.replace('"', "'"),
    ],
    ids=["indented", "prefixed", "no references", "single quotes"],
)
def test_errors_however_the_xml_is_spelt(change):
    data = sheet([["area", "y"], ["a", 1], ["b", "#DIV/0!"], ["c", "=1+1"]])
    table, _ = read(rewritten(data, "xl/worksheets/sheet1.xml", change))
    assert table["y"] == ["1", "#DIV/0!", "#UNCALCULATED"]


def test_merged_labels_hold_for_their_rows_and_merged_figures_are_named():
    rows = [["code", "name", "age", "people"], [7, "Ash", "young", 90], [None, None, "old"]]
    table, said = read(sheet([*rows, [8, None, "old", 5]], ["A2:A3", "B2:B3", "D2:D3"]))
    assert table["code"] == [7, 7, 8]
    assert table["name"] == ["Ash", "Ash", None]
    assert table["people"] == [90, None, 5]
    assert "'people' has numbers in merged cells" in said


def test_a_name_merged_over_two_rows_of_header():
    rows = [["area", "Counts"], [None, "y", "n"], ["Ash", 1, 2], ["Elm", 3, 4]]
    table, _ = read(sheet(rows, ["A1:A2", "B1:C1"]))
    assert table == {"area": ["Ash", "Elm"], "y": [1, 3], "n": [2, 4]}


def test_stata_labels_column_by_column():
    stream = io.BytesIO()
    labels = {"age": {90: "90+"}, "zone": {1: "Low", 2: "High"}, "tongue": {1: "Other", 2: "Other"}}
    frame = pd.DataFrame({"age": [70, 90], "zone": [2, 1], "tongue": [1, 2]})
    frame.to_stata(stream, write_index=False, value_labels=labels)
    table = read_table(io.BytesIO(stream.getvalue()))
    assert table.to_dict("list") == {
        "age": [70, 90],
        "zone": ["High", "Low"],
        "tongue": ["Other (1)", "Other (2)"],
    }
    assert list(table["zone"].cat.categories) == ["Low", "High"]


def from_arrow(**columns):
    stream = io.BytesIO()
    parquet.write_table(pa.table(columns), stream)
    return stream.getvalue()


LONG = 2**53 + 1
FRAME = pd.DataFrame({"s": ["N", "S"], "id": ["a", "b"], "y": [1, 2]})


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        (FRAME[["y"]].set_axis([1001, 1007]).to_parquet(), {"index": [1001, 1007]}),
        (FRAME[["y"]].set_axis(range(101, 103)).to_parquet(), {"index": [101, 102]}),
        (FRAME[["y"]].to_parquet(), {}),
        (from_arrow(id=[b"A1", "É".encode()], y=[1, 2]), {"id": ["A1", "É"]}),
        (from_arrow(id=[b"\xff\x00", None], y=[1, 2]), {"id": ["ff00", None]}),
        (from_arrow(id=[LONG, None], y=[1, 2]), {"id": [str(LONG), None]}),
        (
            FRAME[["y"]].assign(id=pd.array([LONG, None], "Int64")).to_parquet(),
            {"id": [str(LONG), None]},
        ),
        (
            FRAME.set_index(["s", "id"], drop=False).to_parquet(),
            {"s": ["N", "S"], "id": ["a", "b"]},
        ),
    ],
    ids=["index", "range", "row numbers", "bytes", "raw bytes", "long", "Int64", "kept index"],
)
def test_parquet_ids_are_as_spelt(data, expected):
    assert read(data, text="id")[0] == {**expected, "y": [1, 2]}
