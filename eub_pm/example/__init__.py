"""A small simulated data set to try the package on."""

from __future__ import annotations

from importlib.resources import files

import pandas as pd


def load_example() -> pd.DataFrame:
    """Load 60 simulated districts. None of it describes a real place.

    Deaths are Poisson about ``expected * truth``. The true relative risk is
    ``exp(0.2 * deprivation)``, except in a fifth of the districts on average, where it is drawn
    from a gamma distribution about that with ν = 4.

    Returns
    -------
    DataFrame
        `district`, `deaths`, `expected`, `deprivation` and `truth`.
    """
    with files(__name__).joinpath("simulated_districts.csv").open("rb") as file:
        return pd.read_csv(file)
