"""The report in headless Chromium, opened from local files."""

import shutil
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest

import eub_pm as eub
from tests.shared_data import missing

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
    assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]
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
    fit.report(path, table=table)
    return path, table


@pytest.fixture(scope="module")
def hostile(tmp_path_factory):
    fit = simulated([*NAMES, *"abcdef"], covariate="<b>x")
    table = fit.estimates(cmse="naive").assign(**{MARKUP: MARKUP}).rename_axis("<b>id")
    path = tmp_path_factory.mktemp("hostile") / "report.html"
    fit.report(path, table=table, title=MARKUP, command=MARKUP, extra_warnings=NAMES)
    return path


def names(page):
    return page.locator("#listing tbody th").all_text_contents()


def sort(page, heading):
    page.locator("#listing thead").get_by_role("button", name=heading, exact=True).click()
    return names(page)


def test_sorting_covers_all_areas(browser, large):
    path, table = large
    with opened(browser, path) as page:
        assert names(page) == list(table.index[:25])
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
        assert names(page)[: len(NAMES)] == NAMES
        assert page.title() == page.locator("h1").text_content() == MARKUP
        assert page.locator("#warnings li").all_text_contents()[: len(NAMES)] == NAMES
        for wanted, name in [("<b>", "<b>"), ("malaga", "Málaga"), ("1+1", "=1+1")]:
            page.get_by_label("Search areas").fill(wanted)
            assert names(page) == [name]
        assert page.evaluate("window.ran") is None
        assert page.locator("b, body script, img:not([src^='data:image/png'])").count() == 0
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
