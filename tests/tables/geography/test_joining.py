"""Tables joined to shapes: ids of several parts, changes of code, and the files written."""

import json

import numpy as np
import pandas as pd
import pytest

import eub_pm as eub
from eub_pm._util.notes import worded_for_readers
from eub_pm.tables.geography import map_attrs, read_code_changes, read_graph
from eub_pm.tables.geography.boundaries import read_boundaries
from eub_pm.tables.geography.export import write_geodata
from eub_pm.tables.keys import Keys
from tests.shared_data import missing
from tests.tables.geography.support import as_set, read

try:
    import geopandas
    import shapely
except ImportError:
    missing("geopandas")


def row_of(**columns):
    """Return unit squares side by side."""
    count = len(next(iter(columns.values())))
    squares = [shapely.box(k, 0, k + 1, 1) for k in range(count)]
    return geopandas.GeoDataFrame(columns, geometry=squares, crs=4326)


def table_of(ids, name="id", **attrs):
    table = pd.DataFrame({"estimate": np.arange(len(ids), dtype=float)}, pd.Index(ids, name=name))
    table.attrs = attrs
    return table


def written(table, shapes, path, *arguments, **options):
    write_geodata(table, shapes, path, *arguments, **options)
    return read_boundaries(path)


def test_a_few_unmapped_areas_are_refused_with_both_remedies_or_become_islands(tmp_path):
    shapes, ids = row_of(id=[*"abcde"]), pd.Index([*"abcdz"], name="id")
    with pytest.raises(eub.DataError, match=r"'z'.*--code-changes.*--on-unmapped island"):
        read_graph(shapes, ids)
    graph, warnings, notes = read_graph(shapes, ids, on_unmapped="island")
    assert list(graph.islands) == ["z"]
    assert sum("'z'" in str(each) for each in warnings + notes) == 1
    assert "--" not in worded_for_readers(warnings)[0]
    # The model has named the mismatch, so writing warns of nothing.
    found = written(table_of(ids, **map_attrs(graph)), shapes, tmp_path / "out.gpkg")
    assert found.geometry.isna().tolist() == [False] * 4 + [True, False]
    with pytest.raises(eub.DataError, match="3 of the table's 4") as caught:
        read(shapes, [*"axyz"], on_unmapped="island")
    assert "--on-unmapped" not in str(caught.value)


@pytest.mark.parametrize(
    ("ids", "changes", "pairs", "widths"),
    [
        ("abzd", {"c": "z"}, "ab bz zd", [1, 1, 1, 1]),
        ("abzd", {"z": "c"}, "ab bz zd", [1, 1, 1, 1]),
        ("abzd", {"c": "y", "y": "z"}, "ab bz zd", [1, 1, 1, 1]),
        ("abd", {"c": "b"}, "ab bd", [1, 2, 1]),
        ("azd", {"b": "z", "c": "z"}, "az zd", [1, 2, 1]),
        ("abcdz", {"z": "d"}, "ab bc cd zd zc", [1, 1, 1, 1, np.nan]),
        ("abcyz", {"d": ["y", "z"]}, "ab bc cd yd zd yc zc yz", [1, 1, 1, np.nan, np.nan]),
    ],
)
@pytest.mark.filterwarnings("ignore:The table and the map do not", "ignore:.*no polygon for '[yz]'")
def test_changes_of_code(tmp_path, ids, changes, pairs, widths):
    shapes, expected = row_of(id=[*"abcd"]), as_set([tuple(pair) for pair in pairs.split()])
    for source in (shapes, [tuple("ab"), tuple("bc"), tuple("cd")]):
        assert read(source, [*ids], code_changes=changes)[:2] == (expected, "")
    graph = read_graph(shapes, pd.Index([*ids], name="id"), code_changes=changes).graph
    table = table_of([*ids], **map_attrs(None, read_code_changes(changes)))
    for boundaries in (shapes, graph.boundaries):
        found = written(table, boundaries, tmp_path / "out.gpkg")[: len(ids)]
        assert list(found["id"]) == [*ids]
        np.testing.assert_array_equal(shapely.area(found.geometry.to_numpy()), widths)


@pytest.mark.parametrize("changes", [{"46113": "46102"}, {(46, 113): (46, 102)}])
def test_changes_of_an_id_of_two_columns(changes):
    shapes = row_of(state=[46, 46, 47], county=[111, 113, 1])
    areas = pd.MultiIndex.from_tuples([(46, 111), (46, 102), (47, 1)], names=["state", "county"])
    graph, warnings, _ = read_graph(shapes, areas, code_changes=changes)
    assert (dict(zip(graph.ids, graph.degree, strict=True))[46, 102], warnings) == (2, [])


def test_a_code_that_was_used_again_is_refused():
    with pytest.raises(eub.DataError, match="'b' as both an old and a new code"):
        read(row_of(id=[*"abx"]), [*"bcx"], code_changes={"a": "b", "b": "c"})


@pytest.mark.parametrize(
    "content",
    [
        "old,new\n02270,02158\n46113,46102\n",
        "02270,02158\n46113,46102\n",
        "New FIPS;New name;Old FIPS;Old name\n02158;K;02270;W\n46102;O;46113;S\n01001;A;01001;A\n",
    ],
)
def test_files_of_codes(tmp_path, content):
    (path := tmp_path / "codes.csv").write_text(content)
    assert read_code_changes(path) == (("02270", "02158"), ("46113", "46102"))


