"""Compiles a SymPy expression to steps. The expression is only traversed, since rebuilding it can take minutes."""

import math
from functools import partial, reduce
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from symber.diagnostics.evaluation.compiled_formula import CompiledFormula
from symber.diagnostics.evaluation.estimated_operations import wrap_float_function, wrap_integral, wrap_mpmath_function
from symber.diagnostics.evaluation.steps import FormulaStep, Steps
from symber.model.formatting import format_value
from symber.symbolic.functions.base import StableFunction
from symber.symbolic.functions.elementary import Constant
from symber.symbolic.functions.locking import synchronized
from symber.symbolic.roots.log_root import LogRoot
from symber.symbols import Q

_MAX_STEPS = 50_000
_SYMPY_FUNCTION_NAMES = "exp log erf erfc sin cos tan sinh cosh tanh asin acos atan asinh acosh atanh gamma besseli"
_OPERATIONS = {
    **{getattr(sp, name): name for name in _SYMPY_FUNCTION_NAMES.split()},
    Q: "Q",
    sp.Abs: "abs",
    sp.re: "real",
    sp.im: "imag",
    sp.conjugate: "conj",
}
_CONSTANTS = {sp.pi: "pi", sp.E: "e", sp.I: "imaginary_unit"}


def _extract_operands(node: Any, bound: frozenset[Any], operands: dict[Any, Any]) -> Any:
    """Replace each largest subexpression that has free symbols, and no bound ones, by a symbol in ``operands``."""
    if not node.free_symbols - bound:
        return node
    if isinstance(node, sp.Expr) and not isinstance(node, sp.Lambda) and not node.free_symbols & bound:
        return operands.setdefault(node, sp.Symbol(f"operand_{len(operands)}"))
    return _extract_from_arguments(node, bound, operands)


def _extract_from_arguments(node: Any, bound: frozenset[Any], operands: dict[Any, Any]) -> Any:
    bound = bound.union(getattr(node, "bound_symbols", ()))
    return node.func(*(_extract_operands(argument, bound, operands) for argument in node.args))


