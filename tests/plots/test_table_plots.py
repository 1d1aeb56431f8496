"""Plots of tables of estimates."""

import numpy as np
import pandas as pd
import pytest

import eub_pm as eub
from eub_pm import plots
from eub_pm.posterior.decisions import with_flags
from tests.plots.support import fitted, legend_text, new_axes, points
from tests.publish.support import NAMED, panel, sids


@pytest.fixture
def table():
    return fitted("poisson")[2].estimates(cmse="naive", level=0.9)


@pytest.fixture
def classical():
    return fitted("poisson", p=1)[2].estimates(cmse="naive")


def assert_histogram_of(ax, values):
    bars = [(bar.get_x() + bar.get_width() / 2, bar.get_height()) for bar in ax.patches]
    centres, heights = np.array(bars).T
    nearest = np.abs(np.asarray(values)[:, None] - centres).argmin(axis=1)
    np.testing.assert_array_equal(np.bincount(nearest), heights)
    assert np.abs(values - centres[nearest]).max() <= np.ptp(values) / 20
    assert heights[centres > 0].sum() == (values > 0).sum()


def test_prob_effect(table):
    ax = plots.prob_effect(table, ax=new_axes())
    np.testing.assert_array_equal(points(ax, "Sampled"), table[["direct", "prob_effect"]][:-3])
    np.testing.assert_array_equal(points(ax, "No sample"), table[["synthetic", "prob_effect"]][-3:])


def test_direct_to_shrunk(table):
    ax = plots.direct_to_shrunk(table, ax=new_axes())
    lines = np.array(ax.collections[0].get_segments())
    np.testing.assert_array_equal(lines[..., 0], table[["direct", "estimate"]][:-3])
    rows = dict(zip(ax.get_yticks(), (t.get_text() for t in ax.get_yticklabels()), strict=True))
    assert [rows[y] for y in lines[0, :, 1]] == ["Direct\nestimate", "Model\nestimate"]
    np.testing.assert_array_equal(ax.collections[-1].get_offsets()[:, 0], table["estimate"][-3:])


def test_ranked_intervals_put_each_name_by_its_interval(table):
    ax = plots.ranked_intervals(table, ax=new_axes((6, 9)))
    ranked = table.sort_values("estimate", ascending=False)
    assert [label.get_text() for label in ax.get_yticklabels()] == list(ranked.index)
    lines = np.concatenate([each.get_segments() for each in ax.collections[::2]])
    from_the_top = lines[lines[:, 0, 1].argsort()[::-1], :, 0]
    np.testing.assert_array_equal(from_the_top, ranked[["lower", "upper"]])
    assert list(ax.get_yticks()) == list(ranked["estimate"].rank())
    x, rank = points(ax, "No sample").T
    assert set(ranked.index[-rank.astype(int)]) == set(table.index[-3:])
    np.testing.assert_array_equal(x, ranked["estimate"][~ranked["sampled"]])
    assert not ax.yaxis_inverted()
    assert "90%" in ax.get_xlabel()


def test_ranks_replace_names_that_would_overlap(table):
    ax = plots.ranked_intervals(table, ax=new_axes((6, 3)))
    assert ax.get_yticks()[0] == 1
    assert len(ax.get_yticks()) < 12
    x, rank = points(ax, "Sampled").T
    assert dict(zip(rank, x, strict=True))[1] == table["estimate"].min()
    assert "1 is lowest" in ax.get_ylabel()


@pytest.mark.parametrize(
    "plot", [plots.prob_effect, plots.direct_to_shrunk, plots.ranked_intervals, plots.funnel]
)
def test_charts_have_units_and_name_the_areas_that_stand_out(plot):
    fit = sids(**NAMED)
    table = with_flags(fit.estimates("naive"), fit.flag(threshold="overall"))
    ax = plot(fit if plot is plots.funnel else table, ax=new_axes((5, 4)))
    assert "(per 1,000 births)" in ax.get_xlabel() + ax.get_ylabel()
    named = {text.get_text(): text.xy for text in ax.texts}
    assert (
        {"Anson", "Forsyth"} <= set(named) <= set(table["label"][table["direction"] != "unclear"])
    )
    if plot is plots.funnel:
        assert named["Anson"] == pytest.approx((1570, 1000 * 15 / 1570))


