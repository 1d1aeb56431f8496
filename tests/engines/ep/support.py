"""Mapped models, and their Gaussian terms written out as dense textbook covariances."""

import numpy as np
import pandas as pd
from scipy import linalg
from scipy.sparse.csgraph import connected_components

import eub_pm as eub
from tests import oracle
from tests.shared_data import shared_path

IDS = dict.fromkeys(
    ["fips", "tract", "area", "neighbour", "municipality", "district", "county", "zone"], str
)


def read(name):
    return pd.read_csv(shared_path(f"data/{name.removesuffix('.csv')}.csv"), dtype=IDS)


def carolina(data=None, formula="y ~ spatial(county)", **options):
    data = read("nc_sids") if data is None else data
    options = {"exposure": "exposure", "neighbours": read("nc_sids_neighbours"), **options}
    return eub.Model(formula, data, "poisson", area="county", **options)


def scotland(**options):
    pairs = read("scotland_lip_connected_neighbours")
    options = {"exposure": "expected", "neighbours": pairs, **options}
    formula = "y ~ aff + spatial(district)"
    return eub.Model(formula, read("scotland_lip"), "poisson", area="district", **options)


def lattice(rows, columns):
    """The pairs of a grid whose cells are numbered by rows."""
    cells = np.arange(rows * columns).reshape(rows, columns)
    pairs = np.r_[
        np.c_[cells[:, :-1].ravel(), cells[:, 1:].ravel()],
        np.c_[cells[:-1].ravel(), cells[1:].ravel()],
    ]
    return pd.DataFrame(pairs, columns=["area", "neighbour"])


def intrinsic(weights, centred=None):
    """The scaled covariance of an intrinsic field: each component sums to zero; an island is 1."""
    count, label = connected_components(weights)
    centred = np.ones(len(weights), bool) if centred is None else centred
    covariance = np.eye(len(weights))
    for component in range(count):
        if (own := label == component).sum() > 1:
            links, middle = weights[np.ix_(own, own)], centred[own]
            centring = np.eye(own.sum()) - middle / middle.sum()
            block = centring @ linalg.pinvh(np.diag(links.sum(axis=1)) - links) @ centring.T
            covariance[np.ix_(own, own)] = block / np.exp(np.log(np.diag(block)[middle]).mean())
    return covariance


def map_covariance(ids, pairs):
    ids, weights = pd.Index(ids), np.zeros((len(ids), len(ids)))
    weights[ids.get_indexer(pairs["area"]), ids.get_indexer(pairs["neighbour"])] = 1
    return intrinsic(np.maximum(weights, weights.T))


def walk_covariance(times, fitted):
    steps = np.diag(1 / np.diff(times), 1)
    return intrinsic(steps + steps.T, np.isin(times, fitted))


def kriging(y, variance, X, covariance):
    """Generalised least squares with a flat prior, where y is NaN in the rows to predict.

    Returns the means and variances of all rows' true values, and the restricted log-likelihood.
    """
    seen = ~np.isnan(y)
    inverse = np.linalg.inv(covariance[np.ix_(seen, seen)] + np.diag(variance[seen]))
    information = X[seen].T @ inverse @ X[seen]
    beta = np.linalg.solve(information, X[seen].T @ inverse @ y[seen])
    gain, residual = covariance[:, seen] @ inverse, y[seen] - X[seen] @ beta
    left = X - gain @ X[seen]
    spread = covariance - gain @ covariance[seen] + left @ np.linalg.solve(information, left.T)
    determinants = np.linalg.slogdet(inverse)[1] - np.linalg.slogdet(information)[1]
    return X @ beta + gain @ residual, spread, (determinants - residual @ inverse @ residual) / 2


def simulated_map(family, side, formula="y ~ x + spatial(id)", **options):
    rng, (north, east) = np.random.default_rng(0), np.divmod(np.arange(side**2), side)
    data = pd.DataFrame({"id": range(side**2), "x": rng.normal(size=side**2), "row": north})
    eta = -2 + 0.2 * data["x"] + 0.4 * np.sin(north / 3) + 0.3 * np.cos(east / 4)
    eta += (rng.random(side**2) < 0.2) * rng.normal(0, 0.5, side**2)
    data["size"] = np.exp(rng.normal(4.5, 0.7, side**2)).round()
    data["y"] = rng.binomial(data["size"].astype(int), 1 / (1 + np.exp(-eta)))
    data["y"] = data["y"].mask(data["id"] % 19 == 0)
    options |= {oracle.SIZE_OPTION[family]: "size", "neighbours": lattice(side, side)}
    return eub.Model(formula, data.assign(east=east), family, area="id", **options)
