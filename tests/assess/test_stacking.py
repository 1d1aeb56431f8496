"""Stacks of fitted models."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import eub_pm as eub
from eub_pm.engines.stack.weights import stacking_weights
from tests.cases import model_of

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
