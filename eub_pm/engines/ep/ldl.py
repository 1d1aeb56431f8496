"""The compiled loops of a sparse LDL' factor: making it, solving with it, and inverting it.

L and D share one array of `values`. Column j lies at `start[j]:start[j + 1]`, with its pivot first,
and `row` gives each entry's row. Neighbouring columns with one pattern form a supernode; `firsts`
has the first column of each, and then the size.

The rows below a supernode meet, pair by pair, in entries of later columns. `meetings` lists those
entries from `offsets[node]` on. An offset of −1 says that they are too many to keep, and are found
anew each time, in `spare`.

The loops are written in the few forms that `scalar_source` knows. A `stack` has a factor's values
in each row.
"""

from __future__ import annotations

import functools
from typing import Any

from eub_pm.families.kernel.scalar_loops import compiled
from eub_pm.families.kernel.scalar_source import Int32s, Int64s, RealRows, Reals, UInt32s, u

LANES = 8
"""The right-hand sides that `solve` takes in one pass."""


def locate(start: Int64s, row: Int32s, last: int, meetings: UInt32s, offset: int) -> None:
    """List the entries in which the rows below a supernode's `last` column meet."""
    end = start[u(last + 1)]
    for a in range(start[u(last)] + 1, end):
        at = start[u(row[u(a)])]
        for b in range(a, end):
            while row[u(at)] != row[u(b)]:
                at += 1
            meetings[u(offset)] = at
            offset += 1


def locate_all(
    start: Int64s,
    row: Int32s,
    firsts: Int64s,
    offsets: Int64s,
    meetings: UInt32s,
) -> None:
    """Fill in the `meetings` that are kept."""
    for node in range(len(offsets)):
        if offsets[node] >= 0:
            locate(start, row, firsts[node + 1] - 1, meetings, offsets[node])


def factorise_one(
    start: Int64s,
    row: Int32s,
    firsts: Int64s,
    offsets: Int64s,
    meetings: UInt32s,
    spare: UInt32s,
    values: Reals,
    work: Reals,
) -> None:
    """Overwrite a matrix's lower triangle with its factor. `work` is as long as a column."""
    for node in range(len(offsets)):
        first, beyond, pair = firsts[node], firsts[node + 1], offsets[node]
        top = start[u(first)]
        side = start[u(first + 1)] - top
        met = meetings if pair >= 0 else spare
        if pair < 0:
            pair += 1
            locate(start, row, beyond - 1, spare, pair)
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


def invert_one(
    start: Int64s,
    row: Int32s,
    firsts: Int64s,
    offsets: Int64s,
    meetings: UInt32s,
    spare: UInt32s,
    values: Reals,
    stop: int,
    wide: int,
    block: Reals,
    inverse: Reals,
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
            locate(start, row, beyond - 1, spare, pair)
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


def forward(start: Int64s, row: Int32s, values: Reals, x: Reals, own: Reals) -> None:
    """Multiply by L⁻¹ the `LANES` right-hand sides that lie side by side in `x`."""
    for j in range(len(start) - 1):
        for k in range(LANES):
            own[u(k)] = x[u(LANES * j + k)]
        for at in range(start[u(j)] + 1, start[u(j + 1)]):
            i, value = row[u(at)], values[u(at)]
            for k in range(LANES):
                x[u(LANES * i + k)] -= value * own[u(k)]


def backward(start: Int64s, row: Int32s, values: Reals, x: Reals, own: Reals) -> None:
    """Multiply them by (DL')⁻¹."""
    for j in range(len(start) - 2, -1, -1):
        per_pivot = 1.0 / values[u(start[u(j)])]
        for k in range(LANES):
            own[u(k)] = per_pivot * x[u(LANES * j + k)]
        for at in range(start[u(j)] + 1, start[u(j + 1)]):
            i, value = row[u(at)], values[u(at)]
            for k in range(LANES):
                own[u(k)] -= value * x[u(LANES * i + k)]
        for k in range(LANES):
            x[u(LANES * j + k)] = own[u(k)]


def factorise(
    start: Int64s,
    row: Int32s,
    firsts: Int64s,
    offsets: Int64s,
    meetings: UInt32s,
    spare: UInt32s,
    stack: RealRows,
    work: Reals,
) -> None:
    """Apply `factorise_one` to each."""
    for each in range(len(stack)):
        factorise_one(start, row, firsts, offsets, meetings, spare, stack[each], work)


def invert(
    start: Int64s,
    row: Int32s,
    firsts: Int64s,
    offsets: Int64s,
    meetings: UInt32s,
    spare: UInt32s,
    stack: RealRows,
    stop: int,
    wide: int,
    block: Reals,
    inverses: RealRows,
) -> None:
    """Apply `invert_one` to each."""
    for k in range(len(stack)):
        invert_one(
            start, row, firsts, offsets, meetings, spare, stack[k], stop, wide, block, inverses[k]
        )


def solve(
    start: Int64s,
    row: Int32s,
    order: Int64s,
    stack: RealRows,
    right: RealRows,
    solved: RealRows,
    x: Reals,
    own: Reals,
) -> None:
    """Solve for the columns of `right`, which has each matrix's rows in turn, in their own order.

    `x` has `LANES` zeros for each row of a matrix, and `own` room for one row of those.
    """
    size, columns = len(order), right.shape[1]
    for each in range(len(stack)):
        for first in range(0, columns, LANES):
            count = min(columns - first, LANES)
            for j in range(size):
                for k in range(count):
                    x[u(LANES * j + k)] = right[u(each * size + order[u(j)]), u(first + k)]
            forward(start, row, stack[each], x, own)
            backward(start, row, stack[each], x, own)
            for j in range(size):
                for k in range(count):
                    solved[u(each * size + order[u(j)]), u(first + k)] = x[u(LANES * j + k)]


def finish_solving(
    start: Int64s,
    row: Int32s,
    order: Int64s,
    values: Reals,
    halfway: RealRows,
    solved: RealRows,
    own: Reals,
) -> None:
    """Go `backward` from each row of `halfway`, which gives `LANES` more columns of `solved`."""
    for each in range(len(halfway)):
        backward(start, row, values, halfway[each], own)
        first = LANES * each
        for j in range(len(order)):
            for k in range(min(solved.shape[1] - first, LANES)):
                solved[u(order[u(j)]), u(first + k)] = halfway[u(each), u(LANES * j + k)]


@functools.cache
def loops() -> Any:
    """Return an object that has these functions, compiled."""
    of_one = locate, locate_all, factorise_one, invert_one, forward, backward
    return compiled([*of_one, factorise, invert, solve, finish_solving], "the sparse solver")
