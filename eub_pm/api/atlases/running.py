"""Running an atlas: from a table to its subsets' models, through joblib, to the result."""

from __future__ import annotations

import inspect
from collections.abc import Mapping, Sequence
from concurrent.futures import BrokenExecutor
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError, check_choice, check_count, check_probability, warn
from eub_pm._util.notes import Note, Topic, worded
from eub_pm._util.options import AGGREGATE_STATISTICS, CMSE_METHODS, FIT_METHODS, OVERALL
from eub_pm._util.parallel import Seed, resolve_seed, run_tasks
from eub_pm._util.progress import announce, track
from eub_pm.api.atlases import checkpoints as disk
from eub_pm.api.atlases.atlas import Atlas, shown_by_all
from eub_pm.api.atlases.entries import Entry, Treatment, fit_subset, hushed
from eub_pm.api.atlases.shared_map import shared_graph
from eub_pm.api.atlases.subsets import Subset, described, key_columns, split
from eub_pm.api.atlases.totals import totals_among
from eub_pm.api.model import Model
from eub_pm.families import Family
from eub_pm.posterior.aggregates.derivation import Derivation, Standard
from eub_pm.posterior.aggregates.grouping import Grouping
from eub_pm.posterior.aggregates.plan import Plan
from eub_pm.posterior.figures import figures_of
from eub_pm.posterior.request import checked_request
from eub_pm.publish.store.inputs import write_model
from eub_pm.spec.areas import Areas
from eub_pm.spec.declaration import Declaration, spelt
from eub_pm.spec.formula import Formula
from eub_pm.spec.table import names_columns
from eub_pm.spec.term_syntax import split_terms
from eub_pm.tables.cells.columns import find_column, to_frame
from eub_pm.tables.files.destination import PathLike

_MOST_NAMED = 5

TOTAL_LEFT_OUT = Topic(
    "atlas.total_left_out",
    "The subset {subset} holds the counts of other subsets over again, so protected counts would "
    "follow from it by subtraction. It is left out.",
)
SUBSET_FAILED = Topic(
    "atlas.subset_failed", "This subset failed, and is left out of the table. {subset}: {error}"
)
MANY_FAILED = Topic(
    "atlas.many_failed",
    "{failed:,} of {subsets:,} subsets failed in all. The report lists them, as does "
    "`Atlas.failures`.",
)
SUBSETS_WARNED = Topic(
    "atlas.subsets_warned",
    "{warned:,} of {subsets:,} subsets gave warnings, which are in the report and in "
    "`Atlas.warnings`. For {subset}: {warning}",
)


