"""The density of the max-log LLRs, as a finite sum of Gaussian pieces.

In units of d, the sample x has the standard deviation 1 / a. While the most likely one and the most likely zero are
unchanged, L is the line a² δ (x − c), where δ is their distance. Each line equals l at one x, and if that x lies in the
line's interval, it contributes the density of x divided by its slope.
"""

from itertools import pairwise, product
from typing import NamedTuple

import sympy as sp

from symber.model.errors import NoClosedForm
from symber.numeric.line import nearest
from symber.symbolic.builders import llrs
from symber.symbolic.builders.llrs import METRIC_MEANING, has_pieces, list_members
from symber.symbolic.constellation.axis import BitOrder, SymbolicAxis, a
from symber.symbolic.constellation.points import s
from symber.symbolic.formula.indexed import MaxOver, Sum, SumOver, b, i, j, k, make_name, make_table, n
from symber.symbolic.formula.parts import Formula, FormulaPart, FormulaRow, define, pin_part
from symber.symbolic.functions.elementary import Piecewise, Step
from symber.symbolic.symbols import l

x = sp.Symbol("x", real=True)
# With unequal priors every pair of a one and a zero has a term, and the formula grows with the cube of M.
_MAX_PAIRED_POINTS = 16


def _step(argument: sp.Expr) -> sp.Expr:
    return make_name("u", of=[argument])


class _LinearPiece(NamedTuple):
    """A piece of the LLR, a² δ (x − c), and the values of L / a² at its left and its right end."""

    delta: sp.Expr
    c: sp.Expr
    start: sp.Expr
    end: sp.Expr


def _find_pieces(axis: SymbolicAxis, bit: int) -> list[_LinearPiece]:
    """Return the linear pieces for equal priors, where the lines and their intervals are fixed."""
    zeros, ones = (sorted({axis.points.levels[p - 1] for p in list_members(axis, bit, value)}) for value in (0, 1))
    intervals, lines = nearest.find_intervals(zeros, ones), []
    bounds = pairwise([-sp.oo, *(interval.end for interval in intervals[:-1]), sp.oo])
    for interval, ends in zip(intervals, bounds, strict=True):
        delta, c = ones[interval.one] - zeros[interval.zero], (ones[interval.one] + zeros[interval.zero]) / 2
        lines.append(_LinearPiece(delta, c, *(delta * (end - c) for end in ends)))
    return lines


def _sum_pieces(axis: SymbolicAxis, density: sp.Lambda) -> tuple[sp.Expr, list[FormulaPart]]:
    """Sum over the fixed pieces. Adjacent pieces share their step, so rounding cannot count both at a kink."""
    bit, pieces_by_bit = axis.bit(), {axis.bit(bit): _find_pieces(axis, bit) for bit in axis.bits}
    lines = {(*key, position): line for key, pieces in pieces_by_bit.items() for position, line in enumerate(pieces, 1)}
    starts = {key: line.start for key, line in lines.items()}
    starts |= {(*key, len(pieces) + 1): pieces[-1].end for key, pieces in pieces_by_bit.items()}
    count, (delta, c, start) = make_name("J", *bit), (make_name(name, *bit, n) for name in ("delta", "c", "r"))
    position, window = make_name("x", *bit, n), make_name("w", *bit, n)
    steps = _step(l / a**2 - start) - _step(l / a**2 - start.subs(n, n + 1))
    gap = "the level of the nearest one less that of the nearest zero"
    parts = [
        define(
            count,
            make_table(bit, {key: len(pieces) for key, pieces in pieces_by_bit.items()}),
            "the number[s] of linear pieces",
        ),
        pin_part(delta, make_table([*bit, n], {key: line.delta for key, line in lines.items()}), gap),
        pin_part(c, make_table([*bit, n], {key: line.c for key, line in lines.items()}), "their midpoint"),
        pin_part(
            start, make_table([*bit, n], dict(sorted(starts.items()))), "the value of $l/a^{2}$ where a piece starts"
        ),
        pin_part(position, c + l / (a**2 * delta), "the level at which a piece passes $l$"),
        pin_part(window, steps / delta, "the weight[s] of a piece, which is 0 outside it"),
    ]
    return Sum(window * density(position), (n, 1, count)), parts


def _tabulate_gaussians(axis: SymbolicAxis) -> tuple[sp.Expr, list[FormulaPart]]:
    """Tabulate the Gaussians in each range of l: one for each transmitted point and each line that covers the range."""
    mean, std = sp.symbols("mu sigma", real=True)
    gaussian, rows = make_name(r"\mathcal{N}", of=[mean, std]), {}
    for bit, value in product(axis.bits, (0, 1)):
        lines, sent = _find_pieces(axis, bit), [axis.points.levels[p - 1] for p in list_members(axis, bit, value)]
        cases = []
        for low, high in pairwise(sorted({-sp.oo, sp.oo, *(line.start for line in lines)})):
            covering = [line for line in lines if min(line.start, line.end) <= low < max(line.start, line.end)]
            total = sp.Add(*(gaussian.func(delta * (v - c), abs(delta)) for delta, c, *_ in covering for v in sent))
            cases.append((total, high == sp.oo or sp.Lt(l / a**2, high, evaluate=False)))
        rows[*axis.bit(bit), value] = Piecewise(*cases, evaluate=False)
    pieces = make_name("f", *axis.bit(), b, of=[l])
    density = sp.exp(-((l - mean * a**2) ** 2) / (2 * std**2 * a**2)) / (sp.sqrt(2 * sp.pi) * std * a)
    meaning = r"$@$ is the Gaussian density of $l$ with the mean $\mu a^{2}$ and the standard deviation $\sigma a$"
    ranges = define(pieces, make_table([*axis.bit(), b], rows), "a sum of Gaussians in each range of the table")
    return pieces / len(sent), [pin_part(gaussian, density, meaning), ranges]


