"""Terms with by=, with compound ids and over age bands, against covariances written by hand."""

import numpy as np
import pandas as pd
import pytest

import eub_pm as eub
from eub_pm.spec.formula_terms import FormulaTerms
from eub_pm.spec.term_syntax import Call, split_terms
from tests.spec.support import checked
from tests.spec.terms.support import build, extended, row_covariance
from tests.spec.test_strata import AGES, COUNTS, KEYS, deaths

# a5 is an island, and the rows are shuffled and incomplete.
PAIRS = [("a0", "a1"), ("a1", "a2"), ("a3", "a4"), ("a5", "a5")]
ROWS = deaths(years=(2018, 2019, 2022)).sample(frac=0.7, random_state=0, ignore_index=True)


def covariance(right, rho=None):
    structure = build(right, ROWS, PAIRS if "spatial" in right else None)
    return row_covariance(structure.terms[0].field(structure.inputs), rho)


def same(*columns):
    return np.all([np.equal.outer(*[ROWS[name].to_numpy(object)] * 2) for name in columns], axis=0)


@pytest.mark.parametrize("term", ["spatial(id", "trend(year", "trend(age", "ar1(year, id"])
@pytest.mark.parametrize("by", ["sex", "sex:region"])
def test_copies_are_alike_and_independent(term, by):
    wanted = covariance(f"{term})", 0.6) * same(*by.split(":"))
    np.testing.assert_allclose(covariance(f"{term}, by={by})", 0.6), wanted, atol=1e-10)


def test_each_copy_of_a_curve_has_its_own_slope_too():
    x = ROWS["people"].to_numpy()
    line = (x - x.mean()) / np.ptp(x) * 12**0.5
    wanted = (covariance("s(people)") + np.outer(line, line)) * same("sex")
    np.testing.assert_allclose(covariance("s(people, by=sex)"), wanted, atol=1e-10)


def test_age_bands_are_equal_steps_shared_by_years_and_sexes():
    band = ROWS["age"].map(AGES.index).to_numpy()
    wanted = 0.6 ** np.abs(np.subtract.outer(band, band)) * same("id")
    np.testing.assert_allclose(covariance("ar1(age, id)", 0.6), wanted, atol=1e-10)


def test_lower_bounds_of_bands_are_equal_steps_only_in_a_stratum_of_age():
    data = deaths()
    data["age"] = data["age"].map(dict(zip(AGES, [0, 1, 5, 65], strict=True)))
    for name, gaps in (("age", [1, 1, 1]), ("dose", [0.25, 1, 15])):
        keys = {**KEYS, "strata": [name, "sex"]}
        found = checked(f"y ~ trend({name})", data.rename(columns={"age": name}), **COUNTS, **keys)
        assert found.structure.terms[0].field(found.structure.inputs).gap.tolist() == gaps


def test_copies_are_listed_in_natural_order():
    structure = build("trend(year, by=age)", ROWS)
    assert structure.terms[0].display(structure.inputs)[0].unique("age").tolist() == AGES


def test_an_id_may_have_several_columns():
    np.testing.assert_allclose(
        covariance("ar1(year, region:id)", 0.6), covariance("ar1(year, id)", 0.6), atol=1e-10
    )


def test_new_rows_leave_the_copies_as_they_were():
    structure = build("trend(year, by=sex)", ROWS)
    new, inputs = extended(structure, {"year": [2025, 2025], "sex": ["m", "x"]})
    found = row_covariance(structure.terms[0].field(inputs))
    np.testing.assert_allclose(found[:-2, :-2], covariance("trend(year, by=sex)"), atol=1e-10)
    np.testing.assert_allclose(found[-1, :-1], 0, atol=1e-10)
    assert [(note.code, note.facts["levels"]) for note in new.warnings] == [("new_copy", "'x'")]


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("trend(year, by=one)", "only one level of 'one'"),
        ("ar1(id, age)", "takes 'id' for the time"),
        ("trend(sex)", "cannot place 'f', 'm'"),
        ("s(age)", "for age bands, trend"),
    ],
)
def test_what_cannot_be_copied_or_ordered_is_refused(right, message):
    with pytest.raises(eub.DataError, match=message):
        checked(f"y ~ {right}", deaths().assign(one=1), **COUNTS, **KEYS)


