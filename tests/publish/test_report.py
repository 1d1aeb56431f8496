import html
import re

import numpy as np
import pandas as pd
import pytest

import eub_pm as eub
from eub_pm.publish.report import figures, formats, listing, make_report
from tests.shared_data import dataset, missing, shared_path


def text_of(page, section):
    part = re.search(rf'<section id="{section}".*?</section>', page, re.S)[0]
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", part)).split())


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


@pytest.fixture
def no_pictures(monkeypatch):
    """Drawing takes most of the time, and tests of the words do not need it."""
    monkeypatch.setattr(figures, "_picture", lambda draw: figures.Picture("data:,", 1, 1))


def test_the_page_is_written_and_is_the_same_each_time(fit, table, tmp_path):
    page = fit.report(tmp_path / "r.html", table=table)
    assert (tmp_path / "r.html").read_bytes().decode() == page == make_report(fit, table=table)
    assert page.count('src="data:image/png') >= 4
    assert not re.search(r"https?://", page)
    assert f"numpy {np.__version__}" in text_of(page, "reproduce")


@pytest.mark.usefixtures("no_pictures")
class TestWords:
    def test_support_for_the_uncertain_prior(self):
        formula = "y ~ professional + own_home + aged_65_plus + unemployment"
        fit = poisson("tokyo_mortality", formula, p=1)[1].fit()
        words = text_of(make_report(fit, cmse="naive"), "support")
        # The separate NumPy fit of these data has p = 0.154, and an AIC lower by 15.3.
        assert "Yes. The data favour the view that about 15% of areas differ" in words
        assert re.search(r"classical prior, used in this report [\d,.]+ 15\.3", words)
        assert "not the view that scores best" in words

    def test_no_area_effects(self):
        data = {"y": [5] * 5, "e": [1] * 5}
        fit = eub.Model("y ~ 1", data, family="poisson", exposure="e").fit()
        page = make_report(fit, bootstrap=20, random_seed=1)
        assert "no area differs from the overall pattern" in text_of(page, "brief")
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
        assert re.search(r"Errors are [\d,]+% larger", text_of(page, "brief"))

    @pytest.mark.parametrize(
        ("method", "options"),
        [
            ("fit", {"bootstrap": 20, "threshold": 1.5}),
            ("fit", {"bootstrap": 0, "level": 0.8}),
            ("integrate", {"level": 0.9}),
        ],
    )
    @pytest.mark.filterwarnings("ignore::eub_pm.errors.EubWarning")
    def test_the_code_shown_reproduces_an_unseeded_table(self, method, options):
        data, model = poisson("scotland_lip", "y ~ aff", p=0.5)
        result = model.fit() if method == "fit" else model.integrate(draws=300)
        table = result.estimates(**options)
        page = make_report(result, table=table)
        scope = {"data": data}
        exec(html.unescape(re.search(r"<pre><code>(.*?)</code>", page, re.S)[1]), scope)
        pd.testing.assert_frame_equal(scope["table"], table, check_exact=True)
        assert ("Pareto k" in text_of(page, "checks")) == (method == "integrate")

    def test_every_warning_is_shown_once(self, fit, table):
        table = table.copy()
        table.attrs["warnings"] = ["Of the table."]
        page = make_report(fit, table=table, extra_warnings=["Of the file.", "Of the table."])
        assert text_of(page, "warnings").endswith("figures. Of the file. Of the table.")

    def test_further_columns_and_benchmarking(self, fit, table):
        table = eub.benchmark(table, np.ones(56), 80).assign(
            flagged=np.arange(56) < 3, region="north", seen=pd.Timestamp("2020-01-02")
        )
        table[7] = pd.array([None, *range(55)], "Int64")
        page = make_report(fit, table=table, command="eub-pm fit a.csv")
        assert "standing out: 3" in text_of(page, "brief")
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
        monkeypatch.setattr(listing, "MAX_ROWS", 10)
        monkeypatch.setattr(figures, "_MOST_MARKS", 20)
        page = make_report(fit, table=table)
        shown = re.findall(r'<th scope="row">([^<]*)</th><td data-key', page)
        extremes = [*table.nsmallest(5, "estimate").index, *table.nlargest(5, "estimate").index]
        assert sorted(shown) == sorted(map(str, extremes))
        assert "56 areas, too many" in text_of(page, "areas")
        assert "Drawn for 20 of the areas" in text_of(page, "model")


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
    assert page.count('alt="Map of') == 2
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
