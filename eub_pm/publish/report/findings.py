"""The facts about a fit that the report puts into words."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from eub_pm.assess.advice import NESTED, advice, nested_fits
from eub_pm.assess.checks import run_checks
from eub_pm.engines.ml.result import MaximumLikelihood
from eub_pm.engines.stack.result import Stacked
from eub_pm.families.transforms import IDENTITY
from eub_pm.posterior.figures import are_shares
from eub_pm.posterior.overall import definition
from eub_pm.posterior.result import Result
from eub_pm.publish.formats import number

_CLEAR_AIC_MARGIN = 2
_MOST_TO_REFIT = 20_000
_TERMS = {
    "spatial": "how neighbours on the map resemble each other",
    "trend": "a common trend over {0}",
    "ar1": "a course over {0} in which each time resembles the last",
    "groups": "a level for each {0}",
    "spline": "a smooth curve in {0}",
}
_DIAGNOSTICS = {
    "r_hat": "Largest R-hat (should be at most 1.01)",
    "ess": "Effective sample size",
    "divergences": "Divergent transitions (should be 0)",
    "pareto_k": "Pareto k (should be below 0.7)",
}


class Check(NamedTuple):
    """A check of the model, in words."""

    name: str
    ok: bool
    finding: str
    advice: str


def read_checks(table: pd.DataFrame) -> list[Check]:
    """List the rows of a table of checks."""
    return [
        Check(str(name), bool(row["ok"]), row.get("finding", ""), _sentence(row["advice"]))
        for name, row in table.iterrows()
    ]


def _sentence(advice: str) -> str:
    return advice and f"To mend it: {advice.removesuffix('.')}."


def checks_of(result: Result) -> list[Check]:
    """Check the fit, failures first. One that stopped short of its maximum has failed too."""
    checks = read_checks(run_checks(result))
    if getattr(result, "converged", True):
        return checks
    stopped = "The computation stopped before it found the best fit."
    return [Check("convergence", False, stopped, "Raise max_iter, or simplify the model."), *checks]


def describe_model(result: Result, table: pd.DataFrame) -> dict[str, Any]:
    """Say what was fitted, and to what."""
    areas, structure = result.areas, result.areas.structure
    response, size = areas.formula.response_name, areas.size_description.partition(" = ")[2]
    per, ranges = areas.display.per, areas.censoring.ranges if areas.censoring else ()
    sides = {"chance": structure.p_formula, "size": structure.nu_formula}
    curved = {
        column for term in structure.terms for column in term.columns if term.kind == "spline"
    }
    divided = f"{response} ÷ {size}" if areas.family.counts else response
    return {
        "family": areas.family,
        "share": are_shares(areas),
        "response": response,
        "size": size,
        "subject": "" if areas.display.unit else f"({divided})",
        "per": 1 if per == 1 else f"{per:,.12g}",
        "overall": definition(areas),
        "covariates": [name for name in areas.formula.covariate_columns if name not in curved],
        "terms": [
            _TERMS.get(t.kind, "{text}").format(*t.columns, text=t.text) for t in structure.terms
        ],
        "sides": [(what, text.partition("~")[2].strip()) for what, text in sides.items() if text],
        "scale": None if areas.transform == IDENTITY else areas.transform.name,
        "smoothed": areas.smoothed,
        "time": structure.time_column,
        "rows": "areas" if structure.time is None else "rows (one for each area at each time)",
        "sampled": int(areas.sampled.sum()),
        "unsampled": int((~table["sampled"].to_numpy(bool)).sum()),
        "hidden": int(areas.censored.sum()),
        "ranges": ", ".join(f"{low:g} to {high:g}" for low, high in ranges),
        "held": result.problem.p,
        "no_effects": bool(np.isinf(result.nu)),
        "plugged_in": isinstance(result, MaximumLikelihood) or result.problem.p == 0,
        "naive": table.attrs.get("cmse") == "naive",
        "benchmarked": "adjustment" in table.columns,
    }


def describe_stack(result: Result) -> dict[str, Any] | None:
    """Return a stack's weights, the largest first, and its sentences on what helped."""
    if not isinstance(result, Stacked):
        return None
    weights = zip(result.members, result.weights.tolist(), strict=True)
    return {"weights": sorted(weights, key=lambda each: -each[1]), "findings": result.findings}


def prior_support(result: Result) -> dict[str, Any] | None:
    """Compare the three nested models, if `result` is one of them and they are quick to fit."""
    if not result.independent or len(result.problem.n) > _MOST_TO_REFIT:
        return None
    fits = nested_fits(result)
    aic = {name: fit.aic for name, fit in fits.items()}
    best, runner_up = sorted(aic, key=aic.__getitem__)[:2]
    return {
        "aic": aic,
        "best": best,
        "clear": aic[runner_up] - aic[best] > _CLEAR_AIC_MARGIN,
        "p": fits["uncertain"].p,
        "used": next((name for name, p in NESTED.items() if p == result.problem.p), None),
        "advice": advice(fits),
        "converged": all(fit.converged for fit in fits.values()),
    }


def computation_checks(result: Result, table: pd.DataFrame) -> dict[str, str]:
    """List the evidence that the computation can be trusted."""
    checks = {}
    if (converged := getattr(result, "converged", None)) is not None:
        checks["The computation converged"] = "Yes" if converged else "No"
    if count := table.attrs.get("bootstrap"):
        worked = count - table.attrs.get("failed_replicates", 0)
        checks["Refits to simulated data that succeeded"] = f"{worked:,} of {count:,}"
    for name, value in getattr(result, "diagnostics", {}).items():
        shown = (
            f"{value:,.0f}" if float(value).is_integer() else number(value, 0 if value > 100 else 3)
        )
        checks[_DIAGNOSTICS.get(name, name.replace("_", " "))] = shown
    return checks
