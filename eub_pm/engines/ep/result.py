"""The results of expectation propagation: at the evidence's maximum, and integrated."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError
from eub_pm._util.notes import Note, Topic
from eub_pm._util.parallel import one_blas_thread
from eub_pm.engines.deferred import Deferred
from eub_pm.engines.ep import leave_one_out
from eub_pm.engines.ep.coordinates import Sizes
from eub_pm.engines.ep.effects import effects_at
from eub_pm.engines.ep.integration import Integrated
from eub_pm.engines.ep.nodes import Nodes
from eub_pm.engines.ep.posterior import JointAtNodes
from eub_pm.engines.ep.propagation import Propagation
from eub_pm.engines.hierarchical import Sampled
from eub_pm.engines.likelihood.information import Boundary
from eub_pm.engines.maximum import BOUNDARY_NOTES, Maximum
from eub_pm.posterior import finite
from eub_pm.posterior.cavities import Cavities
from eub_pm.posterior.columns import described
from eub_pm.posterior.estimand import Estimated
from eub_pm.posterior.loo import LeaveOneOut
from eub_pm.posterior.request import TableRequest
from eub_pm.posterior.result import Result, labelled_scales
from eub_pm.posterior.summary import Summary
from eub_pm.spec.areas import Areas
from eub_pm.spec.layout import Layout
from eub_pm.spec.problem import Problem

_NO_REFITS = (
    "cannot apply to a model with Gaussian terms, or with a formula for p or nu: its table "
    "integrates over the parameters and refits nothing, so its cmse is the posterior variance. "
    "Leave it out, or use cmse='naive' (--cmse naive) for the posterior at the fitted values."
)
SIGMA_REACHED_ZERO = Topic(
    "sigma_reached_zero",
    "{term} reached sigma = 0: the data show no such variation, and the term adds nothing at the "
    "fitted values. The table still allows for a little.",
)
_BOUNDARY_NOTES_WITH_TERMS: dict[Boundary, Note] = {
    **BOUNDARY_NOTES,
    "no effects": Topic(
        "no_area_effects_beside_terms",
        "The data show no area effects beyond the regression and the Gaussian terms, so nu is "
        "infinite. The table still allows for small ones.",
    ).note(),
    "p = 1": Topic(
        "p_reached_one_beside_terms",
        "p reached 1: every area gets an effect of its own beside the terms.",
    ).note(),
}
_WIDEST_SLAB = 100
"""The slab's variance on the scale of the link, beyond which ν counts as zero."""


def solver_of(
    areas: Areas, problem: Problem, built: Propagation | None = None
) -> Deferred[Propagation]:
    """Return EP on the fitted rows. Setting it up costs several sweeps, and no table needs it."""
    return Deferred(partial(Propagation.of, areas, problem), built, pickled=False)


class Propagated(Result):
    """What the two have in common."""

    layout: Layout
    solver: Deferred[Propagation]

    @abstractmethod
    def integrated(self, progressbar: bool = False) -> Integrated:
        """Return the nodes that stand for the posterior of the parameters."""

    def posterior(
        self, new: Areas | None = None, progressbar: bool = False, with_fitted: bool = False
    ) -> JointAtNodes:
        """Return the posterior of the fitted rows, of `new` ones or both, over all parameters."""
        return self.at_nodes(self.integrated(progressbar).nodes, new, with_fitted)

    def at_nodes(
        self, nodes: Nodes, new: Areas | None = None, with_fitted: bool = False
    ) -> JointAtNodes:
        """Return `posterior`, mixed over some nodes."""
        with one_blas_thread():
            return JointAtNodes.of(self.areas, self.problem, self.solver, nodes, new, with_fitted)

    def expectation(self) -> Cavities:
        """Return what the other rows say of each sampled row, since its own data bend the terms."""
        return self.leave_one_out.forecasts[0].cavities

    def effects(self, term: str, level: float) -> pd.DataFrame:
        """Tabulate the values of a Gaussian term, on the scale of the link."""
        with one_blas_thread():
            nodes = self.integrated().nodes
            return effects_at(self.areas, self.problem, nodes, term, level)


