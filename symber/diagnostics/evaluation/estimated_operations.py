"""Operations that have no ball arithmetic: integrals, rare special functions, and symber's own numerical functions.

Their error is an estimate and not a bound. It is added to the radius of the result, and propagates like any other.
"""

import cmath
from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from typing import Any

import mpmath
import numpy as np
from flint import acb, arb, ctx
from scipy import integrate

from symber.diagnostics.evaluation.compiled_formula import LOW_PRECISIONS, estimate_value, is_converged
from symber.diagnostics.evaluation.operations import INDETERMINATE, Operation
from symber.diagnostics.evaluation.steps import FormulaStep, evaluate_balls
from symber.symbolic.functions.locking import synchronized

# The relative error that is assumed for a routine in float64, and the accuracy that its arguments need.
_FLOAT_ERROR, _MIN_ARGUMENT_BITS = 1e-13, 53
_UNDERFLOW = 1e-305
_GUARD_BITS = 20
_MAX_TANH_SINH_LEVEL, _MAX_SUBINTERVALS = 7, 60


def _wrap_float_routine(routine: Callable[..., tuple[complex, float]]) -> Operation:
    """``routine`` takes Python numbers, and returns a value with its absolute error."""
    routine = cache(routine)

    def call_routine(*arguments: complex) -> tuple[complex, float]:
        with np.errstate(all="ignore"):
            return routine(*(argument if argument.imag else argument.real for argument in arguments))

    def enclose(*balls: acb) -> acb:
        if any(ball.rel_accuracy_bits() < _MIN_ARGUMENT_BITS and not ball.abs_upper() < _UNDERFLOW for ball in balls):
            return INDETERMINATE
        value, error = call_routine(*map(complex, balls))
        if not cmath.isfinite(value + error):
            return INDETERMINATE
        radius = arb(0, error + _FLOAT_ERROR * abs(value) + _UNDERFLOW)
        return acb(value) + acb(radius, radius if value.imag else 0)

    return Operation(enclose, np.vectorize(lambda *arguments: call_routine(*arguments)[0], otypes=[complex]))


def wrap_float_function(function: Callable[..., Any]) -> Operation:
    """Wrap a function that is known to be accurate in float64."""
    return _wrap_float_routine(lambda *arguments: (complex(function(*map(np.asarray, arguments))), 0.0))


def _convert_to_mpmath(ball: acb) -> Any:
    real, imag = (mpmath.mpf(tuple(map(int, part.mid().man_exp()))) for part in (ball.real, ball.imag))
    return mpmath.mpc(real, imag) if imag else real


def _convert_from_mpmath(value: Any) -> acb:
    parts = [(int(mpmath.sign(part)), *map(int, abs(part).man_exp)) for part in (value.real, value.imag)]
    return acb(*(arb((sign * mantissa, exponent)) for sign, mantissa, exponent in parts))


def wrap_mpmath_function(function: Callable[..., Any]) -> Operation:
    """The error is the change of the result when one argument at a time moves to the edge of its ball."""

    def call_function(balls: Sequence[acb]) -> acb:
        try:
            value = mpmath.mpmathify(function(*map(_convert_to_mpmath, balls)))
        except (ArithmeticError, ValueError, mpmath.libmp.NoConvergence):
            return INDETERMINATE
        return _convert_from_mpmath(value) if mpmath.isfinite(value) else INDETERMINATE

    def enclose(*balls: acb) -> acb:
        if not all(ball.is_finite() for ball in balls):
            return INDETERMINATE
        with mpmath.workprec(ctx.prec + _GUARD_BITS):
            value = call_function(balls)
            error = abs(value) * arb(2) ** (_GUARD_BITS - ctx.prec)
            for index, ball in enumerate(balls):
                for edge in () if ball.is_exact() else (ball + 2 * ball.rad(), ball - 2 * ball.rad()):
                    error += abs(call_function([*balls[:index], edge, *balls[index + 1 :]]) - value)
        if not error.is_finite():
            return INDETERMINATE
        radius = arb(0, error.abs_upper())
        return value + acb(radius, 0 if value.imag.is_zero() else radius)

    @synchronized
    def compute_float(*arguments: complex) -> complex:
        return complex(call_function([acb(argument) for argument in arguments]))

    return Operation(enclose, np.vectorize(compute_float, otypes=[complex]))


def wrap_integral(
    integrand: Mapping[int, FormulaStep], names: Sequence[str], limits: Sequence[float | None]
) -> Operation:
    """Integrate over the first of ``names``. The operands are the other names, then each limit that is None.

    The integrand has its own error bound. The error of the quadrature is the larger of the difference between the
    tanh-sinh rule and adaptive Gauss-Kronrod, and of the estimate of the latter.
    """
    result = max(integrand)

    def enclose_integrand(*arguments: complex) -> acb:
        return evaluate_balls(integrand, dict(zip(names, map(acb, arguments), strict=True)), {})[result]

    def compute_integral(*operands: Any) -> tuple[float, float]:
        parameters, finite_limits = operands[: len(names) - 1], iter(operands[len(names) - 1 :])
        lower, upper = (next(finite_limits).real if limit is None else limit for limit in limits)

        def evaluate_integrand(x: float) -> float:
            for precision in LOW_PRECISIONS:
                value, error = estimate_value(partial(enclose_integrand, float(x), *parameters), precision)
                if is_converged(value, error):
                    break
            return value

        kronrod, kronrod_error, *_ = integrate.quad(
            evaluate_integrand, lower, upper, epsabs=0, epsrel=_FLOAT_ERROR, limit=_MAX_SUBINTERVALS, full_output=True
        )
        vectorized = np.vectorize(evaluate_integrand, otypes=[float])
        tanh_sinh = integrate.tanhsinh(
            vectorized, lower, upper, atol=_UNDERFLOW, rtol=_FLOAT_ERROR, maxlevel=_MAX_TANH_SINH_LEVEL
        )
        return kronrod, float(np.max([kronrod_error, abs(kronrod - tanh_sinh.integral)]))

    return _wrap_float_routine(compute_integral)
