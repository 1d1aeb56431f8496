"""The report in headless Chromium, opened from local files."""

import shutil
import xml.etree.ElementTree as ET
from contextlib import contextmanager

import numpy as np
import openpyxl
import pandas as pd
import pytest

import eub_pm as eub
from eub_pm.posterior.decisions import with_flags
from eub_pm.publish.report import make_atlas_report
from tests.publish.support import NAMED, numbers, panel, people, sids, tiles
from tests.shared_data import dataset, missing, shared_path

pytestmark = pytest.mark.slow

QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
MARKUP = "</script></title><script>window.ran=1</script><img src=x onerror='window.ran=1'>"
NAMES = ["<b>", MARKUP, "=1+1", "{{ 7*7 }}", "$\\nothing$", "&amp;", "06037", "Málaga", "w" * 200]


@pytest.fixture(scope="module")
def browser():
    try:
        from playwright.sync_api import sync_playwright
    except ImportError:
        missing("playwright")
    chromium = shutil.which("chromium") or shutil.which("chromium-browser") or missing("chromium")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=QUIET)
        yield browser
        browser.close()


@contextmanager
def opened(browser, path, width=1200, **options):
    """Open a page, and afterwards insist that it asked for nothing and logged nothing."""
    page = browser.new_page(viewport={"width": width, "height": 800}, offline=True, **options)
    requests, messages = [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: messages.append(message.text))
    page.on("pageerror", lambda error: messages.append(str(error)))
    page.goto(path.as_uri())
    yield page
    page.close()
    assert [url for url in requests if not url.startswith(("data:", "blob:"))] == [path.as_uri()]
    assert messages == []


def simulated(names, covariate="x"):
    rng, m = np.random.default_rng(0), len(names)
    x, variance = rng.normal(size=m), rng.uniform(5, 50, m)
    y = 10 * x + rng.normal(0, 8, m) * (rng.random(m) < 0.5) + rng.normal(0, variance**0.5)
    y[-1] = np.nan
    data = pd.DataFrame({"name": names, "y": y, covariate: x, "v": variance})
    return eub.Model(f"y ~ `{covariate}`", data, variance="v", area="name").fit()


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    fit = simulated([f"Area {i}" for i in range(3000)])
    table, path = fit.estimates(cmse="naive"), tmp_path_factory.mktemp("large") / "report.html"
    fit.report(path, table=table, boundaries=tiles(table.index, 75, 50))
    return path, table


@pytest.fixture(scope="module")
def hostile(tmp_path_factory):
    fit = simulated([*NAMES, *"abcdef"], covariate="<b>x")
    table = fit.estimates(cmse="naive").assign(**{MARKUP: MARKUP}).rename_axis("<b>id")
    path = tmp_path_factory.mktemp("hostile") / "report.html"
    shapes = tiles(table.index, 5)
    fit.report(
        path, table=table, title=MARKUP, command=MARKUP, extra_warnings=NAMES, boundaries=shapes
    )
    return path


def names(page):
    return page.locator("#listing tbody th").all_text_contents()


def area(page, position):
    return page.locator("#shapes path").nth(position)


def download(page, button):
    with page.expect_download() as started:
        page.get_by_role("button", name=button).press("Enter")
    path = started.value.path()
    return path.rename(path.with_suffix(started.value.suggested_filename[-4:]))


def violations(page):
    """Return what axe-core finds, with the folded parts open."""
    try:
        from axe_playwright_python.sync_playwright import Axe
    except ImportError:
        missing("axe-playwright-python")
    page.evaluate("document.querySelectorAll('details').forEach(each => { each.open = true; })")
    found = Axe().run(page).response["violations"]
    return [(each["id"], each["nodes"][0]["target"]) for each in found]


def sort(page, heading):
    page.locator("#listing thead").get_by_role("button", name=heading, exact=True).click()
    return names(page)


def test_sorting_covers_all_areas(browser, large):
    path, table = large
    with opened(browser, path) as page:
        assert names(page) == list(table.nlargest(25, "estimate").index)
        assert sort(page, "Estimate") == list(table.nsmallest(25, "estimate").index)
        assert sort(page, "Estimate") == list(table.nlargest(25, "estimate").index)
        assert page.locator("[aria-sort=descending]").all_text_contents() == ["Estimate"]
        # "Area 10" comes after "Area 9".
        assert sort(page, "name") == list(table.index[:25])


