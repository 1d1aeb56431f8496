"""Everything that differs between PyMC 5 with ArviZ 0.23 and PyMC 6 with ArviZ 1."""

from __future__ import annotations

import functools
import sys
import warnings
from contextlib import AbstractContextManager
from importlib import import_module
from importlib.metadata import version
from typing import Any

import numpy as np


@functools.cache
def is_pymc_5() -> bool:
    """Say which stack is installed."""
    return version("pymc").startswith("5.")


def load(name: str) -> Any:
    """Import a module without ArviZ 0.23's daily notice about its successor."""
    if name in sys.modules:
        return import_module(name)  # swapping the filters is not safe among threads
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
        return import_module(name)


def fast_backend() -> AbstractContextManager[Any]:
    """Return a context that avoids PyTensor 2's Python fallback where there is no C compiler.

    It also turns off Numba's fast maths, under which fresh and cached code round differently, so
    that one seed would give two chains.
    """
    config = load("pytensor").config
    mode = {"mode": "NUMBA"} if is_pymc_5() and not config.cxx else {}
    return config.change_flags(numba__fastmath=False, **mode)


def interpreter() -> Any:
    """Return a PyTensor mode that compiles nothing, for graphs that are evaluated once."""
    return load("pytensor.compile.mode").Mode("py", "fast_compile")


def container(groups: dict[str, Any]) -> Any:
    """Gather xarray Datasets into the stack's own InferenceData or DataTree."""
    if is_pymc_5():
        return load("arviz").InferenceData(**groups)
    return load("xarray").DataTree.from_dict(groups)


def group(idata: Any, name: str) -> Any:
    """Return one group of a container as a Dataset."""
    return idata[name] if is_pymc_5() else idata[name].to_dataset()


def chain_diagnostics(draws: Any) -> tuple[float, float]:
    """Return the largest R-hat and the smallest bulk or tail ESS in a Dataset."""
    stats = load("arviz" if is_pymc_5() else "arviz_stats")
    tail = {} if is_pymc_5() else {"prob": (0.05, 0.95)}
    with np.errstate(all="ignore"):
        rhat = stats.rhat(draws) if draws.sizes["chain"] > 1 else draws.mean() * np.nan
        sizes = [stats.ess(draws, method="bulk"), stats.ess(draws, method="tail", **tail)]
    return float(rhat.to_dataarray().max()), min(float(s.to_dataarray().min()) for s in sizes)


def pareto_smooth(log_weights: np.ndarray) -> tuple[np.ndarray, float]:
    """Return normalised Pareto-smoothed importance weights, and Pareto's k."""
    shifted = np.maximum(log_weights - log_weights.max(), -700.0)
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if is_pymc_5():
            smoothed, k = load("arviz").psislw(shifted)
        else:
            # This one takes log-likelihoods, which are the negatives of log weights.
            smoothed, k = load("arviz_stats.base").array_stats.psislw(-shifted)
    weights = np.exp(smoothed - smoothed.max())
    return weights / weights.sum(), float(k)
