"""A table of fits to the same data."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from eub_pm.errors import DataError, check_probability, suggests_keywords
from eub_pm.fitting.problem import Problem
from eub_pm.fitting.search import maximise
from eub_pm.parallel import Seed, resolve_seed
from eub_pm.results.base import Result
from eub_pm.results.empirical import Fit
from eub_pm.results.summary import Summary


def check_same_data(results: Mapping[str, Result]) -> None:
    """Refuse results whose responses or sizes differ, in whatever order their rows are."""

    def content(result: Result) -> np.ndarray:
        pairs = np.column_stack([result._z, result._problem.n])
        return pairs[np.lexsort((pairs[:, 1].astype(np.float32), pairs[:, 0]))]

    (first_name, first), *rest = results.items()
    for name, other in rest:
        ours, theirs = content(first), content(other)
        same_kind = first._areas.family.counts == other._areas.family.counts
        if not (same_kind and ours.shape == theirs.shape and np.allclose(ours, theirs, 1e-9, 0)):
            raise DataError(
                f"{first_name!r} and {name!r} were fitted to different data, so they cannot be "
                "compared. Use the same rows, response and size for both."
            )


def predictive_criterion(problem: Problem, z: np.ndarray, quantile: float) -> float:
    """Refit without the areas whose n is above a quantile, and return the error in predicting them.

    The result is NaN if no area is above it, or the rest cannot determine the parameters.
    """
    held_out = problem.n > np.quantile(problem.n, quantile)
    design = problem.design[~held_out]
    q = design.shape[1]
    if not held_out.any() or len(design) <= q + 2 or np.linalg.matrix_rank(design, rtol=1e-9) < q:
        return np.nan
    rest = replace(problem, n=problem.n[~held_out], design=design)
    theta = maximise(rest, z[None, ~held_out]).best.theta
    error = problem.family.mean(problem.eta(theta)[0]) - problem.family.direct(z, problem.n)
    return float(np.mean(error[held_out] ** 2))


@suggests_keywords
def compare(
    fits: Mapping[str, Fit],
    quantiles: Sequence[float] = (0.7, 0.8, 0.9),
    *,
    cmse: str = "bootstrap",
    bootstrap: int | None = None,
    random_seed: Seed = None,
    n_jobs: int | None = None,
    progressbar: bool = True,
) -> Summary:
    """Tabulate empirical Bayes fits to the same data.

    Parameters
    ----------
    fits : dict
        Fits by name.
    quantiles : sequence of float
        For each, the paper's predictive criterion: the mean squared error of the synthetic means
        in the areas whose size is above that quantile, when they are left out of the fit.
    cmse, bootstrap, random_seed, n_jobs, progressbar
        As for `Fit.estimates`, which gives `mean_cmse`.

    Returns
    -------
    DataFrame
        One row for each fit, in the order given: `parameters`, `nu`, `p`, `loglik`, `aic`, `bic`,
        `mean_cmse`, and `pc_0.7` and so on. Each CMSE assumes that its own model is true, so
        choose by AIC or BIC, not by `mean_cmse`.
    """
    if (
        not isinstance(fits, Mapping)
        or not fits
        or not all(isinstance(f, Fit) for f in fits.values())
    ):
        raise DataError(
            "compare takes a dict of results of model.fit(), by name. For hierarchical Bayes use "
            "arviz.compare on their idata."
        )
    check_same_data(fits)
    if any(fit._problem.restricted for fit in fits.values()):
        raise DataError("AIC and BIC need maximum likelihood fits. Refit without reml=True.")
    levels = [check_probability("quantiles", quantile) for quantile in np.atleast_1d(quantiles)]
    seed, rows = resolve_seed(random_seed), {}
    for name, fit in fits.items():
        if bootstrap is None and cmse in ("bootstrap", "taylor"):
            bootstrap = fit._replicate_count(None)
        table = fit.estimates(
            cmse, bootstrap, random_seed=seed, n_jobs=n_jobs, progressbar=progressbar
        )
        rows[name] = {
            "parameters": fit.n_parameters,
            **{column: getattr(fit, column) for column in ("nu", "p", "loglik", "aic", "bic")},
            "mean_cmse": table["cmse"].mean(),
            **{f"pc_{q:g}": predictive_criterion(fit._problem, fit._z, q) for q in levels},
        }
    table = pd.DataFrame.from_dict(rows, orient="index")
    notes = [f"{name}: {note}" for name, fit in fits.items() for note in fit.warnings]
    if table.isna().any(axis=None):
        notes.append(
            "Some predictive criteria are empty: no area is above that quantile of size, or the "
            "others cannot determine the coefficients."
        )
    summary = Summary.of(table, [], notes)
    summary.attrs |= {"random_seed": seed, "fixed_decimals": ["loglik", "aic", "bic"]}
    return summary
