"""Error-rate models of a link and of the links that a user may have simulated by mistake, with spline tables."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
from scipy.interpolate import CubicSpline

from symber.analysis.evaluators.averaging import average_over_fading
from symber.analysis.evaluators.factory import create_error_rate_evaluator
from symber.diagnostics.simulation_bugs import build_in_phase_noise_curve, compute_unaligned_rate
from symber.model.array_types import FloatArray
from symber.model.fading import Fading
from symber.model.impairments import Impairments
from symber.model.modulation import Modulation, get_geometry

#: Replaces zero, so that every error rate has a logarithm.
TINY = 1e-305
# A fine table has this step, and extends this far beyond the requested SNRs.
_STEP_DB, _MARGIN_DB = 0.5, 1.5
#: With that step, the error of a spline in the logarithm of a rate is below this times one plus its magnitude.
SPLINE_ERROR = 5e-5
# The tables stay within these Es/N0. With ISI they end earlier.
_MIN_DB, _MAX_DB, _MAX_ISI_DB = -70.0, 140.0, 60.0
_COARSE_DB = np.concatenate([[_MIN_DB, -55, -42, -32, -24], np.arange(-18.0, 60, 3), [60, 66, 75, 90, 110, _MAX_DB]])
_COARSE_TOLERANCE, _FINE_TOLERANCE = 1e-4, 1e-6
# Fading smooths the error of a spline, so these nodes serve a fine table. A gain above 12 dB is negligible.
_FADING_NODES_DB = np.concatenate([np.arange(_MIN_DB, -10, 3), np.arange(-10, _MAX_DB + 1)])
_MAX_GAIN_DB = 12

RateFunction = Callable[[FloatArray], FloatArray]


def bound_spline_error(rates: FloatArray) -> FloatArray:
    return np.asarray(SPLINE_ERROR * (1 + np.abs(np.log(rates))))


def is_on_circle(x: Modulation) -> bool:
    """Points from a file have their radii to about six digits."""
    return bool(np.ptp(np.abs(x.symbols)) < 1e-6)


@dataclass(frozen=True)
class ErrorRateModel:
    """One error rate of one link. ``kind`` is "ser", or the demodulator whose BER is meant."""

    modulation: Modulation
    kind: str
    fading: Fading | None
    impairments: Impairments | None
    #: A simulation bug that no link models: "unaligned" or "noise on I".
    bug: str = ""

    @property
    def max_db(self) -> float:
        return _MAX_ISI_DB if self.impairments and any(self.impairments.isi) else _MAX_DB

    def build_curve(self, span_db: FloatArray) -> RateFunction:
        """Return the error rate over Es/N0 in dB, within this span."""
        layout = get_geometry(self.modulation)
        if self.bug == "unaligned":
            return lambda esn0_db: np.full(len(esn0_db), compute_unaligned_rate(layout, self.kind == "ser"))
        if self.bug == "noise on I":
            curve = build_in_phase_noise_curve(layout, self.kind, self.fading, span_db)
        else:
            curve = create_error_rate_evaluator(self.modulation, self.impairments).build_error_rate_curve(
                self.kind, False, self.fading, span_db
            )
        return lambda esn0_db: curve(esn0_db)[:, 0]

    def validate(self) -> None:
        """Some error rates are refused with impairments, on any channel."""
        replace(self, fading=None).build_curve(np.zeros(1))

    @property
    def is_supported(self) -> bool:
        try:
            self.validate()
        except ValueError:
            return False
        return True


def _build_spline(grid: FloatArray, values: FloatArray) -> RateFunction:
    """Interpolate the logarithm as far as the values do not underflow, and extrapolate linearly."""
    count = max(int(np.argmin(np.append(values > TINY, False))), 2)
    grid = grid[:count]
    spline = CubicSpline(grid, np.log(np.maximum(values[:count], TINY)))
    last_slope = min(float(spline(grid[-1], 1)), 0)

    def interpolate(esn0_db: FloatArray) -> FloatArray:
        logarithm = spline(np.clip(esn0_db, grid[0], grid[-1])) + last_slope * np.maximum(esn0_db - grid[-1], 0)
        return np.asarray(np.exp(np.clip(logarithm, math.log(TINY), 0)))

    return interpolate


def _average_over_fading(
    shape: ErrorRateModel, gaussian: RateFunction, esn0_db: FloatArray, tolerance: float
) -> FloatArray:
    """Average a table of the shape on the Gaussian channel over its fading."""
    peak = get_geometry(shape.modulation).peak_energy
    return average_over_fading(lambda db: gaussian(db)[:, None], peak, shape.fading, esn0_db, tolerance)(esn0_db)[:, 0]


class SplineTables:
    """Splines of the shapes over Es/N0, each made when it is first needed. Hundreds of shifts share one.

    A coarse table decides whether a hypothesis is a candidate. Only then is a fine one built, over the needed SNRs.
    """

    def __init__(self) -> None:
        # A curve caches its values. Under fading, a wide span costs no more than a short one.
        self._get_curve: Callable[[ErrorRateModel], RateFunction]
        self._get_curve = cache(lambda shape: shape.build_curve(np.array([_MIN_DB, shape.max_db])))
        self._coarse: dict[tuple[ErrorRateModel, float], RateFunction] = {}
        self._fine: dict[ErrorRateModel, tuple[FloatArray, RateFunction]] = {}

    def interpolate_coarse(self, shape: ErrorRateModel, esn0_db: FloatArray, max_db: float = _MAX_DB) -> FloatArray:
        """Return values to about 1%. Above ``max_db``, they are extrapolated."""
        if (shape, max_db) not in self._coarse:
            grid = _COARSE_DB[min(shape.max_db, max(max_db, 0)) >= _COARSE_DB]
            if shape.fading:
                gaussian = partial(self.interpolate_coarse, replace(shape, fading=None), max_db=max_db)
                values = _average_over_fading(shape, gaussian, grid, _COARSE_TOLERANCE)
            else:
                values = self._get_curve(shape)(grid)
            self._coarse[shape, max_db] = _build_spline(grid, values)
        return self._coarse[shape, max_db](esn0_db)

    def _evaluate_nodes(self, shape: ErrorRateModel, grid: FloatArray) -> FloatArray:
        """With impairments, the exact mean over the fading would take hundreds of costly values."""
        if not (shape.fading and shape.impairments):
            return self._get_curve(shape)(grid)
        nodes = _FADING_NODES_DB[min(max(grid[-1], 0) + _MAX_GAIN_DB, shape.max_db) >= _FADING_NODES_DB]
        gaussian = _build_spline(nodes, self._get_curve(replace(shape, fading=None))(nodes))
        return _average_over_fading(shape, gaussian, grid, _FINE_TOLERANCE)

    def interpolate_fine(self, shape: ErrorRateModel, esn0_db: FloatArray) -> FloatArray:
        clamped = np.clip(esn0_db, _MIN_DB, shape.max_db)
        grid, spline = self._fine.get(shape, (clamped.ravel()[:0], None))
        if spline is None or clamped.min() < grid[0] + _MARGIN_DB or clamped.max() > grid[-1] - _MARGIN_DB:
            low = min(math.floor(clamped.min() - _MARGIN_DB), grid.min(initial=math.inf))
            high = max(math.ceil(clamped.max() + _MARGIN_DB), grid.max(initial=-math.inf))
            grid = np.arange(low, high + _STEP_DB / 2, _STEP_DB)
            inside = grid[(grid >= _MIN_DB) & (grid <= shape.max_db)]
            self._fine[shape] = grid, spline = grid, _build_spline(inside, self._evaluate_nodes(shape, inside))
        return spline(esn0_db)

    def bound_dispersion(self, shape: ErrorRateModel, esn0_db: FloatArray) -> FloatArray:
        """Bound the variance of a count of errors, over what it would be if the bits of a symbol erred independently.

        If X of the m bits are wrong, then (X − 1)(m − X) ≥ 0 unless X = 0. The mean of that bounds the mean of X² by
        the BER and the SER. The bound is reached for Gray labels at high SNR.
        """
        m, ser_shape = shape.modulation.bits_per_symbol, replace(shape, kind="ser")
        shape = replace(shape, kind="maxlog") if shape.kind == "exact" else shape
        if shape.kind == "ser" or m == 1:
            return np.ones(esn0_db.shape)
        if not ser_shape.is_supported:
            return np.full(esn0_db.shape, float(m))
        ber, ser = self.interpolate_coarse(shape, esn0_db), self.interpolate_coarse(ser_shape, esn0_db)
        return np.asarray(np.clip((m + 1 - ser / ber - m * ber) / np.maximum(1 - ber, TINY), 1, m))
