"""The survey's records, checked and turned into arrays."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError
from eub_pm._util.notes import Note, Topic
from eub_pm.spec.declaration import spelt
from eub_pm.spec.design import Basis
from eub_pm.spec.formula import Formula
from eub_pm.spec.units.columns import (
    counted_areas,
    gaps,
    listed_gaps,
    read_ids,
    read_weights,
    row_labels,
)
from eub_pm.spec.units.declaration import UnitDeclaration
from eub_pm.tables.cells.codes import Codes, suspect_codes
from eub_pm.tables.cells.columns import find_column, has_column, refuse, to_numbers

# These notes are saved with results, so they name areas and columns but never a row or a value.
SURVEY_GAPS = Topic(
    "units.survey_gaps",
    "{rows:,} of the survey's {total:,} records were left out for a missing value ({columns}).",
    "{rows:,} of the survey's {total:,} records were incomplete, and were not used.",
)
SURVEY_ZERO_WEIGHTS = Topic(
    "units.survey_zero_weights",
    "Column {column!r} is 0 in {rows:,} of the survey's records, in {areas}. They take no part in "
    "the fit.",
)
SURVEY_CODE = Topic(
    "units.survey_code",
    "The survey's column {column!r} has a value such as -999 or 99999, far from its others. If "
    "that stands for a missing value, say so with missing= (--missing).",
)
RESCALED_RESPONSE = Topic(
    "units.rescaled_response",
    "Every figure is of {response}, the formula's left side. For figures on the original scale, "
    "name the column alone and give transform= (--transform).",
)
_RESCALING = re.compile(r"\b(log\w*|sqrt)\(")


@dataclass(frozen=True, eq=False)
class SurveyRecords:
    """The complete records. Those with a weight of 0 are kept only to be linked."""

    frame: pd.DataFrame
    y: np.ndarray
    weight: np.ndarray
    area: np.ndarray
    """Each record's position in `ids`."""
    ids: pd.Index
    unit_ids: pd.Index | None
    size: np.ndarray | None
    """The people that each record stands for in the census, unless the survey does not say."""
    formula: Formula
    covariates: pd.DataFrame
    design: np.ndarray
    """With `covariates`, of the records that have a positive weight."""
    warnings: tuple[Note, ...]


def read_survey(declared: UnitDeclaration, formula: Formula, frame: pd.DataFrame) -> SurveyRecords:
    """Check a survey's records, and learn the formula's categories and transforms from them."""
    if not len(frame):
        raise DataError("There are no rows.")
    size_column = declared.census_weight
    has_size = size_column is None or has_column(frame, size_column)
    used = [*formula.response_columns, *formula.covariate_columns, declared.area]
    used += [name for name in (declared.weight, declared.unit_id) if name is not None]
    if has_size and size_column is not None:
        used.append(size_column)
    incomplete, counts = gaps(frame, used, Codes.declared(declared.missing), declared.on_missing)
    if incomplete.all():
        raise DataError(f"Every record has a missing value ({listed_gaps(counts)}).")
    warnings = []
    if counts:
        facts = {"rows": int(incomplete.sum()), "total": len(frame)}
        warnings.append(SURVEY_GAPS.note(columns=listed_gaps(counts), **facts))
    frame = frame[~incomplete]
    labels = row_labels(frame)

    y = _response(formula, frame, labels)
    area, ids = read_ids(find_column(frame, declared.area))
    weight = read_weights(frame, declared.weight)
    counts_in = weight > 0
    if not counts_in.any():
        raise DataError(f"Column {declared.weight!r} is 0 in every record.")
    if not counts_in.all():
        warnings.append(
            SURVEY_ZERO_WEIGHTS.note(
                column=declared.weight,
                rows=int((~counts_in).sum()),
                areas=counted_areas(ids[np.unique(area[~counts_in])]),
            )
        )
    covariates = formula.covariates(frame[counts_in], labels[counts_in])
    formula, design = formula.learn(covariates, labels[counts_in])
    _refuse_unfittable(formula, y[counts_in], design, area[counts_in])
    warnings += _doubts(formula, y, covariates)
    return SurveyRecords(
        frame,
        y,
        weight,
        area,
        ids,
        _unit_ids(frame, declared.unit_id),
        read_weights(frame, size_column) if has_size else None,
        formula,
        covariates,
        design,
        tuple(warnings),
    )


def _response(formula: Formula, frame: pd.DataFrame, labels: pd.Index) -> np.ndarray:
    columns = [to_numbers(find_column(frame, name), labels) for name in formula.response_columns]
    y = formula.response(columns, labels)
    remedy = f"Empty those cells, or name their code with {spelt('missing')}."
    refuse(np.isnan(y), labels, f"The response {formula.response_name!r} is not a number", remedy)
    return y


def _unit_ids(frame: pd.DataFrame, name: str | None) -> pd.Index | None:
    if name is None:
        return None
    codes, distinct = read_ids(find_column(frame, name))
    refuse(
        np.bincount(codes)[codes] > 1,
        row_labels(frame),
        f"Column {name!r} repeats an id",
        f"{spelt('unit_id')} must tell every record from the others.",
    )
    return distinct[codes]


def _refuse_unfittable(
    formula: Formula, y: np.ndarray, design: np.ndarray, area: np.ndarray
) -> None:
    if not (design[:, 0] == 1).all():
        raise DataError("A unit-level model needs its intercept. Remove the 0 or the -1.")
    if not formula.row_by_row:
        raise DataError(
            "A term of the formula depends on the other rows, as x - x.mean() does, so it would "
            "mean something else in the census. Use center(x) or scale(x)."
        )
    if np.ptp(y) == 0:
        raise DataError(f"The response {formula.response_name!r} is the same in every record.")
    areas = len(np.unique(area))
    if len(y) - areas < design.shape[1]:
        raise DataError(
            f"{len(y):,} records in {areas:,} areas are too few to fit {design.shape[1]} terms and "
            "tell the variation between people from that between areas. Use larger areas or fewer "
            "terms. If each row is an area's estimate, use Model."
        )
    Basis.build(design, formula.terms, 1.0)  # refuses terms that cannot be told apart


def _doubts(formula: Formula, y: np.ndarray, covariates: pd.DataFrame) -> list[Note]:
    numbers = {formula.response_name: y}
    for name, column in formula.named(covariates).items():
        if column.dtype.kind == "f":
            numbers[name] = column.to_numpy()
    doubts = [
        SURVEY_CODE.note(column=name)
        for name, values in numbers.items()
        if suspect_codes(name, values, pd.RangeIndex(len(values)))
    ]
    if not formula.plain_response and _RESCALING.search(formula.response_name):
        doubts.append(RESCALED_RESPONSE.note(response=formula.response_name))
    return doubts
