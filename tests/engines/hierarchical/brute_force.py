"""The hierarchical posterior of an intercept-only model, by a dense grid over the oracle."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from tests import oracle


def default_scales(family, z, n):
    """The default priors as the manual states them: the intercept's mean and SD, and c."""
    if family == "normal":
        return z.mean(), 2.5 * np.sqrt(z.var() + np.median(1 / n)), np.median(n)
    # Zeros are moved inside the support by a little of the pooled rate.
    pooled = (z.sum() + 0.5) / (n.sum() + (family == "binomial"))
    added = 0.25 / (pooled * (1 - pooled)) if family == "binomial" else 0.5 / pooled
    rates = (z + added * pooled) / (n + added)
    c = np.median(n) * (np.average(rates, weights=n) if family == "poisson_shape" else 1)
    return oracle.link(family, rates.mean()), 2.5, c


def _nodes(count, low, high):
    x, weight = np.polynomial.legendre.leggauss(count)
    return low + (high - low) * (x + 1) / 2, weight


@dataclass
class Exact:
    parameters: pd.DataFrame
    """The posterior mean and sd of beta, direct_weight and p, where they are free."""
    areas: pd.DataFrame
    """The posterior mean, sd and prob_effect of each area."""
    cdf: Callable


def posterior(family, z, n, p=None, priors=None, reach=1.6):
    """Integrate over (intercept, c / (c + ν), p). `priors` are SciPy laws; n = 0 is no sample.

    The grid spans `reach` prior SDs of the intercept on each side.
    """
    priors, seen = priors or {}, n > 0
    centre, sd, c = default_scales(family, z[seen], n[seen])
    axes = [
        _nodes(150, centre - reach * sd, centre + reach * sd),
        _nodes(40, 0, 1),
        _nodes(12, *priors.get("p", stats.uniform()).support()) if p is None else ([p], [1.0]),
    ]
    beta, w, share = (x.reshape(-1, 1) for x in np.meshgrid(*(x for x, _ in axes), indexing="ij"))
    nu = c * (1 - w) / w
    log_mass = priors.get("beta", stats.norm(centre, sd)).logpdf(beta)
    if "nu" in priors:
        log_mass += priors["nu"].logpdf(nu) - 2 * np.log(w)
    if "A" in priors:
        log_mass += priors["A"].logpdf(1 / nu) - 2 * np.log1p(-w)
    if "p" in priors:
        log_mass += priors["p"].logpdf(share)
    likelihood = oracle.log_density(family, z[seen], n[seen], beta, nu, share)
    log_mass = log_mass.ravel() + likelihood.sum(axis=1)
    mass = np.exp(log_mass - log_mass.max()) * np.einsum("i,j,k", *(x for _, x in axes)).ravel()
    kept = mass > 1e-12 * mass.max()
    beta, w, share, nu, mass = beta[kept], w[kept], share[kept], nu[kept], mass[kept] / mass.sum()

    r = np.tile(share, len(z)).astype(float)
    r[:, seen] = oracle.posterior(family, z[seen], n[seen], beta, nu, share)[0]
    m = oracle.mean(family, beta)
    slab = oracle.slab_law(family, m, nu, np.where(seen, z, 0), n)
    mean = mass @ (r * slab.mean() + (1 - r) * m)
    variance = mass @ (r * (slab.var() + (slab.mean() - mean) ** 2) + (1 - r) * (m - mean) ** 2)
    free = {"beta": beta} | ({"direct_weight": w} if p != 0 else {})
    free |= {"p": share} if p is None else {}
    moments = {name: (mass @ x[:, 0], mass @ x[:, 0] ** 2) for name, x in free.items()}
    spacing = np.gradient(axes[0][0])[np.searchsorted(axes[0][0], beta)]

    def cdf(x):
        # A spike stands for its whole cell of intercepts, not for the node alone.
        below = ((oracle.link(family, x) - beta) / spacing + 0.5).clip(0, 1)
        return mass @ (r * slab.cdf(x) + (1 - r) * below)

    return Exact(
        pd.DataFrame({k: {"mean": a, "sd": np.sqrt(b - a * a)} for k, (a, b) in moments.items()}).T,
        pd.DataFrame({"mean": mean, "sd": np.sqrt(variance), "prob_effect": mass @ r}),
        cdf,
    )
