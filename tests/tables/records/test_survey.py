"""Design-based standard errors, against R's survey package and formulas worked by hand."""

import itertools
import tracemalloc

import numpy as np
import pandas as pd
import pytest

from eub_pm import Model
from eub_pm._util.errors import DataError, EubWarning
from eub_pm.tables.records import area_table
from tests.shared_data import dataset, shared_path

pytestmark = pytest.mark.filterwarnings("ignore:There is one (record|cluster), or no spread")

API = {"area": "county", "weight": "pw"}
DESIGNS = {
    "apisrs": {**API, "fpc": "fpc"},
    "apistrat": {**API, "strata": "stype", "fpc": "fpc"},
    "apiclus1": {**API, "cluster": "district", "fpc": "fpc"},
    "apiclus2": {**API, "cluster": ["district", "school"], "fpc": ["fpc1", "fpc2"]},
    "king_county_brfss": {"area": "area", "weight": "weight", "strata": "stratum"},
    "dhs_demo": {"area": "region", "weight": "weight", "strata": "stratum", "cluster": "cluster"},
    "us_farms_sample": {"area": "state", "weight": "weight", "strata": "region", "fpc": "fpc"},
}
# Two strata of two clusters, whose ids repeat. Area b has records in three of the four.
SMALL = pd.DataFrame(
    {
        "id": list("aabaabab"),
        "h": [1, 1, 1, 1, 2, 2, 2, 2],
        "c": [1, 1, 2, 2, 1, 1, 2, 2],
        "w": [1.0, 2, 1, 1, 3, 1, 1, 2],
        "v": [2.0, 4, 1, 9, 5, 7, 6, 2],
    }
)


def table(records=SMALL, **options):
    return area_table(records, **{"area": "id", "value": "v", "weight": "w", **options})


def scores(records, area):
    """Each record's weighted residual over its area's total weight; 0 outside the area."""
    weights = records["w"].where((records["id"] == area) & records["v"].notna(), 0)
    values = records["v"].fillna(0)
    return weights * (values - np.average(values, weights=weights)) / weights.sum()


def by_hand(records, area):
    totals = scores(records, area).groupby([records["h"], records["c"]]).sum().groupby("h")
    return np.sqrt((totals.var() * totals.size()).sum())


@pytest.mark.filterwarnings("ignore:The effective sample size is over")
@pytest.mark.parametrize("name", DESIGNS)
def test_every_figure_of_the_survey_package(name):
    reference = pd.read_csv(shared_path("reference/survey_direct.csv"), keep_default_na=False)
    design = DESIGNS[name]
    for variable, wanted in reference[reference["set"] == name].groupby("variable"):
        records = dataset(name).dropna(subset=[design["area"], variable])
        whole = records.assign(**{design["area"]: "(all)"})
        found = pd.concat([area_table(each, value=variable, **design) for each in (whole, records)])
        assert len(found) == len(wanted)
        found = found.set_index(design["area"]).loc[wanted["area"]]
        np.testing.assert_array_equal(found["sample_size"], wanted["n"])
        np.testing.assert_allclose(found.get("share", found["y"]), wanted["mean"], rtol=1e-9)
        exact = wanted["se"].where(wanted["se"] > 1e-12 * wanted["mean"], 0)
        np.testing.assert_allclose(found["se"], exact, rtol=1e-9)
        assert found.loc["(all)", "weight_sum"] == pytest.approx(records[design["weight"]].sum())


def test_cluster_ids_are_nested_in_strata():
    found = table(strata="h", cluster="c")
    assert list(found["se"]) == pytest.approx([by_hand(SMALL, "a"), by_hand(SMALL, "b")])
    assert list(found["var"]) == pytest.approx(list(found["se"] ** 2))
    assert found[["clusters", "weight_sum"]].to_dict("list") == {
        "clusters": [4, 3],
        "weight_sum": [8, 4],
    }


