"""Ids and columns come back with their types."""

import datetime
import decimal
import uuid

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import eub_pm as eub
from eub_pm.publish.store.saving import read_values, write_values
from tests.publish.store.support import districts

N = 40
DAYS = pd.date_range("2020-03-01", periods=N)
TEXT = ["007", "Zürich", "a\x00b", "=1+1", "\udc80", "", *map(str, range(N - 6))]
INDEXES = {
    "objects": pd.Index(TEXT, dtype=object),
    "text": pd.Index([f"{k:03} é" for k in range(N)]),
    "string": pd.Index([*"ab", None], dtype="string"),
    "arrow text": pd.Index([*"ab"], dtype=pd.ArrowDtype(pa.string())),
    "arrow integers": pd.Index([1, None], dtype="int32[pyarrow]"),
    "arrow dates": pd.Index(DAYS.date, dtype=pd.ArrowDtype(pa.date32())),
    "range": pd.RangeIndex(1, 2 * N, 2),
    "small integers": pd.Index(np.arange(N, dtype=np.int8)),
    "large integers": pd.Index(np.arange(N, dtype=np.uint64) + np.uint64(2**63)),
    "nullable": pd.Index([1, None, 2**60 + 1], dtype="Int64"),
    "floats": pd.Index([0.1, np.nan, -np.inf, 1e-320], dtype=float),
    "singles": pd.Index(np.linspace(0, 1, N, dtype=np.float32)),
    "booleans": pd.Index(np.arange(N) % 2 == 0),
    "dates": DAYS.as_unit("s").insert(1, pd.NaT),
    "zoned": DAYS.tz_localize("Europe/Madrid"),
    "offset": DAYS.tz_localize(datetime.timezone(datetime.timedelta(hours=-3, minutes=-30))),
    "durations": pd.to_timedelta(range(N), unit="h"),
    "quarters": pd.period_range("2019Q3", periods=N, freq="Q-MAR"),
    "months": pd.period_range("2019-03", periods=3, freq="M"),
    "categories": pd.CategoricalIndex(["b", None, "a"], ["c", "b", "a"], ordered=True),
    "bands": pd.CategoricalIndex(pd.cut(range(N), 3)),
    "levels": pd.MultiIndex.from_product([["01", "02"], DAYS], names=["id", None]),
    "tuples": pd.Index([("a", 1), ("b", 2)], tupleize_cols=False),
    "mixed": pd.Index(
        [
            *(7, "7", 7.5, 10**30, None, pd.NA, pd.NaT, b"\xff", decimal.Decimal("1.10")),
            *(datetime.date(2020, 1, 1), datetime.datetime(2020, 1, 1, 5), uuid.UUID(int=5)),
            *(pd.Period("2020Q1"), pd.Timestamp("2020-06-01", tz="Asia/Tokyo"), pd.Interval(0, 5)),
        ],
        dtype=object,
    ),
    "empty": pd.Index([]),
}


@pytest.mark.parametrize("name", INDEXES)
def test_ids_and_columns(name, tmp_path):
    index = INDEXES[name] if name == "levels" else INDEXES[name].rename(("odd", 1))
    table = index.to_frame(name=[3, "b"][: index.nlevels] if name == "levels" else 3)
    table.attrs = {"warnings": ["a"], "overall": {2020: np.inf}, "pair": (1, None)}
    write_values({"table": table}, tmp_path / "x.nc", "test")
    found = read_values(tmp_path / "x.nc", "test")["table"]
    pd.testing.assert_frame_equal(found, table, check_exact=True, check_freq=False)
    assert type(found.index) is type(index)
    assert list(map(type, found.index)) == list(map(type, index))
    assert found.attrs == table.attrs


def test_an_id_that_cannot_be_saved_is_named_and_no_file_is_left(tmp_path):
    ids = [complex(k, 1) for k in range(16)]
    fit = eub.Model("y ~ x", districts(), "poisson", exposure="size", area=ids, p=0).fit()
    with pytest.raises(eub.DataError, match=r"type complex.*as text or numbers"):
        fit.save(tmp_path / "fit.nc")
    assert list(tmp_path.iterdir()) == []
