"""Holding everything that a family states twice to agree.

The two densities are integrated numerically, and each other member is compared with the result.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import cumulative_simpson

from eub_pm._util.errors import DataError
from eub_pm._util.parallel import Seed, resolve_seed, stream
from eub_pm.families import Family, get_family
from eub_pm.families.kernel.cache import kernel

_DRAWS = 50_000
# By the Dvoretzky-Kiefer-Wolfowitz inequality, right draws stray this far once in 1e9 checks.
_DRAW_TOLERANCE = float(np.sqrt(np.log(2e9) / (2 * _DRAWS)))
_LEVELS = np.array([0.001, 0.03, 0.15, 0.3, 0.5, 0.7, 0.85, 0.97, 0.999])
_STEP = 1e-4
_NUS, _WEIGHTS = (6.0, 40.0), (3.0, 25.0)


class _Claim(NamedTuple):
    """Two values that must be equal, and what is wrong if they are not."""

    fault: str
    found: Any
    expected: Any
    tolerance: float = 1e-6

    def failure(self) -> str | None:
        found, expected = map(np.ravel, np.broadcast_arrays(self.found, self.expected))
        error = np.abs(found.astype(float) - expected) / np.maximum(np.abs(expected), 1.0)
        worst = np.argmax(error)  # the first NaN, if there is one
        if error[worst] <= self.tolerance:
            return None
        if found.dtype == bool:
            return self.fault
        return f"{self.fault}: {found[worst]:.7g} against {expected[worst]:.7g}"


class _Law(NamedTuple):
    """A distribution on a grid: each point's mass, and the probability up to and including it."""

    points: np.ndarray
    mass: np.ndarray
    below: np.ndarray

    @classmethod
    def continuous(cls, log_density: Callable[..., Any], centre: float, scale: float) -> _Law:
        # Spacing by sinh resolves the peak, and still reaches the end of an exponential tail.
        u, step = np.linspace(-10.0, 10.0, 4001, retstep=True)
        points = centre + scale * np.sinh(u)
        mass = np.nan_to_num(np.exp(log_density(points))) * scale * np.cosh(u) * step
        return cls(points, mass, cumulative_simpson(mass, initial=0.0))

    @classmethod
    def discrete(cls, log_density: Callable[..., Any], centre: float, scale: float) -> _Law:
        points = np.arange(centre + 50 * scale + 50)
        mass = np.nan_to_num(np.exp(log_density(points)))
        return cls(points, mass, np.cumsum(mass))

    def average(self, function: Callable[[np.ndarray], np.ndarray]) -> float:
        kept = self.mass > 1e-30
        return float(self.mass[kept] @ function(self.points[kept]))

    def marks(self) -> tuple[np.ndarray, np.ndarray]:
        """Return points from one tail to the other, and the distribution function there."""
        index = np.searchsorted(self.below[:-1], _LEVELS * self.below[-1])
        return self.points[index], self.below[index]


@dataclass(frozen=True)
class _Case:
    """One area: its synthetic mean, ν and weight."""

    family: Family
    mean: float
    nu: float
    n: float
    rng: np.random.Generator

    def __str__(self) -> str:
        return f"mean={self.mean:g}, nu={self.nu:g}, n={self.n:g}"

    @cached_property
    def eta(self) -> float:
        return self.family.link(np.array([self.mean]))[0]

    @cached_property
    def precision(self) -> float:
        return self.family.precision(self.mean, self.nu)

    @cached_property
    def prior(self) -> _Law:
        """The law of θ by `log_density`."""
        scale = (self.precision * self.family.variance(self.mean)) ** -0.5
        return _Law.continuous(
            lambda theta: self.family.log_density(theta, self.mean, self.precision), self.eta, scale
        )

    @cached_property
    def response(self) -> _Law:
        """The law of the response with no effect, by `log_constant` and `spike_logp`."""
        family, n = self.family, self.n
        law, unit = (_Law.discrete, n) if family.counts else (_Law.continuous, 1.0)
        return law(
            lambda z: family.log_constant(z, n) + family.spike_logp(z, n, self.eta),
            unit * self.mean,
            unit * np.sqrt(family.variance(self.mean) / n),
        )

    @cached_property
    def z(self) -> np.ndarray:
        return self.response.marks()[0]

    def arrays(self, size: int, *values: float) -> list[np.ndarray]:
        return [np.full(size, value) for value in values]


def _slope(function: Callable[..., Any], at: Any) -> Any:
    return (function(at + _STEP) - function(at - _STEP)) / (2 * _STEP)


def _share_below(draws: np.ndarray, points: np.ndarray) -> np.ndarray:
    return np.searchsorted(np.sort(draws), points, side="right") / len(draws)


