"""The thresholds of an axis as named parts: in closed form where there is one, else by their defining equation."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import sympy as sp

from symber.model.errors import NoClosedForm
from symber.model.pattern import Pattern
from symber.numeric.line.solver import get_threshold_curves
from symber.symbolic.constellation.axis import SymbolicAxis, a
from symber.symbolic.constellation.lattice import Lattice, d
from symber.symbolic.constellation.points import SymbolicPoints, p, s
from symber.symbolic.formula.indexed import MaxOver, MinOver, Sum, i, j, k, make_name, make_table, n
from symber.symbolic.formula.parts import PRINCIPAL_ROOTS_REMARK, FormulaPart, Substitution, define, pin_part
from symber.symbolic.functions.elementary import Largest, Magnitude, minimum
from symber.symbolic.roots.cardano import moving_indices, root_number, root_scale
from symber.symbolic.roots.implicit import Threshold, make_signature
from symber.symbolic.roots.log_root import LogRoot
from symber.symbolic.roots.polynomial import is_skew
from symber.symbolic.roots.scaled_roots import (
    ROOTS,
    has_real_roots,
    make_root,
    radical_root,
    reduced_degree,
    stable_cubic,
)
from symber.symbolic.roots.solvability import has_stable_form
from symber.symbolic.symbols import A

_CUBIC_MEANINGS = dict.fromkeys("TUV", "the coefficient[s] of the cubic")
_CUBIC_MEANINGS |= dict.fromkeys(("sigma", "tau"), "the sign[s] of a root")


class Scale(NamedTuple):
    """The unit of y: a point lies at its level times ``unit``, and the noise standard deviation is 1/``factor``."""

    letter: str
    unit: sp.Expr
    factor: sp.Expr
    unit_text: str

    @property
    def spread(self) -> sp.Expr:
        """The shift of the threshold between two points that are 2 apart, per unit of their log-odds."""
        return 1 / (2 * self.unit * self.factor**2)


NOISE_SCALE = Scale("b", a, sp.S.One, " in noise standard deviations")
LEVEL_SCALE = Scale("b", sp.S.One, a, "")


def unit_energy_scale(axis: SymbolicAxis) -> Scale:
    return Scale("beta", d, sp.sqrt(2 * axis.snr), " at unit energy")


class Decisions(NamedTuple):
    """The decisions of one bit: ``left`` of each threshold, by its index k, and ``first``, left of all thresholds."""

    left: dict[int, int]
    first: int


def get_decisions(axis: SymbolicAxis, bit: int, exact: bool) -> Decisions:
    bit_curves = get_threshold_curves(axis.numeric, bit, exact)
    first = int(bit_curves.first_sign > 0)
    return Decisions({index: (first + rank) % 2 for rank, index in enumerate(bit_curves.indices)}, first)


def find_moving_bits(axis: SymbolicAxis) -> list[int]:
    """Return the bits for which the exact demodulator differs from max-log. Symmetry fixes a central threshold."""
    if axis.has_two_points:
        return []
    return [bit for bit, p in enumerate(axis.columns) if not has_stable_form(axis, bit) or moving_indices(p)]


def require_lattice(axis: SymbolicAxis) -> Lattice:
    """Return the lattice of ``axis``, which the series and their consequences need, or raise NoClosedForm."""
    if axis.lattice is None:
        raise NoClosedForm(
            "series, limits and maxlog_loss are derived only for numeric, equally spaced points with equal or "
            "Maxwell-Boltzmann priors: use .thresholds and .ber"
        )
    return axis.lattice


def describe_central_threshold(axis: SymbolicAxis, exact: bool) -> str:
    """Return a remark on the threshold whose shift would have the undefined index n = 0, if a formula has one."""
    has_shifts = exact and find_moving_bits(axis) and all(has_stable_form(axis, bit) for bit in axis.bits)
    if has_shifts and any(axis.M / 2 in pattern.threshold_indices for pattern in axis.columns):
        return f"For $k = {axis.M // 2}$, the shift is zero."
    return ""


def describe_threshold(axis: SymbolicAxis, name: sp.Expr, scale: Scale, exact: bool = True) -> str:
    """Return the meaning of a threshold that is the result of a formula, with its subscripts."""
    kind = "" if exact else "max-log "
    return f"the {kind}threshold[s]{axis.bit_phrase * name.has(j)} to the right of point $k${scale.unit_text}"


def define_bits(axis: SymbolicAxis) -> list[FormulaPart]:
    """Define the pattern of each bit, and the signs that represent its values in a sum."""
    rows = {(*axis.bit(bit), at): value for bit in axis.bits for at, value in enumerate(axis.columns[bit].bits, 1)}
    value, bit_text = make_name(r"\ell", *axis.bit(), i), "bit $j$" if axis.bit() else "the bit"
    values = pin_part(value, make_table([*axis.bit(), i], rows), f"the value[s] of {bit_text} at point $i$")
    return [values, pin_part(c(axis, i), 2 * value - 1, "the sign[s] of a bit")]


def c(axis: SymbolicAxis, index: sp.Expr) -> sp.Expr:
    return make_name("c", *axis.bit(), index)


def define_index_sets(axis: SymbolicAxis, exact: bool) -> tuple[sp.Expr, list[FormulaPart]]:
    """Return the set of the indices k of each bit's thresholds."""
    rows = {axis.bit(bit): sp.Tuple(*get_decisions(axis, bit, exact).left) for bit in axis.bits}
    same = all(tuple(rows[axis.bit(bit)]) == tuple(get_decisions(axis, bit, True).left) for bit in axis.bits)
    sets = make_name(r"\mathcal{K}" if same else r"\tilde{\mathcal{K}}", *axis.bit())
    meaning = f"the set[s] of the points after which the {'' if same else 'max-log '}decision changes"
    return sets, [pin_part(sets, make_table(axis.bit(), rows), meaning)]


