"""NUTS draws of a model with Gaussian terms."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from eub_pm._util.parallel import Stream, stream
from eub_pm.engines.ep import leave_one_out
from eub_pm.engines.ep.effects import TermDisplay
from eub_pm.engines.ep.latent import fields_of
from eub_pm.engines.ep.prior_draws import draw_values
from eub_pm.engines.given_parameters import AtPoints, ConditionalRows
from eub_pm.engines.hierarchical import Sampled
from eub_pm.families import ops
from eub_pm.posterior.cavities import Cavities
from eub_pm.posterior.loo import LeaveOneOut
from eub_pm.spec.areas import Areas, tables_to_estimate
from eub_pm.spec.terms.base import Field

_MOST_CELLS = 10_000_000
"""Draws × parameters, beyond which a table uses only some of the draws."""


class _Split(NamedTuple):
    """Draws, cut into their parts."""

    gamma: np.ndarray
    values: list[np.ndarray]
    """Of each term."""
    others: np.ndarray


@dataclass(frozen=True, eq=False, repr=False)
class FieldDraws(Sampled):
    """Each draw lists the values of every term after the coefficients."""

    def _split(self, draws: np.ndarray) -> _Split:
        counts = [len(field.levels) for field in fields_of(self.areas)]
        ends = np.cumsum([len(self.areas.basis.terms), *counts])
        gamma, *values, others = np.split(draws, ends, axis=1)
        return _Split(gamma, values, others)

    def _extended(self, draws: np.ndarray, fields: Sequence[Field]) -> np.ndarray:
        """Complete each draw with the values that `fields` have and the fitted ones lack."""
        gamma, values, others = self._split(draws)
        sigmas = np.exp(others[:, self.layout.log_scales].T)
        rhos = iter(ops.special().expit(others[:, self.layout.logit_correlations].T))
        rng = stream(self.random_seed, Stream.NEW_LEVELS)
        for k, (fitted, field) in enumerate(zip(fields_of(self.areas), fields, strict=True)):
            known = field.levels.get_indexer(fitted.levels)
            rho = next(rhos) if field.has_rho else None
            values[k] = draw_values(field, known, values[k], sigmas[k], rho, rng)
        return np.hstack([gamma, *values, others])

    def posterior(
        self, new: Areas | None = None, progressbar: bool = False, with_fitted: bool = False
    ) -> AtPoints:
        """Return the exact posterior at each draw, mixed over the draws."""
        fields = fields_of(self.areas, new)
        draws = self.draws[:: self.draws.size // _MOST_CELLS + 1]
        if new is not None:
            draws = self._extended(draws, fields)
        tables = tables_to_estimate(self.areas, new, with_fitted)
        return AtPoints(ConditionalRows.of(self.problem, tables, fields), draws)

    def expectation(self) -> Cavities:
        """Return what the other rows say of each sampled row, since its own data bend the terms."""
        return self.leave_one_out.forecasts[0].cavities

    @cached_property
    def leave_one_out(self) -> LeaveOneOut:
        """Each sampled row's prediction by EP, at the posterior medians of σ, ν and p.

        Reweighting the draws fails here, since each row has a value of its own in a map.
        """
        medians = np.median(self.draws[:, -self.layout.size :], axis=0)
        return leave_one_out.with_terms(self.areas, self.problem, medians)

    def effects(self, term: str, level: float) -> pd.DataFrame:
        """Tabulate the values of a Gaussian term, on the scale of the link."""
        shown = TermDisplay.of(self.areas, term)
        gamma, values, _ = self._split(self.draws)
        drawn = shown.of_values @ values[shown.position].T + shown.of_gamma @ gamma.T
        lower, upper = np.quantile(drawn, [(1 - level) / 2, (1 + level) / 2], axis=1)
        return shown.table(level, drawn.mean(axis=1), lower, upper)
