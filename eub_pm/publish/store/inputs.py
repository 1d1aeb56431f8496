"""The sections "declaration" and "inputs": what the user asked for, and of which rows.

The design and the terms are stored as they were learnt, since learning them again would mean
running the formula.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from eub_pm._util.notes import Note
from eub_pm.families import Family
from eub_pm.families.transforms import IDENTITY, TRANSFORMS
from eub_pm.publish.store import foreign
from eub_pm.publish.store.formulas import StoredFormula, StoredSide, able_to_predict, side_text
from eub_pm.publish.store.sections import Section, look_up, present, read
from eub_pm.spec.areas import Areas, Censoring, Display, Rescaling, Variances, read_only
from eub_pm.spec.declaration import SUPPLIED, Declaration, Supplied
from eub_pm.spec.design import Basis
from eub_pm.spec.side_formula import SideFormula
from eub_pm.spec.structure import Structure
from eub_pm.spec.table import keys_of
from eub_pm.spec.terms import Term
from eub_pm.spec.terms.ar1 import Ar1
from eub_pm.spec.terms.groups import Groups
from eub_pm.spec.terms.spatial import Spatial
from eub_pm.spec.terms.spline import Spline
from eub_pm.spec.terms.trend import Trend
from eub_pm.tables.cells.time import Clock
from eub_pm.tables.geography.graph import Graph

NOT_RECORDED = {"supplied": True}
"""In a declaration, stands for an array or a map. Its values are among the inputs."""


class TermFormat(NamedTuple):
    """How one kind of Gaussian term is stored."""

    type: type[Term]
    learnt: tuple[str, ...] = ()
    """What it takes from the fitted rows, beside the map or the reading of its times."""


TERM_FORMATS = {
    "spatial": TermFormat(Spatial),
    "trend": TermFormat(Trend, ("times",)),
    "ar1": TermFormat(Ar1, ("step",)),
    "groups": TermFormat(Groups),
    "spline": TermFormat(Spline, ("low", "high", "mean", "mixing")),
}


def write_model(areas: Areas) -> Section:
    """Return a model's declaration and inputs."""
    assert areas.declaration is not None
    options = {name: _marked(value) for name, value in areas.declaration.options().items()}
    structure = areas.structure
    inputs = present(
        rows=_write_rows(areas),
        sample=_write_sample(areas),
        design=_write_design(areas),
        terms=_write_terms(structure),
        map=_write_map(structure),
        family_densities=foreign.densities_to_know_by(areas.family),
        warnings=tuple(areas.warnings),
        notes=tuple(areas.notes),
    )
    return {"declaration": {"family": areas.family.name, **options}, "inputs": inputs}


def read_model(declaration: Section, inputs: Section, families: Iterable[Family]) -> Areas:
    """Invert `write_model`. `families` are those of the user's own that it may need."""
    declared = read(Declaration, {name: _unmarked(value) for name, value in declaration.items()})
    return able_to_predict(read(_read_inputs, inputs, declared, families))


