import io
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from eub_pm._util.errors import DataError, EubWarning
from eub_pm.tables.cells.columns import parse_numbers
from eub_pm.tables.files import limits
from eub_pm.tables.files.read import read_table
from tests.shared_data import ROOT, shared_path

CLEAN = "area,y,size\nÁvila,3,1234.5\nLeón,0,20.25\nSoria,12,1000000\n"
TABLE = {"area": ["Ávila", "León", "Soria"], "y": [3, 0, 12], "size": [1234.5, 20.25, 1e6]}
GERMAN = "area;y;size\nÁvila;3;1.234,5\nLeón;0;20,25\nSoria;12;1.000.000\n"


def read(content, **options):
    data = content.encode() if isinstance(content, str) else content
    return read_table(io.BytesIO(data), **options)


def as_dict(content, **options):
    return read(content, **options).to_dict("list")


SAME = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")},
    "utf-32": CLEAN.encode("utf-32"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "german": GERMAN,
    "french": GERMAN.replace(".", "\u202f"),
    "swiss": GERMAN.replace(".", "'").replace(",", "."),
    "quoted thousands": CLEAN.replace("1234.5", '"1,234.5"').replace("1000000", '"10,00,000"'),
    "quoted decimal commas": CLEAN.replace("1234.5", '"1234,5"').replace("20.25", '"20,25"'),
    "full-width digits": CLEAN.replace("1234.5", "１２３４．５").replace("12,", "１２,"),
    "markdown": f"```csv\n{CLEAN}```\n",
    "title": "Cases by province\n\n" + CLEAN,
    "padded title": "Cases,,\n,,\n" + CLEAN,
    "wide title": "Cases, by province, Spain\n\n" + CLEAN,
    "comma titles": "Cases, 2020, final\nSpain, north, west\n" + GERMAN,
    "comments": "# made by a, b, c\n# on Monday\n" + CLEAN,
    "group names": "Where,What,\n" + CLEAN,
    "separator hint": "sep=;\n" + GERMAN,
    "blank rows": CLEAN.replace("\n", "\n\n"),
    "space rows": CLEAN.replace("\n", "\n  \n,,\n"),
    "spaces": CLEAN.replace(",", " ,\xa0"),
    "spaces and quotes": CLEAN.replace("1234.5", ' "1,234.5" '),
    "spare separators": CLEAN.replace("\n", ",\n"),
    "spare separators in data": CLEAN.replace("\n", ",\n").replace("size,", "size"),
    "spare separator in header": CLEAN.replace("size", "size,"),
}


@pytest.mark.parametrize("name", SAME)
def test_messy_files_give_the_clean_table(name):
    table = read(SAME[name])
    assert table.to_dict("list") == TABLE
    assert [table["y"].dtype, table["size"].dtype] == [np.int64, np.float64]


@pytest.mark.parametrize("name", ["milk", "us_county_poverty", "eusilc_austria", "lahman_career"])
def test_reference_files_read_as_in_pandas(name):
    path = shared_path(f"data/{name}.csv")
    expected = pd.read_csv(path, dtype={"fips": str}, engine="python")
    pd.testing.assert_frame_equal(read_table(path), expected, check_exact=True)


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("cp1252", ["Ávila", "A Coruña", "Köln"]),
        ("cp1250", ["Łódź", "Gdańsk", "Częstochowa", "Białystok"]),
        ("cp1251", ["Москва", "Самара", "Новосибирск"]),
        ("cp932", ["さいたま市", "東京都", "つくば市"]),
        ("gbk", ["东城区", "西城区", "朝阳区", "海淀区"]),
        ("cp949", ["서울특별시", "부산광역시", "경기도"]),
    ],
)
def test_a_guessed_code_page_is_announced(page, names):
    data = ("area,y\n" + "".join(f"{name},1\n" for name in names)).encode(page)
    with pytest.warns(EubWarning, match=f"{names[0]}.*--encoding"):
        assert as_dict(data)["area"] == names
    assert as_dict(data, encoding=page)["area"] == names


@pytest.mark.parametrize(("page", "name"), [("gb18030", "成都"), ("cp1254", "İzmir")])
def test_a_name_too_short_to_tell_is_shown_in_its_rival_readings(page, name):
    with pytest.warns(EubWarning, match=f"{page}(, which)? gives '{name}'"):
        read(f"area,y\n{name},1\n".encode(page))


def test_full_width_digits_in_ids_and_words_are_kept():
    found = as_dict("id,ward,y\n１,第１区,３\n２,第２区,4\n", text="id")
    assert found == {"id": ["１", "２"], "ward": ["第１区", "第２区"], "y": [3, 4]}


