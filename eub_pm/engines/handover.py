"""Each kind of result's draws, as a container for ArviZ."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from eub_pm._util.errors import DataError, check_count, warn
from eub_pm._util.parallel import Stream, one_blas_thread, stream
from eub_pm.engines import idata
from eub_pm.engines.ep.draws import NodeSampler
from eub_pm.engines.ep.result import Propagated
from eub_pm.engines.given_parameters import ConditionalRows
from eub_pm.engines.hierarchical import METHODS, Sampled
from eub_pm.engines.ml.result import MaximumLikelihood
from eub_pm.posterior.marginals import draw_batches, joint_draws
from eub_pm.posterior.result import Result
from eub_pm.spec.layout import PLAIN

_NO_CHAIN = "not a Markov chain: ignore R-hat, ESS and traces."


def of_refits(
    result: MaximumLikelihood,
    bootstrap: int | None,
    contents: idata.Contents,
    seed: int,
    n_jobs: int | None,
    progressbar: bool,
) -> Any:
    """Hand over the bootstrap refits, beside area draws from the posterior of the table."""
    count = check_count("bootstrap", result.replicate_count(bootstrap), 1)
    replicates, notes = result.refits(count, seed, n_jobs, progressbar)
    for note in notes:
        warn(note)
    attrs = {
        "inference": "empirical Bayes",
        "note": f"Bootstrap refits, {_NO_CHAIN} The per-area draws are from the posterior behind "
        "the intervals, and are not paired with the refits.",
    }
    wanted = contents.area_draws or contents.posterior_predictive
    points = result.points(progressbar).many if wanted else None
    return idata.assemble(
        result,
        PLAIN,
        replicates[None],
        contents,
        stream(seed, Stream.AREAS),
        attrs,
        for_areas=points,
    )


def of_nodes(result: Propagated, count: int, contents: idata.Contents, seed: int) -> Any:
    """Hand over joint draws from EP's Gaussians."""
    rng, nodes = stream(seed, Stream.AREAS), result.integrated().nodes
    count = math.ceil(count / contents.step(count * len(result.areas.z)))
    engine, rows = result.solver.get(), ConditionalRows.of(result.problem, [result.areas])
    vectors, means, effects = [], [], []
    with one_blas_thread():
        sampler = NodeSampler(engine, nodes, rows, slice(None), count)
        for numbers in draw_batches(count, len(rows.z)):
            for (own_means, own_effects), own_vectors in sampler.with_parameters(numbers, rng):
                vectors.append(own_vectors)
                if contents.area_draws:
                    means.append(own_means)
                    effects.append(own_effects)
    # Draws come in the order of their parameters, which a trace would show as a drift.
    order = rng.permutation(count)
    of_areas = None
    if contents.area_draws:
        of_areas = idata.AreaDraws(np.concatenate(means)[order], np.concatenate(effects)[order])
    attrs = {
        "inference": f"hierarchical Bayes by {METHODS['ep']}",
        "note": f"Draws at {len(nodes.weight)} weighted values of sigma, nu and p, {_NO_CHAIN}",
    }
    whole = idata.Contents(1, contents.area_draws, contents.posterior_predictive)
    theta = np.concatenate(vectors)[order][None]
    return idata.assemble(result, result.layout, theta, whole, rng, attrs, drawn=of_areas)


def of_draws(result: Sampled, contents: idata.Contents, seed: int) -> Any:
    """Hand over posterior draws."""
    attrs = {"inference": f"hierarchical Bayes by {METHODS[result.method]}"}
    if result.method != "nuts":
        attrs["note"] = f"Resampled importance draws, {_NO_CHAIN}"
    return idata.assemble(
        result, result.layout, result.chains, contents, stream(seed, Stream.AREAS), attrs
    )


def of_stack(result: Result, count: int, contents: idata.Contents, seed: int) -> Any:
    """Hand over joint draws of the rows' means. A stack's members share no parameter."""
    if contents.posterior_predictive or not contents.area_draws:
        raise DataError(
            "A stack hands over the draws of its rows' means alone. For parameters or predictive "
            "draws, use to_idata() on one of its members."
        )
    rng = stream(seed, Stream.AREAS)
    count = math.ceil(count / contents.step(count * len(result.areas.z)))
    with one_blas_thread():
        means, effects = zip(*joint_draws(result.posterior(), count, rng), strict=True)
    # Draws come in the order of their parameters, which a trace would show as a drift.
    order = rng.permutation(count)
    attrs = {"inference": "stacking", "note": f"Draws from the mixture of models, {_NO_CHAIN}"}
    drawn = idata.AreaDraws(np.concatenate(means)[order], np.concatenate(effects)[order])
    return idata.of_area_draws(result, drawn, attrs)
