"""The BER with impairments: the formula of the ideal receiver, with the transmitted points displaced."""

from dataclasses import replace

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from symber.model.errors import NoClosedForm
from symber.model.planar_geometry import PlanarGeometry
from symber.symbolic.builders import error_rates, tails
from symber.symbolic.builders.tails import ReceivedPoints, TailSum
from symber.symbolic.channel import craig, phase
from symber.symbolic.channel.gain_distribution import NO_FADING
from symber.symbolic.channel.phase import Angle, PhaseMean, PhaseTail
from symber.symbolic.constellation.axis import SymbolicAxis, are_identical
from symber.symbolic.constellation.impairments import SymbolicImpairments, sigma, theta
from symber.symbolic.constellation.lattice import d
from symber.symbolic.constellation.points import s
from symber.symbolic.formula.indexed import Integral, Sum, i, j, k, make_name, make_table, n
from symber.symbolic.formula.parts import Formula, FormulaPart, FormulaRow, Substitution, define, make_formula, pin_part

#: With IQ imbalance or an offset, the formula of PSK has a term for each pair of points.
MAX_PSK_ORDER = 32
_DIGITS = 60
_PI = sp.pi.evalf(_DIGITS)


def _is_symmetric(axis: SymbolicAxis) -> bool:
    levels, priors = list(axis.points.levels), list(axis.points.priors)
    return priors == priors[::-1] and [-level for level in levels] == levels[::-1]


def _build_axis_sum(
    axes: list[SymbolicAxis], axis_index: int, column: int | None, exact: bool, impairments: SymbolicImpairments
) -> TailSum:
    axis, other = axes[axis_index], axes[-1 - axis_index]

    def displace(along: sp.Expr, across: sp.Expr) -> sp.Expr:
        return impairments.displace(*(across, along) if axis_index else (along, across), d)[axis_index]

    if len(axes) == 1 or not displace(s(i), s(n)).has(n):
        positions = [displace(level, sp.S.Zero) for level in axis.points.levels]
        arrival = ReceivedPoints(make_name("r", i), [(positions, sp.S.One)])
        parts = [pin_part(arrival.position, displace(s(i), sp.S.Zero), "the level[s] at which the point $i$ arrives")]
    else:
        levels = [level * other.flat(d) / axis.flat(d) for level in other.points.levels]
        priors = [other.flat(prior) for prior in other.points.priors]
        level, prior = (s(n), axis.points.prior(n)) if axis is other else (make_name("h", n), make_name("q", n))
        common, varying = (priors[0], 1) if len(set(priors)) == 1 else (1, prior)
        cases = [([displace(u, v) for u in axis.points.levels], q) for v, q in zip(levels, priors, strict=True)]
        arrival = ReceivedPoints(make_name("r", i, n), cases, lambda x: common * Sum(varying * x, (n, 1, other.M)))
        parts = [
            define(
                make_name(letter, n),
                make_table([n], {(index,): value for index, value in enumerate(values, 1)}),
                meaning,
            )
            for letter, values, meaning in (
                ("h", levels, "the level[s] of the other axis"),
                ("q", priors, "the prior[s] of the other axis"),
            )
        ]
        meaning = "the level[s] at which the point $i$ arrives if the other axis sends its point $n$"
        parts.append(pin_part(arrival.position, displace(s(i), level), meaning))
        positions = [make_name("r", point, n) for point in range(1, axis.M + 1)]
        if axis.M == 4 and _is_symmetric(axis) and _is_symmetric(other) and displace(sp.S.Zero, sp.S.Zero) == 0:
            # The two negative points mirror the positive ones, if the other axis is mirrored too.
            # The exact thresholds already use the letter v.
            inner, outer = make_name("u", n), make_name("w" if exact else "v", n)
            meaning = "the levels at which the inner and the outer positive point arrive"
            parts.append(pin_part(inner, displace(axis.points.levels[2], level), meaning))
            parts.append(pin_part(outer, displace(axis.points.levels[3], level), meaning))
            positions = [-outer, -inner, inner, outer]
        arrival = arrival._replace(named_positions=positions)
    selected = axis if column is None else replace(axis, numeric=axis.numeric.select_column(column))
    errors = tails.build_ber_sum(selected, exact, arrival)
    return errors._replace(parts=[*errors.parts, *impairments.parts, *parts])


