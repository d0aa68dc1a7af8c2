"""Records the SNRs and the largest residual of a numerical check."""

import math
from collections.abc import Iterable

import mpmath

from symber.reference.channel import Real


def format_snrs(snrs_db: Iterable[float]) -> str:
    return f"{', '.join(f'{snr_db:g}' for snr_db in sorted(set(snrs_db)))} dB"


class ResidualTracker:
    """Compares values with their references to ``digits`` digits.

    The largest residual is reported as a power of ten that bounds it, and no lower than ``guard_digits`` digits below
    the tolerance. Smaller residuals are rounding errors that depend on the platform.
    """

    def __init__(self, digits: int, guard_digits: int = 5) -> None:
        self.digits = digits
        self.snrs_db: set[float] = set()
        #: The decimal logarithm of the largest residual, which can be outside the range of a float.
        self.max_exponent = float(-digits - guard_digits)

    def record(self, value: Real, expected: Real, snr_db: float, min_scale: float = 0) -> float:
        """Record the residual |value − expected| / max(|expected|, min_scale), and return its decimal logarithm."""
        self.snrs_db.add(snr_db)
        error, scale = abs(value - expected), max(abs(expected), min_scale)
        if error == 0:
            return -math.inf
        exponent = float(mpmath.log10(error / scale)) if scale and error == error else math.inf
        self.max_exponent = max(self.max_exponent, exponent)
        return exponent

    def differs(self, value: Real, expected: Real, snr_db: float, min_scale: float = 0) -> bool:
        """Record the residual, and return whether it exceeds the tolerance. NaN always does."""
        return self.record(value, expected, snr_db, min_scale) > -self.digits

    def format_bound(self) -> str:
        return f"at most 1e{math.ceil(self.max_exponent)}" if math.isfinite(self.max_exponent) else "not finite"

    def describe(self) -> str:
        return f"At {format_snrs(self.snrs_db)}, the largest relative residual is {self.format_bound()}."
