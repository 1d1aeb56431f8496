"""The models that auto builds, and each of its rules, on simulated data."""

import joblib
import numpy as np
import pandas as pd
import pytest

import eub_pm as eub
from eub_pm.assess.auto import driver
from eub_pm.assess.auto.candidates import candidates, declare
from eub_pm.assess.auto.ingredients import gather
from eub_pm.spec.declaration import Declaration
from eub_pm.spec.validation import validate
from tests.assess.checks import faults
from tests.cases import model_of, synthetic
from tests.engines.ep.support import lattice

pytestmark = pytest.mark.filterwarnings("ignore:Every direct estimate")
SURVEY = {"variance": "v", "sample_size": "k", "area": "id"}


def codes(stack):
    return {note.code for note in stack.result.findings}


def error(fit, data):
    return np.mean((fit.estimates()["estimate"].to_numpy() - data["truth"]) ** 2)


def declared(formula, data, groups=(), **options):
    """Every candidate's declaration, before any rule that needs a fit."""
    given = Declaration(formula, **options)
    ingredients = gather(given, data, validate(given, data), groups)
    return [declare(ingredients, each) for each in candidates(ingredients)]


def fullest(*arguments, **options):
    formulas = (each.formula for each in declared(*arguments, **options))
    return set(max(formulas, key=len).partition(" ~ ")[2].split(" + "))


