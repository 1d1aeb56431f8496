"""From a survey's measure of precision to sampling variances on the modelled scale."""

from __future__ import annotations

from collections.abc import Sequence
from statistics import NormalDist

import numpy as np
import pandas as pd

from eub_pm._util.errors import first_few
from eub_pm.families.transforms import IDENTITY, TRANSFORMS, Transform
from eub_pm.spec.declaration import Declaration
from eub_pm.spec.smoothing import moderate
from eub_pm.tables.cells.columns import refuse
from eub_pm.tables.cells.remarks import Remarks, counted

_WIDEST_SPAN = 1e18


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
        remarks.notes.append(
            f"The margins of error are taken to be at {100 * level:g}% confidence, so each "
            f"standard error is the margin over {multiplier:.4g}."
        )
        return given[0] / multiplier
    if option == "limits":
        return _from_limits(given[0], given[1], y, declaration.limits_level, transform, remarks)
    with np.errstate(all="ignore"):
        if option == "sample_size":
            remarks.notes.append(
                "No variance was given, so each share has that of a simple random sample of its "
                "size. For a complex survey, give effective sample sizes."
            )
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
            scale = f" on the {transform.name} scale"
    remarks.notes.append(
        f"The limits are taken to be at {100 * level:g}% confidence, so each standard error is "
        f"half their width{scale} over {_multiplier(level):.4g}."
    )
    return width / (2 * _multiplier(level))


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


def on_modelled_scale(
    transform: Transform,
    y: np.ndarray,
    variance: np.ndarray,
    k: np.ndarray | None,
    smooth: bool,
    labels: pd.Index,
    remarks: Remarks,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the sampled areas' variances on the modelled scale, and the transform's slopes.

    The delta method carries a variance across, except at a share of 0 or 1.
    """
    at_end = transform.shares & ((y == 0) | (y == 1))
    slope = transform.slope(np.where(at_end, 0.5, y))
    # What one unit would have, so that for shares `variance / unit * k` is the design effect.
    unit = np.where(at_end, 0.25, y * (1 - y)) if transform.shares else 1 / slope**2
    if smooth and k is not None:
        per_unit = np.where(at_end, np.nan, variance / unit)
        if transform.shares:
            effects, prior = moderate(per_unit * k, k, usual_slope=0.0)
            variance = effects * unit / k
        else:
            modelled, prior = moderate(per_unit, k, usual_slope=-1.0)
            variance = modelled * unit
        remarks.notes.append(_smoothing_note(transform, prior, ~(per_unit > 0) | (k <= 1), labels))
    elif at_end.any():
        # With one success in k, the standard error of a share is about 1/k.
        size = np.maximum(1 / np.sqrt(np.where(at_end, variance, 1)), 1) if k is None else k
        variance = np.where(at_end, unit / size, variance)
        source = "1 / standard error" if k is None else "the sample size"
        remarks.notes.append(
            f"The share is 0 or 1 in {counted(at_end, labels)}, given the variance 1/(4k) on the "
            f"{transform.name} scale, with k = {source}."
        )
    modelled = variance * slope**2
    if at_end.any():
        # The slope there is infinite. This is its mean over the shares that round to the end.
        slope[at_end] = transform.slope(np.minimum(modelled[at_end] / 2, 0.5))
    return modelled, slope


def _smoothing_note(transform: Transform, prior: float, bare: np.ndarray, labels: pd.Index) -> str:
    what = "design effects" if transform.shares else "sampling variances"
    scale = f" on the {transform.name} scale" * (transform != IDENTITY and not transform.shares)
    if np.isinf(prior):
        return (
            f"The {what}{scale} scatter no more than chance allows, so each was replaced by a "
            "curve in the sample size."
        )
    filled = f" The curve alone serves {counted(bare, labels)}." if bare.any() else ""
    return (
        f"The {what}{scale} were moderated towards a curve in the sample size, which counts for "
        f"{prior:.3g} degrees of freedom.{filled}"
    )


def doubt_scale(
    name: str, raw: np.ndarray, y: np.ndarray, se: np.ndarray, column: str
) -> list[str]:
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
    return [
        f"The response is {name}, but {column!r} is used as it is, and seems to belong to the "
        "untransformed values. If so, put the plain column left of ~ and choose a scale with "
        "transform='log', 'logit' or 'arcsine' (--transform), which converts the variances and "
        "gives results on your own scale."
    ]
