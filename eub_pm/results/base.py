"""The interface that empirical and hierarchical Bayes results share."""

from __future__ import annotations

import numbers
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from eub_pm.data.areas import Areas
from eub_pm.data.checks import validate_new
from eub_pm.errors import DataError, check_probability, warn
from eub_pm.fitting.problem import Problem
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

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def _targets(self, areas: Areas | None = None) -> Targets:
        areas = areas or self._areas
        return Targets.of(self._problem, areas.z, areas.n, areas.design)

    @property
    def _z(self) -> np.ndarray:
        return self._areas.only_sampled(self._areas.z)

    def _heading(self, inference: str) -> list[str]:
        areas, p = self._areas, self._problem.p
        prior = {None: "uncertain prior", 1: "classical prior", 0: "regression only"}
        unsampled = int((~areas.sampled).sum())
        return [
            f"{areas.family.label} model, {prior.get(p) or f'p held at {p:g}'}, {inference}",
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
