"""Formulas of a reopened fit, which stay text until new rows have to be predicted."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError
from eub_pm._util.notes import Note
from eub_pm.spec.areas import Areas
from eub_pm.spec.formula import Formula
from eub_pm.spec.side_formula import SideFormula
from eub_pm.spec.term_syntax import split_terms


@dataclass(frozen=True, eq=False)
class StoredFormula:
    """What tables and reports read of a `Formula`. Only its methods evaluate it."""

    text: str
    terms: tuple[str, ...]
    response_name: str
    response_columns: tuple[str, ...]
    covariate_columns: tuple[str, ...]
    plain_response: bool
    learn: Callable[[], Formula] | None = None

    @cached_property
    def _learnt(self) -> Formula:
        assert self.learn is not None
        return self.learn()

    def covariates(self, frame: pd.DataFrame, labels: pd.Index) -> pd.DataFrame:
        """Do as `Formula.covariates`."""
        return self._learnt.covariates(frame, labels)

    def named(self, columns: pd.DataFrame) -> dict[str, pd.Series]:
        """Do as `Formula.named`."""
        return self._learnt.named(columns)

    def apply(self, columns: pd.DataFrame, labels: pd.Index) -> np.ndarray:
        """Do as `Formula.apply`."""
        return self._learnt.apply(columns, labels)

    def extrapolations(self, columns: pd.DataFrame, labels: pd.Index) -> list[Note]:
        """Do as `Formula.extrapolations`."""
        return self._learnt.extrapolations(columns, labels)


@dataclass(frozen=True, eq=False)
class StoredSide:
    """The same for a `SideFormula`."""

    text: str
    terms: tuple[str, ...]
    columns: tuple[str, ...]
    centre: np.ndarray
    scale: np.ndarray
    learn: Callable[[], Formula] | None = None

    @cached_property
    def formula(self) -> Formula:
        """The formula, learnt again."""
        assert self.learn is not None
        return self.learn()

    def values(self, frame: pd.DataFrame, labels: pd.Index) -> np.ndarray:
        """Do as `SideFormula.values`."""
        return SideFormula(self.formula, self.centre, self.scale).values(frame, labels)

    def standardised(self, frame: pd.DataFrame, labels: pd.Index) -> np.ndarray:
        """Do as `SideFormula.standardised`."""
        return SideFormula(self.formula, self.centre, self.scale).standardised(frame, labels)


def side_text(side: SideFormula | StoredSide) -> str:
    """Return a side formula as messages show it."""
    return side.text if isinstance(side, StoredSide) else side.formula.text


def able_to_predict(areas: Areas) -> Areas:
    """Tell each stored formula how to learn itself again, when asked, from the stored rows.

    What is then evaluated is the text that `summary` shows, and nothing else in the file.
    """
    structure = areas.structure
    formula: Any = areas.formula

    def with_source(sides: Any, learn: Callable[..., Formula]) -> Any:
        return {key: replace(x, learn=partial(learn, areas, key)) for key, x in sides.items()}

    return replace(
        areas,
        formula=replace(formula, learn=partial(_main, areas)),
        structure=replace(
            structure,
            parameters=with_source(structure.parameters, _parameter),
            curves=with_source(structure.curves, _curve),
        ),
    )


def _frame(areas: Areas) -> pd.DataFrame:
    """Return the covariates, beside empty responses that let the formula be parsed."""
    frame = areas.covariates.copy(deep=False)
    for name in areas.formula.response_columns:
        if name not in frame:
            frame[name] = np.nan
    return frame


def _main(areas: Areas) -> Formula:
    frame, text = _frame(areas), areas.formula.text
    formula = replace(Formula.parse(split_terms(text, frame)[0], frame), text=text)
    columns = formula.covariates(frame, areas.labels)[areas.sampled].reset_index(drop=True)
    learnt, matrix = formula.learn(columns, areas.labels[areas.sampled])
    if learnt.terms != areas.basis.terms:
        raise _changed(text)
    _check_same(text, areas.basis.standardise(matrix), areas.only_sampled(areas.design))
    return learnt


def _parameter(areas: Areas, name: str) -> Formula:
    structure = areas.structure
    text = {"p": structure.p_formula, "nu": structure.nu_formula}[name] or ""
    return _side(areas, structure.parameters[name], text.partition("~")[2])


def _curve(areas: Areas, name: str) -> Formula:
    side = areas.structure.curves[name]
    calls = {call.text: call for call in split_terms(areas.formula.text, _frame(areas))[1]}
    if side_text(side) not in calls:
        raise _changed(areas.formula.text)
    return _side(areas, side, calls[side_text(side)].arguments[0])


def _side(areas: Areas, stored: Any, right: str) -> Formula:
    learnt = SideFormula.learn(right, stored.text, areas.covariates, areas.labels, areas.sampled)
    _check_same(stored.text, *(np.array([x.centre, x.scale]) for x in (learnt, stored)))
    return learnt.formula


def _check_same(text: str, found: np.ndarray, stored: np.ndarray) -> None:
    slack = 1e-6 * np.abs(stored).max(axis=0)
    if found.shape != stored.shape or not (np.abs(found - stored) <= slack).all():
        raise _changed(text)


def _changed(text: str) -> DataError:
    return DataError(
        f"{text!r} no longer gives the terms that it gave when the fit was saved, so new rows "
        "cannot be predicted. Fit the model again."
    )
