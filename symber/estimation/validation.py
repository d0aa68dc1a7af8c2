"""Rejection of samples that do not match the constellation, with the likely cause."""

import math

import numpy as np
from scipy import fft

from symber.estimation.distribution_tests import NoiseMoments
from symber.estimation.maximum_likelihood import MAX_PHASE_VARIANCE, ModelEstimate, fit_full_model, select_subset
from symber.estimation.mismatch import ModelMismatch
from symber.estimation.point_set import PointSet, SampleArray, get_point_set, power
from symber.model.modulation import as_modulation, get_geometry
from symber.numeric.line.mixture import IndexArray

_MAX_TESTED_SAMPLES = 1 << 16
# At two samples per symbol, neighbours correlate by 0.5 or more. ISI would need a tap of 0.6 to reach this limit.
_MAX_CORRELATION = 0.45
# In white noise, a periodogram bin exceeds its mean by this factor with the probability e⁻³⁰.
_PEAK_FACTOR = 30
# The log-likelihood ratio by which an alternative constellation must win, in nats per sample and in total.
_MIN_LOG_RATIO, _MIN_TOTAL_LOG_RATIO = 0.05, 25
# The maximum total prior of the points that almost never occur.
_MAX_UNUSED_PRIOR = 0.2
_PAM_NAMES = "bpsk", "4pam", "8pam", "16pam"
_RING_NAME = "64psk"
_PSK_NAMES = "qpsk", "8psk", "16psk", _RING_NAME, "16apsk:3/4", "32apsk:4/5"
_QAM_NAMES = "16qam", "32cross", "64qam", "128cross", "256qam", "1024qam"


def reject_oversampling(samples: SampleArray) -> None:
    centred = samples[:_MAX_TESTED_SAMPLES] - samples[:_MAX_TESTED_SAMPLES].mean(dtype=np.result_type(samples, float))
    correlation = (centred[1:] * centred[:-1].conj()).sum().real / max(power(centred).sum(), 1e-300)
    if correlation > _MAX_CORRELATION:
        raise ValueError(
            f"neighbouring samples correlate by {correlation:.2f}, so there seem to be several samples per symbol: "
            "give one for each symbol, after the matched filter and the timing recovery. If the symbols themselves "
            "repeat, give them as sent"
        )


def _find_spectral_peak(series: SampleArray) -> tuple[float, float, float]:
    """Return the height of the strongest line relative to the mean, its frequency, and the relative height at 0."""
    spectrum = power(fft.fft(series, fft.next_fast_len(4 * len(series))))
    spectrum /= max(spectrum.mean(), 1e-300)
    return spectrum.max(), fft.fftfreq(len(spectrum))[spectrum.argmax()], spectrum[0]


