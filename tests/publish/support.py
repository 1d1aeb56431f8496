"""Fits that the tests of published output share."""

import html
import re
from functools import cache

import numpy as np
import pandas as pd

import eub_pm as eub
from tests.shared_data import dataset, missing

SIDS = {"family": "poisson", "exposure": "exposure", "area": "fips"}
NAMED = {"label": "county", "per": 1000, "unit": "births"}


@cache
def sids(**options):
    return eub.Model("y ~ 1", dataset("nc_sids"), **SIDS | options).fit()


def panel_rows(areas=30, years=4):
    """Rates that rise by a third each year, with area 0 at three times the rest."""
    rng = np.random.default_rng(1)
    rows = pd.MultiIndex.from_product([range(areas), range(2001, 2001 + years)])
    data = rows.to_frame(index=False, name=["id", "year"])
    data["n"] = np.repeat(rng.integers(2000, 9000, areas), years)
    level = np.r_[3, 0.3, np.exp(rng.normal(0, 0.05, areas - 2))][data["id"]]
    data["y"] = rng.poisson(data["n"] * 0.01 * level * (4 / 3) ** (data["year"] - 2001))
    return data.assign(name="Town " + data["id"].astype(str))


@cache
def panel(formula="y ~ C(year)"):
    columns = {"exposure": "n", "area": "id", "time": "year", "label": "name"}
    return eub.Model(formula, panel_rows(), "poisson", **columns, per=1000, unit="people").fit()


def text_of(page, section):
    part = re.search(rf'<section id="{section}".*?</section>', page, re.S)[0]
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", part)).split())


def code_of(page):
    return html.unescape(re.search(r"<pre><code>(.*?)</code>", page, re.S)[1])


def tiles(ids, across, points_a_side=1):
    """Wavy squares that fill rows of the given length."""
    try:
        import geopandas
        import shapely
    except ImportError:
        missing("geopandas")
    y, x = np.divmod(np.arange(len(ids)), across)
    squares = shapely.segmentize(shapely.box(x, y, x + 1, y + 1), 1 / points_a_side)
    wavy = shapely.transform(squares, lambda c: c + 0.05 * np.sin(23 * c[:, ::-1]))
    return geopandas.GeoDataFrame({ids.name: ids}, geometry=wavy)
