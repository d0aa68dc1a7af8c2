"""Evaluation of a formula to a given precision, although its sums cancel.

``Expr.evalf`` tracks the accuracy of each sum and raises the working precision, but by at most ``maxn`` digits, and
only for SymPy's own ``Add`` and ``Mul``. ``_evalf`` does not track it at all. A sum of exponentials cancels a number of
digits that is proportional to the SNR, so the limit is derived from the exponents.
"""

import math
from typing import Any

import sympy as sp
from mpmath.libmp import prec_to_dps

from symber.reference.channel import get_context

#: SymPy's default for ``maxn``.
DEFAULT_EXTRA_DIGITS = 100
# The limit on the digits that are added for the exponentials. The time grows faster than their square.
_MAX_EXTRA_DIGITS = 2000
# A threshold in closed form differs from its midpoint by a power of A of at most this order.
MAX_SHIFT_ORDER = 6
# SymPy reports at most this accuracy for a sum that has cancelled completely.
_NOISE_BITS = 8


class _Logarithm(sp.Function):
    """A logarithm that is accurate near 1. SymPy's is exactly zero if its argument rounds to 1."""

    def _eval_evalf(self, prec: int) -> sp.Expr:
        offset = evaluate_argument(self.args[0] - 1, prec)
        if offset.is_Number and abs(offset) < sp.S.Half:
            ctx = get_context(prec_to_dps(prec) + 2)
            return sp.Float(ctx.log1p(ctx.convert(offset._to_mpmath(ctx.prec))), precision=prec)
        return sp.log(evaluate_argument(self.args[0], prec))._evalf(prec)


def _estimate_cancelled_digits(number: sp.Expr) -> float:
    """Estimate the digits that can cancel: those of a power of exp(−x) for a large x, and of x for a small one."""
    exponents = (abs(power.args[0]._evalf(24)) for power in number.atoms(sp.exp))
    sizes = (max(x, -sp.log(x)) for x in exponents if x.is_Float and x > 0)
    return MAX_SHIFT_ORDER * float(max(sizes, default=0)) / math.log(10)


def _is_noise(value: sp.Expr) -> bool:
    floats = value.atoms(sp.Float)
    return bool(floats) and all(part._prec <= _NOISE_BITS for part in floats)


def _evaluate_with_limit(number: sp.Expr, digits: int, extra_digits: float, **options: Any) -> sp.Expr | None:
    """Return ``number`` to ``digits`` digits, or None if no digit is left after ``extra_digits`` more."""
    logarithms = {log: _Logarithm(*log.args) for log in number.atoms(sp.log) if log.has(sp.exp) and log.is_number}
    value = number.xreplace(logarithms).evalf(digits, maxn=digits + int(extra_digits), **options)
    return None if prec_to_dps(_NOISE_BITS) < digits and _is_noise(value) else value


def evaluate_number(number: sp.Expr, digits: int, maxn: int = DEFAULT_EXTRA_DIGITS, **options: Any) -> sp.Expr:
    """Return ``number`` to ``digits`` digits. It is zero if it cancels more digits than its exponentials explain."""
    cancelled_digits = _estimate_cancelled_digits(number)
    extra_digits = maxn + min(cancelled_digits, _MAX_EXTRA_DIGITS)
    value = _evaluate_with_limit(number, digits, extra_digits, **options)
    if value is None and cancelled_digits > max(maxn, _MAX_EXTRA_DIGITS):
        raise ValueError(
            f"the terms of this formula cancel more than {extra_digits:.0f} digits at this SNR: "
            f"use a lower SNR, or evalf with maxn={cancelled_digits + 1:.0f}"
        )
    return sp.S.Zero if value is None else value


def evaluate_argument(argument: sp.Expr, prec: int) -> sp.Expr:
    """Return the argument of a function to ``prec`` bits, or zero if it cancels beyond the limit.

    That is no error, since the function may be a negligible term of the formula.
    """
    extra_digits = DEFAULT_EXTRA_DIGITS + min(_estimate_cancelled_digits(argument), _MAX_EXTRA_DIGITS)
    value = _evaluate_with_limit(argument, prec_to_dps(prec) + 2, extra_digits)
    return sp.S.Zero if value is None else value
