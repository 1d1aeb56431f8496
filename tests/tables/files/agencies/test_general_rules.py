"""What is read rightly in any file, whoever published it."""

import csv
import logging

import numpy as np
import pandas as pd
import pytest

from eub_pm._util.errors import DataError
from eub_pm.tables.files.read import read_table
from tests.shared_data import shared_path
from tests.tables.files.agencies.reading import read

HEAD, BODY = "area,y,n\n", "Ash,1,10\nElm,2,20\nOak,3,35\n"
TABLE = {"area": ["Ash", "Elm", "Oak"], "y": [1, 2, 3], "n": [10, 20, 35]}


def column(*cells, **options):
    table, said = read(
        "area\ty\n" + "".join(f"a{i}\t{c}\n" for i, c in enumerate(cells)), **options
    )
    return table["y"], said


@pytest.mark.parametrize(
    ("notes", "shown"),
    [
        ("Source: the office\n", "Source"),
        ("Source: the office,,\nMade in 2020,,\n", "Made in 2020"),
        (",Counts were rounded to the nearest five.\n", "rounded"),
        ("Quelle:,das Amt\n", "das Amt"),
        ("* Figures are provisional,,\n", "provisional"),
        ("-----\nQuery\nYear,two\n", "Query"),
        ("\n,Counts were rounded to the nearest five\n", "rounded"),
        ("\n1),Provisional\n2),Revised\n", "Provisional"),
        ("\nThis table, which is invented, has notes, with commas in them.\n", "This table"),
        ("\n© The office, 2024\n", "The office"),
    ],
)
def test_notes_below(notes, shown):
    table, said = read(HEAD + BODY + notes)
    assert table == TABLE
    assert shown in said


@pytest.mark.parametrize(
    "last", ["Yew,,", "\nYew,<5,<5", "\nYew,Suppressed,Not available", "\nNotes,4,40", "Source,,"]
)
def test_a_last_area_is_not_taken_for_notes(last):
    table, said = read(HEAD + BODY + last + "\n")
    assert (len(table["area"]), said) == (4, "")


def test_data_below_a_rule_are_never_dropped():
    with pytest.raises(DataError, match="Line 5"):
        read(HEAD + BODY + "---\nYew,4,40\n")


@pytest.mark.parametrize(
    "second",
    [
        "District name,Deaths in 2020,Residents",
        "name,(persons),(persons)",
        ",per 1000,%",
        ",65 and over,All ages",
        "Name,Deaths,Residents\n,number,number",
    ],
)
def test_a_second_header(second):
    table, said = read(f"{HEAD}{second}\n{BODY}Yew,X,X\n")
    assert table["area"] == ["Ash", "Elm", "Oak", "Yew"]
    assert second.split(",")[-1] in said


@pytest.mark.parametrize(
    "first", ["Yew,Suppressed,Unreliable", "Yew,X,..", "Yew,1-4,12 e", "Yew,hidden,hidden"]
)
def test_a_first_area_is_not_taken_for_labels(first):
    assert read(f"{HEAD}{first}\n{BODY}")[0]["area"][0] == "Yew"


def test_names_that_repeat_take_the_headings_above_them():
    table, _ = read("area,Men,,Women,\n,deaths,people,deaths,people\nAsh,1,2,3,4\nElm,5,6,7,8\n")
    assert list(table) == ["area", "Men deaths", "Men people", "Women deaths", "Women people"]
    assert table["Women deaths"] == [3, 7]


def test_a_total_without_an_id_is_left_out():
    table, said = read("code,name,y\n,Total,9\nE1,Ash,4\nE2,Elm,5\n")
    assert table["y"] == [4, 5]
    assert "'Total'" in said


def test_totals_among_strata_stay_for_whoever_wants_them():
    table, said = read("area,sex,note,y\nAsh,Men,a,4\nAsh,Total,,9\nElm,Men,,1\nElm,Total,,3\n")
    assert (table["y"], said) == ([4, 9, 1, 3], "")


@pytest.mark.parametrize(
    "cell", ["52 e", "52 bu", "52*", "52 **", "52†", "52¹", "52 (p)", "52[u]", "52 1)", "52.0E"]
)
def test_a_flag_after_a_number(cell):
    values, said = column("7", cell, "")
    assert values == [7, 52, None]
    assert repr(cell) in said


def test_flags_and_signs_in_other_locales():
    assert read("a;y;z\np;1.234,5 e;8,5 %\nq;2,5;10 %\n")[0] == {
        "a": ["p", "q"],
        "y": [1234.5, 2.5],
        "z": [8.5, 10],
    }


@pytest.mark.parametrize(
    "cell",
    ["Suppressed", "<5", "<=10", "1-4", "X", "250,000+", "12b", "3 k", "1.2 m", "*", "5 (2)"],
)
def test_text_that_hides_or_changes_a_figure_is_kept(cell):
    assert column("7", cell, "9") == (["7", cell, "9"], "")


@pytest.mark.parametrize(
    "cells", [("3*", "4*", "5*"), ("01 a", "02", "03"), ("0-10%", "10-20%"), ("1 a", "Ash", "Elm")]
)
def test_classes_and_codes_are_kept(cells):
    assert column(*cells) == (list(cells), "")


