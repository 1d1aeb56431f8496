"""Whether the model's figures for the whole, and for regions, agree with the direct ones."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from eub_pm.assess.checks import remedies
from eub_pm.assess.checks.algebra import ranks
from eub_pm.assess.checks.checked_fit import CheckedFit
from eub_pm.assess.checks.finding import Finding, Picture
from eub_pm.families import ops
from eub_pm.families.transforms import IDENTITY

_TOTAL_LIMIT = 0.02
_REGION_LIMIT = 0.5
"""A bias of half a standard error brings a 95% interval down to 92%."""
_FEWEST_ROWS = 5
_FEWEST_REGIONS = 3
_AREAS_PER_REGION = 2
"""A column with fewer areas to a value holds names, some of them shared."""
_FEWEST_EVENTS = 5
"""The total of a region that expects fewer is too skewed to test."""
_FOLLOWS_THE_DATA = 0.7
"""Whole numbers whose ranks follow the response or size so closely are figures, not codes."""
_STANDARD_ERRORS = 3


class _Gaps(NamedTuple):
    """Each row's estimate beside its direct one, on the user's scale."""

    estimate: np.ndarray
    direct: np.ndarray
    weight: np.ndarray
    """0 for a row that takes no part."""
    weighted_by: str
    noise: np.ndarray
    """The direct estimate's sampling variance."""
    variance: np.ndarray
    """That of `estimate - direct` if the model is true."""
    bias: np.ndarray
    """Its mean: a model on another scale takes the direct estimates to be biased on this one."""


def _weights(fit: CheckedFit) -> tuple[np.ndarray, str]:
    areas, rows = fit.areas, fit.rows
    if "exposure" in areas.family.size_options:
        return rows.leading.areas.n, f"by {areas.family.size_label}"
    if areas.population is not None:
        return areas.population[rows.index], "by population"
    if areas.family.counts:
        return rows.leading.areas.n, f"by {areas.family.size_label}"
    if fit.sample_size is not None:
        return fit.sample_size, "by sample size"
    return np.ones(len(rows)), "equally"


def _gaps(fit: CheckedFit) -> _Gaps:
    rows, areas = fit.rows, fit.areas
    modelled, direct = rows.leading.areas, areas.direct[rows.index]
    estimate, posterior_variance = rows.posterior.moments
    weight, weighted_by = _weights(fit)
    if areas.censoring is not None and areas.censored.any():
        # Leaving out the hidden counts would select on the response. So keep the rows whose
        # predicted count is several standard deviations above any that is hidden.
        safely_above = 2 * np.nanmax(areas.censoring.high) + 10
        weight = np.where(modelled.n * rows.centre > safely_above, weight, 0.0)
    weight = np.where(np.isnan(direct), 0.0, weight)

    noise, bias = modelled.family.variance(estimate) / modelled.n, np.zeros(len(rows))
    if (transform := modelled.transform) != IDENTITY:
        mean, noise = transform.moments(transform.forward(estimate), 1 / modelled.n)
        if not (modelled.pooled and transform.name == "log"):  # pooling corrects that bias
            bias = estimate - mean
    # The two agree for a classical normal model. Each alone can be too small for another.
    shrinkage = rows.noise / (rows.noise + rows.signal)
    variance = max(noise - posterior_variance, noise * shrinkage, key=lambda v: weight**2 @ v)
    return _Gaps(estimate, np.nan_to_num(direct), weight, weighted_by, noise, variance, bias)


def check_total(fit: CheckedFit) -> Iterator[Finding]:
    """Compare the totals, weighting by population, exposure or sample size, or else equally."""
    areas, gaps = fit.areas, _gaps(fit)
    weight, whole = gaps.weight, gaps.weight @ np.abs(gaps.direct)
    if np.count_nonzero(weight) < _FEWEST_ROWS or not whole:
        return
    errors, variance = weight * (gaps.estimate - gaps.direct), weight**2 @ gaps.variance
    if areas.family.counts or fit.rows.leading.areas.transform != IDENTITY:
        # Skewed errors can be larger than their variance suggests.
        variance = max(variance, errors @ errors)
    gap, allowed = errors.sum(), weight @ gaps.bias
    beyond = gap - np.clip(gap, min(allowed, 0), max(allowed, 0))
    p_value = 2 * ops.special().ndtr(-abs(beyond) / np.sqrt(variance + 1e-300))

    share = float(gap / whole)
    text = (
        f"Weighted {gaps.weighted_by}, the estimates total {abs(share):.1%} "
        f"{'more' if gap > 0 else 'less'} than the direct estimates."
    )
    advice = remedies.mend_variances(fit)
    if areas.family.counts and areas.size_column and not remedies.terms_in(fit, areas.size_column):
        advice = f"add `{remedies.log_size(areas)}`"
    advice = advice or "make the totals agree with `eub_pm.benchmark`"
    direct, estimate = (areas.display.per * x[weight > 0] for x in (gaps.direct, gaps.estimate))
    picture = Picture("points", direct, estimate, "Direct estimate", "Estimate", None)
    yield Finding("total", share, _TOTAL_LIMIT, p_value, text, advice, picture)


