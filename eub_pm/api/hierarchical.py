"""The hierarchical Bayes posterior that users hold."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from eub_pm._util.errors import suggests_keywords
from eub_pm._util.parallel import Seed, resolve_seed
from eub_pm.api.fitted import Fitted
from eub_pm.engines import handover
from eub_pm.engines.ep.result import Propagated
from eub_pm.engines.hierarchical import Sampled
from eub_pm.engines.idata import Contents


@dataclass(frozen=True, eq=False, repr=False)
class Integrating(Fitted):
    """A fitted model whose every column is integrated over the parameters."""

    @suggests_keywords
    def estimates(  # type: ignore[override]
        self,
        level: float = 0.95,
        threshold: float | str | None = None,
        *,
        random_seed: Seed = None,
        cmse: str = "posterior",
        bootstrap: int | None = None,
        n_jobs: int | None = None,
        reliability: str = "statcan",
        progressbar: bool = True,
    ) -> pd.DataFrame:
        """Tabulate every area's posterior mean, variance and interval.

        This is `Fitted.estimates`, with `level` and `threshold` first.

        Parameters
        ----------
        level, threshold, n_jobs, reliability, progressbar
            As for `Fit.estimates`.
        random_seed, cmse, bootstrap
            Not needed: nothing is refitted, and nothing is random. They are taken so that code
            written for a `Fit` runs, but a method that cannot apply is refused.

        Returns
        -------
        DataFrame
            The columns of `Fit.estimates`. Here `cmse` is the posterior variance.
        """
        return super().estimates(
            level=level,
            threshold=threshold,
            random_seed=random_seed,
            cmse=cmse,
            bootstrap=bootstrap,
            n_jobs=n_jobs,
            reliability=reliability,
            progressbar=progressbar,
        )


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Integrating):
    """A hierarchical Bayes posterior, made by `Model.sample` or `Model.integrate`.

    `beta` and `p` are posterior means, and `nu` is the median.
    """

    result: Sampled
    _sampled_idata: Any = None

    @property
    def random_seed(self) -> int:
        """The seed that reproduces it."""
        return self.result.random_seed

    @property
    def diagnostics(self) -> dict[str, float]:
        """For NUTS `divergences`, `r_hat` and `ess`; for integration `pareto_k` and `ess`."""
        return self.result.diagnostics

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
        result, seed = self.result, resolve_seed(random_seed)
        contents = Contents(thin, area_draws, posterior_predictive)
        if isinstance(result, Propagated):
            return handover.of_nodes(result, len(result.draws), contents, seed)
        return handover.of_draws(result, contents, seed)
