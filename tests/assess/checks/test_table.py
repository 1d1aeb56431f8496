"""The table of checks, for every kind of result and of input."""

import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import eub_pm as eub
from eub_pm import plots
from eub_pm.assess.checks import checked_fit, run_checks
from tests.assess.checks import faults
from tests.assess.checks.support import (
    checked,
    declared,
    draw,
    failures,
    fitted,
    follow,
    frame,
    lattice,
)

pytestmark = pytest.mark.filterwarnings("ignore::eub_pm.EubWarning", "error::RuntimeWarning")

UNTESTED = ["extrapolation", "lower limits", "covariates"]


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def assert_sound(table):
    assert table.index.name == "check"
    assert table.index.is_unique
    assert list(table.columns[:3]) == ["statistic", "ok", "advice"]
    assert table["ok"].dtype == bool
    assert table["ok"].is_monotonic_increasing
    assert np.isfinite(table["statistic"]).all()
    assert table["p_value"].drop(UNTESTED, errors="ignore").between(0, 1).all()
    assert ((table["advice"] == "") == table["ok"]).all()


def test_only_the_checks_that_apply_are_listed(rng):
    data = draw("poisson", frame(40, rng), rng)
    general = {"outliers", "influence", "total", "calibration", "tails"}
    general |= {"level by size", "spread by size"}
    assert set(checked(data, declared("poisson", "y ~ 1")).index) == general
    table = checked(data, declared("poisson", "y ~ x", neighbours=lattice(40)))
    assert set(table.index) - general == {
        "spatial correlation",
        *(f"{kind} by {name}" for kind in ("level", "spread") for name in ("x", "prediction")),
    }


def test_statistics_agree_with_a_calculation_by_hand(rng):
    # With no effects and equal variances this is least squares, whose diagnostics are classical.
    data = draw("normal", frame(60, rng), rng, p=0).assign(n=1.5)
    x, y = np.column_stack([np.ones(60), data["x"], data["w"]]), data["y"].to_numpy()
    hat = x @ np.linalg.pinv(x)
    h = np.diag(hat)
    z = (y - hat @ y) / np.sqrt(1.5 * (1 - h))
    table = checked(data, declared("normal", p=0))
    assert table.loc["influence", "statistic"] == pytest.approx((z**2 * h / (1 - h)).max() / 3)
    outside = {0.08: np.mean(abs(z) > 1.959964), 0.025: np.mean(abs(z) > 2.575829)}
    assert table.loc["tails", "statistic"] == pytest.approx(outside[table.loc["tails", "limit"]])


def test_the_total_is_that_of_the_published_estimates(rng):
    data, options = faults.logged(rng)
    data["k"] = rng.integers(5, 50, len(data))
    fit = fitted(data, options | {"sample_size": "k"})
    estimate = fit.estimates(cmse="naive")["estimate"].to_numpy()
    gap = data["k"] @ estimate / (data["k"] @ data["y"]) - 1
    assert fit.check().loc["total", "statistic"] == pytest.approx(gap, abs=0.005)


def test_extrapolation_is_measured_in_widths_of_the_sampled_range(rng):
    data, options = faults.unsampled(rng, far=12.0)
    x = data["x"][10:]
    found = checked(data, options).loc["extrapolation", "statistic"]
    assert found == pytest.approx((12 - x.max()) / np.ptp(x))


@pytest.mark.parametrize("most", [20_000, 100])
@pytest.mark.parametrize("case", ["level by x", "serial correlation", "level by size"])
def test_neither_the_order_of_the_rows_nor_a_second_call_matters(case, most, rng, monkeypatch):
    monkeypatch.setattr(checked_fit, "MOST_ROWS", most)
    data, options = faults.FAULTS[case][0](rng)
    fit = fitted(data, options)
    table, shuffled = fit.check(), checked(data.sample(frac=1, random_state=1), options)
    pd.testing.assert_frame_equal(table, fit.check(), check_exact=True)
    pd.testing.assert_frame_equal(table, shuffled, atol=1e-3, rtol=0)
    assert table.equals(fit.check(random_seed=1)) == (most > len(data))


