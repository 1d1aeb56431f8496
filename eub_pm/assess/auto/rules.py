"""What `auto` settles before it fits its candidates, because stacking cannot judge it.

Leave-one-out density scores the prediction of a direct estimate. It cannot see that the variances
give low estimates too much weight, nor that an interval for the true value is absurd. So first
fits are put to the check for each fault, and its failure decides.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import TypeAlias

from eub_pm._util.notes import Topic
from eub_pm.assess.auto.candidates import Candidate, candidates, fullest
from eub_pm.assess.auto.ingredients import Ingredients
from eub_pm.assess.checks import Finding, slab, variances
from eub_pm.assess.checks.checked_fit import CheckedFit
from eub_pm.families import get_family
from eub_pm.posterior.result import Result

Fitter: TypeAlias = Callable[[Ingredients, Sequence[Candidate]], list[Result]]
"""Fits candidates, leaving out any that cannot be fitted. It fits none twice."""

POOLED = Topic(
    "auto-pooled",
    "Every candidate pools the sampling variances, since they have a correlation of {r:.2f} with "
    "the residuals and would bias the estimates. The uncertain prior is then not tried: it would "
    "take one large value in a sample for an area that stands out.",
)
SCALE_DROPPED = Topic(
    "auto-scale-dropped",
    "No candidate is on {scale}, since the sampling variances have a correlation of {r:.2f} with "
    "the residuals there.",
)
SHAPE_FOR_STRATA = Topic(
    "auto-shape-for-strata",
    "Every candidate has family 'poisson_shape', whose area effects are in proportion to each "
    "stratum's rate.",
)
SHAPE_FOR_LOW_RATES = Topic(
    "auto-shape-for-low-rates",
    "Every candidate has family 'poisson_shape', since under 'poisson' {share:.1%} of the rows had "
    "a lower limit of next to nothing.",
)


def settle(ingredients: Ingredients, fit: Fitter) -> Ingredients:
    """Choose the treatment of the variances, the scales and the slab."""
    for rule in (_pool_variances, _drop_unsteady_scale, _constant_shape):
        ingredients = rule(ingredients, fit)
    return ingredients


def _failure(
    check: Callable[[CheckedFit], Iterator[Finding]], results: Sequence[Result]
) -> Finding | None:
    """Return a check's first failure. Being asked alone, it makes no allowance for other checks."""
    findings = (finding for result in results for finding in check(CheckedFit(result)))
    return next((finding for finding in findings if not finding.ok), None)


def _pool_variances(ingredients: Ingredients, fit: Fitter) -> Ingredients:
    """Pool variances that move with the residuals. Any others keep their real differences."""
    if not ingredients.declaration.smooth_variance:
        return ingredients
    first = fullest(ingredients, ingredients.scales[0], uncertain=False)
    failure = _failure(variances.check, fit(ingredients, [first]))
    if failure is None:
        return ingredients
    pooled = replace(ingredients.declaration, smooth_variance=False, pool_variance=True)
    return replace(ingredients, declaration=pooled).noting(POOLED.note(r=failure.statistic))


def _drop_unsteady_scale(ingredients: Ingredients, fit: Fitter) -> Ingredients:
    """Of two scales, drop one on which the variances move with the residuals, if only one is so."""
    if len(ingredients.scales) < 2 or ingredients.declaration.pool_variance:
        return ingredients
    unsteady = {}
    for scale in ingredients.scales:
        results = fit(ingredients, [fullest(ingredients, scale, uncertain=False)])
        if not results:
            return ingredients
        if failure := _failure(variances.check, results):
            unsteady[scale] = failure.statistic
    if len(unsteady) != 1:
        return ingredients
    dropped, r = unsteady.popitem()
    kept = tuple(scale for scale in ingredients.scales if scale != dropped)
    note = SCALE_DROPPED.note(scale=f"the {dropped} scale" if dropped else "your scale", r=r)
    return replace(ingredients, scales=kept).noting(note)


def _constant_shape(ingredients: Ingredients, fit: Fitter) -> Ingredients:
    """Use the constant-shape slab where rates differ too much for one ν to suit them all."""
    if get_family(ingredients.declaration.family).name != "poisson":
        return ingredients
    changed = replace(ingredients.declaration, family="poisson_shape")
    if changed.stratum_names:
        return replace(ingredients, declaration=changed).noting(SHAPE_FOR_STRATA.note())
    # Any candidate may show the fault. The simplest often does, which saves fitting the others.
    every = candidates(ingredients)
    for some in (every[:1], every[1:]):
        if failure := _failure(slab.check, fit(ingredients, some)):
            note = SHAPE_FOR_LOW_RATES.note(share=failure.statistic)
            return replace(ingredients, declaration=changed).noting(note)
    return ingredients
