"""What is refused in a survey or a census, what is named, and how a census is read."""

import numpy as np
import pandas as pd
import pytest

import eub_pm as eub
from eub_pm.spec.units import blocks
from tests.engines.units.support import declare, population, surveyed

CENSUS = population([30] * 12)
SAMPLE = surveyed(CENSUS, 6).assign(w=2.0)
MEANS = CENSUS.groupby("area").agg(x=("x", "mean"), n=("x", "size")).reset_index()


def changed(table, rows, **values):
    table = table.astype(dict.fromkeys(values, object))
    for name, value in values.items():
        table.loc[table.index[rows], name] = value
    return table.infer_objects()


def means(model):
    return model.fit(1, draws=50).estimates()


@pytest.mark.parametrize(
    ("sample", "census", "options", "message"),
    [
        (changed(SAMPLE, [2], y=np.nan), CENSUS, {}, "survey: Column 'y' is missing for row"),
        (
            SAMPLE,
            changed(CENSUS, [7], kind=" "),
            {},
            "census: Column 'kind' is missing for row '7'",
        ),
        (SAMPLE, changed(CENSUS, [7], x="high"), {}, "census: Column 'x' should hold numbers"),
        (SAMPLE, changed(CENSUS, [7], kind="d"), {}, r"category that the survey lacks \('d'"),
        (SAMPLE, CENSUS.drop(columns="x"), {}, "census: The data have no column 'x'"),
        (SAMPLE, CENSUS[:0], {}, "census has no rows"),
        (SAMPLE, CENSUS.assign(area="B" + CENSUS["area"]), {}, "No area of the survey"),
        (changed(SAMPLE, [0], w=-1), CENSUS, {"weight": "w"}, "'w' is not 0 or more"),
        (SAMPLE.assign(unit=1), CENSUS, {"unit_id": "unit"}, "repeats an id"),
        (SAMPLE, pd.concat([CENSUS] * 2), {"unit_id": "unit"}, "several rows whose 'unit'"),
        (SAMPLE, CENSUS.assign(unit=-1), {"unit_id": "unit"}, "No id in the survey"),
        (changed(SAMPLE, [0], area="A05"), CENSUS, {"unit_id": "unit"}, "in different areas"),
        (SAMPLE.groupby("area").head(1), CENSUS, {}, "too few to fit"),
        (SAMPLE, CENSUS, {"formula": "y ~ 0 + x"}, "needs its intercept"),
        (SAMPLE, CENSUS, {"formula": "y ~ I(x - x.mean())"}, "depends on the other rows"),
        (SAMPLE, CENSUS, {"formula": "y ~ s(x)"}, "but not s"),
        (SAMPLE, CENSUS, {"formula": "y ~ x + (1 | kind)"}, "'kind' varies within an area"),
        (SAMPLE, CENSUS, {"shift": 1}, "needs transform"),
        (SAMPLE, CENSUS, {"transform": "log", "shift": -20}, "is not positive in"),
        (SAMPLE, CENSUS, {"formula": "z ~ I(2 * x)", "means": True}, "cannot be had from"),
        (SAMPLE, CENSUS, {"formula": "z ~ x", "means": True}, "needs one row for each area"),
        (SAMPLE, MEANS, {"formula": "z ~ x"}, "say so with means="),
        (SAMPLE, MEANS, {"formula": "y ~ x", "means": True, "transform": "log"}, "own rows"),
        (SAMPLE, MEANS.assign(n=3), {"formula": "z ~ x", "means": True, "count": "n"}, "less than"),
        (SAMPLE.assign(y=2 * SAMPLE["x"]), CENSUS, {}, "give 'y' exactly"),
        (SAMPLE[:12], CENSUS, {}, "reaches 2 of the areas"),
        (SAMPLE, "absent.parquet", {}, "cannot be read as Parquet"),
    ],
)
def test_refusals(sample, census, options, message):
    with pytest.raises(eub.DataError, match=message):
        declare(sample, census, **options).fit(1, draws=50)


@pytest.mark.parametrize(
    ("sample", "census", "options", "message"),
    [
        (SAMPLE, CENSUS[30:], {}, r"census lacks 1 area \('A00'\).* 6 records help"),
        (SAMPLE, CENSUS[CENSUS["kind"] != "c"], {}, r"that the census lacks \('c'\)"),
        (changed(SAMPLE, [0], unit=-5), CENSUS, {"unit_id": "unit"}, "1 of the survey's records"),
        (SAMPLE, CENSUS[26:], {}, r"more records than the census has units in 1 area \('A00'\)"),
        (SAMPLE.drop(columns="size"), CENSUS, {"census_weight": "size"}, "no direct figures"),
        (SAMPLE, CENSUS, {"formula": "log(y) ~ x"}, r"Every figure is of log\(y\)"),
    ],
)
def test_what_is_on_one_side_only_is_named(sample, census, options, message):
    with pytest.warns(eub.EubWarning, match=message):
        model = declare(sample, census, **options)
    table = means(model)
    assert list(table.index) == list(census["area"].unique())
    assert np.isfinite(table[["estimate", "lower", "upper"]]).all(axis=None)


def test_a_likely_code_is_named_but_not_its_record():
    with pytest.warns(eub.EubWarning, match="^The survey's column 'y' has a value such as -999"):
        declare(changed(SAMPLE, [0], y=-999), CENSUS)


