"""The changes that checks advise, in the user's own names.

Each function returns its advice, or "" if the change is impossible or some member has made it.
"""

from __future__ import annotations

import keyword
import re
from collections.abc import Callable
from functools import wraps

import numpy as np

from eub_pm.assess.checks.evidence import Evidence
from eub_pm.assess.checks.patterns import leftover
from eub_pm.families.transforms import IDENTITY, TRANSFORMS, Transform
from eub_pm.spec.areas import Areas

_SKEWED = 1.0
FEWEST_FOR_A_CURVE = 8
_CLEARLY_BETTER = 3.0
"""The gain in log-likelihood for which another scale is worth trying."""


def _once(remedy: Callable[[Evidence], str]) -> Callable[[Evidence], str]:
    """Work out a costly remedy once, however many checks ask for it."""

    @wraps(remedy)
    def remembered(evidence: Evidence) -> str:
        if remedy.__name__ not in evidence.advice:
            evidence.advice[remedy.__name__] = remedy(evidence)
        return evidence.advice[remedy.__name__]

    return remembered


def first_of(evidence: Evidence, *choices: str) -> str:
    """Return the first advice that there is, or what is left when all has been tried."""
    general = (
        "try `model.auto()`, which combines several models"
        if len(evidence.members) == 1
        else "look for a missing covariate among the areas with the lowest elpd in `loo()`"
    )
    return next(filter(None, choices), general)


def written(name: str) -> str:
    """Return a column's name as a formula must have it."""
    if name.isidentifier() and not keyword.iskeyword(name):
        return name
    return f"`{name}`" if re.search(r"['\"\\]", name) else f"Q('{name}')"


def _bare(term: str) -> str:
    """Reduce the spellings of a term to one."""
    return re.sub(r"\bnp\.|[\s`]", "", re.sub(r"""\bQ\((['"])(.*?)\1\)""", r"\2", term))


def _mentions(term: str, name: str) -> bool:
    return bool(re.search(rf"(?<![\w.]){re.escape(_bare(name))}(?![\w(])", _bare(term)))


def has_term(evidence: Evidence, kind: str, column: str | None = None) -> bool:
    """Say whether a member has a Gaussian term of this kind, in `column` if one is given."""
    return any(
        term.kind == kind and (column is None or _mentions(term.text, column))
        for each in evidence.members
        for term in each.structure.terms
    )


def terms_in(evidence: Evidence, name: str) -> set[str]:
    """Return the terms of the members' designs that use a column."""
    terms = (term for each in evidence.members for term in each.basis.terms)
    return {_bare(term) for term in terms if _mentions(term, name)}


def _skewness(x: np.ndarray) -> float:
    centred = x - x.mean()
    return float(np.mean((centred / (centred.std() + 1e-300)) ** 3))


def evenly(evidence: Evidence, name: str) -> str:
    """Write a covariate, or its logarithm if that is spread more evenly."""
    x, every = evidence.numbers[name], evidence.areas.covariates[name]
    skewed = every.min() > 0 and _skewness(x) > max(_SKEWED, abs(_skewness(np.log(x))))
    return f"log({written(name)})" if skewed else written(name)


def curve(evidence: Evidence, name: str, argument: str, values: int) -> str:
    """Advise a curve in `argument`, an expression in a column that has so many `values`."""
    used = terms_in(evidence, name)
    if has_term(evidence, "spline", name) or any(term.startswith("C(") for term in used):
        return ""
    if values < FEWEST_FOR_A_CURVE:
        return f"use `C({written(name)})` in place of the terms in {name}"
    # Any other term might hold the curve's straight line already.
    if used <= {_bare(name), f"log({_bare(name)})"} or any(":" in term for term in used):
        return f"add `s({argument})`"
    return f"use `s({argument})` in place of the terms in {name}"


def vary_nu(evidence: Evidence, *terms: str) -> str:
    """Advise that the spread of the area effects depend on some terms."""
    made = {_bare(term) for each in evidence.members for term in each.structure.nu_terms}
    new = [term for term in terms if not any(old.partition("[")[0] == _bare(term) for old in made)]
    if not new or evidence.result.problem.p == 0:
        return ""
    formula = evidence.areas.structure.nu_formula
    old = [formula.partition("~")[2].strip()] if formula else []
    return f'try `nu="~ {" + ".join([*old, *new])}"`'


