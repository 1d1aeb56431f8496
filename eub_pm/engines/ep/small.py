"""Algebra on matrices so small that a call's own checks would cost more than its sums."""

from __future__ import annotations

from typing import TYPE_CHECKING, TypeAlias

import numpy as np

if TYPE_CHECKING:
    from scipy.sparse import spmatrix

Matrix: TypeAlias = "spmatrix | np.ndarray"

_FEW_ENTRIES = 20_000


def for_products(matrix: spmatrix) -> Matrix:
    """Return a sparse matrix in the form that multiplies quickest."""
    return matrix.toarray() if matrix.shape[0] * matrix.shape[1] <= _FEW_ENTRIES else matrix


def inverse_and_log_determinant(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Invert a matrix or a stack of them, and take the logarithm of each determinant's size."""
    from scipy.linalg import lapack

    if matrix.ndim == 2 and len(matrix):
        factor, swaps, failed = lapack.dgetrf(matrix)
        if not failed:
            return lapack.dgetri(factor, swaps)[0], np.log(np.abs(factor.diagonal())).sum()
    return np.linalg.inv(matrix), np.linalg.slogdet(matrix)[1]


def solve(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Do as `np.linalg.solve`."""
    from scipy.linalg import lapack

    *_, solved, failed = lapack.dgesv(matrix, right)
    return np.linalg.solve(matrix, right) if failed else solved


def eigh(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Do as `np.linalg.eigh`."""
    from scipy.linalg import lapack

    values, axes, failed = lapack.dsyev(matrix, lower=True)
    return np.linalg.eigh(matrix) if failed else (values, axes)


def square_root(matrix: np.ndarray) -> np.ndarray:
    """Return the symmetric root of a matrix that is semidefinite but for rounding."""
    values, axes = np.linalg.eigh(matrix)
    return axes * np.sqrt(values.clip(0)) @ axes.T
