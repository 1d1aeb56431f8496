"""Reading the table's columns off a posterior, in bounded memory."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from eub_pm._util.parallel import blocks, run_tasks
from eub_pm.posterior.mixture import Source
from eub_pm.posterior.quantiles import quantiles

Columns: TypeAlias = dict[str, np.ndarray]

_CELLS, _CELLS_PER_TASK = 2**15, 2**19


@dataclass(frozen=True)
class Request:
    """The interval and the exceedance probability that the user asked for, and how to work."""

    level: float = 0.95
    threshold: float | None = None
    n_jobs: int | None = 1
    progressbar: bool = False

    @property
    def tails(self) -> tuple[float, float]:
        """The probabilities below the two limits."""
        return (1 - self.level) / 2, (1 + self.level) / 2


def describe(request: Request, source: Source) -> Columns:
    """Return the posterior's mean, variance, limits and exceedance probability."""
    mixture = source.mixture()
    (mean, variance), (lower, upper) = mixture.moments, quantiles(mixture, request.tails)
    columns = {
        "synthetic": mixture.synthetic,
        "estimate": mean,
        "prob_effect": mixture.prob_effect,
        "posterior_var": variance,
        "cmse": variance,
        "lower": np.minimum(lower, upper),
        "upper": upper,
    }
    if request.threshold is not None:
        columns["prob_exceed"] = mixture.exceedance(request.threshold)
    return columns


def _join(parts: list[Columns]) -> Columns:
    return {name: np.concatenate([part.pop(name) for part in parts]) for name in list(parts[0])}


def _task(method: Callable[[Any], Columns], rows: Any, shape: tuple[int, int]) -> Columns:
    return _join([method(rows.part(run)) for run in blocks(shape[1], _CELLS // shape[0])])


def tabulate(
    method: Callable[[Any], Columns],
    rows: Any,
    shape: tuple[int, int],
    request: Request,
    description: str = "Intervals",
) -> Columns:
    """Apply `method` to each run that `rows.part` cuts, where `shape` is (cells a row, rows)."""
    width = max(shape[0], 4)
    tasks = [
        (method, rows.part(run), (width, run.stop - run.start))
        for run in blocks(shape[1], _CELLS_PER_TASK // width)
    ]
    return _join(list(run_tasks(_task, tasks, description, request.n_jobs, request.progressbar)))
