"""All roots of a polynomial of degree at most four, as named parts: the quadratic formula, Cardano's and Ferrari's.

The formulas use principal branches, hold for every 0 < A < 1, and give the roots with multiplicity in no fixed order.
A case distinction appears only if exact root isolation shows that 0 < A < 1 needs it, or if the priors are free.
"""

from dataclasses import dataclass
from typing import Any

import sympy as sp

from symber.symbolic.roots.cardano import B, C, D, T, omega

F, R, U, V, sigma, tau = sp.symbols("F R U V sigma tau")
# Beyond either limit, the parts are written in named coefficients instead of being expanded in A.
_MAX_EXPANDED_LENGTH = 110
_MAX_EXPANDED_NUMERATOR = 10**9

Parts = dict[sp.Symbol, sp.Expr]


@dataclass(frozen=True)
class RadicalRoots:
    """Named parts, each in terms of A, free priors and earlier parts. ``roots`` names those that are the roots."""

    parts: tuple[tuple[sp.Symbol, sp.Expr], ...] = ()
    roots: tuple[sp.Symbol, ...] = ()


def _compute_invariants(coefficients: list[Any]) -> dict[sp.Symbol, Any]:
    """Return the polynomials in the ``coefficients``, highest first, that the formula of their degree needs."""
    match coefficients:
        case a, b, c:
            return {D: b**2 - 4 * a * c}
        case a, b, c, d:
            return {C: b**2 - 3 * a * c, D: 9 * a * b * c - 2 * b**3 - 27 * a**2 * d}
        case a, b, c, d, e:
            return {
                T: 3 * b**2 - 8 * a * c,
                R: b**3 - 4 * a * b * c + 8 * a**2 * d,
                C: c**2 - 3 * b * d + 12 * a * e,
                D: 2 * c**3 - 9 * b * c * d + 27 * b**2 * e + 27 * a * d**2 - 72 * a * c * e,
            }
    return {}


def _remove_endpoint_zeros(element: Any) -> sp.Poly | None:
    """Return a polynomial in x = A or √A with the sign of ``element`` on 0 < x < 1 and no zero at x = 0 or x = 1.

    Return None if ``element`` is zero or depends on free priors.
    """
    if not element or element.ring.ngens > 1:
        return None
    x = sp.Dummy("x")
    _, polynomial = sp.Poly.from_dict(dict(element), x, domain=sp.QQ).terms_gcd()
    while polynomial.eval(1) == 0:
        polynomial = polynomial.exquo(sp.Poly(1 - x, x))
    return sp.Poly(polynomial.all_coeffs(), sp.Symbol("x"))


def _find_signs_at_zeros(vanishing: Any, other: Any) -> set[int]:
    """Return the signs that ``other`` can have where ``vanishing`` is zero in 0 < A < 1."""
    first, second = _remove_endpoint_zeros(vanishing), _remove_endpoint_zeros(other)
    if first is None or second is None:
        return {-1, 0, 1}
    intervals = sp.intervals([first, second], inf=0, sup=1, strict=True)
    return {
        0 if 1 in multiplicities else int(sp.sign(second.eval((lower + upper) / 2)))
        for (lower, upper), multiplicities in intervals
        if 0 in multiplicities
    }


def _is_too_long(value: sp.Expr) -> bool:
    numerators = (abs(number.p) for number in value.atoms(sp.Rational))
    return len(str(value)) > _MAX_EXPANDED_LENGTH or max(numerators, default=0) > _MAX_EXPANDED_NUMERATOR


def _define_sign(name: sp.Symbol, argument: sp.Symbol) -> Parts:
    return {name: sp.Piecewise((1, argument >= 0), (-1, True))}


