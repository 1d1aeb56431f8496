"""Awkward data under NUTS, in short runs that are checked against integration."""

import numpy as np
import polars as pl
import pytest

import eub_pm as eub
from tests import oracle
from tests.cases import model_of
from tests.marks import in_ci
from tests.spec.support import areas, assert_sound, changed
from tests.spec.test_degenerate import flat, table

# Runs this short are rightly told to be longer. Divergences remain errors.
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:R-hat is|The effective sample")]

# Each run takes seconds, and the constant-shape family differs from the Poisson in one line.
COUNTS, THREE = ["poisson", "binomial"], ["normal", "poisson", "binomial"]


def families(among, *kept):
    return pytest.mark.parametrize("family", in_ci(kept, among))


def sample(model):
    options = {"cores": 1, "progressbar": False, "area_draws": False}
    return model.sample(300, 300, 2, random_seed=1, **options)


def assert_close(found, wanted, scale=1.0):
    """Allow four Monte Carlo errors at an effective sample size of 130."""
    spread = np.sqrt(wanted["cmse"].to_numpy())
    assert (abs(found["estimate"].to_numpy() / scale - wanted["estimate"]) < 0.35 * spread).all()
    np.testing.assert_allclose(np.sqrt(found["cmse"]) / scale, spread, rtol=0.35)


def check(family, model):
    found = sample(model).estimates()
    assert_sound(found, family)
    assert_close(found, model.integrate(random_seed=1).estimates())
    return found


@families(oracle.FAMILIES, "poisson")
def test_a_messy_table_in_other_units(family):
    clean = changed(areas(family), [3], y=np.nan)
    clean.loc[:3, "id"] = ["06037", "10", "2", "NA"]
    clean = changed(clean, [8], y=np.nan if family == "normal" else 0, size=0)
    messy = clean.sample(frac=1, random_state=0).eval("x = (x + 1000) * 1e9")
    scale = {"normal": 1e9, "binomial": 1.0}.get(family, 1e-5)
    if family == "normal":
        messy = messy.assign(y=messy["y"] * scale, size=messy["size"] * scale**2)
    else:
        messy = messy.assign(size=messy["size"] / scale)
    posterior = sample(model_of(family, pl.from_pandas(messy), "y ~ x + region"))
    found = posterior.estimates()
    assert_sound(found, family)
    assert list(found.index) == list(messy["id"])
    assert set(found.index[~found["sampled"]]) == {"NA", "a8"}
    wanted = model_of(family, clean, "y ~ x + region").integrate(random_seed=1).estimates()
    assert_close(found.loc[clean["id"]], wanted, scale)
    with pytest.raises(eub.DataError, match=r"no sampled area has \('west'\)"):
        posterior.predict({"x": [1e12], "region": ["west"]})


@families(THREE)
def test_equal_areas(family):
    found = check(family, flat(family))
    assert (abs(found["estimate"] - 0.5) < 0.35 * np.sqrt(found["cmse"])).all()


@families(THREE)
def test_one_outlier_among_hundreds_on_the_regression_line(family):
    x = np.linspace(-1, 1, 200)
    y = oracle.mean(family, -1.5 + 0.2 * x) * (1 if family == "normal" else 100)
    y[7] = -0.7 if family == "normal" else 70
    found = check(family, model_of(family, table(family, y, 100, x)))
    assert found["prob_effect"][7] > 0.99
    assert found["prob_effect"].drop(7).max() < 0.05


@families(THREE)
def test_sizes_from_one_to_a_billion(family):
    rng = np.random.default_rng(0)
    n, x = np.round(np.logspace(0, 9, 50)), rng.standard_normal(50)
    y, _ = oracle.draw(family, rng, n, -1 + 0.3 * x, 20.0, 0.5)
    check(family, model_of(family, table(family, y, n, x)))


@families(COUNTS)
def test_rates_near_one_in_ten_million_with_nineteen_zeros_in_twenty(family):
    y = np.zeros(200)
    y[10::20] = [1, 1, 2, 1, 5, 1, 1, 3, 1, 2]
    found = check(family, model_of(family, table(family, y, 9e5, np.linspace(-1, 1, 200))))
    # The pooled rate rests on 18 events.
    assert found["estimate"].mean() == pytest.approx(1e-7, rel=18**-0.5)


@families(COUNTS)
def test_a_category_whose_counts_are_all_zero(family):
    data = areas(family)
    east = (data["region"] == "east").to_numpy()
    with pytest.warns(eub.EubWarning, match="All counts are zero in category 'east'"):
        model = model_of(family, changed(data, east, y=0), "y ~ x + region")
    found = sample(model).estimates()
    assert_sound(found, family)
    assert found["estimate"][east].mean() < 3 / data["size"][east].sum()
    assert "All counts are zero" in found.attrs["warnings"][0]
