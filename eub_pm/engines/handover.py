"""Each kind of result's draws, as a container for ArviZ."""

from __future__ import annotations

from typing import Any

import numpy as np

from eub_pm._util.errors import check_count, warn
from eub_pm._util.parallel import one_blas_thread, stream
from eub_pm.engines import idata
from eub_pm.engines.ep.result import Propagated
from eub_pm.engines.ep.source import joint_draws
from eub_pm.engines.hierarchical import METHODS, Sampled
from eub_pm.engines.ml.result import MaximumLikelihood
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
    count, notes = check_count("bootstrap", result.replicate_count(bootstrap), 1), list[str]()
    replicates = result.replicates(count, seed, n_jobs, progressbar, notes)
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
        result, PLAIN, replicates[None], contents, stream(seed, 2), attrs, for_areas=points
    )


def of_nodes(result: Propagated, count: int, contents: idata.Contents, seed: int) -> Any:
    """Hand over joint draws from EP's Gaussians."""
    rng, nodes = stream(seed, 2), result.integrated().nodes
    count = -(-count // contents.step(count * len(result.areas.z)))
    with one_blas_thread():
        theta = np.concatenate([each for _, each in joint_draws(result.engine, nodes, count, rng)])
    attrs = {
        "inference": f"hierarchical Bayes by {METHODS['ep']}",
        "note": f"Draws at {len(nodes.weight)} weighted values of sigma, nu and p, {_NO_CHAIN}",
    }
    whole = idata.Contents(1, contents.area_draws, contents.posterior_predictive)
    layout = result.engine.layout
    return idata.assemble(result, layout, rng.permutation(theta)[None], whole, rng, attrs)


def of_draws(result: Sampled, contents: idata.Contents, seed: int) -> Any:
    """Hand over posterior draws."""
    attrs = {"inference": f"hierarchical Bayes by {METHODS[result.method]}"}
    if result.method != "nuts":
        attrs["note"] = f"Resampled importance draws, {_NO_CHAIN}"
    return idata.assemble(result, result.layout, result.chains, contents, stream(seed, 2), attrs)