def test_rows_that_are_left_out_are_counted_and_change_nothing_else():
    sample = changed(changed(SAMPLE, [0], x=-9), [1, 2], w=0)
    census = changed(changed(CENSUS, [40, 41], x=np.nan), slice(-30, None), size=0)
    options = {"weight": "w", "census_weight": "size", "formula": "z ~ x"}
    with pytest.warns(eub.EubWarning) as caught:
        model = declare(sample, census, missing=-9, on_missing="drop", **options)
    said = " ".join(str(each.message) for each in caught)
    for words in (
        "1 of the survey's 72 records were left out for a missing value (1 in 'x')",
        "'w' is 0 in 2 of the survey's records, in 1 area ('A00')",
        "2 of the census's 360 rows were left out for a missing value (2 in 'x'), in 1 area",
        "30 of the census's rows, in 1 area ('A11'), stand for no one",
        "No row of the census is left in 1 area ('A11')",
    ):
        assert words in said
    with pytest.warns(eub.EubWarning, match="census lacks"):
        clean = declare(SAMPLE[3:], CENSUS[:-30].drop([40, 41]), **options)
    pd.testing.assert_frame_equal(means(model), means(clean))


def test_an_unsampled_area_is_named_and_predicted(caplog):
    table = means(declare(SAMPLE[6:], CENSUS, "z ~ x"))
    assert "no record in 1 area ('A00')" in caplog.text
    assert not table.loc["A00", "sampled"]
    assert table.loc["A00", "estimate"] == pytest.approx(table.loc["A00", "synthetic"], abs=0.01)
    assert table["cmse"].idxmax() == "A00"


def test_ids_match_however_they_are_stored():
    numbered = [each.assign(area=each["area"].str[1:].astype(int)) for each in (SAMPLE, CENSUS)]
    padded = numbered[0].assign(
        area=SAMPLE["area"].str[1:], unit=SAMPLE["unit"].map("{:05}".format)
    )
    as_text = numbered[1].assign(
        unit=CENSUS["unit"].astype(str), kind=pd.Categorical(CENSUS["kind"])
    )
    wanted = means(declare(*numbered, "z ~ x + kind", unit_id="unit"))
    for tables in ((padded, numbered[1]), (numbered[0], as_text)):
        found = means(declare(*tables, "z ~ x + kind", unit_id="unit"))
        pd.testing.assert_frame_equal(found, wanted)


# With only twelve areas, the importance sampler doubts its own tails.
@pytest.mark.filterwarnings("ignore:integrate.. may be inaccurate")
def test_area_means_give_what_the_linked_census_gives():
    whole = declare(SAMPLE, CENSUS, "z ~ x", unit_id="unit")
    model = declare(SAMPLE, MEANS, "z ~ x", means=True, count="n")
    assert list(means(model)["estimate"]) == pytest.approx(list(means(whole)["estimate"]))
    with pytest.raises(eub.DataError, match="gives only means"):
        model.auto(random_seed=1, draws=50).indicator("median")


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(blocks.BlockReader, "block_rows", 100)


def test_files_blocks_and_workers_change_no_digit(tmp_path, small_blocks):
    from joblib import parallel_config

    census = CENSUS.drop(columns=["y", "z"]).sample(frac=1, random_state=1)
    census.to_parquet(tmp_path / "one.parquet", row_group_size=70)
    (tmp_path / "parts").mkdir()
    census[:155].to_parquet(tmp_path / "parts" / "a.parquet")
    census[155:].to_parquet(tmp_path / "parts" / "b.parquet")

    def medians(source, **options):
        fit = declare(SAMPLE, source, unit_id="unit", **options).auto(random_seed=1, draws=50)
        return fit.indicator("median").aggregate("region").estimates()

    wanted = medians(census)
    pd.testing.assert_frame_equal(medians(tmp_path / "parts"), wanted, check_exact=True)
    with parallel_config(backend="threading"):
        found = medians(str(tmp_path / "one.parquet"), n_jobs=2)
    pd.testing.assert_frame_equal(found, wanted, check_exact=True)


def test_a_partitioned_census_has_its_folders_columns(tmp_path):
    CENSUS.assign(rich=1 * (CENSUS["x"] > 0)).to_parquet(
        tmp_path, partition_cols=["region", "area"]
    )
    sample = SAMPLE.assign(rich=SAMPLE["x"] > 0)
    found, wanted = (
        declare(sample, census, "z ~ rich").fit(1, draws=50).aggregate("region").estimates()
        for census in (tmp_path, CENSUS.assign(rich=CENSUS["x"] > 0))
    )
    pd.testing.assert_frame_equal(found, wanted)


def test_blocks_add_up_to_the_whole(request):
    # The first block sees one value of `late`, and the last has nothing usable.
    census = changed(CENSUS.assign(late=CENSUS.index > 250), slice(-60, None), x=np.nan)

    def fitted():
        with pytest.warns(eub.EubWarning):
            model = declare(SAMPLE, census, "z ~ x + kind", unit_id="unit", on_missing="drop")
        return model.fit(1, draws=50)

    whole = fitted()
    request.getfixturevalue("small_blocks")
    pieces = fitted()
    pd.testing.assert_frame_equal(pieces.estimates(), whole.estimates())
    assert pieces.warnings == whole.warnings
    assert list(pieces.result.rows.groups) == ["region"]


def test_a_census_that_changes_is_not_mixed_with_the_old_one(tmp_path):
    CENSUS.to_parquet(path := tmp_path / "census.parquet")
    model = declare(SAMPLE, path)
    CENSUS[1:].to_parquet(path)
    with pytest.raises(eub.DataError, match="has changed"):
        model.fit(1)
