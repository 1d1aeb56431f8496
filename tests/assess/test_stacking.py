"""Stacks, and the models that auto builds."""

import joblib
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import eub_pm as eub
from eub_pm.assess.auto import driver as auto
from eub_pm.engines.stack.weights import stacking_weights
from tests.cases import model_of, synthetic
from tests.engines.ep.support import lattice
from tests.validation import league

pytestmark = pytest.mark.filterwarnings("ignore:Every direct estimate")


def test_the_weights_maximise_the_penalised_density():
    elpd = np.random.default_rng(0).normal([[0], [-0.2], [-3], [0.1]], 1, (4, 80))

    def loss(x):
        log_w = special.log_softmax(np.r_[0, x])
        return -special.logsumexp(log_w[:, None] + elpd, axis=0).sum() - 0.5 * log_w.sum()

    best = special.softmax(np.r_[0, optimize.minimize(loss, np.zeros(3), tol=1e-10).x])
    assert stacking_weights(elpd, 0.5) == pytest.approx(best, abs=1e-5)


@pytest.fixture(scope="module")
def scales():
    """Skewed values fitted on two scales, with one area that has no sample."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"id": range(60), "x": rng.normal(size=60)})
    truth = np.exp(3 + 0.3 * data["x"] + rng.normal(0, 0.3, 60))
    data["y"], data["size"] = (truth + rng.normal(0, 2, 60)).mask(data["id"] == 5), 4.0
    members = {
        "raw": model_of("normal", data).integrate(500, 1),
        "log": model_of("normal", data, transform="log").integrate(500, 1),
    }
    return data, members, eub.stack(members)


def test_each_area_mixes_the_members_by_how_they_explain_it(scales):
    data, members, stack = scales
    density = np.array([np.exp(each.loo()["elpd"]).fillna(1) for each in members.values()])
    shares = stack.weights.to_numpy()[:, None] * density
    assert stack.loo()["elpd"].dropna().tolist() == pytest.approx(
        np.delete(np.log(shares.sum(axis=0)), 5)
    )
    shares /= shares.sum(axis=0)

    def mixed(column, **options):
        return (shares * [m.estimates(**options)[column] for m in members.values()]).sum(axis=0)

    table = stack.estimates(threshold=20)
    for column in ("estimate", "synthetic", "prob_effect", "prob_exceed"):
        assert table[column].tolist() == pytest.approx(mixed(column, threshold=20), abs=1e-9)
    second = np.array([m.estimates().eval("cmse + estimate**2") for m in members.values()])
    assert table["cmse"].tolist() == pytest.approx(
        (shares * second).sum(0) - mixed("estimate") ** 2
    )
    for row in (0, 5, int(data["y"].idxmax())):
        for limit, above in (("lower", 0.975), ("upper", 0.025)):
            found = mixed("prob_exceed", threshold=table[limit].iloc[row])[row]
            assert found == pytest.approx(above, abs=2e-4)
    predicted = stack.predict(data.iloc[[5]])
    assert predicted.iloc[0, 1:9].tolist() == pytest.approx(table.iloc[5, 1:9].tolist(), rel=1e-4)


def test_a_stack_ranks_flags_and_checks(scales):
    _, _, stack = scales
    table, ranks = stack.estimates(), stack.ranks(random_seed=1)
    assert stats.spearmanr(ranks["rank"], table["estimate"]).statistic > 0.99
    assert ranks["rank"].sum() == pytest.approx(60 * 61 / 2)
    assert stack.flag()["probability"].equals(table["prob_effect"])
    assert stats.kstest(stack.loo()["pit"].dropna(), "uniform").pvalue > 0.01
    assert {"statistic", "ok", "advice"} <= set(stack.check())
    assert stack.estimates(random_seed=1).equals(table)
    with pytest.raises(eub.DataError, match="refits nothing"):
        stack.estimates(cmse="bootstrap")
    assert stack.summary()["weight"].equals(stack.weights)


def test_what_cannot_be_stacked_is_refused(scales):
    data, members, _ = scales
    for other, message in (
        (data.assign(y=data["y"] + 1), "different data"),
        (data[::-1], "same order"),
    ):
        with pytest.raises(eub.DataError, match=message):
            eub.stack({**members, "other": model_of("normal", other).fit()})
    with pytest.raises(eub.DataError, match="needs a fitted model"):
        eub.stack({"table": data})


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
    integrate = auto.integrate_fields

    def failing(areas, *arguments, **options):
        if areas.structure.nu_terms:
            raise np.linalg.LinAlgError("Singular.")
        return integrate(areas, *arguments, **options)

    monkeypatch.setattr(auto, "integrate_fields", failing)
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


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The neighbours do not mention")
@pytest.mark.parametrize(("name", "bound"), league.MAPPED.items())
def test_gaussian_terms_cut_the_error_on_real_maps(name, bound):
    rng, ours, classical = np.random.default_rng(0), 0, 0
    for _ in range(league.tasks().LEAGUE[name]):
        task = getattr(league.tasks(), name)(rng)
        ours += task.loss(league.METHODS["terms"](task)["estimate"])
        classical += league.classical_loss(task)
    assert ours / classical <= bound


def test_the_uncertain_priors_gain_is_not_credited_to_curves():
    # The bundled map has a field and hot spots, and a straight line in deprivation.
    roles = {"exposure": "expected", "area": "district"}
    data, pairs = eub.load_example("map"), eub.load_example("neighbours")
    stack = eub.Model("deaths ~ deprivation", data, "poisson", neighbours=pairs, **roles).auto()
    words = " ".join(str(stack.summary()).split())
    assert "It helped to use the map" in words
    assert "It helped to use the uncertain prior" in words
    assert "It helped to use curves" not in words
