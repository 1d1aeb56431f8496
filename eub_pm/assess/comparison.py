"""A table of fits to the same data."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError, check_probability, suggests_keywords
from eub_pm._util.notes import Topic
from eub_pm._util.parallel import Seed, resolve_seed
from eub_pm.engines.hierarchical import Sampled
from eub_pm.engines.maximum import Maximum
from eub_pm.engines.ml.result import MaximumLikelihood
from eub_pm.engines.ml.search import maximise
from eub_pm.posterior.request import checked_request
from eub_pm.posterior.result import Result
from eub_pm.posterior.same_data import check_same_data
from eub_pm.posterior.summary import Summary
from eub_pm.posterior.table import estimates

_LIKELIHOODS = ("loglik", "aic", "bic")
_OF_ONE_FIT = Topic("warning-of-one-fit", "{fit}: {warning}")
_BY_ELPD = Topic(
    "compared-by-elpd",
    "These likelihoods cannot be compared, so the fits are judged by leave-one-out density (elpd): "
    "higher is better, and a gap under about two diff_se is too close to call.",
)
_NO_CRITERION = Topic(
    "no-predictive-criterion",
    "Some predictive criteria are empty: no area is above that quantile of size, or the others "
    "cannot determine the coefficients.",
)


def predictive_criterion(result: Result, quantile: float) -> float:
    """Refit without the areas whose n is above a quantile, and return the error in predicting them.

    The result is NaN if no area is above it, or the rest cannot determine the parameters.
    """
    areas, problem, z = result.areas, result.problem, result.z
    direct, size = areas.only_sampled(areas.direct), problem.n
    if areas.variances is not None:
        # The same areas on every scale.
        size = -np.nan_to_num(areas.only_sampled(areas.direct_se), nan=np.inf, posinf=1e300)
    held_out = (size > np.quantile(size, quantile)) & ~np.isnan(direct)
    design = problem.design[~held_out]
    q = design.shape[1]
    if not held_out.any() or len(design) <= q + 2 or np.linalg.matrix_rank(design, rtol=1e-9) < q:
        return np.nan
    rest = problem.part(~held_out)
    theta = maximise(rest, z[None, ~held_out]).best.theta
    error = areas.transform.inverse(problem.family.mean(problem.eta(theta)[0])) - direct
    return float(np.mean(error[held_out] ** 2)) * areas.display.per**2


@suggests_keywords
def compare(
    fits: Mapping[str, Any],
    quantiles: Sequence[float] = (0.7, 0.8, 0.9),
    *,
    cmse: str = "bootstrap",
    bootstrap: int | None = None,
    random_seed: Seed = None,
    n_jobs: int | None = None,
    progressbar: bool = True,
) -> Summary:
    """Tabulate fits to the same data.

    Parameters
    ----------
    fits : dict
        Results of `Model.fit`, `Model.auto` or `stack`, by name.
    quantiles : sequence of float
        For each, the paper's predictive criterion: the mean squared error of the synthetic means
        in the areas whose size is above that quantile, when they are left out of the fit.
    cmse, bootstrap, random_seed, n_jobs, progressbar
        As for `Fit.estimates`, which gives `mean_cmse`. Other fits give their posterior variance.

    Returns
    -------
    DataFrame
        One row for each fit, in the order given: `parameters`, `nu`, `p`, `loglik`, `aic`, `bic`,
        `mean_cmse`, and `pc_0.7` and so on. Each CMSE assumes that its own model is true, so
        choose by AIC or BIC, not by `mean_cmse`. If any fit has Gaussian terms or is a stack, the
        likelihoods cannot be compared: `elpd`, the leave-one-out log density (higher is better),
        then takes their place, with `elpd_diff` from the best and its standard error `diff_se`.
    """
    results: dict[str, Any] = (
        {k: getattr(v, "result", v) for k, v in fits.items()} if isinstance(fits, Mapping) else {}
    )
    if not results or any(
        isinstance(r, Sampled) or not isinstance(r, Result) for r in results.values()
    ):
        raise DataError(
            "compare takes a dict of results of model.fit(), by name. For hierarchical Bayes use "
            "arviz.compare on their idata."
        )
    check_same_data(results)
    exact = all(isinstance(result, MaximumLikelihood) for result in results.values())
    if exact and any(result.problem.restricted for result in results.values()):
        raise DataError("AIC and BIC need maximum likelihood fits. Refit without reml=True.")
    levels = [check_probability("quantiles", quantile) for quantile in np.atleast_1d(quantiles)]
    seed = resolve_seed(random_seed)
    rows: dict[str, dict[str, float]] = {}
    for name, fit in results.items():
        options: dict[str, Any] = {}
        if isinstance(fit, MaximumLikelihood):
            if bootstrap is None and cmse in ("bootstrap", "taylor"):
                bootstrap = fit.replicate_count(None)
            options = {"cmse": cmse, "bootstrap": bootstrap, "random_seed": seed}
        request = checked_request(n_jobs=n_jobs, progressbar=progressbar, **options)
        row = {"parameters": fit.n_parameters if isinstance(fit, Maximum) else np.nan}
        row |= {"nu": fit.nu, "p": fit.p}
        if exact:
            row |= {key: getattr(fit, key) for key in _LIKELIHOODS}
        row["mean_cmse"] = estimates(fit, None, request)["cmse"].mean()
        if exact:
            row |= {f"pc_{q:g}": predictive_criterion(fit, q) for q in levels}
        rows[name] = row
    table = pd.DataFrame.from_dict(rows, orient="index")
    notes = [
        _OF_ONE_FIT.note(fit=str(name), warning=str(note))
        for name, fit in results.items()
        for note in fit.warnings
    ]
    if not exact:
        table = table.join(by_leaving_out(results))
        notes.append(_BY_ELPD.note())
    elif table.isna().any(axis=None):
        notes.append(_NO_CRITERION.note())
    summary = Summary.of(table, [], notes)
    decimals = [*_LIKELIHOODS] if exact else ["elpd", "elpd_diff", "diff_se"]
    summary.attrs |= {"random_seed": seed, "fixed_decimals": decimals}
    return summary


def by_leaving_out(results: Mapping[str, Result]) -> pd.DataFrame:
    """Tabulate each result's leave-one-out log density, against the best of them."""
    columns = {
        name: pd.Series(result.leave_one_out.elpd, result.areas.labels[result.areas.sampled])
        for name, result in results.items()
    }
    if len({frozenset(column.index) for column in columns.values()}) > 1:
        raise DataError("The fits name their areas differently. Use the same area= for all.")
    by_row = pd.DataFrame(columns)
    gaps = by_row.sub(by_row[by_row.sum().idxmax()], axis=0)
    spread = gaps.std() * np.sqrt(len(gaps))
    return pd.DataFrame({"elpd": by_row.sum(), "elpd_diff": gaps.sum(), "diff_se": spread})
