"""The threshold polynomial of one bit whose points lie on a lattice, for any priors, and its reduction by symmetry.

The sites n = 0, …, N of the lattice have the levels c + (2n − N) u. With A = exp(−8 γ u² d²) and
z = exp(4 γ u d (y − c d)), site n has the term A^((2n − N)²/8) z^n, times the signed priors of its points.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import sympy as sp

from symber.model.axis import ROUNDING_TOLERANCE
from symber.symbolic.constellation.axis import SymbolicAxis
from symber.symbolic.roots.polynomial import halve_degree, w
from symber.symbolic.symbols import A, t, z

#: The largest degree N of h. Equally spaced points with equal or Maxwell–Boltzmann priors have no limit.
MAX_LATTICE_DEGREE = 256


class Symmetry(NamedTuple):
    """The ``factor`` and the ``product`` of a ``Reduction``."""

    factor: sp.Expr
    product: sp.Rational


class Reduction(NamedTuple):
    """The factorisation h(z) = factor · z^m · polynomial(z + product/z), where m is the degree of ``polynomial``."""

    #: 1, z + μ with μ² = ``product``, or z² − ``product``. It does not depend on A.
    factor: sp.Expr
    #: The product λ of two paired roots z. It is ±1 unless the priors are symmetric only up to a geometric sequence.
    product: sp.Rational
    #: In t if ``product`` is positive, else in w.
    polynomial: sp.Poly


@dataclass(frozen=True)
class LatticePolynomial:
    """The threshold polynomial on the coarsest lattice that contains every point with a nonzero net prior."""

    #: For each site, the priors of its ones minus those of its zeros, as coprime integers or as free symbols.
    weights: tuple[sp.Expr, ...]
    #: The level c midway between the outermost sites.
    centre: sp.Rational
    #: Half the distance u between adjacent sites, in the unit of the levels.
    half_step: sp.Rational

    @property
    def degree(self) -> int:
        return len(self.weights) - 1

    @property
    def has_free_priors(self) -> bool:
        return not all(weight.is_Rational for weight in self.weights)

    @cached_property
    def h(self) -> sp.Poly:
        """The polynomial in z, without the power of A that all terms share. It has the sign of the LLR."""
        root_order = 2 - self.degree % 2
        symbols = sorted(sp.Tuple(*self.weights).free_symbols, key=str)
        ring = sp.QQ.poly_ring(sp.root(A, root_order), *symbols)
        squares = {n: (2 * n - self.degree) ** 2 for n, weight in enumerate(self.weights) if weight}
        min_square = min(squares.values())
        terms = {
            (n,): ring.from_sympy(self.weights[n]) * ring.gens[0] ** (root_order * (square - min_square) // 8)
            for n, square in squares.items()
        }
        return sp.Poly.from_dict(terms, z, domain=ring)

    @cached_property
    def symmetry(self) -> Symmetry | None:
        """The symmetry z → λ/z of the roots, or None if no rational λ gives one. It does not expand h."""
        return None if self.has_free_priors else next(_iter_symmetries(self.weights), None)

    @cached_property
    def reduction(self) -> Reduction | None:
        """The reduction to t or w, or None without a symmetry."""
        if self.symmetry is None:
            return None
        factor, product = self.symmetry
        quotient = self.h.rep.exquo(sp.Poly(factor, z, domain=self.h.domain).rep).to_list()
        upper_half = quotient[len(quotient) // 2 :: -1]
        return Reduction(factor, product, halve_degree(upper_half, self.h.domain, self.lowest_variable, product))

    @property
    def lowest_variable(self) -> sp.Symbol:
        return z if self.symmetry is None else t if self.symmetry.product > 0 else w

    @property
    def lowest_degree(self) -> int:
        return (self.degree - int(sp.degree(self.symmetry.factor, z))) // 2 if self.symmetry else self.degree

    @property
    def lowest(self) -> sp.Poly:
        """The polynomial of lowest degree whose roots give the SNR-dependent roots of h."""
        return self.reduction.polynomial if self.reduction else self.h

    @property
    def fixed_roots(self) -> tuple[sp.Expr, ...]:
        """The positive roots z that do not depend on A. There is at most one."""
        if self.symmetry is None:
            return ()
        candidate = sp.sqrt(abs(self.symmetry.product))
        return (candidate,) if self.symmetry.factor.subs(z, candidate) == 0 else ()


def _iter_symmetries(weights: tuple[sp.Expr, ...]) -> Iterator[Symmetry]:
    """Yield the factor and the product λ of each symmetry z → λ/z. A coarsest lattice has at most one.

    Only the sites n and N − n share a power of A, so the ratio of their weights must be ±λ^(N/2 − n).
    """
    degree, ratio = len(weights) - 1, weights[0] / weights[-1]
    exponent = degree if degree % 2 else degree // 2
    (numerator, _), (denominator, _) = (sp.integer_nthroot(part, exponent) for part in abs(ratio).as_numer_denom())
    for base in sp.Rational(numerator, denominator), -sp.Rational(numerator, denominator):
        cases = [(1, z + base, base**2)] if degree % 2 else [(1, sp.S.One, base), (-1, z**2 - base, base)]
        for sign, factor, product in cases:
            powers = enumerate(range(exponent, -1, -1 - degree % 2))
            if all(weights[n] == sign * base**power * weights[degree - n] for n, power in powers):
                yield Symmetry(factor, product)


def get_net_weights(axis: SymbolicAxis, bit: int) -> dict[sp.Rational, sp.Expr]:
    """Return {level: priors of ones minus priors of zeros} from left to right, without the levels where that is 0.

    Maxwell–Boltzmann priors count as 1, because A absorbs them.
    """
    priors = axis.priors_in_polynomials or (sp.S.One,) * axis.M
    weights: dict[sp.Rational, Any] = defaultdict(int)
    for level, prior, value in zip(axis.points.levels, priors, axis.columns[bit].bits, strict=True):
        weights[level] += (2 * value - 1) * prior
    return {level: weight for level, weight in weights.items() if weight != 0}


def find_sites(levels: list[sp.Rational], is_rounded: bool) -> list[int] | None:
    """Return the site of each level on the coarsest lattice, counted from the first of at least two increasing levels.

    Rounded levels may miss their sites by their rounding error. Return None if one of those fits no lattice of a degree
    up to ``MAX_LATTICE_DEGREE``.
    """
    span = levels[-1] - levels[0]
    ratios = [Fraction(*map(int, ((level - levels[0]) / span).as_numer_denom())) for level in levels]
    if is_rounded:
        tolerance = 2 * ROUNDING_TOLERANCE * float(max(map(abs, levels)) / span)
        snapped = [ratio.limit_denominator(MAX_LATTICE_DEGREE) for ratio in ratios]
        if any(abs(ratio - site) > tolerance for ratio, site in zip(ratios, snapped, strict=True)):
            return None
        ratios = snapped
    degree = math.lcm(*(ratio.denominator for ratio in ratios))
    return [int(ratio * degree) for ratio in ratios]


def build_lattice_polynomial(weights: dict[sp.Rational, sp.Expr], sites: list[int]) -> LatticePolynomial:
    """Return the polynomial of the ``weights`` from ``get_net_weights`` on the ``sites`` from ``find_sites``."""
    first, last, degree = min(weights), max(weights), sites[-1]
    content = sp.gcd_list([weight.as_coeff_Mul()[0] for weight in weights.values()])
    by_site = {site: weight / abs(content) for site, weight in zip(sites, weights.values(), strict=True)}
    dense = tuple(by_site.get(site, sp.S.Zero) for site in range(degree + 1))
    return LatticePolynomial(dense, (first + last) / 2, (last - first) / (2 * degree))
