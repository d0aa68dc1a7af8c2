"""``fit``: from a receiver's samples to its SNR, its impairments and its BER."""

import cmath
import math
import os
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from symber.estimation import arguments, cycle_slips, distribution_tests, temporal_tests, validation
from symber.estimation.ber_selection import compute_log_gaussian_ber, find_isi_mismatch, select_ber
from symber.estimation.error_counting import count_errors
from symber.estimation.input_files import read_inputs
from symber.estimation.maximum_likelihood import ModelEstimate, fit_full_model, fit_reduced_model, select_subset
from symber.estimation.mismatch import ModelMismatch, UnionBound
from symber.estimation.point_set import PointSet, SampleArray, get_point_set
from symber.estimation.prediction import predict_ber, predict_ber_without_offset
from symber.estimation.residuals import Residuals, compute_residuals
from symber.estimation.result import Fit, FitDetails
from symber.model.modulation import Modulation, ModulationLike, as_modulation, format_title, get_geometry
from symber.numeric.line.mixture import IndexArray

#: Above this Es/N0, the residuals are rounding errors.
_MAX_SNR_DB = 100
# Below this distance to the decision boundaries, in standard deviations, the constellation is not identified reliably.
_MIN_MARGIN = 1.6
# The excess of the noise power on I over that on Q is significant from this many standard errors on.
_IQ_NOISE_Z_SCORE = 4
# An offset is a DC level, not an impairment, if it moves a point by this fraction of its distance to a boundary. The
# value is below 1 because AC-coupled OOK lies exactly on the boundary.
_DC_LEVEL_FRACTION = 0.8
# From this point count and BER on, a blind fit underestimates the BER, by up to this factor in the manual's study.
_DENSE_ORDER, _MAX_UNBIASED_BER, _MAX_BLIND_BIAS = 64, 0.04, 1.25


def _has_less_q_noise(full: ModelEstimate) -> bool:
    """Return whether complex samples of real points have less noise on Q than on I. Only I then gives the SNR."""
    data, model = full.data, full.model._replace(phase_variance=0.0)
    if np.iscomplexobj(data.points.coords) or data.dimensions == 1:
        return False
    errors = compute_residuals(data.points, model, data.samples, data.sent, full.symbol_variance).errors
    differences = (errors * errors).real
    return bool(differences.mean() > _IQ_NOISE_Z_SCORE * differences.std() / math.sqrt(len(errors)))


def _detect_mismatches(
    residuals: Residuals, moments: distribution_tests.NoiseMoments, bound: UnionBound, acf: SampleArray, is_blind: bool
) -> list[ModelMismatch]:
    mismatches = list(temporal_tests.detect_tone(residuals, bound))
    # A slow tone is also an offset drift, and a tone or an echo makes the tails light.
    include_offset = not any(m.is_relevant() for m in mismatches)
    mismatches += temporal_tests.detect_drifts(residuals, bound, acf, include_offset)
    mismatches += temporal_tests.detect_echo(residuals, bound)
    mismatches += distribution_tests.detect_point_shifts(residuals, moments, bound)
    mismatches += distribution_tests.detect_uneven_noise(residuals, moments, bound)
    mismatches += distribution_tests.detect_non_gaussian_phase(residuals, bound)
    report_light_tails = not any(m.is_relevant() for m in mismatches)
    mismatches += distribution_tests.detect_tails(residuals, moments, bound, report_light_tails)
    mismatches += temporal_tests.detect_coloured_noise(acf)
    return mismatches + list(distribution_tests.detect_prior_mismatch(residuals, moments) if is_blind else [])


def _remove_dc_level(points: PointSet, samples: SampleArray, full: ModelEstimate) -> complex:
    """Subtract a DC level, such as a photodiode's mean, in place. Return it, or 0 if the offset is small."""
    distances, indices = points.query_nearest(points.coords, 5)
    directions = points.coords[indices[:, 1:]] - points.coords[:, None]
    if not ((full.model.offset * directions.conj()).real >= _DC_LEVEL_FRACTION * distances[:, 1:] ** 2 / 2).any():
        return 0
    level = full.model.offset * cmath.exp(full.model.log_gain)
    level = level if np.iscomplexobj(samples) else level.real
    samples -= level
    return level


