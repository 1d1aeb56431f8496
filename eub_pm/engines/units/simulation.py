"""Draws of a figure for each group of areas: in closed form where there is one, else simulated."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from eub_pm._util.errors import DataError
from eub_pm._util.parallel import blocks, run_tasks, stream
from eub_pm.engines.units.indicators import Average, Indicator, Mean
from eub_pm.engines.units.people import AreaPeople, Crowd
from eub_pm.engines.units.streams import UnitStream

_FEWEST_FOR_MOMENTS = 100
"""With fewer unknown units, two moments do not give the shape of a share or a skewed mean."""
_SHORTFALL_SHAPE = 2.0
_NEGLIGIBLE = 1e-15
_VALUES_AT_ONCE = 2**19
_VALUES_IN_A_TASK = 2**24


class GroupDraws(NamedTuple):
    """The posterior mean of each group's figure, and (draws, groups) draws of it."""

    point: np.ndarray
    draws: np.ndarray


def draw_figures(
    indicator: Indicator,
    groups: Sequence[Sequence[AreaPeople]],
    seed: int,
    n_jobs: int | None,
    progressbar: bool,
) -> GroupDraws:
    """Draw the figure of each group. A group's digits do not depend on the workers."""
    count = len(groups[0][0].level)
    cost = np.cumsum([count * _width(indicator, group) for group in groups])
    task_of = cost // _VALUES_IN_A_TASK
    starts = [0, *(np.flatnonzero(np.diff(task_of)) + 1).tolist()]
    tasks = [
        (indicator, groups[start:stop], start, seed)
        for start, stop in zip(starts, [*starts[1:], len(groups)], strict=True)
    ]
    parts = list(run_tasks(_of_groups, tasks, "Drawing the figures", n_jobs, progressbar))
    point, draws = (np.concatenate(each, axis=-1) for each in zip(*parts, strict=True))
    if not np.isfinite(draws).all():
        raise DataError(
            "Some simulated values are too large to hold: the model is extrapolating on a "
            "transformed scale. Look for extreme covariates in the census, or use auto()."
        )
    return GroupDraws(point, draws)


def _uses_moments(indicator: Indicator, group: Sequence[AreaPeople]) -> bool:
    area = group[0]
    if len(group) > 1 or not len(area.sums):
        return False
    if not isinstance(indicator, Average) or not indicator.has_closed_form(area.law):
        return False
    is_linear = isinstance(indicator, Mean) and area.law.scale.is_linear
    return is_linear or area.count.sum() >= _FEWEST_FOR_MOMENTS


def _uses_grid(indicator: Indicator, area: AreaPeople) -> bool:
    return not indicator.needs_everyone and area.is_large


def _width(indicator: Indicator, group: Sequence[AreaPeople]) -> int:
    """Return about how many numbers one draw of a group takes."""
    if _uses_moments(indicator, group):
        return len(group[0].sums)
    unknown = (
        area.grid_points + len(area.sums) if _uses_grid(indicator, area) else area.count.sum()
        for area in group
    )
    return int(sum(unknown)) + sum(len(area.known) for area in group) + 1


def _of_groups(
    indicator: Indicator, groups: Sequence[Sequence[AreaPeople]], first: int, seed: int
) -> GroupDraws:
    found = []
    with np.errstate(over="ignore", invalid="ignore"):  # `draw_figures` refuses what overflowed
        for number, group in enumerate(groups, first):
            rng = stream(seed, UnitStream.PEOPLE, number)
            batches = blocks(len(group[0].level), _VALUES_AT_ONCE // _width(indicator, group))
            if isinstance(indicator, Average) and _uses_moments(indicator, group):
                found.append(_from_moments(indicator, group[0], batches, rng))
                continue
            crowds = (_everyone(indicator, group, batch, rng) for batch in batches)
            draws = np.concatenate([indicator.of(crowd) for crowd in crowds])
            found.append((draws.mean(), draws))
    point, columns = zip(*found, strict=True)
    return GroupDraws(np.array(point), np.column_stack(columns))


def _everyone(
    indicator: Indicator, group: Sequence[AreaPeople], draws: slice, rng: np.random.Generator
) -> Crowd:
    crowds = []
    for area in group:
        unknown = area.distribution if _uses_grid(indicator, area) else area.simulated
        crowds += [unknown(draws, rng), area.observed(draws)]
    return Crowd(*(np.concatenate(each, axis=1) for each in zip(*crowds, strict=True)))


def _from_moments(
    indicator: Average, area: AreaPeople, batches: Sequence[slice], rng: np.random.Generator
) -> tuple[float, np.ndarray]:
    """Draw the average over the unknown people from its exact mean and variance."""
    unknown = area.people.sum()
    share, means, variances = area.people / unknown, [], []
    for draws in batches:
        prediction, spread = area.prediction(draws), area.spread[draws, None]
        person = indicator.moments(area.law, prediction, spread, area.band)
        means.append(person.mean @ share)
        variances.append(person.variance @ (share**2 / area.count))
    mean, variance = np.concatenate(means), np.concatenate(variances).clip(0)
    known_total = indicator.of_person(area.known) @ area.known_size
    everyone = unknown + area.known_size.sum()
    drawn = _matching(mean, variance, indicator.bounds, rng)
    point = (known_total + unknown * mean.mean()) / everyone
    return float(point), (known_total + unknown * drawn) / everyone


def _matching(
    mean: np.ndarray, variance: np.ndarray, bounds: tuple[float, float], rng: np.random.Generator
) -> np.ndarray:
    """Draw from a law with these moments and this range. Like the figure, it can be exactly 0."""
    low, high = bounds
    if not np.isfinite(low):
        return mean + np.sqrt(variance) * rng.standard_normal(len(mean))
    drawn = mean.clip(low, high)
    varies = (variance > _NEGLIGIBLE * mean**2) & (mean > low) & (mean < high)
    mean, variance = mean[varies], variance[varies]
    if np.isfinite(high):
        trials = np.rint(mean * (1 - mean) / variance).clip(1, 1 / _NEGLIGIBLE)
        drawn[varies] = rng.binomial(trials.astype(np.int64), mean) / trials
    else:
        # A Poisson number of shortfalls, each from a gamma law.
        expected = (1 + 1 / _SHORTFALL_SHAPE) * mean**2 / variance
        total = rng.standard_gamma(_SHORTFALL_SHAPE * rng.poisson(expected))
        drawn[varies] = total * variance / mean / (_SHORTFALL_SHAPE + 1)
    return drawn
