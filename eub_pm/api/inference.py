"""What treating the parameters as known costs: empirical against hierarchical Bayes."""

from __future__ import annotations

import time
from dataclasses import dataclass
from typing import Any

import pandas as pd

from eub_pm._util.errors import DataError
from eub_pm._util.parallel import Seed
from eub_pm.api.empirical import Fit
from eub_pm.api.hierarchical import Posterior
from eub_pm.posterior.same_data import check_same_data
from eub_pm.posterior.summary import Summary

_QUANTITIES = ("estimate", "cmse", "width", "prob_effect")


@dataclass(frozen=True, eq=False, repr=False)
class InferenceComparison:
    """The result of `compare_inference`.

    Attributes
    ----------
    differences : DataFrame
        For `estimate`, `cmse`, interval `width` and `prob_effect`, the columns `…_eb`, `…_hb` and
        `…_diff`, which is HB minus EB.
    seconds : Series
        The time that each took, fit and table together.
    """

    differences: pd.DataFrame
    seconds: pd.Series

    def summary(self) -> Summary:
        """Tabulate the averages over areas, and the typical and largest differences."""
        table = self.differences
        rows = {
            name: {
                "mean_eb": table[f"{name}_eb"].mean(),
                "mean_hb": table[f"{name}_hb"].mean(),
                "median_abs_diff": table[f"{name}_diff"].abs().median(),
                "max_abs_diff": table[f"{name}_diff"].abs().max(),
            }
            for name in _QUANTITIES
        }
        heading = [f"Empirical (eb) against hierarchical Bayes (hb), {len(table):,} areas"]
        times = f"Run time: eb {self.seconds['eb']:.2f} s, hb {self.seconds['hb']:.2f} s."
        return Summary.of(pd.DataFrame(rows).T, heading, [times])

    def plot(self, ax: Any = None) -> Any:
        """Draw the differences on `ax`, or on new axes, and return them."""
        from eub_pm.plots import inference_comparison

        return inference_comparison(self.differences, ax=ax)

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def compare_inference(
    fit: Fit, posterior: Posterior, *, level: float = 0.95, random_seed: Seed = None, **options: Any
) -> InferenceComparison:
    """Set an empirical Bayes fit beside a hierarchical Bayes posterior, area by area.

    Parameters
    ----------
    fit : Fit
        From `Model.fit`.
    posterior : Posterior
        From `Model.sample` or `Model.integrate`, on the same data.
    level : float
        The probability of the intervals whose widths are compared.
    random_seed : int or Generator, optional
        The seed of the fit's bootstrap.
    **options
        Passed to `Fit.estimates`, such as ``cmse="naive"``.

    Returns
    -------
    InferenceComparison
        With `differences`, `seconds`, `summary()` and `plot()`.
    """
    if not isinstance(fit, Fit) or not isinstance(posterior, Posterior):
        raise DataError("Give the result of model.fit(), then that of sample() or integrate().")
    check_same_data({"fit": fit.result, "posterior": posterior.result})
    tables, seconds = {}, {}
    for name, result, own in (
        ("eb", fit, {"random_seed": random_seed, **options}),
        ("hb", posterior, {}),
    ):
        started = time.perf_counter()
        table = result.estimates(level=level, **own)
        seconds[name] = result.seconds + time.perf_counter() - started
        tables[name] = table.assign(width=table["upper"] - table["lower"])[list(_QUANTITIES)]
    if not tables["eb"].index.sort_values().equals(tables["hb"].index.sort_values()):
        raise DataError("The two results name their areas differently. Use the same area=.")
    tables["diff"] = tables["hb"] - tables["eb"]
    columns = {
        f"{name}_{kind}": table[name] for name in _QUANTITIES for kind, table in tables.items()
    }
    differences = pd.DataFrame(columns, index=tables["eb"].index)
    return InferenceComparison(differences, pd.Series(seconds, name="seconds"))
