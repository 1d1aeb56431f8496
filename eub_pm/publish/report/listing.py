"""The columns of the table of areas, as text."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from eub_pm.posterior.decisions import HIGHER, LOWER
from eub_pm.posterior.display import POWER_OF_UNIT
from eub_pm.publish.formats import ABSENT, decimals_for, decimals_of, number, percent, signed
from eub_pm.publish.glossary import COLUMNS, Explanation, explain
from eub_pm.publish.grading import published_rule
from eub_pm.publish.publication import CAUTIONED, UNRELIABLE, UNSAMPLED, marks_of
from eub_pm.publish.report.answer import Answer
from eub_pm.tables.files.cells import spell

_FOR_ANALYSTS = (
    *("synthetic", "prob_effect", "posterior_var", "cmse", "r1", "r2", "b", "cmse_fallback"),
    *("direct_se", "variance_given", "variance_used"),
)
# The page makes its own comparison and grades, and says which rows have no sample.
_REPLACED = ("direction", "prob_exceed", "reliability", "sampled", "label")
_OF_FLAG = ("probability", "q_value", "flagged")
_SHARES = ("prob_exceed", "cv", "probability", "q_value")
_GRADES = {
    0: "Reliable",
    CAUTIONED: "Caution",
    UNRELIABLE: "Unreliable",
    UNSAMPLED: "No sample",
    UNSAMPLED | CAUTIONED: "No sample",
    UNSAMPLED | UNRELIABLE: "No sample; unreliable",
}
_MOST_EXACT = 10_000


@dataclass(frozen=True, eq=False)
class Listed:
    """A column's explanation, its distinct texts in sorting order, and each row's place in them.

    Place 0 is for a row that is missing or empty.
    """

    explanation: Explanation
    texts: list[str]
    places: np.ndarray
    is_text: bool


def columns_of(answer: Answer, every: bool, shown: tuple[Hashable, ...] = ()) -> dict[str, Listed]:
    """Format the main columns, or `every` one that a reader could use and is not `shown` apart."""
    table = answer.table
    above, below = answer.sides
    sides = pd.Series(answer.direction).map({HIGHER: above, LOWER: below}).fillna("Unclear")
    marks = marks_of(table, answer.grades)
    values = {name: table[name] for name in ("estimate", "lower", "upper")}
    if answer.is_compared:
        values["direction"] = sides
        values["prob_exceed"] = pd.Series(answer.chance)
    if "reliability" in table.columns or marks.any():
        values["reliability"] = pd.Series(marks).map(_GRADES)
    if table["direct"].notna().any():
        values["direct"] = table["direct"]
    if every:
        hidden = {*values, *_FOR_ANALYSTS, *_REPLACED, *shown, "direct"}
        if "fdr" in table.attrs:
            hidden.update(_OF_FLAG)
        if not np.any(table.get("censored", False)):
            hidden.add("censored")
        values |= {str(name): column for name, column in table.items() if name not in hidden}
    explained, decimals = _explanations(answer), decimals_of(table)
    return {
        name: _listed(
            explained.get(name) or explain(name, table.attrs), name, column, answer, decimals
        )
        for name, column in values.items()
    }


def _explanations(answer: Answer) -> dict[str, Explanation]:
    """Explain the columns that the page makes for itself."""
    rule = published_rule(answer.table)
    grade = (
        f"Whether the estimate is precise enough to publish. {rule} “No sample” means that the "
        "area had no data of its own, so that its figure rests on the model alone."
    )
    if answer.is_change:
        return {
            "estimate": Explanation("Change", "The later estimate less the earlier one."),
            "direct": Explanation("Direct change", "The change in the area's own data alone."),
            "direction": Explanation(
                "Rose or fell", "Whether the area credibly rose or fell, or that is unclear."
            ),
            "prob_exceed": Explanation("Chance it rose", "The probability of a true rise."),
            "reliability": Explanation("Reliability", "The worse grade of the two estimates."),
        }
    short = "threshold" if answer.threshold is not None else answer.overall_heading.lower()
    return {
        "direction": Explanation(
            COLUMNS["direction"].label,
            f"Whether the area is credibly higher or lower than {answer.compared}, or that is "
            "unclear.",
        ),
        "prob_exceed": Explanation(
            f"Chance above {answer.compared if answer.contrast else short}",
            f"The probability that the area's true value is above {answer.compared}.",
        ),
        "reliability": Explanation("Reliability", grade),
    }


def _listed(
    explanation: Explanation, name: str, column: pd.Series, answer: Answer, decimals: int
) -> Listed:
    if column.dtype.kind not in "biuf":
        codes, distinct = pd.factorize(column.astype(object))
        return Listed(explanation, [ABSENT, *map(spell, distinct)], codes + 1, is_text=True)
    keys = column.to_numpy(float, na_value=np.nan)
    in_units = POWER_OF_UNIT.get(name) == 1
    if name in _SHARES:
        decimals = 2
    elif not in_units:
        decimals = 0 if (keys[np.isfinite(keys)] % 1 == 0).all() else decimals_for(keys)

    def write(value: float) -> str:
        if column.dtype.kind == "b":
            return "Yes" if value else "No"
        if name in _SHARES:
            return percent(value)
        return figure(value, answer, decimals) if in_units else number(value, decimals)

    if len(keys) > _MOST_EXACT:
        # In a short table, figures that read the same still sort by their true values.
        keys = _rounded(keys, decimals, name in _SHARES)
    filled = ~np.isnan(keys)
    distinct_keys, codes = np.unique(keys[filled], return_inverse=True)
    texts = np.array([write(value) for value in distinct_keys.tolist()], object)
    places = np.zeros(len(keys), int)
    if len(keys) > _MOST_EXACT:
        merged, texts = pd.factorize(texts)
        codes = merged[codes]
    places[filled] = codes + 1
    return Listed(explanation, [ABSENT, *texts], places, is_text=False)


def _rounded(keys: np.ndarray, decimals: int, are_shares: bool) -> np.ndarray:
    """Round, except what is written in another way: next to nothing, or next to a certainty."""
    rounded = keys.round(decimals)
    special = np.abs(rounded - 0.5) >= 0.485 if are_shares else rounded == 0
    return np.where(special, keys, rounded)


def figure(value: float, answer: Answer, decimals: int) -> str:
    """Write a figure in an answer's units, without their words."""
    if np.isnan(value):
        return ABSENT
    write = signed if answer.contrast == "difference" else number
    return write(value, decimals) + answer.units.sign
