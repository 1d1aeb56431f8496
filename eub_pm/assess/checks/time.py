"""Whether the residuals of a panel move together over time, in all areas or within each."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from eub_pm.assess.checks import patterns, remedies
from eub_pm.assess.checks.algebra import ranks
from eub_pm.assess.checks.evidence import Evidence
from eub_pm.assess.checks.finding import Finding

_MOST_PERIODS = 24
_FEWEST_AREAS = 10


def check_level(evidence: Evidence) -> Iterator[Finding]:
    """Look for times at which all areas lie high or low."""
    rows, structure = evidence.rows, evidence.areas.structure
    if structure.time is None:
        return
    time, name = structure.time[rows.index], str(structure.time_column)
    periods = time if len(set(time)) <= _MOST_PERIODS else np.floor(ranks(time) * _MOST_PERIODS)
    if pattern := patterns.level_pattern(rows, patterns.indicators(periods)):
        column = remedies.written(name)
        advice = remedies.first_of(
            evidence,
            "" if remedies.has_term(evidence, "trend") else f"add `trend({column})`",
            "" if remedies.has_term(evidence, "groups", name) else f"add `(1 | {column})`",
        )
        yield patterns.level_finding(rows, "time", time, name, pattern, advice)


def check_correlation(evidence: Evidence) -> Iterator[Finding]:
    """Measure the correlation between each area's successive times."""
    rows, areas = evidence.rows, evidence.areas
    if areas.structure.time is None:
        return
    area, time = evidence.area_codes[rows.index], areas.structure.time[rows.index]
    order = np.lexsort((time, area))
    pairs = np.column_stack([order[:-1], order[1:]])[np.diff(area[order]) == 0]
    # What all areas share at one time belongs to the check of the level.
    _, when, count = np.unique(time, return_inverse=True, return_counts=True)
    shared = np.bincount(when, rows.level.value) / count * (count >= _FEWEST_AREAS)
    score = rows.level.value - shared[when]
    found = patterns.correlation(rows, score, np.arange(len(rows)), pairs, "adjacent times")
    if found is None:
        return
    r, p_value, picture = found
    name = str(areas.area_column or areas.labels.names[0] or "area")
    column, clock = remedies.written(name), remedies.written(str(areas.structure.time_column))
    advice = remedies.first_of(
        evidence,
        "" if remedies.has_term(evidence, "ar1", name) else f"add `ar1({clock}, {column})`",
        "" if remedies.has_term(evidence, "groups", name) else f"add `(1 | {column})`",
    )
    text = patterns.correlated(r, "an area's successive times")
    yield Finding(
        "serial correlation", r, patterns.CORRELATION_LIMIT, p_value, text, advice, picture
    )