def test_searching_and_paging(browser, large):
    path, table = large
    found = table[table.index.str.startswith("Area 29")]
    with opened(browser, path) as page:
        page.get_by_label("Search areas").fill(" AREA 29")
        assert "1 to 25 of 111" in page.get_by_role("status").text_content()
        for ascending in (True, False):
            expected = list(found.sort_values("direct", ascending=ascending).index)
            seen = sort(page, "Direct estimate")
            for _ in range(4):
                page.get_by_role("button", name="Next").press("Enter")
                seen += names(page)
            assert seen == expected
            assert seen[-1] == "Area 2999"  # It has no direct estimate.
        assert page.get_by_role("button", name="Next").is_disabled()
        page.get_by_role("button", name="Previous").click()
        assert names(page) == expected[75:100]
        page.get_by_label("Search areas").fill("nowhere")
        assert names(page) == []
        assert "No areas matching" in page.get_by_role("status").text_content()


def test_printing_shows_every_area_found(browser, large):
    with opened(browser, large[0]) as page:
        page.get_by_label("Search areas").fill("Area 29")
        page.evaluate("dispatchEvent(new Event('beforeprint'))")
        assert len(names(page)) == 111
        page.evaluate("dispatchEvent(new Event('afterprint'))")
        assert len(names(page)) == 25


def test_hostile_text_is_inert(browser, hostile):
    with opened(browser, hostile) as page:
        assert set(NAMES) < set(names(page))
        area(page, 1).hover()
        assert page.locator("#tip strong").text_content() == MARKUP
        assert page.title() == page.locator("h1").text_content() == MARKUP
        assert page.locator("#notes li").all_text_contents()[-len(NAMES) :] == NAMES
        names_saved = eub.read_table(download(page, "Download the table"), text=["<b>id"])["<b>id"]
        assert set(NAMES) < set(names_saved)
        assert "\n'=1+1," in download(page, "Download the table").read_text()
        picture = ET.parse(download(page, "Download the map")).getroot()
        assert MARKUP in picture.itertext()
        assert not picture.findall(".//{*}script")
        for wanted, name in [("<b>", "<b>"), ("malaga", "Málaga"), ("1+1", "=1+1")]:
            page.get_by_label("Search areas").fill(wanted)
            assert names(page) == [name]
        assert page.evaluate("window.ran") is None
        assert page.locator("b, body script, img").count() == 0
        assert page.evaluate("[...document.images].every(i => i.naturalWidth > 0 && i.alt)")


@pytest.mark.parametrize("width", [320, 768])
def test_no_sideways_scroll(browser, large, hostile, width):
    for path in (large[0], hostile):
        with opened(browser, path, width) as page:
            assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_without_scripts_the_whole_table_shows(browser, hostile):
    with opened(browser, hostile, java_script_enabled=False) as page:
        assert page.locator("#listing tbody tr:visible").count() == 15
        assert not page.get_by_label("Search areas").is_visible()


@pytest.fixture(scope="module")
def carolina(tmp_path_factory):
    fit, path = sids(**NAMED), tmp_path_factory.mktemp("carolina") / "report.html"
    table = fit.estimates("posterior")
    fit.report(path, table=table, boundaries=shared_path("data/nc_counties.geojson"))
    return path, table


@pytest.mark.parametrize("width", [375, 1280])
def test_the_answer_is_on_the_first_screen_and_the_map_comes_first(browser, carolina, width):
    with opened(browser, carolina[0], width) as page:
        wanted = ["#overall", "#map", "#keys", "#higher li:has-text('Anson')"]
        boxes = [page.locator(selector).bounding_box() for selector in wanted]
        for box in boxes:
            assert box["y"] + box["height"] <= 800
            assert box["x"] + box["width"] <= width
        assert (boxes[2]["y"] < boxes[3]["y"]) == (width == 375)


def test_the_map_is_linked_to_the_table(browser, carolina):
    path, table = carolina
    wake = list(table["label"]).index("Wake")
    with opened(browser, path, 390, has_touch=True) as page:
        area(page, wake).tap()
        assert f"Wake{table['estimate'].iloc[wake]:.1f} per 1,000" in page.text_content("#tip")
        page.get_by_role("button", name="Show in the table").tap()
        page.evaluate("document.querySelector('#areas .scroll').scrollLeft = 999")
        box = page.locator(".chosen th", has_text="Wake").bounding_box()
        assert 0 <= box["x"] < 50
        assert 0 <= box["y"] < 800
        page.get_by_label("Search areas").fill("37007")
        page.locator("#listing").get_by_role("button", name="Anson").tap()
        assert page.get_attribute("#pointed", "d") == area(page, 3).get_attribute("d")


