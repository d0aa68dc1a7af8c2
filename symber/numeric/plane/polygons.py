"""The errors of the most probable symbol in two dimensions, whose decision regions are polygons.

Points are in units of the noise standard deviation. The shadow of an edge is the set of samples whose segment from the
transmitted point crosses that edge. The mean loss is that of the region that contains the point, plus for each edge
the probability of its shadow times the change of the loss across it. As on one axis, no term near one is subtracted.

An edge at the distance h runs from s₁ to s₂, measured from the foot of the perpendicular. Its shadow has the
probability (1/2π) ∫ h exp(−(h² + s²)/2) / (h² + s²) ds, which is Craig's integral, or Owen's T.

Ties have the probability zero, so the mean loss is continuous, and no tie may be settled by rounding:

- A point on an edge belongs to no region. Its loss is the mean over all directions of the loss at infinity, minus the
  changes along each ray. An edge then contributes the angle that it subtends minus its shadow, and that difference
  vanishes as the edge approaches the point from either side.
- Where the boundaries of three points nearly coincide, their crossing is found in exact arithmetic. If they do
  coincide, the middle point has no region.

References:
    D. B. Owen, "Tables for computing bivariate normal probabilities", Ann. Math. Statist. 27(4), 1075–1090, 1956.
    J. W. Craig, "A new, simple and exact result for calculating the probability of error for two-dimensional signal
        constellations", Proc. IEEE MILCOM, 571–575, 1991.
"""

from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.polynomial import laguerre
from scipy.special import ndtr, owens_t

from symber.model.array_types import FloatArray
from symber.model.planar_geometry import ComplexArray
from symber.numeric.line.mixture import IndexArray

# From this s on, Owen's T would cancel, and 20 Gauss–Laguerre nodes give 16 digits.
_FAR = 3.0
_NODES, _WEIGHTS = laguerre.laggauss(20)
# exp(−this / 2) underflows.
_UNDERFLOW = 1500.0
# A point this close to an edge lies on it. A difference below this fraction of its terms has cancelled.
_CLOSE, _CANCELLED = 1e-3, 1e-4


class Edges(NamedTuple):
    """The edges of the decision regions. Each separates two points, at ``offset`` from the first along ``normal``."""

    first: IndexArray
    second: IndexArray
    normal: ComplexArray
    offset: FloatArray
    start: FloatArray
    end: FloatArray


def _compute_exact_margin(points: ComplexArray, log_priors: FloatArray) -> tuple[float, float]:
    """Return the margin and rate of ``find_edges`` in exact arithmetic, for the first two points against the third."""
    x, y, prior = (np.array([Fraction(v) for v in values]) for values in (points.real, points.imag, log_priors))
    x, y = x - x[0], y - y[0]
    height, squared, dot = (x * x + y * y) / 2 + prior[0] - prior, x[1] ** 2 + y[1] ** 2, x[1] * x[2] + y[1] * y[2]
    margin, rate = height[2] - height[1] * dot / squared, x[1] * y[2] - y[1] * x[2]
    if margin == rate == 0:
        margin = 1 if 0 < dot < squared else -1
    return float(margin), float(rate) / float(squared) ** 0.5


def find_edges(points: ComplexArray, log_priors: FloatArray) -> Edges:
    """Find, for each pair of points, the part of their boundary on which no third is more probable."""
    result = []
    for j in range(len(points) - 1):
        steps, later = points - points[j], np.arange(j + 1, len(points))
        # Point l is more probable than j where the dot product of the sample with its step exceeds this.
        height = np.abs(steps) ** 2 / 2 + log_priors[j] - log_priors
        normal, offset = steps[later] / np.abs(steps[later]), height[later] / np.abs(steps[later])
        rotated = steps * normal[:, None].conj()
        # Its margin at the foot of the boundary, and the rate at which the margin shrinks along the boundary.
        margin, rate = height - offset[:, None] * rotated.real, rotated.imag.copy()
        cancels = np.abs(rate) < _CANCELLED * np.abs(steps)
        cancels &= np.abs(margin) < _CANCELLED * (np.abs(steps) ** 2 + np.abs(height))
        cancels[later - j - 1, later] = False
        for row, third in np.argwhere(cancels):
            triple = [j, later[row], third]
            margin[row, third], rate[row, third] = _compute_exact_margin(points[triple], log_priors[triple])
        margin[:, j] = margin[later - j - 1, later] = 1
        rate[later - j - 1, later] = 0
        start = np.where(rate < 0, margin / rate, np.where((rate == 0) & (margin < 0), np.inf, -np.inf)).max(axis=1)
        end = np.where(rate > 0, margin / rate, np.inf).min(axis=1)
        result.append([field[start < end] for field in (np.full(len(later), j), later, normal, offset, start, end)])
    return Edges(*map(np.concatenate, zip(*result, strict=True)))


