"""`s(x)`: a penalised cubic spline, whose straight line is a column of the design."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError, first_few
from eub_pm._util.notes import Note, Topic
from eub_pm.spec.design import MAX_CELLS, MAX_TERMS
from eub_pm.spec.terms.base import Field, Setting, Term, combinations, spread, within_each

_FUNCTIONS = 10
"""The B-splines of one curve."""
_DEGREE = 3
_FEWEST_VALUES = 4
_POINTS = 100
"""The rows of a curve's table of effects."""
_UNIFORM_SD = 12**-0.5
"""The SD of values that are spread evenly over a range of 1."""

BEYOND_CURVE = Topic(
    "beyond_curve",
    "{term} was fitted from {low:.6g} to {high:.6g}. It is continued as a straight line for "
    "{rows}, beyond that range.",
)


def _basis(t: np.ndarray) -> np.ndarray:
    """Return B-splines on even knots over [0, 1], straight beyond it, and then 1 and t."""
    from scipy.interpolate import BSpline

    knots = np.arange(-_DEGREE, _FUNCTIONS + 1) / (_FUNCTIONS - _DEGREE)
    splines = BSpline(knots, np.eye(_FUNCTIONS), _DEGREE)
    inside = np.clip(t, 0, 1)
    values = splines(inside) + (t - inside)[:, None] * splines(inside, nu=1)
    return np.column_stack([values, np.ones(len(t)), t])


def _refuse_many_copies(text: str, setting: Setting) -> None:
    """Refuse more curves than the dense algebra can hold."""
    copies = len(combinations(setting.inputs, setting.by)[1]) if setting.by else 1
    columns = copies * _FUNCTIONS
    if copies > 1 and (columns > MAX_TERMS or columns * len(setting.inputs) > MAX_CELLS):
        raise DataError(
            f"{text} would need {copies:,} curves over {len(setting.inputs):,} rows, which is too "
            "many. Give by= a column with fewer levels, or use trend() with by= instead."
        )


@dataclass(frozen=True, eq=False)
class Spline(Term):
    """The latent values are the second differences of the B-splines' coefficients.

    With `by`, the design's straight line is common to all copies, and each copy has one more
    latent value, by which its own slope differs.
    """

    low: float
    high: float
    mean: float
    mixing: np.ndarray
    """From the basis to columns that are orthogonal to a straight line over the sampled rows."""

    kind = "spline"
    function = "s"
    roles = ("number",)
    usage = "s(x), with one numeric column or an expression such as log(x)"

    @classmethod
    def learn(cls, text: str, columns: tuple[str, ...], setting: Setting) -> Self:
        """Place the knots, and take the straight line out of the basis."""
        _refuse_many_copies(text, setting)
        x = np.sort(setting.inputs[columns[0]].to_numpy(float))
        if (count := len(np.unique(x))) < _FEWEST_VALUES:
            raise DataError(
                f"{text} needs at least {_FEWEST_VALUES} distinct values in the sampled areas, "
                f"but has {count}. Use {columns[0]} as an ordinary term."
            )
        basis = _basis((x - x[0]) / (x[-1] - x[0]))
        splines, line = basis[:, :_FUNCTIONS], basis[:, _FUNCTIONS:]
        # From second differences back to coefficients; they fix those only up to a straight line.
        undifference = np.linalg.pinv(np.diff(np.eye(_FUNCTIONS), 2, axis=0))
        straight_part = np.linalg.lstsq(line, splines @ undifference)[0]
        mixing = np.vstack([undifference, -straight_part])
        # At σ = 1 the curve then has a variance of 1, on average over the rows.
        mixing /= np.sqrt(np.square(basis @ mixing).sum(axis=1).mean())
        return cls(
            text, columns, low=float(x[0]), high=float(x[-1]), mean=float(x.mean()), mixing=mixing
        )

    def field(self, inputs: pd.DataFrame) -> Field:
        """Return an independent value for each curved column."""
        z = self._curves(inputs[self.columns[0]].to_numpy(float))
        curve = Field.independent(pd.RangeIndex(z.shape[1], name="basis"), z)
        return self.for_each_copy(curve, inputs)

    def display(self, inputs: pd.DataFrame) -> tuple[pd.Index, np.ndarray]:
        """Return even points over the fitted range, and the curved columns there."""
        x = np.linspace(self.low, self.high, _POINTS)
        points = pd.Index(x, name=self.columns[0])
        if not self.by:
            return points, self._curves(x)
        copies = self.copies(inputs)[1]
        copy = np.repeat(np.arange(len(copies)), _POINTS)
        curves = self._curves(np.tile(x, len(copies)))
        return within_each(points, copies), spread(curves, copy, len(copies))

    def line(self, inputs: pd.DataFrame) -> np.ndarray:
        """Return the points of `display`, less the mean of the sampled rows."""
        copies = len(self.copies(inputs)[1]) if self.by else 1
        return np.tile(np.linspace(self.low, self.high, _POINTS) - self.mean, copies)

    @property
    def line_column(self) -> str:
        """The column of the design that holds the straight line."""
        return self.columns[0]

    def cautions(self, inputs: pd.DataFrame, labels: pd.Index) -> list[Note]:
        """Name the rows beyond the fitted range."""
        x = inputs[self.columns[0]].to_numpy(float)
        beyond = (x < self.low) | (x > self.high)
        if not beyond.any():
            return []
        rows = first_few(labels[beyond])
        return [BEYOND_CURVE.note(term=self.text, low=self.low, high=self.high, rows=rows)]

    def _curves(self, x: np.ndarray) -> np.ndarray:
        width = self.high - self.low
        curves = _basis((x - self.low) / width) @ self.mixing
        if not self.by:
            return curves
        return np.column_stack([curves, (x - self.mean) / (width * _UNIFORM_SD)])