def test_units_do_not_matter(rng):
    data, options = faults.logged(rng)
    scaled = data.assign(y=data["y"] * 1e-9, n=data["n"] * 1e-18, x=data["x"] * 1e7)
    pd.testing.assert_frame_equal(checked(data, options), checked(scaled, options), atol=1e-3)


def test_a_choice_of_rows_keeps_neighbours_together_and_misses_no_wild_value(rng, monkeypatch):
    monkeypatch.setattr(checked_fit, "MOST_ROWS", 400)
    data, options = faults.mapped("normal", 2_500, rng)
    assert "spatial correlation" in failures(checked(data, options))
    data.loc[7, "y"] = 1e4
    assert "'7'" in checked(data, options).loc["outliers", "advice"]


def test_only_columns_that_can_be_regions_are_checked_as_regions(rng):
    data, options = faults.regional(rng)
    data["code"] = data["id"] % 20
    data["rank"] = (data["y"] / data["n"] + rng.normal(0, 0.15, 400)).rank() // 4
    data["name"] = [f"name {k % 390}" for k in data["id"]]
    table = checked(data, options).filter(like="regions", axis=0)
    assert set(table.index) == {"regions by state", "regions by code"}
    assert table["statistic"].iloc[0] == pytest.approx(table["statistic"].iloc[1])


def test_nothing_depends_on_a_protected_count(rng):
    data, options = faults.hidden(rng)
    small = data["y"].between(1, 9)
    assert small.sum() > 10
    other = data.assign(y=data["y"].mask(small, 10 - data["y"]))
    pd.testing.assert_frame_equal(checked(data, options), checked(other, options), check_exact=True)


def test_every_kind_of_result_fails_the_same_fault(rng):
    data, options = faults.FAULTS["level by x"][0](rng)
    model = eub.Model(data=data, **options)
    grouped = eub.Model(
        data=data.assign(g=data["id"] % 5), **options | {"formula": "y ~ x + (1|g)"}
    )
    fits = {"plain": model.fit(), "terms": grouped.fit(progressbar=False)}
    integrals = [each.integrate(500, 1, progressbar=False) for each in (model, grouped)]
    for each in (*fits.values(), *integrals, eub.stack(fits)):
        assert_sound(table := each.check())
        assert table.loc["level by x", "advice"] == "add `s(x)`"


def test_a_stack_is_checked_across_scales(rng):
    data, options = faults.logged(rng)
    fits = {scale: fitted(data, options | {"transform": scale}) for scale in ("log", None)}
    table = eub.stack({str(scale): fit for scale, fit in fits.items()}).check()
    assert_sound(table)
    assert "variances" in failures(fits[None].check()) - failures(table)
    assert not table["advice"].str.contains("transform").any()


def test_a_change_that_was_made_is_not_advised_again(rng):
    # No smooth curve and no line in log ν can follow these steps.
    data = frame(600, rng)
    shift, width = 4.0 * (data["x"].abs() < 0.1), np.where(data["w"].abs() < 0.4, 3.0, 0.3)
    data = draw("normal", data, rng, shift=shift, width=width, precision=10.0)
    options, given = declared("normal"), []
    for _ in range(2):
        table = checked(data, options)
        spelt = {text for text in table["advice"] if text.startswith(("add `", "try `nu"))}
        assert not spelt & set(given)
        given += spelt
        options = follow(options, table)
    assert 'try `nu="~ w + I(w ** 2)"`' in given


