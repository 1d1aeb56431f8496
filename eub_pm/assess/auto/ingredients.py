"""What a model's input offers to build candidates from: terms, curves, sizes and scales."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError, suggest
from eub_pm._util.notes import Note
from eub_pm.assess.checks.algebra import leftover, ranks, skewness
from eub_pm.assess.checks.series import is_age
from eub_pm.families.transforms import IDENTITY
from eub_pm.spec.areas import Areas
from eub_pm.spec.declaration import Declaration
from eub_pm.spec.formula_terms import FormulaTerms
from eub_pm.spec.table import is_present, names_columns
from eub_pm.spec.term_syntax import Call, quoted
from eub_pm.tables.cells.columns import name_key

_CURVE_VALUES = 25
"""A covariate needs more distinct values than this to determine a curve."""
_MOST_CURVES = 5
"""Each curve adds a parameter to integrate over."""
_SHIFTS = (0.003, 0.01, 0.03, 0.1, 0.3, 1.0)
"""What may be added to a covariate before its logarithm, as shares of its mean."""
_EQUAL_SIZES = 0.05
"""Sizes whose logarithms have a smaller SD are as good as equal."""
_UNEXPLAINED = 0.02
"""If the covariates leave less than this share of the variance of log size, they hold it."""
_LARGEST_CV_TO_LOG = 0.5
"""A noisier estimate is within two standard errors of 0, so its logarithm is far from normal. The
long lower tail would pass for area effects, and inflate every mean on the way back."""
_WORDS = {
    "spatial": "map",
    "trend": "times",
    "ar1": "times",
    "groups": "groups",
    "spline": "own curves",
}


@dataclass(frozen=True, eq=False)
class Ingredients:
    """What there is to build candidates from."""

    declaration: Declaration
    """What all candidates share, but for the formula."""
    frame: pd.DataFrame
    plain: FormulaTerms
    """The user's formula without its Gaussian terms, and with a level for each stratum."""
    terms: dict[Call, str]
    """The Gaussian terms that all strata share, each with what it stands for in plain words."""
    stratum_terms: tuple[Call, ...]
    """The terms that give each stratum a pattern of its own."""
    curved: tuple[str, ...]
    """The covariates that may have a curve, as a formula writes them."""
    logarithms: dict[str, str]
    """For each skewed, positive column, what takes its place on the log scale."""
    size: str | None
    """The logarithm of the size, if it varies."""
    size_is_new: bool
    """Whether it can join the covariates: it is a count's, and not among them already."""
    size_has_curve: bool
    scales: tuple[str | None, ...]
    """The transforms to try, the main one first. None is the scale that the user declared."""
    notes: tuple[Note, ...] = ()
    """What has been settled for all candidates, and why."""

    def noting(self, note: Note) -> Ingredients:
        """Return the same, with one more note."""
        return replace(self, notes=(*self.notes, note))


def gather(
    declaration: Declaration, frame: pd.DataFrame, areas: Areas, groups: Sequence[str]
) -> Ingredients:
    """Look at a model's input; `groups` are columns of `frame`."""
    declaration, frame = _with_named_roles(declaration, frame)
    area, frame = _area_columns(declaration, frame, areas)
    if areas.structure.graph is not None:
        declaration = replace(declaration, neighbours=areas.structure.graph)
    formula = FormulaTerms.parse(declaration.formula, frame)
    terms = _shared_terms(formula, frame, areas, area, groups)
    scales, size = _scales(areas), _size(declaration, areas)
    straight = _straight_lines(areas)
    return Ingredients(
        declaration,
        frame,
        plain=formula.without(*formula.gaussian).adding(*_missing_levels(areas)),
        terms=terms,
        stratum_terms=_stratum_terms(areas, area, groups, list(terms)),
        curved=_curved(areas, straight),
        logarithms=_logarithms(areas, straight) if "log" in scales else {},
        size=size,
        size_is_new=size is not None and areas.family.counts and not _holds_size(areas),
        size_has_curve=_has_many_values(areas, areas.n),
        scales=scales,
    )


def _unused_name(frame: pd.DataFrame, name: str) -> str:
    while is_present(frame, name):
        name += "_"
    return name


def _with_named_roles(
    declaration: Declaration, frame: pd.DataFrame
) -> tuple[Declaration, pd.DataFrame]:
    """Give a column to each role that a formula may need, if it was given as an array."""
    for role in ("time", "sample_size", declaration.size_option):
        given = getattr(declaration, role)
        if given is not None and not isinstance(given, str | tuple):
            name = _unused_name(frame, role)
            frame = frame.assign(**{name: given})
            declaration = replace(declaration, **{role: name})  # type: ignore[arg-type]
    return declaration, frame


