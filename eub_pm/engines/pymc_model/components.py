"""A family's slab and spike as PyMC distributions.

Written out as tensors, a count family's log density is hundreds of small operations, each of which
PyTensor 2 compiles and calls on its own. So each is one fused loop that also returns its slopes.
"""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from functools import partial
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from eub_pm._util import pymc_versions as stack
from eub_pm.families import Family, ops
from eub_pm.families.kernel.fuse import elementwise
from eub_pm.families.kernel.ranges import batches
from eub_pm.families.kernel.windows import Windows, published
from eub_pm.families.ops import Value


def components(
    family: Family, n: Value, eta: Value, nu: Value, windows: Windows | None = None
) -> list[Any]:
    """Return the slab and the spike, as unnamed distributions of the response as published."""
    custom, random = stack.load("pymc").CustomDist.dist, partial(_draw, family, windows)
    slab, spike = partial(_slab, family), partial(_spike, family)
    if windows is not None:
        slab, spike = partial(_censored, slab, windows), partial(_censored, spike, windows)
    return [
        custom(n, eta, nu, logp=slab, random=random, class_name="Slab"),
        custom(n, eta, logp=spike, random=random, class_name="Spike"),
    ]


def _censored(logp: Callable[..., Value], windows: Windows, z: Value, *given: Value) -> Value:
    """Apply a component's `logp`, summed over the range of each censored row."""
    pt = stack.load("pytensor.tensor")
    rows, ranges = len(windows.low), list(batches(windows.low, windows.high, sys.maxsize))
    # The counts of the ranges follow the responses as further rows, so that one loop serves all.
    pairs = [np.broadcast_arrays(each.counts, each.cells) for each in ranges]
    counts = np.concatenate([np.zeros(rows), *(pair[0].ravel() for pair in pairs)])
    owner = np.concatenate([np.arange(rows), *(pair[1].ravel() for pair in pairs)])
    own, *others = (each[..., owner] for each in pt.broadcast_arrays(z, *given))
    every = logp(pt.switch(np.arange(len(owner)) < rows, own, counts), *others)
    total = known = every[..., :rows]
    for each, (_, cells) in zip(ranges, pairs, strict=True):
        terms = every[..., rows + np.arange(cells.size).reshape(cells.shape)] + each.log_weight
        top = ops.constant(terms.max(axis=-2))
        summed = top + pt.log(pt.exp(terms - top[..., None, :]).sum(axis=-2))
        total, rows = pt.set_subtensor(total[..., each.cells], summed), rows + cells.size
    low, high = np.nan_to_num([windows.low, windows.high], nan=-1.0)
    return pt.switch((z >= low) & (z <= high), total, known)


def _slab(family: Family, z: Value, n: Value, eta: Value, nu: Value) -> Value:
    return _fused(family.log_constant, z, n) + _fused(family.slab_logp, z, n, eta, nu)


def _spike(family: Family, z: Value, n: Value, eta: Value) -> Value:
    return _fused(family.log_constant, z, n) + _fused(family.spike_logp, z, n, eta)


def _draw(
    family: Family,
    windows: Windows | None,
    n: Value,
    eta: Value,
    nu: Value = None,
    *,
    rng: Any = None,
    size: Any = None,
) -> np.ndarray:
    """Draw from the slab, or from the spike if there is no ν."""
    mean = family.mean(eta if size is None else np.broadcast_to(eta, size))
    if nu is not None:
        mean = family.draw_mean(rng, mean, family.precision(mean, nu))
    return published(windows, family.draw_response(rng, mean, n))


def _fused(formula: Callable[..., Value], *arguments: Value) -> Value:
    """Apply `_expansion` as one operation, which hides it from PyMC 5's early rewrites."""
    pt, builders = stack.load("pytensor.tensor"), stack.load("pytensor.compile.builders")
    arrays = [pt.cast(x, "float64") for x in arguments]
    inner = [array.type() for array in arrays]
    return builders.OpFromGraph(inner, [_expansion(formula, *inner)], inline=True)(*arrays)


def _expansion(formula: Callable[..., Value], z: Value, n: Value, *parameters: Value) -> Value:
    """Apply `formula` in one loop, keeping its first two derivatives in `parameters`.

    They ride on a quadratic about the point of evaluation, whose terms are zero in value. The loop
    of the second derivatives is dropped from any graph that does not ask for them.
    """
    pt = stack.load("pytensor.tensor")
    grad = partial(stack.load("pytensor").grad, disconnected_inputs="ignore")
    held = [ops.constant(x) for x in (z, n, *parameters)]
    scalars = [pt.dscalar() for _ in held]
    value, wrt = formula(*scalars), scalars[2:]
    if not parameters:
        return _loop(scalars, [value], held)[0]
    slopes = grad(value, wrt)
    total, *first = _loop(scalars, [value, *slopes], held)
    steps = [x - at for x, at in zip(parameters, held[2:], strict=True)]
    pairs = list(combinations_with_replacement(range(len(wrt)), 2))
    second = _loop(scalars, [grad(slopes[i], wrt[j]) for i, j in pairs], held)
    for step, slope in zip(steps, first, strict=True):
        total += step * slope
    for (i, j), curve in zip(pairs, second, strict=True):
        total += steps[i] * steps[j] * (curve / 2 if i == j else curve)
    return total


def _loop(scalars: list[Any], outputs: Sequence[Any], arrays: list[Any]) -> list[Any]:
    return [ops.constant(x) for x in elementwise(dict(zip(scalars, arrays, strict=True)), outputs)]
