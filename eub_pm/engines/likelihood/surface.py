"""Summing a kernel over areas, and carrying its derivatives to the coefficients."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from eub_pm._util.parallel import blocks
from eub_pm.families.kernel.cache import kernel
from eub_pm.families.kernel.ranges import Hidden
from eub_pm.families.kernel.windows import published
from eub_pm.spec.layout import PLAIN, nu_and_p, pack
from eub_pm.spec.problem import Problem, linear_predictor

CELLS = 8_000
"""Area-by-batch cells per kernel call: few enough for its outputs to stay in the cache."""
_FIRST_OUTPUTS, _ALL_OUTPUTS = 2, 11
"""Of the kernel: the log density and r, and then the 3 slopes and 6 curvatures."""
_PARAMETERS_BESIDE_ETA = {6: 1, 10: 2}
"""By the number of terms that a value, a gradient and a Hessian's triangle come to."""


class Surface(NamedTuple):
    """A batch of objective values with their gradients and Hessians."""

    value: np.ndarray
    gradient: np.ndarray
    hessian: np.ndarray

    @classmethod
    def zeros(cls, batch: int, parameters: int) -> Surface:
        """Return an empty sum."""
        shape = (batch, parameters)
        return cls(np.zeros(batch), np.zeros(shape), np.zeros((*shape, parameters)))

    def add(self, rows: slice, design: np.ndarray, terms: Sequence[np.ndarray]) -> None:
        """Add areas' values, gradients and Hessians (upper triangle by rows) in (eta, …)."""
        q, others = design.shape[1], _PARAMETERS_BESIDE_ETA[len(terms)]
        ones = np.ones(len(design))
        gradient, hessian = self.gradient[rows], self.hessian[rows]
        value, by_eta, *rest = terms
        first, (by_eta_twice, *second) = rest[:others], rest[others:]
        self.value[rows] += value @ ones
        gradient[:, :q] += by_eta @ design
        weighted = (by_eta_twice[:, None, :] * np.ascontiguousarray(design.T)).reshape(
            -1, len(ones)
        )
        hessian[:, :q, :q] += (weighted @ design).reshape(len(value), q, q)
        corner = iter(second[others:])
        for i in range(q, q + others):
            gradient[:, i] += first[i - q] @ ones
            hessian[:, :q, i] += second[i - q] @ design
            for j in range(i, q + others):
                hessian[:, i, j] += next(corner) @ ones
            hessian[:, i, :i] = hessian[:, :i, i]


def _tiles(
    problem: Problem,
    z: np.ndarray,
    theta: np.ndarray,
    owner: np.ndarray,
    wanted: int = _FIRST_OUTPUTS,
) -> Iterator[tuple[slice, slice, list[np.ndarray]]]:
    """Yield at least the first `wanted` outputs of the kernel, a tile at a time."""
    compiled, (nu, p) = kernel(problem.family, "likelihood"), nu_and_p(theta)
    for areas in blocks(len(problem.n), CELLS):
        n, design = problem.n[None, areas], problem.design[areas]
        for rows in blocks(len(theta), CELLS // n.size):
            eta = linear_predictor(problem.family, design, theta[rows])
            inputs = z[owner[rows], areas], n, eta, nu[rows], p[rows]
            outputs = list(compiled(*inputs))
            if problem.windows and (
                hidden := Hidden.among(problem.family, problem.windows.part(areas), *inputs)
            ):
                outputs = hidden.likelihood(outputs, wanted)
            yield rows, areas, outputs


def evaluate(problem: Problem, z: np.ndarray, theta: np.ndarray, owner: np.ndarray) -> Surface:
    """Return the log-likelihood, less its constant, of `z[owner[i]]` at `theta[i]`."""
    surface = Surface.zeros(*theta.shape)
    for rows, areas, (logp, _, *derivatives) in _tiles(problem, z, theta, owner, _ALL_OUTPUTS):
        surface.add(rows, problem.design[areas], [logp, *derivatives])
    if problem.restricted:
        _restrict(problem, theta, surface)
    return surface


def values(problem: Problem, z: np.ndarray, theta: np.ndarray, owner: np.ndarray) -> np.ndarray:
    """Return the values of `evaluate` alone."""
    if problem.restricted:
        return evaluate(problem, z, theta, owner).value
    total = np.zeros(len(theta))
    for rows, _, (logp, *_) in _tiles(problem, z, theta, owner):
        total[rows] += logp.sum(axis=1)
    return total


def values_over_p(
    problem: Problem, z: np.ndarray, theta: np.ndarray, owner: np.ndarray, levels: np.ndarray
) -> np.ndarray:
    """Return `values` with p replaced by each of `levels`, from one pass at p = 1/2."""
    at_half = pack(theta[:, PLAIN.coefficients], theta[:, PLAIN.log_nu], np.log(0.5))
    total = np.zeros((len(theta), len(levels)))
    for rows, _, (logp, r, *_) in _tiles(problem, z, at_half, owner):
        total[rows] += logp.sum(axis=1, keepdims=True)
        for column, p in enumerate(levels):
            # With r at p = 1/2, the slab is 2r times that mixture, and the spike 2(1 − r) times.
            total[rows, column] += np.log(2 * (1 - p) + (4 * p - 2) * r).sum(axis=1)
    return total


def pointwise(
    problem: Problem, z: np.ndarray, theta: np.ndarray, owner: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each area's log density, less its constant, and its responsibility r."""
    logp, r = np.empty((2, len(theta), len(problem.n)))
    for rows, areas, outputs in _tiles(problem, z, theta, owner):
        logp[rows, areas], r[rows, areas] = outputs[:2]
    return logp, r


def constant(problem: Problem, z: np.ndarray) -> np.ndarray:
    """Return the part of the log-likelihood that holds no parameter, for each row of `z`."""
    z = published(problem.windows, z)
    return np.broadcast_to(problem.family.log_constant(z, problem.n), z.shape).sum(axis=-1)


def rounding(problem: Problem, z: np.ndarray) -> np.ndarray:
    """Return a bound on the rounding error of the log-likelihood, for each row of `z`."""
    return 4 * np.finfo(float).eps * problem.family.magnitude(z, problem.n).sum(axis=-1)


def _restrict(problem: Problem, theta: np.ndarray, surface: Surface) -> None:
    """Add REML's −½ log det X'WX, in which W depends on ν alone."""
    design = problem.design
    shrinkage = 1 / (1 + np.exp(theta[:, [PLAIN.log_nu]]) / problem.n)
    weight = problem.n * (1 - shrinkage)
    information, slope, curve = (
        (w[:, None, :] * design.T) @ design
        for w in (weight, weight * shrinkage, weight * shrinkage * (2 * shrinkage - 1))
    )
    slope, curve = np.linalg.solve(information, slope), np.linalg.solve(information, curve)
    surface.value[:] -= 0.5 * np.linalg.slogdet(information)[1]
    surface.gradient[:, PLAIN.log_nu] -= 0.5 * np.einsum("bii->b", slope)
    surface.hessian[:, PLAIN.log_nu, PLAIN.log_nu] -= 0.5 * np.einsum(
        "bii->b", curve - slope @ slope
    )
