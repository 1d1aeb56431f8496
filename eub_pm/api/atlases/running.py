"""Running an atlas: from a table to its subsets' models, through joblib, to the result."""

from __future__ import annotations

import inspect
from collections.abc import Mapping, Sequence
from concurrent.futures import BrokenExecutor
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from eub_pm._util.errors import DataError, check_choice, check_count, check_probability, warn
from eub_pm._util.options import CMSE_METHODS, FIT_METHODS, OVERALL
from eub_pm._util.parallel import Seed, resolve_seed, run_tasks
from eub_pm._util.progress import announce, track
from eub_pm.api.atlases import checkpoints as disk
from eub_pm.api.atlases.atlas import Atlas
from eub_pm.api.atlases.entries import Entry, Recipe, fit_subset, hushed
from eub_pm.api.atlases.shared_map import SharedMap
from eub_pm.api.atlases.subsets import Subset, described, key_columns, split
from eub_pm.api.model import Model
from eub_pm.families import Family
from eub_pm.posterior.request import checked_request
from eub_pm.publish.store.inputs import write_model
from eub_pm.spec.declaration import Declaration
from eub_pm.spec.formula import Formula
from eub_pm.spec.table import names_columns
from eub_pm.spec.term_syntax import split_terms
from eub_pm.tables.cells.columns import find_column, to_frame
from eub_pm.tables.files.destination import PathLike

_MOST_NAMED = 5


def atlas(
    formula: str,
    data: Any,
    family: str | Family = "normal",
    *,
    by: str | Sequence[str],
    auto: bool = False,
    groups: Sequence[str] | None = None,
    level: float = 0.95,
    threshold: float | str = OVERALL,
    fdr: float = 0.05,
    reliability: str = "statcan",
    ranks: bool = False,
    check: bool = True,
    method: str | None = None,
    reml: bool = False,
    cmse: str | None = None,
    bootstrap: int | None = None,
    random_seed: Seed = 0,
    n_jobs: int | None = None,
    checkpoints: PathLike | None = None,
    progressbar: bool = True,
    **options: Any,
) -> Atlas:
    """Fit one model to every subset of a table, such as each cause and sex.

    A subset that fails is reported and costs no other. A subset's numbers do not depend on which
    others are run, nor on the number of workers.

    Parameters
    ----------
    formula, data, family
        As for `Model`. `data` has the rows of all the subsets.
    by : str or list of str
        The columns whose values name a subset.
    auto : bool
        Use `Model.auto` in place of `Model.fit`.
    groups : list of str, optional
        As for `Model.auto`.
    level, reliability, cmse, bootstrap
        As for `Fit.estimates`.
    threshold : float or "overall"
        What areas are compared with; by default their own subset's overall figure.
    fdr : float
        The false discovery rate of `flagged` and `direction`, within each subset.
    ranks : bool
        Whether to add each area's rank within its subset.
    check : bool
        Whether to run `Fit.check` on each subset.
    method, reml
        As for `Model.fit`.
    random_seed : int or Generator
        With a subset's values of `by`, it fixes every digit of that subset.
    n_jobs : int, optional
        Workers for joblib; one, unless `joblib.parallel_config` says otherwise, as for Dask.
    checkpoints : str or Path, optional
        A folder that keeps each finished subset, so that an interrupted run resumes. A subset is
        fitted again if its rows, the map, an option or the version of eub_pm has changed.
    progressbar : bool
        Whether long work shows its progress.
    **options
        The other arguments of `Model`. The `neighbours` are read once.

    Returns
    -------
    Atlas

    Raises
    ------
    DataError
        If an option is wrong, or no subset can be fitted.
    """
    _check_options(formula, family, options)
    checked_request(level, threshold, reliability=reliability)
    fitting = {"method": method, "reml": reml or None}
    estimating = {"cmse": cmse, "bootstrap": bootstrap}
    recipe = Recipe(
        level,
        OVERALL if threshold is None else threshold,
        check_probability("fdr", fdr),
        reliability,
        bool(ranks),
        bool(check),
        bool(auto),
        (groups,) if isinstance(groups, str) else tuple(groups or ()),
        *({k: v for k, v in each.items() if v is not None} for each in (fitting, estimating)),
    )
    _check_recipe(recipe)
    frame, seed = to_frame(data), resolve_seed(random_seed)
    if not len(frame):
        raise DataError("The data have no rows.")
    keys = key_columns(frame, by, _roles(formula, frame, options))
    for name in recipe.groups:
        find_column(frame, name)
    folder = None if checkpoints is None else disk.open_folder(checkpoints)
    shared = SharedMap.read(formula, frame, list(keys), options)
    options |= {"formula": formula, "family": family}
    options |= {"neighbours": shared.neighbours, "neighbour_id": None}

    subsets = track(found := split(keys), len(found), "Reading subsets", progressbar)
    with hushed():
        jobs = [_job(subset, frame, options, recipe, seed, folder) for subset in subsets]
    entries = _run(jobs, recipe, n_jobs, progressbar)
    rows = [
        job.subset.rows[job.model.areas.rows]
        for job, entry in zip(jobs, entries, strict=True)
        if job.model is not None and entry.error is None
    ]
    attrs = {"threshold": recipe.threshold, "random_seed": seed, "warnings": _verdict(entries)}
    for warning in attrs["warnings"]:  # type: ignore[union-attr]
        warn(warning)
    return Atlas.gather(entries, keys, rows, shared.boundaries, attrs)


