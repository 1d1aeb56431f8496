"""The documented figures, against known answers and a separate implementation."""

import pytest

from tests.marks import in_ci
from tests.shared_data import reference
from tests.validation import league, populations, strata, surveys
from tests.validation.real_data import aic_gains, errors_against_outcomes

SURVEYS = ["wage_means", "house_means", "farms", "incomes", "schools"]
SHORT = pytest.mark.xfail(reason="94% on these samples: the variance of the smallest is too low")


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


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::eub_pm.EubWarning")
@pytest.mark.parametrize("name", in_ci(["wage_means"], SURVEYS))
def test_auto_is_unbiased_and_covers_on_real_surveys(name):
    found = surveys.score(name, methods=["auto"])
    assert found["auto %"] >= 87
    assert abs(found["auto bias %"]) <= 5
    assert found["auto"] < 1


@pytest.mark.slow
@pytest.mark.exhaustive
@pytest.mark.filterwarnings("ignore::eub_pm.EubWarning")
def test_auto_matches_a_separate_implementation_on_strata():
    mean = league.tabulate(strata.score, league.tasks().STRATA).loc["mean"]
    assert mean["auto"] < 1.05
    assert mean["auto, standardised"] < 1.05


@pytest.mark.slow
@pytest.mark.exhaustive
def test_known_regional_totals_are_covered():
    table = league.tabulate(populations.regions, populations.WITH_REGIONS)
    assert table.loc["mean", "covered %"] >= 92


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::eub_pm.EubWarning")
@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("name", "least"), [pytest.param("swiss", 95, marks=SHORT), ("health", 90)]
)
def test_small_populations_own_values_are_covered(name, least):
    assert populations.own_values(name)["with %"] >= least
