"""LLRs as log-sum-exp over all points: for any one- or two-dimensional points, priors and a-priori LLRs.

On each axis, let the anchor c be the sample clipped to the range of the points. A point s has the exponent
g (s − c) (2 (x − c) − (s − c)), which is −g (x − s)² without the part that all points share. It is never positive,
and has no cancellation for a large sample. So the terms are summed directly, with a bias that uses the positive
exponents too, unless an entire class underflows. If only classes of the leading bits do, each group gets its own scale.
Otherwise each class is summed relative to its largest term, which takes twice as many exponentials.

The points are processed in the order of their labels, in groups of eight. Within a group the last three bits take all
their values, and share partial sums. The leading bits are constant, and use the group's total. Where labels are
missing, the groups are padded with points of prior zero.
"""

import copy
import math
import operator
from collections.abc import Callable, Iterable, Sequence
from functools import cache, reduce
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from symber.codegen.ir import IrNode, Program, as_index, as_node, clip, exp, log, maximum, minimum, where
from symber.kernels.llr.large_apriori import RelativeApriori, is_plain_sum_accurate
from symber.kernels.llr.precision import Output, get_limits
from symber.model.array_types import FloatArray

_GROUP_SIZE = 8

_Combine = Callable[[IrNode, IrNode], IrNode]
#: Maps a table name and its values to the entry of the current point.
_Lookup = Callable[[str, FloatArray], IrNode]


class _ScaledSum(NamedTuple):
    """The sum exp(peak) · total."""

    peak: IrNode
    total: IrNode


def _log_ratio(ones: _ScaledSum, zeros: _ScaledSum) -> IrNode:
    return (ones.peak - zeros.peak) + log(ones.total / zeros.total)


def _create_reducer(
    program: Program, get_term: Callable[[int], IrNode], combine: _Combine
) -> Callable[[tuple[int, ...]], IrNode]:
    """Return a function that combines the terms at some positions of a group, and shares partial results."""

    @cache
    def reduce_terms(positions: tuple[int, ...]) -> IrNode:
        if len(positions) == 1:
            return get_term(positions[0])
        half = len(positions) // 2
        return program.let("partial", combine(reduce_terms(positions[:half]), reduce_terms(positions[half:])))

    return reduce_terms


def _pad_to_groups(bits: NDArray[np.bool_]) -> tuple[NDArray[np.intp], NDArray[np.bool_]]:
    """Return the row of ``bits`` at each position of the groups (−1 for padding), and the bits at those positions."""
    count, width = bits.shape
    if count <= _GROUP_SIZE:
        rows = np.lexsort(bits.T[::-1])
        return rows, bits[rows]
    if width == 1:
        classes = [np.flatnonzero(bits[:, 0] == value) for value in (0, 1)]
        zeros, ones = (np.pad(indices, (0, -len(indices) % _GROUP_SIZE), constant_values=-1) for indices in classes)
        return np.concatenate([zeros, ones]), np.repeat([[False], [True]], [len(zeros), len(ones)], axis=0)
    weights, rows = 1 << np.arange(width)[::-1], np.full(2**width, -1)
    rows[bits @ weights] = np.arange(count)
    return rows, np.arange(2**width)[:, None] & weights > 0


