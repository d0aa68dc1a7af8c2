"""The derivation steps from a lattice to its thresholds: the polynomials, their roots, and the max-log loss."""

from collections import defaultdict
from collections.abc import Callable

import sympy as sp

from symber.symbolic.builders import thresholds
from symber.symbolic.builders.error_rates import EXACT, MAXLOG
from symber.symbolic.constellation.axis import SymbolicAxis
from symber.symbolic.constellation.lattice import d
from symber.symbolic.constellation.points import p
from symber.symbolic.formula.indexed import Sum, i, j, k, make_name
from symber.symbolic.formula.parts import Formula, FormulaPart, FormulaRow, define, pin_part
from symber.symbolic.roots import series
from symber.symbolic.roots.cardano import C, D, T, omega, solve_radicals
from symber.symbolic.roots.galois import MIN_UNSOLVABLE_DEGREE
from symber.symbolic.roots.lattice_polynomial import LatticePolynomial
from symber.symbolic.roots.log_root import LogRoot
from symber.symbolic.roots.polynomial import general_term, lowest_polynomial, w
from symber.symbolic.roots.root_sum import define_base, define_variable
from symber.symbolic.roots.scaled_roots import map_paper_symbols, reduced_degree
from symber.symbolic.symbols import A, t, y, z

#: The polynomials of more points are printed as a sum over their general term.
MAX_EXPLICIT_ORDER = 8
# A line cannot break inside a coefficient of r, which has a term for each of up to five weights.
_MAX_REDUCED_WEIGHT = 10**5
#: {bit: its polynomial}
Polynomials = dict[int, LatticePolynomial]


def group_polynomials(
    polynomials: Polynomials, key: Callable[[LatticePolynomial], object] = lambda _: None
) -> list[Polynomials]:
    """Split ``polynomials`` into groups that share ``key`` and the definitions of A and z."""
    groups = defaultdict[object, Polynomials](dict)
    for bit, polynomial in polynomials.items():
        groups[polynomial.centre, polynomial.half_step, key(polynomial)][bit] = polynomial
    return list(groups.values())


def define_variables(axis: SymbolicAxis, polynomial: LatticePolynomial) -> list[FormulaPart]:
    product = abs(polynomial.symmetry.product) if polynomial.symmetry else 1
    return [
        *axis.parts_at_unit_energy,
        pin_part(A, define_base(axis, polynomial)),
        define(y, None, "the received sample"),
        pin_part(z, define_variable(axis, polynomial)),
        pin_part(t, z + product / z),
        pin_part(w, z - product / z),
    ]


def h(axis: SymbolicAxis, bit: sp.Expr | int = j) -> sp.Expr:
    return make_name("h", *axis.bit(bit), of=[z])


def make_lowest_name(axis: SymbolicAxis, bit: int, polynomial: LatticePolynomial) -> sp.Expr:
    """Return the name of the polynomial of lowest degree: r if there is a reduction, else h."""
    return make_name("r", *axis.bit(bit), of=[polynomial.lowest_variable]) if polynomial.symmetry else h(axis, bit)


def build_polynomials(axis: SymbolicAxis, polynomials: Polynomials) -> Formula:
    """Return the threshold polynomial h of each bit in a group from ``group_polynomials``."""
    M, first = axis.M, next(iter(polynomials.values()))
    has_point_per_site = all(x.degree == M - 1 and all(x.weights) for x in polynomials.values())
    if M > MAX_EXPLICIT_ORDER and has_point_per_site:
        term = thresholds.c(axis, i) * (p(i) if axis.priors_in_polynomials else 1) * general_term(i, M)
        rows = [FormulaRow(h(axis), Sum(term, (i, 1, M)))]
    else:
        rows = [FormulaRow(h(axis, bit), polynomial.h) for bit, polynomial in polynomials.items()]
    return Formula(rows, (), [*define_variables(axis, first), *thresholds.define_bits(axis)], mentions=[d])


