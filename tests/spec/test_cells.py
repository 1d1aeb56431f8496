"""Codes, signs of unit, and counts that are censored or protected."""

import pickle

import numpy as np
import pandas as pd
import pytest

import eub_pm as eub
from eub_pm.spec.validation import validate, validate_new
from eub_pm.tables.cells.codes import suspect_codes
from tests.shared_data import dataset, shared_path
from tests.spec.support import areas, case, changed, checked, fitted

SE = {"se": "se", "area": "area"}
COUNTS = {"exposure": "size", "area": "id"}


def test_a_code_in_the_response():
    data = case("code_in_response")
    assert "Column 'y' has -999 in" in checked("y ~ x", data, **SE).warnings[0]
    for missing in -999, ["-999", "x"]:
        found = checked("y ~ x", data, **SE, missing=missing)
        assert found.warnings == ()
        assert "('-999')" in found.notes[0]
    fit, table = fitted("y ~ x", data, **SE, missing=-999)
    assert (1 / fit.nu, table["estimate"]["Dunmere"]) == pytest.approx((109.1, 11.14), rel=1e-3)


def test_a_code_in_a_covariate():
    data = case("code_in_covariate")
    assert "Column 'x' has -9999 in 1 area" in checked("y ~ x", data, **SE).warnings[0]
    with pytest.raises(eub.DataError, match=r"not finite.*has -9999"):
        checked("y ~ log(x)", data, **SE)
    with pytest.raises(eub.DataError, match="'x' is missing"):
        checked("y ~ x", data, **SE, missing=[-9999])
    with pytest.raises(eub.DataError, match="'x' is missing"):
        validate_new(checked("y ~ x", data[data["x"] > 0], **SE, missing=[-9999]), data)


def test_codes_in_counts_and_sizes():
    data = areas("poisson")
    with pytest.raises(eub.DataError, match=r"negative.*missing=\[-99\]"):
        checked("y ~ 1", changed(data, [2], size=-99), "poisson", **COUNTS)
    found = checked("y ~ 1", changed(data, [2], size=-99), "poisson", **COUNTS, missing=-99)
    assert list(np.flatnonzero(~found.sampled)) == [2]
    two = changed(data, [2, 3], y=[99999, 99998])
    assert "99999, 99998" in checked("y ~ 1", two, "poisson", **COUNTS).warnings[0]
    size = 9999 * data["size"].sum() / data["y"].sum()
    assert not checked("y ~ 1", changed(data, [2], y=9999, size=size), "poisson", **COUNTS).warnings


def test_no_real_column_has_a_code():
    for path in shared_path("data").glob("*.csv"):
        for name, column in pd.read_csv(path, low_memory=False).select_dtypes("number").items():
            assert suspect_codes(name, column.to_numpy(float), column.index) is None, path.name


@pytest.mark.parametrize("size", [{"variance": "smoothed_var"}, {"moe": "B19013_001M"}], ids=str)
def test_the_census_bureaus_codes_for_no_estimate(size):
    data = case("acs_api", dtype={"county": str})
    fit, table = fitted("B19013_001E ~ 1", data, area="county", **size)
    assert "('-666666666', '-999999999') in 2 areas ('011', '031')" in fit.warnings[0]
    assert table["sampled"].sum() == 18
    assert 1 / fit.nu == pytest.approx(9.10e7, rel=1e-3)
    assert list(table["estimate"][["001", "011"]]) == pytest.approx([50_342, 57_556], abs=1)


def test_the_census_bureaus_other_codes():
    data = case("acs_api")
    with pytest.raises(eub.DataError, match=r"is zero .-555555555 is.*controlled"):
        checked("B01003_001E ~ 1", data, moe="B01003_001M")
    with pytest.raises(eub.DataError, match="'B01002_001E' is -666666666"):
        checked("B19013_001E ~ B01002_001E", data, moe="B19013_001M")
    no_margin = changed(data, [0], B19013_001M=-222222222)
    found = checked("B19013_001E ~ 1", no_margin, moe="B19013_001M")
    assert not found.sampled[0]
    assert "('-222222222') in 1 area" in found.warnings[1]


def test_every_cell_that_gives_no_sample_is_accounted_for():
    data = changed(changed(areas("poisson"), [1, 2], y="<5"), [3], y="Suppressed")
    found = checked("y ~ 1", changed(data, [4], y="NA"), "poisson", **COUNTS, on_text="unsampled")
    (warning,) = found.warnings
    assert "('<5', 'Suppressed') in 3 areas" in warning
    assert "biases" in warning
    assert "censored=(1, 9)" in warning
    assert "('NA') in 1 area" in found.notes[0]


def test_covariates_with_a_sign_of_unit():
    options = {"exposure": "expected", "area": "area", "p": 1}
    fit, table = fitted("cases ~ poverty", case("percent"), "poisson", **options)
    assert fit.beta["poverty"] == pytest.approx(0.02815, abs=1e-5)
    assert table["estimate"]["Aldwick"] == pytest.approx(1.206, abs=1e-3)
    assert (
        len(checked("cases ~ C(poverty)", case("percent"), "poisson", **options).basis.terms) == 9
    )
    fit, _ = fitted("uninsured ~ income", case("dollars"), se="se", p=1)
    assert (fit.beta["income"], 1 / fit.nu) == pytest.approx((-0.000225, 6.363), rel=2e-3)


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["8,5 %", "-1,25 %", "12 %"], [8.5, -1.25, 12]),
        (["-$1,200.50", "$950", "0"], [-1200.5, 950, 0]),
        (["1.200,50 €", "950 €", "3 €"], [1200.5, 950, 3]),
        (["1,200", "950", "12,000,000"], [1200, 950, 12e6]),
        (["$5", "£6", "$7"], None),
        (["5%", "0.06", "7%"], None),
        (["1.200 €", "950 €", "2.300 €"], None),
    ],
)
def test_signed_numbers_are_read_or_refused_but_never_categories(cells, values):
    data = areas("normal").assign(x=cells * 10)
    if values is None:
        with pytest.raises(eub.DataError, match="should hold numbers but has text"):
            checked("y ~ x", data, variance="size")
    else:
        assert list(checked("y ~ x", data, variance="size").covariates["x"][:3]) == values


