"""The result of hierarchical Bayes, by NUTS or by integration."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from eub_pm.bayes import idata
from eub_pm.data.areas import Areas
from eub_pm.errors import suggests_keywords
from eub_pm.fitting.problem import COEFFICIENTS, LOG_NU, LOG_P
from eub_pm.parallel import Seed, resolve_seed, stream
from eub_pm.results.base import Result, checked_request
from eub_pm.results.summary import Summary
from eub_pm.risk import methods

_METHODS = {"nuts": "NUTS", "integrate": "importance sampling"}
_DIAGNOSTICS = {
    "divergences": "divergences {:,.0f}",
    "r_hat": "largest R-hat {:.3f}",
    "pareto_k": "Pareto k {:.2f}",
    "ess": "effective sample size {:,.0f}",
}


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Result):
    """A hierarchical Bayes posterior, made by `Model.sample` or `Model.integrate`.

    Attributes
    ----------
    method : {"nuts", "integrate"}
        How it was computed.
    random_seed : int
        The seed that reproduces it.
    """

    _chains: np.ndarray
    method: str
    random_seed: int
    _diagnostics: tuple[tuple[str, float], ...]
    _sampled_idata: Any

    @property
    def _draws(self) -> np.ndarray:
        return self._chains.reshape(-1, self._chains.shape[-1])

    @property
    def _theta(self) -> np.ndarray:
        return np.median(self._draws, axis=0)

    @property
    def beta(self) -> pd.Series:
        """The posterior means of the coefficients, by term."""
        return self._coefficients(self._draws.mean(axis=0))

    @property
    def nu(self) -> float:
        """The posterior median of ν, whose mean is infinite under the default prior."""
        return float(np.exp(self._theta[LOG_NU]))

    @property
    def p(self) -> float:
        """The posterior mean of p, or the value at which it is held."""
        held = self._problem.p
        return float(np.exp(self._draws[:, LOG_P]).mean()) if held is None else held

    @property
    def diagnostics(self) -> dict[str, float]:
        """For NUTS `divergences`, `r_hat` and `ess`; for integration `pareto_k` and `ess`."""
        return dict(self._diagnostics)

    @cached_property
    def idata(self) -> Any:
        """The draws for ArviZ: an InferenceData on PyMC 5, and a DataTree on PyMC 6."""
        if self._sampled_idata is not None:
            return self._sampled_idata
        return self.to_idata(random_seed=self.random_seed)

    @suggests_keywords
    def to_idata(
        self,
        random_seed: Seed = None,
        *,
        thin: int | None = None,
        area_draws: bool = True,
        posterior_predictive: bool = False,
    ) -> Any:
        """Build a container like `idata` with other contents, and no sampler statistics.

        Parameters
        ----------
        random_seed : int or Generator, optional
            The seed of the per-area draws.
        thin, area_draws, posterior_predictive
            As for `Model.sample`.

        Returns
        -------
        InferenceData or DataTree
        """
        attrs = {"inference": f"hierarchical Bayes by {_METHODS[self.method]}"}
        if self.method != "nuts":
            attrs["note"] = "Resampled importance draws, not a Markov chain: ignore R-hat and ESS."
        contents = idata.Contents(thin, area_draws, posterior_predictive)
        rng = stream(resolve_seed(random_seed), 2)
        return idata.assemble(self._areas, self._problem, self._chains, contents, rng, attrs)

    def summary(self) -> Summary:
        """Tabulate the parameters.

        Returns
        -------
        DataFrame
            The posterior mean (`estimate`), standard deviation (`std_error`) and 95% interval
            (`lower`, `upper`) of each. For `nu` and `A` the estimate is the median.
        """
        draws, held = self._draws, self._problem.p
        beta = self._areas.basis.to_beta @ draws[:, COEFFICIENTS].T
        rows = [
            (term, row.mean(), row.std(), *np.quantile(row, [0.025, 0.975]))
            for term, row in zip(self._areas.basis.terms, beta, strict=True)
        ]
        for name, power in [("nu", 1), ("A", -1)][: 1 + self._problem.family.linear]:
            values = np.exp(power * draws[:, LOG_NU])
            middle, *limits = np.quantile(values, [0.5, 0.025, 0.975], method="nearest")
            rows.append((name, middle, np.nan, *limits))
        p = np.exp(draws[:, LOG_P])
        rows.append(
            ("p", self.p, p.std() if held is None else np.nan, *np.quantile(p, [0.025, 0.975]))
        )
        table = pd.DataFrame(rows, columns=["", "estimate", "std_error", "lower", "upper"])
        accuracy = "   ".join(_DIAGNOSTICS[name].format(value) for name, value in self._diagnostics)
        heading = self._heading(f"hierarchical Bayes by {_METHODS[self.method]}")
        notes = [accuracy, "Posterior means (medians for variances) with 95% intervals."]
        return Summary.of(table.set_index("").rename_axis(None), heading, [*notes, *self.warnings])

    @suggests_keywords
    def estimates(
        self,
        level: float = 0.95,
        threshold: float | None = None,
        *,
        n_jobs: int | None = None,
        progressbar: bool = True,
    ) -> pd.DataFrame:
        """Tabulate every area's posterior mean, variance and interval.

        Parameters
        ----------
        level, threshold, n_jobs, progressbar
            As for `Fit.estimates`.

        Returns
        -------
        DataFrame
            The columns of `Fit.estimates`. Here `cmse` is the posterior variance.
        """
        return self._table(
            self._areas, level=level, threshold=threshold, n_jobs=n_jobs, progressbar=progressbar
        )

    @suggests_keywords
    def _table(  # type: ignore[override]
        self,
        areas: Areas,
        *,
        level: float = 0.95,
        threshold: float | None = None,
        n_jobs: int | None = None,
        progressbar: bool = True,
    ) -> pd.DataFrame:
        request, draws = checked_request(level, threshold), self._draws
        method, targets = partial(methods.integrated, draws), self._targets(areas)
        columns = methods.tabulate(method, targets, request, len(draws), n_jobs, progressbar)
        return self._labelled(
            areas, columns, request, [], cmse="posterior", random_seed=self.random_seed
        )

    def _parameter_draws(self, seed: int, progressbar: bool) -> np.ndarray:
        return self._draws
