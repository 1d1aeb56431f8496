"""From a survey's measure of precision to sampling variances on the modelled scale."""

from __future__ import annotations

from collections.abc import Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
import pandas as pd

from eub_pm._util.errors import first_few
from eub_pm._util.notes import Note, Topic
from eub_pm.families.transforms import IDENTITY, TRANSFORMS, Transform, get_transform
from eub_pm.spec.declaration import Declaration
from eub_pm.spec.smoothing import moderate, pool
from eub_pm.tables.cells.columns import refuse
from eub_pm.tables.cells.remarks import Remarks, counted

_WIDEST_SPAN = 1e18
"""The largest ratio of weights that double precision can fit."""

_MARGINS = Topic(
    "margins-of-error",
    "The margins of error are taken to be at {percent:g}% confidence, so each standard error is "
    "the margin over {multiplier:.4g}.",
)
_LIMITS = Topic(
    "confidence-limits",
    "The limits are taken to be at {percent:g}% confidence, so each standard error is half their "
    "width{scale} over {multiplier:.4g}.",
)
_SIMPLE_RANDOM = Topic(
    "simple-random-variances",
    "No variance was given, so each share has that of a simple random sample of its size. For a "
    "complex survey, give effective sample sizes.",
)
_SHARE_AT_END = Topic(
    "share-at-end",
    "The share is 0 or 1 in {rows}, given the variance 1/(4k) on the {scale} scale, with "
    "k = {source}.",
)
_POOLED = Topic(
    "variances-pooled",
    "The sampling variances{scale} were pooled: each is the areas' mean variance of one unit, over "
    "its own sample size.",
)
_REPLACED_BY_CURVE = Topic(
    "variances-replaced",
    "The {what} scatter no more than chance allows, so each was replaced by a curve in the sample "
    "size.",
)
_MODERATED = Topic(
    "variances-moderated",
    "The {what} were moderated towards a curve in the sample size, which counts for {degrees:.3g} "
    "degrees of freedom.",
)
_MODERATED_AND_FILLED = Topic(
    "variances-moderated-and-filled", _MODERATED.for_analysts + " The curve alone serves {rows}."
)
_ERRORS_ON_ANOTHER_SCALE = Topic(
    "errors-on-another-scale",
    "The response is {response}, but {column!r} is used as it is, and seems to belong to the "
    "untransformed values. If so, put the plain column left of ~ and choose a scale with "
    "transform='log', 'logit' or 'arcsine' (--transform), which converts the variances and gives "
    "results on your own scale.",
)


def _multiplier(level: float) -> float:
    return NormalDist().inv_cdf(0.5 + level / 2)


def standard_errors(
    declaration: Declaration,
    given: Sequence[np.ndarray],
    y: np.ndarray,
    transform: Transform,
    remarks: Remarks,
) -> np.ndarray:
    """Return standard errors on the user's scale, from the columns of the size argument."""
    option = declaration.size_option
    if option == "moe":
        level = declaration.moe_level
        multiplier = _multiplier(level)
        remarks.notes.append(_MARGINS.note(percent=100 * level, multiplier=multiplier))
        return given[0] / multiplier
    if option == "limits":
        return _from_limits(given[0], given[1], y, declaration.limits_level, transform, remarks)
    with np.errstate(all="ignore"):
        if option == "sample_size":
            remarks.notes.append(_SIMPLE_RANDOM.note())
            return np.sqrt(y * (1 - y) / given[0])
        return np.sqrt(given[0]) if option == "variance" else given[0]


def _from_limits(
    lower: np.ndarray,
    upper: np.ndarray,
    y: np.ndarray,
    level: float,
    transform: Transform,
    remarks: Remarks,
) -> np.ndarray:
    """Measure the limits' width on the scale, the user's or the modelled, where they are even."""

    def lopsided(low: np.ndarray, middle: np.ndarray, high: np.ndarray) -> float:
        return float(np.median(np.abs(low + high - 2 * middle) / (high - low)))

    width, scale = upper - lower, ""
    inside = transform.accepts(lower) & transform.accepts(upper) & (lower < y) & (y < upper)
    if transform != IDENTITY and inside.any():
        points = [values[inside] for values in (lower, y, upper)]
        moved = [transform.forward(values) for values in points]
        if lopsided(*moved) < lopsided(*points):
            width[inside] = (moved[2] - moved[0]) / transform.slope(points[1])
            scale = _on_scale(transform)
    multiplier = _multiplier(level)
    remarks.notes.append(_LIMITS.note(percent=100 * level, scale=scale, multiplier=multiplier))
    return width / (2 * multiplier)