def build_reductions(axis: SymbolicAxis, polynomials: Polynomials) -> Formula:
    """Return the factorisation of each h in a group with one symmetry product, and r unless it is too long."""
    factorisations, definitions, first = [], [], next(iter(polynomials.values()))
    for bit, polynomial in polynomials.items():
        assert polynomial.symmetry is not None
        name, degree = make_lowest_name(axis, bit, polynomial), polynomial.lowest_degree
        factorisations.append(FormulaRow(h(axis, bit), polynomial.symmetry.factor * z**degree * name))
        if degree < MIN_UNSOLVABLE_DEGREE and max(map(abs, polynomial.weights)) <= _MAX_REDUCED_WEIGHT:
            definitions.append(FormulaRow(name, polynomial.lowest))
    return Formula([*factorisations, *definitions], (), define_variables(axis, first), mentions=[first.lowest_variable])


def _log_of_z(variable: sp.Symbol, root: sp.Expr) -> sp.Expr:
    """Return ln z for the root of a polynomial in t or in w."""
    return sp.log((root + sp.sqrt(root**2 + 4)) / 2) if variable == w else LogRoot(root)


def build_roots(axis: SymbolicAxis, bits: list[int]) -> Formula:
    """Return the thresholds in radicals, in the paper's form, with T, C and D from the stable cubic."""
    rows, parts, functions = [], [], []
    is_cubic = reduced_degree(axis.columns[0]) == 3
    for bit in bits:
        pattern, index = axis.columns[bit], axis.bit(bit) if len(bits) > 1 else ()
        solution, variable = solve_radicals(pattern), lowest_polynomial(pattern).gen
        names = {name: make_name(name.name, *index) for name, _ in solution.parts if name != omega}
        for name, value in solution.parts:
            if name == omega:
                parts.append(pin_part(omega, value))
            elif name not in (T, C, D):
                value = value.xreplace(map_paper_symbols(pattern)) if is_cubic else value
                rows.append(FormulaRow(names[name], value.xreplace(names)))
        function = make_name("f" if variable == w else "g", of=[variable])
        functions.append(function)
        parts.append(pin_part(function, _log_of_z(variable, variable).doit() / (4 * axis.snr * d)))
        for at, root in solution.roots.items():
            rows.append(FormulaRow(make_name("beta", *axis.bit(bit), at), axis.centre * d + function.func(names[root])))
    beta = make_name("beta", *axis.bit(), k)
    parts.append(define(beta, None, thresholds.describe_threshold(axis, beta, thresholds.unit_energy_scale(axis))))
    mentions = [*dict.fromkeys(functions), beta]
    if is_cubic:
        parts = [*thresholds.define_cubics(axis, bits)[1], *parts]
        # As mentions, these keep their names and their index.
        mentions += [make_name(name.name, *(axis.bit() if len(bits) > 1 else ())) for name in (T, C, D)]
    return Formula(rows, (), [*axis.parts_at_unit_energy, *parts], mentions=mentions)


def build_paper_parts(axis: SymbolicAxis) -> dict[sp.Symbol, sp.Expr]:
    """Return the constants of a single pattern and its thresholds in radicals, in the paper's form."""
    (pattern,), positions = axis.columns, {}
    solution = solve_radicals(pattern)
    for position, root in solution.roots.items():
        offset = _log_of_z(lowest_polynomial(pattern).gen, root) / (4 * axis.snr * d)
        positions[sp.Symbol(f"beta_{position}", real=True)] = axis.centre * d + offset
    return axis.constants | dict(solution.parts) | positions


def build_maxlog_loss(axis: SymbolicAxis) -> Formula:
    """Return the leading term of the max-log BER loss at high SNR, for equal priors."""
    loss = axis.convert_snr(series.maxlog_loss(axis.columns))
    return Formula([FormulaRow(MAXLOG - EXACT, loss, r"\sim")], loss, axis.parts_at_unit_energy, mentions=[A, d])
