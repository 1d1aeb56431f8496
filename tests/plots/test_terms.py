"""Each kind of term's plot, read back against `effects`."""

import functools

import numpy as np
import pandas as pd
import pytest

import eub_pm as eub
from eub_pm import plots
from tests.plots.support import legend_text, new_axes, points

pytestmark = pytest.mark.slow

AR1 = "ar1(year, code)"


@functools.cache
def fitted():
    data = eub.load_example("panel").query("year in (2014, 2015, 2016, 2019, 2020)")
    codes = eub.load_example("map").set_index("district")["code"]
    data = data.assign(
        code=data["district"].map(codes), deaths=data["deaths"].where(data["year"] != 2016)
    )
    pairs = eub.load_example("neighbours").apply(lambda ids: ids.map(codes))
    formula = f"deaths ~ s(deprivation) + (1 | region) + spatial(code) + trend(year) + {AR1}"
    options = {"exposure": "expected", "area": "code", "time": "year", "label": "district"}
    return eub.Model(formula, data, "poisson", neighbours=pairs, **options).fit(), codes


def draw(term, *args, size=(6.4, 4.8), **options):
    ax = new_axes(size)
    assert plots.term_effects(fitted()[0].result, term, *args, ax=ax, **options) is ax
    ax.figure.draw_without_rendering()
    return ax


@pytest.mark.parametrize("term", ["trend(year)", "s(deprivation)"])
def test_a_line_lies_in_its_band(term):
    effects, ax = fitted()[0].effects(term, 0.8), draw(term, level=0.8)
    np.testing.assert_allclose(ax.lines[0].get_xydata(), np.c_[effects.index, effects["estimate"]])
    edge = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert set(edge) == {*effects["lower"], *effects["upper"]}
    assert "80% interval" in legend_text(ax)
    assert ax.get_ylabel() == "Effect on the log rate"
    if term == "trend(year)":
        assert points(ax, "No sample")[:, 0].tolist() == [2016]
    else:
        rug = {mark[0, 0] for mark in ax.collections[1].get_segments()}
        assert rug == set(eub.load_example("map")["deprivation"])


def test_groups_and_a_map_with_no_boundaries_are_sorted_intervals():
    fit, codes = fitted()
    order = fit.effects("(1 | region)")["estimate"].sort_values(ascending=False)
    assert [each.get_text() for each in draw("1|region").get_yticklabels()] == list(order.index)
    top = fit.effects("spatial(code)")["estimate"].idxmax()
    ax = draw("spatial(code)", size=(6, 16))
    assert ax.get_yticklabels()[0].get_text() == codes.index[codes == top][0]


def test_a_map_is_white_at_zero():
    pytest.importorskip("geopandas")
    shapes = eub.load_example("boundaries")[::-1]
    effects = fitted()[0].effects("spatial(code)")["estimate"]
    patches = draw("spatial(code)", shapes).collections[0]
    np.testing.assert_allclose(patches.get_array(), effects[shapes["code"]])
    assert patches.get_clim() == (-effects.abs().max(), effects.abs().max())


def test_the_series_furthest_from_zero_is_named_first():
    (fit, codes), ax = fitted(), draw(AR1)
    effects = fit.effects(AR1)["estimate"]
    furthest = effects.abs().idxmax()[0]
    assert legend_text(ax)[1::4] == [codes.index[codes == furthest][0], "116 others"]
    np.testing.assert_allclose(ax.lines[0].get_xydata(), effects[furthest].reset_index())


def test_a_stack_shows_the_member_that_has_the_term():
    data, options = eub.load_example("map"), {"exposure": "expected", "area": "district"}
    formulas = ("deaths ~ deprivation", "deaths ~ s(deprivation)")
    stack = eub.stack({f: eub.Model(f, data, "poisson", **options).fit() for f in formulas})
    ax = plots.term_effects(stack, "s(deprivation)", ax=new_axes())
    np.testing.assert_allclose(ax.lines[0].get_ydata(), stack.effects("s(deprivation)")["estimate"])


@functools.cache
def by_sex():
    """Return a fit by age and sex, on a grid whose areas have ids of two columns."""
    ages = ["5-9", "10-14", "15+"]
    levels = {"x": range(4), "y": range(3), "age": ages, "sex": [*"FM"]}
    data = pd.MultiIndex.from_product(levels.values(), names=levels).to_frame(index=False)
    slope = np.where(data["sex"] == "M", 0.4, -0.4)
    rate = np.exp(slope * (data["x"] + data["age"].map(ages.index)))
    data["deaths"] = np.random.default_rng(0).poisson(40 * rate)
    corners, box = list(np.ndindex(4, 3)), pytest.importorskip("shapely").box
    shapes = pytest.importorskip("geopandas").GeoDataFrame(
        corners, columns=[*"xy"], geometry=[box(x, y, x + 1, y + 1) for x, y in corners]
    )
    formula = "deaths ~ sex + spatial(x:y, by=sex) + trend(age, by=sex) + ar1(age, x:y, by=sex)"
    options = {"area": [*"xy"], "strata": ["age", "sex"], "neighbours": shapes, "p": 0}
    return eub.Model(formula, data.assign(e=40), "poisson", exposure="e", **options).fit(), ages


def test_each_level_of_by_has_a_line_over_the_ages_in_order():
    (fit, ages), term = by_sex(), "trend(age, by=sex)"
    ax, effects = plots.term_effects(fit, term, ax=new_axes()), fit.effects(term)["estimate"]
    assert [each.get_text() for each in ax.get_xticklabels()] == ages
    assert legend_text(ax)[1:] == [*"FM"]
    for sex, line, key in zip("FM", ax.lines, ax.get_legend().legend_handles, strict=False):
        np.testing.assert_allclose(line.get_ydata(), [effects[age, sex] for age in ages])
        assert line.get_color() == key.get_color()
    ax = plots.term_effects(fit, "ar1(age, x:y, by=sex)", stratum="M", ax=new_axes())
    assert [each.get_text() for each in ax.get_xticklabels()] == ages
    assert "sex M" in ax.get_title(loc="left")


def test_each_level_of_by_has_a_map():
    fit, term = by_sex()[0], "spatial(x:y, by=sex)"
    effects = fit.effects(term)["estimate"]
    panels = plots.term_effects(fit, term, ax=new_axes()).child_axes
    alone = plots.term_effects(fit, term, stratum="M", ax=new_axes())
    assert [panel.get_title() for panel in panels] == [*"FM"]
    for sex, ax in zip("FMM", [*panels, alone], strict=True):
        corners = [path.vertices.min(axis=0) for path in ax.collections[0].get_paths()]
        expected = [effects[int(x), int(y), sex] for x, y in corners]
        np.testing.assert_allclose(ax.collections[0].get_array(), expected)


def test_too_many_maps_are_refused_by_the_terms_name(monkeypatch):
    monkeypatch.setattr("eub_pm.plots.term_maps._MOST_MAPS", 1)
    with pytest.raises(eub.DataError, match=r"spatial\(x:y, by=sex\) has 2 maps"):
        plots.term_effects(by_sex()[0], "spatial(x:y, by=sex)", ax=new_axes())


def test_a_term_that_the_model_lacks_is_refused():
    with pytest.raises(eub.DataError, match=r"trend\(year\)"):
        draw("trend(years)")
