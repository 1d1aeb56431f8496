"""Python code that repeats a fit, as far as the result records how it was made."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

from eub_pm._util.notes import worded
from eub_pm._util.options import OVERALL
from eub_pm.engines.hierarchical import Sampled
from eub_pm.engines.maximum import Maximum
from eub_pm.engines.stack.result import Stacked
from eub_pm.families import FAMILIES
from eub_pm.families.transforms import IDENTITY
from eub_pm.posterior.result import Result
from eub_pm.publish.report.answer import Answer, threshold_of
from eub_pm.spec.areas import Areas

_TO_SUPPLY = {
    "data": "the table of areas, as it was fitted",
    "neighbours": "the boundaries or the pairs of neighbours, as they were given",
    "sample_size": "the column of sample sizes",
    "censored": "the range of the counts that are given as words, or True",
    "protect": "the range of the counts to hide",
    "family": "an instance of the family's class",
    "weights": "each area's weight in the total",
    "totals": "each group's total",
    "groups": "each area's group",
}


class _Variable(str):
    """Something that a result does not record, so that the reader must supply it."""

    def __repr__(self) -> str:
        return str(self)


class _Code:
    """Lines of code, and the variables that they need."""

    def __init__(self) -> None:
        self.needed = {"data"}

    def variable(self, name: str) -> _Variable:
        self.needed.add(name)
        return _Variable(name)

    def fitted(self, result: Result) -> str:
        """Return an expression for a result."""
        if not isinstance(result, Stacked) or result.method == "auto":
            return f"{self.model(result)}.{_fitting(result)}"
        lines = (f"    {name!r}: {self.fitted(each)},\n" for name, each in result.members.items())
        return f"eub.stack({{\n{''.join(lines)}}})"

    def model(self, result: Result) -> str:
        areas = result.areas
        structure, display = areas.structure, areas.display
        ids = list(areas.id_columns) if len(areas.id_columns) > 1 else areas.area_column
        arguments = _keywords(
            family=areas.family.name if areas.family.name in FAMILIES else self.variable("family"),
            **self._sizes(areas),
            transform=None if areas.transform == IDENTITY else areas.transform.name,
            area=ids,
            time=structure.time_column,
            neighbours=None if structure.graph is None else self.variable("neighbours"),
            neighbour_id=_neighbour_id(areas),
            p=structure.p_formula or result.problem.p,
            nu=structure.nu_formula,
            **self._censoring(areas),
            missing=[*areas.codes.values, *areas.codes.words] or None,
            label=display.label_column,
            per=None if display.per == 1 else display.per,
            unit=display.unit,
        )
        return f"eub.Model({areas.formula.text!r}, data, {arguments})"

    def _sizes(self, areas: Areas) -> dict[str, Any]:
        option, _, size = areas.size_description.partition(" = ")
        sizes: dict[str, Any] = {
            option: tuple(size.split(" to ", 1)) if option == "limits" else size
        }
        # Only the notes record the level of a margin or of limits.
        if found := re.search(
            r"taken to be at ([\d.]+)% confidence", " ".join(worded(areas.notes))
        ):
            sizes[f"{option}_level"] = round(float(found[1]) / 100, 12)
        if areas.variances is not None and areas.variances.sample_size is not None:
            sizes["sample_size"] = sizes.get("sample_size") or self.variable("sample_size")
        return sizes | {"smooth_variance": areas.smoothed or None}

    def _censoring(self, areas: Areas) -> dict[str, Any]:
        if areas.censoring is None:
            return {}
        protected = any("censored for their protection" in note for note in worded(areas.notes))
        if len(areas.censoring.ranges) == 1:
            ends = tuple(map(int, areas.censoring.ranges[0]))
            return {"protect" if protected else "censored": ends}
        names = ("censored", "protect")[: 1 + protected]
        return {name: self.variable(name) for name in names}


def python_code(result: Result, answer: Answer, options: Mapping[str, Any]) -> str:
    """Write the calls that lead from `data` to the answer; `options` went to `estimates`."""
    code, table = _Code(), answer.table
    threshold = OVERALL if answer.threshold is None else answer.threshold
    lines = [
        f"result = {code.fitted(result)}",
        f"table = result.estimates({_estimating(result, answer, options)})",
    ]
    if done := table.attrs.get("benchmark"):
        first, weights = done["totals"][0], code.variable("weights")
        total = repr(first["total"])
        if first["group"] is not None:
            total = f"{code.variable('totals')}, by={code.variable('groups')}"
        lines.append(f"table = eub.benchmark(table, {weights}, {total}, method={done['method']!r})")
    lines.append(f"flags = result.flag({_keywords(fdr=answer.fdr, threshold=threshold)})")
    comments = [f"# {name} is {text}." for name, text in _TO_SUPPLY.items() if name in code.needed]
    return "\n".join(["import eub_pm as eub", "", *comments, *lines])


def _keywords(**values: Any) -> str:
    return ", ".join(f"{name}={value!r}" for name, value in values.items() if value is not None)


def _neighbour_id(areas: Areas) -> Any:
    graph = areas.structure.graph
    return None if graph is None or graph.boundaries is None else graph.boundaries.index.name


def _fitting(result: Result) -> str:
    if isinstance(result, Stacked):
        terms = [term for each in result.members.values() for term in each.areas.structure.terms]
        own = [term.text for term in result.areas.structure.terms]
        added = [
            term.columns[0] for term in terms if term.kind == "groups" and term.text not in own
        ]
        return f"auto({_keywords(groups=list(dict.fromkeys(added)) or None)})"
    if isinstance(result, Sampled):
        (chains, draws, _), seed = result.chains.shape, result.random_seed
        if result.method == "nuts":
            return f"sample({_keywords(draws=draws, chains=chains, random_seed=seed)})"
        return f"integrate({_keywords(draws=draws, random_seed=seed)})"
    method = None if result.method in ("ep", "accelerated") else result.method
    own_seed = getattr(result, "random_seed", None)
    reml = result.problem.restricted or None
    return f"fit({_keywords(method=method, reml=reml, random_seed=own_seed)})"


def _estimating(result: Result, answer: Answer, options: Mapping[str, Any]) -> str:
    attrs = answer.table.attrs
    shared = {
        "level": attrs.get("level"),
        "threshold": threshold_of(answer.table),
        "reliability": attrs.get("reliability"),
    }
    if not isinstance(result, Maximum):
        return _keywords(**shared)
    # "information" is what the table calls bootstrap=0.
    refits = attrs.get("cmse") in ("bootstrap", "taylor", "information")
    return _keywords(
        cmse=None if attrs.get("cmse") == "information" else attrs.get("cmse"),
        bootstrap=attrs.get("bootstrap") if refits else None,
        **shared,
        random_seed=attrs.get("random_seed"),
        derivatives=options.get("derivatives"),
    )
