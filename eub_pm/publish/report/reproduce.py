"""Python code that repeats a fit, as far as the result records how it was made."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd

from eub_pm._util.options import OVERALL
from eub_pm.engines.hierarchical import Sampled
from eub_pm.engines.maximum import Maximum
from eub_pm.engines.stack.result import Stacked
from eub_pm.families import FAMILIES
from eub_pm.posterior.aggregates import Aggregated
from eub_pm.posterior.display import written
from eub_pm.posterior.estimand import Estimand
from eub_pm.posterior.result import Result
from eub_pm.publish.origin import declaration_of, fit_behind
from eub_pm.publish.report.answer import Answer
from eub_pm.publish.standing import threshold_of
from eub_pm.spec.declaration import Supplied

_TO_SUPPLY = {
    "data": "the table of areas, as it was fitted",
    "neighbours": "the boundaries or the pairs of neighbours, as they were given",
    "family": "an instance of the family's class",
    "weights": "each area's weight in the total",
    "totals": "each group's total",
    "groups": "each area's group",
    "regions": "each area's region, as a Series by id",
    "new_data": "the further rows that were predicted",
    "figures": "the figures of this page, as they were made or saved",
}


class _Variable(str):
    """Something that a result does not record, so that the reader must supply it."""

    def __repr__(self) -> str:
        return str(self)


class _Code:
    """Lines of code, and the variables that they need."""

    def __init__(self) -> None:
        self.needed: dict[str, None] = {}

    def variable(self, name: str) -> _Variable:
        self.needed[name] = None
        return _Variable(name)

    def comments(self) -> list[str]:
        """Say what each variable must hold."""
        return [f"# {name} is {_TO_SUPPLY.get(name, 'as it was given')}." for name in self.needed]

    def fitted(self, result: Result) -> str:
        """Return an expression for a result."""
        if not isinstance(result, Stacked) or result.method == "auto":
            return f"{self.model(result)}.{_fitting(result)}"
        lines = (f"    {name!r}: {self.fitted(each)},\n" for name, each in result.members.items())
        return f"eub.stack({{\n{''.join(lines)}}})"

    def model(self, result: Result) -> str:
        """Return an expression for a result's model, from its declaration."""
        options = declaration_of(result.areas).options()
        formula, data = options.pop("formula"), self.variable("data")
        if options.get("family", "normal") not in FAMILIES:
            options["family"] = self.variable("family")
        for name, value in options.items():
            parts = value if isinstance(value, tuple) else (value,)
            if any(isinstance(part, Supplied) for part in parts):
                options[name] = self.variable(name)
            elif name in ("area", "strata") and isinstance(value, tuple):
                options[name] = list(value)
        return f"eub.Model({formula!r}, {data}, {_keywords(**options)})"

    def aggregated(self, figures: Aggregated) -> str:
        """Return an expression for some figures, in terms of `result`."""
        derivation, origin = figures.derivation, figures.origin
        by = [
            self.variable("regions") if isinstance(each, pd.Series) else each
            for each in derivation.by
        ]
        options = _keywords(
            standard=derivation.standard,
            statistic=None if derivation.statistic == "mean" else derivation.statistic,
            new_data=None if getattr(origin, "new", None) is None else self.variable("new_data"),
            random_seed=figures.random_seed,
        )
        steps = [f"result.aggregate({by!r}, {options})"]
        for each in derivation.contrasts:
            levels = ", ".join(repr(_plain(level)) for level in (each.level, each.reference))
            steps.append(f"contrast({each.key!r}, {levels}, kind={each.kind!r})")
        return ".".join(steps)


def python_code(result: Estimand, answer: Answer, options: Mapping[str, Any]) -> str:
    """Write the calls that lead from `data` to the answer; `options` went to `estimates`."""
    code, table, fit = _Code(), answer.table, fit_behind(result)
    lines, source = [], "figures"
    if fit is None:
        code.variable(source)
    else:
        lines.append(f"result = {code.fitted(fit)}")
        if isinstance(result, Aggregated):
            lines.append(f"figures = {code.aggregated(result)}")
        else:
            source = "result"
    lines.append(f"table = {source}.estimates({_estimating(result, answer, options)})")
    if done := table.attrs.get("benchmark"):
        first = done["totals"][0]
        is_grouped = first["group"] is not None
        by_population = table.attrs.get("benchmark_by_population")
        arguments = _keywords(
            weights=_Variable(source) if by_population else code.variable("weights"),
            total=code.variable("totals") if is_grouped else first["total"],
            by=code.variable("groups") if is_grouped else None,
            method=done["method"],
        )
        lines.append(f"table = eub.benchmark(table, {arguments})")
    if answer.is_compared:
        least = answer.criteria.min_probability
        if least is None and "level" in table.attrs:
            least = (1 + table.attrs["level"]) / 2  # as its interval excludes the figure
        threshold = OVERALL if answer.threshold is None else answer.threshold
        arguments = _keywords(fdr=answer.criteria.fdr, threshold=threshold, min_probability=least)
        lines.append(f"flags = {source}.flag({arguments})")
    return "\n".join(["import eub_pm as eub", "", *code.comments(), *lines])


def _plain(level: Any) -> str | float:
    value = level.item() if hasattr(level, "item") else level
    return value if isinstance(value, str | int | float) else written(value)


def _keywords(**values: Any) -> str:
    return ", ".join(f"{name}={value!r}" for name, value in values.items() if value is not None)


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


def _estimating(result: Estimand, answer: Answer, options: Mapping[str, Any]) -> str:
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