def _area_columns(
    declaration: Declaration, frame: pd.DataFrame, areas: Areas
) -> tuple[list[str], pd.DataFrame]:
    """Return the columns that form the areas' ids, making one if they have no name."""
    if isinstance(declaration.area, str):
        return [declaration.area], frame
    if names_columns(frame, declaration.area):
        return list(declaration.area), frame
    levels = [name for name in areas.keys.area if isinstance(name, str)]
    in_index = len(levels) == len(areas.keys.area) and set(levels) <= set(frame.index.names)
    if declaration.area is None and in_index:
        return levels, frame
    ids = areas.structure.area_ids.to_series(index=areas.rows).reindex(range(len(frame)))
    name = _unused_name(frame, "area")
    return [name], frame.assign(**{name: ids.to_numpy()})


def _missing_levels(areas: Areas) -> list[str]:
    """Write a level for each stratum that the formula leaves out: strata are not exchangeable."""
    used = set(map(name_key, areas.formula.covariate_columns))
    return [f"C({quoted(name)})" for name in _strata(areas) if name_key(name) not in used]


def _strata(areas: Areas) -> list[str]:
    """Name the strata that have more than one sampled level."""
    sampled = areas.labels[areas.sampled]
    return [name for name in areas.strata if sampled.get_level_values(name).nunique() > 1]


def _times(areas: Areas) -> int:
    time = areas.structure.time
    return 0 if time is None else len(np.unique(areas.only_sampled(time)))


def _shared_terms(
    formula: FormulaTerms, frame: pd.DataFrame, areas: Areas, area: list[str], groups: Sequence[str]
) -> dict[Call, str]:
    """Add to the user's terms one for each thing that rows can share and that has none yet."""
    graph, time, strata = areas.structure.graph, str(areas.keys.time), _strata(areas)
    terms = {call: _WORDS[call.kind] for call in formula.gaussian}

    def offer(call: Call, words: str) -> None:
        if all(call.identity != other.identity for other in terms):
            terms[call] = words

    def lacks(kind: str, along: str | None = None) -> bool:
        own = [call for call in formula.gaussian if call.kind == kind and not call.by]
        return not any(along is None or name_key(c.arguments[0]) == name_key(along) for c in own)

    areas_repeat = areas.structure.area_ids[areas.sampled].has_duplicates
    if graph is not None and len(graph.pairs) and lacks("spatial"):
        offer(Call.spatial(_mapped_columns(formula.gaussian) or area), "map")
    if strata and areas_repeat:
        offer(Call.groups(area), "areas' levels")
    # Two times have one difference, which tells nothing of how differences vary.
    if _times(areas) > 2 and lacks("trend", time):
        offer(Call.trend(time), "times")
    if _times(areas) > 1 and areas_repeat and lacks("ar1", time):
        offer(Call.ar1(time, area), "times")
    for name in strata:
        if name in areas.basis.terms:  # a number, which the formula takes as a straight line
            offer(Call.groups(name), "strata")
    for first, second in combinations(strata, 2):
        if not _interacts(areas, first, second):
            offer(Call.groups([first, second]), "strata")
    for name in groups:
        if not isinstance(name, str) or not is_present(frame, name):
            raise DataError(
                f"groups= (--group) names {name!r}, but the data have no such column of groups. "
                f"{suggest(name, frame.columns)}"
            )
        offer(Call.groups(name), "groups")
        if _times(areas) > 1:
            offer(Call.ar1(time, name), "groups")
    return terms


def _mapped_columns(calls: Sequence[Call]) -> tuple[str, ...]:
    """Return the columns of the ids that are on the map, if any term is."""
    return next((call.arguments for call in calls if call.kind == "spatial"), ())


def _interacts(areas: Areas, first: str, second: str) -> bool:
    """Tell whether the design already gives each pair of levels of two strata its own level."""
    sampled = areas.labels[areas.sampled]
    pairs = pd.MultiIndex.from_arrays([sampled.get_level_values(s) for s in (first, second)])
    codes, distinct = pairs.factorize()
    # An irregular function of the pair is in the design's span only if every function is.
    irregular = np.sin(np.arange(1.0, len(distinct) + 1) ** 2)[codes]
    return bool(np.allclose(leftover(irregular, areas.only_sampled(areas.design)), 0, atol=1e-6))


