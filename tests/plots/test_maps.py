"""Choropleth maps and boundary files."""

import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
from matplotlib import colormaps
from matplotlib.backends.backend_agg import FigureCanvasAgg

import eub_pm as eub
from eub_pm.plots import choropleth, neighbour_graph
from eub_pm.plots.maps import read_boundaries
from tests.plots.support import legend_text, new_axes, points
from tests.shared_data import dataset, missing, shared_path

IDS = ["01", "02", "03", "04"]


@pytest.fixture(autouse=True)
def geopandas():
    try:
        import geopandas
    except ImportError:
        missing("geopandas")
    return geopandas


@pytest.fixture
def shapes(geopandas):
    from shapely import box

    squares = [box(i, 0, i + 1, 1) for i in range(4)]
    return geopandas.GeoDataFrame({"code": IDS, "name": [*"abcd"]}, geometry=squares)


@pytest.fixture
def table():
    return pd.DataFrame({"estimate": [4.0, 3, 2, 1]}, pd.Index(IDS[::-1], name="code"))


def colour_at(ax, x, y):
    canvas = FigureCanvasAgg(ax.figure)
    canvas.draw()
    across, up = ax.transData.transform((x, y)).astype(int)
    return np.asarray(canvas.buffer_rgba())[-up, across] / 255


def left_edges(collection):
    return [path.vertices[:, 0].min() for path in collection.get_paths()]


def test_north_carolina_joins_by_fips():
    sids, path = dataset("nc_sids"), shared_path("data/nc_counties.geojson")
    ax = choropleth(sids[::-1], path, "y", id_column="fips", project=False, ax=new_axes())
    joined = read_boundaries(path).merge(sids, on="fips")
    (drawn,) = ax.collections
    np.testing.assert_array_equal(drawn.get_array(), joined["y"])
    np.testing.assert_allclose(left_edges(drawn), joined.bounds["minx"])
    assert ax.get_aspect() == pytest.approx(1 / np.cos(np.radians(35.2)), rel=0.01)


def test_pixels_have_the_colour_of_their_area_and_holes_stay_open(table, shapes):
    from shapely import Polygon, box

    # Both rings wind the same way, as files often have them.
    shapes.loc[0, "geometry"] = Polygon(
        box(0, 0, 1, 1).exterior, [box(0.3, 0.3, 0.7, 0.7).exterior]
    )
    ax = choropleth(table, shapes, vmin=0, vmax=5, ax=new_axes())
    for i in range(4):
        expected = colormaps["viridis"]((i + 1) / 5)
        np.testing.assert_allclose(colour_at(ax, i + 0.15, 0.5), expected, atol=1 / 255)
    np.testing.assert_array_equal(colour_at(ax, 0.5, 0.5), 1)


def test_unmatched_ids_are_named_and_look_unlike_missing_values(table, shapes):
    table = table.rename({"04": "99"})
    table.loc["02"] = np.nan
    with pytest.warns(eub.EubWarning, match=r"not the boundaries: '99'.*not the table: '04'"):
        ax = choropleth(table, shapes, ax=new_axes())
    assert [left_edges(each) for each in ax.collections] == [[0, 2], [1], [3]]
    assert len({each.get_hatch() for each in ax.collections}) == 3
    assert legend_text(ax)[1:] == ["No value", "Not in table"]


def test_infinite_values_and_missing_geometry_are_named(table, shapes):
    shapes.loc[0, "geometry"], table.loc["03"] = None, np.inf
    with pytest.warns(eub.EubWarning) as caught:
        ax = choropleth(table, shapes, ax=new_axes())
    assert "no polygon for '01'" in str(caught[0].message)
    assert "infinite for '03'" in str(caught[1].message)
    assert list(ax.collections[0].get_array()) == [2, 4]


@pytest.mark.parametrize(
    ("values", "keys"),
    [
        (pd.array([True, False, None, True]), ["Yes", "No", "No value", "Yes"]),
        (["_a", r"$\bad$", "_a", "b"], ["_a", r"$\bad$", "_a", "b"]),
        (pd.Categorical([*"hlhl"], [*"lmh"], ordered=True), [*"hlhl"]),
    ],
)
def test_categories_have_the_colour_of_their_key(shapes, values, keys):
    table = pd.DataFrame({r"$\odd$": values}, pd.Index(IDS, name="code"))
    ax = choropleth(table, shapes, r"$\odd$", ax=new_axes())
    colours = dict(zip(legend_text(ax)[1:], ax.get_legend().legend_handles, strict=True))
    for i, key in enumerate(keys):
        if key != "No value":
            expected = colours[key].get_facecolor()
            np.testing.assert_allclose(colour_at(ax, i + 0.5, 0.5), expected, atol=1 / 255)
    assert len({colours[key].get_facecolor() for key in keys}) == len(set(keys))


