"""How people vary about their area's level: as the textbook says, or as the survey shows."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from eub_pm._util.notes import Note, Topic
from eub_pm._util.parallel import stream
from eub_pm.engines.units.effects import ParameterDraws
from eub_pm.engines.units.errors import Errors, NormalErrors
from eub_pm.engines.units.residuals import HEAP, largest_heap, match_quantiles
from eub_pm.engines.units.scales import MatchedScale, PowerScale
from eub_pm.engines.units.setup import UnitSetup
from eub_pm.engines.units.streams import UnitStream

_LEAST_LEFT = 0.25
"""However steep the tilts, the errors keep this share of their variance."""
_HEADROOM = 3
"""How far a simulated value may pass the survey's largest, in that one's distances from the median.

Without a limit, one wild residual in an area of wide spread is astronomical once transformed back.
"""

HEAPED = Topic(
    "units.heaped",
    "{share:.0%} of the records have one and the same value, so simulated values are matched to "
    "the survey's quantiles, which keeps such heaps.",
)


@dataclass(frozen=True, eq=False)
class Variation:
    """A person's z is level + x′β + tilt × (x′β − pivot) + spread × error."""

    errors: Errors
    spread: np.ndarray
    tilt: np.ndarray
    """With `spread`, (draws, areas)."""
    pivot: np.ndarray
    """The mean of x′β in each area's sample, where the level is measured; NaN if it has none."""
    way_back: PowerScale | MatchedScale
    notes: tuple[Note, ...] = ()

    @classmethod
    def normal(cls, setup: UnitSetup, parameters: ParameterDraws) -> Variation:
        """Return normal errors of one spread, and the same slopes everywhere."""
        shape = parameters.level.shape
        spread = np.broadcast_to(parameters.unit_sd[:, None], shape)
        return cls(
            NormalErrors(), spread, np.broadcast_to(0.0, shape), np.zeros(shape[1]), setup.scale
        )

    @classmethod
    def observed(cls, setup: UnitSetup, parameters: ParameterDraws, seed: int) -> Variation:
        """Learn the errors' law, and each area's spread and tilt, from the residuals."""
        survey, weight = setup.units.survey, setup.weight
        area, size, count = survey.area, setup.moments.size, len(parameters.level)
        unit_sd = np.median(parameters.unit_sd)
        prediction = predictions(setup, parameters)
        of_people = prediction - parameters.level.mean(axis=0)[area]
        pivot = np.bincount(area, weight * of_people, len(size)) / np.where(size > 0, size, np.nan)
        lever = of_people - pivot[area]
        tilts = setup.residuals(prediction).tilts(lever / unit_sd)
        prediction = prediction + tilts.mean[area] * lever
        # The regression counted what the tilts explain as error.
        explained = np.average((tilts.mean**2 + tilts.variance)[area] * lever**2, weights=weight)
        left = np.sqrt(max(1 - explained / unit_sd**2, _LEAST_LEFT))

        residuals = setup.residuals(prediction)
        spreads = residuals.spreads()
        errors = residuals.errors(spreads.mean)
        rng = stream(seed, UnitStream.SPREADS)
        spread = left * parameters.unit_sd[:, None] * spreads.log_normal(count, rng)
        tilt = tilts.normal(count, rng)
        heap = largest_heap(survey.y)
        if heap < HEAP or setup.units.declared.means:
            ceiling = survey.y.max() + _HEADROOM * (survey.y.max() - np.median(survey.y))
            return cls(errors, spread, tilt, pivot, replace(setup.scale, ceiling=ceiling))
        unsure = np.sqrt(parameters.level.var(axis=0)[area] + tilts.variance[area] * lever**2)
        error_sd = left * unit_sd * spreads.mean[area]
        rng = stream(seed, UnitStream.MATCHING)
        matched = match_quantiles(survey.y, weight, prediction, unsure, error_sd, errors, rng)
        return cls(errors, spread, tilt, pivot, matched, (HEAPED.note(share=heap),))


def predictions(setup: UnitSetup, parameters: ParameterDraws) -> np.ndarray:
    """Return each record's posterior mean on the modelled scale, with its area's effect."""
    people = setup.regressors.people_columns
    level = parameters.level.mean(axis=0)[setup.units.survey.area]
    return level + setup.design[:, people] @ parameters.coefficients[:, people].mean(axis=0)
