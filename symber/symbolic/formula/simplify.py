"""Simplification of a formula to the form that a textbook would print.

The derivations are general, so a small case has more names than it needs. From the result down to the constants, each
part is

- split into plain symbols, if all its indices and arguments are constant;
- inlined, if it is trivial (such as 1) or is used only once;
- otherwise retained.
"""

from collections import defaultdict
from dataclasses import replace
from functools import partial
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from symber.symbolic.formula.indexed import INDEX_MEANINGS, Forms, Lookup, add_subscripts
from symber.symbolic.formula.parts import (
    PRINCIPAL_ROOTS_REMARK,
    Formula,
    FormulaPart,
    FormulaRow,
    Name,
    get_name,
    iter_uses,
    map_result,
    select_parts,
)


def substitute_names(node: Any, rule: dict[Name, Any]) -> Any:
    """Replace names like ``subs``, and function names by callables. sin and cos are not evaluated to radicals."""
    if node is None or not node.args:
        return rule.get(node, node)
    arguments = tuple(substitute_names(argument, rule) for argument in node.args)
    if isinstance(node, AppliedUndef) and node.func in rule:
        value = rule[node.func]
        if isinstance(value, sp.Lambda):
            return substitute_names(value.expr, dict(zip(value.variables, arguments, strict=True)))
        return value(*arguments)
    if arguments == node.args:
        return node
    options = {"evaluate": False} if isinstance(node, sp.sin | sp.cos | sp.Piecewise) else {}
    return node.func(*arguments, **options)


def apply_rule(formula: Formula, rule: dict[Name, Any]) -> Formula:
    substitute = partial(substitute_names, rule=rule)
    return replace(
        formula,
        rows=[FormulaRow(substitute(row.left), substitute(row.right), row.relation) for row in formula.rows],
        result=map_result(substitute, formula.result),
        parts=[part._replace(value=substitute(part.value), stable=substitute(part.stable)) for part in formula.parts],
        mentions=list(map(substitute, formula.mentions)),
    )


def list_displayed(formula: Formula) -> list[sp.Basic]:
    """Return all printed expressions other than the parts."""
    return [*(side for row in formula.rows for side in row[:2]), *formula.mentions]


def _is_trivial(part: FormulaPart) -> bool:
    body = part.value.expr if isinstance(part.value, sp.Lambda) else part.value
    return bool(body.is_Symbol or (body in (0, 1, -1) and not (part.pinned and part.name.is_Symbol)))


def _find_variables(formula: Formula) -> set[sp.Symbol]:
    """Return the arguments of the result and its integration variables."""
    lefts = (row.left for row in formula.rows if isinstance(row.left, AppliedUndef))
    integrals = (integral for row in formula.rows for integral in row.right.atoms(sp.Integral))
    return {*(x for left in lefts for x in left.args), *(x for integral in integrals for x in integral.variables)}


def _split_part(formula: Formula, part: FormulaPart, applications: list[sp.Expr]) -> tuple[Formula, list[FormulaPart]]:
    """Replace each application of ``part`` with a symbol, subscripted with the indices if there are several."""
    symbols, count = {}, getattr(part.name, "indices", 0)
    for application in applications:
        indices = map(str, application.args[:count] if len(applications) > 1 else ())
        symbols[application.args] = sp.Symbol(add_subscripts(part.name.name, list(indices)))
    if len(applications) > 1 and part.meaning:
        numbered = " and ".join(INDEX_MEANINGS[index] for index in part.value.variables)
        part = part._replace(remark=f"Subscripts number {numbered}. {part.remark}".strip())
    values = [substitute_names(application, {part.name: part.value}) for application in applications]
    # An application that only selects a symbol, as v(1) does v_1, is replaced by that symbol.
    symbols |= {call.args: value for call, value in zip(applications, values, strict=True) if value.is_Symbol}
    new = [part._replace(name=name, value=v) for name, v in zip(symbols.values(), values, strict=True) if name != v]
    position = [other.name for other in formula.parts].index(part.name)
    formula = replace(formula, parts=[*formula.parts[:position], *new, *formula.parts[position + 1 :]])
    return apply_rule(formula, {part.name: lambda *args: symbols[args]}), new


