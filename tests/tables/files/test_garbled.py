"""Whatever the bytes, reading gives a table or a DataError."""

import io
import tempfile
from functools import cache
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from eub_pm._util.errors import DataError
from eub_pm.tables.files.read import read_table
from eub_pm.tables.files.write import write_table

pytestmark = pytest.mark.filterwarnings("ignore")
quick = settings(derandomize=True, database=None, deadline=None, max_examples=150)
PIECES = [*",;\t|\"\n\r .-#'", "\n", ",", "a", "é", "1", "234", "0", "1e999", "NA", "inf", "\0"]


def check(data, **options):
    try:
        table, message = read_table(io.BytesIO(data), **options), None
    except DataError as error:
        table, message = None, str(error)
    assert message.startswith("Cannot read the input. ") if table is None else not table.empty


@cache
def sound(suffix):
    table = pd.DataFrame({"y": [1, 2], "x": [0.5, 1.5]}, index=["a", "b"])
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table" + suffix)
        if suffix == ".dta":
            table.to_stata(path, version=118, time_stamp=pd.Timestamp(2020, 1, 1))
        else:
            write_table(table, path)
        return path.read_bytes()


@quick
@given(st.binary(max_size=60))
def test_any_bytes(data):
    check(data)


@quick
@given(
    st.sampled_from(["", "a,y\n", "a;y\n"]),
    st.lists(st.sampled_from(PIECES), max_size=30),
    st.sampled_from(["utf-8", "cp1252", "utf-16"]),
    st.sampled_from([{}, {"header_row": 2}, {"decimal": ","}, {"separator": " "}]),
)
def test_any_text(header, pieces, encoding, options):
    check((header + "".join(pieces)).encode(encoding), **options)


@quick
@given(
    st.sampled_from([".csv", ".xlsx", ".parquet", ".dta"]),
    st.floats(0, 1),
    st.binary(max_size=4),
    st.booleans(),
)
def test_any_damage(suffix, where, noise, truncate):
    data = sound(suffix)
    at = int(where * len(data))
    check(data[:at] + noise + (b"" if truncate else data[at + len(noise) :]))
