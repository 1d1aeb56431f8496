"""Neighbours in every form, matched to a table by id."""

import json
import sys
import unicodedata

import numpy as np
import pandas as pd
import pytest

import eub_pm as eub
from eub_pm.tables.geography import read_graph
from tests.shared_data import dataset, shared_path
from tests.tables.geography.support import as_set, read

IDS = ["01", "02", "03", "04", "10"]
PAIRS = [("01", "02"), ("02", "03"), ("01", "03"), ("03", "04")]
LISTS = {"01": ["02", "03"], "02": ["01", "03"], "03": ["01", "02", "04"], "04": ["03"], "10": []}
MATRIX = pd.DataFrame([[int(j in LISTS[i]) for j in IDS] for i in IDS], IDS, IDS)
TABLE = pd.DataFrame([*PAIRS, ("10", None)], columns=["area", "neighbour"])
GAL = "".join(f"{area} {len(each)}\n{' '.join(each)}\n" for area, each in LISTS.items())


@pytest.mark.parametrize(
    "source",
    [
        TABLE,
        TABLE.astype("category"),
        TABLE.set_index("area"),
        TABLE.set_axis(["a", "b"], axis=1).assign(length=2.5, name="x").iloc[:, ::-1],
        TABLE.assign(neighbour=TABLE["neighbour"].astype(float))
        .iloc[[0, 1, 2, 3, 4, 4]]
        .pipe(lambda table: pd.concat([table, pd.DataFrame({"area": ["04"]})])),
        [*PAIRS, ("02", "01"), ("01", "02"), ("10", "10")],
        np.array([*PAIRS, ("10", "10")]),
        LISTS,
        {"01": {"02", "03"}, "03": {"02": 0.5, "04": 2, "10": 0}, "10": None},
        pd.Series(LISTS),
        MATRIX,
        MATRIX.iloc[::-1, [2, 0, 1, 4, 3]] / 3,
        MATRIX.astype(bool).reset_index(),
        MATRIX.reset_index(drop=True),
        MATRIX.add_prefix("X"),
        MATRIX.stack(),
    ],
)
def test_objects(source):
    pairs, warnings, notes = read(source, IDS[::-1])
    assert (pairs, warnings) == (as_set(PAIRS), "")
    assert "1 island, with no neighbour to borrow from: '10'" in notes


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("pairs.csv", TABLE.to_csv(index=False)),
        ("pairs.txt", TABLE.to_csv(sep="\t")),
        ("pairs.csv", TABLE.to_csv(index=False, header=False)),
        ("pairs.csv", TABLE.to_csv(index=False, header=["id1", "id2"], sep=";")),
        ("pairs.txt", TABLE.fillna("10").to_csv(index=False, header=False, sep=" ")),
        ("matrix.csv", MATRIX.to_csv()),
        ("matrix.csv", MATRIX.to_csv(index_label="id")),
        ("map.gal", "5\n" + GAL),
        ("map.txt", "0 5 my map CODE\r\n" + GAL.replace("\n", "\r\n")),
        ("map.json", json.dumps(LISTS)),
    ],
)
def test_files_need_no_geopandas(tmp_path, monkeypatch, name, content):
    monkeypatch.setitem(sys.modules, "geopandas", None)
    (tmp_path / name).write_bytes(content.encode())
    assert read(tmp_path / name, IDS)[:2] == (as_set(PAIRS), "")


def test_binary_tables(tmp_path):
    TABLE.to_parquet(tmp_path / "pairs.parquet")
    MATRIX.to_excel(tmp_path / "matrix.xlsx")
    for path in tmp_path.iterdir():
        assert read(path, IDS)[:2] == (as_set(PAIRS), "")


def test_inla_numbers_are_ids_and_never_positions(tmp_path):
    (path := tmp_path / "map.graph").write_text("4\n1 1 3\n2 0\n3 2 1 4\n4 1 3\n")
    assert read(path, [4, 2, 3, 1])[:2] == (as_set([(1, 3), (3, 4)]), "")
    with pytest.raises(eub.DataError, match="look like positions"):
        read(path, [*"abcd"])
    with pytest.raises(eub.DataError, match="count from 0"):
        read(path, range(4))


