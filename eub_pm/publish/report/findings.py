"""The facts about a fit that the report puts into words."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError
from eub_pm._util.notes import Note, worded
from eub_pm.assess.advice import NESTED, advice, nested_fits
from eub_pm.assess.checks import Checks, Finding
from eub_pm.engines.ml.result import MaximumLikelihood
from eub_pm.engines.stack.result import Stacked
from eub_pm.families.transforms import IDENTITY
from eub_pm.posterior.aggregates import Aggregated
from eub_pm.posterior.estimand import Estimand
from eub_pm.posterior.figures import are_shares
from eub_pm.posterior.overall import definition
from eub_pm.posterior.result import Result
from eub_pm.publish.formats import number
from eub_pm.publish.origin import fit_behind, size_name
from eub_pm.publish.report.answer import THE_OVERALL_FIGURE, Answer
from eub_pm.spec.terms import Term

_CLEAR_AIC_MARGIN = 2
_MOST_TO_REFIT = 20_000
_TERMS = {
    "spatial": "how neighbours on the map resemble each other",
    "trend": "a common trend over {0}",
    "ar1": "a course over {0} in which each time resembles the last",
    "groups": "a level for each {0}",
    "spline": "a smooth curve in {0}",
}
_IF_ANY_FAILED = "The model misses a pattern in the data, so some intervals may be too narrow."
_IF_FAILED = {
    "convergence": "The computation did not finish, so any figure may be wrong.",
    "outliers": "A few very unusual areas affect how far all the others are steadied.",
    "influence": "A few areas have much influence on the figures of the others.",
    "variances": "Low and high figures were not measured equally well, which can bias the results.",
    "level": "The estimates may run too high or too low, depending on {column}.",
    "spread": "Some intervals may be too narrow and others too wide, depending on {column}.",
    "regions": "Added up by {column}, some estimates run higher or lower than the data.",
    "total": "Together, the estimates are higher or lower than the areas’ own data.",
    "calibration": "The intervals may miss the true value more or less often than they say.",
    "tails": "Very unusual areas are more common than the model expects, and may be understated.",
    "lower limits": "Where rates are low, the lower ends of the intervals may be too low.",
    "extrapolation": "Some areas with no sample are unlike any that have one, so trust them less.",
}
"""By the first part of a check's name."""
_DIAGNOSTICS = {
    "r_hat": "Largest R-hat (should be at most 1.01)",
    "ess": "Effective sample size",
    "divergences": "Divergent transitions (should be 0)",
    "pareto_k": "Pareto k (should be below 0.7)",
}


class Verdict(NamedTuple):
    """A check of the model, in words."""

    name: str
    ok: bool
    finding: str
    advice: str

    @property
    def for_readers(self) -> str:
        """What its failure means for the figures, without the statistics."""
        kind, _, column = self.name.partition(" by ")
        return _IF_FAILED.get(kind, _IF_ANY_FAILED).format(column=column)


def read_checks(table: pd.DataFrame) -> list[Verdict]:
    """List the rows of a table of checks."""
    return [
        Verdict(str(name), bool(row["ok"]), row.get("finding", ""), _sentence(row["advice"]))
        for name, row in table.iterrows()
    ]


def _sentence(advice: str) -> str:
    return advice and f"To mend it: {advice.removesuffix('.')}."


def checks_of(
    result: Estimand, examined: list[Finding], given: pd.DataFrame | None
) -> list[Verdict]:
    """Word the checks, failures first. A fit that stopped short of its maximum has failed too."""
    fit = fit_behind(result)
    if fit is None:
        return [] if given is None else read_checks(given)
    if given is not None:
        raise DataError("checks= is for the figures of a UnitModel. A fit's report makes its own.")
    checks = read_checks(Checks.of(examined, [], 0))
    if getattr(fit, "converged", True):
        return checks
    stopped = "The computation stopped before it found the best fit."
    return [
        Verdict("convergence", False, stopped, "Raise max_iter, or simplify the model."),
        *checks,
    ]


def plain_notes(result: Estimand) -> list[Note | str]:
    """Return what was noted of the data and the figures without a warning."""
    fit = fit_behind(result)
    own = result.notes if isinstance(result, Aggregated) else ()
    return [*own, *(() if fit is None else fit.areas.notes)]


