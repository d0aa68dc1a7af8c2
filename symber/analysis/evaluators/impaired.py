"""Error rates with impairments: the transmitted points move, and the decision regions of the ideal link stay."""

import cmath
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from symber.analysis.evaluators.averaging import Curve, average_over_fading, vectorize_over_snr
from symber.analysis.evaluators.curve_cache import get_cached_curve
from symber.analysis.evaluators.interpolation import interpolate_dense_snrs
from symber.model.array_types import FloatArray
from symber.model.errors import QuadratureLimitError
from symber.model.fading import Fading
from symber.model.geometry import Geometry, SeparableGeometry
from symber.model.impairments import Impairments, validate_supported_impairments
from symber.model.planar_geometry import ComplexArray, PlanarGeometry
from symber.numeric.channel import phase_noise
from symber.numeric.channel.interference import Disturbance, IsiTerm
from symber.numeric.channel.receivers import PlanarReceiver, SeparableReceiver, list_symbols
from symber.numeric.line.mixture import IndexArray
from symber.numeric.plane.craig import count_sector_errors
from symber.numeric.plane.planar import MAX_SNR, MIN_SNR

_SUPPORTED_IMPAIRMENTS = "phase_deg", "phase_noise_deg", "gain_db", "iq_gain_db", "iq_phase_deg", "offset", "isi"
# A fifth of the documented error bounds.
_SEPARABLE_TOLERANCE, _PLANAR_TOLERANCE = 2e-10, 2e-9
# The tolerance of the interpolation between SNRs. At a threshold merge, the error can exceed ten times its estimate.
_FIT_TOLERANCE = 2e-11
# In standard deviations of the phase noise. The full cutoff is used for error rates below _SMALL_ERROR_RATE.
_CUTOFF, _FULL_CUTOFF, _SMALL_ERROR_RATE = 11.0, 38.5, 1e-16
# Above the first node count, the graded rule is faster. Integrated ISI has no graded rule, and the second is its limit.
_MAX_UNIFORM_NODES, _MAX_INTEGRALS = 1500, 10**5
# ISI patterns are enumerated up to the first count, where that is faster, and up to the second if the integral fails.
_MAX_FAST_PATTERNS, _MAX_PATTERNS = 1 << 12, 1 << 20
_BLOCK_ELEMENTS = 1 << 20

#: The standard deviation of the phase noise, the angle that the Gaussian noise subtends, and the cutoff, in radians.
_Scales = tuple[float, float, float]


