"""An error rate as a sum of Gaussian tails (Theorem 1 of Ivanov et al., 2013).

For a given point, crossing a threshold causes an error if the near side decides for its bit, and otherwise undoes one.
So each pair of a point and a threshold adds or subtracts the tail beyond that threshold. At high SNR every distance is
positive, so only tails are summed, and no digits are lost.

References:
    M. Ivanov, F. Brännström, A. Alvarado and E. Agrell, "On the exact BER of bit-wise demodulators for one-dimensional
        constellations", IEEE Trans. Commun. 61(4), 2013.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import sympy as sp

from symber.model.axis import get_pam_levels
from symber.model.pattern import Pattern
from symber.symbolic.builders import thresholds
from symber.symbolic.builders.thresholds import (
    LEVEL_SCALE,
    NOISE_SCALE,
    Decisions,
    Scale,
    ThresholdParts,
    find_moving_bits,
)
from symber.symbolic.constellation.axis import SymbolicAxis
from symber.symbolic.constellation.lattice import d
from symber.symbolic.constellation.points import s
from symber.symbolic.formula.indexed import Sum, SumOver, i, j, k, make_name, make_table, n
from symber.symbolic.formula.parts import FormulaPart, define
from symber.symbolic.roots.solvability import has_stable_form
from symber.symbolic.symbols import Q

#: {distance: the weight of its tail}
Tails = dict[sp.Expr, sp.Expr]
#: The tail beyond a distance, or its mean over the fading.
Tail = Callable[[sp.Expr], sp.Expr]
Cases = Sequence[tuple[Sequence[sp.Expr], sp.Expr]]
Total = Callable[[Tail, sp.Symbol], sp.Expr]

# The maximum number of explicit terms of a sum, with fixed and with SNR-dependent thresholds.
_MAX_FIXED_TERMS, _MAX_MOVING_TERMS = 16, 10
# With more pairs of a point and a threshold, the terms cannot collapse to that few.
_MAX_PAIRS = 64


class TailSum(NamedTuple):
    """An error rate: the ``floor`` at infinite SNR, plus ``total(tail, index)``.

    The distances are in the units of ``scale``. A sum that is not explicit runs over ``index``.
    """

    floor: sp.Expr
    total: Total
    parts: list[FormulaPart]
    scale: Scale
    #: The individual terms, if they are known.
    tails: Tails | None = None

    @property
    def is_fixed(self) -> bool:
        """Whether the thresholds are the same at every SNR."""
        return self.scale == LEVEL_SCALE


def collect_tails(terms: Iterable[tuple[sp.Expr, sp.Expr]]) -> Tails:
    weights: Tails = defaultdict(lambda: sp.S.Zero)
    for distance, weight in terms:
        weights[distance] += weight
    return {distance: weight for distance, weight in weights.items() if weight != 0}


def make_tail_sum(floor: sp.Expr, tails: Tails, parts: list[FormulaPart], scale: Scale) -> TailSum:
    """Return the explicit sum of ``tails``, or an indexed sum if there are many at odd multiples of one distance."""
    step = min(tails) if len(tails) > _MAX_FIXED_TERMS else None
    if step is None or not all((distance / step).is_odd for distance in tails):
        return TailSum(floor, lambda tail, _: sp.Add(*(w * tail(x) for x, w in tails.items())), parts, scale, tails)
    count, common = (max(tails) / step + 1) // 2, sp.gcd_list(list(tails.values()))
    weights = {(index,): tails.get((2 * index - 1) * step, 0) / common for index in range(1, count + 1)}
    part = define(make_name("w", n), make_table([n], weights), "the weight[s] of a term")

    def total(tail: Tail, _: sp.Symbol) -> sp.Expr:
        return common * Sum(make_name("w", n) * tail((2 * n - 1) * step), (n, 1, count))

    return TailSum(floor, total, [*parts, part], scale, tails)


def _make_term(
    side: sp.Expr, sent: sp.Expr, left: sp.Expr, position: sp.Expr, point: sp.Expr
) -> tuple[sp.Expr, sp.Expr]:
    """Return the distance and the sign of a tail.

    ``side`` is 1 for a point left of the threshold, else −1. The bit ``sent`` and the decision ``left`` of the
    threshold are 1 for a one, and −1 for a zero.
    """
    return side * (position - point), side * sent * left


def _iter_bit_terms(
    bits: Sequence[int],
    points: Sequence[sp.Expr],
    priors: Sequence[sp.Expr],
    left: dict[int, int],
    positions: dict[int, sp.Expr],
) -> Iterable[tuple[sp.Expr, sp.Expr]]:
    """Yield the tails of one bit: from the last threshold to the first, and for each from the nearest point on."""
    for index in reversed(positions):
        for point in sorted(range(len(bits)), key=lambda point: abs(2 * (point - index) + 1)):
            side = 1 if point < index else -1
            distance, sign = _make_term(side, 2 * bits[point] - 1, 2 * left[index] - 1, positions[index], points[point])
            yield distance, sign * priors[point]


def beta(index: int) -> sp.Symbol:
    return sp.Symbol(f"beta_{index}", real=True)


def build_beta_tails(pattern: Pattern, unit: sp.Expr, priors: Sequence[sp.Expr] | None = None) -> Tails:
    """Return the exact BER of a PAM pattern in the symbols β_k, whether or not these have a closed form."""
    M, is_symmetric = pattern.M, pattern.symmetry != "ASY"
    mirrored = {index: sp.sign(2 * index - M) * beta(max(index, M - index)) for index in pattern.threshold_indices}
    positions = mirrored if is_symmetric else {index: beta(index) for index in mirrored}
    points, left = (
        [level * unit for level in get_pam_levels(M)],
        {index: pattern.bits[index - 1] for index in positions},
    )
    return collect_tails(_iter_bit_terms(pattern.bits, points, priors or [sp.Rational(1, M)] * M, left, positions))


def _error_floor(bits: Sequence[int], priors: Sequence[sp.Expr], decisions: Decisions) -> sp.Expr:
    """Return the total prior of the coincident points that lie in a region of the other bit at every SNR."""
    decided = [(decisions.first + sum(index <= point for index in decisions.left)) % 2 for point in range(len(bits))]
    return sp.Add(*(prior for prior, sent, decision in zip(priors, bits, decided, strict=True) if sent != decision))


def _choose_scale(axis: SymbolicAxis, is_fixed: bool) -> Scale:
    """Choose the scale. The threshold of two points is most familiar at unit energy."""
    if is_fixed:
        return LEVEL_SCALE
    return thresholds.unit_energy_scale(axis) if axis.has_two_points else NOISE_SCALE


class ReceivedPoints(NamedTuple):
    """The received positions of the points of an axis under impairments, in levels."""

    #: The position of point i.
    position: sp.Expr
    #: For each value of the interfering symbol, the positions of all points and the probability of that value.
    cases: Cases
    #: Averages a term over those values.
    mean: Callable[[sp.Expr], sp.Expr] = lambda term: term
    #: The positions of all points as names, for a single sum under that mean.
    named_positions: Sequence[sp.Expr] = ()


def build_ber_sum(axis: SymbolicAxis, exact: bool, received: ReceivedPoints | None = None) -> TailSum:
    """Return the BER of an axis, which is the mean over its bits, in its shortest form."""
    is_moving = exact and bool(find_moving_bits(axis))
    if not is_moving and axis.lattice and not axis.is_shaped and received is None:
        return _sum_midpoint_tails(axis)
    received = received or ReceivedPoints(s(i), [(list(axis.points.levels), sp.S.One)])
    decided = [thresholds.get_decisions(axis, bit, exact) for bit in axis.bits]
    is_central = axis.lattice is not None and all(list(regions.left) == [axis.M / 2] for regions in decided)
    scale = _choose_scale(axis, not is_moving and (axis.points.is_equiprobable or is_central))
    bounds = thresholds.define_thresholds(axis, exact, scale)
    floors = [_error_floor(axis.columns[bit].bits, axis.points.priors, decided[bit]) for bit in axis.bits]
    floor, parts = sp.Add(*floors) / len(floors), [*axis.parts, *bounds.parts]
    is_closed = not exact or all(has_stable_form(axis, bit) for bit in axis.bits)
    pairs = axis.M * sum(len(regions.left) for regions in decided)

    def try_explicit(cases: Cases) -> Tails | None:
        if not is_closed or len(cases) * pairs > _MAX_PAIRS:
            return None
        tails = collect_tails(_iter_terms(axis, exact, bounds, scale, cases))
        return tails if len(tails) <= (_MAX_FIXED_TERMS if scale == LEVEL_SCALE else _MAX_MOVING_TERMS) else None

    if (tails := try_explicit(received.cases)) is not None:
        return make_tail_sum(floor, tails, parts, scale)
    if received.named_positions and (tails := try_explicit([(received.named_positions, sp.S.One)])):
        return TailSum(floor, _average_tails(tails, received), parts, scale)
    total, sum_parts = _build_nested_sums(axis, exact, bounds, scale, received)
    return TailSum(floor, total, [*parts, *sum_parts], scale)


def _average_tails(tails: Tails, received: ReceivedPoints) -> Total:
    common = sp.gcd_list([weight.as_coeff_Mul(rational=True)[0] for weight in tails.values()])
    return lambda tail, _: common * received.mean(sp.Add(*(w / common * tail(x) for x, w in tails.items())))


def _sum_midpoint_tails(axis: SymbolicAxis) -> TailSum:
    """Return the BER for midpoint thresholds, which lie at odd distances from equally spaced points."""
    sums = map(sum, zip(*(pattern.maxlog_coefficients for pattern in axis.columns), strict=True))
    terms = ((sp.S(2 * index + 1), sp.Rational(total, axis.M * len(axis.columns))) for index, total in enumerate(sums))
    return make_tail_sum(sp.S.Zero, collect_tails(terms), axis.parts, LEVEL_SCALE)


def _iter_terms(
    axis: SymbolicAxis, exact: bool, bounds: ThresholdParts, scale: Scale, cases: Cases
) -> Iterable[tuple[sp.Expr, sp.Expr]]:
    for bit, pattern in enumerate(axis.columns):
        left = thresholds.get_decisions(axis, bit, exact).left
        positions = thresholds.get_positions(axis, bit, exact, bounds, scale)
        for levels, weight in cases:
            weights = [weight * prior / len(axis.columns) for prior in axis.points.priors]
            yield from _iter_bit_terms(pattern.bits, [level * scale.unit for level in levels], weights, left, positions)


def _build_nested_sums(
    axis: SymbolicAxis, exact: bool, bounds: ThresholdParts, scale: Scale, received: ReceivedPoints
) -> tuple[Total, list[FormulaPart]]:
    """Sum over the bits j, their thresholds k and the points i."""
    side, left = make_name("epsilon", i, k), thresholds.c(axis, k)
    sets, parts = thresholds.define_index_sets(axis, exact)
    parts = [*thresholds.define_bits(axis), *parts]
    side_meaning = "the side of a threshold on which a point lies"
    remark = thresholds.describe_central_threshold(axis, exact)
    parts.append(define(side, sp.sign(k - i + sp.S.Half), side_meaning, remark=remark))
    lefts = {(bit, at): v for bit in axis.bits for at, v in thresholds.get_decisions(axis, bit, exact).left.items()}
    if any(value != axis.columns[bit].bits[at - 1] for (bit, at), value in lefts.items()):
        # With coincident or unused points, the decision left of a threshold can differ from the bit of point k.
        left = make_name("e" if exact else "etilde", *axis.bit(), k)
        rows = {(*axis.bit(bit), at): 2 * value - 1 for (bit, at), value in lefts.items()}
        meaning = f"the {'' if exact else 'max-log '}decision[s] left of a threshold"
        parts.append(define(left, make_table([*axis.bit(), k], rows), meaning))
    distance, sign = _make_term(side, thresholds.c(axis, i), left, bounds.name, received.position * scale.unit)
    common, prior = axis.points.prior(i).as_independent(i, as_Add=False)

    def total(tail: Tail, _: sp.Symbol) -> sp.Expr:
        coefficient, mean = received.mean(tail(distance)).as_coeff_Mul()
        bit_sum = SumOver.from_term(Sum(prior * sign * mean, (i, 1, axis.M)), k, sets)
        return common * coefficient * (Sum(bit_sum, (j, 0, axis.bits[-1])) / len(axis.bits) if axis.bit() else bit_sum)

    return total, parts


def build_ser_sum(axis: SymbolicAxis, max_terms: int) -> TailSum:
    """Return the SER of an axis: the priors of the points that are never decided for, and two tails for each other.

    A point that is hidden at low SNR has equal thresholds, so its two tails add up to one. With more than ``max_terms``
    distinct distances, the sum is not explicit.
    """
    points = axis.points.drop_undecided()
    floor = sp.Add(*(prior for index, prior in enumerate(axis.points.priors, 1) if index not in axis.points.deciding))
    scale, M = _choose_scale(axis, points.is_equiprobable), len(points.levels)
    boundary, parts = thresholds.define_maxlog_threshold(points, scale)
    renumbered = {part.name: part for part in points.parts} if points != axis.points else {}
    parts = [*({part.name: part for part in axis.parts} | renumbered).values(), *parts]
    if points.is_equiprobable:
        tails = collect_tails(((high - low) / 2, 2 * points.priors[0]) for low, high in pairwise(points.levels))
        if len(tails) <= max_terms:
            return make_tail_sum(floor, tails, parts, scale)

    def sum_pair(tail: Tail, index: sp.Expr | int) -> sp.Expr:
        """Return the tails of two neighbours beyond their threshold."""
        if points.is_equiprobable:
            return 2 * points.priors[0] * tail((s(index + 1) - s(index)) / 2)
        position, (low, high) = boundary.func(index), (s(at) * scale.unit for at in (index, index + 1))
        return points.prior(index) * tail(position - low) + points.prior(index + 1) * tail(high - position)

    def total(tail: Tail, index: sp.Symbol) -> sp.Expr:
        if M == 2:
            return sum_pair(tail, 1).xreplace({s(at): level for at, level in enumerate(points.levels, 1)})
        common, rest = sp.factor_terms(sum_pair(tail, index), fraction=False).as_independent(index, as_Add=False)
        return common * Sum(rest, (index, 1, M - 1))

    return TailSum(floor, total, parts, scale)


def list_paper_terms(axis: SymbolicAxis) -> dict[str, list[sp.Expr]]:
    """Return the terms of the exact and max-log BER of a lattice pattern, in d and the centred thresholds β_k."""
    (pattern,), factor = axis.columns, sp.sqrt(2 * axis.snr)
    exact = build_beta_tails(pattern, d, replace(axis, uses_nu=True).points.priors)
    lattice = thresholds.require_lattice(axis)
    midpoints = {beta(at): axis.convert_snr(lattice.maxlog_threshold(at)) for at in range(pattern.M)}
    maxlog = collect_tails((sp.expand(distance.xreplace(midpoints)), weight) for distance, weight in exact.items())
    fixed = sorted((distance for distance in maxlog if distance.free_symbols <= {d}), key=lambda x: x.subs(d, 1))
    sums = {"ber": exact, "maxlog_ber": {distance: maxlog[distance] for distance in [*fixed, *maxlog]}}
    return {name: [weight * Q(distance * factor) for distance, weight in terms.items()] for name, terms in sums.items()}
