"""Figures against a plain simulation of every person, and against known populations."""

import numpy as np
import pandas as pd
import pytest

import eub_pm as eub
from eub_pm.engines.units.indicators import get_indicator
from eub_pm.engines.units.people import Crowd
from tests.engines.units.support import declare, gini, population, surveyed

LINE = 16.0
SIZES = [20, 60, 3000, *[40] * 27]
PLAIN = {
    "mean": np.mean,
    "share": lambda y: np.mean(y < LINE),
    "gap": lambda y: np.mean(np.maximum(LINE - y, 0)) / LINE,
    "median": np.median,
    "gini": lambda y: np.sort(y) @ (2 * np.arange(len(y)) + 1 - len(y)) / len(y) / y.sum(),
}


def figure(fit, name, **options):
    return fit.indicator(name, LINE if name in ("share", "gap") else None, **options)


@pytest.fixture(scope="module")
def census():
    return population(SIZES)


@pytest.fixture(scope="module")
def sample(census):
    return surveyed(census, 10)


@pytest.fixture(scope="module")
def fits(sample, census):
    model = declare(sample, census, unit_id="unit")
    return {
        "log": model.fit(1, transform="log", draws=400),
        "auto": model.auto(random_seed=1, draws=400),
    }


@pytest.fixture(scope="module")
def everyone(fits, sample, census):
    """Each person's value in each of the log model's draws, with no cells and no grid."""
    fitted, rng = fits["log"].fitted, np.random.default_rng(5)
    kinds = [census["kind"] == kind for kind in "bc"]
    design = np.column_stack([np.ones(len(census)), census["x"], *kinds])
    beta = fitted.parameters.coefficients @ fitted.setup.regressors.to_beta.T
    z = beta @ design.T + fitted.effects[:, pd.factorize(census["area"])[0]]
    y = np.exp(z + fitted.parameters.unit_sd[:, None] * rng.standard_normal(z.shape))
    y[:, sample.index] = sample["y"]
    return y


@pytest.mark.parametrize("name", PLAIN)
def test_areas_and_regions_are_as_if_everyone_were_simulated(fits, everyone, census, name):
    of_areas = figure(fits["log"], name)
    found = pd.concat([of_areas.estimates()[:3], of_areas.aggregate("region").estimates()])
    for label, row in found.iterrows():
        members = ((census["area"] == label) | (census["region"] == label)).to_numpy()
        draws = np.array([PLAIN[name](y) for y in everyone[:, members]])
        # The parameters' draws are shared, so at most the people's noise differs: 4 MC errors.
        assert row["estimate"] == pytest.approx(draws.mean(), abs=0.25 * draws.std()), label
        assert row["cmse"] ** 0.5 == pytest.approx(draws.std(), rel=0.2), label


@pytest.mark.parametrize("name", PLAIN)
def test_autos_shortcuts_agree_with_a_function_of_the_people(fits, name):
    quick = figure(fits["auto"], name, draws=100).result.draws[:, 2]
    slow = fits["auto"].indicator(PLAIN[name], draws=100).result.draws[:, 2]
    # In this area of 3,000, little but the parameters varies, so the draws agree one by one.
    assert quick.mean() == pytest.approx(slow.mean(), rel=0.01)
    assert np.corrcoef(quick, slow)[0, 1] > 0.85


def test_a_regions_gini_counts_the_gaps_between_its_areas():
    census = population([150] * 20, area_sd=1.0)
    fit = declare(surveyed(census, 30), census, transform="log", p=1).fit(1, draws=100)
    of_areas = fit.indicator("gini")
    whole = of_areas.aggregate().estimates().iloc[0]
    assert whole["lower"] < gini(census["y"]) < whole["upper"]
    assert whole["lower"] > of_areas.estimates()["estimate"].mean() + 0.1
    assert of_areas.result.everywhere.values.item() == pytest.approx(whole["estimate"], abs=0.01)
    regions = of_areas.aggregate("region")
    difference = regions.contrast("region", "odd", "even").estimates()["estimate"].item()
    assert difference == pytest.approx(regions.estimates()["estimate"].diff().iloc[1])
    with pytest.raises(eub.DataError, match="Only a mean, a share or a gap"):
        of_areas.aggregate("region", statistic="total")


@pytest.mark.parametrize("name", PLAIN)
def test_weights_are_repeats(name):
    values, weights = np.array([30.0, 4, 12, 9, 50]), np.array([2, 3, 1, 2, 3])
    indicator = get_indicator(name, LINE if name in ("share", "gap") else None)
    found = indicator.of(Crowd(values[None], weights[None].astype(float))).item()
    assert found == pytest.approx(PLAIN[name](np.repeat(values, weights)))


