"""LLRs as formulas: exact as log-sums, and max-log as linear pieces or as a difference of maxima."""

from collections.abc import Callable
from itertools import starmap

import sympy as sp

from symber.numeric.line import nearest
from symber.symbolic.constellation.axis import BitOrder, SymbolicAxis, are_identical
from symber.symbolic.constellation.lattice import d
from symber.symbolic.constellation.points import s
from symber.symbolic.formula import axis_pairs
from symber.symbolic.formula.indexed import Forms, LogSumOver, MaxOver, SumOver, b, i, j, make_name, make_table
from symber.symbolic.formula.parts import Formula, FormulaPart, FormulaRow, define, pin_part
from symber.symbolic.functions.elementary import Largest, Magnitude, Piecewise
from symber.symbolic.symbols import y

# A table contains the squares of the levels. With a larger numerator or denominator, it would not fit a column.
_MAX_LEVEL_TERM = 10**6
#: Up to this many points on an axis, each bit gets its own formula.
MAX_EXPLICIT_POINTS = 4
METRIC_MEANING = "the log-[probability|probabilities] of a point up to a common term"


def list_members(axis: SymbolicAxis, bit: int, value: int) -> list[int]:
    """Return the 1-based indices of the transmitted points whose ``bit`` has this ``value``."""
    return [index + 1 for index in nearest.get_class_indices(axis.numeric, bit, value)]


def _pair_llr(one: sp.Expr, zero: sp.Expr) -> sp.Expr:
    """Return the LLR between two equiprobable levels, γ ((y − zero · d)² − (y − one · d)²), divided by 4 γ d."""
    return (one - zero) / 2 * y + (zero**2 - one**2) / 4 * d


def _build_piecewise(axis: SymbolicAxis, bit: int) -> sp.Expr:
    """Return the piecewise linear LLR, with a piece for each interval of y with the same nearest one and zero."""
    zeros, ones = (sorted({axis.points.levels[p - 1] for p in list_members(axis, bit, value)}) for value in (0, 1))
    cases = [
        (_pair_llr(ones[piece.one], zeros[piece.zero]), piece.end is None or sp.Lt(y / d, piece.end, evaluate=False))
        for piece in nearest.find_intervals(zeros, ones)
    ]
    return Piecewise(*cases, evaluate=False) if len(cases) > 1 else cases[0][0]


def has_both_values(axis: SymbolicAxis) -> bool:
    """Return whether each bit is sent with both of its values."""
    return all(list_members(axis, bit, value) for bit in axis.bits for value in (0, 1))


def has_pieces(axis: SymbolicAxis) -> bool:
    """Return whether the breakpoints of the max-log LLRs are numbers that do not depend on the SNR."""
    is_short = all(x.is_Rational and max(abs(x.p), x.q) <= _MAX_LEVEL_TERM for x in axis.points.levels)
    return is_short and has_both_values(axis) and len(set(axis.points.priors) - {0}) == 1


def _build_axis_llr(axis: SymbolicAxis, exact: bool) -> tuple[sp.Expr, list[FormulaPart]]:
    """Return the LLR of the bit j."""
    points, bit = axis.points, axis.bit()
    if len(points.levels) == 2:
        (zero,), (one,) = (list_members(axis, 0, value) for value in (0, 1))
        line = sp.factor_terms(_pair_llr(points.levels[one - 1], points.levels[zero - 1]))
        return 4 * axis.snr * d * line + sp.log(points.priors[one - 1] / points.priors[zero - 1]), []
    if not exact and has_pieces(axis):
        line, rows = make_name("f", *bit, of=[y]), {axis.bit(n): _build_piecewise(axis, n) for n in axis.bits}
        return 4 * axis.snr * d * line, [define(line, make_table(bit, rows), "the function[s] of the table")]
    metric, sets = make_name("lambda", i, of=[y]), make_name(r"\mathcal{S}", *bit, b)
    rows = {(*axis.bit(n), value): sp.Tuple(*list_members(axis, n, value)) for n in axis.bits for value in (0, 1)}
    # The terms that all points share are omitted, to avoid cancellation for a distant sample.
    likelihood = axis.snr * d * s(i) * (2 * y - d * s(i)) + points.log_weight(i)
    peak, total = make_name("m", *bit, b, of=[y]), make_name("Lambda", *bit, b, of=[y])
    set_part = pin_part(sets, make_table([*bit, b], rows), "the set[s] of the points whose bit is $b$")
    parts = [set_part, pin_part(metric, likelihood, METRIC_MEANING)]
    if not exact:
        return sp.Add(*((2 * value - 1) * MaxOver.from_term(metric, i, sets.subs(b, value)) for value in (1, 0))), parts
    forms = Forms(*(shift + sp.log(SumOver.from_term(sp.exp(metric - shift), i, sets)) for shift in (0, peak)))
    parts.append(define(peak, MaxOver.from_term(metric, i, sets), "the largest exponent[s]"))
    parts.append(define(total, forms, stable=LogSumOver.from_term(metric, i, sets)))
    return total.subs(b, 1) - total.subs(b, 0), parts


