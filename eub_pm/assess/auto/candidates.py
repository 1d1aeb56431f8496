"""The models that `auto` tries, written from what a model was given."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError, suggest
from eub_pm.families.transforms import IDENTITY, get_transform
from eub_pm.spec.areas import Areas
from eub_pm.spec.declaration import Declaration
from eub_pm.spec.term_syntax import split_terms
from eub_pm.spec.terms import Graph
from eub_pm.tables.cells.columns import has_column, name_key

_CURVE_VALUES = 25
"""A covariate needs more distinct values than this to be given a curve."""
_MOST_CURVES = 5
_SHIFTS = (0.0, 0.003, 0.01, 0.03, 0.1, 0.3, 1.0)
"""What may be added to a covariate before its logarithm, as shares of its mean."""
_WORDS = {
    "spatial": "map",
    "trend": "times",
    "ar1": "times",
    "groups": "groups",
    "spline": "own curves",
}


class Recipe(NamedTuple):
    """What a candidate adds to the plain formula."""

    terms: bool = False
    """The map, the times and the groups, and any Gaussian terms that the user wrote."""
    curves: bool = False
    """A curve in each covariate and, for counts, in the size."""
    uncertain: bool = False
    """Whether p is estimated, rather than held at 1."""
    nu_by_size: bool = False
    p_by_size: bool = False
    rescaled: bool = False
    """Whether it is on the other scale, with skewed covariates logged if that is the log scale."""


_RICH = Recipe(terms=True, curves=True, uncertain=True)
_RECIPES = (
    # The simplest are the safe choice when there are too few areas to tell.
    Recipe(),
    Recipe(uncertain=True),
    Recipe(terms=True),
    _RICH._replace(uncertain=False),
    _RICH,
    # Small areas are often more unlike each other than large ones, or more often odd.
    _RICH._replace(nu_by_size=True),
    _RICH._replace(p_by_size=True),
    _RICH._replace(rescaled=True, uncertain=False),
    _RICH._replace(rescaled=True),
    _RICH._replace(rescaled=True, nu_by_size=True),
)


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
    size_has_curve: bool
    scale: str | None
    """Another scale that suits the direct estimates."""
    steadier: bool | None
    """Whether the sampling variances are clearly steadier on that scale, or on the user's."""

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
        scale = _scale(areas)
        numbers, curved = _numbers(areas, logged=scale == "log")
        size = _size(declaration, frame, areas)
        terms = _terms(declaration, frame, areas, groups)
        is_new = size is not None and areas.family.counts and not _explained(areas)
        many = len(np.unique(areas.only_sampled(areas.n))) > _CURVE_VALUES
        return cls(
            declaration,
            frame,
            plain,
            terms,
            numbers,
            curved,
            size,
            is_new,
            many,
            scale,
            _steadier(areas, scale),
        )

    def recipes(self) -> dict[str, Recipe]:
        """Return the candidates that there are ingredients for, by name."""
        given, curves = self.declaration, bool(self.curved or self.size_is_new)
        possible = Recipe(
            terms=bool(self.terms),
            curves=curves,
            uncertain=given.p is None,
            nu_by_size=self.size is not None and given.nu is None and given.held_p != 0,
            p_by_size=self.size is not None and given.p is None,
            rescaled=self.scale is not None and self.steadier is not False,
        )
        wanted = [each._replace(rescaled=each.rescaled or bool(self.steadier)) for each in _RECIPES]
        distinct = dict.fromkeys(Recipe(*map(bool.__and__, each, possible)) for each in wanted)
        return {self._name(recipe): recipe for recipe in distinct}

    def _name(self, recipe: Recipe) -> str:
        parts = [*dict.fromkeys(self.terms.values())] * recipe.terms
        parts += ["curves"] * (recipe.curves and bool(self.curved))
        parts += ["size"] * (recipe.curves and self.size_is_new)
        details = [
            *[f"{self.scale} scale"] * recipe.rescaled,
            *["p = 1"] * (not recipe.uncertain and self.declaration.p is None),
            *["nu by size"] * recipe.nu_by_size,
            *["p by size"] * recipe.p_by_size,
        ]
        return ", ".join([" + ".join(parts) or "plain", *details])

    def descriptions(self) -> dict[str, str]:
        """Put each field of `Recipe` in plain words, in the order in which they are added."""
        curves = [f"curves in {', '.join(self.curved)}"] * bool(self.curved)
        curves += ["the areas' size as a covariate"] * self.size_is_new
        return {
            "terms": " and ".join(f"the {words}" for words in dict.fromkeys(self.terms.values())),
            "curves": " and ".join(curves),
            "uncertain": "the uncertain prior, under which only some areas stand out",
            "nu_by_size": "area effects whose spread changes with size",
            "p_by_size": "a chance of standing out that changes with size",
            "rescaled": f"the {self.scale} scale",
        }

    def declare(self, recipe: Recipe) -> Declaration:
        """Write a candidate."""
        given, pieces = self.declaration, [self.plain]
        logs = {x: log for x, log in self.numbers.items() if log and recipe.rescaled}
        for x, log in logs.items():
            # A term that is written on its own is replaced, and any other is subtracted.
            alone = rf"(?<=[~+] ){re.escape(x)}(?= \+ [^()]*$|$)"
            pieces[0], found = re.subn(alone, log.replace("\\", "\\\\"), pieces[0], count=1)
            pieces += [f"- {x} + {log}"] * (not found)
        terms = [*self.terms] * recipe.terms
        if recipe.curves:
            curved = [logs.get(x, x) for x in self.curved]
            if self.size_is_new:
                curved += [str(self.size)] * self.size_has_curve
                pieces += [f"+ {self.size}"] * (not self.size_has_curve)
            terms += [f"s({x})" for x in curved]
        pieces += [f"+ {term}" for term in dict.fromkeys(terms)]
        changes: dict[str, Any] = {"formula": " ".join(pieces)}
        if not any(term.startswith("spatial(") for term in terms):
            changes |= {"neighbours": None, "neighbour_id": None}
        if not recipe.uncertain and given.p is None:
            changes["p"] = 1
        if recipe.p_by_size:
            changes["p"] = f"~ {self.size}"
        if recipe.nu_by_size:
            changes["nu"] = f"~ {self.size}"
        return replace(
            given, **changes, transform=self.scale if recipe.rescaled else given.transform
        )


