"""Foreseeing the size of a sparse factor, before anything tries to allocate it."""

from __future__ import annotations

import functools
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from eub_pm._util.errors import DataError
from eub_pm._util.parallel import FIXED_SEED, stream

if TYPE_CHECKING:
    from scipy.sparse import spmatrix

BYTES_PER_ENTRY = 56
"""The solver's own copy of the factor, ours, the inverse on it, and one copy in passing."""
_USUAL_MEMORY = 16e9
_CROWDED = 10
"""A value with this many × √size links is ordered last, as by the solver's minimum degree."""
_ROUNDS, _ELIMINATIONS = 12, 3
"""The most times that the band is measured, and the sets of values eliminated in between."""
_DENSE = 60
"""The links for each value at which a band is as good a bound as any."""
_MOST_FILL = 2e7  # of one elimination, so that the estimate itself fits in memory
_A_CAUSE = 0.2
"""A term is named if it owns this share of the values of the term that owns most."""
_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


@functools.cache
def available_bytes() -> float:
    """Return the memory of the machine, or of the container if that is less."""
    try:
        total = float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    except (AttributeError, ValueError, OSError):
        total = _USUAL_MEMORY
    for path in map(Path, _LIMITS):
        if path.exists() and (text := path.read_text().strip()).isdigit():
            total = min(total, float(text))
    return total


def _envelope(graph: spmatrix) -> float:
    """Count the entries of a banded factor, which a minimum-degree order seldom exceeds."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    place = np.argsort(reverse_cuthill_mckee(graph, symmetric_mode=True))
    return float((place - np.minimum.reduceat(place[graph.indices], graph.indptr[:-1])).sum())


def factor_entries(upper: spmatrix, enough: float) -> tuple[float, np.ndarray]:
    """Estimate the entries of the factor of a pattern, refining only while that is over `enough`.

    Values with few links are eliminated in rounds, as the solver would, and the rest are bounded
    by a band. Also returns which values that left, since the fill is theirs.
    """
    size = upper.shape[0]
    left = np.arange(size)
    if size * size / 2 <= enough:
        return size * size / 2, left
    graph = (upper + upper.T).astype(bool).tocsr()
    # A value that many rows share goes last, and costs one row of the factor.
    crowded = np.diff(graph.indptr) > _CROWDED * np.sqrt(size)
    done, left = float(crowded.sum()) * size, left[~crowded]
    graph, rng = graph[left][:, left], stream(FIXED_SEED)
    for _ in range(_ROUNDS):
        if not len(left) or done + _envelope(graph) <= enough or graph.nnz > _DENSE * len(left):
            break
        for _ in range(_ELIMINATIONS):
            # Values with fewer links than all their neighbours can go together.
            degree = np.diff(graph.indptr)
            key = degree + rng.random(len(left))
            gone = key == np.minimum.reduceat(key[graph.indices], graph.indptr[:-1])
            if (degree[gone].astype(float) ** 2).sum() > _MOST_FILL or gone.all():
                break
            kept = graph[~gone]
            through = kept[:, gone]
            graph, left = (kept[:, ~gone] + through @ through.T).tocsr(), left[~gone]
            done += degree[gone].sum()
    return done + (_envelope(graph) if len(left) else 0.0), left


def refuse_oversize(upper: spmatrix, owner: np.ndarray, names: Sequence[str]) -> None:
    """Refuse a pattern whose factor would not fit, naming the terms that own the fill."""
    available = available_bytes()
    entries, left = factor_entries(upper, available / BYTES_PER_ENTRY)
    if entries * BYTES_PER_ENTRY > available:
        counts = np.bincount(owner[left] if len(left) else owner)
        terms = " with ".join(
            names[k] for k in np.flatnonzero(counts > _A_CAUSE * counts.max()).tolist()
        )
        raise DataError(
            f"{terms} links its values so densely that fitting would need about "
            f"{entries * BYTES_PER_ENTRY / 1e9:,.1f} GB of memory, and there are "
            f"{available / 1e9:,.1f}. Drop the term, use coarser groups, or fit regions apart."
        )
