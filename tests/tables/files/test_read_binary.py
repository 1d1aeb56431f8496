import datetime
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from eub_pm._util.errors import DataError, EubWarning
from eub_pm.tables.cells.columns import parse_numbers
from eub_pm.tables.files import limits
from eub_pm.tables.files.read import read_table

ROWS = [["area", "y", "x"], ["06037", 3, 1.125], ["NA", 0, 2.375]]
TABLE = {"area": ["06037", "NA"], "y": [3, 0], "x": [1.125, 2.375]}


def workbook(cells=None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    for place, value in (cells or {}).items():
        sheet[place] = value
    stream = io.BytesIO()
    book.save(stream)
    return io.BytesIO(stream.getvalue())


def test_a_table_is_found_behind_a_cover_sheet_and_a_title():
    rows = [[], [None, "Cases"], [], *([None, *row] for row in ROWS)]
    assert read_table(workbook(empty=[], cover=[["Read me"]], data=rows)).to_dict("list") == TABLE
    assert read_table(workbook(data=rows), header_row=4).to_dict("list") == TABLE


def test_choosing_a_sheet():
    sheets = {"old": [["a", "y"], ["x", 1]], "New": ROWS}
    with pytest.warns(EubWarning, match="'old' and not 'New'.*--sheet"):
        assert read_table(workbook(**sheets)).to_dict("list") == {"a": ["x"], "y": [1]}
    for sheet in ("new", 2, "2"):
        assert read_table(workbook(**sheets), sheet=sheet).to_dict("list") == TABLE
    with pytest.raises(DataError, match="Did you mean 'New'"):
        read_table(workbook(**sheets), sheet="Neww")


def test_typed_cells_are_spelt_as_shown():
    rows = [["id", "day", "ok"], [36007000100, datetime.date(2020, 1, 2), True]]
    assert read_table(workbook(data=rows), text=["id"]).to_dict("list") == {
        "id": ["36007000100"],
        "day": ["2020-01-02"],
        "ok": [True],
    }


def test_stored_numbers_ignore_the_locale_of_text_cells():
    rows = [["a", "y"], ["p", 1.234], ["q", "2,5"], ["r", "1.234"], ["s", "<5"]]
    values, _ = parse_numbers(read_table(workbook(data=rows))["y"])
    np.testing.assert_array_equal(values, [1.234, 2.5, 1234, np.nan])


@pytest.mark.parametrize(("cell", "shown"), [("#DIV/0!", "#DIV/0!"), ("=1+1", "#UNCALCULATED")])
def test_errors_and_uncalculated_formulas_do_not_pass_for_missing(cell, shown):
    assert read_table(workbook({"B3": cell}, data=ROWS))["y"].tolist() == ["3", shown]


def test_a_stray_far_cell_is_refused_before_it_is_loaded():
    with pytest.raises(DataError, match="1,048,576 rows and 16,384 columns"):
        read_table(workbook({"XFD1048576": 1}, data=ROWS))


def test_unpacked_size_limit(monkeypatch):
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 1000)
    with pytest.raises(DataError, match="unpacks to more than"):
        read_table(workbook(data=ROWS))


def test_broken_workbooks_are_refused():
    plain = io.BytesIO()
    with zipfile.ZipFile(plain, "w") as archive:
        archive.writestr("a.csv", "a,y\nx,1\n")
    for data, message in [
        (plain.getvalue(), "zip archive"),
        (workbook(data=ROWS).getvalue()[:-99], "damaged"),
        (workbook(data=[]).getvalue(), "no rows"),
        (workbook(data=ROWS[:1]).getvalue(), "no rows"),
    ]:
        with pytest.raises(DataError, match=message):
            read_table(io.BytesIO(data))


def test_parquet_and_stata(tmp_path):
    table = pd.DataFrame(TABLE)
    table.set_index("area").to_parquet(tmp_path / "a.parquet")
    table.astype({"y": "int8"}).to_stata(tmp_path / "old.dta", write_index=False)
    table.to_stata(tmp_path / "new.dta", write_index=False, version=118)
    for path in tmp_path.iterdir():
        pd.testing.assert_frame_equal(read_table(path), table, check_dtype=False)
        assert read_table(path)["y"].dtype == np.int64
        assert read_table(path, text=["Y"])["y"].tolist() == ["3", "0"]


def test_stata_labels_and_missing_values(tmp_path):
    table = pd.DataFrame({"area": pd.Categorical(["b", "a"]), "t": ["", "x"], "y": [np.nan, 2]})
    table.to_stata(tmp_path / "a.dta", write_index=False)
    result = read_table(tmp_path / "a.dta", text="area")
    assert result["area"].tolist() == ["b", "a"]
    assert result.isna().to_numpy().tolist() == [[False, True, True], [False, False, False]]
