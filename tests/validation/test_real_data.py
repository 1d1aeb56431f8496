"""The documented limits, against the figures of a separate implementation."""

import pytest

from tests.shared_data import reference
from tests.validation import league
from tests.validation.real_data import aic_gains, errors_against_outcomes


def test_aic_prefers_the_uncertain_prior_on_five_sets():
    gains = aic_gains()["AIC gain"]
    expected = {
        case["file"].removesuffix(".csv")
        for case in reference("fits")
        if case["uncertain"]["loglik"] - case["classical"]["loglik"] > 1
    }
    assert set(gains.index[gains > 0]) == expected
    assert len(expected) == 5


def test_it_does_worse_than_classical_against_the_census():
    errors = errors_against_outcomes().loc["saipe_states_1999"]
    assert [errors["uncertain"], errors["classical"]] == pytest.approx([2.67, 2.06], abs=0.005)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The neighbours do not mention")
@pytest.mark.parametrize(("name", "bound"), league.MAPPED.items())
def test_gaussian_terms_cut_the_error_on_real_maps(name, bound):
    ours = classical = 0
    for task in league.tables(name):
        ours += task.loss(league.METHODS["terms"](task)["estimate"])
        classical += league.classical_loss(task)
    assert ours / classical <= bound
