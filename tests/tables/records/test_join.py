import numpy as np
import pandas as pd
import pytest

from eub_pm._util.errors import DataError
from eub_pm.tables.records.join import join_areas

SURVEY = pd.DataFrame({"y": [5, 7], "id": ["2", "10"]})
CENSUS = pd.DataFrame({"ID": [10, 3, 2], "x": [0.1, 0.3, 0.2]})


def test_the_sampled_areas_keep_their_order_and_the_others_follow():
    found = join_areas(SURVEY, CENSUS, "id", "census")
    assert list(found.columns) == ["id", "y", "x"]
    assert list(found["id"]) == ["2", "10", "3"]
    np.testing.assert_array_equal(found[["y", "x"]], [[5, 0.2], [7, 0.1], [np.nan, 0.3]])


@pytest.mark.parametrize(
    ("census", "message"),
    [
        (CENSUS[:2], "'census' has no row for id '2'"),
        (CENSUS.assign(ID=[10, 2, 2]), "'census', there are duplicate area ids: '2'"),
        (CENSUS.assign(ID=[10, None, 2]), "'census', there is no area id for row '2'"),
        (CENSUS.assign(Y=1), "both have the column 'Y'"),
        (CENSUS[["x"]], "Cannot join 'census'.*no column 'id'"),
    ],
)
def test_tables_that_do_not_match_one_to_one_are_refused(census, message):
    with pytest.raises(DataError, match=message):
        join_areas(SURVEY, census, "id", "census")


@pytest.mark.parametrize("ours", ["\u00c1lamo", "A\u0301lamo"])
@pytest.mark.parametrize("theirs", ["\u00c1lamo", "A\u0301lamo"])
def test_accents_match_however_they_are_encoded(ours, theirs):
    survey, census = pd.DataFrame({"id": [ours]}), pd.DataFrame({"id": [theirs], "x": [2]})
    assert join_areas(survey, census, "id", "census").to_dict("list") == {"id": [ours], "x": [2]}


def test_a_shared_column_that_agrees_is_kept_once():
    census = CENSUS.assign(Name=["Elm", "Oak", "Ash"])
    found = join_areas(SURVEY.assign(name=["Ash", "Elm"]), census, "id", "census")
    assert list(found.columns) == ["id", "y", "name", "x"]
    assert list(found["name"]) == ["Ash", "Elm", "Oak"]


PANEL = pd.DataFrame({"id": ["2", "2", "10"], "year": [1, 2, 1], "y": [5, 6, 7]})


def test_a_register_without_times_holds_for_each_time():
    found = join_areas(PANEL, CENSUS, "id", "census", time="year")
    assert list(found["id"]) == ["2", "2", "10", "3", "3"]
    assert list(found["year"]) == [1, 2, 1, 1, 2]
    assert list(found["x"]) == [0.2, 0.2, 0.1, 0.3, 0.3]


def test_a_register_with_times_is_matched_by_both():
    census = pd.DataFrame({"Year": [2, 1, 2, 1], "id": [10, 10, 2, 2], "x": [1, 2, 3, 4]})
    found = join_areas(PANEL, census, "id", "census", time="year")
    assert list(found["id"]) == ["2", "2", "10", "10"]
    np.testing.assert_array_equal(
        found[["year", "y", "x"]], [[1, 5, 4], [2, 6, 3], [1, 7, 2], [2, np.nan, 1]]
    )


def test_a_row_of_totals_needs_no_match():
    found = join_areas(pd.DataFrame({"id": ["2", "Total"]}), CENSUS[2:], "id", "census")
    np.testing.assert_array_equal(found["x"], [0.2, np.nan])


def test_ids_of_two_parts_match_without_their_zeros_and_new_areas_get_each_stratum():
    data = pd.DataFrame({"s": ["01", "1"], "c": ["003", "3"], "sex": ["F", "M"], "y": [4, 5]})
    census = pd.DataFrame({"s": [1, 3], "c": [3, 1], "x": [0.1, 0.2]})
    found = join_areas(data, census, ["s", "c"], "census", strata=["sex"])
    assert found[["s", "sex", "x"]].to_dict("list") == {
        "s": ["01", "1", "3", "3"],
        "sex": ["F", "M", "F", "M"],
        "x": [0.1, 0.1, 0.2, 0.2],
    }
