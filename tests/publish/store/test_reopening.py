"""A reopened fit is the fit that was saved."""

import pickle
import re
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import eub_pm as eub
from eub_pm._util import pymc_versions as stack
from eub_pm.api.stacked import held
from eub_pm.families.poisson import Poisson
from eub_pm.publish.store.archive import read_archive
from eub_pm.spec.formula import Formula
from tests.publish.store.make_fixtures import FIXTURES
from tests.publish.store.support import (
    AGGREGATES,
    COUNTS,
    FEW_DRAWS,
    INDICATORS,
    MAKERS,
    differences,
    districts,
    fitted,
    new_rows,
    outputs,
    people,
    squares,
)

QUICK = ("empirical", "pooled", "map")
# Sampling a map takes a minute to compile, so its old file stands in for it.
CASES = [
    *QUICK,
    *(pytest.param(x, marks=pytest.mark.slow) for x in MAKERS if x not in (*QUICK, "nuts_map")),
]


def reopened(fit, folder, **options):
    fit.save(folder / "fit.nc")
    return eub.load(folder / "fit.nc", **options)


@pytest.mark.parametrize("name", CASES)
def test_every_table_is_the_same(name, tmp_path):
    fit = fitted(name)
    again = reopened(fit, tmp_path)
    assert type(again) is type(fit)
    assert repr(again) == repr(fit)
    assert list(differences(again.result, fit.result)) == []
    expected = outputs(fit)
    for title, table in outputs(again).items():
        assert_frame_equal(table, expected[title], check_exact=True, obj=title)
        assert table.attrs == expected[title].attrs
    assert_frame_equal(again.check(), fit.check(), check_exact=True)
    again.save(tmp_path / "again.nc")
    if fit.method != "nuts":
        assert (tmp_path / "again.nc").read_bytes() == (tmp_path / "fit.nc").read_bytes()
    else:
        assert list(again.idata) == list(fit.idata)
        for group in fit.idata:
            assert stack.group(again.idata, group).identical(stack.group(fit.idata, group))


@pytest.mark.parametrize("name", AGGREGATES)
def test_an_aggregate_is_the_same_and_can_be_regrouped(name, tmp_path):
    figures = fitted(name)
    again = reopened(figures, tmp_path)
    assert isinstance(again, eub.Aggregate)
    assert list(differences(again.result, figures.result)) == []
    assert_frame_equal(again.estimates(), figures.estimates(), rtol=1e-12, atol=0)
    assert_frame_equal(*(x.aggregate().estimates() for x in (again, figures)), check_exact=True)


@pytest.mark.filterwarnings("ignore::eub_pm.EubWarning")
def test_a_stack_s_aggregate_keeps_the_rows_that_it_predicted(tmp_path):
    fit = eub.load(FIXTURES / "version_1" / "stack.nc")
    figures = fit.aggregate("id", new_data=new_rows().assign(id=["020", "021"]), **FEW_DRAWS)
    both = [x.aggregate().estimates() for x in (reopened(figures, tmp_path), figures)]
    assert_frame_equal(*both, check_exact=True)


@pytest.mark.slow
@pytest.mark.parametrize("name", INDICATORS)
def test_an_indicator_is_saved_without_any_person(name, tmp_path):
    figures = fitted(name)
    assert_frame_equal(reopened(figures, tmp_path).estimates(), figures.estimates(), rtol=1e-12)
    archive, (sample, census) = read_archive(tmp_path / "fit.nc", "fit"), people()
    personal = np.r_[sample["income"], sample["x"], census["x"]]
    in_manifest = re.findall(r"-?\d+\.\d+", archive.text().decode())
    for array in (np.array(in_manifest, float), *archive.arrays.values()):
        assert not np.isin(array, personal).any()
        assert {len(sample), len(census)}.isdisjoint(array.shape)