def _with_columns(
    declaration: Declaration, frame: pd.DataFrame, areas: Areas
) -> tuple[Declaration, pd.DataFrame]:
    """Give a column to each role that a formula may need, if it was given as an array."""
    structure, named = areas.structure, dict[str, Any]()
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


def _logarithm(x: str, values: np.ndarray) -> str | None:
    """Write the shifted logarithm that makes a positive, skewed covariate most nearly symmetric.

    A plain logarithm would give any value near zero great leverage.
    """

    def skew(v: np.ndarray) -> float:
        return float(np.mean((v - v.mean()) ** 3) / v.std() ** 3)

    if len(np.unique(values)) < 3 or values.min() < 0 or skew(values) <= 0:
        return None
    shifts = [float(f"{share * values.mean():.1g}") for share in _SHIFTS[int(values.min() == 0) :]]
    shift = min(shifts, key=lambda each: abs(skew(np.log(values + each))))
    if abs(skew(np.log(values + shift))) > skew(values):
        return None
    return f"log({x} + {shift:g})" if shift else f"log({x})"


def _numbers(areas: Areas, logged: bool) -> tuple[dict[str, str | None], tuple[str, ...]]:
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
        logs[x] = _logarithm(x, values) if logged else None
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


def _steadier(areas: Areas, scale: str | None) -> bool | None:
    """Tell on which scale the sampling variances are free of the estimates, if that is clear.

    A model takes them as known. Where they move with the estimates, it trusts the low ones too
    much, and its leave-one-out density does not show the harm.
    """
    if scale is None:
        return None
    with np.errstate(all="ignore"):
        expected = -2 * np.log(get_transform(scale).slope(areas.direct))
        sizes = None if areas.variances is None else areas.variances.sample_size
        columns = [2 * np.log(areas.direct_se), expected, np.ones(len(expected))]
        table = np.array(columns if sizes is None else [*columns, np.log(sizes)]).T
    table = table[np.isfinite(table).all(axis=1)]
    if len(table) < _CURVE_VALUES or not np.ptp(table[:, 1]):
        return None
    # The slope is 1 if the other scale steadies the variances, and 0 if they are steady already.
    solver = np.linalg.pinv(table[:, 1:])
    slopes = solver @ table[:, 0]
    error = np.std(table[:, 0] - table[:, 1:] @ slopes, ddof=len(slopes)) * np.linalg.norm(
        solver[0]
    )
    if abs(slopes[0] - 0.5) < max(3 * error, 0.3):
        return None
    if slopes[0] < 0.5:
        return False
    # Over a narrow range of estimates the variances move too little to do harm.
    return True if table[:, 1].std() > 1 else None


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
