"""Formulas in a symbolic order M. Their sums may run up to M, and are unrolled once M is a number."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import sympy as sp

from symber.symbolic.formula.parts import Substitution
from symber.symbolic.functions.base import StableFunction
from symber.symbolic.functions.code_writer import CodeWriter
from symber.symbolic.functions.expansion import LimitPoint, reject_expansion
from symber.symbolic.functions.snr_expression import SNR, mark_snr

#: The valid values of M. None means every integer from 2 on.
Orders = tuple[int, ...] | None


def _is_valid_order(M: Any, orders: Orders) -> bool:
    return bool(M >= 2 and M % 1 == 0 if orders is None else M in orders)


class LambdaAtom(sp.AtomicExpr):
    """A Lambda that is opaque to SymPy, whose ``cse`` and ``subs`` would move terms out of its sums and integrals."""

    is_number = is_commutative = True

    def __getstate__(self) -> None:
        return None

    def _hashable_content(self) -> Any:
        return self.__getnewargs__()

    def _sympystr(self, printer: Any) -> str:
        return str(printer._print(self.function))


class Template(LambdaAtom):
    """A Lambda of M and other symbols, with the valid ``orders`` M."""

    def __new__(cls, function: sp.Lambda, orders: Orders) -> Any:
        template = super().__new__(cls)
        template.function, template.orders = function, orders
        return template

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self.function, self.orders


class AtOrder(StableFunction):
    """``AtOrder(template, M, *others)`` is the template's formula, or NaN if M is not among its orders."""

    is_real = is_expensive = True

    @classmethod
    def from_formula(cls, formula: sp.Expr, M: sp.Symbol, orders: Orders) -> sp.Expr:
        symbols = (M, *sorted(formula.free_symbols - {M}, key=str))
        return cls(Template(sp.Lambda(symbols, formula), orders), *symbols)

    @classmethod
    def eval(cls, template: Template, M: sp.Expr, *others: sp.Expr) -> sp.Expr | None:
        if not M.is_number:
            return None
        if not (M.is_real and (M - int(M)).is_zero and _is_valid_order(int(M), template.orders)):
            return sp.nan
        first, *rest = template.function.variables
        # Unroll from the outermost sum inwards, which is far faster than SymPy's ``doit``.
        unrolled = mark_snr(Substitution([])(template.function.expr, {first: sp.S(int(M))}), SNR)
        return unrolled.xreplace(dict(zip(rest, others, strict=True)))

    def expand_definition(self, *args: sp.Expr) -> sp.Expr:
        template, *values = args
        return template.function(*values)

    def doit(self, **hints: Any) -> sp.Expr:
        # The expansion would accept any M, and SymPy would evaluate its sums of floors as if they were smooth.
        return self

    def get_display_form(self) -> sp.Expr:
        return self.expand_definition(*self.args)

    def simplify_near(self, approach: LimitPoint) -> sp.Expr:
        reject_expansion("a sum over a free M has no series and no limit", "substitute a value for M first")

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        template, *values = self.args
        if argindex == 2:
            raise ValueError("cannot differentiate by M, which takes only integer values")
        variables, formula = template.function.args
        return AtOrder(Template(sp.Lambda(variables, formula.diff(variables[argindex - 2])), template.orders), *values)

    def emit_code(self, writer: CodeWriter) -> str:
        template, *values = self.args
        if writer.language not in ("_numpycode", "_mpmathcode", "_pythoncode"):
            raise ValueError("this formula is a sum over a free M: substitute a value for M, or use lambdify")
        variables, formula = template.function.args
        function = f"lambda {', '.join(map(writer.write, variables))}: {writer.write_root(mark_snr(formula))}"
        helper = evaluate_order_array if writer.language == "_numpycode" else evaluate_order_scalar
        return writer.emit_call(helper, function, repr(template.orders), *map(writer.write, values))


def evaluate_order_scalar(function: Callable[..., Any], orders: Orders, M: Any, *others: Any) -> Any:
    return function(int(M), *others) if _is_valid_order(M, orders) else math.nan


def evaluate_order_array(function: Callable[..., Any], orders: Orders, M: Any, *others: Any) -> Any:
    order_array, *arrays = np.broadcast_arrays(M, *(np.multiply(value, 1.0) for value in others))
    values = np.full(order_array.shape, np.nan)
    with np.errstate(all="ignore"):
        for order in (value for value in np.unique(order_array).tolist() if _is_valid_order(value, orders)):
            values[order_array == order] = function(int(order), *(array[order_array == order] for array in arrays))
    return values[()]
