"""A model's parameters: which it has, what they are called, and what they give each row."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from eub_pm.families import ops
from eub_pm.spec.areas import Areas
from eub_pm.spec.layout import Layout, nu_and_p
from eub_pm.spec.problem import Problem

_LARGEST_LOG_FACTOR = 30.0
"""How far a formula may move a row's log ν or logit p, so that neither overflows."""


class SideDesigns(NamedTuple):
    """The standardised covariates of log ν and of logit p: (rows, slopes) each."""

    nu: np.ndarray
    p: np.ndarray

    @classmethod
    def of(cls, areas: Areas, problem: Problem) -> SideDesigns:
        """Take them from the formulas, with no columns where they have no use."""
        structure = areas.structure
        none = np.empty((len(areas.z), 0))
        return cls(
            nu=structure.nu_design if structure.nu_terms and problem.p != 0 else none,
            p=structure.p_design if structure.p_terms and problem.p is None else none,
        )

    def part(self, rows: slice | np.ndarray) -> SideDesigns:
        """Return some rows."""
        return SideDesigns(self.nu[rows], self.p[rows])

    def nu_and_p(self, layout: Layout, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each row's ν and p at each of the vectors `theta`: (vectors, rows) each."""
        nu, p = nu_and_p(theta)
        if layout.n_nu_slopes:
            nu = nu * _factor(theta[:, layout.nu_slopes], self.nu)
        if layout.n_p_slopes:
            odds_ratio = _factor(theta[:, layout.p_slopes], self.p)
            p = p * odds_ratio / (1 - p + p * odds_ratio)
        both = np.empty((2, len(theta), len(self.nu)))
        both[0], both[1] = nu, p
        return both[0], both[1]


def _factor(slopes: np.ndarray, design: np.ndarray) -> np.ndarray:
    return np.exp((slopes @ design.T).clip(-_LARGEST_LOG_FACTOR, _LARGEST_LOG_FACTOR))


def _serial_terms(areas: Areas) -> list[str]:
    return [term.text for term in areas.structure.terms if term.kind == "ar1"]


def layout_of(areas: Areas, problem: Problem) -> Layout:
    """Count a model's parameters."""
    sides = SideDesigns.of(areas, problem)
    return Layout(
        n_scales=len(areas.structure.terms),
        n_correlations=len(_serial_terms(areas)),
        n_nu_slopes=sides.nu.shape[1],
        n_p_slopes=sides.p.shape[1],
    )


class ParameterGroup(NamedTuple):
    """Parameters of one kind, in the user's units, along the last axis of `values`."""

    kind: str
    """One of "sigma", "rho", "log nu" and "logit p"; the last two are slopes."""
    terms: Sequence[str]
    values: np.ndarray

    def by_name(self) -> dict[str, np.ndarray]:
        """Return each one under the name that a summary gives it."""
        return {f"{self.kind}[{term}]": self.values[..., k] for k, term in enumerate(self.terms)}


def parameter_groups(areas: Areas, layout: Layout, theta: np.ndarray) -> list[ParameterGroup]:
    """Return whichever of the σ's, the ρ's and the slopes a model has, in the layout's order."""
    structure = areas.structure
    groups = []
    if layout.n_scales:
        texts = [term.text for term in structure.terms]
        groups.append(ParameterGroup("sigma", texts, np.exp(theta[..., layout.log_scales])))
    if layout.n_correlations:
        rho = ops.special().expit(theta[..., layout.logit_correlations])
        groups.append(ParameterGroup("rho", _serial_terms(areas), rho))
    if layout.n_nu_slopes:
        slopes = theta[..., layout.nu_slopes] / structure.nu_scale
        groups.append(ParameterGroup("log nu", structure.nu_terms, slopes))
    if layout.n_p_slopes:
        slopes = theta[..., layout.p_slopes] / structure.p_scale
        groups.append(ParameterGroup("logit p", structure.p_terms, slopes))
    return groups


def _names(areas: Areas, layout: Layout) -> list[str]:
    """Name the columns of a vector, coefficients apart, on the scales that it holds them on."""
    scales = {"sigma": "log sigma", "rho": "logit rho"}
    names = [
        f"{scales.get(group.kind, group.kind)}[{term}]"
        for group in parameter_groups(areas, layout, np.zeros(layout.size))
        for term in group.terms
    ]
    return [*names, "log nu", "log p"]


def to_named(areas: Areas, layout: Layout, theta: np.ndarray) -> dict[str, np.ndarray]:
    """Label the parameters of vectors along the last axis. Slopes stay standardised."""
    columns = np.moveaxis(theta[..., -layout.size :], -1, 0)
    return dict(zip(_names(areas, layout), columns, strict=True))


def from_named(areas: Areas, layout: Layout, named: Mapping[str, np.ndarray]) -> np.ndarray:
    """Invert `to_named`."""
    return np.stack([np.asarray(named[name], float) for name in _names(areas, layout)], axis=-1)
