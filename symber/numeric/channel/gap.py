"""The mean over the fading of the small gap between the exact BER and the cheaper max-log BER.

The exact BER lies a few percent below the max-log BER and converges to it at high SNR. So the gap needs two digits
fewer than the curve, over a limited SNR range. In u = ln γ it is smooth except for weak kinks, which suits the
trapezoidal rule. The nodes u = u₀ + t − e⁻ᵗ, for equal steps in t, become sparse towards low SNR.

The error of the rule is the spectrum of the integrand at one cycle per node. The nodes resolve the spectrum up to half
a cycle, and from there to one cycle the spectrum of a threshold merge decays by a factor of about six.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from symber.model.array_types import FloatArray
from symber.numeric.gain_distribution import GainDistribution

# The initial step is 1 dB. It is halved only while the assumed error reduction per halving can reach the tolerance.
_STEP, _MAX_HALVINGS, _HALVING_GAIN = 0.23, 2, 10
# A smaller standard deviation of ln G, or a longer range, would need more nodes than a fit of the curve.
_MIN_STD, _MAX_NODES = 0.4, 130
# The distance of u₀ below the knee and below the lowest mean.
_KNEE_MARGIN, _MEAN_MARGIN = 2.5, 1.5
_KINK_DECAY = 6
# The gap is truncated where it falls below this fraction of the tolerance.
_TRUNCATION = 0.4
_TINY = 1e-290


class GapAverage(NamedTuple):
    gain: GainDistribution
    u: FloatArray
    #: One row per node: the gap times the quadrature weight.
    weighted: FloatArray

    def density(self, means: FloatArray) -> FloatArray:
        """Return the density of the fading for each mean and node."""
        return np.asarray(np.exp(self.gain.log_density(np.minimum(self.u - means[:, None], 300))))

    def __call__(self, means: FloatArray) -> FloatArray:
        blocks = np.array_split(means, len(means) // 1000 + 1)
        return np.concatenate([np.einsum("mn,nc->mc", self.density(block), self.weighted) for block in blocks])

    def estimate_error(self, means: FloatArray) -> FloatArray:
        """Estimate the error. The spectrum is real at half a cycle and can vanish there, so 0.45 is sampled too."""
        phasors = np.exp(1j * math.pi * np.outer([1, 0.9], np.arange(len(self.u))))
        at_half, below = np.abs(np.einsum("mn,fn,nc->fmc", self.density(means), phasors, self.weighted))
        return np.asarray(np.maximum(at_half, below / 2) / _KINK_DECAY)


def average_gap(
    exact: Callable[[FloatArray], FloatArray],
    maxlog: Callable[[FloatArray], FloatArray],
    maxlog_mean: Callable[[FloatArray], FloatArray],
    gain: GainDistribution,
    span: tuple[float, float],
    knees: tuple[float, float],
    tolerance: float,
) -> GapAverage | None:
    """Return the mean of exact − maxlog for any ū in ``span``, or None if the relative ``tolerance`` is unreachable.

    Both curves take u and cache their values. Between the ``knees``, the standard deviation of the noise falls from
    the extent of the constellation to its minimum distance.
    """
    origin = min(knees[0] - _KNEE_MARGIN, span[0] - _MEAN_MARGIN)
    first, last = -math.log(gain.cutoff), span[1] + math.log1p(gain.cutoff) - origin + _STEP

    def to_u(t: FloatArray) -> FloatArray:
        return origin + t - np.exp(-t)

    if gain.std < _MIN_STD or min(last, knees[1] + 2 - origin) - first > _MAX_NODES * _STEP:
        return None
    for end in range(math.ceil((knees[1] - origin - first) / _STEP), math.ceil((last - first) / _STEP)):
        u = to_u(first + _STEP * np.array([end - 1, end]))
        if (np.abs(exact(u) - maxlog(u)) <= _TRUNCATION * tolerance * maxlog(u)).all():
            last = first + _STEP * end
            break
        if end > _MAX_NODES:
            return None
    means = np.linspace(*span, min(math.ceil((span[1] - span[0]) / _STEP) + 1, 1000))
    baseline = maxlog_mean(means)
    for halvings in range(_MAX_HALVINGS + 1):
        step = _STEP / 2**halvings
        t = first + step * np.arange(round((last - first) / step) + 1)
        weights = step * (1 + np.exp(-t))
        gap = GapAverage(gain, to_u(t), (exact(to_u(t)) - maxlog(to_u(t))) * weights[:, None])
        ratio = (gap.estimate_error(means) / (tolerance * np.maximum(baseline, _TINY))).max()
        # A large gap would cancel the significant digits of the max-log mean.
        if (np.abs(gap(means)) > baseline / 2).any() or ratio > _HALVING_GAIN ** (_MAX_HALVINGS - halvings):
            break
        if ratio <= 1:
            return gap
    return None