def _find_crossing(points: SymbolicPoints, scale: Scale, left: sp.Expr, right: sp.Expr) -> sp.Expr:
    """Return the position where two points are equally probable."""
    low, high = points.level(left), points.level(right)
    if points.shaping:
        centre = (points.levels[0] + points.levels[-1]) / 2
        stretched_unit = scale.unit + 4 * points.shaping * scale.spread
        return centre * scale.unit + sp.expand((low + high) / 2 - centre) * stretched_unit
    odds = 1 if points.is_equiprobable else p(left) / p(right)
    return (low + high) / 2 * scale.unit + 2 * scale.spread * sp.log(odds) / (high - low)


def define_maxlog_threshold(points: SymbolicPoints, scale: Scale) -> tuple[sp.Expr, list[FormulaPart]]:
    """Define threshold k, where the most probable point changes from one of the first k to a later one.

    That is where points k and k + 1 are equally probable, unless points with small priors are hidden at low SNR. Then
    it is where the first of the later points becomes more probable than all the earlier ones.
    """
    name, meaning = make_name(f"{scale.letter}tilde", k), f"the max-log threshold[s]{scale.unit_text}"
    is_never_hidden = points.is_equiprobable or (points.visible_sets and len(points.visible_sets) == 1)
    if len(points.deciding) == 2 or (is_never_hidden and len(points.deciding) == len(points.levels)):
        neighbours = map(sp.S, points.deciding) if len(points.deciding) == 2 else (k, k + 1)
        value = _find_crossing(points, scale, *neighbours)
        return name, [define(name, value, meaning, pinned=not points.is_equiprobable)]
    crossing, members = make_name("x", i, n), make_name(r"\mathcal{N}")
    value = MinOver.from_term(MaxOver.from_term(crossing, i, members, i <= k), n, members, n > k)
    pruned = {}
    for index in range(min(points.deciding), max(points.deciding)) if points.visible_sets else ():
        # Only points that are neighbours at some SNR can determine it.
        lefts = {max(point for point in visible if point <= index) for visible in points.visible_sets or ()}
        rights = {min(point for point in visible if point > index) for visible in points.visible_sets or ()}
        pruned[index,] = minimum(*(Largest(*(make_name("x", x, y) for x in sorted(lefts))) for y in sorted(rights)))
    if len(points.deciding) == len(points.levels):
        value = value.xreplace({members: sp.Tuple(*points.indices)})
    # The placeholder keeps the indices symbolic. Numbers would be explained as if n counted thresholds.
    crossing_meaning = "$@$ is the position where the points $i$ and $n$ are equally probable"
    return name, [
        pin_part(members, sp.Tuple(*points.deciding), "the set of the points that can be decided for"),
        pin_part(crossing, _find_crossing(points, scale, i, n), crossing_meaning),
        pin_part(name, value, meaning, stable=make_table([k], pruned) if pruned else None),
    ]


