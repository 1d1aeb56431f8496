"""The normal family at p = 1 is a linear mixed model, which dense algebra solves exactly."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, sparse, stats

import eub_pm as eub
from eub_pm.engines.ep import ldl
from eub_pm.engines.ep.gaussian import Gaussian
from eub_pm.engines.ep.latent import Latent, fields_of
from eub_pm.engines.ep.sparse import SparsityPattern
from tests.engines.ep.support import kriging, lattice, map_covariance, walk_covariance

YEARS = np.array([2001, 2002, 2003, 2005, 2006, 2010])
FORMULA = "y ~ x + spatial(id) + trend(year) + ar1(year, id) + (1 | group)"


def covariance(rows, pairs, ids, sigma, rho, own):
    """Of the rows' true values, given the four σ's, ρ and the area effects' variance."""
    at, year = pd.Index(ids).get_indexer(rows["id"]), rows["year"].to_numpy()
    times, when = np.unique(year, return_inverse=True)
    parts = [
        map_covariance(ids, pairs)[np.ix_(at, at)],
        walk_covariance(times, YEARS)[np.ix_(when, when)],
        (at[:, None] == at) * rho ** np.abs(year[:, None] - year),
        np.equal.outer(rows["group"].to_numpy(), rows["group"].to_numpy()),
    ]
    return sum(s**2 * part for s, part in zip(sigma, parts, strict=True)) + own * np.eye(len(at))


@pytest.fixture(scope="module")
def case():
    """A lattice, six small components and an island; one area and one year have no data."""
    rng = np.random.default_rng(0)
    chains = [(20, 21), (22, 23), (23, 24), (25, 26), (27, 28), (29, 30), (30, 31), (32, 33)]
    pairs = pd.concat([lattice(4, 5), pd.DataFrame(chains, columns=["area", "neighbour"])])
    ids, years = np.arange(35), np.sort(np.r_[YEARS, 2008])
    rows = pd.MultiIndex.from_product([ids, years], names=["id", "year"]).to_frame(index=False)
    rows = rows.assign(group=rows["id"] % 7, x=rng.normal(size=len(rows)))
    rows["var"] = rng.uniform(0.05, 0.5, len(rows))
    spread = covariance(rows, pairs, ids, [1.0, 0.8, 0.7, 0.9], 0.7, 0.3) + np.diag(rows["var"])
    rows["y"] = 50 + rows["x"] + np.linalg.cholesky(spread) @ rng.normal(size=len(rows))
    rows.loc[(rows["id"] == 7) | (rows["year"] == 2008), "y"] = np.nan
    with pytest.warns(eub.EubWarning, match="no neighbour: '34'"):
        model = eub.Model(
            FORMULA, rows, variance="var", area="id", time="year", neighbours=pairs, p=1
        )
    return rows, pairs, ids, model.fit()


def dense(case, rows, parameters=None):
    _, pairs, ids, fit = case
    rho = fit.summary().loc["rho[ar1(year, id)]", "estimate"]
    *sigma, rho, own = [*fit.scales, rho, 1 / fit.nu] if parameters is None else parameters
    X, spread = np.c_[np.ones(len(rows)), rows["x"]], covariance(rows, pairs, ids, sigma, rho, own)
    return kriging(rows["y"].to_numpy(), rows["var"].to_numpy(), X, spread)


def test_the_table_equals_dense_algebra(case):
    rows, _, _, fit = case
    table, (mean, spread, _) = fit.estimates("naive", threshold=50), dense(case, rows)
    law = stats.norm(mean, np.sqrt(np.diag(spread)))
    assert table["estimate"].tolist() == pytest.approx(mean, abs=1e-6)
    assert table["cmse"].tolist() == pytest.approx(law.var(), rel=1e-6)
    assert table["upper"].tolist() == pytest.approx(law.ppf(0.975), abs=1e-6)
    assert table["prob_exceed"].tolist() == pytest.approx(law.sf(50), abs=1e-6)


def test_future_years_and_new_groups_equal_dense_algebra(case):
    rows, _, _, fit = case
    new = pd.DataFrame(
        {"id": [3, 23, 34], "year": [2014, 2004, 2011], "group": [3, 99, 6], "x": 1.0}
    )
    mean, spread, _ = dense(case, pd.concat([rows, new], ignore_index=True))
    table = fit.predict(new, cmse="naive")
    assert table["estimate"].tolist() == pytest.approx(mean[-3:], abs=1e-6)
    assert table["cmse"].tolist() == pytest.approx(np.diag(spread)[-3:], rel=1e-6)


def test_the_fit_is_the_restricted_maximum(case):
    rows, _, _, fit = case
    start = np.r_[fit.scales, fit.summary().loc["rho[ar1(year, id)]", "estimate"], 1 / fit.nu]
    box = [(0, 5)] * 4 + [(0.01, 0.99), (0, 5)]
    best = optimize.minimize(lambda x: -dense(case, rows, x)[2], start, bounds=box, tol=1e-7)
    assert fit.converged
    assert -best.fun - dense(case, rows)[2] < 0.01


