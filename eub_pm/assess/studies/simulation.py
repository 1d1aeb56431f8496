"""Drawing data from the model, or from the paper's two wrong slabs."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError, check_choice, check_probability, suggests_keywords
from eub_pm._util.parallel import Seed, resolve_seed, stream
from eub_pm.engines.given_parameters import draw_means
from eub_pm.families import Family, get_family
from eub_pm.families.kernel.moments import moments

SLABS = ("conjugate", "log-normal", "two-point")


def draw_areas(
    family: Family,
    eta: np.ndarray,
    n: np.ndarray,
    nu: float,
    p: float,
    slab: str,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return responses, true means and effect indicators, in the shape of `eta`."""
    prior = moments(family, 0.0, 0.0, eta, nu, np.full(eta.shape, p))
    truth, effect = draw_means(family, prior, rng)
    if slab != "conjugate":
        mean = prior.synthetic
        variance = family.variance(mean) / (prior.slab_precision - family.v2)
        if slab == "two-point":
            moved = mean + np.sqrt(variance) * rng.choice([-1.0, 1.0], eta.shape)
        else:
            if (mean <= 0).any():
                raise DataError("A log-normal slab needs positive means. Raise the intercept.")
            spread = np.log1p(variance / mean**2)
            moved = rng.lognormal(np.log(mean) - spread / 2, np.sqrt(spread))
        truth = np.where(effect, moved.clip(*family.support), mean)
    return family.draw_response(rng, truth, n), truth, effect


@suggests_keywords
def simulate(
    family: str | Family,
    size: Any,
    *,
    beta: Any = 0.0,
    X: Any = None,
    nu: float = 5.0,
    p: float = 0.5,
    slab: str = "conjugate",
    random_seed: Seed = None,
) -> pd.DataFrame:
    """Simulate one table of areas.

    Parameters
    ----------
    family : str or Family
        As for `Model`.
    size : array_like
        Each area's sampling variance, exposure or trials, as the family takes it.
    beta : float or array_like
        The intercept, then one coefficient for each covariate.
    X : array_like, optional
        The covariates; by default independent standard normal draws.
    nu, p : float
        The precision of the area effects, and the probability that an area has one.
    slab : {"conjugate", "log-normal", "two-point"}
        The law of an area's mean given an effect. The last two have the conjugate law's mean and
        variance, except that values outside the family's support are moved to its edge.
    random_seed : int or Generator, optional
        Fixes every digit.

    Returns
    -------
    DataFrame
        The response `y`, the size (as `variance`, `exposure` or `trials`), covariates `x1`, `x2`,
        …, the true mean `truth`, and `effect`, whether the area has one.
    """
    chosen, rng = get_family(family), stream(resolve_seed(random_seed))
    check_choice("slab", slab, SLABS)
    p = check_probability("p", p, ends=True)
    try:
        size, beta, nu = np.asarray(size, float), np.atleast_1d(np.asarray(beta, float)), float(nu)
        X = None if X is None else np.asarray(X, float)
    except (TypeError, ValueError) as error:
        raise DataError(f"size, beta, X and nu must be numbers: {error}.") from error
    if size.ndim != 1 or not len(size) or not (np.isfinite(size) & (size > 0)).all():
        raise DataError("size must hold one positive number for each area.")
    if not 0 < nu < np.inf:
        raise DataError(f"nu must be positive and finite, not {nu}; for no effects use p=0.")
    shape = (len(size), len(beta) - 1)
    X = rng.standard_normal(shape) if X is None else X.reshape(len(X), -1)
    if X.shape != shape or not (np.isfinite(X).all() and np.isfinite(beta).all()):
        raise DataError(
            f"X and beta must be finite, and X of shape {shape}, not {X.shape}: one row for each "
            "area, and one column for each entry of beta after the intercept."
        )
    option = chosen.size_options[0]
    eta = (beta[0] + X @ beta[1:]).clip(-chosen.eta_limit, chosen.eta_limit)
    y, truth, effect = draw_areas(chosen, eta, chosen.weight(option, size), nu, p, slab, rng)
    covariates = {f"x{i + 1}": column for i, column in enumerate(X.T)}
    table = pd.DataFrame({"y": y, option: size, **covariates, "truth": truth, "effect": effect})
    return table.rename_axis("area")
