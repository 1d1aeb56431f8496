"""Joint draws under EP.

EP's Gaussian says how the rows' linear predictors move together, but each row's own posterior is
the tilted one of the table: a mixture, which for a doubtful hot spot has two modes. So the Gaussian
serves as a copula. Its normal score for a row helps to choose slab or spike, and is then given the
mean, variance and skew that the linear predictor has under that component.
"""

from __future__ import annotations

import math
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple
from weakref import WeakValueDictionary

import numpy as np

from eub_pm._util.parallel import blocks
from eub_pm.engines.ep.gaussian import Gaussian, GaussianDraws
from eub_pm.engines.ep.nodes import Nodes
from eub_pm.engines.ep.propagation import CACHED_ROWS, Propagation
from eub_pm.engines.ep.quadrature import Tilted, cornish_fisher
from eub_pm.engines.given_parameters import ConditionalRows, systematic
from eub_pm.engines.likelihood.components import SLAB, SPIKE, mix
from eub_pm.families import Family, ops
from eub_pm.families.kernel.cellwise import cellwise
from eub_pm.families.kernel.moments import moments
from eub_pm.families.kernel.ranges import Hidden
from eub_pm.families.ops import TINY, within
from eub_pm.posterior.cavities import Cavities
from eub_pm.posterior.marginals import Drawn, Piece, PiecewiseSampler, assembled, row_runs

_CERTAIN = 1e-9
"""A probability this near 0 or 1 is as good as either."""
_STRONGEST_LOADING = 0.99
_MOSTLY = 0.7
"""With this share of effects, drawing every slab is quicker than picking those out."""


class _RowLaws(NamedTuple):
    """How to finish each row's draw from the Gaussian's. Rows run along the last axis."""

    loading: np.ndarray
    noise: np.ndarray
    threshold: np.ndarray
    """A row has an effect if loading × its deviation + noise × a new normal is above this."""
    polynomial: np.ndarray
    """(powers, components, rows): the linear predictor as a quadratic in the deviation."""
    nu: np.ndarray
    weight: np.ndarray
    total: np.ndarray
    """With `weight`, what the row's data add to the slab: n and n × the direct estimate."""

    def part(self, rows: slice) -> _RowLaws:
        return _RowLaws(*(field[..., rows] for field in self))


class _Components(NamedTuple):
    """Each row's probability of an effect, and the (2, rows) moments of its linear predictor."""

    r: np.ndarray
    means: np.ndarray
    variances: np.ndarray
    skews: np.ndarray

    @classmethod
    def of(cls, engine: Propagation, gaussian: Gaussian, cavities: Cavities) -> _Components:
        """Take them from the tilted law, or the Gaussian's in a row with no data and so no r."""
        count = len(engine.offset)
        r, skews = np.full(count, np.nan), np.zeros((2, count))
        means = np.tile(engine.offset + gaussian.mean, (2, 1))
        variances = np.tile(gaussian.variance.clip(0), (2, 1))
        positions = np.arange(count)[engine.sampled]
        for run in blocks(len(positions), CACHED_ROWS):
            own, at = cavities.part(run), positions[run]
            found = engine.tilted(run, own, own.mean, cls._read)
            r[at], means[:, at], variances[:, at], skews[:, at] = found
        return cls(r, means, variances, skews)

    @classmethod
    def _read(cls, tilted: Tilted, cavities: Cavities) -> _Components:
        r = cavities.p * mix(tilted.log_evidence, cavities.p)[1][SLAB]
        return cls(r, tilted.means, tilted.variances, tilted.skews)


def _row_laws(
    rows: ConditionalRows, theta: np.ndarray, components: _Components, sd: np.ndarray
) -> _RowLaws:
    """Work out the laws of some rows, given the SD of each one's deviation in the Gaussian."""
    nu, p = (each[0] for each in rows.nu_and_p(theta[None]))
    r, means, variances, skews = components
    r = np.where(np.isnan(r), p, r).clip(_CERTAIN, 1 - _CERTAIN)

    # The effect's own normal score is cut at the threshold, which gives it these means. Its
    # correlation with the row's score is chosen to part the components as the table has them.
    threshold = -ops.special().ndtri(r)
    density = np.exp(-0.5 * threshold**2) / np.sqrt(2 * np.pi)
    cut_means = np.array([density / r, -density / (1 - r)])
    apart = means[SLAB] - means[SPIKE]
    variance = r * variances[SLAB] + (1 - r) * (variances[SPIKE] + r * apart**2)
    correlation = apart / np.sqrt(variance + TINY) / (cut_means[SLAB] - cut_means[SPIKE])
    correlation = correlation.clip(-_STRONGEST_LOADING, _STRONGEST_LOADING)

    # Within a component, the row's score is standardised again as z = start + step × deviation.
    score_sds = np.sqrt(1 - correlation**2 * cut_means * (cut_means - threshold))
    start, step = -correlation * cut_means / score_sds, 1 / (sd * score_sds)
    linear, bend = np.sqrt(variances) * cornish_fisher(skews)
    constant = means + linear * start + bend * (start**2 - 1)
    weight, total = _own_data(rows, means[SLAB], nu)
    if rows.problem.p in (0, 1):
        threshold = np.full(len(r), -np.inf if rows.problem.p else np.inf)
    return _RowLaws(
        loading=correlation / sd,
        noise=np.sqrt(1 - correlation**2),
        threshold=threshold,
        polynomial=np.array([constant, (linear + 2 * bend * start) * step, bend * step * step]),
        nu=nu,
        weight=weight,
        total=total,
    )


