import csv
import io
import os

import numpy as np
import openpyxl
import pandas as pd
import pytest

from eub_pm._util.errors import DataError
from eub_pm.tables.files.destination import whole_file
from eub_pm.tables.files.read import read_table
from eub_pm.tables.files.write import check_output, csv_text, write_table

IDS = ["=1+1", "06037", "<b>", "http://example.invalid/a", "NA", "-5", "+A1", "@x", "'=1", "'-5"]
IDS += ["'s-Hertogenbosch", 'a, "b"; c', "two\nlines", "Köln", "{=1}", "<r>&</r>", "_x0041_", "10"]
SMALL = pd.DataFrame({"y": [1.125, 2.375]}, index=["a", "b"])


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".xlsx", ".parquet", ".CSV"])
def test_round_trip(tmp_path, suffix):
    values = np.random.default_rng(2).normal(size=len(IDS))
    values[:5] = [np.nan, np.inf, -np.inf, 0.1 + 0.2, 1e-300]
    columns = {"=y": values, "n": np.arange(len(IDS)) - 3, "sampled": values > 0, "x": 1.125}
    table = pd.DataFrame(columns, index=IDS)
    write_table(table, tmp_path / f"out{suffix}", sheets={"More": SMALL})
    result = read_table(tmp_path / f"out{suffix}")
    pd.testing.assert_frame_equal(result, table.reset_index(names="area"), check_exact=True)
    assert os.listdir(tmp_path) == [f"out{suffix}"]


def test_csv_is_plain_and_formulas_are_neutralised():
    index = pd.Index(["=1+1", "-5", "-2+3", " @a", "a\rb"], name="id")
    table = pd.DataFrame({"y": [-1.5, np.nan, 2, 3, 4], "n": pd.array([1, None, 3, 4, 5])}, index)
    assert csv_text(table) == "id,y,n\n'=1+1,-1.5,1\n-5,,\n'-2+3,2,3\n' @a,3,4\n\"a\rb\",4,5\n"
    rows = list(csv.reader(io.StringIO(csv_text(table, ";"), newline=""), delimiter=";"))
    assert rows[-1] == ["a\rb", "4", "5"]


def test_only_text_beyond_ascii_gets_a_byte_order_mark(tmp_path):
    write_table(SMALL, tmp_path / "a.csv")
    write_table(SMALL.rename({"a": "ä"}), tmp_path / "b.csv")
    assert (tmp_path / "a.csv").read_bytes() == b"area,y\na,1.125\nb,2.375\n"
    assert (tmp_path / "b.csv").read_bytes().startswith(b"\xef\xbb\xbfarea")


def test_workbook_cells(tmp_path):
    ids = ["=1+1", "06037", "<b>", "http://example.invalid/a/rather/long/name"]
    table = pd.DataFrame({"y": [0.1 + 0.2, np.nan, np.inf, -2.0]}, index=ids)
    sheets = {"Parameters": SMALL, "Notes": pd.DataFrame({"note": ["=x"]})}
    write_table(table, tmp_path / "a.xlsx", sheets=sheets)
    book = openpyxl.load_workbook(tmp_path / "a.xlsx")
    sheet = book["Estimates"]
    assert book.sheetnames == ["Estimates", "Parameters", "Notes"]
    assert [(c.value, c.data_type, c.hyperlink) for c in sheet["A"][1:]] == [
        (name, "s", None) for name in ids
    ]
    assert [cell.value for cell in sheet["B"]] == ["y", 0.1 + 0.2, None, "inf", -2]
    assert sheet.freeze_panes == "B2"
    assert sheet.column_dimensions["A"].width > len(ids[-1])
    assert list(book["Parameters"].values)[1] == ("a", 1.125)
    assert list(book["Notes"].values) == [("note",), ("=x",)]


def test_ids_already_in_a_column():
    table = SMALL.reset_index(names="area")
    assert csv_text(table, index=False) == "area,y\na,1.125\nb,2.375\n"
    with pytest.raises(DataError, match="index=False"):
        csv_text(table)


