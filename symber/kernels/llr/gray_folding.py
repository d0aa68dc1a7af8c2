"""LLRs of Gray-labeled, equally spaced points, by folding the axis. No lookup table is needed.

The points are the odd integers, x is the sample, and a point s has the likelihood exp(−g (x − s)²).

**Folding.** Bit 0 changes at x = 0. The Gray code is a mirror image on either side, so bit 1 changes where
u₁ = M/2 − |x| is zero, bit 2 where u₂ = M/4 − |u₁| is, and so on. The sign of u_j is the bit of the nearest point,
and a_j = |u_j| is the distance to the bit's nearest threshold. The nearest point with the other bit is a_j + 1
away. Every midpoint is the threshold of some bit, so the nearest point of all is 1 − p away, for p = min a_j.
The difference of the two squares is the max-log value, g (a_j + p) (a_j + 2 − p).

**The exact value** adds ln(same / other), where each class is summed relative to its nearest point. Let the origin
be the nearest threshold of any bit but the last, and let the sample lie at v, between 0 and 2. With A = exp(−8g),
z = exp(−4g v) and w = exp(−4g (2 − v)), the points around it have these likelihoods:

    position      −3       −1      1     3      5
    likelihood    z² A     z       1     w      w² A

All others are below A³. The pair behind the origin differs from the nearest point in the one bit with a_j ≤ 2, and
the point at 5 in the one with 2 < a_j < 4. The last bit is shared with the point at −1.

**Integers** need fewer digits. With f(t) = ln(1 + e⁻ᵗ) and p_j = min(a_0, …, a_j), the exact |L_j| of m bits is
the max-log value plus

    f(4g a_(m−1)) + [a_j > 2] f(4g v)     for j < m − 1, and f(4g v) for the last bit,
    − f(4g (M/2ʲ + 1) p_(j−1))            for j > 0.

The three terms are those of w, z and the other class's second threshold. The measured remainder is below 2A.
"""

import math
from collections.abc import Sequence

from symber.codegen.ir import IrNode, Program, call, clip, exp, gate, log, maximum, minimum, where
from symber.kernels.llr.precision import Output, get_limits
from symber.model.labeling import Labeling
from symber.model.pattern import Pattern
from symber.model.scalar_validation import is_power_of_two

# f(t) is max(0, height − slope · t)⁸ within 0.003, and an LLR has three such terms.
_HEIGHT, _SLOPE, _APPROXIMATION_ERROR = 0.95549, 0.090464, 0.009
# The error bound of an integer LLR before rounding: 0.25, less a margin for floating-point errors.
_MAX_ERROR = 0.24


def find_gray_folds(columns: tuple[Pattern, ...]) -> list[tuple[int, int]] | None:
    """Return (bit of the Gray code, −1 if negated else 1) for each column, or None if a column is not a Gray bit."""
    if not is_power_of_two(columns[0].M):
        return None
    gray = list(enumerate(Labeling("gray", columns[0].M).patterns))
    known = {p: (level, 1) for level, p in gray} | {p.negated(): (level, -1) for level, p in gray}
    return [known[column] for column in columns] if all(column in known for column in columns) else None


def get_min_folding_gain(program: Program) -> float:
    """Return the gain above which A³ is negligible."""
    return get_limits(program).negligible / 24


def emit_min_three_term_gain(program: Program, scale: IrNode) -> IrNode:
    """Solve |scale| (2 exp(−8g) + ``_APPROXIMATION_ERROR``) = ``_MAX_ERROR`` for g. NaN means no solution."""
    margin = program.let("margin", _MAX_ERROR / abs(scale) - _APPROXIMATION_ERROR)
    return program.let("min_gain", where(margin > 1e-6, log(clip(0.5 * margin, 1e-9, 1)) * -0.125, math.nan))


