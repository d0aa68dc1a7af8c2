"""Roots in plain radicals as named parts, the thresholds that they give, and the BER as a sum over them."""

import sympy as sp

from symber.symbolic.builders import thresholds
from symber.symbolic.builders.derivation_steps import Polynomials, define_variables
from symber.symbolic.builders.error_rates import EXACT
from symber.symbolic.constellation.axis import SymbolicAxis
from symber.symbolic.constellation.lattice import d
from symber.symbolic.constellation.points import s
from symber.symbolic.formula.indexed import Sum, SumOver, add_subscripts, i, j, make_name
from symber.symbolic.formula.parts import PRINCIPAL_ROOTS_REMARK, Formula, FormulaPart, FormulaRow, define, pin_part
from symber.symbolic.roots.cardano import omega
from symber.symbolic.roots.lattice_polynomial import LatticePolynomial
from symber.symbolic.roots.radical_roots import RadicalRoots
from symber.symbolic.roots.root_sum import build_root_sum, define_base, map_roots_to_z, map_z_to_threshold
from symber.symbolic.symbols import A, Q, z

_THRESHOLD = make_name("beta", of=[z])


def build_constants(axis: SymbolicAxis, polynomial: LatticePolynomial) -> dict[sp.Symbol, sp.Expr]:
    """Return the constants of ``axis``, with the A of the lattice of ``polynomial``."""
    return axis.constants if axis.lattice else axis.constants | {A: define_base(axis, polynomial)}


def build_radical_parts(
    axis: SymbolicAxis, polynomial: LatticePolynomial, radicals: RadicalRoots
) -> dict[sp.Symbol, sp.Expr]:
    """Return the constants, the radicals, the roots z_n and their positions y_n. The real y_n are the thresholds."""
    roots = {sp.Symbol(f"z_{n}"): root for n, root in enumerate(map_roots_to_z(polynomial, radicals), 1)}
    positions = {sp.Symbol(f"y_{n}"): map_z_to_threshold(axis, polynomial, root) for n, root in enumerate(roots, 1)}
    mapped_roots = roots if polynomial.symmetry else {}
    return build_constants(axis, polynomial) | dict(radicals.parts) | mapped_roots | positions


def _define_cases(name: sp.Symbol, cases: sp.Piecewise) -> FormulaPart:
    """Define a part with two cases in words, because the typesetter tabulates only ranges of one variable."""
    (value, condition), (default, _) = cases.args
    relation = "=" if isinstance(condition, sp.Equality) else r"\ge"
    numerator, denominator = sp.fraction(default)
    default_text = sp.latex(numerator) + (f"/{sp.latex(denominator)}" if denominator != 1 else "")
    condition_text = f"{sp.latex(condition.lhs)} {relation} {condition.rhs}"
    return define(name, None, f"$@$ is ${value}$ if ${condition_text}$ and ${default_text}$ otherwise")


def build_radical_roots(axis: SymbolicAxis, bit: int, polynomial: LatticePolynomial, radicals: RadicalRoots) -> Formula:
    """Return the roots of the lowest polynomial of ``bit``. In a labeling, each name has the bit as a subscript."""
    subscripts = list(map(str, axis.bit(bit)))
    names = {name: sp.Symbol(add_subscripts(name.name, subscripts)) for name, _ in radicals.parts if name != omega}
    rows, parts, mentions = [], define_variables(axis, polynomial), list[sp.Expr]()
    for symbol, definition in radicals.parts:
        name, value = names.get(symbol, symbol), definition.xreplace(names)
        if symbol in radicals.roots:
            rows.append(FormulaRow(name, value))
        elif value.is_Piecewise:
            parts.append(_define_cases(name, value))
            mentions += sorted(value.free_symbols, key=str)
        else:
            parts.append(pin_part(name, value, remark=PRINCIPAL_ROOTS_REMARK))
    return Formula(rows, (), parts, mentions=mentions)


def build_threshold_map(axis: SymbolicAxis, polynomial: LatticePolynomial) -> Formula:
    """Return the threshold at unit energy as a function of a positive root z."""
    return Formula([FormulaRow(_THRESHOLD, map_z_to_threshold(axis, polynomial))], (), axis.parts_at_unit_energy)


def build_root_sums(axis: SymbolicAxis, polynomials: Polynomials) -> Formula:
    """Return the BER of each bit in a group from ``group_polynomials``, as a sum over the positive roots of h."""
    left = make_name("P", j) if axis.bit() else EXACT
    roots, slope = make_name(r"\mathcal{X}", *axis.bit()), make_name("h'", *axis.bit(), of=[z])
    common, prior = axis.points.prior(i).as_independent(i, as_Add=False)
    tail = Q((_THRESHOLD - d * s(i)) * sp.sqrt(2 * axis.snr))
    tails = Sum(thresholds.c(axis, i) * prior * tail, (i, 1, axis.M))
    tail_sum = make_name("S", *axis.bit(), of=[z])
    total = SumOver.from_term(sp.sign(slope) * tail_sum, z, roots)
    rows = []
    for bit, polynomial in polynomials.items():
        constant, index = build_root_sum(axis, bit, polynomial).constant, {j: sp.S(bit)}
        rows.append(FormulaRow(left.xreplace(index), constant - total.xreplace(index)))
    name = "h_j" if axis.bit() else "h"
    parts = [
        *axis.parts_at_unit_energy,
        *thresholds.define_bits(axis),
        *([define(left, None, f"the BER{axis.bit_phrase}")] if axis.bit() else []),
        define(roots, None, f"the set of the distinct real roots $z > 0$ of ${name}$"),
        define(slope, None, f"the derivative of ${name}$"),
        pin_part(_THRESHOLD, map_z_to_threshold(axis, next(iter(polynomials.values()))), "the threshold of a root"),
        pin_part(tail_sum, common * tails),
    ]
    remark = "A double root adds nothing, and at a triple root the third derivative gives the sign."
    return Formula(rows, (), parts, [remark], mentions=[left, roots, slope, _THRESHOLD, tail_sum])