def check_regions(fit: CheckedFit) -> Iterator[Finding]:
    """Compare each region's figure with its direct one, for each column that forms regions."""
    # Areas of one name are namesakes, not a region.
    groups = fit.areas.groups.drop(columns=fit.areas.display.label_column or [], errors="ignore")
    columns = {str(name): column.iloc[fit.rows.index] for name, column in groups.items()}
    columns = {name: column for name, column in columns.items() if _holds_regions(fit, column)}
    if not columns:
        return
    gaps = _gaps(fit)
    for name, column in columns.items():
        if found := _regions_finding(fit, gaps, name, column):
            yield found


def _holds_regions(fit: CheckedFit, column: pd.Series) -> bool:
    """Tell whether a column puts each area in one group, and is no figure of the area's own."""
    index, filled = fit.rows.index, column.notna().to_numpy()
    areas = len(np.unique(fit.area_codes[index]))
    if not _FEWEST_REGIONS <= column.nunique() <= areas / _AREAS_PER_REGION:
        return False
    if fit.areas.keys.within and column.groupby(fit.area_codes[index]).nunique().max() > 1:
        return False
    if column.dtype.kind not in "iuf":
        return True
    place = ranks(column[filled].to_numpy(float))
    # Arbitrary codes have a correlation with anything of about 1 / √(their number) at most.
    too_close = min(_FOLLOWS_THE_DATA, _STANDARD_ERRORS / np.sqrt(column.nunique()))
    for figure in (fit.areas.z, fit.areas.n, np.nan_to_num(fit.areas.direct)):
        other = ranks(figure[index][filled])
        if np.ptp(other) and abs(np.corrcoef(place, other)[0, 1]) > too_close:
            return False
    return True


def _regions_finding(fit: CheckedFit, gaps: _Gaps, name: str, column: pd.Series) -> Finding | None:
    """Estimate the bias of a usual region's figure, in standard errors of its direct one."""
    weight = gaps.weight
    by_row = {
        "weight": weight,
        "direct": weight * gaps.direct,
        "estimate": weight * gaps.estimate,
        "noise": weight**2 * gaps.noise,
        "variance": weight**2 * gaps.variance,
        "events": np.where(weight > 0, fit.rows.expected_events, 0.0),
    }
    sums = pd.DataFrame(by_row).groupby(column.to_numpy(), sort=False).sum()
    sums = sums[(sums["variance"] > 0) & (sums["events"] >= _FEWEST_EVENTS)]
    if len(sums) < _FEWEST_REGIONS:
        return None

    # A gap that all regions share, in proportion to their weight, is the total's business.
    gap = sums["estimate"] - sums["direct"]
    pull = sums["weight"] / sums["variance"]
    gap -= sums["weight"] * (pull @ gap) / (pull @ sums["weight"])
    squares = gap**2 / sums["variance"]
    p_value = float(ops.special().chdtrc(len(sums) - 1, squares.sum()))
    bias = float(np.sqrt(max(((gap**2 - sums["variance"]) / sums["noise"]).mean(), 0.0)))

    worst = int(squares.argmax())
    text = (
        f"Summed by {name}, the estimates stray from the direct figures by {bias:.2f} of their "
        f"standard errors more than chance explains, and most in {str(sums.index[worst])!r}."
    )
    if remedies.has_term(fit, "groups", name):
        advice = f"make the figures of each {name} agree with `eub_pm.benchmark`"
    elif fit.result.method == "auto":
        advice = f"give `groups=[{name!r}]` to `auto` (--group)"
    else:
        advice = f"add `(1 | {remedies.written(name)})`"
    advice += f", unless {name} was itself made from the response"
    direct, estimate = (
        fit.areas.display.per * (sums[each] / sums["weight"]).to_numpy()
        for each in ("direct", "estimate")
    )
    marked = {worst: str(sums.index[worst])}
    picture = Picture("points", direct, estimate, "Direct figure", "Estimate", None, marked=marked)
    return Finding(f"regions by {name}", bias, _REGION_LIMIT, p_value, text, advice, picture)
