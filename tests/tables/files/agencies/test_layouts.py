"""Each agency's layout, on invented files in the shapes that its downloads take."""

import pandas as pd
import pytest

from eub_pm._util.errors import DataError
from eub_pm.tables.files.agencies import LAYOUTS
from tests.shared_data import ROOT, shared_path
from tests.tables.files.agencies.reading import read, sheet

WONDER = """\
"Notes"\t"State"\t"State Code"\t"Year"\t"Year Code"\tDeaths\tPopulation\tRate\t% of Total
\t"Ash"\t"01"\t"2019"\t"2019"\t12\t5000\t2.4 (Unreliable)\t30.0%
\t"Ash"\t"01"\t"2020"\t"2020"\tSuppressed\t5100\tSuppressed\tSuppressed
"Total"\t"Ash"\t"01"\t\t\t18\t10100\t1.8\t45.0%
\t"Elm"\t"02"\t"2019"\t"2019"\tMissing\tNot Applicable\tNot Applicable\t0.0%
\t"Elm"\t"02"\t"2020"\t"2020"\t22\t9000\t2.5\t55.0%
"Total"\t"Elm"\t"02"\t\t\t22\t9000\t2.5\t55.0%
"Total"\t\t\t\t\t40\t19100\t2.1\t100.0%
"---"
"Dataset: Invented, 1999-2020"
"Query Parameters:"
"Group By: State; Year"
"---"
Caveats:
"1. A line that opens a "quotation, and never closes it.
"""


@pytest.mark.parametrize("separator", ["\t", ","])
@pytest.mark.parametrize("footer", [True, False])
def test_wonder_with_subtotals(separator, footer):
    text = WONDER if footer else WONDER[: WONDER.index('"---"')]
    table, said = read(text.replace("\t", separator))
    assert table["State Code"] == ["01", "01", "02", "02"]
    assert table["Year"] == [2019, 2020, 2019, 2020]
    assert table["Deaths"] == ["12", "Suppressed", None, "22"]
    assert table["Population"] == [5000, 5100, None, 9000]
    assert table["Rate"] == ["2.4", "Suppressed", None, "2.5"]
    assert table["% of Total"] == ["30.0", "Suppressed", "0.0", "55.0"]
    assert "CDC WONDER" in said
    assert "3 rows of totals" in said


def test_a_label_is_not_a_symbol():
    text = "Notes,Race,Race Code,Deaths\n,White,W,12\n,Not Available,NA1,Not Available\n"
    table, _ = read(text)
    assert table["Race"] == ["White", "Not Available"]
    assert table["Deaths"] == [12, None]


def test_acs_subject_table_with_its_state():
    table, said = read(
        "GEO_ID,NAME,S1701_C03_001E,S1701_C03_001M,S1701_C03_001MA,DP05_0001PE,DP05_0001PM\n"
        "Geography,Geographic Area Name,Estimate!!%,Margin of Error!!%,Annotation,65 up,65 up\n"
        "0400000US99,Nowhere,12.0,0.2,null,(X),*****\n"
        "0500000US99001,Ash,14.5,2.1,null,(X),*****\n"
        "0500000US99003,Elm,N,N,N,(X),*****\n"
        '0500000US98003,Oak,"2,500-",***,***,(X),*****\n'
    )
    assert table["NAME"] == ["Ash", "Elm", "Oak"]
    assert table["S1701_C03_001E"] == ["14.5", None, "2,500-"]
    assert table["S1701_C03_001M"] == [2.1, None, None]
    assert table["S1701_C03_001MA"] == ["null", "N", "***"]
    assert table["DP05_0001PE"] == [None] * 3
    assert table["DP05_0001PM"] == [0] * 3
    assert "0400000US99" in said


def test_acs_api_as_json():
    table, said = read(
        '[["NAME","B19013_001E","B19013_001M","county"],\n["Ash, ZZ","41000","-555555555","001"],\n'
        '["Elm, ZZ","250001","-333333333","003"],\n["Oak, ZZ","-888888888",null,"005"]]'
    )
    assert table == {
        "NAME": ["Ash, ZZ", "Elm, ZZ", "Oak, ZZ"],
        "B19013_001E": ["41000", "250,000+", None],
        "B19013_001M": [0, None, None],
        "county": ["001", "003", "005"],
    }
    assert "-888888888" in said


