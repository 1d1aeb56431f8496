"""The released manual's code still runs, and the main job gives the released numbers."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.released import tokyo
from tests.shared_data import shared_path

PAGES = sorted(Path(__file__).with_name("pages").glob("*.txt"))

pytestmark = pytest.mark.slow


def run(command, folder):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = {**os.environ, "PATH": path, "MPLBACKEND": "agg"}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_released_code_runs(page, tmp_path):
    run([sys.executable, "-c", page.read_text(encoding="utf-8")], tmp_path)


def test_the_tokyo_job_gives_the_released_estimates(tmp_path):
    command = [sys.executable, "-m", "eub_pm.cli", "fit", shared_path("data/tokyo_mortality.csv")]
    command += ["--formula", "y ~ professional + own_home + aged_65_plus + unemployment"]
    command += ["--family", "poisson", "--exposure", "expected", "--area", "municipality"]
    run([*command, "--seed", "1", "-o", "tokyo.csv"], tmp_path)
    assert tokyo.differences(tmp_path / "tokyo.csv") == []
