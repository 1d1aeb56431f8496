"""The interface that empirical and hierarchical Bayes results share."""

from __future__ import annotations

import numbers
from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from eub_pm.data.areas import Areas
from eub_pm.data.checks import validate_new
from eub_pm.errors import DataError, check_probability, first_few, suggests_keywords, warn
from eub_pm.fitting.problem import COEFFICIENTS, Problem
from eub_pm.parallel import Seed, resolve_seed, stream
from eub_pm.publish import decisions
from eub_pm.results.summary import Summary
from eub_pm.risk.methods import Columns, Request
from eub_pm.risk.posterior import Targets

_ORDER = (
    "direct",
    "synthetic",
    "estimate",
    "prob_effect",
    "posterior_var",
    "cmse",
    "cv",
    "lower",
    "upper",
    "sampled",
    "prob_exceed",
)

_PRIORS: dict[float | None, str] = {
    None: "uncertain prior",
    1: "classical prior",
    0: "regression only",
}


def checked_request(level: float, threshold: float | None) -> Request:
    """Refuse a level or threshold that makes no sense."""
    if threshold is not None and not (
        isinstance(threshold, numbers.Real) and np.isfinite(threshold)
    ):
        raise DataError(f"threshold must be a finite number, not {threshold!r}.")
    return Request(
        check_probability("level", level), None if threshold is None else float(threshold)
    )