def test_acs_columns_under_other_names_need_the_layout_named():
    text = "id,income,margin\na,41000,*****\nb,-666666666,-222222222\nc,52000,900\n"
    assert read(text)[0]["income"] == [41000, -666666666, 52000]
    table, _ = read(text, layout="ACS")
    assert (table["income"], table["margin"]) == ([41000, None, 52000], [0, None, 900])


def test_eurostat_with_every_number_flagged_and_its_aggregates():
    rows = ["EU27_2020\t9 e", "ZZ\t8 e", "ZZ1\t7 e", "ZZ11\t6 bep", "ZZ12\t: @C", "YY\t5 n"]
    text = "unit,age,geo\\time\t2019Q4 \n" + "".join(f"NR,15,{row}\n" for row in rows)
    table, said = read(text)
    assert table["geo"] == ["ZZ11", "ZZ12", "YY"]
    assert table["2019Q4"] == [6, None, 5]
    assert all(f"'{code}'" in said for code in ("EU27_2020", "ZZ", "ZZ1"))


def test_eurostat_spreadsheet():
    rows = [
        ["Data extracted on 01/01/2024 12:00:00 from [ESTAT]"],
        ["Dataset: ", "Invented [made_up]"],
        [],
        ["Unit of measure", None, "Percentage"],
        [],
        ["TIME", "TIME", "2021", None, "2022", None],
        ["GEO (Codes)", "GEO (Labels)"],
        ["ZZ11", "Ash", 1.5, "e", 2.5],
        ["ZZ12", "Elm", ":", None, 3.5, "p"],
        [],
        ["Special value"],
        [":", "not available"],
        ["Available flags:"],
        ["e", "estimated"],
    ]
    table, _ = read(sheet(rows))
    assert table["GEO (Codes)"] == ["ZZ11", "ZZ12"]
    assert (table["2021"], table["2022"]) == ([1.5, None], [2.5, 3.5])


NOMIS = """\
"annual population survey"
"Invented [from Nomis on 1 January 2024]"
"Date       :","Jan 2023-Dec 2023"
"Age :","16"

"Area","mnemonic","Unemployed",,"Inactive",
,,"number","conf","number","conf"

"Ash","E1","1,200",1.5,300,2.5
"Elm","E2",!,!,-,-
"Oak","E3",900,~,400,3.5

"Column Total","","2,100",,700,

"! Estimate not available, since the sample is small."
"-","These figures are missing."
"""


def test_nomis_with_names_in_two_rows():
    table, said = read(NOMIS)
    assert table == {
        "Area": ["Ash", "Elm", "Oak"],
        "mnemonic": ["E1", "E2", "E3"],
        "Unemployed number": ["1200", "!", "900"],
        "Unemployed conf": ["1.5", "!", "~"],
        "Inactive number": [300, None, 400],
        "Inactive conf": [2.5, None, 3.5],
    }
    assert "Column Total" in said


def test_nomis_spreadsheet_of_one_column():
    rows = [["Claimants"], ["Invented [from Nomis on 1 May 2024]"], [], ["gender", "Total"]]
    rows += [["date", 2023], [], ["local authority", 2023], ["Ash", 5], ["Elm", 7], []]
    table, _ = read(sheet([*rows, ["Column Total", 12], [], ["Figures are rounded."]]))
    assert table == {"local authority": ["Ash", "Elm"], "2023": [5, 7]}


def test_several_tables_in_one_file_are_refused_as_such():
    with pytest.raises(DataError, match="several tables"):
        read(NOMIS + "\n" + NOMIS)
    rows = [["Invented [from Nomis]"], [], ["area", "y"], ["Ash", 5], [], ["area", "y"], ["Ash", 6]]
    with pytest.raises(DataError, match="several tables"):
        read(sheet(rows))


GENESIS = """\
Tabelle: 99999-01-01-4
Erfundene Zahlen;;;;;;
;;;Gestorbene;;Einwohner;Quote
;;;männlich;weiblich;;
;;;Anzahl;Anzahl;Anzahl;Prozent
2022;DG;Deutschland;9;4;9000;1,444
2022;09;  Ahornland;9;4;9000;1,444
2022;099;    Ahorn, Bezirk;9;4;9000;1,444
2022;09901;      Ahornfeld;-;4;2000;2,000
2022;09902;      Erlenbach;9;-;7000;1,286
2022;02;  Ulmenstadt;x;...;/;.
__________
"Ein Hinweis; mit 2 Zeilen
und einem Semikolon."
© Beispielamt, 2024;;;;;;
"""


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_genesis_with_nested_areas_and_names_in_three_rows(encoding):
    table, said = read(GENESIS.encode(encoding))
    assert table == {
        "column_1": [2022] * 3,
        "column_2": ["09901", "09902", "02"],
        "column_3": ["Ahornfeld", "Erlenbach", "Ulmenstadt"],
        "männlich": [0, 9, None],
        "weiblich": [4, 0, None],
        "Einwohner": [2000, 7000, None],
        "Quote": [2, 1.286, None],
    }
    assert "'Deutschland'" in said
    assert "'09', '099'" in said