def _stratum_terms(
    areas: Areas, area: list[str], groups: Sequence[str], shared: list[Call]
) -> tuple[Call, ...]:
    """Let each stratum depart from what all share.

    Adjacent ages are alike, so an area's departures form a series over age. Causes or sexes have no
    order, so each gets its own copy of the map and of the areas' levels, and its own level or
    course in each group. Every stratum has its own course over time.
    """
    terms, mapped, time = [], _mapped_columns(shared), str(areas.keys.time)
    for name in _strata(areas):
        if is_age(areas, name):
            terms.append(Call.ar1(name, area))
        else:
            if mapped:
                terms.append(Call.spatial(mapped, by=name))
            # With one row for each area and level, the row's own effect is that term already.
            if len(areas.keys.within) > 1:
                terms.append(Call.groups([*area, name]))
            for group in groups:
                is_series = _times(areas) > 1
                terms.append(
                    Call.ar1(time, group, name) if is_series else Call.groups([group, name])
                )
        if _times(areas) > 2:
            terms.append(Call.trend(time, by=name))
        elif _times(areas) == 2:
            terms.append(Call.groups([time, name]))
    known = {call.identity for call in shared}
    return tuple(call for call in terms if call.identity not in known)


def _has_many_values(areas: Areas, values: np.ndarray) -> bool:
    return len(np.unique(areas.only_sampled(values))) > _CURVE_VALUES


def _straight_lines(areas: Areas) -> dict[str, str]:
    """Return the numeric covariates, or their logarithms, that are terms alone; with the column."""
    bent = {term.line_column for term in areas.structure.terms}
    keys = set(map(name_key, areas.keys.within))
    lines = {}
    for name, column in areas.covariates.items():
        if column.dtype.kind != "f" or name_key(name) in keys:
            continue
        for form in ("{}", "log({})", "np.log({})"):
            if form.format(name) in set(areas.basis.terms) - bent:
                lines[form.format(quoted(name))] = str(name)
    return lines


def _curved(areas: Areas, straight: dict[str, str]) -> tuple[str, ...]:
    """Choose the covariates to bend: of too many, those that follow the direct estimates most."""
    direct = ranks(areas.family.direct(*map(areas.only_sampled, (areas.z, areas.n)))) - 0.5
    likeness = {}
    for term, name in straight.items():
        x = areas.covariates[name].to_numpy()
        if _has_many_values(areas, x):
            likeness[term] = abs(direct @ ranks(areas.only_sampled(x)))
    chosen = sorted(likeness, key=lambda term: -likeness[term])[:_MOST_CURVES]
    return tuple(term for term in likeness if term in chosen)


def _logarithms(areas: Areas, straight: dict[str, str]) -> dict[str, str]:
    """Find the columns to log with the response, so that a proportion stays a straight line."""
    plain = [name for term, name in straight.items() if term == quoted(name)]
    found = {name: _logarithm(quoted(name), areas.covariates[name].to_numpy()) for name in plain}
    return {name: term for name, term in found.items() if term is not None}


def _logarithm(x: str, values: np.ndarray) -> str | None:
    """Write the shifted logarithm that makes a positive, skewed covariate most nearly symmetric.

    A plain logarithm would give any value near zero great leverage.
    """
    if len(np.unique(values)) < 3 or values.min() < 0 or skewness(values) <= 0:
        return None
    shifts = [float(f"{share * values.mean():.1g}") for share in _SHIFTS]
    if values.min() > 0:
        shifts.insert(0, 0.0)
    shift = min(shifts, key=lambda each: abs(skewness(np.log(values + each))))
    if abs(skewness(np.log(values + shift))) > skewness(values):
        return None
    return f"log({x} + {shift:g})" if shift else f"log({x})"


def _size(declaration: Declaration, areas: Areas) -> str | None:
    """Write the logarithm of the sample size, or else of the exposure, trials or variance."""
    name = declaration.sample_size or getattr(declaration, declaration.size_option)
    sizes = areas.n if areas.sample_size is None else areas.sample_size
    if not isinstance(name, str) or np.log(areas.only_sampled(sizes)).std() < _EQUAL_SIZES:
        return None
    return f"log({quoted(name)})"


def _holds_size(areas: Areas) -> bool:
    """Tell whether the covariates already hold the logarithm of the size, or nearly."""
    size = np.log(areas.only_sampled(areas.n))
    return bool(leftover(size, areas.only_sampled(areas.design)).var() < _UNEXPLAINED * size.var())


def _scales(areas: Areas) -> tuple[str | None, ...]:
    """Name the scales that suit the direct estimates.

    Shares are never modelled as they are, since a normal interval would run past 0 or 1.
    """
    direct = areas.only_sampled(areas.direct)
    if areas.family.counts or areas.transform != IDENTITY or direct.min() < 0:
        return (None,)
    if direct.max() <= 1:
        return ("arcsine", "logit") if direct.min() > 0 and direct.max() < 1 else ("arcsine",)
    if direct.min() == 0:
        return (None,)
    cv = areas.only_sampled(areas.direct_se) / direct
    return (None, "log") if np.nanmedian(cv) <= _LARGEST_CV_TO_LOG else (None,)
