"""Several models' posteriors of the same rows, mixed in shares that differ by row."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from eub_pm._util.parallel import blocks
from eub_pm.posterior.mixture import JointMixture, Mixture, MixtureSource

_DRAWN_CELLS = 2**18
_Batches = Iterator[tuple[np.ndarray, np.ndarray]]


def _rebatched(batches: _Batches, sizes: list[int]) -> _Batches:
    means, effect = next(batches)
    for size in sizes:
        while len(means) < size:
            more = next(batches)
            means, effect = np.concatenate([means, more[0]]), np.concatenate([effect, more[1]])
        yield means[:size], effect[:size]
        means, effect = means[size:], effect[size:]


@dataclass(frozen=True, eq=False)
class Blend:
    """`shares` is (sources, rows), and sums to 1 in each row."""

    sources: Sequence[MixtureSource]
    shares: np.ndarray

    @property
    def shape(self) -> tuple[int, int]:
        """A measure of the pieces of a row, and the number of rows."""
        return max(source.shape[0] for source in self.sources), self.shares.shape[1]

    def part(self, rows: slice) -> Blend:
        """Return a run of the rows."""
        return Blend([source.part(rows) for source in self.sources], self.shares[:, rows])

    def mixture(self) -> Mixture:
        """Return the posterior of all its rows."""
        mixtures = [source.mixture() for source in self.sources]
        shares = [share * each.shares for share, each in zip(self.shares, mixtures, strict=True)]
        return Mixture(tuple(part for each in mixtures for part in each.parts), np.vstack(shares))


@dataclass(frozen=True, eq=False)
class JointBlend(Blend):
    """A `Blend` of posteriors that can be drawn from."""

    sources: Sequence[JointMixture]

    def draws(self, count: int, rng: np.random.Generator) -> _Batches:
        """Yield joint draws of the means and of having an effect, in (draws, rows) batches."""
        sizes = [each.stop - each.start for each in blocks(count, _DRAWN_CELLS // self.shape[1])]
        streams = [
            _rebatched(source.draws(count, own), sizes)
            for source, own in zip(self.sources, rng.spawn(len(self.sources)), strict=True)
        ]
        edges = self.shares.cumsum(axis=0)[:-1, None]
        for batches in zip(*streams, strict=True):
            means, effect = map(np.array, zip(*batches, strict=True))
            # One number chooses for all rows, so that most of a draw comes from one model and
            # keeps that model's correlations.
            chosen = (rng.random((means.shape[1], 1)) > edges).sum(axis=0, keepdims=True)
            yield np.take_along_axis(means, chosen, 0)[0], np.take_along_axis(effect, chosen, 0)[0]
