"""What `UnitModel.auto` adds to a formula, and the scale that it picks.

Each addition answers one way in which the textbook model fails. A straight line on the log scale
grows without limit, so lines may bend, and stay level beyond the survey's range. People are like
their neighbours in more than the covariates say, so the covariates' area means are tried.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from eub_pm._util.errors import DataError, suggest
from eub_pm._util.notes import Note, Topic
from eub_pm._util.parallel import one_blas_thread
from eub_pm.engines.units.regression import Regression
from eub_pm.engines.units.regressors import Regressors
from eub_pm.engines.units.scales import PowerScale, clearing_shift
from eub_pm.engines.units.setup import UnitSetup, as_written
from eub_pm.families import ops
from eub_pm.spec.term_syntax import Call
from eub_pm.spec.units.matched import SurveyAndCensus
from eub_pm.tables.cells.columns import find_column, has_column

POWERS = (1.0, 0.75, 0.5, 0.3, 0.15, 0.0)
_MOST_KNOTS = 6
_RECORDS_PER_KNOT = 20
_FEWEST_BEYOND_A_KNOT = 5
_OUTER_SCORE = 2.05
"""The normal score of the outermost of `_MOST_KNOTS` knots. Skewed covariates bend in the tails."""
_AREAS_PER_COLUMN = 5
_MOST_WITHOUT_CENSUS = 0.1
"""The share of the sampled areas that may lack census means, if area means are to be tried."""
_AIC_PENALTY = 2.0
_INDEPENDENT = 1e-6
"""The share of a column's variance that others must leave, for it to be added."""

CHOSEN = Topic(
    "units.auto",
    "auto chose the scale {scale}. Curves: {curves}. Area means: {means}. People's errors are "
    "drawn from the survey's residuals.",
)
HEDGED = Topic(
    "units.hedged",
    "Half of the draws have the classical prior. The parameters of the area effects are those of "
    "the other half.",
)


def choose(units: SurveyAndCensus, groups: Sequence[str]) -> UnitSetup:
    """Settle the model. A transform that was declared is kept."""
    declared = units.declared
    is_curved = not declared.means  # the mean of a curve is not the curve of a mean
    with one_blas_thread():
        knots = _knots(units) if is_curved else {}
        candidates = _area_mean_candidates(units, knots)

        def setup(scale: PowerScale, area_means: Sequence[int]) -> UnitSetup:
            regressors = Regressors.of(units, knots, area_means, held_level=is_curved)
            return UnitSetup(units, scale, regressors, _terms(units, groups), is_auto=True)

        plain = setup(PowerScale(), ())
        notes: tuple[Note, ...] = ()
        if declared.transform is not None or declared.means:
            written = as_written(units, declared.transform, declared.shift)
            scale, notes = written.scale, written.notes
        else:
            shift = clearing_shift(units.survey.y)
            scales = (PowerScale(power, 0.0 if power == 1 else shift) for power in POWERS)
            scale = min(scales, key=lambda each: replace(plain, scale=each).deviance())
        area_means = _useful(setup(scale, candidates), candidates)

    def named(columns: Sequence[int]) -> str:
        return ", ".join(units.formula.terms[j] for j in columns) or "none"

    note = CHOSEN.note(scale=scale.description, curves=named(list(knots)), means=named(area_means))
    notes += (note,) if declared.p is not None else (note, HEDGED.note())
    return replace(setup(scale, area_means), notes=notes)


def _terms(units: SurveyAndCensus, groups: Sequence[str]) -> tuple[str, ...]:
    """Add the map and the groups to the formula's terms."""
    added = []
    if units.graph is not None and not any(term.startswith("spatial") for term in units.terms):
        added.append(Call.spatial(units.declared.area).text)
    for name in groups:
        if not has_column(units.regions, name):
            advice = suggest(name, units.regions.columns) if units.regions.shape[1] else ""
            raise DataError(
                f"The group {name!r} is no column of the census that is the same throughout each "
                f"area. {advice}"
            )
        added.append(Call.groups(str(find_column(units.regions, name).name)).text)
    return tuple(dict.fromkeys([*units.terms, *added]))


