"""Tests of the residuals over time: drift, frequency offset, tones, echoes and coloured noise."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import fft
from scipy.special import chdtrc, gammaincc, ndtr

from symber.estimation.mismatch import REFUTATION_LEVEL, WARNING_LEVEL, ModelMismatch, UnionBound
from symber.estimation.point_set import SampleArray, power
from symber.estimation.residuals import INTERFERENCE_SAMPLE_COUNT, Residuals
from symber.model.array_types import FloatArray

# Drift is tested with block lengths from this minimum on, in a geometric sequence with this ratio.
_MIN_BLOCK_SIZE, _BLOCK_RATIO = 25, 8
_MIN_BLOCK_COUNT, _MAX_CASES = 3, 48
# A phase drift is a frequency offset if a linear fit explains this fraction of its variance.
_MIN_LINEAR_FRACTION = 0.8
_SEGMENT_SIZE = 1 << 16
_MAX_ECHO_DELAY = 500
_COLOURED_LAGS = 8


def _average_blocks(series: SampleArray, blocks: int) -> SampleArray:
    """The block lengths differ by at most one, so that the blocks cover the series."""
    edges = np.arange(blocks + 1) * len(series) // blocks
    return np.asarray(np.add.reduceat(series, edges[:-1], dtype=np.result_type(series, float)) / np.diff(edges))


def compute_autocorrelation(residuals: Residuals) -> SampleArray:
    """Return the autocorrelation of the noise at short lags, with insignificant values set to zero.

    An offset drift or a tone correlates at every lag, so only the excess over the longer lags is tested.
    """
    noise = residuals.noise[:_SEGMENT_SIZE].astype(np.result_type(residuals.noise, float))
    lags = np.arange(1, 2 * _COLOURED_LAGS + 1)
    near, far = np.split(np.array([np.vdot(noise[:-lag], noise[lag:]) for lag in lags]) / power(noise).sum(), 2)
    statistics = residuals.dimensions * len(noise) * (power(near) - 2 * power(far).max())
    return np.where(chdtrc(residuals.dimensions, statistics.clip(0)) < WARNING_LEVEL / _COLOURED_LAGS, near, 0)


def estimate_variance_inflation(acf: SampleArray) -> float:
    """Return the factor by which these autocorrelations raise the variance of an estimate of the noise power.

    The powers of Gaussian values correlate by the square of their own correlation.
    """
    return 1 + 2 * float(power(acf).sum())


def detect_coloured_noise(acf: SampleArray) -> Iterator[ModelMismatch]:
    if acf.any():
        lag = int(np.abs(acf).argmax())
        size = acf[lag].real if abs(acf[lag].imag) < abs(acf[lag]) / 3 else abs(acf[lag])
        message = (
            f"The noise is coloured, as after an equaliser: its autocorrelation is {size:.2f} at lag {lag + 1}. The "
            "BER is unaffected, and the intervals are widened."
        )
        yield ModelMismatch(message, 0.0, estimate_variance_inflation(acf) - 1)


def _estimate_trend(series: SampleArray, inflation: float = 1) -> tuple[SampleArray, float]:
    """Return the slow part of a series and its p-value, by an analysis of variance. It is zero if not significant.

    If neighbours correlate, the mean of a block varies ``inflation`` times as much as that of independent values.
    """
    dimensions, variance = 1 + np.iscomplexobj(series), float(np.var(series)) * max(inflation, 1)
    counts = [_MIN_BLOCK_COUNT]
    while counts[-1] * _BLOCK_RATIO * _MIN_BLOCK_SIZE <= len(series):
        counts.append(counts[-1] * _BLOCK_RATIO)
    finest, candidates, min_p_value = _average_blocks(series, counts[-1]), [np.zeros(1)], 1.0
    for blocks in counts if variance else []:
        null_variance = variance * blocks / len(series)
        means, dof = _average_blocks(finest, blocks), dimensions * (blocks - 1)
        observed = np.var(means, ddof=1)
        p_value = 2 * len(counts) * chdtrc(dof, dof * observed / null_variance)
        min_p_value = min(min_p_value, p_value)
        if p_value < WARNING_LEVEL:
            candidates.append((means - means.mean()) * math.sqrt(1 - null_variance / observed))
    return max(candidates, key=_rms), min_p_value


def _rms(values: SampleArray) -> float:
    return math.sqrt(power(values).mean())


def _summarize_trend(trend: FloatArray) -> FloatArray:
    """Return a column of quantile means, since a short fade raises the BER more than its RMS value suggests."""
    return np.array([group.mean() for group in np.array_split(np.sort(trend), min(len(trend), _MAX_CASES))])[:, None]


def _describe_phase_drift(series: FloatArray, size: float, sensitivity: float) -> str:
    means = _average_blocks(series, min(len(series), 1000)) / sensitivity
    rotation = np.polyfit(np.linspace(0, 1, len(means)), means, 1)[0]
    # A ramp from 0 to 1 has the variance 1/12.
    if rotation**2 / 12 < _MIN_LINEAR_FRACTION * size**2:
        return f"The phase drifts by {math.degrees(size):.2g}° RMS."
    return (
        f"A frequency offset of {rotation / (2 * math.pi * len(series)):.2g} cycles per symbol rotates the points by "
        f"{abs(math.degrees(rotation)):.3g}° over the capture."
    )


def _estimate_fade_bias(residuals: Residuals, bound: UnionBound, noise_drift: FloatArray) -> float:
    """Return ``log_bias`` of a fade in the blocks with the highest noise power, or −∞ if they show none.

    In a deep fade, a blind fit assigns the samples to inner points. The residuals then show only slightly more noise,
    but the received power shows the gain.
    """
    coords = residuals.points.coords
    powers = power(coords.astype(residuals.errors.dtype)[residuals.symbols] + residuals.errors)
    block_powers = _average_blocks(powers, len(noise_drift))
    is_noisy = noise_drift > 2 * _rms(noise_drift)
    fraction = float(is_noisy.mean())
    if not fraction:
        return -math.inf
    deficit = float(block_powers.mean() - block_powers[is_noisy].mean())
    if ndtr(-deficit * math.sqrt(fraction * len(powers)) / powers.std(dtype=float)) >= REFUTATION_LEVEL:
        return -math.inf
    gain = math.sqrt(1 - deficit / block_powers.mean())
    return float(np.logaddexp(math.log1p(-fraction), math.log(fraction) + bound.compute_log_ratio((gain - 1) * coords)))


def detect_drifts(
    residuals: Residuals, bound: UnionBound, acf: SampleArray, include_offset: bool
) -> Iterator[ModelMismatch]:
    coords = residuals.points.coords
    # The mean of this is the relative error of the complex gain.
    gain_errors = residuals.errors * coords.conj().astype(residuals.errors.dtype)[residuals.symbols]
    trend, p_value = _estimate_trend(gain_errors.real)
    if size := _rms(trend := trend / residuals.sensitivity):
        message = f"The gain drifts by {20 * math.log10(1 + size):.2g} dB RMS."
        shifts = _summarize_trend(trend) * coords
        log_ratio, log_bias = bound.compute_log_ratio(shifts), bound.estimate_shift_bias(shifts)
        yield ModelMismatch(message, log_ratio, size**2 / bound.power, log_bias=log_bias, p_value=p_value)
    trend, p_value = _estimate_trend(gain_errors.imag) if residuals.dimensions == 2 else (np.zeros(1), 1.0)
    if size := _rms(trend := trend / residuals.sensitivity):
        message = _describe_phase_drift(gain_errors.imag, size, residuals.sensitivity)
        shifts, fraction = np.expm1(1j * _summarize_trend(trend)) * coords, size**2 / bound.power
        log_bias = bound.estimate_shift_bias(shifts)
        if residuals.has_phase_noise:
            # The model represents the drift by Gaussian phase noise, whose variance is all tangential.
            log_bias -= bound.estimate_noise_bias(1 + fraction * (power(coords) - 1), -fraction * coords**2)
        log_ratio = bound.compute_log_ratio(shifts)
        yield ModelMismatch(message, log_ratio, fraction, is_phase_drift=True, log_bias=log_bias, p_value=p_value)
    del gain_errors
    trend, p_value = _estimate_trend(residuals.errors, 1 + 2 * acf.real.sum()) if include_offset else (np.zeros(1), 1.0)
    if size := _rms(trend := trend / residuals.sensitivity):
        message = f"The offset drifts by {100 * size:.2g}% RMS."
        log_ratio = bound.compute_isotropic_log_ratio(size)
        log_bias = bound.estimate_shift_bias(trend[:: len(trend) // INTERFERENCE_SAMPLE_COUNT + 1, None])
        yield ModelMismatch(message, log_ratio, size**2 / bound.power, log_bias=log_bias, p_value=p_value)
    powers = power(residuals.noise)
    trend, p_value = _estimate_trend(powers, estimate_variance_inflation(acf))
    if size := _rms(trend := trend / powers.mean(dtype=float) / residuals.sensitivity**2):
        message = f"The power of the noise drifts by {10 * math.log10(1 + size):.2g} dB RMS."
        log_ratio = bound.compute_log_ratio(variances=1 + _summarize_trend(trend))
        log_bias = max(log_ratio, _estimate_fade_bias(residuals, bound, trend))
        yield ModelMismatch(message, log_ratio, size, log_bias=log_bias, p_value=p_value)


def detect_tone(residuals: Residuals, bound: UnionBound) -> Iterator[ModelMismatch]:
    """Test the peak of the mean periodogram of the segments. Zero padding reduces the scalloping loss."""
    segments = math.ceil(len(residuals.errors) / _SEGMENT_SIZE)
    length = len(residuals.errors) // segments
    bins = fft.next_fast_len(2 * length)
    spectrum = np.zeros(bins)
    for segment in residuals.errors[: segments * length].reshape(segments, length):
        spectrum += power(fft.fft(segment, bins)) / (length * bound.power)
    # In white noise, each bin is a sum of one exponential variable per segment.
    p_value = bins * gammaincc(segments, spectrum.max())
    if p_value < WARNING_LEVEL:
        frequency = fft.fftfreq(bins)[spectrum.argmax()]
        # A real tone has a second line.
        fraction = (spectrum.max() / segments - 1) / length * 2 / residuals.dimensions / residuals.sensitivity**2
        message = (
            f"A tone at {frequency if residuals.dimensions == 2 else abs(frequency):.4g} cycles per symbol is "
            f"{-10 * math.log10(fraction * bound.power):.1f} dB below the signal."
        )
        size = math.sqrt(fraction * bound.power)
        period = np.exp(2j * math.pi * np.arange(_MAX_CASES) / _MAX_CASES)[:, None]
        log_bias = bound.estimate_shift_bias(size * (period if residuals.dimensions == 2 else 2**0.5 * period.real))
        log_ratio = bound.compute_isotropic_log_ratio(size)
        yield ModelMismatch(message, log_ratio, fraction, log_bias=log_bias, p_value=p_value)


def detect_echo(residuals: Residuals, bound: UnionBound) -> Iterator[ModelMismatch]:
    """Cross-correlate the residuals of the first segment with the neighbouring symbols."""
    errors, points = residuals.errors[:_SEGMENT_SIZE], residuals.points
    symbols = points.coords[residuals.symbols[:_SEGMENT_SIZE]] - points.mean
    max_delay = min(_MAX_ECHO_DELAY, len(errors) // 10)
    bins, delays = fft.next_fast_len(len(errors) + max_delay), np.r_[-max_delay:0, 1 : max_delay + 1]
    energy = power(symbols).sum()
    spectrum = fft.fft(symbols, bins)
    taps = fft.ifft(fft.fft(errors, bins) * spectrum.conj())[delays] / energy
    symbol_correlation = np.abs(fft.ifft(power(spectrum))[delays]) / energy
    statistics = residuals.dimensions * power(taps) * energy / power(errors).mean(dtype=float)
    p_values = len(delays) * chdtrc(residuals.dimensions, statistics)
    is_significant = p_values < WARNING_LEVEL
    # With periodic data, neighbours correlate with wrongly drawn symbols, and so with the residuals, without an echo.
    is_significant &= np.abs(taps) > 2 * (1 - residuals.sensitivity) * symbol_correlation
    if is_significant.any():
        size = math.sqrt(power(taps[is_significant]).sum()) / residuals.sensitivity
        message = (
            f"ISI of {100 * size:.2g}% RMS is not in the model, and counts as noise. Its largest tap has a delay of "
            f"{delays[(statistics * is_significant).argmax()]} symbols."
        )
        log_ratio, p_value = bound.compute_isotropic_log_ratio(size), p_values[is_significant].min()
        isi = residuals.sample_isi(taps[is_significant] / residuals.sensitivity, delays[is_significant])
        log_bias = bound.estimate_shift_bias(isi)
        yield ModelMismatch(message, log_ratio, size**2 / bound.power, log_bias=log_bias, p_value=p_value)