class LogSumDemapper:
    """``points`` and ``bits`` have a row for each point, and ``apriori`` is empty or has a value for each bit."""

    def __init__(
        self,
        program: Program,
        points: FloatArray,
        priors: FloatArray,
        bits: NDArray[np.bool_],
        sample: Sequence[IrNode],
        g: IrNode,
        apriori: Sequence[IrNode] = (),
    ) -> None:
        self.program, self.sample, self.g, let = program, sample, g, program.let
        rows, self.bits = _pad_to_groups(bits)
        self.points, self.group_size = points[rows], min(len(bits), _GROUP_SIZE)
        sorted_priors = np.where(rows < 0, 0, priors[rows])
        self.log_priors = np.array([math.log(p / priors.max()) if p else -math.inf for p in sorted_priors])
        support = points[priors > 0]
        bounds = zip(sample, support.min(0), support.max(0), strict=True)
        self.anchors = [let("anchor", clip(x, low, high)) for x, low, high in bounds]
        self.offsets = [let("offset", 2.0 * (x - anchor)) for x, anchor in zip(sample, self.anchors, strict=True)]
        # An array, because np.maximum of two arrays is twice as fast as that of an array and a scalar.
        self.min_exponent = let("min_exponent", 0.0 * self.anchors[0] - get_limits(program).exponent_range)
        # A point of prior zero has no term, but must stay within the range of the others.
        self.points[np.isinf(self.log_priors)] = support[0]
        # An a-priori LLR is a penalty on the points with the less probable bit, so exponents stay non-positive.
        self.penalties = [(let("penalty", minimum(-value, 0)), let("penalty", minimum(value, 0))) for value in apriori]
        self.apriori = apriori
        self.relative_apriori: RelativeApriori | None = None
        rows_by_bit = enumerate(column.reshape(-1, self.group_size) for column in self.bits.T)
        #: The bits that are constant within a group, each with its value in every group.
        self.leading_bits = {bit: row[:, 0] for bit, row in rows_by_bit if row[0].all() or not row[0].any()}
        self.last_bits = [bit for bit in range(self.bits.shape[1]) if bit not in self.leading_bits]
        #: The penalty of the last bits at each position of a group, or nothing if there is none.
        self.position_penalties = [
            let("position_penalty", reduce(operator.add, (self.penalties[n][int(label[n])] for n in self.last_bits)))
            for label in self.bits[: self.group_size]
            if self.penalties and self.last_bits
        ]

    def _emit_metric(self, lookup: _Lookup) -> IrNode:
        terms = []
        for axis, (anchor, offset) in enumerate(zip(self.anchors, self.offsets, strict=True)):
            step = self.program.let("step", lookup("point", self.points[:, axis]) - anchor)
            terms.append(step * (offset - step))
        return reduce(operator.add, terms)

    def _emit_group_penalty(self, group: IrNode) -> IrNode | int:
        """Return the penalty of the leading bits, which all points of ``group`` share."""
        terms = [
            where(self.program.table("member", self.leading_bits[bit])[group] > 0, if_one, if_zero)
            for bit, (if_zero, if_one) in enumerate(self.penalties)
            if bit in self.leading_bits
        ]
        return self.program.let("group_penalty", reduce(operator.add, terms)) if terms else 0

    def _build_exponent(self, group: IrNode, position: int, group_penalty: IrNode | int) -> IrNode:
        lookup = self._create_lookup(slice(position, None, self.group_size), group)
        exponent = self.g * self._emit_metric(lookup)
        if self.log_priors.any():
            exponent += lookup("log_prior", self.log_priors)
        if self.relative_apriori:
            return exponent + self.relative_apriori.emit_log_ratio(self._get_label(lookup))
        return exponent + group_penalty + (self.position_penalties[position] if self.position_penalties else 0)

    def _get_label(self, lookup: _Lookup) -> list[IrNode]:
        return [lookup("bit", column.astype(float)) for column in self.bits.T]

    def _create_lookup(self, rows: slice | NDArray[np.bool_], counter: IrNode) -> _Lookup:
        def lookup(name: str, values: FloatArray) -> IrNode:
            subset = values[rows]
            return as_node(subset[0]) if (subset == subset[0]).all() else self.program.table(name, subset)[counter]

        return lookup

    def _reduce_classes(
        self, term: Callable[[IrNode], IrNode], combine: _Combine, identity: float
    ) -> list[list[IrNode]]:
        """Reduce the terms of the zeros and those of the ones of each bit with ``combine``."""
        program, size = self.program, self.group_size
        totals = [[program.let("class_total", identity) for _ in range(2)] for _ in self.bits.T]
        with program.loop("group", len(self.bits) // size) as group:
            group_penalty = self._emit_group_penalty(group)

            def emit_term(position: int) -> IrNode:
                return program.let("term", term(self._build_exponent(group, position, group_penalty)))

            reduce_terms = _create_reducer(program, emit_term, combine)
            for bit, pair in enumerate(totals):
                for value, total in enumerate(pair):
                    if bit in self.last_bits:
                        partial = reduce_terms(self._list_positions(bit, value))
                    elif combine is maximum:
                        partial = reduce_terms(tuple(range(size)))
                        partial += program.table("mask", np.where(self.leading_bits[bit] == value, 0, identity))[group]
                    else:
                        is_member = program.table("member", self.leading_bits[bit] == value)[group]
                        partial = reduce_terms(tuple(range(size))) * is_member
                    program.assign(total, combine(partial, total))
        return totals

    def _move_anchors(self) -> None:
        """Move c to the nearest point, so that the relevant exponents are small and keep the digits of the priors.

        Without priors that gains about two bits, which only single precision needs.
        """
        if not (self.log_priors.any() or self.penalties or self.program.single):
            return
        program, let = self.program, self.program.let
        best, nearest = let("best", -math.inf), [let("nearest", value) for value in self.points[0].tolist()]
        with program.loop("i", len(self.points)) as i:
            lookup = self._create_lookup(slice(None), i)
            metric = let("metric", self._emit_metric(lookup))
            for axis, coordinate in enumerate(nearest):
                program.assign(coordinate, where(metric > best, lookup("point", self.points[:, axis]), coordinate))
            program.assign(best, maximum(metric, best))
        self.anchors = nearest
        self.offsets = [let("offset", 2.0 * (x - c)) for x, c in zip(self.sample, nearest, strict=True)]

    def _emit_exp(self, exponent: IrNode) -> IrNode:
        return exp(maximum(exponent, self.min_exponent))

    def _emit_bias(self) -> IrNode:
        """Return a bias no larger than the constellation needs, as a large exponent is less accurate."""
        max_bias = get_limits(self.program).exponent_range - math.log(len(self.bits))
        return self.program.let("bias", minimum(self.g * float(np.sum(np.ptp(self.points, axis=0) ** 2)), max_bias))

    def _emit_class_sums(self) -> list[list[IrNode]]:
        bias = self._emit_bias()
        return self._reduce_classes(lambda exponent: self._emit_exp(exponent + bias), operator.add, 0.0)

    def emit_llrs(self, exact: bool, output: Output) -> None:
        """Emit the exact or the max-log LLRs, for a-priori LLRs of any magnitude."""
        labels = np.unique(self.bits[np.isfinite(self.log_priors)], axis=0)
        with self.program.if_chain() as when:
            if self.apriori and len(labels) < 2 ** labels.shape[1]:
                # A copy, because the methods replace attributes with variables that exist only in their branch.
                direct = copy.copy(self)
                with when(is_plain_sum_accurate(self.program, self.apriori)):
                    (direct.emit_exact if exact else direct.emit_maxlog)(output)
                with when(None):
                    self.relative_apriori = RelativeApriori(self.program, labels, self.apriori)
                    (self.emit_scaled if exact else self.emit_maxlog)(output)
            else:
                (self.emit_exact if exact else self.emit_maxlog)(output)

    def emit_maxlog(self, output: Output) -> None:
        self._move_anchors()
        for bit, (zeros, ones) in enumerate(self._reduce_classes(lambda exponent: exponent, maximum, -math.inf)):
            output(bit, ones - zeros)

    def emit_unscaled(self, output: Output) -> None:
        """Emit the exact LLRs from direct sums. Requires that no class underflows."""
        for bit, (zeros, ones) in enumerate(self._emit_class_sums()):
            output(bit, log(ones) - log(zeros))

    def emit_exact(self, output: Output) -> None:
        """Emit the methods in the order of their cost. Each runs if the previous one has underflowed."""
        program, let, all_bits = self.program, self.program.let, range(self.bits.shape[1])
        with program.if_chain() as when:
            sums = [[let("class_sum", 0) for _ in range(2)] for _ in all_bits]
            with program.emit_into(program.branch(self._is_gain_in_range(all_bits)).body):
                for target, value in zip(chain(*sums), chain(*self._emit_class_sums()), strict=True):
                    program.assign(target, value)
            with when(self._is_accurate(sums)):
                for bit, (zeros, ones) in enumerate(sums):
                    output(bit, log(ones) - log(zeros))
            if self._benefits_from_group_scales():
                classes = {bit: self._create_sums(2) for bit in all_bits}
                with program.emit_into(program.branch(self._is_gain_in_range(self.last_bits)).body):
                    self._accumulate_with_group_scales(classes)
                with when(self._is_accurate([[part.total for part in classes[bit]] for bit in self.last_bits])):
                    for bit, (zero_sum, one_sum) in classes.items():
                        direct = log(one_sum.total) - log(zero_sum.total)
                        output(bit, _log_ratio(one_sum, zero_sum) if bit in self.leading_bits else direct)
            with when(None):
                self.emit_scaled(output)

    def _is_gain_in_range(self, bits: Iterable[int]) -> IrNode:
        """Biased sums span twice the exponent range. At a higher gain, a class underflows even without noise."""
        return self.g * self._find_max_distance(bits) ** 2 < 2 * get_limits(self.program).exponent_range

    def _is_accurate(self, sums: list[list[IrNode]]) -> IrNode:
        """Each term that underflowed was rounded up, and their sum must be negligible. A skipped sum is zero."""
        limits = get_limits(self.program)
        return reduce(minimum, chain(*sums)) > len(self.bits) * math.exp(limits.negligible - limits.exponent_range)

    def _benefits_from_group_scales(self) -> bool:
        """Return whether the classes of the last bits stay in range up to at least twice the gain of the others."""
        if not (self.leading_bits and self.last_bits and np.isfinite(self.log_priors).all()):
            return False
        return 2 * self._find_max_distance(self.last_bits) ** 2 <= self._find_max_distance(self.leading_bits) ** 2

    def _accumulate_with_group_scales(self, classes: dict[int, list[_ScaledSum]]) -> None:
        """Sum each group relative to its largest term, with one exponential per point. All totals are biased.

        The classes of the leading bits consist of whole groups, and merge their scales. The others get direct sums.
        """
        program, let, bias = self.program, self.program.let, self._emit_bias()
        with program.loop("group", len(self.bits) // self.group_size) as group:
            exponents = self._emit_exponents(group)
            peak = let("peak", reduce(maximum, exponents))
            # The difference comes first, because a large peak would absorb the bias.
            terms = [let("term", self._emit_exp(exponent - peak + bias)) for exponent in exponents]
            sum_terms = _create_reducer(program, terms.__getitem__, operator.add)
            # The scale of the group spans twice the exponent range, so it is applied as two factors.
            root = let("root", self._emit_exp(0.5 * peak))
            for bit in self.last_bits:
                for value, (_, total) in enumerate(classes[bit]):
                    program.assign(total, total + sum_terms(self._list_positions(bit, value)) * root * root)
            group_sum = _ScaledSum(peak, sum_terms(tuple(range(self.group_size))))
            for bit, is_one in self.leading_bits.items():
                branch = program.branch(program.table("member", is_one)[group] > 0)
                for class_sum, body in zip(classes[bit], (branch.orelse, branch.body), strict=True):
                    with program.emit_into(body):
                        self._add_to_sum(class_sum, group_sum)

    def _add_to_sum(self, target: _ScaledSum, part: _ScaledSum) -> None:
        """Add ``part`` with one exponential. Both totals have the same bias, so the peaks show which is negligible."""
        let, assign = self.program.let, self.program.assign
        gap = let("gap", target.peak - part.peak)
        ratio = let("ratio", exp(-minimum(abs(gap), 2 * get_limits(self.program).negligible)))
        assign(target.total, where(gap > 0, target.total + ratio * part.total, ratio * target.total + part.total))
        assign(target.peak, maximum(part.peak, target.peak))

    def _list_positions(self, bit: int, value: int) -> tuple[int, ...]:
        """Return the positions in a group at which one of the last bits has ``value``."""
        return tuple(np.flatnonzero(self.bits[: self.group_size, bit] == value).tolist())

    def emit_scaled(self, output: Output) -> None:
        """Emit the exact LLRs from sums with separate scales, for any sample and gain."""
        for bit, (zeros, ones) in enumerate(self._emit_scaled_sums()):
            output(bit, _log_ratio(ones, zeros))

    def _find_max_distance(self, bits: Iterable[int]) -> float:
        """Return the maximum distance from a point to a class of one of ``bits``."""
        distances = np.linalg.norm(self.points[:, None] - self.points, axis=2)
        return float(max(distances[:, self.bits[:, n] == value].min(axis=1).max() for n in bits for value in (0, 1)))

    def _emit_scaled_sums(self) -> list[list[_ScaledSum]]:
        """Sum each class relative to its largest term, with two exponentials per point for any number of bits.

        With the groups as the rows of a matrix, one goes to the point's row sum, which serves the leading bits. The
        other goes to its column sum, and those eight sums serve the last bits.
        """
        self._move_anchors()
        if self.leading_bits:
            columns, classes = self._find_peaks()
            self._accumulate(columns, classes)
        else:
            columns, classes = [_ScaledSum(exponent, as_node(1)) for exponent in self._emit_exponents(as_index(0))], {}
        return [
            classes.get(bit)
            or [self._merge_sums([columns[n] for n in self._list_positions(bit, value)]) for value in (0, 1)]
            for bit in range(self.bits.shape[1])
        ]

    def _emit_exponents(self, group: IrNode) -> list[IrNode]:
        penalty = self._emit_group_penalty(group)
        return [self.program.let("exponent", self._build_exponent(group, n, penalty)) for n in range(self.group_size)]

    def _create_sums(self, count: int) -> list[_ScaledSum]:
        return [_ScaledSum(self.program.let("peak", -math.inf), self.program.let("total", 0)) for _ in range(count)]

    def _find_peaks(self) -> tuple[list[_ScaledSum], dict[int, list[_ScaledSum]]]:
        """Return zero sums with their final peaks, for the columns and for the classes of the leading bits."""
        program, let, leading_bits = self.program, self.program.let, self.leading_bits
        columns, classes = self._create_sums(self.group_size), {bit: self._create_sums(2) for bit in leading_bits}
        with program.loop("group", len(self.bits) // self.group_size) as group:
            exponents = self._emit_exponents(group)
            for column, exponent in zip(columns, exponents, strict=True):
                program.assign(column.peak, maximum(exponent, column.peak))
            top = let("top", reduce(maximum, exponents))
            for bit, pair in classes.items():
                for value, class_sum in enumerate(pair):
                    mask = program.table("mask", np.where(leading_bits[bit] == value, 0, -math.inf))[group]
                    program.assign(class_sum.peak, maximum(top + mask, class_sum.peak))
        return columns, classes

    def _accumulate(self, columns: list[_ScaledSum], classes: dict[int, list[_ScaledSum]]) -> None:
        program, leading_bits = self.program, self.leading_bits
        with program.loop("group", len(self.bits) // self.group_size) as group:
            exponents = self._emit_exponents(group)
            for column, exponent in zip(columns, exponents, strict=True):
                program.assign(column.total, column.total + self._emit_ratio(exponent, column.peak))
            group_sum = self._merge_sums([_ScaledSum(exponent, as_node(1)) for exponent in exponents])
            for bit, (zeros, ones) in classes.items():
                is_one = program.table("member", leading_bits[bit])[group]
                peak = where(is_one > 0, ones.peak, zeros.peak)
                partial = program.let("partial", group_sum.total * self._emit_ratio(group_sum.peak, peak))
                program.assign(zeros.total, zeros.total + partial * (1.0 - is_one))
                program.assign(ones.total, ones.total + partial * is_one)

    def _emit_ratio(self, exponent: IrNode, peak: IrNode) -> IrNode:
        if np.isinf(self.log_priors).any():
            # Points of prior zero have the exponent −inf, which may also be the peak.
            exponent, peak = (maximum(value, -get_limits(self.program).huge) for value in (exponent, peak))
        return self._emit_exp(exponent - peak)

    def _merge_sums(self, parts: list[_ScaledSum]) -> _ScaledSum:
        peak = self.program.let("peak", reduce(maximum, [part.peak for part in parts]))
        terms = [self._emit_ratio(part.peak, peak) * part.total for part in parts]
        return _ScaledSum(peak, self.program.let("total", reduce(operator.add, terms)))
