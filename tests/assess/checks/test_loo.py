"""`loo()` against closed forms, real refits and ArviZ."""

import numpy as np
import pytest
from scipy import stats

import eub_pm as eub
from tests.assess.checks import faults
from tests.assess.checks.refits import extreme_rows, refitted
from tests.assess.checks.support import declared, draw, fitted, frame

pytestmark = pytest.mark.filterwarnings("ignore::eub_pm.EubWarning")


def kriged(z, x, covariance):
    """The law of each response given the others, with a flat prior on β, one solve for each."""
    means, sds = [], []
    for row in range(len(z)):
        rest = np.arange(len(z)) != row
        system = np.block(
            [[covariance[rest][:, rest], x[rest]], [x[rest].T, np.zeros((x.shape[1],) * 2)]]
        )
        target = np.r_[covariance[row, rest], x[row]]
        weights = np.linalg.solve(system, target)
        means.append(weights[: rest.sum()] @ z[rest])
        sds.append(np.sqrt(covariance[row, row] - weights @ target))
    return stats.norm(means, sds)


@pytest.mark.parametrize("transform", [None, "log"])
@pytest.mark.parametrize("term", ["", " + (1 | g)"])
def test_a_linear_model_has_its_closed_form(term, transform):
    rng = np.random.default_rng(0)
    data = frame(40, rng, spread=2.0).assign(g=np.r_[np.arange(39) % 6, 6])
    data.loc[0, "x"] = 8.0
    data = draw("normal", data, rng, shift=1.5 * rng.normal(size=7)[data["g"]] + 20)
    data.loc[1, "y"] += 6
    fit = fitted(data, declared("normal", "y ~ x" + term, p=1, transform=transform))
    y, g = data["y"].to_numpy(), data["g"].to_numpy()
    z, slope = (np.log(y), 1 / y) if transform else (y, 1.0)
    covariance = np.diag(data["n"] * slope**2 + 1 / fit.nu)
    covariance += (fit.scales**2).sum() * (g[:, None] == g)
    law = kriged(z, np.column_stack([np.ones(40), data["x"]]), covariance)
    np.testing.assert_allclose(fit.loo()["elpd"], law.logpdf(z) + np.log(slope), atol=1e-3)
    np.testing.assert_allclose(fit.loo()["pit"], law.cdf(z), atol=1e-3)


def plain(family, p, rng):
    return draw(family, frame(100, rng), rng, p, precision=4.0), declared(family)


REFITS = {
    "normal": lambda rng: plain("normal", 0.5, rng),
    "poisson": lambda rng: plain("poisson", 0.2, rng),
    "binomial": lambda rng: plain("binomial", 1.0, rng),
    "log scale": faults.TRUE_MODELS["log scale"],
    "spatial": faults.TRUE_MODELS["spatial, Poisson"],
    "spline and groups": faults.TRUE_MODELS["spline and groups"],
}


@pytest.mark.slow
@pytest.mark.parametrize("case", REFITS)
def test_the_extreme_rows_agree_with_real_refits(case):
    data, options = REFITS[case](np.random.default_rng(0))
    fit = fitted(data, options)
    loo = fit.loo()
    for row in extreme_rows(data, loo):
        elpd, below, upto = refitted(data, options, row, draws=10_000)
        # Without its outermost row a spline has other knots, and is straight where that row lies.
        if "s(x)" not in options["formula"] or row != data["x"].abs().idxmax():
            assert below - 0.04 <= loo["pit"][row] <= upto + 0.04
        if 0.02 < upto < 0.98:
            assert loo["elpd"][row] == pytest.approx(elpd, abs=0.15)
            continue
        # A row far out in a tail has widened the ν, p and σ that a fit holds, so it is flattered.
        assert loo["elpd"][row] > elpd - 0.15
        if fit.result.independent:
            posterior = eub.Model(data=data, **options).integrate(random_seed=1, progressbar=False)
            assert posterior.loo()["elpd"][row] == pytest.approx(elpd, abs=0.5)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::FutureWarning")
@pytest.mark.parametrize(
    ("how", "case"),
    [("integrate", "poisson"), ("integrate", "log scale"), ("sample", "poisson")],
)
def test_a_posterior_agrees_with_arviz(how, case):
    import arviz as az

    data, options = REFITS[case](np.random.default_rng(0))
    settings = {"sample": {"chains": 2, "cores": 1, "tune": 500}, "integrate": {}}[how]
    run = getattr(eub.Model(data=data, **options), how)
    posterior = run(random_seed=1, progressbar=False, **settings)
    theirs = az.loo(posterior.idata, pointwise=True)
    elpd = np.asarray(theirs.elpd_i if hasattr(theirs, "elpd_i") else theirs.loo_i)
    gap = posterior.loo()["elpd"].to_numpy() - elpd
    assert np.abs(gap[np.asarray(theirs.pareto_k) < 0.7]).max() < 0.05
    assert abs(gap.sum()) < 0.3


def test_rows_keep_their_order_and_the_unsampled_are_empty():
    data, options = faults.unsampled(np.random.default_rng(0))
    loo = fitted(data[::-1], options).loo()
    assert loo.index.tolist() == data["id"][::-1].tolist()
    assert loo[-10:].isna().all(axis=None)
    np.testing.assert_allclose(loo[:-10], fitted(data[10:], options).loo()[::-1], atol=1e-4)


def test_a_hidden_count_has_the_probability_of_its_range():
    data, options = faults.hidden(np.random.default_rng(0))
    fit, hidden = fitted(data, options), data["y"].between(1, 9).to_numpy()
    below, upto = fit.result.leave_one_out.bounds
    np.testing.assert_allclose(np.exp(fit.loo()["elpd"]), upto - below, rtol=0.03)
    assert fit.loo()["pit"][hidden].between(below[hidden], upto[hidden]).all()


def test_the_pits_of_small_counts_are_uniform_and_follow_the_seed():
    rng = np.random.default_rng(0)
    fit = fitted(draw("poisson", frame(1_000, rng), rng, precision=0.05), declared("poisson"))
    assert stats.kstest(fit.loo()["pit"], "uniform").pvalue > 0.001
    assert fit.loo(1).equals(fit.loo(1))
    assert not fit.loo(1)["pit"].equals(fit.loo(2)["pit"])
