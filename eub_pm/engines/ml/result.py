"""The empirical Bayes fit of a model with independent areas."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError, check_count, first_few
from eub_pm._util.notes import Note, Topic
from eub_pm._util.parallel import one_blas_thread
from eub_pm._util.progress import announce
from eub_pm.engines.deferred import Deferred
from eub_pm.engines.ep import leave_one_out
from eub_pm.engines.given_parameters import AtPoints, ConditionalRows
from eub_pm.engines.importance.points import Points
from eub_pm.engines.likelihood.information import Boundary, boundary, covariance
from eub_pm.engines.maximum import BOUNDARY_NOTES, Maximum
from eub_pm.engines.ml import cmse as methods
from eub_pm.engines.ml import taylor
from eub_pm.engines.ml.bootstrap import default_replicates, refit_replicates
from eub_pm.engines.ml.laplace import AtPeak, Laplace
from eub_pm.families.transforms import IDENTITY
from eub_pm.posterior import finite
from eub_pm.posterior.cavities import Cavities
from eub_pm.posterior.columns import Request, described, tabulate
from eub_pm.posterior.estimand import Estimated
from eub_pm.posterior.loo import LeaveOneOut
from eub_pm.posterior.request import TableRequest
from eub_pm.posterior.summary import Summary
from eub_pm.spec.areas import Areas, tables_to_estimate
from eub_pm.spec.layout import PLAIN

_BY_REFITS = ("bootstrap", "taylor")

INFORMATION_AT_BOUNDARY = Topic(
    "information_at_boundary",
    "The fit is on a boundary ({boundary}), where the observed information is unreliable and the "
    "CMSE may be too small. Use bootstrap replicates, or cmse='posterior'.",
    "The standard errors may be too small.",
)
CMSE_FALLBACK = Topic(
    "cmse_fallback",
    "The second-order CMSE was not positive for {rows}, so R1 + R2 is used there (column "
    "cmse_fallback). cmse='bootstrap' is always positive.",
)
FAILED_REFITS = Topic(
    "failed_refits",
    "{failed:,} of {count:,} bootstrap refits did not converge and were left out, so the error "
    "bars may be too narrow.",
    "Part of the calculation of the standard errors failed, so they may be too small.",
)


class Refits(NamedTuple):
    """The parameters of the bootstrap refits that converged, and a warning if some did not."""

    theta: np.ndarray
    notes: list[Note]


@dataclass(frozen=True, eq=False, repr=False)
class MaximumLikelihood(Maximum):
    """The exact maximum of the likelihood."""

    integration: Deferred[Points]
    """The posterior of the parameters, which the intervals need and the estimates do not."""

    @property
    def beta(self) -> pd.Series:
        """The coefficients by term, on the scale of the link and in the user's units."""
        return self.labelled_coefficients(self.theta[PLAIN.coefficients])

    @property
    def boundary(self) -> Boundary | None:
        """The boundary that the fit is on: "no effects", "p = 1", "nu = 0" or None."""
        return boundary(self.problem, self.theta)

    def summary(self) -> Summary:
        """Tabulate the parameters, with standard errors from the observed information."""
        omega = covariance(self.problem, self.z, self.theta)
        errors = np.sqrt(np.diag(omega)[PLAIN.effects])
        notes: list[Note | str] = [
            f"log-likelihood {self.loglik:.3f}   AIC {self.aic:.3f}   BIC {self.bic:.3f}"
        ]
        if self.boundary:
            notes.append(BOUNDARY_NOTES[self.boundary])
        return self.summarised(
            omega[PLAIN.coefficients, PLAIN.coefficients],
            np.where(errors > 0, errors, np.nan),
            "empirical Bayes (REML)" if self.problem.restricted else "empirical Bayes",
            notes,
        )

    def points(self, progressbar: bool = False) -> Points:
        """Return the parameter vectors that stand for the posterior."""
        with one_blas_thread():
            return self.integration.get(progressbar)

    @cached_property
    def _laplace(self) -> Laplace | None:
        with one_blas_thread():
            return Laplace.if_accurate(self.problem.holding(self.problem.p), self.z, self.theta)

    def parameter_draws(self) -> np.ndarray:
        """Return vectors from the posterior behind the table's intervals."""
        return self.points().many

    def posterior(
        self, new: Areas | None = None, progressbar: bool = False, with_fitted: bool = False
    ) -> AtPoints | AtPeak:
        """Return the posterior of the fitted rows, of `new` ones or both, over all parameters."""
        rows = ConditionalRows.of(self.problem, tables_to_estimate(self.areas, new, with_fitted))
        if self._laplace and self._laplace.suits(rows.problem):
            return AtPeak(rows, self._laplace)
        points = self.points(progressbar)
        return AtPoints(rows, points.few, points.many)

    def posterior_notes(self) -> list[Note]:
        """Return any doubt about the accuracy of `posterior`."""
        return self.points().notes()

    def expectation(self) -> Cavities:
        """Return what the fitted parameters say of each sampled row."""
        return leave_one_out.with_known_parameters(self.problem, self.theta)

    @cached_property
    def leave_one_out(self) -> LeaveOneOut:
        """Each sampled row's prediction from the others, at the fitted ν and p."""
        return leave_one_out.of_coefficients(self.areas, self.problem, self.theta)

    def point_estimates(self, new: Areas | None) -> methods.Columns:
        """Return the plug-in "estimate" and "synthetic" columns."""
        rows = ConditionalRows.of(self.problem, [new or self.areas])
        columns = tabulate(partial(methods.naive, self.theta), rows, (1, len(rows.z)), Request())
        return finite.finished_columns(columns, self.areas, new)

    def estimate(self, new: Areas | None, request: TableRequest) -> Estimated:
        """Compute the plug-in estimate and its CMSE, with limits from `posterior`."""
        cmse = request.cmse or "bootstrap"
        seed = request.seed
        areas = new or self.areas
        rows = ConditionalRows.of(self.problem, [areas])
        count = self.replicate_count(request.bootstrap) if cmse in _BY_REFITS else 0
        replicates, notes = Refits(np.empty((0, len(self.theta))), [])
        if count:
            replicates, notes = self.refits(count, seed, request.n_jobs, request.progressbar)
        elif cmse in _BY_REFITS:
            cmse = "information"
            if self.boundary:
                notes.append(INFORMATION_AT_BOUNDARY.note(boundary=self.boundary))
        method = self._method(cmse, replicates, request.derivatives)
        source: AtPoints | AtPeak
        if cmse == "naive":
            source = AtPoints(rows, self.theta[None])
        else:
            source = self.posterior(new, request.progressbar)
            notes += self.posterior_notes()
        cells_a_row = len(replicates)
        if cmse == "posterior":
            cells_a_row = AtPoints(rows, self.points().few).shape[0]
        columns = described(finite.as_published(source, self.areas, new), request)
        plug_in = tabulate(method, rows, (cells_a_row, len(rows.z)), request, "CMSE")
        columns |= finite.finished_columns(plug_in, self.areas, new)
        if np.any(columns.get("cmse_fallback", False)):
            notes.append(CMSE_FALLBACK.note(rows=first_few(areas.labels[columns["cmse_fallback"]])))
        details = {
            "cmse": cmse,
            "bootstrap": count,
            "failed_replicates": count - len(replicates),
            "random_seed": seed if count else None,
        }
        return Estimated(columns, details, tuple(notes))

    def _method(
        self, cmse: str, replicates: np.ndarray, derivatives: str
    ) -> Callable[[ConditionalRows], methods.Columns]:
        problem, theta = self.problem, self.theta
        if cmse == "analytic":
            if not problem.family.linear or problem.p != 1:
                raise DataError("cmse='analytic' needs family='normal' with p=1 (--p 1).")
            return partial(methods.analytic, theta, methods.unconditional(problem, theta))
        if cmse == "information":
            return partial(methods.information, theta, covariance(problem, self.z, theta))
        if cmse == "posterior":
            return partial(methods.expected_loss, theta, self.points().few)
        if cmse == "taylor":
            expansion = taylor.Expansion.from_replicates(problem, theta, replicates)
            # The compiled derivatives are those of the modelled scale.
            exact = derivatives == "autodiff" and self.areas.transform is IDENTITY
            steps = None if exact else taylor.difference_steps(problem)
            return partial(methods.second_order, theta, expansion, steps)
        if cmse == "naive":
            return partial(methods.naive, theta)
        return partial(methods.bootstrap, theta, replicates)

    def replicate_count(self, bootstrap: int | None) -> int:
        """Return the number of refits to make: the one asked for, or one that suits the data."""
        if bootstrap is None:
            m = len(self.problem.n)
            count = default_replicates(m)
            how = f"{count:,} bootstrap replicates" if count else "the observed information"
            announce(f"Using {how} for {m:,} areas; set bootstrap= (--bootstrap) to change that.")
            return count
        return check_count("bootstrap", bootstrap, 0)

    def refits(self, count: int, seed: int, n_jobs: int | None, progressbar: bool) -> Refits:
        """Refit `count` bootstrap samples."""
        theta = refit_replicates(self.problem, self.theta, count, seed, n_jobs, progressbar)
        if not len(theta):
            raise DataError("No bootstrap refit converged. Simplify the model, or use bootstrap=0.")
        failed = count - len(theta)
        return Refits(theta, [FAILED_REFITS.note(failed=failed, count=count)] if failed else [])
