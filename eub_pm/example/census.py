"""A census of the invented country, and a survey drawn from it. Both are made when asked for.

The draws come from RandomState, whose streams NumPy never changes.
"""

from __future__ import annotations

from importlib.resources import files

import numpy as np
import pandas as pd

_SEED = 2024
_PEOPLE_PER_HOUSEHOLD_KEPT = 150
"""The country is scaled down, to some tens of thousands of households."""
_FEWEST_SURVEYED = 100
_EDUCATION = np.array(["basic", "secondary", "degree"])


def census() -> pd.DataFrame:
    """Return every household, with the income that a real census would lack."""
    rng = np.random.RandomState(_SEED)
    with files(__package__).joinpath("map.csv").open("rb") as file:
        districts = pd.read_csv(file)
    households = 20 + districts["population"].to_numpy() // _PEOPLE_PER_HOUSEHOLD_KEPT
    home = np.repeat(np.arange(len(districts)), households)
    count, deprivation = len(home), districts["deprivation"].to_numpy()[home]

    standing = rng.normal(size=count) - 0.4 * deprivation
    education = np.digitize(standing + 0.7 * rng.normal(size=count), [-0.6, 0.8])
    size = 1 + rng.binomial(5, 0.28, count)
    earners = rng.binomial(np.minimum(size, 2), np.where(standing > 0, 0.8, 0.55))
    floor_area = np.exp(4.1 + 0.2 * standing + 0.08 * size + 0.25 * rng.normal(size=count)).round()

    # Most districts are as their households' covariates say, and a few are far from it.
    effect = rng.normal(0, 0.2, len(districts)) * (rng.uniform(size=len(districts)) < 0.3)
    log_income = 9.55 + 0.18 * education + 0.25 * earners - 0.09 * size + effect[home]
    log_income += 0.55 * np.log(floor_area / 75) + 0.33 * rng.standard_t(8, count)
    return pd.DataFrame(
        {
            "household": np.arange(1, count + 1),
            "district": districts["district"].to_numpy()[home],
            "region": districts["region"].to_numpy()[home],
            "size": size,
            "earners": earners,
            "education": _EDUCATION[education],
            "floor_area": floor_area.astype(int),
            "true_income": np.exp(log_income).round(-1).astype(int),
        }
    )


def households() -> pd.DataFrame:
    """Return a simple random sample from each district of the census but the smallest."""
    rng, everyone = np.random.RandomState(_SEED + 1), census()
    samples = []
    for _, district in everyone.groupby("district", sort=False):
        if len(district) >= _FEWEST_SURVEYED:
            drawn = district.sample(int(np.sqrt(len(district))), random_state=rng).sort_index()
            samples.append(drawn.assign(weight=round(len(district) / len(drawn), 2)))
    return pd.concat(samples, ignore_index=True).rename(columns={"true_income": "income"})
