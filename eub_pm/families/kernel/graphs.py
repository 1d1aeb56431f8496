"""The scalar graphs of one area, built from a family's two components.

An area's density depends on three scalars whatever the formula: the linear predictor, ν and p.
Derivatives in those are carried to the coefficients outside, so new data compile nothing.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt

from eub_pm.families import Family, ops
from eub_pm.families.kernel.fuse import Fused
from eub_pm.families.kernel.moments import moments

_LARGEST_LOG_RATIO = 600.0


def _scalars(names: str) -> list[Any]:
    # Not pytensor.scalar, whose gradient of x * x is wrong when it is used outside an Elemwise.
    return [pt.dscalar(name) for name in names.split()]


def _grad(output: Any, wrt: list[Any]) -> list[Any]:
    return pytensor.grad(output, wrt, disconnected_inputs="ignore")


def _derivatives(output: Any, eta: Any, nu: Any, *more: Any) -> tuple[list[Any], list[Any]]:
    """Return the gradient, and the Hessian's upper triangle by rows, in (eta, log ν, *more)."""

    def gradient(of: Any) -> list[Any]:
        by_eta, by_nu, *rest = _grad(of, [eta, nu, *more])
        return [by_eta, by_nu * nu, *rest]

    first = gradient(output)
    return first, [term for row, slope in enumerate(first) for term in gradient(slope)[row:]]


def _shares(slab: Any, spike: Any, p: Any) -> tuple[Any, Any, Any]:
    """Return f1/f, f2/f and f/max(f1, f2), in a form that stays finite at p = 0 and 1."""
    difference = slab - spike
    clipped = ops.constant(pt.clip(difference, -_LARGEST_LOG_RATIO, _LARGEST_LOG_RATIO))
    top = pt.maximum(clipped, 0.0)
    # The last term is zero, but passes on the derivatives that clipping would stop.
    f1, f2 = pt.exp(clipped - top + (difference - ops.constant(difference))), pt.exp(-top)
    total = p * f1 + (1.0 - p) * f2
    return f1 / total, f2 / total, total


def likelihood(family: Family, eta_by: str = "cell", others_by: str = "batch") -> Fused:
    """Compile the mixture's log density with its derivatives in (eta, log ν, log p).

    The outputs are the log density less its constant, the responsibility r, the gradient, and the
    Hessian's upper triangle by rows. By Louis's identity the Hessian is the expected complete-data
    curvature, which EM uses, plus the variance of the complete-data score, which slows EM down.
    """
    z, n, eta, nu, p = _scalars("z n eta nu p")
    slab, spike = family.slab_logp(z, n, eta, nu), family.spike_logp(z, n, eta)
    (slab_e, slab_s), (slab_ee, slab_es, slab_ss) = _derivatives(slab, eta, nu)
    (spike_e,) = _grad(spike, [eta])
    (spike_ee,) = _grad(spike_e, [eta])

    slab_share, spike_share, total = _shares(slab, spike, p)
    mixed = pt.maximum(slab, spike) + pt.log(total)
    logp = pt.switch(pt.eq(p, 0.0), spike, pt.switch(pt.eq(p, 1.0), slab, mixed))
    r, rest = p * slab_share, (1.0 - p) * spike_share
    gap, spread, cross = slab_e - spike_e, r * rest, r * spike_share
    by_p = r - p * spike_share
    outputs = [
        logp,
        pt.switch(pt.eq(p, 1.0), p, pt.minimum(r, 1.0)),
        r * slab_e + rest * spike_e,
        r * slab_s,
        by_p,
        r * slab_ee + rest * spike_ee + spread * gap * gap,
        r * slab_es + spread * gap * slab_s,
        cross * gap,
        r * slab_ss + spread * slab_s * slab_s,
        cross * slab_s,
        by_p - by_p * by_p,
    ]
    return Fused({z: "cell", n: "area", eta: eta_by, nu: others_by, p: others_by}, outputs)


def censored_likelihood(family: Family) -> Fused:
    """Compile `likelihood` for columns of counts, each column with parameters of its own."""
    return likelihood(family, "area", "area")


def components(family: Family) -> Fused:
    """Compile each component's log density, less its constant, at a linear predictor of its own.

    The outputs are the values of slab and spike, their slopes in eta, their curvatures in eta, and
    the slab's slope and curvature in log ν. Beyond the family's limit, they are those at it.
    """
    z, n, of_slab, of_spike, nu = _scalars("z n eta_slab eta_spike nu")
    limit = np.float64(min(family.eta_limit, np.finfo(float).max))
    eta_slab, eta_spike = (pt.clip(each, -limit, limit) for each in (of_slab, of_spike))
    slab, spike = family.slab_logp(z, n, eta_slab, nu), family.spike_logp(z, n, eta_spike)
    (slab_e, slab_s), (slab_ee, _, slab_ss) = _derivatives(slab, eta_slab, nu)
    (spike_e,) = _grad(spike, [eta_spike])
    (spike_ee,) = _grad(spike_e, [eta_spike])
    inputs = {z: "area", n: "area", of_slab: "cell", of_spike: "cell", nu: "area"}
    return Fused(inputs, [slab, spike, slab_e, spike_e, slab_ee, spike_ee, slab_s, slab_ss])


def sensitivity(family: Family) -> Fused:
    """Compile the derivatives that the second-order CMSE needs, in (eta, log ν, p).

    The outputs are the gradients of the estimate, of log f and of the posterior variance R1, then
    the upper triangle of R1's Hessian by rows.
    """
    z, y, n, eta, nu, p = _scalars("z y n eta nu p")
    slab, spike = family.slab_logp(z, n, eta, nu), family.spike_logp(z, n, eta)
    slab_share, _, total = _shares(slab, spike, p)
    area = moments(family, y, n, eta, nu, p * slab_share)
    outputs = [
        # The estimate, in the form whose slopes keep their digits as ν → ∞.
        *_derivatives(area.synthetic + area.r * area.shift, eta, nu, p)[0],
        *_derivatives(spike + pt.log(total), eta, nu, p)[0],
    ]
    first, second = _derivatives(area.variance, eta, nu, p)
    inputs = {z: "cell", y: "cell", n: "area", eta: "cell", nu: "batch", p: "batch"}
    return Fused(inputs, outputs + first + second)


def m_step(family: Family) -> Fused:
    """Compile EM's objective in (eta, log ν): its value, gradient and Hessian's upper triangle."""
    z, n, eta, nu, r, theta, gap = _scalars("z n eta nu r theta gap")
    mean = family.mean(eta)
    precision = family.precision(mean, nu)
    prior = family.log_density(theta, mean, precision) - precision * gap
    objective = r * prior + (1.0 - r) * family.spike_logp(z, n, eta)
    first, second = _derivatives(objective, eta, nu)
    inputs = {z: "cell", n: "area", eta: "cell", nu: "batch", r: "cell", theta: "cell", gap: "cell"}
    return Fused(inputs, [objective, *first, *second])
