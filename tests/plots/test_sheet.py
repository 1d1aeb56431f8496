"""Projections, frames, insets and classes of colour."""

import numpy as np
import pandas as pd
import pytest

from eub_pm.plots.classes import DIVERGING, Centre, centre_of, classify
from eub_pm.plots.sheet import sheet_of
from tests.shared_data import missing

try:
    import geopandas
    import pyproj
    import shapely
except ImportError:
    missing("geopandas")

# Each is (name, west, south, east, north, columns, rows).
STATES = [
    ("Mainland", -124, 30, -70, 49, 12, 6),
    ("Alaska", -168, 55, -131, 71, 3, 1),
    ("Alaska", 172, 51, 180, 53, 1, 1),
    ("Alaska", -180, 51, -169, 54, 1, 1),
    ("Hawaii", -160, 19, -155, 22, 2, 1),
]
FRANCE = [
    ("Mainland", -1.5, 43.3, 7.5, 50.5, 6, 6),
    ("Corse", 8.6, 41.4, 9.5, 43, 1, 2),
    ("Guyane", -54.5, 2.1, -51.7, 5.7, 1, 1),
    ("Réunion", 55.2, -21.4, 55.8, -20.9, 1, 1),
    ("Mayotte", 45, -13, 45.3, -12.65, 1, 1),
]
SPAIN = [
    ("Mainland", -7, 36.5, 0, 43.5, 5, 5),
    ("Baleares", 2.3, 39.3, 3.4, 39.9, 1, 1),
    ("Canarias", -18, 27.7, -16, 28.8, 1, 1),
    ("Canarias", -15.7, 27.7, -13.4, 29.2, 1, 1),
]
FIJI = [("Mainland", 177, -18.2, 180, -16.2, 3, 3), ("Lau", -180, -17, -179, -16.2, 1, 1)]
SCOTLAND = [("Mainland", -6, 55, -2, 58.6, 4, 4), ("Shetland", -1.6, 59.9, -0.8, 60.8, 1, 1)]
TWO_HALVES = [("West", 100, 1.5, 104, 6.5, 3, 3), ("East", 110, 1, 119, 7, 3, 2)]


def country(lands):
    rows = []
    for name, west, south, east, north, across, up in lands:
        x, y = np.linspace(west, east, across + 1), np.linspace(south, north, up + 1)
        for i, j in np.ndindex(across, up):
            rows.append((f"a{len(rows)}", name, shapely.box(x[i], y[j], x[i + 1], y[j + 1])))
    shapes = geopandas.GeoDataFrame(rows, columns=["id", "group", "geometry"], crs=4326)
    return pd.DataFrame(shapes[["id", "group"]]).set_index("id"), shapes


@pytest.mark.parametrize(
    ("lands", "crs", "insets"),
    [
        (STATES, 4326, {"Alaska", "Hawaii"}),
        (STATES[:2], 3857, {"Alaska"}),
        (FRANCE, 4326, {"Guyane", "Réunion", "Mayotte"}),
        (SPAIN, 4326, {"Canarias"}),
        (FIJI, 4326, set()),
        (SCOTLAND, 4326, set()),
        (TWO_HALVES, 4326, set()),
    ],
)
def test_far_off_land_goes_in_insets_and_areas_are_true(lands, crs, insets):
    areas, shapes = country(lands)
    sheet = sheet_of(areas, shapes.to_crs(crs), groups=areas["group"])
    assert {inset.name for inset in sheet.insets} == insets
    scale = areas["group"].map({inset.name: inset.scale for inset in sheet.insets}).fillna(1)
    globe = pyproj.Geod(ellps="WGS84")
    true = [globe.geometry_area_perimeter(each.segmentize(0.1))[0] for each in shapes.geometry]
    np.testing.assert_allclose(shapely.area(sheet.outlines), true * scale**2, rtol=2e-3)

    assert shapely.covers(shapely.box(*sheet.bounds), sheet.outlines).all()
    for inset in sheet.insets:
        box, own = shapely.box(*inset.bounds), (areas["group"] == inset.name).to_numpy()
        assert shapely.contains(box, sheet.outlines[own]).all()
        assert not shapely.intersects(box, sheet.outlines[~own]).any()
    left, bottom, right, top = sheet.bounds
    assert shapely.area(sheet.outlines).sum() > 0.35 * (right - left) * (top - bottom)