@dataclass(frozen=True, eq=False, repr=False)
class FieldMaximum(Propagated, Maximum):
    """The evidence's maximum. In `theta` a variance at its boundary is exactly zero."""

    layout: Layout
    errors: np.ndarray
    """The standard errors of `theta`; NaN where a parameter is held or on a boundary."""
    fitted: Nodes
    """The posterior with the parameters held at `theta`."""
    integration: Deferred[Integrated]
    solver: Deferred[Propagation]

    @property
    def beta(self) -> pd.Series:
        """The coefficients' posterior means at the fitted σ, ν and p."""
        return self.labelled_coefficients(self.fitted.gamma)

    @property
    def scales(self) -> pd.Series:
        """Each Gaussian term's σ, by its text."""
        return labelled_scales(self.areas, np.exp(self.theta[self.layout.log_scales]))

    @property
    def boundary(self) -> Boundary | None:
        """The boundary that the area effects are on: "no effects", "p = 1", "nu = 0" or None."""
        if self.problem.p == 0:
            return None
        if np.isinf(self.nu):
            return "no effects"
        if (
            self.areas.family.counts
            and self.nu * _WIDEST_SLAB < Sizes.of(self.problem, self.z).unit_nu
        ):
            return "nu = 0"
        return "p = 1" if self.problem.p is None and self.p == 1 else None

    @property
    def n_parameters(self) -> int:
        """The number of coefficients and other parameters."""
        return super().n_parameters + len(self.fitted.gamma)

    def summary(self) -> Summary:
        """Tabulate the parameters, with standard errors from the average information."""
        notes: list[Note | str] = [
            f"log evidence {self.loglik:.3f}, with the coefficients integrated out. To compare "
            "formulas use compare or loo()."
        ]
        for text in self.scales.index[self.scales == 0]:
            notes.append(SIGMA_REACHED_ZERO.note(term=text))
        if self.boundary:
            wording = _BOUNDARY_NOTES_WITH_TERMS if self.layout.n_scales else BOUNDARY_NOTES
            notes.append(wording[self.boundary])
        return self.summarised(self.fitted.covariance, self.errors, "empirical Bayes by EP", notes)

    def integrated(self, progressbar: bool = False) -> Integrated:
        """Return the nodes that stand for the posterior of the parameters."""
        return self.integration.get(progressbar)

    def parameter_draws(self) -> np.ndarray:
        """Return vectors from the posterior behind the table's intervals."""
        return self.integrated().draws

    def posterior_notes(self) -> list[Note]:
        """Return any doubt about the accuracy of `posterior`."""
        return self.integrated().notes()

    @cached_property
    def leave_one_out(self) -> LeaveOneOut:
        """Each sampled row's prediction from the others, at the fitted σ, ν and p."""
        return leave_one_out.over_nodes(self.areas, self.problem, self.fitted)

    def estimate(self, new: Areas | None, request: TableRequest) -> Estimated:
        """Compute the table's columns, integrated or with "naive" at the fitted values."""
        cmse = request.cmse or "posterior"
        if cmse not in ("posterior", "naive"):
            raise DataError(f"cmse={cmse!r} {_NO_REFITS}")
        if request.bootstrap:
            raise DataError(f"bootstrap= (--bootstrap) {_NO_REFITS}")
        if request.derivatives != "autodiff":
            raise DataError(f"derivatives= {_NO_REFITS}")
        details = {"cmse": cmse, "bootstrap": 0, "failed_replicates": 0, "random_seed": None}
        if cmse == "posterior":
            found = super().estimate(new, request)
            return Estimated(found.columns, details, found.notes)
        source = finite.as_published(self.at_nodes(self.fitted, new), self.areas, new)
        return Estimated(described(source, request), details)


@dataclass(frozen=True, eq=False, repr=False)
class FieldIntegral(Propagated, Sampled):
    """Hierarchical Bayes by EP. Its `chains` are smooth draws that serve the summary alone."""

    found: Integrated
    solver: Deferred[Propagation]

    def integrated(self, progressbar: bool = False) -> Integrated:
        """Return the nodes that stand for the posterior of the parameters."""
        return self.found

    @cached_property
    def leave_one_out(self) -> LeaveOneOut:
        """Each sampled row's prediction from the others, over all parameters."""
        return leave_one_out.over_nodes(self.areas, self.problem, self.found.nodes)