def test_ids_keep_what_looks_like_a_flag():
    assert column("7", "7 a", "8%", text="y")[0] == ["7", "7 a", "8%"]


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (("8%", "-1.5 %", "NA", "0"), [8, -1.5, None, 0]),
        (("$52,300", "$61,250"), [52300, 61250]),
        (("-$5.50", "($1,200.25)", "$-3"), [-5.5, -1200.25, -3]),
        (("12,5 €", "1.300,0 €"), [12.5, 1300]),
        (("±1.5", "±20"), [1.5, 20]),
        (("5 per cent", "6 per cent"), [5, 6]),
        (("8%", "<1%", "9%"), ["8", "<1%", "9"]),
    ],
)
def test_numbers_with_one_sign_of_unit(cells, values):
    assert column(*cells) == (values, "")


@pytest.mark.parametrize("cells", [("$5", "£6"), ("8%", "0.12")])
def test_mixed_units_are_named(cells):
    values, said = column(*cells)
    assert values == list(cells)
    assert "not all in one unit" in said


def test_a_dash_is_named_and_not_guessed():
    values, said = column("7", "-", "-")
    assert values == ["7", "-", "-"]
    assert all(part in said for part in ("'-' in 2 cells", "--missing", "--layout"))


def test_declared_codes(caplog):
    cells = ("7.5", "-999", "-999.0", "-", "N.K.", "99,999")
    with caplog.at_level(logging.INFO, "eub_pm"):
        assert column(*cells, missing=[-999, "-", "n.k.", "99999"]) == ([7.5] + [None] * 5, "")
    assert "in 5 cells of column 'y'" in caplog.text
    assert column("<5", "-999.0", "3", missing=-999)[0] == ["<5", None, "3"]
    assert column("-999", "3", missing=-999, text="y")[0] == ["-999", "3"]
    typed = pd.DataFrame({"y": [1, -9], "x": np.float32([-99.9, 2]), "g": ["?", "a"]}).to_parquet()
    table, _ = read(typed, missing=[-9, -99.9, "?"])
    assert table == {"y": [1, None], "x": [None, 2], "g": [None, "a"]}
    with pytest.raises(DataError, match="--missing"):
        column("1", missing=[None])


@pytest.mark.parametrize(
    "text",
    [
        '"area" "y" "n"\n"1" "Ash" 1 10\n"2" "Elm" 2 20\n"4" "Oak" 3 35\n',
        '"area" "y" "n"\n"a, b" "Ash" 1 10\n"c, d" "Elm" 2 20\n"e, f" "Oak" 3 35\n',
        '"area","y","n"\n"1","Ash",1,10\n"2","Elm",2,20\n"4","Oak",3,35\n',
        "area\ty\tn\np\tAsh\t1\t10\nq\tElm\t2\t20\nr\tOak\t3\t35\n",
        "  area y  n\n1  Ash 1 10\n2  Elm 2 20 \n3  Oak 3 35\n",
        "area y n\nAsh 1 10\nElm 2 20\nOak 3 35\n",
    ],
)
def test_tables_as_r_writes_them(text):
    table, _ = read(text)
    assert {name: table[name] for name in TABLE} == TABLE


@pytest.mark.parametrize("rows", ["Ash, AL,1\nElm, AL,2\n", "1,2,5\n2,3,5\n", '"a",2,5\n"b",3,5\n'])
def test_a_stray_comma_in_every_row_is_not_a_row_name(rows):
    with pytest.raises(DataError, match="3 field"):
        read("area,y\n" + rows)


def test_names_with_spaces_are_one_column():
    assert read("area name\nWard 1\nWard 2\n")[0] == {"area name": ["Ward 1", "Ward 2"]}


@pytest.mark.parametrize(
    ("points", "separator", "notes"),
    [(500_000, ",", ""), (40_000, ",", "\nA note\n"), (40_000, "\t", "")],
)
def test_a_very_long_cell(points, separator, notes):
    limit, outline = csv.field_size_limit(), "POLYGON ((" + "1 2, " * points + "1 2))"
    cell = f'"{outline}"' if separator == "," else outline
    rows = [("area", "shape", "y"), ("Ash", cell, "1"), ("Elm", cell, "2")]
    table, _ = read("".join(separator.join(row) + "\n" for row in rows) + notes)
    assert table == {"area": ["Ash", "Elm"], "shape": [outline] * 2, "y": [1, 2]}
    assert csv.field_size_limit() == limit


@pytest.mark.slow
def test_no_rule_touches_a_tidy_table():
    for path in sorted(shared_path("data").glob("*.csv")):
        plain = pd.read_csv(path, dtype=str, keep_default_na=False)
        table = read_table(path, decimal=".")
        assert (list(table), len(table)) == (list(plain), len(plain)), path.name
        for name in table:
            if table[name].dtype.kind in "if":
                expected = plain[name].replace({"": "nan", "NA": "nan"}).to_numpy(float)
                np.testing.assert_array_equal(table[name], expected, path.name)
            elif table[name].dtype.kind != "b":
                assert table[name].fillna("").tolist() == plain[name].str.strip().tolist()