def test_layers_colour_by_their_legend_and_mark_the_unreliable(browser, carolina):
    path, table = carolina
    fills = "elements => elements.map(each => each.getAttribute('fill'))"
    reliable = (table["cv"] <= 0.333).to_numpy()
    with opened(browser, path) as page:
        for layer, column in (("Direct figure", "direct"), ("Estimate", "estimate")):
            page.locator("#layers").get_by_role("button", name=layer).click()
            drawn = np.array(page.eval_on_selector_all("#shapes path", fills))
            colours = np.array(page.eval_on_selector_all("#keys rect", fills))
            keys = page.locator("#keys li").all_text_contents()[1:]
            starts = [float(key.strip("≥").split("–")[0]) for key in keys]
            expected = colours[np.digitize(table[column].round(1), starts)]
            assert list(drawn) == list(expected)
            dots = page.eval_on_selector_all("#marks .dot", "all => all.map(e => e.outerHTML)")
            assert "".join(dots).count("M") == (~reliable).sum()
        page.get_by_role("button", name="Chance high").click()
        assert (
            area(page, 3).get_attribute("fill")
            == page.eval_on_selector_all("#keys rect", fills)[-1]
        )


def test_the_downloads_withhold_what_the_workbook_does(browser, carolina, tmp_path):
    path, table = carolina
    fit = sids(**NAMED)
    fit.save(tmp_path / "t.xlsx", with_flags(table, fit.flag(threshold="overall")))
    sheet = [
        [cell or "" for cell in row]
        for row in openpyxl.load_workbook(tmp_path / "t.xlsx").active.values
    ]
    weak = (table["cv"] > 0.333).to_numpy()
    assert weak.any()
    with opened(browser, path) as page:
        saved = pd.read_csv(download(page, "Download the table"), dtype=str).fillna("")
        assert [list(saved.columns), *saved.to_numpy().tolist()] == [
            [cell if isinstance(cell, str) else f"{cell:.1f}" for cell in row]
            for row in sheet[:101]
        ]
        shown = page.eval_on_selector_all(
            "#shapes path", "all => all.map(e => e.getAttribute('fill'))"
        )
        page.locator("#layers").get_by_role("button", name="Direct figure").click()
        picture = ET.parse(download(page, "Download the map")).getroot()
        fills = [each.get("fill") for each in picture.find(".//{*}g[@id='areas']")]
        assert fills == list(np.where(weak, "#b9bec4", shown))
        assert "Withheld as unreliable" in picture.itertext()


@pytest.mark.filterwarnings("ignore::eub_pm._util.errors.EubWarning")
def test_an_area_its_ages_and_its_changes_by_keyboard_alone(browser, tmp_path):
    table, path = people().estimates("naive"), tmp_path / "r.html"
    people().report(path, table=table, boundaries=tiles(table.index.levels[0], 4))
    with opened(browser, path, 390) as page:

        def tab_to(name):
            for _ in range(40):
                page.keyboard.press("Tab")
                if page.evaluate("document.activeElement.id") == name:
                    return
            pytest.fail(f"The keyboard does not reach #{name}.")

        tab_to("finder")
        page.keyboard.type("town 1")
        page.keyboard.press("Enter")
        assert "2 areas match" in page.text_content("#found")
        page.keyboard.type(", s")
        page.keyboard.press("Enter")
        assert page.locator(":focus").text_content() == "Town 1, South, 2003"
        assert page.get_attribute("#pointed", "d") == area(page, 7).get_attribute("d")
        assert "Its region, South: " in page.text_content("#profile")
        assert "Change from 2001 to 2003: −" in page.text_content("#profile")
        assert page.locator(".course tbody th").all_text_contents() == ["2001", "2002", "2003"]
        ages = page.locator(".strata tbody td:nth-child(2)").all_text_contents()
        assert numbers(ages) == pytest.approx(
            list(table["estimate"][7, 2003].sort_index()), abs=0.5
        )
        assert violations(page) == []
        page.keyboard.press("Escape")
        assert not page.locator("#profile").is_visible()
        for key in ("Shift+Tab", "Shift+Tab", "End"):
            page.keyboard.press(key)
        assert page.text_content("#overall").startswith("Overall change from 2002 to 2003: −")
        assert page.locator("#higher h3 > span").text_content() == "Rose: 1"
        assert page.text_content("#regions-caption").startswith("Change from 2002 to 2003")
        tab_to("zoom-in")
        page.keyboard.press("Enter")
        before = page.get_attribute("#map", "viewBox")
        page.keyboard.press("ArrowLeft")
        assert page.get_attribute("#map", "viewBox") != before


def test_axe_finds_nothing_on_a_desktop(browser, carolina):
    with opened(browser, carolina[0]) as page:
        assert violations(page) == []