def test_a_fully_surveyed_area_has_its_own_figures_among_its_people(census, sample):
    whole = census[census["area"] == "A00"]
    sample = pd.concat([whole, sample[sample["area"] != "A00"]]).drop(columns="size")
    model = declare(sample, census, unit_id="unit", census_weight="size", transform="log")
    fit, people = model.fit(1, draws=50), np.repeat(whole["y"], whole["size"]).to_numpy()
    for which, truth in [("mean", people.mean()), ("gini", gini(people)), (np.std, people.std())]:
        row = fit.indicator(which).estimates().loc["A00"]
        assert list(row[["estimate", "lower", "upper"]]) == pytest.approx([truth] * 3)
    table = fit.estimates()
    assert table.loc["A00", "direct"] == pytest.approx(people.mean())
    assert list(table["population"]) == list(census.groupby("area")["size"].sum())


def test_household_sizes_weight_the_predictions(census, sample):
    census = census.assign(size=np.where(census["x"] > 0, 5, 1))
    fit = declare(census.loc[sample.index], census, "z ~ x", census_weight="size", p=1).fit(1)
    totals = census.assign(x=census["x"] * census["size"]).groupby("area")[["x", "size"]].sum()
    wanted = fit.beta @ [1, 0] + fit.beta["x"] * totals["x"] / totals["size"]
    wanted += fit.effects()["estimate"]
    assert list(fit.estimates()["estimate"]) == pytest.approx(list(wanted))


def test_counts_of_cells_are_the_same_as_their_rows(census, sample):
    cells = census.groupby(["area", "kind"]).size().rename("n").reset_index()
    rows, counted = (
        declare(sample, table, "y ~ kind", transform="log", **more).fit(1, draws=50)
        for table, more in ((census, {}), (cells, {"count": "n"}))
    )
    for name in ("share", "median"):
        pd.testing.assert_frame_equal(
            figure(rows, name).estimates(), figure(counted, name).estimates()
        )


def test_survey_weights_undo_a_sample_that_favours_the_rich():
    census, rng = population([400] * 30), np.random.default_rng(1)
    chance = np.where(census["z"] > 3 + 0.4 * census["x"], 0.2, 0.04)
    sample = census.assign(w=1 / chance)[rng.random(len(census)) < chance]

    def bias(**options):
        fit = declare(sample, census, "z ~ x", **options).fit(1, draws=50)
        return fit.aggregate().estimates()["estimate"].item() - census["z"].mean()

    assert bias() > 0.2
    assert abs(bias(weight="w")) < 0.06


def test_the_uncertain_prior_finds_the_few_areas_with_an_effect():
    census = population([60] * 80, area_sd=1.0, share_with_effect=0.1)
    truth, errors = census.groupby("area")["z"].mean(), {}
    for p in (None, 1):
        fit = declare(surveyed(census, 6), census, "z ~ x + kind", p=p).fit(1, draws=50)
        errors[p] = ((fit.estimates()["estimate"] - truth) ** 2).mean()
        assert p or fit.p < 0.25
    assert errors[None] < 0.8 * errors[1]


@pytest.mark.slow
def test_a_map_carries_effects_to_unsampled_areas():
    census = population([40] * 40, area_sd=0)
    place = census["area"].str[1:].astype(int)
    census["z"] += np.sin(place / 4)
    ids = census["area"].unique()
    pairs = pd.DataFrame({"area": ids[:-1], "neighbour": ids[1:]})
    sample, truth, errors = surveyed(census[place % 4 != 1]), census.groupby("area")["z"].mean(), []
    for terms in ("", " + spatial(area) + (1 | region)"):
        model = declare(sample, census, f"z ~ x + kind{terms}", neighbours=pairs)
        table = model.fit(1, draws=50).estimates()
        errors.append(((table["estimate"] - truth)[~table["sampled"]] ** 2).mean())
    assert errors[1] < 0.2 * errors[0]


@pytest.mark.parametrize(
    ("which", "options", "message"),
    [
        ("share", {}, "needs its line"),
        ("gap", {"below": 0}, "must be above 0"),
        ("median", {"below": 3}, "Leave it out"),
        ("ginni", {}, "Did you mean 'gini'"),
        ("mean", {"draws": 500}, "has 400 draws"),
        (np.sort, {}, "one finite number"),
    ],
)
def test_requests_that_are_refused(fits, which, options, message):
    with pytest.raises(eub.DataError, match=message):
        fits["log"].indicator(which, **options)


def test_prasad_rao_is_only_for_the_textbook_model(fits):
    with pytest.raises(eub.DataError, match="with p=1"):
        fits["auto"].estimates(cmse="analytic")


@pytest.mark.slow
def test_intervals_cover_with_few_areas():
    """With ten areas, intervals at the fitted variances would be far too short."""
    covered = []
    for seed in range(40):
        census = population([300] * 10, seed, area_sd=0.15)
        fit = declare(surveyed(census, 5, seed), census, "z ~ x", p=1).fit(seed, draws=200)
        table, truth = fit.estimates(), census.groupby("area")["z"].mean()
        covered += list(truth.between(table["lower"], table["upper"]))
    assert 0.92 < np.mean(covered) < 0.99