def build_separable(
    left: sp.Symbol,
    axes: list[SymbolicAxis],
    exact: bool,
    impairments: SymbolicImpairments,
    position: tuple[int, int] | None,
) -> Formula:
    """Build the BER of a separable modulation. ``position`` is the axis and the column of the selected bit, if any."""
    if position:
        return error_rates.combine_bers(left, [_build_axis_sum(axes, *position, exact, impairments)], [sp.S.One], None)
    # A rotation by 90° then maps one axis to the other.
    is_single = len(axes) == 1 or (are_identical(axes) and _is_symmetric(axes[0]) and impairments.is_rotation_and_gain)
    sums = [_build_axis_sum(axes, axis_index, None, exact, impairments) for axis_index in range(1 if is_single else 2)]
    bits = [len(axis.columns) for axis in axes[: len(sums)]]
    return error_rates.combine_bers(left, sums, [sp.Rational(count, sum(bits)) for count in bits], None)


def _define_phase_tail(within_half_turn: bool = False) -> FormulaPart:
    """Define the phase tail W. Beyond a half turn, its definition needs a term for each full turn."""
    snr, delta = sp.Symbol("u", positive=True), sp.Symbol("delta", real=True)
    tail = PhaseTail(snr, delta)
    meaning = r"$@$ is the probability that the phase is off by more than $\delta$ at the SNR $u$"
    if within_half_turn:
        value = craig.make_integral(NO_FADING.generating_function, snr * sp.sin(delta) ** 2, sp.pi - delta)
    else:
        value, meaning = tail.expand_definition(snr, delta), meaning + r", for $0 \le \delta \le \pi$"
    return pin_part(make_name("W", of=[snr, delta]), value, meaning, stable=tail)


def build_rotated_psk(left: sp.Symbol, sectors: TailSum, snr: sp.Expr, impairments: SymbolicImpairments) -> Formula:
    """Build the BER of rotated PSK, in which each boundary is nearer on one side and farther on the other."""
    rotation = Substitution(impairments.parts)(impairments.angle)
    tail = _define_phase_tail(bool(rotation.is_number and abs(rotation) <= min(sectors.tails or [0])))

    def two_sided_tail(angle: sp.Expr) -> sp.Expr:
        return sp.Add(*(tail.name(impairments.gain**2 * snr, angle + sign * impairments.angle) for sign in (1, -1))) / 2

    return make_formula(left, sectors.total(two_sided_tail, n), [*sectors.parts, *impairments.parts, tail])


def _define_angles(plane: PlanarGeometry) -> FormulaPart:
    """Define α_i. The first angle is snapped to a simple multiple of π if it differs only by rounding."""
    M = len(plane.symbols)
    measured = np.angle(plane.alphabet.points[0]) / np.pi
    simple = sp.Rational(measured).limit_denominator(360 * M)
    first = simple if abs(simple - measured) < 1e-15 else measured
    angle = sp.pi * (2 * (i - 1) / M + first)
    return pin_part(make_name("alpha", i), angle, "the angle[s] of a point", stable=angle.xreplace({sp.pi: _PI}))


def _define_received_points(impairments: SymbolicImpairments) -> list[FormulaPart]:
    """Define the received coordinates x_i and y_i of point i, and its rotation ε_i."""
    cosine, sine = sp.cos(make_name("alpha", i)), sp.sin(make_name("alpha", i))
    x, y = make_name("x", i), make_name("y", i)
    across, up = impairments.displace(cosine, sine)
    # The same coordinates, relative to the transmitted direction.
    radial = x * cosine + y * sine
    tangential = y * cosine - x * sine
    meaning = "the angle[s] by which the point $i$ has turned"
    return [
        pin_part(x, across, "the coordinates at which the point $i$ arrives"),
        pin_part(y, up, "the coordinates at which the point $i$ arrives"),
        pin_part(make_name("epsilon", i), sp.atan2(tangential, radial), meaning, stable=Angle(tangential, radial)),
    ]


