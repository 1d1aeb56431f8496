"""The changes that checks advise, in the user's own names.

Each function returns its advice, or "" if the change is impossible or some member has made it.
"""

from __future__ import annotations

import keyword
import re
from collections.abc import Callable
from functools import wraps
from weakref import WeakKeyDictionary

import numpy as np

from eub_pm.assess.checks.algebra import leftover, skewness
from eub_pm.assess.checks.checked_fit import CheckedFit
from eub_pm.families.transforms import IDENTITY, TRANSFORMS, Transform
from eub_pm.spec.areas import Areas

_SKEWED = 1.0
"""The skewness beyond which a covariate's logarithm is considered."""
FEWEST_FOR_A_CURVE = 8
_CLEARLY_BETTER = 3.0
"""The gain in log-likelihood for which another scale is worth trying."""


def _once_per_fit(remedy: Callable[[CheckedFit], str]) -> Callable[[CheckedFit], str]:
    """Work out a costly remedy once, however many checks ask for it."""
    known: WeakKeyDictionary[CheckedFit, str] = WeakKeyDictionary()

    @wraps(remedy)
    def remembered(fit: CheckedFit) -> str:
        if fit not in known:
            known[fit] = remedy(fit)
        return known[fit]

    return remembered


def first_of(fit: CheckedFit, *choices: str) -> str:
    """Return the first advice that there is, or what is left when all has been tried."""
    general = (
        "try `model.auto()`, which combines several models"
        if len(fit.members) == 1
        else "look for a missing covariate among the areas with the lowest elpd in `loo()`"
    )
    return next(filter(None, choices), general)


def written(name: str) -> str:
    """Return a column's name as a formula must have it."""
    if name.isidentifier() and not keyword.iskeyword(name):
        return name
    return f"`{name}`" if re.search(r"['\"\\]", name) else f"Q('{name}')"


def area_term(fit: CheckedFit) -> str | None:
    """Write the areas' id as a term takes it, if its columns have names."""
    areas = fit.areas
    names = areas.id_columns or areas.keys.area
    if not all(isinstance(name, str) for name in names):
        return None
    return ":".join(written(str(name)) for name in names)


def _bare(term: str) -> str:
    """Reduce the spellings of a term to one."""
    return re.sub(r"\bnp\.|[\s`]", "", re.sub(r"""\bQ\((['"])(.*?)\1\)""", r"\2", term))


def _mentions(term: str, name: str) -> bool:
    return bool(re.search(rf"(?<![\w.]){re.escape(_bare(name))}(?![\w(])", _bare(term)))


def has_term(fit: CheckedFit, kind: str, column: str | None = None) -> bool:
    """Say whether a member has a Gaussian term of this kind, in `column` if one is given."""
    return any(
        term.kind == kind and (column is None or _mentions(term.text, column))
        for each in fit.members
        for term in each.structure.terms
    )


def terms_in(fit: CheckedFit, name: str) -> set[str]:
    """Return the terms of the members' designs that use a column."""
    terms = (term for each in fit.members for term in each.basis.terms)
    return {_bare(term) for term in terms if _mentions(term, name)}


def evenly(fit: CheckedFit, name: str) -> str:
    """Write a covariate, or its logarithm if that is spread more evenly."""
    x, every = fit.numbers[name], fit.areas.covariates[name]
    skewed = every.min() > 0 and skewness(x) > max(_SKEWED, abs(skewness(np.log(x))))
    return f"log({written(name)})" if skewed else written(name)


def curve(fit: CheckedFit, name: str, argument: str, values: int) -> str:
    """Advise a curve in `argument`, an expression in a column that has so many `values`."""
    used = terms_in(fit, name)
    if has_term(fit, "spline", name) or any(term.startswith("C(") for term in used):
        return ""
    if values < FEWEST_FOR_A_CURVE:
        return f"use `C({written(name)})` in place of the terms in {name}"
    # Any other term might hold the curve's straight line already.
    if used <= {_bare(name), f"log({_bare(name)})"} or any(":" in term for term in used):
        return f"add `s({argument})`"
    return f"use `s({argument})` in place of the terms in {name}"


def vary_nu(fit: CheckedFit, *terms: str) -> str:
    """Advise that the spread of the area effects depend on some terms."""
    made = {_bare(term) for each in fit.members for term in each.structure.nu_terms}
    new = [term for term in terms if not any(old.partition("[")[0] == _bare(term) for old in made)]
    if not new or fit.result.problem.p == 0:
        return ""
    formula = fit.areas.structure.nu_formula
    old = [formula.partition("~")[2].strip()] if formula else []
    return f'try `nu="~ {" + ".join([*old, *new])}"`'


def log_size(areas: Areas) -> str | None:
    """Write the logarithm of the exposure, trials or variance, if it is a column."""
    return None if areas.size_column is None else f"log({written(areas.size_column)})"


def free_p(fit: CheckedFit) -> str:
    """Advise estimating a p that is held."""
    held = fit.result.problem.p
    if held is None or len(fit.members) > 1:
        return ""
    return f"drop `p={held:g}`, so that p is estimated"


