"""The likelihood of a range, against SciPy's distribution functions."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import eub_pm as eub
from eub_pm.engines.likelihood.surface import constant, evaluate, pointwise
from eub_pm.engines.ml.bootstrap import simulate
from eub_pm.families.kernel.ranges import summation_rule
from tests import oracle
from tests.engines.censoring import support
from tests.engines.censoring.support import FAMILIES

CASES = [
    pytest.param(family, window, size, marks=[pytest.mark.slow] * (size > 150))
    for family in FAMILIES
    for window, size in [((1, 9), 150), ((0, 4), 150), ((1, 1000), 15_000)]
]


def hessian_of(function, at, step=1e-3):
    moves = step * np.eye(len(at))
    return np.array(
        [
            [
                function(at + i + j)
                - function(at + i - j)
                - function(at - i + j)
                + function(at - i - j)
                for i in moves
            ]
            for j in moves
        ]
    ) / (4 * step**2)


@pytest.mark.parametrize(("family", "window", "size"), CASES)
def test_the_fit_is_the_maximum_of_the_likelihood_of_the_ranges(family, window, size):
    data = support.table(family, size=size)
    fit = support.model(family, data, protect=window, p=0.5).fit()
    at = support.parameters(fit)[:3]

    def total(x):
        return support.loglik(family, data, window, [*x, 0.0]).sum()

    assert fit.loglik == pytest.approx(total(at), abs=1e-7)
    covariance = np.linalg.inv(-hessian_of(total, at, 2e-4))
    slope = np.array([total(at + h) - total(at - h) for h in 1e-5 * np.eye(3)]) / 2e-5
    assert slope @ covariance @ slope < 1e-7
    errors = np.sqrt(np.diag(covariance)) * [1, 1, fit.nu]
    np.testing.assert_allclose(fit.summary()["std_error"].iloc[:3], errors, rtol=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("window", "size"), [((1, 9), 150), ((1, 1000), 15_000)])
def test_no_other_start_climbs_higher(window, size):
    data = support.table("poisson", size=size)
    fit = support.model("poisson", data, protect=window).fit()
    for start in ([-3, 0.3, 4, 0], [-3, 0, 2, 2]):
        found = optimize.minimize(
            lambda x: -support.loglik("poisson", data, window, x).sum(),
            start,
            bounds=[(-4, -2), (-1, 1), (1, 7), (-4, 9)],
        )
        assert fit.loglik > -found.fun - 1e-6


def test_every_derivative_holds_for_replicates_with_ranges_of_their_own():
    fit = support.model("binomial", support.table("binomial", size=40), protect=(1, 9)).fit().result
    problem, theta = fit.problem, np.r_[fit.theta[:2], 4.0, -0.6]
    z = simulate(problem, theta, 3, np.random.default_rng(0))
    owner = np.array([2, 0])
    surface = evaluate(problem, z, np.array([theta, theta]), owner)
    for k, row in enumerate(z[owner]):
        low, high = support.ends(pd.DataFrame({"y": row}), 1, 9)

        def total(x, low=low, high=high):
            given = problem.n, problem.design @ x[:2], *np.exp(x[2:])
            return np.log(support.probability("binomial", low, high, *given)).sum()

        assert surface.value[k] + constant(problem, row) == pytest.approx(total(theta), abs=1e-8)
        slope = [(total(theta + h) - total(theta - h)) / 2e-5 for h in 1e-5 * np.eye(4)]
        np.testing.assert_allclose(surface.gradient[k], slope, atol=1e-5)
        np.testing.assert_allclose(surface.hessian[k], hessian_of(total, theta), atol=2e-3)


@pytest.mark.parametrize("width", [28, 40, 1000, 20_000])
def test_a_wide_range_is_summed_as_if_count_by_count(width):
    offsets, weights = summation_rule(width)
    assert len(offsets) <= 4 * np.sqrt(width) + 7
    for family, n, etas in [
        ("poisson", width, [-12, -5, -1, 0, 0.2]),
        ("binomial", width - 1, [-12, -3, 0, 3, 12]),
    ]:
        for eta in etas:
            for nu in (1e-4, 1.0, 1e4):
                every = oracle.components(family, np.arange(width), n, eta, nu)
                few = oracle.components(family, offsets, n, eta, nu)
                np.testing.assert_allclose(np.exp(few) @ weights, np.exp(every).sum(axis=1), 1e-6)


def test_wide_ranges_take_little_memory():
    fit = support.model(
        "poisson", support.table("poisson", size=15_000), protect=(1, 1000), p=0
    ).fit()
    result = fit.result
    theta = np.tile(result.theta, (200, 1))
    tracemalloc.start()
    pointwise(result.problem, result.z[None], theta, np.zeros(200, int))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8e6  # one array over all their counts would be 60 MB


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "method"), [*((f, "em") for f in FAMILIES), ("poisson", "mcem")]
)
def test_em_climbs_to_the_same_maximum(family, method):
    model = support.model(family, support.table(family), protect=(1, 9), p=0.5)
    best, fit = model.fit(), model.fit(method, draws=500, random_seed=0, progressbar=False)
    assert fit.converged
    assert fit.loglik == pytest.approx(best.loglik, abs=1e-4 if method == "em" else 0.1)
    if method == "em":
        assert np.diff(fit.result.trace).min() > -1e-9


def test_replicates_are_censored_by_the_same_rule():
    data = support.table("poisson")
    fit = support.model("poisson", data, protect=(1, 9)).fit()
    z = simulate(fit.result.problem, fit.result.theta, 2000, np.random.default_rng(0))
    assert set(z[z < 10]) == {0, 5}
    eta = fit.beta.iloc[0] + fit.beta.iloc[1] * data["x"].to_numpy()
    chance = support.probability("poisson", 1, 9, data["n"].to_numpy(), eta, fit.nu, fit.p)
    assert stats.binom.cdf((z == 5).sum(axis=0), 2000, chance).clip(max=0.5).min() > 1e-6
    assert stats.binom.sf((z == 5).sum(axis=0) - 1, 2000, chance).min() > 1e-6


def test_each_cell_keeps_its_own_range_and_a_shown_count_stays_known():
    data = support.table("poisson")
    low, high = data["y"].to_numpy().copy(), data["y"].to_numpy().copy()
    cells = data["y"].astype(object)
    for row in range(0, 60, 2):
        low[row], high[row] = max(low[row] - row % 5, 0), high[row] + row
        cells[row] = f"{low[row]}-{high[row]}"
    fit = support.model("poisson", data.assign(y=cells), censored=True).fit()
    eta, n = fit.beta.iloc[0] + fit.beta.iloc[1] * data["x"].to_numpy(), data["n"].to_numpy()
    expected = np.log(support.probability("poisson", low, high, n, eta, fit.nu, fit.p)).sum()
    assert fit.loglik == pytest.approx(expected, abs=1e-7)


def test_a_range_that_hides_nothing_changes_nothing():
    data = support.table("poisson", size=15_000)
    plain, protected = (
        support.model("poisson", data, **o).fit() for o in ({}, {"protect": (1, 3)})
    )
    one, other = (fit.estimates(bootstrap=20, random_seed=0) for fit in (plain, protected))
    pd.testing.assert_frame_equal(one, other.drop(columns="censored"), check_exact=True)


def test_a_range_too_wide_to_sum_is_refused():
    data = support.table("poisson").astype({"y": object})
    data.loc[3, "y"] = "<5000000"
    with pytest.raises(eub.DataError, match="Narrow the range"):
        support.model("poisson", data, censored=True).fit()


def test_a_table_with_no_known_count_is_fitted_with_a_warning_or_refused():
    data = support.table("poisson", areas=20, size=60)
    with pytest.warns(eub.EubWarning, match="Every count is censored"):
        fit = support.model("poisson", data.assign(y="1-9"), censored=True).fit()
    assert (fit.estimates("naive")["estimate"] * data["n"]).between(0.1, 20).all()
    with pytest.raises(eub.DataError, match="includes zero"):
        support.model("poisson", data.assign(y="0-4"), censored=True).fit()


def test_the_test_and_the_comparison_use_the_ranges():
    data = support.table("poisson")
    fits = {str(p): support.model("poisson", data, protect=(1, 9), p=p).fit() for p in (None, 0)}
    test = eub.likelihood_ratio_test(fits["None"], "regression", bootstrap=19, random_seed=0)
    assert test.statistic == pytest.approx(2 * (fits["None"].loglik - fits["0"].loglik), abs=1e-6)
    assert (test.p_value, test.failed_replicates) == (0.05, 0)

    shown = ~data["y"].between(1, 9)
    out = (data["n"] > data["n"].quantile(0.7)) & shown
    beta = support.model("poisson", data[~out], protect=(1, 9)).fit().beta.to_numpy()
    error = (np.exp(beta[0] + beta[1] * data["x"]) - data["y"] / data["n"])[out]
    table = eub.compare(fits, [0.7], cmse="naive")
    assert table.loc["None", "pc_0.7"] == pytest.approx((error**2).mean(), rel=1e-4)

    midpoints = support.model("poisson", data.assign(y=data["y"].where(shown, 5))).fit()
    with pytest.raises(eub.DataError, match="different data"):
        eub.compare({"ranges": fits["None"], "midpoints": midpoints})