def test_population_sizes_and_fractions_agree_and_imply_weights():
    records = SMALL.assign(
        size=np.where(SMALL["h"] == 1, 8, 20), w=np.where(SMALL["h"] == 1, 4, 10)
    )
    design = {"strata": "h", "cluster": "c"}
    wanted = table(records, **design, fpc="size")
    pd.testing.assert_frame_equal(table(records, **design, fpc="size", weight=None), wanted)
    fractions = records.assign(f=2 / records["size"])
    pd.testing.assert_frame_equal(table(fractions, **design, fpc="f"), wanted)


def test_records_are_the_second_stage_unless_one_is_named():
    records, design = dataset("apiclus2"), {**DESIGNS["apiclus2"], "value": "api00"}
    pd.testing.assert_frame_equal(
        area_table(records, **{**design, "cluster": "district"}), area_table(records, **design)
    )


@pytest.mark.parametrize("change", [{"w": 0}, {"v": np.nan}, {"id": None}])
def test_records_that_do_not_count_stay_in_the_design(change, recwarn):
    extra = pd.DataFrame([{"id": "a", "h": 1, "c": 3, "w": 5, "v": 50, **change}])
    records = pd.concat([SMALL, extra], ignore_index=True)
    found = table(records, strata="h", cluster="c", on_missing="drop")
    assert list(found["se"]) == pytest.approx([by_hand(records, "a"), by_hand(records, "b")])
    assert found["se"][0] != pytest.approx(by_hand(SMALL, "a"))
    assert list(found["sample_size"]) == [5, 3]
    assert ["leaves 1 of 9 records" in str(w.message) for w in recwarn] == [True] * (
        "w" not in change
    )


def test_a_real_file_with_gaps_is_counted_out():
    with pytest.warns(EubWarning) as caught:
        found = area_table(
            dataset("king_county_brfss"),
            value="diabetes",
            on_missing="drop",
            **DESIGNS["king_county_brfss"],
        )
    assert (len(found), found["sample_size"].sum()) == (48, 16_124)
    messages = " ".join(str(each.message) for each in caught)
    for part in "139 of 16,283", "20 of 16,283", "31 of the records":
        assert part in messages


def test_an_area_with_no_weight_is_unsampled():
    records = pd.concat([SMALL, SMALL[:1].assign(id="z", w=0)])
    for options, size in ({}, "sample_size"), ({"below": 5}, "n"):
        with pytest.warns(EubWarning, match="left in area 'z'"):
            row = table(records, strata="h", cluster="c", **options).iloc[-1]
        assert (row["id"], row[size], row["weight_sum"]) == ("z", 0, 0)
        assert row[["y", "se"]].isna().all()


def test_the_rules_for_a_stratum_with_one_cluster():
    records = SMALL.assign(c=[1, 1, 2, 2, 1, 1, 1, 1])
    totals = scores(records, "a").groupby([records["h"], records["c"]]).sum()
    paired, lone = (totals[1, 1] - totals[1, 2]) ** 2, totals[2, 1] ** 2
    for rule, wanted in ("adjust", paired + lone), ("certainty", paired):
        with pytest.warns(EubWarning, match="only one sampled cluster in stratum '2'"):
            found = table(records, strata="h", cluster="c", lone_cluster=rule)
        assert found["se"][0] ** 2 == pytest.approx(wanted)
    with pytest.raises(DataError, match="stratum '2'"):
        table(records, strata="h", cluster="c", lone_cluster="error")
    # A stratum that has only that cluster is known exactly, and needs no rule.
    whole = table(records.assign(f=[0] * 4 + [1] * 4), strata="h", cluster="c", fpc="f")
    assert whole["se"][0] ** 2 == pytest.approx(paired)


@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (1e-30, 0), (1e30, 0), (1, 1e9)])
def test_one_cluster_gives_exactly_zero_in_any_units(scale, shift):
    records = dataset("apiclus2").assign(v=lambda d: d["api00"] / 7 * scale + shift)
    found = area_table(records, value="v", cluster="district", **API)
    assert (found["clusters"] == 1).sum() == 17
    assert list(found["se"] == 0) == list(found["clusters"] == 1)
    assert (found["var"] > 0).all()


