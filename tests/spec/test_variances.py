"""Margins, limits, smoothing, zeros and scales, from the input to the arrays that are fitted."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import eub_pm as eub
from tests.shared_data import dataset, shared_path
from tests.spec.support import case, changed, checked, fitted


def survey(m=60, prior_degrees=8, seed=0):
    """Variances from Smyth's model, around 9 / k."""
    rng = np.random.default_rng(seed)
    k = rng.integers(2, 30, m).astype(float)
    true = 9 / k * prior_degrees / rng.chisquare(prior_degrees, m)
    v = true * rng.chisquare(k - 1) / (k - 1)
    return pd.DataFrame({"y": rng.normal(50, 4, m), "v": v, "se": v**0.5, "k": k, "true": true})


def shares(m=40):
    rng = np.random.default_rng(1)
    k = rng.integers(10, 80, m)
    y = rng.binomial(k, 0.4) / k
    return pd.DataFrame({"y": y, "k": k, "v": 1.5 * y * (1 - y) / k})


SMOOTH = {"variance": "v", "sample_size": "k", "smooth_variance": True}


@pytest.mark.parametrize(
    ("level", "multiplier"), [(0.9, stats.norm.ppf(0.95)), (0.95, stats.norm.ppf(0.975))]
)
def test_a_margin_of_error(level, multiplier):
    data = survey()
    found = checked("y ~ 1", data, moe=data["se"] * multiplier, moe_level=level)
    np.testing.assert_allclose(1 / found.n, data["v"])
    np.testing.assert_allclose(found.direct_se, data["se"])
    assert f"{100 * level:g}% confidence" in str(found.notes[0])


@pytest.mark.parametrize("transform", [None, "log"])
def test_limits_that_are_even_on_the_users_scale(transform):
    data = survey().eval("low = y - 1.959964 * se").eval("high = y + 1.959964 * se")
    found = checked("y ~ 1", data, limits=("low", "high"), transform=transform)
    np.testing.assert_allclose(found.direct_se, data["se"], rtol=1e-6)
    with pytest.raises(eub.DataError, match="not between 'high' and 'low'"):
        checked("y ~ 1", data, limits=("high", "low"))


def test_limits_that_were_computed_on_the_modelled_scale():
    data = survey()
    limits = [data["y"] * np.exp(sign * 1.959964 * 0.4) for sign in (-1, 1)]
    np.testing.assert_allclose(checked("y ~ 1", data, limits=limits, transform="log").n, 6.25, 1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"moe": "se", "moe_level": 90}, "moe_level must be a number strictly between"),
        ({"se": "se", "moe_level": 0.95}, "needs moe="),
        ({"se": "se", "moe": "se"}, "not both"),
        ({"limits": "se"}, "two columns"),
        ({"se": "se", "smooth_variance": True}, "needs sample_size="),
        ({"sample_size": "k", "transform": "log"}, "needs variance="),
        ({"family": "poisson", "exposure": "k", "transform": "log"}, "is for direct estimates"),
        ({"se": "se", "censored": (1, 9)}, "is for counts"),
        ({"se": "se", "per": 0}, "positive number"),
        ({"se": "se", "unit": 3}, "must be text"),
        ({"se": "se", "missing": {"y": 1}}, "numbers and words"),
    ],
)
def test_options_that_cannot_work(options, message):
    with pytest.raises(eub.DataError, match=message):
        eub.Model("y ~ 1", survey(), **options)


@pytest.mark.parametrize("transform", [None, "log"])
def test_moderation_follows_smyths_formulas(transform):
    data = changed(changed(survey(), [0], k=1, v=np.nan), [1], v=0)
    data = changed(changed(data, [2], v=1e-29), [3], k=1)
    found = checked("y ~ 1", data, transform=transform, **SMOOTH)

    scale = data["y"] ** 2 if transform else 1
    own, half, x = (data["v"] / scale)[4:], (data["k"][4:] - 1) / 2, np.log(data["k"])
    e = np.log(own) - special.digamma(half) + np.log(half)
    line = np.polyval(np.polyfit(x[4:], e, 1), x)
    excess = np.sum((e - line[4:]) ** 2) / (len(e) - 2) - special.polygamma(1, half).mean()
    prior = optimize.brentq(lambda h: special.polygamma(1, h) - excess, 0.01, 1e6)
    wanted = np.exp(line + special.digamma(prior) - np.log(prior))
    wanted[4:] = (prior * wanted[4:] + half * own) / (prior + half)

    assert found.sampled.all()
    assert found.smoothed
    np.testing.assert_allclose(1 / found.n, wanted)
    np.testing.assert_allclose(found.variances.used, wanted * scale)
    np.testing.assert_allclose(found.variances.given, data["v"], atol=1e-20)


POOL = {"variance": "v", "sample_size": "k", "pool_variance": True}


