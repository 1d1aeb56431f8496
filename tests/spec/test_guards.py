"""Keys that would give a wrong answer in silence are mended, named or refused."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import eub_pm as eub
from tests.spec.support import checked
from tests.spec.test_strata import AGES, COUNTS, KEYS, deaths

YEARS = range(2017, 2021)


def warned(data, formula="y ~ age + trend(year) + ar1(year, id)", **options):
    found = checked(formula, data, **COUNTS, **{**KEYS, **options})
    return found, " ".join(found.warnings)


def plus_sums(data, **names):
    keys = [key for key in ("id", "year", "age", "sex") if key not in names]
    sums = data.groupby(keys, as_index=False)[["y", "people"]].sum().assign(**names)
    return pd.concat([data, sums]).sample(frac=1, random_state=0, ignore_index=True)


def test_respelt_ids_and_levels_are_one():
    clean = deaths(years=YEARS)
    clean["id"] = clean["id"].str.replace("a", "0100")
    late = clean["year"] > 2018
    messy = clean.assign(
        id=clean["id"].mask(late, clean["id"].str[1:]),
        sex=clean["sex"].mask(clean["year"] == 2017, clean["sex"].str.upper() + " "),
        region=clean["region"].mask(clean["year"] == 2017, clean["region"].str.title()),
    )
    formula = "y ~ sex + ar1(year, id) + (1 | region)"
    found, text = warned(messy, formula)
    wanted, _ = warned(clean, formula)
    assert found.labels.equals(wanted.labels)
    pd.testing.assert_frame_equal(found.structure.inputs, wanted.structure.inputs)
    np.testing.assert_array_equal(found.design, wanted.design)
    assert all(
        part in text for part in ("'01000' and '1000'", "'f' and 'F '", "'north' and 'North'")
    )


def test_ids_in_the_index_are_respelt_too():
    data = deaths()
    data["id"] = data["id"].mask(data["year"] == 2021, data["id"] + " ")
    found, _ = warned(data.set_index("id"), area=None)
    assert found.structure.area_ids.nunique() == 6


@pytest.mark.parametrize(
    "names", [{"sex": "Persons"}, {"sex": "Total"}, {"age": "All ages"}, {"year": "All years"}]
)
def test_a_level_that_is_called_a_total_is_left_out(names):
    data = deaths(years=YEARS)
    found, text = warned(plus_sums(data, **names))
    assert sorted(found.z) == sorted(data["y"])
    assert f"{next(iter(names.values()))!r} looks like the total" in text


@pytest.mark.parametrize("level", ["ALL", "Total hip replacement"])
def test_a_level_whose_counts_are_no_totals_is_fitted(level):
    data = deaths().replace({"sex": {"m": level}})
    found, text = warned(data)
    assert (len(found.z), text) == (len(data), "")


def test_a_stratum_of_totals_alone_is_fitted():
    data = deaths().query("sex == 'f'").assign(sex="Persons")
    found, text = warned(data)
    assert (len(found.z), text) == (len(data), "")


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ({"id": "Erewhon"}, "32 rows ('Erewhon"),
        ({"sex": "b"}, "'b' looks like the total"),
        ({"year": "2017 - 20"}, "the period '2017 - 20' overlaps"),
    ],
)
def test_sums_without_a_label_are_named(names, message):
    data = plus_sums(deaths(years=YEARS), **names)
    found, text = warned(data)
    assert len(found.z) == len(data)
    assert message in text


def test_a_row_for_the_nation_in_a_survey_is_named():
    rng = np.random.default_rng(0)
    k = rng.integers(20, 300, 30)
    data = pd.DataFrame({"y": rng.uniform(0.2, 0.4, 30), "k": k, "N": rng.integers(2e3, 9e4, 30)})
    data.loc["Erewhon"] = [0.3, k.sum(), data["N"].sum()]
    (warning,) = checked("y ~ 1", data, se=0.05, sample_size="k", population="N").warnings
    assert "('Erewhon') looks like the total" in warning


@pytest.mark.parametrize(
    ("bands", "message"),
    [
        (["0-4", "5-14", "10-64", "65+"], "'5-14' overlaps '10-64'"),
        (["0-4", "5-14", "25-64", "65+"], "15-24"),
        (["0-4", "5-14", "15+", "Not stated"], "'Not stated' is no age"),
    ],
)
def test_age_bands_that_do_not_fit_together_are_named(bands, message):
    data = deaths().replace({"age": dict(zip(AGES, bands, strict=True))})
    assert message in warned(data, "y ~ trend(age)")[1]


def test_a_time_axis_is_checked_with_or_without_a_term():
    for formula in ("y ~ 1", "y ~ trend(year)"):
        with pytest.raises(eub.DataError, match=r"'9999'.*code for an unknown time"):
            warned(deaths(years=[*YEARS, 9999]), formula)
        assert "wildly uneven" in warned(deaths(years=[*YEARS, 2201]), formula)[1]
    assert "is a guess" in warned(deaths(years=["before", "after"]), "y ~ 1")[1]


def test_words_for_no_data_are_not_small_counts():
    data = deaths().astype({"y": object})
    data.loc[:5, "y"] = ["[c]", "*", "[x]", "..", "n.a.", "#REF!"]
    found, _ = warned(data, censored=(1, 4))
    assert found.censored[:6].tolist() == found.sampled[:6].tolist() == [True] * 2 + [False] * 4
    assert "missing value ('[x]', '..', 'n.a.', '#REF!') in 4 rows" in found.notes[0]
    assert "They are written '[c]', '*'." in found.notes[1]


def test_an_area_that_is_not_on_the_map_may_be_recoded_or_an_island():
    old = [f"a{i}" for i in range(12)]
    chain = pd.DataFrame(np.eye(12, k=1) + np.eye(12, k=-1), old, old)
    data = deaths(areas=12).replace({"id": {"a3": "b3"}})
    options = {**COUNTS, **KEYS, "neighbours": chain}
    with pytest.raises(eub.DataError, match="code_changes="):
        checked("y ~ spatial(id)", data, **options)
    renamed = (data["id"] == "b3").to_numpy()
    for remedy, degree in (({"code_changes": {"a3": "b3"}}, 2), ({"on_unmapped": "island"}, 0)):
        found = checked("y ~ spatial(id)", data, **options, **remedy)
        assert set(found.structure.graph.degree[found.structure.node[renamed]]) == {degree}
    assert found.declaration.on_unmapped == "island"


def test_the_map_may_be_of_ids_in_two_columns():
    data = deaths().assign(id=lambda d: d["id"].str[1].astype(int) % 3)
    ids = [(region, i) for region in ("north", "south") for i in range(3)]
    options = {**COUNTS, **KEYS, "area": ["region", "id"], "neighbours": list(pairwise(ids))}
    for formula in ("y ~ 1", "y ~ spatial(region:id, by=sex) + sex"):
        structure = checked(formula, data, **options).structure
        assert structure.graph.ids[structure.node].tolist() == structure.area_ids.tolist()
        assert len(structure.graph.pairs) == 5
    assert structure.terms[0].field(structure.inputs).levels.names == ["region", "id", "sex"]
