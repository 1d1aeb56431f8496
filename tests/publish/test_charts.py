"""The report's charts, read back against their own ticks as a reader would."""

import base64
import io
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from PIL import Image

from eub_pm.assess.checks import Picture, examine
from eub_pm.plots.areas import ranked_chart
from eub_pm.plots.chart import Axis, Band, Chart, Dots, Rule, Strokes, flat, upright
from eub_pm.plots.funnels import funnel_chart
from eub_pm.plots.panels import check_chart
from eub_pm.plots.term_maps import TermMaps
from eub_pm.publish.report.charts import LARGE, SMALL, svg_of
from eub_pm.publish.report.pictures import draw_checks
from eub_pm.publish.report.term_maps import svg_of_maps
from tests.cases import model_of, synthetic


@pytest.fixture(scope="module")
def fit():
    return model_of("poisson", synthetic("poisson", 60), "y ~ x").fit()


@pytest.fixture
def drawn(fit):
    finding = examine(fit.result)[0]
    return lambda picture: svg_of(check_chart(replace(finding, picture=picture)), SMALL)


def texts(svg):
    """Return where each text is."""
    found = [each for each in svg.elements if each.tag == "text"]
    return [(each.text, *numbers(each.attributes["transform"])[:2]) for each in found]


def numbers(text):
    return [int(each) for each in re.findall(r"-?\d+", text)]


def window(svg):
    return next(each for each in svg.elements if each.tag == "svg")


def lines(svg, **style):
    """Return the places along each line, or of each dot, that is painted so."""
    paths = [each for each in window(svg).children if style.items() <= each.attributes.items()]
    pieces = "".join(each.attributes["d"] for each in paths).replace("h0", "").split("M")[1:]
    return [np.reshape(numbers(piece), (-1, 2)).cumsum(axis=0) for piece in pieces]


def read_off(svg, places, axis, scale=np.asarray):
    box = window(svg).attributes
    ticks = [each for each in texts(svg) if re.fullmatch(r"[−\d.,]+", each[0])]
    if axis == 0:
        ticks = [each for each in ticks if each[2] > box["y"] + box["height"] + 5]
    else:
        ticks = [each for each in ticks if each[1] < box["x"] - 5]
    values = scale([float(text.replace("−", "-").replace(",", "")) for text, _, _ in ticks])
    line = np.polyfit([each[1 + axis] for each in ticks], values, 1)
    return np.polyval(line, np.asarray(places)[..., axis])


def dots(svg, **style):
    places = np.concatenate(lines(svg, **{"stroke-linecap": "round"}, **style))
    return places[places[:, 0].argsort(kind="stable")]


def test_every_check_has_a_chart(fit):
    titles = [[text for text, _, _ in texts(svg)] for _, svg in draw_checks(examine(fit.result))]
    for name, own in zip(fit.check().index, titles, strict=True):
        assert name in " ".join(own)


def test_points_lie_at_their_values_in_the_unit_that_the_label_gives(drawn):
    x, y = np.array([1960.0, 1970, 1990]), np.array([-2e-5, 1e-5, 6e-5])
    svg = drawn(Picture("points", x, y, "Year", "Rate", marked={2: "Last"}))
    assert read_off(svg, dots(svg), 0) == pytest.approx(x, abs=0.3)
    assert read_off(svg, dots(svg), 1) == pytest.approx([-2, 1, 6], abs=0.1)
    where = {text: place for text, *place in texts(svg)}
    assert {"Year", "1970", "Rate (×10⁻⁵)"} <= set(where)
    assert where["Last"] == pytest.approx(dots(svg)[2], abs=50)
    assert [each.attributes["text-anchor"] for each in svg.elements if each.text == "Last"] == [
        "end"
    ]
    x_ticks = [text for text, _, y in texts(svg) if y == where["1970"][1]]
    assert [text for text in x_ticks if not text.isdigit()] == []


def test_a_trend_marks_the_mean_of_each_group(drawn):
    x, y = np.repeat([1.0, 2, 3], 4), np.array([0, 1, 2, 1, -3, -1, -2, -2, 4, 4, 5, 3.0])
    svg = drawn(Picture("trend", x, y, "x", "y"))
    means = dots(svg, opacity=None)
    assert read_off(svg, means, 0) == pytest.approx([1, 2, 3], abs=0.02)
    assert read_off(svg, means, 1) == pytest.approx([1, -2, 4], abs=0.06)


