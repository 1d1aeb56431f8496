"""Adding flags and ranks to a table of estimates."""

from __future__ import annotations

import pandas as pd

from eub_pm.api.fitted import Fitted
from eub_pm.posterior.decisions import with_flags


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
    if fdr is not None:
        flags = fit.flag(fdr, threshold, progressbar=progressbar)
        # Its probability is in the table already, as prob_exceed or prob_effect.
        table = with_flags(table, flags.drop(columns="probability"))
    if ranks:
        table = table.assign(**fit.ranks(table.attrs["level"], seed, progressbar=progressbar))
    return table
