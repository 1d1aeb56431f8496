"""The slopes of EP's evidence in σ, ρ, ν and p, and an estimate of its curvature.

The slopes are EM's: Fellner and Schall's for each σ, and the rows' own for ν and p. EM's steps
crawl where a map and the area effects compete for the same variation, so they are scaled by the
average information (Gilmour, Thompson and Cullis 1995), which costs one more solve.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from eub_pm.engines.ep import small
from eub_pm.engines.ep.propagation import Propagation, State

_FLATTEST = 1e-4
"""The least curvature in any direction, once each coordinate's own is scaled to 1."""
_NO_CURVATURE = 1e-100


class Derivatives(NamedTuple):
    """An objective's gradient, and its negative Hessian or an estimate of that."""

    gradient: np.ndarray
    information: np.ndarray


def _chain_rule(engine: Propagation, state: State) -> tuple[np.ndarray, np.ndarray]:
    """Return how each row's log(p/ν) and log p move with the slopes, the variance and p."""
    layout, p = engine.layout, state.cavities.p
    count = layout.n_nu_slopes + layout.n_p_slopes + 2
    of_log_p, of_log_nu = np.zeros((2, len(p), count))
    of_log_p[:, layout.log_p] = 1.0
    of_log_nu[:, layout.log_p] = 1.0
    of_log_nu[:, layout.log_nu] = -1.0
    of_log_nu[:, layout.nu_slopes] = engine.sides.nu
    if layout.n_p_slopes:
        of_log_p[:, layout.p_slopes] = (1 - p)[:, None] * engine.sides.p
        of_log_p[:, layout.log_p] = (1 - p) / -np.expm1(state.theta[layout.log_p])
    return of_log_p - of_log_nu, of_log_p


def of_evidence(engine: Propagation, state: State) -> Derivatives:
    """Differentiate the evidence in the working coordinates, at a sweep that has its scores."""
    gaussian, rows = state.gaussian, state.matched.scores
    assert rows is not None
    terms = gaussian.slopes()
    of_variance, of_p = _chain_rule(engine, state)

    def combined(by_variance: np.ndarray, by_p: np.ndarray) -> np.ndarray:
        return by_variance[:, None] * of_variance + by_p[:, None] * of_p

    scores = combined(rows.by_variance, rows.by_p)
    curvature = of_variance.T @ combined(rows.by_variance_twice, rows.by_both)
    curvature += of_p.T @ combined(rows.by_both, rows.by_p_twice)

    # A row that is moved by a parameter moves the cavities of the others.
    variance = state.variance[:, None]
    moved = combined(rows.eta_with_variance, rows.eta_with_p) / variance
    force = np.concatenate([gaussian.precision * terms.working.T, -engine.everywhere(moved.T)]).T
    information = -0.5 * force.T @ gaussian.respond(force)
    of_terms, of_effects = slice(len(terms.slopes)), slice(len(terms.slopes), None)
    information[of_terms] += 0.5 * terms.working.T @ force
    information[of_effects, of_terms] = information[of_terms, of_effects].T
    information[of_effects, of_effects] += 0.5 * moved.T @ (variance * moved)
    information[of_effects, of_effects] += 0.5 * (scores.T @ scores - curvature)
    return Derivatives(np.concatenate([terms.slopes, scores.sum(axis=0)]), information)


def positive_definite(matrix: np.ndarray) -> np.ndarray:
    """Turn the negative curvatures of a symmetric matrix over, and lift the flat ones a little."""
    size = np.sqrt(np.abs(matrix.diagonal())) + _NO_CURVATURE
    curvature, axes = small.eigh(matrix / size / size[:, None])
    return axes * np.maximum(np.abs(curvature), _FLATTEST) @ axes.T * size * size[:, None]


def standard_errors(information: np.ndarray, free: np.ndarray, change: np.ndarray) -> np.ndarray:
    """Return the errors of `change` times the coordinates, of which only the `free` vary."""
    own = information[np.ix_(free, free)]
    size = np.sqrt(np.abs(np.diag(own))) + _NO_CURVATURE
    covariance = np.linalg.pinv(own / size / size[:, None], hermitian=True) / size / size[:, None]
    return np.sqrt(np.abs(np.diag(change[:, free] @ covariance @ change[:, free].T)))
