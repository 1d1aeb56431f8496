"""Ids, times, names, the functions of a formula, and what a model keeps."""

import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import eub_pm as eub
from eub_pm.spec.validation import validate, validate_new
from tests.spec.support import areas, case, changed, checked, fitted

COUNTS = {"exposure": "size", "area": "id"}


@pytest.fixture
def data():
    return case("code_in_covariate.clean")


@pytest.mark.parametrize(
    "term", ["I(x > x.median())", "np.minimum(x, x.quantile(0.9))", "C(x > x.median())"]
)
def test_a_threshold_taken_from_other_rows_cannot_predict(data, term):
    found = checked(f"y ~ {term}", data[4:18], se="se")
    with pytest.raises(eub.DataError, match="depends on the other rows"):
        validate_new(found, {"x": [25, 27, 29]})


@pytest.mark.parametrize(
    "term",
    ["I(x > 12)", "poly(x, 2)", "scale(x)", "cr(x, df=3) - 1", "C(np.where(x > 9, 'a', 'b'))"],
)
def test_a_term_of_its_own_row_predicts(data, term):
    found = checked(f"y ~ {term}", data, se="se")
    np.testing.assert_allclose(validate_new(found, data[:3]).design, found.design[:3], atol=1e-9)


def test_a_spline_is_extended_with_a_warning(data):
    fit, _ = fitted("y ~ bs(x, df=4)", data, se="se")
    with pytest.warns(eub.EubWarning, match=r"outside the range.* to 29.3, in 1 area \('0'\)"):
        estimate = fit.predict({"x": [31]}, cmse="naive")["estimate"]
    assert estimate[0] == pytest.approx(22.37, abs=0.005)
    found = checked("y ~ bs(x, df=4)", changed(data, [0], y=np.nan, x=31), se="se", area="area")
    assert "'Bramcombe'" in found.warnings[0]


def test_exp10_is_ten_to_the_power():
    fit, _ = fitted(
        "deaths ~ exp10(deprivation)", eub.load_example(), "poisson", exposure="expected"
    )
    assert fit.beta.iloc[1] == pytest.approx(0.001498, abs=1e-6)


def test_a_category_that_levels_leaves_out_is_refused():
    with pytest.raises(eub.DataError, match="leaves out the category 'east'"):
        checked("y ~ C(region, levels=['north', 'south'])", areas("normal"), variance="size")


def test_pandas_arrays_are_all_matched_by_index(data):
    y, variance, X = data["y"].sort_values(), data["se"] ** 2, data[["x"]]
    for model in (
        eub.Model.from_arrays(y, X, variance=variance),
        eub.Model.from_arrays(y.to_numpy(), X.loc[y.index], variance=variance),
    ):
        assert model.fit().beta["x1"] == pytest.approx(0.492, abs=5e-4)
    with pytest.raises(eub.DataError, match="index of X does not match"):
        eub.Model.from_arrays(y, X.set_axis(data["area"]), variance=variance)


def test_threads_leave_the_warning_filters_as_they_were(data):
    eub.Model("y ~ x", data, se="se")
    before, interval = list(warnings.filters), sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor(8) as pool:
            list(pool.map(lambda _: eub.Model("y ~ x", data, se="se"), range(64)))
    finally:
        sys.setswitchinterval(interval)
    assert warnings.filters == before


def test_ids_of_two_levels_keep_their_names(data):
    flat = data.assign(state="N")
    nested = flat.set_index(["state", "area"])
    for table, area in (nested, None), (nested, nested.index), (flat, ["state", "area"]):
        found = checked("y ~ x", table, se="se", area=area)
        pd.testing.assert_index_equal(found.labels, nested.index)
        pd.testing.assert_index_equal(validate_new(found, table[:2]).labels, nested.index[:2])
    assert nested.join(fitted("y ~ x", nested, se="se")[1])["estimate"].notna().all()


def test_a_panel_is_labelled_by_area_and_time():
    data = areas("poisson").assign(
        id=list("abcdefghij") * 3, year=np.repeat([2019, 2020, 2022], 10)
    )
    wanted = pd.MultiIndex.from_frame(data[["id", "year"]])
    for table, area in (data, "id"), (data.set_index(["id", "year"]), None):
        found = checked(
            "y ~ trend(year)", table, "poisson", exposure="size", area=area, time="year"
        )
        pd.testing.assert_index_equal(found.labels, wanted)
        assert (found.formula.text, found.structure.is_plain) == ("y ~ trend(year)", False)
        pd.testing.assert_index_equal(validate_new(found, table[:2]).labels, wanted[:2])
    with pytest.raises(eub.DataError, match=r"more than one row.*\('a', 2019\)"):
        checked("y ~ 1", changed(data, [10], year=2019), "poisson", **COUNTS, time="year")
    with pytest.raises(eub.DataError, match="needs the areas' ids"):
        checked("y ~ 1", data, "poisson", exposure="size", time="year")
    with pytest.raises(eub.DataError, match="name the years with time="):
        checked("y ~ 1", data, "poisson", **COUNTS)


@pytest.mark.parametrize(
    ("formula", "p"), [("y ~ log(size)", None), ("y ~ x", "~ log(size)")], ids=["mean", "p"]
)
def test_a_size_that_is_a_covariate_is_filled_in_where_there_is_no_sample(formula, p):
    data = changed(areas("poisson"), [0, 1], y=np.nan, size=[0, np.nan])
    median = data["size"][2:].median()
    found = checked(formula, data, "poisson", **COUNTS, p=p)
    assert list(found.covariates["size"][:2]) == [median, median]
    assert "2 areas ('a0', 'a1')" in found.notes[0]
    assert list(validate_new(found, {"x": [0.0]}).covariates["size"]) == [median]
    # A size of 0 is left alone where it does no harm.
    found = checked("y ~ size", data, "poisson", **COUNTS)
    assert list(found.covariates["size"][:2]) == [0, median]


def test_names_and_units():
    data = areas("poisson").assign(name=["Lee", "Lee", None] * 10)
    found = checked("y ~ x", data, "poisson", **COUNTS, label="name", per=1000, unit="births")
    assert list(found.display.names[:3]) == ["Lee", "Lee", "a2"]
    np.testing.assert_allclose(found.direct, data["y"] / data["size"])
    np.testing.assert_allclose(found.direct_se, data["y"] ** 0.5 / data["size"])
    new = validate_new(found, {"x": [0.0], "name": ["Polk"]}).display
    assert (list(new.names), new.per, new.unit) == (["Polk"], 1000, "births")
    assert validate_new(found, {"x": [0.0]}).display.names is None


def test_a_model_keeps_its_own_copy_of_what_a_variant_needs():
    data = areas("poisson")
    sizes, counts = data["size"].to_numpy(copy=True), data["y"].to_numpy(copy=True)
    model = eub.Model("y ~ x", data.assign(noise=0.5), "poisson", exposure=sizes, area="id")
    wanted = sizes.copy()
    sizes[:], data.loc[:, "y"] = 1, 0
    again = validate(model._declaration, model._frame)
    np.testing.assert_array_equal([again.z, again.n], [counts, wanted])
    assert "region" in model._frame
    assert "noise" not in model._frame
