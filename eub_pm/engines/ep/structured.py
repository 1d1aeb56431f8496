"""What the results of models with Gaussian terms, or formulas for p and ν, share."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError, suggest
from eub_pm.engines.ep.conditional import Conditional
from eub_pm.engines.ep.integration import Nodes
from eub_pm.engines.ep.latent import Latent
from eub_pm.engines.ep.propagation import Propagation, side_designs
from eub_pm.engines.ep.source import Correlated, marginals
from eub_pm.families import ops
from eub_pm.posterior.cavities import Cavities
from eub_pm.posterior.loo import LeaveOneOut
from eub_pm.posterior.mixture import pooled
from eub_pm.posterior.result import NO_TERMS
from eub_pm.spec.areas import Areas
from eub_pm.spec.layout import Layout
from eub_pm.spec.problem import Problem, windows_of
from eub_pm.spec.terms.base import Field


def fields_of(areas: Areas, new: Areas | None = None) -> list[Field]:
    """Return each term's field over the fitted rows, followed by any `new` ones."""
    structure = areas.structure
    if new is None:
        return [term.field(structure.inputs) for term in structure.terms]
    inputs = pd.concat([structure.inputs, new.structure.inputs], ignore_index=True)
    return [term.field(inputs) for term in structure.terms]


def engine_of(
    areas: Areas, problem: Problem, design: np.ndarray, fields: Sequence[Field]
) -> Propagation:
    """Set up EP on rows that begin with those of `areas`."""
    names = [term.text for term in areas.structure.terms]
    return Propagation.build(areas, problem, Latent.of(design, fields, names))


def conditional(areas: Areas, problem: Problem, layout: Layout, design: Any = None) -> Conditional:
    """Return the rows of `areas` as arrays."""
    sides = side_designs(areas, problem)
    rows = areas.z, areas.n, *sides, design, windows_of(areas)
    return Conditional(areas.family, areas.transform, layout, *rows)


def source_of(
    areas: Areas,
    problem: Problem,
    layout: Layout,
    engine: Callable[[], Propagation],
    nodes: Nodes,
    new: Areas | None,
) -> Correlated:
    """Return the posterior of the fitted rows, whose `engine` is given, or of `new` ones."""
    rows = conditional(new or areas, problem, layout)
    if new is None:
        laws = nodes.mean, nodes.variance
        return Correlated(rows, nodes.theta, nodes.weight, *laws, engine, nodes, slice(None))
    design, span = np.vstack([areas.design, new.design]), slice(len(areas.z), None)
    longer = engine_of(areas, problem, design, fields_of(areas, new))
    laws = marginals(longer, nodes, span)
    return Correlated(rows, nodes.theta, nodes.weight, *laws, lambda: longer, nodes, span)


def left_out(areas: Areas, rows: Conditional, nodes: Nodes) -> LeaveOneOut:
    """Take each sampled row out of the nodes' weights as well as out of the Gaussian."""
    least = nodes.log_density.min(axis=0)
    weight = nodes.weight[:, None] * np.exp(least - nodes.log_density)
    total = weight.sum(axis=0)
    weight /= total
    mean, variance, nu, p = (
        x[:, areas.sampled] for x in (nodes.mean, nodes.variance, *rows.local(nodes.theta))
    )
    share = (weight * p).sum(axis=0)
    nu = np.exp((weight * p * np.log(nu)).sum(axis=0) / (share + 1e-300))
    cavities = Cavities(*pooled(weight, mean, variance), nu, share.clip(0, 1))
    return LeaveOneOut.of(areas, least - np.log(total), cavities)


def named_parameters(areas: Areas, layout: Layout, theta: np.ndarray) -> dict[str, np.ndarray]:
    """Return the σ's, ρ's and slopes of vectors along the last axis, in the user's units."""
    structure = areas.structure
    serial = [term.text for term in structure.terms if term.kind == "ar1"]
    groups: list[tuple[str, Sequence[str], np.ndarray]] = [
        ("sigma", [term.text for term in structure.terms], np.exp(theta[..., layout.log_scales])),
        ("rho", serial, ops.special().expit(theta[..., layout.logit_correlations])),
    ]
    if layout.n_nu_slopes:
        slopes = theta[..., layout.nu_slopes] / structure.nu_scale
        groups.append(("log nu", structure.nu_terms, slopes))
    if layout.n_p_slopes:
        groups.append(
            ("logit p", structure.p_terms, theta[..., layout.p_slopes] / structure.p_scale)
        )
    return {
        f"{kind}[{name}]": values[..., k]
        for kind, names, values in groups
        for k, name in enumerate(names)
    }


def find_term(areas: Areas, text: object) -> int:
    """Return the position of the term that `text` names, whatever its spaces."""
    texts = [term.text for term in areas.structure.terms]
    if not texts:
        raise DataError(NO_TERMS)
    keys = ["".join(each.split()) for each in texts]
    for key in ("".join(str(text).split()), f"({''.join(str(text).split())})"):
        if key in keys:
            return keys.index(key)
    raise DataError(f"The model has no Gaussian term {text!r}. {suggest(text, texts)}")


def displayed(areas: Areas, position: int) -> tuple[pd.Index, Any, np.ndarray]:
    """Return the rows of a term's effects, and what they take from its values and from γ."""
    term, inputs, basis = areas.structure.terms[position], areas.structure.inputs, areas.basis
    index, matrix = term.display(inputs)
    line = term.line(inputs)
    if line is None:
        return index, matrix, np.zeros((len(index), len(basis.terms)))
    return index, matrix, np.outer(line, basis.to_beta[basis.terms.index(str(term.line_column))])


def effects_at(
    areas: Areas, problem: Problem, nodes: Nodes, text: str, level: float
) -> pd.DataFrame:
    """Tabulate a term's values, as further rows that have that term alone."""
    from scipy import sparse

    position = find_term(areas, text)
    index, matrix, line = displayed(areas, position)
    fields = []
    for k, field in enumerate(fields_of(areas)):
        own = matrix if k == position else sparse.csr_matrix((len(index), len(field.levels)))
        z = sparse.vstack([sparse.csr_matrix(field.z), sparse.csr_matrix(own)], "csr")
        fields.append(replace(field, z=z.toarray() if isinstance(field.z, np.ndarray) else z))
    engine = engine_of(areas, problem, np.vstack([areas.design, line]), fields)
    means, variances = marginals(engine, nodes, slice(len(areas.z), None))
    mean, variance = pooled(nodes.weight[:, None], means, variances)
    limits = {}
    for name, q in (("lower", (1 - level) / 2), ("upper", (1 + level) / 2)):
        low, high = (mean + sign * np.sqrt(variance / min(q, 1 - q)) for sign in (-1, 1))
        for _ in range(30):
            middle = (low + high) / 2
            scores = (middle - means) / np.sqrt(variances + 1e-300)
            below = nodes.weight @ ops.special().ndtr(scores) < q
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        limits[name] = (low + high) / 2
    return effects_table(areas, position, level, index, {"estimate": mean, **limits})


def effects_table(
    areas: Areas, position: int, level: float, index: pd.Index, columns: dict[str, np.ndarray]
) -> pd.DataFrame:
    """Label a term's values, and record which term they are."""
    term, table = areas.structure.terms[position], pd.DataFrame(columns, index)
    table.attrs = {"term": term.text, "kind": term.kind, "level": level}
    return table
