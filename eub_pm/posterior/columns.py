"""Reading the table's columns off a posterior, in bounded memory."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Protocol, Self, TypeAlias, TypeVar

import numpy as np

from eub_pm._util.parallel import blocks, run_tasks
from eub_pm.posterior.marginals import Source

Columns: TypeAlias = dict[str, np.ndarray]

_CELLS_AT_ONCE = 2**15
"""Arrays of this many numbers stay in the processor's cache."""
_CELLS_PER_TASK = 2**19
_NARROWEST_ROW = 4


@dataclass(frozen=True, eq=False)
class Request:
    """The interval and the exceedance probability to compute, and how to work."""

    level: float = 0.95
    threshold: float | None = None
    n_jobs: int | None = 1
    progressbar: bool = False
    row_thresholds: np.ndarray | None = field(default=None, kw_only=True)
    """A threshold for each row, free of `per`, which stands in place of `threshold`."""
    width_level: float | None = field(default=None, kw_only=True)
    """If set, the column "width" is that of an interval of this probability."""

    @property
    def tails(self) -> tuple[float, float]:
        """The probabilities below the two limits."""
        return _tails(self.level)


def _tails(level: float) -> tuple[float, float]:
    return (1 - level) / 2, (1 + level) / 2


class Divisible(Protocol):
    """Rows that can be worked on a run at a time."""

    def part(self, rows: slice) -> Self:
        """Return a run of the rows."""


SomeRows = TypeVar("SomeRows", bound=Divisible)


@dataclass(frozen=True, eq=False)
class _Compared:
    """Some rows' posterior, with a threshold for each if there is one."""

    source: Source
    thresholds: np.ndarray | None

    def part(self, rows: slice) -> _Compared:
        thresholds = None if self.thresholds is None else self.thresholds[rows]
        return _Compared(self.source.part(rows), thresholds)


def described(source: Source, request: Request) -> Columns:
    """Return the posterior's mean, variance, limits and exceedance probability."""
    thresholds = request.row_thresholds
    if thresholds is None and request.threshold is not None:
        thresholds = np.full(source.shape[1], request.threshold)
    method = partial(_describe, request.level, request.width_level)
    return tabulate(method, _Compared(source, thresholds), source.shape, request)


def _describe(level: float, width_level: float | None, rows: _Compared) -> Columns:
    marginals = rows.source.mixture()
    mean, variance = marginals.moments
    lower, upper = marginals.quantiles(_tails(level))
    columns = {
        "synthetic": marginals.synthetic,
        "estimate": mean,
        "posterior_var": variance,
        "cmse": variance,
        "lower": np.minimum(lower, upper),
        "upper": upper,
    }
    if (prob_effect := marginals.prob_effect) is not None:
        columns["prob_effect"] = prob_effect
    if rows.thresholds is not None:
        columns["prob_exceed"] = marginals.exceedance(rows.thresholds)
    if width_level is not None:
        if width_level != level:
            lower, upper = marginals.quantiles(_tails(width_level))
        columns["width"] = (upper - lower).clip(0)
    return columns


def means(source: Source, request: Request) -> Columns:
    """Return each row's posterior mean and synthetic mean, as "estimate" and "synthetic"."""
    return tabulate(_means, source, source.shape, request, "Means")


def _means(source: Source) -> Columns:
    marginals = source.mixture()
    return {"estimate": marginals.moments[0], "synthetic": marginals.synthetic}


def chances(source: Source, thresholds: np.ndarray, request: Request) -> Columns:
    """Return each row's "estimate", and its chance of lying "above" its own threshold."""
    return tabulate(_chances, _Compared(source, thresholds), source.shape, request, "Flags")


def _chances(rows: _Compared) -> Columns:
    assert rows.thresholds is not None
    marginals = rows.source.mixture()
    return {"above": marginals.exceedance(rows.thresholds), "estimate": marginals.moments[0]}


def tabulate(
    method: Callable[[SomeRows], Columns],
    rows: SomeRows,
    shape: tuple[int, int],
    request: Request,
    description: str = "Intervals",
) -> Columns:
    """Apply `method` to each run that `rows.part` cuts, where `shape` is (cells a row, rows)."""
    width = max(shape[0], _NARROWEST_ROW)
    tasks = [
        (method, rows.part(run), width, run.stop - run.start)
        for run in blocks(shape[1], _CELLS_PER_TASK // width)
    ]
    return _join(list(run_tasks(_task, tasks, description, request.n_jobs, request.progressbar)))


def _task(method: Callable[[SomeRows], Columns], rows: SomeRows, width: int, count: int) -> Columns:
    return _join([method(rows.part(run)) for run in blocks(count, _CELLS_AT_ONCE // width)])


def _join(parts: list[Columns]) -> Columns:
    # Popping frees each column's parts as soon as they are joined.
    return {name: np.concatenate([part.pop(name) for part in parts]) for name in list(parts[0])}
