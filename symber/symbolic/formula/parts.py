"""Formulas with named parts, the common source of the flat expression and of every printed result."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import Any, NamedTuple

import sympy as sp
from sympy.core.function import AppliedUndef

from symber.symbolic.formula.indexed import Forms, Lookup, Reduction
from symber.symbolic.functions.elementary import LogOdds, wrap_constant
from symber.symbolic.symbols import Q

#: A symbol, or the class of an undefined function.
Name = Any
PRINCIPAL_ROOTS_REMARK = "Roots are principal, and may be complex."


class FormulaPart(NamedTuple):
    """The definition of one name in a formula."""

    name: Name
    #: An expression or a Lambda in earlier parts, or an equation that the part solves. None for a variable.
    value: Any
    #: A noun phrase, with plurals marked as in "the scale[s] that [gives|give]", or a full clause with the placeholder
    #: @ for the name. Mathematics is LaTeX between dollar signs.
    meaning: str = ""
    #: A sentence to follow the formula.
    remark: str = ""
    #: A numerically stable equivalent of ``value``, used in the flat expression. For an equation, its solution.
    stable: Any = None
    #: Whether the part is exempt from inlining when it is used only once.
    pinned: bool = False
    #: Whether it is a variable that may be zero although it appears in logarithms.
    may_vanish: bool = False
    #: A clause that precedes the definition, such as the equation of which it is a coefficient.
    preface: str = ""

    @property
    def has_name_placeholder(self) -> bool:
        return "@" in self.meaning


def get_name(node: sp.Basic) -> Name:
    return node.func if isinstance(node, AppliedUndef) else node


def define(
    left: sp.Expr, value: Any = None, meaning: str = "", *, remark: str = "", stable: Any = None, pinned: bool = False
) -> FormulaPart:
    """Return the part for ``left = value``, where ``left`` is a symbol or a name with its indices and arguments."""

    def bind(body: Any) -> sp.Basic | None:
        return None if body is None else sp.Lambda(left.args, body) if left.args else sp.sympify(body)

    return FormulaPart(get_name(left), bind(value), meaning, remark, bind(stable), pinned)


#: ``define`` for a part that is not inlined even if it is used only once.
pin_part = partial(define, pinned=True)


def iter_uses(*expressions: sp.Basic | None) -> Iterator[sp.Expr]:
    """Yield every occurrence of a symbol or of an applied name."""
    for expression in expressions:
        if expression is not None:
            yield from _collect_uses(expression)


@lru_cache(maxsize=16384)
def _collect_uses(node: sp.Basic) -> tuple[sp.Expr, ...]:
    # Cached, because simplification queries the same few parts after every step.
    direct = (node,) if isinstance(node, sp.Symbol | AppliedUndef) else ()
    return (*direct, *(use for argument in node.args for use in _collect_uses(argument)))


@lru_cache(maxsize=4096)
def _collect_names(node: sp.Basic | None) -> tuple[Name, ...]:
    return tuple(dict.fromkeys(map(get_name, iter_uses(node))))


def select_parts(parts: Iterable[FormulaPart], *roots: sp.Basic) -> list[FormulaPart]:
    """Return the parts that ``roots`` depend on, in a stable topological order. Of duplicate names, the last wins."""
    by_name = {part.name: part for part in parts}

    def visit(
        names: Iterable[Name], ordered: dict[Name, FormulaPart], visiting: frozenset[Name]
    ) -> dict[Name, FormulaPart]:
        for name in names:
            if name in by_name and name not in ordered and name not in visiting:
                visit(_collect_names(by_name[name].value), ordered, visiting | {name})
                ordered[name] = by_name[name]
        return ordered

    required = visit((name for root in roots for name in _collect_names(root)), {}, frozenset())
    return list(visit((name for name in by_name if name in required), {}, frozenset()).values())


def map_result(function: Callable[[sp.Expr], Any], result: Any) -> Any:
    """Apply ``function`` to each expression of ``result``, which is an expression or a tuple or dict of results."""
    if isinstance(result, dict):
        return {key: map_result(function, value) for key, value in result.items()}
    return tuple(map_result(function, value) for value in result) if isinstance(result, tuple) else function(result)


class FormulaRow(NamedTuple):
    left: sp.Basic
    right: sp.Basic
    relation: str = "="


@dataclass(frozen=True)
class Formula:
    """The ``rows`` to print and the ``result`` that they define, both in terms of the named ``parts``."""

    rows: Sequence[FormulaRow]
    result: Any
    parts: Sequence[FormulaPart]
    remarks: Sequence[str] = ()
    #: Names that must be explained although no row contains them, such as the set over which an index runs.
    mentions: Sequence[sp.Expr] = ()
    #: {symbol: the symbol that is displayed instead}
    display_symbols: Mapping[sp.Symbol, sp.Symbol] = field(default_factory=dict)
    #: Builds the flat expression, if that takes more than inlining the parts into ``result``.
    flat: Callable[[], Any] | None = None

    def __post_init__(self) -> None:
        # A constant such as A may be redefined in other terms. An indexed name with two values is a name collision.
        values: dict[Name, sp.Basic] = {}
        for part in self.parts:
            if isinstance(part.value, sp.Lambda) and values.setdefault(part.name, part.value) != part.value:
                raise AssertionError(f"the name {part.name} has two meanings in one formula")

    def doit(self) -> Any:
        """Return the result with all parts inlined."""
        return self.flat() if self.flat else map_result(Substitution(self.parts), self.result)


def make_formula(left: sp.Expr, right: sp.Expr, parts: Sequence[FormulaPart], **options: Any) -> Formula:
    """Return the formula with the single row ``left = right``."""
    return Formula([FormulaRow(left, right)], right, parts, **options)


class Substitution:
    """Inlines every part except those in ``keep``, and unrolls the sums."""

    def __init__(self, parts: Iterable[FormulaPart], keep: Iterable[Name] = ()) -> None:
        parts = list(parts)
        self._vanishing = {part.name for part in parts if part.may_vanish}
        self._parts = {part.name: part for part in parts if part.value is not None and part.name not in keep}
        self._cache: dict[sp.Basic, sp.Basic] = {}

    def __call__(self, node: sp.Basic, bindings: dict[sp.Symbol, sp.Expr] | None = None) -> Any:
        bindings = bindings or {}
        if not node.args:
            return bindings[node] if node in bindings else self._resolve_name(node)
        if isinstance(node, Forms):
            return self(node.args[1], bindings)
        if isinstance(node, Lookup):
            return self(node.rows[tuple(self(index, bindings) for index in node.args[0])], bindings)
        if isinstance(node, Reduction):
            (index,), (term, condition) = node.args[0].variables, node.args[0].expr
            scopes = (bindings | {index: member} for member in self(node.args[1], bindings))
            return node.combine_terms(*(self(term, scope) for scope in scopes if condition.xreplace(scope)))
        if isinstance(node, sp.Sum):
            *inner, (index, low, high) = node.limits
            term = sp.Sum(node.function, *inner) if inner else node.function
            low, high = self(low, bindings), self(high, bindings)
            if not high.is_number:
                return sp.Sum(self(term, bindings), (index, low, high))
            return sp.Add(*(self(term, bindings | {index: sp.S(member)}) for member in range(low, high + 1)))
        if node.is_Mul and any(isinstance(f, sp.sign) and self(f, bindings) == 0 for f in node.args):
            # The other factors may be undefined in this case.
            return sp.S.Zero
        arguments = [self(argument, bindings) for argument in node.args]
        if isinstance(node, sp.log):
            sides = set(sp.fraction(arguments[0])) - {1}
            if sides and sides <= self._vanishing:
                return LogOdds(*sp.fraction(arguments[0]))
        if isinstance(node, AppliedUndef):
            return self._resolve_name(node.func(*arguments))
        return _rebuild_node(node, arguments)

    def definition(self, name: sp.Symbol) -> sp.Expr:
        """Return the flat value of the part ``name``."""
        return self(self._parts[name].value)

    def _resolve_name(self, node: sp.Basic) -> sp.Basic:
        part = self._parts.get(get_name(node))
        if part is not None and node not in self._cache:
            value = part.value if part.stable is None else part.stable
            body, variables = (value.expr, value.variables) if node.args else (value, ())
            value = self(body, dict(zip(variables, node.args, strict=True)))
            # Wrap a long constant, which SymPy would otherwise re-evaluate in every term.
            is_long = node.is_positive and value.is_number and (value.is_Rational or value.has(sp.Add))
            self._cache[node] = wrap_constant(value) if is_long and value != 0 else value
        return self._cache.get(node, node)


def _rebuild_node(node: sp.Basic, arguments: list[sp.Expr]) -> sp.Basic:
    if isinstance(node, Q):
        # Expanding gives like terms a canonical form, and avoids 0 · ∞ at γ = 0.
        return Q(sp.expand_mul(arguments[0], deep=False))
    if isinstance(node, sp.log) and arguments[0].is_Rational and arguments[0] > 0:
        return sp.log(wrap_constant(arguments[0]))
    if isinstance(node, sp.Piecewise | sp.Lt):
        return node.func(*arguments, evaluate=False)
    return node.func(*arguments)
