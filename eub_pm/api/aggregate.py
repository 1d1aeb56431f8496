"""The figures made of several rows that users hold."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from eub_pm._util.errors import suggests_keywords, warn
from eub_pm._util.notes import worded
from eub_pm._util.parallel import Seed
from eub_pm.api.estimating import Estimating
from eub_pm.posterior import aggregates, table
from eub_pm.posterior.aggregates import Aggregated, Contrast
from eub_pm.posterior.aggregates.derivation import By, Standard
from eub_pm.posterior.aggregates.presenting import as_container, outlines, summary
from eub_pm.posterior.estimand import Estimand
from eub_pm.posterior.figures import ContrastKind
from eub_pm.posterior.request import checked_request
from eub_pm.posterior.summary import Summary


@dataclass(frozen=True, eq=False, repr=False)
class Aggregate(Estimating):
    """Figures about people, made by `aggregate`, `contrast` or `indicator`.

    It is indexed by the keys that are left, and holds joint draws of its rows.
    """

    result: Aggregated

    @property
    def random_seed(self) -> int:
        """The seed of its draws."""
        return self.result.random_seed

    @property
    def boundaries(self) -> Any:
        """The outlines of its areas or regions, for `plots.choropleth`, if the model had any."""
        return outlines(self.result)

    @property
    def _outlines(self) -> Any:
        return self.boundaries

    def summary(self) -> Summary:
        """Say what the figures are, and show the first and last of them.

        Returns
        -------
        DataFrame
            `direct`, `estimate`, `lower` and `upper`, shown with notes.
        """
        return summary(self.result)

    @suggests_keywords
    def estimates(
        self,
        level: float = 0.95,
        threshold: float | str | None = None,
        *,
        random_seed: Seed = None,
        n_jobs: int | None = None,
        reliability: str = "statcan",
        progressbar: bool = True,
    ) -> pd.DataFrame:
        """Tabulate every figure with its risk, beside the direct one.

        Parameters
        ----------
        level, threshold, n_jobs, reliability, progressbar
            As for `Fit.estimates`. "overall" is the same figure for all the areas together.
        random_seed : int or Generator, optional
            Not needed: the draws were made with the figures.

        Returns
        -------
        DataFrame
            The columns of `Fit.estimates` but `prob_effect`. `estimate` is the same function of
            the rows' estimates as `direct` is of their direct figures, and `cmse` is its
            posterior expected loss. A difference's `cv` is relative to the two figures compared.
        """
        request = checked_request(
            level, threshold, n_jobs, progressbar, reliability, random_seed=random_seed
        )
        return table.estimates(self.result, None, request)

    @suggests_keywords
    def aggregate(
        self,
        by: By = None,
        *,
        standard: Standard | None = None,
        statistic: str | None = None,
        random_seed: Seed = None,
        n_jobs: int | None = None,
        progressbar: bool = True,
    ) -> Aggregate:
        """Make the same figure for coarser groups.

        It is made again from the model's rows, with the same draws. So a region's standardised
        rate, life expectancy or change is that of its people, and no average of its areas'.

        Parameters
        ----------
        by, standard, n_jobs, progressbar
            As for `Fitted.aggregate`.
        statistic : {"mean", "total", "life_expectancy"}, optional
            By default, the one that these figures are.
        random_seed : int or Generator, optional
            Not needed: the first aggregate's seed fixes the draws.

        Returns
        -------
        Aggregate
        """
        found = aggregates.aggregate(self.result, by, standard, statistic, progressbar, n_jobs)
        return handed_over(found, self.result)

    @suggests_keywords
    def contrast(
        self,
        key: Hashable,
        level: Hashable,
        reference: Hashable,
        kind: ContrastKind = "difference",
        *,
        random_seed: Seed = None,
    ) -> Aggregate:
        """Compare two levels of a key, for each combination of the other keys.

        Parameters
        ----------
        key, level, reference, kind
            As for `Fitted.contrast`.
        random_seed : int or Generator, optional
            Not needed: the first aggregate's seed fixes the draws.

        Returns
        -------
        Aggregate
        """
        found = aggregates.contrast(self.result, Contrast(key, level, reference, kind))
        return handed_over(found, self.result)

    def to_idata(self, random_seed: Seed = None) -> Any:
        """Hand the joint draws to ArviZ, as the variable "mu", in the table's units.

        Parameters
        ----------
        random_seed : int or Generator, optional
            Not needed: the draws were made with the figures.

        Returns
        -------
        InferenceData or DataTree
            One "chain", which is no Markov chain. The dimension "area" names each row, and each
            key is a coordinate along it.
        """
        return as_container(self.result)

    def _write_whole(self, path: str | Path) -> None:
        from eub_pm.publish.store.saving import write_result

        write_result(self.result, None, path)


def handed_over(figures: Aggregated, made_from: Estimand) -> Aggregate:
    """Wrap figures for their user, warning of whatever is new since `made_from`."""
    known = worded(made_from.warnings)
    for note in figures.warnings:
        if str(note) not in known:
            warn(note)
    return Aggregate(figures)
