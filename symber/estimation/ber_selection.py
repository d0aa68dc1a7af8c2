"""Selection of the BER to report: the prediction, unless the error count or the residuals refute it."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammainc, gammaincc, log_ndtr

from symber.estimation.error_counting import ErrorCount
from symber.estimation.likelihood import DELAYS
from symber.estimation.maximum_likelihood import ModelEstimate
from symber.estimation.mismatch import MIN_BER, REFUTATION_LEVEL, WARNING_LEVEL, ModelMismatch, UnionBound
from symber.estimation.point_set import power
from symber.estimation.prediction import Prediction
from symber.estimation.residuals import Residuals
from symber.estimation.result import BerSource

# A mismatch refutes the predicted BER only if it biases it by this factor.
_MAX_BIAS_FACTOR = 2.0


class BerEstimate(NamedTuple):
    ber: float
    interval: tuple[float, float]
    source: BerSource
    #: The evidence against the prediction, or None if there is none.
    reason: str | None


def find_isi_mismatch(estimate: ModelEstimate, residuals: Residuals) -> ModelMismatch:
    """Return the mismatch of a prediction that treats the fitted ISI as Gaussian noise."""
    taps = np.array(estimate.model.taps)
    isi_power = float(power(taps).sum())
    message = (
        f"The samples show ISI of {math.sqrt(isi_power):.1%} RMS. The BER with this ISI is not supported for these "
        f"points, so it counts as noise. Without it, Es/N0 is {-10 * math.log10(estimate.noise):.2f} dB."
    )
    if not isi_power:
        return ModelMismatch(message, 0.0)
    log_bias = UnionBound(residuals, isi_power).estimate_shift_bias(residuals.sample_isi(taps, DELAYS))
    # The power fraction makes it a warning at any size, because it changes the meaning of the SNR.
    return ModelMismatch(message, abs(log_bias), power_fraction=1.0, log_bias=log_bias)


def compute_log_gaussian_ber(prediction: Prediction, estimate: ModelEstimate, bound: UnionBound) -> float:
    """Return the log BER to which ``ModelMismatch.log_bias`` refers: the prediction at the residual power.

    That power exceeds the model's if samples that the estimate omits are disturbed: outliers, or those between its
    segments. If the prediction has underflowed, the union bound replaces it.
    """
    if not prediction.ber:
        return float(log_ndtr(-bound.margin))
    model_power = estimate.model.noise * estimate.data.dimensions / 2 + estimate.model.phase_variance
    return math.log(prediction.ber) + max(-bound.estimate_noise_bias(model_power / bound.power), 0.0)


def _find_refuting_mismatch(
    prediction: Prediction, mismatches: list[ModelMismatch], log_gaussian_ber: float
) -> str | None:
    """Describe the significant mismatch with the largest bias, if that refutes the prediction.

    The biased BER must be outside the interval and off by ``_MAX_BIAS_FACTOR``. BERs below ``MIN_BER`` count as equal.
    """
    low = min(prediction.interval[0], prediction.ber / _MAX_BIAS_FACTOR)
    log_low = math.log(low) if low > MIN_BER else -math.inf
    log_high = math.log(max(prediction.interval[1], prediction.ber * _MAX_BIAS_FACTOR, MIN_BER))
    significant = [m for m in mismatches if m.p_value < REFUTATION_LEVEL]
    refuting = [m for m in significant if not log_low <= log_gaussian_ber + m.log_bias <= log_high]
    return max(refuting, key=lambda m: abs(m.log_bias)).message if refuting else None


def _find_count_conflict(prediction: Prediction, count: ErrorCount) -> str | None:
    """Describe the count if a Poisson test rejects every BER in the interval. The errors of a symbol are one event."""
    events = count.errors / count.dispersion
    low, high = np.multiply(prediction.interval, count.bits / count.dispersion)
    if gammaincc(events + 1, low) < WARNING_LEVEL or (events and gammainc(events, high) < WARNING_LEVEL):
        expected = prediction.ber * count.bits
        expected_text = f"{expected:,.0f}" if expected >= 1 else "fewer than one"
        return f"The capture has {count.errors:,} wrong bits, where the model predicts {expected_text}."
    return None


def select_ber(
    prediction: Prediction, mismatches: list[ModelMismatch], log_gaussian_ber: float, count: ErrorCount | None
) -> BerEstimate:
    """Return the prediction if nothing refutes it. Otherwise return the counted BER, or NaN if ``count`` is None."""
    reason = None if count is None else _find_count_conflict(prediction, count)
    reason = reason or _find_refuting_mismatch(prediction, mismatches, log_gaussian_ber)
    if reason is None:
        return BerEstimate(prediction.ber, prediction.interval, "model", None)
    if count is None:
        return BerEstimate(math.nan, (math.nan, math.nan), "none", reason)
    return BerEstimate(count.errors / count.bits, count.interval, "count", reason)
