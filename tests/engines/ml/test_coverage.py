"""The default intervals of a plain fit hold the truth as often as they say."""

import numpy as np
import pytest

from tests import oracle
from tests.cases import array_model

TABLES, AREAS = 40, 40


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:nu reached its lower limit")
def test_95_percent_intervals_cover_more_than_93_percent():
    rng, covered = np.random.default_rng(0), {"posterior": [], "naive": []}
    for table in range(TABLES):
        family = ("poisson", "normal", "binomial")[table % 3]
        n = rng.integers(10, 40, AREAS).astype(float)
        z, truth = oracle.draw(family, rng, n, np.zeros(AREAS), nu=8.0, p=0.5)
        fit = array_model(family, z, n).fit()
        for cmse, shares in covered.items():
            limits = fit.estimates(cmse)
            shares.append(np.mean((limits["lower"] <= truth) & (truth <= limits["upper"])))
    # With so small an error, a true coverage of 90% is over three errors short of the bound.
    assert np.std(covered["posterior"], ddof=1) / np.sqrt(TABLES) < 0.01
    assert 0.93 < np.mean(covered["posterior"]) < 0.985
    # Intervals that take the parameters as known do fail it.
    assert np.mean(covered["naive"]) < 0.93
