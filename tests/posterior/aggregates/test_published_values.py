"""Standards and life tables against published values. A plan needs no fit."""

import numpy as np
import pandas as pd
import pytest

import eub_pm as eub
from eub_pm._util.options import AGGREGATE_STATISTICS, STANDARD_NAMES
from eub_pm.posterior.aggregates import Derivation
from eub_pm.posterior.aggregates.plan import Plan
from eub_pm.posterior.aggregates.pooling import STATISTICS
from eub_pm.posterior.aggregates.standards import STANDARDS
from eub_pm.posterior.figures import figures_of
from tests.shared_data import dataset, shared_path


def planned(ages, deaths, people, area="a", **options):
    data = pd.DataFrame({"area": area, "age": ages, "y": deaths, "n": people})
    model = eub.Model("y ~ 1", data, "poisson", exposure="n", area="area", strata="age", p=0)
    return Plan.of(figures_of(model.areas), Derivation.of("area", **options))


def weights(ages, standard):
    """Each band's weight, read off by giving it alone a rate."""
    plan = planned(ages, 3 + np.arange(len(ages)), 1000.0, standard=standard)
    return plan.apply(np.eye(len(ages)))[:, 0]


def test_the_command_line_knows_them_all():
    assert (tuple(STANDARDS), tuple(STATISTICS)) == (STANDARD_NAMES, AGGREGATE_STATISTICS)


@pytest.mark.parametrize("name", STANDARDS)
def test_the_standards_are_the_published_ones_in_any_order(name):
    sources = dataset("standard_populations").query("standard == @name").groupby("source")
    for _, table in sources:
        table = table.sample(frac=1, random_state=0)
        # Some sources round to a million people. One gives the US's projection, not its million.
        agreement = 3e-4 if table["weight"].sum() > 1e8 else 1e-6
        found = weights(table["age"].tolist(), name)
        np.testing.assert_allclose(found, table["share"], atol=agreement)


def test_direct_standardisation():
    rows = pd.read_csv(shared_path("reference/phe_dsr_input.csv"))
    expected = pd.read_csv(shared_path("reference/phe_dsr_expected.csv")).dropna(subset="value")
    rows = rows[rows["area"].isin(expected["area"])]
    cells = rows["count"].fillna(0), rows["pop"], rows["area"]
    # The source mistypes one band, which matching by position would never notice.
    with pytest.warns(eub.EubWarning, match="55-69"), pytest.raises(eub.DataError, match="55-69"):
        planned(rows["ageband"], *cells, standard="esp2013")
    plan = planned(rows["ageband"].replace("55-69", "55-59"), *cells, standard="esp2013")
    np.testing.assert_allclose(1e5 * plan.figures.direct, expected["value"], rtol=1e-10)


@pytest.mark.parametrize("first", [0, 14])
def test_life_expectancy(first):
    rows = pd.read_csv(shared_path("reference/phe_life_expectancy.csv"))[first:]
    expected, rows = rows.iloc[0], rows[::-1]
    cells = rows["age_start"], rows["deaths"], rows["population"]
    figures = planned(*cells, statistic="life_expectancy").figures
    assert figures.direct[0] == pytest.approx(expected["life_expectancy"], abs=1e-7)
    # The published variance takes the open band's error in another way.
    error = (expected["upper95"] - expected["lower95"]) / 2 / 1.96
    assert figures.direct_se[0] == pytest.approx(error, rel=0.02)


def test_a_standard_collapses_and_covers_a_part_with_a_note():
    ages = ["65 to 84 years", "35-64", "85+"]
    people = np.array([110_878, 384_694, 15_508])
    np.testing.assert_allclose(weights(ages, "us2000"), people / people.sum())
    plan = planned(ages, [3, 4, 5], 1000.0, standard="us2000")
    assert plan.definition[0].endswith("It is for age 35+ only.")
    (note,) = plan.notes
    assert (note.facts["covered"], note.audience) == ("35+", "reader")


def test_bands_finer_than_the_standards_are_pooled_over_their_people():
    ages, people = ["0-84", "85-89", "90+"], [1e5, 300, 100]
    plan = planned(ages, [9, 30, 20], people, standard="segi")
    assert plan.figures.direct[0] == pytest.approx(0.995 * 9 / 1e5 + 0.005 * 50 / 400)


def test_a_standard_of_ones_own_is_matched_by_band_too():
    own = {"Under 5": 1, "5-9": 2, "10 and over": 5}
    np.testing.assert_allclose(weights(["10+", "0-9"], own), [5 / 8, 3 / 8])


@pytest.mark.parametrize(
    ("ages", "options", "message"),
    [
        (["0-17", "18-64", "65+"], {"standard": "us2000"}, "'0-17', '18-64' cannot be matched"),
        (["0-79", "80-84", "85-89"], {"standard": "us2000"}, "'85-89' cannot be matched"),
        (["young", "middle", "old"], {"standard": "segi"}, "needs a stratum of age bands"),
        (["0-39", "40-64", "65-84"], {"statistic": "life_expectancy"}, "open last age band"),
    ],
)
def test_bands_that_cannot_serve_are_named(ages, options, message):
    with pytest.raises(eub.DataError, match=message):
        planned(ages, [3, 4, 5], 1000.0, **options)


def test_expected_counts_give_no_life_expectancy():
    with pytest.raises(eub.DataError, match="not expected counts"):
        planned(["0-39", "40-64", "65+"], [3, 4, 5], 4.0, statistic="life_expectancy")
