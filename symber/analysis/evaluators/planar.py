"""Curves of two-dimensional constellations, with or without fading."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from symber.analysis.evaluators.averaging import Curve, average_over_fading, average_with_maxlog_gap, vectorize_over_snr
from symber.analysis.evaluators.curve_cache import get_cached_curve
from symber.analysis.evaluators.interpolation import interpolate_dense_snrs
from symber.model.array_types import FloatArray
from symber.model.fading import Fading
from symber.model.planar_geometry import PlanarGeometry
from symber.model.snr import NEPERS_PER_DB
from symber.numeric.plane import craig, entropies
from symber.numeric.plane.planar import MAX_SNR, MIN_SNR, get_planar_solver

# Tolerances of an average over the fading: for a coarse curve, for an error rate, and in bits for an information rate.
_COARSE_TOLERANCE, _ERROR_RATE_TOLERANCE, _INFORMATION_TOLERANCE = 1e-2, 2e-8, 1e-7
# Half of the documented error bound. Unlike that of a fit, this error estimate has no safety margin of its own.
_GAP_TOLERANCE = 5e-9
# Tolerances of the interpolation between SNRs. At a kink, the error can be several times its estimate.
_EXACT_FIT_TOLERANCE, _SMOOTH_FIT_TOLERANCE = 1e-9, 1e-12


@dataclass(frozen=True)
class PlanarEvaluator:
    """Evaluator for constellations whose bits do not separate into I and Q."""

    plane: PlanarGeometry

    is_expensive = True

    def get_rate_error_bound(self, fading: Fading | None) -> float:
        return _INFORMATION_TOLERANCE if fading else 1e-10

    def build_error_rate_curve(
        self, error_kind: str, per_bit: bool, fading: Fading | None, span_db: FloatArray, coarse: bool = False
    ) -> Curve:
        """Return the curve of ``error_kind``. A ``coarse`` curve only initializes a search, and uses max-log."""
        if psk_curve := self._build_psk_curve(error_kind, per_bit, fading):
            return interpolate_dense_snrs(psk_curve, _SMOOTH_FIT_TOLERANCE)
        if fading:
            return get_cached_curve(
                PlanarEvaluator._build_faded_curve, (self, error_kind, per_bit, fading, coarse), span_db
            )
        gaussian = self._build_gaussian_curve(error_kind, per_bit, coarse)
        return interpolate_dense_snrs(
            gaussian, _EXACT_FIT_TOLERANCE if error_kind == "exact" else _SMOOTH_FIT_TOLERANCE
        )

    def _build_gaussian_curve(self, error_kind: str, per_bit: bool, coarse: bool) -> Curve:
        solver = get_planar_solver(self.plane)

        def compute_row(snr: float) -> FloatArray:
            if error_kind == "ser":
                return solver.maxlog_error_rates(snr)[-1:]
            is_exact = error_kind == "exact" and not coarse
            bit_rates = solver.exact_ber(snr) if is_exact else solver.maxlog_error_rates(snr)[:-1]
            return bit_rates if per_bit else bit_rates.mean(keepdims=True)

        return vectorize_over_snr(compute_row, len(self.plane.order) if per_bit else 1, MIN_SNR, MAX_SNR)

    def _build_faded_curve(
        self, error_kind: str, per_bit: bool, fading: Fading, coarse: bool, span_db: FloatArray
    ) -> Curve:
        gaussian = self._build_gaussian_curve(error_kind, per_bit, coarse)
        if error_kind == "exact" and not coarse:
            maxlog = self._build_gaussian_curve("maxlog", per_bit, coarse)
            if gap_curve := average_with_maxlog_gap(gaussian, maxlog, self.plane, fading, span_db, _GAP_TOLERANCE):
                return gap_curve
        tolerance = _COARSE_TOLERANCE if coarse else _ERROR_RATE_TOLERANCE
        return average_over_fading(gaussian, self.plane.peak_energy, fading, span_db, tolerance)

    def _build_psk_curve(self, error_kind: str, per_bit: bool, fading: Fading | None) -> Curve | None:
        """Return the curve from Craig's integrals, or None unless the points are PSK and the boundaries are rays."""
        if (order := self.plane.find_psk_order(allow_float32=False)) is None:
            return None
        bits = self.plane.alphabet.bits[order]
        if (counts := craig.count_sector_errors(bits, error_kind)) is None:
            return None
        weights = counts / len(bits) if per_bit else (counts / len(bits)).mean(axis=1, keepdims=True)

        def curve(esn0_db: FloatArray) -> FloatArray:
            with np.errstate(all="ignore"):
                return craig.psk_error_rates(len(bits), weights, fading, np.exp(esn0_db * NEPERS_PER_DB))

        return curve

    def build_entropy_curve(self, decisions: str, fading: Fading | None, span_db: FloatArray, coarse: bool) -> Curve:
        if decisions == "best-hard":
            self.plane.require_separable("best-hard")
        step = entropies.COARSE_STEP if coarse else entropies.MEDIUM_STEP if fading else entropies.FINE_STEP
        # A rate is less than γ / ln 2, so below this γ it is negligible compared with its error bound.
        min_snr = self.get_rate_error_bound(fading) / 1000
        gaussian = vectorize_over_snr(partial(self._compute_equivocation, decisions, step, coarse), 1, min_snr, MAX_SNR)
        tolerance = _COARSE_TOLERANCE if coarse else _INFORMATION_TOLERANCE
        return average_over_fading(gaussian, self.plane.peak_energy, fading, span_db, tolerance, is_information=True)

    def _compute_equivocation(self, decisions: str, step: float, coarse: bool, snr: float) -> list[float]:
        from symber.analysis.evaluators.equivocation import decision_equivocation

        solver = get_planar_solver(self.plane)
        if decisions != "hard":
            return [solver.equivocation(snr, decisions == "symbol", step)]
        errors = [solver.maxlog_error_rates(snr)[:-1] / 2] * 2 if coarse else solver.transition_probabilities(snr).T
        return [float(decision_equivocation(solver.ones.sum(axis=1), solver.zeros.sum(axis=1), *errors).sum())]
