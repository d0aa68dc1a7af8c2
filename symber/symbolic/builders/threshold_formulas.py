"""The thresholds as results: in closed form, by their defining equation, or as series."""

import math
from dataclasses import replace

import sympy as sp

from symber.symbolic.builders import thresholds
from symber.symbolic.builders.thresholds import Scale
from symber.symbolic.constellation.axis import BitOrder, SymbolicAxis, are_identical
from symber.symbolic.constellation.lattice import d
from symber.symbolic.formula import axis_pairs
from symber.symbolic.formula.indexed import Lookup, MinOver, k, make_name
from symber.symbolic.formula.parts import Formula, FormulaRow, Substitution, define, map_result
from symber.symbolic.formula.simplify import substitute_names
from symber.symbolic.roots import series
from symber.symbolic.roots.cardano import upper_indices
from symber.symbolic.symbols import A, gamma

# Up to this many thresholds are listed individually.
_MAX_LISTED = 6
# The default number of nonzero terms of a series.
_SERIES_TERMS = 3


def _build_axis_thresholds(axis: SymbolicAxis, exact: bool) -> Formula:
    """Build the thresholds of one axis. The result has a dict {k: threshold} for each bit."""
    scale = thresholds.unit_energy_scale(axis)
    bounds = thresholds.define_thresholds(axis, exact, scale)
    sets, set_parts = thresholds.define_index_sets(axis, exact)
    parts = [*axis.parts_at_unit_energy, *set_parts, *bounds.parts]
    definition = next(p for p in bounds.parts if p.name == bounds.name.func)
    indices = [thresholds.get_decisions(axis, bit, exact).left for bit in axis.bits]
    names = tuple({at: bounds.get_name(bit, at) for at in indices[bit]} for bit in axis.bits)
    value = definition.value.expr
    formula = Formula([], names, parts, mentions=[sets], flat=lambda: map_result(Substitution(parts), names))
    if isinstance(value, sp.Equality):
        return replace(formula, rows=[FormulaRow(value.lhs, value.rhs)])
    # The rows define the thresholds, so their part keeps only its meaning.
    meaning = thresholds.describe_threshold(axis, bounds.name, scale, exact)
    definition = definition._replace(value=None, stable=None, meaning=meaning)
    formula = replace(formula, parts=[*parts, definition])
    distinct = {name for bit_names in names for name in bit_names.values()}
    if not 0 < len(distinct) <= _MAX_LISTED or value.has(MinOver):
        result = map_result(
            lambda name: substitute_names(value, dict(zip(bounds.name.args, name.args, strict=True))), names
        )
        definition = definition._replace(remark=thresholds.describe_central_threshold(axis, exact))
        return replace(formula, rows=[FormulaRow(bounds.name, value)], result=result, parts=[*parts, definition])
    rows, result = dict[sp.Expr, sp.Expr](), []
    for bit, bit_names in enumerate(names):
        positions = thresholds.get_positions(axis, bit, exact, bounds, scale)
        rule = {definition.name: sp.Lambda(bounds.name.args, value)}
        values = {at: substitute_names(position, rule) for at, position in positions.items()}
        rows |= {bit_names[at]: values[at] if x.has(bit_names[at]) else x for at, x in positions.items()}
        result.append(values)
    formula = replace(formula, result=tuple(result))
    if len(rows) == 1:
        row = FormulaRow(make_name(definition.name.name), *rows.values())
        parts = [*parts, define(row.left, None, "the threshold at unit energy")]
        return replace(formula, rows=[row], parts=parts, mentions=[])
    # Thresholds without a bit subscript are distinguished by the index sets.
    mentions = [bounds.name, *([sets] if len(bounds.name.args) == 1 < len(axis.bits) else [])]
    return replace(formula, rows=[FormulaRow(*row) for row in rows.items()], mentions=mentions)


def build_thresholds(axes: list[SymbolicAxis], order: BitOrder, exact: bool) -> Formula:
    """Build the thresholds. The result is a dict {k: threshold} for a single pattern, else a tuple of such dicts."""
    remarks = ["Both axes have these thresholds."] if axes[0].is_square else []
    if are_identical(axes):
        formula = _build_axis_thresholds(axes[0], exact)
        if len(axes[0].bits) > 1:
            return replace(formula, remarks=remarks)
        return replace(formula, result=formula.result[0], remarks=remarks, flat=lambda: formula.doit()[0])
    formulas = [_build_axis_thresholds(axis, exact) for axis in axes]
    parts, renames = axis_pairs.merge_axis_parts([formula.parts for formula in formulas], always=("beta", "betatilde"))
    return Formula(
        [
            FormulaRow(rename(row.left), rename(row.right))
            for f, rename in zip(formulas, renames, strict=True)
            for row in f.rows
        ],
        tuple(map_result(renames[axis_index], formulas[axis_index].result[bit]) for axis_index, bit in order),
        parts,
        [],
        [rename(name) for formula, rename in zip(formulas, renames, strict=True) for name in formula.mentions],
        flat=lambda: tuple(formulas[axis_index].doit()[bit] for axis_index, bit in order),
    )


def build_series(axis: SymbolicAxis, scale: Scale, order: int | None) -> Formula:
    """Build the thresholds of a lattice as series in A, up to ``order`` or to the first few nonzero terms."""
    lattice, rows, M = thresholds.require_lattice(axis), {}, axis.M
    for bit, pattern in enumerate(axis.columns):
        for index in (at for at in pattern.threshold_indices if pattern.symmetry == "ASY" or 2 * at >= M):
            if order is None:
                coefficients = series.first_terms(pattern, index, _SERIES_TERMS)
            else:
                coefficients = series.series_coefficients(pattern, index, order)
            terms = sp.Add(*(c * A**power for power, c in enumerate(coefficients)))
            is_exact = series.leading_term(pattern, index) is None
            rows[*axis.bit(bit), index] = terms if is_exact else terms + sp.Order(A ** len(coefficients))
    bounds, u = thresholds.define_thresholds(axis, False, scale), make_name("u", *axis.bit(), k)
    convergence = rf"$A \le {float(series.PROVED_RADIUS)}$"
    if (lowest := sp.log(1 / series.PROVED_RADIUS) / 8 - lattice.shaping) > 0:
        decibels = 10 * sp.log(axis.flat(lowest / (d**2 * axis.snr)).subs(gamma, 1), 10)
        convergence += f", that is, for an SNR above ${math.ceil(100 * float(decibels)) / 100:.2f}$ dB"
    remarks = [f"The series converge at least for {convergence}."]
    if any(pattern.symmetry != "ASY" and upper_indices(pattern) for pattern in axis.columns):
        remarks.append("A threshold that is not listed mirrors one above the centre.")
    left = make_name(scale.letter, *axis.bit(), k)
    parts = [
        *(axis.parts_at_unit_energy if scale.unit == d else axis.parts),
        *(part._replace(pinned=part.name == A) for part in bounds.parts),
        define(u, Lookup(sp.Tuple(*u.args), sp.Tuple(*rows.items())), "a power series with integer coefficients"),
        define(left, None, thresholds.describe_threshold(axis, left, scale)),
    ]
    right = bounds.name + scale.spread * sp.log(u)
    return Formula([FormulaRow(left, right)], right, parts, remarks)