def _index_uses(formula: Formula) -> dict[Name, list[sp.Expr]]:
    """Map each name to its occurrences in the printed rows and definitions."""
    rows, usages = list_displayed(formula), defaultdict[Name, list[sp.Expr]](list)
    definitions = [other.value for other in select_parts(formula.parts, *rows)]
    for use in iter_uses(*rows, *definitions):
        usages[get_name(use)].append(use)
    return usages


def _can_split(formula: Formula, part: FormulaPart, applications: list[sp.Expr]) -> bool:
    """Return whether a function is applied only to constants: once, or with subscripts as its only arguments."""
    # A function whose meaning refers to its argument must remain a function.
    if not isinstance(part.value, sp.Lambda) or part.has_name_placeholder:
        return False
    symbols = {other.name for other in formula.parts if other.name.is_Symbol and not other.name.is_integer}
    constants = symbols - _find_variables(formula)
    is_fixed = all(application.free_symbols <= constants for application in applications)
    has_only_subscripts = all(len(application.args) == part.name.indices for application in applications)
    return is_fixed and (len(applications) == 1 or has_only_subscripts)


def _needs_name(formula: Formula, part: FormulaPart, usages: list[sp.Expr]) -> bool:
    # Tables and Forms can be printed only as separate rows, or as the entire result.
    is_result = [row.right for row in formula.rows] == usages
    needs_row = part.value.has(Lookup, sp.Piecewise) or (part.value.has(Forms) and not is_result)
    has_long_subscript = any(index.args for index in usages[0].args[: getattr(part.name, "indices", 0)])
    # A sum without a meaning, such as 1 + A, is as short as its name, so it is inlined even if it is used twice.
    max_uses = 2 if part.value.is_Add and part.value.count_ops() == 1 and not part.meaning else 1
    return bool(part.pinned or len(usages) > max_uses or needs_row or has_long_subscript)


def _inline_part(formula: Formula, part: FormulaPart) -> Formula:
    """Replace a name with its value, and move its remark on principal roots to the formula."""
    remarks = [*formula.remarks, part.remark] if part.remark == PRINCIPAL_ROOTS_REMARK else formula.remarks
    return apply_rule(replace(formula, remarks=remarks), {part.name: part.value})


def _simplify_part(formula: Formula, part: FormulaPart, usages: list[sp.Expr]) -> Formula:
    """Split, inline or retain ``part``, the last unprocessed part, given its occurrences ``usages``."""
    outputs = map(get_name, [*(row.left for row in formula.rows), *formula.mentions])
    if part.value is None or part.value.has(sp.Equality) or not usages or part.name in outputs:
        return formula
    if _is_trivial(part):
        return apply_rule(formula, {part.name: part.value})
    applications = sorted(set(usages), key=sp.default_sort_key)
    if _can_split(formula, part, applications):
        formula, symbols = _split_part(formula, part, applications)
        for symbol in symbols:
            formula = _simplify_part(formula, symbol, _index_uses(formula)[symbol.name])
        return formula
    return formula if _needs_name(formula, part, usages) else _inline_part(formula, part)


def _prune_parts(formula: Formula) -> Formula:
    results: list[sp.Basic] = []
    map_result(results.append, formula.result)
    return replace(formula, parts=select_parts(formula.parts, *list_displayed(formula), *results))


def simplify_formula(formula: Formula) -> Formula:
    """Return an equivalent formula with fewer parts, for display. The flat expression comes from the original."""
    formula = _prune_parts(replace(formula, parts=[part._replace(stable=None) for part in formula.parts]))
    names = [part.name for part in reversed(formula.parts)]
    printed = _index_uses(formula)
    # The second pass finds the parts that became trivial when their dependencies were inlined.
    for name in names * 2:
        # An earlier step may have changed the part, or dropped it.
        part = next((part for part in formula.parts if part.name == name), None)
        changed = formula if part is None else _simplify_part(formula, part, printed[name])
        if changed is not formula:
            formula = _prune_parts(changed)
            printed = _index_uses(formula)
    return formula


def select_stable_forms(node: Any) -> Any:
    """Replace each ``Forms`` with its numerically stable form."""
    return node.replace(Forms, lambda familiar, stable: stable)
