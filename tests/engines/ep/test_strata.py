"""Tables by age: terms with many components, and terms that stand in for the area effects."""

import numpy as np
import pandas as pd
import pytest

import eub_pm as eub
from eub_pm.engines.ep import latent
from eub_pm.engines.ep.driver import integrate_fields
from tests.engines.ep.support import kriging, lattice, map_covariance, walk_covariance


@pytest.mark.parametrize("large", [150, 2], ids=["differences", "constraints"])
def test_copies_by_stratum_equal_dense_algebra(large, monkeypatch):
    """Each copy of the trend sums to zero over the sampled years alone, forecasts apart."""
    monkeypatch.setattr(latent, "_LARGE_COMPONENT", large)
    rng, sampled_years = np.random.default_rng(0), [1, 2, 4, 5]
    pairs = pd.concat([lattice(2, 3), pd.DataFrame({"area": [6], "neighbour": [7]})])
    years, names = np.array([1, 2, 3, 4, 5, 8]), ["id", "year", "cause"]
    rows = pd.MultiIndex.from_product([range(8), years, list("abcdef")], names=names)
    rows = rows.to_frame(index=False).assign(var=0.2)
    area, when = rows["id"].to_numpy(), years.searchsorted(rows["year"])
    same = np.equal.outer(*[rows["cause"].to_numpy(str)] * 2)
    of_map = same * map_covariance(range(8), pairs)[np.ix_(area, area)]
    of_trend = same * walk_covariance(years, sampled_years)[np.ix_(when, when)]
    y = np.linalg.cholesky(of_map + of_trend + 0.5 * np.eye(len(rows))) @ rng.normal(size=len(rows))
    rows["y"] = np.where(rows["year"].isin(sampled_years), y, np.nan)
    future = (rows["year"] == 8).to_numpy()

    fit = eub.Model(
        "y ~ cause + spatial(id, by=cause) + trend(year, by=cause)",
        rows[~future],
        variance="var",
        area="id",
        time="year",
        strata=["cause"],
        neighbours=pairs,
        p=1,
    ).fit()
    sigma = fit.scales.to_numpy()
    covariance = sigma[0] ** 2 * of_map + sigma[1] ** 2 * of_trend + np.eye(len(rows)) / fit.nu
    design = pd.get_dummies(rows["cause"]).to_numpy(float)
    mean, spread, _ = kriging(rows["y"].to_numpy(), rows["var"].to_numpy(), design, covariance)
    for table, own in (
        (fit.estimates("naive"), ~future),
        (fit.predict(rows[future], cmse="naive"), future),
    ):
        assert table["estimate"].tolist() == pytest.approx(mean[own], abs=1e-6)
        assert table["cmse"].tolist() == pytest.approx(np.diag(spread)[own], rel=1e-6)
    trend = fit.effects("trend(year, by=cause)")["estimate"].unstack("cause")
    assert trend.loc[sampled_years].sum().tolist() == pytest.approx([0] * 6, abs=1e-8)


@pytest.mark.parametrize("seed", range(2))
def test_the_fit_converges_where_ar1_and_the_area_effects_are_the_same_thing(seed):
    rng = np.random.default_rng(seed)
    rows = pd.MultiIndex.from_product([range(144), range(18)], names=["id", "age"])
    rows = rows.to_frame(index=False)
    rows["people"] = np.exp(rng.normal(7.3, 1.3, 144))[rows["id"]]
    log_rate = -8.5 + 0.36 * rows["age"] + 0.2 * np.sin(rows["id"] // 12 / 2)
    rows["y"] = rng.poisson(rows["people"] * np.exp(log_rate + rng.normal(0, 0.1, len(rows))))
    fit = eub.Model(
        "y ~ C(age) + spatial(id) + ar1(age, id)",
        rows,
        "poisson_shape",
        exposure="people",
        area="id",
        strata=["age"],
        neighbours=lattice(12, 12),
        p=1,
    ).fit(max_iter=40)
    assert fit.converged
    # Only the sum of the two variances can be known.
    assert fit.scales["ar1(age, id)"] ** 2 + 1 / fit.nu == pytest.approx(0.1**2, rel=0.25)
    assert fit.result.integrated().converged
    as_in_auto = integrate_fields(fit.result.areas, fit.result.problem, 50, 1, False, frugal=True)
    assert as_in_auto.found.converged
