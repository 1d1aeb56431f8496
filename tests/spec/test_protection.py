"""Under `protect`, `Areas` and its errors are the same whatever the hidden counts are."""

import pickle

import numpy as np
import pandas as pd
import pytest

import eub_pm as eub
from eub_pm.spec.declaration import Declaration
from eub_pm.spec.private_copy import private_copy
from eub_pm.spec.validation import validate
from tests.spec.support import checked

OPTIONS = {"family": "poisson", "exposure": "people", "area": "id", "protect": (1, 9)}


def table(variant=0, sexes=("f",), areas=60):
    """Tables that differ only in their counts from 1 to 9, and in all that follows from those."""
    rng = np.random.default_rng(4)
    keys = [[f"d{i:02}" for i in range(areas)], sexes]
    data = pd.MultiIndex.from_product(keys, names=["id", "sex"]).to_frame(index=False)
    data["people"] = rng.lognormal(8.3, 0.7, len(data)).round()
    data["adults"] = (data["people"] * rng.uniform(0.6, 0.9, len(data))).round()
    y = rng.poisson(data["people"] * rng.lognormal(-5.5, 0.2, len(data)))
    y = np.where((y >= 1) & (y <= 9), (y + 4 * variant) % 9 + 1, y)
    data["y"] = y
    data["region"] = "zone " + data["id"].str[1]
    return data.assign(
        copy=y,
        rate=(1e5 * y / data["people"]).round(1),
        adult_rate=(1e5 * y / data["adults"]).round(1),
        log_rate=np.log((y + (y == 0)) / data["people"]),
        survivors=data["people"] - y,
        name=data["id"] + " (" + y.astype(str) + ")",
        band=pd.cut(y, [-1, 4, 9, 19, 999], labels=["few", "some", "more", "many"]),
        level=np.where(y / data["people"] < 0.003, "low", "high"),
        parity=np.where(y % 2, "odd", "even"),
        zone_total=data.groupby("region")["y"].transform("sum"),
    )


def same_areas(first, second, formula="y ~ 1", **options):
    found = [checked(formula, data, **{**OPTIONS, **options}) for data in (first, second)]
    for name in ("z", "n", "design", "population", "rows"):
        np.testing.assert_array_equal(*(getattr(each, name) for each in found))
    for name in ("groups", "covariates"):
        pd.testing.assert_frame_equal(*(getattr(each, name) for each in found))
    assert len({(each.warnings, each.notes, pickle.dumps(each.censoring)) for each in found}) == 1
    return found[0]


@pytest.mark.parametrize("sexes", [["f"], ["f", "m"]])
def test_only_regions_are_kept_of_the_other_columns(sexes):
    first, second = table(0, sexes), table(1, sexes)
    assert (first["y"] != second["y"]).sum() > 8
    found = same_areas(first, second, "y ~ log(people) + adults", strata="sex")
    assert list(found.groups) == ["region"]
    assert found.groups["region"].tolist() == first["region"].tolist()
    assert not found.warnings


def test_a_remark_that_only_hidden_rows_have_is_not_kept():
    first, second = (
        data.assign(region=data["region"].mask(data["y"] < 10, "only " + data["y"].astype(str)))
        for data in (table(0), table(1))
    )
    assert same_areas(first, second).groups["region"].isna().sum() == (first["y"] < 10).sum()


@pytest.mark.parametrize(
    "options",
    [
        {"formula": "y ~ copy"},
        {"formula": "y ~ s(rate)"},
        {"formula": "y ~ adult_rate"},
        {"formula": "y ~ log_rate"},
        {"formula": "y ~ 1", "nu": "~ survivors"},
        {"formula": "y ~ (1 | copy)"},
        {"formula": "y ~ 1", "label": "name"},
    ],
)
def test_a_column_that_follows_from_the_counts_cannot_be_used(options):
    with pytest.raises(eub.DataError, match="follows from the counts in 'y'"):
        checked(data=table(), **OPTIONS, **options)


@pytest.mark.parametrize("written", ["{}*", "{} (p)", "~{}", "[{}]", "{}.0", " {} "])
def test_a_flagged_small_count_is_hidden_like_any_other(written):
    first, second = table(0), table(1)
    first["y"] = [written.format(y) if y < 5 else y for y in first["y"].where(first["y"] > 0, 10)]
    second["y"] = second["y"].where(second["y"] > 0, 10)
    same_areas(first, second)


def test_ranges_that_tell_small_counts_apart_are_merged():
    first, second = (
        data.assign(y=["<5" if y < 5 else y for y in data["y"]]) for data in (table(0), table(1))
    )
    found = same_areas(first, second)
    assert set(found.censoring.low[found.censored]) == {0}


def test_no_cell_is_quoted():
    data = table().astype({"y": object})
    data.loc[3, "y"] = "three"
    with pytest.raises(eub.DataError, match="has text for id 'd03'"):
        checked("y ~ 1", data, **OPTIONS)
    (warning,) = checked("y ~ 1", data, **OPTIONS, on_text="unsampled").warnings
    assert "three" not in warning


def with_total(data, by, **names):
    sums = data.groupby(by, as_index=False)[["y", "people"]].sum().assign(**names)
    return pd.concat([data, sums], ignore_index=True).sample(frac=1, random_state=0)


@pytest.mark.parametrize(
    ("by", "names", "named"),
    [
        ("sex", {"id": "Ruritania"}, "'Ruritania"),
        ("id", {"sex": "Persons"}, "'Persons' looks like the total"),
        ("id", {"sex": "t"}, "'t' looks like the total"),
    ],
)
def test_a_sum_of_other_rows_is_left_out(by, names, named):
    first, second = (with_total(table(variant, ["f", "m"]), by, **names) for variant in (0, 1))
    found = same_areas(first, second, strata="sex")
    assert len(found.z) == 120
    (warning,) = found.warnings
    assert named in warning
    assert "left out" in warning


def test_a_period_or_band_that_holds_others_is_left_out():
    for key, levels in (("time", ["2019", "2020", "2019-22"]), ("strata", ["0-4", "5-9", "0-14"])):
        data = table(0, levels).rename(columns={"sex": "age"})
        found = checked("y ~ 1", data, **OPTIONS, **{key: "age"})
        assert found.labels.unique("age").tolist() == levels[:2]


def test_variants_leave_out_the_same_totals():
    data = with_total(table(), "sex", id="x", remark="Total")
    data.loc[data["id"] == "x", "id"] = None
    declaration = Declaration("y ~ 1", **OPTIONS)
    areas = validate(declaration, data)
    own, frame = private_copy(declaration, data, areas)
    again = validate(own, frame)
    assert again.labels.equals(areas.labels)
    assert again.warnings == areas.warnings
    assert data["y"].max() not in frame["y"].tolist()


@pytest.mark.parametrize(("by", "measure"), [("y", "counts"), ("rate", "rates"), ("people", None)])
def test_a_table_in_order_of_its_counts_is_warned_of(by, measure):
    found = checked("y ~ 1", table().sort_values(by), **OPTIONS).warnings
    assert [f"in order of their {measure}" in each for each in found] == [True] * bool(measure)
