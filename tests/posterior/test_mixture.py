"""The shortcuts of the mixture, against SciPy."""

import numpy as np
import pytest
from scipy import stats

from eub_pm.families import FAMILIES
from eub_pm.posterior.pieces import Slabs


def test_only_slabs_that_are_alike_merge_and_their_distribution_stays():
    wobble = np.linspace(-1, 1, 16)[:, None]
    mean, precision = 1 + wobble * [0.005, 0.2, 0], 20 * (1 + wobble * [0.03, 0, 0.5])
    slabs = Slabs(np.full(mean.shape, 1 / 16), mean, precision)
    merged = slabs.merged(FAMILIES["poisson"])
    assert np.count_nonzero(merged.weight, axis=0).tolist() == [1, 16, 16]

    def cdf(x, weight, mean, precision):
        return (weight * stats.gamma.cdf(x, mean * precision, scale=1 / precision)).sum(axis=0)

    for x in (0.5, 0.6, 1.0, 1.5, 1.7):
        assert cdf(x, *merged) == pytest.approx(cdf(x, *slabs), abs=1e-4)
