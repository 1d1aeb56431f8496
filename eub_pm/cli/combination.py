"""Refusing options that would be ignored, or fail only after the work is done."""

from __future__ import annotations

from typing import Any, NamedTuple

from eub_pm._util import options as choices
from eub_pm._util.errors import DataError, check_choice, check_probability
from eub_pm.cli.columns import Columns
from eub_pm.cli.groups import flag, given
from eub_pm.cli.modelling import ModelOptions
from eub_pm.cli.products import is_geodata


class _Exclusion(NamedTuple):
    option: str
    excluded: tuple[str, ...]
    reason: str


_CHOICES = {
    "inference": choices.INFERENCES,
    "method": choices.FIT_METHODS,
    "cmse": choices.CMSE_METHODS,
    "reliability": choices.RELIABILITY_RULES,
    "statistic": choices.AGGREGATE_STATISTICS,
    "benchmark_method": choices.BENCHMARK_METHODS,
}
_ONLY_FOR = {
    "method": ("eb",),
    "reml": ("eb",),
    "cmse": ("eb",),
    "bootstrap": ("eb",),
    "auto": ("eb",),
    "by": ("eb",),
    "draws": ("hb", "integrate"),
    "tune": ("hb",),
    "chains": ("hb",),
    "target_accept": ("hb",),
}
_NEEDS_ONE_OF = {
    "moe_level": ("moe",),
    "limits_level": ("limits",),
    "neighbour_id": ("neighbours",),
    "join": ("area",),
    "group": ("auto",),
    "checkpoints": ("by",),
    "boundary_id": ("boundaries",),
    "map": ("boundaries", "neighbours"),
    "map_column": ("map",),
    "map_time": ("map",),
    "title": ("report",),
    "region": ("report",),
    "map_groups": ("map",),
    "map_stratum": ("map",),
    "min_probability": ("fdr", "report", "by"),
    "standard": ("aggregate", "report"),
    "statistic": ("aggregate",),
    "kind": ("contrast",),
    "new_data": ("aggregate", "contrast"),
    "aggregate_draws": ("aggregate", "contrast"),
    "benchmark_weights": ("benchmark_total",),
    "benchmark_by": ("benchmark_total",),
    "benchmark_method": ("benchmark_total",),
}
_FOR_ROWS_ALONE = ("cmse", "bootstrap", "benchmark_total")
_NOT_WITH = (
    _Exclusion(
        "auto",
        ("method", "reml", "cmse", "bootstrap"),
        "which fits and integrates several models in its own way",
    ),
    _Exclusion(
        "by",
        (
            "benchmark_total",
            "idata",
            "save",
            "json",
            "map",
            "region",
            "contrast",
            "new_data",
            "aggregate_draws",
        ),
        "which makes one table and one report, with a map of each subset",
    ),
    _Exclusion("aggregate", _FOR_ROWS_ALONE, "whose figures come from joint draws of the rows"),
    _Exclusion("contrast", _FOR_ROWS_ALONE, "whose figures come from joint draws of the rows"),
)
_PROBABILITIES = ("level", "fdr", "target_accept", "moe_level", "limits_level")


def check_combination(*groups: Any, **known: Any) -> None:
    """Refuse what can be seen to be wrong before any file is read.

    `known` stands for options that a command lacks, but whose effect it has.
    """
    options = dict(known)
    for group in groups:
        parsed = isinstance(group, ModelOptions | Columns)
        options |= given(group) | (group.arguments() if parsed else {})
    for name, value in options.items():
        if name in _CHOICES:
            check_choice(flag(name), value, _CHOICES[name])
        if name in _ONLY_FOR and options["inference"] not in _ONLY_FOR[name]:
            raise DataError(f"{flag(name)} needs --inference {' or '.join(_ONLY_FOR[name])}.")
        if name in _NEEDS_ONE_OF and options.keys().isdisjoint(_NEEDS_ONE_OF[name]):
            raise DataError(f"{flag(name)} needs {' or '.join(map(flag, _NEEDS_ONE_OF[name]))}.")
        if name in _PROBABILITIES:
            check_probability(flag(name), value)
    for name, excluded, reason in _NOT_WITH:
        if name in options and (clashes := [other for other in excluded if other in options]):
            raise DataError(f"{flag(clashes[0])} cannot apply with {flag(name)}, {reason}.")
    _check_products(options)
    _check_tables(options)


def _check_products(options: dict[str, Any]) -> None:
    if "map_time" in options and "time" not in options:
        raise DataError("--map-time needs --time.")
    joined = is_geodata(options.get("output"))
    if "boundaries" in options and not joined and options.keys().isdisjoint(("report", "map")):
        raise DataError(
            "--boundaries needs --report or --map, or an --output in .gpkg or .geojson."
        )
    if joined and options.keys().isdisjoint(("boundaries", "neighbours")):
        raise DataError(f"--output {options['output']} needs --boundaries or --neighbours.")


def _check_tables(options: dict[str, Any]) -> None:
    if "min_probability" in options:
        check_probability("--min-probability", options["min_probability"], ends=True)
    if "standard" in options and "aggregate" not in options and {"by", "contrast"} & options.keys():
        raise DataError("--standard needs --aggregate, to say which rows make each figure.")
    if options.get("jobs") == 0:
        raise DataError("--jobs must be a number of workers, or -1 for all cores.")
    if (
        "fdr" in options
        and options.get("p") == 1
        and options.keys().isdisjoint(("threshold", "by", "aggregate", "contrast"))
    ):
        raise DataError("With --p 1 every area has an effect, so --fdr needs --threshold.")
    if "idata" in options and options.get("bootstrap") == 0:
        raise DataError("--idata needs draws: use --bootstrap above 0, or --inference integrate.")
    refits_nothing = options.get("cmse") in choices.CMSE_WITHOUT_REFITS and "idata" not in options
    if options.get("bootstrap") and refits_nothing:
        raise DataError(f"--cmse {options['cmse']} refits nothing, so leave out --bootstrap.")
