"""Whether the residuals change with the prediction, as they do on the wrong scale."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from eub_pm.assess.checks import patterns, remedies
from eub_pm.assess.checks.evidence import Evidence
from eub_pm.assess.checks.finding import Finding
from eub_pm.assess.checks.rows import Rows

_MOST_COVARIATES = 4


def _prediction(rows: Rows) -> np.ndarray | None:
    """Return the prediction as the user reads it, with rounding errors removed, if it varies."""
    eta, areas = rows.prediction, rows.lead.areas
    step = 1e-7 * np.sqrt(np.median(rows.signal))
    if np.ptp(eta) < 1e3 * step:
        return None
    eta = eta.min() + np.round((eta - eta.min()) / step) * step
    mean = areas.family.mean(eta.clip(-areas.family.eta_limit, areas.family.eta_limit))
    return areas.transform.inverse(mean) * areas.display.per


def _strongest(evidence: Evidence) -> list[str]:
    """List the numeric covariates that the prediction follows most."""
    along = patterns.curves(evidence.rows.prediction, 1)[:, 0]
    likeness = {
        name: abs(along @ patterns.curves(x, 1)[:, 0]) for name, x in evidence.numbers.items()
    }
    return sorted(likeness, key=lambda name: -likeness[name])[:_MOST_COVARIATES]


def _best_term(evidence: Evidence) -> str:
    """Advise the curve or the interaction that explains the most."""
    names, numbers, trials = _strongest(evidence), evidence.numbers, {}
    for name in names:
        argument, x = remedies.evenly(evidence, name), numbers[name]
        trials[remedies.curve(evidence, name, argument, len(set(x)))] = patterns.curves(x, 3)
    for a, b in combinations(names, 2):
        if not remedies.terms_in(evidence, a) & remedies.terms_in(evidence, b):
            term = f"{remedies.written(a)}:{remedies.written(b)}"
            product = (numbers[a] - numbers[a].mean()) * (numbers[b] - numbers[b].mean())
            trials[f"add `{term}`"] = product[:, None]
    found = {text: patterns.level_pattern(evidence.rows, x) for text, x in trials.items() if text}
    gains = {text: each.chi_square for text, each in found.items() if each}
    return max(gains, key=lambda text: gains[text], default="")


def check_level(evidence: Evidence) -> Iterator[Finding]:
    """Look for a curve in the prediction."""
    rows, x = evidence.rows, _prediction(evidence.rows)
    if x is not None and (pattern := patterns.level_pattern(rows, patterns.curves(x, 3))):
        term = _best_term(evidence) if pattern.size > patterns.LEVEL_LIMIT else ""
        advice = remedies.first_of(evidence, remedies.take_logs(evidence), term)
        yield patterns.level_finding(rows, "prediction", x, "the prediction", pattern, advice)


def check_spread(evidence: Evidence) -> Iterator[Finding]:
    """Look for residuals that widen or narrow as the prediction grows."""
    rows, x = evidence.rows, _prediction(evidence.rows)
    if x is not None and (pattern := patterns.spread_pattern(rows, patterns.curves(x, 1))):
        widens = pattern.fitted[x.argmax()] > pattern.fitted[x.argmin()]
        # Constant-shape effects grow faster with the rate than the others do.
        slab_helps = widens == (evidence.areas.family.name == "poisson")
        terms = [remedies.evenly(evidence, name) for name in _strongest(evidence)]
        advice = remedies.first_of(
            evidence,
            remedies.rescale(evidence),
            remedies.take_logs(evidence) if widens else "",
            remedies.other_slab(evidence) if slab_helps else "",
            remedies.vary_nu(evidence, *terms),
            remedies.free_p(evidence),
        )
        yield patterns.spread_finding(rows, "prediction", x, "the prediction", pattern, advice)
