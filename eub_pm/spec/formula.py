"""From a formula and a table to a design matrix, through formulaic."""

from __future__ import annotations

import ast
import math
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError, first_few
from eub_pm._util.notes import Note, Topic
from eub_pm.spec.covariates import covariate
from eub_pm.spec.design import MAX_CELLS, MAX_TERMS
from eub_pm.spec.factors import (
    State,
    evaluate,
    factors_of,
    functions,
    is_category,
    is_column,
    run,
    stands_alone,
    unwrapped,
)
from eub_pm.spec.names import Names
from eub_pm.tables.cells.columns import find_column, refuse, to_numbers
from eub_pm.tables.cells.remarks import counted

if TYPE_CHECKING:
    from formulaic import SimpleFormula

BEYOND_BASIS = Topic(
    "beyond_basis",
    "{argument} is outside the range of {term}, {low:.6g} to {high:.6g}, in {rows}. The end of the "
    "curve was extended, which can be far off; add extrapolation='clip' to the term to hold it "
    "level instead.",
)

_CATEGORY = re.compile(r"\bC\(\s*(\w+)\s*[,)]")
_LARGEST_TERM = 1e100
_NOT_SUPPORTED = {
    r"[~+]\s*\.\s*($|[-+])": "Name each covariate in place of the dot.",
    r"\bI\([^)]*\^": "Inside I(), a power is written with **, as in I(x**2).",
}


@contextmanager
def _explained(formula: str, names: Names) -> Iterator[None]:
    """Turn whatever a formula's code raises into a `DataError`."""
    try:
        # Invalid values are reported later, with their areas.
        with np.errstate(all="ignore"):
            yield
    except DataError:
        raise
    except Exception as error:
        reason = re.sub(r"\x1b\[[\d;]*m", "", str(error)).strip().split("\n")[0]
        hints = (hint for pattern, hint in _NOT_SUPPORTED.items() if re.search(pattern, formula))
        reason = next(hints, names.restore(reason))
        raise DataError(f"The formula {formula!r} cannot be used: {reason}") from error


def _refuse_idle_power(names: Names) -> None:
    """Catch x**2, which in a formula crosses x with itself and so is just x."""
    from formulaic.parser.algos import tokenize

    for base, power in pairwise(tokenize(names.code)):
        if power.token in ("**", "^") and base.kind.value in ("name", "python"):
            term = names.restore(base.token)
            raise DataError(
                f"In a formula, {power.token} after {term} leaves it as it is. For a square, "
                f"write I({term}**2)."
            )


def _without_unused_categories(columns: pd.DataFrame) -> pd.DataFrame:
    columns = columns.copy(deep=False)
    for alias, dtype in columns.dtypes.items():
        if isinstance(dtype, pd.CategoricalDtype):
            columns[alias] = columns[alias].cat.remove_unused_categories()
    return columns


class _FactorValues(NamedTuple):
    """A factor that gives one column."""

    expr: str
    values: pd.Series
    is_category: bool