def _link(case: _Case) -> Iterator[_Claim]:
    family, eta, mean = case.family, np.array([case.eta]), np.array([case.mean])
    yield _Claim("mean does not invert link", family.mean(eta), mean)
    yield _Claim("mean is not the slope of cumulant", mean, _slope(family.cumulant, eta))
    slope = _slope(family.mean, eta)
    yield _Claim("variance is not the slope of mean", family.variance(mean), slope)
    curve = _slope(lambda at: _slope(family.variance, at), mean) / 2
    yield _Claim("v2 is not the quadratic coefficient of variance", family.v2, curve)
    yield _Claim("precision is not positive and finite", 0 < case.precision < np.inf, True)
    if family.linear:
        yield _Claim("linear is set, but precision is not nu", case.precision, case.nu)


def _conjugate_density(case: _Case) -> Iterator[_Claim]:
    family, prior = case.family, case.prior
    yield _Claim("log_density does not integrate to 1", prior.mass.sum(), 1.0)
    yield _Claim("log_density has another mean than given", prior.average(family.mean), case.mean)
    spread = prior.average(lambda theta: (family.mean(theta) - case.mean) ** 2)
    stated = family.variance(case.mean) / (case.precision - family.v2)
    yield _Claim("log_density's variance is not variance / (precision - v2)", spread, stated)


def _sampling_density(case: _Case) -> Iterator[_Claim]:
    family, law = case.family, case.response

    def error(z: np.ndarray) -> np.ndarray:
        return family.direct(z, np.full_like(z, case.n)) - case.mean

    yield _Claim("log_constant + spike_logp does not sum to 1", law.mass.sum(), 1.0)
    yield _Claim("under spike_logp, direct is biased", law.average(error), 0.0)
    yield _Claim(
        "under spike_logp, direct's variance is not variance / n",
        law.average(lambda z: error(z) ** 2),
        family.variance(case.mean) / case.n,
    )


def _conjugate_members(case: _Case) -> Iterator[_Claim]:
    family, prior = case.family, case.prior
    theta, below = prior.marks()
    x, given = family.mean(theta), case.arrays(len(theta), case.mean, case.precision)
    # Nearer to an end than this, a mean has too few digits left to say where θ is.
    sharp = np.abs(family.link(x) - theta) < 1e-9
    yield _Claim("cdf disagrees with log_density", family.cdf(x, *given)[sharp], below[sharp])
    yield _Claim("quantile disagrees with log_density", family.quantile(below, *given), x)
    stated, centre = family.expectations(*given), prior.average(np.asarray)
    gap = prior.average(family.cumulant) - family.cumulant(np.array(centre))
    yield _Claim("the first of expectations disagrees with log_density", stated[0], centre)
    yield _Claim("the gap of expectations disagrees with log_density", stated[1], gap)
    gap = family.cumulant(theta).mean() - family.cumulant(theta.mean())
    yield _Claim("sampled_gap disagrees with cumulant", family.sampled_gap(theta[:, None]), gap)
    many = case.arrays(_DRAWS, case.mean, case.precision)
    drawn = _share_below(family.draw_theta(case.rng, *many), theta)
    yield _Claim("draw_theta disagrees with log_density", drawn, below, _DRAW_TOLERANCE)
    for member in ("draw_mean", "draw_mean_quickly"):
        drawn = _share_below(getattr(family, member)(case.rng, *many), x)[sharp]
        yield _Claim(f"{member} disagrees with log_density", drawn, below[sharp], _DRAW_TOLERANCE)


def _sampling_members(case: _Case) -> Iterator[_Claim]:
    family, (z, below) = case.family, case.response.marks()
    n, mean = case.arrays(len(z), case.n, case.mean)
    yield _Claim("response_cdf disagrees with spike_logp", family.response_cdf(z, n, mean), below)
    drawn = _share_below(family.draw_response(case.rng, *case.arrays(_DRAWS, case.mean, case.n)), z)
    yield _Claim("draw_response disagrees with spike_logp", drawn, below, _DRAW_TOLERANCE)
    inside, (low, high) = family.interior(z, n), family.support
    yield _Claim("interior is not inside support", (low < inside) & (inside < high), True)
    for member in ("eta_scale", "smallest_nu", "magnitude"):
        scale = getattr(family, member)(z, n)
        yield _Claim(f"{member} is not positive and finite", np.isfinite(np.log(scale)), True)


