"""The LLR with its derivatives, and a bracketed third-order iteration for its zeros."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from symber.model.array_types import FloatArray
from symber.numeric.line.mixture import IndexArray

EPS = float(np.finfo(float).eps)
#: Arrays of this many doubles fit in the L2 cache.
CACHE_ELEMENTS = 1 << 15
# The iteration normally converges in three or four steps. After this many, it alternates with bisection.
_BISECTION_START = 8
_MAX_ITERATIONS = 400


class Moments(NamedTuple):
    """The LLR, and posterior moments of s − x in the two classes of points.

    dL/dx = 2 g ``mean_gap`` and d²L/dx² = 4 g² ``variance_gap``. ``noise`` bounds the rounding error of L.
    """

    value: FloatArray
    mean_gap: FloatArray
    variance_gap: FloatArray
    mean_sum: FloatArray
    noise: FloatArray


class Zeros(NamedTuple):
    """``converged`` is false where the iteration stopped at an end of its bracket."""

    x: FloatArray
    converged: NDArray[np.bool_]
    mean_gap: FloatArray


def build_class_matrix(signs: FloatArray) -> FloatArray:
    return np.array([signs > 0, signs < 0], dtype=float)


def compute_moments(
    points: FloatArray, log_weights: FloatArray, classes: FloatArray, g: FloatArray, x: FloatArray
) -> Moments:
    """Return the moments at each x. ``log_weights`` has one column or one per x, and ``classes`` may have one per x."""
    chunk = max(CACHE_ELEMENTS // len(points), 256)
    if len(x) > chunk:
        weights = np.broadcast_to(log_weights, (len(points), len(x)))
        parts = []
        for start in range(0, len(x), chunk):
            cut = slice(start, start + chunk)
            part_classes = classes if classes.ndim == 2 else classes[..., cut]
            parts.append(compute_moments(points, weights[:, cut], part_classes, g[cut], x[cut]))
        return Moments(*np.hstack(parts))
    sum_classes: Callable[..., FloatArray] = np.matmul if classes.ndim == 2 else partial(np.einsum, "cpx,px->cx")
    # Distances are measured from x clamped to the constellation, which avoids cancellation for a far x.
    clamped = np.minimum(np.maximum(x, points[0]), points[-1])
    overhang = 2 * (x - clamped)
    distance = points[:, None] - clamped
    terms = overhang - distance
    terms *= distance
    terms *= g
    terms += log_weights
    peak = terms.max(axis=0)
    terms -= peak
    np.exp(terms, out=terms)
    mass = sum_classes(classes, terms)
    terms *= distance
    mean = sum_classes(classes, terms) / mass
    terms *= distance
    variance = sum_classes(classes, terms) / mass - mean * mean
    return Moments(
        np.log(mass[0] / mass[1]),
        mean[0] - mean[1],
        variance[0] - variance[1],
        mean[0] + mean[1] - overhang,
        (2 * EPS) * (1 + np.abs(peak)),
    )


def compute_step(llr: Moments, g: FloatArray, direction: FloatArray) -> tuple[FloatArray, NDArray[np.bool_]]:
    """Return the step to the rising or falling zero of the local parabola of L, and whether that zero exists."""
    slope = np.abs(llr.mean_gap)
    ratio = llr.value / slope
    discriminant = 1 - 2 * ratio * llr.variance_gap / slope
    return -ratio / (g * (llr.mean_gap / slope + direction * np.sqrt(np.maximum(discriminant, 0)))), discriminant > 0


def refine_zeros(
    evaluate: Callable[[IndexArray, FloatArray], Moments],
    tolerance: Callable[[FloatArray, FloatArray], FloatArray],
    g: FloatArray,
    start: FloatArray,
    bracket: tuple[FloatArray, FloatArray],
    direction: FloatArray,
) -> Zeros:
    """Find in each bracket the zero at which L rises (``direction`` 1) or falls (−1).

    Steps go to the zero of the local parabola, which stays fast next to a double zero, and fall back on
    bisection. ``evaluate(entries, x)`` returns the moments, and ``tolerance(g, x)`` the step size at convergence.
    """
    zeros = Zeros(start.copy(), np.zeros(len(start), dtype=bool), np.zeros(len(start)))
    active, x, (low, high) = np.arange(len(start)), start, bracket
    for iteration in range(_MAX_ITERATIONS):
        if not active.size:
            break
        llr = evaluate(active, x)
        right_of_zero = llr.value * direction > 0
        low, high = np.where(right_of_zero, low, x), np.where(right_of_zero, x, high)
        step, has_zero = compute_step(llr, g, direction)
        # A zero at the very end of its bracket can be overshot by rounding.
        limit, target = tolerance(g, x), np.minimum(np.maximum(x + step, low), high)
        converged = (np.abs(step) <= limit) & has_zero & (llr.mean_gap * direction > 0)
        usable = (target > low) & (target < high)
        solved = converged | (np.abs(llr.value) <= llr.noise / 2)
        done = solved
        if iteration >= _BISECTION_START:
            # Bisecting in every other iteration bounds the work if convergence is slow.
            usable &= bool(iteration % 2)
            done = solved | (high - low <= 1e-6 * limit + 2 * EPS * np.abs(x))
        x = np.where(converged | (usable & ~solved), target, np.where(solved, x, (low + high) / 2))
        if done.any() or iteration == _MAX_ITERATIONS - 1:
            zeros.x[active], zeros.converged[active], zeros.mean_gap[active] = x, solved, np.abs(llr.mean_gap)
            keep = np.flatnonzero(~done)
            active = active[keep]
            x, low, high, g, direction = (a[keep] for a in (x, low, high, g, direction))
    return zeros