@dataclass(frozen=True)
class ImpairedEvaluator:
    """Evaluator of the error rates of an impaired receiver, for either geometry."""

    geometry: Geometry
    impairments: Impairments

    # A coarse curve would be no faster.
    is_expensive = False

    def build_error_rate_curve(
        self, error_kind: str, per_bit: bool, fading: Fading | None, span_db: FloatArray, coarse: bool = False
    ) -> Curve:
        """Return the curve of ``error_kind``, which is "ser" or the demodulator of a BER."""
        self._validate_supported(error_kind)
        if fading:
            return get_cached_curve(ImpairedEvaluator._build_curve, (self, error_kind, per_bit, fading), span_db)
        return interpolate_dense_snrs(self._build_curve(error_kind, per_bit, None, span_db), _FIT_TOLERANCE)

    def _build_curve(self, error_kind: str, per_bit: bool, fading: Fading | None, span_db: FloatArray) -> Curve:
        row = partial(self._compute_mean_loss, error_kind, per_bit)
        gaussian = vectorize_over_snr(row, len(self.geometry.order) if per_bit else 1, MIN_SNR, MAX_SNR)
        tolerance = _SEPARABLE_TOLERANCE if isinstance(self.geometry, SeparableGeometry) else _PLANAR_TOLERANCE
        peak = max(self.geometry.peak_energy, self.max_amplitude**2)
        return average_over_fading(gaussian, peak, fading, span_db, tolerance)

    def _validate_supported(self, error_kind: str) -> None:
        validate_supported_impairments(self.impairments, _SUPPORTED_IMPAIRMENTS, "the exact error rate")
        is_planar = isinstance(self.geometry, PlanarGeometry)
        if self._taps.size and (is_planar or (error_kind == "ser" and self.geometry.is_complex)):
            raise ValueError("isi is supported for the BER of PAM and QAM and the SER of PAM only: use simulate")
        if isinstance(self.geometry, PlanarGeometry) and error_kind == "exact" and len(self.geometry.symbols) > 2:
            order = self.geometry.find_psk_order(allow_float32=False)
            if order is None or count_sector_errors(self.geometry.alphabet.bits[order], "exact") is None:
                raise ValueError(
                    'impairments cannot be combined with demodulator="exact" for this two-dimensional constellation: '
                    'use demodulator="maxlog" (--demodulator maxlog), or simulate'
                )

    @cached_property
    def _taps(self) -> ComplexArray:
        return np.array([tap for tap in self.impairments.isi if tap], dtype=complex)

    def _distort(self, u: Any) -> Any:
        """Apply the imbalance, the gain and the phase error, which are linear in the real and the imaginary part."""
        skew = cmath.rect(10 ** (self.impairments.iq_gain_db / 40), -math.radians(self.impairments.iq_phase_deg) / 2)
        factor = cmath.rect(10 ** (self.impairments.gain_db / 20), math.radians(self.impairments.phase_deg))
        return factor * (skew * u.real + 1j * u.imag / skew)

    @cached_property
    def _radius(self) -> float:
        """An upper bound on the distance of a received point from the offset, about which phase noise rotates it."""
        points = list_symbols(self.geometry)[0]
        return sum(float(np.abs(self._distort(tap * points)).max()) for tap in (1, *self._taps))

    @property
    def max_amplitude(self) -> float:
        """An upper bound on the magnitude of a received point without noise."""
        return self._radius + abs(self.impairments.offset)

    def _enumerate_symbols(self, taps: ComplexArray) -> tuple[ComplexArray, IndexArray, FloatArray]:
        """Return the received point (without offset), symbol index and prior of each symbol under each ISI pattern."""
        points, priors = list_symbols(self.geometry)
        used = np.flatnonzero(priors)
        positions, weights = points[used], priors[used]
        for tap in taps:
            positions = np.add.outer(positions, tap * points[used]).ravel()
            weights = np.outer(weights, priors[used]).ravel()
        return self._distort(positions), np.repeat(used, len(positions) // len(used)), weights

    def _compute_mean_loss(self, error_kind: str, per_bit: bool, snr: float) -> FloatArray:
        receiver_class: Any = SeparableReceiver if isinstance(self.geometry, SeparableGeometry) else PlanarReceiver
        receiver = receiver_class(self.geometry, snr, error_kind, per_bit)
        loss = self._compute_truncated_loss(_CUTOFF, receiver, snr)
        if self.impairments.phase_noise_deg and loss.min() < _SMALL_ERROR_RATE:
            return self._compute_truncated_loss(_FULL_CUTOFF, receiver, snr)
        return loss

    def _compute_truncated_loss(self, cutoff: float, receiver: Any, snr: float) -> FloatArray:
        """Return the mean loss with the phase noise truncated at ``cutoff`` standard deviations."""
        sigma = math.radians(self.impairments.phase_noise_deg)
        scales = sigma, 1 / (self._radius * math.sqrt(2 * snr)), min(cutoff * sigma, math.pi)
        pattern_count = int(np.count_nonzero(list_symbols(self.geometry)[1])) ** (1 + len(self._taps))
        if self._taps.size and pattern_count > _MAX_FAST_PATTERNS:
            try:
                return self._integrate_isi(receiver, scales)
            except QuadratureLimitError:
                if pattern_count > (_MAX_FAST_PATTERNS if sigma else _MAX_PATTERNS):
                    raise
        block_size = (
            _BLOCK_ELEMENTS
            // (1 if isinstance(self.geometry, SeparableGeometry) else 8 * len(self.geometry.symbols))
            // 8
        )
        total: Any = 0.0
        for positions, sent, weights in self._iter_rotated_symbols(receiver, scales):
            for rows in np.array_split(np.arange(len(positions)), len(positions) // block_size + 1):
                total += receiver.mean_loss(positions[rows] + self.impairments.offset, sent[rows], weights[rows])
        return np.asarray(total)

    def _iter_rotated_symbols(
        self, receiver: Any, scales: _Scales
    ) -> Iterator[tuple[ComplexArray, IndexArray, FloatArray]]:
        """Yield the result of ``_enumerate_symbols`` at each quadrature node of the phase noise, in batches."""
        positions, sent, priors = self._enumerate_symbols(self._taps)
        if not scales[0]:
            yield positions, sent, priors
        elif phase_noise.count_uniform_nodes(*scales) <= _MAX_UNIFORM_NODES:
            theta, weights = phase_noise.build_uniform_rule(*scales)
            for rows in np.array_split(np.arange(len(positions)), len(positions) * len(theta) // _BLOCK_ELEMENTS + 1):
                rotated, joint_weights = np.outer(positions[rows], np.exp(1j * theta)), np.outer(priors[rows], weights)
                yield rotated.ravel(), np.repeat(sent[rows], len(theta)), joint_weights.ravel()
        else:
            normals, distances = receiver.lines
            lines = normals, distances - (self.impairments.offset * normals.conj()).real
            for position, symbol, prior in zip(positions, sent, priors, strict=True):
                theta, weights = phase_noise.build_graded_rule(*scales, phase_noise.find_crossings(position, lines))
                yield position * np.exp(1j * theta), np.full(len(theta), symbol), prior * weights

    def _integrate_isi(self, receiver: SeparableReceiver, scales: _Scales) -> FloatArray:
        """Return the mean loss with the ISI as part of the noise, projected onto each axis."""
        if scales[0] and phase_noise.count_uniform_nodes(*scales) > _MAX_INTEGRALS:
            raise QuadratureLimitError(
                "phase_noise_deg with this many patterns of isi is supported up to an Es/N0 of 60 dB"
            )
        positions, sent, priors = self._enumerate_symbols(self._taps[:0])
        total: Any = 0.0
        angles = zip(*phase_noise.build_uniform_rule(*scales), strict=True) if scales[0] else [(0.0, 1.0)]
        for theta, weight in angles:
            for axis_index, (slicer, levels) in enumerate(
                zip(receiver.slicers, receiver.split_levels(sent), strict=True)
            ):
                rotation = cmath.exp(1j * theta) / 1j**axis_index
                mean, terms = self._split_isi(rotation)
                x = (positions * rotation + self.impairments.offset / 1j**axis_index).real + mean
                total += weight * slicer.mean_isi_loss(x, levels, priors, Disturbance(receiver.noise_std, terms))
        return np.asarray(total)

    def _split_isi(self, rotation: complex) -> tuple[float, list[IsiTerm]]:
        """Split the real part of the rotated ISI into its mean, and a term for the levels of each axis."""
        mean, terms = 0.0, []
        for axis_index, (points, priors, _) in enumerate(self.geometry.alphabets):
            taps, center = (self._distort(self._taps * 1j**axis_index) * rotation).real, priors @ points
            mean += center * taps.sum()
            terms.append(IsiTerm(taps[taps != 0], points[priors > 0] - center, priors[priors > 0]))
        return mean, terms