def test_ids_are_text_and_lost_zeros_are_explained(table, shapes):
    numbered = table.set_axis(pd.Index([4, 3, 2, 1], name="code"))
    with pytest.warns(eub.EubWarning, match="ignoring leading zeros, such as '1' to '01'"):
        ax = choropleth(numbered, shapes, ax=new_axes())
    assert list(ax.collections[0].get_array()) == [1, 2, 3, 4]
    with pytest.raises(eub.DataError, match=r"No area matches.*'14'.*'01'"):
        choropleth(numbered.set_axis(numbered.index + 10), shapes)
    ax = choropleth(numbered, shapes.assign(code=[1.0, 2, 3, 4]), ax=new_axes())
    assert list(ax.collections[0].get_array()) == [1, 2, 3, 4]


def test_the_id_column_is_found_by_its_contents(table, shapes):
    named = table.set_axis([*"abcd"])
    assert list(choropleth(named, shapes, ax=new_axes()).collections[0].get_array()) == [4, 3, 2, 1]
    with pytest.warns(eub.EubWarning, match="column 'code'. Numbers can match by chance"):
        choropleth(table.rename_axis("district"), shapes, ax=new_axes())
    with pytest.raises(eub.DataError, match="equally well"):
        choropleth(named, shapes.assign(neighbour=[*"bcda"]))
    with pytest.raises(eub.DataError, match=r"ids \('w'.*'code' has '01'"):
        choropleth(table.set_axis([*"wxyz"]), shapes)


def test_duplicates(table, shapes):
    with pytest.warns(eub.EubWarning, match="share the id '01'"):
        ax = choropleth(table[1:], shapes.assign(code=["01", "02", "03", "01"]), ax=new_axes())
    assert list(ax.collections[0].get_array()) == [1, 2, 3]
    assert np.ptp(ax.collections[0].get_paths()[0].vertices[:, 0]) == 4
    with pytest.raises(eub.DataError, match="several rows for '01'"):
        choropleth(table.rename({"02": "01"}), shapes)


def test_a_region_across_the_date_line_stays_together(table, shapes):
    shapes.geometry = [
        square if i < 2 else shapes.translate(-182).iloc[i]
        for i, square in enumerate(shapes.translate(178))
    ]
    ax = choropleth(table, shapes.set_crs(4326), project=False, ax=new_axes())
    assert left_edges(ax.collections[0]) == [178, 179, 180, 181]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"column": "estimat"}, "Did you mean 'estimate'"),
        ({"id_column": "cod"}, "Did you mean 'code'"),
        ({"cmap": "viridi"}, "Did you mean 'viridis'"),
        ({"vmin": 9}, "vmin below vmax"),
    ],
)
def test_bad_options(table, shapes, options, message):
    with pytest.raises(eub.DataError, match=message):
        choropleth(table, shapes, **options)


@pytest.mark.parametrize("suffix", ["geojson", "gpkg", "shp", "fgb", "parquet", "zip"])
def test_boundary_formats(shapes, tmp_path, suffix):
    shapes = shapes.set_crs(4326)
    (tmp_path / "maps").mkdir()
    path = tmp_path / "maps" / f"my areas.{suffix}"
    if suffix == "parquet":
        shapes.to_parquet(path)
    elif suffix == "zip":
        shapes.to_file(tmp_path / "inner.shp")
        with zipfile.ZipFile(path, "w") as archive:
            for part in tmp_path.glob("inner.*"):
                archive.write(part, f"folder/{part.name}")
    else:
        shapes.to_file(path)
    folder = path.parent.rename(tmp_path / "maps! {1}; #2?")
    found = read_boundaries(folder / path.name).sort_values("code")
    assert list(found["code"]) == IDS
    np.testing.assert_array_equal(found.bounds, shapes.bounds)
    assert found.crs.is_geographic


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b"code,y\n01,2\n", "format is not known"),
        (b"<OGRVRTDataSource></OGRVRTDataSource>", "format is not known"),
        (b'{"type": "Topology"}', "no GeoJSON features"),
        (b'{"features": [{', "Export the file again"),
        (b'{"features": [{"geometry": {"type": "Point", "coordinates": [0, 0]}}]}', "no polygons"),
    ],
)
def test_unusable_files(tmp_path, content, message):
    (tmp_path / "areas.geojson").write_bytes(content)
    with pytest.raises(eub.DataError, match=message):
        read_boundaries(tmp_path / "areas.geojson")


def test_unusable_sources(shapes, table, tmp_path):
    for layer in ("counties", "states"):
        shapes.set_crs(4326).to_file(tmp_path / "two.gpkg", layer=layer)
    for source, message in (
        (tmp_path / "two.gpkg", "'counties', 'states'"),
        (tmp_path / "absent.shp", "no such file"),
        ((tmp_path / "two.gpkg").as_uri(), "Web addresses are not opened"),
        (table, "must be a GeoDataFrame"),
    ):
        with pytest.raises(eub.DataError, match=message):
            read_boundaries(source)


def test_without_geopandas_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "geopandas", None)
    with pytest.raises(eub.DataError, match=r"eub_pm\[maps\]"):
        read_boundaries("areas.geojson")


