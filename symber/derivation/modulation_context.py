"""Completes a printed formula with the name, the levels and the priors of its modulation."""

from dataclasses import replace

import sympy as sp

from symber.model.modulation import get_separable_geometry
from symber.symbolic.builders.dispatch import FormulaBuilder
from symber.symbolic.constellation.points import LEVEL_MEANING, PRIOR_MEANING
from symber.symbolic.formula import axis_pairs
from symber.symbolic.formula.indexed import Lookup, i
from symber.symbolic.formula.parts import Formula, FormulaPart

#: For the quantities without a left-hand side such as P_b, whose definition would name the modulation.
_OPENINGS = {
    "thresholds": "These are the thresholds",
    "llr": "These are the LLRs",
    "llr-pdf": "These are the densities",
}


def _list_part_names(part: FormulaPart) -> list[sp.Expr]:
    """The priors of two points are p₀ and p₁, indexed by bit. An index from the left as well would conflict."""
    entries = list(part.value.expr.rows.values()) if isinstance(part.value.expr, Lookup) else []
    return entries if entries and all(entry.is_Symbol for entry in entries) else [part.name(i)]


def add_point_definitions(formula: Formula, results: FormulaBuilder) -> Formula:
    """Add definitions of the levels unless they are those of standard PAM, and of the priors unless they are equal.

    The formula may contain them only as numbers. Free levels and priors are defined already.
    """
    if results.family or results.is_planar:
        return formula
    numeric_axes, meanings = get_separable_geometry(results.modulation, "a formula").components, set()
    if "points" not in results.free and any(axis.offset or not axis.is_lattice for axis in numeric_axes):
        meanings.add(LEVEL_MEANING)
    if "priors" not in results.free and any(len(set(axis.priors)) > 1 for axis in numeric_axes):
        meanings.add(PRIOR_MEANING)
    if not meanings:
        return formula
    parts = formula.parts
    if not any(part.meaning in meanings for part in parts):
        parts_by_axis = [axis.parts for axis in dict.fromkeys(results.axes)]
        axis_parts = parts_by_axis[0] if len(parts_by_axis) == 1 else axis_pairs.merge_axis_parts(parts_by_axis)[0]
        parts = [*axis_parts, *parts]
    mentions = [name for part in parts if part.meaning in meanings for name in _list_part_names(part)]
    return replace(formula, parts=parts, mentions=[*formula.mentions, *mentions])


def add_modulation_context(formula: Formula, results: FormulaBuilder, quantity: str) -> Formula:
    if quantity in _OPENINGS:
        formula = replace(formula, remarks=[f"{_OPENINGS[quantity]} {results.describe()}.", *formula.remarks])
    return add_point_definitions(formula, results)
