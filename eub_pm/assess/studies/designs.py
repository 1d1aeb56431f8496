"""The paper's simulation designs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from eub_pm._util.parallel import stream
from eub_pm.assess.studies.simulation import draw_areas
from eub_pm.engines.ml.search import QUICK, Maxima, maximise
from eub_pm.families import FAMILIES
from eub_pm.spec.design import Basis
from eub_pm.spec.layout import pack, without_effects
from eub_pm.spec.problem import Problem

_DESIGN = 0
"""The random stream of the covariate and the sizes."""
NU = 5.0
SMALLEST_SIZE = {"poisson": 5, "binomial": 10, "normal": 5}
"""The paper has no normal design, so that family borrows the Poisson one with n = 1/D."""


@dataclass(frozen=True, eq=False)
class StudyDesign:
    """Fixed areas with known parameters, from which runs are drawn."""

    problem: Problem
    theta: np.ndarray
    p: float
    slab: str = "conjugate"
    nu: float = NU

    @classmethod
    def _build(
        cls,
        family: str,
        n: np.ndarray,
        matrix: np.ndarray,
        beta: list[float],
        p: float,
        slab: str,
        nu: float = NU,
    ) -> StudyDesign:
        chosen = FAMILIES[family]
        expected = chosen.mean(matrix @ beta) * (n if chosen.counts else 1.0)
        basis = Basis.build(matrix, ["Intercept", "x"][: len(beta)], chosen.eta_scale(expected, n))
        gamma = np.linalg.solve(basis.to_beta, beta)
        theta = pack(gamma, np.log(nu), np.log(p)) if p else without_effects(gamma)
        problem = Problem.build(chosen, expected, n, basis.standardise(matrix), None)
        return cls(problem, theta, p, slab, nu)

    @classmethod
    def regression(cls, family: str, p: float, seed: int, slab: str = "conjugate") -> StudyDesign:
        """Return the design of Tables 1 and 2: 50 areas of sizes up to 30, and one covariate."""
        rng = stream(seed, _DESIGN)
        matrix = np.column_stack([np.ones(50), rng.standard_normal(50)])
        n = rng.integers(SMALLEST_SIZE[family], 31, 50).astype(float)
        return cls._build(family, n, matrix, [0.0, 0.5], p, slab)

    @classmethod
    def exchangeable(cls, m: int, p: float) -> StudyDesign:
        """Return the design of Table 3: Poisson areas of exposure 10, and no covariate."""
        return cls._build("poisson", np.full(m, 10.0), np.ones((m, 1)), [1.0], p, "conjugate")

    @classmethod
    def hot_spots(cls) -> StudyDesign:
        """Return 50 Poisson areas of exposure 20 and mean 1, of which a few are far from it."""
        size, ones = np.full(50, 20.0), np.ones((50, 1))
        return cls._build("poisson", size, ones, [0.0], 0.08, "conjugate", 1.5)

    def draw(self, runs: int, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
        """Return responses, true means and effect indicators, one row for each run."""
        problem = self.problem
        eta = problem.eta(np.tile(self.theta, (runs, 1)))
        return draw_areas(problem.family, eta, problem.n, self.nu, self.p, self.slab, rng)

    def fit(self, z: np.ndarray) -> Maxima:
        """Give every run the search that a user's data get."""
        return maximise(self.problem, z, QUICK)
