"""Checks of a unit-level fit: its two tables, its residuals, and its figures for large regions."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from eub_pm._util.notes import Note, Topic
from eub_pm._util.parallel import one_blas_thread
from eub_pm.assess.checks.finding import Finding, Picture
from eub_pm.assess.checks.table import Checks
from eub_pm.engines.units.direct import direct_means
from eub_pm.engines.units.indicators import Average, Mean, ShareBelow
from eub_pm.engines.units.residuals import HEAP, largest_heap
from eub_pm.engines.units.result import UnitResult
from eub_pm.engines.units.simulation import draw_figures
from eub_pm.engines.units.variation import predictions
from eub_pm.families import ops

_COVARIATE_LIMIT = 0.1
"""In SDs of the covariate."""
_BEYOND_LIMIT = 0.02
_OUTLIER_LIMIT, _OUTLIER_RECORDS = 0.15, 8
"""A share of all the deviation; in a small survey, that of so many usual records."""
_SKEW_LIMIT, _KURTOSIS_LIMIT = 0.5, 3.0
_SPREAD_LIMIT = 0.4
"""Of the log of the ratio of two spreads: about 1.5 to 1."""
_CURVE_LIMIT = 0.15
"""In SDs of the residuals."""
_AUTO_HEAP_LIMIT = 0.25
_REGION_LIMIT = 0.05
"""In SDs of people's values: about 3% of a mean income, or 2 points of a poverty rate."""
_FEWEST_IN_A_REGION = 30
_BANDS = 5
_LINES = {"lowest fifth": 0.2, "lower half": 0.5}
"""Shares are checked below these quantiles of the survey. A wrong shape can be right at one."""
_CHECK_DRAWS = 100
_STRAY_CHANCE = 0.005
"""Every average is examined unasked, so it takes more to raise a warning than to fail a check."""
_TRY_AUTO = "Use auto() (--auto), or another transform= (--transform)."

STRAYS = Topic(
    "units.strays",
    "{finding} {advice}",
    "In at least one large region, these figures differ from the survey's own by more than chance "
    "explains. Treat their level with caution.",
)


@dataclass(frozen=True, eq=False)
class Examined:
    """A fit, with the residuals that several checks share."""

    result: UnitResult

    @cached_property
    def prediction(self) -> np.ndarray:
        """Each record's fitted value, on the modelled scale."""
        return predictions(self.result.setup, self.result.parameters)

    @cached_property
    def residual(self) -> np.ndarray:
        """Each record's residual, with mean 0 and SD 1."""
        residual = self.result.setup.z - self.prediction
        return (residual - residual.mean()) / residual.std()

    @cached_property
    def band(self) -> np.ndarray:
        """Each record's fifth of the predictions from the covariates alone."""
        result = self.result
        return _fifths(result.setup.design @ result.regression.coefficients)

    @property
    def assumes_normal(self) -> bool:
        """Whether any figure that the fit can give rests on normal errors of one spread."""
        return not self.result.setup.is_auto and not self.result.units.declared.means


def _fifths(values: np.ndarray) -> np.ndarray:
    edges = np.quantile(values, np.arange(1, _BANDS) / _BANDS)
    return np.unique(np.searchsorted(edges, values), return_inverse=True)[1]


def _two_sided(score: float) -> float:
    return float(2 * ops.special().ndtr(-abs(score)))


def _finding(
    name: str, size: float, limit: float, chance: float, text: str, advice: str
) -> Finding:
    picture = Picture("bars", np.zeros(1), np.array([size]), "", name)
    return Finding(name, float(size), limit, chance, text, advice, picture)


def _covariates(examined: Examined) -> Iterator[Finding]:
    """Compare each record with its own area's census mean, so that the allocation is no matter."""
    units = examined.result.units
    survey, inside = units.survey, units.survey.area < len(units.people)
    weight = survey.weight[inside] / survey.weight[inside].sum()
    for j in np.flatnonzero(~units.area_level):
        own, of_census = survey.design[inside, j], units.means[survey.area[inside], j]
        difference = own - of_census
        shift, term = weight @ difference, units.formula.terms[j]
        error = np.sqrt(weight**2 @ (difference - shift) ** 2).clip(1e-300)
        is_category = np.isin(own, (0, 1)).all()
        style, noun = (".1%", "share") if is_category else (",.6g", "mean")
        yield _finding(
            f"census: {term}",
            shift / survey.design[:, j].std(),
            _COVARIATE_LIMIT,
            _two_sided(shift / error),
            f"The {noun} of {term} is {weight @ own:{style}} in the survey and "
            f"{weight @ of_census:{style}} in the same areas of the census.",
            "The model takes it to mean the same in both. Compare its definition, units and date, "
            "give the survey's weight= (--weight) if it has one, or drop the covariate.",
        )


