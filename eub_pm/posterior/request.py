"""What a user asks of a table, checked once for every kind of fit."""

from __future__ import annotations

import numbers
from dataclasses import dataclass

import numpy as np

from eub_pm._util.errors import DataError, check_choice, check_probability, suggests_keywords
from eub_pm._util.options import CMSE_METHODS, DERIVATIVES, OVERALL, RELIABILITY_RULES
from eub_pm._util.parallel import Seed, resolve_seed
from eub_pm.posterior.columns import Request


@dataclass(frozen=True, eq=False)
class TableRequest(Request):
    """The arguments of `estimates`, which describes them. `threshold` is in the units of `per`."""

    overall: bool = False
    """Whether the threshold is the overall figure, which is yet to be found."""
    reliability: str = "statcan"
    cmse: str | None = None
    bootstrap: int | None = None
    seed: int = 0
    derivatives: str = "autodiff"


@suggests_keywords
def checked_request(
    level: float = 0.95,
    threshold: float | str | None = None,
    n_jobs: int | None = 1,
    progressbar: bool = False,
    reliability: str = "statcan",
    *,
    cmse: str | None = None,
    bootstrap: int | None = None,
    random_seed: Seed = None,
    derivatives: str = "autodiff",
) -> TableRequest:
    """Refuse a level, threshold, rule or method that makes no sense."""
    check_choice("reliability", reliability, RELIABILITY_RULES)
    check_choice("derivatives", derivatives, DERIVATIVES)
    if cmse is not None:
        check_choice("cmse", cmse, CMSE_METHODS)
    is_overall = isinstance(threshold, str) and threshold == OVERALL
    number = None
    if isinstance(threshold, numbers.Real) and np.isfinite(threshold):
        number = float(threshold)
    elif threshold is not None and not is_overall:
        raise DataError(f"threshold must be a finite number or {OVERALL!r}, not {threshold!r}.")
    return TableRequest(
        level=check_probability("level", level),
        threshold=number,
        n_jobs=n_jobs,
        progressbar=progressbar,
        overall=is_overall,
        reliability=reliability,
        cmse=cmse,
        bootstrap=bootstrap,
        seed=resolve_seed(random_seed),
        derivatives=derivatives,
    )
