"""Code generation for formulas, on behalf of any of SymPy's code printers.

Some printers mishandle these formulas: Rust's drops the parentheses of a sum inside a product, PyTorch's rejects a
function of a plain number, and NumPy has no root of an integer beyond int64. Here every constant becomes one float, and
every operation is parenthesised.
"""

import math
import re
from collections.abc import Callable, Sequence
from functools import reduce
from importlib import import_module
from itertools import pairwise
from typing import Any, TypeVar

import sympy as sp

from symber.symbolic.functions.languages import ARBITRARY_PRECISION, DROPS_NAN, PYTHON, TEMPLATES
from symber.symbolic.functions.locking import synchronized

#: Casts to complex, so that a root is the principal one and not NaN.
as_complex = sp.Function("as_complex")
#: ``if_positive(x, a, b)`` is a where x > 0, b where x ≤ 0, and NaN where x is.
if_positive = sp.Function("if_positive")
#: Gauss's hypergeometric function, in a language that has it.
hyp2f1 = sp.Function("hyp2f1")
#: A value that automatic differentiation treats as a constant.
stop_gradient = sp.Function("stop_gradient")

# The key of each SymPy class in the templates of a language.
_OPERATIONS = {sp.exp: "exp", sp.log: "log", sp.sin: "sin", sp.cos: "cos", sp.atan: "atan", sp.erfc: "erfc"}
_OPERATIONS |= {sp.Pow: "Pow", sp.Abs: "Abs", sp.re: "re", sp.im: "im", sp.floor: "floor", sp.polygamma: "polygamma"}
_OPERATIONS |= {as_complex: "as_complex", hyp2f1: "hyp2f1", stop_gradient: "stop_gradient"}
_UNROLLED_POWERS = {3, 4, 5, 6}
# Python's compiler recurses once for each operator of a chain.
_MAX_CHAINED_TERMS = 512
_DOTTED_NAME = re.compile(r"[a-z]+(?:\.\w+)+")
Printable = TypeVar("Printable", bound=type)


def register_printers(cls: Printable) -> Printable:
    """Class decorator that routes every code printer to the method ``emit_code(writer)``."""

    @synchronized
    def print_code(self: Any, printer: Any, **settings: Any) -> str:
        return CodeWriter(printer).write_root(self)

    for method in TEMPLATES:
        setattr(cls, method, print_code)
    return cls