def _fit_normalized(
    x: Modulation, points: PointSet, samples: SampleArray, scale: float, true_sent: IndexArray | None
) -> Fit:
    """``samples`` have been divided by ``scale`` to be of the order of 1. They are modified in place."""
    sent, rotation, notes = true_sent, 1 + 0j, list[str]()
    if true_sent is None:
        validation.reject_oversampling(samples)
    else:
        detected_slips = cycle_slips.detect_slips(points, samples, true_sent)
        sent = cycle_slips.apply_slips(points, true_sent, detected_slips) if detected_slips else true_sent
        validation.validate_alignment(points, samples, sent)
        notes += cycle_slips.describe_slips(points, detected_slips)
    full, fitted_samples = fit_full_model(points, select_subset(samples, sent)), samples
    if level := _remove_dc_level(points, samples, full):
        full = fit_full_model(points, select_subset(samples, sent))
        notes.append(
            f"The mean was removed with the gain: an offset of {level * scale:.4g} would move the points across their "
            "decision boundaries, so it is treated as a DC level."
        )
    if full.model.noise > 10 ** (-_MAX_SNR_DB / 10) and _has_less_q_noise(full):
        rotation = cmath.exp(1j * full.model.log_gain.imag)
        fitted_samples = (samples * rotation.conjugate()).real.copy()
        full = fit_full_model(points, select_subset(fitted_samples, sent))
        notes.append("Q has less noise than I, so all results are those of I alone.")
    if full.model.noise < 10 ** (-_MAX_SNR_DB / 10):
        raise ValueError(f"the samples have no noise, up to {_MAX_SNR_DB} dB: give the samples before the slicer")
    reduced = fit_reduced_model(full)
    residuals = compute_residuals(points, reduced.model, fitted_samples, sent, reduced.symbol_variance)
    moments, bound = distribution_tests.compute_moments(residuals), UnionBound(residuals)
    acf, isi_mismatch = temporal_tests.compute_autocorrelation(residuals), find_isi_mismatch(reduced, residuals)
    mismatches = _detect_mismatches(residuals, moments, bound, acf, sent is None)
    evm = math.sqrt(residuals.error_power)
    del residuals
    has_low_margin = bound.margin < _MIN_MARGIN
    if has_low_margin or any(mismatch.is_relevant() for mismatch in mismatches):
        validation.reject_frequency_offset(points, samples)
    if sent is None and (has_low_margin or mismatches):
        validation.validate_constellation(full, moments, format_title(x))
    validation.validate_phase_variance(reduced, mismatches)
    if any(mismatch.is_relevant() for mismatch in temporal_tests.detect_coloured_noise(acf)):
        full = full._replace(covariance=full.covariance * temporal_tests.estimate_variance_inflation(acf))
    prediction = predict_ber(x, full, reduced)
    gain = rotation * cmath.exp(reduced.model.log_gain)
    samples /= gain if np.iscomplexobj(samples) else gain.real
    count = None if true_sent is None else count_errors(x, points, samples, true_sent, prediction.snr_db)
    if not full.data.fits_isi:
        notes.append("The symbols repeat in a short pattern, which cannot show ISI. Other data may have a higher BER.")
    if sent is None and len(points.coords) >= _DENSE_ORDER and prediction.ber >= _MAX_UNBIASED_BER:
        low, high = prediction.interval
        prediction = prediction._replace(interval=(low, max(high, min(_MAX_BLIND_BIAS * prediction.ber, 0.5))))
        notes.append(
            f"At a BER above {_MAX_UNBIASED_BER:g}, a blind fit of {_DENSE_ORDER} or more points mistakes impairments "
            f"for noise, so the interval is extended to {_MAX_BLIND_BIAS:g} times the BER. Give the sent symbols."
        )
    mismatches = [isi_mismatch, *mismatches] if prediction.isi_is_noise else mismatches
    rate = select_ber(prediction, mismatches, compute_log_gaussian_ber(prediction, reduced, bound), count)
    warnings = [*notes, *(mismatch.message for mismatch in mismatches if mismatch.is_relevant(prediction.ber))]
    if rate.reason is not None:
        warnings = [*(warning for warning in warnings if warning != rate.reason), rate.reason]
    details = FitDetails(
        title=format_title(x),
        fitted_count=len(full.data.samples),
        symmetry=points.symmetry,
        delays=prediction.delays,
        ideal_points=points.coords,
        fitted_points=reduced.model.apply_imbalance(points.coords) + reduced.model.offset,
        tail_counts=moments.tail_counts,
        margin=points.half_spacing / moments.std,
        ber_without_offset=predict_ber_without_offset(x, prediction) if rate.source == "model" else None,
    )
    return Fit(
        snr_db=prediction.snr_db,
        snr_interval=prediction.snr_interval,
        evm=evm,
        impairments=prediction.impairments,
        gain=(gain if np.iscomplexobj(samples) else gain.real) * scale,
        samples=samples,
        ber=rate.ber,
        interval=rate.interval,
        errors=None if count is None else count.errors,
        bits=len(samples) * x.bits_per_symbol,
        warnings=tuple(warnings),
        _details=details,
        ber_source=rate.source,
        ber_reason=rate.reason,
    )


