"""Empirical Bayes: the parameters at one best value."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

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

_LIMITS = (
    "lower and upper are 95% limits. For a parameter with a bounded range they come from its "
    "posterior, and say more than the standard error."
)
_TAILS = (0.025, 0.975)
_NORMAL_LIMIT = 1.959964
_STEP = 1e-6
"""In standard errors: the finite difference of the delta method."""


class _Line(NamedTuple):
    """One parameter in a summary."""

    estimate: float
    std_error: float
    lower: float
    upper: float

    @classmethod
    def unbounded(cls, estimate: float, error: float) -> _Line:
        reach = _NORMAL_LIMIT * error
        return cls(estimate, error, estimate - reach, estimate + reach)

    @classmethod
    def bounded(cls, estimate: float, error: float, draws: np.ndarray | None) -> _Line:
        """Take the limits from posterior draws, of which a held parameter has none."""
        if draws is None:
            return cls(estimate, error, np.nan, np.nan)
        lower, upper = np.quantile(draws, _TAILS)
        # A maximum is often on a boundary, which no equal-tailed interval reaches.
        return cls(estimate, error, min(lower, estimate), max(upper, estimate))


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

    @abstractmethod
    def parameter_draws(self) -> np.ndarray:
        """Return vectors from the posterior behind the table's intervals."""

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
        rows = [
            (term, _Line.unbounded(estimate, error))
            for term, estimate, error in zip(areas.basis.terms, self.beta, beta_errors, strict=True)
        ]
        theta = self.theta[-layout.size :]
        draws = self.parameter_draws() if layout.n_scales or self.problem.p != 0 else theta[None]
        for fitted, moved, drawn in zip(
            *(parameter_groups(areas, layout, x) for x in (theta, theta + _STEP * errors, draws)),
            strict=True,
        ):
            for k, name in enumerate(fitted.by_name()):
                estimate = fitted.values[k]
                error = (moved.values[k] - estimate) / _STEP
                if fitted.kind in ("sigma", "rho"):
                    rows.append((name, _Line.bounded(estimate, error, drawn.values[:, k])))
                else:
                    rows.append((name, _Line.unbounded(estimate, error)))

        of_log_nu, of_log_p = errors[layout.effects]
        nu = None if self.problem.p == 0 else np.exp(draws[:, layout.log_nu])
        p = np.exp(draws[:, layout.log_p]) if self.problem.p is None else None
        rows.append(("nu", _Line.bounded(self.nu, self.nu * of_log_nu, nu)))
        if self.problem.family.linear:
            variances = None if nu is None else 1 / nu
            rows.append(("A", _Line.bounded(1 / self.nu, of_log_nu / self.nu, variances)))
        rows.append(("p", _Line.bounded(self.p, self.p * of_log_p, p)))
        names, figures = zip(*rows, strict=True)
        table = pd.DataFrame(list(figures), list(names))
        notes = [*notes, _LIMITS, *areas.notes, *self.warnings]
        return Summary.of(table, self.heading(inference), notes)