def test_mixed_ids_go_to_parquet_as_text(tmp_path):
    write_table(SMALL.set_axis([7, "7b"]), tmp_path / "a.parquet")
    assert pd.read_parquet(tmp_path / "a.parquet")["area"].tolist() == ["7", "7b"]


@pytest.mark.parametrize(
    ("table", "sheets", "message"),
    [
        (pd.DataFrame(index=range(1_048_576)), None, "Excel holds 1,048,575"),
        (pd.DataFrame({"t": ["x" * 32_768]}), None, "32,767"),
        (SMALL, {"a/b": SMALL}, "cannot name a sheet"),
        (SMALL, {"estimates": SMALL}, "cannot name a sheet"),
    ],
)
def test_excel_limits(tmp_path, table, sheets, message):
    with pytest.raises(DataError, match=message):
        write_table(table, tmp_path / "a.xlsx", sheets=sheets)
    assert not os.listdir(tmp_path)


@pytest.mark.parametrize(
    ("failure", "seen"), [(KeyboardInterrupt, KeyboardInterrupt), (OSError("full"), DataError)]
)
def test_a_failed_write_leaves_the_old_file(tmp_path, failure, seen):
    def write():
        with whole_file(tmp_path / "a.csv") as stream:
            stream.write(b"half")
            raise failure

    (tmp_path / "a.csv").write_text("old")
    with pytest.raises(seen):
        write()
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"a.csv": "old"}


def test_permissions_and_links_are_ordinary(tmp_path):
    plain, path, link = tmp_path / "plain", tmp_path / "a.csv", tmp_path / "link.csv"
    plain.write_text("")
    write_table(SMALL, path)
    assert path.stat().st_mode == plain.stat().st_mode
    path.chmod(0o600)
    link.symlink_to(path)
    with whole_file(link) as stream:
        stream.write(b"new")
    assert (link.is_symlink(), path.read_text()) == (True, "new")
    assert path.stat().st_mode & 0o777 == 0o600


def test_check_output(tmp_path):
    source = tmp_path / "in.csv"
    source.write_text("a")
    (tmp_path / "soft.csv").symlink_to(source)
    (tmp_path / "hard.csv").hardlink_to(source)
    os.mkfifo(tmp_path / "pipe.csv")
    options = {"inputs": [None, "-", source], "suffixes": [".csv"]}
    check_output(tmp_path / "out.CSV", **options)
    for name, message in [
        ("in.csv", "also an input"),
        ("soft.csv", "also an input"),
        ("hard.csv", "also an input"),
        ("nowhere/out.csv", "no folder"),
        ("", "is a folder"),
        ("out.doc", r"end in \.csv"),
        ("pipe.csv", "not a regular file"),
    ]:
        with pytest.raises(DataError, match=message):
            check_output(tmp_path / name, **options)


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".xlsx", ".parquet"])
@pytest.mark.parametrize("names", [["county", "year"], [None, None]])
def test_each_level_of_the_index_is_a_column(tmp_path, suffix, names):
    index = pd.MultiIndex.from_tuples([("01", 2020), ("01", 2021), ("02", 2020)], names=names)
    write_table(pd.DataFrame({"y": [1.5, 2.5, 3.5]}, index), tmp_path / f"a{suffix}")
    assert read_table(tmp_path / f"a{suffix}").to_dict("list") == {
        names[0] or "area": ["01", "01", "02"],
        names[1] or "level_1": [2020, 2021, 2020],
        "y": [1.5, 2.5, 3.5],
    }


def test_bands_are_written_to_parquet_as_text(tmp_path):
    table = pd.DataFrame({"band": pd.cut([1, 7, 99], [0, 5, 10])})
    write_table(table, tmp_path / "a.parquet", index=False)
    assert read_table(tmp_path / "a.parquet")["band"].fillna("").tolist() == [
        "(0, 5]",
        "(5, 10]",
        "",
    ]
