"""Doubtful input gives a result, with a warning that says what is doubtful."""

import numpy as np
import pandas as pd
import pytest

import eub_pm as eub
from tests.cases import model_of
from tests.spec.support import (
    areas,
    assert_sound,
    changed,
    count_families,
    either_inference,
    estimates,
    every_family,
)


def warned(message, family, data, formula="y ~ x"):
    with pytest.warns(eub.EubWarning, match=message) as caught:
        model = model_of(family, data, formula)
    assert len(caught) == 1
    assert caught[0].filename.endswith("cases.py")
    return model


@count_families
@either_inference
# Only the prior bounds that coefficient, and integrate() may rightly warn of its long tail.
@pytest.mark.filterwarnings("ignore:integrate.. may be inaccurate")
def test_a_category_whose_counts_are_all_zero(family, inference):
    data = areas(family)
    east = (data["region"] == "east").to_numpy()
    message = "All counts are zero in category 'east' of region"
    model = warned(message, family, changed(data, east, y=0), "y ~ x + region")
    found = estimates(model, inference)
    assert_sound(found, family)
    # The rule of three bounds a rate of which nothing was seen.
    assert found["estimate"][east].mean() < 3 / data["size"][east].sum()
    assert message in found.attrs["warnings"][0]


def test_a_category_whose_counts_all_equal_the_trials():
    data = areas("binomial").assign(urban=np.arange(30) < 8)
    data["y"] = data["y"].mask(data["urban"], data["size"])
    model = warned("equal to the trials in category 'True' of urban", "binomial", data, "y ~ urban")
    np.testing.assert_allclose(estimates(model)["estimate"][:8], 1, atol=1e-6)


@count_families
@pytest.mark.filterwarnings("ignore:integrate.. may be inaccurate")
@either_inference
def test_rates_in_place_of_counts(family, inference):
    data = areas(family).eval("y = y / size / 10")
    model = warned("'y' looks like rates.*multiply them by the", family, data)
    assert_sound(estimates(model, inference), family)


def test_rates_per_100000_in_place_of_counts():
    people = np.geomspace(1e3, 1e6, 30)
    rates = np.resize([51.3, 38.2, 64.9, 47.5], 30)
    warned("looks like rates", "poisson", areas("poisson").assign(y=rates, size=people))


@count_families
def test_fractional_counts_draw_no_warning(family):
    data = areas(family).eval("y = y * 0.83").eval("size = size * 0.83")
    assert model_of(family, data).fit().warnings == ()


@every_family
@pytest.mark.parametrize("name", ["Total", "Scotland"])
def test_a_last_row_that_is_the_total(family, name):
    data = areas(family).eval("y = abs(y)")
    total = {"id": name, "y": data["y"].sum(), "size": data["size"].sum(), "x": 0.0}
    data = pd.concat([data, pd.DataFrame([total])], ignore_index=True)
    fate = "was left out" if name == "Total" else "was fitted as an area"
    warned(f"last row .'{name}'. looks like the total.*{fate}", family, data)


@pytest.mark.parametrize(
    ("value", "message"),
    [("NA", "region has the value 'NA'.*missing"), ("North ", "differ only in case or spaces")],
)
def test_stray_categories(value, message):
    warned(message, "normal", changed(areas("normal"), [0, 1], region=value), "y ~ region")
