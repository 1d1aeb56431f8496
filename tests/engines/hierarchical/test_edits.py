"""An edit of the PyMC model is followed, refused or warned of, and never ignored in silence."""

import pickle

import pymc as pm
import pytest

import eub_pm as eub
from tests.engines.hierarchical.support import QUIET, tiny_model

EDITS = {
    "potential": lambda model: pm.Potential("pull", 300 * pm.math.log(model["p"])),
    "observation": lambda model: pm.Normal("survey", model["p"], 0.01, observed=0.99),
    "variable": lambda model: pm.Normal("other", model["p"], 1),
}


def edited(name):
    model = tiny_model("normal")
    with model.pymc_model as inside:
        EDITS[name](inside)
    return model


@pytest.mark.parametrize("name", EDITS)
def test_integrate_refuses_and_fit_warns(name):
    for model in (edited(name), pickle.loads(pickle.dumps(edited(name)))):
        with pytest.raises(eub.DataError, match=r"edited.*Use sample\(\)"):
            model.integrate()
        with pytest.warns(eub.EubWarning, match="ignores the edit"):
            assert "ignores the edit" in model.fit().warnings[-1]


def test_looking_and_adding_a_derived_quantity_are_no_edit():
    model = tiny_model("normal")
    with model.pymc_model as inside:
        pm.Deterministic("odds", inside["p"] / (1 - inside["p"]))
    assert model.integrate(random_seed=1).p == tiny_model("normal").integrate(random_seed=1).p


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:NUTS had", "ignore:R-hat is", "ignore:The effective sample")
def test_sample_follows_it():
    model = edited("observation")
    with model.pymc_model as inside:
        EDITS["variable"](inside)
    posterior = model.sample(200, 300, 2, random_seed=1, **QUIET)
    assert posterior.p == pytest.approx(0.99, abs=0.01)
    assert "other" in posterior.idata.posterior
