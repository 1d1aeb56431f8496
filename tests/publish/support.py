"""Fits that the tests of published output share."""

import html
import json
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


def people_rows():
    """Deaths by age and sex. Rates fall by a fifth, except in area 0, where they double.

    The areas differ in their ages, and each name is used in both regions.
    """
    rng = np.random.default_rng(2)
    levels = [range(12), [2001, 2002, 2003], ["65+", "0-14", "15-64"], ["female", "male"]]
    data = pd.MultiIndex.from_product(levels).to_frame(False, ["id", "year", "age", "sex"])
    old = data["age"] == "65+"
    data["n"] = rng.integers(2000, 9000, len(data)) * np.where(old, 1 + data["id"] % 3, 2)
    rate = data["age"].map({"0-14": 0.002, "15-64": 0.01, "65+": 0.06})
    course = np.where(data["id"] == 0, 2, 0.8) ** ((data["year"] - 2001) / 2)
    data["y"] = rng.poisson(data["n"] * rate * course)
    region = np.where(data["id"] < 6, "North", "South")
    return data.assign(name="Town " + (data["id"] % 6).astype(str), region=region)


PEOPLE = {"exposure": "n", "area": "id", "time": "year", "strata": ["age", "sex"]}
PEOPLE |= {"label": "name", "per": 100_000, "unit": "people"}


@cache
def people():
    return eub.Model("y ~ age + sex + C(year)", people_rows(), "poisson", **PEOPLE).fit()


def data_of(page):
    return json.loads(re.search(r'id="data">(.*?)</script>', page, re.S)[1])


def cells_of(page, subject=0, frame=-1):
    """Return the texts of one frame, by area and column."""
    data = data_of(page)
    subject, digits, names = data["subjects"][subject], data["digits"], data["names"]
    columns = {}
    for column, packed in zip(subject["columns"], subject["frames"][frame]["cells"], strict=True):
        codes = np.array([digits.index(each) for each in packed]).reshape(len(names), -1)
        places = codes @ len(digits) ** np.arange(codes.shape[1])[::-1]
        columns[column["name"]] = np.array(column["texts"])[places]
    return pd.DataFrame(columns, names)


def numbers(texts):
    return [float(re.sub("[,%†‡]", "", text).replace("−", "-")) for text in texts]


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