def fit(
    x: ModulationLike,
    samples: ArrayLike | None = None,
    sent: ArrayLike | str | os.PathLike[str] | None = None,
    *,
    file: str | os.PathLike[str] | None = None,
    sample_format: str | None = None,
) -> Fit:
    """Estimate the SNR, the impairments and the BER of a capture, with intervals and warnings of model mismatch.

    The gain, noise, offset, IQ imbalance, phase noise and five ISI taps are fitted by maximum likelihood, and the
    significant impairments are kept. ``ber`` is the BER that this model predicts. If the capture refutes that
    prediction, ``ber`` is the counted BER, or NaN without the sent symbols. ``ber_source`` says which it is.

    Args:
        x: a name such as ``"16qam"``, a Modulation, a Labeling or a Pattern.
        samples: one per symbol, after synchronisation and on any scale. There may be from 100 to 10⁷.
        sent: the points that were sent, at any scale and angle, or their file. With them, errors are counted too.
        file: the file of the samples, instead of ``samples``: raw, SigMF, WAV, ``.npy``, ``.mat`` or CSV.
        sample_format: the format of a raw ``file`` or ``sent`` whose suffix names none: ``"float32"``, ``"float64"``,
            ``"int16"``, ``"int8"`` or ``"uint8"``; or for interleaved I and Q ``"complex64"``, ``"complex128"``,
            ``"cint16"``, ``"cint8"`` or ``"cuint8"``.

    Returns:
        An object with ``snr_db``, ``mer_db``, ``evm``, ``impairments``, ``ber``, ``warnings`` and more.

    Raises:
        ValueError: if the samples do not match the modulation or the sent symbols. The message gives the likely cause.
        OSError: if the file cannot be read.

    >>> import numpy as np
    >>> rng = np.random.default_rng(1)
    >>> result = fit("4pam", rng.choice([-3, -1, 1, 3], 10_000) + rng.normal(0, 0.25, 10_000))
    >>> print(f"{result.snr_db:.0f} dB, {result.ber:.0e}")
    16 dB, 2e-05
    """
    modulation = as_modulation(x)
    points = get_point_set(get_geometry(modulation))
    if (samples is None) == (file is None):
        raise TypeError("give the samples or their file, as in fit('16qam', samples) or fit('16qam', file='rx.c64')")
    samples, symbols = read_inputs(samples, file, sent, sample_format)
    received = arguments.as_samples(samples, "samples")
    arguments.validate_samples(points, received)
    if file is None:
        arguments.validate_byte_signedness(received)
    indices, warnings = None, list[str]()
    if symbols is not None:
        indices, warnings = arguments.find_sent_indices(points, arguments.as_symbols(symbols), len(received))
    try:
        result = _fit_normalized(modulation, points, *arguments.normalize_exponent(received), indices)
    except ValueError as error:
        raise ValueError(". ".join([str(error).removesuffix("."), *warnings])) from None
    return replace(result, warnings=(*warnings, *result.warnings))