def define_cubics(axis: SymbolicAxis, bits: Sequence[int]) -> tuple[dict[int, sp.Expr], list[FormulaPart]]:
    """Return {n: v_n}, and the parts that solve the cubic once for all these ``bits``."""
    cubic_by_bit = {axis.bit(bit): stable_cubic(axis.columns[bit]) for bit in bits}
    # If one bit has a cubic, its parts need no subscript.
    index = axis.bit() if len(bits) > 1 else ()
    rows = {key: dict([*cubic.coefficients.items(), *cubic.solution]) for key, cubic in cubic_by_bit.items()}
    names = {name: make_name(name.name, *index) for name in next(iter(rows.values()))}
    parts = []
    if any(cubic.ceiling for cubic in cubic_by_bit.values()):
        clamped = {key: sp.Min(A, cubic.ceiling) if cubic.ceiling else A for key, cubic in cubic_by_bit.items()}
        meaning = "the value[s] of $A$, held below a limit beyond which the thresholds have merged"
        parts.append(pin_part(make_name("Ahat", *index), _tabulate_by_bit(index, clamped), meaning))
    rule = names | {A: make_name("Ahat", *index) if parts else A}
    base, owner = r"\hat{A}" if parts else "A", "each bit's" if index else "the"
    cubic = f"{owner} thresholds follow from the cubic $x^3 - T x^2 + {base} U x - {base}^3 V = 0$"
    for name, left in names.items():
        value = _tabulate_by_bit(index, {key: row[name].xreplace(rule) for key, row in rows.items()})
        is_root = name in ROOTS.values()
        meaning = "the scaled root[s]" if is_root else _CUBIC_MEANINGS.get(name.name, "")
        remark = (
            f"The three roots $x$ are $v_3$, ${base} v_2$ and ${base}^2 v_1$." if is_root else PRINCIPAL_ROOTS_REMARK
        )
        part = define(left, value, meaning, remark=remark, pinned=name.name not in ("sigma", "tau"))
        parts.append(part._replace(preface=cubic) if name.name == "T" else part)
    return {number: names[name] for number, name in ROOTS.items()}, parts


def _tabulate_by_bit(index: tuple[sp.Expr | int, ...], rows: dict[tuple[sp.Expr | int, ...], sp.Expr]) -> sp.Basic:
    return make_table(index, rows) if index else next(iter(rows.values()))


def _log_root_forms(pattern: Pattern, v: sp.Expr, is_real: bool) -> tuple[sp.Expr, sp.Expr]:
    """Return ln u for the n-th threshold, in the printed form and in a numerically stable one.

    With the scale s of the root, z = u/s and t = v/s, so that z + 1/z = t has the solution u = (v + √(v² − 4s²))/2.
    """
    scale = root_scale(n, pattern.M)
    if is_skew(pattern):
        # Here the equation is z − 1/z = 1/s instead.
        logarithm = sp.log((1 + sp.sqrt(1 + 4 * scale**2)) / 2)
        return logarithm, logarithm
    size = v if is_real else Magnitude(v)
    larger = size + sp.sqrt(size**2 - 4 * scale**2)
    return sp.log((larger if is_real else Magnitude(larger)) / 2), LogRoot(v, scale)


def _is_never_virtual(pattern: Pattern) -> bool:
    """Return whether the roots t of the thresholds are real, and above 2 even at the SNR 0, where A = 1."""
    numbers = (root_number(index, pattern.M) for index in moving_indices(pattern))
    roots = (radical_root(pattern, number).subs(A, 1) for number in numbers)
    return is_skew(pattern) or (has_real_roots(pattern) and all(root >= 2 for root in roots))


def _define_shifts(axis: SymbolicAxis, scale: Scale) -> list[FormulaPart]:
    """Define δ_n, the outward offset of a threshold from that of max-log at the n-th position off the centre."""
    bits, indices = find_moving_bits(axis), [*axis.bit(), n]
    patterns = {axis.bit(bit): axis.columns[bit] for bit in bits}
    root_patterns = {(*key, root_number(at, axis.M)): p for key, p in patterns.items() for at in moving_indices(p)}
    v, is_cubic = make_name("v", *indices), reduced_degree(axis.columns[0]) == 3
    if is_cubic:
        by_number, parts = define_cubics(axis, bits)
        roots = make_table([n], {key[-1:]: by_number[key[-1]] for key in root_patterns})
    else:
        parts = []
        roots = make_table(indices, {key: radical_root(pattern, key[-1]) for key, pattern in root_patterns.items()})
    stable_roots = make_table(indices, {key: make_root(pattern, key[-1]) for key, pattern in root_patterns.items()})
    is_real = all(map(_is_never_virtual, patterns.values()))
    logarithms = {key: _log_root_forms(pattern, v, is_real) for key, pattern in patterns.items()}
    shift = make_table(axis.bit(), {key: scale.spread * printed for key, (printed, _) in logarithms.items()})
    stable_shift = make_table(axis.bit(), {key: scale.spread * stable for key, (_, stable) in logarithms.items()})
    origin = "max-log threshold" if axis.is_shaped else "midpoint"
    meaning = f"the shift[s] from the $n$-th off-centre {origin}"
    return [
        *parts,
        define(v, roots, stable=stable_roots, pinned=axis.M > 4),
        define(
            make_name("delta", *indices),
            shift,
            meaning,
            remark="" if is_real else PRINCIPAL_ROOTS_REMARK,
            stable=stable_shift,
        ),
    ]


