"""Whether results were fitted to the same data, as stacks and comparisons need."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from eub_pm._util.errors import DataError
from eub_pm.posterior.result import Result


def check_same_data(results: Mapping[str, Result]) -> None:
    """Refuse results whose responses or sizes differ, in whatever order their rows are."""

    def content(result: Result) -> np.ndarray:
        areas = result.areas
        if areas.family.counts:
            windows, z = result.problem.windows, result.z
            width = np.nan_to_num(windows.high - windows.low) if windows else np.zeros(len(z))
            pairs = np.column_stack([z, result.problem.n, width])
        else:
            pairs = areas.only_sampled(np.column_stack([areas.direct, areas.direct_se]))
        return pairs[np.lexsort((*pairs.T[2:], pairs[:, 1].astype(np.float32), pairs[:, 0]))]

    (first_name, first), *rest = results.items()
    for name, other in rest:
        ours, theirs = content(first), content(other)
        same = first.areas.family.counts == other.areas.family.counts and ours.shape == theirs.shape
        # A model of shares may have been given sample sizes in place of variances.
        if not (same and (np.isclose(ours, theirs, 1e-9, 0) | np.isnan(ours + theirs)).all()):
            raise DataError(
                f"{first_name!r} and {name!r} were fitted to different data, so they cannot be "
                "compared. Use the same rows, response, size and censoring for both."
            )