@pytest.mark.slow
def test_a_new_process_gives_the_same_table_without_geopandas(tmp_path):
    fit = fitted("map")
    fit.save(tmp_path / "fit.nc")
    script = (
        "import sys; sys.modules.update(geopandas=None, shapely=None); import eub_pm as eub\n"
        "eub.load(sys.argv[1]).save(sys.argv[2])"
    )
    command = [sys.executable, "-c", script, tmp_path / "fit.nc", tmp_path / "table.parquet"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "geopandas is not installed" in done.stderr
    table = pd.read_parquet(tmp_path / "table.parquet")
    np.testing.assert_array_equal(table["upper"], fit.estimates()["upper"])


def test_the_boundaries_come_back(tmp_path):
    shapes = reopened(fitted("map"), tmp_path).result.areas.structure.graph.boundaries
    assert shapes.crs == squares().crs
    assert shapes.geometry.geom_equals(squares().set_index("id").geometry).all()


def test_a_reopened_fit_can_go_to_a_worker():
    fit = eub.load(FIXTURES / "version_1" / "integrated.nc")
    assert_frame_equal(pickle.loads(pickle.dumps(fit)).predict(new_rows()), fit.predict(new_rows()))


@pytest.mark.parametrize("name", ["empirical", pytest.param("panel", marks=pytest.mark.slow)])
def test_only_predict_evaluates_a_formula(name, monkeypatch):
    def refuse(*_):
        raise AssertionError("evaluated")

    monkeypatch.setattr(Formula, "parse", refuse)
    fit = eub.load(FIXTURES / "version_1" / f"{name}.nc")
    table = fit.estimates("posterior")
    assert "District" in fit.report(table=table) or name == "panel"
    assert len(fit.check())
    with pytest.raises(AssertionError, match="evaluated"):
        fit.predict(new_rows())


def test_a_formula_that_no_longer_gives_its_terms_does_not_predict(tmp_path):
    result = eub.Model("y ~ I(x**2)", districts(), **COUNTS).fit().result
    moved = replace(result.areas, covariates=result.areas.covariates + 1)
    with pytest.raises(eub.DataError, match="no longer gives the terms"):
        reopened(held(replace(result, areas=moved)), tmp_path).predict(new_rows(), cmse="naive")


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ bs(x, df=4)",
        "y ~ 0 + C(region, levels=['west', 'east']):x",
        "I(y + 1) ~ poly(x, 2) + log(size)",
        "y ~ `odd name` + band",
    ],
)
def test_predictions_use_what_the_formula_learnt(formula, tmp_path):
    def extended(table):
        band = pd.cut(table["x"], [-9, 0, 9])
        return table.assign(band=band, **{"odd name": table["x"] ** 2})

    fit = eub.Model(formula, extended(districts()), **COUNTS, p=1).fit()
    both = [x.predict(extended(new_rows()), cmse="naive") for x in (fit, reopened(fit, tmp_path))]
    assert_frame_equal(*both, check_exact=True)


def test_protected_counts_leave_no_trace(tmp_path):
    first = districts()
    hidden = first["y"].between(1, 9)
    assert hidden.sum() >= 3
    second = first.assign(y=first["y"].mask(hidden, first["y"] % 9 + 1))
    for name, data in (("first", first), ("second", second)):
        shapes = squares().assign(y=data["y"])
        fit = eub.Model("y ~ x", data, **COUNTS, protect=(1, 9), neighbours=shapes).fit()
        held(replace(fit.result, seconds=0.0)).save(tmp_path / f"{name}.nc")
    assert (tmp_path / "first.nc").read_bytes() == (tmp_path / "second.nc").read_bytes()


class Scaled(Poisson):
    def __init__(self, factor):
        self.factor = factor

    def precision(self, mean, nu):
        return self.factor * super().precision(mean, nu)


@pytest.mark.slow
def test_a_family_of_ones_own_must_be_given_again(tmp_path):
    fit = eub.Model("y ~ x", districts(), **COUNTS | {"family": Scaled(2.0)}).fit()
    with pytest.raises(eub.DataError, match=r"family of your own.*family=\.\.\."):
        reopened(fit, tmp_path)
    with pytest.raises(eub.DataError, match="other densities"):
        eub.load(tmp_path / "fit.nc", Scaled(3.0))
    again = eub.load(tmp_path / "fit.nc", Scaled(2.0))
    assert_frame_equal(again.estimates("posterior"), fit.estimates("posterior"))


@pytest.mark.parametrize("suffix", ["gpkg", "geojson"])
def test_estimates_are_joined_to_the_models_own_boundaries(suffix, tmp_path):
    import geopandas

    fit = fitted("map")
    fit.save(tmp_path / f"map.{suffix}")
    found = geopandas.read_file(tmp_path / f"map.{suffix}").set_index("id")
    np.testing.assert_allclose(found["estimate"], fit.estimates()["estimate"][found.index])
    assert found.geometry.geom_equals(squares().set_index("id").geometry).all()


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("x.gpkg", {}, "needs the areas' outlines"),
        ("x.csv", {"boundaries": "map.geojson"}, "is for a .gpkg"),
        ("x.nc", {"level": 0.9}, "'level' cannot apply"),
        ("x.nc", {"table": pd.DataFrame()}, "'table' cannot apply"),
    ],
)
def test_what_cannot_apply_is_refused(name, options, message, tmp_path):
    with pytest.raises(eub.DataError, match=message):
        fitted("empirical").save(tmp_path / name, **options)
    assert list(tmp_path.iterdir()) == []