def test_each_name_is_level_with_its_interval():
    names = ["Ayr", "東京", "<b>"]
    table = pd.DataFrame({"estimate": [2, 9, 5], "lower": [1, 4, 3], "upper": [6, 12, 8]}, names)
    svg = svg_of(ranked_chart(table, LARGE), LARGE)
    heights = {text: y for text, _, y in texts(svg)}
    for name, row in table.iterrows():
        (own,) = [each for each in lines(svg, fill="none") if abs(each[0, 1] - heights[name]) < 2]
        assert read_off(svg, own, 0) == pytest.approx(row[["lower", "upper"]].tolist(), abs=0.03)


def test_a_funnel_has_each_area_at_its_size_on_a_log_axis():
    n, y = np.geomspace(10, 9000, 12), np.tile([0.01, -0.01], 6)
    fit = model_of("normal", pd.DataFrame({"y": y, "size": 1 / n}), "y ~ 1", p=0, area=None).fit()
    svg = svg_of(funnel_chart(fit, LARGE), LARGE)
    assert read_off(svg, dots(svg), 0, np.log) == pytest.approx(np.log(n), abs=0.02)
    assert read_off(svg, dots(svg), 1) == pytest.approx(y, abs=0.002)
    assert "Within 95% limits (12)" in [text for text, _, _ in texts(svg)]


def test_a_band_and_rules_lie_at_their_values():
    band = Band(np.array([0.0, 10]), np.array([[1.0, 2], [5, 8]]))
    rules = Rule(*flat(3), colour="red"), Rule(*upright(7), colour="green")
    svg = svg_of(Chart([band, *rules], Axis(), Axis()), LARGE)
    assert read_off(svg, lines(svg, fill=band.colour)[0], 1) == pytest.approx(
        [1, 2, 8, 5], abs=0.03
    )
    assert read_off(svg, lines(svg, stroke="red")[0], 1) == pytest.approx([3, 3], abs=0.03)
    assert read_off(svg, lines(svg, stroke="green")[0], 0) == pytest.approx([7, 7], abs=0.03)


def test_a_national_tables_check_stays_small(drawn):
    x, y = np.random.default_rng(0).uniform(size=(2, 500_000))
    paths = window(drawn(Picture("points", x, y, "x", "y"))).children
    assert sum(len(each.attributes["d"]) for each in paths) < 100_000


def test_a_national_tables_chart_stays_small_and_keeps_its_outlier():
    x, y = np.random.default_rng(0).normal(size=(2, 500_000))
    y[0] = 9
    svg = svg_of(Chart([Dots(x, y, size=5, alpha=0.3)], Axis(), Axis()), LARGE)
    assert sum(len(each.attributes["d"]) for each in window(svg).children) < 200_000
    assert read_off(svg, dots(svg), 1).max() == pytest.approx(9, abs=0.06)


def test_a_chart_says_when_it_leaves_lines_out():
    x, y = np.tile(np.arange(20.0), 4000), np.random.default_rng(0).normal(size=80_000)
    svg = svg_of(Chart([Strokes(x, y, lengths=20)], Axis(), Axis()), LARGE)
    assert len(lines(svg)) == 1334
    assert "One in every 3 of the thin lines is drawn" in [text for text, _, _ in texts(svg)]


def test_a_map_colours_each_area_as_its_key_says_and_leaves_a_lake_blank():
    geopandas, box = pytest.importorskip("geopandas"), pytest.importorskip("shapely").box
    enclave, lake = box(1, 6, 3, 8), box(1, 1, 3, 3)
    outlines = [enclave, box(0, 0, 5, 10) - enclave - lake, box(5, 0, 10, 10)]
    shapes = geopandas.GeoDataFrame({"id": [*"abc"]}, geometry=outlines, crs=27700)
    table = pd.DataFrame({"estimate": [0.4, -0.2, 0.1]}, pd.Index([*"abc"], name="id"))
    svg = svg_of_maps(TermMaps(table, {"": np.arange(3)}, shapes, None, "Effect", "Title"), LARGE)
    (source,) = [each.attributes["href"] for each in svg.elements if each.tag == "image"]
    image = Image.open(io.BytesIO(base64.b64decode(source.split(",")[1]))).convert("RGB")

    def colour(x, y):
        return (
            "#" + bytes(image.getpixel((x / 10 * image.width, (1 - y / 10) * image.height))).hex()
        )

    boxes = [each.attributes for each in svg.elements if each.tag == "rect"]
    key = {each.get("fill"): each["x"] + each["width"] / 2 for each in boxes}
    ticks = {text: x for text, x, _ in texts(svg)}
    found = np.array([key[colour(*place)] for place in ((2, 7), (4, 5), (8, 5))])
    values = 0.2 * (found - ticks["0"]) / (ticks["0.2"] - ticks["0"])
    assert values == pytest.approx(table["estimate"], abs=0.01)
    assert colour(2, 2) == "#ffffff"