def reject_frequency_offset(points: PointSet, samples: SampleArray) -> None:
    """Multiplying the phase by the symmetry removes the data, and leaves a line at that multiple of the frequency."""
    for stride in sorted({1, len(samples) // _MAX_TESTED_SAMPLES + 1}) if np.iscomplexobj(samples) else []:
        segment = samples[::stride][:_MAX_TESTED_SAMPLES].astype(complex)
        orders = points.symmetry * np.arange(1, 5)
        lines = [_find_spectral_peak(power(segment) * np.exp(1j * order * np.angle(segment))) for order in orders]
        strongest = np.argmax([height for height, _, _ in lines])
        height, frequency, dc_height = lines[strongest]
        if height > max(_PEAK_FACTOR, 4 * dc_height):
            raise ValueError(
                f"the points rotate by about {frequency / orders[strongest] / stride:.2g} cycles per symbol: "
                "recover the carrier first"
            )


def validate_alignment(points: PointSet, samples: SampleArray, sent: IndexArray) -> None:
    """Require that the samples correlate with the sent symbols, and not more strongly at another delay."""
    segment, symbols = samples[:_MAX_TESTED_SAMPLES].astype(complex), points.coords[sent[:_MAX_TESTED_SAMPLES]]
    segment, symbols, bins = segment - segment.mean(), symbols - symbols.mean(), fft.next_fast_len(2 * len(segment))
    spectrum = fft.fft(segment, bins)
    direct, mirrored = (power(fft.ifft(spectrum * fft.fft(s, bins).conj())) for s in (symbols, symbols.conj()))
    matches = direct + mirrored
    null_level = 2 * power(segment).mean() * power(symbols).sum()
    best = int(np.argmax(matches))
    if matches[best] > max(_PEAK_FACTOR * null_level / 2, 2 * matches[0]):
        delay = best if best < bins / 2 else best - bins
        order = "after" if delay > 0 else "before"
        raise ValueError(f"the samples come {abs(delay)} symbols {order} their sent symbols: align the two")
    if matches[0] < 5 * null_level:
        reject_frequency_offset(points, samples)
        raise ValueError("the samples do not correlate with the sent symbols at any delay")


def validate_phase_variance(estimate: ModelEstimate, mismatches: list[ModelMismatch]) -> None:
    if estimate.model.phase_variance > 0.99 * MAX_PHASE_VARIANCE:
        details = "".join(f" {mismatch.message}" for mismatch in mismatches if mismatch.is_phase_drift)
        raise ValueError(
            f"the phase varies by more than the 30° RMS that a fit can model: recover the carrier first.{details}"
        )


def _is_likelier_than_noise(estimate: ModelEstimate) -> bool:
    """Compare with the best-fitting Gaussian. Even for noise, each parameter adds half a nat on average."""
    valid = estimate.data.samples[estimate.is_valid]
    covariance = np.atleast_2d(np.cov([valid.real, valid.imag][: estimate.data.dimensions]))
    noise_log_likelihood = float(-np.linalg.slogdet(2 * math.pi * math.e * covariance)[1] / 2)
    return (estimate.log_likelihood - noise_log_likelihood) * estimate.sample_count > len(estimate.free) + 4


def validate_constellation(estimate: ModelEstimate, moments: NoiseMoments, name: str) -> None:
    """Compare the likelihood with those of common constellations, and with that of noise alone."""
    points, short = estimate.data.points, select_subset(estimate.data.samples, None, segment_count=3)
    names = [*_PAM_NAMES, *([*_PSK_NAMES, *_QAM_NAMES] if estimate.data.dimensions == 2 else [])]
    point_sets = {other: get_point_set(get_geometry(as_modulation(other))) for other in names}
    best = max(names, key=lambda other: fit_full_model(point_sets[other], short, max_iterations=0).log_likelihood)
    other = fit_full_model(point_sets[best], short, max_iterations=4)
    refit = fit_full_model(points, short, max_iterations=4)
    log_ratio = other.log_likelihood - max(estimate.log_likelihood, refit.log_likelihood)
    expected = moments.counts.sum() * points.priors
    unused = points.priors[(moments.counts < expected / 20) & (expected > 5)].sum()
    # A large imbalance can map unused points onto the others, and so tie with an alternative of a lower order.
    min_log_ratio = max(_MIN_LOG_RATIO, _MIN_TOTAL_LOG_RATIO / other.sample_count)
    threshold = -_MIN_LOG_RATIO if unused > _MAX_UNUSED_PRIOR else min_log_ratio
    if log_ratio > threshold and point_sets[best] is not points and _is_likelier_than_noise(other):
        if best == _RING_NAME:
            raise ValueError(f"the samples are not of {name}: they lie on a ring: recover the carrier first")
        raise ValueError(f"the samples are not of {name}: they look like {best}, unless they are strongly distorted")
    if not _is_likelier_than_noise(estimate):
        raise ValueError(
            f"the samples look like noise, and show nothing of {name}: they are not synchronised, or they need the "
            "sent symbols, as with a very low SNR or a short pattern that repeats"
        )
    if unused > _MAX_UNUSED_PRIOR:
        raise ValueError(
            f"the samples are not of {name}: {unused:.0%} of its points never occur, as with a lower order"
        )
