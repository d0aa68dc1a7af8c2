"""Exact LLRs of equally spaced, equiprobable points with any labeling and any gain, from a window of terms.

The points are 2 apart, x is the sample, and a point s has the likelihood exp(−g (x − s)²). Let u be the
distance from the sample to its nearest point, and count steps j from that point towards the sample. Relative to the
nearest point, point j has the likelihood exp(−4 g j (j − u)). Each ratio of neighbours is A = exp(−8 g) times the one
before, so only a few terms matter. They give the total of all points, and the other class of each bit; the nearest
point's class is their difference. If the other class is too far to share the scale of the total, it is summed relative
to its own nearest point on each side. Tables give those points for each half of each point's cell.
"""

from typing import NamedTuple

import numpy as np

from symber.codegen.ir import IrNode, Program, as_index, exp, gate, log, maximum, minimum, sqrt, where
from symber.kernels.llr.nearest import emit_unit_cell
from symber.kernels.llr.precision import Output, get_limits
from symber.model.axis import get_pam_levels
from symber.model.pattern import Pattern

# Up to this many steps away, the other class shares the scale of the total if possible, which saves exponentials.
_MAX_UNSCALED_STEPS = 4


class _Neighbour(NamedTuple):
    """The nearest point with the other bit, on one side. Steps count towards the sample."""

    steps: int
    present: bool
    start: int


def _get_flag_index(M: int, bit: int, point: int, direction: int) -> int:
    return 4 * M * bit + (point if direction > 0 else 3 * M - 1 - point)


def _find_neighbours(column: Pattern) -> tuple[list[int], list[list[_Neighbour]]]:
    """Return class membership flags, and the nearer and the farther neighbour for each half of each point's cell.

    From a neighbour's ``start`` on, the flags mark the points of its class that lie behind it.
    """
    M, bits = column.M, column.bits
    flags = [int(b == bit) for bit in (0, 1) for order in (1, -1) for b in (*bits[::order], *[-1] * M)]
    rows = []
    for cell in range(2 * M):
        point, towards = cell // 2, 1 if cell % 2 else -1
        other, candidates = 1 - bits[point], []
        for direction in (1, -1):
            ahead = range(point, M if direction > 0 else -1, direction)
            if (i := next((i for i in ahead if bits[i] == other), None)) is not None:
                candidates.append(_Neighbour((i - point) * towards, True, _get_flag_index(M, other, i, direction)))
        candidates.sort(key=lambda neighbour: abs(neighbour.steps - 0.25))
        rows.append([*candidates, _Neighbour(candidates[0].steps, False, M)][:2])
    return flags, rows


