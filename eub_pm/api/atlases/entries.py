"""Fitting one subset, on whichever worker it reaches."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from eub_pm._util.errors import DataError, EubWarning
from eub_pm._util.notes import Note
from eub_pm._util.progress import logger
from eub_pm.api.columns import with_decisions
from eub_pm.api.estimating import Estimating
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
    notes: tuple[Note | str, ...] = ()
    """The `warnings`, as values wherever they are, so that a report can word them for readers."""

    @classmethod
    def failed(cls, key: dict[str, Any], error: Exception) -> Entry:
        """Record a refusal in its own words, and any other failure with its type."""
        expected = isinstance(error, DataError)
        return cls(key, error=str(error) if expected else f"{type(error).__name__}: {error}")


@dataclass(frozen=True)
class Treatment:
    """What is done with every subset's model; `atlas` describes the members."""

    level: float
    threshold: float | str
    fdr: float
    reliability: str
    ranks: bool
    check: bool
    auto: bool
    groups: tuple[str, ...]
    min_probability: float = 0.0
    aggregating: Mapping[str, Any] | None = None
    """Arguments of `aggregate`, if the tables are of aggregates."""
    fitting: Mapping[str, Any] = field(default_factory=dict)
    """Arguments of `Model.fit`."""
    estimating: Mapping[str, Any] = field(default_factory=dict)
    """Arguments that only an empirical Bayes fit's `estimates` takes."""


def fit_subset(key: dict[str, Any], model: Model, treatment: Treatment, seed: int) -> Entry:
    """Fit, tabulate and check one subset. No failure escapes, so none can cost the others."""
    try:
        with hushed():
            return _entry(key, model, treatment, seed)
    except Exception as error:
        return Entry.failed(key, error)


def _entry(key: dict[str, Any], model: Model, treatment: Treatment, seed: int) -> Entry:
    options: dict[str, Any] = {"n_jobs": 1, "progressbar": False}
    fit: Fitted
    if treatment.auto:
        fit = model.auto(groups=list(treatment.groups), random_seed=seed, **options)
    else:
        fit = model.fit(random_seed=seed, progressbar=False, **treatment.fitting)
    figures: Estimating = fit
    if treatment.aggregating is not None:
        figures = fit.aggregate(
            **treatment.aggregating, random_seed=seed, n_jobs=1, progressbar=False
        )
    table = figures.estimates(
        level=treatment.level,
        threshold=treatment.threshold,
        reliability=treatment.reliability,
        random_seed=seed,
        **options,
        **treatment.estimating,
    )
    table = with_decisions(
        figures,
        table,
        treatment.fdr,
        treatment.threshold,
        treatment.ranks,
        seed,
        progressbar=False,
        min_probability=treatment.min_probability,
    )
    checks = pd.DataFrame(fit.check(seed)) if treatment.check else None
    warned = tuple(table.attrs["warnings"])
    as_values = {str(note): note for note in figures.result.warnings}
    notes = tuple(as_values.get(text, text) for text in warned)
    return Entry(key, table, repr(fit.summary()), checks, warned, notes=notes)


@contextmanager
def hushed() -> Iterator[None]:
    """Hold back the subsets' warnings and messages, which their entries record."""

    def nothing(record: Any) -> bool:
        return False

    # First, so that no other filter sees them either.
    logger.filters.insert(0, nothing)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", EubWarning)
            yield
    finally:
        logger.removeFilter(nothing)