class ThresholdParts(NamedTuple):
    """The definition of the thresholds. ``name`` has the indices j (if they depend on the bit) and k."""

    name: sp.Expr
    parts: list[FormulaPart]

    def get_name(self, bit: int, index: int) -> sp.Expr:
        return self.name.xreplace({j: sp.S(bit), k: sp.S(index)})


def _solve_thresholds(axis: SymbolicAxis, bit: int, scale: Scale) -> sp.Basic:
    """Return threshold k of one bit: in closed form if the bit has one, else as an implicit function."""
    if has_stable_form(axis, bit):
        single = replace(axis, numeric=axis.numeric.select_column(bit))
        bounds = define_thresholds(single, True, scale)
        flatten = Substitution([*single.parts, *bounds.parts])
        return make_table([k], {(at,): flatten(bounds.get_name(0, at)) for at in get_decisions(axis, bit, True).left})
    origin, levels, priors = axis.implicit_arguments
    gain = (scale.unit * scale.factor) ** 2 / 2
    return scale.unit * (origin + Threshold(make_signature(axis.columns[bit]), k, gain, *levels, *priors))


def define_thresholds(axis: SymbolicAxis, exact: bool, scale: Scale) -> ThresholdParts:
    """Return the thresholds of the exact demodulator, or of max-log."""
    boundary, parts = define_maxlog_threshold(axis.points, scale)
    index = axis.bit() if find_moving_bits(axis) else ()
    name, meaning = make_name(scale.letter, *index, k), f"the threshold[s]{scale.unit_text}"
    if scale.unit == a:
        parts.append(pin_part(A, sp.exp(-4 * a**2 - 8 * axis.points.shaping)))
    if not exact:
        return ThresholdParts(boundary, parts)
    if not all(has_stable_form(axis, bit) for bit in axis.bits):
        distance = (name - s(i) * scale.unit) * scale.factor
        weight = 1 if len(set(axis.points.priors)) == 1 else p(i)
        density = Sum(c(axis, i) * weight * sp.exp(-(distance**2) / 2), (i, 1, axis.M))
        remark = (
            "At high SNR, the threshold $k$ lies between the point $k$ and the next. Thresholds that meet as the SNR "
            "falls keep a common value from there on."
        )
        equation = sp.Eq(density, 0, evaluate=False)
        solution = make_table(axis.bit(), {axis.bit(bit): _solve_thresholds(axis, bit, scale) for bit in axis.bits})
        implicit = define(name, equation, f"{meaning} that [makes|make] the sum vanish", remark=remark, stable=solution)
        return ThresholdParts(name, [*parts, *define_bits(axis), implicit])
    value = boundary
    parts = [part._replace(pinned=False) if part.name == boundary.func else part for part in parts]
    if find_moving_bits(axis):
        offset = k - sp.Rational(axis.M, 2)
        value += sp.sign(offset) * make_name("delta", *axis.bit(), sp.Abs(offset) + sp.Rational(axis.M % 2, 2))
        parts += _define_shifts(axis, scale)
    return ThresholdParts(name, [*parts, pin_part(name, value, meaning)])


def get_positions(
    axis: SymbolicAxis, bit: int, exact: bool, bounds: ThresholdParts, scale: Scale
) -> dict[int, sp.Expr]:
    """Return {k: threshold} with the fewest names: mirrored by symmetry, or a multiple of the unit if fixed."""
    points, indices, M = axis.points, get_decisions(axis, bit, exact).left, axis.M
    is_moving = exact and bit in find_moving_bits(axis)
    if points.is_equiprobable and not is_moving:
        levels, pairs = points.levels, list(pairwise(points.deciding))
        middles = {at: next((levels[lo - 1] + levels[hi - 1]) / 2 for lo, hi in pairs if hi > at) for at in indices}
        return {index: middle * scale.unit for index, middle in middles.items()}
    mirror = _find_mirror_bit(axis, bit) if is_moving else bit
    if axis.lattice is None or mirror is None:
        return {index: bounds.get_name(bit, index) for index in indices}
    centre = axis.centre * scale.unit
    upper = {at: bounds.get_name(bit, at) if 2 * at >= M else bounds.get_name(mirror, M - at) for at in indices}
    return {index: centre + sp.sign(2 * index - M) * (position - centre) for index, position in upper.items()}


def _find_mirror_bit(axis: SymbolicAxis, bit: int) -> int | None:
    """Return the bit whose thresholds mirror those of ``bit``. For a symmetric pattern, that is ``bit`` itself."""
    reflected = axis.columns[bit].reflected()
    return next((other for other in axis.bits if axis.columns[other] in (reflected, reflected.negated())), None)
