"""The model's columns: the formula's own, and any curves and area means that `auto` adds."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from eub_pm.spec.units.matched import SurveyAndCensus


@dataclass(frozen=True, eq=False)
class Regressors:
    """From the formula's design to standardised columns: the areas' first, then the people's.

    The first is the intercept.
    """

    terms: tuple[str, ...]
    of_areas: tuple[int, ...]
    """The design's columns whose area means enter: the area-level ones, then any others."""
    of_people: tuple[int, ...]
    knots: Mapping[int, tuple[float, ...]] = field(default_factory=dict)
    """Where the line of a column of the design may bend."""
    limits: tuple[np.ndarray, np.ndarray] | None = None
    """If given, the design is held level beyond these."""
    centre: np.ndarray = field(default_factory=lambda: np.empty(0))
    scale: np.ndarray = field(default_factory=lambda: np.empty(0))

    @classmethod
    def of(
        cls,
        units: SurveyAndCensus,
        knots: Mapping[int, tuple[float, ...]] | None = None,
        area_means: Sequence[int] = (),
        *,
        held_level: bool = False,
    ) -> Regressors:
        """Set up the formula's columns, with any additions, and standardise them on the survey."""
        design = units.survey.design
        unscaled = cls(
            units.formula.terms,
            (*np.flatnonzero(units.area_level).tolist(), *area_means),
            tuple(np.flatnonzero(~units.area_level).tolist()),
            knots or {},
            (design.min(axis=0), design.max(axis=0)) if held_level else None,
        )
        of_areas = unscaled._of_areas(units.means)[units.survey.area]
        columns = np.hstack([of_areas, unscaled._of_people(design)])
        centre, scale = columns.mean(axis=0), columns.std(axis=0)
        centre[0] = 0.0
        return replace(unscaled, centre=centre, scale=np.where(scale > 0, scale, 1.0))

    @property
    def area_columns(self) -> slice:
        """Where the areas' columns lie among all."""
        return slice(None, len(self.of_areas))

    @property
    def people_columns(self) -> slice:
        """Where the people's columns lie among all."""
        return slice(len(self.of_areas), None)

    @property
    def names(self) -> list[str]:
        """Each column's name."""
        names = [
            f"area mean of {self.terms[j]}" if j in self.of_people else self.terms[j]
            for j in self.of_areas
        ]
        for j in self.of_people:
            names.append(self.terms[j])
            names += [f"{self.terms[j]} above {knot:.12g}" for knot in self.knots.get(j, ())]
        return names

    @property
    def to_beta(self) -> np.ndarray:
        """The matrix that takes coefficients of the standardised columns to the user's units."""
        matrix = np.diag(1 / self.scale)
        matrix[0] -= self.centre / self.scale
        return matrix

    def areas(self, means: np.ndarray) -> np.ndarray:
        """Return the areas' columns, from the design's area means."""
        part = self.area_columns
        return (self._of_areas(means) - self.centre[part]) / self.scale[part]

    def people(self, design: np.ndarray) -> np.ndarray:
        """Return the people's columns, from their rows of the design."""
        part = self.people_columns
        return (self._of_people(design) - self.centre[part]) / self.scale[part]

    def of_survey(self, units: SurveyAndCensus) -> np.ndarray:
        """Return all the columns for the survey's records."""
        survey = units.survey
        return np.hstack([self.areas(units.means)[survey.area], self.people(survey.design)])

    def _held(self, design: np.ndarray) -> np.ndarray:
        return design if self.limits is None else design.clip(*self.limits)

    def _of_areas(self, means: np.ndarray) -> np.ndarray:
        return self._held(means)[:, list(self.of_areas)]

    def _of_people(self, design: np.ndarray) -> np.ndarray:
        held, columns = self._held(design), [np.empty((len(design), 0))]
        for j in self.of_people:
            columns.append(held[:, [j]])
            if j in self.knots:
                columns.append(np.maximum(held[:, [j]] - self.knots[j], 0))
        return np.hstack(columns)
