"""The rows and columns of the report's table of areas."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from eub_pm.files.cells import spell
from eub_pm.publish.glossary import explain
from eub_pm.publish.report.formats import ABSENT, decimals_for, number, percent

MAX_ROWS = 10_000

_FIRST = ("estimate", "lower", "upper", "direct", "synthetic")
_LIKE_ESTIMATE = (*_FIRST, "unbenchmarked")
_SHARES = ("prob_effect", "prob_exceed", "cv", "probability", "q_value")
_TECHNICAL = ("posterior_var", "cmse", "r1", "r2", "b", "cmse_fallback")


class Cell(NamedTuple):
    """What a cell shows, and the number it sorts by: "" if it has none, None for text."""

    text: str
    key: str | None


def list_areas(table: pd.DataFrame) -> dict[str, Any]:
    """Format a table for the page, keeping its two extremes if it is too long."""
    left_out = [name for name in table.columns if name in _TECHNICAL]
    hidden = [*_FIRST, *left_out, *(["sampled"] if table["sampled"].all() else [])]
    names = [*_FIRST, *(name for name in table.columns if name not in hidden)]
    shown = table
    if len(table) > MAX_ROWS:
        order = np.argsort(table["estimate"].to_numpy(float), kind="stable")
        shown = table.iloc[np.sort(np.r_[order[: MAX_ROWS // 2], order[-(MAX_ROWS // 2) :]])]
    decimals = decimals_for(table["estimate"])
    cells = [_cells(name, shown[name], decimals) for name in names]
    return {
        "id": "Area" if table.index.name is None else str(table.index.name),
        "columns": [
            (str(name), explain(name, table.attrs), column[0].key is None)
            for name, column in zip(names, cells, strict=True)
        ],
        "rows": list(zip(map(spell, shown.index), zip(*cells, strict=True), strict=True)),
        "total": len(table),
        "left_out": left_out,
    }


def _cells(name: Hashable, column: pd.Series, estimate_decimals: int) -> list[Cell]:
    if column.dtype.kind not in "biuf":
        pairs = zip(column, column.isna(), strict=True)
        return [Cell(ABSENT if absent else spell(value), None) for value, absent in pairs]
    values = column.to_numpy(float, na_value=np.nan).tolist()
    if column.dtype.kind == "b":
        texts = [{1: "Yes", 0: "No"}.get(value, ABSENT) for value in values]
    elif name in _SHARES:
        texts = [percent(value) for value in values]
    else:
        whole = (column.dropna() % 1 == 0).all()
        own = 0 if whole else decimals_for(values)
        texts = [number(v, estimate_decimals if name in _LIKE_ESTIMATE else own) for v in values]
    keys = ["" if np.isnan(v) else f"{v:.12g}".replace("inf", "Infinity") for v in values]
    return list(map(Cell, texts, keys))