def test_leaving_out_equals_dense_refits(case):
    rows, _, _, fit = case
    loo = fit.loo()
    for i in (0, 100, len(rows) - 1):
        mean, spread, _ = dense(case, rows.assign(y=rows["y"].mask(rows.index == i)))
        law = stats.norm(mean[i], np.sqrt(spread[i, i] + rows["var"][i]))
        expected = [law.logpdf(rows["y"][i]), law.cdf(rows["y"][i])]
        assert loo.iloc[i].tolist() == pytest.approx(expected, abs=1e-5)


class OneAtATime:
    """Stands in for a generator. Each draw has one normal at 1 and all the others at 0."""

    def __init__(self):
        self.used = 0

    def standard_normal(self, shape, dtype=float):
        *passes, size, lanes = shape
        units = np.eye(size, np.prod([*passes, lanes]), self.used, dtype)
        self.used += size
        return np.moveaxis(units.reshape(size, *passes, lanes), 0, -2)


@pytest.mark.parametrize("sigma", [[1.0, 0.8, 0.7, 0.9], [1e-6, 1e-6, 0.1, 30], [30, 30, 1e-6, 1]])
def test_draws_have_the_covariance_of_dense_algebra(case, sigma):
    rows, pairs, ids, fit = case
    areas, X = fit.result.areas, np.c_[np.ones(len(rows)), rows["x"]]
    precision = np.where(rows["y"].isna(), 0.0, 1 / rows["var"])
    latent = Latent.of(X, fields_of(areas), fit.scales.index)
    gaussian = Gaussian(latent, np.array(sigma), np.full(4, 0.7), 0.01, precision, 0 * precision)
    count = latent.border_width + latent.sparse.pattern.size + 3
    root = gaussian.draw(count, OneAtATime()).predictors(slice(None))
    prior = covariance(rows, pairs, ids, sigma, 0.7, 0) + 100 * X @ X.T
    expected = np.linalg.solve(np.eye(len(rows)) + prior * precision, prior)
    assert root.T @ root == pytest.approx(expected, abs=1e-7)


def test_a_trend_is_centred_and_widens_in_a_year_with_no_data(case):
    trend = case[3].effects("trend( year )")
    assert trend["estimate"][YEARS].sum() == pytest.approx(0, abs=1e-8)
    assert (trend["upper"] - trend["lower"]).idxmax() == 2008


def test_the_selected_inverse_of_a_matrix_with_wide_supernodes():
    rng, pairs = np.random.default_rng(0), lattice(40, 40).to_numpy()
    pairs = np.r_[pairs, rng.integers(0, 1600, (150, 2))]
    pattern = SparsityPattern(1600, *pairs.T)
    values = np.where(pattern.i == pattern.j, 9.0, -rng.random(len(pattern.i)))
    upper = sparse.coo_matrix((values, (pattern.i, pattern.j))).toarray()
    matrix, factor = upper + np.triu(upper, 1).T, pattern.factor(values)
    inverse = np.linalg.inv(matrix)
    assert factor.plan.wide
    assert factor.inverse() == pytest.approx(inverse[pattern.i, pattern.j], abs=1e-12)
    assert factor.solve(np.eye(1600)[:, :3]) == pytest.approx(inverse[:, :3], abs=1e-12)
    assert factor.log_determinant == pytest.approx(np.linalg.slogdet(matrix)[1])


@pytest.mark.parametrize(("kept", "worth_blas"), [(0, 1e6), (1, 1e6), (4, 1e6), (4, 300)])
def test_several_matrices_at_once(monkeypatch, kept, worth_blas):
    monkeypatch.setattr("eub_pm.engines.ep.supernodal._WORTH_BLAS", worth_blas)
    monkeypatch.setattr("eub_pm.engines.ep.supernodal._MEETINGS_KEPT", kept)
    rng = np.random.default_rng(0)
    pattern = SparsityPattern(150, *lattice(12, 12).to_numpy().T)  # the last six have no links
    values = np.where(pattern.i == pattern.j, 9.0, -rng.random((3, len(pattern.i))))
    matrices, right = np.zeros((3, 150, 150)), rng.normal(size=(3, 150, 19))
    matrices[:, pattern.i, pattern.j] = matrices[:, pattern.j, pattern.i] = values
    factor, inverses = pattern.factor(values), np.linalg.inv(matrices)
    assert factor.inverse() == pytest.approx(inverses[:, pattern.i, pattern.j], abs=1e-12)
    assert factor.solve(right) == pytest.approx(inverses @ right, abs=1e-12)
    assert factor.log_determinant == pytest.approx(np.linalg.slogdet(matrices)[1])


@pytest.mark.parametrize("link", [2.0, np.nan])
def test_a_matrix_that_is_not_definite_is_refused(link):
    pattern = SparsityPattern(2, np.array([0]), np.array([1]))
    with pytest.raises(np.linalg.LinAlgError, match="not positive definite"):
        pattern.factor(np.array([1.0, link, 1.0]))


def test_the_solver_is_compiled_as_c():
    assert not hasattr(ldl.loops().solve, "py_func")
