"""The terms in the PyMC model."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

from eub_pm._util import pymc_versions as stack
from eub_pm.engines.priors import laws
from tests.cases import model_of
from tests.engines.ep.support import lattice, map_covariance, walk_covariance

PAIRS = pd.concat([lattice(2, 3), pd.DataFrame({"area": [6], "neighbour": [7]})])


def panel():
    rng = np.random.default_rng(0)
    rows = pd.MultiIndex.from_product([range(8), [1, 2, 3, 5]], names=["id", "t"]).to_frame(
        index=False
    )
    return rows.assign(size=rng.uniform(20, 60, 32), y=rng.poisson(40, 32), x=rng.normal(size=32))


def declared(formula="y ~ spatial(id) + trend(t) + ar1(t, id)", **options):
    return model_of("poisson", panel(), formula, time="t", neighbours=PAIRS, **options)


def test_the_sparse_priors_have_the_textbook_densities():
    model, rng, times = declared().pymc_model, np.random.default_rng(1), np.array([1, 2, 3, 5])
    serial = lambda rho: np.kron(np.eye(8), rho ** np.abs(times[:, None] - times))  # noqa: E731
    covariances = {
        "spatial_id": lambda rho: map_covariance(range(8), PAIRS),
        "trend_t": lambda rho: walk_covariance(times, times),
        "ar1_t_id": serial,
    }
    for name, covariance in covariances.items():
        gaps = []
        for rho in (0.3, 0.8):
            law = stats.multivariate_normal(cov=covariance(rho), allow_singular=True)
            values, variable = law.rvs(random_state=rng), model[f"{name}_std"]
            given = {model["ar1_t_id_rho"]: rho} if name == "ar1_t_id" else {}
            logp = pm.logp(variable, values, warn_rvs=False).eval(given, mode=stack.interpreter())
            gaps.append(logp - law.logpdf(values))
        assert gaps[0] == pytest.approx(gaps[1], abs=1e-6), name


@pytest.mark.parametrize(
    "law", [laws.COEFFICIENT, laws.P, laws.total_sd(2.0), laws.share(3)], ids=str
)
def test_each_prior_is_the_same_in_pymc_and_without_it(law):
    scores = np.array([-2.0, -0.3, 1.5])
    values = law.at(scores)
    with pm.Model():
        variable = law.declare("x")
    logp, logcdf = (
        f(variable, values).eval(mode=stack.interpreter()) for f in (pm.logp, pm.logcdf)
    )
    assert np.ptp(logp - law.log_density(values)) < 1e-6
    assert logcdf == pytest.approx(stats.norm.logcdf(scores), rel=1e-5)
    assert law.score(values) == pytest.approx(scores)


@pytest.mark.exhaustive
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:NUTS had", "ignore:R-hat is", "ignore:The effective sample")
def test_nuts_with_every_kind_of_term_agrees_with_ep_and_predicts(tmp_path):
    formula = "y ~ s(x) + spatial(id) + trend(t) + ar1(t, id) + (1 | id)"
    model = declared(formula, p="~ log(size)", nu="~ x")
    extras = {"prior_predictive": True, "posterior_predictive": True, "progressbar": False}
    exact, fit = model.sample(700, 500, 2, 1, cores=1, **extras), model.fit()
    new = pd.DataFrame({"id": [0, 7], "t": [9, 4], "x": 0.3, "size": 40.0})
    for ours, theirs in (
        (fit.estimates(), exact.estimates()),
        (fit.predict(new), exact.predict(new)),
    ):
        width = theirs["upper"] - theirs["lower"]
        assert (abs(ours["estimate"] - theirs["estimate"]) < 0.08 * width).all()
        assert ((ours["upper"] - ours["lower"]) / width).tolist() == pytest.approx(
            [1] * len(width), abs=0.2
        )
    assert {"sigma", "rho", "p_slope", "nu_slope", "trend_t"} <= set(
        exact.idata.posterior.data_vars
    )
    assert exact.loo()["elpd"].sum() == pytest.approx(fit.loo()["elpd"].sum(), abs=4)
    exact.idata.to_netcdf(str(tmp_path / "draws.nc"), engine="h5netcdf")