def test_a_national_grid_is_kept():
    areas, shapes = country(FRANCE)
    shapes = shapes.to_crs(2154)
    sheet = sheet_of(areas, shapes)
    assert (sheet.projection, len(sheet.insets)) == (None, 3)
    assert shapely.equals(sheet.outlines[:38], shapes.geometry.to_numpy()[:38]).all()


def test_land_with_no_data_does_not_set_the_frame():
    areas, shapes = country(STATES)
    some = areas.iloc[[13, 14, 19, 20]]
    sheet = sheet_of(some, shapes)
    assert not sheet.insets
    own = shapely.total_bounds(sheet.outlines)
    np.testing.assert_allclose(sheet.bounds, own, atol=0.02 * np.ptp(own[::2]))
    assert len(sheet.others) >= 8
    assert shapely.covers(shapely.box(*sheet.bounds).buffer(1e-3), sheet.others).all()


def test_empty_rows_set_no_frame_but_are_drawn_within_it():
    areas, shapes = country(STATES)
    has_data = (areas["group"] == "Mainland").to_numpy() & (areas.index != "a14")
    sheet = sheet_of(areas, shapes, has_data=has_data)
    assert not sheet.insets
    assert list(pd.notna(sheet.outlines)) == list(areas["group"] == "Mainland")


def test_an_area_in_two_parts_at_the_antimeridian_has_no_seam_and_groups_no_inner_lines():
    areas, shapes = country([("A", 178, 0, 180, 1, 2, 1), ("A", -180, 0, -179, 1, 1, 1)])
    sheet = sheet_of(areas[:2], shapes.assign(id=["a0", "a1", "a1"]), groups=["A", "A"])
    assert [each.geom_type for each in sheet.outlines] == ["Polygon"] * 2
    assert sheet.borders.length == pytest.approx(8 * 111e3, rel=0.01)
    covered = np.pi * sheet.mark_radii**2 / shapely.area(sheet.outlines)
    assert (covered < 0.06).all()


def test_classes_suit_skewed_rates():
    rates = np.random.default_rng(0).lognormal(1.6, 0.8, 3000)
    classes = classify(rates, 1)
    shares = np.bincount(classes.of(rates)) / len(rates)
    assert len(shares) == 7
    assert shares[-1] < 0.05
    assert shares.max() < 0.35
    assert all(float(f"{each:.2g}") == each for each in classes.breaks)


@pytest.mark.parametrize("centre", [Centre(1.0, True), Centre(23.4, True), Centre(0.0, False)])
@pytest.mark.parametrize("spread", [0, 0.01, 0.4, 2])
def test_a_diverging_scale_has_its_centre_in_the_middle(centre, spread):
    noise = np.random.default_rng(0).normal(0.2 * spread, spread, 200)
    values = centre.value * np.exp(noise) if centre.is_ratio else noise
    classes = classify(values, centre=centre)
    assert classes.colours == DIVERGING
    assert (np.diff(classes.breaks) > 0).all()
    assert classes.of(np.array([centre.value, np.nan])).tolist() == [3, -1]
    assert len(set(classes.of(values))) >= (5 if spread else 1)


@pytest.mark.parametrize("values", [[0.0] * 5, [7.0], [np.nan], [0] * 99 + [4], [-3e9, 1e-9, 2e9]])
def test_odd_values_still_get_classes(values):
    classes = classify(np.array(values, float))
    assert (np.diff(classes.breaks) > 0).all()
    assert len(classes.colours) == len(classes.labels(str)) == len(classes.breaks) + 1


def test_only_relative_risks_and_contrasts_diverge():
    def centre(values, **attrs):
        table = pd.DataFrame({"estimate": values})
        table.attrs = attrs
        return centre_of(table)

    assert centre([0.7, 1.4], measure="rate", overall=1.03) == (1.03, True)
    assert centre([0.7, 1.4], measure="rate", per=1000) is None
    assert centre([0.7, 1.4], measure="mean") is None
    assert centre([-2, 9], contrast="difference") == (0, False)
