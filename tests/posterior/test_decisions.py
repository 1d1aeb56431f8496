"""Flags at a false discovery rate, and ranks."""

import numpy as np
import pytest

import eub_pm as eub
from eub_pm.posterior.ranking import q_values
from tests.cases import model_of, synthetic


def test_q_values_average_the_null_probabilities_and_keep_ties_together():
    found = q_values(np.array([0.5, 1.0, 0.9, 0.9]))
    assert found == pytest.approx([0.7 / 4, 0, 0.2 / 3, 0.2 / 3])


@pytest.mark.parametrize("family", ["normal", "poisson", "binomial"])
def test_the_realised_rate_is_near_the_chosen_one(family):
    data = synthetic(family, 3000, p=0.3)
    fit, slope = model_of(family, data).fit(), 0.2 + 0.5 * data["x"]
    mean = {"normal": slope, "poisson": np.exp(slope), "binomial": 1 / (1 + np.exp(-slope))}[family]
    cut = data["truth"].median()
    for threshold, real in ((None, ~np.isclose(data["truth"], mean)), (cut, data["truth"] > cut)):
        flagged = fit.flag(0.1, threshold, random_seed=1)["flagged"].to_numpy()
        assert flagged.sum() > 300
        assert 1 - real[flagged].mean() == pytest.approx(0.1, abs=3 * 0.3 / flagged.sum() ** 0.5)


def test_with_p_at_one_flags_need_a_threshold():
    with pytest.raises(eub.DataError, match="give a threshold"):
        model_of("poisson", synthetic("poisson"), p=1).fit().flag()


def test_rank_intervals_cover_the_true_ranks():
    data = synthetic("poisson", 400)
    fit = model_of("poisson", data).fit()
    ranks, truth = fit.ranks(0.8, random_seed=1), data["truth"].rank().to_numpy()
    covered = (ranks["rank_lower"] <= truth) & (truth <= ranks["rank_upper"])
    assert ranks["rank"].sum() == pytest.approx(400 * 401 / 2)
    assert 0.72 < covered.mean() < 0.92
    assert ranks.equals(fit.ranks(0.8, random_seed=1))
