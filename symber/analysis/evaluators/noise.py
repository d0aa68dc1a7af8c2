"""The noise level at unit symbol energy."""

import math

# Beyond this, the sum of a point and the noise loses one of them in float64.
_LIMIT_DB = 300.0


def compute_noise_level(esn0_db: float) -> tuple[float, float]:
    """Return Es/N0 clamped to ±300 dB, and the standard deviation of the noise on one axis."""
    clamped = min(max(esn0_db, -_LIMIT_DB), _LIMIT_DB)
    return clamped, math.sqrt(10 ** (-clamped / 10) / 2)
