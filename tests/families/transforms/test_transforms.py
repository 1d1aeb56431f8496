"""Each scale against numerical integration and differentiation."""

import pickle

import numpy as np
import pytest
from scipy import integrate, special, stats

import eub_pm as eub
from eub_pm.families.transforms import IDENTITY, TRANSFORMS, get_transform

BACK = {
    "log": np.exp,
    "logit": special.expit,
    "arcsine": lambda t: np.sin(min(max(t, 0), np.pi / 2)) ** 2,
}
every_transform = pytest.mark.parametrize("name", TRANSFORMS)


def by_quadrature(back, mean, sd):
    kinks = [x for x in (-mean / sd, (np.pi / 2 - mean) / sd) if abs(x) < 16]

    def expect(f):
        def integrand(x):
            return f(back(mean + sd * x)) * np.exp(-x * x / 2) / np.sqrt(2 * np.pi)

        return integrate.quad(integrand, -16, 16, points=[0, *kinks], epsabs=0, limit=200)[0]

    level = expect(lambda y: y)
    return level, expect(lambda y: (y - level) ** 2)


@every_transform
def test_moments_match_quadrature(name):
    means = [-0.02, 0.01, 0.7, 1.55, 1.6] if name == "arcsine" else [-12, -2, 0, 0.7, 6]
    sds = [0.01, 0.1, 0.5, 0.9, 3, *([20] * (name != "log"))]
    mean, sd = np.meshgrid(means, sds)
    found = np.stack(TRANSFORMS[name].moments(mean, sd**2), axis=-1).reshape(-1, 2)
    wanted = [by_quadrature(BACK[name], *pair) for pair in zip(mean.flat, sd.flat, strict=True)]
    np.testing.assert_allclose(found, wanted, rtol=1e-6)


@every_transform
def test_a_point_mass_is_taken_back_as_it_is(name):
    theta = np.array([-3, 0, 0.4, 2])
    mean, variance = TRANSFORMS[name].moments(theta, 0.0)
    np.testing.assert_allclose(mean, [BACK[name](t) for t in theta])
    assert not variance.any()


@every_transform
def test_forward_inverse_and_slope_agree(name):
    scale, y = TRANSFORMS[name], np.array([0.001, 0.2, 0.5, 0.97])
    np.testing.assert_allclose([BACK[name](t) for t in scale.forward(y)], y)
    np.testing.assert_allclose(scale.inverse(scale.forward(y)), y)
    rise = scale.forward(y + 1e-7) - scale.forward(y - 1e-7)
    np.testing.assert_allclose(scale.slope(y), rise / 2e-7, rtol=1e-6)


@every_transform
@pytest.mark.parametrize("y", [-1, 0, 0.3, 1, 2])
def test_a_threshold_splits_theta_as_it_splits_the_values(name, y):
    scale, theta = TRANSFORMS[name], stats.norm.ppf(np.linspace(0.001, 0.999, 200), scale=3)
    np.testing.assert_array_equal(theta > scale.threshold(y), scale.inverse(theta) > y)


def test_looking_a_transform_up():
    assert pickle.loads(pickle.dumps(get_transform(None))) is IDENTITY
    with pytest.raises(eub.DataError, match="Did you mean 'arcsine'"):
        get_transform("arcsin")
