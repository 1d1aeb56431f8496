"""How the probability of an area effect grows with the surprise in the direct estimate."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes

from eub_pm._util.errors import DataError, suggests_keywords
from eub_pm.families import Family, get_family
from eub_pm.families.kernel.cache import kernel
from eub_pm.plots import canvas, palette
from eub_pm.plots.inputs import check_number, check_probabilities

_POINTS = 401
_SPREADS = 4.5


@suggests_keywords
def shrinkage_curves(
    family: str | Family,
    *,
    n: float = 10,
    nu: float = 10,
    eta: float = 0,
    p: float | Sequence[float] = (0.2, 0.5, 0.8),
    ax: Axes | None = None,
) -> Axes:
    """Draw the probability of an area effect as a function of the direct estimate.

    The defaults give Figure 1 of Sugasawa, Kubokawa and Ogasawara.

    Parameters
    ----------
    family : str or Family
        As for `Model`.
    n : float
        The area's size: its exposure, its trials, or 1 / its sampling variance.
    nu : float
        The precision of the area effects. If it is infinite, each curve is flat at its p.
    eta : float
        The linear predictor, whose inverse link is the synthetic mean.
    p : float or sequence of float
        The prior probability of an effect, for each curve.
    ax : Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    Axes
    """
    family, levels = get_family(family), check_probabilities("p", p, ends=True)
    n, eta = check_number("n", n, positive=True), check_number("eta", eta)
    flat = isinstance(nu, float) and nu == np.inf
    nu = nu if flat else check_number("nu", nu, positive=True)
    mean = float(family.mean(np.clip(eta, -family.eta_limit, family.eta_limit)))
    if abs(eta) > family.eta_limit or mean in family.support:
        raise DataError(f"eta={eta:g} is too far from 0. Give it on the scale of the link.")

    # The curves rise on the scale of the sampling error, however wide the slab is.
    slab = min(1 / family.precision(mean, nu), 3 / n)
    least = 3 / n if family.counts else 0.0
    reach = max(_SPREADS * np.sqrt(family.variance(mean) * (1 / n + slab)), least)
    low, high = np.clip([mean - reach, mean + reach], *family.support)
    direct = np.linspace(low, high, _POINTS)
    prior = np.array(levels)[:, None]
    if flat:
        curves = np.repeat(prior, _POINTS, axis=1)
    else:
        z = direct[None] * (n if family.counts else 1)
        row, one = np.ones_like(z), np.ones_like(prior)
        curves = kernel(family, "likelihood")(z * one, n * row, eta * row * one, nu * one, prior)[1]

    ax = canvas.axes(ax)
    for level, r, color, dash in zip(levels, curves, cycle(palette.PALETTE), cycle(palette.DASHES)):
        ax.plot(direct, r, color=color, linestyle=dash, label=f"p = {level:g}")
    ax.axvline(mean, color=palette.GREY, linewidth=0.8, label="Synthetic mean")
    ax.set(xlabel="Direct estimate", ylabel="Probability of an area effect", ylim=(-0.03, 1.03))
    canvas.legend_above(ax, f"{family.label} model, n = {n:g}, ν = {nu:g}", ncols=4)
    ax.set_yticks(np.linspace(0, 1, 6))
    return ax
