"""Fitting one subset, on whichever worker it reaches."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from eub_pm._util.errors import DataError, EubWarning
from eub_pm._util.progress import logger
from eub_pm.api.columns import with_decisions
from eub_pm.api.fitted import Fitted
from eub_pm.api.model import Model


@dataclass(frozen=True, eq=False)
class Entry:
    """One subset's results, or else the `error` that stopped it."""

    key: dict[str, Any]
    table: pd.DataFrame | None = None
    summary: str = ""
    checks: pd.DataFrame | None = None
    warnings: tuple[str, ...] = ()
    error: str | None = None

    @classmethod
    def failed(cls, key: dict[str, Any], error: Exception) -> Entry:
        """Record a refusal in its own words, and any other failure with its type."""
        expected = isinstance(error, DataError)
        return cls(key, error=str(error) if expected else f"{type(error).__name__}: {error}")


@dataclass(frozen=True)
class Recipe:
    """What is done with every subset's model; `atlas` describes the members."""

    level: float
    threshold: float | str
    fdr: float
    reliability: str
    ranks: bool
    check: bool
    auto: bool
    groups: tuple[str, ...]
    fitting: Mapping[str, Any] = field(default_factory=dict)
    """Arguments of `Model.fit`."""
    estimating: Mapping[str, Any] = field(default_factory=dict)
    """Arguments that only an empirical Bayes fit's `estimates` takes."""


def fit_subset(key: dict[str, Any], model: Model, recipe: Recipe, seed: int) -> Entry:
    """Fit, tabulate and check one subset. No failure escapes, so none can cost the others."""
    try:
        with hushed():
            return _entry(key, model, recipe, seed)
    except Exception as error:
        return Entry.failed(key, error)


def _entry(key: dict[str, Any], model: Model, recipe: Recipe, seed: int) -> Entry:
    options: dict[str, Any] = {"n_jobs": 1, "progressbar": False}
    fit: Fitted
    if recipe.auto:
        fit = model.auto(groups=list(recipe.groups), random_seed=seed, **options)
    else:
        fit = model.fit(random_seed=seed, progressbar=False, **recipe.fitting)
        options |= {"random_seed": seed, **recipe.estimating}
    table = fit.estimates(
        level=recipe.level, threshold=recipe.threshold, reliability=recipe.reliability, **options
    )
    table = with_decisions(fit, table, recipe.fdr, recipe.threshold, recipe.ranks, seed, False)
    checks = pd.DataFrame(fit.check(seed)) if recipe.check else None
    return Entry(key, table, repr(fit.summary()), checks, tuple(table.attrs["warnings"]))


@contextmanager
def hushed() -> Iterator[None]:
    """Hold back the subsets' warnings and messages, which their entries record."""

    def nothing(record: Any) -> bool:
        return False

    logger.addFilter(nothing)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", EubWarning)
            yield
    finally:
        logger.removeFilter(nothing)
