"""From the roots of a lattice polynomial to the thresholds, and to the BER as a sum over the roots in any order.

The expressions contain the symbols that ``SymbolicAxis.parts`` defines, except that A is ``define_base``.
"""

from typing import NamedTuple

import sympy as sp

from symber.symbolic.constellation.axis import SymbolicAxis
from symber.symbolic.constellation.lattice import d
from symber.symbolic.roots.lattice_polynomial import LatticePolynomial
from symber.symbolic.roots.radical_roots import RadicalRoots
from symber.symbolic.symbols import Q, y, z


class RootSum(NamedTuple):
    """The BER of a bit: ``constant`` − Σ sgn(``slope``) · ``tails``, over the distinct positive roots z of h.

    At a root of odd multiplicity above 1, the first nonzero derivative of h takes the role of ``slope``.
    """

    #: π₁ − b Σ cᵢ pᵢ: the prior of the bit value that is not decided left of all thresholds.
    constant: sp.Expr
    #: h′(z).
    slope: sp.Expr
    #: Σ cᵢ pᵢ Q((β − sᵢ) √(2γ)), where β is the threshold of z.
    tails: sp.Expr


def define_base(axis: SymbolicAxis, polynomial: LatticePolynomial) -> sp.Expr:
    """Return the value of A on the lattice of ``polynomial``."""
    return sp.exp(-8 * axis.snr * (polynomial.half_step * d) ** 2 - 8 * axis.points.shaping)


def define_variable(axis: SymbolicAxis, polynomial: LatticePolynomial) -> sp.Expr:
    """Return the value of z at the sample y on the lattice of ``polynomial``."""
    return sp.exp(4 * axis.snr * polynomial.half_step * d * (y - polynomial.centre * d))


def map_roots_to_z(polynomial: LatticePolynomial, radicals: RadicalRoots) -> list[sp.Expr]:
    """Return expressions in the named roots that include every positive root z. Others may be negative or complex."""
    if polynomial.reduction is None:
        return list(radicals.roots)
    product = polynomial.reduction.product
    signs = (1, -1) if product > 0 else (1,)
    pairs = [(root + sign * sp.sqrt(root**2 - 4 * product)) / 2 for root in radicals.roots for sign in signs]
    return [*polynomial.fixed_roots, *pairs]


def map_z_to_threshold(axis: SymbolicAxis, polynomial: LatticePolynomial, root: sp.Expr = z) -> sp.Expr:
    """Return the threshold at unit energy that belongs to a positive ``root`` of h."""
    return polynomial.centre * d + sp.log(root) / (4 * axis.snr * polynomial.half_step * d)


def build_root_sum(axis: SymbolicAxis, bit: int, polynomial: LatticePolynomial) -> RootSum:
    """Return the exact BER of ``bit`` in terms of the roots of its ``polynomial``."""
    threshold, left_decision = map_z_to_threshold(axis, polynomial), int(bool(polynomial.weights[0].is_positive))
    points = list(zip(axis.points.levels, axis.points.priors, axis.columns[bit].bits, strict=True))
    constant = sp.Add(*(prior for _, prior, value in points if value != left_decision))
    noise_scale = sp.sqrt(2 * axis.snr)
    tails = [(2 * value - 1) * prior * Q((threshold - level * d) * noise_scale) for level, prior, value in points]
    return RootSum(constant, polynomial.h.diff(z).as_expr(), sp.Add(*tails))
