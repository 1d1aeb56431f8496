"""The report's charts of the checks, read back against their own ticks."""

import re
from dataclasses import replace

import numpy as np
import pytest

from eub_pm.assess.checks import Picture, examine
from eub_pm.publish.report import check_charts
from tests.cases import model_of, synthetic


@pytest.fixture(scope="module")
def result():
    return model_of("poisson", synthetic("poisson", 60), "y ~ x").fit().result


@pytest.fixture
def drawn(result, monkeypatch):
    def draw(picture):
        finding = replace(examine(result)[0], picture=picture)
        monkeypatch.setattr(check_charts, "examine", lambda _: [finding])
        return check_charts.check_charts(result).shown[0]

    return draw


def read_off(chart, kind):
    """Return the values at which a path's marks start, as a reader would find them."""
    places = np.array(re.findall(r"M(\d+) (\d+)", chart.marks[kind]), float)
    values = []
    for axis, ticks in enumerate((chart.x_ticks, chart.y_ticks)):
        numbers = [float(tick.text.replace("−", "-")) for tick in ticks]
        line = np.polyfit([tick[axis] for tick in ticks], numbers, 1)
        values.append(np.polyval(line, places[:, axis]))
    return values


def test_every_check_has_a_chart(result):
    charts = check_charts.check_charts(result)
    assert [chart.name for chart in charts.shown] == [each.name for each in examine(result)]
    assert charts.hidden == 0


def test_points_lie_at_their_values_in_the_unit_that_the_label_gives(drawn):
    x, y = np.array([1960.0, 1970, 1990]), np.array([-2e-5, 1e-5, 6e-5])
    chart = drawn(Picture("points", x, y, "Year", "Rate", marked={2: "Last"}))
    across, up = read_off(chart, "points")
    assert across == pytest.approx(x, abs=0.3)
    assert up == pytest.approx([-2, 1, 6], abs=0.1)
    assert (chart.lettering.x_label, chart.y_label) == ("Year", "Rate (×10⁻⁵)")
    assert [tick.text for tick in chart.x_ticks if not tick.text.isdigit()] == []
    assert [(name.text, name.anchor) for name in chart.names] == [("Last", "end")]


def test_a_trend_marks_the_mean_of_each_group(drawn):
    x, y = np.repeat([1.0, 2, 3], 4), np.array([0, 1, 2, 1, -3, -1, -2, -2, 4, 4, 5, 3.0])
    across, up = read_off(drawn(Picture("trend", x, y, "x", "y")), "means")
    assert across == pytest.approx([1, 2, 3], abs=0.02)
    assert up == pytest.approx([1, -2, 4], abs=0.06)


def test_a_national_tables_chart_stays_small(drawn):
    x, y = np.random.default_rng(0).uniform(size=(2, 500_000))
    assert len(drawn(Picture("points", x, y, "x", "y")).marks["points"]) < 100_000
