"""From a formula and a table to a design matrix, through formulaic."""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from eub_pm.data.columns import find_column, parse_numbers, refuse, to_numbers
from eub_pm.errors import DataError, first_few

MAX_TERMS = 1_000
MAX_CELLS = 200_000_000

_QUOTED = re.compile(r"`([^`]*)`")
_PLAIN_NAME = re.compile(r"(?<![\w.])([^\W\d]\w*)(?![\w.(])")
_CATEGORY = re.compile(r"\bC\(\s*(?:`([^`]*)`|([\w.]+))\s*[,)]")


@contextmanager
def _explained(formula: str) -> Iterator[None]:
    """Turn whatever a formula's code raises into a `DataError`."""
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            # Unseen categories and invalid values are reported here, with their areas.
            warnings.simplefilter("ignore")
            yield
    except DataError:
        raise
    except Exception as error:
        reason = re.sub(r"\x1b\[[\d;]*m", "", str(error)).strip().split("\n")[0]
        raise DataError(f"The formula {formula!r} cannot be used: {reason}") from error


def check_names_early(formula: object, frame: pd.DataFrame) -> None:
    """Report a misspelt column in a formula of plain sums before formulaic is even imported."""
    if not isinstance(formula, str) or formula.count("~") < 1:
        raise DataError(f"The formula must be text such as 'y ~ x' or 'y ~ 1', not {formula!r}.")
    rest = _QUOTED.sub(" ", formula)
    if re.fullmatch(r"[\w\s~+*:-]*", rest):
        for name in _QUOTED.findall(formula) + _PLAIN_NAME.findall(rest):
            find_column(frame, name)


def _variables(side: Any) -> list[str]:
    names = {str(name) for name in side.required_variables}
    # formulaic cannot see into stateful transforms such as center(x) without data.
    from formulaic.transforms import TRANSFORMS
    from formulaic.utils.code import sanitize_variable_names
    from formulaic.utils.variables import get_expression_variables

    for factor in _factors(side):
        if factor.eval_method.value == "python":
            aliases: dict[str, str] = {}
            code = sanitize_variable_names(factor.expr, {}, aliases)
            for found in get_expression_variables(code, {}, aliases):
                root = found if found in aliases.values() else found.split(".")[0]
                is_called = "callable" in {role.value for role in found.roles} and root == found
                if not is_called and (root not in TRANSFORMS or root == found):
                    names.add(str(root))
    return sorted(names)


def _factors(side: Any) -> list[Any]:
    unique = {factor.expr: factor for term in side for factor in term.factors}
    return [factor for factor in unique.values() if factor.eval_method.value != "literal"]


def _evaluate(factor: Any, columns: pd.DataFrame, state: dict[str, Any]) -> Any:
    from formulaic.transforms import TRANSFORMS
    from formulaic.utils.stateful_transforms import stateful_eval

    if factor.eval_method.value == "lookup":
        return columns[factor.expr]
    return stateful_eval(factor.expr, {**TRANSFORMS, **columns}, None, dict(state), None)


def _levels(value: Any) -> pd.Series | None:
    """Return a factor's values if it is a category."""
    marked = getattr(getattr(value, "__formulaic_metadata__", None), "kind", None)
    value = getattr(value, "__wrapped__", value)
    is_text = getattr(getattr(value, "dtype", None), "kind", "f") in "OUS"
    if np.ndim(value) == 1 and (is_text or getattr(marked, "value", None) == "categorical"):
        return pd.Series(value).astype(object)
    return None


def _covariate(column: pd.Series, labels: pd.Index, as_category: bool) -> pd.Series:
    """Return a complete column in a plain dtype: floats, or a category's own values."""
    missing = f"Covariate {column.name!r} is missing"
    remedy = "Every area needs its covariates: fill them in, or remove the row or the term."
    if column.dtype.kind in "mM":
        raise DataError(f"Covariate {column.name!r} holds dates. Convert it to a number or text.")
    refuse(column.isna().to_numpy(), labels, missing, remedy)
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column
    if column.dtype.kind == "b" or (as_category and column.dtype.kind in "iu"):
        return column.astype(bool if column.dtype.kind == "b" else np.int64)
    if column.dtype.kind not in "iuf":
        words = column.astype(str).astype(object)
        refuse((words.str.strip() == "").to_numpy(), labels, missing, remedy)
        if as_category:
            return words
        distinct = words.drop_duplicates()
        numeric = words.isin(distinct[~np.isnan(parse_numbers(distinct)[0])])
        if numeric.mean() < 0.5 or distinct.str.fullmatch(r"0\d+").any():
            return words
    advice = f"Correct those cells, or write C({column.name}) if it is a category."
    values = to_numbers(column, labels, advice)
    refuse(np.isnan(values), labels, missing, remedy)
    return pd.Series(values, index=column.index)


