"""The ratio of gamma functions in both count likelihoods, in elementary operations.

Subtracting two log-gamma values leaves only rounding noise once ν passes 1e8, and their second
derivative, trigamma, is slow. Shifting the argument by 6 and applying Stirling's series gives the
difference directly, to about 1e-11.
"""

from __future__ import annotations

from collections.abc import Sequence

from eub_pm.families import ops
from eub_pm.families.ops import Value

# Stirling's correction is the sum of c / x^(2k+1); the other two rows are its derivatives'.
_SERIES = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188)
_SERIES_SLOPE = tuple(-(2 * k + 1) * c for k, c in enumerate(_SERIES))
_SERIES_CURVE = tuple((2 * k + 1) * (2 * k + 2) * c for k, c in enumerate(_SERIES))


def _polynomial(coefficients: Sequence[float], x: Value) -> Value:
    total: Value = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        total = total * x + coefficient
    return total


def _pieces(x: Value) -> tuple[Value, ...]:
    """Return 1/(x+6), x(x+1)…(x+5), and the small terms of log Γ, digamma and trigamma at x."""
    inverse = 1.0 / (x + 6.0)
    square = inverse * inverse
    u, du = x * (x + 5.0), x + x + 5.0
    product = u * (u + 4.0) * (u + 6.0)
    product_du = (3.0 * u + 20.0) * u + 24.0
    per_product = 1.0 / product
    harmonic = du * product_du * per_product
    bend = (du * du * (6.0 * u + 20.0) + 2.0 * product_du) * per_product
    return (
        inverse,
        product,
        inverse * _polynomial(_SERIES, square),
        square * _polynomial(_SERIES_SLOPE, square) - 0.5 * inverse - harmonic,
        square * (0.5 + inverse * _polynomial(_SERIES_CURVE, square)) + harmonic * harmonic - bend,
    )


def log_rising(a: Value, z: Value) -> Value:
    """Return log Γ(a+z) − log Γ(a) − z log a, for a > 0 and z ≥ 0.

    A PyTensor graph carries its first two derivatives in `a` in closed form, as a quadratic about
    the point of evaluation. Differentiating the series itself triples the size of the kernel.
    """
    at = ops.constant(a)
    inverse, product, value, slope, curve = _pieces(at)
    inverse_z, product_z, value_z, slope_z, curve_z = _pieces(at + z)
    growth, per_a = ops.log1p(z * inverse), 1.0 / at
    value = (
        (at + z + 5.5) * growth
        + z * (ops.log1p(6.0 * per_a) - 1.0)
        + (value_z - value - ops.log(product_z / product))
    )
    slope = growth - z * per_a + (slope_z - slope)
    curve = z * (per_a * per_a - inverse * inverse_z) + (curve_z - curve)
    step = a - at
    return value + step * (ops.constant(slope) + step * ops.constant(0.5 * curve))
