"""An independent check of a Galois certificate.

It shares no code with the search or the derivation: it builds the polynomial from the signed weights of the points, and
factors it with SymPy's arithmetic over finite fields.
"""

import math
from collections.abc import Sequence
from fractions import Fraction

import sympy as sp
from sympy.polys.galoistools import gf_ddf_shoup, gf_monic, gf_quo, gf_sqf_p


def _build_h(weights: Sequence[int], value: int, prime: int) -> list[int] | None:
    """Return the coefficients of h modulo ``prime``, highest first. For an odd M, ``value`` must be a square."""
    half = len(weights) // 2
    if len(weights) % 2 == 0:
        powers = [pow(value, (half - i) * (half - i - 1) // 2, prime) for i in range(len(weights))]
    elif value >= 0 and math.isqrt(value) ** 2 == value:
        powers = [pow(math.isqrt(value), (half - i) ** 2, prime) for i in range(len(weights))]
    else:
        return None
    return [weight * power % prime for weight, power in zip(weights, powers, strict=True)][::-1]


def _find_divisor(weights: Sequence[int], product: Fraction) -> list[Fraction] | None:
    """Return the factor of h that leaves a polynomial in z + ``product``/z, or None without that symmetry."""
    half = len(weights) // 2
    lower, upper = weights[: (len(weights) + 1) // 2][::-1], weights[half:]
    if len(weights) % 2:
        divisors = {Fraction(1): [Fraction(1)], Fraction(-1): [Fraction(1), Fraction(0), -product]}
    else:
        root = Fraction(math.isqrt(abs(product.numerator)), math.isqrt(product.denominator))
        divisors = {mu: [Fraction(1), mu] for mu in (root, -root) if mu**2 == product}
    for ratio, divisor in divisors.items():
        if all(a == ratio * product**n * b for n, (a, b) in enumerate(zip(lower, upper, strict=True))):
            return divisor
    return None


def _build_polynomial(weights: Sequence[int], product: Fraction | None, value: int, prime: int) -> list[int] | None:
    """Return the coefficients modulo ``prime``, highest first, or None if ``weights`` do not allow ``product``."""
    h = _build_h(weights, value, prime)
    if h is None or h[0] == 0:
        return None
    if product is None:
        return h
    divisor = _find_divisor(weights, product)
    if divisor is None or product.denominator % prime == 0:
        return None
    residue, *residues = (c.numerator * pow(c.denominator, -1, prime) % prime for c in (product, *divisor))
    remainder, reduced = list(map(int, gf_quo(sp.ZZ.map(h), sp.ZZ.map(residues), prime, sp.ZZ))), []
    # Subtract c (z + product/z)^n for each n, from the highest degree down.
    for top, n in enumerate(reversed(range(len(remainder) // 2 + 1))):
        reduced.append(c := remainder[top] % prime)
        for i in range(n + 1):
            remainder[top + 2 * i] -= c * pow(residue, i, prime) * math.comb(n, i)
    return reduced


def _factor_degrees(weights: Sequence[int], product: Fraction | None, value: int, prime: int) -> list[int] | None:
    coefficients = _build_polynomial(weights, product, value, prime) if sp.isprime(prime) else None
    if coefficients is None:
        return None
    _, monic = gf_monic(sp.ZZ.map(coefficients), prime, sp.ZZ)
    if not gf_sqf_p(monic, prime, sp.ZZ):
        return None
    return sorted(n for part, n in gf_ddf_shoup(monic, prime, sp.ZZ) for _ in range((len(part) - 1) // n))


def proves_lattice_group(
    weights: Sequence[int], product: Fraction | None, value: int, primes: Sequence[int], degrees: Sequence[int]
) -> bool:
    """Return whether the data show that the Galois group is S_n, with n = Σ degrees at least 5.

    The polynomial is in z + ``product``/z, or in z if ``product`` is None.
    """
    n = sum(degrees)
    first, second, *others = (_factor_degrees(weights, product, value, prime) or [] for prime in primes)
    is_transitive = first == [n]
    has_transposition = second == sorted(degrees) and [degree for degree in second if degree % 2 == 0] == [2]
    has_long_cycle = any(sp.isprime(degree) and 2 * degree > n for factors in (second, *others) for degree in factors)
    return n >= 5 and is_transitive and has_transposition and has_long_cycle


def proves_symmetric_group(
    bits: Sequence[int], variable: str, value: int, primes: Sequence[int], degrees: Sequence[int]
) -> bool:
    """Check as ``proves_lattice_group`` does, for equally spaced, equiprobable points."""
    products, weights = {"z": None, "t": Fraction(1), "w": Fraction(-1)}, [2 * bit - 1 for bit in bits]
    return variable in products and proves_lattice_group(weights, products[variable], value, primes, degrees)
