"""Rows given a whole draw: the coefficients, each field's values, and the other parameters."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from eub_pm.engines.ep.latent import Block
from eub_pm.engines.ep.propagation import row_parameters
from eub_pm.engines.ep.rows import evaluate, mix
from eub_pm.engines.ep.scaling import contrast_scales, pins
from eub_pm.engines.given_parameters import draw_means
from eub_pm.families import Family
from eub_pm.families.kernel.moments import Moments, moments
from eub_pm.families.kernel.ranges import Hidden
from eub_pm.families.kernel.windows import Windows, part_of, published
from eub_pm.families.transforms import Transform
from eub_pm.spec.layout import Layout
from eub_pm.spec.terms.base import Field


def full_design(design: np.ndarray, fields: Sequence[Field]) -> Any:
    """Return the sparse matrix that gives linear predictors from coefficients and values."""
    from scipy import sparse

    return sparse.hstack([sparse.csr_matrix(z) for z in (design, *(f.z for f in fields))], "csr")


@dataclass(frozen=True, eq=False)
class Conditional:
    """Rows whose parameter vectors list the fields' values after the coefficients."""

    family: Family
    transform: Transform
    layout: Layout
    z: np.ndarray
    n: np.ndarray
    nu_design: np.ndarray
    p_design: np.ndarray
    design: Any = None
    windows: Windows | None = None

    def part(self, rows: slice | np.ndarray) -> Conditional:
        """Return some of the rows."""
        cut = {name: getattr(self, name)[rows] for name in ("z", "n", "nu_design", "p_design")}
        design = None if self.design is None else self.design[rows]
        return replace(self, **cut, design=design, windows=part_of(self.windows, rows))

    def local(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each row's ν and p at each of the vectors `theta`."""
        return row_parameters(self.layout, theta, self.nu_design, self.p_design)

    def _eta(self, theta: np.ndarray) -> np.ndarray:
        used = np.unique(self.design.indices)
        return (self.design[:, used] @ theta[:, used].T).T

    def given(self, eta: np.ndarray, theta: np.ndarray) -> tuple[Moments, np.ndarray]:
        """Return `posterior` at known linear predictors: (draws, rows)."""
        family, limit = self.family, self.family.eta_limit
        z, n, eta, nu, p = np.broadcast_arrays(
            self.z, self.n, eta.clip(-limit, limit), *self.local(theta)
        )
        twice = np.array([eta.ravel()[None]] * 2)
        log_evidence = evaluate(family, z.ravel(), n.ravel(), twice, nu.ravel())[0]
        logp, ratios = mix(log_evidence.reshape(2, *eta.shape), p)
        r = np.minimum(p * ratios[0], 1.0)
        area = moments(family, family.direct(self.z, self.n), self.n, eta, nu, r)
        hidden = Hidden.among(family, self.windows, self.z, n, eta, nu, p)
        return hidden.posterior(area, logp) if hidden else (area, logp)

    def posterior(self, theta: np.ndarray) -> tuple[Moments, np.ndarray]:
        """Return the posterior at each row of `theta`, and the log density less its constant."""
        return self.given(self._eta(theta), theta)

    def replicate(self, theta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw responses, with new area effects, for each row of `theta`."""
        family, limit = self.family, self.family.eta_limit
        prior = moments(family, 0.0, 0.0, self._eta(theta).clip(-limit, limit), *self.local(theta))
        z = family.draw_response(rng, draw_means(family, prior, rng)[0], self.n)
        return published(self.windows, z)


def draw_values(
    field: Field,
    known: np.ndarray,
    values: np.ndarray,
    sigma: np.ndarray,
    rho: np.ndarray | None,
    rng: np.random.Generator,
) -> np.ndarray:
    """Complete draws of a field from its prior, given the (draws, known) `values` at `known`."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    label, count = field.component, len(field.levels)
    full, new = np.zeros((len(values), count)), np.setdiff1d(np.arange(count), known)
    full[:, known] = values
    if not len(new):
        return full
    # A component with no known value has no level, so it is pinned and then centred.
    loose = np.setdiff1d(label[label >= 0], label[known])
    pinned = sparse.diags(np.isin(new, pins(field)[loose]) * 1.0)
    block = Block(field, slice(count), scale=contrast_scales(field))
    # Draws with nearly the same ρ share a factor.
    logits = np.zeros(len(values)) if rho is None else np.log(rho / (1 - rho)).round(1)
    for logit in np.unique(logits):
        rows, root = np.flatnonzero(logits == logit), block.root(1 / (1 + np.exp(-logit)))
        own = root[:, new]
        noise = rng.standard_normal((root.shape[0], len(rows))) * sigma[rows] - root @ full[rows].T
        full[np.ix_(rows, new)] = splu((own.T @ own + pinned).tocsc()).solve(own.T @ noise).T
    for component in loose:
        members = label == component
        full[:, members] -= full[:, members & field.centred].mean(axis=1, keepdims=True)
    return full