def test_libpysal(tmp_path):
    import libpysal

    weights = libpysal.weights.W(LISTS, silence_warnings=True)
    stream = libpysal.io.open(str(tmp_path / "map.gal"), "w")
    stream.write(weights)
    stream.close()
    for source in (weights, libpysal.graph.Graph.from_W(weights), tmp_path / "map.gal"):
        assert read(source, IDS)[:2] == (as_set(PAIRS), "")
        with pytest.raises(eub.DataError, match="'11'"):
            read(source, [*IDS, "11"])


def test_scotland_has_three_islands_in_any_order():
    ids = pd.Index(dataset("scotland_lip").iloc[:, 0])
    path = shared_path("data/scotland_lip_neighbours.csv")
    graph, warnings, _ = read_graph(path, ids)
    reference = pd.read_csv(path)
    assert as_set(graph.to_frame()) == as_set(reference)
    assert set(graph.islands) == set(ids) - set(reference.stack())
    assert "do not mention 3 areas" in str(warnings[0])
    again, same, _ = read_graph(reference.iloc[::-1, ::-1], ids[::-1])
    assert again.ids.equals(graph.ids)
    assert same == warnings
    np.testing.assert_array_equal(again.pairs, graph.pairs)


def test_ids_of_another_type_are_matched_with_a_warning():
    graph, warnings, _ = read_graph(LISTS, pd.Index([3, 1, 2]))
    assert list(graph.ids) == [1, 2, 3, 4, 10]
    assert "leading zeros, such as '1' to '01'" in str(warnings[0])
    graph = read_graph([(1, 2), (2, 3)], pd.Index(["02", "01"]))[0]
    assert list(graph.ids) == ["01", "02", "03"]
    assert "are text and the neighbours' are numbers" in read([(1, 2)], ["1", "2"])[1]


def test_ids_that_differ_in_their_zeros_stay_apart_if_both_exist():
    pairs = [("1", "2"), ("01", "3")]
    assert read(pairs, ["01", "1", "2", "3"])[:2] == (as_set(pairs), "")


def test_unicode_forms_and_outer_spaces_do_not_matter():
    decomposed = unicodedata.normalize("NFD", "Ávila")
    pairs, warnings, _ = read(
        [(decomposed, "León "), ("Ávila", "Soria")], ["Ávila", "León", "Soria"]
    )
    assert (pairs, warnings) == (as_set([("Ávila", "León"), ("Ávila", "Soria")]), "")


def test_the_notes_count_what_was_mended():
    lists = {"a": [*"bc"], "b": [*"ac"], "c": ["a"], "d": ["e"], "e": ["d"]}
    pairs, _, notes = read(lists, [*"abde"])
    assert pairs == set(map(frozenset, ["ab", "ac", "bc", "de"]))
    assert "2 separate components: 3 areas ('a', 'b', 'c'); 2 areas ('d', 'e')" in notes
    assert "lacks 1 area of the map ('c')" in notes
    assert "1 one-way pair" in notes


@pytest.mark.parametrize(
    ("source", "ids", "message"),
    [
        (MATRIX, [*IDS, "11"], "1 of the table's 6 areas: '11'"),
        (PAIRS, [*"abcd"], "4 of the table's 4 areas.*table lacks: '01'"),
        ([(i, i + 1) for i in range(30)], range(1, 32), "count from 0"),
        (MATRIX.to_numpy(), IDS, "never matched by position"),
        (MATRIX.iloc[:, 1:], IDS, "square matrix"),
        (pd.DataFrame(1 - np.eye(7), [*"abcdefg"], [*"abcdefg"]), [*"abc"], "distances"),
        ([("01", "02", "03")], IDS, "must hold pairs"),
        ([], IDS, "name no area"),
        (3, IDS, "not int"),
        ("absent.gal", IDS, "no such file"),
    ],
)
def test_refusals(source, ids, message):
    with pytest.raises(eub.DataError, match=message):
        read(source, ids)


@pytest.mark.parametrize(
    ("content", "message"),
    [("6\n" + GAL, "announces 6 areas"), ("2\na 1\nb\nb 2\na", "entry for 'b'"), ("a", "start")],
)
def test_damaged_graph_files(tmp_path, content, message):
    (tmp_path / "map.gal").write_text(content)
    with pytest.raises(eub.DataError, match=rf"map\.gal.*{message}"):
        read(tmp_path / "map.gal", IDS)
