"""The polynomials, the named parts and the certificate of a single pattern, as ``Derivation`` returns them."""

import sympy as sp

from symber.model.errors import NoClosedForm
from symber.symbolic.builders.derivation_steps import build_paper_parts
from symber.symbolic.builders.radical_formulas import build_radical_parts
from symber.symbolic.constellation.axis import SymbolicAxis
from symber.symbolic.roots import solvability
from symber.symbolic.roots.galois import Certificate, find_certificate
from symber.symbolic.roots.lattice_polynomial import LatticePolynomial
from symber.symbolic.roots.polynomial import reduced_polynomial, threshold_polynomial


def _require_polynomial(axis: SymbolicAxis) -> LatticePolynomial:
    result = solvability.classify_without_search(axis, 0)
    if result.polynomial is None:
        raise NoClosedForm(f"{solvability.describe_obstacle(result)}: use .thresholds and .ber")
    return result.polynomial


def derive_polynomial(axis: SymbolicAxis) -> sp.Poly:
    """Return h. Equally spaced points keep their priors as factors, and their spacing even if some priors are zero."""
    if axis.has_polynomials:
        return threshold_polynomial(axis.columns[0], axis.priors_in_polynomials)
    return _require_polynomial(axis).h


def derive_reduced(axis: SymbolicAxis) -> sp.Poly | None:
    """Return the polynomial in t = z + 1/z or w = z − 1/z that belongs to ``derive_polynomial``, or None."""
    if not axis.has_polynomials:
        polynomial = _require_polynomial(axis)
        return polynomial.lowest if polynomial.symmetry and abs(polynomial.symmetry.product) == 1 else None
    priors = axis.priors_in_polynomials
    if reduced := reduced_polynomial(axis.columns[0], priors):
        return reduced
    coarsest = solvability.classify_without_search(axis, 0).polynomial
    if coarsest and coarsest.degree == axis.M - 1 and coarsest.symmetry and coarsest.symmetry.product == -1:
        # The integer weights are a positive multiple of the priors.
        scale = priors[0] / abs(coarsest.weights[0]) if priors else 1
        return coarsest.lowest.mul_ground(scale)
    return None


def derive_parts(axis: SymbolicAxis) -> dict[sp.Symbol, sp.Expr]:
    """Return the paper's closed form if it applies, else plain radicals. Raise NoClosedForm without either."""
    if axis.lattice and solvability.has_stable_form(axis, 0):
        return build_paper_parts(axis)
    result = solvability.classify_bit(axis, 0)
    if result.polynomial and (radicals := result.radicals or solvability.find_radicals(result.polynomial)):
        return build_radical_parts(axis, result.polynomial, radicals)
    alternatives = ".series(order), .thresholds" if axis.lattice else ".thresholds"
    hint = ", and see .certificate" if result.certificate else ""
    raise NoClosedForm(f"{solvability.describe_obstacle(result)}: use {alternatives} and .ber{hint}")


def derive_certificate(axis: SymbolicAxis) -> Certificate | None:
    return find_certificate(axis.columns[0]) if axis.lattice else solvability.classify_bit(axis, 0).certificate