def about_the_figures(result: Estimand, answer: Answer) -> dict[str, str]:
    """Say what the overall figure and a region's figure are."""
    figures = result.figures()
    regions = "Each figure is that of all its areas together."
    if figures.is_average_area:
        regions = "Each figure is the plain average of its areas, whatever their populations."
    if not answer.is_compared or np.isnan(answer.overall).all():
        overall = ""
    elif "adjustment" in answer.table.columns:
        overall = f"{answer.overall_name.capitalize()} is that of the adjusted estimates."
    elif isinstance(result, Result):
        overall = definition(result.areas)
    elif answer.overall_name == THE_OVERALL_FIGURE:
        overall = "The overall figure is the same figure for all the areas together."
    else:
        overall = "The average area counts each area equally, whatever its population."
    return {"overall_definition": overall, "regions_definition": regions}


def about_the_fit(result: Estimand, table: pd.DataFrame, said: list[str]) -> dict[str, Any]:
    """Describe the model behind some figures, without repeating what is already `said`."""
    fit = fit_behind(result)
    if fit is None:
        assert isinstance(result, Aggregated)
        return {"model": None, "heading": result.heading}
    summary, stack = fit.summary(), describe_stack(fit)
    said = [*said, *(stack["findings"] if stack else ())]
    return {
        "model": describe_model(fit, table if fit is result else None),
        "derived": fit is not result,
        "stack": stack,
        "support": prior_support(fit),
        "computation": computation_checks(fit, table),
        "summary": summary,
        "summary_notes": [note for note in summary.attrs.get("notes", ()) if note not in said],
    }


def _term_in_words(term: Term) -> str:
    columns = [" and ".join(term.columns)] if term.kind == "groups" else term.columns
    words = _TERMS.get(term.kind, "{text}").format(*columns, text=term.text)
    return f"{words}, for each {' and '.join(term.by)}" if term.by else words


def describe_model(result: Result, table: pd.DataFrame | None) -> dict[str, Any]:
    """Say what was fitted, and to what. `table` is of the fit's own rows, if it is shown."""
    areas, structure = result.areas, result.areas.structure
    response, size = areas.formula.response_name, size_name(areas)
    per, ranges = areas.display.per, areas.censoring.ranges if areas.censoring else ()
    sides = {"chance": structure.p_formula, "size": structure.nu_formula}
    curved = {
        column for term in structure.terms for column in term.columns if term.kind == "spline"
    }
    *keys, last = "area", *areas.keys.within
    sampled = areas.sampled if table is None else table["sampled"].to_numpy(bool)
    return {
        "family": areas.family,
        "share": are_shares(areas),
        "response": response,
        "size": size,
        "per": 1 if per == 1 else f"{per:,.12g}",
        "covariates": [name for name in areas.formula.covariate_columns if name not in curved],
        "terms": [_term_in_words(term) for term in structure.terms],
        "sides": [(what, text.partition("~")[2].strip()) for what, text in sides.items() if text],
        "scale": None if areas.transform == IDENTITY else areas.transform.name,
        "smoothed": areas.smoothed,
        "pooled": areas.pooled,
        "rows": f"rows (one for each {', '.join(keys)} and {last})" if keys else "areas",
        "sampled": int(areas.sampled.sum()),
        "unsampled": int((~sampled).sum()),
        "hidden": int(areas.censored.sum()),
        "ranges": ", ".join(f"{low:g} to {high:g}" for low, high in ranges),
        "held": result.problem.p,
        "no_effects": bool(np.isinf(result.nu)),
        "plugged_in": isinstance(result, MaximumLikelihood) or result.problem.p == 0,
        "naive": table is not None and table.attrs.get("cmse") == "naive",
        "benchmarked": table is not None and "adjustment" in table.columns,
    }


def describe_stack(result: Result) -> dict[str, Any] | None:
    """Return a stack's weights, the largest first, and its sentences on what helped."""
    if not isinstance(result, Stacked):
        return None
    weights = zip(result.members, result.weights.tolist(), strict=True)
    return {
        "weights": sorted(weights, key=lambda each: -each[1]),
        "findings": worded(result.findings),
    }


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
