"""An atlas is its subsets' own fits, whatever else is run and however often it is stopped."""

import warnings

import joblib
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import eub_pm as eub
from eub_pm.api.atlases import entries, shared_map
from eub_pm.api.atlases.subsets import Subset
from eub_pm.api.atlases.totals import totals_among
from tests.publish.store.support import AGES, COUNTS, IDS, PAIRS, by_age, districts, squares

KEYS = [("lung", 1), ("lung", 2), ("skin", 1)]
BY = ["cause", "sex"]


@pytest.fixture
def data():
    parts = [districts(seed=k).assign(cause=c, sex=s) for k, (c, s) in enumerate(KEYS)]
    return pd.concat(parts, ignore_index=True)


@pytest.fixture
def fits(monkeypatch):
    """The keys of the subsets that get fitted."""
    seen, real = [], entries._entry

    def entry(key, *arguments):
        seen.append(tuple(key.values()))
        return real(key, *arguments)

    monkeypatch.setattr(entries, "_entry", entry)
    return seen


def run(data, formula="y ~ x", **options):
    quick = {"by": BY, "cmse": "naive", "check": False, "p": 1}
    return eub.atlas(formula, data, **COUNTS | quick | options)


def test_each_subset_is_its_own_fit_in_input_order(data):
    data = data.sample(frac=1, random_state=1)
    atlas = run(data, p=None, cmse="posterior", check=True, level=0.9, fdr=0.1, per=100)
    assert atlas.table.index.tolist() == list(data[[*BY, "id"]].itertuples(index=False))
    assert atlas.table.attrs["per"] == 100
    for key, rows in data.groupby(BY):
        fit = eub.Model("y ~ x", rows, **COUNTS, per=100).fit()
        expected = fit.estimates("posterior", level=0.9, threshold="overall")
        flags = fit.flag(0.1, "overall")[["q_value", "flagged", "direction"]]
        assert_frame_equal(atlas.table.xs(key, level=BY), expected.join(flags))
        assert_frame_equal(atlas.checks.xs(key, level=BY), pd.DataFrame(fit.check()))
        assert atlas.summary().loc[key, "higher"] == (flags["direction"] == "higher").sum()


def test_a_subset_depends_on_no_other_nor_on_the_order_of_by(data):
    options = {"cmse": "bootstrap", "bootstrap": 10}
    whole = run(data, **options).table.xs(KEYS[2], level=BY)
    skin = data[data["cause"] == "skin"]
    alone = run(skin.astype({"sex": str}), by=BY[::-1], **options).table.droplevel([0, 1])
    assert_frame_equal(whole, alone, check_exact=True)
    for other in (run(skin, random_seed=1, **options), run(skin.assign(sex=2), **options)):
        assert (other.table["cmse"].to_numpy() != whole["cmse"]).all()


def test_failures_are_reported_and_cost_nothing_else(data, monkeypatch):
    expected, real = run(data).table.xs(KEYS[0], level=BY), entries._entry
    monkeypatch.setattr(
        entries, "_entry", lambda key, *x: real(key, *x) if key["sex"] == 1 else 1 / 0
    )
    data.loc[data["cause"] == "skin", "y"] = 0
    with pytest.warns(eub.EubWarning, match="This subset failed") as caught:
        atlas = run(data)
    assert len(caught) == 2
    assert atlas.failures[KEYS[1]].startswith("ZeroDivisionError")
    assert "are zero" in atlas.failures[KEYS[2]]
    assert_frame_equal(atlas.table.droplevel(BY), expected)
    assert "are zero" in atlas.report()


def test_an_interrupted_run_resumes(data, fits, tmp_path, monkeypatch):
    options = {"checkpoints": tmp_path / "new" / "folder", "check": True}
    counted = entries._entry

    def interrupted(key, *arguments):
        if key["cause"] == "skin":
            raise KeyboardInterrupt
        return counted(key, *arguments)

    with monkeypatch.context() as patch:
        patch.setattr(entries, "_entry", interrupted)
        with pytest.raises(KeyboardInterrupt):
            run(data, **options)
    resumed = run(data, **options)
    assert fits == KEYS
    fresh = run(data, check=True)
    assert_frame_equal(resumed.table, fresh.table, check_exact=True)
    assert_frame_equal(resumed.checks, fresh.checks, check_exact=True)
    assert resumed.entries[0].table.attrs == fresh.entries[0].table.attrs
    assert resumed.entries[0].summary == fresh.entries[0].summary


