"""The section of an aggregate: its figures, their joint draws, and what they were made from.

Figures made from people's records are stored without those records.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd

from eub_pm._util.notes import Note
from eub_pm.engines.stack.result import NewRows, Stacked
from eub_pm.families import Family
from eub_pm.posterior.aggregates import (
    Aggregated,
    Contrast,
    Derivation,
    DrawnRows,
    FittedRows,
    Origin,
)
from eub_pm.posterior.figures import ContrastKind, Figures, Measure
from eub_pm.posterior.overall import Overall
from eub_pm.posterior.result import Result
from eub_pm.publish.store import foreign
from eub_pm.publish.store.fits import read_fit, write_fit
from eub_pm.publish.store.inputs import read_model, write_model
from eub_pm.publish.store.sections import Section, present, read
from eub_pm.spec.areas import Areas, Display
from eub_pm.tables.keys import Keys


def write_aggregate(figures: Aggregated) -> Section:
    """Return the section of any aggregate."""
    overall = figures.everywhere
    return present(
        declaration=_write_derivation(figures.derivation),
        rows=_write_rows(figures.rows),
        estimate=figures.point,
        synthetic=figures.synthetic,
        draws=figures.draws,
        size_for_cv=figures.size,
        overall=None if overall is None else overall.values,
        overall_index=None if overall is None else overall.peers,
        definition=figures.definition,
        model_described=figures.heading,
        family=figures.family,
        support=figures.bounds,
        random_seed=figures.random_seed,
        warnings=tuple(figures.warnings),
        notes=tuple(figures.notes),
        **_write_origin(figures.origin),
    )


def read_aggregate(section: Section, families: Iterable[Family]) -> Aggregated:
    """Invert `write_aggregate`. `families` are those of the user's own that it may need."""
    return read(_read_aggregate, section, tuple(families))


def _read_aggregate(
    families: tuple[Family, ...],
    *,
    declaration: Section,
    rows: Section,
    estimate: np.ndarray,
    synthetic: np.ndarray,
    draws: np.ndarray,
    size_for_cv: np.ndarray,
    definition: tuple[str, ...],
    model_described: tuple[str, ...],
    family: str,
    support: tuple[float, float],
    random_seed: int,
    warnings: tuple[Note | str, ...],
    notes: tuple[Note, ...],
    overall: np.ndarray | None = None,
    overall_index: pd.Index | None = None,
    from_fit: Section | None = None,
    from_means: Section | None = None,
) -> Aggregated:
    origin: Origin | None = None
    if from_fit is not None:
        origin = read(_read_fitted_rows, from_fit, families)
    elif from_means is not None:
        origin = read(_read_drawn_rows, from_means)
    return Aggregated(
        rows=read(_read_rows, rows),
        point=estimate,
        synthetic=synthetic,
        draws=draws,
        size=size_for_cv,
        everywhere=None if overall is None else Overall(overall, overall_index),
        derivation=read(_read_derivation, declaration),
        definition=definition,
        heading=model_described,
        family=family,
        bounds=support,
        random_seed=random_seed,
        warnings=warnings,
        notes=notes,
        origin=origin,
    )


def _write_derivation(derivation: Derivation) -> Section:
    contrasts = (
        {"key": each.key, "level": each.level, "reference": each.reference, "as": each.kind}
        for each in derivation.contrasts
    )
    return {
        "by": derivation.by,
        "standard": derivation.standard,
        "statistic": derivation.statistic,
        "contrasts": tuple(contrasts),
    }


def _read_derivation(
    *,
    by: tuple[Any, ...],
    standard: str | Mapping[Hashable, float] | None,
    statistic: str,
    contrasts: tuple[Section, ...],
) -> Derivation:
    steps = (Contrast(x["key"], x["level"], x["reference"], x["as"]) for x in contrasts)
    return Derivation(by, standard, statistic, tuple(steps))


