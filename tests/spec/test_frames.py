"""Any kind of table gives what plain pandas gives, and is left as it was."""

import copy
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import eub_pm as eub
from tests import oracle
from tests.cases import model_of
from tests.spec.support import (
    areas,
    assert_same,
    changed,
    estimates,
    every_family,
    plain,
    three_families,
)

FORMULA = "y ~ x + region + urban + C(zone)"


def mixed(family):
    data = changed(areas(family), [3], y=np.nan)
    return data.assign(urban=np.arange(30) % 2 == 0, zone=np.arange(30) // 15 + 1)


def geographic(data):
    geopandas = pytest.importorskip("geopandas")
    return geopandas.GeoDataFrame(data, geometry=geopandas.points_from_xy(data["x"], data["x"]))


KINDS = {
    "nullable": lambda d: d.convert_dtypes(),
    "arrow columns": lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
    "categorical": lambda d: d.astype(dict.fromkeys(["id", "y", "size", "region"], "category")),
    "objects": lambda d: d.astype(object),
    "numbers as text": lambda d: d.astype({"x": str, "size": str}),
    "decimals": lambda d: d.assign(x=d["x"].map(Decimal), size=d["size"].map(Decimal)),
    "small integers": lambda d: d.astype({"zone": "uint8"}),
    "polars": pl.from_pandas,
    "polars categories": lambda d: pl.from_pandas(d).cast({"region": pl.Categorical}),
    "polars lazy": lambda d: pl.from_pandas(d).lazy(),
    "arrow table": pa.Table.from_pandas,
    "geopandas": geographic,
    "dict": lambda d: d.to_dict("list"),
    "records": lambda d: d.to_records(index=False),
}


@three_families
def test_every_kind_of_table_gives_the_same_fit(family):
    data = mixed(family)
    wanted = model_of(family, data, FORMULA).fit()
    table = wanted.estimates("naive")
    for kind, convert in KINDS.items():
        fit = model_of(family, convert(data), FORMULA).fit()
        found = fit.estimates("naive")
        assert list(found.index) == list(data["id"]), kind
        assert_same(found, table)
        assert sorted(fit.beta.index) == sorted(wanted.beta.index), kind


@three_families
@pytest.mark.parametrize("kind", ["nullable", "polars"])
def test_other_tables_integrate_alike(family, kind):
    data = mixed(family)
    found = plain(family, KINDS[kind](data), inference="integrate")
    assert_same(found, plain(family, data, inference="integrate"))


def test_new_areas_may_come_in_another_kind_of_table():
    data = mixed("poisson")
    fit = model_of("poisson", data, FORMULA).fit()
    wanted = fit.estimates("naive")["synthetic"][:4]
    for kind, convert in KINDS.items():
        found = fit.predict(convert(data[:4]), cmse="naive")
        np.testing.assert_allclose(found["estimate"], wanted, err_msg=kind)


def test_a_categorical_keeps_its_own_baseline_and_loses_unused_levels():
    data = areas("poisson")
    ordered = pd.Categorical(data["region"], ["west", "south", "north", "east"])
    fit = model_of("poisson", data.assign(region=ordered), "y ~ region").fit()
    assert list(fit.beta.index) == ["Intercept", "region[T.north]", "region[T.east]"]
    np.testing.assert_allclose(
        fit.predict({"region": ["east", "south"]}, cmse="naive")["estimate"],
        np.exp(fit.beta["Intercept"] + np.array([fit.beta["region[T.east]"], 0])),
    )


@pytest.mark.parametrize("kind", ["nullable", "arrow columns", "objects", "polars"])
@pytest.mark.parametrize("column", ["x", "region"])
def test_a_missing_covariate_is_seen_in_every_kind_of_table(kind, column):
    data = KINDS[kind](changed(mixed("normal"), [6], **{column: np.nan}))
    with pytest.raises(eub.DataError, match=f"'{column}' is missing for id 'a6'"):
        model_of("normal", data, FORMULA)


def test_small_integers_do_not_overflow_in_a_formula():
    data = areas("normal").assign(age=np.arange(40, 70))
    narrow = data.astype({"age": "int8"})
    assert_same(plain("normal", narrow, "y ~ I(age**2)"), plain("normal", data, "y ~ I(age**2)"))


@every_family
def test_the_callers_table_is_never_changed(family):
    data = changed(mixed(family), [5], y="<5").astype({"region": "category"})
    data["region"] = data["region"].cat.add_categories("unused")
    before = copy.deepcopy(data)
    with pytest.warns(eub.EubWarning, match="treated as not sampled"):
        fit = model_of(family, data, "y ~ center(x) + region", on_text="unsampled").fit()
    for table in fit.estimates("naive"), fit.predict(data, cmse="naive"):
        table.index.name = "renamed"
        table.iloc[0, :3] = 0.0
    pd.testing.assert_frame_equal(data, before)


@every_family
def test_later_changes_to_the_callers_arrays_do_not_reach_the_model(family):
    data = areas(family)
    y, x, size = (data[name].to_numpy(copy=True) for name in ("y", "x", "size"))
    model = eub.Model.from_arrays(y, x, family=family, **{oracle.SIZE_OPTION[family]: size})
    y[:], x[:], size[:] = 1, 2, 3
    assert_same(estimates(model), plain(family, data))


@pytest.mark.parametrize("data", ["areas.csv", None, [1, 2, 3], np.ones((9, 2)), pl.Series([1])])
def test_what_is_not_a_table_is_refused(data):
    with pytest.raises(eub.DataError, match="must be a data frame"):
        eub.Model("y ~ 1", data, variance="var")
