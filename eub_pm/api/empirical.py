"""The empirical Bayes fit that users hold."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import pandas as pd

from eub_pm._util.errors import DataError, suggests_keywords
from eub_pm._util.parallel import Seed, resolve_seed
from eub_pm.api.fitted import Fitted
from eub_pm.engines import handover
from eub_pm.engines.ep.result import FieldMaximum
from eub_pm.engines.idata import Contents
from eub_pm.engines.likelihood.information import Boundary
from eub_pm.engines.maximum import Maximum
from eub_pm.engines.ml.result import MaximumLikelihood
from eub_pm.posterior import table

_DRAWS = 1000


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Fitted):
    """An empirical Bayes fit, made by `Model.fit`."""

    result: Maximum

    @property
    def loglik(self) -> float:
        """The log-likelihood with every constant; with Gaussian terms, the log evidence."""
        return self.result.loglik

    @property
    def converged(self) -> bool:
        """Whether the maximum was reached."""
        return self.result.converged

    @property
    def trace(self) -> tuple[float, ...]:
        """`loglik` at each iteration of EM or sweep of EP; otherwise the final value alone."""
        return self.result.trace

    @property
    def boundary(self) -> Boundary | None:
        """The boundary that the fit is on: "no effects", "p = 1", "nu = 0" or None."""
        return self.result.boundary

    @property
    def n_parameters(self) -> int:
        """The number of estimated parameters, as AIC and BIC count them."""
        return self.result.n_parameters

    @property
    def aic(self) -> float:
        """Akaike's criterion; lower is better. With Gaussian terms, only for one formula."""
        return self.result.aic

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, with the same limit as `aic`."""
        return self.result.bic

    @suggests_keywords
    def estimates(
        self,
        cmse: str = "bootstrap",
        bootstrap: int | None = None,
        level: float = 0.95,
        threshold: float | str | None = None,
        random_seed: Seed = None,
        n_jobs: int | None = None,
        *,
        derivatives: str = "autodiff",
        reliability: str = "statcan",
        progressbar: bool = True,
    ) -> pd.DataFrame:
        """Tabulate every area's estimate with its risk.

        The estimate takes the fitted parameters as known. The limits and `prob_exceed` come from
        the posterior over the parameters, whichever way the CMSE is estimated but "naive".

        Parameters
        ----------
        cmse : {"bootstrap", "posterior", "taylor", "naive", "analytic"}
            How to estimate the conditional MSE. "bootstrap" is never negative. "posterior" is the
            posterior expected loss, which is steadier and needs no refits. "taylor" is the paper's
            R1 − b + R2. "naive" treats the parameters as known, in the intervals too.
            "analytic", for the classical normal model, gives the unconditional MSE instead.
        bootstrap : int, optional
            The number of refits; by default one that suits the size of the data. With 0, the
            observed information stands in for them and the CMSE is R1 + R2.
        level : float
            The probability of the equal-tailed interval.
        threshold : float or "overall", optional
            Adds `prob_exceed`, the probability that the area's mean is above this, which is in
            the units of `per`. "overall" is the total count over the total exposure or trials,
            or the average of a survey's estimates; with `time`, that of the row's own time.
        random_seed : int or Generator, optional
            Fixes every digit. Without one, a fresh seed is recorded in the table's `attrs`.
        n_jobs : int, optional
            Workers for joblib; one, unless `joblib.parallel_config` says otherwise.
        derivatives : {"autodiff", "differences"}
            For "taylor": exact derivatives, or the paper's finite differences.
        reliability : {"statcan", "nchs"}
            The rule that grades each estimate "release", "caution" or "suppress". "statcan" has
            bands of `cv` that end at 16.5% and 33.3%. "nchs" judges the width of the 95%
            interval, whatever `level` is, and has no "caution".
        progressbar : bool
            Whether long work shows its progress.

        Returns
        -------
        DataFrame
            One row for each input row, in order, on the scale of the rate or mean: `direct`,
            `synthetic`, `estimate`, `prob_effect`, `posterior_var`, `cmse`, `cv`, `lower`, `upper`
            and `sampled`. "taylor" adds `r1`, `r2`, `b` and `cmse_fallback`; `bootstrap=0` adds
            `r1` and `r2`. Last come `label` (if the model has one), `direct_se` and `reliability`.
            `attrs` records the method, replicates, seed, units and warnings.
        """
        return self._table(
            None,
            cmse=cmse,
            bootstrap=bootstrap,
            level=level,
            threshold=threshold,
            random_seed=random_seed,
            n_jobs=n_jobs,
            derivatives=derivatives,
            reliability=reliability,
            progressbar=progressbar,
        )

    @suggests_keywords
    def _table(  # type: ignore[override]
        self,
        new: Any,
        *,
        cmse: str | None = None,
        bootstrap: int | None = None,
        level: float = 0.95,
        threshold: float | str | None = None,
        random_seed: Seed = None,
        n_jobs: int | None = None,
        derivatives: str = "autodiff",
        reliability: str = "statcan",
        progressbar: bool = True,
    ) -> pd.DataFrame:
        request = table.checked_request(level, threshold, n_jobs, progressbar, reliability)
        options = {"bootstrap": bootstrap, "random_seed": random_seed, "derivatives": derivatives}
        return table.estimates(
            self.result, new, request, **options, **({} if cmse is None else {"cmse": cmse})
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
        """Hand the bootstrap refits to ArviZ, with as many draws of the area means.

        They are not a Markov chain, and the container's attributes say so. It has one "chain" and
        no log-likelihood, and `nu` is infinite in refits that found no area effects. The area
        means are drawn from the posterior behind the table's intervals. A fit with Gaussian terms
        has no refits, and hands over 1,000 joint draws from that posterior.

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
        result, seed = self.result, resolve_seed(random_seed)
        if isinstance(result, MaximumLikelihood):
            contents = Contents(None, area_draws, posterior_predictive, log_likelihood=False)
            return handover.of_refits(result, bootstrap, contents, seed, n_jobs, progressbar)
        if bootstrap:
            raise DataError("A fit with Gaussian terms has no bootstrap refits. Leave it out.")
        assert isinstance(result, FieldMaximum)
        contents = Contents(None, area_draws, posterior_predictive)
        return handover.of_nodes(result, _DRAWS, contents, seed)


