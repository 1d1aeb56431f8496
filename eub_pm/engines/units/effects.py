"""The area effects, as a Fay-Herriot problem for the area-level engines.

Given the people's slopes and var(e), an area's mean residual is a direct estimate of its *level*
(its own covariates' part, and its effect), with the variance var(e) / k.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError, first_few, warn
from eub_pm._util.notes import Note
from eub_pm._util.parallel import stream
from eub_pm.engines.fitting import integrate_areas
from eub_pm.engines.units.regression import Regression
from eub_pm.engines.units.setup import UnitSetup
from eub_pm.engines.units.streams import UnitStream
from eub_pm.posterior.marginals import joint_draws
from eub_pm.spec.areas import Areas
from eub_pm.spec.declaration import Declaration
from eub_pm.spec.problem import problem_of
from eub_pm.spec.validation import validate

_FEWEST_INTEGRATION_DRAWS = 1000
_NORMAL_KURTOSIS = 3.0
_RESIDUAL, _VARIANCE = "eub_mean_residual", "eub_residual_variance"


@dataclass(frozen=True, eq=False)
class ParameterDraws:
    """Joint draws of all that a person's value depends on, but for their own error."""

    coefficients: np.ndarray
    """(draws, columns), of the standardised columns."""
    level: np.ndarray
    """(draws, areas)."""
    unit_sd: np.ndarray
    of_effects: pd.DataFrame
    """The rows of the summary for the area effects' parameters."""
    warnings: tuple[Note | str, ...] = ()


class _Levels(NamedTuple):
    """The Fay-Herriot posterior under one prior. The draws' means are exact."""

    level: np.ndarray
    coefficients: np.ndarray
    summary: pd.DataFrame
    warnings: tuple[Note | str, ...]


def area_level_data(
    setup: UnitSetup, regression: Regression, noise: np.ndarray | float = 1.0
) -> Areas:
    """Declare the areas' mean residuals as the input of a Fay-Herriot model."""
    units, moments, people = setup.units, regression.moments, setup.regressors.people_columns
    sampled = moments.size > 0
    columns = setup.regressors.areas(units.means)
    _refuse_too_few(int(sampled.sum()), columns.shape[1])
    residual = (
        moments.means[:, -1] - moments.means[:, :-1][:, people] @ regression.coefficients[people]
    )
    covariates = {f"eub_covariate_{j}": columns[:, j] for j in range(1, columns.shape[1])}
    frame = units.regions.assign(**covariates)
    frame[units.declared.area] = units.ids
    frame[_RESIDUAL] = np.where(sampled, residual, np.nan)
    frame[_VARIANCE] = noise * regression.unit_variance / np.where(sampled, moments.size, np.nan)
    declaration = Declaration(
        f"{_RESIDUAL} ~ {' + '.join(['1', *covariates, *setup.terms])}",
        variance=_VARIANCE,
        area=units.declared.area,
        p=units.declared.p,
        neighbours=units.graph if setup.terms else None,
    )
    areas = validate(declaration, frame)
    if len(totals := units.ids.delete(areas.rows)):
        raise DataError(f"The census's area {first_few(totals)} reads as a total. Remove its rows.")
    for note in areas.structure.warnings:
        warn(note)
    # Its other remarks would be about a table that the user never made.
    return replace(areas, warnings=areas.structure.warnings, notes=())


def _refuse_too_few(sampled: int, terms: int) -> None:
    if sampled < terms + 2:
        raise DataError(
            f"The survey reaches {sampled} of the areas, and the area effects need at least "
            f"{terms + 2}. Use smaller areas, or fewer covariates that are the same throughout one."
        )


def _levels(areas: Areas, p: float | None, count: int, seed: int, progressbar: bool) -> _Levels:
    kept = max(count, _FEWEST_INTEGRATION_DRAWS)
    result = integrate_areas(areas, problem_of(areas, p), {}, kept, seed, progressbar)
    rng = stream(seed, UnitStream.AREA_EFFECTS, int(p == 1))
    level = np.concatenate([values for values, _ in joint_draws(result.posterior(), count, rng)])
    # Centring on the exact means takes the Monte Carlo error out of every linear figure.
    level += result.point_estimates(None)["estimate"] - level.mean(axis=0)
    gamma = result.gamma[np.linspace(0, len(result.gamma), count, endpoint=False).astype(int)]
    coefficients = result.beta.to_numpy() + (gamma - gamma.mean(axis=0)) @ areas.basis.to_beta.T
    summary = pd.DataFrame(result.summary()).iloc[len(result.beta) :].drop("nu")
    return _Levels(level, coefficients, summary, result.warnings)


