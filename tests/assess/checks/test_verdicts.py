"""The checks pass a true model, fail each fault, and give advice that helps."""

import numpy as np
import pytest

from tests.assess.checks.faults import FAULTS, SLIGHT, TRUE_MODELS
from tests.assess.checks.support import checked, failures, follow
from tests.validation import checks as measured

MENDED = ["variances", "serial correlation", "level by size", "level by x", "spread by w", "tails"]
MENDED += ["lower limits", "regions by state", "correlation across age"]
MENDED += ["spatial correlation by cause"]


@pytest.mark.parametrize("name", FAULTS)
def test_each_check_fails_on_its_fault_and_names_the_change(name):
    make, advice = FAULTS[name]
    row = checked(*make(np.random.default_rng(0))).loc[name]
    assert not row["ok"]
    assert advice in row["advice"]


@pytest.mark.parametrize("name", MENDED)
def test_following_the_advice_mends_the_fault(name):
    data, options = FAULTS[name][0](np.random.default_rng(0))
    changed = follow(options, checked(data, options).loc[[name]])
    assert name not in failures(checked(data, changed))


@pytest.mark.parametrize(
    ("case", "name"), [("curve", "level by x"), ("map", "spatial correlation")]
)
def test_a_clear_departure_passes_if_it_is_small(case, name):
    table = checked(*SLIGHT[case](np.random.default_rng(0)))
    assert table.loc[name, "p_value"] < 0.04
    assert table.loc[name, "finding"].endswith("too small to matter.")
    assert table["ok"].all()


@pytest.mark.slow
def test_true_plain_models_seldom_fail():
    counts = measured.false_alarms(12, sizes=(30, 100))[["sets", "failed"]].sum()
    assert counts["failed"] <= 0.05 * counts["sets"]


@pytest.mark.slow
def test_true_models_of_other_kinds_seldom_fail():
    rng = np.random.default_rng(0)
    failed = [bool(failures(checked(*make(rng)))) for make in 5 * [*TRUE_MODELS.values()]]
    assert np.mean(failed) <= 0.05


@pytest.mark.parametrize(
    "task",
    [
        *measured.WRONG[:2],
        *(pytest.param(name, marks=pytest.mark.slow) for name in measured.WRONG[2:]),
    ],
)
def test_wrong_models_of_real_data_fail_and_the_advice_lowers_their_error(task):
    failed, _, ratio = measured.advised(task, seed=0)
    assert failed
    assert ratio < 1
