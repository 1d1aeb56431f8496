"""The plot of variances, read back against the input and the table."""

import numpy as np
import pandas as pd
import pytest

import eub_pm as eub
from eub_pm import plots
from tests.plots.support import legend_text, new_axes, points


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    k, y = np.arange(1, 31), rng.lognormal(-2, 0.4, 30)
    v = y**2 / k * rng.lognormal(-1, 1, 30) * (k > 1)
    return pd.DataFrame({"y": np.r_[y[:-1], np.nan], "v": v, "k": k})


def test_given_and_used_are_drawn_on_either_scale(data):
    options = {"sample_size": "k", "smooth_variance": True, "transform": "log", "per": 100}
    fit = eub.Model("y ~ 1", data, variance="v", **options).fit()
    used, rows = fit.estimates("naive")["variance_used"], data[1:-1]
    ax = plots.variances(fit, ax=new_axes())
    ax.figure.draw_without_rendering()
    np.testing.assert_allclose(ax.collections[1].get_offsets(), np.c_[rows["k"], 1e4 * rows["v"]])
    np.testing.assert_allclose(points(ax, "Used"), np.c_[data["k"], used][:-1])
    assert points(ax, "Given as zero")[:, 0].tolist() == [1]
    assert legend_text(ax)[0] == "Not shown: 1 with no sample"
    assert ax.get_ylim()[0] < min(used.min(), 1e4 * rows["v"].min())
    assert ax.get_ylim()[1] < 10 * max(used.max(), 1e4 * rows["v"].max())
    ax = plots.variances(fit.result, modelled=True, ax=new_axes())
    np.testing.assert_allclose(ax.collections[1].get_offsets()[:, 1], rows["v"] / rows["y"] ** 2)


def test_variances_that_were_not_smoothed_are_drawn_once(data):
    fit = eub.Model("y ~ 1", data[1:], variance="v", sample_size="k", transform="log").fit()
    assert legend_text(plots.variances(fit, ax=new_axes()))[1:] == ["Given, and used as it is"]


def test_a_model_with_no_sample_sizes_is_refused(data):
    with pytest.raises(eub.DataError, match="--sample-size"):
        plots.variances(eub.Model("y ~ 1", data[1:], variance="v").fit(), ax=new_axes())
