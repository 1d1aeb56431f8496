"""Times in the ways that tables write them."""

import datetime

import numpy as np
import pandas as pd
import pytest

import eub_pm as eub
from eub_pm.tables.cells.time import Clock


@pytest.mark.parametrize(
    ("times", "gaps"),
    [
        ([1999, 2000, 2004], [1, 4]),
        (["9", "10", "12.5"], [1, 2.5]),
        (["2019Q3", "2019-Q4", "Q2 2020"], [1, 2]),
        (["2019H2", "2020H1", "2021H1"], [1, 2]),
        (["2019-11", "2019-12", "2020-03"], [1, 3]),
        (["2010-11", "2010-12", "2011-02"], [1, 2]),
        (["2019M12", "2020M01", "2020M03"], [1, 2]),
        (["Dec 2019", "January 2020", "Apr 2020"], [1, 3]),
        ([201911, 201912, 202002], [1, 2]),
        ([20191230, 20191231, 20200102], [1, 2]),
        (["2005-09", "2010-14", "2020–2024"], [1, 2]),
        (["2001-05", "2006-10", "2016-20"], [1, 2]),
        (["1998/99", "1999/00", "2002/03"], [1, 3]),
        (["2008-09", "2009-10", "2011-12"], [1, 2]),
        (["2019", "2020", "2021-23"], [1, 2]),
        (["2020-W52", "2020-W53", "2021-W02"], [1, 2]),
        (["2020-02-22", "2020-02-29", "2020-03-14"], [1, 2]),
        (["31.01.2019", "28.02.2019", "30.04.2019"], [1, 2]),
        (["30/01/2019", "31/01/2019", "02/02/2019"], [1, 2]),
        (["01/30/2019", "01/31/2019", "02/02/2019"], [1, 2]),
        (pd.to_datetime(["2019-01-01", "2020-01-01", "2022-01-01"], utc=True), [1, 2]),
        ([datetime.date(2019, month, 15) for month in (1, 2, 4)], [1, 2]),
        (pd.PeriodIndex(["2019Q4", "2020Q1", "2020Q4"], freq="Q"), [1, 3]),
        (["wave 9", "wave 10", "wave 12"], [1, 2]),
        (pd.Categorical(["low", "mid", "top"], ["low", "mid", "high", "top"], True), [1, 2]),
    ],
)
def test_spacing(times, gaps):
    column = pd.Series(times, name="t")
    found = np.diff(Clock.learn(column[::-1], "trend(t)")(column))
    assert found[0] > 0
    np.testing.assert_allclose(found / found[0], gaps, rtol=1e-9)


def test_new_times_are_read_as_the_fitted_ones_were():
    spans = Clock.learn(pd.Series(["2009-10", "2010-11"]), "trend(t)")
    assert np.diff(spans(pd.Series(["2011-12", "2012-13"]))) == pytest.approx(1)
    spans = Clock.learn(pd.Series(["2007-09", "2010-12"]), "trend(t)")
    assert np.diff(spans(pd.Series(["2010-12", "2013-15"]))) == pytest.approx(3)
    months = Clock.learn(pd.Series(["2011-10", "2011-11"]), "trend(t)")
    assert np.diff(months(pd.Series(["2011-12", "2012-01"]))) == pytest.approx(1 / 12)
    with pytest.raises(eub.DataError, match=r"'2012Q1'.*fitted times \(months\)"):
        months(pd.Series(["2012Q1"], name="t"))


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (["2019", "2020", "Total"], "cannot place 'Total'"),
        (["2019Q4", "2019Q5"], "cannot place '2019Q5'"),
        (["01/02/2019", "01/03/2019"], "day or the month"),
        (["2019Q3", "2019 Q3"], "same time"),
    ],
)
def test_refusals(times, message):
    with pytest.raises(eub.DataError, match=message):
        Clock.learn(pd.Series(times, name="t"), "trend(t)")


def test_any_labels_serve_if_no_term_needs_their_spacing():
    column = pd.Series(["before", "after", "before"])
    first, second, third = Clock.learn(column, None)(column)
    assert first == third != second