def _build_explicit_llr(axis: SymbolicAxis, bit: int, exact: bool) -> tuple[sp.Expr, list[FormulaPart]]:
    """Return the LLR of one bit, whose two classes have at most two points each."""
    points, (u, v) = axis.points, sp.symbols("u v", real=True)
    pair, total = make_name("Lambda", of=[u, v]), sp.S.Zero
    for value in (0, 1):
        distances = {point: y - points.levels[point - 1] * d for point in list_members(axis, bit, value)}
        exponents = [points.log_prior(point) - axis.snr * distance**2 for point, distance in distances.items()]
        total += (2 * value - 1) * (pair.func if exact and len(exponents) == 2 else Largest)(*exponents)
    forms = Forms(sp.log(sp.exp(u) + sp.exp(v)), Largest(u, v) + sp.log(1 + sp.exp(-Magnitude(u - v))))
    return total, [pin_part(pair, forms)]


def describe_bit_order(order: BitOrder, axes: list[SymbolicAxis]) -> list[str]:
    bits = ", ".join(f"{'IQ'[axis_index]}{bit}" for axis_index, bit in order)
    return [f"A symbol carries the bits of its axes in the order {bits}."] if len(axes) == 2 else []


def build_axis_rows(
    axes: list[SymbolicAxis],
    build_rows: Callable[[SymbolicAxis], tuple[list[FormulaRow], list[FormulaPart]]],
    always: tuple[str, ...],
) -> tuple[list[list[FormulaRow]], list[FormulaPart]]:
    """Return the rows of each distinct axis, and the parts of all. The names in ``always`` get an axis subscript."""
    axis_rows, axis_parts = zip(*map(build_rows, axes[:1] if are_identical(axes) else axes), strict=True)
    if len(axis_rows) == 1:
        return list(axis_rows), axis_parts[0]
    parts, renames = axis_pairs.merge_axis_parts(axis_parts, always=always)
    return [
        [FormulaRow(f(row.left), f(row.right)) for row in rows] for rows, f in zip(axis_rows, renames, strict=True)
    ], parts


def build_llr(axes: list[SymbolicAxis], order: BitOrder, exact: bool, for_display: bool = True) -> Formula:
    """Build the LLRs. The result has an expression for each bit of a symbol."""
    sample = define(y, None, "the received sample" + (" of the axis" if len(axes) == 2 else "") + " at unit energy")

    def build_rows(axis: SymbolicAxis) -> tuple[list[FormulaRow], list[FormulaPart]]:
        left = make_name("L" if exact else "Ltilde", *axis.bit(), of=[y])
        meaning = f"the {'' if exact else 'max-log '}LLR[s]{axis.bit_phrase} (positive for a one)"
        definition = define(left, None, meaning)
        parts = [*axis.parts_at_unit_energy, sample, definition]
        if for_display and axis.M == MAX_EXPLICIT_POINTS and has_both_values(axis) and (exact or not has_pieces(axis)):
            rights, group = zip(*(_build_explicit_llr(axis, bit, exact) for bit in axis.bits), strict=True)
            return [FormulaRow(left.subs(j, bit), right) for bit, right in enumerate(rights)], [*parts, *group[0]]
        right, llr_parts = _build_axis_llr(axis, exact)
        return [FormulaRow(left, right)], [*parts, *llr_parts]

    def select_bit(axis_index: int, bit: int) -> sp.Expr:
        rows = axis_rows[axis_index % len(axis_rows)]
        samples = (sp.re(y), sp.im(y)) if axes[0].is_square or axes[0].side else (y,)
        return rows[bit % len(rows)].right.xreplace({j: sp.S(bit), y: samples[axis_index]})

    axis_rows, parts = build_axis_rows(axes, build_rows, always=("L", "Ltilde"))
    rows = [row for rows in axis_rows for row in rows]
    # The rows of one axis share one explanation. The flat expression uses the form that is stable for distant samples.
    mentions = [group[0].left.func(j, y) for group in axis_rows if len(group) > 1]
    flat = (lambda: build_llr(axes, order, exact, for_display=False).doit()) if for_display else None
    return Formula(rows, tuple(starmap(select_bit, order)), parts, describe_bit_order(order, axes), mentions, flat=flat)
