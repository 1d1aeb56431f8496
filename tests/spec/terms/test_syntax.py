"""Gaussian terms in formulas."""

import subprocess
import sys

import pandas as pd
import pytest

import eub_pm as eub
from eub_pm.spec.term_syntax import split_terms

FRAME = pd.DataFrame(columns=["y", "x", "s", "trend", "g", "id", "a | b", "s(x)", "the year"])


@pytest.mark.parametrize(
    "formula",
    [
        "y~s+trend",
        "s ~ trend:s + np.abs(x)",
        "y ~ `s(x)` + `a | b`",
        "y ~ I((x > 1) | (s > 1))",
        "y ~ bs(x, df=4) + C(g, levels=['s(', '(1|g)'])",
        None,
    ],
)
def test_a_plain_formula_is_untouched(formula):
    assert split_terms(formula, FRAME) == (formula, ())


@pytest.mark.parametrize(
    ("right", "plain", "texts"),
    [
        ("spatial( id )", "1", ["spatial(id)"]),
        ("s(s)+trend+trend(trend)", "s + trend", ["s(s)", "trend(trend)"]),
        ("(1|`a | b`) + x*g - x", "x*g - x", ["(1 | `a | b`)"]),
        ("ar1(`the year`,id) + (x + s):g", "(x + s):g", ["ar1(`the year`, id)"]),
        ("0 + g + spatial(id)", "0 + g", ["spatial(id)"]),
        ("-1 + s(x / 10)", "- 1 + I(x / 10)", ["s(x / 10)"]),
        ("spatial(id)+spatial(id,by = g)", "1", ["spatial(id)", "spatial(id, by=g)"]),
        ("s(x, by=g : id) + ar1(x, g:id)", "x", ["s(x, by=g:id)", "ar1(x, g:id)"]),
        ("0 + spatial(id)", "1", ["spatial(id)"]),
        ("trend(x) - 1", "1", ["trend(x)"]),
    ],
)
def test_terms_leave_the_plain_formula(right, plain, texts):
    found, calls = split_terms(f"y ~ {right}", FRAME)
    assert (found, [call.text for call in calls]) == (f"y ~ {plain}", texts)


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("x:spatial(id)", "stand alone"),
        ("s(x):s(s)", "stand alone"),
        ("log(s(x))", "stand alone"),
        ("(1 | g) * x", "stand alone"),
        ("(x | g)", "only the intercept"),
        ("(1 + x | g)", "only the intercept"),
        ("(1 || g)", "only the intercept"),
        ("(1 | g) + (1|`g`)", "twice"),
        ("spatial(id) + spatial(g)", "one map"),
        ("x - s(x)", "cannot be subtracted"),
        ("s(x) - x", "needs its straight line"),
        ("ar1(x)", r"Write ar1\(time, id\)"),
        ("ar1(x, x)", "one column twice"),
        ("s(x, k=5)", "wrong arguments"),
        ("spatial()", "wrong arguments"),
        ("trend(by=g)", "wrong arguments"),
        ("trend(by=g, x)", "wrong arguments"),
        ("trend(x, by=)", "name of a column"),
        ("trend(x, by=x)", "one column twice"),
        ("trend(x, by=y)", "uses the response|no column 'y'"),
        ("trend(x, by=g) + trend(x,by = `g`)", "twice"),
        ("spatial('id')", "name of a column"),
        ("spatial(idd)", "Did you mean 'id'"),
        ("trend(the year)", "backticks"),
        ("spatial(id", "do not pair up"),
        ("(1 | y)", "uses the response"),
        ("0 + (1 | g)", "overall level"),
    ],
)
def test_misuse(right, message):
    with pytest.raises(eub.DataError, match=message):
        split_terms(f"y ~ {right}", FRAME)


def test_a_plain_structure_imports_no_scipy():
    code = (
        "import sys; from tests.spec.terms.support import build;"
        "build('s', {'s': [1, 2]}); sys.exit('scipy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
