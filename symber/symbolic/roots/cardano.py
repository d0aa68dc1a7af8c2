"""The roots of the reduced polynomial in radicals, as the paper has them, and the threshold of each.

Its degree is 1 for three and four points, 2 for five and six, and 3 for seven and eight, where Cardano's formula
applies. The n-th position of a threshold above the centre is k = ⌊M/2⌋ + n, and at high SNR its root has the size
A^(M/2 − k). So neighbouring roots always differ by the factor A.

References:
    M. Ivanov, F. Brännström, A. Alvarado and E. Agrell, "On the exact BER of bit-wise demodulators for one-dimensional
        constellations", IEEE Trans. Commun. 61(4), 2013.
"""

from dataclasses import dataclass
from functools import cache

import sympy as sp

from symber.model.pattern import Pattern
from symber.symbolic.roots.polynomial import lowest_polynomial, w
from symber.symbolic.symbols import A, t

T, B, C, D, omega = sp.symbols("T B C D omega")


@dataclass(frozen=True)
class Radicals:
    """Named parts, each in terms of A and earlier parts, and the root of each threshold above the centre.

    That root is a value of t. For 001 and 011, it is a value of w, and belongs to the only threshold.
    """

    parts: tuple[tuple[sp.Symbol, sp.Expr], ...]
    roots: dict[int, sp.Symbol]


def upper_indices(pattern: Pattern) -> list[int]:
    return [k for k in pattern.threshold_indices if 2 * k > pattern.M]


def moving_indices(pattern: Pattern) -> list[int]:
    """Return the indices of the SNR-dependent thresholds: all but the one that symmetry fixes at the centre."""
    return [k for k in pattern.threshold_indices if 2 * k != pattern.M or pattern.symmetry == "ASY"]


def root_number(k: int, M: int) -> int:
    """Return the number n of the position of threshold k, counted from the centre on either side."""
    return max(k, M - k) - M // 2


def root_scale(n: sp.Expr | int, M: int) -> sp.Expr:
    """Return the power of A whose product with the n-th root tends to ±1 at high SNR."""
    return A ** (n - sp.Rational(M % 2, 2))


def has_closed_form(pattern: Pattern) -> bool:
    if pattern.symmetry == "ASY":
        return pattern.M == 3
    return pattern.M <= 8 or not upper_indices(pattern)


def cardano_parts(monic: sp.Poly) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
    """Return T, C and D such that the roots are (T + y) / 3, where y³ − 3 C y = D."""
    _, b, c, e = monic.all_coeffs()
    return sp.expand(-b), sp.expand(b**2 - 3 * c), sp.expand(9 * b * c - 2 * b**3 - 27 * e)


def scale_polynomial(reduced: sp.Poly, M: int) -> sp.Poly:
    """Return the monic polynomial whose roots are those of ``reduced`` in the scale of the largest, and so bounded."""
    leading, scale = reduced.LC(), root_scale(reduced.degree(), M)
    return sp.Poly([sp.expand(c * scale**n / leading) for n, c in enumerate(reduced.all_coeffs())], t)


def quadratic_parts(monic: sp.Poly) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
    """Return the sign σ of the larger root, T ≥ 0 and the discriminant Δ, such that the roots are σ (T ± √Δ)/2."""
    _, b, c = monic.all_coeffs()
    sign = -b.subs(A, 0)
    return sign, sp.expand(-sign * b), sp.expand(b**2 - 4 * c)


def _choose_branch_sign(reduced: sp.Poly, c: sp.Expr, d: sp.Expr) -> int:
    """Return a sign σ that keeps each t_n on its own root at every SNR.

    Where C = 0 and σ D < 0, the radicand σ D + √(D² − 4C³) passes through zero, and its principal cube root
    jumps from one root of the cubic to another. That is harmless only if every |t| is below 2 there.
    """
    signs = set()
    for zero in (root.evalf(30) for root in sp.Poly(c, A).real_roots() if 0 < root < 1):
        if max(map(abs, sp.Poly(reduced.as_expr().subs(A, zero), t).nroots())) > 2:
            signs.add(1 if d.subs(A, zero) > 0 else -1)
    if len(signs) > 1:
        raise ArithmeticError("no choice of sign keeps Cardano's formula on one root")
    return signs.pop() if signs else -1


def _rank_roots(pattern: Pattern) -> list[int]:
    """Order each k above M/2 by the value of its root t as A → 0.

    Two neighbouring terms of h then balance, so z ≈ ±A^(M/2 − k), positive where the bit changes.
    """
    middle, changes = pattern.M // 2, pattern.threshold_indices
    return sorted(range(middle + 1, pattern.M), key=lambda k: (k - middle) * (1 if k in changes else -1))


@cache
def solve_radicals(pattern: Pattern) -> Radicals:
    """Solve the reduced polynomial in radicals. ``pattern`` must have a closed form."""
    if not moving_indices(pattern):
        return Radicals((), {})
    reduced = lowest_polynomial(pattern)
    if reduced.degree() == 1:
        root = w if reduced.gen == w else sp.Symbol("t_1")
        return Radicals(((root, sp.expand(-reduced.TC() / reduced.LC())),), {max(moving_indices(pattern)): root})
    return _solve_quadratic(pattern, reduced) if reduced.degree() == 2 else _solve_cubic(pattern, reduced)


def _solve_quadratic(pattern: Pattern, reduced: sp.Poly) -> Radicals:
    sign, total, discriminant = quadratic_parts(scale_polynomial(reduced, pattern.M))
    parts, roots = [], {}
    for k in upper_indices(pattern):
        n = root_number(k, pattern.M)
        roots[k] = sp.Symbol(f"t_{n}")
        numerator = sign * (total + (-1) ** n * sp.sqrt(discriminant))
        parts.append((roots[k], sp.expand(numerator) / (2 * root_scale(2, pattern.M))))
    return Radicals(tuple(parts), roots)


def _solve_cubic(pattern: Pattern, reduced: sp.Poly) -> Radicals:
    indices = upper_indices(pattern)
    trace, c, d = cardano_parts(scale_polynomial(reduced, pattern.M))
    sign = _choose_branch_sign(reduced, c, d)
    parts = [(T, trace), (C, c), (D, sign * d), (B, sp.cbrt((D + sp.sqrt(D**2 - 4 * C**3)) / 2))]
    # With three real roots, arg B lies in (0, π/3), so ω^(n−1) B has the largest real part for n = 1 and
    # the smallest for n = 2.
    numbers = dict(zip(_rank_roots(pattern), (2, 3, 1)[::sign], strict=True))
    if any(numbers[k] > 1 for k in indices):
        parts.append((omega, (sp.sqrt(3) * sp.I - 1) / 2))
    for n in sorted(numbers[k] for k in indices):
        rotated = omega ** (n - 1) * B
        parts.append((sp.Symbol(f"t_{n}"), (T + sign * rotated + sign * C / rotated) / (3 * root_scale(3, pattern.M))))
    return Radicals(tuple(parts), {k: sp.Symbol(f"t_{numbers[k]}") for k in indices})