@dataclass(frozen=True, eq=False)
class Formula:
    """A parsed formula; after `learn`, also its categories and the state of its transforms."""

    text: str
    names: Names
    left: SimpleFormula
    right: SimpleFormula
    spec: Any = None
    """formulaic's `ModelSpec`, once learnt."""
    levels: dict[str, frozenset[Any]] = field(default_factory=dict)
    row_by_row: bool = True
    """Whether an area's terms depend on its own row alone, once the transforms are learnt."""

    @classmethod
    def parse(cls, text: str, frame: pd.DataFrame) -> Formula:
        """Parse `text`, which must have one response and one set of terms."""
        if not isinstance(text, str) or "~" not in text:
            raise DataError(f"The formula must be text such as 'y ~ x' or 'y ~ 1', not {text!r}.")
        import formulaic

        names = Names.find(text, frame)
        with _explained(text, names):
            parsed = formulaic.Formula(names.code)
            left: Any = getattr(parsed, "lhs", ())
            right: Any = getattr(parsed, "rhs", ())
            simple = all(isinstance(side, formulaic.SimpleFormula) for side in (left, right))
        if not simple or len(left) != 1 or len(factors_of(left)) != 1 or not len(right):
            raise DataError(
                f"The formula {text!r} must have one response and at least one term, as in "
                "'y ~ x' or 'y ~ 1'. Put any arithmetic inside I(), as in 'I(y / 100) ~ x'."
            )
        for factor in factors_of(left) + factors_of(right):
            if is_column(factor) and factor.expr not in names.columns:
                find_column(frame, factor.expr)
        response = factors_of(left)[0].expr
        if any(factor.expr == response for factor in factors_of(right)):
            raise DataError(
                f"The formula {text!r} has the response {names.restore(response)!r} on both "
                "sides. Remove it from the right."
            )
        _refuse_idle_power(names)
        return cls(text, names, left, right)

    def _columns(self, side: SimpleFormula) -> dict[str, str]:
        return self.names.used(" ".join(factor.expr for factor in factors_of(side)))

    @property
    def response_name(self) -> str:
        """The left-hand side, in the user's names."""
        return self.names.restore(factors_of(self.left)[0].expr)

    @property
    def response_columns(self) -> tuple[str, ...]:
        """The columns that the left-hand side uses."""
        return tuple(self._columns(self.left).values())

    @property
    def covariate_columns(self) -> tuple[str, ...]:
        """The columns that the right-hand side uses."""
        return tuple(self._columns(self.right).values())

    @property
    def plain_response(self) -> bool:
        """Whether the left-hand side is one column, as it stands."""
        return is_column(factors_of(self.left)[0])

    def response(self, values: Sequence[np.ndarray], labels: pd.Index) -> np.ndarray:
        """Return the left-hand side from the `response_columns`, with NaN where one is missing."""
        if self.plain_response:
            return values[0]
        named = dict(zip(self._columns(self.left), values, strict=True))
        columns = pd.DataFrame(named, index=range(len(labels)))
        (factor,) = factors_of(self.left)
        with _explained(self.text, self.names):
            value = np.asarray(evaluate(factor, columns, {}), dtype=float).reshape(len(labels))
        name, present = self.names.restore(factor.expr), columns.notna().all(axis=1).to_numpy()
        refuse(
            ~np.isfinite(value) & present,
            labels,
            f"The response {name!r} is not finite",
            "Correct those cells, or change the transform.",
        )
        return np.where(present, value, np.nan)

    def covariates(self, frame: pd.DataFrame, labels: pd.Index) -> pd.DataFrame:
        """Return the columns that the right-hand side uses, checked and in plain dtypes."""
        categories = {*_CATEGORY.findall(self.names.code), *self.levels}
        columns = {
            alias: covariate(
                find_column(frame, name).reset_index(drop=True), labels, alias in categories
            )
            for alias, name in self._columns(self.right).items()
        }
        return pd.DataFrame(columns, index=range(len(frame)), copy=False)

    def named(self, columns: pd.DataFrame) -> dict[str, pd.Series]:
        """Return the result of `covariates` under the user's names."""
        return {self.names.columns[str(alias)]: column for alias, column in columns.items()}

    def _values(self, columns: pd.DataFrame) -> Iterator[_FactorValues]:
        """Yield the factors that give one column each."""
        state = self.spec.transform_state if self.spec else {}
        for factor in factors_of(self.right):
            with _explained(self.text, self.names):
                value = evaluate(factor, columns, state)
                plain = unwrapped(value)
                values = pd.Series(plain) if np.shape(plain) == (len(columns),) else None
            if values is not None:
                yield _FactorValues(factor.expr, values, is_category(value))

    def _categories(self, columns: pd.DataFrame) -> dict[str, pd.Series]:
        found = self._values(columns)
        return {each.expr: each.values.astype(object) for each in found if each.is_category}

    def groupings(self, columns: pd.DataFrame) -> dict[str, list[pd.Series]]:
        """Return the values of the factors of each term that only sorts areas into groups."""
        found = {
            each.expr: each.values
            for each in self._values(columns)
            if each.is_category or each.values.isin((0, 1)).all()
        }
        terms = ([factor.expr for factor in term.factors] for term in self.right)
        return {
            self.names.restore(":".join(term)): [found[expr] for expr in term]
            for term in terms
            if all(expr in found for expr in term)
        }

    def learn(self, columns: pd.DataFrame, labels: pd.Index) -> tuple[Formula, np.ndarray]:
        """Fix categories and transforms on the sampled areas, and return their design."""
        columns = _without_unused_categories(columns)
        levels = {expr: frozenset(v.unique()) for expr, v in self._categories(columns).items()}
        self._refuse_oversize(levels, len(columns))
        for expr, seen in levels.items():
            if len(seen) == 1:
                raise DataError(
                    f"{self.names.restore(expr)} has only one category ({first_few(seen)}) in "
                    "the sampled areas, so it explains nothing. Drop the term."
                )
        with _explained(self.text, self.names):
            matrix = self.right.get_model_matrix(
                columns, context=functions(), na_action="ignore", output="numpy"
            )
        spec = matrix.model_spec
        values = self._finite(matrix, labels)
        alone = self._rows_stand_alone(columns, spec.transform_state)
        return replace(self, spec=spec, levels=levels, row_by_row=alone), values

    def _rows_stand_alone(self, columns: pd.DataFrame, state: State) -> bool:
        try:
            with _explained(self.text, self.names):
                return all(
                    stands_alone(factor, columns[list(self.names.used(factor.expr))], state)
                    for factor in factors_of(self.right)
                    if not is_column(factor)
                )
        except DataError:  # some factor cannot even be computed for a single row
            return False

    def apply(self, columns: pd.DataFrame, labels: pd.Index) -> np.ndarray:
        """Return the design of further areas, under the learnt categories and transforms."""
        if not self.row_by_row:
            raise DataError(
                f"A term of {self.text!r} depends on the other rows, as x - x.mean() does, so "
                f"areas with no sample ({first_few(labels)}) cannot be predicted. Use center(x) "
                "or scale(x), or compute the column beforehand."
            )
        for expr, values in self._categories(columns).items():
            name = self.names.restore(expr)
            if expr not in self.levels:
                to_numbers(values.rename(name), labels)
                continue
            unseen = ~values.isin(self.levels[expr]).to_numpy()
            examples = first_few(values[unseen].unique())
            refuse(
                unseen,
                labels,
                f"{name} has a category that no sampled area has ({examples})",
                "Its effect cannot be estimated: merge it with another category, or drop the term.",
            )
        columns = _without_unused_categories(columns)
        with _explained(self.text, self.names):
            return self._finite(self.spec.get_model_matrix(columns, context=functions()), labels)

    def extrapolations(self, columns: pd.DataFrame, labels: pd.Index) -> list[Note]:
        """Warn of further areas that lie outside the range on which a spline was learnt."""
        notes = []
        states = self.spec.transform_state
        for code, state in states.items():
            if "lower_bound" not in state or code.startswith("cc(") or "extrapolation" in code:
                continue
            with _explained(self.text, self.names):
                call = cast(ast.Call, ast.parse(code, mode="eval").body)
                argument = ast.unparse(call.args[0])
                x = np.asarray(run(argument, columns, states))
            low, high = float(state["lower_bound"]), float(state["upper_bound"])
            if (outside := (x < low) | (x > high)).any():
                note = BEYOND_BASIS.note(
                    argument=self.names.restore(argument),
                    term=self.names.restore(code),
                    low=low,
                    high=high,
                    rows=counted(outside, labels),
                )
                notes.append(note)
        return notes

    @property
    def terms(self) -> tuple[str, ...]:
        """The names of the design's columns."""
        return tuple(map(self.names.restore, self.spec.column_names))

    def _finite(self, matrix: Any, labels: pd.Index) -> np.ndarray:
        terms = [self.names.restore(name) for name in matrix.model_spec.column_names]
        with _explained(self.text, self.names):
            values = np.asarray(matrix, dtype=float).reshape(len(labels), len(terms))
        remedy = "Correct those cells, or change the transform."
        for term, column in zip(terms, values.T, strict=True):
            refuse(~np.isfinite(column), labels, f"Term {term!r} is not finite", remedy)
            refuse(
                np.abs(column) > _LARGEST_TERM,
                labels,
                f"Term {term!r} is above 1e100",
                "Rescale it.",
            )
        return values

    def _refuse_oversize(self, levels: dict[str, frozenset[Any]], rows: int) -> None:
        counts = {expr: len(values) for expr, values in levels.items()}
        width = sum(
            math.prod(max(counts.get(factor.expr, 1) - 1, 1) for factor in term.factors)
            for term in self.right
        )
        widest = max(counts, key=counts.__getitem__, default=None)
        one_each = widest is not None and counts[widest] == rows
        if one_each or width > MAX_TERMS or width * rows > MAX_CELLS:
            cause = (
                f" {self.names.restore(widest)} has {counts[widest]:,} categories: is an id column "
                "used as a category? Name it with area= (--area) instead."
                if widest
                else ""
            )
            raise DataError(
                f"The formula needs about {width:,} terms for {rows:,} sampled areas; the limits "
                f"are fewer terms than areas, {MAX_TERMS:,} terms and {MAX_CELLS:,} cells.{cause}"
            )