def test_copies_that_must_share_a_level_are_warned_of():
    (warning,) = checked("y ~ age + trend(year, by=sex)", deaths(), **COUNTS, **KEYS).warnings
    assert "Add C(sex)" in warning
    assert not checked("y ~ sex + trend(year, by=sex)", deaths(), **COUNTS, **KEYS).warnings


@pytest.mark.slow
def test_effects_and_forecasts_tell_the_copies_apart():
    rng = np.random.default_rng(3)
    data = deaths(years=range(2015, 2021))
    sign = np.where(data["sex"] == "f", -1, 1)
    data["x"] = rng.uniform(-1, 1, len(data))
    east = np.where(data["id"].isin(["a0", "a3"]), 0.2, 0)
    truth = 0.02 * np.exp(sign * (0.1 * (data["year"] - 2017.5) + 0.3 * data["x"] + east))
    data["y"] = rng.poisson(truth * data["people"])
    formula = "y ~ age + sex + trend(year, by=sex) + s(x, by=sex) + spatial(id, by=sex)"
    chain = [(f"a{i}", f"a{i + 1}") for i in range(5)]
    fit = eub.Model(formula, data, **COUNTS, **KEYS, neighbours=chain, p=0).fit(progressbar=False)
    assert list(fit.beta.index[1:4]) == [f"age[T.{band}]" for band in AGES[1:]]

    years = fit.effects("trend(year, by=sex)")["estimate"]
    assert years.index.names == ["year", "sex"]
    np.testing.assert_allclose(years[2020] - years[2015], [-0.5, 0.5], atol=0.07)
    curves = fit.effects("s(x, by=sex)")["estimate"].unstack("sex")
    np.testing.assert_allclose(curves.iloc[-1] - curves.iloc[0], [-0.6, 0.6], atol=0.12)
    areas = fit.effects("spatial(id,by=sex)")["estimate"]
    np.testing.assert_allclose(areas["a0"] - areas["a1"], [-0.2, 0.2], atol=0.07)

    last = data["year"] == 2020
    ahead = fit.predict(data[last].assign(year=2022))
    assert ahead.index.names == ["id", "year", "age", "sex"]
    np.testing.assert_allclose(ahead["estimate"], truth[last], rtol=0.15)


FRAME = pd.DataFrame(columns=["y", "x", "w", "g", "own home", "state", "id"])


def test_written_terms_are_those_that_a_formula_would_give():
    calls = (
        Call.spatial(["state", "id"], by="g"),
        Call.trend("x", by=["g", "own home"]),
        Call.ar1("x", ["state", "id"]),
        Call.groups(["g", "own home"]),
        Call.spline("x / 10", by="g"),
    )
    text = FormulaTerms.parse("y ~ 1", FRAME).adding(*calls).text
    assert split_terms(text, FRAME)[1] == calls


def test_a_formula_is_edited_term_by_term():
    terms = FormulaTerms.parse("y ~ s(x) + w*g + `own home` + (1|g)", FRAME)
    assert terms.adding(Call.groups("g"), "`x`") == terms
    assert terms.without(*terms.gaussian).text == "y ~ x + w*g + `own home`"
    assert terms.without("x", "w").text == "y ~ w*g + `own home` - w + (1 | g)"
    assert terms.replacing("x", "log(x)").replacing("w", "log(w)").text == (
        "y ~ log(x) + w*g + `own home` - w + log(w) + s(log(x)) + (1 | g)"
    )
    assert "+ sqrt(`own home`) +" in terms.replacing("own home", "sqrt(`own home`)").text
    assert FormulaTerms.parse("y ~ x", FRAME).without("x").text == "y ~ 1"
