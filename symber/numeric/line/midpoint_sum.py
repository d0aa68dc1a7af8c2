"""The BER of equally spaced, equiprobable points whose thresholds are midpoints: Σ a_n Q((2n − 1) √(2g)) / M.

Under Rayleigh fading, the mean of erfc(r) is 1 − r / h with h = √(1 + r²). It is evaluated as 1 / (h (h + r)), which
does not cancel.

References:
    M. K. Simon and M.-S. Alouini, Digital Communication over Fading Channels, 2nd ed., Wiley, 2005.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import erfc

from symber.model.array_types import FloatArray
from symber.model.pattern import Pattern
from symber.numeric.line.newton import CACHE_ELEMENTS
from symber.utils.progress import track_progress

TailFunction = Callable[[FloatArray], FloatArray]


def rayleigh_erfc(r: FloatArray) -> FloatArray:
    """Return the mean of erfc(r √G) over the exponentially distributed power gain G."""
    h = np.sqrt(1 + r * r)
    return np.asarray(1 / (h * (h + r)))


class MidpointSum(NamedTuple):
    """``distances`` is a column of the odd integers 2n − 1. ``coefficients`` has one row of a_n per output column."""

    distances: FloatArray
    coefficients: FloatArray
    divisor: float

    def evaluate(self, g: FloatArray, tail: TailFunction = erfc) -> FloatArray:
        """Return one row per gain. ``tail`` is erfc, or its mean over the fading."""
        block_size = CACHE_ELEMENTS // len(self.distances)
        if len(g) > block_size:
            starts = track_progress(range(0, len(g), block_size))
            return np.concatenate([self.evaluate(g[start : start + block_size], tail) for start in starts])
        return np.asarray(self.coefficients.dot(tail(self.distances * np.sqrt(g))).T / self.divisor)


def build_midpoint_sum(patterns: Sequence[Pattern], per_bit: bool) -> MidpointSum:
    """Return the sum for the BER of each pattern, or for their mean. The patterns share the values of the tails."""
    coefficients = np.array([pattern.maxlog_coefficients for pattern in patterns], dtype=float)
    if not per_bit:
        coefficients = coefficients.sum(axis=0, keepdims=True)
    # The smallest terms come first.
    terms = np.flatnonzero(coefficients.any(axis=0))[::-1]
    divisor = 2.0 * patterns[0].M * (1 if per_bit else len(patterns))
    return MidpointSum(2.0 * terms[:, None] + 1, np.ascontiguousarray(coefficients[:, terms]), divisor)
