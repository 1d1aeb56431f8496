"""The model written again from its textbook formulas, sharing no code with the package."""

import mpmath as mp
import numpy as np
from scipy import optimize, special, stats

FAMILIES = ("normal", "poisson", "poisson_shape", "binomial")
SIZE_OPTION = {
    "normal": "variance",
    "poisson": "exposure",
    "poisson_shape": "exposure",
    "binomial": "trials",
}


def mean(family, eta):
    return {"normal": np.asarray, "binomial": special.expit}.get(family, np.exp)(eta)


def link(family, m):
    return {"normal": np.asarray, "binomial": special.logit}.get(family, np.log)(m)


def components(family, z, n, eta, nu):
    """Log densities under the slab and the spike; n is 1/D for the normal family."""
    m = mean(family, eta)
    if family == "normal":
        return stats.norm.logpdf(z, m, np.sqrt(1 / n + 1 / nu)), stats.norm.logpdf(z, m, n**-0.5)
    if family == "binomial":
        choose = -np.log1p(n) - special.betaln(z + 1, n - z + 1)
        a, b = nu * m, nu * special.expit(-eta)
        slab = special.betaln(a + z, b + (n - z)) - special.betaln(a, b)
        spike = z * special.log_expit(eta) + (n - z) * special.log_expit(-eta)
        return choose + slab, choose + spike
    rate = nu / m if family == "poisson_shape" else nu
    a = rate * m
    slab = (
        -special.betaln(a, z + 1) - np.log(a + z) - a * np.log1p(n / rate) - z * np.log1p(rate / n)
    )
    return slab, special.xlogy(z, n * m) - n * m - special.gammaln(z + 1)


def log_density(family, z, n, eta, nu, p):
    slab, spike = components(family, z, n, eta, nu)
    with np.errstate(divide="ignore"):
        return np.logaddexp(np.log(p) + slab, np.log1p(-p) + spike)


def exact_log_density(family, z, n, eta, log_nu, log_p):
    """The same in arbitrary precision, for mpmath numbers."""
    nu, p, lg = mp.exp(log_nu), mp.exp(log_p), mp.loggamma
    if family == "normal":
        slab, spike = mp.npdf(z, eta, mp.sqrt(1 / n + 1 / nu)), mp.npdf(z, eta, mp.sqrt(1 / n))
    elif family == "binomial":
        m = 1 / (1 + mp.exp(-eta))
        slab = mp.binomial(n, z) * mp.beta(nu * m + z, nu * (1 - m) + n - z)
        slab /= mp.beta(nu * m, nu * (1 - m))
        spike = mp.binomial(n, z) * m**z * (1 - m) ** (n - z)
    else:
        m = mp.exp(eta)
        rate = nu / m if family == "poisson_shape" else nu
        a = rate * m
        slab = (
            mp.exp(lg(a + z) - lg(a) - lg(z + 1)) * (n / (n + rate)) ** z * (rate / (n + rate)) ** a
        )
        spike = (n * m) ** z * mp.exp(-n * m - lg(z + 1))
    return mp.log(p * slab + (1 - p) * spike)


def slab_law(family, m, nu, z=0.0, n=0.0):
    """The law of an area mean that has an effect: the prior, or the posterior given z."""
    if family == "normal":
        return stats.norm((n * z + nu * m) / (n + nu), (n + nu) ** -0.5)
    if family == "binomial":
        return stats.beta(nu * m + z, nu * (1 - m) + (n - z))
    rate = nu / m if family == "poisson_shape" else nu
    shape = nu if family == "poisson_shape" else nu * m
    return stats.gamma(shape + z, scale=1 / (rate + n))


def posterior(family, z, n, eta, nu, p):
    """The probability of an effect, and the posterior mean and variance."""
    slab, _ = components(family, z, n, eta, nu)
    r = p * np.exp(slab - log_density(family, z, n, eta, nu, p))
    m = mean(family, eta)
    law = slab_law(family, m, nu, z, n)
    estimate = r * law.mean() + (1 - r) * m
    variance = r * (law.var() + (law.mean() - estimate) ** 2) + (1 - r) * (m - estimate) ** 2
    return r, estimate, variance


def draw(family, rng, n, eta, nu, p):
    """Responses and true means."""
    m = mean(family, eta)
    truth = np.where(rng.random(m.shape) < p, slab_law(family, m, nu).rvs(m.shape, rng), m)
    if family == "normal":
        return rng.normal(truth, n**-0.5), truth
    z = rng.binomial(n.astype(np.int64), truth) if family == "binomial" else rng.poisson(n * truth)
    return z.astype(float), truth


def many_start_maximum(family, z, n, X, p=None, betas=(), levels=(0.03, 0.2, 0.6, 0.97)):
    """The highest log-likelihood that SciPy finds from a grid of starts."""
    rough = z if family == "normal" else link(family, (z + 0.5) / (n + (family == "binomial")))
    betas = [np.linalg.lstsq(X, rough, rcond=None)[0], *betas]
    centre = np.log(np.median(z + 1 if family == "poisson_shape" else n))
    # Past this the textbook formulas are rounding noise.
    top = min(np.log(n.max()) + 8, np.inf if family == "normal" else 18)

    def loss(x):
        with np.errstate(all="ignore"):
            value = -log_density(family, z, n, X @ x[:-2], np.exp(x[-2]), x[-1]).sum()
        return value if np.isfinite(value) else 1e300

    box = [(None, None)] * X.shape[1] + [(centre - 40, top), (0, 1) if p is None else (p, p)]
    return -min(
        optimize.minimize(loss, [*beta, min(centre + shift, top), level], bounds=box).fun
        for beta in betas
        for shift in (-9, -4, -1, 2)
        for level in (levels if p is None else [p])
    )
