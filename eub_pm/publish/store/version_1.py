"""Turning a file of format 1 into the sections of format 2.

Format 1 stored the fields of the classes of its day. They are read here as plain records, so this
file depends on the two formats alone and need never change.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from eub_pm.publish.store.codec import Kind
from eub_pm.publish.store.inputs import NOT_RECORDED
from eub_pm.publish.store.sections import CACHE, Section, present

Record = dict[str, Any]

_RESULT = "areas problem seconds warnings method"
_MAXIMUM = f"{_RESULT} theta loglik converged trace integration"
_SAMPLED = f"{_RESULT} chains layout random_seed accuracy"
_FIELDS = {
    "maximum_likelihood": _MAXIMUM,
    "field_maximum": f"{_MAXIMUM} layout errors summit fitted",
    "posterior_draws": _SAMPLED,
    "field_draws": _SAMPLED,
    "field_integral": f"{_SAMPLED} found",
    "stack": f"{_RESULT} members weights findings",
    "problem": "family n design p typical_nu log_nu_bounds restricted windows",
    "windows": "low high most common",
    "layout": "n_scales n_correlations n_nu_slopes n_p_slopes",
    "points": "few many ess",
    "integration": "nodes draws ess converged",
    "nodes": "theta weight precision shift log_density mean variance gamma covariance",
    "arviz_group": "variables coordinates attrs",
    "areas": "family labels z n design basis formula area_column size_description warnings "
    "transform rescaling variances censoring display covariates size_column notes structure kept "
    "id_columns codes median_sizes",
    "family": "name densities",
    "transform": "name",
    "basis": "terms centre rotation to_beta",
    "formula": "text terms response_name response_columns covariate_columns plain_response",
    "side_formula": "text terms columns centre scale",
    "rescaling": "direct log_jacobian",
    "variances": "given used sample_size smoothed",
    "censoring": "low high ranges",
    "display": "names per unit label_column",
    "missing_codes": "values words",
    "structure": "terms inputs p_design nu_design p_formula nu_formula graph node time time_column "
    "area_ids warnings notes clocks parameters curves",
    "clock": "unit order",
    "graph": "ids pairs component lists_islands boundaries",
    "spatial": "text columns graph",
    "trend": "text columns clock times",
    "ar1": "text columns clock step",
    "groups": "text columns",
    "spline": "text columns low high mean mixing",
}


def _record_of(kind: str) -> Callable[..., Record]:
    return lambda **fields: {"kind": kind, **fields}


KINDS = tuple(Kind(name, (), fields, build=_record_of(name)) for name, fields in _FIELDS.items())


def migrated(values: Record) -> Section:
    """Return what format 2 would have held of the same fit."""
    groups = values["idata"]
    if groups is not None:
        groups = {name: _without(group, "kind") for name, group in groups.items()}
    return present(fit=_fit(values["result"]), sampler_output=groups)


def _without(record: Record, *names: str) -> Record:
    return {name: value for name, value in record.items() if name not in names}


def _fit(result: Record) -> Section:
    areas, problem = result["areas"], result["problem"]
    name, posterior = _POSTERIORS[result["kind"]]
    return {
        "type": name,
        "declaration": _declaration(areas, problem["p"]),
        "inputs": _inputs(areas, _groups(result)),
        "method": result["method"],
        "held_p": problem["p"],
        "reml": problem["restricted"],
        "seconds": result["seconds"],
        "warnings": result["warnings"],
        "posterior": posterior(result),
    }


def _declaration(areas: Record, held_p: float | None) -> Section:
    """Gather the options. Format 1 kept a few of them only in the wording of its notes."""
    structure, display, codes = areas["structure"], areas["display"], areas["codes"]
    graph, transform = structure["graph"], areas["transform"]["name"]
    shapes = None if graph is None else graph["boundaries"]
    ids = areas["id_columns"]
    unnamed_labels = None if display["names"] is None else NOT_RECORDED
    return present(
        formula=areas["formula"]["text"],
        family=areas["family"]["name"],
        **_sizes(areas),
        transform=None if transform == "identity" else transform,
        area=ids if len(ids) > 1 else areas["area_column"],
        time=structure["time_column"],
        neighbours=None if graph is None else NOT_RECORDED,
        neighbour_id=None if shapes is None else shapes.index.name,
        p=structure["p_formula"] or held_p,
        nu=structure["nu_formula"],
        **_censoring(areas),
        missing=(*codes["values"], *codes["words"]) or None,
        label=display["label_column"] or unnamed_labels,
        per=None if display["per"] == 1 else display["per"],
        unit=display["unit"],
    )


def _sizes(areas: Record) -> Section:
    option, _, described = areas["size_description"].partition(" = ")
    options = {option: areas["size_column"] or NOT_RECORDED}
    if option == "limits":
        options[option] = tuple(described.split(" to ", 1))
    if found := re.search(r"taken to be at ([\d.]+)% confidence", " ".join(areas["notes"])):
        options[f"{option}_level"] = round(float(found[1]) / 100, 12)
    if (variances := areas["variances"]) is not None:
        options["smooth_variance"] = variances["smoothed"]
        if variances["sample_size"] is not None:
            options.setdefault("sample_size", NOT_RECORDED)
    return options


def _censoring(areas: Record) -> Section:
    if areas["censoring"] is None:
        return {}
    ranges = [(int(low), int(high)) for low, high in areas["censoring"]["ranges"]]
    several = NOT_RECORDED if len(ranges) > 1 else None
    if not any("censored for their protection" in note for note in areas["notes"]):
        return {"censored": several or ranges[0]}
    # Any range that overlapped the protected one was widened to hold it.
    return {"protect": min(ranges, key=lambda ends: ends[1] - ends[0]), "censored": several}


def _inputs(areas: Record, groups: pd.DataFrame) -> Section:
    structure, basis, formula = areas["structure"], areas["basis"], areas["formula"]
    rows = present(
        index=areas["labels"],
        id_columns=areas["id_columns"],
        names=areas["display"]["names"],
        time=structure["time_column"],
        time_as_number=structure["time"],
        strata={},
        groups=groups,
        position_in_table=areas["kept"],
    )
    design = {
        **_without(basis, "kind"),
        "orthogonal": areas["design"],
        "covariates": areas["covariates"],
        "covariate_columns": formula["covariate_columns"],
        "response_name": formula["response_name"],
        "response_columns": formula["response_columns"],
        "response_is_a_column": formula["plain_response"],
        "median_sizes": areas["median_sizes"],
    }
    return present(
        rows=rows,
        sample=_sample(areas),
        design=design,
        terms=_terms(structure),
        map=_map(structure),
        family_densities=areas["family"]["densities"],
        warnings=areas["warnings"],
        notes=areas["notes"],
    )


def _groups(result: Record) -> pd.DataFrame:
    """Return the columns that could sort areas into regions. Only the formulas' were stored."""
    areas = result["areas"]
    covariates = areas["covariates"]
    in_terms = [
        term["columns"][0] for term in areas["structure"]["terms"] if term["kind"] == "groups"
    ]
    names = [
        name
        for name, column in covariates.items()
        if name not in areas["labels"].names
        and (column.dtype.kind == "O" or name in in_terms)
        and column.duplicated().any()
    ]
    of_members = map(_groups, result.get("members", {}).values())
    groups = pd.concat([covariates[names].reset_index(drop=True), *of_members], axis=1)
    return groups.loc[:, ~groups.columns.duplicated()]