@pytest.mark.parametrize(
    ("columns", "id_column"),
    [
        ({"state": [1, 1, 2, 2], "county": [1, 3, 1, 3]}, None),
        ({"ST": ["01", "01", "02", "02"], "CO": ["001", "003"] * 2}, ["ST", "CO"]),
        ({"ST": ["01", "01", "02", "02"], "CO": ["001", "003"] * 2}, None),
        ({"state": [1, 1, 2, 2], "GEOID": ["01001", "01003", "02001", "02003"]}, "GEOID"),
    ],
)
@pytest.mark.filterwarnings("ignore:The ids were matched to the boundaries' column 'ST, CO'")
def test_an_area_of_two_columns_has_one_feature_a_row(tmp_path, columns, id_column):
    shapes = row_of(**columns)
    levels = {"state": [2, 1], "county": [3, 1], "year": [2020, 2021], "sex": [*"FM"]}
    index = pd.MultiIndex.from_product(levels.values(), names=levels)
    table = pd.DataFrame({"estimate": np.arange(16.0)}, index)
    table.attrs = Keys(("state", "county"), "year", ("sex",)).recorded()
    found = written(table, shapes, tmp_path / "out.gpkg", id_column)
    assert found[list(levels)].to_numpy().tolist() == [list(each) for each in index]
    assert list(found.bounds["minx"]) == [3] * 4 + [2] * 4 + [1] * 4 + [0] * 4
    graph = read_graph(shapes, index.droplevel(["year", "sex"]), id_column).graph
    assert graph.to_frame().to_numpy().tolist() == [
        [(1, 1), (1, 3)],
        [(1, 3), (2, 1)],
        [(2, 1), (2, 3)],
    ]


def test_a_files_own_numbering_does_not_pass_for_the_ids():
    zones = [3, 1, 4, 2, 5]
    areas = pd.Index(sorted(zones), name="id")
    graph, warnings, _ = read_graph(row_of(id=range(5), zone=zones), areas)
    assert as_set(graph.to_frame()) == as_set([(3, 1), (1, 4), (4, 2), (2, 5)])
    assert "'zone'" in str(warnings[0])
    with pytest.raises(eub.DataError, match="'id', 'zone' about equally well"):
        read_graph(row_of(id=range(1, 6), zone=zones), areas)


@pytest.mark.parametrize("suffix", ["gpkg", "geojson"])
@pytest.mark.filterwarnings("ignore:The table and the map do not")
def test_a_protected_file_takes_only_ids_and_shapes(tmp_path, suffix):
    table, found = table_of([*"ab"]), []
    for counts, order in (([3, 20, 1, 2], [0, 1, 2, 3]), ([7, 20, 9, 4], [3, 1, 2, 0])):
        shapes = row_of(id=[*"abcd"], deaths=counts).set_axis(pd.Index(counts, name="n"))
        shapes.geometry = shapely.force_3d(shapes.geometry.to_numpy(), counts)
        each = written(table, shapes.iloc[order], tmp_path / f"out.{suffix}", protected=True)
        found.append(each.to_wkt())
    pd.testing.assert_frame_equal(*found)
    assert set(found[0]) == {"id", "id_map", "estimate", "geometry"}


def test_metres_are_not_labelled_as_degrees(tmp_path):
    shapes = row_of(id=[*"ab"])
    document = json.loads(shapes.set_geometry(shapes.translate(4e5, 3e5)).to_json())
    (path := tmp_path / "map.geojson").write_text(json.dumps(document))
    with pytest.warns(eub.EubWarning, match="name no coordinate system"):
        write_geodata(table_of([*"ab"]), path, tmp_path / "out.gpkg")
    assert geopandas.read_file(tmp_path / "out.gpkg").crs is None


@pytest.mark.parametrize("crs", [4326, 3460, "beyond"])
def test_geojson_is_cut_at_the_antimeridian_and_wound_by_the_right_hand(tmp_path, crs):
    east = 181 if crs == "beyond" else -179
    shell = [(179, -17), (179, -16), (east, -16), (east, -17)]
    hole = [(179.2, -16.8), (179.4, -16.8), (179.4, -16.6), (179.2, -16.6)]
    shapes = geopandas.GeoDataFrame(
        {"id": ["a"]}, geometry=[shapely.Polygon(shell, [hole])], crs=4326
    )
    shapes = shapes.to_crs(3460) if crs == 3460 else shapes
    write_geodata(table_of(["a"]), shapes, path := tmp_path / "out.geojson")
    document = json.loads(path.read_text())
    assert "crs" not in document
    parts = shapely.geometry.shape(document["features"][0]["geometry"]).geoms
    west, east = sorted(parts, key=lambda part: -part.bounds[0])
    np.testing.assert_allclose(west.bounds, (179, -17, 180, -16), atol=1e-5)
    np.testing.assert_allclose(east.bounds, (-180, -17, -179, -16), atol=1e-5)
    assert [ring.is_ccw for ring in (west.exterior, east.exterior, *west.interiors)] == [1, 1, 0]


def test_shapes_that_do_span_the_globe_are_left_whole(tmp_path):
    wide = [shapely.box(-180, -90, 180, -80), shapely.box(-100, 0, 100, 5).segmentize(50)]
    shapes = geopandas.GeoDataFrame({"id": [*"ab"]}, geometry=wide, crs=4326)
    found = written(table_of([*"ab"]), shapes, tmp_path / "out.geojson")
    assert shapely.equals(found.geometry.to_numpy(), wide).all()


def test_a_shapefile_with_no_encoding_gets_a_hint(tmp_path):
    names = ["Łódź", "Kraków", "Opole", "Radom", "Kielce"]
    row_of(id=names).to_file(path := tmp_path / "map.shp", encoding="cp1250")
    assert read(path, names)[1] == ""
    path.with_suffix(".cpg").unlink()
    with pytest.raises(eub.DataError, match=r"'Łódź'.*no \.cpg file"):
        read(path, names)
