"""Small multiples, read back against the table that they were given."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import eub_pm as eub
from eub_pm import plots
from tests.plots.support import points

YEARS = [2000, 2001, 2002, 2005, 2010]


def table_of(values, times=YEARS, ids=None):
    values = np.array(values, float)
    ids = list(range(len(values))) if ids is None else ids
    index = pd.MultiIndex.from_product([ids, times], names=["area", "when"])
    e = values.ravel()
    columns = {"direct": e + 0.1, "estimate": e, "lower": e - 0.5, "upper": e + 0.5}
    return pd.DataFrame(columns, index).assign(sampled=True)


def draw(table, *args, **options):
    figure = Figure(figsize=(10, 4))
    assert plots.trajectories(table, *args, figure=figure, **options) is figure
    figure.draw_without_rendering()
    return figure


def titles(figure):
    return [ax.get_title("left") for ax in figure.axes]


@pytest.mark.parametrize(
    ("times", "gaps"),
    [
        (YEARS, [1, 1, 3, 5]),
        (["2019Q3", "2019Q4", "2020Q1", "2021Q1", "2021Q3"], [1, 1, 4, 2]),
        (pd.to_datetime(["2020-01-06", "2020-01-13", "2020-01-27"]), [1, 2]),
        (["2005-09", "2010-14", "2020-24"], [1, 2]),
        (pd.CategoricalIndex(["early", "mid", "late"], ["early", "mid", "late"], True), [1, 1]),
    ],
)
def test_shuffled_times_are_ordered_and_spaced(times, gaps):
    values = np.arange(len(times)) ** 2
    ax = draw(table_of([values], times).sample(frac=1, random_state=0)).axes[0]
    x, y = ax.lines[0].get_xydata().T
    np.testing.assert_allclose(np.diff(x) / np.diff(x)[0], gaps)
    np.testing.assert_allclose(y, values)
    np.testing.assert_allclose(points(ax, "Direct figure")[:, 1], values + 0.1)
    assert ax.get_xticklabels()[0].get_text() == str(times[0]).removesuffix(" 00:00:00")


def test_labels_of_many_dates_do_not_overlap():
    days = pd.date_range("2020-01-01", periods=200)
    for ax in draw(table_of(np.ones((4, 200)), days)).axes:
        boxes = [label.get_window_extent() for label in ax.get_xticklabels()]
        assert len(boxes) > 1
        assert all(boxes[k].x1 < boxes[k + 1].x0 for k in range(len(boxes) - 1))


def test_the_default_dozen_holds_each_kind_of_planted_area():
    values = np.full((40, 5), 10.0)
    values[30], values[31], values[32, 2] = 14, 6, 15
    values[33] += np.linspace(-0.8, 0.8, 5)
    values[34] -= np.linspace(-0.8, 0.8, 5)
    shown = titles(draw(table_of(values)))
    assert len(set(shown)) == 12
    assert {title for title in shown if "(" in title} == {
        "30 (high)",
        "31 (low)",
        "32 (sudden change)",
        "33 (relative rise)",
        "34 (relative fall)",
    }


def test_areas_that_move_in_step_are_not_said_to_rise_or_fall():
    shown = titles(draw(table_of(np.outer(np.linspace(5, 9, 20), [1, 1.2, 1.4, 1.6, 2]))))
    assert shown == [f"{k} (high)" for k in range(19, 13, -1)] + [f"{k} (low)" for k in range(6)]


def test_areas_are_found_by_id_or_name_and_names_stay_text():
    table = table_of(np.ones((3, 5)), ids=["01", "02", "03"])
    table["label"] = np.repeat(["Lee", "Lee", r"$\bad{$"], 5)
    assert titles(draw(table, [3, "01"])) == [r"$\bad{$", "Lee (01)"]
    assert titles(draw(table, "Lee")) == ["Lee (01)", "Lee (02)"]
    with pytest.raises(eub.DataError, match="no area 'Le'"):
        draw(table, "Le")


def test_gaps_forecasts_and_far_figures_are_marked():
    table = table_of([[1, 2, 3, 4, 5]])
    table.loc[(0, 2001), ["direct", "sampled"]] = np.nan, False
    table.loc[(0, 2005), "direct"] = 500
    table.attrs = {"per": 1000, "unit": "births", "measure": "rate"}
    ahead = table_of([[9, 6]], [2010, 2012]).assign(direct=np.nan, sampled=False)
    figure = draw(table, forecast=ahead)
    ax = figure.axes[0]
    np.testing.assert_allclose(points(ax, "No sample"), [[2001, 2], [2012, 6]])
    np.testing.assert_allclose(points(ax, "Direct, above"), [[2005, ax.get_ylim()[1]]])
    assert 6.5 < ax.get_ylim()[1] < 8
    assert ax.patches[0].get_x() == 2011
    assert figure.get_supylabel() == "Estimate (per 1,000 births)"


def test_a_fit_stands_for_its_table():
    data = eub.load_example("panel").head(40)
    options = {"exposure": "expected", "area": "district", "time": "year"}
    fit = eub.Model("deaths ~ year", data, "poisson", **options).fit()
    ax = draw(fit.result, data["district"][0]).axes[0]
    np.testing.assert_allclose(
        ax.lines[0].get_ydata(), fit.estimates("naive")["estimate"][:10], 0.1
    )


def test_a_table_with_no_times_is_refused():
    with pytest.raises(eub.DataError, match="time="):
        draw(table_of([[1] * 5]).droplevel(1))
