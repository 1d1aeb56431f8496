"""Refusing options that would be ignored, or fail only after the work is done."""

from __future__ import annotations

import math
from typing import Any

from eub_pm import choices
from eub_pm.cli.groups import flag, given
from eub_pm.cli.modelling import ModelOptions
from eub_pm.errors import DataError, check_choice, check_probability

_CHOICES = {
    "inference": choices.INFERENCES,
    "method": choices.FIT_METHODS,
    "cmse": choices.CMSE_METHODS,
    "benchmark_method": choices.BENCHMARK_METHODS,
}
_ONLY_FOR = {
    "method": ("eb",),
    "reml": ("eb",),
    "cmse": ("eb",),
    "bootstrap": ("eb",),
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
    "boundaries": ("report", "map"),
    "boundary_id": ("boundaries",),
    "map": ("boundaries", "neighbours"),
    "map_column": ("map",),
    "map_time": ("map",),
    "title": ("report",),
    "benchmark_total": ("benchmark_weights",),
    "benchmark_weights": ("benchmark_total",),
    "benchmark_by": ("benchmark_total",),
    "benchmark_method": ("benchmark_total",),
}
_PROBABILITIES = ("level", "fdr", "target_accept", "moe_level", "limits_level")


def check_combination(model: ModelOptions, *groups: Any) -> None:
    """Refuse what can be seen to be wrong before any file is read."""
    options = given(model) | model.arguments()
    for group in groups:
        options |= given(group)
    for name, value in options.items():
        if name in _CHOICES:
            check_choice(flag(name), value, _CHOICES[name])
        if name in _ONLY_FOR and options["inference"] not in _ONLY_FOR[name]:
            raise DataError(f"{flag(name)} needs --inference {' or '.join(_ONLY_FOR[name])}.")
        if name in _NEEDS_ONE_OF and options.keys().isdisjoint(_NEEDS_ONE_OF[name]):
            raise DataError(f"{flag(name)} needs {' or '.join(map(flag, _NEEDS_ONE_OF[name]))}.")
        if name in _PROBABILITIES:
            check_probability(flag(name), value)
    if "map_time" in options and "time" not in options:
        raise DataError("--map-time needs --time.")
    if not math.isfinite(options.get("threshold", 0)):
        raise DataError(f"--threshold must be a finite number, not {options['threshold']}.")
    if options.get("jobs") == 0:
        raise DataError("--jobs must be a number of workers, or -1 for all cores.")
    if "fdr" in options and options.get("p") == 1 and "threshold" not in options:
        raise DataError("With --p 1 every area has an effect, so --fdr needs --threshold.")
    if "idata" in options and options.get("bootstrap") == 0:
        raise DataError("--idata needs draws: use --bootstrap above 0, or --inference integrate.")
    refits_nothing = options.get("cmse") in choices.CMSE_WITHOUT_REFITS and "idata" not in options
    if options.get("bootstrap") and refits_nothing:
        raise DataError(f"--cmse {options['cmse']} refits nothing, so leave out --bootstrap.")
