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
"""The share of a column's length that must be its own, and not that of the columns before it."""
_ROUNDING = 16 * np.finfo(float).eps
"""A generous bound on the relative error of one stored number, after a few operations."""
_SMALLEST_RANGE = 1e-100
_NOTABLE_WEIGHT = 1e-6
"""In a dependence among columns, the least weight of a column that is named as part of it."""
_ROWS_AT_ONCE = 2**16


@dataclass(frozen=True, eq=False)
class Basis:
    """The linear map between the user's terms and orthogonal columns of one size."""

    terms: tuple[str, ...]
    centre: np.ndarray
    rotation: np.ndarray
    """The orthogonal columns are (X − centre) @ rotation, and their coefficients are γ."""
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
                "categories or drop the term, or write it as (1 | a:b)."
            )
        centre = np.zeros(q)
        uncentre = np.eye(q)
        constant = np.ptp(matrix, axis=0) == 0
        if constant.any():
            # Centring first keeps the digits of a covariate that has a huge offset.
            intercept = constant.argmax()
            centre = np.where(constant, 0.0, matrix.mean(axis=0))
            uncentre[intercept] -= centre / matrix[0, intercept]
        size = np.maximum(matrix.max(axis=0) - centre, centre - matrix.min(axis=0))
        if (size < _SMALLEST_RANGE).any():
            raise DataError(f"Term {terms[size.argmin()]!r} varies by under 1e-100. Rescale it.")
        # The R of a QR decomposition, built a block of rows at a time to spare memory.
        triangle = np.empty((0, q))
        for rows in blocks(m, max(_ROWS_AT_ONCE, q)):
            stacked = np.vstack([triangle, (matrix[rows] - centre) / size])
            triangle = np.asarray(np.linalg.qr(stacked, "r"))
        # What rounding of the raw values could pass off as independent variation.
        blur = _ROUNDING * np.abs(centre) / size
        indicators = np.array([((column == 0) | (column == 1)).all() for column in matrix.T])
        _refuse_collinear(triangle, terms, indicators, blur, _ROUNDING * np.sqrt(m))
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
    """Refuse a column that the earlier ones give, judging by the R of their QR decomposition."""
    norms = np.linalg.norm(triangle, axis=0)
    own = np.abs(np.diag(triangle))  # the length of what the earlier columns leave of each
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
        others = [term for term, w in zip(terms, weights, strict=False) if abs(w) > _NOTABLE_WEIGHT]
        raise DataError(
            f"Term {terms[j]!r} is collinear with {first_few(others, 8)} in the sampled areas, so "
            "their effects cannot be told apart. Drop one of them; in an interaction, merge "
            "categories so that every combination has an area, or write it as (1 | a:b)."
        )
