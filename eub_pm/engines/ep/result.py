"""The results of expectation propagation: at the evidence's maximum, and integrated."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from eub_pm._util.errors import DataError, check_choice
from eub_pm._util.options import CMSE_METHODS
from eub_pm._util.parallel import Seed, one_blas_thread, resolve_seed
from eub_pm._util.progress import counting
from eub_pm.engines.ep import structured
from eub_pm.engines.ep.coordinates import Sizes, Working
from eub_pm.engines.ep.integration import Integrated, Nodes, integrate
from eub_pm.engines.ep.propagation import Propagation
from eub_pm.engines.ep.source import Correlated
from eub_pm.engines.hierarchical import Sampled
from eub_pm.engines.ml.information import Boundary
from eub_pm.engines.ml.result import BOUNDARY_NOTES, Maximum
from eub_pm.posterior.cavities import Cavities
from eub_pm.posterior.columns import Request
from eub_pm.posterior.loo import LeaveOneOut
from eub_pm.posterior.result import Estimated, Result, described, labelled_scales
from eub_pm.posterior.summary import Summary
from eub_pm.spec.areas import Areas
from eub_pm.spec.layout import Layout

_NO_REFITS = (
    "cannot apply to a model with Gaussian terms, or with a formula for p or nu: its table "
    "integrates over the parameters and refits nothing, so its cmse is the posterior variance. "
    "Leave it out, or use cmse='naive' (--cmse naive) for the posterior at the fitted values."
)


class Propagated(Result):
    """What the two have in common."""

    layout: Layout

    @abstractmethod
    def integrated(self, progressbar: bool = False) -> Integrated:
        """Return the nodes that stand for the posterior of the parameters."""

    @cached_property
    def engine(self) -> Propagation:
        """The sweeps over the fitted rows."""
        areas = self.areas
        return structured.engine_of(areas, self.problem, areas.design, structured.fields_of(areas))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "engine"}

    def posterior(self, new: Areas | None = None, progressbar: bool = False) -> Correlated:
        """Return the posterior of the fitted rows, or of `new` ones, over all parameters."""
        return self.at_nodes(self.integrated(progressbar).nodes, new)

    def at_nodes(self, nodes: Nodes, new: Areas | None = None) -> Correlated:
        """Return the posterior of the fitted rows, or of `new` ones, mixed over some nodes."""
        model = self.areas, self.problem, self.layout
        with one_blas_thread():
            return structured.source_of(*model, lambda: self.engine, nodes, new)

    def expectation(self) -> Cavities:
        """Return what the other rows say of each sampled row, since its own data bend the terms."""
        return self.leave_one_out.forecasts[0].cavities

    def effects(self, term: str, level: float) -> pd.DataFrame:
        """Tabulate the values of a Gaussian term, on the scale of the link."""
        with one_blas_thread():
            nodes = self.integrated().nodes
            return structured.effects_at(self.areas, self.problem, nodes, term, level)


@dataclass(frozen=True, eq=False, repr=False)
class FieldMaximum(Propagated, Maximum):
    """The evidence's maximum. In `theta` a variance at its boundary is exactly zero."""

    layout: Layout
    errors: np.ndarray
    """The standard errors of `theta`; NaN where a parameter is held or on a boundary."""
    summit: np.ndarray
    """The maximum in working coordinates."""
    fitted: Nodes
    placed: list[Integrated] = field(default_factory=list)
    """The value of `integrated`, once it has been computed."""

    @property
    def beta(self) -> pd.Series:
        """The coefficients' posterior means at the fitted σ, ν and p."""
        return self.labelled_coefficients(self.fitted.gamma)

    @property
    def scales(self) -> pd.Series:
        """Each Gaussian term's σ, by its text."""
        return labelled_scales(self.areas, np.exp(self.theta[self.layout.log_scales]))

    @property
    def boundary(self) -> Boundary | None:
        """The boundary that the area effects are on: "no effects", "p = 1", "nu = 0" or None."""
        if self.problem.p == 0:
            return None
        if np.isinf(self.nu):
            return "no effects"
        if self.areas.family.counts and self.nu < 0.01 * Sizes.of(self.problem, self.z).unit_nu:
            return "nu = 0"
        return "p = 1" if self.problem.p is None and self.p == 1 else None

    @property
    def n_parameters(self) -> int:
        """The number of coefficients and other parameters."""
        return super().n_parameters + len(self.fitted.gamma)

    def summary(self) -> Summary:
        """Tabulate the parameters, with standard errors from the average information."""
        areas, layout, to_beta = self.areas, self.layout, self.areas.basis.to_beta
        spread = np.sqrt(np.diag(to_beta @ self.fitted.covariance @ to_beta.T))
        rows = [*zip(areas.basis.terms, self.beta, spread, strict=True)]
        steps = self.theta + 1e-6 * np.array([[0.0], [1.0]]) * self.errors
        moved = structured.named_parameters(areas, layout, steps[1])
        for name, value in structured.named_parameters(areas, layout, self.theta).items():
            rows.append((name, float(value), 1e6 * float(moved[name] - value)))
        notes = [
            f"log evidence {self.loglik:.3f}, with the coefficients integrated out. To compare "
            "formulas use compare or loo().",
            *(
                f"{text} reached sigma = 0: the data show no such variation, and the term adds "
                "nothing at the fitted values. The table still allows for a little."
                for text in self.scales.index[self.scales == 0]
            ),
            *([BOUNDARY_NOTES[self.boundary]] if self.boundary else []),
        ]
        if self.boundary == "no effects" and areas.structure.terms:
            notes[-1] = (
                "The data show no area effects beyond the regression and the Gaussian terms, so "
                "nu is infinite. The table still allows for small ones."
            )
        if self.boundary == "p = 1" and areas.structure.terms:
            notes[-1] = "p reached 1: every area gets an effect of its own beside the terms."
        return self.summarised(rows, self.errors[layout.effects], "empirical Bayes by EP", notes)

    def integrated(self, progressbar: bool = False) -> Integrated:
        """Return the nodes that stand for the posterior of the parameters, computing them once."""
        if not self.placed:
            with one_blas_thread(), counting("Integrating", progressbar) as tick:
                space, sites = Working.of(self.engine), self.fitted.sites(0)
                self.placed.append(integrate(self.engine, space, self.summit, sites, tick))
        return self.placed[0]

    def posterior_notes(self) -> list[str]:
        """Return any doubt about the accuracy of `posterior`."""
        return self.integrated().notes()

    @cached_property
    def leave_one_out(self) -> LeaveOneOut:
        """Each sampled row's prediction from the others, at the fitted σ, ν and p."""
        rows = structured.conditional(self.areas, self.problem, self.layout)
        return structured.left_out(self.areas, rows, self.fitted)

    def estimate(
        self,
        new: Areas | None,
        request: Request,
        cmse: str = "posterior",
        bootstrap: int | None = None,
        random_seed: Seed = None,
        derivatives: str = "autodiff",
    ) -> Estimated:
        """Compute the table's columns, integrated or with "naive" at the fitted values."""
        check_choice("cmse", cmse, CMSE_METHODS)
        resolve_seed(random_seed)
        if cmse not in ("posterior", "naive"):
            raise DataError(f"cmse={cmse!r} {_NO_REFITS}")
        if bootstrap or derivatives != "autodiff":
            raise DataError(
                f"{'bootstrap= (--bootstrap)' if bootstrap else 'derivatives='} {_NO_REFITS}"
            )
        details = {"cmse": cmse, "bootstrap": 0, "failed_replicates": 0, "random_seed": None}
        if cmse == "posterior":
            found = super().estimate(new, request)
            return Estimated(found.columns, details, found.notes)
        return Estimated(described(self.at_nodes(self.fitted, new), request), details)


@dataclass(frozen=True, eq=False, repr=False)
class FieldIntegral(Propagated, Sampled):
    """Hierarchical Bayes by EP. Its `chains` are smooth draws that serve the summary alone."""

    found: Integrated

    def integrated(self, progressbar: bool = False) -> Integrated:
        """Return the nodes that stand for the posterior of the parameters."""
        return self.found

    @cached_property
    def leave_one_out(self) -> LeaveOneOut:
        """Each sampled row's prediction from the others, over all parameters."""
        rows = structured.conditional(self.areas, self.problem, self.layout)
        return structured.left_out(self.areas, rows, self.found.nodes)
