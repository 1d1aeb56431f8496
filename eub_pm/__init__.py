"""Small area estimation with uncertain random effects.

Names are imported on first use, so that the command line starts quickly.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from eub_pm._version import __version__
from eub_pm.errors import DataError, EubWarning

if TYPE_CHECKING:
    from eub_pm import plots
    from eub_pm.atlases.atlas import Atlas
    from eub_pm.atlases.running import atlas
    from eub_pm.choice.comparison import compare
    from eub_pm.choice.likelihood_ratio import likelihood_ratio_test
    from eub_pm.example import load_example
    from eub_pm.families import Family
    from eub_pm.files.read import read_table
    from eub_pm.files.write import write_table
    from eub_pm.fits.empirical import Fit
    from eub_pm.fits.hierarchical import Posterior
    from eub_pm.fits.inference import compare_inference
    from eub_pm.fits.loading import load
    from eub_pm.fits.stacked import Stack, stack
    from eub_pm.geography.graphs import neighbours
    from eub_pm.kernel.family_check import check_family
    from eub_pm.model import Model
    from eub_pm.prepare import area_table, expected_counts
    from eub_pm.publish.benchmarking import benchmark
    from eub_pm.studies.simulation import simulate

__all__ = [
    "Atlas",
    "DataError",
    "EubWarning",
    "Family",
    "Fit",
    "Model",
    "Posterior",
    "Stack",
    "__version__",
    "area_table",
    "atlas",
    "benchmark",
    "check_family",
    "compare",
    "compare_inference",
    "expected_counts",
    "likelihood_ratio_test",
    "load",
    "load_example",
    "neighbours",
    "plots",
    "read_table",
    "simulate",
    "stack",
    "write_table",
]

_HOMES = {
    "Atlas": "atlases.atlas",
    "Family": "families",
    "Fit": "fits.empirical",
    "Model": "model",
    "Posterior": "fits.hierarchical",
    "Stack": "fits.stacked",
    "area_table": "prepare",
    "atlas": "atlases.running",
    "benchmark": "publish.benchmarking",
    "check_family": "kernel.family_check",
    "compare": "choice.comparison",
    "compare_inference": "fits.inference",
    "expected_counts": "prepare",
    "likelihood_ratio_test": "choice.likelihood_ratio",
    "load": "fits.loading",
    "load_example": "example",
    "neighbours": "geography.graphs",
    "read_table": "files.read",
    "simulate": "studies.simulation",
    "stack": "fits.stacked",
    "write_table": "files.write",
}


def __getattr__(name: str) -> Any:
    if name == "plots":
        return import_module("eub_pm.plots")
    if name in _HOMES:
        return getattr(import_module(f"eub_pm.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'eub_pm' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
