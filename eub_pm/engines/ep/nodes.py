"""EP's posterior: weighted values of σ, ρ, ν and p, with each row's linear predictor at each."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from eub_pm.engines.ep.propagation import Propagation, Sites, State
from eub_pm.posterior.cavities import Cavities


class Nodes(NamedTuple):
    """All that a table needs. Nodes run along the first axis."""

    theta: np.ndarray
    weight: np.ndarray
    log_density: np.ndarray
    """Of each sampled row given the others, less its constant."""
    mean: np.ndarray
    variance: np.ndarray
    """With `mean`, each row's linear predictor without its own data."""
    gamma: np.ndarray
    covariance: np.ndarray
    """With `gamma`, the coefficients' posterior over all the nodes."""
    precision: np.ndarray | None = None
    shift: np.ndarray | None = None
    """With `precision`, the sites of the sampled rows. They only save finding them again."""

    @classmethod
    def single(cls, engine: Propagation, state: State) -> Nodes:
        """Take one state's parameters as known. Its factor is not kept."""
        gaussian = state.gaussian
        mean = engine.offset + gaussian.mean
        variance = gaussian.variance.clip(0)
        mean[engine.sampled] = state.cavities.mean
        variance[engine.sampled] = state.cavities.variance
        return cls(
            theta=state.theta[None],
            weight=np.ones(1),
            log_density=state.log_density[None],
            mean=mean[None],
            variance=variance[None],
            gamma=engine.centre + gaussian.coefficient_mean,
            covariance=gaussian.coefficient_covariance.copy(),
            precision=state.sites.precision[None],
            shift=state.sites.shift[None],
        )

    @classmethod
    def mixed(cls, singles: Sequence[Nodes], weight: np.ndarray) -> Nodes:
        """Give weights to single nodes."""

        def joined(name: str) -> np.ndarray:
            return np.concatenate([getattr(each, name) for each in singles])

        gammas = np.array([each.gamma for each in singles])
        apart = gammas - weight @ gammas
        within = np.tensordot(weight, [each.covariance for each in singles], 1)
        return cls(
            theta=joined("theta"),
            weight=weight,
            log_density=joined("log_density"),
            mean=joined("mean"),
            variance=joined("variance"),
            gamma=weight @ gammas,
            covariance=within + apart.T * weight @ apart,
            precision=joined("precision"),
            shift=joined("shift"),
        )

    def cavities(self, engine: Propagation, node: int) -> Cavities:
        """Return the cavities of the sampled rows at one node."""
        nu, p = engine.local(self.theta[node])
        return Cavities(self.mean[node, engine.sampled], self.variance[node, engine.sampled], nu, p)

    def sites(self, engine: Propagation, node: int) -> Sites:
        """Return the sites at one node: those kept, or else those that its cavities lead to."""
        if self.precision is not None and self.shift is not None:
            return Sites(self.precision[node], self.shift[node])
        cavities = self.cavities(engine, node)
        with np.errstate(all="ignore"):
            matched = engine.sites_matching(cavities, engine.match(cavities, cavities.mean))
        return engine.settle(self.theta[node], matched).sites

    def marginals(self, engine: Propagation, rows: slice) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and variance of some rows' linear predictors at each node."""
        means, variances = np.empty((2, len(self.theta), len(engine.offset[rows])))
        for node, theta in enumerate(self.theta):
            gaussian = engine.solve(theta, self.sites(engine, node))
            means[node] = engine.offset[rows] + gaussian.mean[rows]
            variances[node] = gaussian.variance[rows].clip(0)
        return means, variances
