"""Running importance sampling on validated areas."""

from __future__ import annotations

import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from eub_pm._util.parallel import Stream, one_blas_thread, stream
from eub_pm.engines.importance.result import PlainDraws
from eub_pm.engines.importance.sampler import integrate
from eub_pm.engines.priors.custom import Prior
from eub_pm.spec.areas import Areas, read_only
from eub_pm.spec.layout import PLAIN
from eub_pm.spec.problem import Problem


def integrate_plain(
    areas: Areas,
    problem: Problem,
    priors: Mapping[str, Any],
    peak: np.ndarray,
    draws: int,
    seed: int,
    progressbar: bool,
) -> PlainDraws:
    """Draw from the posterior, starting the search at the likelihood's maximum `peak`."""
    started = time.perf_counter()
    z = areas.only_sampled(areas.z)
    prior = Prior.build(problem, z, areas.basis.to_beta, priors)
    rng = stream(seed, Stream.PARAMETERS)
    with one_blas_thread():
        integral = integrate(problem, z, prior, peak, draws, rng, progressbar)
    return PlainDraws(
        areas,
        problem,
        seconds=time.perf_counter() - started,
        warnings=(*areas.warnings, *integral.notes()),
        method="integrate",
        chains=read_only(integral.theta[None]),
        layout=PLAIN,
        random_seed=seed,
        accuracy=(("pareto_k", integral.pareto_k), ("ess", integral.ess)),
    )