class CodeWriter:
    def __init__(self, printer: Any) -> None:
        self.printer, self.language = printer, printer.printmethod
        self.is_python = self.language in PYTHON
        self._templates = TEMPLATES[self.language]
        # Cached, because a threshold appears in many terms of a BER.
        self._cache: dict[sp.Basic, str] = {}

    @property
    def is_lambdify_for_numpy(self) -> bool:
        return self.language == "_numpycode" and not self.printer._settings["fully_qualified_modules"]

    def supports(self, operation: str) -> bool:
        return operation in self._templates

    def write_root(self, expression: Any) -> str:
        """Return the code of the outermost expression, which the printer asked for."""
        return str(expression.emit_root(self)) if hasattr(expression, "emit_root") else self.write_shared(expression)

    def write_shared(self, body: sp.Expr) -> str:
        """Return the code of ``body``. Python evaluates each root or integral once, however many terms contain it."""
        if not self.is_python:
            return self.write(body)
        writer, scopes, symbols = CodeWriter(self.printer), list[dict[str, str]](), body.free_symbols
        pending = {f for f in body.atoms(sp.Function) if getattr(f, "is_expensive", False) and f is not body}
        # A function of a summation index cannot leave its sum.
        pending = {f for f in pending if f.free_symbols and f.free_symbols <= symbols}
        # Every tail of such a formula contains the square root of the SNR.
        pending |= {sp.sqrt(symbol) for symbol in symbols if pending and body.has(sp.sqrt(symbol))}
        while pending:
            inner = [f for f in pending if not any(pending & a.atoms(sp.Function, sp.Pow) for a in f.args if a.args)]
            codes = sorted(((writer.write(function), function) for function in inner), key=lambda pair: pair[0])
            scopes.append({f"shared{len(scopes)}_{n}_": code for n, (code, _) in enumerate(codes)})
            writer._cache.update(zip((function for _, function in codes), scopes[-1], strict=True))
            pending -= set(inner)
        code = writer.write(body)
        for scope in reversed(scopes):
            code = f"(lambda {', '.join(scope)}: {code})({', '.join(scope.values())})"
        return code

    def write(self, node: sp.Basic) -> str:
        if node not in self._cache:
            self._cache[node] = self._emit_node(node)
        return self._cache[node]

    def emit(self, operation: str, *operands: str) -> str:
        if not self.supports(operation):
            raise ValueError("this language has no complex y: substitute u + I*v for it, with real symbols u and v")
        template = self._templates[operation]
        if self.is_python:
            template = _DOTTED_NAME.sub(lambda name: self.printer._module_format(name[0]), template)
        return template.format(*operands)

    def emit_tree(self, operation: str, operands: Sequence[sp.Basic]) -> str:
        """Reduce ``operands`` with a binary operation, as a balanced tree because parsers limit the nesting depth."""
        if len(operands) == 1:
            return self.write(operands[0])
        half = len(operands) // 2
        halves = (self.emit_tree(operation, part) for part in (operands[:half], operands[half:]))
        return self.emit(operation, *halves)

    def emit_extremum(self, operation: str, operands: Sequence[sp.Basic]) -> str:
        """Emit the maximum or minimum of ``operands``, propagating NaN."""
        code = self.emit_tree(operation, operands)
        if self.language not in DROPS_NAN:
            return code
        # An arctangent is finite for every argument except NaN.
        angles = [self.write(sp.atan(operand, evaluate=False)) for operand in operands if operand.free_symbols]
        return f"({code} + {self.write(sp.S.Zero)}*({' + '.join(angles)}))"

    def emit_let(self, parts: Sequence[tuple[sp.Symbol, sp.Expr]], body: sp.Expr) -> str:
        """Emit ``body`` with the bindings ``parts``, each in terms of earlier ones. Python evaluates each once."""
        code = self.write(body) if self.is_python else ""
        for name, part in reversed(parts):
            if self.is_python:
                code = f"(lambda {self.write(name)}: {code})({self.write(part)})"
            else:
                body = body.xreplace({name: part})
        return code or self.write(body)

    def emit_lambda(self, variables: Sequence[sp.Symbol], body: sp.Expr, parts: Sequence[Any] = ()) -> str:
        """Emit a Python lambda of ``variables`` that evaluates ``body`` with the bindings ``parts``."""
        code = self.emit_let(parts, body) if parts else self.write_shared(body)
        return f"lambda {', '.join(map(self.write, variables))}: {code}"

    def bind_floats(self, values: dict[sp.Symbol, sp.Expr], code: str) -> str:
        """Wrap NumPy ``code`` so that each symbol is bound to its value, converted to a NumPy float or array."""
        floats = (self.emit("floats", self.write(value)) for value in values.values())
        return f"(lambda {', '.join(map(self.write, values))}: {code})({', '.join(floats)})"

    def emit_with_limits(self, snr: sp.Symbol, body: sp.Expr, at_zero: float, at_infinity: float) -> str:
        """Emit NumPy code with the given values at the SNRs 0 and ∞, which evaluates ``body`` only between them."""
        name, infinity = self.write(snr), self._emit_literal(math.inf)
        is_between = f"({name} != 0) & ({name} < {infinity})"
        code = f"({self.emit_lambda([snr], body)})({self.emit('choose', is_between, name, '1.0')})"
        outside = self._emit_literal(math.nan)
        for endpoint, value in ("0", at_zero), (infinity, at_infinity):
            outside = self.emit("choose", f"{name} == {endpoint}", self._emit_literal(value), outside)
        return self.emit("like", name, self.emit("choose", is_between, code, outside))

    def _emit_literal(self, value: float) -> str:
        if math.isfinite(value):
            return repr(value)
        sign = "-" if value < 0 else ""
        return sign + self.emit(repr(abs(value)))

    def emit_call(self, helper: Callable[..., Any], *arguments: str) -> str:
        """Emit a Python call of ``helper``, which the runtime module must export under the same name."""
        runtime = import_module("symber.symbolic.runtime")
        return f"{self.printer._module_format(f'{runtime.__name__}.{helper.__name__}')}({', '.join(arguments)})"

    def _emit_node(self, node: Any) -> str:
        if node.is_number and self.language not in ARBITRARY_PRECISION and (text := self._emit_float(node)):
            return text
        if hasattr(node, "emit_code"):
            return str(node.emit_code(self))
        if node.is_Add:
            return self._emit_sum(node)
        if node.is_Mul or (node.is_Pow and node.exp.is_negative and node.exp.is_number):
            return self._emit_product(node)
        if node.is_Pow and node.exp == sp.S.Half and not isinstance(node.base, as_complex):
            return self.emit("sqrt", self.write(node.base))
        if self.is_lambdify_for_numpy and node.is_Pow and node.base.is_Symbol and node.exp in _UNROLLED_POWERS:
            # NumPy's general power takes as long as twenty products.
            return f"({'*'.join([self.write(node.base)] * int(node.exp))})"
        if node.is_Pow and node.exp.is_Integer:
            # Fortran has no real power of a negative number.
            return self.emit("powi" if self.supports("powi") else "Pow", self.write(node.base), str(node.exp))
        if node.is_Float and self.language == "_mcode":
            # In Mathematica, the e of 1e-5 would be a symbol.
            return f"({self.printer._print(node).replace('e+', 'e').replace('e', '*^')})"
        if node.is_Piecewise and node.args[-1].cond == sp.true:
            *cases, (last, _) = node.args
            if isinstance(bound := cases[-1].cond, sp.Lt):
                # NaN fails every comparison, and must not select the last case.
                cases, last = [*cases, (last, sp.Ge(*bound.args, evaluate=False))], bound.lhs
            return self._emit_cases(cases, last)
        if isinstance(node, sp.Lt | sp.Le | sp.Gt | sp.Ge):
            operator = self._templates.get("compare", " {} ").format(node.rel_op)
            return f"({self.write(node.lhs)}{operator}{self.write(node.rhs)})"
        if isinstance(node, if_positive):
            x, above, below = node.args
            cases = [(above, sp.Gt(x, 0, evaluate=False)), (below, sp.Le(x, 0, evaluate=False))]
            return self._emit_cases(cases, x)
        if isinstance(node, sp.Sum) and len(node.limits) == 1 and self.is_python:
            # A limit is an integer, but may have been computed as a logarithm.
            index, low, high = map(self.write, node.limits[0])
            members = f"range(int({low} + 0.5), int({high} + 1.5))"
            return f"builtins.sum({self.write(node.function)} for {index} in {members})"
        if isinstance(node, sp.gamma):
            # In Python, the symbol gamma would shadow a function of that name.
            return self.emit("exp", self.write(sp.loggamma(*node.args, evaluate=False)))
        if isinstance(node, sp.Max | sp.Min):
            return self.emit_extremum("Max" if isinstance(node, sp.Max) else "Min", node.args)
        operation = _OPERATIONS.get(type(node), "")
        if self.supports(operation) or isinstance(node, sp.re | sp.im):
            return self.emit(operation, *map(self.write, node.args))
        text = str(self.printer._print(node))
        return text if node.is_Symbol else f"({text})"

    def _emit_cases(self, cases: Sequence[Any], otherwise: sp.Expr) -> str:
        """Emit the first case that holds. Increasing bounds on one quantity are bisected, to limit the nesting."""
        if not cases:
            return self.write(otherwise)
        bounds = [condition for _, condition in cases]
        # The search never splits at the last case, so its condition is unconstrained.
        is_increasing = all(isinstance(b, sp.Lt) and b.lhs == bounds[0].lhs and b.rhs.is_number for b in bounds[:-1])
        is_increasing = is_increasing and all(float(a.rhs) < float(b.rhs) for a, b in pairwise(bounds[:-1]))
        split = (len(cases) - 1) // 2 if is_increasing else 0
        below, above = self._emit_cases(cases[:split], cases[split][0]), self._emit_cases(cases[split + 1 :], otherwise)
        return self.emit("choose", self.write(bounds[split]), below, above)

    def _emit_float(self, number: sp.Expr) -> str | None:
        value = number.evalf(20)
        if not (value.is_Number and math.isfinite(value)):
            return None
        text = repr(float(value))
        if self.language == "_fcode":
            text = text.replace("e", "d") if "e" in text else text + "d0"
        return f"({text})" if value < 0 else text

    def _emit_sum(self, node: sp.Expr) -> str:
        constant, terms = self._split_constant(node)
        plus, minus = self._templates.get("plus", " + "), self._templates.get("minus", " - ")
        terms = [constant, *terms] if constant != 0 else terms
        if len(terms) > _MAX_CHAINED_TERMS:
            halves = terms[: len(terms) // 2], terms[len(terms) // 2 :]
            return f"({plus.join(self.write(sp.Add(*half, evaluate=False)) for half in halves)})"
        first, *rest = terms
        signed = (minus + self.write(-term) if _is_negated(term) else plus + self.write(term) for term in rest)
        return f"({self.write(first)}{''.join(signed)})"

    def _emit_product(self, node: sp.Expr) -> str:
        constant, factors = self._split_constant(node) if node.is_Mul else (sp.S.One, [node])
        divisors = [f for f in factors if f.is_Pow and f.exp.is_number and f.exp.is_negative]
        above = [f for f in factors if f not in divisors]
        numerator = [constant, *above] if constant != 1 or not above else above
        top = self._templates.get("times", "*").join(map(self.write, numerator))
        below = (self.write(sp.Pow(f.base, -f.exp)) for f in divisors)
        return f"({self._templates.get('over', '/').join([top, *below])})"

    def _split_constant(self, node: sp.Expr) -> tuple[sp.Expr, list[sp.Expr]]:
        """Return the constant operands of a sum or a product, combined into one, and the other operands."""
        can_fold = self.language not in ARBITRARY_PRECISION and not node.is_number
        constants, others = sp.sift(node.args, lambda operand: bool(can_fold and operand.is_number), binary=True)
        return reduce(node.func, constants, node.identity), others


def _is_negated(term: sp.Expr) -> bool:
    return bool(term.is_Mul and term.args[0].is_Number and term.args[0] < 0)