@dataclass(frozen=True, eq=False, repr=False)
class FieldFit(Fit):
    """A `Fit` with Gaussian terms, or with a formula for p or ν."""

    @suggests_keywords
    def estimates(
        self,
        cmse: str = "posterior",
        bootstrap: int | None = None,
        level: float = 0.95,
        threshold: float | str | None = None,
        random_seed: Seed = None,
        n_jobs: int | None = None,
        *,
        derivatives: str = "autodiff",
        reliability: str = "statcan",
        progressbar: bool = True,
    ) -> pd.DataFrame:
        """Tabulate every row's posterior mean, variance and interval.

        Parameters
        ----------
        cmse : {"posterior", "naive"}
            "posterior" integrates every column over σ, ρ, ν and p, the estimate included. "naive"
            is the posterior at their fitted values. Either way `cmse` is the posterior variance.
        level, threshold, n_jobs, reliability, progressbar
            As for `Fit.estimates`.
        bootstrap, random_seed, derivatives
            Not needed: nothing is refitted, and nothing is random.

        Returns
        -------
        DataFrame
            The columns of `Fit.estimates`. `synthetic` includes the Gaussian terms.
        """
        return self._table(
            None,
            cmse=cmse,
            bootstrap=bootstrap,
            level=level,
            threshold=threshold,
            random_seed=random_seed,
            n_jobs=n_jobs,
            derivatives=derivatives,
            reliability=reliability,
            progressbar=progressbar,
        )


def hold(result: Maximum) -> Fit:
    """Wrap a maximum in the class whose defaults suit it."""
    return FieldFit(result) if isinstance(result, FieldMaximum) else Fit(result)
