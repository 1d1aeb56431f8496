"""Whether residuals move together along the time or a stratum, in all areas or within each."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from eub_pm.assess.checks import patterns, remedies
from eub_pm.assess.checks.algebra import ranks
from eub_pm.assess.checks.checked_fit import CheckedFit
from eub_pm.assess.checks.finding import Finding
from eub_pm.spec.areas import Areas
from eub_pm.tables.cells.ages import is_called_age, read_bands

_MOST_PERIODS = 24
"""More times, or levels of a stratum, are gathered into so many runs."""
_FEWEST_AREAS = 10
"""With fewer, the mean over areas would take each area's own residual away."""


def is_age(areas: Areas, stratum: str) -> bool:
    """Tell whether a stratum is a run of age bands. Two are no run; bare numbers may be codes."""
    levels = areas.strata[stratum]
    bands = read_bands(levels) if len(levels) > 2 else None
    return bands is not None and (not bands.are_bare_numbers or is_called_age(stratum))


def _periods(codes: np.ndarray) -> np.ndarray:
    if len(np.unique(codes)) <= _MOST_PERIODS:
        return codes
    return np.floor(ranks(codes) * _MOST_PERIODS)


def check_level_by_time(fit: CheckedFit) -> Iterator[Finding]:
    """Look for times at which all areas lie high or low."""
    rows, structure = fit.rows, fit.areas.structure
    if structure.time is None:
        return
    time, name = structure.time[rows.index], str(structure.time_column)
    if pattern := patterns.level_pattern(rows, patterns.indicators(_periods(time))):
        column = remedies.written(name)
        advice = remedies.first_of(
            fit,
            "" if remedies.has_term(fit, "trend", name) else f"add `trend({column})`",
            "" if remedies.has_term(fit, "groups", name) else f"add `(1 | {column})`",
        )
        yield patterns.level_finding(rows, "time", time, name, pattern, advice)


def check_level_by_stratum(fit: CheckedFit) -> Iterator[Finding]:
    """Look for strata that lie high or low in all areas, as when the formula leaves one out."""
    rows = fit.rows
    for name, levels in fit.areas.strata.items():
        if name in fit.numbers:
            continue
        codes = fit.key_codes[name][rows.index]
        if pattern := patterns.level_pattern(rows, patterns.indicators(_periods(codes))):
            advice, ticks = f"add `C({remedies.written(name)})`", tuple(map(str, levels))
            yield patterns.level_finding(rows, name, codes, name, pattern, advice, ticks)


def check_correlation(fit: CheckedFit) -> Iterator[Finding]:
    """Measure the correlation between an area's successive times, or its adjacent strata."""
    for key in fit.key_codes:
        is_time = key == fit.areas.keys.time
        others = "adjacent times" if is_time else f"adjacent levels of {key}"
        rows = fit.rows
        score, pairs = _less_shared_level(fit), _adjacent_rows(fit, key)
        found = patterns.correlation(rows, score, np.arange(len(rows)), pairs, others)
        if found is None:
            continue
        name = "serial correlation" if is_time else f"correlation across {key}"
        between = "an area's successive times" if is_time else f"an area's {others}"
        yield patterns.correlation_finding(name, found, between, _advice(fit, key))


def _adjacent_rows(fit: CheckedFit, key: str) -> np.ndarray:
    """Pair each row with the next along `key`, in the same area and at the same other keys."""
    index = fit.rows.index
    held = [fit.area_codes, *(codes for name, codes in fit.key_codes.items() if name != key)]
    series = pd.MultiIndex.from_arrays([codes[index] for codes in held]).factorize(sort=True)[0]
    order = np.lexsort((fit.key_codes[key][index], series))
    return np.column_stack([order[:-1], order[1:]])[np.diff(series[order]) == 0]


def _less_shared_level(fit: CheckedFit) -> np.ndarray:
    """Take out what all areas share at one time and stratum, which other checks are for."""
    residual = fit.rows.level.value
    peers = pd.factorize(fit.areas.keys.peers(fit.areas.labels)[fit.rows.index])[0]
    count = np.bincount(peers)
    shared = np.where(count >= _FEWEST_AREAS, np.bincount(peers, residual) / count, 0.0)
    return residual - shared[peers]


def _advice(fit: CheckedFit, key: str) -> str:
    areas, area = fit.areas, remedies.area_term(fit) or "area"
    has_order = key == areas.keys.time or is_age(areas, key)
    series = ""
    if has_order and not remedies.has_term(fit, "ar1", key):
        series = f"add `ar1({remedies.written(key)}, {area})`"
    has_level = remedies.has_term(fit, "groups", str(areas.keys.area[0]))
    return remedies.first_of(fit, series, "" if has_level else f"add `(1 | {area})`")
