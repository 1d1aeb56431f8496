"""Empirical Bayes, and its exact form for a model with independent areas."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError, check_choice, check_count, first_few
from eub_pm._util.notes import worded
from eub_pm._util.options import CMSE_METHODS, DERIVATIVES
from eub_pm._util.parallel import Seed, one_blas_thread, resolve_seed
from eub_pm._util.progress import announce
from eub_pm.engines.given_parameters import AtPoints, Targets
from eub_pm.engines.importance.points import Points, place
from eub_pm.engines.independent import at_parameters, left_out, targets_of
from eub_pm.engines.ml import cmse as methods
from eub_pm.engines.ml import taylor
from eub_pm.engines.ml.bootstrap import default_replicates, refit_replicates
from eub_pm.engines.ml.information import Boundary, boundary, covariance
from eub_pm.families.transforms import IDENTITY
from eub_pm.posterior.cavities import Cavities
from eub_pm.posterior.columns import Request, tabulate
from eub_pm.posterior.loo import LeaveOneOut
from eub_pm.posterior.result import Estimated, Result, described
from eub_pm.posterior.summary import Summary
from eub_pm.spec.areas import Areas
from eub_pm.spec.layout import PLAIN

BOUNDARY_NOTES: dict[Boundary, str] = {
    "no effects": (
        "The data show no area effects: the regression explains all the variation beyond sampling "
        "error, so every estimate is its synthetic mean and nu is infinite."
    ),
    "p = 1": (
        "p reached 1: every area gets an effect, so this fit is classical empirical Bayes and p "
        "has no standard error."
    ),
    "nu = 0": (
        "nu reached its lower limit: the area effects only explain counts at the very end of their "
        "range, such as stray zeros. The posterior variance of an area with no sample then means "
        "little. Check whether those counts are really missing values."
    ),
}


@dataclass(frozen=True, eq=False, repr=False)
class Maximum(Result):
    """The parameter vector `theta` at the maximum; `Fit` describes the other members."""

    theta: np.ndarray
    loglik: float
    converged: bool
    trace: tuple[float, ...]

    @property
    def nu(self) -> float:
        """The precision ν of the area effects; infinite if there are none."""
        return float(np.exp(self.theta[PLAIN.log_nu]))

    @property
    def p(self) -> float:
        """The probability that an area has an effect; if estimated, 0 when none has."""
        held = self.problem.p
        return float(np.exp(self.theta[PLAIN.log_p])) if held is None else held

    @property
    @abstractmethod
    def boundary(self) -> Boundary | None:
        """The boundary that the area effects are on, if any."""

    @property
    def n_parameters(self) -> int:
        """The number of estimated parameters, as AIC and BIC count them."""
        return len(self.theta) - {None: 0, 0: 2}.get(self.problem.p, 1)  # type: ignore[arg-type]

    @property
    def aic(self) -> float:
        """Akaike's information criterion; lower is better."""
        return 2 * self.n_parameters - 2 * self.loglik

    @property
    def bic(self) -> float:
        """The Bayesian information criterion; lower is better."""
        return float(np.log(len(self.problem.n))) * self.n_parameters - 2 * self.loglik

    def summarised(
        self, rows: list[tuple], of_logs: np.ndarray, inference: str, notes: list[str]
    ) -> Summary:
        """Complete a summary's `rows` with ν and p, given the errors of their logarithms."""
        of_log_nu, of_log_p = of_logs
        rows = [*rows, ("nu", self.nu, self.nu * of_log_nu)]
        if self.problem.family.linear:
            rows.append(("A", 1 / self.nu, of_log_nu / self.nu))
        rows.append(("p", self.p, self.p * of_log_p))
        table = pd.DataFrame(rows, columns=["", "estimate", "std_error"]).set_index("")
        notes = worded([*notes, *self.areas.notes, *self.warnings])
        return Summary.of(table.rename_axis(None), self.heading(inference), notes)


