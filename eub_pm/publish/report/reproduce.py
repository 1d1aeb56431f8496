"""Python code that repeats a fit, as far as the result records how it was made."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from eub_pm.families import FAMILIES
from eub_pm.results.hierarchical import Sampled

if TYPE_CHECKING:
    from eub_pm.results.base import Result


def python_code(result: Result, table: pd.DataFrame, options: Mapping[str, Any]) -> str:
    """Write the calls that lead from `data` to `table`; `options` went to `estimates`."""
    areas = result.areas
    size_option, _, size = areas.size_description.partition(" = ")
    arguments = _keywords(
        family=areas.family.name, **{size_option: size}, area=areas.area_column, p=result.problem.p
    )
    lines = ["import eub_pm as eub", "", "# data is the table of areas, as it was fitted."]
    if areas.family.name not in FAMILIES:
        lines.append(f"# For the family, pass an instance of {type(areas.family).__name__}.")
    lines += [
        f"model = eub.Model({areas.formula.text!r}, data, {arguments})",
        f"result = model.{_fitting(result)}",
        f"table = result.estimates({_estimating(result, table.attrs, options)})",
    ]
    if done := table.attrs.get("benchmark"):
        first = done["totals"][0]
        total = repr(first["total"]) if first["group"] is None else "totals, by=groups"
        lines.append(f"table = eub.benchmark(table, weights, {total}, method={done['method']!r})")
    return "\n".join(lines)


def _keywords(**values: Any) -> str:
    return ", ".join(f"{name}={value!r}" for name, value in values.items() if value is not None)


def _fitting(result: Result) -> str:
    if isinstance(result, Sampled):
        (chains, draws, _), seed = result.chains.shape, result.random_seed
        if result.method == "nuts":
            return f"sample({_keywords(draws=draws, chains=chains, random_seed=seed)})"
        return f"integrate({_keywords(draws=draws, random_seed=seed)})"
    method = None if result.method == "ep" else result.method
    own_seed = getattr(result, "random_seed", None)
    reml = result.problem.restricted or None
    return f"fit({_keywords(method=method, reml=reml, random_seed=own_seed)})"


def _estimating(result: Result, attrs: Mapping[Any, Any], options: Mapping[str, Any]) -> str:
    shared = {name: attrs.get(name) for name in ("level", "threshold")}
    if isinstance(result, Sampled):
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
