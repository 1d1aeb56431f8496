"""Simulated surveys on each scale, and the scales written again with SciPy."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

import eub_pm as eub


class Scale(NamedTuple):
    inverse: Callable
    stretch: Callable
    """The derivative of `inverse`."""
    centre: float
    spread: float


SCALES = {
    "log": Scale(np.exp, np.exp, 10.0, 0.5),
    "logit": Scale(special.expit, lambda t: special.expit(t) * special.expit(-t), -1.5, 0.7),
    # So near 0 that some posteriors reach beyond the end of the scale.
    "arcsine": Scale(
        lambda t: np.sin(np.clip(t, 0, np.pi / 2)) ** 2, lambda t: np.sin(2 * t), 0.25, 0.1
    ),
}
UNSAMPLED = 2


def survey(name, shrink=1.0, m=36):
    """Return y and se on the user's scale, with z and v on the modelled one.

    Four areas have large effects, and the last two have no sample.
    """
    scale, rng = SCALES[name], np.random.default_rng(0)
    x, group, se = rng.uniform(-1, 1, m), np.arange(m) % 6, rng.uniform(0.2, 0.6, m)
    effect = np.r_[3.0, 2.5, -1.8, 3.5, np.zeros(m - 4)]
    score = 0.5 * x + 0.15 * (group - 2.5) + effect + se * rng.normal(size=m)
    z, se = scale.centre + shrink * scale.spread * score, shrink * scale.spread * se
    z = np.abs(z) if name == "arcsine" else z
    z[-UNSAMPLED:] = np.nan
    columns = {"y": scale.inverse(z), "se": se * scale.stretch(z), "z": z, "v": se**2}
    return pd.DataFrame({**columns, "x": x, "group": group})


def twins(name, data, terms="x", **options):
    """Return the model with a transform, and the same one transformed by hand."""
    return (
        eub.Model(f"y ~ {terms}", data, se="se", transform=name, **options),
        eub.Model(f"z ~ {terms}", data, variance="v", **options),
    )


def normal_moments(inverse, mean, variance):
    """Integrate the first two powers of `inverse` against each normal, by the trapezoid rule."""
    t = np.linspace(-10, 10, 8001)[:, None]
    weight = np.exp(-0.5 * t**2) / np.exp(-0.5 * t**2).sum()
    values = inverse(np.asarray(mean) + t * np.sqrt(np.asarray(variance)))
    return (weight * values).sum(axis=0), (weight * values**2).sum(axis=0)