def _range(examined: Examined) -> Iterator[Finding]:
    units = examined.result.units
    beyond = np.where(units.area_level, 0.0, units.beyond)
    if units.declared.means or units.area_level.all():
        return
    share, term = beyond.max(), units.formula.terms[beyond.argmax()]
    records = len(units.survey.y)
    # A random sample's range leaves out a Beta(2, n − 1) share of its population.
    chance = min(float(ops.special().betainc(records - 1, 2, 1 - share)) * len(beyond), 1.0)
    yield _finding(
        "range",
        share,
        _BEYOND_LIMIT,
        chance,
        f"{share:.1%} of the census has a value of {term} outside the survey's range."
        if share
        else "The census lies within the survey's range of every covariate.",
        "The survey says nothing of those people. Look for a missing-value code, another unit, or "
        "a group that the survey leaves out.",
    )


def _curve(examined: Examined) -> Iterator[Finding]:
    counts = np.bincount(examined.band)
    if len(counts) < 3 or examined.result.units.declared.means:
        return
    explained = float((np.bincount(examined.band, examined.residual) ** 2 / counts).sum())
    size = np.sqrt(explained / counts.sum())
    yield _finding(
        "residuals: curve",
        size,
        _CURVE_LIMIT,
        float(ops.special().chdtrc(len(counts) - 1, explained)),
        f"From low predictions to high, the residuals' mean strays by {size:.2f} of their SD.",
        "Add an interaction or a covariate." if examined.result.setup.is_auto else _TRY_AUTO,
    )


def _spread(examined: Examined) -> Iterator[Finding]:
    band, size = examined.band, np.abs(examined.residual)
    low, high = size[band == 0], size[band == band.max()]
    if not examined.assumes_normal or not band.any():
        return
    log_ratio = np.log(high.mean() / low.mean())
    error = np.sqrt(sum(each.var() / each.mean() ** 2 / len(each) for each in (low, high)))
    yield _finding(
        "residuals: spread",
        log_ratio,
        _SPREAD_LIMIT,
        _two_sided(log_ratio / max(error, 1e-300)),
        f"The residuals of the highest predictions are {np.exp(log_ratio):.2g} times the size of "
        "those of the lowest.",
        f"Shares, gaps and inequality assume one spread for all. {_TRY_AUTO}",
    )


def _shape(examined: Examined) -> Iterator[Finding]:
    if not examined.assumes_normal:
        return
    residual = examined.residual
    advice = f"Every figure but the linear model's mean assumes normal errors. {_TRY_AUTO}"
    skew, excess = np.mean(residual**3), np.mean(residual**4) - 3
    for name, size, limit, variance, noun in (
        ("skew", skew, _SKEW_LIMIT, 6, "skewness"),
        ("tails", excess, _KURTOSIS_LIMIT, 24, "excess kurtosis"),
    ):
        chance = _two_sided(size / np.sqrt(variance / len(residual)))
        text = f"The residuals' {noun} is {size:.2f}; for normal errors it is 0."
        yield _finding(f"residuals: {name}", size, limit, chance, text, advice)


def _outlier(examined: Examined) -> Iterator[Finding]:
    units = examined.result.units
    y, weight = units.survey.y, examined.result.setup.weight
    deviation = weight * np.abs(y - np.median(y))
    share, area = deviation.max() / deviation.sum(), units.survey.area[deviation.argmax()]
    yield _finding(
        "outlier",
        share,
        max(_OUTLIER_LIMIT, round(_OUTLIER_RECORDS / len(y), 2)),
        np.nan,
        f"One record, in {units.ids[area]}, makes {share:.1%} of the deviation from the median.",
        "Means and inequality everywhere depend on it. Check that it is not an error or a code.",
    )


def _heaps(examined: Examined) -> Iterator[Finding]:
    result = examined.result
    if result.units.declared.means:
        return
    share, is_auto = largest_heap(result.units.survey.y), result.setup.is_auto
    yield _finding(
        "residuals: heaps",
        share,
        _AUTO_HEAP_LIMIT if is_auto else HEAP,
        np.nan,
        f"{share:.0%} of the records have one and the same value."
        if share
        else "No value is common among the records.",
        "The heap is kept, but its size may vary between areas more than the intervals allow. For "
        "the share in it, use an area-level binomial model."
        if is_auto
        else "No smooth scale gives such a heap. Use auto() (--auto), which keeps it.",
    )


