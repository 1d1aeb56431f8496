"""Refusing options of `eub-pm fit` that would be ignored, or fail only after the work is done."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from eub_pm.errors import DataError, check_choice, check_probability

_CHOICES = {
    "inference": ("eb", "hb", "integrate"),
    "cmse": ("bootstrap", "taylor", "naive", "analytic"),
    "benchmark_method": ("ratio", "cmse"),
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
    "boundaries": ("report", "map"),
    "boundary_id": ("boundaries",),
    "map": ("boundaries",),
    "map_column": ("map",),
    "title": ("report",),
    "benchmark_total": ("benchmark_weights",),
    "benchmark_weights": ("benchmark_total",),
    "benchmark_by": ("benchmark_total",),
    "benchmark_method": ("benchmark_total",),
}


def given(options: Mapping[str, Any], *names: str) -> dict[str, Any]:
    """Return those of the named options that the user set."""
    return {
        name: options[name]
        for name in names
        if options[name] is not None and options[name] is not False
    }


def check_combination(options: Mapping[str, Any]) -> None:
    """Refuse what can be seen to be wrong before any file is read."""
    for name, value in given(options, *_CHOICES).items():
        check_choice(_flag(name), value, _CHOICES[name])
    for name in given(options, *_ONLY_FOR):
        if options["inference"] not in _ONLY_FOR[name]:
            raise DataError(f"{_flag(name)} needs --inference {' or '.join(_ONLY_FOR[name])}.")
    for name in given(options, *_NEEDS_ONE_OF):
        if not given(options, *_NEEDS_ONE_OF[name]):
            raise DataError(f"{_flag(name)} needs {' or '.join(map(_flag, _NEEDS_ONE_OF[name]))}.")
    for name, value in given(options, "level", "fdr", "target_accept").items():
        check_probability(_flag(name), value)
    if not math.isfinite(options["threshold"] or 0):
        raise DataError(f"--threshold must be a finite number, not {options['threshold']}.")
    if options["jobs"] == 0:
        raise DataError("--jobs must be a number of workers, or -1 for all cores.")
    if options["fdr"] is not None and options["p"] == 1 and options["threshold"] is None:
        raise DataError("With --p 1 every area has an effect, so --fdr needs --threshold.")
    if options["idata"] is not None and options["bootstrap"] == 0:
        raise DataError("--idata needs draws: use --bootstrap above 0, or --inference integrate.")
    refits_nothing = options["cmse"] in ("naive", "analytic") and options["idata"] is None
    if options["bootstrap"] and refits_nothing:
        raise DataError(f"--cmse {options['cmse']} refits nothing, so leave out --bootstrap.")


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")