def test_genesis_with_dates_above_and_headings_among_its_rows():
    table, _ = read(
        "GENESIS-Tabelle: 99999-0003\nTitel;;\n;31.12.2021;31.12.2022\nmännlich;;\n"
        "Ahornland;1999;2005\nErlenland;-;7\nInsgesamt;1999;2012\nweiblich;;\nAhornland;5;6\n"
    )
    assert table == {
        "column_1": ["Ahornland", "Erlenland", "Ahornland"],
        "31.12.2021": [1999, 0, 5],
        "31.12.2022": [2005, 7, 6],
        "heading": ["männlich", "männlich", "weiblich"],
    }


def test_genesis_flat_file():
    text = "statistics_code;1_variable_attribute_code;value\n9;09901;-\n9;09902;1,5\n9;09903;.\n"
    assert read(text)[0]["value"] == [0, 1.5, None]


TITLES = """\
Australian Bureau of Statistics

"Invented"
"Counting: Person Records"

Filters:
"Default Summation","Person Records"

"""
CLOSING = '\n"INFO","Cells have been adjusted at random."\n\n"(c) Nobody",2024,\n'
NESTED = """\
,"Sex","Male",,"Female",,
,"Age",0,1,0,1,
"POA","Tenure",
"2000","Owned",1,2,3,4,
,"Rented",5,-,np,8,
"2010","Owned",9,10,11,12,
,"Rented",13,14,15,..,
"Total","Owned",10,12,14,16,
,"Rented",18,14,22,8,
"""


def test_tablebuilder_with_nested_rows_and_columns():
    table, _ = read(TITLES + NESTED + CLOSING)
    assert table == {
        "POA": [2000, 2000, 2010, 2010],
        "Tenure": ["Owned", "Rented"] * 2,
        "Male 0": [1, 5, 9, 13],
        "Male 1": [2, 0, 10, 14],
        "Female 0": ["3", "np", "11", "15"],
        "Female 1": [4, 8, 12, None],
    }


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (TITLES + '"Sex","Count",\n"SA2",\n"Ash",1,\n"Elm",2,\n"Total",4,\n' + CLOSING, {}),
        (TITLES + '"Sex","Count",\n"SA2",\n"Ash",1,\n"Elm",2,\n', {"header_row": 9}),
        (TITLES + '"SA2",\n"Ash",1,\n"Elm",2,\n' + CLOSING, {}),
        (TITLES + '"SA2","Count"\n"Ash",1\n"Elm",2\n' + CLOSING, {}),
        ('"Sex","Count",\n"SA2",\n"Ash",1,\n"Elm",2,\n', {}),
    ],
)
def test_tablebuilder_of_one_column(text, options):
    assert read(text, **options)[0] == {"SA2": ["Ash", "Elm"], "Count": [1, 2]}


def test_estat_with_its_city_and_districts():
    text = (
        "KEY_CODE,HYOSYO,NAME,HTKSYORI,GASSAN,T000001001,T000001002\n,,,,,総数,0～4歳\n"
        "09201,1,,0,,60,5\n092010010,3,東町,0,,40,5\n09201001001,4,一丁目,1,001002;0030,40,5\n"
        "09201001002,4,二丁目,2,,X,X\n092010020,2,西町,0,,20,-\n"
    )
    table, said = read(text.encode("cp932"))
    assert table["NAME"] == ["一丁目", "二丁目", "西町"]
    assert table["T000001002"] == ["5", "X", "0"]
    assert "'09201', '092010010'" in said
    assert "--encoding" not in said


def test_estat_database_table():
    text = (
        '"統計名：","架空の調査"\n"表番号：","1"\n\n"***","調査していない"\n"-","該当数値がない"\n\n'
        '"地域 コード","地域","人口","死亡数"\n'
        '"09201","東市","12,345","-"\n"09202","西市","6,789","***"\n'
    )
    table, _ = read(text.encode("cp932"))
    assert (table["人口"], table["死亡数"]) == ([12345, 6789], [0, None])


