"""Certificates that a threshold polynomial cannot be solved in radicals."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from itertools import islice

import sympy as sp
from flint import nmod_poly

from symber.model.pattern import Pattern
from symber.symbolic.roots.certificate_check import proves_lattice_group, proves_symmetric_group
from symber.symbolic.roots.lattice_polynomial import LatticePolynomial
from symber.symbolic.roots.polynomial import lowest_polynomial
from symber.symbolic.symbols import A

#: The values substituted for A, or for √A if the number of points is odd.
_VALUES = (2, 3, 5)
#: The general polynomial of each lower degree can be solved in radicals.
MIN_UNSOLVABLE_DEGREE = 5
# No permutation of six elements has both a transposition and a cycle of prime length above 3 among its powers, so each
# of the two needs its own prime.
_LONG_CYCLE_OF_SIX = (1, 5)
_PRIMES_PER_DEGREE = 12


@dataclass(frozen=True)
class Certificate:
    """Factorisations which prove that a threshold polynomial has no roots in radicals. It prints as the proof.

    They show that its Galois group is the symmetric group S_n.

    Attributes:
        pattern: the pattern whose polynomial it is.
        variable: ``"z"``; or ``"t"`` or ``"w"`` for the polynomial of half the degree in z + 1/z or z − 1/z.
        A: the integer that is substituted for A.
        primes: two primes. Modulo the first, the polynomial is irreducible. The degree 6 needs a third, modulo which
            the factors have the degrees 1 and 5.
        degrees: the degrees of its factors modulo the second.

    >>> sb.derive(sb.Pattern(46, M=8)).certificate.primes
    (23, 109)
    """

    pattern: Pattern
    variable: str
    A: int
    primes: tuple[int, ...]
    degrees: tuple[int, ...]

    @property
    def degree(self) -> int:
        """The degree n of the polynomial.

        >>> sb.derive(sb.Pattern(46, M=8)).certificate.degree
        7
        """
        return sum(self.degrees)

    @property
    def group(self) -> str:
        """The name of the Galois group.

        >>> sb.derive(sb.Pattern(46, M=8)).certificate.group
        'S7'
        """
        return f"S{self.degree}"

    def check(self) -> bool:
        """Return whether the proof holds, using a checker that shares no code with the search.

        >>> sb.derive(sb.Pattern(46, M=8)).certificate.check()
        True
        """
        return proves_symmetric_group(self.pattern.bits, self.variable, self.A, self.primes, self.degrees)

    def proof(self) -> list[str]:
        """Return the steps in words, with mathematics between dollar signs.

        >>> any("irreducible" in step for step in sb.derive(sb.Pattern(46, M=8)).certificate.proof())
        True
        """
        f, n, cycle = "h(z)" if self.variable == "z" else f"r({self.variable})", self.degree, max(self.degrees)
        degrees = f"{', '.join(map(str, self.degrees[:-1]))} and {self.degrees[-1]}"
        if len(self.primes) == 2:
            powers = f"Its powers include a transposition and a {cycle}-cycle."
        else:
            powers = (
                f"One of its powers is a transposition. Modulo {self.primes[2]} the degrees are 1 and 5, "
                "which gives a 5-cycle."
            )
        return [
            f"Put $A = {self.A}$ in ${f}$, which has degree {n}. The Galois group $G$ of the result embeds in "
            f"that of ${f}$ over the rational functions of $A$.",
            f"Modulo {self.primes[0]} it is irreducible, so $G$ is transitive.",
            f"Modulo {self.primes[1]} it has distinct irreducible factors of degrees {degrees}, so $G$ has an "
            f"element with cycles of these lengths. {powers}",
            f"A transitive group with a cycle of prime length above {n}/2 is primitive, and a primitive group "
            f"with a transposition is $S_{{{n}}}$. That is not solvable, so no root of ${f}$ can be written "
            "with rational numbers, $A$ and radicals.",
        ]

    def _specialize(self) -> sp.Poly:
        return specialize_polynomial(lowest_polynomial(self.pattern), self.A)

    def _format_heading(self) -> str:
        return f"{self.pattern!r} has the Galois group {self.group}."

    def __str__(self) -> str:
        steps = [f"{number}. {step}" for number, step in enumerate(self.proof(), 1)]
        if self.degree <= 7:
            steps.insert(1, f"   The result is {self._specialize().as_expr()}.".replace("**", "^"))
        return "\n".join([self._format_heading(), *steps]).translate(str.maketrans("", "", "${}"))

    def _repr_markdown_(self) -> str:
        return "\n".join(f"{number}. {step}" for number, step in enumerate(self.proof(), 1))


@dataclass(frozen=True)
class LatticeCertificate(Certificate):
    """A certificate for unequal priors, or for a lattice with unoccupied sites.

    Attributes:
        weights: for each site of the lattice, the priors of its ones minus those of its zeros, as coprime integers.
        product: the λ of the variable t or w, which is z + λ/z. None for the variable z.
    """

    weights: tuple[int, ...]
    product: Fraction | None

    def check(self) -> bool:
        """Return whether the proof holds, using a checker that shares no code with the search."""
        return proves_lattice_group(self.weights, self.product, self.A, self.primes, self.degrees)

    def _specialize(self) -> sp.Poly:
        polynomial = LatticePolynomial(tuple(map(sp.Integer, self.weights)), sp.S.Zero, sp.S.One).lowest
        return specialize_polynomial(polynomial, self.A)

    def _format_heading(self) -> str:
        return f"The polynomial of the lattice weights {self.weights} has the Galois group {self.group}."


def specialize_polynomial(polynomial: sp.Poly, value: int) -> sp.Poly:
    """Return ``polynomial`` at the integer A = ``value``, which is a square if its coefficients are in √A."""
    generator = value if polynomial.domain.symbols == (A,) else math.isqrt(value)
    return sp.Poly([polynomial.domain.domain.to_sympy(c(generator)) for c in polynomial.rep.to_list()], polynomial.gen)


def _find_factor_degrees(coefficients: list[int], prime: int) -> tuple[int, ...]:
    """Return the increasing degrees of the factors modulo ``prime``, or () if one is repeated or the degree drops."""
    residues = [coefficient % prime for coefficient in reversed(coefficients)]
    if residues[-1] == 0:
        return ()
    _, factors = nmod_poly(residues, prime).factor()
    if any(multiplicity > 1 for _, multiplicity in factors):
        return ()
    return tuple(sorted(factor.degree() for factor, _ in factors))


def _gives_transposition(degrees: tuple[int, ...]) -> bool:
    """Return whether these cycle lengths give a transposition and, unless n = 6, a cycle of prime length above n/2."""
    if [degree for degree in degrees if degree % 2 == 0] != [2]:
        return False
    return sum(degrees) == 6 or (2 * degrees[-1] > sum(degrees) and bool(sp.isprime(degrees[-1])))


def _find_witnesses(coefficients: list[int]) -> list[tuple[int, tuple[int, ...]]] | None:
    """Find the primes of a certificate in their order, each with the degrees of its factors."""
    n, witnesses = len(coefficients) - 1, dict[int, tuple[int, tuple[int, ...]]]()
    for prime in map(int, islice(sp.primerange(n + 1, 10**5), 100 + _PRIMES_PER_DEGREE * n)):
        degrees = _find_factor_degrees(coefficients, prime)
        if degrees == (n,):
            witnesses.setdefault(0, (prime, degrees))
        elif degrees == _LONG_CYCLE_OF_SIX:
            witnesses.setdefault(2, (prime, degrees))
        elif _gives_transposition(degrees):
            witnesses.setdefault(1, (prime, degrees))
        if len(witnesses) == (3 if n == 6 else 2):
            return [witnesses[rank] for rank in sorted(witnesses)]
    return None


def _search_certificate(polynomial: sp.Poly) -> tuple[str, int, tuple[int, ...], tuple[int, ...]] | None:
    """Return the variable, the value of A, the primes and the degrees of a certificate for ``polynomial``."""
    if polynomial.degree() < MIN_UNSOLVABLE_DEGREE:
        return None
    for generator in _VALUES:
        value = generator if polynomial.domain.symbols == (A,) else generator**2
        _, specialized = specialize_polynomial(polynomial, value).clear_denoms()
        if witnesses := _find_witnesses([int(c) for c in specialized.all_coeffs()]):
            primes, degrees = zip(*witnesses, strict=True)
            return str(polynomial.gen), value, primes, degrees[1]
    return None


@lru_cache(maxsize=512)
def find_certificate(pattern: Pattern) -> Certificate | None:
    """Search for a proof that the polynomial has no roots in radicals. None means only that none was found."""
    fields = _search_certificate(lowest_polynomial(pattern))
    return Certificate(pattern, *fields) if fields else None


@lru_cache(maxsize=512)
def find_lattice_certificate(pattern: Pattern, polynomial: LatticePolynomial) -> LatticeCertificate | None:
    """Search as ``find_certificate`` does, for a ``polynomial`` with numeric priors."""
    fields, reduction = _search_certificate(polynomial.lowest), polynomial.reduction
    product = Fraction(reduction.product.p, reduction.product.q) if reduction else None
    return LatticeCertificate(pattern, *fields, tuple(map(int, polynomial.weights)), product) if fields else None
