"""The variance of an area's mean from replicate weights."""

from __future__ import annotations

import numbers
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from eub_pm._util.errors import DataError, check_choice, first_few, warn
from eub_pm._util.options import REPLICATE_METHODS
from eub_pm.tables.cells.columns import has_column, name_key
from eub_pm.tables.records.domains import Domains, ratio
from eub_pm.tables.records.inputs import Records

_UNLIKE = 10
"""No replicate's total is this many times the usual one, or this many times smaller."""

_SCALES: dict[str, Callable[[int], float]] = {
    "sdr": lambda count: 4 / count,
    "jackknife": lambda count: (count - 1) / count,
    "jk2": lambda count: 1,
    "brr": lambda count: 1 / count,
    "bootstrap": lambda count: 1 / count,
}


@dataclass(frozen=True)
class ReplicateDesign:
    """A design given by columns of replicate weights, and the multiplier of each."""

    records: Records
    columns: Sequence[str]
    scales: np.ndarray
    areas: np.ndarray
    clusters: None = None

    def variance(self, domains: Domains, residuals: np.ndarray) -> np.ndarray:
        """Return the scaled sum of squares of each area's replicate means about its full mean."""
        variance, overall = np.zeros(domains.count), 0.0
        sizes = []
        emptied = np.zeros(domains.count, bool)
        counted = np.zeros(len(self.records), bool)
        counted[domains.rows] = True
        for name, scale in zip(self.columns, self.scales, strict=True):
            column = self.records.numbers(name)
            self.records.require(name, counted & np.isnan(column), "Fill in those cells.")
            weights = column[domains.rows]
            totals = domains.total(weights)
            variance += scale * ratio(domains.total(weights * residuals), totals, 0) ** 2
            emptied |= totals == 0
            overall += totals.sum() / len(self.columns)
            sizes.append(np.nansum(column))
        if not 0.5 < (relative := overall / domains.weights.sum()) < 2:
            raise DataError(
                f"The replicate weights are on average {relative:.3g} times the full weights. If "
                "they are factors, multiply them by the weight; if not, check that "
                "replicate_weights (--replicate-weights) names only the replicates of that weight."
            )
        self._refuse_strays(np.array(sizes))
        if (understated := emptied & (domains.without_rounding(variance, residuals) > 0)).any():
            warn(
                f"Some replicates give no weight to area {first_few(self.areas[understated])}. "
                "They add nothing to its standard error, which is therefore too small."
            )
        return variance

    def _refuse_strays(self, sizes: np.ndarray) -> None:
        """Refuse a column such as a flag, whose total is unlike the other replicates'."""
        usual = np.median(sizes)
        strays = (sizes * _UNLIKE < usual) | (sizes > usual * _UNLIKE)
        if strays.any():
            names = [name for name, stray in zip(self.columns, strays, strict=True) if stray]
            raise DataError(
                f"Column {first_few(names)} is unlike the other replicate weights. Leave it out of "
                "replicate_weights (--replicate-weights)."
            )


def replicate_columns(records: Records, given: Sequence[str], weight: str) -> list[str]:
    """Return the columns that names and patterns such as "PWGTP*" stand for."""
    columns: list[str] = []
    for name in given:
        if "*" not in name or has_column(records.frame, name):
            columns.append(name)
            continue
        pattern = re.compile(".*".join(map(re.escape, name_key(name).split("*"))))
        found = [each for each in records.frame if pattern.fullmatch(name_key(each))]
        found = [each for each in found if name_key(each) != name_key(weight)]
        columns += _one_series(records, name, found, weight)
    keys = [name_key(name) for name in [weight, *columns]]
    if len(columns) < 2 or len(set(keys)) < len(keys):
        raise DataError(
            "replicate_weights (--replicate-weights) must name two or more different columns "
            f"besides the weight, but gives {first_few(columns) or 'none'}. List them, or give a "
            "pattern such as 'PWGTP*'."
        )
    return columns


def _one_series(records: Records, pattern: str, found: list[str], weight: str) -> list[str]:
    """Return the columns that are numbered alike, among those that a pattern matches."""
    series: dict[str, list[str]] = {}
    for name in found:
        series.setdefault(re.sub(r"\d+", "#", name_key(name)), []).append(name)
    numbered = [names for names in series.values() if len(names) > 1]
    if len(numbered) > 1:
        raise DataError(
            f"replicate_weights (--replicate-weights) {pattern!r} matches several series of "
            f"columns, such as {first_few([names[0] for names in numbered])}. Give a pattern that "
            "matches one, or list its columns."
        )
    if not numbered:
        return found
    # Some surveys give the full sample's weight again as replicate 0.
    full = records.numbers(weight)
    kept = [
        name
        for name in numbered[0]
        if not re.search(r"(?<!\d)0+$", str(name))
        or not np.array_equal(records.numbers(name), full, equal_nan=True)
    ]
    if strays := [name for name in found if name not in kept]:
        warn(
            f"The pattern {pattern!r} also matches {first_few(strays)}, which is not one of the "
            f"{len(kept)} numbered replicates and was left out. If it is one, list the columns."
        )
    return kept


def replicate_scales(count: int, method: str | None, fay: Any, scale: Any) -> np.ndarray:
    """Return what multiplies each replicate's squared deviation."""
    if (method is None) == (scale is None):
        raise DataError(
            "Replicate weights need either replicate_method (--replicate-method), one of "
            f"{first_few(REPLICATE_METHODS)}, or replicate_scale (--replicate-scale). The "
            "survey's documentation says which; the ACS uses 'sdr'."
        )
    if method is not None:
        check_choice("replicate_method", method, REPLICATE_METHODS)
        scale = _SCALES[method](count)
    if fay is not None:
        if method != "brr" or not isinstance(fay, numbers.Real) or not 0 <= float(fay) < 1:
            raise DataError(
                "fay (--fay) needs replicate_method 'brr', and must be at least 0 and below 1."
            )
        scale /= (1 - float(fay)) ** 2
    try:
        scales = np.broadcast_to(np.asarray(scale, float), count)
    except (TypeError, ValueError):
        scales = np.zeros(count)
    if not (np.isfinite(scales).all() and (scales >= 0).all() and scales.any()):
        raise DataError(
            "replicate_scale (--replicate-scale) must be a positive number, or one for each of "
            f"the {count} replicates."
        )
    return scales
