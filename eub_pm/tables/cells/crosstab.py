"""One key's levels against all the other keys, and whether some of them add up to others."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

_MOST_FIGURES = 4_000_000
"""A layout is cut to this size. Its fullest places say all that the rest would."""
_COLUMNS_SCREENED = 4
FLOATING = 1e-12
PERTURBED = 2e-3
"""The share by which a publisher's total may miss the sum of its parts, if they are many."""
_NOISE = 4
"""Some publishers add or take a few from each count. This is about three standard deviations."""
_MOST_NOISY_PARTS = 100


def _down(values: np.ndarray) -> np.ndarray:
    """Sum each column; `sum` is slow on a tall and narrow array."""
    return np.einsum("ij->j", values)


@dataclass(frozen=True)
class Crosstab:
    """A row for each level of one key, and a column for each amount in each place."""

    values: np.ndarray
    """0 where the level has no row, or the value is unknown."""
    unknown: np.ndarray
    absent: np.ndarray
    steps: np.ndarray
    """For each column, the unit to which its values are rounded."""
    amounts: np.ndarray
    """For each column, which amount it is of."""

    @classmethod
    def lay_out(
        cls, columns: list[np.ndarray], steps: list[float], levels: np.ndarray, places: np.ndarray
    ) -> Crosstab:
        """Spread some columns, rounded to `steps`, by each row's level and place."""
        height, width = levels.max() + 1, places.max() + 1
        most = max(_MOST_FIGURES // (height * len(columns)), 1)
        if width > most:
            fullest = np.argsort(-np.bincount(places), kind="stable")[:most]
            kept = np.isin(places, fullest)
            columns, levels = [each[kept] for each in columns], levels[kept]
            places, width = pd.factorize(places[kept])[0], most
        cells = levels * width + places

        def spread(weights: np.ndarray | None) -> np.ndarray:
            return np.bincount(cells, weights, height * width).reshape(height, width)

        return cls(
            np.hstack([spread(np.nan_to_num(each)) for each in columns]),
            np.hstack([spread(np.isnan(each)) > 0 for each in columns]),
            np.tile(spread(None) == 0, len(columns)),
            np.repeat(steps, width),
            np.repeat(np.arange(len(columns)), width),
        )

    def __len__(self) -> int:
        return len(self.values)

    def of_amount(self, amount: int) -> Crosstab:
        """Return the columns of one amount."""
        own = self.amounts == amount
        return Crosstab(
            self.values[:, own],
            self.unknown[:, own],
            self.absent[:, own],
            self.steps[own],
            self.amounts[own],
        )

    def take(self, rows: np.ndarray) -> Crosstab:
        """Return some of the levels."""
        return Crosstab(
            self.values[rows], self.unknown[rows], self.absent[rows], self.steps, self.amounts
        )

    def sizes(self) -> np.ndarray:
        """Return each level's mean of the first amount, over the places where it has a row."""
        own = self.amounts == self.amounts[0]
        return self.values[:, own].sum(axis=1) / (~self.absent[:, own]).sum(axis=1).clip(1)

    @cached_property
    def _gaps(self) -> np.ndarray:
        return (self.unknown | self.absent).sum(axis=0)

    @cached_property
    def by_size(self) -> np.ndarray:
        """The levels in rising order of the leading column."""
        return np.argsort(self.values[:, self.leading_column], kind="stable")

    @cached_property
    def leading_column(self) -> int:
        """The column to search in: of those with the fewest gaps, the most detailed."""
        return int(np.lexsort((-_down(self.values) / self.steps, self._gaps))[0])

    def slack(self, parts: int) -> np.ndarray:
        """Return how far rounding may take a sum of so many parts from its total, by column."""
        return np.where(self.steps == 1, 0.0, self.steps * np.sqrt(parts + 1.0))

    def chance(
        self, totals: np.ndarray, parts: np.ndarray, times: int = 1, *, is_chosen: bool = True
    ) -> float:
        """Return the chance that `parts` add up to so many `times` the `totals` by luck alone.

        It is infinite if they do not add up. `is_chosen` says that they were picked for coming
        close; otherwise even their sizes might have been anything.
        """
        total = times * _down(self.values.take(totals, axis=0))
        excess = total - _down(self.values.take(parts, axis=0))
        compared = known = np.full(len(total), len(totals) > 0 and len(parts) > 0)
        if self._gaps.any():
            compared = ~self.absent[totals].all(axis=0) & ~self.unknown[totals].any(axis=0)
            compared &= ~self.absent[parts].all(axis=0)
            known = compared & ~self.unknown[parts].any(axis=0)
        exact = FLOATING * total
        rounded = exact + times * self.slack(len(parts))
        noisy_parts = min(len(parts), _MOST_NOISY_PARTS)
        noise = _NOISE * np.minimum(self.steps, 1) * np.sqrt(noisy_parts + 1.0)
        slacks = np.array([exact, rounded, rounded + noise + PERTURBED * total])
        is_missed = ((compared & (excess < -slacks)) | (known & (excess > slacks))).any(axis=1)
        if is_missed.all():
            return np.inf
        slack = slacks[is_missed.argmin()]
        # Parts that are all of one size add up whichever are taken.
        varied = np.ptp(self.values[parts], axis=0) > 0
        # By luck, a count would miss by its square root, and a size by about one part.
        room = np.maximum(3 * np.sqrt(total * self.steps), self._stride(parts))
        if not is_chosen:
            room[0] = max(room[0], total[0])
        window = 2 * slack + self.steps
        telling = known & varied & (room > window)
        ratios = window[telling] / room[telling]
        # A size that is repeated in every place is one coincidence, not many.
        fresh = ~pd.Index(total[telling] + 1j * self.amounts[telling]).duplicated()
        return float(np.prod(ratios[fresh]))

    @cached_property
    def screening_columns(self) -> np.ndarray:
        """A few complete columns, which rule out most guesses cheaply."""
        complete = np.flatnonzero(self._gaps == 0)
        count = min(len(complete), _COLUMNS_SCREENED)
        return complete[np.linspace(0, len(complete) - 1, count).astype(int)]

    def _stride(self, parts: np.ndarray) -> np.ndarray:
        """Return how far one part more or less moves a sum: less, if the parts are much alike."""
        values = self.values[parts]
        return np.minimum(values.mean(axis=0), 3 * values.std(axis=0) * np.sqrt(len(parts)))
