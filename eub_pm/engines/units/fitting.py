"""From a settled model to a result."""

from __future__ import annotations

import numpy as np

from eub_pm._util.errors import DataError, check_count
from eub_pm._util.parallel import one_blas_thread
from eub_pm.engines.units.cells import census_cells
from eub_pm.engines.units.effects import ParameterDraws, draw_parameters
from eub_pm.engines.units.regression import Regression
from eub_pm.engines.units.result import UnitResult
from eub_pm.engines.units.setup import UnitSetup
from eub_pm.engines.units.variation import Variation

FEWEST_DRAWS = 50
_USUAL_DRAWS, _DRAWS_FOR_MANY_AREAS = 1000, 200
_MOST_AREA_DRAWS = 5_000_000
_EXACT_FIT = 1e-10
"""The share of the response's variance below which what is left is rounding error."""


def restricted_fit(setup: UnitSetup) -> Regression:
    """Fit the regression by REML, refusing one that leaves no error."""
    regression = setup.regression(restricted=True)
    if regression.unit_variance < _EXACT_FIT * setup.z.var():
        raise DataError(
            f"The covariates and the areas give {setup.units.formula.response_name!r} exactly, so "
            "there is nothing to estimate. Remove any covariate that is made from it."
        )
    return regression


def fit_units(
    setup: UnitSetup, draws: int | None, seed: int, n_jobs: int | None, progressbar: bool
) -> UnitResult:
    """Fit the model without MCMC, and apply it to the census."""
    suited = np.clip(_MOST_AREA_DRAWS // len(setup.units.ids), _DRAWS_FOR_MANY_AREAS, _USUAL_DRAWS)
    count = check_count("draws", suited if draws is None else draws, FEWEST_DRAWS)
    with one_blas_thread():
        regression = restricted_fit(setup)
        parameters = draw_parameters(setup, regression, count, seed, progressbar)
    method = "REML" if setup.is_classical else "auto" if setup.is_auto else "integrated"
    return with_census(setup, regression, parameters, method, seed, n_jobs, progressbar)


def with_census(
    setup: UnitSetup,
    regression: Regression,
    parameters: ParameterDraws,
    method: str,
    seed: int,
    n_jobs: int | None,
    progressbar: bool,
) -> UnitResult:
    """Settle the law of people's errors, and merge the census under the fitted slopes."""
    with one_blas_thread():
        if setup.is_auto:
            variation = Variation.observed(setup, parameters, seed)
        else:
            variation = Variation.normal(setup, parameters)
    slopes = parameters.coefficients[:, setup.regressors.people_columns].mean(axis=0)
    unit_sd = np.sqrt(regression.unit_variance)
    cells = census_cells(setup.units, setup.regressors, slopes, unit_sd, n_jobs, progressbar)
    return UnitResult(setup, regression, parameters, variation, cells, method, seed, n_jobs)
