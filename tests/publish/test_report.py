import re

import numpy as np
import pandas as pd
import pytest

import eub_pm as eub
from eub_pm._util.notes import Topic
from eub_pm.publish import formats
from eub_pm.publish.report import explorer, make_report, pictures
from tests.publish.support import NAMED, SIDS, code_of, panel, sids, text_of
from tests.shared_data import dataset, missing, shared_path


def poisson(name, formula, **options):
    data = dataset(name)
    options |= {"family": "poisson", "exposure": "expected", "area": data.columns[0]}
    return data, eub.Model(formula, data, **options)


@pytest.fixture(scope="module")
def fit():
    return poisson("scotland_lip", "y ~ aff")[1].fit()


@pytest.fixture(scope="module")
def table(fit):
    return fit.estimates(cmse="naive")


def test_the_page_is_written_and_is_the_same_each_time(fit, table, tmp_path):
    page = fit.report(tmp_path / "r.html", table=table)
    assert (tmp_path / "r.html").read_bytes().decode() == page == make_report(fit, table=table)
    assert page.count('aria-label="Chart ') >= 2
    assert page.count('aria-label="Funnel plot') == 1
    assert page.count('aria-label="The check of ') == len(fit.check())
    assert not re.search(r"https?://", page)
    assert f"numpy {np.__version__}" in text_of(page, "reproduce")


