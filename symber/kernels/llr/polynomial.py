"""Exact LLRs of equally spaced, equiprobable points with any labeling, from the threshold polynomial.

The points are 1 − M, 3 − M, …, M − 1, x is the sample, and a point s has the likelihood exp(−g (x − s)²). With
z = exp(4 g x) and A = exp(−8 g), the likelihoods of s + 1 and s − 1 differ by the factor z A^(s/2). So a few
exponentials give all M terms, and L is the logarithm of the ratio of the ones' terms to the zeros'. The terms are
relative to that of the point −1, or 0 for an odd M, and grow to exp(g M²), which limits the gain.

**Mirroring** raises that limit by a factor of four. If reflection keeps or negates every bit, L follows from its value
at |x|. The positive points then form a constellation of half the size around M/2, with a separate scale. The negative
points are summed relative to −1, from where their terms decrease. Those that underflow are negligible if each class
has a positive point or is the entire negative half. Both halves share the powers of A, so 4 must divide M.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from symber.codegen.ir import IrNode, Program, exp, log, maximum, minimum, sqrt, where
from symber.kernels.llr.precision import Output, get_limits
from symber.model.axis import get_pam_levels
from symber.model.pattern import Pattern

# Below this M, the polynomial without mirroring already reaches a BER of 1e-15.
_MIN_MIRRORED_SIZE = 8
# A sample this many standard deviations of the noise beyond the last point is an outlier.
_OUTLIER_SIGMAS = 4.0


def _find_max_distance(columns: Sequence[tuple[int, ...]], M: int) -> int:
    """Return the maximum distance from a sample within the constellation to the origin or to a class."""
    distances = np.abs(np.arange(1 - M, M)[:, None] - np.array(get_pam_levels(M)))
    classes = [np.equal(bits, bit) for bits in columns for bit in set(bits)]
    return max(M, *(int(distances[:, members].min(axis=1).max()) for members in classes))


class PolynomialDemapper:
    """The method for one labeling. ``size`` is the number of points whose terms share a scale."""

    def __init__(self, program: Program, columns: tuple[Pattern, ...]) -> None:
        self.program, self.columns, M = program, columns, columns[0].M
        is_symmetric = all(column.symmetry != "ASY" for column in columns)
        self.is_mirrored = is_symmetric and M >= _MIN_MIRRORED_SIZE and M % 4 == 0
        self.size = M // 2 if self.is_mirrored else M
        self.max_distance = _find_max_distance([column.bits[-self.size :] for column in columns], self.size)

    @property
    def max_gain(self) -> float:
        """The gain up to which only outliers are out of range. The noise has the standard deviation 1 / √(2g)."""
        root = math.sqrt(get_limits(self.program).exponent_range)
        # The second bound keeps a margin of 1: when mirrored, x = 0 lies that far beyond the first positive point.
        return min((root - _OUTLIER_SIGMAS / math.sqrt(2)) / self.max_distance, root / (self.max_distance + 1)) ** 2

    def _emit_margin(self, g: IrNode) -> IrNode:
        """Return how far beyond the points a sample may lie, with every relevant g · distance² in range."""
        limits = get_limits(self.program)
        radius = sqrt(limits.exponent_range / maximum(g, 1 / limits.max_factor**2))
        return self.program.let("margin", radius - self.max_distance)

    def is_in_range(self, x: IrNode, g: IrNode) -> IrNode:
        margin, centred = self._emit_margin(g), abs(x) - self.size if self.is_mirrored else x
        return abs(centred) < where(margin > 0, margin + float(self.size - 1), 0)

    def emit_max_sample(self, g: IrNode) -> IrNode:
        """Return the largest |x| that is in range, for a gain below ``max_gain``."""
        return minimum(self._emit_margin(g) + float(self.columns[0].M - 1), get_limits(self.program).max_factor)

    def emit_exact(self, x: IrNode, g: IrNode, output: Output) -> None:
        if self.is_mirrored:
            return self._emit_mirrored(x, g, output)
        sum_class = self._create_summer(self._emit_terms(x, g, self._emit_powers(g, (self.size - 1) // 2)))
        for bit, column in enumerate(self.columns):
            output(bit, log(sum_class(column.bits, 1) / sum_class(column.bits, 0)))
        return None

    def _emit_powers(self, g: IrNode, count: int) -> list[IrNode]:
        """Emit A^(s/2) at the first ``count`` midpoints s > 0: A, A², …, or for an odd size A^(1/2), A^(3/2), …"""
        let, is_odd = self.program.let, self.size % 2
        A = let("A", exp(-8.0 * g))
        powers = [let("power", exp(-4.0 * g)) if is_odd else A]
        for j in range(2, count + 1):
            # Every eighth power is computed with exp, so that rounding errors do not accumulate.
            powers.append(let("power", powers[-1] * A if j % 8 else exp(-4.0 * (2 * j - is_odd) * g)))
        return powers

    def _emit_terms(self, x: IrNode, g: IrNode, powers: list[IrNode]) -> list[IrNode]:
        """Emit the likelihoods of ``size`` points around zero, from left to right."""
        let = self.program.let
        z = let("z", exp(4.0 * g * x))
        inverse, terms = let("inverse", 1.0 / z), [let("term", 1)]
        if self.size % 2 == 0:
            terms.append(z)
        for power in powers[: (self.size - 1) // 2]:
            terms = [let("term", terms[0] * (inverse * power)), *terms, let("term", terms[-1] * (z * power))]
        return terms

    def _create_summer(self, terms: list[IrNode]) -> Callable[[tuple[int, ...], int], IrNode]:
        """Return a function of (bits, value) that sums the terms at which ``bits`` equals ``value``."""

        @cache
        def sum_terms(members: tuple[int, ...]) -> IrNode:
            """Sum along a binary tree, so that the bits of a structured labeling share partial sums."""
            if len(members) == 1:
                return terms[members[0]]
            level = (members[0] ^ members[-1]).bit_length() - 1
            halves = [tuple(i for i in members if i >> level & 1 == value) for value in (0, 1)]
            return self.program.let("partial", sum_terms(halves[0]) + sum_terms(halves[1]))

        return lambda bits, bit: sum_terms(tuple(i for i, b in enumerate(bits) if b == bit))

    def _emit_mirrored(self, x: IrNode, g: IrNode, output: Output) -> None:
        """``near`` are the terms of the positive points, relative to M/2 − 1. ``far`` are those of −1, −3 and so on."""
        let, limits, half = self.program.let, get_limits(self.program), self.size
        abs_x, powers = let("abs_x", abs(x)), self._emit_powers(g, half - 1)
        # This is 0 at x = 0, where a bit that reflection negates has L = 0 exactly.
        sign = let("sign", x / maximum(abs_x, 1 / limits.huge))
        near = self._emit_terms(let("centred", abs_x - half), g, powers)
        # The log-likelihood ratio of the points 1 and −1.
        gap = let("gap", 4.0 * g * abs_x)
        ratio, far = let("ratio", exp(maximum(-gap, -limits.exponent_range))), [let("term", 1)]
        for power in powers:
            far.append(let("term", far[-1] * (ratio * power)))
        far_scale = let("far_scale", near[0] * ratio)
        near_sum, far_sum = self._create_summer(near), self._create_summer(far)
        for bit, column in enumerate(self.columns):
            right, left = column.bits[half:], column.bits[half - 1 :: -1]
            if len(set(right)) == 1:
                # The term of the point 1 may underflow. Where it is below 1, the point M/2 − 1 is the reference.
                # ``log_scale`` is the log-likelihood ratio of the reference point and −1.
                log_scale = maximum(gap, g * half * (2.0 * abs_x - (half - 2)))
                value = log(near_sum(right, right[0]) / (maximum(near[0], 1) * far_sum(left, left[0]))) + log_scale
                value = value if right[0] else -value
            else:
                zeros, ones = (near_sum(right, b) + far_scale * far_sum(left, b) for b in (0, 1))
                value = log(ones / zeros)
            output(bit, value * sign if column.symmetry == "ARE" else value)
