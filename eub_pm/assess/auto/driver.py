"""Running `auto`: gather the ingredients, settle the rules, fit the candidates, and stack them."""

from __future__ import annotations

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError, warn
from eub_pm._util.notes import Note, Topic
from eub_pm._util.parallel import run_tasks
from eub_pm.assess.auto.candidates import Candidate, candidates, declare, name_of
from eub_pm.assess.auto.findings import what_helped
from eub_pm.assess.auto.ingredients import Ingredients, gather
from eub_pm.assess.auto.rules import settle
from eub_pm.assess.checks import covariates
from eub_pm.assess.checks.checked_fit import CheckedFit
from eub_pm.engines import censoring
from eub_pm.engines.ep.driver import integrate_fields
from eub_pm.engines.stack.result import Stacked
from eub_pm.engines.stack.weights import combine, stacking_weights
from eub_pm.posterior.result import Result
from eub_pm.spec.areas import Areas, read_only
from eub_pm.spec.declaration import Declaration
from eub_pm.spec.problem import problem_of
from eub_pm.spec.validation import validate
from eub_pm.spec.variances import describes_treatment

_DRAWS = 400
"""Of each member's parameters, for its summary. The table does not use them."""
_SURVEY_PRIOR_AREAS = 5.0
"""In a survey, each candidate's weight starts with the evidence of so many areas.

That is ten times the usual. A direct estimate is only roughly normal, so a better density for it
is weak evidence of a better model of the true values, and intervals should allow for the others.
"""

DROPPED = Topic("auto-dropped", "auto dropped the candidate {names}. {reason}")
VARIANCES_AS_GIVEN = Topic("auto-variances-as-given", "The variances were taken as given. {reason}")
TOO_MANY_COVARIATES = Topic(
    "auto-too-many-covariates", "{finding} auto does not choose among them: {advice}."
)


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
    started = time.perf_counter()
    declaration, moderated, notes = _with_moderated_variances(declaration, frame, areas)
    ingredients = gather(declaration, frame, moderated, groups)
    fits = _Fits(seed, n_jobs, progressbar)
    ingredients = settle(ingredients, fits.results)
    outcomes = fits.each(ingredients, candidates(ingredients))
    members = {each: found for each, found in outcomes.items() if isinstance(found, Result)}
    if not members:
        raise DataError(f"No candidate could be fitted. {next(iter(outcomes.values()))}")

    notes += _dropped(ingredients, outcomes)
    for member in members.values():
        notes += [note for note in member.warnings if note not in (*areas.warnings, *notes)]
    stacked = _stack(ingredients, members, areas, time.perf_counter() - started)
    notes += censoring.doubts(stacked)
    for found in covariates.check_number(CheckedFit(stacked)):
        if not found.ok:
            notes.append(TOO_MANY_COVARIATES.note(finding=found.finding, advice=found.advice))
    for note in notes:
        warn(note)
    findings = what_helped(ingredients, members)
    return replace(stacked, warnings=(*areas.warnings, *notes), findings=findings)


def _stack(
    ingredients: Ingredients, members: Mapping[Candidate, Result], areas: Areas, seconds: float
) -> Stacked:
    named = {name_of(ingredients, candidate): member for candidate, member in members.items()}
    areas = _with_variances_of(next(iter(members.values())).areas, ingredients, areas)
    declared = (areas, problem_of(areas, ingredients.declaration.held_p))
    stacked = combine(named, declared, "auto", seconds, ())
    if areas.family.counts:
        return stacked
    elpd = np.array([member.leave_one_out.elpd for member in members.values()])
    return replace(stacked, weights=read_only(stacking_weights(elpd, _SURVEY_PRIOR_AREAS)))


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


@dataclass
class _Fits:
    """Fits candidates, and keeps the outcomes, so that a rule's first fit can join the stack."""

    seed: int
    n_jobs: int | None
    progressbar: bool
    _known: dict[tuple[Declaration, Candidate], Result | str] = field(default_factory=dict)

    def each(
        self, ingredients: Ingredients, wanted: Sequence[Candidate]
    ) -> dict[Candidate, Result | str]:
        """Return each candidate's posterior, or why there is none."""
        base = ingredients.declaration
        new = [each for each in wanted if (base, each) not in self._known]
        # The fullest first, so that no worker is left with a long one at the end.
        new.sort(key=lambda each: (each.by_stratum, each.terms, each.curves), reverse=True)
        tasks = [(declare(ingredients, each), ingredients.frame, self.seed) for each in new]
        n_jobs = self.n_jobs if len(tasks) > 1 else 1
        found = run_tasks(_fit, tasks, "Candidates", n_jobs, self.progressbar and bool(tasks))
        self._known.update(zip(((base, each) for each in new), found, strict=True))
        return {each: self._known[base, each] for each in wanted}

    def results(self, ingredients: Ingredients, wanted: Sequence[Candidate]) -> list[Result]:
        """Return the posteriors of the candidates that have one."""
        outcomes = self.each(ingredients, wanted).values()
        return [found for found in outcomes if isinstance(found, Result)]


def _with_moderated_variances(
    given: Declaration, frame: pd.DataFrame, areas: Areas
) -> tuple[Declaration, Areas, list[Note | str]]:
    """Moderate a survey's variances if its sample sizes allow: as estimates, they are noisy.

    Areas with a variance of zero then join the sample, which bears on the scales that can hold it.
    """
    if given.sample_size is None or given.size_option == "sample_size" or given.models_variances:
        return given, areas, []
    moderated = replace(given, smooth_variance=True)
    try:
        return moderated, validate(moderated, frame), []
    except DataError as error:
        return given, areas, [VARIANCES_AS_GIVEN.note(reason=str(error))]


def _with_variances_of(member: Areas, ingredients: Ingredients, areas: Areas) -> Areas:
    """Return the declared model's input, showing the variances that a member used."""
    if not (member.smoothed or member.pooled):
        return areas
    # Areas with no variance of their own count as sampled once the variances are modelled.
    treated = validate(ingredients.declaration, ingredients.frame)
    notes = [note for note in areas.notes if not describes_treatment(note)]
    notes += filter(describes_treatment, member.notes)
    recorded = areas.declaration and replace(
        areas.declaration, smooth_variance=member.smoothed, pool_variance=member.pooled
    )
    return replace(
        treated,
        variances=member.variances,
        declaration=recorded,
        notes=tuple(notes),
        warnings=areas.warnings,
    )


def _dropped(ingredients: Ingredients, outcomes: Mapping[Candidate, Result | str]) -> list[Note]:
    """Name the candidates that could not be fitted, once for each reason."""
    names: dict[str, list[str]] = {}
    for candidate, found in outcomes.items():
        if isinstance(found, str):
            names.setdefault(found, []).append(repr(name_of(ingredients, candidate)))
    return [DROPPED.note(names=" and ".join(each), reason=why) for why, each in names.items()]
