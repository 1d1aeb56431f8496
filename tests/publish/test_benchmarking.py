import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import eub_pm as eub
from tests.publish.support import NAMED, panel, panel_rows, sids
from tests.shared_data import dataset

SUPPORT = {"normal": (None, None), "poisson": (0, None), "binomial": (0, 1)}


def make(estimate, cmse=0.01, family="binomial"):
    estimate = np.asarray(estimate, float)
    ids = pd.Index([f"{i:02}" for i in range(len(estimate))], name="id")
    columns = {"estimate": estimate, "cmse": cmse, "lower": estimate - 0.05}
    table = pd.DataFrame(columns | {"upper": estimate + 0.05, "prob_effect": 0.5}, ids)
    table.attrs = {"family": family, "warnings": ["earlier"]}
    return table


def optimum(table, weight, totals, member, method):
    """Solve with SLSQP the problem that each method is known to be the solution of."""
    start = table["estimate"].to_numpy()
    cost = weight / start if method == "ratio" else 1 / table["cmse"].to_numpy()
    cost, sums = cost / cost.mean(), member * weight
    found = minimize(
        lambda x: cost @ (x - start) ** 2,
        start,
        jac=lambda x: 2 * cost * (x - start),
        bounds=[SUPPORT[table.attrs["family"]]] * len(start),
        constraints={"type": "eq", "fun": lambda x: sums @ x - totals, "jac": lambda x: sums},
        method="SLSQP",
        options={"ftol": 1e-14, "maxiter": 500},
    )
    assert found.success
    return found.x


@pytest.mark.filterwarnings("ignore::eub_pm._util.errors.EubWarning")
@pytest.mark.parametrize("method", ["ratio", "cmse"])
@pytest.mark.parametrize("family", SUPPORT)
@pytest.mark.parametrize("means", [(0.5, 0.45, 0.55), (0.93, 0.05, 0.8)])
def test_agrees_with_a_constrained_optimiser(method, family, means):
    rng = np.random.default_rng(0)
    table = make(rng.uniform(0.05, 0.95, 24), rng.uniform(0.002, 0.02, 24), family)
    weight, group = rng.uniform(0.5, 3, 24), rng.permutation(np.arange(24) % 3)
    member = group == np.arange(3)[:, None]
    totals = member @ weight * means
    got = eub.benchmark(table, weight, dict(enumerate(totals)), by=group, method=method)
    assert_allclose(got["estimate"], optimum(table, weight, totals, member, method), atol=1e-6)
    assert_allclose(member @ (weight * got["estimate"].to_numpy()), totals, rtol=1e-14)


def test_every_column_by_hand():
    table = make([0.2, 0.4], [0.01, 0.03])
    kept = table.copy()
    got = eub.benchmark(table, [1, 1], 0.68, method="cmse")
    assert_allclose(got["estimate"], [0.22, 0.46])
    assert_allclose(got["adjustment"], [0.02, 0.06])
    assert_allclose(got["unbenchmarked"], [0.2, 0.4])
    assert_allclose(got["cmse"], [0.0104, 0.0336])
    assert_allclose(got["cv"], [0.0104**0.5 / 0.22, 0.0336**0.5 / 0.46])
    assert_allclose(got[["lower", "upper"]], [[0.15, 0.27], [0.35, 0.51]])
    assert got["prob_effect"].tolist() == [0.5, 0.5]
    record = {"group": None, "total": 0.68, "before": pytest.approx(0.6)}
    assert got.attrs["benchmark"] == {"method": "cmse", "totals": [record]}
    pd.testing.assert_frame_equal(table, kept)
    assert table.attrs == {"family": "binomial", "warnings": ["earlier"]}


def test_a_downward_adjustment_moves_only_the_lower_limit():
    got = eub.benchmark(make([0.06, 0.4]), [1, 1], 0.345)
    assert_allclose(got[["lower", "upper"]], [[0, 0.11], [0.25, 0.45]])


def test_the_others_make_up_for_an_area_at_its_bound():
    with pytest.warns(eub.EubWarning, match="'02' to the end"):
        got = eub.benchmark(make([0.2, 0.4, 0.9]), [1, 1, 1], 1.9)
    assert_allclose(got["estimate"], [0.3, 0.6, 1])
    assert got["upper"].iloc[2] == 1
    assert got.attrs["warnings"][0] == "earlier"
    assert "'02'" in got.attrs["warnings"][1]


