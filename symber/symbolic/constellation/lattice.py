"""Equally spaced points with equal or Maxwell–Boltzmann priors: the constellations that have series.

References:
    F. R. Kschischang and S. Pasupathy, "Optimal nonuniform signaling for Gaussian channels", IEEE Trans. Inf. Theory
        39(3), 913–929, 1993.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

import sympy as sp

from symber.model.axis import Axis, get_pam_levels
from symber.symbolic.functions.elementary import wrap_constant
from symber.symbolic.symbols import gamma

d = sp.Symbol("d", positive=True)
nu = sp.Symbol("nu", positive=True)
Z = sp.Symbol("Z", positive=True)

# The error that rounding each prior to float64 causes in the logarithm of a ratio.
_ROUNDING = 2e-15
# A fraction or a decimal this short does not match sixteen digits by chance.
_SIMPLE_DENOMINATOR = 10**4
_SHORT_DECIMAL = 10


@dataclass(frozen=True)
class Lattice:
    """Points n d for n = 1 − M, 3 − M, …, M − 1, with any common offset, with priors exp(−ν n²) / Z."""

    M: int
    shaping: sp.Expr = sp.S.Zero

    def maxlog_threshold(self, k: int) -> sp.Expr:
        """Return the position, relative to the centre, where two adjacent terms of h balance: z = A^(M/2 − k)."""
        return (2 * k - self.M) * (d + nu / (gamma * d) if self.shaping else d)


def _excess_energies(M: int) -> list[int]:
    """Return n² minus that of the innermost level, for each level n. Its prior is lower by e^(ν · excess)."""
    levels = get_pam_levels(M)
    return [n * n - levels[M // 2] ** 2 for n in levels]


def _iter_shapings(priors: tuple[Fraction, ...]) -> Iterator[sp.Expr]:
    """Yield candidate values of ν, the most plausible first."""
    middle, excess = len(priors) // 2, _excess_energies(len(priors))
    ratio = priors[middle] / priors[middle + 1]
    estimate = math.log(priors[middle] / priors[0]) / excess[0]
    decimals = [sp.Rational(f"{estimate:.{digits}g}") for digits in range(1, 18)]
    for fraction, fallbacks in (
        (ratio.limit_denominator(_SIMPLE_DENOMINATOR) if ratio < _SIMPLE_DENOMINATOR else 0, decimals[:_SHORT_DECIMAL]),
        (ratio, decimals[_SHORT_DECIMAL:]),
    ):
        if fraction:
            yield sp.log(wrap_constant(sp.Rational(fraction))) / excess[middle + 1]
        yield from fallbacks


def find_lattice(axis: Axis) -> Lattice | None:
    """Return the axis as a lattice with equal or Maxwell–Boltzmann priors, if it is one."""
    M, middle = axis.M, axis.M // 2
    if not axis.is_lattice or not all(axis.priors):
        return None
    if axis.is_uniform:
        return Lattice(M)
    if M == 2:
        return None
    ratio, excess = axis.priors[middle] / axis.priors[middle + 1], _excess_energies(M)
    if not axis.exact_inputs[1].is_rounded:
        # Exact priors must follow the distribution exactly.
        step, pairs = excess[middle + 1], zip(axis.priors, excess, strict=True)
        is_shaped = ratio > 1 and all(p * ratio ** (energy // step) == axis.priors[middle] for p, energy in pairs)
        return Lattice(M, sp.log(wrap_constant(sp.Rational(ratio))) / step) if is_shaped else None
    logs = [math.log(axis.priors[middle] / prior) for prior in axis.priors]
    for shaping in _iter_shapings(axis.priors):
        value = float(shaping)
        errors = [abs(value * energy - log) for energy, log in zip(excess, logs, strict=True)]
        if value > 0 and max(errors) <= _ROUNDING * (1 + logs[0]):
            return Lattice(M, shaping)
    return None
