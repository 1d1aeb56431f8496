"""The released manual's code still runs, and the main job gives the released numbers."""

import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import eub_pm as eub
from tests.released import tokyo
from tests.shared_data import shared_path

PAGES = sorted(Path(__file__).parent.glob("*/pages/*.txt"))

SAME_WITHIN = 0.02
"""Standard errors. EP stops at a tolerance, so its last digits depend on the processor."""

pytestmark = pytest.mark.slow


def run(command, folder):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = {**os.environ, "PATH": path, "MPLBACKEND": "agg"}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: f"{page.parts[-3]}/{page.stem}")
def test_the_released_code_runs(page, tmp_path):
    run([sys.executable, "-c", page.read_text(encoding="utf-8")], tmp_path)


def test_the_tokyo_job_gives_the_released_estimates(tmp_path):
    command = [sys.executable, "-m", "eub_pm.cli", "fit", shared_path("data/tokyo_mortality.csv")]
    command += ["--formula", "y ~ professional + own_home + aged_65_plus + unemployment"]
    command += ["--family", "poisson", "--exposure", "expected", "--area", "municipality"]
    run([*command, "--seed", "1", "-o", "tokyo.csv"], tmp_path)
    assert tokyo.differences(tmp_path / "tokyo.csv") == []


def test_the_readmes_map_gives_the_released_table():
    model = eub.Model(
        "deaths ~ deprivation + spatial(district)",
        eub.load_example("map"),
        family="poisson",
        exposure="expected",
        area="district",
        neighbours=eub.load_example("boundaries"),
    )
    released = pd.read_csv(Path(__file__).parent / "d9b5a45" / "map.csv", index_col=0)
    table = model.fit().estimates()[released.columns]
    error = released["cmse"].to_numpy() ** 0.5
    for column in ("estimate", "lower", "upper"):
        moved = abs(table[column].to_numpy() - released[column].to_numpy())
        assert (moved / error).max() < SAME_WITHIN, column
    assert table["cmse"].to_numpy() ** 0.5 == pytest.approx(error, rel=SAME_WITHIN)
