"""The models that `auto` tries: which they are, what they are called, and how each is declared."""

from __future__ import annotations

from dataclasses import dataclass, replace

from eub_pm.assess.auto.ingredients import Ingredients
from eub_pm.spec.declaration import Declaration
from eub_pm.spec.formula_terms import FormulaTerms
from eub_pm.spec.term_syntax import Call


@dataclass(frozen=True)
class Candidate:
    """What one model adds to the plain formula."""

    scale: str | None = None
    terms: bool = False
    """The map, the times and the groups, and any Gaussian terms that the user wrote."""
    by_stratum: bool = False
    """Each stratum's own departures from those."""
    curves: bool = False
    """A curve in each covariate and, for counts, in the size."""
    uncertain: bool = False
    """Whether p is estimated, rather than held at 1."""
    nu_by_size: bool = False
    p_by_size: bool = False


def fullest(ingredients: Ingredients, scale: str | None, *, uncertain: bool = True) -> Candidate:
    """Return the candidate that has all the terms and curves."""
    wish = Candidate(scale, terms=True, by_stratum=True, curves=True, uncertain=uncertain)
    return _within_means(ingredients, wish)


def candidates(ingredients: Ingredients) -> list[Candidate]:
    """List the candidates, simplest first. Each differs from another in one ingredient."""
    main = ingredients.scales[0]
    if ingredients.stratum_terms:
        # An area's rows always have something in common, so no candidate goes without terms.
        wishes = [Candidate(main, terms=True)]
    else:
        # The simplest are the safe choice when there are too few areas to tell.
        wishes = [Candidate(main), Candidate(main, uncertain=True)]
    for scale in ingredients.scales:
        full = fullest(ingredients, scale)
        classical = replace(full, uncertain=False)
        wishes += [replace(classical, curves=False), classical, full]
        # Small areas are often more unlike each other than large ones, or more often odd. With
        # strata, though, a row's size says more of its stratum than of its area.
        if not ingredients.stratum_terms:
            wishes.append(replace(full, nu_by_size=True))
            if scale == main:
                wishes.append(replace(full, p_by_size=True))
    return list(dict.fromkeys(_within_means(ingredients, wish) for wish in wishes))


def _within_means(ingredients: Ingredients, wish: Candidate) -> Candidate:
    """Take from a candidate what the input does not offer, or the user has declared otherwise."""
    given = ingredients.declaration
    # A skewed population now and then puts one huge value in a sample. A pooled variance no longer
    # shows that, and a prior that lets some areas stand out would take the luck for an effect.
    some_may_stand_out = not given.pool_variance
    by_size = some_may_stand_out and ingredients.size is not None
    return Candidate(
        wish.scale,
        terms=wish.terms and bool(ingredients.terms),
        by_stratum=wish.by_stratum and bool(ingredients.stratum_terms),
        curves=wish.curves and (bool(ingredients.curved) or ingredients.size_is_new),
        uncertain=wish.uncertain and some_may_stand_out and given.p is None,
        nu_by_size=wish.nu_by_size and by_size and given.nu is None and given.held_p != 0,
        p_by_size=wish.p_by_size and by_size and given.p is None,
    )


def name_of(ingredients: Ingredients, candidate: Candidate) -> str:
    """Name a candidate, as in "map + curves, log scale, p = 1"."""
    parts = list(dict.fromkeys(ingredients.terms.values())) if candidate.terms else []
    if candidate.by_stratum:
        parts.append(f"by {' and '.join(ingredients.declaration.stratum_names)}")
    if candidate.curves and ingredients.curved:
        parts.append("curves")
    if candidate.curves and ingredients.size_is_new:
        parts.append("size")
    details = [" + ".join(parts) or "plain"]
    if candidate.scale is not None:
        details.append(f"{candidate.scale} scale")
    if not candidate.uncertain and ingredients.declaration.p is None:
        details.append("p = 1")
    if candidate.nu_by_size:
        details.append("nu by size")
    if candidate.p_by_size:
        details.append("p by size")
    return ", ".join(details)


def declare(ingredients: Ingredients, candidate: Candidate) -> Declaration:
    """Return the arguments of a candidate's model."""
    formula = _formula(ingredients, candidate)
    declared = replace(ingredients.declaration, formula=formula.text)
    if not any(call.kind == "spatial" for call in formula.gaussian):
        declared = replace(declared, neighbours=None, neighbour_id=None)
    if candidate.scale is not None:
        declared = replace(declared, transform=candidate.scale)
    if candidate.p_by_size:
        declared = replace(declared, p=f"~ {ingredients.size}")
    elif not candidate.uncertain and declared.p is None:
        declared = replace(declared, p=1)
    if candidate.nu_by_size:
        declared = replace(declared, nu=f"~ {ingredients.size}")
    return declared


def _formula(ingredients: Ingredients, candidate: Candidate) -> FormulaTerms:
    formula = ingredients.plain
    if candidate.terms:
        formula = formula.adding(*ingredients.terms)
    if candidate.by_stratum:
        formula = formula.adding(*ingredients.stratum_terms)
    if candidate.curves:
        formula = formula.adding(*map(Call.spline, ingredients.curved))
    if candidate.curves and ingredients.size_is_new:
        size = str(ingredients.size)
        formula = formula.adding(Call.spline(size) if ingredients.size_has_curve else size)
    if candidate.scale == "log":
        for column, logarithm in ingredients.logarithms.items():
            formula = formula.replacing(column, logarithm)
    return formula