def _knots(units: SurveyAndCensus) -> dict[int, tuple[float, ...]]:
    """Place knots in each of the people's numeric covariates that the user has not shaped."""
    design, formula = units.survey.design, units.formula
    sources = [tuple(formula.names.used(name)) for name in formula.spec.column_names]
    uses = Counter(source for each in sources for source in each)
    columns = [
        j
        for j in np.flatnonzero(~units.area_level).tolist()
        if all(uses[source] == 1 for source in sources[j]) and len(np.unique(design[:, j])) > 2
    ]
    if not columns:
        return {}
    free = len(design) - np.count_nonzero(units.sample_size) - design.shape[1]
    count = min(_MOST_KNOTS, free // (_RECORDS_PER_KNOT * len(columns)))
    reach = _OUTER_SCORE * (count - 1) / (_MOST_KNOTS - 1)
    ranks = ops.special().ndtr(np.linspace(-reach, reach, count))

    basis = np.linalg.qr(Regressors.of(units).of_survey(units))[0]
    knots: dict[int, tuple[float, ...]] = {}
    for j in columns:
        x = design[:, j]
        for knot in _rounded_quantiles(x, ranks):
            if min((x < knot).sum(), (x > knot).sum()) < _FEWEST_BEYOND_A_KNOT:
                continue
            wider = _extended(basis, np.maximum(x - knot, 0))
            if wider is not None:
                basis, knots[j] = wider, (*knots.get(j, ()), knot)
    return knots


def _rounded_quantiles(x: np.ndarray, ranks: np.ndarray) -> list[float]:
    """Round quantiles to a step of the values' spread, since the summary shows them."""
    spread = np.median(np.abs(np.unique(x) - np.median(x)))
    digits = 1 - int(np.floor(np.log10(spread)))
    return np.unique(np.round(np.quantile(x, ranks), digits)).tolist()


def _extended(basis: np.ndarray, column: np.ndarray) -> np.ndarray | None:
    """Add a column to an orthonormal basis, or return None if the basis already spans it."""
    centred = column - column.mean()
    left = centred - basis @ (basis.T @ centred)
    if left @ left <= _INDEPENDENT * (centred @ centred):
        return None
    return np.column_stack([basis, left / np.linalg.norm(left)])


def _area_mean_candidates(
    units: SurveyAndCensus, knots: Mapping[int, tuple[float, ...]]
) -> list[int]:
    """Return the people's columns whose area means say something that no other column does."""
    sampled = units.sample_size > 0
    if sampled[len(units.people) :].sum() > _MOST_WITHOUT_CENSUS * sampled.sum():
        return []
    basis, candidates = np.linalg.qr(Regressors.of(units, knots).of_survey(units))[0], []
    for j in np.flatnonzero(~units.area_level).tolist():
        column = units.means[units.survey.area, j]
        varies = column.std() > 1e-6 * units.survey.design[:, j].std()
        if varies and (wider := _extended(basis, column)) is not None:
            basis = wider
            candidates.append(j)
    return candidates


def _useful(full: UnitSetup, candidates: Sequence[int]) -> list[int]:
    """Add area means one at a time while AIC improves, and the areas are enough to fit them."""
    regressors, moments = full.regressors, full.moments
    first = len(regressors.of_areas) - len(candidates)
    waiting = dict(enumerate(candidates, first))
    columns = [j for j in range(len(regressors.centre)) if j not in waiting]
    room = np.count_nonzero(moments.size) // _AREAS_PER_COLUMN - first
    current = Regression.best(moments.with_columns(columns), restricted=False)
    chosen: list[int] = []
    while waiting and len(chosen) < room:
        # Screening at the present variances spares a search for each candidate.
        screened = {
            j: Regression.at(moments.with_columns([*columns, j]), current.ratio, restricted=False)
            for j in waiting
        }
        best = min(screened, key=lambda j: screened[j].deviance)
        wider = Regression.best(screened[best].moments, restricted=False)
        if current.deviance - wider.deviance <= _AIC_PENALTY:
            break
        current = wider
        columns.append(best)
        chosen.append(waiting.pop(best))
    return sorted(chosen)
