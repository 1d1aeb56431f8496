"""How many people each row stands for."""

from __future__ import annotations

import numpy as np
import pandas as pd

from eub_pm.spec.areas import read_only
from eub_pm.spec.declaration import spelt
from eub_pm.spec.responses import Cells
from eub_pm.tables.cells.codes import Codes
from eub_pm.tables.cells.columns import refuse

_ROUNDING = 1e-9
"""How far a sample size may exceed the population, as a share, through arithmetic alone."""


def read_population(column: pd.Series, labels: pd.Index, codes: Codes) -> np.ndarray:
    """Read the column of `population`, which every row needs, with or without a sample."""
    cells = Cells.read(column, labels, codes)
    cells.refuse_text(labels, "Correct those cells.")
    problem = f"Column {cells.name!r}"
    refuse(
        np.isnan(cells.values),
        labels,
        f"{problem} is missing",
        f"{spelt('population')} is needed for every row, sampled or not. Fill it in, with 0 where "
        "nobody lives.",
    )
    refuse(cells.values < 0, labels, f"{problem} is negative", "Correct those cells.")
    return read_only(cells.values)


def refuse_too_few_people(
    population: np.ndarray,
    sample_size: np.ndarray | None,
    sampled: np.ndarray,
    name: object,
    labels: pd.Index,
) -> None:
    """Refuse a population that could not have given its sample."""
    refuse(
        sampled & (population == 0),
        labels,
        f"Column {name!r} is zero although there is a sample,",
        "Correct those cells.",
    )
    if sample_size is not None:
        refuse(
            sampled & (sample_size > population * (1 + _ROUNDING)),
            labels,
            f"Column {name!r} is less than the sample size",
            f"{spelt('population')} counts all the units from which the sample was drawn: not "
            "thousands of them, nor their share.",
        )
