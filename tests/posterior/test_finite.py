"""With a population and a sample size, every column is for the population's own value."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import eub_pm as eub


@pytest.fixture(scope="module")
def shares():
    rng = np.random.default_rng(0)
    m = 60
    data = pd.DataFrame({"N": rng.integers(60, 400, m), "n": rng.integers(10, 40, m)})
    data["y"] = rng.binomial(data["n"], rng.beta(6, 14, m)).astype(float)
    data.loc[0, "N"] = data.loc[0, "n"]
    data.loc[1, ["y", "n"]] = np.nan, 0
    return data


@pytest.fixture(scope="module")
def means():
    rng = np.random.default_rng(1)
    m = 40
    data = pd.DataFrame({"N": rng.integers(12, 60, m), "k": rng.integers(4, 10, m)})
    data["v"] = 9 / data["k"] * (1 - data["k"] / data["N"])
    data["y"] = 20 + rng.normal(size=m) * (4 + 9 / data["k"]) ** 0.5
    return data


def test_a_share_is_beta_binomial_at_given_parameters(shares):
    fit = eub.Model("y ~ 1", shares, "binomial", trials="n", population="N", p=1).fit()
    table = fit.estimates("naive", threshold=0.3)
    y, n, people = shares["y"].fillna(0), shares["n"], shares["N"]
    mean = 1 / (1 + np.exp(-fit.beta.iloc[0]))
    rest = stats.betabinom(people - n, y + fit.nu * mean, n - y + fit.nu * (1 - mean))
    np.testing.assert_allclose(table["estimate"], (y + rest.mean()) / people, rtol=1e-6)
    np.testing.assert_allclose(table["cmse"], rest.var() / people**2, rtol=1e-6, atol=1e-15)
    for column, level in [("lower", 0.025), ("upper", 0.975)]:
        assert abs(table[column] * people - y - rest.ppf(level)).max() < 1 + 1e-9
    exact = rest.sf(np.floor(0.3 * people + 1e-9) - y)
    np.testing.assert_allclose(table["prob_exceed"], exact, atol=0.01)
    census = table.loc[0]
    assert census["lower"] == census["upper"] == pytest.approx(census["direct"])
    assert census["direct_se"] == 0


def test_a_mean_is_normal_at_given_parameters(means):
    options = {"variance": "v", "sample_size": "k", "population": "N", "p": 1}
    fit = eub.Model("y ~ 1", means, **options).fit()
    table = fit.estimates("naive")
    y, k, people = means["y"], means["k"], means["N"]
    precision, f = k / 9 + fit.nu, k / people
    mean = f * y + (1 - f) * (k / 9 * y + fit.nu * fit.beta.iloc[0]) / precision
    sd = (1 - f) * np.sqrt(1 / precision + 9 / (people - k))
    np.testing.assert_allclose(table["estimate"], mean, rtol=1e-8)
    np.testing.assert_allclose(table["cmse"], sd**2, rtol=1e-8)
    np.testing.assert_allclose(table["upper"], stats.norm.ppf(0.975, mean, sd), atol=0.005)


@pytest.mark.parametrize("kind", ["shares", "means", "stacked scales"])
def test_the_table_and_the_joint_draws_agree(kind, shares, means):
    """One is made of mixtures and the other of simulated people."""
    survey = {"variance": "v", "sample_size": "k", "population": "N"}
    if kind == "shares":
        models = [eub.Model("y ~ 1", shares, "binomial", trials="n", population="N")]
    else:
        scales = [None] if kind == "means" else [None, "log"]
        models = [eub.Model("y ~ 1", means, transform=scale, **survey) for scale in scales]
    fit = eub.stack({str(k): each.integrate(500, random_seed=1) for k, each in enumerate(models)})
    table = fit.estimates()
    own = pd.Series(table.index, table.index, name="id")
    drawn = fit.aggregate(own, random_seed=1, draws=10_000).estimates()
    sd = table["cmse"] ** 0.5
    step = 1 / shares["N"] if kind == "shares" else 0
    np.testing.assert_allclose(drawn["cmse"] ** 0.5, sd, rtol=0.05, atol=1e-12)
    for column in ("lower", "upper"):
        assert (abs(drawn[column] - table[column]) <= 0.15 * sd + step + 1e-12).all()


def test_the_overall_figure_is_of_the_people(means):
    weighted = eub.Model("y ~ 1", means, variance="v", population="N").integrate(random_seed=1)
    table = weighted.estimates(threshold="overall")
    expected = np.average(table["estimate"], weights=means["N"])
    assert table.attrs["overall"] == pytest.approx(expected)
    assert table.attrs["overall_name"] == "the overall figure"
    plain = eub.Model("y ~ 1", means, variance="v").integrate(random_seed=1)
    assert plain.estimates(threshold="overall").attrs["overall_name"] == "the average area"
    with pytest.warns(eub.EubWarning, match="average area, not of the people"):
        plain.aggregate(random_seed=1)
    with pytest.raises(eub.DataError, match="population="):
        plain.aggregate(statistic="total")
