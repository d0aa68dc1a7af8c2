"""LLRs of arbitrary levels, from the nearest point of each class and its neighbours.

The axis is partitioned into cells in which no class changes its nearest point, and tables give those points for each
cell. With the nearest zero at b and the nearest one at a, the max-log value is the line g (a − b) (2x − a − b).
The exact value adds ln(ones / zeros), where each class is summed relative to its nearest point r. A point s then
has the exponent g (s − r) (2 (x − r) − (s − r)) ≤ 0, and only a few points on either side matter.
At a high gain, none matters for most samples, and their exact value is the line plus the log-ratio of two priors.
"""

import math
from bisect import bisect_right
from collections.abc import Iterable
from fractions import Fraction

import numpy as np

from symber.codegen.ir import IrNode, Program, as_index, exp, gate, log, maximum, minimum, sqrt, where
from symber.kernels.llr.precision import Output, get_limits
from symber.model.array_types import FloatArray
from symber.model.axis import Axis
from symber.numeric.line.nearest import NearestInterval, find_intervals, get_class_indices


def log_prior_range(axis: Axis) -> float:
    """Return the logarithm of the ratio of the largest prior to the smallest non-zero prior."""
    return math.log(max(axis.priors) / min(prior for prior in axis.priors if prior))


def emit_unit_cell(program: Program, M: int, x: IrNode) -> IrNode:
    """Return ⌊x⌋ + M, clamped to [0, 2M − 1]. The sum x + M could round into the next cell, so it is not formed."""
    # The test is false for NaN, which must not become an index.
    integer = program.let("int_part", as_index(where(abs(x) < M, abs(x), M - 1)))
    return program.let("cell", M + integer - as_index(gate(x < 0, 1)) * (2 * integer + 1))


