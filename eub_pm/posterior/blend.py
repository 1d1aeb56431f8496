"""Several models' posteriors of the same rows, mixed in shares that differ by row."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eub_pm.posterior.marginals import Drawn, Sampler
from eub_pm.posterior.mixture import JointMixture, Mixture, MixtureSource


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

    def sampler(self, count: int) -> Sampler:
        """Return what makes any of `count` joint draws."""
        samplers = [source.sampler(count) for source in self.sources]
        starts = self.shares.cumsum(axis=0) - self.shares
        starts[1:][self.shares[1:] == 0] = np.inf
        firsts = starts.min(axis=1)
        # A row belongs to the last model whose start it has passed.
        lasts = np.minimum.accumulate(starts[::-1])[::-1].max(axis=1)
        ends = np.append(lasts[1:], np.inf)

        def draw(numbers: np.ndarray, rng: np.random.Generator) -> Drawn:
            # One number chooses for all rows, so that most of a draw comes from one model and
            # keeps that model's correlations. A model makes only the draws that some row uses.
            choice = rng.random(len(numbers))
            shape = len(numbers), self.shape[1]
            means, effect = np.empty(shape), np.empty(shape, bool)
            for sampler, start, first, end in zip(samplers, starts, firsts, ends, strict=True):
                used = np.flatnonzero((first <= choice) & (choice < end))
                if len(used):
                    own = sampler(numbers[used], rng)
                    for at, own_means, own_effect in zip(used, *own, strict=True):
                        np.copyto(means[at], own_means, where=start <= choice[at])
                        np.copyto(effect[at], own_effect, where=start <= choice[at])
            return means, effect

        return draw