def with_cells(*cells, zero=False):
    data = areas("poisson").eval("y = y + 20").astype({"y": object})
    data.loc[: len(cells) - 1, "y"] = cells
    return changed(data, [29], y=0) if zero else data


@pytest.mark.parametrize(
    ("cell", "censored", "zero", "ends"),
    [
        ("Suppressed", (1, 9), False, (1, 9)),
        ("*", (0, 4), False, (0, 4)),
        ("<5", True, False, (0, 4)),
        ("<5", True, True, (1, 4)),
        ("< 5", (1, 9), False, (1, 4)),
        ("<=10", (0, 9), True, (0, 10)),
        ("≤10", (1, 9), False, (1, 10)),
        ("1-4", True, False, (1, 4)),
        ("10–19", (1, 9), False, (10, 19)),
    ],
)
def test_a_censored_cell(cell, censored, zero, ends):
    found = checked("y ~ x", with_cells(cell, zero=zero), "poisson", **COUNTS, censored=censored)
    assert (found.censoring.low[0], found.censoring.high[0]) == ends
    assert found.censoring.ranges == (ends,)
    assert list(np.flatnonzero(found.censored)) == [0]
    assert found.sampled.all()
    assert found.z[0] == np.mean(ends)
    assert np.isnan([found.direct[0], found.direct_se[0]]).all()


@pytest.mark.parametrize("cell", [">100", "12 e", "9-1"])
def test_text_that_is_no_small_count_is_not_censored(cell):
    data = with_cells(cell, "Suppressed")
    with pytest.raises(eub.DataError, match=r"has text.*for id 'a0'\."):
        checked("y ~ 1", data, "poisson", **COUNTS, censored=(1, 9))
    found = checked("y ~ 1", data, "poisson", **COUNTS, censored=(1, 9), on_text="unsampled")
    assert (list(found.sampled[:2]), list(found.censored[:2])) == ([False, True], [False, True])


def test_a_range_is_cut_at_the_trials():
    data = changed(areas("binomial"), [0, 1], y="x", size=[4, 40])
    found = checked("y ~ 1", data, "binomial", trials="size", censored=(1, 9))
    assert (list(found.censoring.high[:2]), list(found.z[:2])) == ([4, 9], [2.5, 5])
    with pytest.raises(eub.DataError, match="above the trials for row '0'"):
        checked("y ~ 1", data, "binomial", trials="size", censored=(5, 9))


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ 1", {}, "censored=.1, 9."),
        ("y ~ 1", {"censored": (9, 1)}, "lowest and highest"),
        ("y ~ 1", {"protect": "1-9"}, "lowest and highest"),
        ("I(2 * y) ~ 1", {"protect": (1, 9)}, "plain column"),
        ("y ~ I(y > 5)", {"protect": (1, 9)}, "can only be the response"),
        ("y ~ 1", {"protect": (1, 9), "missing": 9}, "cannot be told from a count"),
    ],
)
def test_censoring_that_cannot_work(formula, options, message):
    with pytest.raises(eub.DataError, match=message):
        checked(formula, with_cells("<5"), "poisson", **COUNTS, **options)


@pytest.mark.parametrize("size", ["exposure", "trials"])
@pytest.mark.parametrize("kind", [int, float, str, "category"])
def test_a_model_holds_nothing_of_the_protected_counts(size, kind):
    data = dataset("nc_sids").assign(zone=np.arange(100) % 4)
    small = data["y"].between(1, 9)

    def declared(counts):
        table = data.assign(y=counts.astype(kind), sids74=counts, rate=counts / data["exposure"])
        family = "poisson" if size == "exposure" else "binomial"
        return eub.Model("y ~ 1", table, family, **{size: "exposure"}, area="fips", protect=(1, 9))

    model, other = declared(data["y"]), declared(data["y"].mask(small, 9))
    assert pickle.dumps(model) == pickle.dumps(other)
    np.testing.assert_array_equal(model._areas.censored, small)
    assert "zone" in model._frame
    np.testing.assert_array_equal(validate(model._declaration, model._frame).z, model._areas.z)


def test_boundaries_that_hold_the_counts_are_not_kept_either():
    shapes = pytest.importorskip("geopandas").read_file(shared_path("data/nc_counties.geojson"))
    data = shapes.merge(dataset("nc_sids")[["fips", "y", "exposure"]], on="fips")
    options = {"exposure": "exposure", "area": "fips", "neighbours": data, "protect": (1, 9)}
    model = eub.Model("y ~ 1", data, "poisson", **options)
    assert list(model._declaration.neighbours.boundaries) == ["geometry"]
    again = validate(model._declaration, model._frame)
    np.testing.assert_array_equal(again.structure.graph.pairs, model._areas.structure.graph.pairs)


def test_a_refusal_does_not_tell_a_protected_count():
    messages = set()
    for count in 2, 7, "1-4":
        with pytest.raises(eub.DataError, match="zero exposure") as caught:
            checked(
                "y ~ 1",
                changed(with_cells(count), [0], size=0),
                "poisson",
                **COUNTS,
                protect=(1, 9),
            )
        messages.add(str(caught.value))
    assert len(messages) == 1
