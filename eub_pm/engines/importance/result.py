"""Posterior draws of the parameters of a model with independent areas."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from eub_pm.engines.ep import leave_one_out
from eub_pm.engines.given_parameters import AtPoints, ConditionalRows
from eub_pm.engines.hierarchical import Sampled
from eub_pm.posterior.cavities import Cavities
from eub_pm.posterior.loo import LeaveOneOut
from eub_pm.spec.areas import Areas, tables_to_estimate


@dataclass(frozen=True, eq=False, repr=False)
class PlainDraws(Sampled):
    """The draws may come from importance sampling or from NUTS."""

    def posterior(
        self, new: Areas | None = None, progressbar: bool = False, with_fitted: bool = False
    ) -> AtPoints:
        """Return the exact posterior at each draw of the parameters, mixed over the draws."""
        tables = tables_to_estimate(self.areas, new, with_fitted)
        return AtPoints(ConditionalRows.of(self.problem, tables), self.draws)

    def expectation(self) -> Cavities:
        """Return what the posterior medians say of each sampled row."""
        return leave_one_out.with_known_parameters(self.problem, self.theta)

    @cached_property
    def leave_one_out(self) -> LeaveOneOut:
        """Each sampled row's prediction from the others, by reweighting the draws."""
        return leave_one_out.over_draws(self.areas, self.problem, self.draws)