def test_a_layout_can_be_turned_off_or_imposed():
    table, said = read(GENESIS, layout="none", decimal=",")
    assert table[next(name for name in table if name.startswith("männlich"))][3] == "-"
    assert "GENESIS" not in said
    for name, meaning in [("genesis", 0), ("e-Stat", 0), ("nomis", None), ("acs", None)]:
        table, _ = read("area,y\na,-\nb,2\n", layout=name)
        assert table == {"area": ["a", "b"], "y": [meaning, 2]}
    assert read(GENESIS, missing="-")[0]["männlich"] == [None, 9, None]
    with pytest.raises(DataError, match="Did you mean 'genesis'"):
        read(GENESIS, layout="genisis")


@pytest.mark.parametrize("name", LAYOUTS)
def test_any_layout_leaves_a_tidy_table_as_it_is(name):
    text = "area,y,x\nAsh,1,2.5\nElm,,3.5\nOak,3,4.5\nYew,,\n"
    assert read(text, layout=name) == read(text)


def test_a_layout_is_refused_for_a_typed_file():
    with pytest.raises(DataError, match="--layout"):
        read(pd.DataFrame({"y": [1]}).to_parquet(), layout="acs")


@pytest.mark.parametrize("name", LAYOUTS)
def test_each_layout_has_an_example_of_sixteen_areas(name):
    (path,) = (ROOT / "eub_pm/example/downloads").glob(f"{name}.*")
    table, said = read(path)
    assert LAYOUTS[name].agency in said
    assert {len(column) for column in table.values()} == {16}


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_title_added_above_a_download_changes_nothing(name):
    (path,) = (ROOT / "eub_pm/example/downloads").glob(f"{name}.*")
    encoding = "cp932" if name == "estat" else "utf-8"
    assert read("Saved for the report\n\n" + path.read_text(encoding))[0] == read(path)[0]


def test_an_area_without_figures_is_not_the_short_line():
    table, _ = read(TITLES + "SA2,Count\nAsh,1\nElm,\nOak,3\nYew,4\n")
    assert table == {"SA2": ["Ash", "Elm", "Oak", "Yew"], "Count": [1, None, 3, 4]}


def test_nomis_with_ages_for_headings():
    text = '"Invented [from Nomis]"\n"Date :","2021"\n\nArea,0,1,2\n\nAsh,10,1,3\nElm,20,2,4\n'
    assert read(text)[0] == {"Area": ["Ash", "Elm"], "0": [10, 20], "1": [1, 2], "2": [3, 4]}


def test_genesis_with_a_state_above_and_a_total_below():
    text = "GENESIS-Tabelle: 1\n;;y\n09;Land;30\n09901;Au;10\n09902;Tal;20\nInsgesamt;;30\n"
    assert read(text)[0]["y"] == [10, 20]


@pytest.mark.parametrize(("name", "rows"), [("california", 58), ("us", 3143)])
def test_cancer_profiles_as_they_come(name, rows):
    table, _ = read(shared_path(f"data/downloads/cancer_profiles_{name}.csv"), text="FIPS")
    assert len(table["FIPS"]) == rows
    assert not any(code.endswith("000") for code in table["FIPS"])
    rate = next(values for column, values in table.items() if "per 100,000" in column)
    assert {type(value) for value in rate} == {float, type(None)}


def test_cancer_profiles_of_states_lose_only_the_nation():
    text = "State,FIPS,Rate,Average Annual Count\nUS,0,5.1,30\nAsh,1000,4.2,10\nElm,2000,6.3,20\n"
    assert read(text)[0]["State"] == ["Ash", "Elm"]


def test_wonder_by_age_loses_the_strata_that_have_no_population():
    text = (
        "Notes\tCounty\tCounty Code\tAge Groups\tAge Groups Code\tDeaths\tPopulation\n"
        "\tAsh\t01\t< 1 year\t1\tSuppressed\t210\n\tAsh\t01\t1-84 years\t1-84\t40\t9000\n"
        "\tAsh\t01\t85-89 years\t85-89\t31\tNot Applicable\n"
        "\tAsh\t01\tNot Stated\tNS\t0\tNot Applicable\n---\nShow Zero Values: False\n"
    )
    table, said = read(text)
    assert table["Population"] == [210, 9000]
    assert "no population" in said
    assert "'85-89 years', 'Not Stated'" in said
    assert "'Show Zero Values' off" in said
