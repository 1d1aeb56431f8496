"""The models that `auto` tries, written from what a model was given."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from eub_pm.data.areas import Areas
from eub_pm.data.columns import find_column, has_column, name_key
from eub_pm.data.declaration import Declaration
from eub_pm.data.term_syntax import split_terms
from eub_pm.errors import DataError, suggest
from eub_pm.terms import Graph
from eub_pm.transforms import IDENTITY

_CURVE_VALUES = 25
"""A covariate needs more distinct values than this to be given a curve."""
_MOST_CURVES = 5
_OTHER_SLAB = {"poisson": "poisson_shape", "poisson_shape": "poisson"}


class Recipe(NamedTuple):
    """What a candidate adds to the plain formula."""

    terms: bool = False
    """The map, the times and the groups, and any Gaussian terms that the user wrote."""
    curves: bool = False
    """A curve in each covariate and, for counts, in the size."""
    classical: bool = False
    nu_by_size: bool = False
    p_by_size: bool = False
    other_slab: bool = False
    scale: str | None = None
    logs: bool = False


def _quoted(name: object) -> str:
    return str(name) if re.fullmatch(r"[A-Za-z]\w*", str(name)) else f"`{name}`"


@dataclass(frozen=True)
class _KnownGraph:
    """Stands in for reading the neighbours again."""

    graph: Graph

    def __call__(self, *_: Any, **__: Any) -> tuple[Graph, tuple[()], tuple[()]]:
        return self.graph, (), ()


@dataclass(frozen=True, eq=False)
class Ingredients:
    """What there is to build candidates from, as pieces of formula."""

    declaration: Declaration
    frame: pd.DataFrame
    plain: str
    """The user's formula without its Gaussian terms."""
    terms: dict[str, str]
    """Each Gaussian term, with what it stands for in plain words."""
    numbers: dict[str, str | None]
    """Each numeric covariate that stands alone, with its logarithm if it has one."""
    curved: tuple[str, ...]
    """Those of them that have enough values for a curve."""
    size: str | None
    """The logarithm of the size, if it varies."""
    size_is_new: bool
    """Whether it can join the covariates: it is a count's, and not among them already."""
    scale: str | None
    """Another scale that suits the direct estimates."""

    @classmethod
    def gather(
        cls, declaration: Declaration, frame: pd.DataFrame, areas: Areas, groups: Sequence[str]
    ) -> Ingredients:
        """Look at a model's input; `groups` are columns of `frame`."""
        declaration, frame = _with_columns(declaration, frame, areas)
        if declaration.sample_size is not None and declaration.size_option != "sample_size":
            declaration = replace(declaration, smooth_variance=True)
        if (graph := areas.structure.graph) is not None:
            declaration = replace(declaration, neighbours=graph, read_graph=_KnownGraph(graph))
        plain, _ = split_terms(declaration.formula, frame)
        numbers, curved = _numbers(areas)
        size = _size(declaration, frame, areas)
        terms = _terms(declaration, frame, areas, groups)
        is_new = size is not None and areas.family.counts and not _explained(areas)
        return cls(declaration, frame, plain, terms, numbers, curved, size, is_new, _scale(areas))

    def declare(self, recipe: Recipe) -> Declaration:
        """Write a candidate."""
        given, pieces = self.declaration, [self.plain]
        logs = {x: log for x, log in self.numbers.items() if log and recipe.logs}
        pieces += [f"- {x} + {log}" for x, log in logs.items()]
        terms = [*self.terms] * recipe.terms
        if recipe.curves:
            curved = [logs.get(x, x) for x in self.curved]
            if self.size_is_new:
                many = len(np.unique(self.frame_sizes)) > _CURVE_VALUES
                curved += [str(self.size)] * many
                pieces += [f"+ {self.size}"] * (not many)
            terms += [f"s({x})" for x in curved]
        pieces += [f"+ {term}" for term in dict.fromkeys(terms)]
        changes: dict[str, Any] = {"formula": " ".join(pieces)}
        if not any(term.startswith("spatial(") for term in terms):
            changes |= {"neighbours": None, "neighbour_id": None}
        if recipe.classical and given.p is None:
            changes["p"] = 1
        if recipe.p_by_size and given.p is None:
            changes["p"] = f"~ {self.size}"
        if recipe.nu_by_size and given.nu is None:
            changes["nu"] = f"~ {self.size}"
        if recipe.other_slab:
            changes["family"] = _OTHER_SLAB[str(given.family)]
        return replace(given, **changes, transform=recipe.scale or given.transform)

    @property
    def frame_sizes(self) -> np.ndarray:
        """The sizes as they were given, as text."""
        name = getattr(self.declaration, self.declaration.size_option)
        return find_column(self.frame, name).astype(str).to_numpy(str)


