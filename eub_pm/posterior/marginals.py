"""What tables, flags, ranks and aggregates ask of a posterior, whatever it is made of."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Protocol

import numpy as np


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

    def draws(
        self, count: int, rng: np.random.Generator
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield joint draws of the values and of having an effect, in (draws, rows) batches."""