def test_pooled_variances_by_hand():
    data = pd.DataFrame({"y": [2, 4, 5, 8, 3], "k": [3, 5, 1, 2, 4], "N": [6, 20, 9, 4, 4]})
    # Unit variances of 12, 6, unknown, 0 and, in a full count, unknown; by 2, 4 and 1 degrees.
    data["v"] = [12 / 3 * (1 - 3 / 6), 6 / 5 * (1 - 5 / 20), np.nan, 0, 0]
    found = checked("y ~ 1", data, population="N", **POOL)
    np.testing.assert_allclose(1 / found.n, 48 / 7 / data["k"])
    np.testing.assert_allclose(found.variances.used[:4], data.eval("48 / 7 / k * (1 - k / N)")[:4])
    np.testing.assert_allclose(found.variances.given, data["v"])
    with pytest.raises(eub.DataError, match="needs an area with a positive variance"):
        checked("y ~ 1", data.assign(v=0), **POOL)


def test_the_model_sees_a_variance_without_its_finite_population_factor():
    data = survey().assign(N=40)
    found = checked("y ~ 1", data, variance="v", sample_size="k", population="N")
    np.testing.assert_allclose(1 / found.n, data["v"] / (1 - data["k"] / 40))
    np.testing.assert_allclose(found.direct_se, data["se"])


def test_pooling_on_the_log_scale_leaves_the_logarithms_unbiased():
    values = np.random.default_rng(0).gamma(2, 1 / 2, (20_000, 8))  # of mean 1
    data = pd.DataFrame({"y": values.mean(axis=1), "v": values.var(axis=1, ddof=1) / 8, "k": 8})
    assert np.log(data["y"]).mean() < -0.028
    found = checked("y ~ 1", data, transform="log", **POOL)
    assert found.z.mean() == pytest.approx(0, abs=0.006)
    np.testing.assert_array_equal(found.direct, data["y"])


def test_moderated_variances_are_nearer_the_true_ones():
    data = survey(100_000)
    used = 1 / checked("y ~ 1", data, **SMOOTH).n
    # The posterior mean of a precision is unbiased for it.
    assert np.mean(used / data["true"]) == pytest.approx(1, abs=0.015)
    assert np.log(used / data["true"]).var() < 0.5 * np.log(data["v"] / data["true"]).var()


@pytest.mark.parametrize("k", [None, 12])
def test_variances_that_are_smooth_already_stay_as_they_are(k):
    data = survey() if k is None else survey().assign(k=k)
    data = changed(data.eval("v = 9 / k"), [0], k=1, v=0)
    np.testing.assert_allclose(1 / checked("y ~ 1", data, **SMOOTH).n, 9 / data["k"])


@pytest.mark.parametrize("transform", ["logit", "arcsine"])
def test_for_shares_it_is_the_design_effect_that_is_moderated(transform):
    data = changed(shares(), [0], v=0)
    spread = data["y"] * (1 - data["y"])
    wanted = 1.5 / data["k"] / (spread if transform == "logit" else 4)
    np.testing.assert_allclose(1 / checked("y ~ 1", data, transform=transform, **SMOOTH).n, wanted)


def test_smoothing_needs_variances_to_learn_from():
    with pytest.raises(eub.DataError, match="at least 4 areas"):
        checked("y ~ 1", survey().assign(k=1), **SMOOTH)


@pytest.mark.parametrize("units", [1e-9, 1, 1e12])
@pytest.mark.parametrize("name", ["tiny_se", "tiny_se_1e-9"])
def test_a_standard_error_that_is_zero_but_for_rounding(name, units):
    data = case(name).eval(f"y = y * {units}").eval(f"se = se * {units}")
    with pytest.raises(eub.DataError, match=r"zero but for rounding.* for area '1'\."):
        checked("y ~ 1", data, se="se", area="area")
    fit, _ = fitted("y ~ 1", data, se="se", p=1, on_zero_variance="unsampled")
    assert 1 / fit.nu / units**2 == pytest.approx(0.05355, abs=1e-5)


def test_counties_with_one_cluster_are_treated_alike():
    data = case("one_cluster")
    _, table = fitted("api00 ~ 1", data, se="se", area="county", on_zero_variance="unsampled")
    assert list(table["sampled"]) == list(data["clusters"] > 1)
    assert table["estimate"]["Colusa"] == pytest.approx(624.1, abs=0.05)
    smooth = checked("api00 ~ 1", data, se="se", sample_size="clusters", smooth_variance=True)
    assert smooth.sampled.all()
    assert len(set(smooth.n[data["clusters"] == 1])) == 1


def test_precise_areas_are_not_taken_for_zeros():
    data = survey()
    census = changed(data, [0], se=1e-5)
    tiny = changed(data, [0], y=1e-7, se=1e-8)
    for table in census, tiny, data.eval("y = y + 1e10"), data.eval("se = se * 1e-8"):
        assert checked("y ~ 1", table, se="se").sampled.all()


