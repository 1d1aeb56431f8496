"""EP against exact posteriors: Metropolis at held parameters, and NUTS over all of them."""

import numpy as np
import pytest

import eub_pm as eub
from eub_pm.engines.ep.nodes import Nodes
from eub_pm.engines.likelihood.components import components
from eub_pm.families import FAMILIES
from eub_pm.families.kernel.cache import kernel
from eub_pm.posterior.columns import Request, described
from tests import oracle
from tests.engines.ep.support import carolina, read, scotland
from tests.marks import in_ci
from tests.shared_data import reference
from tests.validation import maps


@pytest.mark.filterwarnings("ignore:Every direct estimate")
@pytest.mark.parametrize("number", range(5))
def test_at_held_parameters(number):
    case = reference("fields")[number]
    options = {oracle.SIZE_OPTION[case["family"]]: case["size"], "area": case["area"]}
    data, pairs = read(case["file"]), read(case["neighbours"])
    result = (
        eub.Model(case["formula"], data, case["family"], neighbours=pairs, **options).fit().result
    )
    theta, engine = np.log([case["sd"], case["nu"], case["p"]]), result.solver.get()
    nodes = Nodes.single(engine, engine.settle(theta, engine.first_sites(theta)))
    table = described(result.at_nodes(nodes), Request())
    sd = np.sqrt(case["posterior_var"])
    assert np.abs((table["estimate"] - case["estimate"]) / sd).max() < 0.1
    assert np.abs(np.sqrt(table["cmse"]) / sd - 1).max() < 0.06
    assert table["prob_effect"] == pytest.approx(case["prob_effect"], abs=0.05)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:NUTS had", "ignore:R-hat is", "ignore:The effective sample")
@pytest.mark.parametrize("declare", in_ci([carolina], [scotland, carolina]))
def test_against_a_long_run_of_nuts(declare):
    model = declare()
    exact = model.sample(2000, 600, 2, 1, cores=1, progressbar=False, nuts_sampler="nutpie")
    fit = model.fit()
    ours, theirs = fit.estimates(), exact.estimates()
    sd = np.sqrt(theirs["cmse"])
    assert exact.diagnostics["r_hat"] < 1.05
    assert (abs(ours["estimate"] - theirs["estimate"]) / sd).max() < 0.15
    for limit in ("lower", "upper"):
        assert (abs(ours[limit] - theirs[limit]) / sd).max() < 0.5
    (term,) = fit.scales.index
    ours, theirs = fit.effects(term), exact.effects(term)
    assert (abs(ours - theirs).max(axis=1) / (theirs["upper"] - theirs["lower"])).max() < 0.15
    assert eub.compare_inference(fit, exact).differences["estimate_diff"].notna().all()


@pytest.mark.slow
@pytest.mark.parametrize("setting", in_ci(["field, p = 0.15"], maps.SETTINGS))
def test_intervals_cover_on_a_simulated_map(setting):
    covered = maps.simulate(setting, max(maps.NUS), 25, classical=False)["default %"]
    assert covered.sem() < 1.5
    assert covered.mean() > 93 - 2 * covered.sem()


@pytest.mark.parametrize("family", oracle.FAMILIES)
@pytest.mark.parametrize("nu", [1e-3, 7.0, 1e12])
def test_the_mixtures_kernel_gives_each_component(family, nu):
    eta = np.random.default_rng(0).normal(0, 4, (2, 3, 4))
    z, n, one = np.array([0, 3, 40, 5000.0]), np.array([2, 9, 50, 9000.0]), np.ones((3, 1))
    found = components(FAMILIES[family], z, n, eta, np.full(4, nu))
    mixture = kernel(FAMILIES[family], "likelihood")
    # At p = 1 the mixture is the slab, and at p = 0 the spike.
    both = np.stack([mixture(z * one, n[None], eta[k], nu * one, (1 - k) * one) for k in (0, 1)], 1)
    expected = [both[0], both[2], both[5], both[[3, 8], 0]]
    np.testing.assert_allclose(expected, np.array(found), 1e-9, 1e-12)
