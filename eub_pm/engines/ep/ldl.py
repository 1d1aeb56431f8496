"""The compiled loops of a sparse LDL' factor: making it, solving with it, and inverting it.

L and D share one array of `values`. Column j lies at `start[j]:start[j + 1]`, with its pivot first,
and `row` gives each entry's row. Neighbouring columns with one pattern form a supernode; `firsts`
has the first column of each, and then the size.

The rows below a supernode meet, pair by pair, in entries of later columns. `meetings` lists those
entries from `offsets[node]` on. An offset of −1 says that they are too many to keep, and are found
anew each time, in `spare`.

The loops use scalars alone and allocate nothing, since anything more multiplies Numba's time to
compile. Their indices are unsigned, which spares each access a test for a negative one.
"""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np

from eub_pm._util.progress import announce
from eub_pm.engines.ep.lanes import LANES, load, minus, store, times

u = np.uint64


def compiled(function: Callable[..., Any]) -> Any:
    """Compile with Numba, and cache the result on disk if any folder can be written to."""
    options = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract"}}
    options["no_cfunc_wrapper"] = True
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # a read-only install and home, as in a container
        return numba.njit(**options)(function)


def announce_compilation() -> None:
    """Say so if the loops are about to be compiled."""
    if locate_all.signatures:
        return
    folder = locate_all.stats.cache_path
    if folder is None:
        announce(
            "Compiling the sparse solver (a few seconds). To keep it for the next run, set "
            "NUMBA_CACHE_DIR to a folder that can be written to."
        )
    elif not any(Path(folder).glob("ldl.locate_all*")):
        announce("Compiling the sparse solver (a few seconds the first time, then cached).")


@compiled
def locate(
    start: np.ndarray, row: np.ndarray, last: int, meetings: np.ndarray, offset: int
) -> None:
    """List the entries in which the rows below a supernode's `last` column meet."""
    end = start[u(last + 1)]
    for a in range(start[u(last)] + 1, end):
        at = start[u(row[u(a)])]
        for b in range(a, end):
            while row[u(at)] != row[u(b)]:
                at += 1
            meetings[u(offset)] = at
            offset += 1


@compiled
def locate_all(
    start: np.ndarray,
    row: np.ndarray,
    firsts: np.ndarray,
    offsets: np.ndarray,
    meetings: np.ndarray,
) -> None:
    """Fill in the `meetings` that are kept."""
    for node in range(len(offsets)):
        if offsets[node] >= 0:
            locate(start, row, firsts[node + 1] - 1, meetings, offsets[node])


@compiled
def factorise(
    start: np.ndarray,
    row: np.ndarray,
    firsts: np.ndarray,
    offsets: np.ndarray,
    meetings: np.ndarray,
    spare: np.ndarray,
    values: np.ndarray,
    work: np.ndarray,
) -> None:
    """Overwrite a matrix's lower triangle with its factor. `work` is as long as a column."""
    for node in range(len(offsets)):
        first, beyond, pair = firsts[node], firsts[node + 1], offsets[node]
        top = start[u(first)]
        side = start[u(first + 1)] - top
        met = meetings if pair >= 0 else spare
        if pair < 0:
            pair += 1
            locate(start, row, beyond - 1, met, pair)
        if beyond == first + 1:  # most supernodes, for which the loops below are too heavy
            per_pivot = 1.0 / values[u(top)]
            for a in range(top + 1, top + side):
                scale = values[u(a)] * per_pivot
                for b in range(a, top + side):
                    values[met[u(pair)]] -= scale * values[u(b)]
                    pair += 1
                values[u(a)] = scale
            continue
        for a in range(side):
            # What the supernode's finished columns take from the column of its row a.
            own, count = first + a, side - a
            for b in range(count):
                work[u(b)] = 0.0
            for column in range(first, min(own, beyond)):
                at = start[u(column + 1)] - count
                scale = values[u(at)] * values[u(start[u(column)])]
                for b in range(count):
                    work[u(b)] += scale * values[u(at + b)]
            if own < beyond:
                at = start[u(own)]
                values[u(at)] -= work[0]
                per_pivot = 1.0 / values[u(at)]
                for b in range(1, count):
                    values[u(at + b)] = (values[u(at + b)] - work[u(b)]) * per_pivot
            else:
                for b in range(count):
                    values[met[u(pair + b)]] -= work[u(b)]
                pair += count


