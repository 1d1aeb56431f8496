"""Graphs from boundaries as they come, and estimates written back onto them."""

import numpy as np
import pandas as pd
import pytest

import eub_pm as eub
from eub_pm.tables.geography import neighbours, read_graph
from eub_pm.tables.geography.boundaries import read_boundaries
from eub_pm.tables.geography.export import write_geodata
from tests.shared_data import missing, shared_path
from tests.tables.geography.support import as_set, read

try:
    import geopandas
    import shapely
except ImportError:
    missing("geopandas")


@pytest.fixture
def counties():
    return read_boundaries(shared_path("data/nc_counties.geojson"))


@pytest.fixture
def reference(counties):
    return queen(counties.set_index("county"))


def queen(shapes):
    from libpysal.graph import Graph

    lists = Graph.build_contiguity(shapes, rook=False, strict=True).neighbors
    return as_set([(i, j) for i, each in lists.items() for j in each])


def strip(*boxes):
    shapes = [shapely.box(*each) for each in boxes]
    return geopandas.GeoDataFrame({"id": [*"abcdefgh"][: len(boxes)]}, geometry=shapes)


def test_north_carolina(counties, reference):
    path = shared_path("data/nc_counties.geojson")
    assert as_set(neighbours(path, "county")) == reference
    assert read(path, counties["county"].rename("name"))[:2] == (reference, "")
    graph = read_graph(counties, pd.Index(counties["fips"].astype(int)[:4:-1]))[0]
    expected = counties.set_index(counties["fips"].astype(int)).loc[graph.ids]
    np.testing.assert_array_equal(graph.boundaries.bounds, expected.bounds)


@pytest.mark.parametrize("name", ["columbus", "us48", "virginia", "10740", "Chicago77"])
def test_clean_maps_agree_with_libpysal(name):
    import libpysal

    shapes = geopandas.read_file(libpysal.examples.get_path(f"{name}.shp"))
    assert as_set(neighbours(shapes.assign(row=shapes.index), "row")) == queen(shapes)


def test_tokyo_has_real_gaps_and_overlaps():
    import libpysal

    shapes = geopandas.read_file(libpysal.examples.get_path("tokyomet262.shp"))
    expected = pd.read_csv(shared_path("data/tokyo_mortality_neighbours.csv"))
    assert as_set(neighbours(shapes, "AreaID")) == as_set(expected)


@pytest.mark.parametrize("fault", ["gaps", "overlaps", "shifts", "pieces"])
def test_faulty_drawing_gives_the_same_graph(counties, reference, fault):
    shapes, rng = counties.set_crs(None, allow_override=True), np.random.default_rng(0)
    if fault == "pieces":
        shapes = shapes.explode()
    elif fault == "shifts":
        moved = [
            shapely.transform(g, lambda xy: xy + rng.normal(0, 1e-7, 2)) for g in shapes.geometry
        ]
        shapes = shapes.set_geometry(moved)
    else:
        shapes.geometry = shapes.buffer(-1e-5 if fault == "gaps" else 1e-5, join_style="mitre")
    pairs, warnings, notes = read(shapes, counties["county"])
    assert (pairs, warnings) == (reference, "")
    assert ("Hairline gaps" in notes) == (fault in ("gaps", "shifts"))


def test_a_thin_area_between_two_is_no_gap():
    shapes = strip((0, 0, 1, 1), (1, 0, 1.001, 1), (1.001, 0, 2, 1))
    assert as_set(neighbours(shapes)) == as_set([("a", "b"), ("b", "c")])


def test_invalid_rings_and_edges_with_no_shared_corner():
    shapes = strip((0, 0, 1, 1), (1, 0.2, 2, 0.8), (2, 0, 3, 1), (9, 0, 10, 1))
    shapes.loc[2, "geometry"] = shapely.Polygon([(2, 0), (3, 1), (3, 0), (2, 1)])
    assert as_set(neighbours(shapes, "id")) == as_set([("a", "b"), ("b", "c")])