def test_a_panel_is_ranked_at_one_time():
    table = panel().estimates("naive", threshold="overall")
    ax = plots.ranked_intervals(table, time=2002, ax=new_axes((6, 9)))
    assert (ax.get_title(), ax.get_yticklabels()[0].get_text()) == ("year 2002", "Town 0")
    assert ax.lines[0].get_xdata()[0] == table.attrs["overall"]["2002"]


def test_the_funnel_of_a_transformed_model_is_on_the_users_scale():
    y = np.exp(np.random.default_rng(0).normal(3, 0.3, 30))
    fit = eub.Model("y ~ 1", {"y": y, "se": 0.3 * y}, se="se", transform="log", p=0).fit()
    ax = plots.funnel(fit, ax=new_axes())
    drawn = np.concatenate([each.get_offsets()[:, 1] for each in ax.collections])
    np.testing.assert_allclose(np.sort(drawn), np.sort(y))


def test_names_are_not_mathtext(table):
    names = [r"$\nosuchsymbol$", "a_b", "$x$"]
    ax = plots.ranked_intervals(table[:3].set_axis(names), ax=new_axes())
    ax.figure.draw_without_rendering()  # which raises if the first name is parsed
    assert {label.get_text() for label in ax.get_yticklabels()} == set(names)


def test_histograms_match_areas_by_id(table, classical):
    ax = plots.relative_difference(table, classical[::-1], ax=new_axes())
    assert_histogram_of(ax, 100 * (table["estimate"] / classical["estimate"] - 1).to_numpy())
    ax = plots.cmse_improvement(table, classical[::-1], ax=new_axes())
    gain = (classical["cmse"] - table["cmse"]).to_numpy()
    assert_histogram_of(ax, gain)
    assert f"More precise ({(gain > 0).sum()})" in legend_text(ax)


def test_relative_difference_keeps_its_sign_below_zero_and_names_zeros():
    ours, theirs = (pd.DataFrame({"estimate": v}, [*"ab"]) for v in ([-1.0, 1], [-2.0, 0]))
    with pytest.warns(eub.EubWarning, match="leaves out 'b'"):
        ax = plots.relative_difference(ours, theirs, ax=new_axes())
    assert legend_text(ax) == ["Median size of difference: 50%", "Higher than the reference (1)"]


def test_unlike_cmse_methods_are_pointed_out(table, classical):
    table.attrs["cmse"] = "bootstrap"
    with pytest.warns(eub.EubWarning, match="naive"):
        plots.cmse_improvement(table, classical, ax=new_axes())


@pytest.mark.parametrize("plot", [plots.relative_difference, plots.cmse_improvement])
def test_identical_and_mismatched_tables(plot, table):
    assert legend_text(plot(table, table, ax=new_axes()))[1:] == ["The same (60)"]
    with pytest.raises(eub.DataError, match=r"table has 'area 59'.*reference has 'area 0'"):
        plot(table[1:], table[:-1])


def test_inference_comparison():
    differences = pd.DataFrame(
        {
            "estimate_diff": [0.1, -0.3, 0.0],
            "cmse_eb": [0.01, 0.0, 0.0],
            "cmse_hb": [0.04, 0.09, 0.0],
            "width_eb": [0.6, 0.0, 0.0],
            "width_hb": [0.8, 1.2, 0.0],
        },
        [*"abc"],
    )
    with pytest.warns(eub.EubWarning, match="leaves out 'c'"):
        ax = plots.inference_comparison(differences, ax=new_axes())
    np.testing.assert_allclose(points(ax, "Error"), [[0.5, 50], [-1, 0]])
    np.testing.assert_allclose(points(ax, "Interval"), [[0.5, 75], [-1, 0]])


@pytest.mark.parametrize(
    "plot", [plots.prob_effect, plots.direct_to_shrunk, plots.ranked_intervals]
)
def test_bad_tables_are_refused(plot, table):
    for bad, message in (
        (fitted("poisson")[2], r"fit\.estimates"),
        (table[:0], "no rows"),
        (table[["cv"]], "no column"),
        (table.assign(estimate=np.nan, prob_effect=np.nan), "is missing for row 'area 0'"),
    ):
        with pytest.raises(eub.DataError, match=message):
            plot(bad)
    with pytest.raises(eub.DataError, match="ax must be"):
        plot(table, ax=new_axes().figure)
