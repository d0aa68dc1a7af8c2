"""Which exact form the thresholds of one bit have, or why none is known."""

from dataclasses import dataclass, replace
from enum import Enum, auto
from itertools import pairwise

from symber.symbolic.constellation.axis import SymbolicAxis
from symber.symbolic.roots.cardano import has_closed_form
from symber.symbolic.roots.galois import MIN_UNSOLVABLE_DEGREE, Certificate, find_certificate, find_lattice_certificate
from symber.symbolic.roots.lattice_polynomial import (
    MAX_LATTICE_DEGREE,
    LatticePolynomial,
    build_lattice_polynomial,
    find_sites,
    get_net_weights,
)
from symber.symbolic.roots.radical_roots import RadicalRoots, solve_polynomial


class Status(Enum):
    """What is known about the thresholds of a bit. The last five are reasons why radicals are an open question."""

    #: A numerically stable closed form is derived.
    STABLE_FORM = auto()
    #: Every threshold follows from ``radicals`` and the fixed roots of ``polynomial``.
    RADICALS = auto()
    #: ``certificate`` proves that no root of the lowest polynomial is a radical expression.
    NO_RADICALS = auto()
    #: The net priors have one sign, so the decision does not depend on the sample.
    NO_THRESHOLD = auto()
    #: The points are free symbols.
    FREE_POINTS = auto()
    #: The points are rounded floats that fit no lattice of a degree up to ``MAX_LATTICE_DEGREE``.
    NO_LATTICE = auto()
    #: The coarsest lattice has a ``degree`` above ``MAX_LATTICE_DEGREE``.
    DEGREE_LIMIT = auto()
    #: The degree is above four, and no certificate is searched for because the priors are free symbols.
    FREE_PRIORS = auto()
    #: The degree is above four, and the bounded search found no certificate.
    NO_CERTIFICATE = auto()


@dataclass(frozen=True)
class Solvability:
    """The classification of one bit. A field that does not apply to its ``status`` is None."""

    status: Status
    #: The degree of h in z.
    degree: int | None = None
    polynomial: LatticePolynomial | None = None
    radicals: RadicalRoots | None = None
    certificate: Certificate | None = None


def has_stable_form(axis: SymbolicAxis, bit: int) -> bool:
    """Return whether the exact demodulator's thresholds have a numerically stable closed form."""
    return axis.has_two_points or (axis.lattice is not None and has_closed_form(axis.columns[bit]))


def _count_sign_changes(polynomial: LatticePolynomial) -> int:
    signs = [weight.is_positive for weight in polynomial.weights if weight]
    return sum(left != right for left, right in pairwise(signs))


def find_radicals(polynomial: LatticePolynomial) -> RadicalRoots | None:
    """Return the roots that give every SNR-dependent threshold, or None if the degree is too high."""
    # By Descartes' rule of signs, h then has no other positive root, whatever its degree.
    if _count_sign_changes(polynomial) == len(polynomial.fixed_roots):
        return RadicalRoots()
    return solve_polynomial(polynomial.lowest) if polynomial.lowest_degree < MIN_UNSOLVABLE_DEGREE else None


def classify_without_search(axis: SymbolicAxis, bit: int) -> Solvability:
    """Classify column ``bit`` without searching for a certificate, so never as ``Status.NO_RADICALS``."""
    if "points" in axis.free:
        return Solvability(Status.STABLE_FORM if axis.has_two_points else Status.FREE_POINTS)
    weights = get_net_weights(axis, bit)
    if len({weight.is_positive for weight in weights.values()}) < 2:
        return Solvability(Status.NO_THRESHOLD)
    sites = find_sites(list(weights), axis.numeric.exact_inputs[0].is_rounded and not axis.numeric.is_lattice)
    if sites is None:
        return Solvability(Status.NO_LATTICE)
    degree = sites[-1]
    if degree > MAX_LATTICE_DEGREE and axis.lattice is None:
        return Solvability(Status.DEGREE_LIMIT, degree)
    polynomial = build_lattice_polynomial(weights, sites)
    if has_stable_form(axis, bit):
        return Solvability(Status.STABLE_FORM, degree, polynomial)
    if radicals := find_radicals(polynomial):
        return Solvability(Status.RADICALS, degree, polynomial, radicals)
    return Solvability(Status.FREE_PRIORS if polynomial.has_free_priors else Status.NO_CERTIFICATE, degree, polynomial)


def classify_bit(axis: SymbolicAxis, bit: int) -> Solvability:
    """Return the exact form of the thresholds of column ``bit``. From the degree 5 on, search for a certificate."""
    result, pattern = classify_without_search(axis, bit), axis.columns[bit]
    if result.status is not Status.NO_CERTIFICATE:
        return result
    certificate = find_certificate(pattern) if axis.lattice else find_lattice_certificate(pattern, result.polynomial)
    return replace(result, status=Status.NO_RADICALS, certificate=certificate) if certificate else result


def describe_obstacle(result: Solvability) -> str:
    """Return a clause that says why a bit has no radicals, or for a stable form why it has no polynomial."""
    free_points = "with free points the exponents are symbols, so no threshold polynomial is derived"
    return {
        Status.STABLE_FORM: free_points,
        Status.FREE_POINTS: free_points,
        Status.NO_RADICALS: "a certificate proves that the threshold polynomial is not solvable in radicals",
        Status.NO_THRESHOLD: "the decision does not depend on the sample, so there is no threshold",
        Status.NO_LATTICE: (
            f"the points fit no lattice of a degree up to {MAX_LATTICE_DEGREE}, so no threshold polynomial is derived"
        ),
        Status.DEGREE_LIMIT: (
            f"the threshold polynomial has the degree {result.degree}, and is solved or certified only up to the "
            f"degree {MAX_LATTICE_DEGREE}"
        ),
        Status.FREE_PRIORS: "the degree is above four, and with free priors no proof of unsolvability is searched for",
        Status.NO_CERTIFICATE: "no formula in radicals is known, and no proof was found that none exists",
    }[result.status]