def test_neighbours_across_the_date_line():
    shapes = strip((179, 0, 180, 1), (-180, 0, -179, 1)).set_crs(4326)
    assert as_set(neighbours(shapes)) == as_set([("a", "b")])


def test_wide_gaps_and_covering_shapes_are_named():
    with pytest.warns(eub.EubWarning, match=r"1 suspicious island \('c'\)"):
        neighbours(strip((0, 0, 1, 1), (1, 0, 2, 1), (2.02, 0, 3, 1), (9, 0, 10, 1)))
    with pytest.warns(eub.EubWarning, match="shapes of 'c' lie over other areas"):
        neighbours(strip((0, 0, 1, 1), (1, 0, 2, 1), (0, 0, 2, 1)))


def test_an_area_with_no_shape_is_refused_by_name():
    shapes = strip((0, 0, 1, 1), (1, 0, 2, 1), (2, 0, 3, 1))
    with pytest.raises(eub.DataError, match=r"no shape for 1 of the table's 4 areas: 'z'"):
        read(shapes, [*"abcz"])
    shapes.loc[2, "geometry"] = None
    with pytest.raises(eub.DataError, match=r"no shape for .* 'c'"):
        read(shapes, [*"abc"])


@pytest.mark.parametrize("suffix", ["gpkg", "geojson"])
def test_a_panel_is_written_with_nothing_dropped(tmp_path, suffix):
    shapes = strip((0, 0, 1, 1), (1, 0, 2, 1), (2, 0, 3, 1)).set_crs(4326).to_crs(3857)
    shapes = shapes.assign(Estimate=[7, 8, 9], fid=["x", "x", "y"])
    quarters = pd.period_range("2019Q4", periods=2, freq="Q")
    index = pd.MultiIndex.from_product([[*"bza"], quarters], names=["id", "quarter"])
    table = pd.DataFrame({"estimate": np.arange(6) / 7, "flag": [True, False] * 3}, index)
    (tmp_path / "maps!").mkdir()
    path = tmp_path / "maps!" / f"out.{suffix}"
    with pytest.warns(eub.EubWarning, match="not the boundaries: 'z'.*not the table: 'c'"):
        write_geodata(table, shapes, path)
    assert list(path.parent.iterdir()) == [path]
    found = read_boundaries(path)
    assert list(found["id"][:6]) == [*"bbzzaa"]
    assert list(found["quarter"][:2]) == ["2019Q4", "2020Q1"]
    assert list(found["flag"][:2]) == [True, False]
    np.testing.assert_allclose(found["estimate"], [*table["estimate"], np.nan], rtol=1e-15)
    np.testing.assert_array_equal(found["Estimate_map"], [8, 8, np.nan, np.nan, 7, 7, 9])
    assert (found["id_map"][6], found["fid"][6]) == ("c", "y")
    west = found.to_crs(4326).bounds["minx"]
    np.testing.assert_allclose(west, [1, 1, np.nan, np.nan, 0, 0, 2], atol=1e-7)


def test_writing_keeps_the_boundaries_and_owns_up_to_infinities(tmp_path):
    path = tmp_path / "map.geojson"
    strip((0, 0, 1, 1), (1, 0, 2, 1)).set_crs(4326).to_file(path)
    table = pd.DataFrame({"cv": [np.inf, 1]}, pd.Index([*"ab"], name="id"))
    with pytest.raises(eub.DataError, match="also an input"):
        write_geodata(table, path, path)
    with pytest.warns(eub.EubWarning, match="'cv' is left empty for 'a'"):
        write_geodata(table, path, tmp_path / "out.geojson")
    write_geodata(table, path, tmp_path / "out.gpkg")
    found = read_boundaries(tmp_path / "out.gpkg")
    assert found.drop(columns="geometry").set_index("id")["cv"].to_dict() == {"a": np.inf, "b": 1}
