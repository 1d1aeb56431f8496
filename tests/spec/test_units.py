"""Units and offsets change nothing but the scale of the answer."""

import numpy as np
import pytest

from tests.cases import model_of
from tests.spec.support import (
    areas,
    assert_same,
    either_inference,
    estimates,
    every_family,
    plain,
)


@either_inference
@pytest.mark.parametrize("scale", [1e9, 1e-9])
def test_a_normal_response_in_other_units(inference, scale):
    data = areas("normal")
    scaled = data.assign(y=data["y"] * scale, size=data["size"] * scale**2)
    tables = (estimates(model_of("normal", d), inference, "bootstrap") for d in (scaled, data))
    assert_same(*tables, scale)


@pytest.mark.parametrize("scale", [1e9, 1e-9])
def test_normal_parameters_follow_the_units(scale):
    data = areas("normal")
    fit = model_of("normal", data).fit()
    other = model_of("normal", data.assign(y=data["y"] * scale, size=data["size"] * scale**2)).fit()
    powers = np.array([[1], [1], [-2], [2], [0]])
    np.testing.assert_allclose(other.summary() / scale**powers, fit.summary(), rtol=1e-5)
    assert other.loglik == pytest.approx(fit.loglik - len(data) * np.log(scale), abs=1e-6)


@either_inference
def test_a_normal_response_with_a_huge_offset(inference):
    data = areas("normal")
    moved = plain("normal", data.assign(y=data["y"] + 1e7), inference=inference)
    moved[["direct", "synthetic", "estimate", "lower", "upper"]] -= 1e7
    assert_same(moved, plain("normal", data, inference=inference), rtol=1e-4)


def test_standard_errors_stand_for_variances():
    data = areas("normal")
    found = plain("normal", data, variance=None, se=np.sqrt(data["size"]))
    assert_same(found, plain("normal", data))


@either_inference
@pytest.mark.parametrize("family", ["poisson", "poisson_shape"])
def test_exposure_in_persons_or_per_100000(family, inference):
    data = areas(family)
    persons = data.assign(size=data["size"] * 1e5)
    tables = (estimates(model_of(family, d), inference, "bootstrap") for d in (persons, data))
    assert_same(*tables, 1e-5)


@every_family
@either_inference
@pytest.mark.parametrize(("factor", "offset"), [(1e12, 0), (1e-12, 0), (1, 1e12)])
def test_a_covariate_in_other_units(family, inference, factor, offset):
    data = areas(family)
    # Sixty-fourths are still exact after the offset is added.
    data["x"] = np.round(data["x"] * 64) / 64
    moved = data.assign(x=data["x"] * factor + offset)
    assert_same(plain(family, moved, inference=inference), plain(family, data, inference=inference))


@every_family
def test_coefficients_follow_a_covariate(family):
    data = areas(family)
    before = model_of(family, data).fit().summary()
    after = model_of(family, data.assign(x=(data["x"] + 5) * 1e12)).fit().summary()
    np.testing.assert_allclose(after.loc["x"] * 1e12, before.loc["x"], rtol=1e-5)
    intercept, slope = before["estimate"][:2]
    assert after["estimate"]["Intercept"] == pytest.approx(intercept - 5 * slope, rel=1e-5)


@pytest.mark.parametrize("formula", ["y ~ 0 + region + x", "y ~ region * x"])
def test_a_huge_offset_beside_categories(formula):
    data = areas("poisson")
    data["x"] = np.round(data["x"] * 64) / 64
    moved = data.assign(x=data["x"] + 1e9)
    assert_same(plain("poisson", moved, formula), plain("poisson", data, formula))
