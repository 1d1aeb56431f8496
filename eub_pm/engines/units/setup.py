"""One unit-level model, settled but not yet fitted."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from eub_pm._util.errors import DataError
from eub_pm._util.notes import Note, Topic
from eub_pm.engines.units.regression import Regression, SampleMoments, scaled_weights
from eub_pm.engines.units.regressors import Regressors
from eub_pm.engines.units.residuals import BandedResiduals
from eub_pm.engines.units.scales import PowerScale, clearing_shift, likeliest_power
from eub_pm.spec.declaration import spelt
from eub_pm.spec.units.matched import SurveyAndCensus

SHIFTED = Topic(
    "units.shifted",
    "{response} is not positive in {rows:,} of the survey's records, so {shift:g} was added before "
    "the transform. Choose another with shift= (--shift).",
)


@dataclass(frozen=True, eq=False)
class UnitSetup:
    """The data, with the scale, the columns and the terms of the area effects."""

    units: SurveyAndCensus
    scale: PowerScale
    regressors: Regressors
    terms: tuple[str, ...]
    is_auto: bool = False
    """Whether people's errors come from the survey's residuals, and not from a normal law."""
    notes: tuple[Note, ...] = ()

    @property
    def is_classical(self) -> bool:
        """Whether this is the textbook model, with independent normal effects and errors."""
        return self.units.declared.p == 1 and not self.terms and not self.is_auto

    @cached_property
    def weight(self) -> np.ndarray:
        """The records' weights in the fit."""
        return scaled_weights(self.units.survey.weight, self.units.survey.area)

    @cached_property
    def design(self) -> np.ndarray:
        """The records' standardised columns."""
        return self.regressors.of_survey(self.units)

    @cached_property
    def z(self) -> np.ndarray:
        """The responses on the modelled scale."""
        return self.scale.forward(self.units.survey.y)

    @cached_property
    def origin(self) -> float:
        """What is taken off `z` before its squares are summed, lest an offset cost digits."""
        return float(self.z.mean())

    @cached_property
    def moments(self) -> SampleMoments:
        """What the likelihood needs of the records."""
        area, areas = self.units.survey.area, len(self.units.ids)
        return SampleMoments.of(self.design, self.z - self.origin, area, self.weight, areas)

    def regression(self, *, restricted: bool) -> Regression:
        """Fit the regression with normal area effects, or with none if p is held at 0."""
        if self.units.declared.p == 0:
            return Regression.at(self.moments, 0.0, restricted=restricted)
        return Regression.best(self.moments, restricted=restricted)

    def residuals(self, prediction: np.ndarray) -> BandedResiduals:
        """Return the records' residuals about their predictions."""
        area, areas = self.units.survey.area, len(self.units.ids)
        return BandedResiduals.of(self.z, prediction, area, self.weight, areas)

    def deviance(self) -> float:
        """Return −2 log likelihood of the responses as given, by which scales compare."""
        jacobian = self.weight @ self.scale.log_jacobian(self.units.survey.y)
        return self.regression(restricted=False).deviance - 2 * jacobian


def as_written(units: SurveyAndCensus, transform: str | None, shift: float | None) -> UnitSetup:
    """Return the model that the user declared. A Box-Cox power is that of maximum likelihood."""
    regressors, y = Regressors.of(units), units.survey.y
    if transform in (None, "none"):
        return UnitSetup(units, PowerScale(), regressors, units.terms)
    response, notes = units.formula.response_name, []
    if shift is None and y.min() <= 0:
        shift = clearing_shift(y)
        notes.append(SHIFTED.note(response=response, rows=int((y <= 0).sum()), shift=shift))
    offset = float(shift or 0.0)
    if y.min() + offset <= 0:
        raise DataError(
            f"{response} + {offset:g} is not positive in {(y + offset <= 0).sum():,} of the "
            f"survey's records. Raise {spelt('shift')}, or leave it out to have one chosen."
        )

    def at(power: float) -> UnitSetup:
        scale = PowerScale(power, offset)
        return UnitSetup(units, scale, regressors, units.terms, notes=tuple(notes))

    return at(0.0 if transform == "log" else likeliest_power(lambda power: at(power).deviance()))
