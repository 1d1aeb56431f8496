"""The notebooks are fit to publish as committed, and still run."""

import os
import re
import sys
from importlib.util import find_spec
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

from tests.marks import in_ci
from tests.shared_data import ROOT, missing, shared_path

NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
LOCAL_PATH = re.compile(
    r"/(tmp|home|Users|work|root|var|opt)/|site-packages|\b[A-Z]:\\\\"
)  # in JSON
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def outputs(notebook):
    return [output for cell in code_cells(notebook) for output in cell.outputs]


def pictures(notebook):
    return sum("image/png" in output.get("data", {}) for output in outputs(notebook))


def test_all_eight_are_there():
    assert [path.name[0] for path in NOTEBOOKS] == list("12345678")


@each_notebook
def test_committed_with_clean_outputs(path):
    notebook = nbformat.read(path, 4)
    nbformat.validate(notebook)
    assert path.stat().st_size < 1_000_000
    counts = [cell.execution_count for cell in code_cells(notebook)]
    assert counts == list(range(1, len(counts) + 1)), "Restart the kernel and run all cells."
    assert pictures(notebook) > 0
    assert notebook.cells[-1].source.startswith("## Conclusion")
    for output in outputs(notebook):
        assert output.output_type != "error"
        assert output.get("name") != "stderr", "Warnings and progress bars go there."
        assert output.get("data", {}).keys() <= {"text/plain", "text/html", "image/png"}
        output.get("data", {}).pop("image/png", None)
    assert not LOCAL_PATH.search(nbformat.writes(notebook))


QUICK = [path for path in NOTEBOOKS if not re.search("hierarchical|simulation", path.name)]


@pytest.mark.slow
@pytest.mark.parametrize("path", in_ci(QUICK, NOTEBOOKS), ids=lambda path: path.stem)
def test_runs(path, tmp_path, monkeypatch):
    if "spanish" in path.name:
        monkeypatch.setenv("SPAIN_INCOME_CSV", str(shared_path("data/spain_income_units.csv")))
    if "tokyo" in path.name and not (find_spec("libpysal") and find_spec("geopandas")):
        missing("libpysal or geopandas")
    if re.search("maps|rates", path.name) and not find_spec("geopandas"):
        missing("geopandas")
    # The kernel is started as "python", which must be the one under test.
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(path, 4)
    committed = pictures(notebook)
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    assert pictures(notebook) == committed
    assert not [
        output.text for output in outputs(notebook) if "EubWarning" in output.get("text", "")
    ]
