"""Empirical against hierarchical Bayes in one call."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import eub_pm as eub
from tests import cases


@pytest.fixture(scope="module")
def data():
    return cases.synthetic("binomial")


@pytest.fixture(scope="module")
def fit(data):
    return cases.model_of("binomial", data).fit()


def integrated(data, **options):
    return cases.model_of("binomial", data, **options).integrate(random_seed=1)


def test_differences_are_matched_by_area(data, fit):
    posterior = integrated(data[::-1])
    found = eub.compare_inference(fit, posterior, level=0.8, bootstrap=40, random_seed=2)
    eb = fit.estimates(bootstrap=40, level=0.8, random_seed=2).eval("width = upper - lower")
    hb = posterior.estimates(level=0.8).eval("width = upper - lower")[::-1]
    assert found.differences.index.tolist() == data["id"].tolist()
    for name in ("estimate", "cmse", "width", "prob_effect"):
        columns = found.differences[[f"{name}_eb", f"{name}_hb", f"{name}_diff"]]
        assert np.allclose(columns, np.c_[eb[name], hb[name], hb[name] - eb[name]])
        largest = abs(hb[name] - eb[name]).max()
        assert found.summary().loc[name, "max_abs_diff"] == pytest.approx(largest)
    assert found.seconds["eb"] > fit.seconds
    assert found.seconds["hb"] > posterior.seconds
    assert "Run time" in repr(found)


def test_plug_in_errors_are_too_small_and_the_plot_shows_it(data, fit):
    found = eub.compare_inference(fit, integrated(data), cmse="naive")
    assert found.differences["cmse_diff"].mean() > 0
    ax = Figure().subplots()
    assert found.plot(ax) is ax
    points = np.asarray(ax.collections[0].get_offsets())
    assert len(points) == len(data)
    assert np.median(points[:, 1]) < 100


def test_results_that_do_not_belong_together_are_refused(data, fit):
    with pytest.raises(eub.DataError, match=r"model\.fit\(\), then"):
        eub.compare_inference(integrated(data), fit)
    with pytest.raises(eub.DataError, match="different data"):
        eub.compare_inference(fit, integrated(data[1:]))
    with pytest.raises(eub.DataError, match="name their areas differently"):
        eub.compare_inference(fit, integrated(data, area=None), cmse="naive")
