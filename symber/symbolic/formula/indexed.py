"""Subscripted names, lookup tables and reductions over sets: the notation that printed formulas add to SymPy's.

A subscripted name is an undefined function, so that ``subs`` can replace it with a Lambda. The other classes evaluate
automatically once their indices are numbers.
"""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import sympy as sp
from sympy.core.function import UndefinedFunction

from symber.symbolic.functions.elementary import Largest, LogSumExp, minimum

i, j, k, n, b = sp.symbols("i j k n b", integer=True)
#: What each index enumerates.
INDEX_MEANINGS = {
    i: "the points from left to right",
    j: "the bits",
    k: "the point left of a threshold",
    n: "the thresholds from the centre",
    b: "the value of the bit",
}


def make_name(name: str, *indices: sp.Expr | int, of: Iterable[sp.Expr] = ()) -> sp.Expr:
    """Return a subscripted name: ``make_name("L", j, of=[y])`` is L_j(y), and ``make_name("L")`` is a symbol."""
    arguments = [*indices, *of]
    return sp.Function(name, indices=len(indices))(*arguments) if arguments else sp.Symbol(name)


def add_subscripts(name: str, indices: list[str]) -> str:
    """Insert ``indices`` into the subscript of a name such as v_I,3, between its letters and its digits."""
    stem, _, subscript = name.partition("_")
    numbers, letters = sp.sift(filter(None, subscript.split(",")), str.isdigit, binary=True)
    return "_".join(filter(None, [stem, ",".join([*letters, *indices, *numbers])]))


class Lookup(sp.Function):
    """``Lookup(indices, rows)`` is the value in the row (key, value) whose key equals the indices."""

    is_commutative = True

    @classmethod
    def eval(cls, indices: sp.Tuple, rows: sp.Tuple) -> sp.Basic | None:
        return next((value for key, value in rows if key == indices), None)

    @cached_property
    def rows(self) -> dict[tuple[sp.Expr, ...], sp.Basic]:
        return {tuple(key): value for key, value in self.args[1]}


def make_table(indices: Iterable[sp.Symbol], rows: Mapping[Any, Any]) -> sp.Basic:
    """Return a Lookup, or the common value if all rows are equal. A value may contain the indices."""
    indices, values = tuple(indices), set(map(sp.sympify, rows.values()))
    if len(values) == 1:
        return values.pop()
    cells = [(key, sp.S(v).xreplace(dict(zip(indices, map(sp.S, key), strict=True)))) for key, v in rows.items()]
    return Lookup(sp.Tuple(*indices), sp.Tuple(*cells))


class _LambdaSubsMixin:
    """Mixin for SymPy's sums and integrals, which fail when ``subs`` replaces an undefined function with a Lambda."""

    args: tuple[sp.Basic, ...]
    func: Any

    def _eval_subs(self, old: Any, new: Any) -> Any:
        if isinstance(old, UndefinedFunction):
            return self.func(self.args[0].subs(old, new), *self.args[1:])
        return super()._eval_subs(old, new)  # type: ignore[misc]


class Sum(_LambdaSubsMixin, sp.Sum):
    pass


class Integral(_LambdaSubsMixin, sp.Integral):
    pass


class Reduction(sp.Function):
    """``Reduction(Lambda(i, (term, condition)), members)`` combines the terms of members that meet the condition."""

    is_commutative = True

    @staticmethod
    def combine_terms(*terms: sp.Expr) -> sp.Expr:
        raise TypeError("subclasses of Reduction must implement combine_terms")

    @classmethod
    def from_term(cls, term: sp.Expr, index: sp.Symbol, members: sp.Basic, condition: Any = True) -> sp.Expr:
        return cls(sp.Lambda(index, sp.Tuple(term, condition)), members)

    def _eval_subs(self, old: sp.Basic, new: sp.Basic) -> sp.Expr | None:
        # The index is bound here, and distinct from that of an enclosing sum.
        return self.func(self.args[0], self.args[1].subs(old, new)) if old in self.args[0].variables else None

    @classmethod
    def eval(cls, function: sp.Lambda, members: sp.Basic) -> sp.Expr | None:
        if not isinstance(members, sp.Tuple) or function.expr[1].free_symbols - set(function.variables):
            return None
        return cls.combine_terms(*(term for term, condition in map(function, members) if condition))


class SumOver(Reduction):
    combine_terms = sp.Add


class MaxOver(Reduction):
    combine_terms = Largest


class MinOver(Reduction):
    combine_terms = staticmethod(minimum)


class LogSumOver(Reduction):
    combine_terms = LogSumExp


class Forms(sp.Function):
    """``Forms(familiar, stable)`` is one value in two forms. Both are printed, and the second is numerically stable."""

    nargs = 2
