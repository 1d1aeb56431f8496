"""Hierarchical Bayes as draws of the parameters."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from eub_pm.engines.parameters import parameter_groups
from eub_pm.posterior.result import Result, labelled_scales
from eub_pm.posterior.summary import Summary
from eub_pm.spec.layout import Layout

METHODS = {"nuts": "NUTS", "integrate": "importance sampling", "ep": "expectation propagation"}
_TAILS = (0.025, 0.975)
_DIAGNOSTICS = {
    "divergences": "divergences {:,.0f}",
    "r_hat": "largest R-hat {:.3f}",
    "pareto_k": "Pareto k {:.2f}",
    "ess": "effective sample size {:,.0f}",
}


@dataclass(frozen=True, eq=False, repr=False)
class Sampled(Result):
    """Posterior draws of the parameters; `Posterior` describes the other members."""

    chains: np.ndarray
    """(chains, draws, parameters)."""
    layout: Layout
    random_seed: int
    accuracy: tuple[tuple[str, float], ...]

    @property
    def draws(self) -> np.ndarray:
        """The chains, joined."""
        return self.chains.reshape(-1, self.chains.shape[-1])

    @property
    def gamma(self) -> np.ndarray:
        """The draws of the standardised coefficients."""
        return self.draws[:, : len(self.areas.basis.terms)]

    @property
    def scales(self) -> pd.Series:
        """The posterior mean of each Gaussian term's σ, by its text."""
        sigma = np.exp(self.draws[:, self.layout.log_scales]).mean(axis=0)
        return labelled_scales(self.areas, sigma)

    @property
    def theta(self) -> np.ndarray:
        """The posterior medians."""
        return np.median(self.draws, axis=0)

    @property
    def beta(self) -> pd.Series:
        """The posterior means of the coefficients, by term."""
        return self.labelled_coefficients(self.gamma.mean(axis=0))

    @property
    def nu(self) -> float:
        """The posterior median of ν, whose mean is infinite under the default prior."""
        return float(np.exp(self.theta[self.layout.log_nu]))

    @property
    def p(self) -> float:
        """The posterior mean of p, or the value at which it is held."""
        held = self.problem.p
        return float(np.exp(self.draws[:, self.layout.log_p]).mean()) if held is None else held

    @property
    def diagnostics(self) -> dict[str, float]:
        """For NUTS `divergences`, `r_hat` and `ess`; for integration `pareto_k` and `ess`."""
        return dict(self.accuracy)

    def summary(self) -> Summary:
        """Tabulate the posterior mean, standard deviation and 95% interval of each parameter."""
        draws, held = self.draws, self.problem.p
        beta = self.areas.basis.to_beta @ self.gamma.T
        named = [*zip(self.areas.basis.terms, beta, strict=True)]
        for group in parameter_groups(self.areas, self.layout, draws):
            named += group.by_name().items()
        rows = [(term, row.mean(), row.std(), *np.quantile(row, _TAILS)) for term, row in named]
        powers_of_nu = {"nu": 1, "A": -1} if self.problem.family.linear else {"nu": 1}
        for name, power in powers_of_nu.items():
            values = np.exp(power * draws[:, self.layout.log_nu])
            middle, *limits = np.quantile(values, [0.5, *_TAILS], method="nearest")
            rows.append((name, middle, np.nan, *limits))
        p = np.exp(draws[:, self.layout.log_p])
        rows.append(("p", self.p, p.std() if held is None else np.nan, *np.quantile(p, _TAILS)))
        table = pd.DataFrame(rows, columns=["", "estimate", "std_error", "lower", "upper"])
        accuracy = "   ".join(_DIAGNOSTICS[name].format(value) for name, value in self.accuracy)
        heading = self.heading(f"hierarchical Bayes by {METHODS[self.method]}")
        notes = [accuracy, "Posterior means (medians for variances) with 95% intervals."]
        return Summary.of(
            table.set_index("").rename_axis(None),
            heading,
            [*notes, *self.areas.notes, *self.warnings],
        )
