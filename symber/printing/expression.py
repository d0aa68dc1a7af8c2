"""Any SymPy expression as a display that fits a column. Wide subexpressions are named and defined separately."""

import re
from collections.abc import Iterator
from itertools import count

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.printing.latex import greek_letters_set

from symber.model.formatting import format_value
from symber.printing.blocks import Block, Equation, Equations, Paragraph
from symber.printing.latex import format_latex, split_latex
from symber.printing.mathtext import parse_latex
from symber.symbolic.formula.parts import PRINCIPAL_ROOTS_REMARK
from symber.symbolic.functions.base import StableFunction
from symber.symbols import A

# The width in points that a column leaves beside a name, the equals sign and the equation number.
_MAX_WIDTH = 195.0
_COMMANDS = {*greek_letters_set, "varepsilon", "varphi", "ell", "tilde", "hat", "bar", "mathrm", "mathcal"}


def _validate_name(name: str) -> None:
    """Reject a name that is not plain mathematics, since it is copied into the LaTeX."""
    stripped = re.sub(r"\\([A-Za-z]+)", lambda command: "x" if command[1].lower() in _COMMANDS else "\\", name)
    while (unbraced := re.sub(r"\{([^{}]*)\}", r"\1", stripped)) != stripped:
        stripped = unbraced
    if not re.fullmatch(r"[A-Za-z0-9_^,'+ -]+", stripped) or "^^" in stripped:
        raise ValueError(
            f"the name {format_value(name)} cannot be typeset: use letters, digits, subscripts and Greek letters, "
            "as in Symbol('sigma_1')"
        )


def _measure(expression: sp.Basic) -> float:
    return parse_latex(format_latex(expression)).width


class _WidthLimiter:
    """Names wide subexpressions bottom-up, so that a repeated one is measured and named once."""

    def __init__(self, expression: sp.Basic) -> None:
        self.parts: list[tuple[sp.Expr, sp.Expr]] = []
        self._cache: dict[sp.Basic, sp.Basic] = {}
        self._names: dict[sp.Basic, sp.Expr] = {}
        self._reserved = {symbol.name for symbol in expression.atoms(sp.Symbol)}
        self._bound = expression.atoms(sp.Symbol) - expression.free_symbols
        self._numbers = count(1)

    def assign_name(self, value: sp.Expr) -> sp.Expr:
        if value not in self._names:
            text = next(name for name in (f"w_{n}" for n in self._numbers) if name not in self._reserved)
            variables = sorted(value.free_symbols & self._bound, key=str)
            self._names[value] = sp.Function(text)(*variables) if variables else sp.Symbol(text)
            self.parts.append((self._names[value], value))
        return self._names[value]

    def make_breakable(self, node: sp.Basic) -> sp.Basic:
        """Return ``node`` narrow enough for a line, or as a sum of such terms."""
        if hasattr(node, "parts"):
            # The root of a cubic, which is computed in steps from its first argument.
            values = {A: self.assign_name(self.make_narrow(node.args[0])) if node.args[0].args else node.args[0]}
            for name, part in node.parts:
                values[name] = self.assign_name(self.make_breakable(part.xreplace(values)))
            return values[name]
        if hasattr(node, "get_display_form"):
            return self.make_breakable(node.get_display_form())
        if isinstance(node, StableFunction) and not node.has_notation:
            expanded = self.make_narrow(node.expand_definition(*map(self.make_narrow, node.args)))
            return expanded if expanded.is_number else self.assign_name(expanded)
        arguments = tuple(map(self.make_narrow, node.args))
        node = node if arguments == node.args else _rebuild(node, arguments)
        while _overflows(node) and (inner := list(self._iter_candidates(node))):
            widest = max(inner, key=_measure)
            node = self._extract(node, widest)
        return node

    def make_narrow(self, node: sp.Basic) -> sp.Basic:
        if node not in self._cache:
            result = self.make_breakable(node)
            self._cache[node] = self.assign_name(result) if result.is_Add and _measure(result) > _MAX_WIDTH else result
        return self._cache[node]

    def _iter_candidates(self, node: sp.Basic) -> Iterator[sp.Expr]:
        if node.is_Mul and len(node.args) > 2 and all(_measure(factor) < _MAX_WIDTH / 4 for factor in node.args):
            yield sp.Mul(*node.args[len(node.args) // 2 :])
            return
        for argument in node.args:
            if not isinstance(argument, sp.Expr):
                yield from self._iter_candidates(argument)
            elif not argument.is_Atom and argument not in self._names.values():
                yield argument

    def _extract(self, node: sp.Basic, part: sp.Expr) -> sp.Basic:
        if node == part:
            return self.assign_name(part)
        if node.is_Mul and part.is_Mul and set(part.args) <= set(node.args):
            others = [factor for factor in node.args if factor not in part.args]
            return sp.Mul(*others, self.assign_name(self.make_narrow(part)))
        return _rebuild(node, tuple(self._extract(a, part) for a in node.args)) if node.has(part) else node


def _overflows(node: sp.Basic) -> bool:
    """Return whether ``node`` is too wide for a line and cannot be broken between terms."""
    return not (node.is_Add and len(split_latex(node)) > 1) and _measure(node) > _MAX_WIDTH


def _rebuild(node: sp.Basic, arguments: tuple[sp.Basic, ...]) -> sp.Basic:
    # Evaluating these is slow, and changes nothing here.
    keeps_form = isinstance(node, sp.Abs | sp.re | sp.log | sp.Max | sp.Min)
    return node.func(*arguments, evaluate=False) if keeps_form else node.func(*arguments)


def typeset_expression(expression: sp.Basic, label: str | None) -> list[Block]:
    """Return the blocks of an expression. An ``Eq`` is printed as an equation."""
    if isinstance(expression, sp.Poly):
        expression = expression.as_expr()
    for atom in expression.atoms(sp.Symbol, sp.core.symbol.Str, AppliedUndef):
        _validate_name(atom.name)
    limiter = _WidthLimiter(expression)
    left = format_latex(limiter.make_narrow(expression.lhs)) if expression.is_Equality else ""
    right = expression.rhs if expression.is_Equality else expression
    row = Equation(left, split_latex(limiter.make_breakable(right)))
    functions = expression.atoms(StableFunction)
    remarks = [Paragraph(text) for text in sorted({function.display_remark for function in functions} - {""})]
    if not limiter.parts:
        return [Equations([row], "." if remarks else "", True, label), *remarks]
    where = Equations([Equation(format_latex(name), split_latex(part)) for name, part in limiter.parts])
    has_cube_root = any(power.exp == sp.Rational(1, 3) for _, part in limiter.parts for power in part.atoms(sp.Pow))
    remarks += [Paragraph(PRINCIPAL_ROOTS_REMARK)] if has_cube_root else []
    return [Equations([row], ",", True, label), Paragraph("where"), where, *remarks]
