"""Names and cells are data, never code or markup, and oversized designs are refused early."""

import csv

import numpy as np
import openpyxl
import pandas as pd
import pytest

import eub_pm as eub
from eub_pm.spec import formula as formulas
from tests.cases import model_of
from tests.spec.support import areas, assert_same, changed, plain

CODE = "open('evaluated', 'w').close()"


@pytest.mark.parametrize(
    "name", [CODE, "1/0", "a + b", "np", "log", "C", "lambda", "own home", "_column1_", "{x}", "é%"]
)
def test_a_column_name_is_never_evaluated(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    data = areas("normal")
    formula = f"y ~ `{name}` + I(`{name}`**2) + np.log(n)"
    fit = model_of("normal", data.rename(columns={"x": name}), formula).fit()
    assert list(fit.beta.index[1:3]) == [name, f"I({name} ** 2)"]
    assert_same(fit.estimates("naive"), plain("normal", data, "y ~ x + I(x**2) + np.log(n)"))
    assert not any(tmp_path.iterdir())


def test_a_cell_is_never_evaluated(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = areas("normal")
    odd = data.assign(region=data["region"].replace({"north": CODE, "south": "{1/0}"}))
    assert_same(plain("normal", odd, "y ~ region * x"), plain("normal", data, "y ~ region * x"))
    for column in "y", "size", "x":
        for cell in CODE, "1+1":
            with pytest.raises(eub.DataError, match="has text"):
                model_of("normal", changed(data, [0], **{column: cell}))
    assert not any(tmp_path.iterdir())


def test_a_formula_does_not_pick_up_the_callers_variables():
    variances = np.ones(30)
    with pytest.raises(eub.DataError, match="no column 'variances'"):
        eub.Model("y ~ variances", areas("normal"), variance=variances)


def test_names_stay_text_in_every_output(tmp_path):
    data = changed(changed(areas("poisson"), [0], id="=1+1"), [1], id="<b>")
    data["region"] = data["region"].replace({"north": "north<i>"})
    fit = model_of("poisson", data, "y ~ region").fit()
    for suffix in ".xlsx", ".csv":
        fit.save(tmp_path / f"out{suffix}", cmse="naive")
    cells = openpyxl.load_workbook(tmp_path / "out.xlsx")["Estimates"]["A"][1:3]
    assert [(cell.value, cell.data_type) for cell in cells] == [("=1+1", "s"), ("<b>", "s")]
    rows = list(csv.reader((tmp_path / "out.csv").read_text().splitlines()))
    assert [row[0] for row in rows[1:3]] == ["'=1+1", "<b>"]
    assert "&lt;i&gt;" in fit._repr_html_()
    assert "<i>" not in fit._repr_html_()


@pytest.mark.parametrize("term", ["name", "C(id)", "C(block)", "C(a):C(b)"])
def test_an_id_used_as_a_category_is_refused_before_the_design_is_built(term):
    # A design with a column for each id would take 80 GB.
    ids = np.arange(100_000)
    data = pd.DataFrame({"id": ids, "y": 1, "size": 2, "block": ids // 2, "a": ids % 317})
    data = data.assign(b=ids // 317, name="area " + data["id"].astype(str))
    with pytest.raises(eub.DataError, match=r"1,000 terms.*is an id column used as a category"):
        model_of("poisson", data, f"y ~ {term}")


def test_the_limit_on_the_cells_of_a_design(monkeypatch):
    assert formulas.MAX_CELLS >= 100 * 1_000_000
    monkeypatch.setattr(formulas, "MAX_CELLS", 100)
    model_of("poisson", areas("poisson"), "y ~ region")
    with pytest.raises(eub.DataError, match=r"4 terms for 30 sampled areas.*100 cells"):
        model_of("poisson", areas("poisson"), "y ~ region + x")