def _check_options(formula: str, family: str | Family, options: Mapping[str, Any]) -> None:
    if "priors" in options:
        raise DataError("priors= applies to sample() and integrate(), which an atlas does not use.")
    known = [*inspect.signature(atlas).parameters, *inspect.signature(Model).parameters]
    for name in options:
        check_choice("option", name, [each for each in known if each != "options"])
    declaration = Declaration(formula, family, **options)
    declaration.check()


def _check_recipe(recipe: Recipe) -> None:
    given = {**recipe.fitting, **recipe.estimating}
    if recipe.groups and not recipe.auto:
        raise DataError("groups= (--group) needs auto=True (--auto).")
    if recipe.auto and given:
        name = next(iter(given))
        raise DataError(f"{name}= (--{name}) cannot apply with auto=True (--auto). Leave it out.")
    for name, choices in (("method", FIT_METHODS), ("cmse", CMSE_METHODS)):
        check_choice(name, given.get(name, choices[0]), choices)
    check_count("bootstrap", given.get("bootstrap", 0), 0)


def _roles(formula: str, frame: pd.DataFrame, options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the columns that cannot name a subset, by what they are."""
    area, time = options.get("area"), options.get("time")
    parsed = Formula.parse(split_terms(formula, frame)[0], frame)
    return {
        "the response": parsed.response_columns,
        "the areas' id": area if names_columns(frame, area) else [area] * isinstance(area, str),
        "the time": [time] * isinstance(time, str),
    }


class _Job(NamedTuple):
    """A subset with its model; `entry` is there already if it has failed or was kept."""

    subset: Subset
    seed: int
    model: Model | None = None
    checkpoint: Path | None = None
    entry: Entry | None = None


def _job(
    subset: Subset,
    frame: pd.DataFrame,
    options: Mapping[str, Any],
    recipe: Recipe,
    shared_seed: int,
    folder: Path | None,
) -> _Job:
    seed, data, own = subset.seed(shared_seed), subset.data(frame), subset.options(frame, options)
    try:
        model = Model(data=data, **own)
    except Exception as error:
        return _Job(subset, seed, entry=Entry.failed(subset.key, error))
    if folder is None:
        return _Job(subset, seed, model)
    # The validated input, not the rows: a checksum of protected counts could give them away.
    inputs = {
        **write_model(replace(model.areas, groups=pd.DataFrame())),
        "seed": seed,
        **asdict(recipe),
    }
    # Candidates read the groups, and may use a response that the declared model could not.
    is_open = own.get("protect") is None
    raw = model.areas.formula.response_columns if recipe.auto and is_open else ()
    inputs["columns"] = [find_column(data, name).to_numpy() for name in (*recipe.groups, *raw)]
    path = disk.place(folder, inputs)
    return _Job(subset, seed, model, path, disk.recall(path, subset.key))


def _run(jobs: list[_Job], recipe: Recipe, n_jobs: int | None, progressbar: bool) -> list[Entry]:
    entries = {k: job.entry for k, job in enumerate(jobs) if job.entry is not None}
    if kept := sum(entry.error is None for entry in entries.values()):
        announce(f"Resuming: {kept:,} of {len(jobs):,} subsets are in the checkpoints.")
    waiting = {k: job for k, job in enumerate(jobs) if job.entry is None}
    tasks = [(job.subset.key, job.model, recipe, job.seed) for job in waiting.values()]
    finished = run_tasks(fit_subset, tasks, "Subsets", n_jobs, progressbar) if tasks else iter(())
    try:
        # Workers that are threads share this process's warning filters, which this restores.
        with hushed():
            for (k, job), entry in zip(waiting.items(), finished, strict=True):
                entries[k] = entry
                if job.checkpoint is not None and entry.error is None:
                    disk.record(job.checkpoint, entry)
    except BrokenExecutor as error:
        raise DataError(
            "A worker was stopped by the system, most likely for want of memory. Run again with "
            "fewer n_jobs= (--jobs); with checkpoints= (--checkpoints), finished subsets are kept."
        ) from error
    return [entries[k] for k in range(len(jobs))]


def _verdict(entries: Sequence[Entry]) -> list[str]:
    """Return the warnings about the whole atlas, or refuse one in which everything failed."""
    failed = [f"{described(entry.key)}: {entry.error}" for entry in entries if entry.error]
    if len(failed) == len(entries):
        raise DataError(f"No subset could be fitted. For {failed[0]}")
    notes = [f"This subset failed, and is left out of the table. {each}" for each in failed]
    if len(failed) > _MOST_NAMED:
        notes[_MOST_NAMED:] = [
            f"{len(failed):,} of {len(entries):,} subsets failed in all. The report lists them, "
            "as does `Atlas.failures`."
        ]
    if warned := [entry for entry in entries if entry.warnings]:
        notes.append(
            f"{len(warned):,} of {len(entries):,} subsets gave warnings, which are in the report "
            f"and in `Atlas.warnings`. For {described(warned[0].key)}: {warned[0].warnings[0]}"
        )
    return notes
