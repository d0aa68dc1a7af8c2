"""Kernels for a bit without a closed form: thresholds from piecewise fits, and the BER from their Gaussian tails."""

from bisect import bisect_right
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import accumulate
from math import inf, nan

from symber.codegen.ir import IrNode, Program, as_index, call, clip, maximum, sqrt, where
from symber.model.axis import Axis
from symber.numeric.line.mixture import MAX_GAIN, MIN_GAIN, build_mixtures
from symber.numeric.line.solver import get_threshold_curves
from symber.numeric.line.threshold_fits import TERM_COUNT, CurvePiece, fit_threshold_curve


class TabulatedBit:
    def __init__(self, axis: Axis, bit: int, exact: bool) -> None:
        self._axis, self._mixture = axis, build_mixtures(axis)[bit]
        self._curves = get_threshold_curves(axis, bit, exact)
        self._count = len(self._curves.indices)
        self._mirrored = exact and self._mixture.is_symmetric
        self._ids = range(self._count // 2 if self._mirrored else 0, self._count)
        # For each threshold, the number of the mixture's points on its left.
        positions = list(self._mixture.net)
        self._splits = [bisect_right(positions, self._axis.positions[k - 1]) for k in self._curves.indices]

    def _get_directions(self, gain: float) -> dict[int, float]:
        """Return the decision (±1) on the right of each real threshold."""
        virtual = {index for m in self._curves.find_merges() if m.gain > gain for index in m.vanishing}
        real = [index for index in range(self._count) if index not in virtual]
        return {index: -self._curves.first_sign * (-1) ** rank for rank, index in enumerate(real)}

    def _compute_base_ber(self, gain: float) -> float:
        """Return the BER without the tails: the total prior of the points in decision regions of the other bit."""
        splits = [self._splits[index] for index in self._get_directions(gain)]
        total = self._mixture.floor
        for i, weight in enumerate(self._mixture.net.values()):
            if self._curves.first_sign * (-1) ** sum(split <= i for split in splits) * weight < 0:
                total += abs(weight)
        return float(total)

    @contextmanager
    def _loop_thresholds(self, program: Program, g: IrNode) -> Iterator[tuple[IrNode, IrNode, IrNode]]:
        """Loop over the thresholds, yielding the counter, the position and the direction (0 if virtual)."""
        sizes = float(self._axis.energy) ** 0.5, float(self._axis.positions[-1] - self._axis.positions[0])
        fits = [fit_threshold_curve(self._curves, index, sizes) for index in self._ids]
        piece_lists = [([CurvePiece(0.0)] if fit.pieces[0].low else []) + fit.pieces for fit in fits]
        pieces = [piece for entries in piece_lists for piece in entries]
        directions = [
            self._get_directions(piece.low).get(index, 0)
            for index, entries in zip(self._ids, piece_lists, strict=True)
            for piece in entries
        ]
        table, let = program.table, program.let
        column = {name: table(name, [getattr(piece, name) for piece in pieces]) for name in CurvePiece._fields}
        with program.loop("k", len(fits)) as k:
            first = let("first", as_index(table("first", [0, *accumulate(map(len, piece_lists))])[k]))
            passed = let("offset", 0)
            with program.loop("j", table("breaks", [len(entries) - 1 for entries in piece_lists])[k]) as j:
                program.assign(passed, passed + where(g < column["low"][first + j + 1], 0, 1))
            piece = let("piece", first + as_index(passed))
            tau = sqrt(maximum(g - column["origin"][piece], 0))
            u = let("u", (tau - column["centre"][piece]) * column["scale"][piece])
            row = let("row", piece * TERM_COUNT)
            value = column["polynomial"][row + (TERM_COUNT - 1)]
            for n in reversed(range(TERM_COUNT - 1)):
                value = let("horner", value * u + column["polynomial"][row + n])
            order = let("order", table("order", [fit.order for fit in fits])[k])
            divisor = where(order > 1, g, where(order > 0, sqrt(g), 1))
            x = let("threshold", column["middle"][piece] + column["shift"][piece] / g + value / divisor)
            yield k, x, let("direction", table("direction", directions)[piece])

    def store_thresholds(
        self, program: Program, g: IrNode, start: int, store: Callable[[IrNode, IrNode], None]
    ) -> None:
        if not self._count:
            return
        with self._loop_thresholds(program, program.let("bounded", clip(g, 1e-305, MAX_GAIN))) as (k, x, direction):
            # At zero gain, a divergent threshold is infinite.
            limit = where((g > 0) | (abs(x) < 1e100), x, x * inf)
            value = program.let("real", where(call("==", direction, 0), nan, limit))
            if self._mirrored:
                store(start + self._count - 1 - self._ids[0] - k, 2 * float(self._mixture.centre) - value)
            store(k + (start + self._ids[0]), value)

    def emit_ber(self, program: Program, gain: IrNode) -> IrNode:
        g, table = program.let("bounded", clip(gain, MIN_GAIN, MAX_GAIN)), program.table
        total = program.let("pber", self._compute_base_ber(0.0))
        if merges := sorted({event.gain for event in self._curves.find_merges()}):
            with program.loop("j", len(merges)) as j:
                bases = table("base", [self._compute_base_ber(merge) for merge in merges])
                program.assign(total, where(g < table("merge", merges)[j], total, bases[j]))
        if not self._count or not self._mixture.net:
            return total
        factors = [1 if self._mirrored and 2 * index + 1 != self._count else 0.5 for index in self._ids]
        root = program.let("root_gain", sqrt(g))
        with self._loop_thresholds(program, g) as (k, x, direction):
            tails = program.let("tails", 0)
            with program.loop("i", len(self._mixture.points)) as i:
                splits = table("split", [self._splits[index] for index in self._ids])
                sign = program.let("sign", where(i < splits[k], 1, -1))
                tail = call("erfc", (x - table("point", self._mixture.points)[i]) * (sign * root))
                program.assign(tails, tails - sign * table("weight", self._mixture.weights)[i] * tail)
            program.assign(total, total + table("factor", factors)[k] * direction * tails)
        return total