def _own_data(
    rows: ConditionalRows, eta: np.ndarray, nu: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's n and n × its direct estimate.

    A censored row gets those that move its slab at `eta` to the mean and variance that its range
    does, so that no count need be drawn.
    """
    family, n = rows.family, rows.problem.n
    direct = family.direct(rows.z, n)
    eta = eta.clip(-family.eta_limit, family.eta_limit)
    hidden = Hidden.among(family, rows.windows, rows.z, n, eta, nu, np.ones(1))
    if hidden is None:
        return n, n * direct
    slab, _ = hidden.posterior(moments(family, direct, n, eta, nu, 1.0), np.zeros(len(n)))
    prior_precision = family.precision(slab.synthetic, nu)
    weight = np.maximum(slab.slab_precision - prior_precision, 0.0)
    total = weight * slab.slab_mean + prior_precision * slab.shift
    known = np.isnan(hidden.low)
    return np.where(known, n, weight), np.where(known, n * direct, total)


@cellwise(cell_axes=2)
def _synthetic(
    family: Family,
    polynomial: np.ndarray,
    choice: tuple[np.ndarray, np.ndarray, np.ndarray],
    deviation: np.ndarray,
    noise: np.ndarray,
    paired: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """Return each draw's mean before any effect, and a margin that is positive if it has one."""
    (constant, linear, quadratic), (loading, of_noise, threshold) = polynomial, choice
    sign = np.array([1.0, -1.0] if paired else [1.0])[:, None, None]
    margin = sign * (loading * deviation + of_noise * noise) - threshold
    eta = (constant + deviation**2 * quadratic)[:, None] + sign * (deviation * linear)[:, None]
    return family.mean(within(_chosen(margin, eta[SLAB], eta[SPIKE]), family.eta_limit)), margin


@cellwise(cell_axes=2)
def _chosen(margin: np.ndarray, of_slab: np.ndarray, of_spike: np.ndarray) -> np.ndarray:
    return np.where(margin > 0, of_slab, of_spike)


@cellwise(cell_axes=2)
def _updated(
    family: Family, synthetic: np.ndarray, nu: np.ndarray, weight: np.ndarray, total: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and precision of the conjugate posterior."""
    prior_precision = family.precision(synthetic, nu)
    precision = weight + prior_precision
    return (total + prior_precision * synthetic) / precision, precision


@dataclass(frozen=True, eq=False)
class _Finisher:
    """Turns deviations from the Gaussian's mean into draws of the true means."""

    rows: ConditionalRows
    first: int
    """The place of the first of these rows among the Gaussian's."""
    laws: _RowLaws

    def __call__(
        self, drawn: GaussianDraws, draws: slice, rng: np.random.Generator, paired: bool
    ) -> Iterator[Piece]:
        """Finish each deviation, and if `paired` their opposites too, until `draws` is full."""
        held, count = self.rows.problem.p, draws.stop - draws.start
        for run in row_runs(len(self.laws.nu)):
            own = drawn.predictors(slice(self.first + run.start, self.first + run.stop))
            noise = np.zeros(1) if held in (0, 1) else rng.standard_normal(own.shape, np.float32)
            means, effect = self._some(self.laws.part(run), own, noise, paired, rng)
            yield Piece(draws, run, means[:count], effect[:count])

    def _some(
        self,
        laws: _RowLaws,
        deviation: np.ndarray,
        noise: np.ndarray,
        paired: bool,
        rng: np.random.Generator,
    ) -> tuple[np.ndarray, np.ndarray]:
        transform, choice = self.rows.transform, (laws.loading, laws.noise, laws.threshold)
        polynomial = laws.polynomial[:, :, None]
        found = _synthetic(self.rows.family, polynomial, choice, deviation, noise, paired)
        means, margin = (each.reshape(-1, len(laws.nu)) for each in found)
        effect = margin > 0
        count = np.count_nonzero(effect)
        if count > _MOSTLY * effect.size:
            slab = self._slab(means, laws.nu, laws.weight, laws.total, rng)
            return transform.inverse(_chosen(margin, slab, means)), effect
        if count:
            cells = np.flatnonzero(effect)
            row = cells % len(laws.nu)
            given = laws.nu[row], laws.weight[row], laws.total[row]
            means.ravel()[cells] = self._slab(means.ravel()[cells], *given, rng)
        return transform.inverse(means), effect

    def _slab(
        self,
        synthetic: np.ndarray,
        nu: np.ndarray,
        weight: np.ndarray,
        total: np.ndarray,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """Draw from the conjugate posterior."""
        family = self.rows.family
        mean, precision = _updated(family, synthetic, nu, weight, total)
        if self.rows.windows is not None:
            # What stands in for a range is exact only at the centre of the linear predictor.
            mean = mean.clip(*family.mean(np.array([-family.eta_limit, family.eta_limit])))
        return family.draw_mean_quickly(rng, mean, precision)


@dataclass(frozen=True, eq=False)
class _Prepared:
    gaussian: Gaussian
    finish: _Finisher


class NodeSampler(PiecewiseSampler):
    """Makes any of `count` joint draws of the `rows` at `span` among the engine's."""

    def __init__(
        self, engine: Propagation, nodes: Nodes, rows: ConditionalRows, span: slice, count: int
    ) -> None:
        self._engine, self._nodes, self.rows = engine, nodes, len(rows.z)
        self._node_of_draw = systematic(nodes.weight, count)
        self._prepare = partial(_prepare, engine, nodes, rows, span)
        self._locks = [threading.Lock() for _ in nodes.weight]
        # Draws come one node after another, so a factor is kept only while a thread is at its node.
        self._of_thread: dict[int, _Prepared] = {}
        self._of_node: WeakValueDictionary[int, _Prepared] = WeakValueDictionary()
        # Made by a worker thread, the factor would fill its heap, and each batch need new pages.
        self._prepared(int(self._node_of_draw[0]))

    def _prepared(self, node: int) -> _Prepared:
        with self._locks[node]:
            found = self._of_node.get(node) or self._prepare(node)
            self._of_node[node] = self._of_thread[threading.get_ident()] = found
        return found

    def _by_node(self, numbers: np.ndarray) -> Iterator[tuple[int, int]]:
        nodes, counts = np.unique(self._node_of_draw[numbers], return_counts=True)
        return zip(nodes.tolist(), counts.tolist(), strict=True)

    def pieces(self, numbers: np.ndarray, rng: np.random.Generator) -> Iterator[Piece]:
        """Draw in pairs, whose deviations in the Gaussian are opposite.

        That halves the solves. The limits lose nothing by it, since at most one of a pair lies in
        a given tail.
        """
        done = 0
        for node, count in self._by_node(numbers):
            at = self._prepared(node)
            drawn = at.gaussian.draw(math.ceil(count / 2), rng)
            yield from at.finish(drawn, slice(done, done + count), rng, paired=True)
            done += count

    def with_parameters(
        self, numbers: np.ndarray, rng: np.random.Generator
    ) -> Iterator[tuple[Drawn, np.ndarray]]:
        """Yield independent draws, a node at a time, each with its whole vector of parameters."""
        for node, count in self._by_node(numbers):
            at = self._prepared(node)
            drawn = at.gaussian.draw(count, rng)
            vectors = np.hstack([drawn.parameters(), np.tile(self._nodes.theta[node], (count, 1))])
            vectors[:, : len(self._engine.centre)] += self._engine.centre
            pieces = at.finish(drawn, slice(0, count), rng, paired=False)
            yield assembled(pieces, (count, self.rows)), vectors


def _prepare(
    engine: Propagation, nodes: Nodes, rows: ConditionalRows, span: slice, node: int
) -> _Prepared:
    theta = nodes.theta[node]
    gaussian = engine.solve(theta, nodes.sites(engine, node))
    with np.errstate(all="ignore"):
        everywhere = _Components.of(engine, gaussian, nodes.cavities(engine, node))
        own = _Components(*(field[..., span] for field in everywhere))
        sd = np.sqrt(gaussian.variance[span].clip(0) + TINY)
        laws = _row_laws(rows, theta, own, sd)
    return _Prepared(gaussian, _Finisher(rows, span.start or 0, laws))
