"""What every way of fitting ends in."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError
from eub_pm._util.notes import Note
from eub_pm.families.transforms import IDENTITY
from eub_pm.posterior.cavities import Cavities
from eub_pm.posterior.columns import Request, describe, tabulate
from eub_pm.posterior.loo import LeaveOneOut
from eub_pm.posterior.mixture import Joint
from eub_pm.posterior.summary import Summary
from eub_pm.spec.areas import Areas
from eub_pm.spec.problem import Problem
from eub_pm.spec.validation import validate_new

NO_TERMS = (
    "The model has no Gaussian term, so there are no effects to show. Add one such as spatial(id), "
    "trend(time), (1 | group) or s(x) to the formula."
)
_PRIORS: dict[float | None, str] = {
    None: "uncertain prior",
    1: "classical prior",
    0: "regression only",
}


@dataclass(frozen=True)
class Estimated:
    """The computed columns of a table, with how they were made and what to warn of."""

    columns: dict[str, np.ndarray]
    details: dict[str, Any]
    notes: tuple[Note | str, ...] = ()


@dataclass(frozen=True, eq=False, repr=False)
class Result(ABC):
    """A fitted model.

    Attributes
    ----------
    areas : Areas
        The validated input.
    problem : Problem
        Its sampled areas, with the scales that the fit used.
    seconds : float
        How long the fit took, any compilation included.
    warnings : tuple of str
        What was warned about while reading the data and fitting.
    method : str
        The algorithm.
    """

    areas: Areas
    problem: Problem
    seconds: float
    warnings: tuple[Note | str, ...]
    method: str

    def __post_init__(self) -> None:
        # However a result is put together, its midpoints must never be read as counts.
        object.__setattr__(self, "problem", self.problem.censored_as(self.areas))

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

    @property
    def scales(self) -> pd.Series:
        """Each Gaussian term's σ, by its text."""
        return labelled_scales(self.areas, np.empty(0))

    @abstractmethod
    def summary(self) -> Summary:
        """Tabulate the parameters with their uncertainty."""

    @abstractmethod
    def posterior(self, new: Areas | None = None, progressbar: bool = False) -> Joint:
        """Return the posterior of the fitted rows, or of `new` ones, over all parameters."""

    def new_rows(self, data: Any) -> Any:
        """Check a table of rows to predict, and return what `posterior` takes as `new`."""
        return validate_new(self.areas, data)

    def posterior_notes(self) -> Sequence[Note | str]:
        """Return any doubt about the accuracy of `posterior` that `warnings` does not hold."""
        return []

    @abstractmethod
    def expectation(self) -> Cavities:
        """Return what the model, at central parameters, expects of each sampled row."""

    @property
    @abstractmethod
    def leave_one_out(self) -> LeaveOneOut:
        """How well the other rows predict each sampled row."""

    def effects(self, term: str, level: float) -> pd.DataFrame:
        """Tabulate the values of a Gaussian term, on the scale of the link."""
        raise DataError(NO_TERMS)

    def estimate(self, new: Areas | None, request: Request) -> Estimated:
        """Compute the table's columns, whose `cmse` is by default the posterior variance."""
        source = self.posterior(new, request.progressbar)
        details = {"cmse": "posterior", "random_seed": getattr(self, "random_seed", None)}
        return Estimated(described(source, request), details, tuple(self.posterior_notes()))

    @property
    def z(self) -> np.ndarray:
        """The responses of the sampled rows, on the modelled scale."""
        return self.areas.only_sampled(self.areas.z)

    @property
    def independent(self) -> bool:
        """Whether this is one model with the exact likelihood of the paper."""
        return self.method != "ep" and not self.areas.structure.engages

    @property
    def support(self) -> tuple[float, float]:
        """The range of the estimates, on the user's scale."""
        areas = self.areas
        return areas.family.support if areas.transform is IDENTITY else areas.transform.support

    def labelled_coefficients(self, gamma: np.ndarray) -> pd.Series:
        """Return coefficients of the standardised design in the user's units, by term."""
        basis = self.areas.basis
        return pd.Series(basis.to_beta @ gamma, pd.Index(basis.terms, name="term"), name="beta")

    def heading(self, inference: str) -> list[str]:
        """Return the lines that say what was fitted, and to what."""
        areas, p, structure = self.areas, self.problem.p, self.areas.structure
        unsampled, hidden = int((~areas.sampled).sum()), int(areas.censored.sum())
        scale = f" on the {areas.transform.name} scale" * (areas.transform is not IDENTITY)
        sides = {"logit p": structure.p_formula, "log nu": structure.nu_formula}
        return [
            f"{areas.family.label} model{scale}, "
            f"{_PRIORS.get(p) or f'p held at {p:g}'}, {inference}",
            f"{areas.formula.text}   ({areas.size_description})",
            *(f"{name} ~ {text.partition('~')[2].strip()}" for name, text in sides.items() if text),
            f"{len(self.problem.n):,} sampled {'areas' if structure.time is None else 'rows'}"
            + (f" ({hidden:,} with a censored count)" if hidden else "")
            + (f" and {unsampled:,} with no sample" if unsampled else ""),
        ]


def described(source: Joint, request: Request) -> dict[str, np.ndarray]:
    """Read every column off a posterior."""
    return tabulate(partial(describe, request), source, source.shape, request)


def result_of(fitted: Any, purpose: str) -> Result:
    """Return the value inside what a user holds, or refuse what is no fitted model."""
    result = getattr(fitted, "result", fitted)
    if not isinstance(result, Result):
        raise DataError(
            f"{purpose} needs a fitted model, not a {type(fitted).__name__}. "
            "Pass what model.fit() returns."
        )
    return result


def labelled_scales(areas: Areas, sigma: np.ndarray) -> pd.Series:
    """Return each term's σ, by its text."""
    texts = pd.Index([term.text for term in areas.structure.terms], dtype=object, name="term")
    return pd.Series(sigma, texts, float, "sigma")
