"""Checking a survey and a census against each other."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError, first_few
from eub_pm._util.notes import Note, Topic
from eub_pm.spec.declaration import spelt
from eub_pm.spec.formula import Formula
from eub_pm.spec.grouping import could_group
from eub_pm.spec.term_syntax import Call, split_terms
from eub_pm.spec.terms.base import indicator
from eub_pm.spec.units.blocks import BlockReader
from eub_pm.spec.units.columns import counted_areas, listed_gaps, naming, read_ids
from eub_pm.spec.units.declaration import UnitDeclaration
from eub_pm.spec.units.linking import link
from eub_pm.spec.units.matched import Respondents, SurveyAndCensus
from eub_pm.spec.units.source import CensusSource, open_census
from eub_pm.spec.units.survey import SurveyRecords, read_survey
from eub_pm.spec.units.tally import CensusTally, Sought, constant_within, tally_census
from eub_pm.tables.cells.columns import find_column, has_column, name_key, to_frame
from eub_pm.tables.cells.ids import canonical_order, locate
from eub_pm.tables.geography import read_graph

CENSUS_GAPS = Topic(
    "units.census_gaps",
    "{rows:,} of the census's {total:,} rows were left out for a missing value ({columns}), in "
    "{areas}. The figures are of the other rows.",
    "{rows:,} of the census's {total:,} rows were incomplete. The figures leave them out.",
)
CENSUS_ZERO_WEIGHTS = Topic(
    "units.census_zero_weights",
    "{rows:,} of the census's rows, in {areas}, stand for no one, since {columns} is 0.",
)
EMPTY_AREAS = Topic(
    "units.empty_areas",
    "No row of the census is left in {areas}, so there is no figure there.",
    "There is no figure for {areas}, where the census has no usable record.",
)
SURVEY_ONLY_AREAS = Topic(
    "units.survey_only_areas",
    "The census lacks {areas} of the survey. Their {rows:,} records help to fit the model, but "
    "they get no figure. Check that both tables spell the ids alike.",
)
CENSUS_ONLY_AREAS = Topic(
    "units.census_only_areas",
    "The survey has no record in {areas} of the census, whose figures rest on the model alone.",
    "The survey reached no one in {areas}, whose figures rest on the model alone.",
)
SURVEY_ONLY_CATEGORY = Topic(
    "units.survey_only_category",
    "Covariate {column!r} has a category in the survey that the census lacks ({categories}). "
    "Check that both tables are coded alike.",
)
NO_DIRECT = Topic(
    "units.no_direct",
    "The survey has no column {column!r} and cannot take it from the census, so there are no "
    "direct figures to set beside the model's.",
)
_AREA_TERMS = ("spatial", "groups")


def validate_units(
    declared: UnitDeclaration, sample: Any, census: Any, n_jobs: int | None, progressbar: bool
) -> SurveyAndCensus:
    """Read the census once and match it to the survey, or raise a `DataError` that says why not."""
    declared.check()
    with naming("survey"):
        frame = to_frame(sample)
    source = open_census(census, [name for name in (declared.area, declared.unit_id) if name])
    preview = source.preview()
    plain, calls = _split(declared.formula, frame, preview)
    with naming("survey"):
        formula = replace(Formula.parse(plain, frame), text=declared.formula)
        survey = read_survey(declared, formula, frame)
    if declared.means:
        _refuse_terms_without_means(survey)

    # The reader goes to every worker, which needs no map.
    reader = BlockReader.like(replace(declared, neighbours=None, neighbour_id=None), survey)
    of_terms = (name for call in calls for name in (*call.arguments, *call.by))
    needed = [name for name in of_terms if not _is_area(name, declared)]
    if declared.label is not None:
        needed.append(declared.label)
    with naming("census"):
        constants = _possible_regions(reader, preview, needed)
        linked_by = [] if declared.unit_id is None else [declared.unit_id]
        source = source.only([*reader.columns, *constants, *linked_by])
    sought = Sought(constants, survey.unit_ids, survey.design.min(0), survey.design.max(0))
    tally = tally_census(source, reader, sought, n_jobs, progressbar)
    _refuse_census(declared, tally, needed)
    units = _matched(reader, source, survey, tally, calls, needed)
    for name in needed:
        _refuse_blank(units, name)
    return units if declared.neighbours is None else _with_map(units, declared, calls)


def _refuse_blank(units: SurveyAndCensus, name: str) -> None:
    ids = units.census_ids if name == units.declared.label else units.ids
    if len(blank := ids[units.regions[name].isna().to_numpy()[: len(ids)]]):
        raise DataError(
            f"Column {name!r} has no value in {counted_areas(blank)}. Give it in the census, or in "
            "the survey for an area that only the survey has."
        )


def _with_map(
    units: SurveyAndCensus, declared: UnitDeclaration, calls: Sequence[Call]
) -> SurveyAndCensus:
    """Match the neighbours to the ids of spatial(), or else to the areas'."""
    mapped = next((call.arguments[0] for call in calls if call.kind == "spatial"), declared.area)
    ids = units.ids if _is_area(mapped, declared) else pd.Index(units.regions[mapped])
    graph, warnings, notes = read_graph(declared.neighbours, ids, declared.neighbour_id)
    return replace(
        units, graph=graph, warnings=(*units.warnings, *warnings), notes=(*units.notes, *notes)
    )


