"""Every threshold as a power series in A, and the high-SNR results that follow from it."""

from functools import lru_cache

import sympy as sp

from symber.model.pattern import Pattern
from symber.symbolic.constellation.lattice import Lattice, d
from symber.symbolic.symbols import A, gamma

#: Every series converges for |A| up to this: there 2 Σ |A|^(j²/2) < 1, and Rouché's theorem applies.
PROVED_RADIUS = sp.Rational(2078, 10000)


def _local_signs(pattern: Pattern, k: int) -> dict[int, int]:
    """Return {j: ±1}, the signs around threshold k, with −1 at j = 0 and +1 at j = 1."""
    return {i - k: 1 if bit == pattern.bits[k] else -1 for i, bit in enumerate(pattern.bits, 1)}


def series_coefficients(pattern: Pattern, k: int, order: int) -> tuple[int, ...]:
    signs = _local_signs(pattern, k).items()
    return _solve_series(tuple((j, sign) for j, sign in signs if 0 < j * (j - 1) // 2 <= order), order)


@lru_cache(maxsize=1024)
def _solve_series(others: tuple[tuple[int, int], ...], order: int) -> tuple[int, ...]:
    """Solve u = 1 − Σ sign A^(j(j−1)/2) u^j, which is h(u A^(M/2−k)) = 0, order by order.

    The right side needs only lower orders of u, so the coefficients are integers.
    """
    u = [1]
    # Inside a long run of equal bits, the first thousands of coefficients are zero.
    nonzero: list[int] = []
    powers = {j: [1] for j, _ in others}
    for n in range(1, order + 1):
        total = 0
        for j, sign in others:
            needed, power = n - j * (j - 1) // 2, powers[j]
            if needed > 0:
                # From u (u^j)' = j u' u^j.
                terms = (((j + 1) * m - needed) * u[m] * power[needed - m] for m in nonzero if m <= needed)
                power.append(sum(terms) // needed)
            if needed >= 0:
                total -= sign * power[needed]
        u.append(total)
        if total:
            nonzero.append(n)
    return tuple(u)


def expand_thresholds(pattern: Pattern, order: int) -> dict[int, sp.Expr]:
    coefficients = {k: series_coefficients(pattern, k, order) for k in pattern.threshold_indices}
    return {k: sp.Add(*(c * A**n for n, c in enumerate(row))) for k, row in coefficients.items()}


def leading_term(pattern: Pattern, k: int) -> tuple[int, int] | None:
    """Return (c, n) with u_k = 1 + c A^n + …, or None if u_k = 1.

    At u = 1 the terms j and 1 − j have the same power of A. The first pair that does not cancel leads.
    """
    signs = _local_signs(pattern, k)
    pairs = ((-signs.get(j, 0) - signs.get(1 - j, 0), j * (j - 1) // 2) for j in range(2, pattern.M + 1))
    return next(((c, n) for c, n in pairs if c), None)


def first_terms(pattern: Pattern, k: int, count: int) -> tuple[int, ...]:
    """Return the coefficients of u_k up to its first ``count`` nonzero terms after the 1."""
    leading = leading_term(pattern, k)
    if leading is None:
        return (1,)
    order = leading[1]
    while sum(map(bool, coefficients := series_coefficients(pattern, k, order))) <= count:
        order += 1
    return coefficients


def high_snr_threshold(pattern: Pattern, k: int, lattice: Lattice) -> sp.Expr:
    """Return the limit of β_k as γ → ∞. The logarithm of u_k vanishes with A."""
    at_zero = sp.log(series_coefficients(pattern, k, 0)[0]) / (4 * gamma * d)
    return sp.expand(lattice.maxlog_threshold(k) + at_zero).subs(gamma, sp.oo)


def maxlog_loss(patterns: tuple[Pattern, ...]) -> sp.Expr:
    """Return the leading term of the max-log BER loss as γ → ∞, for equal priors.

    Moving an optimal threshold by δ costs the density there, times the slope 4 γ d of L, times δ² / 2.
    """
    terms = [term for p in patterns for k in p.threshold_indices if (term := leading_term(p, k))]
    lowest = min((n for _, n in terms), default=0)
    density = sp.sqrt(gamma / sp.pi) * A ** sp.Rational(1, 8) / patterns[0].M
    squares = sum(c * c for c, n in terms if n == lowest)
    displacement = A**lowest / (4 * gamma * d)
    return squares * density * 4 * gamma * d * displacement**2 / (2 * len(patterns))
