"""Whether neighbours' residuals agree, with or without a spatial term in the model."""

from __future__ import annotations

from collections.abc import Iterator

from eub_pm.assess.checks import patterns, remedies
from eub_pm.assess.checks.evidence import Evidence
from eub_pm.assess.checks.finding import Finding


def check(evidence: Evidence) -> Iterator[Finding]:
    """Measure the correlation over the map, pooling each area's times."""
    if evidence.mapped is None:
        return
    rows, structure = evidence.rows, evidence.mapped.structure
    assert structure.graph is not None
    assert structure.node is not None
    found = patterns.correlation(
        rows, rows.level.value, structure.node[rows.index], structure.graph.pairs, "neighbours"
    )
    if found is None:
        return
    r, p_value, picture = found
    column = evidence.areas.area_column or evidence.areas.labels.names[0]
    if remedies.has_term(evidence, "spatial"):
        advice = "add a covariate or a grouping `(1 | region)` that neighbouring areas share"
    elif column is None:
        advice = "put the areas' ids in a column, and add `spatial()` of it"
    else:
        advice = f"add `spatial({remedies.written(str(column))})`"
    text = patterns.correlated(r, "neighbours")
    yield Finding(
        "spatial correlation", r, patterns.CORRELATION_LIMIT, p_value, text, advice, picture
    )