@pytest.fixture(scope="module")
def mapped():
    """A smooth map and a curve, with areas of size 0 and a column that needs backticks."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"id": range(225), "a b": rng.uniform(-2, 2, 225)})
    data["size"], data["block"] = rng.uniform(3, 30, 225), data["id"] // 45
    data["truth"] = np.exp(0.5 * np.sin(data["id"] % 15 / 2.5) + 0.25 * data["a b"] ** 2)
    data.loc[[10, 100], "size"] = 0
    data["y"] = rng.poisson(data["size"] * data["truth"])
    model = model_of("poisson", data, "y ~ `a b`", neighbours=lattice(15, 15))
    return data, model, model.auto("block", 1)


def test_auto_finds_the_map_and_the_curve(mapped):
    data, model, stack = mapped
    plain, table = model.fit().estimates("naive"), stack.estimates()
    errors = [np.mean((each["estimate"] - data["truth"]) ** 2) for each in (table, plain)]
    assert errors[0] < 0.5 * errors[1]
    assert stack.weights.filter(like="curves").sum() > 0.9
    words = " ".join(repr(stack).split())
    assert "It helped to use the map and the groups" in words
    assert "It helped to use curves in `a b`" in words
    unsampled = table.loc[[10, 100]]
    assert unsampled["estimate"].tolist() == pytest.approx(data["truth"][[10, 100]], rel=0.35)
    assert (unsampled["upper"] < 3 * unsampled["lower"]).all()
    assert {"spatial(id)", "(1 | block)"} < set(stack.scales.index)
    assert len(stack.effects("spatial(id)")) == 225


def test_auto_claims_nothing_where_there_is_nothing():
    data = synthetic("binomial", 100, p=1)
    model = eub.Model.from_arrays(data["y"], data["x"], family="binomial", trials=data["n"].values)
    stack, classical = model.auto(), model_of("binomial", data, p=1).fit().estimates("naive")
    assert "Nothing clearly helped" in repr(stack)
    errors = [
        np.mean((table["estimate"].to_numpy() - data["truth"]) ** 2)
        for table in (stack.estimates(), classical)
    ]
    assert errors[0] < 1.1 * errors[1]


def test_auto_keeps_what_was_declared():
    members = model_of("poisson", synthetic("poisson"), p=0.3).auto().members
    assert len(members) > 1
    assert {member.p for member in members.values()} == {0.3}


def test_a_candidate_that_fails_is_dropped_with_a_warning(monkeypatch):
    integrate = driver.integrate_fields

    def failing(areas, *arguments, **options):
        if areas.structure.nu_terms:
            raise np.linalg.LinAlgError("Singular.")
        return integrate(areas, *arguments, **options)

    monkeypatch.setattr(driver, "integrate_fields", failing)
    with pytest.warns(eub.EubWarning, match="dropped the candidate '.*nu by size'. Singular"):
        stack = model_of("poisson", synthetic("poisson")).auto()
    assert stack.weights.sum() == pytest.approx(1)
    assert stack.weights.filter(like="nu by size").empty


def test_an_unknown_group_is_refused(mapped):
    with pytest.raises(eub.DataError, match="Did you mean 'block'"):
        mapped[1].auto(["blok"])


@pytest.mark.slow
def test_workers_give_the_same_numbers(mapped):
    from distributed import Client

    _, model, alone = mapped
    with (
        Client(n_workers=2, threads_per_worker=1, dashboard_address=None),
        joblib.parallel_config(backend="dask"),
    ):
        spread = model.auto("block", 1, n_jobs=-1)
    assert spread.weights.equals(alone.weights)
    assert spread.estimates().equals(alone.estimates())


def test_the_uncertain_priors_gain_is_not_credited_to_curves():
    # The bundled map has a field and hot spots, and a straight line in deprivation.
    roles = {"exposure": "expected", "area": "district"}
    data, pairs = eub.load_example("map"), eub.load_example("neighbours")
    stack = eub.Model("deaths ~ deprivation", data, "poisson", neighbours=pairs, **roles).auto()
    words = " ".join(str(stack.summary()).split())
    assert "It helped to use the map" in words
    assert "It helped to use the uncertain prior" in words
    assert "It helped to use curves" not in words


def test_skewed_values_get_pooled_variances_and_lose_their_bias():
    data, _ = faults.skewed(np.random.default_rng(0), 150)
    stack = eub.Model("y ~ x", data, **SURVEY).auto()
    assert "auto-pooled" in codes(stack)
    assert stack.weights.min() >= 5 / (150 + 5 * len(stack.weights))
    assert {member.p for member in stack.members.values()} == {1}
    moderated = eub.Model("y ~ x", data, smooth_variance=True, **SURVEY).fit()
    assert not moderated.check().loc["variances", "ok"]
    table, truth = stack.estimates(), data["truth"].to_numpy()
    assert moderated.estimates("naive")["estimate"].sum() < 0.92 * truth.sum()
    # The direct total itself has a standard error of 2.5%.
    assert table["estimate"].sum() == pytest.approx(truth.sum(), rel=0.05)
    assert np.mean((table["lower"] < truth) & (truth < table["upper"])) > 0.9
    assert np.ptp(table["variance_used"] * data["k"]) < 1e-9
    assert stack.check()["ok"].reindex(["variances", "total"], fill_value=True).all()


def test_design_effects_that_truly_differ_are_not_pooled_away():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"id": range(150), "x": rng.normal(size=150), "k": [20, 40] * 75})
    data["truth"] = 50 + 2 * data["x"] + rng.normal(size=150)
    true_variance = rng.choice([0.25, 1, 8], 150)
    data["y"] = rng.normal(data["truth"], np.sqrt(true_variance))
    data["v"] = true_variance * rng.chisquare(data["k"] - 1) / (data["k"] - 1)
    data.loc[0, ["y", "v", "k"]] = np.nan
    stack = eub.Model("y ~ x", data, **SURVEY).auto()
    assert "auto-pooled" not in codes(stack)
    assert not stack.warnings, "an area with no sample size must cost no candidate"
    assert stack.weights.filter(like="by size").size
    assert np.corrcoef(stack.estimates()["variance_used"][1:], true_variance[1:])[0, 1] > 0.9
    pooled = eub.Model("y ~ x", data, pool_variance=True, **SURVEY).auto()
    assert error(stack, data) < 0.85 * error(pooled, data)


@pytest.mark.parametrize("steady", ["log", None])
def test_with_no_sample_sizes_only_the_scale_that_steadies_the_variances_is_kept(steady):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=120)})
    data["y"] = np.exp(3 + 0.1 * data["x"] + rng.normal(0, 0.3, 120))
    data["se"] = rng.lognormal(0, 0.2, 120) * (0.2 * data["y"] if steady else 4)
    stack = eub.Model("y ~ x", data, se="se").auto()
    assert "auto-scale-dropped" in codes(stack)
    assert {fit.result.areas.declaration.transform for fit in stack.members.values()} == {steady}


def test_shares_keep_their_limits_in_range():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.uniform(0, 1, 80)})
    data["y"] = rng.binomial(30, 0.01 + 0.3 * data["x"]) / 30
    data["v"] = (data["y"] + 0.02) / 30
    assert data["y"].min() == 0
    model = eub.Model("y ~ x", data, variance="v")
    with pytest.warns(eub.EubWarning):
        assert model.fit().estimates("posterior")["lower"].min() < 0
    assert model.auto().estimates()["lower"].min() >= 0
    inside = declared("y ~ x", data[data["y"] > 0], variance="v")
    assert {each.transform for each in inside} == {"arcsine", "logit"}


def test_zeros_that_moderation_lets_in_rule_out_the_log_scale():
    data = faults.skewed(np.random.default_rng(0), 20)[0]
    data.loc[0, ["y", "v"]] = 0.0
    stack = eub.Model("y ~ 1", data, on_zero_variance="unsampled", p=1, **SURVEY).auto()
    assert not stack.warnings
    assert stack.estimates()["sampled"].all()


def test_lopsided_limits_can_be_stacked_and_compared_across_scales():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"y": rng.lognormal(5, 0.2, 20), "reach": rng.lognormal(-1.3, 0.5, 20)})
    data = data.eval("low = y / exp(reach)").eval("high = y * exp(reach)")
    models = {
        str(scale): eub.Model("y ~ 1", data, limits=("low", "high"), transform=scale)
        for scale in (None, "log")
    }
    assert 0 < models["None"].auto().weights.filter(like="log scale").sum() < 1
    assert len(eub.compare({k: each.fit() for k, each in models.items()}, cmse="naive")) == 2


def test_widely_varying_rates_get_the_constant_shape_slab():
    data, options = faults.wide_rates(np.random.default_rng(0))
    model = eub.Model(data=data, **options)
    stack = model.auto()
    assert "auto-shape-for-low-rates" in codes(stack)
    plain, table = model.fit().estimates("posterior"), stack.estimates()
    assert (plain["lower"] < 0.01 * plain["estimate"]).mean() > 0.05
    assert (table["lower"] > 0.01 * table["estimate"]).all()


def test_like_rates_keep_the_declared_slab(mapped):
    assert {each.result.areas.family.name for each in mapped[2].members.values()} == {"poisson"}


def test_strata_share_a_map_and_ages_a_series():
    data, options = faults.by_age(np.random.default_rng(0), exposure=1.5)
    stack = eub.Model(data=data, **options | {"formula": "y ~ 1"}).auto()
    assert "auto-shape-for-strata" in codes(stack)
    assert {"spatial(id)", "(1 | id)", "ar1(age, id)"} <= set(stack.scales.index)
    options |= {"family": "poisson_shape", "p": 1}
    apart = eub.Model(data=data, **options).fit().estimates("naive")
    options["formula"] += " + spatial(id) + ar1(age, id)"
    true_model = eub.Model(data=data, **options).fit().estimates("naive")
    ours, apart, true_model = (
        np.mean(np.log(table["estimate"].to_numpy() / data["truth"]) ** 2)
        for table in (stack.estimates(), apart, true_model)
    )
    assert ours < 1.05 * true_model < apart
    assert stack.check()["ok"].all()


@pytest.fixture(scope="module")
def cells():
    """Equal sizes, by area, year, age and sex."""
    levels = {"id": range(9), "year": [1, 2, 3], "age": ["0-9", "10-19", "20+"], "sex": [*"fm"]}
    data = pd.MultiIndex.from_product(levels.values(), names=levels).to_frame(index=False)
    return data.assign(y=np.random.default_rng(0).poisson(9, len(data)), n=9, g=data["id"] // 3)


COUNTS = {"family": "poisson", "exposure": "n", "area": "id", "neighbours": lattice(3, 3)}
COMMON = {"spatial(id)", "(1 | id)"}
TIMES = {"trend(year)", "ar1(year, id)"}


@pytest.mark.parametrize(
    ("formula", "rows", "options", "terms"),
    [
        (
            "y ~ sex",
            "year == 1 and age == '20+'",
            {"strata": "sex"},
            {"sex", *COMMON, "spatial(id, by=sex)"},
        ),
        (
            "y ~ age * sex",
            "year == 1",
            {"strata": ["age", "sex"]},
            {"age * sex", *COMMON, "ar1(age, id)", "spatial(id, by=sex)", "(1 | id:sex)"},
        ),
        (
            "y ~ age + ar1(age, id)",
            "year > 0",
            {"strata": ["age", "sex"], "time": "year"},
            {"age", "C(sex)", *COMMON, *TIMES, "(1 | age:sex)", "ar1(age, id)", "(1 | id:sex)"}
            | {"spatial(id, by=sex)", "trend(year, by=age)", "trend(year, by=sex)"},
        ),
        (
            "y ~ sex",
            "year < 3 and age == '20+'",
            {"strata": "sex", "time": "year", "groups": ["g"]},
            {"sex", *COMMON, "ar1(year, id)", "(1 | g)", "ar1(year, g)", "spatial(id, by=sex)"}
            | {"(1 | id:sex)", "ar1(year, g, by=sex)", "(1 | year:sex)"},
        ),
        (
            "y ~ 1",
            "year < 3 and age == '20+' and sex == 'f'",
            {"time": "year", "groups": ["g"]},
            {"1", "spatial(id)", "ar1(year, id)", "(1 | g)", "ar1(year, g)"},
        ),
    ],
)
def test_the_terms_follow_the_keys(cells, formula, rows, options, terms):
    assert fullest(formula, cells.query(rows), **COUNTS, **options) == terms


def test_curves_need_many_values_and_the_size_must_be_new():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(60, 6)), columns=[*"abcdef"])
    data = data.assign(few=np.arange(60) % 5, n=rng.uniform(5, 50, 60))
    data["y"] = rng.poisson(data["n"] * np.exp(data[[*"bcdef"]].sum(axis=1)))
    counts = {"family": "poisson", "exposure": "n"}
    assert fullest("y ~ a + few", data, **counts) == {"a", "few", "s(a)", "s(log(n))"}
    assert fullest("y ~ I(log(n) / 2)", data, **counts) == {"I(log(n) / 2)"}
    curves = fullest("y ~ a + b + c + d + e + f", data, **counts) - {*"abcdef", "s(log(n))"}
    assert curves == {f"s({x})" for x in "bcdef"}


def test_only_skewed_covariates_are_logged_with_the_response():
    grid = np.linspace(-2, 2, 20)
    data = pd.DataFrame({"y": np.exp(grid) + 2, "x": np.exp(grid), "w": -np.exp(grid / 3) + 9})
    found = {e.transform: e.formula for e in declared("y ~ x + w", data.assign(v=1), variance="v")}
    assert found == {None: "y ~ x + w", "log": "y ~ log(x) + w"}


@pytest.mark.parametrize(("cv", "scales"), [(0.3, {None, "log"}), (0.7, {None})])
def test_very_noisy_estimates_are_not_logged(cv, scales):
    data = pd.DataFrame({"y": np.linspace(2, 30, 20)}).eval(f"se = {cv} * y")
    assert {each.transform for each in declared("y ~ 1", data, se="se")} == scales


def test_too_many_covariates_are_warned_of():
    data, options = faults.crowded(np.random.default_rng(0))
    with pytest.warns(eub.EubWarning, match="22 numeric covariates for 60 .* keep at most 4"):
        eub.Model(data=data, p=1, nu="~ x", **options).auto()


@pytest.mark.parametrize("ids", ["compound", "index", "array"])
def test_any_form_of_id_serves_a_panel(cells, ids):
    data = cells.query("age == '20+' and sex == 'f'")
    data, area = {
        "compound": (data.assign(id=data["id"] % 3), ["g", "id"]),
        "index": (data.set_index("id"), None),
        "array": (data, data["id"].to_numpy()),
    }[ids]
    stack = eub.Model("y ~ 1", data, "poisson", exposure="n", area=area, time="year", p=1).auto()
    assert len(stack.effects(stack.scales.filter(like="ar1").index[0])) == 27
