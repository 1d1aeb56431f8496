"""Shrinkage curves, funnels, profiles and residuals, against SciPy."""

import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

import eub_pm as eub
from eub_pm import plots
from eub_pm.families import get_family
from eub_pm.families.kernel.moments import moments
from eub_pm.plots.funnels import limits
from eub_pm.plots.profile import profile
from eub_pm.posterior.pieces import Pieces
from tests.plots.support import (
    FAMILIES,
    density,
    fit_to,
    fitted,
    inverse_link,
    legend_text,
    new_axes,
    points,
    simulate,
    slab,
    spike,
)

every_family = pytest.mark.parametrize("family", FAMILIES)


@pytest.mark.slow
@every_family
def test_shrinkage_curves_are_the_posterior_probability(family):
    ax = plots.shrinkage_curves(family, n=12, nu=7, eta=0.3, p=(0, 0.2, 0.8, 1), ax=new_axes())
    m = inverse_link(family, 0.3)
    for p, line in zip((0, 0.2, 0.8, 1), ax.lines[:4], strict=True):
        y, r = line.get_data()
        # SciPy has only whole counts, which fall between the points of the curve.
        z = y if family == "normal" else np.arange(int(12 * y[-1]) + 1)
        f1, f2 = density(slab(family, 12, m, 7), z), density(spike(family, 12, m), z)
        drawn = r if family == "normal" else np.interp(z / 12, y, r)
        np.testing.assert_allclose(drawn, p * f1 / (p * f1 + (1 - p) * f2), atol=2e-4)


def test_shrinkage_curves_are_flat_without_effects():
    ax = plots.shrinkage_curves("poisson", nu=np.inf, p=0.3, ax=new_axes())
    assert set(ax.lines[0].get_ydata()) == {0.3}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n": 0}, "n must be a finite positive"),
        ({"nu": "ten"}, "nu must be"),
        ({"eta": 60}, "scale of the link"),
        ({"p": (0.5, 2)}, "p must be"),
        ({"p": ()}, "p is empty"),
        ({"etta": 1}, "Did you mean 'eta'"),
    ],
)
def test_shrinkage_curves_refuse_bad_options(options, message):
    with pytest.raises(eub.DataError, match=message):
        plots.shrinkage_curves("binomial", **options)


def test_normal_funnel_limits():
    ax = plots.funnel(fitted("normal", "y ~ 1")[2], levels=0.9, ax=new_axes())
    centre = fitted("normal", "y ~ 1")[1][0]
    for line, q in zip(ax.lines[1:], (0.05, 0.95), strict=True):
        n, y = line.get_data()
        np.testing.assert_allclose(y, stats.norm.ppf(q, centre, n**-0.5), atol=1e-12)


@pytest.mark.parametrize("family", ["poisson", "binomial"])
@pytest.mark.parametrize("n", [1, 7, 60, 4000])
@pytest.mark.parametrize("mean", [0.002, 0.3, 0.97])
def test_a_count_is_outside_the_limits_when_its_exact_tail_is_small(family, n, mean):
    lower, upper = limits(get_family(family), np.array([float(n)]), mean, 0.95)
    z, law = np.arange(n + 1 if family == "binomial" else 2 * n + 20), spike(family, n, mean)
    np.testing.assert_array_equal(z / n < lower - 1e-12, law.cdf(z) < 0.025)
    np.testing.assert_array_equal(z / n > upper + 1e-12, law.sf(z - 1) < 0.025)


@every_family
@pytest.mark.parametrize("formula", ["y ~ 1", "y ~ x"])
def test_funnel_places_and_colours_each_area(family, formula):
    rows, m, fit = fitted(family, formula)
    z, n, c = rows["y"].to_numpy(), rows["n"].to_numpy(), m.mean()
    if family == "normal":
        expected = np.c_[n, z - m + c]
    elif family == "binomial":
        ratio = m * (1 - m) / (c * (1 - c))
        expected = np.c_[n * ratio, np.clip(c + (z / n - m) / ratio, 0, 1)]
    else:
        expected = np.c_[n * m / c, c * z / (n * m)]
    law = spike(family, n, m)
    tail = np.minimum(law.cdf(z), law.sf(z - (family != "normal")))
    ax = plots.funnel(fit, ax=new_axes())
    groups = {"Within": tail >= 0.025, "Outside": tail < 0.001}
    groups["Between"] = ~(groups["Within"] | groups["Outside"])
    for label, chosen in groups.items():
        if chosen.any():
            np.testing.assert_allclose(points(ax, label), expected[chosen], atol=1e-10)
    assert sum(len(each.get_offsets()) for each in ax.collections) == len(rows)
    assert ("adjusted" in ax.get_ylabel()) == (formula == "y ~ x")
    assert legend_text(ax)[0] == "Not shown: 3 with no sample"


@every_family
def test_profile_matches_a_scipy_maximisation(family):
    rows, _, fit = fitted(family)
    z, n, x = (rows[name].to_numpy() for name in ("y", "n", "x"))

    def deviance(beta, nu, p):
        m = inverse_link(family, beta[0] + beta[1] * x)
        f1, f2 = density(slab(family, n, m, nu), z), density(spike(family, n, m), z)
        return -np.log(p * f1 + (1 - p) * f2).sum()

    surface = profile(fit.result.problem, fit.result.z)
    for i, j in ((5, 30), (25, 25), (-1, 12)):
        best = optimize.minimize(deviance, fit.beta, (surface.nu[j], surface.p[i]))
        assert surface.drop[i, j] == pytest.approx(fit.loglik + best.fun, abs=1e-4)
    # The window holds the whole of the region that the data support.
    assert surface.drop.min() < 0.05
    assert min(surface.drop[0].min(), surface.drop[:, 0].min(), surface.drop[:, -1].min()) > 5