def _with_columns(
    declaration: Declaration, frame: pd.DataFrame, areas: Areas
) -> tuple[Declaration, pd.DataFrame]:
    """Give a column to each role that a formula may need, if it was given as an array."""
    structure, named = areas.structure, {}
    roles = ["time", "sample_size", declaration.size_option]
    for role in ["area"] * (structure.graph is not None or structure.time is not None) + roles:
        given = getattr(declaration, role)
        if role == "area" and not isinstance(given, str):
            values = structure.area_ids.to_flat_index().to_series(index=areas.rows)
            given = values.reindex(range(len(frame))).to_numpy()
        if given is None or isinstance(given, str | tuple):
            continue
        name = role
        while has_column(frame, name):
            name += "_"
        frame, named[role] = frame.assign(**{name: given}), name
    return replace(declaration, **named), frame


def _numbers(areas: Areas) -> tuple[dict[str, str | None], tuple[str, ...]]:
    """Find the numeric covariates that enter as straight lines of their own."""
    bent = {term.line_column for term in areas.structure.terms}
    logs: dict[str, str | None] = {}
    curved = []
    for name, column in areas.covariates.items():
        if column.dtype.kind != "f" or name_key(name) == name_key(areas.structure.time_column):
            continue
        values, x = column.to_numpy(), _quoted(name)
        many = len(np.unique(areas.only_sampled(values))) > _CURVE_VALUES
        for log in ("log", "np.log"):
            if f"{log}({name})" in set(areas.basis.terms) - bent:
                curved += [f"{log}({x})"] * many
        if name not in areas.basis.terms or name in bent:
            continue
        curved += [x] * many
        if len(np.unique(values)) > 2 and values.min() >= 0:
            # A zero is put as far below the smallest positive value as that is above nothing.
            shift = f" + {values[values > 0].min():.3g}" * bool(values.min() == 0)
            logs[x] = f"log({x}{shift})"
    return logs, tuple(curved[:_MOST_CURVES])


def _size(declaration: Declaration, frame: pd.DataFrame, areas: Areas) -> str | None:
    name = declaration.sample_size or getattr(declaration, declaration.size_option)
    sizes = areas.n
    if areas.variances is not None and areas.variances.sample_size is not None:
        sizes = areas.variances.sample_size
    if not isinstance(name, str) or np.std(np.log(areas.only_sampled(sizes))) < 0.05:
        return None
    return f"log({_quoted(name)})"


def _explained(areas: Areas) -> bool:
    """Tell whether the covariates already hold the logarithm of the size, or nearly."""
    size, design = np.log(areas.only_sampled(areas.n)), areas.only_sampled(areas.design)
    design = np.column_stack([design, np.ones(len(size))])
    return bool((size - design @ np.linalg.lstsq(design, size)[0]).var() < 0.02 * size.var())


def _scale(areas: Areas) -> str | None:
    """Name the scale that keeps shares, or positive values, in their range."""
    direct = areas.only_sampled(areas.direct)
    if areas.family.counts or areas.transform is not IDENTITY or direct.min() < 0:
        return None
    if direct.max() <= 1:
        return "logit" if direct.min() > 0 and direct.max() < 1 else "arcsine"
    return "log" if direct.min() > 0 else None


def _terms(
    declaration: Declaration, frame: pd.DataFrame, areas: Areas, groups: Sequence[str]
) -> dict[str, str]:
    structure, (_, calls) = areas.structure, split_terms(declaration.formula, frame)
    kinds = {call.kind for call in calls}
    terms = {call.text: _WORDS[call.kind] for call in calls}
    area, time = _quoted(declaration.area), _quoted(declaration.time)
    if structure.graph is not None and "spatial" not in kinds and len(structure.graph.pairs):
        terms[f"spatial({area})"] = _WORDS["spatial"]
    times = 0 if structure.time is None else len(np.unique(areas.only_sampled(structure.time)))
    if times > 2 and "trend" not in kinds:
        terms[f"trend({time})"] = _WORDS["trend"]
    if times > 1 and "ar1" not in kinds and structure.area_ids[areas.sampled].has_duplicates:
        terms[f"ar1({time}, {area})"] = _WORDS["ar1"]
    grouped = {name_key(call.arguments[0]) for call in calls if call.kind == "groups"}
    for name in groups:
        if not isinstance(name, str) or not (has_column(frame, name) or name == frame.index.name):
            raise DataError(
                f"groups= (--group) names {name!r}, but the data have no such column of groups. "
                f"{suggest(name, frame.columns)}"
            )
        if name_key(name) not in grouped:
            terms[f"(1 | {_quoted(name)})"] = _WORDS["groups"]
        if times > 1:
            terms[f"ar1({time}, {_quoted(name)})"] = _WORDS["groups"]
    return terms


_WORDS = {
    "spatial": "the map",
    "trend": "the years",
    "ar1": "the years",
    "groups": "the groups",
    "spline": "your curves",
}
