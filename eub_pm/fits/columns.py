"""Adding flags and ranks to a table of estimates."""

from __future__ import annotations

import pandas as pd

from eub_pm.fits.base import Fitted


def with_decisions(
    fit: Fitted,
    table: pd.DataFrame,
    fdr: float | None,
    threshold: float | str | None,
    ranks: bool,
    seed: int,
    progressbar: bool = True,
) -> pd.DataFrame:
    """Return a fit's `table` with flags, if there is an `fdr`, and with `ranks` if asked."""
    attrs = dict(table.attrs)
    if fdr is not None:
        flags = fit.flag(fdr, threshold, progressbar=progressbar)
        table = table.assign(**flags[["q_value", "flagged", "direction"]])
        warnings = list(dict.fromkeys([*attrs["warnings"], *flags.attrs["warnings"]]))
        attrs |= {"fdr": fdr, "warnings": warnings}
    if ranks:
        table = table.assign(**fit.ranks(attrs["level"], seed, progressbar=progressbar))
    table.attrs = attrs
    return table