@dataclass(frozen=True, eq=False, repr=False)
class Result(ABC):
    """What every fitted model offers.

    Attributes
    ----------
    seconds : float
        How long the fit took, any compilation included.
    warnings : tuple of str
        What was warned about while reading the data and fitting.
    """

    _areas: Areas
    _problem: Problem
    seconds: float
    warnings: tuple[str, ...]

    @property
    @abstractmethod
    def beta(self) -> pd.Series:
        """The coefficients by term, on the scale of the link and in the user's units."""

    @property
    @abstractmethod
    def nu(self) -> float:
        """The precision ν of the area effects; infinite if there are none."""

    @property
    @abstractmethod
    def p(self) -> float:
        """The probability that an area has an effect."""

    @abstractmethod
    def summary(self) -> Summary:
        """Tabulate the parameters with their uncertainty."""

    @abstractmethod
    def estimates(self, *args: Any, **options: Any) -> pd.DataFrame:
        """Tabulate every area's estimate with its risk."""

    @abstractmethod
    def _table(self, areas: Areas, **options: Any) -> pd.DataFrame:
        """Do the work of `estimates` for any areas."""

    def predict(self, new_data: Any, **options: Any) -> pd.DataFrame:
        """Predict areas that were not in the fit, from their covariates alone.

        Parameters
        ----------
        new_data : DataFrame or dict
            The covariates, and the area column if it has one. A response in it is not used: to
            use one, add the area to the model's data.
        **options
            As for `estimates`.

        Returns
        -------
        DataFrame
            The columns of `estimates`, with `sampled` false throughout.
        """
        return self._table(validate_new(self._areas, new_data), **options)

    @abstractmethod
    def _parameter_draws(self, seed: int, progressbar: bool) -> np.ndarray:
        """Return posterior draws of the parameters."""

    @suggests_keywords
    def flag(
        self,
        fdr: float = 0.05,
        threshold: float | None = None,
        random_seed: Seed = None,
        *,
        progressbar: bool = True,
    ) -> pd.DataFrame:
        """Flag as many areas as possible at a false discovery rate.

        The probabilities allow for the uncertainty of the parameters; an empirical Bayes fit gets
        that from `Model.integrate` with the default priors.

        Parameters
        ----------
        fdr : float
            The expected share of flags that are false.
        threshold : float, optional
            Flag areas whose mean is above this. By default, flag areas that have an effect.
        random_seed : int or Generator, optional
            Fixes every digit.
        progressbar : bool
            Whether long work shows its progress.

        Returns
        -------
        DataFrame
            By area: `probability`, `q_value` (the lowest rate at which it is flagged), `flagged`.
        """
        fdr, threshold = check_probability("fdr", fdr), checked_request(0.5, threshold).threshold
        if threshold is None and self._problem.p == 1:
            raise DataError(
                "With p=1 every area has an effect by assumption. Estimate p, or give a threshold."
            )
        theta = self._parameter_draws(resolve_seed(random_seed), progressbar)
        probability = decisions.probabilities(self._targets(), theta, threshold, progressbar)
        q_value = decisions.q_values(probability)
        columns = {"probability": probability, "q_value": q_value, "flagged": q_value <= fdr}
        return pd.DataFrame(columns, index=self._areas.labels.copy())

    @suggests_keywords
    def ranks(
        self, level: float = 0.95, random_seed: Seed = None, *, progressbar: bool = True
    ) -> pd.DataFrame:
        """Rank the areas' true means, 1 being the lowest, from the posterior that `flag` uses.

        Parameters
        ----------
        level : float
            The probability of each area's interval.
        random_seed : int or Generator, optional
            Fixes every digit.
        progressbar : bool
            Whether long work shows its progress.

        Returns
        -------
        DataFrame
            By area: the expected `rank`, `rank_lower` and `rank_upper`.
        """
        tails, seed = checked_request(level, None).tails, resolve_seed(random_seed)
        theta = self._parameter_draws(seed, progressbar)
        ranks = decisions.rank_summary(self._targets(), theta, tails, stream(seed, 3), progressbar)
        table = pd.DataFrame(ranks, self._areas.labels.copy(), ["rank", "rank_lower", "rank_upper"])
        return table.astype({"rank_lower": int, "rank_upper": int})

    def save(self, path: str | Path, table: pd.DataFrame | None = None, **options: Any) -> None:
        """Write the estimates to a file, atomically, in the format that its suffix names.

        Parameters
        ----------
        path : str or Path
            .csv, .tsv or .parquet for the table; .xlsx for the table, the parameters and an
            explanation of the columns; .json for a summary.
        table : DataFrame, optional
            The table to write; by default ``estimates(**options)``.
        **options
            As for `estimates`, when no table is given.
        """
        from eub_pm.files.write import TABLE_SUFFIXES, check_output
        from eub_pm.publish import export

        check_output(path, suffixes=(*TABLE_SUFFIXES, ".json"))
        if table is not None and options:
            raise DataError(f"{first_few(options)} cannot apply to a table that is already made.")
        write = export.write_json if Path(path).suffix.lower() == ".json" else export.write_results
        write(self, self.estimates(**options) if table is None else table, path)

    def report(self, path: str | Path | None = None, **options: Any) -> str:
        """Make one self-contained HTML page for readers who are not statisticians.

        Parameters
        ----------
        path : str or Path, optional
            Where to write it.
        **options
            `table` (by default `estimates`, which takes any other options), `boundaries` and
            `id_column` for a map, and `title`.

        Returns
        -------
        str
            The page.
        """
        from eub_pm.publish.report import make_report

        return make_report(self, path, **options)

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def _coefficients(self, theta: np.ndarray) -> pd.Series:
        basis = self._areas.basis
        terms = pd.Index(basis.terms, name="term")
        return pd.Series(basis.to_beta @ theta[COEFFICIENTS], terms, name="beta")

    def _targets(self, areas: Areas | None = None) -> Targets:
        areas = areas or self._areas
        return Targets.of(self._problem, areas.z, areas.n, areas.design)

    @property
    def _z(self) -> np.ndarray:
        return self._areas.only_sampled(self._areas.z)

    def _heading(self, inference: str) -> list[str]:
        areas, p = self._areas, self._problem.p
        unsampled = int((~areas.sampled).sum())
        return [
            f"{areas.family.label} model, {_PRIORS.get(p) or f'p held at {p:g}'}, {inference}",
            f"{areas.formula.text}   ({areas.size_description})",
            f"{len(self._problem.n):,} sampled areas"
            + (f" and {unsampled:,} with no sample" if unsampled else ""),
        ]

    def _labelled(
        self, areas: Areas, columns: Columns, request: Request, notes: list[str], **details: Any
    ) -> pd.DataFrame:
        """Make the estimates table, warn of `notes`, and record how it was made in `attrs`."""
        with np.errstate(divide="ignore", invalid="ignore"):
            cv = np.sqrt(columns["cmse"]) / np.abs(columns["estimate"])
        columns = {**columns, "direct": areas.direct, "sampled": areas.sampled.copy(), "cv": cv}
        ordered = {name: columns[name] for name in _ORDER if name in columns} | columns
        table = pd.DataFrame(ordered, index=areas.labels.copy(), copy=False)
        table.attrs = {
            "family": areas.family.name,
            "level": request.level,
            "threshold": request.threshold,
            **details,
            "warnings": [*self.warnings, *notes],
        }
        for note in notes:
            warn(note)
        return table