def _hedged(
    setup: UnitSetup,
    regression: Regression,
    noise: np.ndarray,
    count: int,
    seed: int,
    progressbar: bool,
) -> _Levels:
    """Take half of the draws under the uncertain prior, and half under the classical one.

    The uncertain prior believes a mean that lies far out, so it is told each area's own `noise`.
    Even so, where errors have heavy tails, such a mean is often one person's doing, and a few
    records cannot tell whether it is. A p that was declared takes all the draws.
    """
    p, pooled = setup.units.declared.p, area_level_data(setup, regression)
    if p == 1:
        return _levels(pooled, p, count, seed, progressbar)
    own = area_level_data(setup, regression, noise)
    if p is not None:
        return _levels(own, p, count, seed, progressbar)
    uncertain = _levels(own, None, count // 2, seed, progressbar)
    classical = _levels(pooled, 1.0, count - count // 2, seed, progressbar)
    return _Levels(
        np.vstack([uncertain.level, classical.level]),
        np.vstack([uncertain.coefficients, classical.coefficients]),
        uncertain.summary,
        tuple(dict.fromkeys([*uncertain.warnings, *classical.warnings])),
    )


def draw_parameters(
    setup: UnitSetup, regression: Regression, count: int, seed: int, progressbar: bool
) -> ParameterDraws:
    """Draw the levels from the Fay-Herriot posterior, then allow for what it took as known."""
    area = setup.units.survey.area
    if setup.is_auto:
        fitted = setup.design @ regression.coefficients + regression.effects[area]
        residuals = setup.residuals(setup.origin + fitted)
        kurtosis = max(np.average(residuals.values**4, weights=setup.weight), 1.0)
        found = _hedged(setup, regression, residuals.noise(), count, seed, progressbar)
    else:
        kurtosis, p = _NORMAL_KURTOSIS, setup.units.declared.p
        found = _levels(area_level_data(setup, regression), p, count, seed, progressbar)

    area_columns, people_columns = setup.regressors.area_columns, setup.regressors.people_columns
    columns = setup.regressors.areas(setup.units.means)
    mean, centre = found.level.mean(axis=0), regression.coefficients.copy()
    level, of_areas = found.level - mean, found.coefficients - found.coefficients.mean(axis=0)
    if setup.is_classical:
        blup = columns @ centre[area_columns] + regression.effects
        level *= np.sqrt(1 + (blup - mean) ** 2 / level.var(axis=0))  # the error about the BLUP
        mean = blup
    else:
        centre[area_columns] = found.coefficients.mean(axis=0)
    if setup.is_auto:
        # Skewed errors make the precise areas the low ones, and the levels lean towards those.
        fitted = mean[area] + setup.design[:, people_columns] @ centre[people_columns]
        lean = np.average(setup.z - setup.origin - fitted, weights=setup.weight)
        mean += lean
        centre[0] += lean

    rng = stream(seed, UnitStream.PARAMETERS)
    root = np.linalg.cholesky(regression.covariance[people_columns, people_columns])
    slopes = _balanced_normal(rng, count, len(root)) @ root.T
    degrees = regression.moments.size.sum() - len(centre)
    log_variance = _balanced_normal(rng, count, 1) * np.sqrt((kurtosis - 1) / degrees)

    # How the levels' means move with the slopes and with var(e): exactly for the slopes if the
    # effects are normal and independent, and to first order otherwise.
    information, own = regression.information, regression.direct_weight
    follow = -np.linalg.solve(
        information[area_columns, area_columns], information[area_columns, people_columns]
    )
    sample_means = regression.moments.means[:, :-1][:, people_columns]
    by_slopes = (1 - own)[:, None] * (columns @ follow) - own[:, None] * sample_means
    by_variance = -(1 - own) * (mean - columns @ centre[area_columns])
    level += mean + slopes @ by_slopes.T + log_variance * by_variance

    coefficients = centre + np.hstack([of_areas + slopes @ follow.T, slopes])
    coefficients[:, 0] += setup.origin
    return ParameterDraws(
        coefficients,
        level + setup.origin,
        np.sqrt(regression.unit_variance * np.exp(log_variance[:, 0])),
        found.summary,
        found.warnings,
    )


def _balanced_normal(rng: np.random.Generator, count: int, width: int) -> np.ndarray:
    """Draw standard normal rows whose mean is exactly 0."""
    shocks = rng.standard_normal((count, width))
    return (shocks - shocks.mean(axis=0)) * np.sqrt(count / (count - 1))
