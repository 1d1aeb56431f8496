"""The table of one Gaussian term's values."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError, suggest
from eub_pm.engines.ep.latent import Latent, fields_of
from eub_pm.engines.ep.nodes import Nodes
from eub_pm.engines.ep.propagation import Propagation
from eub_pm.families import ops
from eub_pm.posterior.pieces import pooled
from eub_pm.posterior.result import NO_TERMS
from eub_pm.spec.areas import Areas
from eub_pm.spec.problem import Problem
from eub_pm.spec.terms.base import Term

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix

_BISECTIONS = 30


def _position(areas: Areas, text: object) -> int:
    """Find the term that `text` names, whatever its spaces, and with or without its brackets."""
    texts = [term.text for term in areas.structure.terms]
    if not texts:
        raise DataError(NO_TERMS)
    unspaced = ["".join(each.split()) for each in texts]
    wanted = "".join(str(text).split())
    for form in (wanted, f"({wanted})"):
        if form in unspaced:
            return unspaced.index(form)
    raise DataError(f"The model has no Gaussian term {text!r}. {suggest(text, texts)}")


@dataclass(frozen=True, eq=False)
class TermDisplay:
    """The rows of a term's table, as a linear function of its values and of the coefficients."""

    term: Term
    position: int
    index: pd.Index
    of_values: csr_matrix | np.ndarray
    of_gamma: np.ndarray
    """Zero but for a spline, whose straight line is a column of the design."""

    @classmethod
    def of(cls, areas: Areas, text: str) -> TermDisplay:
        """Find the term that a user names."""
        position = _position(areas, text)
        term, inputs, basis = areas.structure.terms[position], areas.structure.inputs, areas.basis
        index, of_values = term.display(inputs)
        line = term.line(inputs)
        if line is None:
            of_gamma = np.zeros((len(index), len(basis.terms)))
        else:
            of_gamma = np.outer(line, basis.to_beta[basis.terms.index(str(term.line_column))])
        return cls(term, position, index, of_values, of_gamma)

    def table(
        self, level: float, estimate: np.ndarray, lower: np.ndarray, upper: np.ndarray
    ) -> pd.DataFrame:
        """Label the values, and record which term they are."""
        table = pd.DataFrame({"estimate": estimate, "lower": lower, "upper": upper}, self.index)
        table.attrs = {"term": self.term.text, "kind": self.term.kind, "level": level}
        return table


def effects_at(
    areas: Areas, problem: Problem, nodes: Nodes, text: str, level: float
) -> pd.DataFrame:
    """Tabulate a term's values, as further rows that have that term alone."""
    from scipy import sparse

    shown = TermDisplay.of(areas, text)
    fields = []
    for k, field in enumerate(fields_of(areas)):
        absent = sparse.csr_matrix((len(shown.index), len(field.levels)))
        added = sparse.csr_matrix(shown.of_values) if k == shown.position else absent
        z = sparse.vstack([sparse.csr_matrix(field.z), added], "csr")
        fields.append(replace(field, z=z.toarray() if isinstance(field.z, np.ndarray) else z))
    names = [term.text for term in areas.structure.terms]
    latent = Latent.of(np.vstack([areas.design, shown.of_gamma]), fields, names)
    engine = Propagation.build(areas, problem, latent)
    means, variances = nodes.marginals(engine, slice(len(areas.z), None))
    lower, upper = (
        _quantile(nodes.weight, means, variances, q) for q in ((1 - level) / 2, (1 + level) / 2)
    )
    return shown.table(level, nodes.weight @ means, lower, upper)


def _quantile(weight: np.ndarray, means: np.ndarray, variances: np.ndarray, q: float) -> np.ndarray:
    """Bisect for a quantile of each column's mixture of normals, from Chebyshev's bounds."""
    mean, variance = pooled(weight[:, None], means, variances)
    reach = np.sqrt(variance / min(q, 1 - q))
    low, high = mean - reach, mean + reach
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        below = weight @ ops.special().ndtr((middle - means) / np.sqrt(variances + ops.TINY)) < q
        low = np.where(below, middle, low)
        high = np.where(below, high, middle)
    return (low + high) / 2
