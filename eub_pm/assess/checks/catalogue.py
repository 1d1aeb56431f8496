"""Every check, and running them together."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from eub_pm._util.notes import Topic
from eub_pm._util.parallel import Seed, one_blas_thread, resolve_seed
from eub_pm.assess.checks import (
    calibration,
    covariates,
    extrapolation,
    influence,
    outliers,
    prediction,
    series,
    size,
    slab,
    spatial,
    tails,
    total,
    variances,
)
from eub_pm.assess.checks.checked_fit import MOST_ROWS, CheckedFit
from eub_pm.assess.checks.finding import Finding
from eub_pm.assess.checks.table import Checks
from eub_pm.posterior.result import Result

_SOME_ROWS = Topic(
    "checked-some-rows",
    "Patterns were sought in a random {most:,} of the {sampled:,} sampled rows.",
)

CHECKS: tuple[Callable[[CheckedFit], Iterator[Finding]], ...] = (
    outliers.check,
    influence.check,
    covariates.check_number,
    variances.check,
    series.check_level_by_stratum,
    spatial.check,
    series.check_correlation,
    series.check_level_by_time,
    slab.check,
    size.check_level,
    covariates.check_level,
    prediction.check_level,
    size.check_spread,
    prediction.check_spread,
    covariates.check_spread,
    total.check_total,
    total.check_regions,
    calibration.check,
    tails.check,
    extrapolation.check,
)
"""Each yields nothing where it does not apply. Causes come before their symptoms."""


def examine(result: Result, seed: int = 0) -> list[Finding]:
    """Run the checks that apply, failures first, with p-values that allow for their number."""
    fit = CheckedFit(result, seed)
    with one_blas_thread():
        groups = [found for check in CHECKS if (found := list(check(fit)))]
    tests = sum(not np.isnan(group[0].p_value) for group in groups)
    # Bonferroni's rule, by check and then by covariate, so that a long formula blunts no other.
    findings = [
        replace(each, p_value=float(np.minimum(each.p_value * tests * len(group), 1)))
        for group in groups
        for each in group
    ]
    return sorted(findings, key=lambda each: each.ok)


def run_checks(result: Result, seed: Seed = 0) -> pd.DataFrame:
    """Check a fitted model against its leave-one-out residuals.

    Parameters
    ----------
    result : Result
        The fitted model.
    seed : int or Generator
        Chooses the rows to examine if there are over 20,000. Nothing else is random.

    Returns
    -------
    DataFrame
        One row for each check that applies, failures first: `statistic`, `ok`, `advice` (empty if
        ok), `finding` in words, `limit` and `p_value`. A check fails if its statistic is beyond
        the limit and its p-value, which allows for the number of checks, is under 0.04.
    """
    seed, sampled = resolve_seed(seed), int(result.areas.sampled.sum())
    notes = [_SOME_ROWS.note(most=MOST_ROWS, sampled=sampled)] if sampled > MOST_ROWS else []
    return Checks.of(examine(result, seed), notes, seed)