@dataclass(frozen=True, eq=False)
class Formula:
    """A parsed formula; after `learn`, also its categories and the state of its transforms."""

    text: str
    left: Any
    right: Any
    spec: Any = None
    levels: dict[str, frozenset[Any]] | None = None

    @classmethod
    def parse(cls, text: str, frame: pd.DataFrame) -> Formula:
        """Parse `text`, which must have one response and one set of terms."""
        check_names_early(text, frame)
        import formulaic

        with _explained(text):
            parsed = formulaic.Formula(text)
            left, right = getattr(parsed, "lhs", ()), getattr(parsed, "rhs", ())
            simple = all(isinstance(side, formulaic.SimpleFormula) for side in (left, right))
        if not simple or len(left) != 1 or len(_factors(left)) != 1 or not len(right):
            raise DataError(
                f"The formula {text!r} must have one response and at least one term, as in "
                "'y ~ x' or 'y ~ 1'. Area effects need no term of their own."
            )
        return cls(text, left, right)

    def _names(self, side: Any, frame: pd.DataFrame) -> list[str]:
        from formulaic.transforms import TRANSFORMS

        with _explained(self.text):
            names = _variables(side)
        looked_up = {f.expr for f in _factors(side) if f.eval_method.value == "lookup"}
        known = {str(column).strip().casefold() for column in frame.columns}
        return sorted(
            looked_up | {n for n in names if n not in TRANSFORMS or n.casefold() in known}
        )

    def response(self, frame: pd.DataFrame, labels: pd.Index, text_remedy: str | None) -> pd.Series:
        """Return the left-hand side as floats, with NaN where it is missing."""
        columns = pd.DataFrame(
            {
                name: to_numbers(find_column(frame, name), labels, text_remedy)
                for name in self._names(self.left, frame)
            },
            index=range(len(frame)),
        )
        (factor,) = _factors(self.left)
        with _explained(self.text):
            value = np.asarray(_evaluate(factor, columns, {}), dtype=float).reshape(len(frame))
        undefined = ~np.isfinite(value) & columns.notna().all(axis=1).to_numpy()
        refuse(undefined, labels, f"The response {factor.expr!r} is not finite", "Change it.")
        return pd.Series(np.where(columns.notna().all(axis=1), value, np.nan), name=factor.expr)

    def covariates(self, frame: pd.DataFrame, labels: pd.Index) -> pd.DataFrame:
        """Return the columns that the right-hand side uses, checked and in plain dtypes."""
        categories = {quoted or plain for quoted, plain in _CATEGORY.findall(self.text)}
        categories |= set(self.levels or ())
        columns = {
            name: _covariate(
                find_column(frame, name).reset_index(drop=True), labels, name in categories
            )
            for name in self._names(self.right, frame)
        }
        return pd.DataFrame(columns, index=range(len(frame)))

    def categories(self, columns: pd.DataFrame) -> dict[str, pd.Series]:
        """Return the values of every categorical factor."""
        state = self.spec.transform_state if self.spec else {}
        with _explained(self.text):
            found = {f.expr: _levels(_evaluate(f, columns, state)) for f in _factors(self.right)}
        return {name: values for name, values in found.items() if values is not None}

    def learn(self, columns: pd.DataFrame, labels: pd.Index) -> tuple[Formula, np.ndarray]:
        """Fix categories and transforms on the sampled areas, and return their design."""
        columns = columns.apply(
            lambda c: c.cat.remove_unused_categories() if c.dtype == "category" else c
        )
        levels = {name: frozenset(v.unique()) for name, v in self.categories(columns).items()}
        self._refuse_oversize(levels, len(columns))
        with _explained(self.text):
            matrix = self.right.get_model_matrix(
                columns, context={}, na_action="ignore", output="numpy"
            )
        learnt = Formula(self.text, self.left, self.right, matrix.model_spec, levels)
        return learnt, learnt._finite(matrix, labels)

    def apply(self, columns: pd.DataFrame, labels: pd.Index) -> np.ndarray:
        """Return the design of further areas, under the learnt categories and transforms."""
        known, found = self.levels or {}, self.categories(columns)
        for name, values in found.items():
            if name not in known:
                to_numbers(values.rename(name), labels)
                continue
            unseen = ~values.isin(known[name]).to_numpy()
            refuse(
                unseen,
                labels,
                f"{name} has a category that no sampled area has ({first_few(values[unseen].unique())})",
                "Its effect cannot be estimated: merge it with another category, or drop the term.",
            )
        with _explained(self.text):
            return self._finite(self.spec.get_model_matrix(columns, context={}), labels)

    @property
    def terms(self) -> tuple[str, ...]:
        """The names of the design's columns."""
        return tuple(self.spec.column_names)

    def _finite(self, matrix: Any, labels: pd.Index) -> np.ndarray:
        with _explained(self.text):
            values = np.asarray(matrix, dtype=float).reshape(len(labels), len(self.terms))
        for term, column in zip(self.terms, values.T, strict=True):
            bad = ~(np.abs(column) < 1e100)
            refuse(bad, labels, f"Term {term!r} is not finite, or is above 1e100,", "Change it.")
        return values

    def _refuse_oversize(self, levels: dict[str, frozenset[Any]], rows: int) -> None:
        counts = {name: len(values) for name, values in levels.items()}
        width = sum(
            math.prod(max(counts.get(factor.expr, 1) - 1, 1) for factor in term.factors)
            for term in self.right
        )
        widest = max(counts, key=counts.__getitem__, default=None)
        one_each = widest is not None and counts[widest] == rows
        if one_each or width > MAX_TERMS or width * rows > MAX_CELLS:
            cause = (
                f" {widest} has {counts[widest]:,} categories: is an id column used as a "
                "category? Name it with area= (--area) instead."
                if widest
                else ""
            )
            raise DataError(
                f"The formula needs about {width:,} terms for {rows:,} sampled areas; the limits "
                f"are fewer terms than areas, {MAX_TERMS:,} terms and {MAX_CELLS:,} cells.{cause}"
            )
