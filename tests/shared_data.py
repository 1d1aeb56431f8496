"""Access to the reference data that lies beside the checkout."""

import json
import os
from pathlib import Path

import pandas as pd
import pytest

ROOT = Path(__file__).resolve().parents[1]
SHARED = Path(os.environ.get("EUB_PM_SHARED", ROOT.parent / "shared"))


def missing(what):
    """Skip for want of something optional, except in CI, which must not pass by skipping."""
    if os.environ.get("CI"):
        pytest.fail(f"{what} is missing, and CI needs it")
    pytest.skip(f"{what} is missing")


def shared_path(relative):
    path = SHARED / relative
    if not path.exists():
        missing(f"reference file {relative}")
    return path


def dataset(name):
    return pd.read_csv(shared_path(f"data/{name}.csv"), dtype={"fips": str})


def reference(name):
    return json.loads(shared_path(f"reference/{name}.json").read_text())