def _define_boundary_weights(bits: NDArray[np.bool_]) -> list[FormulaPart]:
    """Define w_ik. ``bits`` has a row for each point, in angular order."""
    M, count = bits.shape
    signs = {(bit, point + 1): 2 * int(value) - 1 for (point, bit), value in np.ndenumerate(bits)}
    sent = make_name("c", j, i)
    before = make_name("c", j, make_name("n", i, k - 1))
    beyond = make_name("c", j, make_name("n", i, k))
    added = Sum(sent * (before - beyond), (j, 0, count - 1)) / 2
    meaning = "the bit[s] $j$ of the point $i$ ($+1$ for a one, else $-1$)"
    return [
        pin_part(
            make_name("n", i, k), sp.Mod(i + k - 1, M, evaluate=False) + 1, "the point $k$ places after point $i$"
        ),
        define(sent, make_table([j, i], dict(sorted(signs.items()))), meaning),
        pin_part(make_name("w", i, k), added, "the number of wrong bits that the $k$-th boundary from that point adds"),
    ]


def build_displaced_psk(
    left: sp.Symbol,
    plane: PlanarGeometry,
    columns: slice,
    snr: sp.Expr,
    parts: list[FormulaPart],
    impairments: SymbolicImpairments,
) -> Formula:
    """Build the BER of PSK whose points each have their own radius and angle, as a sum over the M boundaries."""
    bits = plane.alphabet.bits[plane.find_psk_order()][:, columns]
    M = len(bits)
    if M > MAX_PSK_ORDER:
        raise NoClosedForm(f"PSK with IQ imbalance or an offset is limited to M = {MAX_PSK_ORDER}, got {M}: use ber()")
    tail = _define_phase_tail()
    point_snr = (make_name("x", i) ** 2 + make_name("y", i) ** 2) * snr
    boundary_angle = (2 * k - 1) * sp.pi / M - make_name("epsilon", i)
    term = make_name("w", i, k) * tail.name(point_snr, boundary_angle)
    total = Sum(Sum(term, (k, 1, M)), (i, 1, M)) / (2 * bits.size)
    # Exact constants would be re-evaluated in each of the M² terms.
    values = {name: value.evalf(_DIGITS) for name, value in impairments.values.items()}
    numbers = [part if part.value is None else part._replace(stable=values[part.name]) for part in impairments.parts]
    point_parts = [_define_angles(plane), *_define_received_points(impairments), *_define_boundary_weights(bits), tail]
    return make_formula(left, total, [*parts, *numbers, *point_parts])


def average_phase_noise(formula: Formula, peak_snr: sp.Expr, impairments: SymbolicImpairments) -> Formula:
    """Average ``formula`` over the phase noise. ``peak_snr`` is the SNR of the outermost point of the ideal link."""
    (row,) = formula.rows
    inner = sp.Symbol("P_vartheta")
    mean = Integral(inner * phase.gaussian_density(theta, sigma), (theta, -sp.oo, sp.oo))
    inner_part = pin_part(inner, row.right, r"the BER at the phase error $\vartheta$")
    parts = [*formula.parts, define(theta, None, "the phase noise"), inner_part]

    def flatten() -> sp.Expr:
        substitute = Substitution(formula.parts)
        snr = substitute(peak_snr * impairments.max_gain**2)
        return PhaseMean.from_formula(formula.doit(), theta, substitute(sigma), snr)

    return replace(formula, rows=[FormulaRow(row.left, mean)], result=mean, parts=parts, flat=flatten)
