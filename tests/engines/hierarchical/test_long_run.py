"""`integrate` at its defaults against a long NUTS run on real data. `-s` shows the figures."""

import numpy as np
import pytest

from tests import cases
from tests.engines.hierarchical.support import QUIET, draws


def moments(posterior):
    """Return the means and SDs of the parameters and then the areas.

    ν has no posterior mean under the default prior, so c / (c + ν) stands for it.
    """
    values = np.column_stack([draws(posterior, name) for name in ("beta", "direct_weight", "p")])
    table = posterior.estimates(progressbar=False)
    return (
        np.r_[values.mean(axis=0), table["estimate"]],
        np.r_[values.std(axis=0), np.sqrt(table["cmse"])],
    )


@pytest.mark.exhaustive
@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["spain_poverty", "tokyo_mortality", "milk", "eight_schools", "pumps"]
)
def test_integrate_agrees_with_long_nuts(name):
    model = cases.real_model(name)
    long = model.sample(4000, 500, 4, 1, area_draws=False, **QUIET)
    mean, sd = moments(long)
    found = [moments(model.integrate(random_seed=seed)) for seed in range(5)]
    moved = max(np.max(abs(ours - mean) / sd) for ours, _ in found)
    stretched = max(np.max(abs(ours / sd - 1)) for _, ours in found)
    ess = long.diagnostics["ess"]
    print(f"\n{name}: means {moved:.3f} SD, SDs {stretched:.1%}, NUTS ESS {ess:,.0f}")
    assert moved < 0.1
    assert stretched < 0.1
