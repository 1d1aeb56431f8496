import re

import numpy as np
import pandas as pd
import pytest

from tests.cases import REAL, synthetic
from tests.cli.support import MODEL
from tests.shared_data import reference, shared_path


def test_tokyo_needs_the_uncertain_prior(run):
    outcome = run(
        "compare --family poisson --exposure expected --bootstrap 10 --quantile 0.75 --seed 1",
        *(shared_path("data/tokyo_mortality.csv"), "--formula", REAL["tokyo_mortality"][0]),
    )
    case = next(case for case in reference("fits") if case["file"] == "tokyo_mortality.csv")
    found = outcome.table
    assert list(found.index) == ["regression", "classical", "uncertain"]
    wanted = np.array([case["classical"]["loglik"], case["uncertain"]["loglik"]])
    np.testing.assert_allclose(found["aic"][1:], [12, 14] - 2 * wanted, atol=1e-3)
    assert list(found.filter(like="pc_")) == ["pc_0.75"]
    assert "about 15% of areas depart" in outcome.err


def test_likelihood_ratio_tests_and_a_file(run):
    synthetic("poisson", 15, p=1, nu=1.0).to_csv("in.csv")
    outcome = run(f"compare in.csv {MODEL} --bootstrap 10 --test --seed 1 -o out.csv", code=0)
    loglik = pd.read_csv("out.csv", index_col="model")["loglik"]
    tests = re.findall(r"against (\w+): likelihood ratio (\S+), p-value (\S+)\.", outcome.err)
    assert [null for null, _, _ in tests] == ["regression", "classical"]
    for null, statistic, _ in tests:
        assert float(statistic) == pytest.approx(2 * (loglik["uncertain"] - loglik[null]), abs=0.01)
    assert float(tests[0][2]) < 0.01
    assert outcome.out == ""
