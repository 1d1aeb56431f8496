"""The nested-error model in PyMC, and its posterior by NUTS.

The records enter through the areas' means and the sums of squares within areas, which are
sufficient. The area effects are summed out for the sampler, and then drawn exactly.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from eub_pm._util import pymc_versions as stack
from eub_pm._util.errors import check_count, warn
from eub_pm._util.parallel import stream
from eub_pm.engines.nuts import sampler as nuts
from eub_pm.engines.priors import laws
from eub_pm.engines.pymc_model.mixture import coordinate, declare_prior
from eub_pm.engines.units.effects import ParameterDraws, area_level_data
from eub_pm.engines.units.fitting import FEWEST_DRAWS, restricted_fit, with_census
from eub_pm.engines.units.result import UnitResult
from eub_pm.engines.units.setup import UnitSetup
from eub_pm.engines.units.streams import UnitStream
from eub_pm.spec.problem import problem_of


def declare_units(setup: UnitSetup) -> Any:
    """Return the PyMC model. Its area effects and terms have the area-level model's priors."""
    pm, pt = stack.load("pymc"), stack.load("pytensor.tensor")
    regression, people = restricted_fit(setup), setup.regressors.people_columns
    areas, moments, held = area_level_data(setup, regression), setup.moments, setup.units.declared.p
    sampled, size = areas.sampled, moments.size[areas.sampled]
    ids, z_sd = coordinate(setup.units.ids), float(setup.z.std())
    with pm.Model(coords={"area": ids, "sampled_area": ids[sampled]}, model=None) as model:
        prior = declare_prior(areas, problem_of(areas, held), {}, np.arange(len(ids)))
        expected = pm.Deterministic("expected_level", prior.eta, dims="area")[sampled]
        unit_sd = pm.Deterministic("unit_sd", z_sd * pm.HalfNormal("unit_sd_std", 1.0))
        squares = moments.within[-1, -1]
        if width := len(regression.coefficients[people]):
            slopes = z_sd * laws.COEFFICIENT.declare("slopes_std", shape=width)
            within = moments.within[:-1][people]
            expected += (moments.means[sampled, :-1][:, people] * slopes).sum(axis=-1)
            crossed = (within[:, :-1][:, people] * slopes).sum(axis=-1)
            squares += (slopes * (crossed - 2 * within[:, -1])).sum()
        degrees = size.sum() - len(size)
        pm.Potential("within_areas", -degrees * pt.log(unit_sd) - squares / (2 * unit_sd**2))

        spike, slab = (pt.sqrt(unit_sd**2 / size + extra) for extra in (0.0, 1 / prior.nu))
        observed = {"observed": moments.means[sampled, -1], "dims": "sampled_area"}
        if held in (0, 1):
            pm.Normal("area_means", expected, slab if held else spike, **observed)
        else:
            components = [pm.Normal.dist(expected, slab), pm.Normal.dist(expected, spike)]
            pm.Mixture("area_means", pt.stack([prior.p, 1 - prior.p]), components, **observed)
    return model


def sample_units(
    setup: UnitSetup, model: Any, seed: int, n_jobs: int | None, options: dict[str, Any]
) -> tuple[UnitResult, Any]:
    """Run NUTS, and return the result with a container of the parameters for ArviZ."""
    for option, least in (("draws", FEWEST_DRAWS), ("tune", 0), ("chains", 1)):
        check_count(option, options[option], least)
    regression, regressors = restricted_fit(setup), setup.regressors
    z_sd, rng = float(setup.z.std()), stream(seed, UnitStream.PARAMETERS)
    slopes = regression.coefficients[regressors.people_columns]
    errors = np.sqrt(np.diag(regression.covariance))[regressors.people_columns]
    starts = []
    for _ in range(options["chains"]):
        start = {"unit_sd_std": np.sqrt(regression.unit_variance) / z_sd * rng.uniform(0.8, 1.25)}
        if len(slopes):
            start["slopes_std"] = (slopes + errors * rng.uniform(-2, 2, len(slopes))) / z_sd
        starts.append(start)
    raw = nuts.run(model, starts, seed, options)
    posterior, sample_stats = stack.group(raw, "posterior"), stack.group(raw, "sample_stats")
    shape = posterior.sizes["chain"], posterior.sizes["draw"]

    def flat(name: str) -> np.ndarray:
        return posterior[name].to_numpy().reshape(shape[0] * shape[1], -1)

    unit_sd = flat("unit_sd")
    slopes = z_sd * flat("slopes_std") if len(slopes) else np.empty((len(unit_sd), 0))
    level, held = flat("expected_level"), setup.units.declared.p
    named = {}
    if "sigma" in posterior:
        named = {
            f"sigma[{term}]": row for term, row in zip(setup.terms, flat("sigma").T, strict=True)
        }
    p = flat("p") if held is None else np.full(unit_sd.shape, float(held))
    if held != 0:
        named["A"] = flat("A")[:, 0]
        level = level + _effects(setup, level, slopes, unit_sd, flat("A"), p, seed)
    coefficients = np.hstack([flat("beta"), slopes])
    coefficients[:, 0] += setup.origin

    beta = (coefficients @ regressors.to_beta.T).reshape(*shape, -1)
    kept = posterior[[name for name in ("unit_sd", "sigma", "A", "p") if name in posterior]]
    kept = kept.assign_coords(term=regressors.names).assign(beta=(("chain", "draw", "term"), beta))
    warnings = nuts.diagnose(kept, sample_stats)[1]
    for note in warnings:
        warn(note)
    table = _described({**named, "p": p[:, 0]})
    parameters = ParameterDraws(
        coefficients, level + setup.origin, unit_sd[:, 0], table, tuple(warnings)
    )
    progressbar = bool(options.get("progressbar", True))
    result = with_census(setup, regression, parameters, "NUTS", seed, n_jobs, progressbar)
    return result, stack.container({"posterior": kept, "sample_stats": sample_stats})


def _effects(
    setup: UnitSetup,
    expected: np.ndarray,
    slopes: np.ndarray,
    unit_sd: np.ndarray,
    slab_variance: np.ndarray,
    p: np.ndarray,
    seed: int,
) -> np.ndarray:
    """Draw each area's effect given the parameters, which are columns with a row for each draw."""
    from scipy.special import expit, logit

    moments, rng = setup.moments, stream(seed, UnitStream.AREA_EFFECTS)
    covariates = moments.means[:, :-1][:, setup.regressors.people_columns]
    residual = moments.means[:, -1] - slopes @ covariates.T - expected
    precision = moments.size / unit_sd**2
    weight = precision * slab_variance / (1 + precision * slab_variance)
    log_odds = logit(p) + 0.5 * (weight * precision * residual**2 + np.log1p(-weight))
    has_effect = rng.random(residual.shape) < expit(log_odds)
    slab = rng.normal(weight * residual, np.sqrt((1 - weight) * slab_variance))
    return np.where(has_effect, slab, 0.0)


def _described(draws: dict[str, np.ndarray]) -> pd.DataFrame:
    """Summarise as the area-level posterior does, with a median for A."""
    rows = {}
    for name, values in draws.items():
        centre = (np.median(values), np.nan) if name == "A" else (values.mean(), values.std())
        rows[name] = [*centre, *np.quantile(values, [0.025, 0.975])]
    return pd.DataFrame(rows, ["estimate", "std_error", "lower", "upper"]).T
