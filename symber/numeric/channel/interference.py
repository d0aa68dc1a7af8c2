"""Sums of tails of Gaussian noise plus intersymbol interference, by the saddlepoint integration of Helstrom (1986).

Let Z be the noise plus a sum of independent terms, and K(s) the logarithm of the mean of exp(s Z). For any c > 0,

    Pr(Z > u) = (1/π) ∫ Re[exp(K(s) − s u) / s] dω over ω > 0,   with s = c + jω.

A weighted sum of tails is one such integral. At the saddle point, the c that minimises the integrand, nothing cancels.
The noise makes the integrand decay like a Gaussian in ω, and the trapezoidal rule with step 2π/P adds only the tails
at u ± P, times exp(±c P). The cost is linear in the number of terms.

References:
    C. W. Helstrom, "Calculating error probabilities for intersymbol and cochannel interference", IEEE Trans. Commun.
        34(5), 430–435, 1986.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from symber.model.array_types import FloatArray
from symber.model.errors import QuadratureLimitError
from symber.model.planar_geometry import ComplexArray

# Each error term of the rule is kept below exp(−_NEPERS) times the integrand at the saddle point.
_NEPERS = 34.0
# The ratio of adjacent candidates for c, and the stride of the coarse scan. The best one cancels at most one digit.
_SPACING, _STRIDE = 1.1, 6
_UNDERFLOW = -720.0
_MAX_NODES, _BLOCK_ELEMENTS = 1 << 17, 1 << 18
_TAP_BLOCK, _MAX_TAP_BLOCK = 16, 1 << 10


class IsiTerm(NamedTuple):
    """Independent taps, each multiplied by a random level of one axis. The levels have zero mean."""

    taps: FloatArray
    levels: FloatArray
    priors: FloatArray


def _compute_cgf(s: NDArray[Any], values: FloatArray, priors: FloatArray) -> NDArray[Any]:
    """Return ln E[exp(s Z)], where Z is the sum of one random entry from each row of ``values``."""
    blocks = np.array_split(s, len(s) * values.size // _BLOCK_ELEMENTS + 1)
    means = (np.einsum("stl,l->st", np.exp(np.multiply.outer(block, values)), priors) for block in blocks)
    return np.concatenate([np.log(mean).sum(axis=1) for mean in means])


class Disturbance(NamedTuple):
    noise_std: float
    terms: list[IsiTerm]

    def negate(self) -> "Disturbance":
        return self._replace(terms=[term._replace(taps=-term.taps) for term in self.terms])

    @property
    def peak(self) -> float:
        """The maximum of the interference."""
        return sum(float(np.outer(taps, levels).max(axis=1).sum()) for taps, levels, _ in self.terms)

    def _iter_shifted_values(self, block_size: int) -> Iterator[tuple[FloatArray, FloatArray]]:
        """Yield one row of values per tap, largest first, and the priors. Each row's maximum is 0, against overflow."""
        for start in range(0, max((len(term.taps) for term in self.terms), default=0), block_size):
            for taps, levels, priors in self.terms:
                values = np.outer(taps[np.argsort(-np.abs(taps))[start : start + block_size]], levels)
                yield values - values.max(axis=1, keepdims=True), priors

    def cgf(self, c: FloatArray) -> FloatArray:
        """Return K(c) − c · peak."""
        isi = sum(_compute_cgf(c, values, priors) for values, priors in self._iter_shifted_values(_MAX_TAP_BLOCK))
        return (self.noise_std * c) ** 2 / 2 + isi

    def _compute_decay(self, c: float, omega: FloatArray, cutoff: float) -> tuple[ComplexArray, ComplexArray]:
        """Return the s = c + jω at which Re(K(s) − K(c)) exceeds ``cutoff``, and K(s) − K(c) there.

        No tap increases the real part, so most nodes are discarded after the first few taps.
        """
        s = c + 1j * omega
        decay = self.noise_std**2 * (s * s - c * c) / 2
        for values, priors in self._iter_shifted_values(_TAP_BLOCK):
            cgf = _compute_cgf(np.append(s, c), values, priors)
            decay += cgf[:-1] - cgf[-1]
            keep = decay.real > cutoff
            s, decay = s[keep], decay[keep]
        return s, decay

    def sum_tails(self, distances: FloatArray, weights: FloatArray) -> float:
        """Return Σ weight · Pr(Z > distance), for non-negative distances."""
        u, inverse = np.unique(distances[weights != 0] - self.peak, return_inverse=True)
        w = np.bincount(inverse, weights[weights != 0])
        u, w = u[w != 0], w[w != 0]
        if not w.any() or (u[0] > 0 and -((u[0] / self.noise_std) ** 2) / 2 < _UNDERFLOW):
            return 0.0
        total_std = math.sqrt(self.noise_std**2 + sum(taps @ taps * (priors @ x**2) for taps, x, priors in self.terms))
        grid = np.exp(np.arange(math.log(0.5 / total_std), math.log(50 / self.noise_std), math.log(_SPACING)))

        def log_bound(c: FloatArray) -> FloatArray:
            """Return the logarithm of the Chernoff bound on the sum, with the absolute values of the weights."""
            scaled_sum = np.einsum("cu,u->c", np.exp(np.outer(c, u[0] - u)), np.abs(w))
            return np.asarray(self.cgf(c) - c * u[0] + np.log(scaled_sum))

        def argmin(c: FloatArray) -> int:
            return int((log_bound(c) - np.log(c)).argmin())

        # The integrand is convex on the real axis, so its minimum is adjacent to that of a coarse scan.
        coarse = _STRIDE * argmin(grid[::_STRIDE])
        grid = grid[max(coarse - _STRIDE + 1, 0) : coarse + _STRIDE]
        c = grid[argmin(grid)]
        bound, bound_2c = log_bound(np.array([c, 2 * c]))
        if bound < _UNDERFLOW:
            return 0.0
        # A tail at u − P is at most 1, and one at u + P at most its bound at 2c.
        step = 2 * math.pi * c / (_NEPERS + max(math.log(np.abs(w).sum()), bound_2c) - bound)
        count = math.ceil(math.sqrt(2 * _NEPERS) / self.noise_std / step)
        if count > _MAX_NODES:
            raise QuadratureLimitError(
                "the isi taps almost close the eye and have too many patterns to enumerate: the error rate is "
                "offered up to an Es/N0 of 60 dB, where it is close to its floor"
            )
        # Large distances contribute nothing.
        log_terms = np.log(np.abs(w)) - c * u
        is_near = log_terms > log_terms.max() - _NEPERS - math.log(len(u) * count)
        u, w = u[is_near], w[is_near]
        s, decay = self._compute_decay(c, step * (np.arange(count) + 0.5), -_NEPERS - math.log(count))
        exponents = decay + self.cgf(np.array([c])) - bound
        total = 0.0
        for rows in np.array_split(np.arange(len(s)), len(s) * len(u) // _BLOCK_ELEMENTS + 1):
            integrand = np.exp(exponents[rows, None] - np.outer(s[rows], u))
            total += float(((integrand * w).sum(axis=1) / s[rows]).real.sum())
        return float(total * step / math.pi * math.exp(bound))
