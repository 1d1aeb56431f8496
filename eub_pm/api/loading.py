"""Reopening a saved fit."""

from __future__ import annotations

from collections.abc import Sequence

from eub_pm.api.aggregate import Aggregate
from eub_pm.api.fitted import Fitted
from eub_pm.api.hierarchical import Posterior
from eub_pm.api.stacked import held
from eub_pm.engines.hierarchical import Sampled
from eub_pm.families import Family, get_family
from eub_pm.posterior.aggregates import Aggregated
from eub_pm.publish.store.saving import read_result
from eub_pm.tables.files.destination import PathLike


def load(path: PathLike, family: Family | Sequence[Family] | None = None) -> Fitted | Aggregate:
    """Reopen a fit or an aggregate that ``fit.save("fit.nc")`` or ``eub-pm fit --save`` wrote.

    Loading runs no code from the file, and nor do tables, checks and reports. Only `predict`
    evaluates the stored formulas, as Python code: read them in `summary` before you predict with
    a file from someone else.

    Parameters
    ----------
    path : str or Path
        The file, from this or any earlier release.
    family : Family or list of them, optional
        If the fit used a family of your own, an instance of it, since its code is not saved.

    Returns
    -------
    Fit, Posterior, Stack or Aggregate
        What was saved. It gives the same tables for a seed.

    Raises
    ------
    DataError
        If the file is cut short, damaged, no saved fit, or from a newer release.
    """
    given = family if isinstance(family, Sequence) and not isinstance(family, str) else [family]
    families = [get_family(each) for each in given if each is not None]
    result, idata = read_result(path, families)
    if isinstance(result, Aggregated):
        return Aggregate(result)
    if idata is not None and isinstance(result, Sampled):
        return Posterior(result, idata)
    return held(result)
