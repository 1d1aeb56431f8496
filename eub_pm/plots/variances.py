"""A survey's sampling variances, as given and as used, against the sample size."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from eub_pm._util.errors import DataError, suggests_keywords
from eub_pm.families.transforms import IDENTITY
from eub_pm.plots import canvas
from eub_pm.plots.inputs import check_result
from eub_pm.posterior.display import Units, display_attrs
from eub_pm.spec.areas import Areas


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
    areas = check_result(fit).areas
    if areas.variances is None or areas.variances.sample_size is None:
        raise DataError(
            "This plot needs a survey's sample sizes. Give a model of the normal family "
            "sample_size= (--sample-size), and smooth_variance=True (--smooth-variance)."
        )
    factor, heading = _scale(areas, modelled)
    given, used = (areas.only_sampled(each * factor) for each in areas.variances[:2])
    k, m = areas.only_sampled(areas.variances.sample_size), len(used)
    ax, known = canvas.axes(ax), given > 0
    ax.set(xscale="log", yscale="log")
    moved = known & ~np.isclose(given, used, rtol=1e-9, atol=0)
    style: dict[str, Any] = {"linewidth": 0.6, "zorder": 1, "rasterized": canvas.rasterized(m)}
    alpha = float(np.clip(6 / np.sqrt(m), 0.1, 0.6))
    ax.vlines(k[moved], given[moved], used[moved], color=canvas.GREY, alpha=alpha, **style)
    if changed := moved.any() or not known.all():
        hollow = {"color": "none", "edgecolors": canvas.ORANGE, "linewidths": 1}
        canvas.dots(ax, k[known], given[known], m, label="Given", **hollow)
    canvas.dots(ax, k, used, m, label="Used" if changed else "Given, and used as it is")
    if not known.all():
        canvas.dots(
            ax,
            k[~known],
            np.full((~known).sum(), 0.015),
            m,
            transform=ax.get_xaxis_transform(),
            color=canvas.RED,
            marker="v",
            label=f"Given as zero or missing ({(~known).sum():,})",
        )
    ax.margins(y=0.08)
    canvas.plain_log_ticks(ax.xaxis)
    ax.set_xlabel("Sample size")
    ax.set_ylabel(heading, **canvas.LITERAL)
    canvas.legend(ax, loc="upper right", title=canvas.not_shown(len(areas.z) - m))
    return ax


def _scale(areas: Areas, modelled: bool) -> tuple[Any, str]:
    """Return what multiplies the variances for the scale to show, and that scale's heading."""
    if modelled and areas.transform is not IDENTITY:
        heading = f"Sampling variance on the {areas.transform.name} scale"
        return np.exp(2 * areas.log_jacobian), heading
    return areas.display.per**2, Units.of(display_attrs(areas)).heading("Sampling variance", 2)