def test_a_checkpoint_is_never_stale(data, fits, tmp_path):
    def refitted(data, **options):
        fits.clear()
        run(data, checkpoints=tmp_path, **options)
        return list(fits)

    assert refitted(data) == KEYS
    assert refitted(data[16:].assign(unused=1)) == []
    data.loc[20, "y"] += 1
    assert refitted(data) == [KEYS[1]]
    first = data[:16]
    changes = [{"p": 0.5}, {"fdr": 0.2}, {"per": 10}, {"random_seed": 1}, {"label": "name"}]
    for change in [
        *changes,
        {"neighbours": PAIRS},
        {"neighbours": PAIRS[1:]},
        {"formula": "y ~ 1"},
    ]:
        assert refitted(first, **change) == KEYS[:1], change
    for path in tmp_path.iterdir():
        path.write_bytes(path.read_bytes()[:500])
    assert refitted(first) == KEYS[:1]


def test_protected_counts_do_not_name_a_checkpoint(data, fits, tmp_path):
    hidden = data["y"].between(1, 9)
    for table in (data, data.assign(y=data["y"].mask(hidden, data["y"] % 9 + 1))):
        run(table, protect=(1, 9), checkpoints=tmp_path)
    assert fits == KEYS


@pytest.mark.slow
def test_the_map_is_read_once_and_may_have_areas_to_spare(data, tmp_path, monkeypatch):
    import geopandas

    squares().to_file(tmp_path / "map.geojson")
    data = data[data["id"] != IDS[6]].assign(id=lambda table: table["id"].astype(int))
    options = {"formula": "y ~ spatial(id)", "neighbours": tmp_path / "map.geojson", "p": 1}
    with pytest.warns(eub.EubWarning, match="leading zeros"):
        alone = eub.Model(data=data[:15], **COUNTS, **options).fit().estimates("naive")
    real = shared_map.read_graph

    def read_and_remove(source, *arguments, **options):
        found = real(source, *arguments, **options)
        source.unlink()
        return found

    monkeypatch.setattr(shared_map, "read_graph", read_and_remove)
    with pytest.warns(eub.EubWarning, match="leading zeros") as caught:
        atlas = run(data, **options)
    assert len(caught) == 1
    assert_frame_equal(atlas.entries[0].table[alone.columns], alone)
    # The area that the table lacks was named when the map was read.
    atlas.save(tmp_path / "atlas.gpkg")
    features = geopandas.read_file(tmp_path / "atlas.gpkg").dropna(subset="estimate")
    np.testing.assert_allclose(features["estimate"], atlas.table["estimate"])
    np.testing.assert_array_equal(features.bounds["minx"], data["id"] % 4)
    assert features["cause"].tolist() == data["cause"].tolist()


def test_an_id_that_is_not_on_the_map_stops_only_its_own_subset(data):
    data.loc[40, "id"] = "099"
    with pytest.warns(eub.EubWarning, match="This subset failed.*'099'"):
        atlas = run(data, neighbours=squares())
    assert atlas.failures.index.tolist() == [KEYS[2]]
    assert len(atlas.boundaries) == 16


def test_arrays_an_index_and_times_follow_their_rows(tmp_path):
    panel = pd.concat([districts((2020, 2021), k).assign(sex=sex) for k, sex in enumerate("fm")])
    expected = run(panel, by="sex", time="year")
    indexed = panel.set_index(["sex", "id"])
    found = run(indexed, by="sex", time="year", area=None, exposure=panel["size"].to_numpy())
    assert found.table.index.names == ["sex", "id", "year"]
    assert_frame_equal(found.table, expected.table)
    found.save(tmp_path / "atlas.xlsx")
    sheets = pd.read_excel(tmp_path / "atlas.xlsx", sheet_name=None, engine="calamine")
    np.testing.assert_allclose(sheets["Estimates"]["estimate"], found.table["estimate"])
    assert sheets["Subsets"]["rows"].tolist() == [32, 32]


def test_warnings_are_kept_by_subset(data):
    total = data[16:17].assign(id="Total", y=data["y"][16:32].sum(), size=data["size"][16:32].sum())
    with pytest.warns(eub.EubWarning, match="1 of 3 subsets gave warnings"):
        atlas = run(pd.concat([data[:32], total, data[32:]]))
    assert atlas.warnings.index.tolist() == [KEYS[1]]
    assert atlas.rows.tolist() == [*range(32), *range(33, 49)]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "caus"}, "Did you mean 'cause'"),
        ({"by": []}, "one or more columns"),
        ({"by": "y"}, "is the response"),
        ({"by": "id"}, "is the areas' id"),
        ({"by": "mean"}, "'mean' is empty for row '6'"),
        ({"exposur": "size"}, "Did you mean 'exposure'"),
        ({"groups": ["region"]}, "needs auto"),
        ({"auto": True}, "cmse= .* cannot apply"),
        ({"fdr": 5}, "fdr must be"),
        ({"by": "cause", "exposure": "absent"}, "No subset could be fitted.*'absent'"),
    ],
)
def test_refusals(data, options, message):
    with pytest.raises(eub.DataError, match=message):
        run(data, **options)


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["loky", "threading", "dask"])
def test_workers_change_no_digit(data, backend):
    from contextlib import nullcontext

    from distributed import Client

    options = {"cmse": "bootstrap", "bootstrap": 10, "neighbours": PAIRS}
    expected = run(data, **options).table
    cluster = nullcontext()
    if backend == "dask":
        cluster = Client(processes=False, n_workers=1, threads_per_worker=2, dashboard_address=None)
    with cluster, joblib.parallel_config(backend=backend):
        assert_frame_equal(run(data, n_jobs=2, **options).table, expected, check_exact=True)