@pytest.mark.parametrize("method", ["ratio", "cmse"])
def test_the_largest_possible_total_is_reached(method):
    with pytest.warns(eub.EubWarning, match="to the end"):
        got = eub.benchmark(make([0.7, 0.8, 0.9]), [0.1, 0.2, 0.3], 0.6, method=method)
    assert_allclose(got["estimate"], 1, rtol=1e-14)


def test_an_area_outside_the_total_follows_the_ratio_but_not_the_cmse():
    table = make([0.2, 0.4])
    assert_allclose(eub.benchmark(table, [0, 1], 0.5)["estimate"], [0.25, 0.5])
    assert_allclose(eub.benchmark(table, [0, 1], 0.5, method="cmse")["estimate"], [0.2, 0.5])


def test_series_and_mappings_are_matched_by_id():
    weights = pd.Series({"02": 1, "00": 2, "01": 1})
    by = {"01": "b", "02": "a", "00": "a"}
    got = eub.benchmark(make([0.1, 0.2, 0.3]), weights, pd.Series({"b": 0.25, "a": 0.6}), by=by)
    assert_allclose(got["estimate"], [0.12, 0.25, 0.36])


@pytest.mark.parametrize(
    ("weights", "total"),
    [([1e6, 1e6], 0.3), ([0.5, 0.5], 30), ([3, 3], 0.31)],
    ids=["a share against counts", "per cent against shares", "a mean against few weights"],
)
def test_a_total_in_other_units_is_refused(weights, total):
    with pytest.raises(eub.DataError, match=r"in other units.*weights that add up to 1"):
        eub.benchmark(make([0.2, 0.4], 1e-4), weights, total)


def test_a_total_that_is_only_far_draws_a_warning():
    with pytest.warns(eub.EubWarning, match="Check the units"):
        got = eub.benchmark(make([0.2, 0.4], 1e-4), [1, 1], 1.2)
    assert_allclose(got["estimate"], [0.4, 0.8])


def test_the_models_populations_meet_a_mean_and_refuse_a_count():
    table = make([0.2, 0.4], 1e-4).assign(population=[3000, 1000])
    assert_allclose(eub.benchmark(table, total=0.3)["estimate"], [0.24, 0.48])  # from 0.25
    with pytest.raises(eub.DataError, match=r"in other units.*To meet a count, give weights="):
        eub.benchmark(table, total=1200)


def test_totals_find_their_times_strata_and_groups():
    index = pd.MultiIndex.from_product(
        [["a", "b", "c"], [2001, 2002], ["f", "m"]], names=["id", "year", "sex"]
    )
    table = make(np.linspace(0.2, 0.4, 12)).set_axis(index).assign(population=np.arange(1, 13))
    table.attrs |= {"time_column": "year", "strata": ["sex"]}
    region = pd.Series({"c": "south", "a": "north", "b": "north"}, name="region")
    rows = table.reset_index().assign(region=lambda rows: rows["id"].map(region))
    for keys in (["year"], ["sex"], ["year", "sex"], ["sex", "year"], ["region", "year"]):
        people = rows.groupby(keys)["population"].sum()
        wanted = pd.Series(np.linspace(0.28, 0.34, len(people)), people.index)
        got = eub.benchmark(table, total=wanted.to_dict(), by=region if "region" in keys else None)
        poor = rows.assign(poor=got["estimate"].to_numpy() * rows["population"]).groupby(keys)
        assert_allclose(poor["poor"].sum() / people, wanted)
    with pytest.raises(eub.DataError, match="every year"):
        eub.benchmark(table, total=0.3)


