"""Age bands are read as people write them."""

import datetime

import numpy as np
import pandas as pd
import pytest

from eub_pm.tables.cells.ages import is_called_age, read_bands, written_band

INF = np.inf
ABRIDGED = [0, 1, 5, 10, 15, INF]


@pytest.mark.parametrize(
    ("labels", "edges"),
    [
        (["0", "1-4", "5-9", "10-14", "15+"], ABRIDGED),
        (["Under 1", "1 to 4 years", "Aged 5 – 9", "10_14", "15 years and over"], ABRIDGED),
        (["< 1 year", "1-4 years", "5-9 years", "10-14 years", "15+ years"], ABRIDGED),
        (["1", "1-4", "5-9", "10-14", "15+"], ABRIDGED),
        (["Y_LT1", "Y1-4", "Y5T9", "Y10-14", "Y_GE15"], ABRIDGED),
        (["<1", "01-Apr", "05-Sep", "Oct-14", ">=15"], ABRIDGED),
        (["<1", "4-Jan", "9-May", "14-Oct", "over 15"], ABRIDGED),
        (
            [0, datetime.datetime(2023, 4, 1), "2023-09-05", pd.Timestamp(2014, 10, 1), ">14"],
            ABRIDGED,
        ),
        (["unter 1 Jahr", "1 bis unter 5 Jahre", "5 à 9 ans", "10～14歳", "15 y más"], ABRIDGED),
        (["0-1", "1-5", "5-10", "10-15", "15-999"], ABRIDGED),
        (list(pd.IntervalIndex.from_breaks(ABRIDGED, closed="left")), ABRIDGED),
        (list(pd.IntervalIndex.from_breaks([-1, 0, 4, 9, 14, 200])), ABRIDGED),
        (["Aged 4 years and under", "5 to 17", "18 or older"], [0, 5, 18, INF]),
        ([0, 1, 5, 45, 85], [0, 1, 5, 45, 85, INF]),
        ([15.0, 20.0, 25.0], [15, 20, 25, 30]),
        (["0", "40", "60+"], [0, 40, 60, INF]),
        (["< 1 year", "1 year", "2 years", "3 years"], [0, 1, 2, 3, 4]),
        (range(101), [*range(101), INF]),
        (["< 1 day", "1-27 days", "28-364 days", "1-4 years"], [0, 1 / 365, 28 / 365, 1, 5]),
    ],
)
def test_bands_that_tile_the_ages(labels, edges):
    bands = read_bands(list(labels)[::-1])
    assert bands.low[::-1].tolist() == edges[:-1]
    assert bands.high[::-1].tolist() == edges[1:]
    assert (bands.overlaps(), bands.gaps()) == ([], [])


@pytest.mark.parametrize(
    "labels",
    [["male", "female"], ["2010-14", "2015-19"], [-3, 2], [23.5, 24.1], ["01-Apr", "02-Apr"], []],
)
def test_other_labels_are_not_ages(labels):
    assert read_bands(labels) is None


def test_overlaps_and_gaps_are_named():
    bands = read_bands(["0-39", "50-64", "65+", "65-74", "75+", "Not Stated", "0-39"])
    assert bands.overlaps() == [("65+", "65-74"), ("65+", "75+")]
    assert [written_band(*gap) for gap in bands.gaps()] == ["40-49"]
    assert np.isnan(bands.low[5])
    assert read_bands(["0-4", "5-10", "10-14", "15-19"]).overlaps() == [("5-10", "10-14")]
    assert read_bands(["0-64", "All ages"]).overlaps() == [("All ages", "0-64")]
    assert read_bands([20, 21, 22, 24, 25]).gaps() == [(23, 24)]


def test_names_of_age_columns():
    assert all(map(is_called_age, ["age", "AgeGroup", "Ten-Year Age Groups", "mother_age"]))
    assert not any(map(is_called_age, ["stage", "village", "sex", "agency", "alternative"]))