def test_ids_keep_their_spelling():
    table = read(
        "fips,code,id,y,long\n06037,NA,1.10,NA,9007199254740993\n10,None,2,4,\n", text="ID"
    )
    assert table["fips"].tolist() == ["06037", "10"]
    assert table["code"].tolist() == ["NA", "None"]
    assert table["id"].tolist() == ["1.10", "2"]
    assert table["long"][0] == "9007199254740993"
    np.testing.assert_array_equal(table["y"], [np.nan, 4])


def test_text_names_that_are_absent_are_ignored():
    assert as_dict(CLEAN, text=["nowhere"]) == TABLE


@pytest.mark.parametrize(
    "content",
    [
        "a;y\nx;<5\ny;1.234\nz;2,5\nw;NA\n",
        'a,y\nx,<5\ny,"1,234"\nz,2.5\nw,\n',
        "a\ty\nx\t<5\ny\t1 234\nz\t2,5\nw\tn/a\n",
    ],
)
def test_numbers_beside_stray_text_are_right_in_any_locale(content):
    values, is_text = parse_numbers(read(content)["y"])
    np.testing.assert_array_equal(values, [np.nan, 1234, 2.5, np.nan])
    assert is_text.tolist() == [True, False, False, False]


def test_floats_are_exact():
    rng = np.random.default_rng(1)
    values = (rng.normal(size=2000) * 10.0 ** rng.integers(-300, 300, 2000)).tolist()
    assert as_dict("a,y\n" + "".join(f"x,{v!r}\n" for v in values))["y"] == values


def test_signs_infinities_and_flags():
    assert as_dict("y,z,f\n+1,−2.5,TRUE\n2,-Inf,false\n") == {
        "y": [1, 2],
        "z": [-2.5, -np.inf],
        "f": [True, False],
    }


@pytest.mark.parametrize(
    ("content", "option", "value"),
    [
        ("a;y\nx;1.234\ny;7\n", {"decimal": ","}, 1234),
        ("a;y\nx;1.234\ny;7\n", {"decimal": "."}, 1.234),
        ("a;y\nx;1,234\ny;7\n", {"thousands": "."}, 1.234),
        ('a,y\nx,"1,234"\ny,7\n', {"thousands": ","}, 1234),
        ('a,y\nx,"1,234"\ny,7\n', {"thousands": ""}, 1.234),
    ],
)
def test_an_ambiguous_mark_is_refused_until_settled(content, option, value):
    with pytest.raises(DataError, match=r"column 'y', '1.234'.*--decimal"):
        read(content)
    assert as_dict(content, **option)["y"] == [value, 7]


@pytest.mark.parametrize("content", ['a,n\nw,"1,420"\n', "a;n\nw;1.420\n"])
def test_counts_with_the_usual_thousands_mark_are_read_with_a_warning(content):
    rows = "x,96\ny,173\nz,8\n".replace(",", content[1])
    with pytest.warns(EubWarning, match="read as 1420"):
        assert as_dict(content + rows)["n"] == [1420, 96, 173, 8]
    with pytest.raises(DataError, match="--decimal"):
        read(content + rows.replace("173", "1730"))


def test_eighths_among_whole_numbers_are_not_taken_for_thousands():
    with pytest.raises(DataError, match="--decimal"):
        read("a;n\nw;2,125\nx;1\ny;2\nz;3\n")


def test_other_columns_settle_a_mark():
    assert as_dict("n;x\n1.234;0,5\n")["n"] == [1234]
    assert as_dict('n,x\n"1,234",0.5\n')["n"] == [1234]


def test_a_column_of_codes_cannot_rescale_another_unannounced():
    with pytest.warns(EubWarning, match=r"read as 1\.234"):
        assert as_dict('y,codes\n1.234,"1,2"\n')["y"] == [1.234]
    with pytest.warns(EubWarning, match="column 'n'.*--decimal"):
        read("n;section\n1.234;1.2\n")


def test_quoted_separators_and_line_ends():
    assert as_dict('a,y\n"x, ""y""\nz",1\nb;c;d,2\n') == {"a": ['x, "y"\nz', "b;c;d"], "y": [1, 2]}


def test_awkward_headers():
    assert as_dict(",y\na,1\nb,2\n") == {"column_1": ["a", "b"], "y": [1, 2]}
    assert as_dict("a,,z\nx,1,2\ny,3,4\n") == {"a": ["x", "y"], "column_2": [1, 3], "z": [2, 4]}
    assert as_dict("a,2019,2020\nx,1,2\n") == {"a": ["x"], "2019": [1], "2020": [2]}
    assert as_dict("t,t,t\na,1,2\nx,3,4\n", header_row=2) == {"a": ["x"], "1": [3], "2": [4]}
    assert list(read("y,y\n1,2\n").columns) == ["y", "y"]
    assert as_dict("y\n1\n2\n") == {"y": [1, 2]}


