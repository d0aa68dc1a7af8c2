"""Craig's integral in float64, and the error rates of PSK, which are sums of it.

The phase error of a sample exceeds ψ with probability (1/π) ∫ M(γ sin²ψ / sin²θ) dθ from 0 to π − ψ, where M(s) is the
mean of exp(−s G) over the channel gain G. Beyond ψ_k = (2k − 1) π / M, the decision is k or more sectors away.

References:
    J. W. Craig, "A new, simple and exact result for calculating the probability of error for two-dimensional signal
        constellations", Proc. IEEE MILCOM, 571–575, 1991.
    R. F. Pawula, S. O. Rice and J. H. Roberts, "Distribution of the phase angle between two vectors perturbed by
        Gaussian noise", IEEE Trans. Commun. 30(8), 1828–1841, 1982.
    L. N. Trefethen and J. A. C. Weideman, "The exponentially convergent trapezoidal rule", SIAM Review 56(3), 385–458,
        2014.
"""

import math
from collections.abc import Callable
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symber.model.array_types import FloatArray
from symber.model.fading import Fading
from symber.numeric.gain_distribution import GainDistribution
from symber.utils.progress import track_progress

#: The step of the rule in t, the largest |t|, and the number of SNRs per block.
STEP, CUTOFF, BLOCK_SIZE = 0.14, 42, 256


def craig_integral(xp: Any, integrand: Callable[[Any], Any], limit: Any, cutoff: float = CUTOFF, **options: Any) -> Any:
    """Return (1/π) ∫ integrand(1 / sin²θ) dθ from 0 to φ = ``limit``. ``xp`` is NumPy, JAX or PyTorch.

    With u = cot θ it is (1/π) ∫ integrand(1 + u²) / (1 + u²) du from cot φ to ∞. With u = cot φ + eᵗ, a uniform grid in
    t resolves every scale of the integrand, and the error of the trapezoidal rule is exp(−π² / (2 step)). Beyond π/2,
    the integral is twice that up to π/2 minus that up to π − φ. The nodes form a last axis, and ``options`` go to
    ``xp.asarray``, for the device of a tensor.
    """
    offsets = xp.asarray(np.exp(np.arange(-CUTOFF, cutoff, STEP)), **options)

    def integrate_from(start: Any) -> Any:
        w = 1 + (start + offsets) ** 2
        return (integrand(w) * (offsets / w)).sum(-1) * (STEP / math.pi)

    if not isinstance(limit, float):
        return integrate_from(1 / xp.tan(limit))
    cotangent = math.tan(math.pi / 2 - limit)
    return integrate_from(cotangent) if cotangent >= 0 else 2 * integrate_from(0.0) - integrate_from(-cotangent)


def _is_regular(column: list[bool]) -> bool:
    """Return whether the bit changes at equal steps around the circle. By symmetry its exact boundaries are rays."""
    start = next(n for n in range(len(column)) if column[n] != column[n - 1])
    return len({len(list(run)) for _, run in groupby(column[start:] + column[:start])}) == 1


def count_sector_errors(bits: NDArray[np.bool_], error_kind: str) -> NDArray[np.intp] | None:
    """Return in row k − 1, for each bit, the number of points in error k sectors away minus that at k − 1.

    ``bits`` has one row per point, by angle. ``error_kind`` is "ser", which counts symbols, or a demodulator.
    Return None if the decision boundaries are not rays.
    """
    if error_kind == "ser":
        return np.array([[len(bits)]])
    if error_kind == "exact" and not all(map(_is_regular, bits.T.tolist())):
        return None
    return np.diff([(bits != np.roll(bits, k, axis=0)).sum(axis=0) for k in range(len(bits) // 2 + 1)], axis=0)


def psk_error_rates(M: int, weights: FloatArray, fading: Fading | None, snr: FloatArray) -> FloatArray:
    """Return Σ_k ``weights[k − 1]`` · Pr(the decision is k or more sectors away), with one row per γ."""
    mgf = GainDistribution.from_fading(fading).generating_function if fading else lambda s: np.exp(-s)
    out = np.zeros((len(snr), weights.shape[1]))
    for start in track_progress(range(0, len(snr), BLOCK_SIZE)):
        for k in np.flatnonzero(weights.any(axis=1)):
            psi = float((2 * k + 1) * math.pi / M)
            c = snr[start : start + BLOCK_SIZE, None] * math.sin(psi) ** 2
            sector = craig_integral(np, lambda w, c=c: mgf(c * w), math.pi - psi)  # type: ignore[misc]
            out[start : start + BLOCK_SIZE] += np.outer(sector, weights[k])
    return out