def _is_area(name: str, declared: UnitDeclaration) -> bool:
    return name_key(name) == name_key(declared.area)


def _split(text: str, survey: pd.DataFrame, census: pd.DataFrame) -> tuple[str, tuple[Call, ...]]:
    """Take the terms of the area effects out of a formula."""
    only_census = [name for name in census if not has_column(survey, name)]
    plain, calls = split_terms(text, pd.DataFrame(columns=[*survey.columns, *only_census]))
    for call in calls:
        if call.kind not in _AREA_TERMS:
            raise DataError(
                f"A unit-level model takes spatial() and (1 | group), but not {call.text}. For a "
                "curve, write bs(x, df=5) or use auto()."
            )
    return plain, calls


def _possible_regions(
    reader: BlockReader, preview: pd.DataFrame, needed: Sequence[str]
) -> tuple[str, ...]:
    """Return the `needed` columns, and others of names or codes that begin constant in areas."""
    declared = reader.declared
    measures = (declared.area, declared.unit_id, declared.count, declared.census_weight)
    taken = {name_key(name) for name in (*measures, *needed, *reader.formula.response_columns)}
    taken |= {
        name_key(reader.formula.names.columns[alias])
        for alias, levels in reader.levels.items()
        if levels is None
    }
    named = preview.loc[find_column(preview, declared.area).notna().to_numpy()]
    named = named.loc[:, ~named.columns.duplicated(keep=False)]
    others = [name for name in named if name_key(name) not in taken and could_group(named[name])]
    found = constant_within(named[others], *read_ids(find_column(preview, declared.area).dropna()))
    return tuple(dict.fromkeys([*needed, *found.columns]))


def _refuse_terms_without_means(survey: SurveyRecords) -> None:
    """Refuse a term whose area mean does not follow from those of the columns."""
    columns = survey.formula.named(survey.covariates)
    numbers = {name for name, column in columns.items() if column.dtype.kind == "f"}
    area, ids = pd.factorize(survey.area[survey.weight > 0])
    constant = constant_within(pd.DataFrame(survey.design), area, pd.Index(ids))
    for position, term in enumerate(survey.formula.terms):
        if term not in numbers and position not in constant:
            raise DataError(
                f"With {spelt('means')}, the term {term!r} cannot be had from the census's means. "
                "Compute it as a column of numbers in the survey (0 or 1 for a category), and "
                "give its mean in the census."
            )


def _refuse_census(declared: UnitDeclaration, tally: CensusTally, needed: Sequence[str]) -> None:
    rows = tally.totals["rows"]
    if not len(rows):
        raise DataError("No row of the census is complete and has a weight above 0.")
    if declared.means and (rows > 1).any():
        raise DataError(
            f"With {spelt('means')} the census needs one row for each area, but has several for "
            f"{counted_areas(rows.index[rows > 1])}."
        )
    if not declared.means and (rows == 1).all() and tally.totals.shape[1] > 4:
        raise DataError(
            "The census has one row for each area. If those hold the covariates' means, say so "
            f"with {spelt('means')}, and give the areas' sizes as {spelt('count')}."
        )
    for name in needed:
        if name not in tally.constant_columns:
            raise DataError(
                f"Column {name!r} varies within an area of the census. A label, or the column of "
                "spatial() or (1 | group), must be the same throughout each area."
            )