def _sum_pairs(axis: SymbolicAxis, density: sp.Lambda, sets: sp.Expr) -> tuple[sp.Expr, list[FormulaPart]]:
    """Sum over the pairs of points, for any priors, where the intervals of the lines depend on the SNR."""
    if axis.M > _MAX_PAIRED_POINTS:
        raise NoClosedForm(f"for these points or priors, M is limited to {_MAX_PAIRED_POINTS}: use llr_pdf()")
    bit, log_weight = axis.bit(), axis.points.log_weight
    metric, position, window = make_name("lambda", i, of=[x]), make_name("x", k, n), make_name("w", *bit, b, k, of=[x])
    lead = metric.subs(i, k) - MaxOver.from_term(metric, i, sets, sp.Ne(i, k))
    offset = l + sp.logcombine(log_weight(n) - log_weight(k), force=True)
    crossing = (s(k) + s(n)) / 2 + offset / (a**2 * (s(k) - s(n)))
    parts = [
        pin_part(metric, a**2 * s(i) * (x - s(i) / 2) + log_weight(i), METRIC_MEANING),
        pin_part(make_name("D", k, n), sp.Abs(s(k) - s(n))),
        pin_part(position, crossing, "the level at which the line of two points passes $l$"),
        pin_part(window, _step(lead), "the indicator that $k$ is the likeliest point of its set"),
    ]
    weight, windows = make_name("W", *bit, k, n), window.func(*bit, 1, k, position) * window.func(*bit, 0, n, position)
    parts.append(pin_part(weight, windows / make_name("D", k, n)))
    over_zeros = SumOver.from_term(weight * density(position), n, sets.subs(b, 0))
    return SumOver.from_term(over_zeros, k, sets.subs(b, 1)), parts


def _build_axis_density(axis: SymbolicAxis, for_display: bool) -> tuple[sp.Expr, list[FormulaPart]]:
    """Return the density for the bit j, given the value b."""
    points, bit = axis.points, axis.bit()
    classes = {(*axis.bit(item), value): list_members(axis, item, value) for item in axis.bits for value in (0, 1)}
    sent = [level for level, prior in zip(points.levels, points.priors, strict=True) if prior != 0]
    if len(set(sent)) < len(sent) or not all(classes.values()):
        raise NoClosedForm("the formula needs distinct points, and bits that take both values: use llr_pdf()")
    if len(sent) == 2:
        (zero,), (one,) = classes.values()
        variance, mean = make_name("v"), make_name("mu", b)
        shift = sp.log(points.priors[one - 1] / points.priors[zero - 1])
        parts = [
            pin_part(variance, a**2 * (points.levels[one - 1] - points.levels[zero - 1]) ** 2, "the variance"),
            pin_part(mean, (2 * b - 1) * variance / 2 + shift, "the mean"),
        ]
        return sp.exp(-((l - mean) ** 2) / (2 * variance)) / sp.sqrt(2 * sp.pi * variance), parts
    if for_display and len(sent) == axis.M <= llrs.MAX_EXPLICIT_POINTS and has_pieces(axis):
        return _tabulate_gaussians(axis)
    sets, mixture = make_name(r"\mathcal{S}", *bit, b), make_name("f", *bit, b, of=[x])
    gaussian = sp.exp(-(a**2) * (x - s(i)) ** 2 / 2)
    if len(set(points.priors) - {0}) == 1 and len(sizes := set(map(len, classes.values()))) == 1:
        mean_gaussian = SumOver.from_term(gaussian, i, sets) / sizes.pop()
    else:
        prior = points.prior(i)
        mean_gaussian = SumOver.from_term(prior * gaussian, i, sets) / SumOver.from_term(prior, i, sets)
    density = sp.Lambda(x, mixture)
    total, sum_parts = _sum_pieces(axis, density) if has_pieces(axis) else _sum_pairs(axis, density, sets)
    rows = {key: sp.Tuple(*item) for key, item in classes.items()}
    meaning = "the [density|densities] of the received level if the bit is $b$"
    parts = [
        pin_part(sets, make_table([*bit, b], rows), "the set[s] of the points whose bit is $b$"),
        pin_part(mixture, a / sp.sqrt(2 * sp.pi) * mean_gaussian, meaning),
        pin_part(_step(x), Step(x)),
    ]
    return total / a**2, [*parts, *sum_parts]


def build_llr_pdf(axes: list[SymbolicAxis], order: BitOrder, for_display: bool = True) -> Formula:
    """Build the LLR densities. For each transmitted value, the result has an expression for each bit of a symbol."""

    def build_rows(axis: SymbolicAxis) -> tuple[list[FormulaRow], list[FormulaPart]]:
        right, density_parts = _build_axis_density(axis, for_display)
        left = make_name("g", *axis.bit(), b, of=[l])
        meaning = f"the [density|densities] of the max-log LLR $l${axis.bit_phrase} if the value $b$ was sent"
        return [FormulaRow(left, right)], [*axis.parts, *density_parts, define(left, None, meaning)]

    axis_rows, parts = llrs.build_axis_rows(axes, build_rows, always=("g",))
    rows = [row for (row,) in axis_rows]
    densities = [(rows[axis_index % len(rows)].right, sp.S(bit)) for axis_index, bit in order]
    result = {value: tuple(right.xreplace({j: bit, b: sp.S(value)}) for right, bit in densities) for value in (0, 1)}
    flat = (lambda: build_llr_pdf(axes, order, for_display=False).doit()) if for_display else None
    return Formula(rows, result, parts, llrs.describe_bit_order(order, axes), flat=flat)
