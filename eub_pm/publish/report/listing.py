"""The columns of the table of areas, as text."""

from __future__ import annotations

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from eub_pm._util.options import OVERALL
from eub_pm.posterior.display import POWER_OF_UNIT, Units
from eub_pm.posterior.reliability import CAUTION, RELEASE, SUPPRESS
from eub_pm.publish.formats import ABSENT, decimals_for, decimals_of, number, percent
from eub_pm.publish.glossary import Entry, explain
from eub_pm.publish.report.answer import Answer, threshold_of
from eub_pm.tables.files.cells import spell

TECHNICAL = (
    *("posterior_var", "cmse", "r1", "r2", "b", "cmse_fallback"),
    *("direct_se", "variance_given", "variance_used"),
)
MAIN = ("estimate", "lower", "upper", "direction", "prob_exceed", "reliability", "direct")
GRADES = {RELEASE: "Reliable", CAUTION: "Caution", SUPPRESS: "Unreliable"}
_SHARES = ("prob_effect", "prob_exceed", "cv", "probability", "q_value")
_MOST_EXACT = 10_000


class Column(NamedTuple):
    """A column's explanation, what each row shows, and the number it sorts by if it has one."""

    entry: Entry
    texts: np.ndarray
    keys: np.ndarray | None


def columns_of(answer: Answer, every: bool) -> dict[str, Column]:
    """Format the main columns of an answer's table, or `every` one that a reader could use."""
    table, decimals = answer.table, decimals_of(answer.table)
    compared = OVERALL if answer.threshold is None else answer.threshold
    attrs = table.attrs | {"threshold": compared, "flag_threshold": compared}
    attrs |= {"overall": answer.overall} | ({"fdr": answer.fdr} if answer.fdr else {})
    main = {name: table[name] for name in MAIN if name in table.columns}
    main["direction"] = pd.Series(answer.direction).str.capitalize()
    main["prob_exceed"] = pd.Series(answer.chance)
    if "reliability" in main:
        main["reliability"] = main["reliability"].astype(object).replace(GRADES)
    found = {
        name: _column(name, main[name], explain(name, attrs), table, decimals)
        for name in MAIN
        if name in main
    }
    chance = found["prob_exceed"]
    if answer.threshold is None:
        entry = chance.entry._replace(label="Chance above overall")
        found["prob_exceed"] = chance._replace(entry=entry)
    if not every:
        return found
    # A column that was made against another figure says something that ours does not.
    differs = {
        "prob_exceed": threshold_of(table) != compared,
        "direction": list(table.get("direction", ())) != list(answer.direction),
    }
    silent = {"sampled": table["sampled"].all(), "censored": not np.any(table.get("censored", 0))}
    for name, values in table.items():
        shown = differs.get(str(name), name not in (*MAIN, *TECHNICAL, "label"))
        if shown and not silent.get(str(name)):
            entry = explain(name, table.attrs)
            if name in differs:
                entry = entry._replace(label=f"{entry.label} (as saved)")
            found[f"{name} " if name in differs else str(name)] = _column(
                name, values, entry, table, decimals
            )
    return found


def _column(
    name: Hashable, column: pd.Series, entry: Entry, table: pd.DataFrame, decimals: int
) -> Column:
    if column.dtype.kind not in "biuf":
        codes, distinct = pd.factorize(column.astype(object))
        return Column(entry, np.array([*map(spell, distinct), ABSENT], object)[codes], None)
    keys = column.to_numpy(float, na_value=np.nan)
    in_units = POWER_OF_UNIT.get(str(name)) == 1
    if name in _SHARES:
        decimals = 2
    elif not in_units:
        decimals = 0 if (keys[np.isfinite(keys)] % 1 == 0).all() else decimals_for(keys)
    rounded = keys.round(decimals)
    # What would round to nothing, or a chance to a certainty, is written in another way.
    special = (rounded == 0) | ((rounded == 1) & (name in _SHARES))
    values, codes = np.unique(np.where(special, keys, rounded), return_inverse=True)
    if column.dtype.kind == "b":
        texts = [{1: "Yes", 0: "No"}.get(value, ABSENT) for value in values]
    elif name in _SHARES:
        texts = [percent(value) for value in values.tolist()]
    else:
        sign = Units.of(table.attrs).sign * in_units
        texts = [number(value, decimals) + sign * (value == value) for value in values.tolist()]
    return Column(entry, np.array(texts, object)[codes], keys)


def coded(columns: list[Column]) -> tuple[list[str], list[np.ndarray]]:
    """Return the distinct texts of like columns in sorting order, and each row's place in them.

    Place 0 is for a row that is missing or empty. In a short table, figures that read the same
    still sort by their true values.
    """
    texts = np.concatenate([column.texts for column in columns])
    numeric = [column.keys for column in columns if column.keys is not None]
    keys = np.concatenate(numeric) if len(numeric) == len(columns) else None
    filled = np.flatnonzero(texts != ABSENT)
    exact = keys is not None and len(columns) == 1 and len(texts) <= _MOST_EXACT
    codes = pd.factorize((keys if exact and keys is not None else texts)[filled])[0]
    first = filled[np.unique(codes, return_index=True)[1]]
    order = np.arange(len(first)) if keys is None else np.argsort(keys[first], kind="stable")
    places = np.zeros(len(texts), int)
    places[filled] = np.argsort(order)[codes] + 1
    ends = np.cumsum([len(column.texts) for column in columns])[:-1]
    return [ABSENT, *texts[first[order]]], np.split(places, ends)