def test_a_table_without_attrs_needs_its_family():
    table = make([0.2, 0.4])
    table.attrs = {}
    with pytest.raises(eub.DataError, match="family="):
        eub.benchmark(table, [1, 1], 0.75)
    assert_allclose(eub.benchmark(table, [1, 1], 0.75, family="poisson")["estimate"], [0.25, 0.5])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"total": 2.1}, "cannot be reached.*nearest is 2"),
        ({"total": -0.1}, "cannot be reached.*nearest is 0"),
        ({"total": 2.1, "method": "cmse"}, "cannot be reached"),
        ({"table": make([0.2, 0.4], 0.0), "method": "cmse"}, "CMSE of 0"),
        ({"table": make([-0.2, 0.4], family="normal")}, "method='cmse'"),
        ({"table": make([0.2, 0.4], family="normal"), "total": -1}, "one sign"),
        ({"table": make([0.2, 1.4])}, "outside the family's range for id '01'"),
        ({"table": make([0.2, np.nan])}, "missing or not valid for id '01'"),
        ({"table": make([0.2, 0.4]).assign(adjustment=0)}, "benchmarked already"),
        ({"table": pd.DataFrame({"y": [1, 2]})}, "'estimate' and 'cmse'"),
        ({"total": None}, "as total="),
        ({"weights": None}, "no populations"),
        ({"total": np.nan}, "finite number"),
        ({"total": "0.7"}, "finite number"),
        ({"total": {"a": 1}}, "by="),
        ({"by": ["a", "b"]}, "by="),
        ({"by": ["a", None], "total": {"a": 0.2}}, "group is missing for id '01'"),
        ({"by": ["a", "b"], "total": {"a": 0.2, "c": 0.4}}, "total for group 'b'.*group 'c'"),
        ({"by": ["a", "a"], "total": pd.Series([1, 1], ["a", "a"])}, "more than one total"),
        ({"weights": [1, -1]}, "negative for id '01'"),
        ({"weights": [1, None]}, "missing for id '01'"),
        ({"weights": [1, "many"]}, "text"),
        ({"weights": [0, 0]}, "only weights of zero"),
        ({"weights": [1, 1, 1]}, "each of the 2 rows"),
        ({"weights": pd.Series([1, 1])}, "no value for '00', '01'.*plain array"),
        ({"weights": {"00": 1, "01": 1, "02": 1}}, "table lacks: '02'"),
        ({"method": "ration"}, "Did you mean 'ratio'"),
    ],
)
def test_refusals(change, message):
    arguments = {"table": make([0.2, 0.4]), "weights": [1, 1], "total": 0.7} | change
    with pytest.raises(eub.DataError, match=message):
        eub.benchmark(**arguments)


def test_fitted_rates_add_up_to_the_observed_deaths():
    data = dataset("scotland_lip")
    model = eub.Model("y ~ aff", data, family="poisson", exposure="expected", area="district")
    table = model.fit().estimates(cmse="naive")
    got = eub.benchmark(table, data.set_index("district")["expected"][::-1], data["y"].sum())
    assert got["estimate"].to_numpy() @ data["expected"] == pytest.approx(536, rel=1e-14)
    assert got.index.equals(table.index)


def test_a_panel_in_units_meets_each_years_count():
    rows, table = panel_rows(), panel().estimates("naive")
    people, counts = rows.groupby("id")["n"].first(), 1.05 * rows.groupby("year")["y"].sum()
    got = eub.benchmark(table, people[::-1] / 1000, counts)
    fitted = got["estimate"] * rows["n"].to_numpy() / 1000
    assert_allclose(fitted.groupby("year").sum(), counts)
    with pytest.raises(eub.DataError, match="per 1,000: to meet a count"):
        eub.benchmark(table, people, counts)
    by_the_fit = eub.benchmark(table, panel(), 1000 * counts / people.sum())
    assert_allclose(by_the_fit["estimate"], got["estimate"])


@pytest.mark.parametrize("rule", ["statcan", "nchs"])
def test_a_large_adjustment_costs_reliability(rule):
    table = sids(**NAMED).estimates("naive", reliability=rule)
    got = eub.benchmark(table, np.ones(100), 0.7 * table["estimate"].sum())
    passes = got["cv"] <= 0.333
    if rule == "nchs":
        passes = got["upper"] - got["lower"] <= 1.6 * got["estimate"]
    assert list(got["reliability"] != "suppress") == list(passes)
    assert passes.sum() < (table["reliability"] != "suppress").sum()


def test_shares_on_a_transformed_scale_stop_at_100_percent():
    data = {"y": np.linspace(0.5, 0.95, 12), "se": np.full(12, 0.02)}
    table = eub.Model("y ~ 1", data, se="se", transform="logit", per=100).fit().estimates("naive")
    with pytest.warns(eub.EubWarning, match="end of the possible range"):
        got = eub.benchmark(table, np.full(12, 1 / 12), 85)
    assert (got["estimate"].mean(), got["upper"].max()) == pytest.approx((85, 100))
