"""Whether the residuals change with the prediction, as they do on the wrong scale."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from eub_pm.assess.checks import patterns, remedies
from eub_pm.assess.checks.checked_fit import CheckedFit
from eub_pm.assess.checks.finding import Finding
from eub_pm.assess.checks.residuals import Residuals

_MOST_COVARIATES = 4
_ROUNDING = 1e-7
"""Predictions closer than this share of their error are equal but for rounding."""
_FEWEST_STEPS = 1000


def _prediction(rows: Residuals) -> np.ndarray | None:
    """Return the prediction as the user reads it, with rounding errors removed, if it varies."""
    eta, areas = rows.prediction, rows.leading.areas
    step = _ROUNDING * np.sqrt(np.median(rows.signal))
    if np.ptp(eta) < _FEWEST_STEPS * step:
        return None
    eta = eta.min() + np.round((eta - eta.min()) / step) * step
    mean = areas.family.mean(eta.clip(-areas.family.eta_limit, areas.family.eta_limit))
    return areas.transform.inverse(mean) * areas.display.per


def _strongest(fit: CheckedFit) -> list[str]:
    """List the numeric covariates that the prediction follows most."""
    along = patterns.curves(fit.rows.prediction, degree=1)[:, 0]
    likeness = {
        name: abs(along @ patterns.curves(x, degree=1)[:, 0]) for name, x in fit.numbers.items()
    }
    return sorted(likeness, key=lambda name: -likeness[name])[:_MOST_COVARIATES]


def _best_term(fit: CheckedFit) -> str:
    """Advise the curve or the interaction that explains the most."""
    names, numbers, trials = _strongest(fit), fit.numbers, {}
    for name in names:
        argument, x = remedies.evenly(fit, name), numbers[name]
        trials[remedies.curve(fit, name, argument, len(set(x)))] = patterns.curves(x, degree=3)
    for a, b in combinations(names, 2):
        if not remedies.terms_in(fit, a) & remedies.terms_in(fit, b):
            term = f"{remedies.written(a)}:{remedies.written(b)}"
            product = (numbers[a] - numbers[a].mean()) * (numbers[b] - numbers[b].mean())
            trials[f"add `{term}`"] = product[:, None]
    found = {text: patterns.level_pattern(fit.rows, x) for text, x in trials.items() if text}
    gains = {text: each.chi_square for text, each in found.items() if each}
    return max(gains, key=lambda text: gains[text], default="")


def check_level(fit: CheckedFit) -> Iterator[Finding]:
    """Look for a curve in the prediction."""
    rows, x = fit.rows, _prediction(fit.rows)
    if x is not None and (pattern := patterns.level_pattern(rows, patterns.curves(x, degree=3))):
        term = _best_term(fit) if pattern.size > patterns.LEVEL_LIMIT else ""
        advice = remedies.first_of(fit, remedies.take_logs(fit), term)
        yield patterns.level_finding(rows, "prediction", x, "the prediction", pattern, advice)


def check_spread(fit: CheckedFit) -> Iterator[Finding]:
    """Look for residuals that widen or narrow as the prediction grows."""
    rows, x = fit.rows, _prediction(fit.rows)
    if x is not None and (pattern := patterns.spread_pattern(rows, patterns.curves(x, degree=1))):
        widens = pattern.fitted[x.argmax()] > pattern.fitted[x.argmin()]
        # Constant-shape effects grow faster with the rate than the others do.
        slab_helps = widens == (fit.areas.family.name == "poisson")
        terms = [remedies.evenly(fit, name) for name in _strongest(fit)]
        advice = remedies.first_of(
            fit,
            remedies.rescale(fit),
            remedies.take_logs(fit) if widens else "",
            remedies.other_slab(fit) if slab_helps else "",
            remedies.vary_nu(fit, *terms),
            remedies.free_p(fit),
        )
        yield patterns.spread_finding(rows, "prediction", x, "the prediction", pattern, advice)