class _Window:
    """The terms around a sample. ``total`` is the likelihood of all points, relative to the nearest."""

    def __init__(self, program: Program, M: int, x: IrNode, g: IrNode) -> None:
        self.program, self.limits, let = program, get_limits(program), program.let
        self.cell = emit_unit_cell(program, M, x)
        self.u = let("u", abs(x - program.table("centre", np.repeat(get_pam_levels(M), 2))[self.cell]))
        self.rate = let("rate", -4.0 * g)
        # u exceeds 1 only beyond the last point, where nothing lies ahead.
        self.inner = let("inner", minimum(self.u, 1))
        self.log_A = 2.0 * self.rate
        self.A = let("A", self._decay(self.log_A))
        # Term j is at most exp(−4 g j (j − 1)), which is negligible for j ≥ root + 1/2. The first two terms are
        # separate and a loop rounds its count up, so ``extra_terms`` is three less than that.
        root = sqrt(0.25 + self.limits.negligible / 4 / maximum(g, 1 / self.limits.huge))
        self.extra_terms = let("extra_terms", where(root - 2.5 > 0, minimum(root - 2.5, M - 2), 0))
        points = np.arange(2 * M) // 2
        ahead = let("ahead", program.table("ahead", np.where(np.arange(2 * M) % 2, M - 1 - points, points))[self.cell])
        sides = [(ahead, 1.0 - self.inner), (let("behind", float(M - 1) - ahead), 1.0 + self.u)]
        self.total = let("total", 1)
        self.first_ratios = [let("first_ratio", self._decay(self.rate * exponent)) for _, exponent in sides]
        for (count, _), first_ratio in zip(sides, self.first_ratios, strict=True):
            ratio = let("ratio", first_ratio)
            term = let("term", gate(count > 0, ratio))
            program.assign(self.total, self.total + term)
            # The second term is at most A, so it is skipped at high gain.
            with program.loop("j", self.extra_terms + gate(self.log_A >= -self.limits.negligible, 1)) as j:
                program.assign(ratio, ratio * self.A)
                program.assign(term, term * ratio)
                program.assign(self.total, self.total + gate(count > j + 1, term))

    def _decay(self, exponent: IrNode) -> IrNode:
        """Return exp(exponent), bounded below so that a product of two results cannot underflow."""
        return exp(maximum(exponent, -self.limits.exponent_range / 2))

    def _sum_side(self, flags: list[int], neighbours: list[_Neighbour], steps: IrNode, u: IrNode) -> IrNode:
        """Sum the likelihoods of the other class on one side, relative to its nearest point."""
        program, cell = self.program, self.cell
        present = [n.present for n in neighbours]
        total = program.let("side_sum", 1.0 if all(present) else program.table("present", present)[cell])
        # The next point has at most A times the likelihood of the nearest.
        with program.emit_into(program.branch(self.log_A < -self.limits.negligible).orelse):
            ratio = program.let("ratio", self._decay(self.rate * (abs(2.0 * steps - u) + 1.0)))
            program.assign(total, total + program.table("next", [flags[n.start + 1] for n in neighbours])[cell] * ratio)
            with program.emit_into(program.branch(self.extra_terms <= 0).orelse):
                start = program.let("start", as_index(program.table("start", [n.start + 2 for n in neighbours])[cell]))
                term = program.let("term", ratio)
                with program.loop("j", self.extra_terms) as j:
                    program.assign(ratio, ratio * self.A)
                    program.assign(term, term * ratio)
                    program.assign(total, total + program.table("flag", flags)[start + j] * term)
        return total

    def _emit_unscaled_ratio(self, column: Pattern, flags: list[int], steps: int) -> IrNode:
        """Return ln(other class / nearest point's class), with both in the scale of ``total``."""
        program, other = self.program, self.program.let("other", 0)
        for sign, first_ratio in zip((1, -1), self.first_ratios, strict=True):
            cells = [(cell // 2, sign if cell % 2 else -sign) for cell in range(2 * column.M)]
            starts = [_get_flag_index(column.M, 1 - column.bits[i], i, direction) + 1 for i, direction in cells]
            start = program.let("start", as_index(program.table("start", starts)[self.cell]))
            ratio, term = program.let("ratio", first_ratio), program.let("term", first_ratio)
            with program.loop("j", minimum(self.extra_terms + (steps + 1.0), column.M - 1)) as j:
                program.assign(other, other + program.table("flag", flags)[start + j] * term)
                program.assign(ratio, ratio * self.A)
                program.assign(term, term * ratio)
        return log(other / (self.total - other))

    def emit_llr(self, column: Pattern) -> IrNode:
        program, (flags, rows) = self.program, _find_neighbours(column)
        steps, value = max(abs(row[0].steps) for row in rows), program.let("log_ratio", self.u)
        if steps <= _MAX_UNSCALED_STEPS:
            lowest = self.limits.negligible - self.limits.exponent_range / 2
            branch = program.branch((self.u + float(steps)) * (self.rate * steps) > lowest)
            with program.emit_into(branch.body):
                program.assign(value, self._emit_unscaled_ratio(column, flags, steps))
            with program.emit_into(branch.orelse):
                program.assign(value, self._emit_scaled_ratio(flags, rows))
        else:
            program.assign(value, self._emit_scaled_ratio(flags, rows))
        sign = program.table("sign", np.repeat([1 - 2 * bit for bit in column.bits], 2))[self.cell]
        return value * sign

    def _emit_scaled_ratio(self, flags: list[int], rows: list[list[_Neighbour]]) -> IrNode:
        """Return the same log-ratio, with the other class relative to its own nearest point."""
        program, let = self.program, self.program.let
        near, far = ([row[i] for row in rows] for i in (0, 1))
        steps = let("steps", program.table("near", [n.steps for n in near])[self.cell])
        log_scale = let("log_scale", self.rate * (steps * (steps - self.u)))
        other = self._sum_side(flags, near, steps, self.u)
        if any(n.present for n in far):
            far_steps = let("far_steps", program.table("far", [n.steps for n in far])[self.cell])
            cross = self._decay(self.rate * ((far_steps - steps) * (far_steps + steps - self.inner)))
            other = let("other", other + self._sum_side(flags, far, far_steps, self.inner) * cross)
        return log_scale + log(other / (self.total - other * self._decay(log_scale)))


def emit_window_llrs(program: Program, columns: tuple[Pattern, ...], x: IrNode, g: IrNode, output: Output) -> None:
    window_terms = _Window(program, columns[0].M, x, g)
    for bit, column in enumerate(columns):
        output(bit, window_terms.emit_llr(column))
