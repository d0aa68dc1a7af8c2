"""Error probabilities of given decision regions, as sums of Gaussian tails."""

import numpy as np
from scipy.special import erfc

from symber.model.array_types import FloatArray
from symber.numeric.line.newton import CACHE_ELEMENTS
from symber.numeric.line.regions import Regions

_MIN_CHUNK_SIZE = 4


def normal_mass(cuts: FloatArray) -> FloatArray:
    """Return the standard normal probability between adjacent cuts on the last axis, from tails for accuracy."""
    tails, is_right = erfc(np.abs(cuts) * 0.5**0.5) / 2, cuts > 0
    return np.asarray(np.abs(np.diff(is_right * 1.0) - np.diff(np.where(is_right, tails, -tails))))


def error_probability(points: FloatArray, weights: FloatArray, regions: Regions, g: FloatArray) -> FloatArray:
    """Return Σ |weight| · Pr(the decision differs from the sign of the weight | point).

    Each boundary adds or removes the tail that lies beyond it as seen from the point, so no term near one
    is ever subtracted, and the sum keeps its relative accuracy until it underflows. ``weights`` is one row, or one
    for each gain.
    """
    dot = np.matmul if weights.ndim == 1 else np.vecdot
    total = np.empty(len(g))
    chunk = max(CACHE_ELEMENTS // max(len(points) * regions.boundaries.shape[1], 1), _MIN_CHUNK_SIZE)
    for start in range(0, len(g), chunk):
        part = slice(start, start + chunk)
        w, boundaries = weights if weights.ndim == 1 else weights[part], regions.boundaries[part].T
        # The axes are boundary, gain and point. Boundaries that are padding at every gain are dropped.
        distance = boundaries[: np.count_nonzero((boundaries < np.inf).any(axis=1)), :, None] - points
        flipped = np.logical_xor.reduce(np.signbit(distance))
        by_boundary = dot(np.copysign(erfc(np.abs(distance) * np.sqrt(g[part, None])), distance), w)
        by_boundary[1::2] *= -1
        tails = by_boundary.sum(axis=0)
        first_sign = regions.first_sign[part]
        is_error = flipped ^ (first_sign[:, None] * w < 0)
        total[part] = dot(is_error, np.abs(w)) + first_sign * tails / 2
    return total
