"""Tables with strata, and those of aggregates, which may have no areas."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import eub_pm as eub
from eub_pm import plots
from eub_pm.tables.keys import Keys
from tests.plots.support import new_axes, points

LEVELS = {"area": [*"abcde"], "year": [2020, 2021], "age": ["young", "old"]}


def table_of(*names, **attrs):
    """Return rates that are a hundred times higher in the old, and odd in the young of "b"."""
    rows = pd.MultiIndex.from_product([LEVELS[name] for name in names], names=names).to_frame()
    estimate = np.where(rows.get("age", "young") == "old", 100.0, 1.0) + np.arange(len(rows)) / 1e3
    estimate *= np.where((rows.get("area", "") == "b") & (rows.get("age", "") == "young"), 3, 1)
    columns = {"estimate": estimate, "lower": 0.9 * estimate, "upper": 1.1 * estimate}
    table = pd.DataFrame(columns | {"direct": estimate}, rows.index)
    keys = Keys((), "year" if "year" in names else None, ("age",) if "age" in names else ())
    table.attrs = keys.recorded() | attrs
    return table


def names_up(ax):
    return [each.get_text() for each in ax.get_yticklabels()]


def test_areas_stand_out_within_their_own_stratum():
    ax = plots.direct_to_shrunk(table_of("area", "age"), ax=new_axes())
    assert [text.get_text() for text in ax.texts] == ["b, young"]


def test_one_stratum_is_ranked_against_its_own_overall_figure():
    overall = {"2020, young": 1.3, "2021, young": 1.4, "2020, old": 99.0, "2021, old": 98.0}
    table = table_of("area", "year", "age", overall=overall)
    ax = plots.ranked_intervals(table, stratum="young", ax=new_axes())
    assert (ax.get_title(), names_up(ax)) == ("year 2021 (the latest), age young", [*"bedca"])
    assert ax.lines[0].get_xdata()[0] == 1.4


def test_the_courses_of_one_stratum():
    table = table_of("area", "year", "age")
    (ax,) = plots.trajectories(table, "c", stratum={"age": "old"}, figure=Figure()).axes
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), table.loc["c", :, "old"]["estimate"])


def test_with_no_areas_the_strata_or_the_times_stand_in():
    table = table_of("year", "age", contrast="ratio")
    ax = plots.ranked_intervals(table, time=2020, ax=new_axes())
    assert names_up(ax) == ["old", "young"]
    np.testing.assert_array_equal(points(ax, "Sampled")[:, 0], table.loc[2020, "estimate"][::-1])
    assert (ax.lines[0].get_xdata()[0], ax.get_xlabel()) == (1, "Estimated ratio with interval")
    assert names_up(plots.ranked_intervals(table_of("year"), ax=new_axes())) == ["2021", "2020"]
    panels = plots.trajectories(table, figure=Figure()).axes
    assert [ax.get_title(loc="left") for ax in panels] == ["young", "old"]


@pytest.mark.parametrize(
    ("plot", "names", "stratum", "message"),
    [
        (plots.ranked_intervals, ["area", "age"], None, "within one stratum"),
        (plots.trajectories, ["area", "year", "age"], None, "within one stratum"),
        (plots.trajectories, ["area", "age"], "old", "keep the time"),
        (plots.ranked_intervals, ["area", "age"], "olde", "Did you mean 'old'"),
        (plots.direct_to_shrunk, ["area", "age"], {"ages": "old"}, "Did you mean 'age'"),
        (plots.ranked_intervals, ["area", "year"], "old", "needs a table with strata"),
    ],
)
def test_refusals(plot, names, stratum, message):
    with pytest.raises(eub.DataError, match=message):
        plot(table_of(*names), stratum=stratum)