def test_accents_match_in_either_unicode_form():
    table = pd.read_csv(shared_path("cases/accents.csv"), index_col="area")
    ax = choropleth(table, shared_path("cases/accents.geojson"), "y", ax=new_axes())
    (drawn,) = ax.collections
    assert sorted(drawn.get_array()) == sorted(table["y"])


def test_a_panel_is_mapped_at_one_time(shapes):
    index = pd.MultiIndex.from_product([IDS, ["Jan 2020", "Mar 2019"]], names=["code", "month"])
    panel = pd.DataFrame({"estimate": np.arange(8.0)}, index).drop(("04", "Mar 2019"))
    ax = choropleth(panel, shapes, ax=new_axes())
    assert ax.get_title() == "month Jan 2020 (the latest)"
    assert list(ax.collections[0].get_array()) == [0, 2, 4, 6]
    ax = choropleth(panel, shapes, time="2019-03", ax=new_axes())
    assert ax.get_title() == "month Mar 2019"
    assert list(ax.collections[0].get_array()) == [1, 3, 5]
    assert legend_text(ax)[1:] == ["No value"]
    with pytest.raises(eub.DataError, match=r"no time 2018\. Choose from 'Jan 2020', 'Mar 2019'"):
        choropleth(panel, shapes, time=2018)
    with pytest.raises(eub.DataError, match="time= needs a table indexed"):
        choropleth(panel.xs("Jan 2020", level=1), shapes, time=2018)


def test_strata_are_mapped_one_at_a_time_in_their_own_classes(shapes):
    index = pd.MultiIndex.from_product([IDS, ["young", "old"]], names=["code", "age"])
    table = pd.DataFrame({"estimate": [1.0, 400, 2, 300, 3, 200, 4, 100]}, index)
    table.attrs = {"time_column": None, "strata": ["age"]}
    with pytest.raises(eub.DataError, match=r"age has 'old', 'young'.*stratum=\{'age': 'old'\}"):
        choropleth(table, shapes)
    for stratum in ("young", ["age=young"], {"age": "young"}):
        ax = choropleth(table, shapes, stratum=stratum, ax=new_axes())
        (drawn,) = ax.collections
        assert (ax.get_title(), list(drawn.get_array())) == ("age young", [1, 2, 3, 4])
        assert len(set(drawn.norm(drawn.get_array()))) == 4


def test_risks_diverge_and_marks_leave_the_colours_to_be_seen(shapes):
    table = pd.DataFrame(
        {
            "estimate": [0.5, 1.21, 1.2, 6],
            "reliability": ["suppress", "release", "suppress", "suppress"],
            "sampled": [True, True, False, True],
        },
        pd.Index(IDS, name="code"),
    )
    table.attrs = {"measure": "rate", "overall": 1.2}
    ax = choropleth(table, shapes, ax=new_axes((12, 5)))
    low, usual, _, high = (colour_at(ax, k + 0.4, 0.5)[:3] for k in range(4))
    assert (low.argmax(), np.ptp(usual), high.argmax()) == (2, 0, 0)
    np.testing.assert_allclose(points(ax, "Unreliable"), [[0.5, 0.5], [3.5, 0.5]])
    np.testing.assert_allclose(points(ax, "No sample"), [[2.5, 0.5]])
    assert colour_at(ax, 3.5, 0.5).min() > 0.9


def test_groups_are_outlined_however_they_are_given(table, shapes):
    state = pd.Series([*"NNNS"], IDS)
    for groups in ("own", "state", state, state.to_dict()):
        given = table.assign(own=state), shapes.assign(state=state.to_numpy())
        lines = choropleth(*given, groups=groups, ax=new_axes()).collections[-1].get_segments()
        assert [(line[:, 0].min(), line[:, 0].max()) for line in lines] == [(3, 4), (0, 3)]


def drawn_pairs(ax):
    (lines,) = [each for each in ax.collections if each.get_label().startswith("Neighbours")]
    return [segment[:, 0].tolist() for segment in lines.get_segments()]


def test_the_graph_joins_the_middles_of_areas_and_marks_islands(shapes):
    ax = neighbour_graph([("a", "c"), ("c", "b")], shapes, ax=new_axes())
    assert drawn_pairs(ax) == [[0.5, 2.5], [1.5, 2.5]]
    np.testing.assert_array_equal(ax.collections[-1].get_offsets(), [[3.5, 0.5]])
    assert [text.get_text() for text in ax.texts] == ["d"]
    assert legend_text(ax)[1:] == ["Neighbours (2 pairs)", "Islands (1)"]
    ax = neighbour_graph(shapes[::-1], id_column="code", ax=new_axes())
    assert drawn_pairs(ax) == [[0.5, 1.5], [1.5, 2.5], [2.5, 3.5]]
    with pytest.raises(eub.DataError, match="Give boundaries="):
        neighbour_graph([("a", "c")])
