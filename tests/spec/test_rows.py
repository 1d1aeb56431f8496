"""Every input row comes back, in its order and under its own id."""

import numpy as np
import pandas as pd
import pytest

import eub_pm as eub
from tests import oracle
from tests.cases import linear_predictor, model_of
from tests.spec.support import (
    areas,
    assert_same,
    assert_sound,
    changed,
    count_families,
    either_inference,
    every_family,
    plain,
)

ODD_IDS = ["06037", "10", "2", "NA", "1.10", "=1+1", "<b>", "1e5", "Ñuble", "True"]


@every_family
@either_inference
def test_shuffled_rows_keep_their_order_and_their_estimates(family, inference):
    data = areas(family)
    shuffled = data.sample(frac=1, random_state=0)
    found = plain(family, shuffled, "y ~ x + region", inference)
    assert list(found.index) == list(shuffled["id"])
    assert_same(found.loc[data["id"]], plain(family, data, "y ~ x + region", inference))


@every_family
@either_inference
def test_the_index_names_the_areas_by_default(family, inference):
    data = areas(family, 10).set_axis(pd.Index(ODD_IDS, name="code"))
    found = plain(family, data, inference=inference, area=None)
    assert (found.index.name, list(found.index)) == ("code", ODD_IDS)
    weight = 1 if family == "normal" else data["size"]
    np.testing.assert_allclose(found["direct"], data["y"] / weight)


@pytest.mark.parametrize(
    "index",
    [
        [0] * 30,
        range(30, 0, -1),
        pd.MultiIndex.from_product([range(5), list("abcdef")]),
        pd.date_range("2020-01-01", periods=30),
    ],
    ids=["repeated", "reversed", "two levels", "dates"],
)
def test_any_index_is_harmless_beside_an_id_column(index):
    data = changed(areas("poisson"), [3], y=np.nan)
    found = plain("poisson", data.set_axis(index), "y ~ center(x) + region")
    pd.testing.assert_frame_equal(found, plain("poisson", data, "y ~ center(x) + region"))


def test_a_series_of_sizes_is_matched_by_index():
    data = areas("poisson")
    assert_same(plain("poisson", data, exposure=data["size"][::-1]), plain("poisson", data))
    with pytest.raises(eub.DataError, match="index of exposure does not match"):
        model_of("poisson", data, exposure=data["size"].set_axis(data["id"]))


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
def test_ids_survive_files_on_the_way_in_and_out(tmp_path, suffix):
    data = areas("binomial", 10).assign(id=ODD_IDS)
    eub.write_table(data, tmp_path / f"in{suffix}", index=False)
    fit = model_of("binomial", eub.read_table(tmp_path / f"in{suffix}", text="id")).fit()
    fit.save(tmp_path / f"out{suffix}", cmse="naive")
    found = eub.read_table(tmp_path / f"out{suffix}", text="id", sheet=None)
    assert list(found["id"]) == ODD_IDS
    np.testing.assert_allclose(found["direct"], data["y"] / data["size"])


def without_samples(family):
    data = changed(areas(family), [0, 4], y=np.nan)
    data = changed(data, [4], size=np.nan)
    return changed(data, [9], y=np.nan if family == "normal" else 0, size=0), [0, 4, 9]


@every_family
@either_inference
def test_areas_with_no_sample_are_predicted_and_move_no_other(family, inference):
    data, rows = without_samples(family)
    found = plain(family, data, inference=inference)
    assert_sound(found, family)
    assert list(np.flatnonzero(~found["sampled"])) == rows
    assert found["direct"].iloc[rows].isna().all()
    np.testing.assert_allclose(found["estimate"].iloc[rows], found["synthetic"].iloc[rows])
    assert_same(found[found["sampled"]], plain(family, data.drop(rows), inference=inference))


@every_family
def test_an_area_with_no_sample_has_the_prior_mean_and_variance(family):
    data, rows = without_samples(family)
    fit = model_of(family, data).fit()
    found = fit.estimates("naive").iloc[rows]
    mean = oracle.mean(family, linear_predictor(fit, data)[rows])
    np.testing.assert_allclose(found["estimate"], mean)
    np.testing.assert_allclose(found["cmse"], fit.p * oracle.slab_law(family, mean, fit.nu).var())
    np.testing.assert_allclose(found["prob_effect"], fit.p)


@every_family
@pytest.mark.parametrize("column", ["y", "size"])
def test_suppressed_cells_can_count_as_not_sampled(family, column):
    data = areas(family)
    with pytest.warns(eub.EubWarning, match=r"text \('<5'\) in 2 areas \('a2', 'a5'\)"):
        found = plain(family, changed(data, [2, 5], **{column: "<5"}), on_text="unsampled")
    assert_same(found, plain(family, changed(data, [2, 5], y=np.nan)))


def test_zero_variances_can_count_as_not_sampled():
    data = areas("normal")
    found = plain("normal", changed(data, [2], size=0), on_zero_variance="unsampled")
    assert_same(found, plain("normal", changed(data, [2], y=np.nan)))


@count_families
def test_a_count_of_zero_is_a_sample(family):
    row = plain(family, changed(areas(family), [2], y=0)).iloc[2]
    assert (row["direct"], row["sampled"]) == (0, True)
    assert 0 < row["estimate"] < row["synthetic"]