def _sample(areas: Record) -> Section:
    size = areas["n"]
    section = {"response": areas["z"], "size": size, "size_described": areas["size_description"]}
    if areas["size_description"].startswith("exposure"):
        # The exposure of a row with no count was not stored.
        section["population"] = np.where(size > 0, size, np.nan)
    if (rescaling := areas["rescaling"]) is not None:
        section |= {"untransformed": rescaling["direct"], "log_jacobian": rescaling["log_jacobian"]}
    if (variances := areas["variances"]) is not None:
        section |= {"variance_given": variances["given"], "variance_used": variances["used"]}
        section["sample_size"] = variances["sample_size"]
    if (censoring := areas["censoring"]) is not None:
        section |= {"at_least": censoring["low"], "at_most": censoring["high"]}
        section["censored_ranges"] = censoring["ranges"]
    return section


def _map(structure: Record) -> Section | None:
    if (graph := structure["graph"]) is None:
        return None
    return {
        **_without(graph, "kind", "lists_islands"),
        "lists_every_area": graph["lists_islands"],
        "position_of_row": structure["node"],
    }


def _terms(structure: Record) -> Section:
    def each_of(name: str) -> Section:
        return {key: _without(record, "kind") for key, record in structure[name].items()}

    gaussian = (
        {
            "type": term["kind"],
            "text": term["text"],
            "columns": term["columns"],
            "learnt": _without(term, "kind", "text", "columns", "graph", "clock"),
        }
        for term in structure["terms"]
    )
    return {
        "gaussian": tuple(gaussian),
        "columns": structure["inputs"],
        "times": each_of("clocks"),
        "spline_arguments": each_of("curves"),
        "formulas": each_of("parameters"),
        "p_design": structure["p_design"],
        "nu_design": structure["nu_design"],
    }