def atlas(
    formula: str,
    data: Any,
    family: str | Family = "normal",
    *,
    by: str | Sequence[str],
    auto: bool = False,
    groups: Sequence[str] | None = None,
    aggregate: str | Sequence[str] | None = None,
    standard: Standard | None = None,
    statistic: str | None = None,
    level: float = 0.95,
    threshold: float | str = OVERALL,
    fdr: float = 0.05,
    min_probability: float = 0.0,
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
    aggregate, standard, statistic
        As `by`, `standard` and `statistic` of `Fit.aggregate`. With them each subset's table is of
        those figures, such as age-standardised rates by county, and not of its rows.
    level, reliability, cmse, bootstrap
        As for `Fit.estimates`.
    threshold : float or "overall"
        What areas are compared with; by default their own subset's overall figure.
    fdr : float
        The false discovery rate of `flagged` and `direction`, within each subset.
    min_probability : float
        As for `Fit.flag`.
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
        The other arguments of `Model`. The `neighbours` are read once. With `protect`, a subset
        that is the sum of others, such as "Persons", is left out.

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
    treatment = Treatment(
        level=level,
        threshold=OVERALL if threshold is None else threshold,
        fdr=check_probability("fdr", fdr),
        min_probability=check_probability("min_probability", min_probability, ends=True),
        reliability=reliability,
        ranks=bool(ranks),
        check=bool(check),
        auto=bool(auto),
        groups=_listed(groups),
        aggregating=_aggregating(aggregate, standard, statistic),
        fitting=_given(method=method, reml=reml or None),
        estimating=_given(cmse=cmse, bootstrap=bootstrap),
    )
    _check_treatment(treatment)
    frame, seed = to_frame(data), resolve_seed(random_seed)
    if not len(frame):
        raise DataError("The data have no rows.")
    keys = key_columns(frame, by, _roles(formula, frame, options))
    for name in treatment.groups:
        find_column(frame, name)
    folder = None if checkpoints is None else disk.open_folder(checkpoints)
    graph = shared_graph(formula, frame, list(keys), options)
    options |= {"formula": formula, "family": family}
    if graph is not None:
        # The outlines would otherwise travel to a worker with every subset.
        options |= {"neighbours": replace(graph, boundaries=None), "neighbour_id": None}

    subsets = split(keys)
    with hushed():
        reading = track(subsets, len(subsets), "Reading subsets", progressbar)
        jobs = [_declared(subset, frame, options, treatment, seed) for subset in reading]
    is_protected = options.get("protect") is not None
    jobs, notes = _without_totals(jobs) if is_protected else (jobs, [])
    if folder is not None:
        jobs = [_resumed(job, frame, treatment, folder) for job in jobs]
    entries = _run(jobs, treatment, n_jobs, progressbar)
    notes += _verdict(entries)
    for note in notes:
        warn(note)
    fitted = [job for job, entry in zip(jobs, entries, strict=True) if entry.error is None]
    attrs = {"threshold": treatment.threshold, "random_seed": seed, "warnings": worded(notes)}
    inputs = [job.model.areas for job in fitted if job.model is not None]
    shown = shown_by_all(inputs) if is_protected else None
    found = Atlas.gather(entries, keys, [job.rows for job in fitted], attrs, shown)
    return found.on_map(graph or inputs[0].structure.graph, inputs[0].keys)


def _listed(names: str | Sequence[str] | None) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(names or ())


def _given(**arguments: Any) -> dict[str, Any]:
    return {name: value for name, value in arguments.items() if value is not None}


def _aggregating(
    by: str | Sequence[str] | None, standard: Standard | None, statistic: str | None
) -> dict[str, Any] | None:
    if by is None:
        if unused := list(_given(standard=standard, statistic=statistic)):
            raise DataError(f"{spelt(unused[0])} needs {spelt('aggregate')}.")
        return None
    checked = Derivation.of(by, standard, statistic or AGGREGATE_STATISTICS[0])
    if not checked.by:
        raise DataError(f"An atlas compares areas, so {spelt('aggregate')} must keep some apart.")
    return {"by": checked.by, "standard": checked.standard, "statistic": checked.statistic}


def _check_options(formula: str, family: str | Family, options: Mapping[str, Any]) -> None:
    if "priors" in options:
        raise DataError("priors= applies to sample() and integrate(), which an atlas does not use.")
    known = [*inspect.signature(atlas).parameters, *inspect.signature(Model).parameters]
    for name in options:
        check_choice("option", name, [each for each in known if each != "options"])
    declaration = Declaration(formula, family, **options)
    declaration.check()


def _check_treatment(treatment: Treatment) -> None:
    given = {**treatment.fitting, **treatment.estimating}
    if treatment.groups and not treatment.auto:
        raise DataError("groups= (--group) needs auto=True (--auto).")
    if treatment.auto and given:
        raise DataError(
            f"{spelt(next(iter(given)))} cannot apply with auto=True (--auto). Leave it out."
        )
    if treatment.aggregating and treatment.estimating:
        name = next(iter(treatment.estimating))
        raise DataError(f"{spelt(name)} cannot apply with {spelt('aggregate')}. Leave it out.")
    for name, choices in (("method", FIT_METHODS), ("cmse", CMSE_METHODS)):
        check_choice(name, given.get(name, choices[0]), choices)
    check_count("bootstrap", given.get("bootstrap", 0), 0)


def _roles(formula: str, frame: pd.DataFrame, options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the columns that cannot name a subset, by what they are."""

    def named(option: str) -> Sequence[str]:
        given = options.get(option)
        return _listed(given) if isinstance(given, str) or names_columns(frame, given) else ()

    parsed = Formula.parse(split_terms(formula, frame)[0], frame)
    return {
        "the response": parsed.response_columns,
        "the areas' id": named("area"),
        "the time": named("time"),
        "a stratum": named("strata"),
    }


class _Job(NamedTuple):
    """A subset with its model; `entry` is there already if it has failed or was kept."""

    subset: Subset
    seed: int
    model: Model | None = None
    rows: np.ndarray = np.empty(0, int)
    """For each row of its table, the position in the input of the first row behind it."""
    checkpoint: Path | None = None
    entry: Entry | None = None


def _declared(
    subset: Subset,
    frame: pd.DataFrame,
    options: Mapping[str, Any],
    treatment: Treatment,
    shared_seed: int,
) -> _Job:
    seed = subset.seed(shared_seed)
    try:
        model = Model(data=subset.data(frame), **subset.options(frame, options))
        rows = subset.rows[model.areas.rows]
        if treatment.aggregating is not None:
            rows = rows[_first_rows(model.areas, Derivation(**treatment.aggregating), treatment)]
    except Exception as error:
        return _Job(subset, seed, entry=Entry.failed(subset.key, error))
    return _Job(subset, seed, model, rows)


def _first_rows(areas: Areas, derivation: Derivation, treatment: Treatment) -> np.ndarray:
    """Return the first row behind each figure, refusing what cannot be made before any fitting."""
    rows = figures_of(areas)
    figures = Plan.of(rows, derivation).figures
    if not figures.keys.area:
        raise DataError(f"An atlas compares areas, so {spelt('aggregate')} must keep some apart.")
    if figures.measure == "total" and treatment.threshold == OVERALL:
        raise DataError(f"Totals have no overall figure, so give {spelt('threshold')} a number.")
    return Grouping.of(rows, derivation.by).first


def _without_totals(jobs: list[_Job]) -> tuple[list[_Job], list[Note]]:
    """Leave out the subsets from which protected counts would follow by subtraction."""
    declared = [(k, job.model.areas) for k, job in enumerate(jobs) if job.model is not None]
    found = totals_among([jobs[k].subset for k, _ in declared], [areas for _, areas in declared])
    totals = [declared[position][0] for position in found]
    notes = [TOTAL_LEFT_OUT.note(subset=described(jobs[k].subset.key)) for k in totals]
    return [job for k, job in enumerate(jobs) if k not in totals], notes


def _resumed(job: _Job, frame: pd.DataFrame, treatment: Treatment, folder: Path) -> _Job:
    """Give a job its checkpoint, and its entry if that is there."""
    if job.model is None:
        return job
    areas = job.model.areas
    assert areas.declaration is not None
    is_open = areas.declaration.protect is None
    if treatment.aggregating is None and not treatment.check:
        areas = replace(areas, groups=pd.DataFrame())
    # The validated input, not the rows: a checksum of protected counts could give them away.
    inputs = {**write_model(areas), "seed": job.seed, **asdict(treatment)}
    names = list(treatment.groups)
    if treatment.auto and is_open:
        # A candidate may use a response that the declared model could not.
        names += areas.formula.response_columns
    data = job.subset.data(frame)
    inputs["columns"] = [find_column(data, name).to_numpy() for name in names]
    path = disk.place(folder, inputs)
    return job._replace(checkpoint=path, entry=disk.recall(path, job.subset.key))


def _run(
    jobs: list[_Job], treatment: Treatment, n_jobs: int | None, progressbar: bool
) -> list[Entry]:
    entries = {k: job.entry for k, job in enumerate(jobs) if job.entry is not None}
    if kept := sum(entry.error is None for entry in entries.values()):
        announce(f"Resuming: {kept:,} of {len(jobs):,} subsets are in the checkpoints.")
    waiting = {k: job for k, job in enumerate(jobs) if job.entry is None}
    tasks = [(job.subset.key, job.model, treatment, job.seed) for job in waiting.values()]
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


def _verdict(entries: Sequence[Entry]) -> list[Note]:
    """Return the warnings about the whole atlas, or refuse one in which everything failed."""
    failed = [entry for entry in entries if entry.error is not None]
    if len(failed) == len(entries):
        raise DataError(
            f"No subset could be fitted. For {described(failed[0].key)}: {failed[0].error}"
        )
    notes = [
        SUBSET_FAILED.note(subset=described(x.key), error=x.error) for x in failed[:_MOST_NAMED]
    ]
    if len(failed) > _MOST_NAMED:
        notes.append(MANY_FAILED.note(failed=len(failed), subsets=len(entries)))
    if warned := [entry for entry in entries if entry.warnings]:
        example = {"subset": described(warned[0].key), "warning": warned[0].warnings[0]}
        notes.append(SUBSETS_WARNED.note(warned=len(warned), subsets=len(entries), **example))
    return notes
