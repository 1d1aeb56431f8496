"""The value that `aggregate`, `contrast` and a unit model's indicators all end in."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from eub_pm._util.errors import DataError
from eub_pm._util.notes import Note
from eub_pm._util.options import OVERALL
from eub_pm.posterior.aggregates.derivation import Derivation
from eub_pm.posterior.estimand import Estimand, Estimated
from eub_pm.posterior.figures import Figures
from eub_pm.posterior.marginals import Drawn, Sampler
from eub_pm.posterior.overall import Overall
from eub_pm.posterior.request import TableRequest
from eub_pm.posterior.result import Result
from eub_pm.spec.areas import Areas

NO_CHANGE = {"difference": 0.0, "ratio": 1.0}


class Origin(ABC):
    """The rows, or the people, from which figures are made."""

    @property
    @abstractmethod
    def figures(self) -> Figures:
        """The finest rows that it can give."""

    @abstractmethod
    def derive(
        self,
        derivations: Sequence[Derivation],
        progressbar: bool = False,
        n_jobs: int | None = None,
    ) -> list[Aggregated]:
        """Make each figure from the same joint draws, which are the same at every call."""

    @property
    def model(self) -> Result | None:
        """The area-level fit whose rows these are, if there is one."""
        return None

    @property
    def boundaries(self) -> Any:
        """The outlines of its areas, as a GeoDataFrame indexed by id, if it has them."""
        graph = None if self.model is None else self.model.areas.structure.graph
        return None if graph is None else graph.boundaries


@dataclass(frozen=True, eq=False)
class Draws:
    """A posterior given by joint draws, as (draws, rows)."""

    values: np.ndarray
    synthetic: np.ndarray
    prob_effect: None = None

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of draws and of rows."""
        return len(self.values), self.values.shape[1]

    def part(self, rows: slice) -> Draws:
        """Return a run of the rows."""
        return Draws(self.values[:, rows], self.synthetic[rows])

    def mixture(self) -> Draws:
        """Return the posterior of each row, which the draws give too."""
        # Each row's draws are put side by side, since every column of the table reads them all.
        return Draws(np.asfortranarray(self.values), self.synthetic)

    @property
    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """Each row's mean and variance, which are infinite for a ratio to what may be zero."""
        with np.errstate(invalid="ignore", over="ignore"):
            variance = self.values.var(axis=0, ddof=1)
            return self.values.mean(axis=0), np.where(np.isnan(variance), np.inf, variance)

    def quantiles(self, levels: Sequence[float]) -> list[np.ndarray]:
        """Return each row's quantile at each of `levels`."""
        # Sorting whole rows is several times quicker than `np.quantile` is down columns.
        in_order = np.sort(self.values.T)
        places = np.quantile(np.arange(len(self.values)), levels, method="inverted_cdf")
        return list(np.where(np.isnan(in_order[:, -1]), np.nan, in_order[:, places.astype(int)].T))

    def exceedance(self, threshold: float | np.ndarray) -> np.ndarray:
        """Return the share of each row's draws that are above `threshold`."""
        return (self.values > threshold).mean(axis=0)

    def sampler(self, count: int) -> Sampler:
        """Return what gives any of `count` of the draws, evenly spread."""

        def draw(numbers: np.ndarray, _: np.random.Generator) -> Drawn:
            values = self.values[numbers * len(self.values) // count]
            return values, np.zeros(values.shape, bool)

        return draw


@dataclass(frozen=True, eq=False, repr=False)
class Aggregated(Estimand):
    """Labelled figures with joint draws. Nothing here is scaled by `per`."""

    rows: Figures
    point: np.ndarray
    """The estimates: the statistic of the rows' own estimates, so that regions add up exactly."""
    synthetic: np.ndarray
    draws: np.ndarray
    """(draws, rows)."""
    size: np.ndarray
    """What each error is judged against: the estimate, or for a difference its two sides."""
    everywhere: Overall | None
    """The same figure for all the areas together, unless that is no yardstick, as for totals."""
    derivation: Derivation
    definition: tuple[str, ...]
    """Sentences that tell a reader what the figure is."""
    heading: tuple[str, ...]
    """The lines that say what was fitted, and to what."""
    family: str
    bounds: tuple[float, float]
    random_seed: int
    warnings: tuple[Note | str, ...] = ()
    notes: tuple[Note, ...] = ()
    """What was done as asked, which needs no warning."""
    origin: Origin | None = None
    """What other groups are made from. Without it, only the figures' own draws are at hand."""

    def figures(self, new: Areas | None = None) -> Figures:
        """Describe its rows."""
        return self.rows

    def published(self, new: Areas | None = None, progressbar: bool = False) -> Draws:
        """Return the draws."""
        return Draws(self.draws, self.synthetic)

    def overall(self) -> Overall:
        """Return the same figure for all the areas together, for each time and stratum."""
        if self.everywhere is None:
            raise DataError(
                "These figures have no overall one to be compared with, as totals and a single "
                "region do not. Give the threshold as a number."
            )
        return self.everywhere

    @property
    def support(self) -> tuple[float, float]:
        """The range of the figures."""
        return self.bounds

    @property
    def family_name(self) -> str:
        """The family of the model behind it."""
        return self.family

    def default_threshold(self) -> float | str:
        """Return no change for a contrast, and otherwise the overall figure."""
        return OVERALL if self.rows.contrast is None else NO_CHANGE[self.rows.contrast]

    def estimate(self, new: Areas | None, request: TableRequest) -> Estimated:
        """Read the columns off the draws; `cmse` is their mean squared distance from `point`."""
        found = super().estimate(new, request)
        offset = np.nan_to_num(found.columns["estimate"] - self.point, nan=np.inf, posinf=np.inf)
        with np.errstate(over="ignore"):
            cmse = found.columns["posterior_var"] + offset**2
        columns = found.columns | {"estimate": self.point.copy(), "cmse": cmse, "size": self.size}
        details = {**found.details, "draws": len(self.draws), "definition": list(self.definition)}
        return replace(found, columns=columns, details=details)
