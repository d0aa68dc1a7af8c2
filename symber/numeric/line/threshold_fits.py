"""Thresholds without a closed form, as piecewise polynomials that a standalone kernel can evaluate.

A threshold is analytic in τ = √(g − g₀), where g₀ is the gain of its merge. One that never merges is analytic
in τ = √g once its power of g is divided out. A few Chebyshev pieces therefore reach the solver's accuracy.
"""

from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from symber.numeric.line.envelope import Envelope
from symber.numeric.line.mixture import MIN_GAIN
from symber.numeric.line.newton import EPS
from symber.numeric.line.threshold_curves import ThresholdCurves

TERM_COUNT = 13
_NODES = chebyshev.chebpts1(TERM_COUNT + 4)
_MIN_RELATIVE_WIDTH = 1e-7


class CurvePiece(NamedTuple):
    """Above the gain ``low``: middle + shift / g + polynomial((√(g − origin) − centre) · scale) / √g^order."""

    low: float
    middle: float = 0.0
    shift: float = 0.0
    origin: float = 0.0
    centre: float = 0.0
    scale: float = 0.0
    polynomial: tuple[float, ...] = (0.0,) * TERM_COUNT


class FittedCurve(NamedTuple):
    """A threshold that grows like 1 / √g^order as g → 0. ``order`` applies to every piece."""

    order: int
    pieces: list[CurvePiece]


def _fit_span(
    curves: ThresholdCurves, index: int, order: int, span: tuple[float, float], sizes: tuple[float, float]
) -> list[CurvePiece]:
    """Bisect ``span`` until the dropped Chebyshev coefficients are negligible."""
    origin, pieces, ids = span[0], [], np.array([index])
    (size, extent), cuts = sizes, [np.sqrt(span[1] - origin)]
    # One wide piece could have all its nodes above the gains at which the threshold varies.
    while cuts[-1] > 4 * max(np.sqrt(origin), 1 / extent):
        cuts.append(cuts[-1] / 2)
    pending = np.array(list(pairwise([0, *cuts[::-1]])))
    while pending.size:
        centres, radii = pending.mean(axis=1), np.diff(pending)[:, 0] / 2
        g = origin + (centres + radii * _NODES[:, None]) ** 2
        x = curves.evaluate(g.ravel(), ids).reshape(g.shape)
        # Nodes within rounding of the merge may count as virtual.
        for row in reversed(range(len(x) - 1)):
            x[row] = np.where(np.isnan(x[row]), x[row + 1], x[row])
        weight = g ** (order / 2)
        max_error = np.minimum(1e-10 * np.maximum(np.abs(x), size), 3e-8 / np.sqrt(g)) + 256 * EPS * np.abs(x)
        tolerance = (max_error * weight).min(axis=0)
        series = chebyshev.chebfit(_NODES, x * weight, len(_NODES) - 1)
        done = np.abs(series[TERM_COUNT:]).sum(axis=0) <= tolerance
        if origin == 0 and pending[0, 0] == 0:
            limit = curves.evaluate(np.array([MIN_GAIN]), ids)[0, 0] * MIN_GAIN ** (order / 2)
            error = abs(chebyshev.chebval(-1, series[:TERM_COUNT, 0]) - limit)
            done[0] &= error <= 2e-10 * max(abs(limit), 0 if order else size)
        done |= (g[-1] - g[0] < _MIN_RELATIVE_WIDTH * g[-1]) | (g[-1] < MIN_GAIN)
        for i in np.flatnonzero(done):
            powers = np.zeros(TERM_COUNT)
            converted = chebyshev.cheb2poly(series[:TERM_COUNT, i])
            powers[: len(converted)] = converted
            low = origin + pending[i, 0] ** 2
            pieces.append(CurvePiece(low, 0, 0, origin, centres[i], 1 / radii[i], tuple(powers)))
        pending = np.stack([pending[:, 0], centres, centres, pending[:, 1]], axis=1)[~done].reshape(-1, 2)
    return sorted(pieces)


@lru_cache(maxsize=4096)
def fit_threshold_curve(curves: ThresholdCurves, threshold_id: int, sizes: tuple[float, float]) -> FittedCurve:
    """Fit a threshold over the gains at which it is real. ``sizes`` is the RMS value and extent of the points."""
    if isinstance(curves, Envelope):
        return FittedCurve(0, [CurvePiece(*line) for line in curves.lines(threshold_id)])
    merges = [merge for merge in curves.find_merges() if threshold_id in merge.threshold_ids]
    gains = [curves.resolved_gain, *(merge.gain for merge in merges)]
    order = 0
    if not merges or merges[-1].survivor == threshold_id:
        gains.append(0.0)
        low, lower = curves.evaluate(MIN_GAIN * np.array([1e-8, 1e-10]), np.array([threshold_id]))[:, 0]
        order = round(np.log10(lower / low)) if low else 0
    pieces = [piece for span in pairwise(gains[::-1]) for piece in _fit_span(curves, threshold_id, order, span, sizes)]
    middle, shift = curves.asymptote
    return FittedCurve(order, [*pieces, CurvePiece(curves.resolved_gain, middle[threshold_id], shift[threshold_id])])
