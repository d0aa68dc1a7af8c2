"""The operations of a formula, each on complex balls and in float64.

A ball is a midpoint with a radius that encloses the exact value. Roots and logarithms take the principal branch. A
ball that straddles a branch cut maps to one that encloses both sides, so it is wide and never wrong.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from flint import acb, arb, ctx
from scipy import special

INDETERMINATE = acb(math.nan, math.nan)
# erfc dominates the run time. 2^-1280 is below every float64, so a difference of tails remains accurate.
_MIN_ERFC_BITS, _ERFC_PRECISION_DIVISOR = 1280, 8


class Operation(NamedTuple):
    enclose: Callable[..., acb]
    #: Takes and returns NumPy arrays.
    compute_floats: Callable[..., Any]


def _wrap_method(name: str) -> Callable[[acb], acb]:
    """Prefer the real method: its imaginary part is exactly zero, so it cannot straddle a later branch cut."""

    def apply_method(x: acb) -> acb:
        if x.imag.is_zero() and (real := getattr(x.real, name)()).is_finite():
            return acb(real)
        return acb(getattr(x, name)())

    return apply_method


def _wrap_ufunc(ufunc: Callable[..., Any]) -> Callable[..., Any]:
    """Retry with a complex argument where the real function is undefined."""

    def apply_ufunc(x: Any, *others: Any) -> Any:
        result = ufunc(x, *others)
        return np.where(np.isnan(result), ufunc(x + 0j, *others), result) if np.isnan(result).any() else result

    return apply_ufunc


def _erfc(x: acb) -> acb:
    if x.real < 0:
        return 2 - _erfc(-x)
    with ctx.workprec(min(ctx.prec, max(_MIN_ERFC_BITS, ctx.prec // _ERFC_PRECISION_DIVISOR))):
        return x.erfc()


def _tail(x: acb) -> acb:
    return _erfc(x / arb(2).sqrt()) / 2


def _select_by_sign(x: acb, if_positive: acb, otherwise: acb) -> acb:
    if not (x.is_finite() and x.imag.contains(0)):
        return INDETERMINATE
    if x.real > 0:
        return if_positive
    return otherwise if x.real <= 0 else if_positive.union(otherwise)


def _real_cbrt(x: acb) -> acb:
    if not x.imag.contains(0):
        return INDETERMINATE
    if x.real.contains(0):
        return acb(arb(0, x.abs_upper().root(3).upper())) if not x.is_zero() else x
    return acb(x.real.sgn() * abs(x.real).root(3))


def _truncate(x: acb) -> acb:
    return _select_by_sign(x, acb(x.real.floor()), acb(x.real.ceil()))


_ELEMENTARY = {
    **{name: getattr(np, name) for name in ("sqrt", "exp", "expm1", "log", "log1p")},
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
}
_log = _wrap_method("log")
_float_log = _wrap_ufunc(np.log)

#: The functions of one argument that a text can call by name.
FUNCTIONS = {
    **{name: Operation(_wrap_method(name), _wrap_ufunc(ufunc)) for name, ufunc in _ELEMENTARY.items()},
    "Q": Operation(_tail, lambda x: special.erfc(x / math.sqrt(2)) / 2),
    "normcdf": Operation(lambda x: _tail(-x), special.ndtr),
    "erfc": Operation(_erfc, special.erfc),
    "erf": Operation(lambda x: 1 - _erfc(x), special.erf),
    "square": Operation(lambda x: x * x, np.square),
    "cbrt": Operation(_real_cbrt, lambda x: np.cbrt(x.real)),
    "db2pow": Operation(lambda x: acb(10) ** (x / 10), lambda x: 10 ** (x / 10)),
    "log2": Operation(lambda x: _log(x) / arb.const_log2(), _wrap_ufunc(np.log2)),
    "log10": Operation(lambda x: _log(x) / arb.const_log10(), _wrap_ufunc(np.log10)),
    "abs": Operation(lambda x: acb(abs(x)), np.abs),
    "real": Operation(lambda x: acb(x.real), np.real),
    "imag": Operation(lambda x: acb(x.imag), np.imag),
    "conj": Operation(lambda x: x.conjugate(), np.conj),
    "int": Operation(_truncate, lambda x: np.trunc(x.real)),
}
OPERATIONS = {
    **FUNCTIONS,
    "pi": Operation(acb.pi, lambda: np.pi),
    "e": Operation(lambda: acb(arb.const_e()), lambda: np.e),
    "imaginary_unit": Operation(lambda: acb(0, 1), lambda: 1j),
    "+": Operation(operator.add, np.add),
    "-": Operation(operator.sub, np.subtract),
    "*": Operation(operator.mul, np.multiply),
    "/": Operation(operator.truediv, np.divide),
    "pow": Operation(operator.pow, _wrap_ufunc(np.power)),
    "negative": Operation(operator.neg, np.negative),
    "log_base": Operation(lambda x, b: _log(x) / _log(b), lambda x, b: _float_log(x) / _float_log(b)),
    "element": Operation(lambda x: x, lambda x: x),
    "select_by_sign": Operation(_select_by_sign, lambda x, a, b: np.where(x.real > 0, a, b)),
    "gamma": Operation(_wrap_method("gamma"), special.gamma),
    "besseli": Operation(lambda order, x: x.bessel_i(order), lambda order, x: special.iv(order.real, x)),
}
