"""Packed and labelled periods, and the checks on a time axis."""

import numpy as np
import pandas as pd
import pytest

from eub_pm._util.errors import DataError, EubWarning
from eub_pm.tables.cells.time import Clock, choose_time
from eub_pm.tables.cells.timeline import check_times, pooled_periods


def checked(times):
    column = pd.Series(times, name="t")
    return check_times(column, Clock.learn(column, None))


@pytest.mark.parametrize(
    ("times", "gaps"),
    [
        ([201851, 201852, 201901, 201903], [1, 1, 2]),
        ([202052.0, 202053.0, 202101.0], [1, 1]),
        ([201452, 201453, 201501], [1, 1]),  # only the CDC's calendar has that week
        (["2014-W52", "2014-W53", "2015-W01"], [1, 1]),
        (["2018-51", "2018-52", "2019-01", "2019-02"], [1, 1, 1]),
        (["2018-30", "2018-31", "2018-33"], [1, 2]),
        (["week 52, 2018", "Week 1, 2019", "week 3, 2019"], [1, 2]),
        ([2018.49, 2018.5, 2018.52, 2019.01], [1, 2, 1]),
        ([20183, 20184, 20191, 20193], [1, 1, 2]),
        (["2018.3", "2018.4", "2019.1"], [1, 1]),
        ([20181, 20182, 20191, 20192], [1, 1, 1]),
        ([2018.09, 2018.1, 2018.12, 2019.01], [1, 2, 1]),
        (["20189", "201810", "201812", "20191"], [1, 2, 1]),
        (["4Q99", "1Q00", "3Q00"], [1, 2]),
        (["FY98", "FY99", "FY00", "FY02"], [1, 1, 2]),
        ([199899, 199900, 200102], [1, 2]),
        (["2018/19 Q4", "2019/20 Q1", "2019/20 Q3"], [1, 2]),
        (["98/99", "99/00", "01/02"], [1, 2]),
        (["Dec., 2018", "Jan., 2019", "Sept. 2019"], [1, 8]),
        (["Dec-99", "Jan-00", "Mar-00"], [1, 2]),
        (["déc. 2018", "janvier 2019", "2019 März"], [1, 2]),
        (["2018年12月", "2019年1月", "2019年3月"], [1, 2]),
        (["Mar", "April", "May"], [1, 1]),
        ([2018.25, 2018.5, 2018.75, 2019.25], [1, 1, 2]),
        ([2018.5, 2019.5, 2021.5], [1, 2]),
        ([19001, 19008, 19015, 19022], [1, 1, 1]),  # days since 1970
        ([0, 1, 5, 10, 15], [1, 4, 5, 5]),
    ],
)
def test_spacing(times, gaps):
    column = pd.Series(times, name="t")
    found = np.diff(Clock.learn(column[::-1], "trend(t)")(column))
    assert found[0] > 0
    np.testing.assert_allclose(found / found[0], gaps, rtol=1e-8)


def test_a_week_of_the_next_year_can_be_predicted():
    clock = Clock.learn(pd.Series([201850, 201851]), "trend(t)")
    steps = np.diff(clock(pd.Series([201851, 201852, 201901])))
    assert steps[1] == pytest.approx(steps[0])


@pytest.mark.parametrize(
    "times",
    [
        [201803, 201804, 201901, 201902],
        ["98", "99", "00", "01"],
        ["2018-3", "2018-4", "2019-1", "2019-2"],
    ],
)
def test_a_likely_reading_is_taken_and_named(times):
    column = pd.Series(times)
    assert np.ptp(np.diff(Clock.learn(column, "trend(t)")(column))) == 0
    assert [note.code for note in checked(times)] == ["time_unit_guessed"]


@pytest.mark.parametrize(
    ("times", "code", "words"),
    [
        (["before", "after"], "time_order_guessed", "alphabetical"),
        (["2018", "2019", "Unknown"], "time_order_guessed", "guess: 'Unknown' cannot"),
        (["Nov", "Dec", "Jan"], "time_order_guessed", "alphabetical"),
        (["01/02/2019", "01/03/2019"], "time_order_guessed", "alphabetical"),
        ([2016, 2017, 2018, 2091], "time_steps_uneven", "'2018' to '2091' is 73 times"),
        ([201851, 201852, 201900, 201901], "time_steps_uneven", "48 times"),
        (["2011", "2012", "2013", "2011 to 2012"], "periods_overlap", "overlaps '2011', '2012'\\."),
        (["2010-14", "2011-15", "2012-16"], "periods_overlap", "'2010-14' overlaps"),
        (["2019Q1", "2019Q2", "2019H1"], "periods_overlap", "'2019H1' overlaps"),
        (["2019Q1", "2019Q2", "2019"], "periods_overlap", "'2019' overlaps"),
    ],
)
def test_doubtful_axes_are_named(times, code, words):
    note = checked(times)[0]
    assert note.code == code
    assert pd.Series([str(note)]).str.contains(words).all()


@pytest.mark.parametrize(
    "times",
    [
        ["2018/19", "2019/20", "2020/21"],
        ["2005-2010", "2010-2015"],
        ["2019", "2020", "2021-23"],
        [1991, 2001, 2011, 2021, 2022],
        ["2019-W19", "2019-W20", "2019-W40", "2019-W41"],
        [96, 97, 98, 99],
        [-1, 0, 1],
        pd.Categorical(["before", "after"], ["before", "after"], ordered=True),
    ],
)
def test_sound_axes_pass(times):
    assert checked(times) == []


@pytest.mark.parametrize(
    "times", [[2018, 2019, 9999], [0, 2018, 2019], [201901, 201902, 999999], [1, 2, 3, 99]]
)
def test_a_code_for_an_unknown_time_is_refused(times):
    with pytest.raises(DataError, match="code for an unknown time"):
        checked(times)


def test_pooled_periods_are_marked():
    column = pd.Series(["2011", "2011-2013", "2012", "2014", "2011-2013"])
    assert list(pooled_periods(column, Clock.learn(column, None))) == [0, 1, 0, 0, 1]


def test_a_guess_is_never_silently_the_latest():
    assert choose_time(pd.Series(["Nov., 2018", "Feb., 2019", "Dec., 2018"])) == "Feb., 2019"
    with pytest.warns(EubWarning, match="Nothing says which time"):
        choose_time(pd.Series(["before", "after"]))
