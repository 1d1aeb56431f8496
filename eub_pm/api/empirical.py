"""The empirical Bayes fit that users hold."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from eub_pm._util.errors import DataError, suggests_keywords
from eub_pm._util.parallel import Seed, resolve_seed
from eub_pm.api.fitted import Fitted
from eub_pm.engines import handover
from eub_pm.engines.ep.result import FieldMaximum
from eub_pm.engines.idata import Contents
from eub_pm.engines.likelihood.information import Boundary
from eub_pm.engines.maximum import Maximum
from eub_pm.engines.ml.result import MaximumLikelihood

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
