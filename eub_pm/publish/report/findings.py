"""The facts about a fit that the report puts into words."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from eub_pm.choice.advice import NESTED, advice, nested_fits
from eub_pm.publish.report.formats import decimals_for, number

if TYPE_CHECKING:
    from eub_pm.results.base import Result

_CLEAR_AIC_MARGIN = 2
_DIAGNOSTICS = {
    "r_hat": "Largest R-hat (should be at most 1.01)",
    "ess": "Effective sample size",
    "divergences": "Divergent transitions (should be 0)",
    "pareto_k": "Pareto k (should be below 0.7)",
}


def describe_model(result: Result, table: pd.DataFrame) -> dict[str, Any]:
    """Say what was fitted, and to what."""
    areas = result.areas
    response, _, terms = areas.formula.text.partition("~")
    option, _, size = areas.size_description.partition(" = ")
    return {
        "family": areas.family,
        "response": response.strip(),
        "terms": None if tuple(areas.basis.terms) == ("Intercept",) else terms.strip(),
        "size_option": option,
        "size": size,
        "sampled": int(areas.sampled.sum()),
        "held": result.problem.p,
        "p": result.p,
        "no_effects": bool(np.isinf(result.nu)),
        "naive": table.attrs.get("cmse") == "naive",
        "benchmarked": "adjustment" in table.columns,
    }


def overview(table: pd.DataFrame) -> dict[str, Any]:
    """Pick out the size and range of a table."""
    estimate, direct = table["estimate"].to_numpy(float), table["direct"].dropna()
    decimals = decimals_for(estimate)
    return {
        "areas": len(table),
        "unsampled": len(table) - len(direct),
        "lowest": number(estimate.min(), decimals),
        "median": number(np.median(estimate), decimals),
        "highest": number(estimate.max(), decimals),
        "direct": [number(end, decimals) for end in (direct.min(), direct.max()) if len(direct)],
        "level": table.attrs.get("level"),
        "flagged": int(table["flagged"].eq(True).sum()) if "flagged" in table.columns else None,
    }


def prior_support(result: Result) -> dict[str, Any]:
    """Compare the three nested models, whichever of them `result` is."""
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
