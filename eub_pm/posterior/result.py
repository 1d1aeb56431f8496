"""What every way of fitting ends in."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError
from eub_pm._util.notes import Note
from eub_pm.families.transforms import IDENTITY
from eub_pm.posterior import finite
from eub_pm.posterior.cavities import Cavities
from eub_pm.posterior.columns import Columns, Request, means, tabulate
from eub_pm.posterior.estimand import Estimand
from eub_pm.posterior.figures import Figures, figures_of
from eub_pm.posterior.loo import LeaveOneOut
from eub_pm.posterior.marginals import Joint
from eub_pm.posterior.mixture import JointMixture, MixtureSource
from eub_pm.posterior.overall import Overall, overall_of
from eub_pm.posterior.ranges import out_of_range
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


@dataclass(frozen=True, eq=False, repr=False)
class Result(Estimand):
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
    def posterior(
        self, new: Areas | None = None, progressbar: bool = False, with_fitted: bool = False
    ) -> JointMixture:
        """Return the posterior of the model's means, over all parameters.

        They are those of the fitted rows, or of `new` ones, or `with_fitted` of both in that order.
        """

    def of_unseen(self, new: Areas | None, progressbar: bool, with_fitted: bool) -> JointMixture:
        """Return `posterior` for the people outside the sample, if their number is known."""
        source = self.posterior(new, progressbar, with_fitted)
        return finite.with_noise(source, self.areas, new, with_fitted)

    def published(
        self, new: Areas | None = None, progressbar: bool = False, with_fitted: bool = False
    ) -> Joint:
        """Return `posterior` for each population's own value, if its size is known."""
        source = self.of_unseen(new, progressbar, with_fitted)
        return finite.with_sample(source, self.areas, new, with_fitted)

    def point_estimates(self, new: Areas | None) -> Columns:
        """Return the "estimate" and "synthetic" columns of the default table."""
        return means(self.published(new), Request())

    def figures(self, new: Areas | None = None) -> Figures:
        """Describe the fitted rows, or `new` ones."""
        return figures_of(self.areas, new)

    def overall(self) -> Overall:
        """Return the figure of all the areas together, for each time and stratum."""
        return overall_of(
            self.areas, self.figures(), lambda: self.point_estimates(None)["estimate"]
        )

    @property
    def family_name(self) -> str:
        """The name of its family."""
        return self.areas.family.name

    def default_threshold(self) -> None:
        """Flag the areas that have an effect, unless all are assumed to."""
        if self.problem.p == 1:
            raise DataError(
                "With p=1 every area has an effect by assumption. Estimate p, or give a threshold, "
                "such as threshold='overall' (--threshold overall)."
            )

    def area_effects(self, request: Request) -> Columns:
        """Return each row's chance of an "effect" and, given one, that it is "upward"."""
        source: MixtureSource = self.posterior(None, request.progressbar)
        return tabulate(_effects, source, source.shape, request, "Flags")

    def table_notes(self, new: Areas | None, columns: Columns) -> list[Note]:
        """Warn if a model with no bounds has left those of the direct estimates."""
        if self.support != IDENTITY.support:
            return []
        return out_of_range(self.areas, self.areas if new is None else new, columns)

    def input_columns(self, new: Areas | None) -> Columns:
        """Return the sampling variances as given and as used, if they were changed."""
        if not (self.areas.smoothed or self.areas.pooled):
            return {}
        areas = self.areas if new is None else new
        if areas.variances is None:
            return {
                name: np.full(len(areas.z), np.nan) for name in ("variance_given", "variance_used")
            }
        return {
            "variance_given": areas.variances.given.copy(),
            "variance_used": areas.variances.used.copy(),
        }

    def new_rows(self, data: Any) -> Any:
        """Check a table of rows to predict, and return what `posterior` takes as `new`."""
        return validate_new(self.areas, data)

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

    @property
    def z(self) -> np.ndarray:
        """The responses of the sampled rows, on the modelled scale."""
        return self.areas.only_sampled(self.areas.z)

    @property
    def independent(self) -> bool:
        """Whether this is one model with the exact likelihood of the paper."""
        return self.method != "ep" and self.areas.structure.is_plain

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
        areas, structure = self.areas, self.areas.structure
        model = f"{areas.family.label} model"
        if areas.transform is not IDENTITY:
            model += f" on the {areas.transform.name} scale"
        prior = _PRIORS.get(self.problem.p) or f"p held at {self.problem.p:g}"
        counted = f"{len(self.problem.n):,} sampled {'rows' if areas.keys.within else 'areas'}"
        if hidden := int(areas.censored.sum()):
            counted += f" ({hidden:,} with a censored count)"
        if unsampled := int((~areas.sampled).sum()):
            counted += f" and {unsampled:,} with no sample"
        sides = {"logit p": structure.p_formula, "log nu": structure.nu_formula}
        return [
            f"{model}, {prior}, {inference}",
            f"{areas.formula.text}   ({areas.size_description})",
            *(f"{name} ~ {text.partition('~')[2].strip()}" for name, text in sides.items() if text),
            counted,
        ]


def _effects(source: MixtureSource) -> Columns:
    mixture = source.mixture()
    return {"effect": mixture.prob_effect, "upward": mixture.upward()}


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
