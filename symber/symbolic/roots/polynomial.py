"""The threshold polynomial h(z) of a pattern, and the substitutions that halve its degree.

Its coefficients are powers of A for an even number of points M, and powers of √A for an odd one.

References:
    M. Ivanov, F. Brännström, A. Alvarado and E. Agrell, "On the exact BER of bit-wise demodulators for one-dimensional
        constellations", IEEE Trans. Commun. 61(4), 2013.
"""

from functools import lru_cache
from itertools import accumulate
from typing import Any

import sympy as sp

from symber.model.axis import get_pam_levels
from symber.model.pattern import Pattern
from symber.symbolic.symbols import A, t, z

#: z − 1/z.
w = sp.Symbol("w")
#: The weight of each point's term. None means equal priors, or Maxwell–Boltzmann priors, which A absorbs.
Priors = tuple[sp.Expr, ...] | None


def _power_of_a(level: Any, M: int) -> Any:
    innermost = 1 - M % 2
    return (level - innermost) * (level + innermost) / sp.S(8)


def general_term(point: sp.Expr, M: int) -> sp.Expr:
    """Return the term of a point, counted from 1, without its sign and its prior."""
    return A ** sp.factor(_power_of_a(2 * point - M - 1, M)) * z ** (point - 1)


def _build_coefficients(pattern: Pattern, priors: Priors) -> tuple[list[Any], Any]:
    """Return the coefficients of h from the constant term up, and their ring.

    h is Σ ±exp(−γ (y − n d)²) over the levels n, without the factor that all terms share. Expanding the square leaves
    exp(−γ d² n²) exp(2 γ d y n), which is A^(n²/8) z^(n/2) up to that factor.
    """
    M, degree_of_a = pattern.M, 1 + pattern.M % 2
    symbols = sorted(sp.Tuple(*priors or ()).free_symbols, key=str)
    ring = (sp.QQ if priors else sp.ZZ).poly_ring(sp.root(A, degree_of_a), *symbols)
    weights = map(ring.from_sympy, priors or [sp.S.One] * M)
    terms = zip(pattern.bits, weights, get_pam_levels(M), strict=True)
    return [(2 * bit - 1) * p * ring.gens[0] ** int(degree_of_a * _power_of_a(n, M)) for bit, p, n in terms], ring


@lru_cache(maxsize=512)
def threshold_polynomial(pattern: Pattern, priors: Priors = None) -> sp.Poly:
    coefficients, ring = _build_coefficients(pattern, priors)
    return sp.Poly.from_list(coefficients[::-1], z, domain=ring)


def linear_factor(pattern: Pattern) -> sp.Expr:
    """Return the factor of h from symmetry: z + 1 for RE and z − 1 for ARE if M is even, else 1."""
    if pattern.M % 2:
        return sp.S.One
    return z + 1 if pattern.symmetry == "RE" else z - 1


def halve_degree(coefficients: list[Any], ring: Any, variable: sp.Symbol, product: sp.Rational | int) -> sp.Poly:
    """Write c₀ + Σ c_n (zⁿ + (λ/z)ⁿ) in the ``variable`` x = z + λ/z, given c₀, c₁ and so on, and λ = ``product``.

    The sums s_n = zⁿ + (λ/z)ⁿ obey s_(n+1) = x s_n − λ s_(n−1).
    """
    factor, (middle, *outer) = ring.domain.convert(product), coefficients
    halved = [middle] + [ring.zero] * len(outer)
    # s_0 and s_1, lowest power first.
    previous, current = [2], [0, 1]
    for coefficient in outer:
        for power, multiple in enumerate(current):
            halved[power] += coefficient * multiple
        previous, current = current, [a - factor * b for a, b in zip([0, *current], [*previous, 0, 0], strict=True)]
    return sp.Poly.from_list(halved[::-1], variable, domain=ring)


@lru_cache(maxsize=512)
def reduced_polynomial(pattern: Pattern, priors: Priors = None) -> sp.Poly | None:
    """Return the r with h(z) = linear_factor · zⁿ r(z + 1/z), where n = ⌊(M − 1)/2⌋; or None without symmetry."""
    if pattern.symmetry == "ASY" or (priors and priors != priors[::-1]):
        return None
    coefficients, ring = _build_coefficients(pattern, priors)
    descending = coefficients[pattern.M // 2 :][::-1]
    if pattern.M % 2 == 0:
        # Horner's scheme divides by the linear factor. The upper half of the quotient determines the rest.
        root = -1 if pattern.symmetry == "RE" else 1
        descending = list(accumulate(descending, lambda quotient, c: quotient * root + c))
    return halve_degree(descending[::-1], ring, t, 1)


def is_skew(pattern: Pattern) -> bool:
    """Return whether the roots of h are invariant under z → −1/z, as for 001.

    That needs a middle point. Points at an even number of steps from it have the bit of their mirror image, and the
    others have the opposite bit.
    """
    middle, bits = pattern.M // 2, pattern.bits
    return pattern.M % 2 == 1 and all(bits[middle + n] ^ bits[middle - n] == n % 2 for n in range(1, middle + 1))


@lru_cache(maxsize=512)
def lowest_polynomial(pattern: Pattern) -> sp.Poly:
    """Return the polynomial of lowest degree whose roots give those of h: one in t, one in w, or else h itself."""
    if is_skew(pattern):
        coefficients, ring = _build_coefficients(pattern, None)
        return halve_degree(coefficients[pattern.M // 2 :], ring, w, -1)
    return reduced_polynomial(pattern) or threshold_polynomial(pattern)