class TestWords:
    def test_support_for_the_uncertain_prior(self):
        formula = "y ~ professional + own_home + aged_65_plus + unemployment"
        fit = poisson("tokyo_mortality", formula, p=1)[1].fit()
        words = text_of(make_report(fit, cmse="naive"), "support")
        # The separate NumPy fit of these data has p = 0.154, and an AIC lower by 15.3.
        assert "The data favour the view that about 15% of areas depart" in words
        assert re.search(r"classical prior, used in this report [\d,.]+ 15\.3", words)
        assert "not the view that scores best" in words

    def test_no_area_effects(self):
        data = {"y": [5] * 5, "e": [1] * 5}
        fit = eub.Model("y ~ 1", data, family="poisson", exposure="e").fit()
        page = make_report(fit, bootstrap=20, random_seed=1)
        assert "None of the 5 areas stands out" in text_of(page, "answer")
        assert "simply its prediction" in text_of(page, "model")
        assert "nu ∞" in text_of(page, "checks")

    def test_precision_against_the_closed_form(self):
        data = dataset("milk")
        fit = eub.Model("y ~ C(major_area)", data, variance="var", p=1).fit()
        ratio = np.median(np.sqrt(1 / (1 + fit.nu * data["var"])))  # √(A / (A + D))
        words = text_of(make_report(fit, cmse="naive"), "precision")
        assert re.search(rf"All areas with data 0\.129 \S+ {1 - ratio:.0%} smaller", words)
        assert np.median(np.sqrt(data["var"])) == pytest.approx(0.129)
        assert "in 43 of the 43" in words
        assert "not measured against the truth" in words
        assert "overstated" in words

    def test_precision_follows_areas_that_are_sorted_or_renamed(self, fit, table):
        expected = text_of(make_report(fit, table=table), "precision")
        for changed in (table.sort_values("estimate"), table.rename(index="the {}".format)):
            assert text_of(make_report(fit, table=changed), "precision") == expected

    def test_a_loss_of_precision_is_called_one(self, fit, table):
        page = make_report(fit, table=table.assign(cmse=1e3))
        assert re.search(r"Errors are [\d,]+% larger", text_of(page, "precision"))

    @pytest.mark.parametrize(
        ("method", "options"),
        [
            ("fit", {"bootstrap": 20, "threshold": 1.5}),
            ("fit", {"bootstrap": 0, "level": 0.8}),
            ("integrate", {"level": 0.9}),
        ],
    )
    @pytest.mark.filterwarnings("ignore::eub_pm._util.errors.EubWarning")
    def test_the_code_shown_reproduces_an_unseeded_table(self, method, options):
        data, model = poisson("scotland_lip", "y ~ aff", p=0.5)
        result = model.fit() if method == "fit" else model.integrate(draws=300)
        table = result.estimates(**options)
        page = make_report(result, table=table)
        scope = {"data": data}
        exec(code_of(page), scope)
        pd.testing.assert_frame_equal(scope["table"], table, check_exact=True)
        assert ("Pareto k" in text_of(page, "checks")) == (method == "integrate")

    def test_each_audience_gets_its_own_warnings_once(self, fit, table):
        table = table.copy()
        table.attrs["warnings"] = ["Of the table."]
        both = Topic("both", "Set --flag for {n}.", "Trust {n} less.").note(n=3)
        page = make_report(fit, table=table, extra_warnings=["Provisional.", both, both])
        assert text_of(page, "warnings") == "Warnings Provisional. Set --flag for 3. Of the table."
        assert text_of(page, "notes") == "Notes on the figures Provisional. Trust 3 less."
        assert page.index('<details id="analysts">') < page.index("Set --flag")

    def test_further_columns_and_benchmarking(self, fit, table):
        table = eub.benchmark(table, np.ones(56), 80).assign(
            flagged=np.arange(56) < 3, region="north", seen=pd.Timestamp("2020-01-02")
        )
        table[7] = pd.array([None, *range(55)], "Int64")
        page = make_report(fit, table=table, command="eub-pm fit a.csv")
        assert "that of the adjusted estimates" in text_of(page, "reading-it")
        assert "benchmarked" in text_of(page, "model")
        assert "Yes north 2020-01-02 –" in text_of(page, "areas")
        assert "eub-pm fit a.csv" in text_of(page, "reproduce")

    def test_a_table_that_lost_its_attrs_is_owned_up_to(self, fit, table):
        table = table.copy()
        table.attrs = {}
        assert "lost its attrs" in text_of(make_report(fit, table=table), "reproduce")

    def test_predictions_have_no_gain_to_report(self, fit):
        page = make_report(fit, table=fit.predict({"aff": [0.1, 0.2]}, cmse="naive"))
        assert "no direct estimate to compare" in text_of(page, "precision")

    def test_a_very_long_table_keeps_its_extremes_and_says_so(self, fit, table, monkeypatch):
        monkeypatch.setattr(explorer, "MAX_AREAS", 10)
        monkeypatch.setattr(pictures, "_MOST_MARKS", 20)
        page = make_report(fit, table=table)
        shown = re.findall(r'<th scope="row">([^<]*)</th><td>', page.split('id="glossary"')[0])
        extremes = [*table.nsmallest(5, "estimate").index, *table.nlargest(5, "estimate").index]
        assert sorted(shown) == sorted(map(str, extremes))
        assert "56 areas, too many" in text_of(page, "areas")
        assert "Drawn for 20 of the areas" in text_of(page, "reading-it")

    @pytest.mark.parametrize("least", [None, 0.5])
    @pytest.mark.parametrize("threshold", [None, 2.5])
    def test_an_area_is_named_only_if_its_interval_excludes_the_figure(self, threshold, least):
        fit = sids(**NAMED)
        table = fit.estimates("naive")
        figure = threshold or 1000 * 667 / 329_962
        page = fit.report(table=table, fdr=0.1, threshold=threshold, min_probability=least)
        words = text_of(page, "answer")
        assert "Overall: 2.0 per 1,000 births" in words
        assert "False discovery rate 10%" in words
        listed = fit.flag(0.1, figure)["direction"]
        excludes = (table["lower"] > figure) | (table["upper"] < figure)
        assert (~excludes & (listed != "unclear")).any()
        direction = listed if least else listed.where(excludes)
        for side, text in zip(("higher", "lower"), words.split("Lower :"), strict=True):
            named = table[direction == side].sort_values("estimate", ascending=side == "lower")
            shown = re.findall(r"([A-Z]\w+(?: [A-Z]\w+)?)†? (\d\.\d) \((\S+) to (\S+)\)", text)
            figures = named[["estimate", "lower", "upper"]].map("{:.1f}".format)
            assert shown == list(figures.set_axis(named["label"]).itertuples(name=None))[:30]
            assert shown

    def test_a_tables_own_threshold_is_the_default(self):
        page = sids(**NAMED).report(table=sids(**NAMED).estimates("naive", threshold=3))
        assert "the threshold of 3 per 1,000 births" in text_of(page, "answer")

    def test_failed_checks_come_first(self):
        fit = sids(**NAMED, p=0)
        failed = fit.check().query("not ok")
        page = fit.report(cmse="naive")
        words = text_of(page, "answer")
        assert len(failed)
        assert re.match(rf"{len(failed)} checks? failed: {failed.index[0]}", words)
        assert f"failed its check of {failed.index[0]}" in text_of(page, "notes")
        assert failed["advice"].iloc[0] in text_of(page, "checks")
        assert failed["advice"].iloc[0] not in words + text_of(page, "notes")

    def test_precision_is_the_same_in_any_units(self):
        plain, scaled = (
            text_of(fit.report(cmse="naive"), "precision") for fit in (sids(), sids(**NAMED))
        )
        assert re.findall(r"\d+% smaller", plain) == re.findall(r"\d+% smaller", scaled)
        errors = [float(re.search(r"All areas with data (\S+)", t)[1]) for t in (plain, scaled)]
        assert errors[1] == pytest.approx(1000 * errors[0])

    def test_a_panel_opens_on_its_latest_time(self):
        words = text_of(panel().report(cmse="naive"), "answer")
        assert re.search(r"Overall in 2004: [\d.]+ per 1,000 people Of 30 areas", words)

    def test_a_transformed_survey(self):
        data = dataset("milk").assign(margin=lambda rows: 1.96 * rows["var"] ** 0.5)
        options = {"moe": "margin", "moe_level": 0.95, "transform": "log", "per": 10}
        fit = eub.Model("y ~ C(major_area)", data, **options, area="area").fit()
        table = fit.estimates("posterior", reliability="nchs")
        page, scope = fit.report(table=table), {"data": data}
        assert "All areas with data 1.29 " in text_of(page, "precision")  # 10 × the median se
        assert "works on the log scale" in text_of(page, "model")
        exec(code_of(page), scope)
        pd.testing.assert_frame_equal(scope["table"], table)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::eub_pm._util.errors.EubWarning")
