"""Whether neighbours' residuals agree, with or without a spatial term in the model."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from eub_pm.assess.checks import patterns, remedies
from eub_pm.assess.checks.checked_fit import CheckedFit
from eub_pm.assess.checks.finding import Finding


def check(fit: CheckedFit) -> Iterator[Finding]:
    """Measure the correlation over the map, pooling each area's rows; then in each stratum."""
    if fit.mapped is None:
        return
    rows, structure = fit.rows, fit.mapped.structure
    assert structure.graph is not None
    assert structure.node is not None
    node, pairs = structure.node[rows.index], structure.graph.pairs
    area, has_map = remedies.area_term(fit), remedies.has_term(fit, "spatial")
    shared = "add a covariate or a grouping `(1 | region)` that neighbouring areas share"

    if found := patterns.correlation(rows, rows.level.value, node, pairs, "neighbours"):
        if has_map:
            advice = shared
        elif area is None:
            advice = "put the areas' ids in a column, and add `spatial()` of it"
        else:
            advice = f"add `spatial({area})`"
        yield patterns.correlation_finding("spatial correlation", found, "neighbours", advice)

    # Until there is a common map, each stratum's residuals would only show that one again.
    if not has_map or area is None:
        return
    for name, levels in fit.areas.strata.items():
        # One copy of the map for each level, with no links between the copies.
        offsets = np.arange(len(levels)) * len(structure.graph.ids)
        copied_node = node + offsets[fit.key_codes[name][rows.index]]
        copied_pairs = (pairs + offsets[:, None, None]).reshape(-1, 2)
        found = patterns.correlation(
            rows, rows.level.value, copied_node, copied_pairs, "neighbours"
        )
        if found is None:
            continue
        advice = f"add `spatial({area}, by={remedies.written(name)})`"
        yield patterns.correlation_finding(
            f"spatial correlation by {name}",
            found,
            f"neighbours of the same {name}",
            shared if remedies.has_term(fit, "spatial", name) else advice,
        )
