"""The estimates table at the fitted parameters, against numerical integration."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

from tests import oracle
from tests.cases import linear_predictor, model_of, real_model, synthetic


def sampling_density(family, z, n, mean):
    if family == "normal":
        return stats.norm.pdf(z, mean, n**-0.5)
    return stats.binom.pmf(z, n, mean) if family == "binomial" else stats.poisson.pmf(z, n * mean)


def by_quadrature(family, z, n, synthetic_mean, nu, p, threshold):
    """Apply Bayes's rule on a grid of the prior's quantiles, with no use of conjugacy."""
    u = stats.norm.cdf(grid := np.linspace(-8, 8, 40_001))
    mean = oracle.slab_law(family, synthetic_mean, nu).ppf(u)
    slab = p * sampling_density(family, z, n, mean) * stats.norm.pdf(grid)
    spike = (1 - p) * sampling_density(family, z, n, synthetic_mean)

    def expect(f):
        total = integrate.simpson(slab, x=grid) + spike
        return (integrate.simpson(slab * f(mean), x=grid) + spike * f(synthetic_mean)) / total

    estimate = expect(lambda x: x)
    return {
        "estimate": estimate,
        "posterior_var": expect(lambda x: (x - estimate) ** 2),
        "prob_effect": 1 - spike / (integrate.simpson(slab, x=grid) + spike),
    }, expect(lambda x: x > threshold)


@pytest.mark.parametrize("family", oracle.FAMILIES)
def test_moments_and_probabilities(family):
    data = synthetic(family)
    fit = model_of(family, data).fit()
    table, means = fit.estimates("naive", threshold=0.6), linear_predictor(fit, data)
    assert 0 < fit.p < 1
    for i, m in enumerate(oracle.mean(family, means[:6])):
        row = table.iloc[i]
        expected, above = by_quadrature(family, data["y"][i], data["n"][i], m, fit.nu, fit.p, 0.6)
        assert row[list(expected)].to_dict() == pytest.approx(expected, rel=1e-6)
        assert row["prob_exceed"] == pytest.approx(above, abs=2e-3)
        assert row["cmse"] == row["posterior_var"]
        assert row["cv"] == pytest.approx(row["cmse"] ** 0.5 / abs(row["estimate"]))


@pytest.mark.parametrize("family", oracle.FAMILIES)
def test_an_area_with_no_sample_gets_the_prior_and_a_wider_risk(family):
    data = synthetic(family)
    data.loc[3, "y"] = np.nan
    fit = model_of(family, data).fit()
    table = fit.estimates(bootstrap=300, random_seed=1)
    row, m = table.iloc[3], float(oracle.mean(family, linear_predictor(fit, data)[3]))
    prior_variance = fit.p * oracle.slab_law(family, m, fit.nu).var()

    assert list(table.index) == list(data["id"])
    assert list(table) == [
        *("direct", "synthetic", "estimate", "prob_effect", "posterior_var"),
        *("cmse", "cv", "lower", "upper", "sampled", "direct_se", "reliability"),
    ]
    assert np.isnan(row["direct"])
    assert not row["sampled"]
    found = row[["estimate", "prob_effect", "posterior_var"]].tolist()
    assert found == pytest.approx([m, fit.p, prior_variance])
    assert row["cmse"] > prior_variance
    predicted = fit.predict(data.iloc[[3]], bootstrap=300, random_seed=1).iloc[0]
    assert predicted[1:9].tolist() == pytest.approx(row[1:9].tolist(), rel=1e-9)


def test_refits_at_nu_near_zero_do_not_cut_the_risk_of_an_area_with_no_sample():
    fit = real_model("pumps").fit()
    assert fit.to_idata(2000, 1, area_draws=False).posterior["nu"].min() < 1e-4
    row = fit.predict(pd.DataFrame({"pump": ["new"]}), bootstrap=2000, random_seed=1).iloc[0]
    prior_variance = fit.p * np.exp(fit.beta["Intercept"]) / fit.nu
    assert prior_variance < row["cmse"] < 2 * prior_variance