class NearestPointDemapper:
    """Emits the cell of a sample, and the LLRs from it. Every class must have a point with a non-zero prior."""

    def __init__(self, program: Program, axis: Axis, x: IrNode, g: IrNode) -> None:
        self.program, self.axis, self.x, self.g = program, axis, x, g
        self.classes = [[get_class_indices(axis, bit, value) for value in (0, 1)] for bit in range(len(axis.columns))]
        self.intervals = [find_intervals(*map(self._get_positions, pair)) for pair in self.classes]
        M = len(axis.positions)
        if axis.is_lattice:
            self.ends = list(map(Fraction, range(1 - M, M)))
            self.cell = emit_unit_cell(program, M, x)
        else:
            self.ends = sorted({s.end for intervals in self.intervals for s in intervals if s.end is not None})
            self.cell = self._emit_search()

    def _get_positions(self, points: list[int]) -> list[Fraction]:
        return [self.axis.positions[i] for i in points]

    def _emit_search(self) -> IrNode:
        """Emit a binary search, with one lookup for each bit of the cell index."""
        program, depth = self.program, len(self.ends).bit_length()
        ends = program.table("end", [-math.inf, *map(float, self.ends), *[math.inf] * (2**depth - len(self.ends))])
        position = program.let("position", 0)
        for step in (2**n for n in reversed(range(depth))):
            position = program.let("position", position + gate(self.x > ends[as_index(position) + step], float(step)))
        return program.let("cell", as_index(position))

    def _list_intervals(self, bit: int) -> list[NearestInterval]:
        ends = [s.end for s in self.intervals[bit] if s.end is not None]
        return [self.intervals[bit][n] for n in (0, *(bisect_right(ends, end) for end in self.ends))]

    def _lookup(self, name: str, values: Iterable[Fraction | float]) -> IrNode:
        return self.program.table(name, list(map(float, values)))[self.cell]

    def _emit_line(self, bit: int) -> IrNode:
        zeros, ones = map(self._get_positions, self.classes[bit])
        pairs = [(ones[s.one], zeros[s.zero]) for s in self._list_intervals(bit)]
        slope = self._lookup("slope", [2 * (a - b) for a, b in pairs])
        root = self._lookup("root", [(a + b) / 2 for a, b in pairs])
        return self.g * slope * (self.x - root)

    def emit_maxlog(self, output: Output) -> None:
        """Emit the max-log LLRs. Requires equal priors."""
        for bit in range(len(self.classes)):
            output(bit, self._emit_line(bit))

    def emit_exact(self, output: Output) -> None:
        """Emit the exact LLRs. The log-priors may span a third of ``exponent_range``."""
        program = self.program
        depth = get_limits(program).negligible + log_prior_range(self.axis)
        branch = program.branch(self.g * self._emit_min_separation() > depth, per_sample=True)
        with program.emit_into(branch.body):
            for bit, (zeros, ones) in enumerate(self.classes):
                priors = self.axis.priors
                ratios = [math.log(priors[ones[s.one]] / priors[zeros[s.zero]]) for s in self._list_intervals(bit)]
                output(bit, self._emit_line(bit) + (self._lookup("log_prior_ratio", ratios) if any(ratios) else 0))
        with program.emit_into(branch.orelse):
            g = program.let("positive_gain", maximum(self.g, 1 / get_limits(program).huge))
            for bit, (zeros, ones) in enumerate(self.classes):
                cells = self._list_intervals(bit)
                zero_sum = self._emit_class_sum(zeros, [s.zero for s in cells], g)
                one_sum = self._emit_class_sum(ones, [s.one for s in cells], g)
                output(bit, self._emit_line(bit) + log(one_sum / zero_sum))

    def _emit_min_separation(self) -> IrNode:
        """Emit a lower bound on (x − s)² − (x − r)², for the nearest point r of any class and its other points s.

        For the neighbour s on one side, that is 2 |s − r| times the distance from x to their midpoint. The least such
        line over all classes is concave, so on a cell it lies above the line from the nearest midpoint to its value
        at the far end of the cell.
        """
        ends = np.array([-math.inf, *map(float, self.ends), math.inf])
        neighbourhoods = []
        for bit, pair in enumerate(self.classes):
            indices = np.transpose([(s.zero, s.one) for s in self._list_intervals(bit)])
            for points, nearest in zip(pair, indices, strict=True):
                padded = np.array([-math.inf, *map(float, self._get_positions(points)), math.inf])
                neighbourhoods.append([padded[nearest + shift] for shift in range(3)])
        # Each has a row for each class and a column for each cell. A missing neighbour is infinite.
        left, centre, right = np.swapaxes(neighbourhoods, 0, 1)
        bounds = []
        for sign, neighbour, far_end in (1, left, ends[1:]), (-1, right, ends[:-1]):
            slopes, roots = _find_lower_lines(sign * centre, sign * neighbour, sign * far_end)
            bounds.append(self._lookup("gap_slope", sign * slopes) * (self.x - self._lookup("gap_root", sign * roots)))
        return self.program.let("separation", minimum(*bounds))

    def _emit_class_sum(self, points: list[int], nearest: list[int], g: IrNode) -> IrNode:
        program, let, limits = self.program, self.program.let, get_limits(self.program)
        levels, count = list(map(float, self._get_positions(points))), len(points)
        priors = [self.axis.priors[i] / max(self.axis.priors) for i in points]
        is_weighted = set(priors) != {1}
        total = let("total", self._lookup("prior", [priors[n] for n in nearest]) if is_weighted else 1.0)
        if count == 1:
            return total
        # The class is padded on both sides with points at infinity, whose terms are zero.
        point = program.table("point", [*[-math.inf] * count, *levels, *[math.inf] * count])
        log_prior = program.table("log_prior", [*[0.0] * count, *map(math.log, priors), *[0.0] * count])
        origin = let("origin", self._lookup("origin", [count + n for n in nearest]))
        centre = let("centre", self._lookup("centre", [self._get_positions(points)[n] for n in nearest]))
        twice = let("two_delta", 2.0 * (self.x - centre))
        depth = limits.negligible + math.log(max(priors) / min(priors))
        term_count = _bound_term_count(levels, depth, g)
        # The neighbours alternate: the first towards the sample, the first away from it, the second towards it, …
        direction = let("direction", where(twice < 0, -1, 1))
        offsets = program.table("offset", [k * sign for k in range(1, count) for sign in (1, -1)])
        with program.loop("n", let("term_count", where(term_count > 0, minimum(term_count, 2 * count - 2), 0))) as n:
            neighbour = let("neighbour", as_index(origin + direction * offsets[n]))
            step = let("step", point[neighbour] - centre)
            exponent = g * step * (twice - step) + (log_prior[neighbour] if is_weighted else 0.0)
            # Terms far below the smallest prior are negligible, and clamping them keeps exp fast.
            program.assign(total, total + exp(maximum(exponent, math.log(min(priors)) - 2 * limits.negligible)))
        return total


def _find_lower_lines(centre: FloatArray, left: FloatArray, right_end: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the slope and the root of a line below (x − left)² − (x − centre)² of all classes, for each cell."""
    slopes, midpoints = 2 * (centre - left), (centre + left) / 2
    roots = midpoints.max(axis=0)
    with np.errstate(all="ignore"):
        # For an unbounded or empty cell the quotient is NaN, and the slope of the class itself is a valid bound.
        chords = np.fmax(slopes, slopes * (right_end - midpoints) / (right_end - roots))
    # Without any neighbour, the line is infinite.
    return np.nan_to_num(chords.min(axis=0), posinf=1.0), roots


def _bound_term_count(levels: list[float], depth: float, g: IrNode) -> IrNode:
    """Bound the number of neighbours with an exponent above −depth. The loop rounds the result up.

    The n-th neighbour's exponent is at most −g gap² (n² − 1) / 4, for the smallest gap of the class. It is also at
    most −g span², where span is the minimum width of (n − 1) / 2 gaps. That bound is tighter where gaps differ.
    """
    gaps = np.diff(levels)
    if not gaps.any():
        return g + 2.0 * len(levels)
    # Any k gaps are wider than k times their mean, less this slack.
    slack = np.ptp(np.append(0, np.cumsum(gaps - gaps.mean())))
    by_span = (sqrt(depth / g) + float(slack)) * float(2 / gaps.mean())
    if not gaps.all():
        return by_span
    return minimum(sqrt(1.0 + float(4 * depth / gaps.min() ** 2) / g) - 1.0, by_span)