def _regions(examined: Examined) -> Iterator[Finding]:
    result = examined.result
    indicators: dict[str, Average] = {"mean": Mean()}
    y = result.units.survey.y
    for part, rank in () if result.units.declared.means else _LINES.items():
        line = max(np.quantile(y, rank, method="higher"), y[y > y.min()].min())
        indicators[f"share in the {part}"] = ShareBelow(float(line))
    areas = [[area] for area in result.people(_CHECK_DRAWS)]
    for name, indicator in indicators.items():
        model = draw_figures(indicator, areas, result.random_seed, result.n_jobs, False).point
        yield from _against_direct(result, name, indicator.of_person(y), model)


def _large_regions(result: UnitResult) -> Iterator[tuple[np.ndarray, list[str]]]:
    """Yield ways to group the areas, each with the groups' names."""
    units, areas = result.units, len(result.units.people)
    yield np.zeros(areas, int), ["all the areas together"]
    for name, column in units.regions.iloc[:areas].items():
        codes, levels = pd.factorize(column, use_na_sentinel=False)
        yield codes, [f"{name} {level}" for level in levels]
    people = result.setup.regressors.people(units.means) @ result.slopes.mean(axis=0)
    fifth = _fifths((result.synthetic_level + people)[:areas])
    if fifth.any():
        yield fifth, [f"fifth {k + 1} of the areas, by their covariates" for k in range(_BANDS)]


def _against_direct(
    result: UnitResult, figure: str, values: np.ndarray, model: np.ndarray
) -> Iterator[Finding]:
    """Find the large region where the model is furthest from the survey, in standard errors."""
    units, rows = result.units, []
    of_record = np.append(model, 0.0)[units.survey.area.clip(max=len(model))]
    for codes, names in _large_regions(result):
        excess = direct_means(units, of_record - values, codes)
        direct = direct_means(units, values, codes).value
        records = np.bincount(codes, units.sample_size[: len(model)])
        for k in np.flatnonzero(
            (records >= _FEWEST_IN_A_REGION) & (excess.error > 1e-9 * values.std())
        ):
            rows.append(
                (abs(excess.value[k] / excess.error[k]), excess.value[k], direct[k], names[k])
            )
    if not rows or not values.std():
        return
    score, difference, survey_figure, region = max(rows)
    yield _finding(
        f"regions: {figure}",
        difference / values.std(),
        _REGION_LIMIT,
        min(_two_sided(score) * len(rows), 1.0),
        f"In {region}, the model's {figure} is {survey_figure + difference:,.5g} and the survey's "
        f"{survey_figure:,.5g}, which is {score:.1f} standard errors away.",
        ("" if result.setup.is_auto else "Try auto() (--auto). ")
        + "Give the regions an effect, with (1 | region). If the gap remains, use an area-level "
        "model (area_table and Model), which cannot stray so far from the survey.",
    )


def strays(result: UnitResult, indicator: Average, estimates: np.ndarray) -> list[Note]:
    """Return a warning if the areas' estimates are plainly at odds with the survey."""
    values = indicator.of_person(result.units.survey.y)
    return [
        STRAYS.note(finding=each.finding, advice=each.advice)
        for each in _against_direct(result, "figure", values, estimates)
        if not each.ok and each.p_value < _STRAY_CHANCE
    ]


CHECKS: tuple[Callable[[Examined], Iterator[Finding]], ...] = (
    _covariates,
    _range,
    _outlier,
    _heaps,
    _curve,
    _spread,
    _shape,
    _regions,
)
"""Each yields nothing where it does not apply. Causes come before their symptoms."""


def check_units(result: UnitResult) -> pd.DataFrame:
    """Run the checks that apply, failures first, with p-values that allow for their number."""
    examined = Examined(result)
    with one_blas_thread():
        groups = [found for check in CHECKS if (found := list(check(examined)))]
    findings = [
        replace(each, p_value=float(np.minimum(each.p_value * len(groups) * len(group), 1)))
        for group in groups
        for each in group
    ]
    return Checks.of(sorted(findings, key=lambda each: each.ok), [], result.random_seed)