@pytest.mark.parametrize("precise", [1e-3, 1e-5, 1e-7, 3e-9])
def test_the_search_finds_the_maximum_up_to_the_widest_span(precise):
    data = case("tiny_se")
    # So near zero, no standard error is taken for rounding.
    data = changed(data, [0], y=100 * precise, se=precise)
    y, v = data["y"].to_numpy(), data["se"].to_numpy() ** 2

    def deviance(log_a):
        w = 1 / (np.exp(log_a) + v)
        return np.sum(w * (y - w @ y / w.sum()) ** 2 - np.log(w))

    wanted = optimize.minimize_scalar(deviance, bounds=(-6, 2), method="bounded")
    assert 1 / fitted("y ~ 1", data, se="se", p=1)[0].nu == pytest.approx(np.exp(wanted.x), 1e-3)


def test_weights_that_span_too_much_are_refused():
    with pytest.raises(eub.DataError, match=r"billionth of the usual one for row '0'\."):
        checked("y ~ 1", changed(survey(), [0], y=1e-9, se=1e-11), se="se")


@pytest.mark.parametrize(
    ("transform", "forward", "slope"),
    [
        ("log", np.log, lambda y: 1 / y),
        ("logit", special.logit, lambda y: 1 / (y - y * y)),
        ("arcsine", lambda y: np.arcsin(y**0.5), lambda y: 0.5 / (y - y * y) ** 0.5),
    ],
)
def test_a_transform_carries_the_estimate_and_its_variance(transform, forward, slope):
    data = changed(shares(), [3], y=np.nan)
    found = checked("y ~ 1", data, variance="v", transform=transform)
    np.testing.assert_allclose(found.z, forward(data["y"]).fillna(0))
    np.testing.assert_allclose(found.n, (1 / data["v"] / slope(data["y"]) ** 2).fillna(0))
    np.testing.assert_allclose(found.log_jacobian, np.log(slope(data["y"])).fillna(0))
    np.testing.assert_array_equal(found.direct, data["y"])
    np.testing.assert_allclose(found.direct_se, data["v"].where(data["y"].notna()) ** 0.5)


@pytest.mark.parametrize(
    ("transform", "value", "remedy"),
    [
        ("log", 0, "transform='arcsine'"),
        ("logit", 1, "transform='arcsine'"),
        ("logit", 1 - 1e-16, "transform='arcsine'"),
        ("arcsine", 35, "divide them and their errors by 100"),
        ("log", -1, "no transform"),
    ],
)
def test_values_outside_a_scale(transform, value, remedy):
    with pytest.raises(eub.DataError, match=f"cannot hold.*for row '4'.*{remedy}"):
        checked("y ~ 1", changed(shares(), [4], y=value), variance="v", transform=transform)


@pytest.mark.parametrize(
    ("options", "effect"), [({}, 1), ({"variance": "v"}, 1), (SMOOTH, 1.5)], ids=str
)
def test_arcsine_takes_shares_of_zero_and_one(options, effect):
    data = changed(shares(), [0, 1], y=[0, 1], v=0)
    found = checked("y ~ 1", data, transform="arcsine", **{"sample_size": "k", **options})
    np.testing.assert_allclose(found.z[:2], [0, np.pi / 2])
    np.testing.assert_allclose(1 / found.n[:2], effect / (4 * data["k"][:2]))
    assert np.isfinite([found.log_jacobian, found.variances.used]).all()


def test_a_share_of_zero_with_a_margin_and_no_sample_size():
    data = changed(shares(), [0], y=0, v=0.02**2)
    assert checked("y ~ 1", data, variance="v", transform="arcsine").n[0] == pytest.approx(4 * 50)


@pytest.mark.parametrize(
    ("response", "options", "a", "column"),
    [
        ("mean_income", {"variance": "var_mean_income", "transform": "log"}, 0.008423, "log_sm"),
        ("y", {"sample_size": "sample_size", "transform": "arcsine"}, 0.0018747, "arcsin_bc"),
    ],
)
def test_the_arrays_and_moments_give_emdis_figures(response, options, a, column):
    data = dataset("eusilc_austria_share")
    emdi = pd.read_csv(shared_path("reference/emdi_transforms.csv"))
    inside = (emdi["in_sample"] == 1).to_numpy()
    found = checked(f"{response} ~ eqsize + cash + self_empl", data[inside], **options)
    weight, X = 1 / (a + 1 / found.n), found.design
    synthetic = X @ np.linalg.solve(X.T * weight @ X, X.T * weight @ found.z)
    mean, variance = synthetic + a * weight * (found.z - synthetic), a * weight / found.n
    # emdi's integral loses the mass beyond the ends of the arcsine scale.
    sound = (column == "log_sm") | (np.minimum(mean, np.pi / 2 - mean) > 4.5 * variance**0.5)
    assert sound.sum() > 70
    estimate = found.transform.moments(mean, variance)[0]
    np.testing.assert_allclose(estimate[sound], emdi[column][inside][sound], rtol=2e-5)


def test_a_logged_response_with_the_raw_standard_error_warns():
    data = case("code_in_covariate.clean")
    for table in data, data.eval("y = y / 200").eval("se = se / 200"):
        assert "transform='log'" in str(checked("log(y) ~ x", table, se="se").warnings[0])
    assert checked("log(y) ~ x", data, se=data["se"] / data["y"]).warnings == ()
    assert checked("I(y - 5) ~ x", data, se="se").warnings == ()
