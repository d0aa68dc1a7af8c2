"""From a fitted model to its SNR, its impairments and its BER, with their intervals."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from symber.analysis.error_rates import ber
from symber.estimation.likelihood import DELAYS, NOISE, OFFSET, PARAM_COUNT, PHASE_NOISE, SKEW, TAPS, CaptureModel
from symber.estimation.maximum_likelihood import ModelEstimate
from symber.estimation.mismatch import MIN_BER
from symber.model.array_types import FloatArray
from symber.model.impairments import Impairments
from symber.model.modulation import Modulation
from symber.model.snr import NEPERS_PER_DB

# The half width of a 95% Gaussian interval, in standard deviations.
_Z_95 = 1.96
_TINY = 1e-300
#: The indices of the model's vector that are scaled together with the size of an impairment.
_PARAM_GROUPS = ([NOISE], [PHASE_NOISE], [SKEW, SKEW + 1], [OFFSET, OFFSET + 1], list(range(TAPS[0], PARAM_COUNT)))


class Prediction(NamedTuple):
    snr_db: float
    snr_interval: tuple[float, float]
    impairments: Impairments
    #: The delay of each tap of the impairments.
    delays: tuple[int, ...]
    ber: float
    interval: tuple[float, float]
    #: Whether the ISI of the model was added to the noise, because ``ber`` does not support it for these points.
    isi_is_noise: bool = False


def _convert_to_impairments(model: CaptureModel) -> Impairments:
    # The Gaussian θ with the same mean of cos θ, which is exp(−σ²/2).
    v = model.phase_variance
    std = math.sqrt(-2 * math.log1p(-v / 2 - v**2 / 8))
    return Impairments(
        phase_noise_deg=math.degrees(std) + 0.0,
        iq_gain_db=4 * model.skew.real / NEPERS_PER_DB,
        iq_phase_deg=math.remainder(0.0 - 2 * math.degrees(model.skew.imag), 360),
        offset=model.offset,
        isi=tuple(tap for tap in model.taps if tap),
    )


def _compute_log_ber(x: Modulation, vector: FloatArray) -> float:
    model = CaptureModel.from_vector(vector)
    rate = ber(x, -model.log_noise / NEPERS_PER_DB, demodulator="maxlog", impairments=_convert_to_impairments(model))
    return math.log(max(rate, _TINY))


def _estimate_log_ber_std(x: Modulation, vector: FloatArray, log_ber: float, covariance: FloatArray) -> float:
    """Apply the delta method, with finite differences of one standard deviation along each impairment."""
    slopes = np.zeros(PARAM_COUNT)
    for group in _PARAM_GROUPS:
        direction = np.zeros(PARAM_COUNT)
        direction[group] = vector[group] if len(group) > 1 else 1
        if not direction @ covariance @ direction:
            continue
        direction /= np.linalg.norm(direction)
        step = math.sqrt(direction @ covariance @ direction)
        step = min(step, 0.2) if group == [PHASE_NOISE] else step
        slopes += direction * (_compute_log_ber(x, vector + step * direction) - log_ber) / step
    return math.sqrt(slopes @ covariance @ slopes)


def _build_prediction(x: Modulation, full: ModelEstimate, reduced: ModelEstimate, isi_is_noise: bool) -> Prediction:
    """The intervals come from the full model, since an insignificant impairment may still be present."""

    def build_vector(estimate: ModelEstimate) -> FloatArray:
        vector = estimate.model.vector
        vector[[index for index in full.free if index not in [*reduced.free, PHASE_NOISE]]] = 0
        taps = vector[TAPS[0] :]
        vector[NOISE] = math.log(estimate.noise + isi_is_noise * taps @ taps * 2 / reduced.data.dimensions)
        taps *= not isi_is_noise
        return vector

    best, centre = build_vector(reduced), build_vector(full)
    log_ber, log_centre = _compute_log_ber(x, best), _compute_log_ber(x, centre)
    spread = _Z_95 * _estimate_log_ber_std(x, centre, log_centre, full.covariance)
    low, high = min(log_centre - spread, log_ber), max(min(log_centre + spread, math.log(0.5)), log_ber)
    snr_db, middle_db = -best[NOISE] / NEPERS_PER_DB, -centre[NOISE] / NEPERS_PER_DB
    spread_db = _Z_95 * math.sqrt(full.covariance[NOISE, NOISE]) / NEPERS_PER_DB
    snr_interval = float(min(middle_db - spread_db, snr_db)), float(max(middle_db + spread_db, snr_db))
    rate, lowest, highest = (math.exp(value) if value > math.log(_TINY) else 0.0 for value in (log_ber, low, high))
    model = CaptureModel.from_vector(best)
    delays = tuple(delay for delay, tap in zip(DELAYS, model.taps, strict=True) if tap)
    impairments = _convert_to_impairments(model)
    return Prediction(float(snr_db), snr_interval, impairments, delays, rate, (lowest, highest), isi_is_noise)


def predict_ber(x: Modulation, full: ModelEstimate, reduced: ModelEstimate) -> Prediction:
    try:
        return _build_prediction(x, full, reduced, isi_is_noise=False)
    except ValueError:
        if not any(reduced.model.taps):
            raise
    return _build_prediction(x, full, reduced, isi_is_noise=True)


def predict_ber_without_offset(x: Modulation, prediction: Prediction) -> float | None:
    """Return the BER without the offset if the offset at least doubles it. An offset is easy to remove."""
    if not prediction.impairments.offset:
        return None
    rate = float(ber(x, prediction.snr_db, demodulator="maxlog", impairments=replace(prediction.impairments, offset=0)))
    return rate if 2 * max(rate, MIN_BER) <= prediction.ber else None
