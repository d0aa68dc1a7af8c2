"""Averages over the fading of any quantity that is known on the Gaussian channel."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from symber.analysis.evaluators.interpolation import Curve as Curve
from symber.analysis.evaluators.interpolation import interpolate_dense_snrs
from symber.model.array_types import FloatArray
from symber.model.fading import Fading
from symber.model.geometry import Geometry
from symber.model.snr import LIMIT_DB, NEPERS_PER_DB
from symber.numeric.channel.fading import FadingAverage
from symber.numeric.channel.gap import average_gap
from symber.numeric.gain_distribution import GainDistribution
from symber.utils.progress import track_progress

# From this number of SNRs, a fit of the smooth average is faster than its quadrature at each SNR.
_MIN_INTERPOLATED_COUNT = 1000


def vectorize_over_snr(function: Callable[[float], Any], column_count: int, min_snr: float, max_snr: float) -> Curve:
    """Return the curve of ``function``, which maps γ to a row and is called once for each distinct, clamped γ."""
    get_row = cache(function)

    def curve(esn0_db: FloatArray) -> FloatArray:
        with np.errstate(all="ignore"):
            snrs, inverse = np.unique(np.clip(np.exp(esn0_db * NEPERS_PER_DB), min_snr, max_snr), return_inverse=True)
            rows = [
                np.full(column_count, np.nan) if np.isnan(snr) else get_row(snr)
                for snr in track_progress(snrs.tolist())
            ]
        return np.reshape(rows, (len(snrs), column_count))[inverse]

    return curve


def average_over_fading(
    gaussian: Curve,
    peak_energy: float,
    fading: Fading | None,
    span_db: FloatArray,
    tolerance: float,
    is_information: bool = False,
) -> Curve:
    """Return the average of ``gaussian`` over the fading, valid from the minimum to the maximum of ``span_db``.

    ``tolerance`` is relative for an error rate, and absolute for an information rate.
    """
    if fading is None or not (finite := span_db[np.abs(span_db) <= LIMIT_DB]).size:
        return gaussian
    span = finite.min() * NEPERS_PER_DB, finite.max() * NEPERS_PER_DB
    # No error rate falls steeply until the noise is smaller than the largest amplitude.
    knee = -math.log(peak_energy)
    with np.errstate(all="ignore"):
        channel = GainDistribution.from_fading(fading)
        average = FadingAverage(_to_nepers(gaussian), channel, span, knee, tolerance, is_information)

    def curve(esn0_db: FloatArray) -> FloatArray:
        # At an SNR of ±inf dB, the gains have no effect.
        is_finite = np.abs(esn0_db) <= LIMIT_DB
        with np.errstate(all="ignore"):
            values = average(np.where(is_finite, esn0_db, finite[0]) * NEPERS_PER_DB)
        if not is_finite.all():
            values[~is_finite] = gaussian(esn0_db[~is_finite])
        return values

    return curve if is_information else interpolate_dense_snrs(curve, tolerance / 10, _MIN_INTERPOLATED_COUNT)


def _to_nepers(curve: Curve) -> Curve:
    return lambda log_snr: curve(log_snr / NEPERS_PER_DB)


def average_with_maxlog_gap(
    exact: Curve, maxlog: Curve, geometry: Geometry, fading: Fading, span_db: FloatArray, tolerance: float
) -> Curve | None:
    """Return the exact BER under fading as the max-log BER plus the mean gap, or None if that misses ``tolerance``."""
    finite = span_db[np.abs(span_db) <= LIMIT_DB] * NEPERS_PER_DB
    if not finite.size:
        return None
    faded = average_over_fading(maxlog, geometry.peak_energy, fading, span_db, tolerance)
    knees = -math.log(geometry.peak_energy), math.log(geometry.characteristic_snr)
    with np.errstate(all="ignore"):
        span, channel = (finite.min(), finite.max()), GainDistribution.from_fading(fading)
        gap = average_gap(_to_nepers(exact), _to_nepers(maxlog), _to_nepers(faded), channel, span, knees, tolerance)
    if gap is None:
        return None

    def curve(esn0_db: FloatArray) -> FloatArray:
        values, is_finite = faded(esn0_db), np.abs(esn0_db) <= LIMIT_DB
        with np.errstate(all="ignore"):
            values[is_finite] += gap(esn0_db[is_finite] * NEPERS_PER_DB)
        values[~is_finite] = exact(esn0_db[~is_finite])
        return values

    return curve
