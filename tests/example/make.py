"""Simulate the bundled examples. `python -m tests.example.make` rewrites their files.

The draws come from RandomState, whose streams NumPy never changes, and means are rounded before
counts are drawn about them, so that every processor gives the same tables.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from tests.example.country import geojson, invent, nearness_to_town, pairs, waves

FOLDER = Path(__file__).resolve().parents[2] / "eub_pm" / "example"
YEARS = np.arange(2014, 2024)
HOT_SPOTS, HOT_YEARS = 5, 10
POVERTY_LINE = 18_000
FEWEST_SURVEYED = 5_000
AGES = pd.DataFrame(
    {
        "age": ["0-14", "15-44", "45-54", "55-64", "65-74", "75-84", "85+"],
        "share": [0.17, 0.38, 0.14, 0.125, 0.10, 0.06, 0.025],
        "death_rate": [0.0003, 0.0007, 0.0029, 0.0068, 0.016, 0.046, 0.15],
    }
)


def stream(part):
    return np.random.RandomState([2024, part])


def _standardised(values):
    return (values - values.mean()) / values.std()


def _people(rng, country):
    """Add the population, its deprivation, its age, and the smooth part of the log risk."""
    xy, m = country[["x", "y"]].to_numpy(), len(country)
    deprivation = _standardised(0.5 * waves(rng, 0.8)(xy) + rng.normal(size=m)).round(2)
    population = np.exp(9.9 + 1.7 * nearness_to_town(xy) + 0.6 * rng.normal(size=m))
    return country.assign(
        population=population.round(-1).astype(int),
        deprivation=deprivation,
        rate=6e-4 * np.exp(0.1 * rng.normal(size=m) - 0.2 * nearness_to_town(xy)),
        log_risk=0.12 * deprivation + 0.25 * _standardised(waves(rng, 2.2)(xy)),
    )


def _counts(rng, rows, log_risk):
    """Draw deaths, with a relative risk that is 1 over all the rows."""
    expected = (rows["population"] * rows["rate"]).round(1)
    truth = (np.exp(log_risk) / np.average(np.exp(log_risk), weights=expected)).round(3)
    return rows.assign(deaths=rng.poisson(expected * truth), expected=expected, truth=truth)


def _spikes(rng, rows, count, apart):
    """Multiply the risk of a few rows, which have people enough to show it, in ordinary places."""
    spikes, xy = np.zeros(len(rows)), rows[["x", "y"]].to_numpy()
    free = (rows["population"] > 30_000) & (rows["log_risk"].abs() < 0.25)
    for _ in range(count):
        k = rng.choice(np.flatnonzero(free))
        spikes[k] = np.log(rng.uniform(2, 2.6))
        free &= np.hypot(*(xy - xy[k]).T) > apart
    return spikes


def one_year(rng, country):
    spikes = _spikes(rng, country, HOT_SPOTS, apart=0.4)
    table = _counts(rng, country, country["log_risk"] + spikes).assign(hot_spot=1 * (spikes > 0))
    measures = ["deaths", "expected", "population", "deprivation", "truth", "hot_spot"]
    return table[["district", "code", "region", *measures]]


def panel(rng, country):
    m, t, rho = len(country), np.arange(len(YEARS)), 0.85
    trend = -0.035 * t + 0.2 * np.exp(-0.5 * (t - 6.4) ** 2)
    drift = rng.normal(0, 0.13, (m, len(t)))
    for k in t[1:]:
        drift[:, k] = rho * drift[:, k - 1] + np.sqrt(1 - rho**2) * drift[:, k]
    growth = np.exp(np.outer(rng.normal(0.003, 0.006, m), t - t[-1])).ravel()
    rows = country.loc[country.index.repeat(len(t))].reset_index(drop=True)
    rows["year"] = np.tile(YEARS, m)
    rows["population"] = (rows["population"] * growth).round(-1).astype(int)
    spikes = _spikes(rng, rows, HOT_YEARS, apart=0)
    table = _counts(rng, rows, rows["log_risk"] + (trend + drift).ravel() + spikes)
    measures = ["deaths", "expected", "population", "deprivation", "truth", "hot_spot"]
    return table.assign(hot_spot=1 * (spikes > 0))[["district", "region", "year", *measures]]


def survey(rng, country):
    """Give every household an income, and sample all but the smallest districts."""
    m, households = len(country), (country["population"] // 2.4).astype(int)
    wealth = -0.17 * country["deprivation"].to_numpy() + 0.17 * rng.normal(size=m)
    # What the tax register does not see: a little everywhere, and much in a few districts.
    unseen = rng.normal(size=m) * np.where(rng.uniform(size=m) < 0.1, 0.25, 0.04)
    home = np.repeat(np.arange(m), households)
    rents = rng.uniform(size=len(home)) < (0.3 + 0.06 * country["deprivation"].to_numpy())[home]
    log_income = 10.45 + (wealth + unseen)[home] - 0.35 * rents + 0.65 * rng.normal(size=len(home))
    income = np.exp(log_income).round(-1).astype(int)
    register = country[["district", "region"]].assign(
        households=households,
        taxable=(27_000 * np.exp(wealth - 0.02 * country["deprivation"])).round(-1).astype(int),
        truth=(np.bincount(home, income) / households).round().astype(int),
        true_poverty=(np.bincount(home, income < POVERTY_LINE) / households).round(4),
    )
    strata = []
    for region in sorted(set(country["region"])):
        for tenure, renting, size in (("owners", False, 230), ("renters", True, 170)):
            inside = ((country["region"] == region) & (households >= FEWEST_SURVEYED)).to_numpy()[
                home
            ]
            frame = np.flatnonzero(inside & (rents == renting))
            drawn = np.sort(rng.choice(frame, size, replace=False))
            records = {
                "district": country["district"].to_numpy()[home[drawn]],
                "stratum": f"{region} {tenure}",
                "stratum_size": len(frame),
                "weight": round(len(frame) / size, 2),
                "income": income[drawn],
            }
            strata.append(pd.DataFrame(records))
    return pd.concat(strata, ignore_index=True), register


def by_age(rng, country):
    """Deaths from all causes. The countryside is older, so crude rates mislead."""
    xy, m = country[["x", "y"]].to_numpy(), len(country)
    country = country.assign(
        ageing=0.25 - 0.6 * nearness_to_town(xy) + 0.1 * rng.normal(size=m),
        progress=-0.12 + 0.04 * _standardised(waves(rng, 1.2)(xy)),
        is_north=xy[:, 1] > np.median(xy[:, 1]),
    )
    cells = pd.MultiIndex.from_product([[2019, 2023], ["female", "male"]], names=["year", "sex"])
    rows = country.merge(cells.to_frame(index=False), how="cross")
    rows = rows.merge(AGES.assign(old=np.linspace(0, 1, len(AGES))), how="cross")
    male, later = rows["sex"] == "male", rows["year"] == 2023
    mix = rows["share"] * np.exp(rows["old"] * (1.6 * rows["ageing"] - 0.25 * male))
    mix /= mix.groupby([rows["district"], rows["year"]]).transform("sum")
    # A fifth of the people of the other tables, so that small areas are small.
    rows["people"] = (rows["population"] / 5 * mix).round().astype(int)
    log_rate = np.log(rows["death_rate"]) + rows["log_risk"] * (0.9 - 0.5 * rows["old"])
    log_rate += 0.4 * (male - 0.5) + later * (rows["progress"] + 0.15 * male * rows["is_north"])
    rows["truth"] = np.exp(log_rate).round(6)
    rows["deaths"] = rng.poisson(rows["people"] * rows["truth"])
    keys = ["district", "region", "year", "age", "sex"]
    return rows[[*keys, "deaths", "people", "deprivation", "truth"]]


def simulate():
    """Return the tables by name, and the text of the boundaries."""
    country = _people(stream(1), invent(stream(0)))
    records, register = survey(stream(4), country)
    tables = {
        "map": one_year(stream(2), country),
        "panel": panel(stream(3), country),
        "ages": by_age(stream(5), country),
        "neighbours": pairs(country),
        "survey": records,
        "register": register,
    }
    return tables, geojson(country)


if __name__ == "__main__":
    tables, boundaries = simulate()
    for name, table in tables.items():
        table.to_csv(FOLDER / f"{name}.csv", index=False, lineterminator="\n")
    (FOLDER / "boundaries.geojson").write_text(boundaries, newline="\n")