def _components(case: _Case) -> Iterator[_Claim]:
    family, z, n, eta = case.family, case.z, case.n, case.eta
    prior, column = case.prior, z[:, None]
    joint = np.nan_to_num(np.exp(family.spike_logp(column, n, prior.points))) * prior.mass
    yield _Claim(
        "slab_logp is not spike_logp averaged over log_density at precision(mean, nu)",
        family.slab_logp(z, n, eta, case.nu),
        np.log(joint.sum(axis=1)),
    )
    direct = family.direct(z, np.full_like(z, n))
    yield _Claim(
        "spike_logp and log_density are not conjugate, by the posterior mean",
        (n * direct + case.precision * case.mean) / (n + case.precision),
        joint @ np.nan_to_num(family.mean(prior.points)) / joint.sum(axis=1),
    )
    yield _Claim(
        "slab_logp does not reach spike_logp as nu grows (see log_rising)",
        family.slab_logp(z, n, eta, 1e12) - family.spike_logp(z, n, eta),
        0.0,
    )
    none = np.zeros(1)
    yield _Claim("spike_logp is not 0 where n = 0", family.spike_logp(none, none, eta), 0.0)
    yield _Claim("slab_logp is not 0 where n = 0", family.slab_logp(none, none, eta, case.nu), 0.0)


def _compiled_components(case: _Case) -> Iterator[_Claim]:
    family, z, n, eta, log_nu = case.family, case.z, case.n, case.eta, np.log(case.nu)

    def compiled(eta: float, log_nu: float, p: float) -> np.ndarray:
        rows = (row[None] for row in (z, *case.arrays(len(z), n, eta)))
        batch = (np.full((1, 1), value) for value in (np.exp(log_nu), p))
        return np.concatenate(kernel(family, "likelihood")(*rows, *batch))

    plain = {
        "spike_logp": (0.0, family.spike_logp(z, n, eta)),
        "slab_logp": (1.0, family.slab_logp(z, n, eta, case.nu)),
    }
    for member, (p, value) in plain.items():
        yield _Claim(f"{member} differs when compiled", compiled(eta, log_nu, p)[0], value)
    logp, by_eta, by_nu, by_eta_eta, by_eta_nu, by_nu_nu = 0, 2, 3, 5, 6, 8
    found = compiled(eta, log_nu, 0.5)[[by_eta, by_eta_eta, by_eta_nu, by_nu, by_nu_nu]]
    along_eta = _slope(lambda at: compiled(at, log_nu, 0.5), eta)[[logp, by_eta, by_nu]]
    along_nu = _slope(lambda at: compiled(eta, at, 0.5), log_nu)[[logp, by_nu]]
    differences = np.concatenate([along_eta, along_nu])
    yield _Claim("the components' derivatives disagree with differences", found, differences, 1e-4)


# Each stage relies on those before it, so the first that fails is the one to report.
_STAGES = (
    (_link,),
    (_conjugate_density, _sampling_density),
    (_conjugate_members, _sampling_members, _components),
    (_compiled_components,),
)


def _typical_means(low: float, high: float) -> tuple[float, float]:
    if np.isfinite(low) and np.isfinite(high):
        return low + 0.15 * (high - low), low + 0.6 * (high - low)
    if np.isfinite(low):
        return low + 0.4, low + 2.5
    return (high - 2.5, high - 0.4) if np.isfinite(high) else (-0.7, 1.6)


def check_family(family: str | Family, *, random_seed: Seed = 0) -> None:
    """Check that a family's densities, moments, quantiles and draws describe one model.

    They are compared numerically at a few moderate means, values of ν and sizes, to six digits;
    draws, to 0.015 in their distribution function. Then the likelihood is compiled and checked.

    Parameters
    ----------
    family : Family or str
        An instance of your subclass, or the name of a built-in family.
    random_seed : int or Generator
        The seed of the draws. A right family fails for fewer than one seed in ten million.

    Raises
    ------
    DataError
        Naming the members that disagree, with their values and where they were found.
    """
    family, rng = get_family(family), stream(resolve_seed(random_seed))
    name = type(family).__name__
    described = ("name", "label", "size_options", "size_label", "support", "counts")
    if lacking := [member for member in described if not hasattr(family, member)]:
        raise DataError(f"The family {name} must set {', '.join(lacking)}. See help(eub.Family).")
    means = _typical_means(*family.support)
    cases = [_Case(family, mean, nu, n, rng) for mean in means for nu in _NUS for n in _WEIGHTS]
    for checks in _STAGES:
        failures: dict[str, str] = {}
        for case in cases:
            for claim in _claims(checks, case):
                if failure := claim.failure():
                    failures.setdefault(claim.fault, f"- {failure}, at {case}.\n")
        if failures:
            raise DataError(
                f"The family {name} disagrees with itself:\n{''.join(failures.values())}"
                "Correct these members, which help(eub.Family) describes, and check again."
            )


def _claims(checks: tuple[Callable[[_Case], Iterator[_Claim]], ...], case: _Case) -> list[_Claim]:
    try:
        with np.errstate(all="ignore"):
            return [claim for check in checks for claim in check(case)]
    except Exception as error:
        raise DataError(
            f"The family {type(case.family).__name__} raised {error!r} at {case}. Its members "
            "must take arrays, and those typed Value must take PyTensor variables too: write "
            "them with eub_pm.families.ops."
        ) from error