def test_a_stack_of_a_spatial_and_a_plain_model_with_protected_counts():
    data, shapes = dataset("nc_sids"), shared_path("data/nc_counties.geojson")
    options = SIDS | NAMED | {"protect": (1, 4)}
    mapped = eub.Model("y ~ spatial(fips)", data, **options, neighbours=shapes, p=0)
    stack = eub.stack({"plain": eub.Model("y ~ 1", data, **options).fit(), "map": mapped.fit()})
    page, scope = stack.report(), {"data": data, "neighbours": shapes}
    assert '<svg id="map"' in page
    assert 'id="support"' not in page
    assert f"map {formats.percent(stack.weights['map'])}" in text_of(page, "parts")
    assert "One part of the pattern: spatial(fips)" in text_of(page, "parts")
    assert "their range (1 to 4)" in text_of(page, "reading-it")
    exec(code_of(page), scope)
    pd.testing.assert_frame_equal(scope["table"], stack.estimates())


@pytest.mark.filterwarnings("error:Glyph")
def test_names_that_the_chart_font_lacks_are_not_drawn_as_boxes(fit, table):
    assert "東京" in text_of(
        make_report(fit, table=table[:3].set_axis(["東京", "b", "c"])), "areas"
    )


def test_maps_and_their_warnings():
    try:
        import geopandas  # noqa: F401
    except ImportError:
        missing("geopandas")
    data = dataset("nc_sids").replace({"fips": {"37009": "99999"}})
    fit = eub.Model("y ~ 1", data, family="poisson", exposure="exposure", area="fips", p=0.5).fit()
    shapes = shared_path("data/nc_counties.geojson")
    with pytest.warns(eub.EubWarning, match="99999|37009"):
        page = make_report(fit, boundaries=shapes, id_column="fips", cmse="naive")
    assert len(re.findall(r'<path d="M[^"]+" fill', page.split('id="borders"')[0])) == 99
    assert "99999" in text_of(page, "warnings")
    assert "37009" in text_of(page, "warnings")


def test_refusals_leave_no_file(fit, table, tmp_path):
    path = tmp_path / "r.html"
    for options, message in [
        ({"path": tmp_path / "data.csv"}, r"must end in \.html"),
        ({"table": table, "level": 0.9}, "'level' cannot be used with table="),
        ({"table": table.drop(columns="cmse")}, "lacks 'cmse'"),
        ({"table": table.assign(direct=1.0)}, "not those of this result"),
        ({"table": table[:0]}, "no rows"),
        ({"region": "county"}, "puts each area in one group"),
        ({"standard": "us2000"}, "with strata"),
        ({"min_probability": 2}, "min_probability must be"),
        ({"fdr": 5}, "fdr must be"),
        ({"table": pd.concat([table, table[:1]])}, "several rows"),
        ({"id_column": "fips"}, "boundaries="),
        ({"bootstraps": 5}, "Did you mean 'bootstrap'"),
    ]:
        with pytest.raises(eub.DataError, match=message):
            make_report(fit, **{"path": path} | options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("value", "decimals", "shown"),
    [
        (12345.678, None, "12,346"),
        (-0.012345, None, "−0.0123"),
        (0.0004, 2, "0.0004"),
        (0.0, 2, "0.00"),
        (1.234e-9, None, "1.23e−09"),
        (np.nan, 2, "–"),
    ],
)
def test_numbers(value, decimals, shown):
    assert formats.number(value, decimals) == shown


def test_percentages_claim_no_false_certainty():
    shown = [formats.percent(share) for share in (0, 0.001, 0.5, 0.999, 1, np.inf)]
    assert shown == ["0%", "<1%", "50%", ">99%", "100%", "∞"]
