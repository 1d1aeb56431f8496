"""Bootstrap likelihood-ratio tests. Their size is checked with the studies."""

import pytest

import eub_pm as eub
from tests.cases import real_model
from tests.shared_data import reference


def test_tokyo_needs_the_uncertain_prior():
    case = next(case for case in reference("fits") if case["file"] == "tokyo_mortality.csv")
    fit = real_model("tokyo_mortality").fit()
    test = eub.likelihood_ratio_test(fit, bootstrap=99, random_seed=1)
    rise = case["uncertain"]["loglik"] - case["classical"]["loglik"]
    assert test.statistic == pytest.approx(2 * rise, abs=1e-3)
    assert test.p_value == 0.01


def test_spain_has_effects_but_does_not_need_it():
    fit = real_model("spain_poverty").fit()
    effects, uncertain, again = (
        eub.likelihood_ratio_test(fit, null, bootstrap=99, random_seed=1)
        for null in ("regression", "classical", "classical")
    )
    assert effects.p_value == 0.01
    assert 0.1 < uncertain.p_value < 1
    assert uncertain == again


def test_a_fit_on_the_null_has_a_p_value_of_one():
    assert eub.likelihood_ratio_test(real_model("eight_schools").fit(), "regression").p_value == 1


@pytest.mark.parametrize(("p", "null"), [(1, "classical"), (0.5, "classical"), (0, "regression")])
def test_models_that_are_not_nested_are_refused(p, null):
    with pytest.raises(eub.DataError, match="no special case"):
        eub.likelihood_ratio_test(real_model("pumps", p=p).fit(), null)
