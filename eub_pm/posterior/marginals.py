"""What tables, flags, ranks and aggregates ask of a posterior, whatever it is made of."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np

from eub_pm._util.parallel import blocks

Drawn: TypeAlias = tuple[np.ndarray, np.ndarray]
"""Joint draws of the values and of having an effect, as (draws, rows)."""
Sampler: TypeAlias = Callable[[np.ndarray, np.random.Generator], Drawn]
"""Makes the draws with some rising numbers. A draw's number picks its parameters, evenly over
their posterior, so any batch can be made without the others, and threads may share it."""

_CELLS, _MOST_CELLS = 2**17, 2**24
"""Draws × rows in a batch."""
_FEWEST_IN_A_BATCH = 16
"""Each batch reads a map's whole factor, so with many rows it has more cells."""
_ROWS_IN_A_RUN = 2**13
"""A batch of these stays in the cache. With fewer, threads would wait for each other."""


class Piece(NamedTuple):
    """Part of a batch: some of its draws, of one of the `row_runs`."""

    draws: slice
    rows: slice
    values: np.ndarray
    effect: np.ndarray


class PiecewiseSampler(ABC):
    """A `Sampler` that can hand a batch over in pieces, and so never holds all of it."""

    rows: int

    @abstractmethod
    def pieces(self, numbers: np.ndarray, rng: np.random.Generator) -> Iterator[Piece]:
        """Yield the pieces of a batch."""

    def __call__(self, numbers: np.ndarray, rng: np.random.Generator) -> Drawn:
        """Return the whole batch."""
        return assembled(self.pieces(numbers, rng), (len(numbers), self.rows))


def row_runs(rows: int) -> list[slice]:
    """Cut the rows into the runs of a batch's pieces."""
    return blocks(rows, _ROWS_IN_A_RUN)


def assembled(pieces: Iterator[Piece], shape: tuple[int, int]) -> Drawn:
    """Put the pieces of a batch together."""
    values, effect = np.empty(shape), np.empty(shape, bool)
    for each in pieces:
        values[each.draws, each.rows], effect[each.draws, each.rows] = each.values, each.effect
    return values, effect


def in_pieces(draw: Sampler, numbers: np.ndarray, rng: np.random.Generator) -> Iterator[Piece]:
    """Return the pieces of any sampler's batch."""
    if isinstance(draw, PiecewiseSampler):
        return draw.pieces(numbers, rng)
    values, effect = draw(numbers, rng)
    runs = row_runs(values.shape[1])
    return (Piece(slice(None), run, values[:, run], effect[:, run]) for run in runs)


class Marginals(Protocol):
    """The posterior of each of some rows, taken alone."""

    @property
    def synthetic(self) -> np.ndarray:
        """Each row's expected value with no area effect."""

    @property
    def prob_effect(self) -> np.ndarray | None:
        """Each row's probability of an area effect, if it can have one of its own."""

    @property
    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """Each row's mean and variance."""

    def quantiles(self, levels: Sequence[float]) -> list[np.ndarray]:
        """Return each row's quantile at each of `levels`."""

    def exceedance(self, threshold: float | np.ndarray) -> np.ndarray:
        """Return the probability that each row's value is above `threshold`."""


class Source(Protocol):
    """A posterior of many rows, whose marginals are built a run of rows at a time."""

    @property
    def shape(self) -> tuple[int, int]:
        """About how many numbers of one kind a row needs, and the number of rows."""

    def part(self, rows: slice) -> Source:
        """Return a run of the rows, small enough to send to a worker."""

    def mixture(self) -> Marginals:
        """Return the posterior of all its rows."""


class Joint(Source, Protocol):
    """A `Source` that also knows how its rows move together."""

    def sampler(self, count: int) -> Sampler:
        """Return what makes any of `count` joint draws."""


def draw_batches(count: int, rows: int) -> list[np.ndarray]:
    """Return the numbers of the draws in each batch."""
    fewest = min(_FEWEST_IN_A_BATCH, _MOST_CELLS // rows)
    return [np.arange(run.start, run.stop) for run in blocks(count, max(_CELLS // rows, fewest))]


def joint_draws(source: Joint, count: int, rng: np.random.Generator) -> Iterator[Drawn]:
    """Yield `count` joint draws, in batches."""
    draw = source.sampler(count)
    for numbers in draw_batches(count, source.shape[1]):
        yield draw(numbers, rng)