def _write_rows(rows: Figures) -> Section:
    return present(
        index=rows.labels,
        area=rows.keys.area,
        time=rows.keys.time,
        strata=rows.keys.strata,
        time_as_number=rows.clock,
        names=rows.display.names,
        label=rows.display.label_column,
        per=rows.display.per,
        unit=rows.display.unit,
        measure=rows.measure,
        contrast=rows.contrast,
        direct=rows.direct,
        direct_se=rows.direct_se,
        sampled=rows.sampled,
        censored=rows.censored,
        population=rows.population,
        shows_population=rows.shows_population,
        trials=rows.trials,
        groups=rows.groups,
        areas_count_equally=rows.is_average_area,
        for_maps=dict(rows.map_attrs),
    )


def _read_rows(
    *,
    index: pd.Index,
    area: tuple[Hashable, ...],
    strata: tuple[str, ...],
    per: float,
    measure: Measure,
    direct: np.ndarray,
    direct_se: np.ndarray,
    sampled: np.ndarray,
    groups: pd.DataFrame,
    shows_population: bool,
    areas_count_equally: bool,
    for_maps: Mapping[str, Any],
    time: str | None = None,
    time_as_number: np.ndarray | None = None,
    names: pd.Index | None = None,
    label: str | None = None,
    unit: str | None = None,
    contrast: ContrastKind | None = None,
    censored: np.ndarray | None = None,
    population: np.ndarray | None = None,
    trials: np.ndarray | None = None,
) -> Figures:
    return Figures(
        labels=index,
        keys=Keys(area, time, strata),
        display=Display(names, per, unit, label),
        measure=measure,
        direct=direct,
        direct_se=direct_se,
        sampled=sampled,
        censored=censored,
        population=population,
        shows_population=shows_population,
        trials=trials,
        groups=groups,
        clock=time_as_number,
        contrast=contrast,
        is_average_area=areas_count_equally,
        map_attrs=for_maps,
    )


def _write_origin(origin: Origin | None) -> Section:
    """Store the two origins that are known to hold no person's record, and no other."""
    if isinstance(origin, FittedRows):
        section = present(
            fit=write_fit(origin.result),
            random_seed=origin.random_seed,
            draw_count=origin.draw_count,
            predicted=None if origin.new is None else _write_predicted(origin.new),
        )
        return {"from_fit": section}
    if isinstance(origin, DrawnRows):
        means = write_aggregate(replace(origin.means, origin=None))
        return {"from_means": present(means=means, boundaries=foreign.Outlines.of(origin.outlines))}
    return {}


def _read_fitted_rows(
    families: tuple[Family, ...],
    *,
    fit: Section,
    random_seed: int,
    draw_count: int | None = None,
    predicted: Section | None = None,
) -> FittedRows:
    result = read_fit(fit, families)
    new = None if predicted is None else read(_read_predicted, predicted, result)
    return FittedRows(result, random_seed, new, draw_count)


def _read_drawn_rows(*, means: Section, boundaries: Any = None) -> DrawnRows:
    return DrawnRows(read_aggregate(means, ()), boundaries)


def _write_predicted(new: Areas) -> Section:
    members = new.members if isinstance(new, NewRows) else ()
    return write_model(new) | {"members": tuple(map(_write_predicted, members))}


def _read_predicted(
    result: Result, *, declaration: Section, inputs: Section, members: tuple[Section, ...]
) -> Areas:
    fitted = result.areas
    own = read_model(declaration, inputs, [fitted.family])
    # The terms are those of the fitted rows, whose map has no islands added for the new ones.
    new = replace(own, structure=replace(own.structure, terms=fitted.structure.terms))
    if not isinstance(result, Stacked):
        return new
    pairs = zip(members, result.members.values(), strict=True)
    each = tuple(read(_read_predicted, section, member) for section, member in pairs)
    return NewRows(
        **{field.name: getattr(new, field.name) for field in fields(Areas)}, members=each
    )
