"""The reference rate of each row of a table of strata: the table's own, or one supplied."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError, first_few
from eub_pm.tables.cells.ages import bands_of, read_bands
from eub_pm.tables.cells.columns import find_column, name_key, refuse, to_frame, to_numbers
from eub_pm.tables.cells.ids import locate
from eub_pm.tables.records.grouping import as_levels, joined
from eub_pm.tables.records.inputs import Records

_MOST_ITERATIONS = 500
_TOLERANCE = 1e-10


def internal_rates(
    low: np.ndarray, high: np.ndarray, people: np.ndarray, strata: np.ndarray
) -> np.ndarray:
    """Return for each row its stratum's rate over all areas.

    Each count lies from `low` to `high`. Where those differ, the rates are the maximum likelihood
    estimates for censored Poisson counts, found by EM.
    """
    at_risk = np.bincount(strata, people)
    # A stratum with nobody in it has no cases either, and adds nothing.
    at_risk = np.where(at_risk > 0, at_risk, 1)
    cases, hidden = (low + high) / 2, np.flatnonzero(low < high)
    known = np.bincount(strata, np.where(low < high, 0, cases))
    rates = np.bincount(strata, cases) / at_risk
    for _ in range(_MOST_ITERATIONS if len(hidden) else 0):
        means = rates[strata[hidden]] * people[hidden]
        imputed = _mean_within(means, low[hidden], high[hidden])
        before, rates = rates, (known + np.bincount(strata[hidden], imputed, len(known))) / at_risk
        if np.allclose(rates, before, rtol=_TOLERANCE, atol=0):
            break
    return rates[strata]


def _mean_within(mean: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Return the mean of a Poisson count, given that it lies from `low` to `high`."""
    from scipy.special import pdtr, pdtrc

    def probability(start: np.ndarray, stop: np.ndarray) -> np.ndarray:
        # Differences of the smaller tail keep their digits.
        lower = pdtr(stop, mean) - np.where(start > 0, pdtr(start - 1, mean), 0)
        upper = np.where(start > 0, pdtrc(start - 1, mean), 1) - pdtrc(stop, mean)
        return np.where(mean < low, upper, lower)

    inside = probability(low, high)
    shift = np.divide(probability(low - 1, high - 1), inside, np.ones(len(mean)), where=inside > 0)
    return np.clip(mean * shift, low, high)


def supplied_rates(rates: Any, records: Records, strata: list[pd.Series]) -> np.ndarray:
    """Return each row's rate, from a column, one number, or a table of rates by stratum."""
    if isinstance(rates, str):
        values = records.numbers(rates)
        records.require(rates, np.isnan(values), "Fill in those cells.")
        refuse(values < 0, records.labels, f"Column {rates!r} is negative", "Correct those cells.")
        return values
    if isinstance(rates, numbers.Real):
        if not 0 < float(rates) < np.inf:
            raise DataError(f"A single rate must be a positive number, not {rates!r}.")
        return np.full(len(records), float(rates))
    if not strata:
        raise DataError("A table of rates needs strata: name the columns that it shares with data.")
    try:
        levels, values = _rate_table(rates, [column.name for column in strata])
    except DataError as error:
        raise DataError(f"The rates cannot be used. {error}") from error
    known = pd.MultiIndex.from_arrays([as_levels(column) for column in levels])
    wanted = [_spelt_as(ours, theirs) for ours, theirs in zip(strata, levels, strict=True)]
    places = known.get_indexer(pd.MultiIndex.from_arrays(wanted))
    if (places < 0).any():
        absent = pd.unique(joined([column[places < 0] for column in strata]))
        raise DataError(
            f"There is no rate for stratum {first_few(absent)}. Add it to the rates, or spell "
            "it as they do."
        )
    return values[places]


def _spelt_as(ours: pd.Series, theirs: pd.Series) -> np.ndarray:
    """Return our levels as the rates spell them. Age bands match if they cover the same ages."""
    codes, levels = pd.factorize(as_levels(ours))
    known = pd.unique(as_levels(theirs))
    places = locate(pd.Index(levels, dtype=object), pd.Index(known, dtype=object))
    our_bands, their_bands = bands_of(pd.Series(levels, name=ours.name)), read_bands(known)
    if our_bands is not None and their_bands is not None:
        same = (our_bands.low[:, None] == their_bands.low) & (
            our_bands.high[:, None] == their_bands.high
        )
        places = np.where((places < 0) & same.any(axis=1), same.argmax(axis=1), places)
    return np.where(places < 0, levels, known[places])[codes]


def _rate_table(rates: Any, strata: list[Any]) -> tuple[list[pd.Series], np.ndarray]:
    if isinstance(rates, Mapping) and "rate" not in rates:
        rates = pd.Series(rates)
    if isinstance(rates, pd.Series):
        if rates.index.nlevels != len(strata):
            raise DataError(f"Each key needs one value for each of {first_few(strata)}.")
        rates = rates.rename_axis(_level_names(list(rates.index.names), strata)).to_frame("rate")
    table = to_frame(rates)
    if not len(table):
        raise DataError("They have no rows.")
    if any(table.index.names):
        table = table.reset_index(allow_duplicates=True)
    levels = [find_column(table, name) for name in strata]
    labels = pd.Index(joined(levels), name="stratum")
    values = to_numbers(find_column(table, "rate"), labels)
    refuse(~(values >= 0), labels, "The rate is missing or negative", "Correct it.")
    refuse(labels.duplicated(), labels, "There are several rates", "Keep one, or add to strata.")
    return levels, values


def _level_names(names: list[Any], strata: list[Any]) -> list[Any]:
    """Match the named levels of an index to strata by name, and the others in order."""
    free = {name_key(stratum): stratum for stratum in strata}
    matched = [None if name is None else free.pop(name_key(name), None) for name in names]
    unknown = [n for n, m in zip(names, matched, strict=True) if n is not None and m is None]
    if unknown:
        raise DataError(
            f"Their index has the level {first_few(unknown)}, but the strata are "
            f"{first_few(strata)}. Give each level the name of its stratum."
        )
    rest = iter(free.values())
    return [next(rest) if name is None else name for name in matched]
