"""Recognising rows that are totals of other rows, by their labels and by their sums."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

_WORDS = r"(?:sub-?)?tot(?:als?|ale|ali|aal|alt|aux|ales)|insgesamt|gesamt|zusammen|summe|ogółem"
_UNSPACED = "合計|総数|総計|小計|合计|总计|總計|합계|итого|всего|yhteensä|celkem|összesen"
_OF_AREAS = r"areas|regions|counties|districts|states|provinces|municipalities|countries"
_CERTAIN = re.compile(rf"(?<![^\W_])(?:{_WORDS})(?![^\W_])|{_UNSPACED}|^all (?:{_OF_AREAS})$")
_LIKELY = re.compile(
    r"(?:all|alle|sum|tot|overall|ensemble|razem|both|persons|people|both (?:sexes|genders)"
    r"|all (?:ages?|persons|people|sexes|genders|races|groups|causes|years|categories|usual)\b.*)"
)
_STEMS = (
    *(
        "tot",
        "gesamt",
        "zusammen",
        "sum",
        "ogółem",
        "\nall",
        "(all",
        "overall",
        "ensemble",
        "razem",
    ),
    *("both", "persons", "people", *_UNSPACED.split("|")),
)
FALSE_ALARMS = 1e-3  # the chance, for a whole table, that real areas pass for a total
_LEVELS = 4  # of totals within totals
_FEWEST_FOR_A_STEP = 6
_MOST_STEPS_IN_A_GAP = 50
_MOST_STEPS = 1e7  # beyond this, rounding hides whether a multiple is whole
_WHOLE = 1e-3


def labelled_as_total(labels: Any, *, certain: bool = False) -> np.ndarray:
    """Mark the labels that call a row a total: "Total", "Kent total", "All ages", "Insgesamt".

    With `certain`, leave out those that could be an area's name or code, such as "ALL" and "SUM".
    """
    if isinstance(labels, pd.MultiIndex):
        levels = zip(labels.levels, labels.codes, strict=True)
        found = [
            labelled_as_total(v, certain=certain)[at] & (at >= 0) for v, at in levels if len(v)
        ]
        return np.any([np.zeros(len(labels), bool), *found], axis=0)
    marked = np.zeros(len(labels), bool)
    if getattr(getattr(labels, "dtype", None), "kind", "O") in "biufmM":
        return marked
    cells = np.asarray(labels, dtype=object).tolist()
    # Searching one long text is many times faster than matching each label.
    words = [cell.strip() if isinstance(cell, str) else "" for cell in cells]
    text = "\n" + "\n".join(words).casefold()
    if text.count("\n") != len(words):
        text = "\n" + "\n".join(word.replace("\n", " ") for word in words).casefold()
    places = sorted(
        found.end()
        for stem in _STEMS
        if stem in text
        for found in re.finditer(re.escape(stem), text)
    )
    row, seen = -1, 0
    for place in places:
        row, seen = row + text.count("\n", seen, place), place
        label = " ".join(words[row].casefold().split()).strip("()[]")
        marked[row] = bool(_CERTAIN.search(label) or (not certain and _LIKELY.fullmatch(label)))
    return marked


def adding_up(columns: Sequence[np.ndarray]) -> np.ndarray:
    """Mark the rows that are, in every column, the sum of all others or of a block beside them.

    NaN stands for an unknown value. Small numbers often add up by chance, so a row is marked only
    if chance is unlikely to have given such a match anywhere in the table.
    """
    values = [np.asarray(column, dtype=float) for column in columns]
    marked = np.zeros(len(values[0]) if values else 0, bool)
    if any((column < 0).any() or np.isinf(column).any() for column in values):
        return marked
    values = [column for column in values if (column > 0).any()]
    # The blocks are found in the column with the fewest gaps and the finest detail.
    steps = [resolution(column) for column in values]
    rank = [(np.isnan(v).sum(), step / np.nansum(v)) for v, step in zip(values, steps, strict=True)]
    order = sorted(range(len(values)), key=rank.__getitem__)
    for _ in range(_LEVELS if values else 0):
        rest: Any = np.flatnonzero(~marked) if marked.any() else slice(None)
        if len(marked) - marked.sum() < 3:
            break
        table = [_Amount(values[j][rest], steps[j]) for j in order]
        backwards = [_Amount(column.values[::-1], column.step) for column in table]
        found = _block_totals(table) | _block_totals(backwards)[::-1]
        found = found if found.any() else _grand_total(table)
        if not found.any():
            break
        marked[rest] |= found
    return marked


class _Amount(NamedTuple):
    values: np.ndarray
    step: float
    """The unit to which the values are rounded."""

    def slack(self, rows: Any, total: float) -> Any:
        """Return how far a sum of so many rows may be from its total through rounding."""
        rounding = 0.0 if self.step == 1 else self.step * np.sqrt(rows + 1.0)
        return rounding + 1e-13 * total


def resolution(values: np.ndarray) -> float:
    """Return the unit to which some values, not all zero, are rounded."""
    some = values[values > 0]
    some = some[:: max(len(some) // 500, 1)]
    for decimals in range(7):
        scaled = some * 10.0**decimals
        if scaled.max() < 1e13 and (np.abs(scaled - scaled.round()) <= 1e-14 * scaled).all():
            return float(np.gcd.reduce(scaled.round().astype(np.int64)) / 10**decimals)
    return _common_step(np.unique(some)) or float(1e-9 * np.median(some))


def _common_step(distinct: np.ndarray) -> float | None:
    """Find the step of values that are whole numbers times one factor, as expected counts can be.

    Sums of those agree exactly as often as sums of whole numbers do.
    """
    if len(distinct) < _FEWEST_FOR_A_STEP:
        return None
    gap = np.diff(distinct).min()
    steps = gap / np.arange(1, _MOST_STEPS_IN_A_GAP + 1)
    of_largest = distinct[-1] / steps
    for step in steps[np.abs(of_largest - of_largest.round()) < _WHOLE]:
        multiples = distinct / step
        is_whole = np.abs(multiples - multiples.round()) < _WHOLE
        if multiples.max() < _MOST_STEPS and is_whole.all():
            return float(step)
    return None


def _running(values: np.ndarray) -> np.ndarray:
    return np.concatenate([[0], np.nancumsum(values)])


def _block_totals(table: list[_Amount]) -> np.ndarray:
    """Mark the rows that are the sum of two or more rows directly above them."""
    lead = table[0].values
    marked, sums = np.zeros(len(lead), bool), _running(lead)
    rows = 2 + np.flatnonzero((lead[2:] > lead[1:-1]) & (lead[2:] > lead[:-2]))
    target = sums[rows] - lead[rows]
    start = np.searchsorted(sums, target).clip(1)
    start -= target - sums[start - 1] <= sums[start] - target
    tries = 2 * int(np.count_nonzero(rows - start >= 2)) + 1
    close = np.abs(sums[start] - target) <= table[0].slack(rows - start, sums[-1])
    rows, start = rows[close], start[close]
    positive = _running(lead > 0)
    parts = positive[rows] - positive[start]
    chance = np.where(parts >= 2, 1.0, np.inf)
    for column in table if len(rows) else ():
        sums, gaps = _running(column.values), _running(np.isnan(column.values))
        total, slack = column.values[rows], column.slack(rows - start, sums[-1])
        excess = total - (sums[rows] - sums[start])
        known = ~np.isnan(total) & (gaps[rows] == gaps[start])
        # The lead's running sum moves by a part at a time; a count strays by its square root.
        room = total / parts.clip(1) if column is table[0] else 3 * np.sqrt(total * column.step)
        window = 2 * slack + column.step
        chance *= np.where(known, window / np.fmax(room, window), 1.0)
        chance[(excess < -slack) | (known & (excess > slack))] = np.inf
    if len(table) == 1 and len(rows):
        # Ratios of small numbers match far more often than their digits suggest, as ties show.
        chance = np.where(parts >= 3, np.maximum(chance, _tie_rate(lead)), np.inf)
    marked[rows[chance * tries < FALSE_ALARMS]] = True
    fair = chance < 0.01
    marked[_in_runs(rows[fair], start[fair], chance[fair], tries)] = True
    fits = np.isfinite(chance)
    if len(table) > 1:
        marked[_tiling(rows[fits], start[fits], chance[fits], len(lead))] = True
    return marked


def _tie_rate(values: np.ndarray) -> float:
    """Return the chance that two of the positive values are equal."""
    some = values[values > 0]
    counts = np.unique(some[:: max(len(some) // 20_000, 1)], return_counts=True)[1]
    return float(counts @ (counts - 1) / counts.sum() ** 2)


def _in_runs(rows: np.ndarray, start: np.ndarray, chance: np.ndarray, tries: int) -> np.ndarray:
    """Return the totals of two or three blocks in a row that chance is unlikely to have given."""
    before = np.searchsorted(rows, start - 1)
    linked = rows[before] == start - 1
    pair = np.where(linked, chance[before], np.inf)
    triple = pair * np.where(linked[before], chance[before[before]], 1.0)
    last = np.flatnonzero(chance * triple * tries < FALSE_ALARMS)
    middle = before[last]
    return rows[np.concatenate([last, middle, before[middle[linked[middle]]]])]


def _tiling(rows: np.ndarray, start: np.ndarray, chance: np.ndarray, length: int) -> list[int]:
    """Return totals that are unconvincing alone, but whose blocks fill the table end to end."""
    for row in (length - 1, length - 2):  # a grand total may follow
        chain, joint = [], 1.0
        while (at := np.searchsorted(rows, row)) < len(rows) and rows[at] == row:
            chain.append(row)
            # That a block ends just where the next begins is itself a coincidence.
            joint *= chance[at] / (row - start[at])
            row = int(start[at]) - 1
        if row <= 0 and len(chain) >= 2 and joint < FALSE_ALARMS:
            return chain
    return []


def _grand_total(table: list[_Amount]) -> np.ndarray:
    """Mark the largest row if it is the sum of the others, give or take their perturbation."""
    marked = np.zeros(len(table[0].values), bool)
    if np.count_nonzero(table[0].values > 0) < 4:
        return marked
    row = int(np.nanargmax(table[0].values))
    chance = 1.0
    for column in table:
        total = column.values[row]
        excess = 2 * total - np.nansum(column.values)
        slack = 2e-3 * total + column.slack(len(marked), total)
        complete = column is table[0] or not np.isnan(column.values).any()
        if excess < -slack or (complete and excess > slack):
            return marked
        if complete and total > 0:
            chance *= min((2 * slack + column.step) / total, 1.0)
    marked[row] = chance < 0.02
    return marked
