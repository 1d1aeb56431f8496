"""What the other rows predict for each row: the two numbers behind checks and model weights."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from eub_pm._util.parallel import Stream, blocks, stream
from eub_pm.posterior.cavities import Cavities, prior_pieces
from eub_pm.posterior.pieces import Pieces
from eub_pm.spec.areas import Areas

_ROWS = 2**13


def log_constants(areas: Areas) -> np.ndarray:
    """Return what makes each sampled row's log density a whole one, on the user's scale."""
    z, n, jacobian = map(areas.only_sampled, (areas.z, areas.n, areas.log_jacobian))
    return areas.family.log_constant(z, n) + jacobian


class Forecast(NamedTuple):
    """One model's view of each sampled row without that row's data, and its weight in a stack."""

    areas: Areas
    cavities: Cavities
    weight: float = 1.0

    def pieces(self, rows: slice) -> Pieces:
        """Return the law of the true means of a run of the sampled rows."""
        return prior_pieces(self.areas.family, self.cavities.part(rows), self.areas.transform)

    def bounds(self, nodes: int = 12) -> np.ndarray:
        """Return the probabilities of a lower response, and of one no higher: (2, rows)."""
        areas = self.areas
        low = high = areas.z
        if areas.censoring is not None:
            low, high = (np.where(areas.censored, end, areas.z) for end in areas.censoring[:2])
        low, high, n = map(areas.only_sampled, (low, high, areas.n))
        found = np.empty((2, len(n)))
        for rows in blocks(len(n), _ROWS):
            pieces = self.pieces(rows)
            found[:, rows] = pieces.response_cdf(high[rows], n[rows], nodes)
            if areas.family.counts:
                found[0, rows] = pieces.response_cdf(low[rows] - 1, n[rows], nodes)
        return np.array([found.min(axis=0), found[1]])


@dataclass(frozen=True, eq=False)
class LeaveOneOut:
    """Arrays have one entry for each sampled row."""

    elpd: np.ndarray
    """The log density of the row's response given the other rows, on the user's scale."""
    forecasts: tuple[Forecast, ...]

    @classmethod
    def of(cls, areas: Areas, log_density: np.ndarray, cavities: Cavities) -> LeaveOneOut:
        """Complete log densities that lack their constant and their Jacobian."""
        return cls(log_density + log_constants(areas), (Forecast(areas, cavities),))

    @cached_property
    def bounds(self) -> np.ndarray:
        """The probabilities of a lower response, and of one no higher: (2, rows)."""
        return np.sum([each.weight * each.bounds() for each in self.forecasts], axis=0).clip(0, 1)

    @cached_property
    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance of each row's true value given the others, on the user's scale."""
        parts = blocks(len(self.elpd), _ROWS)
        found = np.array(
            [np.hstack([each.pieces(rows).moments() for rows in parts]) for each in self.forecasts]
        )
        weight = np.array([each.weight for each in self.forecasts])
        mean = weight @ found[:, 0]
        return mean, weight @ (found[:, 1] + (found[:, 0] - mean) ** 2)

    def pit(self, rng: np.random.Generator) -> np.ndarray:
        """Return values that are uniform if the model is true; a count's is drawn in its step."""
        below, upto = self.bounds
        return upto - rng.random(len(upto)) * (upto - below)


def loo_table(areas: Areas, loo: LeaveOneOut, seed: int) -> pd.DataFrame:
    """Tabulate `elpd` and `pit` for every row, empty where there is no sample."""
    values = np.full((len(areas.z), 2), np.nan)
    values[areas.sampled] = np.column_stack([loo.elpd, loo.pit(stream(seed, Stream.PITS))])
    table = pd.DataFrame(values, areas.labels.copy(), ["elpd", "pit"])
    table.attrs = {"random_seed": seed}
    return table