def by_sex(total_name, seed=0):
    """Men, women and both, with many counts small enough to be protected."""
    men, women = (districts(seed=seed + k).fillna({"y": 0}) for k in range(2))
    men["y"], women["y"] = men["y"] // 2, women["y"] // 2
    both = men.assign(y=men["y"] + women["y"], size=men["size"] + women["size"])
    parts = {"m": men, total_name: both, "f": women}
    return pd.concat([part.assign(sex=name) for name, part in parts.items()], ignore_index=True)


def published_subsets(data):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", eub.EubWarning)
        return [entry.key["sex"] for entry in run(data, by="sex", protect=(1, 9)).entries]


@pytest.mark.parametrize("name", ["Persons", "t"])
def test_protection_leaves_out_a_subset_that_is_the_sum_of_others(name):
    data = by_sex(name)
    with pytest.warns(eub.EubWarning, match=f"sex = {name} holds the counts of other subsets"):
        found = run(data, by="sex", protect=(1, 9))
    wanted = run(data[data["sex"] != name], by="sex", protect=(1, 9))
    assert_frame_equal(found.table, wanted.table)
    assert found.rows.tolist() == [*range(16), *range(32, 48)]
    assert len(run(data, by="sex").entries) == 3


def test_a_sum_is_known_by_its_counts_its_label_or_its_people():
    causes = by_sex("t").assign(size=1000.0)
    bystander = districts(seed=7).assign(sex="x", y=lambda table: table["y"] // 4)
    assert published_subsets(pd.concat([causes, bystander])) == ["m", "f", "x"]
    assert published_subsets(by_sex("Both sexes").query("sex != 'm'")) == ["f"]
    fine = districts().fillna({"y": 0}).assign(sex="fine")
    pairs = fine.groupby(np.arange(16) // 2).agg({"y": "sum", "size": "sum", "x": "mean"})
    coarse = pairs.assign(id=[f"pair {k}" for k in range(8)], sex="coarse")
    assert published_subsets(pd.concat([coarse, fine])) == ["fine"]


def test_unrelated_subsets_are_not_taken_for_sums():
    """Even where one is, on average, as large as two others together."""
    rng, size = np.random.default_rng(1), np.linspace(5, 60, 40)
    for _ in range(8):
        rates = {"a": 0.2, "b": 0.3, "c": 0.5, "ALL": 0.05, "e": 1.0}
        tables = [{"y": rng.poisson(rate * size), "size": size} for rate in rates.values()]
        models = [eub.Model("y ~ 1", x, "poisson", exposure="size", protect=(1, 9)) for x in tables]
        subsets = [Subset({"cause": name}, np.arange(40)) for name in rates]
        assert totals_among(subsets, [model.areas for model in models]) == []


def test_subsets_with_strata_are_standardised_as_their_own_fits_are(tmp_path):
    data = pd.concat([by_age().assign(sex="f"), by_age((2021,))[::-1].assign(sex="m")])
    options = {"formula": "y ~ age", "by": "sex", "strata": "age", "cmse": None, "label": "name"}
    assert run(data, **options).table.index.names == ["sex", "id", "age"]
    found = run(data, **options, aggregate="id", standard="esp2013")
    rows = eub.Model("y ~ age", by_age(), **COUNTS, strata="age", p=1).fit().estimates("naive")
    # The European standard has 54,000, 26,500 and 19,500 people in these bands.
    wanted = rows["estimate"].unstack()[AGES] @ [0.54, 0.265, 0.195]
    np.testing.assert_allclose(found.table.loc["f", "estimate"], wanted)
    assert data["id"].iloc[found.rows].tolist() == found.table.index.get_level_values("id").tolist()
    assert "Standardised by age" in found.report()


def test_populations_given_as_an_array_follow_their_rows(data):
    data = data.assign(trials=4 * data["size"], people=lambda table: table["trials"] + table.index)
    options = {"family": "binomial", "exposure": None, "trials": "trials"}
    found = run(data, **options, population=data["people"].to_numpy())
    assert found.table["population"].tolist() == data["people"].tolist()
