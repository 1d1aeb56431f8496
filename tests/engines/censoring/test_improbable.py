"""A large count that was hidden to protect another is not quietly taken for a small one."""

import numpy as np
import pandas as pd
import pytest

import eub_pm as eub
from tests.cases import model_of
from tests.engines.ep.support import lattice

ENGINES = {
    "likelihood": lambda data, **given: model_of("poisson", data, "y ~ 1", **given).fit(),
    "regression": lambda data, **given: model_of("poisson", data, "y ~ 1", p=0, **given).fit(),
    "importance": lambda data, **given: model_of("poisson", data, "y ~ 1", **given).integrate(
        random_seed=1
    ),
    "propagation": lambda data, **given: model_of(
        "poisson_shape", data, "y ~ spatial(id)", neighbours=lattice(6, 8), **given
    ).fit(),
}


def counts(shape=30.0, seed=0):
    rng, size = np.random.default_rng(seed), np.geomspace(2, 200, 48)
    y = rng.poisson(size * rng.gamma(shape, 1 / shape, 48))
    return pd.DataFrame({"id": range(48), "size": size, "y": y})


def suppressed(data, also=()):
    hidden = data["y"].between(1, 4) | data["id"].isin(also)
    return data.assign(y=data["y"].astype(object).mask(hidden, "*"))


@pytest.mark.parametrize("engine", ENGINES)
def test_secondary_suppression_is_named(engine):
    with pytest.warns(eub.EubWarning, match="wildly improbable for '45', '40': .* range is 1 to 4"):
        fit = ENGINES[engine](suppressed(counts(), [40, 45]), censored=(1, 4))
    assert sum("wildly improbable" in each for each in fit.warnings) == 1


@pytest.mark.filterwarnings("ignore:nu reached")
@pytest.mark.parametrize("shape", [0.7, 3.0, 300.0])
def test_areas_that_really_differ_raise_no_alarm(shape):
    for seed in range(5):
        fit = ENGINES["likelihood"](suppressed(counts(shape, seed)), censored=(1, 4))
        assert not any("improbable" in each for each in fit.warnings)


def test_the_warning_is_the_same_whatever_the_protected_count():
    said = []
    for secret in (1, 4):
        data = counts()
        data.loc[45, "y"] = secret
        with pytest.warns(eub.EubWarning, match="wildly improbable for '45'"):
            said.append(ENGINES["likelihood"](data, protect=(1, 4)).warnings)
    assert said[0] == said[1]