def test_advice_spells_awkward_names_so_that_it_can_be_pasted(rng):
    data, _ = faults.FAULTS["level by x"][0](rng)
    data = data.rename(columns={"x": "median <b>$income$", "size": "unused", "w": "size"})
    options = declared("binomial", "y ~ `median <b>$income$` + size")
    fit = fitted(data, options)
    table = fit.check()
    assert {"level by size", "level by column size"} <= set(table.index)
    assert "<b>$" not in table._repr_html_()
    plots.model_checks(fit, figure=Figure()).draw_without_rendering()
    assert len(fitted(data, follow(options, table)).scales) == 1


AWKWARD = {
    "five areas": lambda d: (d[:5], declared("poisson", "y ~ x")),
    "three areas": lambda d: (d[:3], declared("normal", "y ~ 1", p=1)),
    "no effects": lambda d: (d.assign(y=d["n"]), declared("poisson", "y ~ 1")),
    "all or nothing": lambda d: (d.assign(y=9 * (d["x"] > 0), n=9), declared("binomial", "y ~ w")),
    "one event": lambda d: (d.assign(y=1 * (d["id"] == 3)), declared("poisson")),
    "fractional": lambda d: (d.assign(y=d["y"] * 0.37), declared("poisson")),
    "lone category": lambda d: (d.assign(g=d["id"] == 3), declared("poisson", "y ~ x + g")),
    "no intercept": lambda d: (d, declared("poisson", "y ~ 0 + x", area=None)),
    "exact line": lambda d: (d.assign(y=2 * d["x"], n=1.0), declared("normal")),
    "wild covariate": lambda d: (d.assign(x=d["x"].mask(d["id"] == 3, 1e4)), declared("poisson")),
    "mostly hidden": lambda d: (d, declared("poisson", protect=(0, 25))),
    "shares at the ends": lambda d: (
        d.assign(y=(d["y"] / 20 - 0.2).clip(0, 1), n=0.01, k=25),
        declared("normal", transform="arcsine", sample_size="k"),
    ),
}


@pytest.mark.parametrize("case", AWKWARD)
def test_awkward_tables_are_checked(case, rng):
    assert_sound(checked(*AWKWARD[case](draw("poisson", frame(40, rng), rng))))


def test_failures_are_spelt_out_first(rng):
    table = checked(*faults.FAULTS["level by x"][0](rng))
    text = repr(table)
    assert text.startswith(f"{len(failures(table))} of {len(table)} checks fail")
    assert text.index("add `s(x)`") < text.index("calibration")
    assert max(map(len, text.splitlines())) <= 96
    assert table.loc["level by x", "finding"] in table._repr_html_()
    assert type(table[["ok"]]) is pd.DataFrame


def test_the_figure_has_a_panel_for_each_check_and_needs_no_pyplot(rng, monkeypatch):
    fit = fitted(*faults.FAULTS["serial correlation"][0](rng))
    table, figure = fit.check(), Figure((10, 3))
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    assert plots.model_checks(fit, figure=figure) is figure
    with warnings.catch_warnings(action="error", category=UserWarning):
        figure.draw_without_rendering()
    titles = [ax.get_title("left").replace("\n", " ") for ax in figure.axes]
    assert titles == [name + ": fails" * (not ok) for name, ok in table["ok"].items()]
    with pytest.raises(eub.DataError, match="figure must be a matplotlib Figure"):
        plots.model_checks(fit, figure=figure.axes[0])


def test_a_long_formula_does_not_crowd_the_figure(rng):
    fit = fitted(*faults.many_covariates(rng))
    figure, hidden = plots.model_checks(fit, figure=Figure()), len(run_checks(fit.result)) - 24
    assert len(figure.axes) == 24
    assert f"{hidden} that pass are not shown" in figure.get_suptitle()


def test_importing_the_checks_loads_nothing_heavy():
    heavy = "{'scipy.stats', 'numba', 'pymc', 'pytensor', 'matplotlib'}"
    code = f"import sys, eub_pm.assess.checks; sys.exit(sorted({heavy} & set(sys.modules)) or None)"
    subprocess.run([sys.executable, "-c", code], check=True)
