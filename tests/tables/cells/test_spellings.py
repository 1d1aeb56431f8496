"""An id, a code, a sign or a word means the same wherever it is read."""

import io
import unicodedata

import numpy as np
import pandas as pd
import pytest

from eub_pm.tables.cells.codes import Codes
from eub_pm.tables.cells.ids import locate
from eub_pm.tables.cells.numbers import read_numbers
from eub_pm.tables.cells.spellings import one_spelling
from eub_pm.tables.cells.suppressed import range_of
from eub_pm.tables.files.read import read_table


@pytest.mark.parametrize(
    ("kept", "other"),
    [
        ("02013", "2013"),
        ("02013", 2013),
        ("2013", "2013.0"),
        ("R01", "r1"),
        ("De Kalb", "DeKalb"),
        ("St Ives", "St\xa0Ives "),
        ("Évora", unicodedata.normalize("NFD", "Évora") + "\u200b "),
    ],
)
def test_two_spellings_become_one_unless_they_meet(kept, other):
    column = pd.Series([other, "Z", kept, "Z"], [9, 8, 7, 6], object, "id")
    (merged,), (note,) = one_spelling([column], np.array([0, 0, 1, 1]))
    assert merged.to_dict() == {9: kept, 8: "Z", 7: kept, 6: "Z"}
    assert note.code == "spellings_merged"
    (apart,), (note,) = one_spelling([column], np.array([0, 0, 0, 1]))
    assert apart is column
    assert note.code == "spellings_apart"
    assert list(locate(pd.Index([other], dtype=object), pd.Index(["Z", kept]))) == [1]


def test_other_ids_stay_apart():
    column = pd.Series(["1.1", "1.10", "1.01", "10", "1", "AB1 1", "AB11", "Mala", "Malá", None])
    assert one_spelling([column]).notes == []


def test_an_id_of_two_parts_is_compared_whole():
    state = pd.Series(["IL", "TN", "IL"], name="state")
    county = pd.Series(["DeKalb", "De Kalb", "Dekalb"], name="county", dtype="category")
    assert one_spelling([state[:2], county[:2]]).notes == []
    merged = one_spelling([state, county]).columns[1]
    assert list(merged) == ["DeKalb", "De Kalb", "DeKalb"]
    assert "Dekalb" not in merged.cat.categories


@pytest.mark.parametrize(
    ("cells", "missing", "values"),
    [
        (["5 kr", "12 kr", "0"], None, [5, 12, 0]),
        (["($1,200)", "$950", "$3"], None, [-1200, 950, 3]),
        (["8 ％", "−1.5 ％", "2 ％"], None, [8, -1.5, 2]),
        (["USD 5", "USD 7", "USD 9"], None, [5, 7, 9]),
        (["X", " x", "3"], "x", [np.nan, np.nan, 3]),
        (["K.A.", "−9", "3"], ["k.a.", "-9.0"], [np.nan, np.nan, 3]),
        (["-999 kr", "5 kr", "3 kr"], -999, [np.nan, 5, 3]),
    ],
)
def test_files_and_tables_read_a_cell_alike(cells, missing, values):
    column = pd.Series(cells, name="y")
    in_memory = read_numbers(column, Codes.declared(missing))
    np.testing.assert_array_equal(in_memory.values, values)
    assert not in_memory.text.any()
    file = io.BytesIO(pd.DataFrame({"id": list("abc"), "y": column}).to_csv(index=False).encode())
    np.testing.assert_array_equal(read_table(file, missing=missing)["y"], values)


def test_words_for_no_data_are_not_small_counts():
    absent = ["[x]", "[z]", "..", "…", ":", "n.a.", "N/D", "#REF!", "#WERT!", "(X)", "Not reported"]
    assert [range_of(text, (1, 4), 1) for text in [*absent, ">100"]] == [None] * 12
    hidden = ["[c]", "*", "x", "Suppressed", "np", "#", ": c", "<5", "4 or fewer", "1–4"]
    assert [range_of(text, (1, 4), 1) for text in hidden] == [(1, 4)] * 10
