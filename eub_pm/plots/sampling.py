"""A survey's sampling variances, as given and as used, against the sample size."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from eub_pm._util.errors import DataError, suggests_keywords
from eub_pm.families.transforms import IDENTITY
from eub_pm.plots import palette
from eub_pm.plots.chart import Axis, Chart, Dots, Legend, Mark, Strokes, crowded
from eub_pm.plots.easel import Easel
from eub_pm.plots.inputs import check_result
from eub_pm.plots.naming import not_shown
from eub_pm.posterior.display import Units, display_attrs
from eub_pm.spec.areas import Areas

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@suggests_keywords
def variances(fit: Any, *, modelled: bool = False, ax: Axes | None = None) -> Axes:
    """Draw each area's sampling variance against its sample size, joined to the one used.

    An area whose given variance is zero or missing has a triangle on the bottom edge.

    Parameters
    ----------
    fit : Fit, Posterior or Stack
        A model with `sample_size`. A stack shows the model as it was declared.
    modelled : bool
        Show the variances on the scale of the model's `transform`, where they are smoothed, and
        not on your own.
    ax : Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    Axes

    Raises
    ------
    DataError
        If the model has no sample sizes.
    """
    return Easel(ax).draw(variances_chart(fit, modelled))


def variances_chart(fit: Any, modelled: bool = False) -> Chart:
    """Describe `variances`."""
    areas = check_result(fit).areas
    if areas.variances is None or areas.variances.sample_size is None:
        raise DataError(
            "This plot needs a survey's sample sizes. Give a model of the normal family "
            "sample_size= (--sample-size), and smooth_variance=True (--smooth-variance)."
        )
    factor, heading = _scale(areas, modelled)
    given, used = (areas.only_sampled(each * factor) for each in areas.variances[:2])
    k, m = areas.only_sampled(areas.variances.sample_size), len(used)
    known, look = given > 0, crowded(m)
    moved = known & ~np.isclose(given, used, rtol=1e-9, atol=0)
    alpha = float(np.clip(6 / np.sqrt(m), 0.1, 0.6))
    ends = np.c_[k, k][moved], np.c_[given, used][moved]
    marks: list[Mark] = [Strokes(*ends, colour=palette.GREY, alpha=alpha, width=0.6, layer=1)]
    if changed := moved.any() or not known.all():
        places = k[known], given[known]
        marks.append(Dots(*places, colour="none", edge=palette.ORANGE, label="Given", **look))
    marks.append(Dots(k, used, label="Used" if changed else "Given, and used as it is", **look))
    if count := np.count_nonzero(~known):
        places, label = (k[~known], np.full(count, 0.015)), f"Given as zero or missing ({count:,})"
        marks.append(
            Dots(*places, at_foot=True, colour=palette.RED, marker="v", label=label, **look)
        )
    x, y = Axis("Sample size", is_log=True), Axis(heading, is_log=True, margin=0.08)
    return Chart(marks, x, y, legend=Legend(not_shown(len(areas.z) - m), "upper right"))


def _scale(areas: Areas, modelled: bool) -> tuple[Any, str]:
    """Return what multiplies the variances for the scale to show, and that scale's heading."""
    if modelled and areas.transform is not IDENTITY:
        heading = f"Sampling variance on the {areas.transform.name} scale"
        return np.exp(2 * areas.log_jacobian), heading
    return areas.display.per**2, Units.of(display_attrs(areas)).heading("Sampling variance", 2)
