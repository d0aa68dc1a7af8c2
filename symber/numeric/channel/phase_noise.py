"""Quadrature rules for the mean loss of a point that is rotated by a Gaussian phase θ with standard deviation σ.

The loss is smooth in θ on the scale w = 1 / (r √(2γ)), the angle that the noise subtends at radius r. The trapezoidal
rule converges fast with a step slightly below min(w, σ). Gauss–Hermite quadrature does not, since it ignores w.

At high SNR that takes too many nodes, but the loss then changes only near the angles at which the point crosses a
boundary or passes closest to it. Each point then gets Gauss–Legendre panels that widen away from those angles.

References:
    L. N. Trefethen and J. A. C. Weideman, "The exponentially convergent trapezoidal rule", SIAM Review 56(3), 385–458,
        2014.
"""

import math

import numpy as np
from numpy.polynomial import legendre

from symber.model.array_types import FloatArray
from symber.model.planar_geometry import ComplexArray

# With this many nodes per width of the integrand, the error of the trapezoidal rule is exp(−2π² · 1.5²) = 5e-20.
_NODES_PER_WIDTH = 1.5
# The path of a point is curved, so w is capped at this angle however strong the noise is.
_MAX_WIDTH = 0.3
_GAUSS_NODES, _GAUSS_WEIGHTS = legendre.leggauss(12)
# Panel ends next to a crossing, in units of w: uniform as far as a Gaussian tail matters, then doubling.
_KNOTS = np.concatenate([np.arange(0.0, 12, 2), 12 * 2.0 ** np.arange(60)])
# For σ up to 90°, further terms of the wrapped normal density are below 1e-30.
_WRAPS = np.arange(-3, 4)


def _density(theta: FloatArray, sigma: float) -> FloatArray:
    z = (theta[:, None] + 2 * math.pi * (_WRAPS if sigma > 0.05 else np.zeros(1))) / sigma
    return np.asarray(np.exp(-z * z / 2).sum(axis=1) / (sigma * math.sqrt(2 * math.pi)))


def count_uniform_nodes(sigma: float, width: float, limit: float) -> int:
    """Return the node count of the trapezoidal rule on the interval ±``limit``, where ``width`` is w."""
    return math.ceil(2 * limit * _NODES_PER_WIDTH * math.hypot(1 / sigma, 1 / width, 1 / _MAX_WIDTH))


def build_uniform_rule(sigma: float, width: float, limit: float) -> tuple[FloatArray, FloatArray]:
    """Return the nodes and weights of the trapezoidal rule."""
    count = count_uniform_nodes(sigma, width, limit)
    theta = limit * ((2 * np.arange(count) + 1) / count - 1)
    return theta, _density(theta, sigma) * (2 * limit / count)


def find_crossings(point: complex, lines: tuple[ComplexArray, FloatArray]) -> FloatArray:
    """Return the rotations about the origin that move ``point`` onto each line, or closest to it."""
    normals, distances = lines
    half = np.arccos(np.clip(distances / abs(point), -1, 1)) if point else np.zeros(len(distances))
    return np.asarray(np.angle(normals * np.conj(point)) + np.array([half, -half])).ravel()


def build_graded_rule(sigma: float, width: float, limit: float, angles: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the nodes and weights for one point, whose loss changes near ``angles``."""
    # For large θ, the density decays by a factor of e within σ² / θ.
    max_width = min(sigma, 8 * sigma**2 / limit, 0.5)
    offsets = width * _KNOTS[width * _KNOTS < 2 * max_width]
    near = (np.add.outer(angles, [*-offsets, *offsets]).ravel() + math.pi) % (2 * math.pi) - math.pi
    knots = np.union1d(np.linspace(-limit, limit, math.ceil(2 * limit / max_width) + 1), near[np.abs(near) < limit])
    half_widths = np.diff(knots)[:, None] / 2
    theta = (knots[:-1, None] + half_widths * (_GAUSS_NODES + 1)).ravel()
    return theta, _density(theta, sigma) * (half_widths * _GAUSS_WEIGHTS).ravel()