class _Compiler:
    def __init__(self) -> None:
        self._steps = Steps(_MAX_STEPS)
        self._indices: dict[Any, int] = {}

    def compile_result(self, expression: Any) -> dict[int, FormulaStep]:
        return self._steps.collect_dependencies(self._compile(expression))

    def _compile(self, node: Any) -> int:
        if node not in self._indices:
            self._indices[node] = self._compile_atom(node) if node.is_Atom else self._compile_compound(node)
        return self._indices[node]

    def _compile_atom(self, node: Any) -> int:
        if node.is_Symbol:
            return self._steps.add("unknown", text=str(node))
        if node.is_Rational:
            return self._steps.add("rational", text=f"{node.p}/{node.q}")
        if node in _CONSTANTS:
            return self._steps.add(_CONSTANTS[node])
        if node.is_Float or node.is_NumberSymbol:
            return self._steps.add_number(float(node))
        raise ValueError(f"a formula must be finite, got one that contains {node}")

    def _compile_compound(self, node: Any) -> int:
        add = self._steps.add
        if node.is_Add or node.is_Mul:
            return reduce(partial(add, "+" if node.is_Add else "*"), map(self._compile, node.args))
        if node.is_Pow and node.exp == sp.S.Half:
            return add("sqrt", self._compile(node.base))
        if node.is_Pow:
            return add("pow", *map(self._compile, node.args))
        if isinstance(node, AppliedUndef):
            if node.name not in ("Q", "qfunc") or len(node.args) != 1:
                raise ValueError(f"the function {node.name} has no definition: only Q and qfunc are known by name")
            return add("Q", self._compile(node.args[0]))
        if node.func is sp.log and len(node.args) == 2:
            return add("log_base", *map(self._compile, node.args))
        if node.func in _OPERATIONS:
            return add(_OPERATIONS[node.func], *map(self._compile, node.args))
        if isinstance(node, LogRoot | Constant):
            return self._compile(node.expand_definition(*node.args))
        if isinstance(node, sp.Piecewise):
            return self._compile_piecewise(node)
        if isinstance(node, sp.Sum | sp.Product):
            return self._compile_series(node)
        if isinstance(node, sp.Integral):
            return self._compile_integral(node)
        if isinstance(node, sp.Derivative | sp.Subs | sp.UnevaluatedExpr) and (evaluated := node.doit()) != node:
            return self._compile(evaluated)
        return self._compile_function(node)

    def _compile_function(self, node: Any) -> int:
        if not isinstance(node, sp.Function | sp.Min | sp.Max):
            raise ValueError(f"a formula cannot contain {type(node).__name__}, got {format_value(str(node))}")
        operands: dict[Any, Any] = {}
        template = _extract_from_arguments(node, frozenset(), operands)
        if isinstance(node, StableFunction):
            # symber's own functions are accurate in float64, and their integrals are slow at higher precision.
            operation = wrap_float_function(sp.lambdify(list(operands.values()), template))
        else:
            operation = wrap_mpmath_function(sp.lambdify(list(operands.values()), template, "mpmath"))
        return self._steps.add(operation, *map(self._compile, operands))

    def _compile_piecewise(self, node: Any) -> int:
        result = self._steps.add_number(math.nan)
        for value, condition in reversed(node.args):
            result = self._compile_condition(condition, self._compile(value), result)
        return result

    def _compile_condition(self, condition: Any, if_true: int, if_false: int) -> int:
        add = self._steps.add
        if condition in (sp.true, sp.false):
            return if_true if condition else if_false
        if isinstance(condition, sp.And):
            return reduce(lambda rest, term: self._compile_condition(term, rest, if_false), condition.args, if_true)
        if isinstance(condition, sp.Or):
            return reduce(lambda rest, term: self._compile_condition(term, if_true, rest), condition.args, if_false)
        if isinstance(condition, sp.Le | sp.Ge | sp.Eq):
            return self._compile_condition(condition.negated, if_false, if_true)
        if isinstance(condition, sp.Ne):
            difference = add("abs", add("-", *map(self._compile, condition.args)))
        elif isinstance(condition, sp.Lt | sp.Gt):
            difference = add("-", self._compile(condition.gts), self._compile(condition.lts))
        else:
            raise ValueError(f"a condition must compare numbers, got {format_value(str(condition))}")
        return add("select_by_sign", difference, if_true, if_false)

    def _compile_series(self, node: Any) -> int:
        *inner_limits, (index, first, last) = node.limits
        if not (first.is_Integer and last.is_Integer and first - 1 <= last < first + _MAX_STEPS):
            raise ValueError(
                f"a sum or product needs ascending integer limits, at most {_MAX_STEPS:,} apart, got {first} to {last}"
            )
        term = node.func(node.function, *inner_limits) if inner_limits else node.function
        terms = (self._compile(term.xreplace({index: sp.Integer(value)})) for value in range(first, last + 1))
        operation, identity = ("+", 0) if isinstance(node, sp.Sum) else ("*", 1)
        return reduce(partial(self._steps.add, operation), terms, self._steps.add_number(identity))

    def _compile_integral(self, node: Any) -> int:
        if len(node.limits) > 1 or len(node.limits[0]) != 3 or node.function.has(sp.Integral):
            raise ValueError(f"an integral must be single and definite, got {format_value(str(node))}")
        variable, *limits = node.limits[0]
        operands: dict[Any, Any] = {}
        integrand = _Compiler().compile_result(_extract_operands(node.function, frozenset([variable]), operands))
        names = [str(symbol) for symbol in (variable, *operands.values())]
        operation = wrap_integral(integrand, names, [float(limit) if limit.is_infinite else None for limit in limits])
        finite_limits = [limit for limit in limits if not limit.is_infinite]
        return self._steps.add(operation, *map(self._compile, [*operands, *finite_limits]))


@synchronized
def compile_expression(expression: Any, variable: str) -> CompiledFormula:
    return CompiledFormula(_Compiler().compile_result(expression), variable)
