"""Empirical Bayes: the parameters at one best value."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from eub_pm._util.notes import Note, Topic
from eub_pm.engines.likelihood.information import Boundary
from eub_pm.engines.parameters import layout_of, parameter_groups
from eub_pm.posterior.result import Result
from eub_pm.posterior.summary import Summary
from eub_pm.spec.layout import PLAIN

BOUNDARY_NOTES: dict[Boundary, Note] = {
    "no effects": Topic(
        "no_area_effects",
        "The data show no area effects: the regression explains all the variation beyond sampling "
        "error, so every estimate is its synthetic mean and nu is infinite.",
    ).note(),
    "p = 1": Topic(
        "p_reached_one",
        "p reached 1: every area gets an effect, so this fit is classical empirical Bayes and p "
        "has no standard error.",
    ).note(),
    "nu = 0": Topic(
        "nu_reached_zero",
        "nu reached its lower limit: the area effects only explain counts at the very end of their "
        "range, such as stray zeros. The posterior variance of an area with no sample then means "
        "little. Check whether those counts are really missing values.",
        "Some counts, such as stray zeros, are far from all the others and may really be missing "
        "values. Figures for areas with no data are then unreliable.",
    ).note(),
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
        if self.problem.p is None:
            return len(self.theta)
        # With p held at 0, ν has nothing to describe either.
        return len(self.theta) - (2 if self.problem.p == 0 else 1)

    @property
    def aic(self) -> float:
        """Akaike's information criterion; lower is better."""
        return 2 * self.n_parameters - 2 * self.loglik

    @property
    def bic(self) -> float:
        """The Bayesian information criterion; lower is better."""
        return float(np.log(len(self.problem.n))) * self.n_parameters - 2 * self.loglik

    def summarised(
        self,
        covariance: np.ndarray,
        errors: np.ndarray,
        inference: str,
        notes: Sequence[Note | str],
    ) -> Summary:
        """Tabulate the parameters, given γ's covariance and the errors of the rest of `theta`."""
        areas, layout = self.areas, layout_of(self.areas, self.problem)
        to_beta = areas.basis.to_beta
        beta_errors = np.sqrt(np.diag(to_beta @ covariance @ to_beta.T))
        rows = list(zip(areas.basis.terms, self.beta, beta_errors, strict=True))
        # The delta method, by a finite difference.
        step = 1e-6
        theta = self.theta[-layout.size :]
        moved = parameter_groups(areas, layout, theta + step * errors)
        for group, shifted in zip(parameter_groups(areas, layout, theta), moved, strict=True):
            own_errors = (shifted.values - group.values) / step
            rows += zip(group.by_name(), group.values, own_errors, strict=True)
        of_log_nu, of_log_p = errors[layout.effects]
        rows.append(("nu", self.nu, self.nu * of_log_nu))
        if self.problem.family.linear:
            rows.append(("A", 1 / self.nu, of_log_nu / self.nu))
        rows.append(("p", self.p, self.p * of_log_p))
        table = pd.DataFrame(rows, columns=["", "estimate", "std_error"]).set_index("")
        notes = [*notes, *areas.notes, *self.warnings]
        return Summary.of(table.rename_axis(None), self.heading(inference), notes)
