"""Standardising a design matrix, so that the units and offsets of covariates never matter."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eub_pm._util.errors import DataError, first_few
from eub_pm._util.parallel import blocks

MAX_TERMS = 1_000
MAX_CELLS = 200_000_000
"""The most columns, and the most numbers, that a dense matrix of the rows may have."""

_COLLINEAR = 1e-9
_EPS = np.finfo(float).eps


@dataclass(frozen=True, eq=False)
class Basis:
    """The linear map between the user's terms and orthogonal columns of one size."""

    terms: tuple[str, ...]
    centre: np.ndarray
    rotation: np.ndarray
    to_beta: np.ndarray
    """β = to_beta @ γ."""

    @classmethod
    def build(cls, matrix: np.ndarray, terms: Sequence[str], scale: float) -> Basis:
        """Orthogonalise the columns of `matrix` to a root mean square of `scale`."""
        m, q = matrix.shape
        empty = [terms[j] for j in np.flatnonzero(~matrix.any(axis=0)).tolist()]
        if empty:
            raise DataError(
                f"Term {first_few(empty)} is zero in every sampled area, so it cannot be "
                "estimated. If it is an interaction, no area has that combination: merge "
                "categories or drop the term."
            )
        centre, uncentre = np.zeros(q), np.eye(q)
        constant = np.ptp(matrix, axis=0) == 0
        if constant.any():
            # Centring first keeps the digits of a covariate that has a huge offset.
            intercept = constant.argmax()
            centre = np.where(constant, 0.0, matrix.mean(axis=0))
            uncentre[intercept] -= centre / matrix[0, intercept]
        size = np.maximum(matrix.max(axis=0) - centre, centre - matrix.min(axis=0))
        if (size < 1e-100).any():
            raise DataError(f"Term {terms[size.argmin()]!r} varies by under 1e-100. Rescale it.")
        triangle = np.empty((0, q))
        for rows in blocks(m, max(2**16, q)):
            stacked = np.vstack([triangle, (matrix[rows] - centre) / size])
            triangle = np.asarray(np.linalg.qr(stacked, "r"))
        # What rounding of the raw values could pass off as independent variation.
        blur = 16 * _EPS * np.abs(centre) / size
        indicators = np.array([((column == 0) | (column == 1)).all() for column in matrix.T])
        _refuse_collinear(triangle, terms, indicators, blur, 16 * _EPS * np.sqrt(m))
        triangle *= np.sign(np.diag(triangle))[:, None]
        rotation = np.linalg.inv(triangle) / size[:, None] * (scale * np.sqrt(m))
        return cls(tuple(terms), centre, rotation, uncentre @ rotation)

    def standardise(self, matrix: np.ndarray) -> np.ndarray:
        """Express rows of the user's design in the orthogonal columns."""
        return (matrix - self.centre) @ self.rotation


def _refuse_collinear(
    triangle: np.ndarray,
    terms: Sequence[str],
    indicators: np.ndarray,
    blur: np.ndarray,
    rounding: float,
) -> None:
    norms, own = np.linalg.norm(triangle, axis=0), np.abs(np.diag(triangle))
    for j in np.flatnonzero(own <= (_COLLINEAR + blur) * norms).tolist():
        weights = np.linalg.solve(triangle[:j, :j], triangle[:j, j]) * norms[:j] / norms[j]
        # A huge offset within categories makes a column long, not dependent: so measure it
        # against what the categories leave of it, and against the error of the decomposition.
        groups = triangle[:, indicators]
        explained = groups @ np.linalg.lstsq(groups, triangle[:, j])[0]
        spread = np.linalg.norm(triangle[:, j] - explained)
        noise = (blur[j] + rounding) * (1 + np.abs(weights).sum()) * norms[j]
        if own[j] > _COLLINEAR * spread + noise:
            continue
        others = [term for term, w in zip(terms, weights, strict=False) if abs(w) > 1e-6]
        raise DataError(
            f"Term {terms[j]!r} is collinear with {first_few(others, 8)} in the sampled areas, so "
            "their effects cannot be told apart. Drop one of them; in an interaction, merge "
            "categories so that every combination has an area."
        )
