"""What must hold for any table, checked on tables that Hypothesis makes up."""

import os
from contextlib import suppress
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, assume, given, settings
from hypothesis import strategies as st

import eub_pm as eub
from tests import oracle
from tests.cases import model_of
from tests.spec.support import areas, assert_same, assert_sound, every_family

# Made-up tables often earn a warning. Numerical warnings remain errors.
pytestmark = pytest.mark.filterwarnings("ignore::eub_pm.EubWarning")
# Set it to 10, say, for a longer search.
DEPTH = int(os.environ.get("EUB_PM_PROPERTY_DEPTH", "1"))


def quick(examples):
    return settings(
        max_examples=examples * DEPTH,
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )


@st.composite
def tables(draw, family):
    """Valid tables that follow no model: any shares, on sizes from 1 to 100,000."""
    row = st.tuples(st.integers(0, 1000), st.integers(0, 50), st.integers(-20, 20))
    share, size, x = np.array(draw(st.lists(row, min_size=6, max_size=15))).T
    n = np.round(10 ** (size / 10))
    y = share / 100 - 5 if family == "normal" else np.round(n * share / 1000)
    # With three areas inside the support at different x, the coefficients are finite.
    assume(len(set(x[(family == "normal") | ((y > 0) & (y < n))])) >= 3)
    columns = {"y": y, "size": 1 / n if family == "normal" else n, "x": x / 10}
    return pd.DataFrame({"id": np.arange(len(y)), **columns})


@every_family
@quick(10)
@given(data=st.data(), p=st.sampled_from([None, None, 1, 0.3, 0]))
def test_estimates_lie_between_direct_and_synthetic(family, data, p):
    fit = model_of(family, data.draw(tables(family)), p=p).fit()
    cmse = data.draw(st.sampled_from(["naive", "bootstrap"]))
    found = fit.estimates(cmse, 10, threshold=0.4, random_seed=1)
    assert_sound(found, family)
    assert 0 <= fit.p <= 1
    assert found["prob_exceed"].between(0, 1).all()
    ends = found[["direct", "synthetic"]]
    rounding = 1e-12 * ends.abs().max(axis=1)
    low, high = ends.min(axis=1) - rounding, ends.max(axis=1) + rounding
    assert found["estimate"].between(low, high).all()


@every_family
@quick(3)
@given(data=st.data())
def test_posteriors_stay_inside_the_support(family, data):
    posterior = model_of(family, data.draw(tables(family))).integrate(100, random_seed=1)
    found = posterior.estimates(threshold=0.4)
    assert_sound(found, family)
    assert found["prob_exceed"].between(0, 1).all()


@every_family
@quick(6)
@given(data=st.data(), powers=st.tuples(st.integers(-9, 9), st.integers(-9, 9)))
def test_row_order_and_units_change_nothing(family, data, powers):
    table = data.draw(tables(family))
    stretch, scale = 10.0 ** np.array(powers)
    other = table.iloc[data.draw(st.permutations(range(len(table))))].eval(
        f"x = (x + 3) * {stretch}"
    )
    if family == "normal":
        other = other.assign(y=other["y"] * scale, size=other["size"] * scale**2)
    elif family == "binomial":
        scale = 1.0
    else:
        other = other.assign(size=other["size"] / scale)
    fit, first = (model_of(family, each).fit() for each in (other, table))
    # A symmetric table can have two maxima of one height, and then rounding chooses.
    unit = scale if family == "normal" else 1.0
    is_as_high = abs(fit.loglik + len(table) * np.log(unit) - first.loglik) < 1e-9
    assume(
        not is_as_high or np.isclose(fit.beta["x"] * stretch / unit, first.beta["x"], 0.01, 0.01)
    )
    found, wanted = fit.estimates("naive"), first.estimates("naive")
    assert list(found.index) == list(other["id"])
    assert_same(found.sort_index(), wanted, scale, rtol=1e-3)


@quick(15)
@given(tables("binomial"))
def test_swapping_successes_and_failures_mirrors_the_fit(table):
    fit, mirror = (model_of("binomial", t).fit() for t in (table, table.eval("y = size - y")))
    assert mirror.loglik == pytest.approx(fit.loglik, abs=1e-5)
    found = mirror.estimates("naive").rename(columns={"lower": "upper", "upper": "lower"})
    levels = ["direct", "synthetic", "estimate", "lower", "upper"]
    found[levels] = 1 - found[levels]
    assert_same(found, fit.estimates("naive"), rtol=1e-3)


CELLS = st.one_of(
    st.sampled_from([None, pd.NA, pd.NaT, "", " ", "<5", "NA", "1,5", "1e999", True, 1j, b"1"]),
    st.sampled_from([[1, 2], {"a": 1}, (1,), Decimal("NaN"), pd.Timestamp(2020, 1, 1), 10**400]),
    st.sampled_from([0, -0.0, 5e-324, 1e-39, 1e-12, 1e12, 1e39, -1e39, 1e99, 1e308]),
    st.floats(),
    st.integers(),
    st.text(max_size=3),
)
ROWS = st.one_of(st.integers(0, 9).map(lambda i: slice(i, i + 1)), st.slices(10))
DAMAGE = st.tuples(st.sampled_from(["id", "y", "size", "x", "region"]), ROWS, CELLS)


@pytest.mark.slow
@quick(100)
@given(
    st.sampled_from(oracle.FAMILIES),
    st.lists(DAMAGE, min_size=1, max_size=3),
    st.sampled_from(["y ~ 1", "y ~ x", "y ~ x + region", "y ~ 0 + C(region)", "y ~ scale(x)"]),
    st.sampled_from(["error", "unsampled"]),
    st.booleans(),
)
def test_any_table_gives_a_result_or_a_data_error(family, damage, formula, policy, infer_types):
    columns = areas(family, 10).to_dict("list")
    for name, rows, cell in damage:
        for i in range(10)[rows]:
            columns[name][i] = cell
    table = pd.DataFrame({name: pd.Series(cells, dtype=object) for name, cells in columns.items()})
    if infer_types:
        with suppress(OverflowError):
            table = table.infer_objects()
    try:
        fit = model_of(family, table, formula, on_text=policy, on_zero_variance=policy).fit()
    except eub.DataError:
        return
    found = fit.estimates("naive")
    assert len(found) == 10
    assert_sound(found, family)
    assert "log-likelihood" in repr(fit)
