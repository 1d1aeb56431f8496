"""Rows by area, time and stratum, and what `Areas` knows of their people and regions."""

import json

import numpy as np
import pandas as pd
import pytest

import eub_pm as eub
from eub_pm.spec.declaration import SUPPLIED, Declaration
from eub_pm.spec.validation import validate, validate_new
from eub_pm.tables.keys import Keys
from tests.spec.support import checked

AGES = ["Under 5", "5-14", "15-64", "65+"]
KEYS = {"area": "id", "time": "year", "strata": ["age", "sex"]}
COUNTS = {"family": "poisson", "exposure": "people"}


def deaths(areas=6, years=(2020, 2021), seed=0):
    rng = np.random.default_rng(seed)
    levels = [[f"a{i}" for i in range(areas)], years, AGES, ["f", "m"]]
    data = pd.MultiIndex.from_product(levels, names=["id", "year", "age", "sex"]).to_frame(False)
    data["people"] = rng.integers(2000, 9000, len(data)).astype(float)
    data["y"] = rng.poisson(data["people"] * 0.003 * (1 + data["age"].map(AGES.index)))
    data["region"] = np.where(data["id"].isin(["a0", "a1", "a2"]), "north", "south")
    return data


def test_rows_are_keyed_by_area_time_and_strata_in_the_order_given():
    data = deaths().sample(frac=1, random_state=1)
    found = checked("y ~ age", data, **COUNTS, **KEYS)
    assert found.keys == Keys(("id",), "year", ("age", "sex"))
    assert found.labels.tolist() == list(data[["id", "year", "age", "sex"]].itertuples(False, None))
    assert found.strata["age"].tolist() == AGES
    assert found.strata["sex"].tolist() == ["f", "m"]
    assert found.structure.area_ids.tolist() == data["id"].tolist()
    assert not found.warnings


def test_the_keys_may_be_in_the_index_and_the_id_may_have_parts():
    data = deaths(years=[2020])
    indexed = data.set_index(["sex", "id", "age"])
    found = checked("y ~ age", indexed, **COUNTS, strata=["age", "sex"])
    assert found.labels.names == ["id", "age", "sex"]
    found = checked("y ~ age", data, **COUNTS, area=["region", "id"], strata=["age", "sex"])
    assert found.keys == Keys(("region", "id"), None, ("age", "sex"))
    assert found.structure.area_ids[0] == ("north", "a0")


def test_a_stratum_of_codes_that_enters_as_a_line_is_pointed_out():
    data = deaths().assign(age=lambda d: d["age"].map(AGES.index))
    (note,) = checked("y ~ age", data, **COUNTS, **KEYS).notes
    assert "4 values, write C(age)" in note
    for formula in ("y ~ C(age)", "y ~ age + trend(age)"):
        assert not checked(formula, data, **COUNTS, **KEYS).notes


def test_an_ordered_category_keeps_its_order():
    data = deaths()
    data["sex"] = pd.Categorical(data["sex"], ["x", "m", "f"], ordered=True)
    assert checked("y ~ 1", data, **COUNTS, **KEYS).strata["sex"].tolist() == ["m", "f"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {**KEYS, "strata": "age"},
            "more than one row for area and year and age.*'sex' would tell",
        ),
        ({**KEYS, "strata": ["age", "year"]}, "'year' is named twice"),
        ({**KEYS, "strata": ["ages", "sex"]}, "Did you mean 'age'"),
        ({**KEYS, "strata": [1, 2]}, "must name columns"),
        ({**KEYS, "area": ["region", "idd"]}, "Did you mean 'id'"),
        ({**KEYS, "strata": ["age", "sex", "y"]}, "response 'y' cannot be one of the strata"),
        ({"strata": "age"}, "strata= .* needs the areas' ids"),
    ],
)
def test_keys_that_do_not_tell_the_rows_apart_are_refused(keys, message):
    with pytest.raises(eub.DataError, match=message):
        checked("y ~ 1", deaths(), **COUNTS, **keys)