@dataclass(frozen=True, eq=False, repr=False)
class MaximumLikelihood(Maximum):
    """The exact maximum of the likelihood."""

    placed: list[Points] = field(default_factory=list)
    """The value of `points`, once it has been computed."""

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
        problem, to_beta = self.problem, self.areas.basis.to_beta
        omega, gamma = covariance(problem, self.z, self.theta), PLAIN.coefficients
        spread = np.sqrt(np.diag(to_beta @ omega[gamma, gamma] @ to_beta.T))
        rows = [*zip(self.areas.basis.terms, self.beta, spread, strict=True)]
        of_logs = np.sqrt(np.diag(omega)[PLAIN.effects])
        notes = [f"log-likelihood {self.loglik:.3f}   AIC {self.aic:.3f}   BIC {self.bic:.3f}"]
        notes += [BOUNDARY_NOTES[self.boundary]] if self.boundary else []
        inference = "empirical Bayes" + (" (REML)" if problem.restricted else "")
        return self.summarised(rows, np.where(of_logs > 0, of_logs, np.nan), inference, notes)

    def points(self, progressbar: bool = False) -> Points:
        """Return the parameter vectors that stand for the posterior, computing them once."""
        if not self.placed:
            problem = self.problem.holding(self.problem.p)
            with one_blas_thread():
                self.placed.append(place(problem, self.z, self.theta, progressbar))
        return self.placed[0]

    def posterior(self, new: Areas | None = None, progressbar: bool = False) -> AtPoints:
        """Return the posterior of the fitted rows, or of `new` ones, over all parameters."""
        points = self.points(progressbar)
        return AtPoints(targets_of(self, new), points.few, points.many)

    def posterior_notes(self) -> list[str]:
        """Return any doubt about the accuracy of `posterior`."""
        return self.points().notes()

    def expectation(self) -> Cavities:
        """Return what the fitted parameters say of each sampled row."""
        return at_parameters(self.problem, self.theta)

    @cached_property
    def leave_one_out(self) -> LeaveOneOut:
        """Each sampled row's prediction from the others, at the fitted ν and p."""
        return left_out(self, self.theta)

    def estimate(
        self,
        new: Areas | None,
        request: Request,
        cmse: str = "bootstrap",
        bootstrap: int | None = None,
        random_seed: Seed = None,
        derivatives: str = "autodiff",
    ) -> Estimated:
        """Compute the plug-in estimate and its CMSE, with limits from `posterior`."""
        check_choice("cmse", cmse, CMSE_METHODS)
        check_choice("derivatives", derivatives, DERIVATIVES)
        seed, targets, notes = resolve_seed(random_seed), targets_of(self, new), list[str]()
        count = self.replicate_count(bootstrap) if cmse in ("bootstrap", "taylor") else 0
        replicates = np.empty((0, len(self.theta)))
        if count:
            replicates = self.replicates(count, seed, request.n_jobs, request.progressbar, notes)
        elif cmse in ("bootstrap", "taylor"):
            cmse = "information"
            if self.boundary:
                notes.append(
                    f"The fit is on a boundary ({self.boundary}), where the observed information "
                    "is unreliable and the CMSE may be too small. Use bootstrap replicates, or "
                    "cmse='posterior'."
                )
        method = self._method(cmse, replicates, derivatives)
        if cmse == "naive":
            source = AtPoints(targets, self.theta[None])
        else:
            source = self.posterior(new, request.progressbar)
            notes += self.posterior_notes()
        shape = (max(len(replicates), source.shape[0] * (cmse == "posterior")), len(targets.z))
        columns = described(source, request) | tabulate(method, targets, shape, request, "CMSE")
        if np.any(columns.get("cmse_fallback", False)):
            labels = (new or self.areas).labels[columns["cmse_fallback"]]
            notes.append(
                f"The second-order CMSE was not positive for {first_few(labels)}, so R1 + R2 is "
                "used there (column cmse_fallback). cmse='bootstrap' is always positive."
            )
        details = {
            "cmse": cmse,
            "bootstrap": count,
            "failed_replicates": count - len(replicates),
            "random_seed": seed if count else None,
        }
        return Estimated(columns, details, tuple(notes))

    def _method(
        self, cmse: str, replicates: np.ndarray, derivatives: str
    ) -> Callable[[Targets], methods.Columns]:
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

    def replicates(
        self, count: int, seed: int, n_jobs: int | None, progressbar: bool, notes: list[str]
    ) -> np.ndarray:
        """Refit `count` bootstrap samples, adding to `notes` if any fail."""
        replicates = refit_replicates(self.problem, self.theta, count, seed, n_jobs, progressbar)
        if not len(replicates):
            raise DataError("No bootstrap refit converged. Simplify the model, or use bootstrap=0.")
        if len(replicates) < count:
            notes.append(
                f"{count - len(replicates):,} of {count:,} bootstrap refits did not converge and "
                "were left out, so the error bars may be too narrow."
            )
        return replicates