def _shadow_tail(h: FloatArray, s: FloatArray) -> FloatArray:
    """Return the probability of the shadow from s ≥ 0 to infinity."""
    squared, shadow = h * h + s * s, np.zeros(h.shape)
    near, far = (squared < _UNDERFLOW) & (s < _FAR) & (h > 0), (squared < _UNDERFLOW) & (s >= _FAR)
    shadow[near] = ndtr(-h[near]) / 2 - owens_t(h[near], s[near] / h[near])
    # With q = (s² − s₁²) / 2, the weight of the integral is exp(−q).
    terms = 1 / ((squared[far, None] + 2 * _NODES) * np.sqrt(s[far, None] ** 2 + 2 * _NODES))
    shadow[far] = h[far] / (2 * np.pi) * np.exp(-squared[far] / 2) * (terms @ _WEIGHTS)
    return shadow


def _exterior_angles(points: ComplexArray) -> FloatArray:
    """Return the fraction of directions in which each point wins at infinity: its exterior angle on the convex hull."""
    others = (points - points[:, None])[~np.eye(len(points), dtype=bool)].reshape(len(points), -1)
    angles = np.sort(np.angle(others), axis=1)
    widest_gap = np.diff(angles, append=angles[:, :1] + 2 * np.pi).max(axis=1)
    return np.asarray(np.maximum(widest_gap - np.pi, 0) / (2 * np.pi))


def mean_losses(
    points: ComplexArray,
    log_priors: FloatArray,
    edges: Edges,
    losses: FloatArray,
    sent: ComplexArray,
    resolution: float = 0.0,
) -> FloatArray:
    """Return the mean loss. ``losses[i, j]`` is the prior-weighted row of losses if ``sent[i]`` is decided as point j.

    A position closer than ``resolution`` to an edge or to its end lies on it.
    """
    rotated = (sent[:, None] - points[edges.first]) * edges.normal.conj()
    offsets = edges.offset - rotated.real, edges.start - rotated.imag, edges.end - rotated.imag
    h, start, end = (np.where(np.abs(x) > resolution, x, 0) if resolution else x for x in offsets)
    shadows = np.zeros(h.shape)
    # The parts on either side of the foot, each measured away from it.
    for inner, outer in ((start, end), (-end, -start)):
        exists = outer > 0
        distance = np.abs(h[exists])
        shadows[exists] += _shadow_tail(distance, np.maximum(inner[exists], 0)) - _shadow_tail(distance, outer[exists])
    region = np.argmax(log_priors - np.abs(sent[:, None] - points) ** 2 / 2, axis=1)
    at_point, changes = losses[np.arange(len(sent)), region], losses[:, edges.second] - losses[:, edges.first]
    is_close = (np.abs(h) < _CLOSE) & (start < _CLOSE) & (end > -_CLOSE)
    if (tied := np.flatnonzero(is_close.any(axis=1))).size:
        angles = np.arctan2(end[tied], np.abs(h[tied])) - np.arctan2(start[tied], np.abs(h[tied]))
        inwards = np.einsum("ie,iec->ic", np.sign(h[tied]) * angles / (2 * np.pi), changes[tied])
        is_tied = (is_close[tied, :, None] & (changes[tied] != 0)).any(axis=1)
        at_point[tied] = np.where(is_tied, _exterior_angles(points) @ losses[tied] - inwards, at_point[tied])
    return np.asarray(at_point.sum(axis=0) + np.einsum("ie,iec->c", np.sign(h) * shadows, changes))
