"""The compiled likelihood against arbitrary-precision arithmetic."""

import itertools

import mpmath as mp
import numpy as np
import pytest

from eub_pm.families import FAMILIES
from eub_pm.families.kernel.cache import kernel
from tests import oracle

# (z, n, eta): zeros, the top of the range, fractions, huge counts and tiny rates.
POISSON = [(0, 3, 0.2), (7, 2.5, 0.9), (2.6, 4, -0.3), (1e7, 1e7, 1e-4), (3, 2e7, -16), (90, 1, 0)]
AREAS = {
    "normal": [(0.9, 4, -0.2), (0, 1e-3, 5), (1e3, 1e6, 1000.002), (-40, 1, 0)],
    "poisson": POISSON,
    "poisson_shape": POISSON,
    "binomial": [(0, 9, -1), (9, 9, 2), (2.4, 7.7, 0.1), (4e6, 1e7, -0.4055), (2, 1e7, -15)],
}
NUS = (1e-3, 0.7, 25.0, 1e4, 1e7, 1e10)
ORDERS = [(1, 0, 0), (0, 1, 0), (0, 0, 1), (2, 0, 0), (1, 1, 0), (1, 0, 1), (0, 2, 0), (0, 1, 1)]
ORDERS.append((0, 0, 2))


def compiled(family, *values):
    arrays = (np.full((1, 1), float(value)) for value in values)
    logp, *rest = (out.item() for out in kernel(FAMILIES[family], "likelihood")(*arrays))
    return logp + FAMILIES[family].log_constant(*map(float, values[:2])), *rest


def rounding(z, n, family):
    """What double precision can lose where terms of the size of z log z cancel."""
    largest = n if family == "binomial" else abs(z)
    return 1e-9 + 1e-14 * largest * np.log1p(largest)


@pytest.fixture(autouse=True)
def many_digits():
    with mp.workdps(60):
        yield


@pytest.mark.parametrize("family", oracle.FAMILIES)
@pytest.mark.parametrize("p", [0.0, 1e-6, 0.3, 1.0])
def test_log_density(family, p):
    for (z, n, eta), nu in itertools.product(AREAS[family], NUS):
        exact = oracle.exact_log_density(family, *map(mp.mpf, (z, n, eta)), mp.log(nu), mp.log(p))
        outputs = compiled(family, z, n, eta, nu, p)
        assert outputs[0] == pytest.approx(float(exact), 1e-12, rounding(z, n, family)), (z, nu)
        assert 0 <= outputs[1] <= 1
        assert np.isfinite(outputs[:4]).all()


@pytest.mark.parametrize("family", oracle.FAMILIES)
def test_derivatives_equal_differences(family):
    for (z, n, eta), nu in itertools.product(AREAS[family], NUS):

        def density(*point, z=z, n=n):
            return oracle.exact_log_density(family, mp.mpf(z), mp.mpf(n), *point)

        point = (mp.mpf(eta), mp.log(nu), mp.log(0.3))
        exact = [float(mp.diff(density, point, order, h=mp.mpf("1e-15"))) for order in ORDERS]
        found = compiled(family, z, n, eta, nu, 0.3)[2:]
        assert found == pytest.approx(exact, rel=1e-5, abs=10 * rounding(z, n, family)), (z, nu)


@pytest.mark.parametrize("family", ["normal", "poisson", "binomial"])
def test_slab_stays_distinct_from_spike_at_huge_nu(family):
    z, n, eta = AREAS[family][0]
    for nu in (1e8, 1e10):
        slab, spike = (
            oracle.exact_log_density(family, *map(mp.mpf, (z, n, eta)), mp.log(nu), log_p)
            for log_p in (0, -mp.inf)
        )
        found = compiled(family, z, n, eta, nu, 1)[0] - compiled(family, z, n, eta, nu, 0)[0]
        assert found == pytest.approx(float(slab - spike), rel=1e-3, abs=0)


@pytest.mark.parametrize("family", oracle.FAMILIES)
def test_an_area_with_no_sample_keeps_the_prior(family):
    arrays = (np.full((1, 1), value) for value in (0.0, 0.0, 0.4, 3.0, 0.35))
    logp, r, *derivatives = (out.item() for out in kernel(FAMILIES[family], "likelihood")(*arrays))
    assert r == pytest.approx(0.35)
    assert [logp, *derivatives] == pytest.approx([0] * 10, abs=1e-12)
