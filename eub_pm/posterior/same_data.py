"""Whether results were fitted to the same data, as stacks and comparisons need."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from eub_pm._util.errors import DataError
from eub_pm.posterior.result import Result


def check_same_data(results: Mapping[str, Result]) -> None:
    """Refuse results whose responses or sizes differ, in whatever order their rows are."""
    (first_name, first), *rest = results.items()
    for name, other in rest:
        if not _are_same(first, other):
            raise DataError(
                f"{first_name!r} and {name!r} were fitted to different data, so they cannot be "
                "compared. Use the same rows, response, size and censoring for both."
            )


def _are_same(first: Result, other: Result) -> bool:
    if first.areas.family.counts != other.areas.family.counts:
        return False
    # Limits are read on the scale on which they are even, so they give each scale its own errors.
    by_limits = any(_has_limits(each) for each in (first, other))
    with_errors = not by_limits or first.areas.transform == other.areas.transform
    ours, theirs = _content(first, with_errors), _content(other, with_errors)
    if ours.shape != theirs.shape:
        return False
    # A model of shares may have been given sample sizes in place of variances.
    return bool((np.isclose(ours, theirs, 1e-9, 0) | np.isnan(ours + theirs)).all())


def _has_limits(result: Result) -> bool:
    declaration = result.areas.declaration
    return declaration is not None and declaration.limits is not None


def _content(result: Result, with_errors: bool) -> np.ndarray:
    """Return each sampled row's response, size and width of censoring, sorted."""
    areas, response = result.areas, result.z
    width = np.zeros(len(response))
    if areas.family.counts:
        size = result.problem.n
        if (windows := result.problem.windows) is not None:
            width = np.nan_to_num(windows.high - windows.low)
    else:
        response = areas.only_sampled(areas.direct)
        size = areas.only_sampled(areas.direct_se) if with_errors else width
    # Sorted in single precision, so that rounding cannot order equal sizes differently.
    order = np.lexsort((width, size.astype(np.float32), response))
    return np.column_stack([response, size, width])[order]
