"""Formulas with no response: those of p and ν, and the argument of a spline."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError
from eub_pm.spec.design import Basis
from eub_pm.spec.formula import Formula
from eub_pm.spec.term_syntax import has_terms

_STAND_IN = "_no_response_"


@dataclass(frozen=True, eq=False)
class SideFormula:
    """Covariates without an intercept, learnt on the sampled rows."""

    formula: Formula
    centre: np.ndarray
    scale: np.ndarray

    @classmethod
    def learn(
        cls, right: str, shown: str, frame: pd.DataFrame, labels: pd.Index, sampled: np.ndarray
    ) -> SideFormula:
        """Learn the terms `right`, which messages call `shown`."""
        if has_terms(right):
            raise DataError(f"{shown} takes ordinary covariates only. Remove its Gaussian term.")
        text = f"{_STAND_IN} ~ {right}"
        # Parsing needs a response, but only the names of the columns.
        padded = pd.DataFrame(index=frame.index[:0], columns=[*frame.columns, _STAND_IN])
        try:
            parsed = replace(Formula.parse(text, padded), text=shown)
        except DataError as error:
            raise DataError(str(error).replace(repr(text), repr(shown))) from error
        columns = parsed.covariates(frame, labels)[sampled].reset_index(drop=True)
        formula, matrix = parsed.learn(columns, labels[sampled])
        if not formula.row_by_row:
            raise DataError(
                f"A term of {shown} depends on the other rows, as x - x.mean() does. Use "
                "center(x) or scale(x), or compute the column beforehand."
            )
        if formula.terms[:1] != ("Intercept",):
            raise DataError(f"{shown} always has an intercept. Remove the 0 or the - 1.")
        try:
            Basis.build(matrix, formula.terms, 1.0)
        except DataError as error:
            raise DataError(f"In {shown}: {error}") from error
        return cls(formula, matrix[:, 1:].mean(axis=0), matrix[:, 1:].std(axis=0))

    @property
    def terms(self) -> tuple[str, ...]:
        """The names of the covariates."""
        return self.formula.terms[1:]

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns of the table that it uses."""
        return tuple(name for name in self.formula.names.columns.values() if name != _STAND_IN)

    def values(self, frame: pd.DataFrame, labels: pd.Index) -> np.ndarray:
        """Return the covariates of each row, in the user's units."""
        return self.formula.apply(self.formula.covariates(frame, labels), labels)[:, 1:]

    def standardised(self, frame: pd.DataFrame, labels: pd.Index) -> np.ndarray:
        """Return the covariates with mean 0 and SD 1 over the sampled rows."""
        return (self.values(frame, labels) - self.centre) / self.scale