def other_slab(fit: CheckedFit) -> str:
    """Advise the Poisson family whose effects grow with the rate in the other way."""
    untried = {"poisson", "poisson_shape"} - {each.family.name for each in fit.members}
    return f"try `family={untried.pop()!r}`" if len(untried) == 1 else ""


def smooth(fit: CheckedFit) -> str:
    """Advise moderating a survey's variances."""
    if fit.areas.family.counts or any(each.smoothed or each.pooled for each in fit.members):
        return ""
    if fit.sample_size is None:
        return "give `sample_size=`, and set `smooth_variance=True`"
    return "set `smooth_variance=True`"


def smooth_at_once(fit: CheckedFit) -> str:
    """Advise `smooth` if the sample sizes that it needs were given."""
    return "" if fit.sample_size is None else smooth(fit)


def mend_variances(fit: CheckedFit) -> str:
    """Advise on a survey whose variances move with its estimates: pool them, on a steady scale."""
    if fit.areas.family.counts:
        return ""
    scale = rescale(fit)
    if any(each.pooled for each in fit.members):
        return scale
    if fit.sample_size is None:
        return scale or "give `sample_size=`, and set `pool_variance=True`"
    advice = "set `pool_variance=True`"
    if fit.areas.smoothed:
        advice += " and drop `smooth_variance=True`"
    return f"{advice}, and {scale}" if scale else advice


def reshape(fit: CheckedFit) -> str:
    """Advise on predictive distributions that have the wrong shape."""
    return first_of(fit, rescale(fit), take_logs(fit), free_p(fit), smooth_at_once(fit))


def _clearly_better(new: np.ndarray, old: np.ndarray) -> bool:
    return bool(new.var() < old.var() * np.exp(-2 * _CLEARLY_BETTER / len(old)))


@_once_per_fit
def rescale(fit: CheckedFit) -> str:
    """Advise the scale on which a survey's variances follow its estimates least."""
    areas, index = fit.areas, fit.rows.index
    if areas.family.counts or not areas.formula.plain_response:
        return ""
    y, se, k = areas.direct[index], areas.direct_se[index], fit.sample_size
    every, usable = areas.only_sampled(areas.direct), se > 0
    scales = [each for each in (IDENTITY, *TRANSFORMS.values()) if each.accepts(every).all()]
    with np.errstate(divide="ignore"):
        slopes = {each: each.slope(y) for each in scales}
    usable &= np.isfinite(list(slopes.values())).all(axis=0)
    if usable.sum() < FEWEST_FOR_A_CURVE:
        return ""
    sizes = np.empty((usable.sum(), 0)) if k is None else np.log(k[usable, None])
    misfit = {each: leftover(np.log((se * slopes[each])[usable]), sizes) for each in scales}
    best = min(scales, key=lambda each: misfit[each].var())
    if not _clearly_better(misfit[best], misfit[areas.transform]):
        return ""
    if best == IDENTITY and areas.transform != IDENTITY:
        tried = any(each.transform == IDENTITY for each in fit.members)
        return "" if tried else f"drop `transform={areas.transform.name!r}`"
    return _transform(fit, best)


@_once_per_fit
def take_logs(fit: CheckedFit) -> str:
    """Advise the log scale, if a survey's estimates are more nearly normal about a line there."""
    areas, log = fit.areas, TRANSFORMS["log"]
    if areas.family.counts or areas.transform != IDENTITY or not areas.formula.plain_response:
        return ""
    if not log.accepts(areas.only_sampled(areas.direct)).all():
        return ""
    y, design = areas.direct[fit.rows.index], areas.design[fit.rows.index]
    logged = [np.log(fit.numbers[name]) for name in _better_logged(fit, log)]
    # Box and Cox's comparison, in which the geometric mean stands for the Jacobian.
    on_logs = leftover(np.log(y), np.column_stack([design, *logged])) * np.exp(np.log(y).mean())
    return _transform(fit, log) if _clearly_better(on_logs, leftover(y, design)) else ""


def _transform(fit: CheckedFit, scale: Transform) -> str:
    if scale == IDENTITY or any(each.transform == scale for each in fit.members):
        return ""
    names = [written(name) for name in _better_logged(fit, scale)]
    swaps = " and ".join(f"`log({name})` in place of `{name}`" for name in names)
    return f"try `transform={scale.name!r}`" + (f" with {swaps}" if swaps else "")


def _better_logged(fit: CheckedFit, scale: Transform) -> list[str]:
    """List the plain, positive covariates whose logarithms fit the rescaled estimates better."""
    areas, columns = fit.areas, dict(fit.numbers)
    y, names = scale.forward(areas.direct[fit.rows.index]), list[str]()
    for name, x in fit.numbers.items():
        if terms_in(fit, name) == {_bare(name)} and areas.covariates[name].min() > 0:
            trial = columns | {name: np.log(x)}
            old, new = (leftover(y, np.column_stack([*each.values()])) for each in (columns, trial))
            if new.var() < old.var():
                columns, names = trial, [*names, name]
    return names
