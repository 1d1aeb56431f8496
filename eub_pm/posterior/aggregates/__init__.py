"""Figures made of several rows: regions, totals, standardised rates, changes and gaps.

A `Derivation` says which figure is wanted, a `Plan` turns it into arithmetic on the rows, and that
is applied to the rows' estimates, their direct figures and their joint draws alike.
"""

from eub_pm.posterior.aggregates.derivation import Contrast, Derivation
from eub_pm.posterior.aggregates.origins import DrawnRows, FittedRows, aggregate, contrast
from eub_pm.posterior.aggregates.value import Aggregated, Origin

__all__ = [
    "Aggregated",
    "Contrast",
    "Derivation",
    "DrawnRows",
    "FittedRows",
    "Origin",
    "aggregate",
    "contrast",
]
