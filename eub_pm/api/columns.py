"""Adding flags and ranks to a table of estimates."""

from __future__ import annotations

import pandas as pd

from eub_pm.api.estimating import Estimating
from eub_pm.posterior.decisions import flags_of_table, with_flags


def with_decisions(
    fit: Estimating,
    table: pd.DataFrame,
    fdr: float | None,
    threshold: float | str | None,
    ranks: bool,
    seed: int,
    progressbar: bool = True,
    min_probability: float = 0.0,
) -> pd.DataFrame:
    """Return `table`, made with this `threshold`, with flags if there is an `fdr`, and `ranks`."""
    if fdr is not None:
        if "prob_exceed" in table and table.attrs["cmse"] != "naive":
            flags = flags_of_table(fit.result, table, fdr, min_probability)
        else:
            options = {"min_probability": min_probability, "progressbar": progressbar}
            flags = fit.flag(fdr, threshold, **options)  # type: ignore[arg-type]
        # Its probability is in the table already, as prob_exceed or prob_effect.
        table = with_flags(table, flags.drop(columns="probability"))
    if ranks:
        table = table.assign(**fit.ranks(table.attrs["level"], seed, progressbar=progressbar))
    return table