def test_a_truly_precise_area_keeps_its_standard_error():
    found = table(SMALL.assign(v=1 + SMALL["v"] * 1e-11), strata="h", cluster="c")
    assert found["se"][0] == pytest.approx(by_hand(SMALL, "a") * 1e-11, rel=1e-3, abs=0)


def test_effective_counts_follow_the_design_effect():
    found = area_table(dataset("dhs_demo"), value="tobacco", **DESIGNS["dhs_demo"])
    share = found["y"] / found["n"]
    np.testing.assert_allclose(share, found["share"])
    np.testing.assert_allclose(share * (1 - share) / found["n"], found["se"] ** 2)


def test_a_share_of_zero_gets_the_size_that_its_weights_give():
    with pytest.warns(EubWarning, match="share of 0 or 1.*area 'b'"):
        found = table(SMALL.assign(v=[1, 0, 0, 1, 0, 0, 1, 0]), strata="h")
    assert list(found.loc[1, ["y", "n", "se"]]) == pytest.approx([0, 16 / 6, 0])


def test_the_pooled_variance_knows_of_clustering():
    rng = np.random.default_rng(1)
    clusters = np.repeat(np.arange(6001), 10)
    values = rng.normal(0, 1, 6001)[clusters] + rng.normal(0, 2, len(clusters))
    records = {"id": clusters // 3, "c": clusters, "v": values}
    found = table(records, weight=None, cluster="c", pool_variance=True)["var"]
    assert [found.iloc[0], found.iloc[-1]] == pytest.approx([1 / 3 + 4 / 30, 1 + 4 / 10], rel=0.1)


@pytest.mark.parametrize("stages", [1, 2])
def test_an_area_with_one_cluster_is_not_taken_to_be_precise(stages):
    design = {key: DESIGNS["apiclus2"][key][:stages] for key in ("cluster", "fpc")}
    with pytest.warns(EubWarning, match="sample_size='clusters'"):
        found = area_table(dataset("apiclus2"), value="api00", **API, **design)
    model = Model("y ~ 1", found, se="se", sample_size="clusters", smooth_variance=True)
    alone = (found["clusters"] == 1).to_numpy()
    # The population is known, so the mean squared error of these 17 estimates is too.
    errors = found["y"] - found["county"].map(dataset("apipop").groupby("county")["api00"].mean())
    truth = (errors[alone] ** 2).mean()
    for variances in found["var"].to_numpy(), model.areas.variances.used:
        assert (truth / 4 < variances[alone]).all()
        assert (variances[alone] < truth * 4).all()


def test_memory_does_not_grow_with_areas_times_clusters():
    rng = np.random.default_rng(2)
    size = 100_000
    records = {
        "id": rng.integers(5000, size=size),
        "c": np.arange(size) // 2,
        "v": rng.random(size),
    }
    tracemalloc.start()
    table(records, weight=None, cluster="c")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 500 * size


def with_replicates(records, factors):
    return records.assign(**{f"w{r + 1}": records["w"] * f for r, f in enumerate(factors)})


def half_samples(records, fay):
    """Every way of favouring one of the two clusters in each stratum."""
    side = np.where(records["c"] == 1, 1, -1)
    signs = itertools.product([1, -1], repeat=records["h"].nunique())
    return [1 + (1 - fay) * side * np.array(each)[records["h"] - 1] for each in signs]


# With equal weights in the clusters of a stratum a mean is linear, and every method is exact.
BALANCED = SMALL.assign(id="a", w=[1, 2, 2, 1, 3, 1, 2, 2])


@pytest.mark.parametrize("fay", [None, 0.3, 0.5])
def test_balanced_replicates_give_the_textbook_variance(fay):
    records = with_replicates(BALANCED, half_samples(BALANCED, fay or 0))
    found = table(records, replicate_weights="w*", replicate_method="brr", fay=fay)
    assert found["se"][0] == pytest.approx(by_hand(BALANCED, "a"))


def test_stratified_jackknives_give_the_textbook_variance():
    h, c = BALANCED["h"], BALANCED["c"]
    factors = [np.where(h == i, 2 * (c != j), 1) for j in (1, 2) for i in (1, 2)]
    records, wanted = with_replicates(BALANCED, factors), pytest.approx(by_hand(BALANCED, "a"))
    assert table(records, replicate_weights=["w1", "w2"], replicate_method="jk2")["se"][0] == wanted
    assert table(records, replicate_weights="w*", replicate_scale=[0.5] * 4)["se"][0] == wanted


def test_the_delete_one_jackknife_gives_the_usual_standard_error():
    records = with_replicates(SMALL.assign(id="a", w=1), (1 - np.eye(8)) * 8 / 7)
    found = table(records, replicate_weights="w*", replicate_method="jackknife")
    assert found["se"][0] == pytest.approx(SMALL["v"].sem())


def test_the_census_bureau_formula_with_negative_weights():
    factors = np.random.default_rng(3).choice([-0.1, 0.3, 1, 1.7], (80, len(SMALL)))
    records = with_replicates(SMALL, factors)
    found = table(records, replicate_weights="W*", replicate_method="sdr")
    for area, se in zip(found["id"], found["se"], strict=True):
        own = records[records["id"] == area]
        full, *others = (np.average(own["v"], weights=own[w]) for w in own.filter(regex="^w"))
        assert se == pytest.approx(np.sqrt(4 / 80 * sum((each - full) ** 2 for each in others)))


def test_replicates_that_empty_an_area():
    records = SMALL.assign(id=list("aabaabab"), v=SMALL["v"] / 7)
    records.loc[[0, 1], "id"] = "one cluster"
    records = with_replicates(records, half_samples(records, 0))
    records.loc[records["id"] == "b", "w1"] = 0
    with pytest.warns(EubWarning, match="no weight to area 'b'\\."):
        found = table(records, replicate_weights="w*", replicate_method="brr")
    assert list(found["se"] == 0) == [True, False, False]


REPLICATES = {"replicate_weights": "w*", "replicate_method": "brr"}


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({}, {"strata": "hh"}, "Did you mean 'h'"),
        ({}, {"clusters": "c"}, "Did you mean 'cluster'"),
        ({}, {"fpc": 100}, "name of a column"),
        ({"h": [None] + [1] * 7}, {"strata": "h", "on_missing": "drop"}, "'h' is missing"),
        ({"f": range(10, 18)}, {"strata": "h", "fpc": "f"}, "varies within stratum '1', '2'"),
        ({"f": 3}, {"strata": "h", "fpc": "f"}, "below the number of units"),
        ({"f": -0.5}, {"fpc": "f"}, "below the number of units"),
        ({"f": 30}, {"fpc": ["f", "f"]}, "one of each for each stage"),
        ({}, {"strata": "h", "lone_cluster": "adjst"}, "Did you mean 'adjust'"),
        ({}, {"fay": 0.5}, "fay needs replicate_weights"),
        ({}, {"replicate_weights": "w*"}, "need either replicate_method"),
        ({}, {**REPLICATES, "replicate_weights": "rep*"}, "gives none"),
        ({}, {**REPLICATES, "strata": "h"}, "not both"),
        ({}, {**REPLICATES, "weight": None}, "full sample's weight"),
        ({}, {**REPLICATES, "fay": 1}, "below 1"),
        ({}, {"replicate_weights": "w*", "replicate_scale": [1, 2]}, "each of the 4"),
        ({"w": 100}, REPLICATES, "multiply them by the weight"),
        ({"w2": np.nan}, REPLICATES, "'w2' is missing"),
    ],
)
def test_refusals(change, options, message):
    with pytest.raises(DataError, match=message):
        table(with_replicates(SMALL, half_samples(SMALL, 0.5)).assign(**change), **options)
