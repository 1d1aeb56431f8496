"""Direct estimates against size, with the limits that sampling error alone would keep."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np

from eub_pm._util.errors import DataError, suggests_keywords
from eub_pm.families import Family
from eub_pm.families.transforms import IDENTITY
from eub_pm.plots import palette
from eub_pm.plots.chart import (
    Axis,
    Chart,
    Dots,
    Legend,
    Line,
    Mark,
    Names,
    Paper,
    Rule,
    crowded,
    flat,
)
from eub_pm.plots.choosing import of_stratum
from eub_pm.plots.easel import Easel
from eub_pm.plots.inputs import check_probabilities, check_result
from eub_pm.plots.naming import MOST_NAMED, legible_names, not_shown
from eub_pm.posterior.display import Naming, Units, display_attrs

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS_ON_A_LIMIT = 200
_HALVINGS = 60
# The search for a limit starts so many standard errors, and so many counts, from the mean.
_BRACKET_SDS = 12
_BRACKET_COUNTS = 40
_VARIANCE_RATIOS = (1e-4, 1e4)


def limits(family: Family, n: np.ndarray, mean: float, level: float) -> np.ndarray:
    """Return the direct estimates (lower, upper) beyond which a tail holds (1 − level) / 2.

    The curves are smooth for counts too, and a whole count is outside one just when its exact
    tail probability, itself included, is below that.
    """
    tail, means = (1 - level) / 2, np.full(n.shape, mean)
    step, per_direct = (1.0, n) if family.counts else (0.0, 1.0)
    reach = _BRACKET_SDS * np.sqrt(family.variance(means) / n) + _BRACKET_COUNTS * step / n
    target, shift = np.array([[tail], [1 - tail]]), np.array([[0.0], [step]])
    low, high = (np.tile(np.clip(mean + by, *family.support), (2, 1)) for by in (-reach, reach))
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        below = family.response_cdf(middle * per_direct - shift, n, means) < target
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return (low + high) / 2


@suggests_keywords
def funnel(
    result: Any,
    *,
    levels: float | Sequence[float] = (0.95, 0.998),
    stratum: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw direct estimates against size, with limits for areas that have no effect.

    With covariates each area has its own synthetic mean m, so no one funnel fits the raw
    estimates. Each is then moved to the average synthetic mean c, as c + (y − m) Q(c) / Q(m) at
    size n Q(m) / Q(c), where Q is the variance function. This is indirect standardisation for
    Poisson counts and a shift for normal estimates, and is exact for both. For binomial counts it
    keeps the mean and variance, and stops at 0 and 1. Colours always come from each area's own
    exact tail probability. With a transform all this is done on the modelled scale, and converted
    back. The areas furthest outside the outer limits are named.

    Parameters
    ----------
    result : Fit, Posterior or Stack
        The fitted model. Areas with no sample, or a hidden count, have no direct estimate; the
        legend counts them.
    levels : float or sequence of float
        The two-sided coverage of each pair of limits.
    stratum : dict or level, optional
        For a model with strata, the rows to draw, such as ``{"sex": "F"}``; by default all,
        adjusted for their strata as for any covariate.
    ax : Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    Axes
    """
    easel = Easel(ax)
    return easel.draw(funnel_chart(result, easel, levels, stratum))


def funnel_chart(
    result: Any, paper: Paper, levels: float | Sequence[float] = (0.95, 0.998), stratum: Any = None
) -> Chart:
    """Describe `funnel`."""
    result, levels = check_result(result), sorted(check_probabilities("levels", levels))
    areas, problem = result.areas, result.problem
    peers = of_stratum(areas.labels, areas.keys.strata, stratum, whole=False)
    hidden = areas.only_sampled(areas.censored & peers.rows)
    known = areas.only_sampled(peers.rows) & ~hidden
    if not known.any():
        why = "Every count is hidden" if hidden.any() else "The stratum has no sample"
        raise DataError(f"{why}, so there is no direct estimate to draw.")
    family, eta = problem.family, result.expectation().mean[known]
    z, n = result.z[known], problem.n[known]

    def shown(values: Any) -> Any:
        return areas.transform.inverse(values) * areas.display.per

    mean = family.mean(eta.clip(-family.eta_limit, family.eta_limit))
    size, direct, centre = n, family.direct(z, n), float(mean.mean())
    adjusted = bool(np.ptp(eta) > 1e-9 * np.abs(problem.design).max())
    if adjusted:
        # Where a fitted mean is at an end of the support, the ratio would be 0 or infinite.
        ratio = np.clip(
            family.variance(mean) / (family.variance(centre) + 1e-300), *_VARIANCE_RATIOS
        )
        size, direct = n * ratio, np.clip(centre + (direct - mean) / ratio, *family.support)
    tail = np.minimum(
        family.response_cdf(z, n, mean), 1 - family.response_cdf(z - family.counts, n, mean)
    )
    passed = sum((tail < (1 - level) / 2).astype(int) for level in levels)

    marks: list[Mark] = []
    inner, outer, most = f"{100 * levels[0]:g}%", f"{100 * levels[-1]:g}%", len(levels)
    for chosen, label, colour, marker in (
        (passed == 0, f"Within {inner} limits", palette.BLUE, "o"),
        ((passed > 0) & (passed < most), "Between the limits", palette.ORANGE, "s"),
        (passed == most, f"Outside {outer} limits", palette.RED, "D"),
    ):
        if count := np.count_nonzero(chosen):
            # Outliers stay bold while they are few, however many areas there are.
            style: dict[str, Any] = crowded(min(len(z), 4 * int(count)))
            style["label"] = f"{label} ({count:,})"
            places = size[chosen], shown(direct[chosen])
            marks.append(Dots(*places, colour=colour, marker=marker, **style))
    marks.append(Rule(*flat(shown(centre))))
    grid = np.geomspace(size.min() / 1.2, size.max() * 1.2, _POINTS_ON_A_LIMIT)
    for level, dash in zip(levels, cycle(palette.DASHES[1:])):
        lower, upper = shown(limits(family, grid, centre, level))
        style = {"colour": palette.INK, "width": 1, "dash": dash}
        marks.append(Line(grid, lower, label=f"{100 * level:g}% limits", **style))
        marks.append(Line(grid, upper, **style))

    # The limits flare at small sizes, so the data and the funnel's middle set the view.
    seen = shown(np.r_[direct, limits(family, np.median(size)[None], centre, levels[-1]).ravel()])
    margin = 0.06 * np.ptp(seen)
    cause = "covariates" if result.independent else "the model's pattern"
    scale = "" if areas.transform == IDENTITY else f" on the {areas.transform.name} scale"
    rescaled = "" if np.allclose(size, n, rtol=1e-9, atol=0) else f", adjusted for {cause}"
    heading = Units.of(display_attrs(areas)).heading("Direct estimate")
    heading += f",\nadjusted for {cause}" if adjusted else ""
    unsampled = int((peers.rows & ~areas.sampled).sum())
    far = np.argsort(tail, kind="stable")[: min(MOST_NAMED, np.count_nonzero(passed == most))]
    names = legible_names(Naming.of_areas(areas), np.flatnonzero(areas.sampled)[known][far], paper)
    return Chart(
        marks,
        Axis(family.size_label.capitalize() + scale + rescaled, (grid[0], grid[-1]), is_log=True),
        Axis(heading, (seen.min() - margin, seen.max() + margin) if margin else None),
        peers.title,
        Legend(not_shown(unsampled, int(hidden.sum())), "above", 2),
        Names(size[far], shown(direct[far]), names),
    )
