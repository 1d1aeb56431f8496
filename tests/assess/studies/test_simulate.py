"""`simulate` draws from the laws that it names."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import eub_pm as eub
from tests import oracle

AREAS = 40_000


def draw(family, **options):
    size = np.full(AREAS, 0.05 if family == "normal" else 20.0)
    return eub.simulate(family, size, **{"beta": 0.4, "nu": 8.0, "random_seed": 1, **options})


@pytest.mark.parametrize("family", oracle.FAMILIES)
def test_means_follow_the_spike_and_the_conjugate_slab(family):
    table, mean = draw(family, p=0.3), float(oracle.mean(family, 0.4))
    effect = table["effect"]
    assert stats.binomtest(effect.sum(), AREAS, 0.3).pvalue > 1e-3
    assert table["truth"][~effect].to_numpy() == pytest.approx(mean)
    assert (
        stats.kstest(table["truth"][effect], oracle.slab_law(family, mean, 8.0).cdf).pvalue > 1e-3
    )


@pytest.mark.parametrize("family", oracle.FAMILIES)
def test_responses_scatter_about_the_truth_by_their_sampling_error(family):
    table = draw(family)
    truth, direct = table["truth"], table["y"] / (1 if family == "normal" else 20)
    variance = {"normal": 1.0, "binomial": truth * (1 - truth)}.get(family, truth) / 20
    standardised = (direct - truth) / np.sqrt(variance)
    assert standardised.mean() == pytest.approx(0, abs=4 / AREAS**0.5)
    assert standardised.var() == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize("family", ["normal", "poisson", "binomial"])
def test_the_two_point_slab_is_one_conjugate_sd_either_side(family):
    mean = oracle.mean(family, 0.4)
    sd = oracle.slab_law(family, mean, 8.0).std()
    shares = draw(family, p=1, slab="two-point")["truth"].value_counts(normalize=True).sort_index()
    assert list(shares.index) == pytest.approx([mean - sd, mean + sd])
    assert shares.tolist() == pytest.approx([0.5, 0.5], abs=0.01)


def test_the_log_normal_slab_has_the_gammas_mean_and_variance():
    truth = draw("poisson", p=1, slab="log-normal")["truth"]
    assert [truth.mean(), truth.var()] == pytest.approx([np.exp(0.4), np.exp(0.4) / 8], rel=0.03)
    assert stats.normaltest(np.log(truth)).pvalue > 1e-3


def test_a_model_recovers_the_parameters():
    data = draw("binomial", beta=[-0.5, 0.8], p=0.4)
    summary = eub.Model("y ~ x1", data, "binomial", trials="trials").fit().summary()
    assert ((summary["estimate"] - [-0.5, 0.8, 8.0, 0.4]).abs() < 4 * summary["std_error"]).all()


def test_a_seed_fixes_the_table():
    pd.testing.assert_frame_equal(draw("poisson"), draw("poisson"))
    assert not draw("poisson").equals(draw("poisson", random_seed=2))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"slab": "lognormal"}, "log-normal"),
        ({"nu": 0}, "nu must be positive"),
        ({"p": 1.5}, "p must"),
        ({"X": np.ones((3, 1))}, "one row for each"),
    ],
)
def test_bad_arguments_are_named(options, words):
    with pytest.raises(eub.DataError, match=words):
        draw("poisson", **options)
