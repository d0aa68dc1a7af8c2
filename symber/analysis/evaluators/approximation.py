"""The SNR range in which one curve approximates another."""

import math
from collections.abc import Callable

import numpy as np

from symber.model.array_types import FloatArray

#: The relative error up to which a formula counts as a good approximation.
TOLERANCE = 0.01
#: Smaller error rates have too few digits to be compared.
MIN_COMPARABLE_ERROR_RATE = 1e-290

#: Maps each SNR in dB to a value.
SnrFunction = Callable[[FloatArray], FloatArray]


def find_valid_from_db(
    errors: FloatArray, snr_db: FloatArray, error_at: SnrFunction, steps_per_db: int = 10
) -> float | None:
    """Return the SNR, rounded up to 1/``steps_per_db`` dB, above which a relative error stays within ``TOLERANCE``.

    ``errors`` are the values of ``error_at`` at the ascending ``snr_db``. The result is −inf if all are within the
    tolerance, and None if the last is not.
    """
    outside = np.flatnonzero(~(np.abs(errors) <= TOLERANCE))
    if not outside.size:
        return -math.inf
    if outside[-1] == len(errors) - 1:
        return None
    low, high = snr_db[outside[-1] :][:2]
    fine_grid = np.arange(math.floor(steps_per_db * low), math.ceil(steps_per_db * high) + 1) / steps_per_db
    return float(fine_grid[np.flatnonzero(~(np.abs(error_at(fine_grid[:-1])) <= TOLERANCE)).max(initial=0) + 1])