def log_size(areas: Areas) -> str | None:
    """Write the logarithm of the exposure, trials or variance, if it is a column."""
    return None if areas.size_column is None else f"log({written(areas.size_column)})"


def free_p(evidence: Evidence) -> str:
    """Advise estimating a p that is held."""
    held = evidence.result.problem.p
    if held is None or len(evidence.members) > 1:
        return ""
    return f"drop `p={held:g}`, so that p is estimated"


def other_slab(evidence: Evidence) -> str:
    """Advise the Poisson family whose effects grow with the rate in the other way."""
    untried = {"poisson", "poisson_shape"} - {each.family.name for each in evidence.members}
    return f"try `family={untried.pop()!r}`" if len(untried) == 1 else ""


def smooth(evidence: Evidence) -> str:
    """Advise moderating a survey's variances."""
    if evidence.areas.family.counts or any(each.smoothed for each in evidence.members):
        return ""
    if evidence.sample_size is None:
        return "give `sample_size=`, and set `smooth_variance=True`"
    return "set `smooth_variance=True`"


def smooth_at_once(evidence: Evidence) -> str:
    """Advise `smooth` if the sample sizes that it needs were given."""
    return "" if evidence.sample_size is None else smooth(evidence)


def reshape(evidence: Evidence) -> str:
    """Advise on predictive distributions that have the wrong shape."""
    choices = rescale(evidence), take_logs(evidence), free_p(evidence), smooth_at_once(evidence)
    return first_of(evidence, *choices)


def _clearly_better(new: np.ndarray, old: np.ndarray) -> bool:
    return bool(new.var() < old.var() * np.exp(-2 * _CLEARLY_BETTER / len(old)))


@_once
def rescale(evidence: Evidence) -> str:
    """Advise the scale on which a survey's variances follow its estimates least."""
    areas, index = evidence.areas, evidence.rows.index
    if areas.family.counts or not areas.formula.plain_response:
        return ""
    y, se, k = areas.direct[index], areas.direct_se[index], evidence.sample_size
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
        tried = any(each.transform == IDENTITY for each in evidence.members)
        return "" if tried else f"drop `transform={areas.transform.name!r}`"
    return _transform(evidence, best)


@_once
def take_logs(evidence: Evidence) -> str:
    """Advise the log scale, if a survey's estimates are more nearly normal about a line there."""
    areas, log = evidence.areas, TRANSFORMS["log"]
    if areas.family.counts or areas.transform != IDENTITY or not areas.formula.plain_response:
        return ""
    if not log.accepts(areas.only_sampled(areas.direct)).all():
        return ""
    y, design = areas.direct[evidence.rows.index], areas.design[evidence.rows.index]
    logged = [np.log(evidence.numbers[name]) for name in _better_logged(evidence, log)]
    # Box and Cox's comparison, in which the geometric mean stands for the Jacobian.
    on_logs = leftover(np.log(y), np.column_stack([design, *logged])) * np.exp(np.log(y).mean())
    return _transform(evidence, log) if _clearly_better(on_logs, leftover(y, design)) else ""


def _transform(evidence: Evidence, scale: Transform) -> str:
    if scale == IDENTITY or any(each.transform == scale for each in evidence.members):
        return ""
    names = [written(name) for name in _better_logged(evidence, scale)]
    swaps = " and ".join(f"`log({name})` in place of `{name}`" for name in names)
    return f"try `transform={scale.name!r}`" + (f" with {swaps}" if swaps else "")


def _better_logged(evidence: Evidence, scale: Transform) -> list[str]:
    """List the plain, positive covariates whose logarithms fit the rescaled estimates better."""
    areas, columns = evidence.areas, dict(evidence.numbers)
    y, names = scale.forward(areas.direct[evidence.rows.index]), list[str]()
    for name, x in evidence.numbers.items():
        if terms_in(evidence, name) == {_bare(name)} and areas.covariates[name].min() > 0:
            trial = columns | {name: np.log(x)}
            old, new = (leftover(y, np.column_stack([*each.values()])) for each in (columns, trial))
            if new.var() < old.var():
                columns, names = trial, [*names, name]
    return names