def test_the_exposure_is_the_population_even_without_a_count():
    data = deaths().astype({"y": float})
    data.loc[0, "y"] = np.nan
    data.loc[1, ["y", "people"]] = 0
    found = checked("y ~ age", data, **COUNTS, **KEYS)
    assert found.population.tolist() == data["people"].tolist()
    assert found.sample_size is None
    assert not found.sampled[:2].any()
    later = data.assign(year=data["year"] + 2, people=7.0)
    assert (validate_new(found, later).population == 7).all()
    assert validate_new(found, later.drop(columns="people")).population is None
    assert validate_new(found, later).groups["region"].tolist() == data["region"].tolist()


def test_new_rows_may_spell_their_strata_otherwise():
    data = deaths()
    found = checked("y ~ sex + ar1(age, id)", data, **COUNTS, **KEYS)
    new = validate_new(found, data.assign(sex=data["sex"].str.upper(), age=data["age"] + " "))
    assert new.labels.equals(found.labels)
    np.testing.assert_allclose(new.design, found.design)


def test_a_suppressed_cell_with_nobody_in_it_has_no_sample():
    data = deaths().astype({"y": object})
    data.loc[:1, "y"] = "Suppressed"
    data.loc[0, "people"] = 0
    found = checked("y ~ age", data, **COUNTS, **KEYS, censored=(1, 9))
    assert found.sampled[:2].tolist() == found.censored[:2].tolist() == [False, True]
    assert "suppressed in 1 row" in found.notes[0]


def survey(**changes):
    data = pd.DataFrame({"y": [3, 5, 2, 8, 4, None], "n": [10, 20, 9, 30, 12, 0]})
    return data.assign(**{"all": [100, 20, 90, 800, 50, 70], **changes})


def test_a_population_is_read_for_every_row():
    found = checked("y ~ 1", survey(), "binomial", trials="n", population="all")
    assert found.population.tolist() == [100, 20, 90, 800, 50, 70]
    assert found.sample_size.tolist() == [10, 20, 9, 30, 12, 0]
    assert validate_new(found, {"all": [5, 6]}).population.tolist() == [5, 6]
    assert checked("y ~ 1", survey(), "binomial", trials="n").population is None


@pytest.mark.parametrize(
    ("people", "message"),
    [
        ([100, 19, 90, 800, 50, 70], "less than the sample size for row '1'"),
        ([100, 20, 90, 800, 50, None], "missing for row '5'.*sampled or not"),
        ([100, 20, 90, 800, 50, -1], "negative for row '5'"),
        ([0, 20, 90, 800, 50, 0], "zero although there is a sample, for row '0'\\."),
        ([100, 20, "many", 800, 50, 70], "has text"),
    ],
)
@pytest.mark.parametrize(
    "options", [{"family": "binomial", "trials": "n"}, {"se": 1.0, "sample_size": "n"}]
)
def test_a_population_that_cannot_be_is_refused(people, message, options):
    with pytest.raises(eub.DataError, match=message):
        checked("y ~ 1", survey(all=people), population="all", **options)


def test_a_rate_has_no_population_besides_its_exposure():
    with pytest.raises(eub.DataError, match="each row's weight is its exposure="):
        checked("y ~ 1", survey(), "poisson", exposure="n", population="all")


def test_groups_are_the_columns_that_repeat():
    data = deaths().assign(code=lambda d: (d["region"] == "north") + 10, x=lambda d: d["y"] / 7)
    found = checked("y ~ 1", data, **COUNTS, **KEYS)
    pd.testing.assert_frame_equal(found.groups, data[["region", "code"]])


def test_the_declaration_is_kept_in_plain_values():
    data = deaths()
    pairs = [(f"a{i}", f"a{i + 1}") for i in range(5)]
    options = {"exposure": data["people"], "neighbours": pairs, "missing": np.array([-9]), **KEYS}
    kept = validate(Declaration("y ~ age", "poisson", p=np.float32(1), **options), data).declaration
    plain = kept.options()
    assert plain.pop("exposure") == plain.pop("neighbours") == SUPPLIED
    assert json.loads(json.dumps(plain)) == {
        "formula": "y ~ age",
        "family": "poisson",
        "p": 1,
        "missing": [-9],
        **KEYS,
    }
