"""The covariance of the parameters, from the observed information."""

from __future__ import annotations

from typing import Literal, TypeAlias

import numpy as np

from eub_pm.engines.likelihood.surface import evaluate
from eub_pm.spec.layout import PLAIN
from eub_pm.spec.problem import Problem

Boundary: TypeAlias = Literal["no effects", "p = 1", "nu = 0"]

_NEAR_SMALLEST_NU = np.log(1e4)
_FLATTEST = 1e-12


def boundary(problem: Problem, theta: np.ndarray) -> Boundary | None:
    """Name the edge of the parameter space that an estimated parameter has reached."""
    if problem.p == 0:
        return None
    if np.isinf(theta[PLAIN.log_nu]):
        return "no effects"
    if theta[PLAIN.log_nu] < problem.log_nu_bounds[0] + _NEAR_SMALLEST_NU:
        return "nu = 0"
    return "p = 1" if problem.p is None and theta[PLAIN.log_p] == 0 else None


def covariance(problem: Problem, z: np.ndarray, theta: np.ndarray) -> np.ndarray:
    """Invert the information, with zeros for parameters that are held or on a boundary."""
    free = np.isfinite(theta)
    free[PLAIN.log_nu] &= boundary(problem, theta) != "nu = 0"
    free[PLAIN.log_p] &= problem.p is None and theta[PLAIN.log_p] < 0
    hessian = evaluate(problem, z[None], theta[None], np.zeros(1, int)).hessian[0]
    curvature, axes = np.linalg.eigh(-hessian[np.ix_(free, free)])
    result = np.zeros(hessian.shape)
    # A flat direction gets a huge variance, not a negative or an infinite one.
    result[np.ix_(free, free)] = axes / np.maximum(np.abs(curvature), _FLATTEST) @ axes.T
    return result
