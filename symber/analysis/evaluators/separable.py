"""Curves of constellations on one or two axes."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import erfc

from symber.analysis.evaluators.averaging import Curve, average_over_fading
from symber.analysis.evaluators.curve_cache import get_cached_curve
from symber.analysis.evaluators.interpolation import interpolate_dense_snrs
from symber.model.array_types import FloatArray
from symber.model.axis import Axis
from symber.model.fading import Fading
from symber.model.geometry import SeparableGeometry
from symber.model.snr import compute_axis_gain
from symber.numeric.line import solver
from symber.numeric.line.midpoint_sum import TailFunction, rayleigh_erfc
from symber.utils.progress import track_progress

_BLOCK_SIZE = 1 << 15
# A fifth of the documented error bound under fading.
_TOLERANCE = 2e-11
# The soft rate is smooth in the SNR. From this many SNRs on, it is interpolated to this tolerance in bits.
_MIN_INTERPOLATED_RATES, _ENTROPY_TOLERANCE = 200, 1e-13
# All SNRs between two multiples of this share a fit. Its cost depends little on its span.
_SPAN_STEP_DB = 10.0
_RAYLEIGH = Fading()


@dataclass(frozen=True)
class SeparableEvaluator:
    """Evaluator for constellations on a line, or whose bits separate into I and Q."""

    geometry: SeparableGeometry
    #: Whether the BER runs in C, and on how many threads.
    compiled: bool = False
    threads: int | None = None

    #: Whether one value takes so long that callers should minimize the number of evaluations.
    is_expensive = False

    def get_rate_error_bound(self, fading: Fading | None) -> float:
        """Return the bound on the error of an information rate, in bits."""
        return 1e-10 if fading else 1e-12

    def build_error_rate_curve(
        self, error_kind: str, per_bit: bool, fading: Fading | None, span_db: FloatArray, coarse: bool = False
    ) -> Curve:
        """Return the curve of ``error_kind``, which is "ser" or the demodulator of a BER. ``coarse`` has no effect."""
        if fading is None:
            return self._build_gaussian_curve(error_kind, per_bit)
        if error_kind != "ser" and fading == _RAYLEIGH and not self.compiled:
            sums = self.geometry.map_axes(lambda axis: solver.find_midpoint_sum(axis, error_kind == "exact", per_bit))
            if all(sums):
                return partial(self._compute_ber, error_kind == "exact", per_bit, rayleigh_erfc)
        arguments = self, error_kind, per_bit, fading
        return get_cached_curve(SeparableEvaluator._build_faded_curve, arguments, span_db, _SPAN_STEP_DB)

    def _build_gaussian_curve(self, error_kind: str, per_bit: bool) -> Curve:
        if error_kind == "ser":
            return self._compute_ser
        return partial(self._compute_ber, error_kind == "exact", per_bit, erfc)

    def _build_faded_curve(self, error_kind: str, per_bit: bool, fading: Fading, span_db: FloatArray) -> Curve:
        gaussian = self._build_gaussian_curve(error_kind, per_bit)
        return average_over_fading(gaussian, self.geometry.peak_energy, fading, span_db, _TOLERANCE)

    def build_entropy_curve(self, decisions: str, fading: Fading | None, span_db: FloatArray, coarse: bool) -> Curve:
        """Return the curve of the conditional entropy, in bit/symbol."""
        # Imported late: it loads the LLR kernels, which a BER does not need.
        from symber.analysis.evaluators.equivocation import compute_equivocation

        def gaussian(esn0_db: FloatArray) -> FloatArray:
            return np.asarray(sum(self.geometry.map_axes(lambda axis: compute_equivocation(axis, decisions, esn0_db))))

        if fading is None and decisions in ("soft", "symbol") and span_db.size >= _MIN_INTERPOLATED_RATES:
            # The relative error of exp(H) is the absolute error of H, which is the one that matters here.
            exponential = interpolate_dense_snrs(lambda esn0_db: np.exp(gaussian(esn0_db)), _ENTROPY_TOLERANCE)
            return lambda esn0_db: np.log(exponential(esn0_db))
        return average_over_fading(
            gaussian, self.geometry.peak_energy, fading, span_db, _TOLERANCE, is_information=True
        )

    @np.errstate(all="ignore")
    def _compute_ber(self, exact: bool, per_bit: bool, tail: TailFunction, esn0_db: FloatArray) -> FloatArray:
        """Return a row for each SNR, with the BER of each bit in the order of ``llr``, or with their mean.

        A ``tail`` other than erfc requires that every threshold is a midpoint.
        """
        if not per_bit and len(axes := self.geometry.distinct_axes) == 1:
            return self._compute_axis_ber(axes[0], exact, per_bit, tail, esn0_db)
        rates = self.geometry.map_axes(lambda axis: self._compute_axis_ber(axis, exact, per_bit, tail, esn0_db))
        if per_bit:
            return np.stack([rates[axis_index][..., column] for axis_index, column in self.geometry.order], axis=-1)
        return np.asarray(sum(rates[axis_index] for axis_index, _ in self.geometry.order) / len(self.geometry.order))

    def _compute_axis_ber(
        self, axis: Axis, exact: bool, per_bit: bool, tail: TailFunction, esn0_db: FloatArray
    ) -> FloatArray:
        if self.compiled:
            from symber.kernels import backends

            return backends.compute_compiled_ber(axis, esn0_db, exact, per_bit, self.threads)
        if midpoint_sum := solver.find_midpoint_sum(axis, exact, per_bit):
            return midpoint_sum.evaluate(compute_axis_gain(axis, esn0_db), tail)
        out = np.empty((len(esn0_db), len(axis.columns) if per_bit else 1))
        for start in track_progress(range(0, len(out), _BLOCK_SIZE)):
            block = slice(start, start + _BLOCK_SIZE)
            rates = solver.compute_bit_bers(axis, compute_axis_gain(axis, esn0_db[block]), exact)
            out[block] = rates.T if per_bit else rates.sum(axis=0)[:, None] / len(rates)
        return out

    def _compute_ser(self, esn0_db: FloatArray) -> FloatArray:
        with np.errstate(all="ignore"):
            rates = self.geometry.map_axes(lambda axis: solver.axis_ser(axis, compute_axis_gain(axis, esn0_db)))
            return (rates[0] + rates[1] * (1 - rates[0]) if len(rates) == 2 else rates[0])[:, None]
