"""The result of an empirical Bayes fit."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from eub_pm.data.areas import Areas
from eub_pm.errors import DataError, check_choice, check_count, first_few, suggests_keywords, warn
from eub_pm.fitting.information import Boundary, boundary, covariance
from eub_pm.fitting.problem import COEFFICIENTS, LOG_NU, LOG_P
from eub_pm.parallel import Seed, resolve_seed, stream
from eub_pm.progress import announce
from eub_pm.results.base import Result, checked_request
from eub_pm.results.summary import Summary
from eub_pm.risk import methods, taylor
from eub_pm.risk.bootstrap import default_replicates, refit_replicates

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
class Fit(Result):
    """An empirical Bayes fit, made by `Model.fit`.

    Attributes
    ----------
    loglik : float
        The log-likelihood, with every constant.
    converged : bool
        Whether the maximum was reached.
    method : str
        The algorithm that was used.
    trace : tuple of float
        The log-likelihood at each iteration of "em" or "mcem"; otherwise the final value alone.
    """

    _theta: np.ndarray
    loglik: float
    converged: bool
    method: str
    trace: tuple[float, ...]

    @property
    def beta(self) -> pd.Series:
        """The coefficients by term, on the scale of the link and in the user's units."""
        return self._coefficients(self._theta)

    @property
    def nu(self) -> float:
        """The precision ν of the area effects; infinite if there are none."""
        return float(np.exp(self._theta[LOG_NU]))

    @property
    def p(self) -> float:
        """The probability that an area has an effect; if estimated, 0 when none has."""
        held = self._problem.p
        return float(np.exp(self._theta[LOG_P])) if held is None else held

    @property
    def boundary(self) -> Boundary | None:
        """The boundary that the fit is on: "no effects", "p = 1", "nu = 0" or None."""
        return boundary(self._problem, self._theta)

    @property
    def n_parameters(self) -> int:
        """The number of estimated parameters, as AIC and BIC count them."""
        return len(self._theta) - {None: 0, 0: 2}.get(self._problem.p, 1)  # type: ignore[arg-type]

    @property
    def aic(self) -> float:
        """Akaike's information criterion; lower is better."""
        return 2 * self.n_parameters - 2 * self.loglik

    @property
    def bic(self) -> float:
        """The Bayesian information criterion; lower is better."""
        return float(np.log(len(self._problem.n))) * self.n_parameters - 2 * self.loglik

    def summary(self) -> Summary:
        """Tabulate the parameters.

        Returns
        -------
        DataFrame
            `estimate` and `std_error` (from the observed information) of each term, `nu`, `A` for
            the normal family, and `p`. A parameter that is held or on a boundary has no standard
            error. The table is shown with the log-likelihood, AIC, BIC and any notes.
        """
        problem, to_beta = self._problem, self._areas.basis.to_beta
        omega = covariance(problem, self._z, self._theta)
        spread = np.sqrt(np.diag(to_beta @ omega[COEFFICIENTS, COEFFICIENTS] @ to_beta.T))
        of_log_nu, of_log_p = (np.sqrt(omega[i, i]) or np.nan for i in (LOG_NU, LOG_P))
        rows = [*zip(self._areas.basis.terms, self.beta, spread, strict=True)]
        rows.append(("nu", self.nu, self.nu * of_log_nu))
        if problem.family.linear:
            rows.append(("A", 1 / self.nu, of_log_nu / self.nu))
        rows.append(("p", self.p, self.p * of_log_p))
        table = pd.DataFrame(rows, columns=["", "estimate", "std_error"]).set_index("")
        notes = [f"log-likelihood {self.loglik:.3f}   AIC {self.aic:.3f}   BIC {self.bic:.3f}"]
        notes += [BOUNDARY_NOTES[self.boundary]] if self.boundary else []
        inference = "empirical Bayes" + (" (REML)" if problem.restricted else "")
        notes = list(dict.fromkeys([*notes, *self.warnings]))
        return Summary.of(table.rename_axis(None), self._heading(inference), notes)

    @suggests_keywords
    def estimates(
        self,
        cmse: str = "bootstrap",
        bootstrap: int | None = None,
        level: float = 0.95,
        threshold: float | None = None,
        random_seed: Seed = None,
        n_jobs: int | None = None,
        *,
        derivatives: str = "autodiff",
        progressbar: bool = True,
    ) -> pd.DataFrame:
        """Tabulate every area's estimate with its risk.

        Parameters
        ----------
        cmse : {"bootstrap", "taylor", "naive", "analytic"}
            How to estimate the conditional MSE. "bootstrap" is never negative. "taylor" is the
            paper's R1 − b + R2. "naive" treats the parameters as known and refits nothing.
            "analytic", for the classical normal model, gives the unconditional MSE instead.
        bootstrap : int, optional
            The number of refits; by default one that suits the size of the data. With 0, the
            observed information stands in for them and the CMSE is R1 + R2.
        level : float
            The probability of the equal-tailed interval.
        threshold : float, optional
            Adds `prob_exceed`, the probability that the area's mean is above this.
        random_seed : int or Generator, optional
            Fixes every digit. Without one, a fresh seed is recorded in the table's `attrs`.
        n_jobs : int, optional
            Workers for joblib; one, unless `joblib.parallel_config` says otherwise.
        derivatives : {"autodiff", "differences"}
            For "taylor": exact derivatives, or the paper's finite differences.
        progressbar : bool
            Whether long work shows its progress.

        Returns
        -------
        DataFrame
            One row for each input row, in order, on the scale of the rate or mean: `direct`,
            `synthetic`, `estimate`, `prob_effect`, `posterior_var`, `cmse`, `cv`, `lower`, `upper`
            and `sampled`. "taylor" adds `r1`, `r2`, `b` and `cmse_fallback`; `bootstrap=0` adds
            `r1` and `r2`. `attrs` records the method, replicates, seed and warnings.
        """
        return self._table(
            self._areas,
            cmse=cmse,
            bootstrap=bootstrap,
            level=level,
            threshold=threshold,
            random_seed=random_seed,
            n_jobs=n_jobs,
            derivatives=derivatives,
            progressbar=progressbar,
        )

    @suggests_keywords
    def _table(  # type: ignore[override]
        self,
        areas: Areas,
        *,
        cmse: str = "bootstrap",
        bootstrap: int | None = None,
        level: float = 0.95,
        threshold: float | None = None,
        random_seed: Seed = None,
        n_jobs: int | None = None,
        derivatives: str = "autodiff",
        progressbar: bool = True,
    ) -> pd.DataFrame:
        check_choice("cmse", cmse, ("bootstrap", "taylor", "naive", "analytic"))
        check_choice("derivatives", derivatives, ("autodiff", "differences"))
        request, seed = checked_request(level, threshold), resolve_seed(random_seed)
        problem, theta = self._problem, self._theta
        count = self._replicate_count(bootstrap) if cmse in ("bootstrap", "taylor") else 0
        notes: list[str] = []
        replicates = (
            self._replicates(count, seed, n_jobs, progressbar, notes) if count else theta[:0]
        )

        method: methods.Method
        if cmse == "naive":
            method = partial(methods.naive, theta)
        elif cmse == "analytic":
            if not problem.family.linear or problem.p != 1:
                raise DataError("cmse='analytic' needs family='normal' with p=1 (--p 1).")
            method = partial(methods.analytic, theta, methods.unconditional(problem, theta))
        elif not count:
            cmse = "information"
            method = partial(methods.information, theta, covariance(problem, self._z, theta))
            if self.boundary:
                notes.append(
                    f"The fit is on a boundary ({self.boundary}), where the observed information "
                    "is unreliable and the CMSE may be too small. Use bootstrap replicates."
                )
        elif cmse == "taylor":
            expansion = taylor.Expansion.from_replicates(problem, theta, replicates)
            steps = taylor.difference_steps(problem) if derivatives == "differences" else None
            method = partial(methods.second_order, theta, replicates, expansion, steps)
        else:
            method = partial(methods.bootstrap, theta, replicates)

        targets = self._targets(areas)
        columns = methods.tabulate(method, targets, request, len(replicates), n_jobs, progressbar)
        if np.any(columns.get("cmse_fallback", False)):
            notes.append(
                "The second-order CMSE was not positive for "
                f"{first_few(areas.labels[columns['cmse_fallback']])}, so R1 + R2 is used there "
                "(column cmse_fallback). cmse='bootstrap' is always positive."
            )
        return self._labelled(
            areas,
            columns,
            request,
            notes,
            cmse=cmse,
            bootstrap=count,
            failed_replicates=count - len(replicates),
            random_seed=seed if count else None,
        )

    @suggests_keywords
    def to_idata(
        self,
        bootstrap: int | None = None,
        random_seed: Seed = None,
        *,
        area_draws: bool = True,
        posterior_predictive: bool = False,
        n_jobs: int | None = None,
        progressbar: bool = True,
    ) -> Any:
        """Hand the bootstrap refits, with one draw of the area means for each, to ArviZ.

        They are not a Markov chain, and the container's attributes say so. It has one "chain" and
        no log-likelihood, and `nu` is infinite in refits that found no area effects.

        Parameters
        ----------
        bootstrap, random_seed, n_jobs, progressbar
            As for `estimates`.
        area_draws, posterior_predictive
            As for `Model.sample`.

        Returns
        -------
        InferenceData or DataTree
        """
        from eub_pm.bayes import idata

        seed, notes = resolve_seed(random_seed), list[str]()
        count = check_count("bootstrap", self._replicate_count(bootstrap), 1)
        replicates = self._replicates(count, seed, n_jobs, progressbar, notes)
        for note in notes:
            warn(note)
        attrs = {
            "inference": "empirical Bayes",
            "note": "Bootstrap refits, not a Markov chain: ignore R-hat, ESS and traces.",
        }
        contents = idata.Contents(None, area_draws, posterior_predictive, log_likelihood=False)
        rng = stream(seed, 2)
        return idata.assemble(self._areas, self._problem, replicates[None], contents, rng, attrs)

    def _parameter_draws(self, seed: int, progressbar: bool) -> np.ndarray:
        # Bootstrap refits pile up at p = 1, which would flag every area; the posterior does not.
        from eub_pm.results.sampling import integrate_areas

        problem = self._problem.holding(self._problem.p)
        return integrate_areas(self._areas, problem, {}, 2000, seed, progressbar)._draws

    def _replicate_count(self, bootstrap: int | None) -> int:
        if bootstrap is None:
            m = len(self._problem.n)
            count = default_replicates(m)
            how = f"{count:,} bootstrap replicates" if count else "the observed information"
            announce(f"Using {how} for {m:,} areas; set bootstrap= (--bootstrap) to change that.")
            return count
        return check_count("bootstrap", bootstrap, 0)

    def _replicates(
        self, count: int, seed: int, n_jobs: int | None, progressbar: bool, notes: list[str]
    ) -> np.ndarray:
        """Refit `count` bootstrap samples, adding to `notes` if any fail."""
        replicates = refit_replicates(self._problem, self._theta, count, seed, n_jobs, progressbar)
        if not len(replicates):
            raise DataError("No bootstrap refit converged. Simplify the model, or use bootstrap=0.")
        if len(replicates) < count:
            notes.append(
                f"{count - len(replicates):,} of {count:,} bootstrap refits did not converge and "
                "were left out, so the error bars may be too narrow."
            )
        return replicates
