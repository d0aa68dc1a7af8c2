"""The mean of any quantity over the fading, from its values on the Gaussian channel.

With maximal-ratio combining, the receiver sees the SNR γ̄ G, where G is the summed power of the gains and has the
mean 1. In u = ln γ, the mean of f is a convolution:

    mean(ū) = ∫ f(u) p(u − ū) du,   where p is the density of ln G.

All points of a curve therefore reuse the same values of f. These are expensive, and f has a kink wherever thresholds
merge, so f is first fitted on panels. The integral evaluates that fit at as many Gauss–Legendre nodes as p requires,
which is many if the fading is mild and p is narrow.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from symber.model.array_types import FloatArray
from symber.numeric.adaptive_fit import Panels, fit_piecewise
from symber.numeric.gain_distribution import GainDistribution

_GAUSS_NODES, _GAUSS_WEIGHTS = legendre.leggauss(16)
# The rule is accurate to 1e-14 over this many standard deviations of p, and over this width in u for any f.
_RULE_SIGMAS, _MAX_RULE_WIDTH = 4.0, 2.0
# Initial panel widths. More than _KNEE_MARGIN below its knee, f is nearly constant.
_PANEL, _FLAT_PANEL, _KNEE_MARGIN = 2.0, 4.0, 3.0
_TINY = 5e-324
_LOG_UNDERFLOW = math.log(1e-300)
# A larger ln G would overflow in the density, which underflows to zero much earlier.
_MAX_EXPONENT = 300
# The weight of a panel is estimated at its nodes, and may be larger by a factor of exp(_MARGIN).
_MARGIN = 1.5
# A narrow p needs many nodes, but a block of adjacent means uses only those within the support of p.
_CACHE_ELEMENTS, _MIN_ROWS = 1 << 14, 4


class Span(NamedTuple):
    lowest: float
    highest: float


@lru_cache(maxsize=64)
def _find_support(gain: GainDistribution) -> tuple[float, float]:
    """Return the relevant range of ln G: down to where p underflows, but up only to p = e⁻⁴⁰, where errors are rare."""
    grid = np.geomspace(1e-3, 2e3, 200)
    low, high = (
        sign * grid[np.argmax(gain.log_density(np.minimum(sign * grid, _MAX_EXPONENT)) < cutoff)]
        for sign, cutoff in ((-1, -746), (1, -40))
    )
    return float(low), float(high)


def _create_panels(gain: GainDistribution, span: Span, knee: float) -> tuple[FloatArray, FloatArray]:
    """Return the lower ends and widths of panels that cover every u that contributes to a mean in ``span``."""
    # At high SNR, the errors come from below the knee.
    start = min(span.lowest, knee) - gain.cutoff - 1
    end = span.highest + math.log1p(gain.cutoff)
    flat_end = max(start, min(knee - _KNEE_MARGIN, end))
    # Towards low u, f flattens and p decays, so each panel is three times as wide as the previous one.
    flat = flat_end - _FLAT_PANEL * (3.0 ** np.arange(1, 8) - 1) / 2
    steep = np.linspace(flat_end, end, math.ceil((end - flat_end) / _PANEL), endpoint=False)
    low = np.unique(np.concatenate([np.maximum(flat, start), steep]))
    low = low[low < end]
    return low, np.diff(low, append=end)


def _build_gauss_rule(panels: Panels, max_width: float) -> tuple[FloatArray, FloatArray, NDArray[np.intp]]:
    """Split the panels into pieces of at most ``max_width``. Return the nodes, weights and each node's panel index."""
    counts = np.ceil(panels.width / max_width).astype(int)
    panel_index = np.repeat(np.arange(len(counts)), counts)
    first_piece = np.cumsum(counts) - counts
    piece_index = np.arange(counts.sum()) - first_piece[panel_index]
    width = (panels.width / counts)[panel_index]
    start = panels.low[panel_index] + width * piece_index
    nodes = start[:, None] + width[:, None] * (_GAUSS_NODES + 1) / 2
    weights = np.outer(width / 2, _GAUSS_WEIGHTS)
    return nodes.ravel(), weights.ravel(), np.repeat(panel_index, len(_GAUSS_NODES))


