"""The distribution of the power gain G after maximal-ratio combining. Its mean is 1.

References:
    M. K. Simon and M.-S. Alouini, Digital Communication over Fading Channels, 2nd ed., Wiley, 2005.
"""

import math
from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, polynomial
from scipy.special import hyp0f1, ive

from symber.model.array_types import FloatArray
from symber.model.fading import Fading

# The Bessel table: its range of ln x, and the width and term count of each piece, for an error of 1e-13.
_BESSEL_RANGE, _BESSEL_STEP, _BESSEL_TERMS = (-36.0, 16.0), 0.0625, 7


class GainDistribution(NamedTuple):
    """The parameters of a ``Fading``, not validated, since formulas may be evaluated outside its limits."""

    m: float
    K: float
    branches: int = 1

    @classmethod
    def from_fading(cls, fading: Fading) -> "GainDistribution":
        return cls(fading.m, fading.K, fading.branches)

    @property
    def diversity(self) -> float:
        """The diversity order: Pr(G < x) is proportional to x to this power as x → 0."""
        return self.m * self.branches

    @property
    def std(self) -> float:
        return math.sqrt((1 + 2 * self.K) / self.diversity) / (1 + self.K)

    @property
    def cutoff(self) -> float:
        """ln G lies between −cutoff and ln(1 + cutoff), except with probability e⁻³⁰."""
        return 30 / self.diversity + 8 / math.sqrt(self.diversity)

    def log_density(self, v: FloatArray) -> FloatArray:
        """Return the logarithm of the density of ln G, at v."""
        k = self.diversity
        if not self.K:
            # G has a gamma distribution of shape k. Stirling's series replaces terms that would cancel.
            stirling = 0.5 * math.log(k / (2 * math.pi)) - 1 / (12 * k) + 1 / (360 * k**3) - 1 / (1260 * k**5)
            return (stirling if k > 50 else k * math.log(k) - k - math.lgamma(k)) - k * (np.expm1(v) - v)
        # G, in units of one branch's scattered power, is the noncentral χ² variable X with the direct power `direct`.
        direct, log_x = k * self.K, v + math.log(k * (1 + self.K))
        bessel = _log_bessel(k - 1, 0.5 * log_x + math.log(2 * math.sqrt(direct)))
        return np.asarray(k * log_x - (np.exp(0.5 * log_x) - math.sqrt(direct)) ** 2 + bessel)

    def generating_function(self, s: FloatArray) -> FloatArray:
        """Return the mean of exp(−s G)."""
        scattered = s / (self.diversity * (1 + self.K))
        return np.exp(-self.diversity * (np.log1p(scattered) + self.K / (1 + 1 / scattered)))

    def draw_branch_gains(self, rng: np.random.Generator, count: int) -> Iterator[Any]:
        """Yield ``count`` random complex gains for each branch. Their powers sum to G."""
        for _ in range(self.branches):
            h = (math.sqrt(self.K) + draw_complex_normal(rng, count)) / math.sqrt(1 + self.K)
            if self.m != 1:
                h *= np.sqrt(rng.gamma(self.m, 1 / self.m, count)) / np.abs(h)
            yield h / math.sqrt(self.branches)


def draw_complex_normal(rng: np.random.Generator, count: int) -> Any:
    """Draw circularly symmetric Gaussian samples of unit power."""
    return rng.standard_normal(2 * count).view(complex) * math.sqrt(0.5)


@cache
def _build_bessel_table(order: float) -> FloatArray:
    """Fit polynomials to ln(I(x) e⁻ˣ / (x/2)^order) in ln x. Calling SciPy instead makes a curve up to 4x slower."""
    nodes = (chebyshev.chebpts1(_BESSEL_TERMS) + 1) / 2
    starts = np.arange(_BESSEL_RANGE[0], _BESSEL_RANGE[1] + _BESSEL_STEP, _BESSEL_STEP)
    x = np.exp(starts + _BESSEL_STEP * nodes[:, None])
    small, values = x < 1, np.empty(x.shape)
    # For a small x, I(x) itself would underflow.
    values[small] = np.log(hyp0f1(order + 1, x[small] ** 2 / 4)) - x[small] - math.lgamma(order + 1)
    values[~small] = np.log(ive(order, x[~small])) - order * np.log(x[~small] / 2)
    return np.asarray(polynomial.polyfit(nodes, values, _BESSEL_TERMS - 1))


def _log_bessel(order: float, log_x: FloatArray) -> FloatArray:
    position = (np.clip(log_x, *_BESSEL_RANGE) - _BESSEL_RANGE[0]) / _BESSEL_STEP
    piece = position.astype(np.intp)
    position -= piece
    *lower, leading = _build_bessel_table(order)
    total = leading.take(piece)
    for coefficients in reversed(lower):
        total *= position
        total += coefficients.take(piece)
    return np.asarray(total)
