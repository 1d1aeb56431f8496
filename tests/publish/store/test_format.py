"""The format is a promise: old files open, and no kind of fit can slip past it."""

import json
import re
import warnings

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import eub_pm as eub
from eub_pm.posterior.result import Result
from eub_pm.publish.store.archive import FORMAT_VERSION, read_archive, write_archive
from eub_pm.publish.store.fits import FIT_FORMATS
from eub_pm.publish.store.inputs import TERM_FORMATS
from eub_pm.spec.declaration import SUPPLIED
from eub_pm.spec.terms import TERMS
from tests.publish.store.make_fixtures import FIXTURES, lasting_tables
from tests.publish.store.support import (
    AGGREGATES,
    INDICATORS,
    MAKERS,
    MODELS,
    differences,
    districts,
    fitted,
    new_rows,
)

FILES = sorted(FIXTURES.glob("*/*.nc"))
FIRST = FIXTURES / "version_1"


def descendants(type_):
    return [each for child in type_.__subclasses__() for each in (child, *descendants(child))]


def test_every_kind_of_result_and_term_can_be_stored():
    results = {each for each in descendants(Result) if not each.__abstractmethods__}
    results = {each for each in results if each.__module__.startswith("eub_pm.")}
    assert results == {each.type for each in FIT_FORMATS.values()}
    assert set(TERMS.values()) == {each.type for each in TERM_FORMATS.values()}


def test_the_fixtures_are_small_and_hold_every_kind():
    newest = list((FIXTURES / f"version_{FORMAT_VERSION}").glob("*.nc"))
    assert {path.stem for path in newest} == {*MAKERS, *AGGREGATES, *INDICATORS}
    assert max(path.stat().st_size for path in FILES) < 60_000
    text = "".join(read_archive(path, "fit").text().decode() for path in newest)
    assert {*FIT_FORMATS, *TERM_FORMATS} <= set(re.findall(r'"type":"(\w+)"', text))
    assert {"note", "boundaries"} <= set(re.findall(r'"kind":"(\w+)"', text))
    assert "eub_pm." not in text


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_an_old_file_gives_the_tables_that_it_gave(path):
    tables = lasting_tables(eub.load(path))
    for title, expected in json.loads(path.with_suffix(".json").read_text()).items():
        assert list(map(str, tables[title].index)) == expected["rows"]
        for column, values in expected["columns"].items():
            found = tables[title][column]
            if found.dtype.kind == "f":
                np.testing.assert_allclose(found, values, 1e-5, 1e-9, err_msg=f"{title} {column}")
            else:
                assert found.tolist() == values, (title, column)


@pytest.mark.parametrize("name", ["empirical", "transformed", "protected", "map", "panel"])
def test_the_first_format_yields_the_declaration_that_it_did_not_store(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", eub.EubWarning)
        declared = MODELS[name]().areas.declaration.options()
    lost = {
        "empirical": {"missing": (-999,)},
        "transformed": {"sample_size": SUPPLIED},
        "map": {"neighbour_id": "id"},
    }
    found = eub.load(FIRST / f"{name}.nc").result.areas.declaration.options()
    assert found == declared | lost.get(name, {})


@pytest.mark.parametrize("name", ["panel", "stack", "nuts_map"])
def test_the_first_format_is_saved_again_without_loss(name, tmp_path):
    old = eub.load(FIRST / f"{name}.nc")
    old.save(tmp_path / "fit.nc")
    assert read_archive(tmp_path / "fit.nc", "fit").version == 2
    assert list(differences(eub.load(tmp_path / "fit.nc").result, old.result)) == []


@pytest.mark.filterwarnings("ignore:The population of .*005' is not known")
@pytest.mark.parametrize("name", ["empirical", "protected", "stack", "nuts"])
def test_the_first_format_gives_regions(name):
    fit, data = eub.load(FIRST / f"{name}.nc"), districts().dropna().set_index("id")
    rows = fit.estimates(cmse="posterior")["estimate"][data.index]
    wanted = (rows * data["size"]).groupby(data["region"]).sum() / data.groupby("region")[
        "size"
    ].sum()
    found = fit.aggregate("region", draws=200, random_seed=1).estimates()
    assert dict(found["estimate"]) == pytest.approx(dict(wanted))
    assert found["estimate"].between(found["lower"], found["upper"]).all()


def with_caches(node, cache):
    """A manifest with every cache replaced, or removed."""
    if not isinstance(node, dict):
        return node
    kept = {name: with_caches(part, cache) for name, part in node.items() if name != "cache"}
    return kept | ({"cache": cache} if "cache" in node and cache else {})


@pytest.mark.parametrize("cache", [None, {"of_a_later_release": 1}])
def test_a_fit_needs_nothing_of_its_engine_s_working_state(cache, tmp_path):
    fit, path = fitted("map"), tmp_path / "fit.nc"
    fit.save(path)
    whole = read_archive(path, "fit")
    arrays = {name: array for name, array in whole.arrays.items() if ".cache." not in name}
    assert len(arrays) < len(whole.arrays)
    write_archive(
        whole._replace(manifest=with_caches(whole.manifest, cache), arrays=arrays), path, "fit"
    )
    bare = eub.load(path)
    assert_frame_equal(bare.estimates(), fit.estimates(), check_exact=True)
    assert_frame_equal(bare.loo(), fit.loo(), check_exact=True)
    found, wanted = bare.predict(new_rows()), fit.predict(new_rows())
    for column in ("estimate", "lower", "upper"):
        assert (abs(found[column] - wanted[column]) < 0.1 * wanted["cmse"] ** 0.5).all()
