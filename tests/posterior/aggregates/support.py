"""Invented deaths by county, year, age and sex, fitted once."""

import itertools
from functools import cache

import numpy as np
import pandas as pd

import eub_pm as eub

AGES = {"0-14": 0.0004, "15-44": 0.001, "45-64": 0.006, "65+": 0.04}
US2000 = {"0-14": 214_700, "15-44": 436_833, "45-64": 222_081, "65+": 126_386}
"""Added up by hand from the standard million."""
COUNTIES = [f"c{k:02}" for k in range(12)]
ROLES = {"exposure": "people", "area": "county", "time": "year", "strata": ["age", "sex"]}
FORMULA = "deaths ~ age + sex + year + (1 | county)"


def deaths(years=(2019, 2023), seed=0):
    rng = np.random.default_rng(seed)
    cells = itertools.product(COUNTIES, years, AGES, ["female", "male"])
    table = pd.DataFrame(cells, columns=["county", "year", "age", "sex"])
    number = table["county"].str[1:].astype(int)
    table["state"] = np.where(number < 5, "North", "South")
    table["people"] = rng.integers(500, 9000, len(table)).astype(float)
    level = np.exp(0.2 * rng.normal(size=len(COUNTIES)))[number]
    rate = table["age"].map(AGES) * level * np.where(table["sex"] == "male", 1.3, 1.0)
    table["deaths"] = rng.poisson(table["people"] * rate * 0.97 ** (table["year"] - 2019))
    return table


@cache
def fitted():
    return eub.Model(FORMULA, deaths(), "poisson_shape", per=1000, **ROLES).fit()


def by_hand(rows, keys, column, standard=None):
    """Pool `column` over the people of each group, and of each age if there is a standard."""
    cells = [*keys, "age"] if standard else keys
    sums = rows.assign(part=rows[column] * rows["people"]).groupby(cells)[["part", "people"]].sum()
    rates = sums["part"] / sums["people"]
    if not standard:
        return rates
    weights = pd.Series(standard) / sum(standard.values())
    return rates.unstack("age")[weights.index] @ weights


def rows_of(fit, data):
    table = fit.estimates().reset_index()
    return data.merge(table.drop(columns="population"), on=list(fit.estimates().index.names))
