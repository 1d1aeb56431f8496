"""Whether the residuals change with a covariate, in level or in spread."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from eub_pm.assess.checks import patterns, remedies
from eub_pm.assess.checks.evidence import Evidence
from eub_pm.assess.checks.finding import Finding

_TAKEN = ("prediction", "size", "time")


def _name(column: str) -> str:
    return f"column {column}" if column in _TAKEN else column


def check_level(evidence: Evidence) -> Iterator[Finding]:
    """Look for a curve in each numeric covariate."""
    rows = evidence.rows
    for name, x in evidence.numbers.items():
        if pattern := patterns.level_pattern(rows, patterns.curves(x, 4)):
            curve = remedies.curve(evidence, name, remedies.evenly(evidence, name), len(set(x)))
            advice = remedies.first_of(evidence, curve, remedies.take_logs(evidence))
            yield patterns.level_finding(rows, _name(name), x, name, pattern, advice)


def check_spread(evidence: Evidence) -> Iterator[Finding]:
    """Look for residuals that widen along a numeric covariate, or in some categories."""
    rows = evidence.rows
    for name, x in evidence.numbers.items():
        columns = patterns.curves(x, 2)
        if pattern := patterns.spread_pattern(rows, columns):
            line = patterns.spread_pattern(rows, columns[:, :1])
            terms = [remedies.evenly(evidence, name)]
            if line is None or line.chi_square < pattern.chi_square / 2:
                terms.append(f"I({terms[0]} ** 2)")
            yield patterns.spread_finding(
                rows, _name(name), x, name, pattern, _spread_advice(evidence, terms)
            )
    for name, column in evidence.categories.items():
        codes, levels = pd.factorize(column.astype(str), sort=True)
        # The score of a handful of rows is too skewed to test.
        common = np.where(np.bincount(codes)[codes] >= 5, codes, np.bincount(codes).argmax())
        if pattern := patterns.spread_pattern(rows, patterns.indicators(common)):
            term = remedies.written(name)
            advice = _spread_advice(evidence, [f"C({term})" if column.dtype.kind == "i" else term])
            yield patterns.spread_finding(
                rows, _name(name), common, name, pattern, advice, tuple(levels)
            )


def _spread_advice(evidence: Evidence, terms: list[str]) -> str:
    return remedies.first_of(
        evidence,
        remedies.rescale(evidence),
        remedies.vary_nu(evidence, *terms),
        remedies.free_p(evidence),
    )