@pytest.mark.parametrize("gap", ["", "\n"])
@pytest.mark.parametrize("first", ["x,,", "x,NA,NA", "x,<5,<5", "x,suppressed,suppressed"])
def test_a_first_row_without_numbers_is_still_data(first, gap):
    assert as_dict(f"a,y,n\n{gap}{first}\n{gap}z,1,2\n{gap}w,3,4\n")["a"] == ["x", "z", "w"]


def test_notes_and_units_are_left_out_with_a_warning():
    for note in ("\nSource: INE\n", ",,\nSource: INE,,\n"):
        with pytest.warns(EubWarning, match="Source: INE"):
            assert as_dict(CLEAN + note) == TABLE
    with pytest.warns(EubWarning, match="km2"):
        assert as_dict(CLEAN.replace("size\n", "size\n,cases,km2\n")) == TABLE


def test_a_row_of_dashes_under_the_header_is_left_out_with_a_warning():
    with pytest.warns(EubWarning, match="units"):
        assert as_dict("id,y\n-,-\n1,5\n2,6\n") == {"id": [1, 2], "y": [5, 6]}


def test_a_last_area_with_no_values_is_kept():
    assert as_dict(CLEAN + "Teruel,,\n")["area"][-1] == "Teruel"


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "empty"),
        ("\n \n", {}, "no rows"),
        ("a,y\n", {}, "no rows"),
        ("1,2\n3,4\n", {}, "looks like data.*--header-row"),
        ("Title\n" + CLEAN + "Lugo,1\n", {}, "Line 6.*2 field"),
        (CLEAN + "Lugo\n", {}, "Line 5.*1 field"),
        (CLEAN + "Rioja, La,1,2\n", {}, "Line 5.*4 field"),
        (CLEAN + "Rioja, La,1,\n", {}, "Line 5.*4 field"),
        ('y,a\n1,"x\n2,y\n3,z\n', {}, "Line 2.*quotation mark"),
        ('a,y\n"x,1\n"y,2\nz,3\n', {}, "Line 2.*quotation mark"),
        (CLEAN.encode() + "Łęczyca Śląska,1,2\n".encode() + b"\xe9,1,2\n", {}, "Line 6.*UTF-8"),
        (bytes(range(256)), {}, "damaged"),
        (CLEAN.replace("León", "Le\0n"), {}, "Line 3.*null character"),
        (b"\x1f\x8b\x08", {}, "compressed"),
        ("<!DOCTYPE html><p>Not found", {}, "web page"),
        (CLEAN, {"encoding": "ascii"}, "Line 2.*--encoding"),
        (CLEAN, {"encoding": "klingon"}, "Unknown encoding"),
        (CLEAN, {"separator": "ab"}, "--separator"),
        (CLEAN, {"decimal": ";"}, "--decimal"),
        (CLEAN, {"decimal": ",", "thousands": ","}, "cannot both"),
        (CLEAN, {"header_row": 0}, "--header-row"),
        (CLEAN, {"header_row": 9}, "Line 9.*--header-row"),
        (CLEAN, {"sheet": "a"}, "not a workbook"),
    ],
)
def test_refusals_name_the_cause(content, options, message):
    with pytest.raises(DataError, match=message):
        read(content, **options)


def test_sources(tmp_path, monkeypatch):
    (tmp_path / "cases.csv").write_bytes(CLEAN.encode())
    assert read_table(tmp_path / "cases.csv").to_dict("list") == TABLE
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(CLEAN.encode())))
    assert read_table("-").to_dict("list") == TABLE
    for source, message in [
        (tmp_path / "case.csv", "no such file. Did you mean 'cases.csv'"),
        (tmp_path, "folder"),
        ((tmp_path / "cases.csv").as_uri(), "Web addresses"),
        (io.StringIO(CLEAN), "text mode"),
        (None, "Give a path"),
    ]:
        with pytest.raises(DataError, match=message):
            read_table(source)


def test_size_limit(tmp_path, monkeypatch):
    path = tmp_path / "big.csv"
    path.touch()
    os.truncate(path, 2**30 + 1)
    with pytest.raises(DataError, match="limit of 1,073,741,824 bytes"):
        read_table(path)
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 10)
    with pytest.raises(DataError, match="limit of 10 bytes"):
        read(CLEAN)


def test_importing_is_light():
    heavy = {"pymc", "scipy", "charset_normalizer", "python_calamine", "xlsxwriter"}
    code = "import sys, eub_pm.tables.files.read, eub_pm.tables.files.write;"
    code += "import eub_pm.tables.records; print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, check=True)
    assert not heavy & set(done.stdout.decode().split())
