"""NUTS draws of a model with Gaussian terms."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from eub_pm._util.parallel import one_blas_thread, stream
from eub_pm.engines.ep import structured
from eub_pm.engines.ep.climbing import first_sites
from eub_pm.engines.ep.conditional import draw_values, full_design
from eub_pm.engines.ep.integration import single
from eub_pm.engines.given_parameters import AtPoints
from eub_pm.engines.hierarchical import Sampled
from eub_pm.families import ops
from eub_pm.posterior.cavities import Cavities
from eub_pm.posterior.loo import LeaveOneOut
from eub_pm.spec.areas import Areas

_MOST_CELLS = 10_000_000


@dataclass(frozen=True, eq=False, repr=False)
class FieldDraws(Sampled):
    """Each draw lists the values of every term after the coefficients."""

    def _values(self, draws: np.ndarray) -> list[np.ndarray]:
        """Split draws into the coefficients, each term's values, and the other parameters."""
        counts = [len(field.levels) for field in structured.fields_of(self.areas)]
        return np.split(draws, np.cumsum([len(self.areas.basis.terms), *counts]), axis=1)

    def posterior(self, new: Areas | None = None, progressbar: bool = False) -> AtPoints:
        """Return the exact posterior at each draw, mixed over the draws."""
        areas, layout = new or self.areas, self.layout
        fields, step = structured.fields_of(self.areas, new), self.draws.size // _MOST_CELLS + 1
        draws, design = self.draws[::step], areas.design
        if new is not None:
            gamma, *values, rest = self._values(draws)
            rhos = iter(ops.special().expit(rest[:, layout.logit_correlations].T))
            sigmas, rng = np.exp(rest[:, layout.log_scales].T), stream(self.random_seed, 5)
            for k, (old, field) in enumerate(
                zip(structured.fields_of(self.areas), fields, strict=True)
            ):
                known, rho = (
                    field.levels.get_indexer(old.levels),
                    next(rhos) if field.has_rho else None,
                )
                values[k] = draw_values(field, known, values[k], sigmas[k], rho, rng)
            draws, design = (
                np.hstack([gamma, *values, rest]),
                np.vstack([self.areas.design, design]),
            )
        own = full_design(design, fields)[-len(areas.z) :]
        return AtPoints(structured.conditional(areas, self.problem, layout, own), draws)

    def expectation(self) -> Cavities:
        """Return what the other rows say of each sampled row, since its own data bend the terms."""
        return self.leave_one_out.forecasts[0].cavities

    @cached_property
    def leave_one_out(self) -> LeaveOneOut:
        """Each sampled row's prediction by EP, at the posterior medians of σ, ν and p.

        Reweighting the draws fails here, since each row has a value of its own in a map.
        """
        areas, theta = self.areas, self.theta[-self.layout.size :]
        engine = structured.engine_of(
            areas, self.problem, areas.design, structured.fields_of(areas)
        )
        with one_blas_thread():
            nodes = single(engine, engine.settle(theta, first_sites(engine, theta)))
        rows = structured.conditional(areas, self.problem, self.layout)
        return structured.left_out(areas, rows, nodes)

    def effects(self, term: str, level: float) -> pd.DataFrame:
        """Tabulate the values of a Gaussian term, on the scale of the link."""
        position = structured.find_term(self.areas, term)
        index, matrix, line = structured.displayed(self.areas, position)
        gamma, *values = self._values(self.draws)
        drawn = matrix @ values[position].T + line @ gamma.T
        lower, upper = np.quantile(drawn, [(1 - level) / 2, (1 + level) / 2], axis=1)
        columns = {"estimate": drawn.mean(axis=1), "lower": lower, "upper": upper}
        return structured.effects_table(self.areas, position, level, index, columns)
