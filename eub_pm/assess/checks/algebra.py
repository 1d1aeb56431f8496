"""Ranks, skewness, orthonormal columns and least squares."""

from __future__ import annotations

import numpy as np


def ranks(x: np.ndarray) -> np.ndarray:
    """Return ranks between 0 and 1, equal for equal values."""
    _, which, counts = np.unique(x, return_inverse=True, return_counts=True)
    return ((np.cumsum(counts) - counts / 2) / len(x))[which]


def unit(columns: np.ndarray) -> np.ndarray:
    """Scale each column to length 1."""
    return columns / (np.linalg.norm(columns, axis=0) + 1e-300)


def span(columns: np.ndarray, least: float = 1e-5) -> np.ndarray:
    """Return an orthonormal basis of `columns`, without the directions shorter than `least`."""
    values, vectors = np.linalg.eigh(columns.T @ columns)
    kept = values > least**2
    return columns @ (vectors[:, kept] / np.sqrt(values[kept]))


def leftover(y: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return what a regression on `columns` and an intercept leaves of `y`."""
    centred = columns - columns.mean(axis=0)
    varies = centred.std(axis=0) > 1e-12 * np.abs(columns).max(axis=0)
    basis = span(unit(centred[:, varies]))
    return y - y.mean() - basis @ (basis.T @ y)


def skewness(x: np.ndarray) -> float:
    """Return the third standardised moment; 0 for a constant."""
    centred = x - x.mean()
    return float(np.mean((centred / (centred.std() + 1e-300)) ** 3))