@pytest.mark.exhaustive
@pytest.mark.filterwarnings("ignore::eub_pm._util.errors.EubWarning")
def test_us_counties_by_ten_years_stay_under_six_megabytes():
    rng = np.random.default_rng(0)
    data = dataset("us_county_poverty").merge(pd.DataFrame({"year": range(2011, 2021)}), "cross")
    data["n"] = np.repeat(rng.lognormal(10, 1.5, len(data) // 10).round() + 100, 10)
    data["y"] = rng.poisson(data["n"] * (0.01 + data["y"]) * rng.gamma(50, 1e-3, len(data)))
    options = {"area": "fips", "time": "year", "label": "county", "per": 100_000}
    fit = eub.Model("y ~ food_stamp_rate", data, "poisson", exposure="n", **options, p=1).fit()
    page = fit.report(cmse="naive", boundaries=shared_path("data/us_counties.geojson"))
    assert "Shannon, South Dakota" in page
    assert len(page.encode()) < 6_000_000


def test_thousands_of_shapes_stay_small_and_an_unsampled_one_is_marked(browser, large):
    assert large[0].stat().st_size < 5_000_000
    with opened(browser, large[0]) as page:
        assert page.locator("#shapes path[d^=M]").count() == 3000
        assert page.get_attribute("#marks .ring", "d").count("M") == 1
        area(page, 2999).hover()
        assert "no sample" in page.text_content("#tip")
        before = area(page, 1537).bounding_box()["width"]
        page.get_by_label("Zoom in").click()
        assert area(page, 1537).bounding_box()["width"] == pytest.approx(2 * before, rel=0.2)


def test_the_slider_moves_the_answer_the_map_and_the_table(browser, tmp_path):
    table = panel().estimates("naive", threshold="overall")
    panel().report(tmp_path / "r.html", table=table, boundaries=tiles(table.index.levels[0], 6))
    with opened(browser, tmp_path / "r.html") as page:
        latest = area(page, 5).get_attribute("fill")
        page.get_by_role("slider").press("Home")
        shown = page.text_content("#overall").removeprefix("Overall in 2001: ").split()[0]
        assert float(shown) == pytest.approx(table.attrs["overall"]["2001"], abs=0.05)
        top = page.locator("#listing tbody td").first.text_content()
        assert float(top) == pytest.approx(table["estimate"][0, 2001], abs=0.05)
        assert area(page, 5).get_attribute("fill") != latest


def test_on_paper_the_map_and_every_name_show_and_no_control_does(browser, carolina):
    with opened(browser, carolina[0], 360) as page:
        page.set_viewport_size({"width": 680, "height": 1000})
        page.emulate_media(media="print")
        assert page.locator("#higher li:visible").count() == int(
            page.text_content("#higher .count")
        )
        assert page.locator("#map").is_visible()
        assert not page.locator("#layers").is_visible()
        assert page.evaluate("document.documentElement.scrollWidth") <= 680


def test_an_atlas_opens_any_subset_from_its_index(browser, tmp_path):
    def entry(cause, fit, rows):
        table = with_flags(fit.estimates("naive"), fit.flag(threshold="overall"))[rows]
        parts = {"table": table, "summary": repr(fit), "checks": fit.check(), "warnings": [cause]}
        return {"key": {"cause": cause}, **parts}

    entries = [
        {"key": {"cause": "none"}, "error": MARKUP},
        entry("flat", sids(**NAMED, p=0), slice(50, None)),
        entry(MARKUP, sids(**NAMED), slice(None)),
    ]
    path, shapes = tmp_path / "atlas.html", shared_path("data/nc_counties.geojson")
    make_atlas_report(entries, path, boundaries=shapes)
    with opened(browser, path, 390) as page:
        failed, flat, varied = page.locator("#index tbody tr").all_text_contents()
        assert f"Not fitted. {MARKUP}" in failed
        assert "Failed:" in flat
        assert "2.0 per 1,000 births" in varied
        assert "Anson" in varied
        assert "of 50" in page.get_by_role("status").text_content()
        assert page.locator("#failed").is_visible()
        page.get_by_role("link", name=MARKUP).click()
        page.locator("#higher").get_by_text("Anson").wait_for()
        assert names(page)[0] == "Anson"
        assert page.locator("#warnings li").all_text_contents() == [MARKUP]
        assert not page.locator("#failed").is_visible()
        assert page.evaluate("window.ran") is None
        assert page.evaluate("document.documentElement.scrollWidth") <= 390
        assert violations(page) == []
    make_atlas_report(entries[:1], path)
    with opened(browser, path) as page:
        assert "1 could not be fitted" in page.text_content("#contents")