def _marked(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple(map(_marked, value))
    return NOT_RECORDED if isinstance(value, Supplied) else value


def _unmarked(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple(map(_unmarked, value))
    return SUPPLIED if isinstance(value, dict) else value


def _column_name(option: Any) -> str | None:
    return option if isinstance(option, str) else None


def _read_inputs(
    declared: Declaration,
    families: Iterable[Family],
    *,
    rows: Section,
    sample: Section,
    design: Section,
    terms: Section,
    map: Section | None = None,
    family_densities: np.ndarray | None = None,
    warnings: tuple[Note | str, ...] = (),
    notes: tuple[Note | str, ...] = (),
) -> Areas:
    of_rows, structure = read(_read_rows, rows, declared)
    if map is not None:
        structure |= read(_read_map, map)
    structure |= read(_read_terms, terms, structure.get("graph"))
    structure |= {"p_formula": _column_name(declared.p), "nu_formula": declared.nu}
    transforms = {IDENTITY.name: IDENTITY, **TRANSFORMS}
    return Areas(
        family=foreign.family_from(families, str(declared.family), family_densities),
        transform=look_up(transforms, "transform", str(declared.transform or IDENTITY.name)),
        declaration=declared,
        codes=declared.codes,
        area_column=_column_name(declared.area),
        structure=Structure(**structure),
        warnings=warnings,
        notes=notes,
        **of_rows,
        **read(_read_sample, sample, declared),
        **read(_read_design, design, declared),
    )


def _write_rows(areas: Areas) -> Section:
    return present(
        index=areas.labels,
        id_columns=areas.id_columns,
        names=areas.display.names,
        time=areas.structure.time_column,
        time_as_number=areas.structure.time,
        strata=dict(areas.strata),
        groups=areas.groups,
        position_in_table=areas.kept,
    )


def _read_rows(
    declared: Declaration,
    *,
    index: pd.Index,
    groups: pd.DataFrame,
    id_columns: tuple[Hashable, ...],
    strata: Mapping[str, pd.Index],
    names: pd.Index | None = None,
    time: str | None = None,
    time_as_number: np.ndarray | None = None,
    position_in_table: np.ndarray | None = None,
) -> tuple[Section, Section]:
    """Return what the rows' keys and names give to `Areas`, and what they give to `Structure`."""
    unit = (declared.unit or "").strip() or None
    of_areas = {
        "labels": index,
        "id_columns": id_columns,
        "strata": strata,
        "groups": groups,
        "kept": position_in_table,
        "display": Display(names, declared.per or 1, unit, _column_name(declared.label)),
    }
    area_ids = keys_of(index, time, tuple(strata)).areas(index)
    return of_areas, {"time": time_as_number, "time_column": time, "area_ids": area_ids}


def _write_sample(areas: Areas) -> Section:
    section = present(
        response=areas.z,
        size=areas.n,
        size_described=areas.size_description,
        population=areas.population,
    )
    if (rescaling := areas.rescaling) is not None:
        section |= {"untransformed": rescaling.direct, "log_jacobian": rescaling.log_jacobian}
    if (variances := areas.variances) is not None:
        section |= present(
            variance_given=variances.given,
            variance_used=variances.used,
            sample_size=variances.sample_size,
        )
    if (censoring := areas.censoring) is not None:
        section |= {"at_least": censoring.low, "at_most": censoring.high}
        section["censored_ranges"] = censoring.ranges
    return section


def _read_sample(
    declared: Declaration,
    *,
    response: np.ndarray,
    size: np.ndarray,
    size_described: str,
    population: np.ndarray | None = None,
    untransformed: np.ndarray | None = None,
    log_jacobian: np.ndarray | None = None,
    variance_given: np.ndarray | None = None,
    variance_used: np.ndarray | None = None,
    sample_size: np.ndarray | None = None,
    at_least: np.ndarray | None = None,
    at_most: np.ndarray | None = None,
    censored_ranges: tuple[tuple[float, float], ...] = (),
) -> Section:
    found = {
        "z": read_only(response),
        "n": read_only(size),
        "size_description": size_described,
        "size_column": _column_name(getattr(declared, declared.size_option)),
        "population": population,
    }
    if untransformed is not None and log_jacobian is not None:
        found["rescaling"] = Rescaling(untransformed, log_jacobian)
    if variance_given is not None and variance_used is not None:
        found["variances"] = Variances(
            variance_given,
            variance_used,
            sample_size,
            smoothed=declared.smooth_variance,
            pooled=declared.pool_variance,
        )
    if at_least is not None and at_most is not None:
        found["censoring"] = Censoring(at_least, at_most, censored_ranges)
    return found


def _write_design(areas: Areas) -> Section:
    formula, basis = areas.formula, areas.basis
    return {
        "terms": basis.terms,
        "orthogonal": areas.design,
        "centre": basis.centre,
        "rotation": basis.rotation,
        "to_beta": basis.to_beta,
        "covariates": areas.covariates,
        "covariate_columns": formula.covariate_columns,
        "response_name": formula.response_name,
        "response_columns": formula.response_columns,
        "response_is_a_column": formula.plain_response,
        "median_sizes": dict(areas.median_sizes),
    }


def _read_design(
    declared: Declaration,
    *,
    terms: tuple[str, ...],
    orthogonal: np.ndarray,
    centre: np.ndarray,
    rotation: np.ndarray,
    to_beta: np.ndarray,
    covariates: pd.DataFrame,
    covariate_columns: tuple[str, ...],
    response_name: str,
    response_columns: tuple[str, ...],
    response_is_a_column: bool,
    median_sizes: Mapping[str, float],
) -> Section:
    formula = StoredFormula(
        text=declared.formula,
        terms=terms,
        response_name=response_name,
        response_columns=response_columns,
        covariate_columns=covariate_columns,
        plain_response=response_is_a_column,
    )
    return {
        "design": read_only(orthogonal),
        "basis": Basis(terms, centre, rotation, to_beta),
        "formula": formula,
        "covariates": covariates,
        "median_sizes": median_sizes,
    }


def _write_map(structure: Structure) -> Section | None:
    if (graph := structure.graph) is None:
        return None
    return present(
        ids=graph.ids,
        pairs=graph.pairs,
        component=graph.component,
        lists_every_area=graph.lists_islands,
        boundaries=foreign.Outlines.of(graph.boundaries),
        position_of_row=structure.node,
    )


def _read_map(
    *,
    ids: pd.Index,
    pairs: np.ndarray,
    component: np.ndarray,
    lists_every_area: bool,
    position_of_row: np.ndarray | None = None,
    boundaries: Any = None,
) -> Section:
    graph = Graph(ids, pairs, component, lists_every_area, boundaries)
    return {"graph": graph, "node": position_of_row}


def _write_terms(structure: Structure) -> Section:
    clocks = structure.clocks.items()
    return {
        "gaussian": tuple(map(_write_term, structure.terms)),
        "columns": structure.inputs,
        "times": {name: {"unit": clock.unit, "order": clock.order} for name, clock in clocks},
        "spline_arguments": {name: _write_side(x) for name, x in structure.curves.items()},
        "formulas": {name: _write_side(x) for name, x in structure.parameters.items()},
        "p_design": structure.p_design,
        "nu_design": structure.nu_design,
    }


def _read_terms(
    graph: Graph | None,
    *,
    gaussian: tuple[Section, ...],
    columns: pd.DataFrame,
    times: Mapping[str, Section],
    spline_arguments: Mapping[str, Section],
    formulas: Mapping[str, Section],
    p_design: np.ndarray,
    nu_design: np.ndarray,
) -> Section:
    clocks = {name: read(_read_clock, section) for name, section in times.items()}
    return {
        "terms": tuple(read(_read_term, section, graph, clocks) for section in gaussian),
        "inputs": columns,
        "clocks": clocks,
        "curves": {name: read(_read_side, x) for name, x in spline_arguments.items()},
        "parameters": {name: read(_read_side, x) for name, x in formulas.items()},
        "p_design": p_design,
        "nu_design": nu_design,
    }


def _read_clock(*, unit: str | None, order: tuple[Any, ...]) -> Clock:
    return Clock(unit, order)


def _write_term(term: Term) -> Section:
    name = next(name for name, each in TERM_FORMATS.items() if each.type is type(term))
    learnt = {field: getattr(term, field) for field in TERM_FORMATS[name].learnt}
    return {
        "type": name,
        "text": term.text,
        "columns": term.columns,
        "by": term.by,
        "learnt": learnt,
    }


def _read_term(
    graph: Graph | None,
    clocks: Mapping[str, Clock],
    *,
    type: str,
    text: str,
    columns: tuple[str, ...],
    learnt: Section,
    by: tuple[str, ...] = (),
) -> Term:
    term_type = look_up(TERM_FORMATS, "kind of term", type).type
    fields = {"text": text, "columns": columns, "by": by, **learnt}
    if term_type.needs_graph:
        fields["graph"] = graph
    if term_type.roles[0] == "time":
        fields["clock"] = clocks[columns[0]]
    return read(term_type, fields)


def _write_side(side: SideFormula | StoredSide) -> Section:
    return {
        "text": side_text(side),
        "terms": side.terms,
        "columns": side.columns,
        "centre": side.centre,
        "scale": side.scale,
    }


def _read_side(
    *,
    text: str,
    terms: tuple[str, ...],
    columns: tuple[str, ...],
    centre: np.ndarray,
    scale: np.ndarray,
) -> StoredSide:
    return StoredSide(text, terms, columns, centre, scale)
