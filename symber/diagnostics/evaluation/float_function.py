"""A Python function of the SNR, evaluated in floating point, with an estimate of its rounding error."""

import cmath
import inspect
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import null_space

from symber.diagnostics.evaluation.compiled_formula import MIN_VALUE, Estimates
from symber.diagnostics.evaluation.decibels import detect_function_decibels
from symber.model.array_types import FloatArray

# The stencil excludes the SNR itself, at which a piecewise function may jump. Its spacing is irregular, since equal
# steps can be a multiple of the rounding unit, and then show no noise.
_STENCIL_DB = 2e-3 * np.sqrt([2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37])
_POLYNOMIAL_DEGREE = 4
# An orthonormal basis of the residuals of a polynomial fit on the stencil.
_RESIDUAL_BASIS = null_space(np.vander(_STENCIL_DB / _STENCIL_DB[-1], _POLYNOMIAL_DEGREE + 1).T)
# The error is taken as this many standard deviations of the noise, whose estimate is itself uncertain.
_ERROR_FACTOR = 30
# Relative noise above the first level comes from cancellation. Above the second, fewer than three digits are correct.
_CANCELLATION_NOISE, _MAX_NOISE = 1e-11, 1e-4
# If noise from cancellation drops by this factor in one step, a term has cancelled completely.
_NOISE_DROP = 200
_CONFIRMATION_OFFSET_DB = 0.2


def _get_parameter_name(function: Callable[..., Any]) -> str:
    try:
        signature = inspect.signature(function)
    except ValueError:
        return "snr"
    try:
        return next(iter(signature.bind(0).arguments))
    except TypeError:
        raise TypeError("a function must take only the SNR: wrap it, as in lambda snr: f(16, snr)") from None


class FloatFunction:
    """Calls the function with one scalar at a time, which both ``math`` and NumPy accept.

    Errors are relative to max(``min_scale``, |value|). A positive ``min_scale`` suits a value that may cross zero.
    """

    def __init__(self, function: Callable[..., Any], min_scale: float = 0.0) -> None:
        self._function, self._min_scale = function, min_scale
        self.variable = _get_parameter_name(function)
        self.is_in_db = detect_function_decibels(self._call, self.variable)

    def _get_scale(self, value: float) -> float:
        return max(abs(value), self._min_scale)

    def _call(self, argument: float) -> complex:
        """Raise ``OverflowError``, as ``math`` does, if an intermediate overflow gives a zero or non-finite result."""
        overflows: list[str] = []
        with np.errstate(all="ignore", over="call", call=lambda kind, flag: overflows.append(kind)):
            value = complex(np.asarray(self._function(argument)).item())
        if overflows and not (value and cmath.isfinite(value)):
            raise OverflowError("an intermediate value overflows float64")
        return value

    def _evaluate(self, snr_db: float) -> float | Exception:
        try:
            value = self._call(snr_db if self.is_in_db else 10 ** (snr_db / 10))
        except (ArithmeticError, ValueError) as error:
            # ``math`` raises these for a logarithm of, or a division by, a difference that has cancelled to zero.
            return error
        return value.real if abs(value.imag) <= 1e-9 * self._get_scale(value.real) else math.nan

    def evaluate(self, snr_db: FloatArray) -> FloatArray:
        results = map(self._evaluate, snr_db.tolist())
        return np.array([math.nan if isinstance(result, Exception) else result for result in results])

    def _measure_noise(self, snr_db: float, value: float) -> float:
        """Return the relative standard deviation of the rounding error, or 0 if it cannot be measured.

        On a fine stencil the function is a polynomial of low degree, and the residual of that fit is the noise. See
        Moré and Wild, "Estimating computational noise", SIAM J. Sci. Comput. 33(3), 2011.
        """
        if not MIN_VALUE < (scale := self._get_scale(value)) < math.inf:
            return 0.0
        with np.errstate(all="ignore"):
            samples = self.evaluate(snr_db + _STENCIL_DB)
            changes = (samples - value) / scale if self._min_scale else np.log(np.abs(samples / value))
            residuals = changes @ _RESIDUAL_BASIS
            noise = math.sqrt(np.mean(residuals**2))
        return noise if math.isfinite(noise) else 0.0

    def _is_cancelling(self, snr_db: float, noise: float) -> bool:
        """A kink, as where thresholds merge, leaves a residual too. Only rounding noise persists slightly below it."""
        if noise <= _CANCELLATION_NOISE:
            return False
        lower_db = snr_db - _CONFIRMATION_OFFSET_DB
        return self._measure_noise(lower_db, self.evaluate(np.array([lower_db]))[0]) > noise / _NOISE_DROP

    def estimate(self, snr_db: FloatArray) -> Estimates:
        """``snr_db`` ascends in steps of about 1 dB. From the SNR at which the digits are lost, all are unknown."""
        results = [self._evaluate(value) for value in snr_db.tolist()]
        if isinstance(results[0], ValueError) and all(isinstance(result, Exception) for result in results):
            raise results[0]
        values, errors = np.full(len(snr_db), math.nan), np.full(len(snr_db), math.inf)
        # The noise at the previous SNR, if that comes from cancellation.
        previous_noise = 0.0
        for index, (point_db, result) in enumerate(zip(snr_db.tolist(), results, strict=True)):
            value = math.nan if isinstance(result, Exception) else result
            noise = self._measure_noise(point_db, value)
            if previous_noise and not previous_noise / _NOISE_DROP < noise <= _MAX_NOISE:
                break
            if noise <= _MAX_NOISE and not isinstance(result, Exception):
                values[index] = value
                errors[index] = _ERROR_FACTOR * max(noise, previous_noise) * self._get_scale(value) if noise else 0
                previous_noise = noise if self._is_cancelling(point_db, noise) else 0.0
        return Estimates(values, errors)