class FadingAverage:
    """The mean of f at any ū within ``span``.

    ``function`` returns one row of f per u. Below u = ``knee``, f does not yet fall steeply. If ``is_information``, f
    is fitted to an absolute ``tolerance``. Otherwise f must be positive and ln f is fitted, so that it is relative.
    """

    def __init__(
        self,
        function: Callable[[FloatArray], FloatArray],
        gain: GainDistribution,
        span: tuple[float, float],
        knee: float,
        tolerance: float,
        is_information: bool = False,
    ) -> None:
        self._gain = gain
        self._span = Span(*span)
        self._tolerance = tolerance
        self._is_information = is_information

        def sample(u: FloatArray) -> FloatArray:
            return function(u) if is_information else np.log(np.maximum(function(u), _TINY))

        panels = fit_piecewise(sample, *_create_panels(gain, self._span, knee), self._needs_split, parts=4)
        self._u, weights, panel_index = _build_gauss_rule(panels, min(_MAX_RULE_WIDTH, _RULE_SIGMAS * gain.std))
        values = panels.evaluate(self._u)
        if not is_information:
            # Where f is negligible its fit may be poor, and must not overshoot.
            ceilings = panels.values.max(axis=1) + 1
            values = np.exp(np.minimum(values, ceilings[panel_index]))
        self._weighted = values * weights[:, None]

    def _weigh_panels(self, nodes: FloatArray, log_values: FloatArray, mean: float) -> tuple[FloatArray, FloatArray]:
        """Return each panel's weight in the integral and the u at its peak. Input axes: panel, node, column."""
        log_integrand = log_values + self._gain.log_density(np.minimum(nodes - mean, _MAX_EXPONENT))
        log_peak = np.maximum(log_integrand.max(axis=(0, 1)), _LOG_UNDERFLOW)
        weights = np.exp(np.minimum(log_integrand.max(axis=1) + _MARGIN - log_peak, 0))
        peak_node = log_integrand.reshape(nodes.size, -1).argmax(axis=0)
        return weights, nodes.ravel()[peak_node]

    def _needs_split(self, panels: Panels) -> NDArray[np.bool_]:
        """Mark the inaccurate panels. A panel has weight 1 if the integrand peaks in it for some mean. Any other has
        its largest weight at an end of the span, and its error is scaled by that weight."""
        nodes = panels.nodes[..., None]
        log_values = np.zeros(nodes.shape) if self._is_information else panels.values
        low_weights, first_peak = self._weigh_panels(nodes, log_values, self._span.lowest)
        high_weights, last_peak = self._weigh_panels(nodes, log_values, self._span.highest)
        # A narrow p may peak between two nodes.
        has_peak = (nodes[:, -1] + _PANEL / 4 >= first_peak) & (nodes[:, 0] - _PANEL / 4 <= last_peak)
        # Below the smallest supported mean, f still contributes to that mean in proportion to its value.
        peak_weights = np.exp(np.minimum(log_values.max(axis=1) + _MARGIN - _LOG_UNDERFLOW, 0))
        weight = np.maximum(has_peak * peak_weights, np.maximum(low_weights, high_weights))
        # A panel narrower than p contributes only in proportion to its width.
        error = panels.error * np.minimum(panels.width / self._gain.std, 1)[:, None]
        return np.asarray((np.minimum(error, 1) * weight > self._tolerance).any(axis=1))

    def __call__(self, means: FloatArray) -> FloatArray:
        """Return the mean over the fading, with one row per ū."""
        rows = max(_CACHE_ELEMENTS // len(self._u), _MIN_ROWS)
        below, above = _find_support(self._gain)
        result = np.empty((len(means), self._weighted.shape[1]))
        for start in range(0, len(means), rows):
            block = means[start : start + rows]
            support = slice(*np.searchsorted(self._u, [block.min() + below, block.max() + above]))
            v = np.minimum(self._u[support] - block[:, None], _MAX_EXPONENT)
            result[start : start + rows] = np.exp(self._gain.log_density(v)) @ self._weighted[support]
        return result
