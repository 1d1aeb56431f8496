"""What stays fixed while starts and replicates vary."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from eub_pm._util.errors import DataError, first_few
from eub_pm.families import Family
from eub_pm.families.kernel.windows import Windows, guessed, part_of
from eub_pm.spec.areas import Areas
from eub_pm.spec.layout import PLAIN

WIDEST = 100_000
"""The most counts that a censored range may hold."""
_NEGLIGIBLE_EFFECTS = 1e8
"""The largest ν, over the one that shrinks the most precise area halfway."""


@dataclass(frozen=True, eq=False)
class Problem:
    """The sampled areas of a model, without their responses."""

    family: Family
    n: np.ndarray
    design: np.ndarray
    """Orthogonal columns, scaled so that a step of 1 in a coefficient is a large one."""
    p: float | None
    """The value at which p is held, if it is."""
    typical_nu: float
    """The ν that shrinks the median area halfway: the c of c / (c + ν)."""
    log_nu_bounds: tuple[float, float]
    restricted: bool = False
    """Whether to maximise the restricted (REML) likelihood."""
    windows: Windows | None = None
    """The ranges in which responses are censored, if any is."""

    @classmethod
    def build(
        cls, family: Family, z: np.ndarray, n: np.ndarray, design: np.ndarray, p: float | None
    ) -> Problem:
        """Take the scale of ν from the observed responses `z`."""
        pooled = np.average(family.interior(z, n), weights=n)
        halfway = n / family.precision(pooled, 1.0)
        bounds = (
            float(np.log(family.smallest_nu(z, n))),
            float(np.log(halfway.max() * _NEGLIGIBLE_EFFECTS)),
        )
        return cls(family, n, design, p, float(np.median(halfway)), bounds)

    def censored_as(self, areas: Areas) -> Problem:
        """Return the problem of the sampled `areas` with their censoring, if they have any."""
        if self.windows is not None or (windows := windows_of(areas)) is None:
            return self
        windows = windows.part(areas.sampled)
        z = guessed(windows, areas.only_sampled(areas.z), self.n)
        return replace(self.build(self.family, z, self.n, self.design, self.p), windows=windows)

    def part(self, rows: slice | np.ndarray) -> Problem:
        """Return some of the areas, under the same scales."""
        windows = part_of(self.windows, rows)
        return replace(self, n=self.n[rows], design=self.design[rows], windows=windows)

    def holding(self, p: float | None) -> Problem:
        """Return the maximum-likelihood problem with p held at another value, or freed."""
        return replace(self, p=p, restricted=False)

    def eta(self, theta: np.ndarray) -> np.ndarray:
        """Return the linear predictor of every area for each row of `theta`."""
        return linear_predictor(self.family, self.design, theta)

    def bounded(self, log_nu: np.ndarray) -> np.ndarray:
        """Convert log ν to c / (c + ν), which is 0 at ν = inf."""
        return 1 / (1 + np.exp(log_nu) / self.typical_nu)


def problem_of(areas: Areas, p: float | None) -> Problem:
    """Return the sampled rows as a problem to fit, with p held or free."""
    z, n, design = map(areas.only_sampled, (areas.z, areas.n, areas.design))
    return Problem.build(areas.family, z, n, design, p).censored_as(areas)


def linear_predictor(family: Family, design: np.ndarray, theta: np.ndarray) -> np.ndarray:
    """Return `design` times each row's coefficients, within the family's limits."""
    eta = theta[:, PLAIN.coefficients] @ design.T
    return np.clip(eta, -family.eta_limit, family.eta_limit, out=eta)


def windows_of(areas: Areas) -> Windows | None:
    """Return the windows of all the rows, or None if no row is censored."""
    if areas.censoring is None or not areas.censored.any():
        return None
    low, high, ranges = areas.censoring
    if (wide := high - low > WIDEST).any():
        raise DataError(
            f"The count of {first_few(areas.labels[wide])} is censored in a range of over "
            f"{WIDEST:,} values. Narrow the range, or empty the cell to treat it as unsampled."
        )
    shown = np.sort(areas.z[areas.sampled & ~areas.censored])
    common: list[tuple[float, float]] = []
    for start, stop in sorted(ranges):
        # A range in which the table shows some count is no rule of the whole table.
        unbroken = shown.searchsorted(start) == shown.searchsorted(stop, "right")
        if unbroken and (not common or common[-1][1] < start):
            common.append((start, stop))
    most = np.floor(np.where(areas.sampled, areas.n, np.nan) * areas.family.support[1])
    return Windows(low, high, np.where(areas.sampled, most, -1.0), np.reshape(common, (-1, 2)).T)