def test_profile_marks_the_maximum_and_a_fit_with_p_held():
    free, classical = fitted("poisson")[2], fitted("poisson", p=1)[2]
    (star,) = plots.profile_likelihood(free, ax=new_axes()).lines
    np.testing.assert_allclose(star.get_xydata(), [[free.nu, free.p]])
    ax = plots.profile_likelihood(classical, ax=new_axes())
    marks = np.concatenate([line.get_xydata() for line in ax.lines])
    np.testing.assert_allclose(marks, [[free.nu, free.p], [classical.nu, 1]])
    assert ax.get_ylim()[1] >= 1


def test_profile_shades_by_the_drop_in_log_likelihood():
    fit = fitted("normal")[2]
    surface = profile(fit.result.problem, fit.result.z)
    (filled,) = plots.profile_likelihood(fit, ax=new_axes()).collections
    grid = np.stack(np.meshgrid(surface.nu, surface.p), axis=-1)[1:-1, 1:-1].reshape(-1, 2)
    inside = filled.get_paths()[0].contains_points(grid)
    np.testing.assert_array_equal(inside, surface.drop[1:-1, 1:-1].ravel() < 0.5)


def slab_cdf(family, z, n, mean, nu):
    prior = moments(family, 0.0, 0.0, family.link(mean)[None], nu, np.ones((1, len(z))))
    return Pieces.of(family, prior).response_cdf(z, n, 32)


@pytest.mark.parametrize("family", ["normal", "poisson", "binomial"])
@pytest.mark.parametrize("n", [1, 12, 5000])
@pytest.mark.parametrize("nu", [0.05, 10, 1e6])
def test_slab_cdf_whichever_of_slab_and_sample_is_wider(family, n, nu):
    law = slab(family, n, 0.3, nu)
    z = np.r_[-1.0, 0, n, law.ppf([1e-4, 0.1, 0.5, 0.9, 1 - 1e-4])]
    ones = np.ones(len(z))
    found = slab_cdf(get_family(family), z, n * ones, 0.3 * ones, nu * ones)
    np.testing.assert_allclose(found, law.cdf(z), atol=1e-6)


@pytest.mark.parametrize("z", [-0.7, 0.3, 4.6])
@pytest.mark.parametrize("nu", [2.0, 40.0])
def test_slab_cdf_of_fractional_counts(z, nu):
    def integrand(mu):
        return special.gammaincc(z + 1, 3.5 * mu) * stats.gamma.pdf(mu, 1.2 * nu, scale=1 / nu)

    found = slab_cdf(get_family("poisson"), *np.array([[z], [3.5], [1.2], [nu]]))
    assert found[0] == pytest.approx(integrate.quad(integrand, 0, 30)[0], abs=1e-6)


@every_family
@pytest.mark.parametrize("p", [None, 0, 1])
def test_residuals_lie_in_the_step_of_the_mixture(family, p):
    rows, m, fit = fitted(family, p=p)
    z, n = rows["y"].to_numpy(), rows["n"].to_numpy()

    def cdf(z):
        effect = fit.p * slab(family, n, m, fit.nu).cdf(z) if fit.p else 0
        return effect + (1 - fit.p) * spike(family, n, m).cdf(z)

    residuals = plots.quantile_residuals(fit, random_seed=1)
    u = stats.norm.cdf(residuals[:-3])
    assert np.isnan(residuals[-3:]).all()
    assert (cdf(z - (family != "normal")) - 1e-6 <= u).all()
    assert (u <= cdf(z) + 1e-6).all()


def test_residuals_are_normal_for_sparse_counts_and_follow_the_seed():
    rng = np.random.default_rng(0)
    data = simulate("poisson", 3000).assign(n=rng.uniform(0.2, 3, 3000))
    data["y"] = rng.poisson(data["n"] * rng.gamma(2, 0.5, 3000))
    fit = fit_to(data, "poisson", "y ~ 1", p=1)
    first, again, other = (plots.quantile_residuals(fit, random_seed=s) for s in (1, 1, 2))
    assert stats.kstest(first, "norm").pvalue > 0.001
    np.testing.assert_array_equal(first, again)
    assert (first != other).all()


def test_qq_draws_sorted_residuals_in_an_order_statistic_band():
    fit = fitted("binomial")[2]
    ax, k = plots.residual_qq(fit, random_seed=3, ax=new_axes()), np.arange(1, 58)
    low, middle, high = (stats.norm.ppf(stats.beta.ppf(q, k, 58 - k)) for q in (0.025, 0.5, 0.975))
    residuals = np.sort(plots.quantile_residuals(fit, random_seed=3)[:-3])
    np.testing.assert_allclose(points(ax, "Area"), np.c_[middle, residuals], atol=1e-10)
    x, y = ax.collections[0].get_paths()[0].vertices.T
    edges = [(y[at].min(), y[at].max()) for at in np.isclose(x, middle[:, None])]
    np.testing.assert_allclose(edges, np.c_[low, high])


@pytest.mark.parametrize("plot", [plots.funnel, plots.profile_likelihood, plots.residual_qq])
def test_a_table_is_not_a_fit(plot):
    with pytest.raises(eub.DataError, match="needs a fitted model"):
        plot(simulate("normal"))