@compiled
def invert(
    start: np.ndarray,
    row: np.ndarray,
    firsts: np.ndarray,
    offsets: np.ndarray,
    meetings: np.ndarray,
    spare: np.ndarray,
    values: np.ndarray,
    stop: int,
    wide: int,
    block: np.ndarray,
    inverse: np.ndarray,
) -> None:
    """Run Takahashi's recursion backwards, over the supernodes between `wide` and `stop`.

    Each works in a square `block`, whose lower right corner is what is known of the inverse. For
    the supernode `wide`, unless that is −1, the corner is gathered and the rest left to the caller.
    """
    for node in range(stop - 1, max(wide, 0) - 1, -1):
        first, beyond, pair = firsts[u(node)], firsts[u(node + 1)], offsets[u(node)]
        top, width = start[u(first)], beyond - first
        side = start[u(first + 1)] - top
        met = meetings if pair >= 0 else spare
        if pair < 0:
            pair += 1
            locate(start, row, beyond - 1, met, pair)
        if width == 1 and node != wide:  # a single column needs no block
            diagonal = 1.0 / values[u(top)]
            for a in range(top + 1, top + side):
                inverse[u(a)] = 0.0
            for a in range(top + 1, top + side):
                own = values[u(a)]
                total = inverse[u(a)] - own * inverse[met[u(pair)]]
                for b in range(a + 1, top + side):
                    known = inverse[met[u(pair + b - a)]]
                    total -= known * values[u(b)]
                    inverse[u(b)] -= known * own
                pair += top + side - a
                inverse[u(a)] = total
                diagonal -= own * total
            inverse[u(top)] = diagonal
            continue
        for a in range(width, side):
            corner = a * (side + 1)
            for b in range(side - a):
                block[u(corner + b)] = block[u(corner + b * side)] = inverse[met[u(pair + b)]]
            pair += side - a
        if node == wide:
            return
        for c in range(width - 1, -1, -1):
            at, corner = start[u(first + c)], c * (side + 1)
            diagonal = 1.0 / values[u(at)]
            for a in range(1, side - c):
                # The block is symmetric, so a row serves for a column.
                source, total = corner + a * side, 0.0
                for b in range(1, side - c):
                    total += block[u(source + b)] * values[u(at + b)]
                diagonal += values[u(at + a)] * total
                inverse[u(at + a)] = block[u(corner + a)] = block[u(source)] = -total
            inverse[u(at)] = block[u(corner)] = diagonal


@compiled
def solve(
    start: np.ndarray,
    row: np.ndarray,
    order: np.ndarray,
    values: np.ndarray,
    right: np.ndarray,
    x: np.ndarray,
    solved: np.ndarray,
) -> None:
    """Solve for the columns of `right`, in the matrix's own order. `x` is (size, `LANES`) zeros."""
    size, columns = right.shape
    for first in range(0, columns, LANES):
        count = min(columns - first, LANES)
        for j in range(size):
            for k in range(count):
                x[u(j), u(k)] = right[u(order[u(j)]), u(first + k)]
        for j in range(size):
            own = load(x, j)
            for at in range(start[u(j)] + 1, start[u(j + 1)]):
                i = row[u(at)]
                store(x, i, minus(load(x, i), times(values[u(at)], own)))
        for j in range(size - 1, -1, -1):
            own = times(1.0 / values[u(start[u(j)])], load(x, j))
            for at in range(start[u(j)] + 1, start[u(j + 1)]):
                own = minus(own, times(values[u(at)], load(x, row[u(at)])))
            store(x, j, own)
            for k in range(count):
                solved[u(order[u(j)]), u(first + k)] = x[u(j), u(k)]