def _matched(
    reader: BlockReader,
    source: CensusSource,
    survey: SurveyRecords,
    tally: CensusTally,
    calls: Sequence[Call],
    needed: Sequence[str],
) -> SurveyAndCensus:
    """Give the areas numbers, and put both tables in that numbering."""
    declared, counts_in = reader.declared, survey.weight > 0
    totals = tally.totals.iloc[canonical_order(tally.totals.index)]
    position = locate(survey.ids, totals.index)
    if (position < 0).all():
        raise DataError(
            f"No area of the survey ({first_few(survey.ids, 3)}) is in the census "
            f"({first_few(totals.index, 3)}). Give both the same ids in {declared.area!r}."
        )
    extra = np.intersect1d(np.flatnonzero(position < 0), survey.area[counts_in])
    position[extra] = len(totals) + np.arange(len(extra))
    ids = totals.index.append(survey.ids[extra]) if len(extra) else totals.index
    ids = ids.rename(declared.area)
    area = position[survey.area]

    known, size, link_warnings = link(declared, survey, area, totals, tally.links)
    respondents = Respondents(
        survey.y[counts_in],
        survey.design,
        area[counts_in],
        survey.weight[counts_in],
        None if size is None else size[counts_in],
    )
    means, area_level = _area_means(respondents, totals, tally.constant_terms, len(ids))
    sampled = np.bincount(respondents.area, minlength=len(ids)) > 0
    warnings = [*survey.warnings, *_census_warnings(reader, tally, source.rows), *link_warnings]
    notes = []
    if len(extra):
        records = int((respondents.area >= len(totals)).sum())
        warnings.append(
            SURVEY_ONLY_AREAS.note(areas=counted_areas(survey.ids[extra]), rows=records)
        )
    if not sampled.all():
        notes.append(CENSUS_ONLY_AREAS.note(areas=counted_areas(ids[~sampled])))
    if size is None:
        warnings.append(NO_DIRECT.note(column=declared.census_weight))
    return SurveyAndCensus(
        declared,
        reader,
        source,
        respondents,
        known,
        ids,
        totals["units"].to_numpy(),
        totals["people"].to_numpy(),
        means,
        area_level,
        tally.beyond / totals["units"].sum(),
        _regions(tally.constant_columns.loc[totals.index], survey, extra, needed),
        tuple(call.text for call in calls),
        None,
        tuple(warnings),
        tuple(notes),
    )


def _area_means(
    survey: Respondents, totals: pd.DataFrame, constant: pd.DataFrame, areas: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the design's area means, and which of its columns vary only between areas."""
    width, in_census = survey.design.shape[1], len(totals)
    members = indicator(survey.area, areas).T[in_census:]
    of_survey = members @ (survey.design * survey.weight[:, None])
    means = np.vstack(
        [
            totals[list(range(width))].to_numpy() / totals[["units"]].to_numpy(),
            of_survey / (members @ survey.weight)[:, None],
        ]
    )
    agrees = np.abs(survey.design - means[survey.area]) <= 1e-9 * np.ptp(survey.design, axis=0)
    area_level = agrees.all(axis=0) & np.isin(np.arange(width), constant.columns)
    area_level[0] = True
    return means, area_level


def _regions(
    constant: pd.DataFrame, survey: SurveyRecords, extra: np.ndarray, needed: Sequence[str]
) -> pd.DataFrame:
    """Return the census's area-level columns, with the survey's values in areas of its own."""
    several = [name for name in constant if name in needed or constant[name].nunique() > 1]
    regions = constant[several].reset_index(drop=True)
    if not len(extra):
        return regions
    first = survey.frame.iloc[[np.argmax(survey.area == each) for each in extra]]
    given = {
        name: find_column(first, name).to_numpy() for name in several if has_column(first, name)
    }
    return pd.concat([regions, pd.DataFrame(given, index=range(len(extra)))], ignore_index=True)


def _census_warnings(reader: BlockReader, tally: CensusTally, total: int) -> list[Note]:
    def areas_of(rows: pd.Series) -> pd.Index:
        return rows.index[(rows > 0) & (rows.index != "")]

    declared, warnings = reader.declared, []
    if rows := int(tally.incomplete.sum()):
        columns, areas = listed_gaps(tally.gaps), counted_areas(areas_of(tally.incomplete))
        warnings.append(CENSUS_GAPS.note(rows=rows, total=total, columns=columns, areas=areas))
    if rows := int(tally.empty.sum()):
        names = (name for name in (declared.count, declared.census_weight) if name is not None)
        columns, areas = " or ".join(map(repr, names)), counted_areas(areas_of(tally.empty))
        warnings.append(CENSUS_ZERO_WEIGHTS.note(rows=rows, columns=columns, areas=areas))
    touched = areas_of(tally.incomplete).union(areas_of(tally.empty))
    if len(lost := touched[locate(touched, tally.totals.index) < 0]):
        warnings.append(EMPTY_AREAS.note(areas=counted_areas(lost)))
    for alias, levels in reader.levels.items():
        if levels is not None and not (occurs := tally.categories[alias]).all():
            column = reader.formula.names.columns[alias]
            categories = first_few(levels[~occurs])
            warnings.append(SURVEY_ONLY_CATEGORY.note(column=column, categories=categories))
    return warnings