def _parameter_names(result: Record) -> tuple[str, ...]:
    """Name the parameters that format 1 put at the end of each vector."""
    structure, layout = result["areas"]["structure"], result.get("layout", {})
    terms, formulas = structure["terms"], structure["parameters"]
    names = [f"log sigma[{term['text']}]" for term in terms]
    names += [f"logit rho[{term['text']}]" for term in terms if term["kind"] == "ar1"]
    if layout.get("n_nu_slopes"):
        names += [f"log nu[{term}]" for term in formulas["nu"]["terms"]]
    if layout.get("n_p_slopes"):
        names += [f"logit p[{term}]" for term in formulas["p"]["terms"]]
    return (*names, "log nu", "log p")


def _vectors(result: Record, theta: np.ndarray) -> Section:
    names = _parameter_names(result)
    leading, values = np.split(theta, [theta.shape[-1] - len(names)], axis=-1)
    coefficients, term_values = np.split(leading, [len(result["areas"]["basis"]["terms"])], axis=-1)
    return {
        "names": names,
        "values": values,
        "coefficients": coefficients,
        "term_values": term_values,
    }


def _maximum(result: Record) -> Section:
    return {
        "parameters": _vectors(result, result["theta"]),
        "log_likelihood": result["loglik"],
        "converged": result["converged"],
        "trace": result["trace"],
    }


def _nodes(result: Record, nodes: Record) -> Section:
    return {
        "parameters": _vectors(result, nodes["theta"]),
        "weight": nodes["weight"],
        "left_out_mean": nodes["mean"],
        "left_out_variance": nodes["variance"],
        "left_out_log_density": nodes["log_density"],
        "coefficient_mean": nodes["gamma"],
        "coefficient_covariance": nodes["covariance"],
        CACHE: {"site_precision": nodes["precision"], "site_shift": nodes["shift"]},
    }


def _integral(result: Record, integration: Record) -> Section:
    return {
        "points": _nodes(result, integration["nodes"]),
        "parameter_draws": _vectors(result, integration["draws"]),
        "effective_points": integration["ess"],
        "converged": integration["converged"],
    }


def _maximum_likelihood(result: Record) -> Section:
    points = result["integration"]
    return {
        "maximum": _maximum(result),
        "points_for_tables": _vectors(result, points["few"]),
        "points_for_draws": _vectors(result, points["many"]),
        "effective_points": points["ess"],
    }


def _field_maximum(result: Record) -> Section:
    return {
        "maximum": _maximum(result),
        "standard_errors": _vectors(result, result["errors"]),
        "at_maximum": _nodes(result, result["fitted"]),
        "integral": _integral(result, result["integration"]),
    }


def _draws(result: Record) -> Section:
    return {
        "chains": _vectors(result, result["chains"]),
        "random_seed": result["random_seed"],
        "diagnostics": dict(result["accuracy"]),
    }


def _field_integral(result: Record) -> Section:
    return {"draws": _draws(result), "integral": _integral(result, result["found"])}


def _stack(result: Record) -> Section:
    return {
        "names": tuple(result["members"]),
        "members": tuple(map(_fit, result["members"].values())),
        "weights": result["weights"],
        "findings": result["findings"],
    }


_POSTERIORS = {
    "maximum_likelihood": ("empirical_bayes", _maximum_likelihood),
    "field_maximum": ("empirical_bayes_with_terms", _field_maximum),
    "posterior_draws": ("draws", _draws),
    "field_draws": ("draws_with_terms", _draws),
    "field_integral": ("integral_with_terms", _field_integral),
    "stack": ("stack", _stack),
}