class GrayFoldingDemapper:
    """Emits the distances from a sample to the thresholds, and the LLRs from them. Requires M ≥ 4."""

    def __init__(self, program: Program, M: int, x: IrNode, g: IrNode) -> None:
        self.program, self.M, self.g, let = program, M, g, program.let
        self.abs_x = let("abs_x", abs(x))
        # Beyond the last point, every distance grows by the same excess. Keeping it separate avoids cancellation.
        self.folds, self.distances = [x], [let("distance", minimum(self.abs_x, M - 1))]
        self.excess = let("excess", self.abs_x - self.distances[0])
        self.v = self.p = self.distances[0]
        #: p_j, for each j.
        self.minima = [self.p]
        for level in range(1, M.bit_length() - 1):
            self.folds.append(let("fold", float(M >> level) - self.distances[-1]))
            # This is |fold|, measured from the nearest threshold so far, which avoids rounding where it is small.
            self.distances.append(let("distance", abs(float(M >> level) - self.p if level > 1 else self.folds[-1])))
            self.v, self.p = self.p, let("p", minimum(self.p, self.distances[-1]))
            self.minima.append(self.p)
        self.offset = let("offset", 2.0 - self.p + 2.0 * self.excess)

    def _copy_sign(self, level: int, magnitude: IrNode | float) -> IrNode:
        return call("copysign", magnitude, self.folds[level])

    def _square_difference(self, level: int) -> IrNode:
        a = self.distances[level]
        return (a + self.p) * (a + self.offset)

    def emit_maxlog(self, folds: list[tuple[int, int]], output: Output) -> None:
        for bit, (level, sign) in enumerate(folds):
            value = self._copy_sign(level, self.g) * self._square_difference(level)
            output(bit, value if sign > 0 else -value)

    def emit_corrections(self, g: IrNode, scale: IrNode) -> list[IrNode]:
        """Return scale · (exact |L| − max-log |L|) for each level. Unlike ``self.g``, ``g`` excludes the scale."""
        let, max_slope = self.program.let, get_limits(self.program).max_factor
        slope = let("slope", minimum(g, max_slope) * (4 * _SLOPE))

        def f(distance: IrNode, factor: int = 1) -> IrNode:
            power = let("base", maximum(_HEIGHT - factor * slope * distance, 0))
            for _ in range(2):
                power = let("power", power * power)
            return power * power

        w, z = let("f_of_w", f(self.distances[-1] + self.excess)), let("f_of_z", f(self.v))
        sums = [*(w + gate(a > 2, z) for a in self.distances[:-1]), z]
        for level in range(1, len(sums)):
            sums[level] -= f(self.minima[level - 1], (self.M >> level) + 1)
        return [scale * terms for terms in sums]

    def emit_integers(
        self, folds: list[tuple[int, int]], limit: int, corrections: Sequence[IrNode], output: Output
    ) -> None:
        """Store max-log LLRs clipped to ±limit, and 0 for NaN. ``corrections`` are added to the magnitudes.

        Clipping the magnitude takes one operation instead of three. All bits of an axis share the quadratic
        g (a + p) (a + offset) = g a² + linear · a + constant, whose terms are positive, so each bit takes two more.
        Here linear = g (p + offset) = 2g (1 + excess), and constant = g p · offset.
        """
        let, two_g = self.program.let, 2.0 * self.g
        linear = let("linear", two_g * self.excess + two_g)
        constant = let("constant", self.p * (linear - self.g * self.p))
        bound = let("bound", gate(call("==", constant, constant), limit))
        for bit, (level, sign) in enumerate(folds):
            a = self.distances[level]
            intercept = constant + corrections[level] if corrections else constant
            magnitude = let("magnitude", (self.g * a + linear) * a + intercept)
            value = self._copy_sign(level, where(magnitude < bound, magnitude, bound))
            output(bit, value if sign > 0 else -value)

    def emit_exact(self, folds: list[tuple[int, int]], output: Output) -> None:
        """Emit the exact LLRs, for gains of at least ``get_min_folding_gain``."""
        log_ratios = self._emit_log_ratios()
        for bit, (level, sign) in enumerate(folds):
            value = self._copy_sign(level, 1.0) * (self.g * self._square_difference(level) + log_ratios[level])
            output(bit, value if sign > 0 else -value)

    def _emit_log_ratios(self) -> list[IrNode]:
        let, M, abs_x = self.program.let, self.M, self.abs_x
        negligible = get_limits(self.program).negligible

        def emit_decay(name: str, distance: IrNode | float) -> IrNode:
            # The lower bound keeps products from becoming subnormal, which is slow.
            return let(name, exp(maximum(-4.0 * self.g * distance, -negligible)))

        A, w = emit_decay("A", 2.0), emit_decay("w", self.distances[-1] + self.excess)
        # In the outermost cell, the origin is the edge of the constellation, and no point lies behind it.
        z = let("z", gate(abs_x <= M - 2, emit_decay("unmasked", self.v)))
        zA, wA = let("zA", z * A), let("wA", w * A)
        # Next to the edge, the point at 5 or at −5 is missing.
        wA_if_ahead = let("wA_if_ahead", gate((abs_x < M - 4) | (abs_x > M - 2), wA))
        behind, ahead, near = let("behind", z + z * zA), let("ahead", w * wA_if_ahead), let("nearest_two", 1.0 + w)
        # A later bit has two thresholds at the same distance from the origin. The second adds z^(run length + 1).
        far, power = {}, let("power", z * z)
        for level in reversed(range(1, len(self.distances) - 1)):
            power = let("power", maximum(power * power, 2.0 ** -(2 * negligible)))
            far[level] = gate(self.distances[level] > (M >> level) - 2, z * power)
        ratios = []
        for level, a in enumerate(self.distances[:-1]):
            same = near + gate(a > 2, behind) + gate((a <= 2) | (a >= 4), ahead)
            other = 1.0 + where(a <= 2, zA, gate(a < 4, wA * A)) + far.get(level, 0.0)
            ratios.append(call("log_ratio", let("same", same), let("other", other)))
        # The last bit's other class is taken relative to the point at 3, which brings in the one at −5.
        last_behind = gate((abs_x < M - 6) | (abs_x >= M - 4), zA * A) if M > 4 else 0.0
        other = let("other", 1.0 + wA_if_ahead + z * z * z * (1.0 + last_behind))
        return [*ratios, call("log_ratio", 1.0 + z, other)]
