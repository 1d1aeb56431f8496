"""What every check is given: the residuals, and the things to set them against."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from eub_pm._util.parallel import stream
from eub_pm.assess.checks.residuals import Residuals
from eub_pm.posterior.result import Result
from eub_pm.spec.areas import Areas

MOST_ROWS = 20_000
"""Enough to make clear any departure that is large enough to matter."""

_CHOICE_OF_ROWS = 5
"""The random stream that chooses the rows of a large table."""
_RUN_OF_TIMES = 50
"""A long series is kept or left out in runs of so many times."""
_MOST_CATEGORIES = 12


@dataclass(frozen=True, eq=False)
class CheckedFit:
    """A fitted model, as the checks see it."""

    result: Result
    seed: int = 0

    @property
    def areas(self) -> Areas:
        """The input; for a stack, as its user declared it."""
        return self.result.areas

    @cached_property
    def members(self) -> tuple[Areas, ...]:
        """The input of each model in the result."""
        return tuple(each.areas for each in self.result.leave_one_out.forecasts)

    def select(self, chosen: np.ndarray) -> Residuals:
        """Return the residuals of some of the sampled rows."""
        return Residuals(self.areas, self.result.leave_one_out, np.sort(chosen))

    @cached_property
    def all_rows(self) -> Residuals:
        """All the sampled rows, for what is cheap to compute."""
        return self.select(np.arange(self.areas.sampled.sum()))

    @cached_property
    def rows(self) -> Residuals:
        """The sampled rows, or in a large table a random choice of them."""
        if len(self.all_rows) <= MOST_ROWS:
            return self.all_rows
        return self.select(self._shuffled()[:MOST_ROWS])

    @cached_property
    def mapped(self) -> Areas | None:
        """The input of a member that has neighbours."""
        return next((each for each in self.members if each.structure.graph is not None), None)

    @cached_property
    def area_codes(self) -> np.ndarray:
        """A number for each row's area, whatever the order of the rows."""
        ids = self.areas.keys.areas(self.areas.labels)
        return pd.factorize(ids.astype(str), sort=True)[0]

    @cached_property
    def key_codes(self) -> dict[str, np.ndarray]:
        """For the time and for each stratum, each row's place in the order of its values."""
        areas, codes = self.areas, {}
        if areas.keys.time is not None and areas.structure.time is not None:
            codes[areas.keys.time] = np.unique(areas.structure.time, return_inverse=True)[1]
        for name, levels in areas.strata.items():
            codes[name] = levels.get_indexer(areas.labels.get_level_values(name))
        return codes

    def _shuffled(self) -> np.ndarray:
        """Shuffle the sampled rows, keeping together an area's rows, and neighbours' too."""
        areas, rng = self.areas, stream(self.seed, _CHOICE_OF_ROWS)
        # Numbers go to rows by their content, so that the order of the table does not matter.
        columns = areas.covariates.set_axis(range(areas.covariates.shape[1]), axis=1)
        content = pd.util.hash_pandas_object(columns.assign(z=areas.z, n=areas.n), index=False)
        by_row = np.empty(len(content))
        by_row[np.argsort(content.to_numpy())] = rng.random(len(content))

        by_cluster = by_row
        if areas.keys.within:
            by_cluster = rng.random(self.area_codes.max() + 1)[self.area_codes]
        structure = (self.mapped or areas).structure
        graph = structure.graph
        # On a map of larger regions, any choice of rows covers it.
        if graph is not None and len(graph.ids) > self.area_codes.max():
            own = rng.random(len(graph.ids))
            least_around = own.copy()
            np.minimum.at(least_around, graph.pairs.ravel(), own[graph.pairs[:, ::-1].ravel()])
            by_cluster = least_around[structure.node]
        if areas.keys.time is not None:
            run = self.key_codes[areas.keys.time] // _RUN_OF_TIMES
            by_cluster = (by_cluster + rng.random(run.max() + 1)[run]) % 1
        return np.lexsort((areas.only_sampled(by_row), areas.only_sampled(by_cluster)))

    @cached_property
    def _covariates(self) -> dict[str, pd.Series]:
        """The formula's columns at `rows`, but for the size and time, which have own checks."""
        areas = self.areas
        others = (areas.size_column if areas.family.counts else None, areas.structure.time_column)
        names = (name for name in areas.formula.covariate_columns if name not in others)
        return {name: areas.covariates[name].iloc[self.rows.index] for name in names}

    @cached_property
    def numbers(self) -> dict[str, np.ndarray]:
        """The numeric covariates that have more than two values."""
        found = self._covariates.items()
        return {name: x.to_numpy() for name, x in found if x.dtype.kind == "f" and x.nunique() > 2}

    @cached_property
    def categories(self) -> dict[str, pd.Series]:
        """The other covariates, if they have few enough values to compare."""
        others = ((name, x) for name, x in self._covariates.items() if name not in self.numbers)
        return {name: x for name, x in others if 1 < x.nunique() <= _MOST_CATEGORIES}

    @cached_property
    def sample_size(self) -> np.ndarray | None:
        """A survey's sample sizes at `rows`, if they were given."""
        for each in self.members:
            if each.variances is not None and each.variances.sample_size is not None:
                return each.variances.sample_size[self.rows.index]
        return None
