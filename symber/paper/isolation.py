"""Rigorous isolation of algebraic numbers in 0 < A < 1, and ball arithmetic on SymPy expressions.

A ball is an interval of FLINT that contains the exact value. A comparison of balls either is certain or raises an
error, so no result depends on rounding.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import wraps
from itertools import pairwise
from typing import Any, NamedTuple, ParamSpec, TypeVar

import sympy as sp
from flint import acb, arb, ctx, fmpq, fmpz_poly

from symber.symbolic.functions.locking import synchronized
from symber.symbols import A

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
_PRECISION_BITS = 256


def use_ball_precision(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Run ``function`` at a fixed precision. FLINT's precision is process-wide, so this holds the global lock."""

    @wraps(function)
    def wrapper(*args: Arguments.args, **options: Arguments.kwargs) -> Result:
        with ctx.workprec(_PRECISION_BITS):
            return function(*args, **options)

    return synchronized(wrapper)


def is_less(left: Any, right: Any) -> bool:
    """Compare two real balls, or a ball and an exact number."""
    if not (left < right or left >= right):
        raise ArithmeticError(f"cannot order {left} and {right} at a precision of {ctx.prec} bits")
    return bool(left < right)


def evaluate_ball(expression: sp.Expr, values: Mapping[sp.Symbol, acb]) -> acb:
    """Enclose an expression in arithmetic and principal roots, given balls for its symbols."""
    if expression.is_Rational:
        return acb(fmpq(int(expression.p), int(expression.q)))
    if expression is sp.I:
        return acb(0, 1)
    if expression.is_Pow and expression.exp.is_Rational:
        return evaluate_ball(expression.base, values).root(int(expression.exp.q)) ** int(expression.exp.p)
    if expression.is_Add:
        return sum((evaluate_ball(term, values) for term in expression.args), acb(0))
    if expression.is_Mul:
        return math.prod((evaluate_ball(factor, values) for factor in expression.args), start=acb(1))
    return values[expression]


def _convert_polynomial(polynomial: sp.Expr) -> fmpz_poly:
    return fmpz_poly([int(entry) for entry in reversed(sp.Poly(polynomial, A, domain=sp.ZZ).all_coeffs())])


def isolate_roots(polynomial: Any) -> list[acb]:
    """Return disjoint balls of the distinct roots of a FLINT polynomial with integer or rational coefficients.

    The imaginary part is exactly zero if and only if the root is real.
    """
    return [root for root, _ in polynomial.complex_roots()]


class AlgebraicNumber(NamedTuple):
    minimal_polynomial: fmpz_poly
    ball: arb

    def is_zero_of(self, polynomial: sp.Expr) -> bool:
        return bool(_convert_polynomial(polynomial).gcd(self.minimal_polynomial).degree() > 0)


class ParameterCell(NamedTuple):
    """An open interval of A with its rounded limits, and a rational number that is certainly inside it."""

    low: float
    high: float
    sample: sp.Rational


@use_ball_precision
def isolate_zeros(polynomials: Sequence[sp.Expr]) -> list[AlgebraicNumber]:
    """Return the distinct zeros in 0 < A < 1 of nonzero integer polynomials in A, in increasing order."""
    product = math.prod(map(_convert_polynomial, polynomials), start=fmpz_poly([1]))
    if product.degree() < 0:
        raise ValueError(f"polynomials must be nonzero, got {polynomials}")
    _, factors = product.factor()
    zeros = [
        AlgebraicNumber(factor, root.real)
        for factor, _ in factors
        for root in isolate_roots(factor)
        if root.imag.is_zero() and is_less(0, root.real) and is_less(root.real, 1)
    ]
    return sorted(zeros, key=lambda zero: zero.ball.mid())


@use_ball_precision
def find_cells(boundaries: Iterable[AlgebraicNumber]) -> list[ParameterCell]:
    """Return the cells into which increasing ``boundaries`` divide 0 < A < 1, from high SNR to low."""
    cells = []
    for low, high in pairwise([arb(0), *(boundary.ball for boundary in boundaries), arb(1)]):
        sample = float(low + high) / 2
        if not low < sample < high:
            raise ArithmeticError(f"no float separates the cell boundaries {low} and {high}")
        cells.append(ParameterCell(float(low), float(high), sp.Rational(sample)))
    return cells