def _build_cardano_parts(invariants: dict[sp.Symbol, Any]) -> tuple[Parts, sp.Expr]:
    """Return the parts up to B, and the cofactor C/B, such that y = B + C/B solves y³ − 3 C y = D.

    B vanishes only where C = 0 and the sign σ of the square root is not that of D, or where C = D = 0. For either σ,
    y is the largest real root or is not real.
    """
    signs = _find_signs_at_zeros(invariants[C], invariants[D])
    parts = _define_sign(sigma, D) if signs >= {-1, 1} else {}
    sign = sigma if parts else -1 if -1 in signs else 1
    parts[B] = sp.cbrt((D + sign * sp.sqrt(D**2 - 4 * C**3)) / 2)
    if 0 not in signs:
        return parts, C / B
    return parts | {F: sp.Piecewise((0, sp.Eq(C, 0)), (C / B, True))}, F


def _solve_cubic(a: sp.Expr, b: sp.Expr, invariants: dict[sp.Symbol, Any]) -> tuple[Parts, list[sp.Expr]]:
    parts, cofactor = _build_cardano_parts(invariants)
    parts[omega] = (sp.sqrt(3) * sp.I - 1) / 2
    return parts, [(omega**n * B + omega ** (-n % 3) * cofactor - b) / (3 * a) for n in range(3)]


def _solve_quartic(a: sp.Expr, b: sp.Expr, invariants: dict[sp.Symbol, Any]) -> tuple[Parts, list[sp.Expr]]:
    """Apply Ferrari's method to a x⁴ + b x³ + … with a > 0, without dividing by the resolvent root U.

    The usual term V = 2R/√U is 0/0 where U vanishes. The resolvent cubic gives V² without a division. U is never
    negative, so the principal roots of U and V² have opposite arguments, and V is the latter times the sign τ of R.
    """
    parts, cofactor = _build_cardano_parts(invariants)
    parts[U] = (T + 4 * a * (B + cofactor)) / 3
    asymmetry = _remove_endpoint_zeros(invariants[R])
    if asymmetry is None or asymmetry.count_roots(0, 1):
        parts |= _define_sign(tau, R)
        sign = tau
    else:
        sign = sp.sign(asymmetry.eval(0))
    parts[V] = sign * sp.sqrt((2 * U - T) ** 2 + (T**2 - 64 * a**2 * C) / 3)
    pairs = [(outer, inner) for outer in (1, -1) for inner in (1, -1)]
    return parts, [(outer * sp.sqrt(U) + inner * sp.sqrt(T - U - outer * V) - b) / (4 * a) for outer, inner in pairs]


def solve_polynomial(polynomial: sp.Poly) -> RadicalRoots:
    """Solve a polynomial of degree 1 to 4 over a ring in A or √A and free priors, whose leading term is a monomial."""
    degree, ring = polynomial.degree(), polynomial.domain
    if not 1 <= degree <= 4:
        raise ValueError(f"polynomial must have a degree from 1 to 4, got {degree}")
    elements = (polynomial if polynomial.LC().is_positive else -polynomial).rep.to_list()
    coefficients, invariants = [ring.to_sympy(element) for element in elements], _compute_invariants(elements)
    definitions = {name: ring.to_sympy(element) for name, element in invariants.items()}
    if any(map(_is_too_long, definitions.values())):
        names = [sp.Symbol(f"a_{power}") for power in range(degree, -1, -1)]
        definitions = dict(zip(names, coefficients, strict=True)) | _compute_invariants(names)
        coefficients = names
    a, b = coefficients[:2]
    parts: Parts = {}
    if degree == 1:
        values = [sp.expand(-b / a)]
    elif degree == 2:
        values = [(sign * sp.sqrt(D) - b) / (2 * a) for sign in (1, -1)]
    else:
        parts, values = (_solve_cubic if degree == 3 else _solve_quartic)(a, b, invariants)
    if tau not in parts:
        definitions.pop(R, None)
    roots = {sp.Symbol(f"{polynomial.gen}_{number}"): value for number, value in enumerate(values, 1)}
    return RadicalRoots(tuple((definitions | parts | roots).items()), tuple(roots))
