"""Running a study in resumable batches, with Monte Carlo errors from the spread between them."""

from __future__ import annotations

import hashlib
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError, warn
from eub_pm._util.parallel import run_tasks, stream
from eub_pm._util.progress import announce
from eub_pm._util.version import __version__
from eub_pm.tables.files.destination import whole_file

Totals: TypeAlias = dict[str, np.ndarray]
Figures: TypeAlias = dict[tuple[str, str, str], float]
"""Values by estimator, measure and point (a quantile, a value of y, or empty)."""

_RUNS = 1
"""The random stream of the runs, apart from that of the designs."""
_BATCHES = 20
_MOST_RUNS_PER_BATCH = 500


@dataclass(frozen=True, eq=False)
class Scenario:
    """One row of a study's table.

    `batch(runs, rng)` returns sums over its runs, among them "failed", the number of fits that
    did not converge. `figures` turns the means of those into results.
    """

    labels: dict[str, Any]
    runs: int
    batch: Callable[[int, np.random.Generator], Totals]
    figures: Callable[[Totals], Figures]


def _batch(scenario: Scenario, runs: int, seed: int, index: int) -> Totals:
    label = zlib.crc32(repr(scenario.labels).encode())
    return {**scenario.batch(runs, stream(seed, _RUNS, label, index)), "runs": np.array(runs)}


def _load(path: Path) -> Totals | None:
    try:
        with np.load(path) as stored:
            return dict(stored)
    except Exception:  # whatever is wrong with a batch's file, the batch can be run again
        return None


def _rows(scenario: Scenario, batches: list[Totals]) -> list[dict[str, Any]]:
    total = {name: sum(batch[name] for batch in batches) for name in batches[0]}

    def figures(sums: dict[str, Any]) -> Figures:
        with np.errstate(divide="ignore", invalid="ignore"):
            return scenario.figures({name: value / sums["runs"] for name, value in sums.items()})

    if total["failed"]:
        warn(f"{total['failed']:,} fits did not converge in {scenario.labels}.")
    left_out = [figures({name: total[name] - batch[name] for name in total}) for batch in batches]
    return [
        {
            **scenario.labels,
            **dict(zip(("estimator", "measure", "point"), key, strict=True)),
            "value": float(value),
            # The jackknife over batches.
            "mc_se": float(np.std([each[key] for each in left_out]) * np.sqrt(len(batches) - 1)),
            "runs": scenario.runs,
        }
        for key, value in figures(total).items()
    ]


def run_study(
    scenarios: Sequence[Scenario],
    seed: int,
    checkpoints: Path | None = None,
    n_jobs: int | None = None,
    progressbar: bool = True,
) -> pd.DataFrame:
    """Return one row for each figure. Batches found in `checkpoints` are not run again."""
    plan = []
    for scenario in scenarios:
        count = max(min(_BATCHES, scenario.runs), -(-scenario.runs // _MOST_RUNS_PER_BATCH))
        sizes = np.diff(np.linspace(0, scenario.runs, count + 1).astype(int))
        plan += [(scenario, int(runs), seed, index) for index, runs in enumerate(sizes)]
    keys = [repr((__version__, scenario.labels, *rest)).encode() for scenario, *rest in plan]
    names = [f"{hashlib.sha256(key).hexdigest()[:24]}.npz" for key in keys]

    done: dict[int, Totals] = {}
    if checkpoints is not None:
        try:
            checkpoints.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise DataError(
                f"Cannot keep checkpoints in {checkpoints}: {error.strerror}."
            ) from error
        done = {i: totals for i, name in enumerate(names) if (totals := _load(checkpoints / name))}
        if done:
            announce(f"Resuming: {len(done):,} of {len(plan):,} batches are already done.")
    todo = [i for i in range(len(plan)) if i not in done]
    results = run_tasks(_batch, [plan[i] for i in todo], "Study", n_jobs, progressbar)
    for i, totals in zip(todo, results, strict=True):
        done[i] = totals
        if checkpoints is not None:
            with whole_file(checkpoints / names[i]) as file:
                np.savez(file, allow_pickle=False, **totals)
    rows = []
    for scenario in scenarios:
        rows += _rows(scenario, [done[i] for i, task in enumerate(plan) if task[0] is scenario])
    return pd.DataFrame(rows)
