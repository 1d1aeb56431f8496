"""The bundled tables are what their script makes, and what their description says."""

import json
import sys

import numpy as np
import pandas as pd
import pytest

import eub_pm as eub

shapely = pytest.importorskip("shapely")


@pytest.fixture(scope="module")
def made():
    from tests.example.make import simulate

    return simulate()


@pytest.mark.parametrize("name", ["map", "panel", "ages", "neighbours", "survey", "register"])
def test_a_table_is_what_the_script_makes(made, name):
    pd.testing.assert_frame_equal(eub.load_example(name), made[0][name], check_dtype=False)


def test_the_boundaries_are_what_the_script_makes(made):
    shapes, features = eub.load_example("boundaries"), json.loads(made[1])["features"]
    assert shapes["district"].tolist() == [each["properties"]["district"] for each in features]
    again = [shapely.geometry.shape(each["geometry"]) for each in features]
    # Another release of GEOS may round a crossing to the next point of the 0.001 grid.
    assert shapely.hausdorff_distance(shapes.geometry.to_numpy(), again).max() < 0.0025


def test_the_boundaries_tile_the_land_and_give_the_pairs():
    boundaries, listed = eub.load_example("boundaries"), eub.load_example("neighbours")
    shapes = boundaries.geometry.to_numpy()
    land = shapely.union_all(shapes)
    assert shapely.is_valid(shapes).all()
    assert land.area == pytest.approx(shapely.area(shapes).sum(), rel=1e-9)
    assert [len(part.interiors) for part in land.geoms] == [0, 0]
    found = {frozenset(pair) for pair in eub.neighbours(boundaries, "district").to_numpy()}
    assert {frozenset(pair) for pair in listed.to_numpy()} - found == {
        frozenset(["Isle of Skerrow"])
    }
    assert len(found) == len(listed) - 1


@pytest.mark.parametrize("name", ["map", "panel"])
def test_deaths_are_poisson_about_the_truth(name):
    table = eub.load_example(name)
    mean = table["expected"] * table["truth"]
    z = (table["deaths"] - mean) / np.sqrt(mean)
    assert abs(z.mean()) < 4 / np.sqrt(len(z))
    assert abs(z.var() - 1) < 4 * np.sqrt(2 / len(z))


def test_the_survey_represents_the_register():
    records, register = eub.load_example("survey"), eub.load_example("register")
    register = register[register["households"] >= 5_000]
    assert records["weight"].sum() == pytest.approx(register["households"].sum(), rel=1e-4)
    error = 4 * records["income"].std() / np.sqrt(len(records))
    truth = np.average(register["truth"], weights=register["households"])
    assert np.average(records["income"], weights=records["weight"]) == pytest.approx(
        truth, abs=error
    )


def test_a_spatial_model_needs_no_geopandas_and_warns_of_nothing(monkeypatch):
    monkeypatch.setitem(sys.modules, "geopandas", None)
    table, pairs = eub.load_example("map"), eub.load_example("neighbours")
    options = {"exposure": "expected", "area": "district", "neighbours": pairs}
    model = eub.Model("deaths ~ spatial(district)", table, "poisson", **options)
    assert list(model.areas.structure.graph.islands) == ["Isle of Skerrow"]
    with pytest.raises(eub.DataError, match=r"eub_pm\[maps\]"):
        eub.load_example("boundaries")


def test_an_unknown_name_is_refused():
    with pytest.raises(eub.DataError, match="neighbours"):
        eub.load_example("neighbors")
