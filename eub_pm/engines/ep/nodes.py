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
    short_cuts: bool = False
    """Whether a table may be out by a small share of the error that so few nodes leave anyway. It
    is saved with a fit, which so gives the same digits in every release."""

    @classmethod
    def single(cls, engine: Propagation, state: State) -> Nodes:
        """Take one state's parameters as known. Its factor is not kept."""
        return Settled.of(engine, state).weighted(np.ones(1))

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
        for run in engine.batches(len(self.theta)):
            each = [self.sites(engine, node)[:2] for node in range(run.start, run.stop)]
            precision, shift = map(np.array, zip(*each, strict=True))
            gaussian = engine.solve(self.theta[run], Sites(precision, shift))
            means[run] = engine.offset[rows] + gaussian.mean[:, rows]
            variances[run] = gaussian.variance[:, rows].clip(0)
        return means, variances


class Settled(NamedTuple):
    """EP's result at values of the parameters that have no weights yet; see `Nodes`."""

    theta: np.ndarray
    evidence: np.ndarray
    log_density: np.ndarray
    mean: np.ndarray
    variance: np.ndarray
    gamma: np.ndarray
    covariance: np.ndarray
    precision: np.ndarray
    shift: np.ndarray

    @classmethod
    def of(cls, engine: Propagation, state: State) -> Settled:
        """Take what is needed of a sweep, at one value of the parameters or at several."""
        gaussian = state.gaussian
        mean = engine.offset + gaussian.mean
        variance = np.maximum(gaussian.variance, 0.0)
        mean[..., engine.sampled] = state.cavities.mean
        variance[..., engine.sampled] = state.cavities.variance
        found = cls(
            theta=state.theta,
            evidence=state.evidence,
            log_density=state.log_density,
            mean=mean,
            variance=variance,
            gamma=engine.centre + gaussian.coefficient_mean,
            covariance=gaussian.coefficient_covariance,
            precision=state.sites.precision,
            shift=state.sites.shift,
        )
        return found if state.theta.ndim > 1 else cls(*(field[None] for field in found))

    @classmethod
    def joined(cls, parts: Sequence[Settled]) -> Settled:
        """Put several together."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def part(self, which: np.ndarray) -> Settled:
        """Return the results at some of the values."""
        return Settled(*(field[which] for field in self))

    def weighted(self, weight: np.ndarray) -> Nodes:
        """Give the values weights that sum to 1."""
        gamma = weight @ self.gamma
        apart = self.gamma - gamma
        within = (weight[:, None, None] * self.covariance).sum(axis=0)
        return Nodes(
            theta=self.theta,
            weight=weight,
            log_density=self.log_density,
            mean=self.mean,
            variance=self.variance,
            gamma=gamma,
            covariance=within + apart.T * weight @ apart,
            precision=self.precision,
            shift=self.shift,
            short_cuts=len(weight) > 2,
        )
