"""Fitting the candidates of a model, stacking them, and saying what helped."""

from __future__ import annotations

import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError, warn
from eub_pm._util.parallel import run_tasks
from eub_pm.assess.auto.candidates import Ingredients, Recipe
from eub_pm.engines.ep.driver import integrate_fields
from eub_pm.engines.stack.result import Stacked
from eub_pm.engines.stack.weights import combine
from eub_pm.posterior.result import Result
from eub_pm.spec.areas import Areas
from eub_pm.spec.declaration import Declaration
from eub_pm.spec.problem import problem_of
from eub_pm.spec.validation import validate

_DRAWS = 400
_CLEAR, _LEAST_GAIN = 1.645, 3.0
"""The standard errors, and the log density, by which a change must gain to have helped."""


def _fit(declaration: Declaration, frame: pd.DataFrame, seed: int) -> Result | str:
    """Return a candidate's posterior, or why there is none."""
    try:
        areas = validate(declaration, frame)
        problem = problem_of(areas, declaration.held_p)
        result = integrate_fields(areas, problem, _DRAWS, seed, progressbar=False, frugal=True)
        if not np.isfinite(result.leave_one_out.elpd).all():
            return "It gives some area no density."
    except (DataError, ArithmeticError, MemoryError, np.linalg.LinAlgError) as error:
        return str(error)
    return result


def stack_candidates(
    declaration: Declaration,
    frame: pd.DataFrame,
    areas: Areas,
    groups: Sequence[str],
    seed: int,
    n_jobs: int | None,
    progressbar: bool,
) -> Stacked:
    """Build, fit and stack the candidates; `Model.auto` describes the arguments."""
    started, notes = time.perf_counter(), list[str]()
    ingredients = Ingredients.gather(declaration, frame, areas, groups)
    if ingredients.declaration.smooth_variance and not areas.smoothed:
        try:
            smoothed = validate(ingredients.declaration, ingredients.frame)
            areas = replace(smoothed, notes=tuple(dict.fromkeys([*smoothed.notes, *areas.notes])))
        except DataError as error:
            notes.append(f"The variances were taken as given. {error}")
            unsmoothed = replace(ingredients.declaration, smooth_variance=False)
            ingredients = replace(ingredients, declaration=unsmoothed)
    recipes = ingredients.recipes()
    tasks = [(ingredients.declare(recipe), ingredients.frame, seed) for recipe in recipes.values()]
    members: dict[str, Result] = {}
    failures: dict[str, list[str]] = {}
    for name, found in zip(
        recipes, run_tasks(_fit, tasks, "Candidates", n_jobs, progressbar), strict=True
    ):
        if isinstance(found, str):
            failures.setdefault(found, []).append(name)
        else:
            members[name] = found
    if not members:
        raise DataError(f"No candidate could be fitted. {next(iter(failures))}")
    for reason, names in failures.items():
        notes.append(f"auto dropped the candidate {' and '.join(map(repr, names))}. {reason}")
    for member in members.values():
        notes += [str(x) for x in member.warnings if x not in (*areas.warnings, *notes)]
    for note in notes:
        warn(note)
    declared = (areas, problem_of(areas, declaration.held_p))
    seconds, warnings = time.perf_counter() - started, [*areas.warnings, *notes]
    stacked = combine(members, declared, "auto", seconds, warnings)
    by_recipe = {recipes[name]: member for name, member in members.items()}
    return replace(stacked, findings=_findings(ingredients, by_recipe))


def _findings(ingredients: Ingredients, members: Mapping[Recipe, Result]) -> tuple[str, ...]:
    """Judge each ingredient by the candidates that differ in it alone."""
    helped, idle = [], []
    for ingredient, words in ingredients.descriptions().items():
        lacking: dict[str, Any] = {ingredient: False}
        pairs = [
            (recipe, recipe._replace(**lacking))
            for recipe in members
            if getattr(recipe, ingredient) and recipe._replace(**lacking) in members
        ]
        if not pairs:
            continue
        having, without = (
            max((members[each].leave_one_out.elpd for each in side), key=np.sum)
            for side in zip(*pairs, strict=True)
        )
        gain = having - without
        if gain.sum() > max(_CLEAR * gain.std() * np.sqrt(len(gain)), _LEAST_GAIN):
            helped.append((gain.sum(), words))
        else:
            idle.append(words)
    sentences = [
        f"It helped to use {words}: the areas were predicted better, by {gain:,.0f} in elpd."
        for gain, words in sorted(helped, reverse=True)
    ]
    if ingredients.steadier is not None:
        sentences.append(
            f"Every candidate is on the {ingredients.scale} scale, since only there are the "
            "sampling variances free of the estimates."
            if ingredients.steadier
            else f"The {ingredients.scale} scale was not tried, since the sampling variances are "
            "steadier on yours."
        )
    if idle:
        verdict = "There was no clear gain from" if helped else "Nothing clearly helped. Tried:"
        sentences.append(f"{verdict} {'; '.join(idle)}.")
    return tuple(sentences)
