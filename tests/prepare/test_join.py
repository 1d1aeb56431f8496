import numpy as np
import pandas as pd
import pytest

from eub_pm.errors import DataError
from eub_pm.prepare.join import join_areas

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
