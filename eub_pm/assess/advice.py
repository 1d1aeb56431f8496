"""The three nested models of one data set, and what they say in plain words."""

from __future__ import annotations

import warnings
from typing import Any

from eub_pm._util.errors import EubWarning
from eub_pm.engines.fitting import fit_areas
from eub_pm.engines.maximum import Maximum
from eub_pm.posterior.result import result_of

NESTED = {"regression": 0.0, "classical": 1.0, "uncertain": None}


def nested_fits(fitted: Any) -> dict[str, Maximum]:
    """Fit the data of a fitted model with p at 0, at 1, and free."""
    result = result_of(fitted, "The comparison")
    with warnings.catch_warnings():
        # Each fit keeps its warnings, and shows them with its summary.
        warnings.simplefilter("ignore", EubWarning)
        return {
            name: fit_areas(result.areas, result.problem.holding(p)) for name, p in NESTED.items()
        }


def advice(fits: dict[str, Maximum]) -> str:
    """Say in one sentence which of `nested_fits` AIC prefers."""
    aic = {name: fit.aic for name, fit in fits.items()}
    best, runner_up = sorted(aic, key=aic.__getitem__)[:2]
    margin = aic[runner_up] - aic[best]
    if best == "regression":
        return (
            "The data show no clear area effects, so the uncertain prior is not needed "
            f"(AIC is {margin:.1f} lower for the regression alone)."
        )
    if best == "classical":
        return (
            "Classical empirical Bayes (p = 1) is enough, and the uncertain prior is not needed "
            f"(its AIC is {aic['uncertain'] - aic[best]:.1f} higher)."
        )
    verdict = "Use the uncertain prior" if margin > 2 else "The uncertain prior is slightly better"
    return (
        f"{verdict}: about {fits[best].p:.0%} of areas depart from the regression "
        f"(AIC is {margin:.1f} lower than for the {runner_up} model)."
    )
