"""Merging of the parts of two different axes into one formula."""

from collections.abc import Callable, Sequence
from typing import Any

import sympy as sp

from symber.symbolic.formula.indexed import add_subscripts
from symber.symbolic.formula.parts import FormulaPart, Name
from symber.symbolic.formula.simplify import substitute_names

AXIS_REMARK = "The subscripts $I$ and $Q$ mark what belongs to the in-phase and to the quadrature axis."


def _add_axis_subscript(name: Name, axis_name: str) -> Name:
    text = add_subscripts(name.name, [axis_name])
    return sp.Symbol(text, **name.assumptions0) if name.is_Symbol else sp.Function(text, indices=name.indices)


def merge_axis_parts(
    axis_parts: Sequence[Sequence[FormulaPart]], always: Sequence[str] = ()
) -> tuple[list[FormulaPart], list[Callable[[Any], Any]]]:
    """Return the parts of both axes, and for each axis a function that renames an expression to match them.

    A part gets the subscript of its axis if its definitions differ, or if its name is listed in ``always``.
    """
    first, second = ({part.name: part for part in parts} for parts in axis_parts)
    names = [{name.name for name in by_name} for by_name in (first, second)]
    differing: set[Name] = set()
    for name, part in [*first.items(), *second.items()]:
        differs = part.value is not None and (first.get(name) != second.get(name) or part.value.has(*differing))
        if (differs and name.name in names[0] & names[1]) or name.name in always:
            differing.add(name)
    rules = [{name: _add_axis_subscript(name, axis_name) for name in differing} for axis_name in "IQ"]
    parts = []
    for by_name, rule in zip((first, second), rules, strict=True):
        for name, part in by_name.items():
            part = part._replace(value=substitute_names(part.value, rule), stable=substitute_names(part.stable, rule))
            remark = f"{AXIS_REMARK} {part.remark}"
            parts.append(part._replace(name=rule[name], remark=remark) if name in rule else part)
    return parts, [lambda node, rule=rule: substitute_names(node, rule) for rule in rules]  # type: ignore[misc]
