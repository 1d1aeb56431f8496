"""What every check is given: the residuals, and the things to set them against."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from eub_pm._util.parallel import stream
from eub_pm.assess.checks.rows import Rows
from eub_pm.posterior.result import Result
from eub_pm.spec.areas import Areas

MOST_ROWS = 20_000
"""Enough to make clear any departure that is large enough to matter."""

_RUN_OF_TIMES = 50
_MOST_CATEGORIES = 12


@dataclass(frozen=True, eq=False)
class Evidence:
    """A fitted model, as the checks see it."""

    result: Result
    seed: int
    advice: dict[str, str] = field(default_factory=dict)
    """The remedies that have been worked out, by name."""

    @property
    def areas(self) -> Areas:
        """The input; for a stack, that of its plainest member."""
        return self.result.areas

    @cached_property
    def members(self) -> tuple[Areas, ...]:
        """The input of each model in the result."""
        return tuple(each.areas for each in self.result.leave_one_out.forecasts)

    def select(self, chosen: np.ndarray) -> Rows:
        """Return some of the sampled rows."""
        return Rows(self.areas, self.result.leave_one_out, np.sort(chosen))

    @cached_property
    def every(self) -> Rows:
        """All the sampled rows, for what is cheap to compute."""
        return self.select(np.arange(self.areas.sampled.sum()))

    @cached_property
    def rows(self) -> Rows:
        """The sampled rows, or in a large table a random choice of them."""
        if len(self.every) <= MOST_ROWS:
            return self.every
        return self.select(self._drawn()[:MOST_ROWS])

    @cached_property
    def mapped(self) -> Areas | None:
        """The input of a member that has neighbours."""
        return next((each for each in self.members if each.structure.graph is not None), None)

    @cached_property
    def area_codes(self) -> np.ndarray:
        """A number for each row's area, whatever the order of the rows."""
        return pd.factorize(self.areas.labels.get_level_values(0).astype(str), sort=True)[0]

    def _drawn(self) -> np.ndarray:
        """Shuffle the sampled rows, keeping neighbours in space and in time together."""
        areas, rng, time = self.areas, stream(self.seed, 5), self.areas.structure.time
        columns = areas.covariates.set_axis(range(areas.covariates.shape[1]), axis=1)
        content = pd.util.hash_pandas_object(columns.assign(z=areas.z, n=areas.n), index=False)
        own = np.empty(len(content))
        own[np.argsort(content.to_numpy())] = rng.random(len(content))
        lots = own if time is None else rng.random(self.area_codes.max() + 1)[self.area_codes]
        structure = (self.mapped or areas).structure
        graph, node = structure.graph, structure.node
        # On a map of larger regions, any choice of rows covers it.
        if graph is not None and len(graph.ids) > self.area_codes.max():
            first = rng.random(len(graph.ids))
            least = first.copy()
            np.minimum.at(least, graph.pairs.ravel(), first[graph.pairs[:, ::-1].ravel()])
            lots = least[node]
        if time is not None:
            run = np.unique(time, return_inverse=True)[1] // _RUN_OF_TIMES
            lots = (lots + rng.random(run.max() + 1)[run]) % 1
        return np.lexsort((areas.only_sampled(own), areas.only_sampled(lots)))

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