def rounding_errors(se: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Mark the standard errors that are positive only through rounding.

    Arithmetic leaves up to √ε of the estimate behind where the answer is zero. A precise area can
    be that small beside a large estimate, or be far below the other areas, but is hardly both.
    """
    positive = (se > 0) & ~np.isnan(y)
    if not positive.any():
        return positive
    size = np.abs(y)
    usual = np.median(size[positive])
    size = np.where(size > 1e-12 * usual, size, usual)
    slight = positive & (se <= 1e-7 * np.maximum(size, usual)) & (se <= 1e-4 * size)
    if not slight.any():
        return slight
    sound = positive & ~slight
    others = np.median(se[sound]) if sound.any() else se[positive].max()
    return slight & ((se < 1e-6 * others) | (se < 1e-14 * size))


def refuse_wide_span(n: np.ndarray, labels: pd.Index, name: str) -> None:
    """Refuse weights so uneven that the other areas are lost in the rounding of the largest."""
    weights = n[n > 0]
    if len(weights) and weights.max() / _WIDEST_SPAN > weights.min():
        refuse(
            n / _WIDEST_SPAN > np.median(weights),
            labels,
            f"Column {name!r} gives a standard error under a billionth of the usual one",
            "The fit cannot be computed across so wide a span. Correct those cells, or set them "
            "to 0 if the estimates have no sampling error.",
        )


def refuse_outside(transform: Transform, y: np.ndarray, labels: pd.Index, name: str) -> None:
    """Refuse estimates that a scale cannot hold, and name one that can."""
    present = ~np.isnan(y)
    outside = present & ~transform.accepts(y)
    if not outside.any():
        return
    able = [key for key, each in TRANSFORMS.items() if each.accepts(y[present]).all()]
    remedies = [f"use transform={key!r} (--transform {key})" for key in able]
    if transform.shares and y[present].min() >= 0 and 1 < y[present].max() <= 100:
        remedies.insert(0, "if these are percentages, divide them and their errors by 100")
    remedies.append("model them on their own scale, with no transform")
    advice = "; or ".join(remedies)
    values = first_few([f"{value:g}" for value in np.unique(y[outside])], 3)
    refuse(
        outside,
        labels,
        f"Column {name!r} has values that the {transform.name} scale cannot hold ({values})",
        f"{advice[0].upper()}{advice[1:]}.",
    )


class ModelledEstimates(NamedTuple):
    """The sampled rows' direct estimates, as the model sees them."""

    z: np.ndarray
    variance: np.ndarray
    """About the mean of the process behind the area, on the modelled scale."""
    slope: np.ndarray
    """The transform's, at each estimate."""
    used: np.ndarray
    """`variance` in the terms of the one that was given, to be shown beside it."""


def modelled(
    declaration: Declaration,
    y: np.ndarray,
    variance: np.ndarray,
    k: np.ndarray | None,
    population: np.ndarray | None,
    labels: pd.Index,
    remarks: Remarks,
) -> ModelledEstimates:
    """Carry the sampled rows to the modelled scale, and moderate or pool their variances.

    The delta method carries a variance across, except at a share of 0 or 1.
    """
    transform = get_transform(declaration.transform)
    correction = _finite_population_correction(declaration, k, population)
    at_end = transform.shares & ((y == 0) | (y == 1))
    inside = np.where(at_end, 0.5, y)
    slope = transform.slope(inside)
    own = np.where(at_end, np.nan, variance / correction * slope**2)
    if k is not None and population is not None:
        # A full count has no sampling error, so a zero there says nothing of its units' spread.
        own[(k >= population) & (own == 0)] = np.nan
    z = transform.forward(y)

    if k is not None and declaration.pool_variance:
        steadied = pool(own, k)
        remarks.notes.append(_POOLED.note(scale=_on_scale(transform)))
        if transform == TRANSFORMS["log"]:
            # The logarithm of an unbiased estimate is too low, by half its variance.
            z = z + steadied / 2
    elif k is not None and declaration.smooth_variance:
        steadied = _moderated(transform, own, inside, k, labels, remarks)
    elif at_end.any():
        # With one success in k, the standard error of a share is about 1/k.
        size = np.maximum(1 / np.sqrt(np.where(at_end, variance, 1)), 1) if k is None else k
        steadied = np.where(at_end, 0.25 * slope**2 / size, own)
        source = "1 / standard error" if k is None else "the sample size"
        rows = counted(at_end, labels)
        remarks.notes.append(_SHARE_AT_END.note(rows=rows, scale=transform.name, source=source))
    else:
        steadied = own

    if at_end.any():
        # The slope there is infinite. This is its mean over the shares that round to the end.
        slope[at_end] = transform.slope(np.minimum(steadied[at_end] / 2, 0.5))
    return ModelledEstimates(z, steadied, slope, steadied / slope**2 * correction)


def _finite_population_correction(
    declaration: Declaration, k: np.ndarray | None, population: np.ndarray | None
) -> np.ndarray | float:
    """Return the factor 1 − k/N that a survey's variances hold, or 1 where they cannot hold it.

    It makes them errors about the population's own value. The model describes the process behind
    that value, so it must see them without the factor.
    """
    if k is None or population is None or declaration.size_option == "sample_size":
        return 1.0
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(k < population, 1 - k / population, 1.0)


def describes_treatment(note: Note | str) -> bool:
    """Tell whether a note says how the variances were moderated or pooled."""
    treatments = (_POOLED, _REPLACED_BY_CURVE, _MODERATED, _MODERATED_AND_FILLED)
    return isinstance(note, Note) and note.topic in treatments


def _on_scale(transform: Transform) -> str:
    return "" if transform == IDENTITY else f" on the {transform.name} scale"


def _moderated(
    transform: Transform,
    own: np.ndarray,
    y: np.ndarray,
    k: np.ndarray,
    labels: pd.Index,
    remarks: Remarks,
) -> np.ndarray:
    """Moderate variances on the modelled scale; for shares, moderate the design effects."""
    if transform.shares:
        simple_random = y * (1 - y) * transform.slope(y) ** 2 / k
        effects, prior = moderate(own / simple_random, k, usual_slope=0.0)
        values, what = effects * simple_random, "design effects"
    else:
        values, prior = moderate(own, k, usual_slope=-1.0)
        what = f"sampling variances{_on_scale(transform)}"
    without_own = ~(own > 0) | (k <= 1)
    if np.isinf(prior):
        note = _REPLACED_BY_CURVE.note(what=what)
    elif without_own.any():
        rows = counted(without_own, labels)
        note = _MODERATED_AND_FILLED.note(what=what, degrees=prior, rows=rows)
    else:
        note = _MODERATED.note(what=what, degrees=prior)
    remarks.notes.append(note)
    return values


def doubt_scale(
    name: str, raw: np.ndarray, y: np.ndarray, se: np.ndarray, column: str
) -> list[Note]:
    """Warn of a response such as log(y) whose standard errors seem to be those of y."""
    rows = (se > 0) & ~np.isnan(y)
    if rows.sum() < 2 or not (np.ptp(raw[rows]) and np.ptp(y[rows])):
        return []
    stretch = y[rows].std() / raw[rows].std()
    if np.isclose(stretch, 1) and np.isclose(abs(np.corrcoef(y[rows], raw[rows])[0, 1]), 1):
        return []
    # Standard errors are commonly about half of the estimates' spread, and seldom above it.
    ratio = np.median(se[rows]) / y[rows].std()
    misfit, raw_misfit = np.abs(np.log(np.array([ratio, ratio * stretch]) / 0.5))
    if ratio < 1.5 and misfit + 0.5 < raw_misfit:
        return []
    return [_ERRORS_ON_ANOTHER_SCALE.note(response=name, column=column)]
