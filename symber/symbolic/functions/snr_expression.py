"""The outermost sum, product or power of a formula, marked with the symbol of the SNR.

Only the complete formula has a limit at the SNRs 0 and ∞, and SymPy's printers mishandle some plain sums and products,
so the outermost node has its own class. It equals the ordinary node, has the same ``srepr``, and becomes that node when
SymPy rebuilds it. Its code changes only the values that ``snr_limits`` describes. The node stays marked once all
its symbols are numbers, so that ``evalf`` can choose the working precision.
"""

from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

import sympy as sp
from mpmath.libmp import dps_to_prec, prec_to_dps
from sympy.core.evalf import evalf_subs
from sympy.core.rules import Transform
from sympy.printing.pycode import MpmathPrinter

from symber.symbolic.functions import snr_limits
from symber.symbolic.functions.code_writer import CodeWriter, register_printers
from symber.symbolic.functions.expansion import LimitPoint, hoist_orders, is_expensive
from symber.symbolic.functions.precision import DEFAULT_EXTRA_DIGITS, evaluate_number

#: The symbol of the SNR, public as ``symber.symbols.gamma``.
SNR = sp.Symbol("gamma", positive=True)
# A derivative contains the energy of free points, or the sum of free priors, to a power of up to 3.
_SCALE_RANGE = 1e-100, 1e100
_MAX_SIMPLIFIED_SYMBOLS = 4
_GUARD_DIGITS = 5


class _SnrMixin:
    """The behaviour that the outermost node adds to ``Add``, ``Mul`` or ``Pow``."""

    args: tuple[sp.Expr, ...]
    free_symbols: set[sp.Symbol]
    func: Any
    #: None once the SNR has been replaced with anything other than a positive multiple of one symbol.
    snr: sp.Symbol | None = SNR

    @property
    def unmarked(self) -> sp.Expr:
        return self.func._from_args(self.args)

    def __eq__(self, other: object) -> bool:
        return bool(self.unmarked == _unmark(other))

    def __hash__(self) -> int:
        return hash(self.unmarked)

    def __getstate__(self) -> dict[str, Any]:
        return {"snr": self.snr}

    def _sympyrepr(self, printer: Any) -> str:
        return str(printer._print(self.unmarked))

    def _substitute(self, change: Callable[[sp.Basic], sp.Basic]) -> sp.Expr:
        """Apply a substitution, and track its effect on the symbol of the SNR."""
        formula, snr, *others = change(sp.Tuple(self.unmarked, self.snr or 0, *self.free_symbols - {self.snr}))
        if isinstance(snr, sp.Float) and snr > 0 and formula.is_number:
            # Arithmetic in the precision of the float has cancelled digits, so substitute its exact value instead.
            exact = change(self.unmarked.subs(self.snr, sp.Rational(snr)))
            return evaluate_number(exact, prec_to_dps(snr._prec))
        if isinstance(formula, sp.Add | sp.Mul) and formula.is_number and formula.has(sp.Function):
            return _mark_node(formula, None)
        scale, symbol = snr.as_coeff_Mul() if isinstance(snr, sp.Expr) else (0, snr)
        is_preserved = symbol.is_Symbol and scale > 0 and not any(other.has(symbol) for other in others)
        return mark_snr(formula, symbol if is_preserved else None)

    def subs(self, *args: Any, **hints: Any) -> sp.Expr:
        # The substitution may be applied twice.
        rules = [list(rule) if isinstance(rule, Iterator) else rule for rule in args]
        return self._substitute(lambda node: node.subs(*rules, **hints))

    def xreplace(self, rule: Any, **hints: Any) -> sp.Expr:
        return self._substitute(lambda node: node.xreplace(rule, **hints))

    def evalf(
        self, n: int | None = 15, subs: Any = None, maxn: int = DEFAULT_EXTRA_DIGITS, *args: Any, **options: Any
    ) -> sp.Expr:
        """Evaluate like ``Expr.evalf``, which does not track the accuracy of a subclass of ``Add`` or ``Mul``."""
        options |= zip(("chop", "strict", "quad", "verbose"), args, strict=False)
        digits, formula = n or 15, self.unmarked
        if isinstance(subs, dict):
            values = evalf_subs(dps_to_prec(digits + _GUARD_DIGITS), subs)
            if isinstance(values.get(self.snr), sp.Float):
                values[self.snr] = sp.Rational(values[self.snr])
            formula = _unmark(self.subs(values))
        if formula.is_number:
            return evaluate_number(formula, digits, maxn, **options)
        return super().evalf(n, subs, maxn, **options)  # type: ignore[misc]

    n = evalf

    def _eval_evalf(self, prec: int) -> sp.Expr | None:
        if self.free_symbols:
            return super()._eval_evalf(prec)  # type: ignore[misc]
        return evaluate_number(self.unmarked, prec_to_dps(prec) + _GUARD_DIGITS)

    def _eval_derivative_n_times(self, symbol: sp.Symbol, n: sp.Expr) -> sp.Expr:
        return mark_snr(self.unmarked._eval_derivative_n_times(symbol, n), self.snr)

    def diff(self, *symbols: Any, **hints: Any) -> sp.Expr:
        # SymPy would simplify a second derivative, which takes minutes for 8-PAM.
        return mark_snr(self.unmarked.diff(*symbols, **{"simplify": False} | hints), self.snr)

    def series(self, *args: Any, **hints: Any) -> Any:
        return hoist_orders(super().series(*args, **hints), hints)  # type: ignore[misc]

    def _eval_simplify(self, **hints: Any) -> sp.Expr:
        """Simplify, except for cubic roots and integrals, whose expansions are longer and numerically unstable.

        Many free points and piecewise functions are skipped too: SymPy takes minutes for them, and assumes a real y.
        """
        functions = self.atoms(sp.Function)  # type: ignore[attr-defined]
        has_cases = any(function.is_Piecewise or hasattr(function, "has_cases") for function in functions)
        if is_expensive(self) or has_cases or len(self.free_symbols) > _MAX_SIMPLIFIED_SYMBOLS:
            return self
        return mark_snr(sp.simplify(self.unmarked, **hints), self.snr)

    def _eval_nseries(self, x: sp.Symbol, n: sp.Expr, logx: Any, cdir: int = 0) -> sp.Expr:
        return LimitPoint(x, logx, cdir).expand_termwise(self.unmarked, n)

    def _eval_as_leading_term(self, x: sp.Symbol, logx: Any, cdir: int) -> sp.Expr:
        is_univariate = self.free_symbols == {x} and not is_expensive(self)
        leading = LimitPoint(x, logx, cdir).find_dominant_term(self.unmarked) if is_univariate else None
        return self.unmarked._eval_as_leading_term(x, logx, cdir) if leading is None else leading

    def emit_root(self, writer: CodeWriter) -> str:
        if not writer.is_lambdify_for_numpy:
            return writer.write_shared(self.unmarked)
        snr = self.snr if self.snr in self.free_symbols else None
        symbols = sorted(self.free_symbols, key=lambda symbol: (symbol != snr, symbol.name))
        code = _emit_with_limits(writer, self.unmarked, symbols) if snr else writer.write_shared(self.unmarked)
        for scale in _find_scales(self.unmarked, snr):
            size = f"abs({writer.write(scale)})"
            code = writer.emit("only", f"({size} > {_SCALE_RANGE[0]}) & ({size} < {_SCALE_RANGE[1]})", code)
        return writer.bind_floats({symbol: symbol for symbol in symbols}, code)


@register_printers
class SnrAdd(_SnrMixin, sp.Add):
    func = sp.Add


@register_printers
class SnrMul(_SnrMixin, sp.Mul):
    func = sp.Mul


@register_printers
class SnrPow(_SnrMixin, sp.Pow):
    """An asymptote (C/γ)ᵏ. It is not distributed, since Cᵏ and γᵏ can overflow separately."""

    func, is_commutative = sp.Pow, True

    @property
    def unmarked(self) -> sp.Expr:
        return sp.Pow(*self.args, evaluate=False)

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return make_snr_power, (*self.args, self.snr)


def make_snr_power(base: sp.Expr, exponent: sp.Expr, snr: sp.Symbol | None = SNR) -> sp.Expr:
    marked = sp.Expr.__new__(SnrPow, base, exponent)
    marked.snr = snr
    return marked


def mark_snr(expression: sp.Expr, snr: sp.Symbol | None = SNR) -> sp.Expr:
    """Return the same expression, marked as the outermost node of a formula in the SNR ``snr``."""
    if not (isinstance(expression, sp.Add | sp.Mul | sp.Pow) and expression.free_symbols) or expression.has(sp.Order):
        return expression
    if expression.is_Pow:
        return make_snr_power(expression.base, expression.exp, snr)
    return _mark_node(expression, snr)


def _unmark(expression: Any) -> Any:
    return expression.unmarked if isinstance(expression, _SnrMixin) else expression


def _mark_node(expression: sp.Expr, snr: sp.Symbol | None) -> sp.Expr:
    marked = (SnrMul if expression.is_Mul else SnrAdd)._from_args(expression.args)
    marked.snr = snr
    return marked


def expand_low_snr(formula: sp.Expr) -> sp.Expr:
    """Replace each integral by the first terms of its series about the SNR 0."""
    return formula.replace(lambda node: hasattr(node, "expand_low_snr"), lambda node: node.expand_low_snr())


def _find_scales(formula: sp.Expr, snr: sp.Symbol | None) -> list[sp.Expr]:
    """Return the divisors that scale with free points or priors. If one overflowed, its terms would be zero."""
    divisors = {power.base for power in formula.atoms(sp.Pow) if power.exp.is_negative and power.base.is_Add}
    symbolic = (d for d in divisors if not d.as_coeff_Add()[0] and not d.atoms(sp.Function))
    scales = (d for d in symbolic if snr not in d.free_symbols and len(d.free_symbols) > 1)
    return sorted(scales, key=sp.default_sort_key)


class _ContextPrinter(MpmathPrinter):
    """Prints mpmath code inside the code of ``outer``, which imports the helpers of the runtime for both."""

    def __init__(self, outer: Any) -> None:
        super().__init__({"fully_qualified_modules": True, "allow_unknown_functions": True})
        self._outer = outer

    def _module_format(self, fqn: str, register: bool = True) -> str:
        return str(self._outer._module_format(fqn, register)) if fqn.startswith("symber.") else fqn


def _emit_with_limits(writer: CodeWriter, formula: sp.Expr, symbols: list[sp.Symbol]) -> str:
    """Emit NumPy code that is correct at γ = 0 and ∞. The limits of a closed form in γ alone are literals."""
    snr = symbols[0]
    terms = [term.as_independent(snr, as_Add=False) for term in sp.Add.make_args(formula)]
    if all(factor in (1, snr) for _, factor in terms):
        # An expression that is linear in the SNR, such as the LLR of two points, fails only by 0 · ∞.
        slope = writer.write(sp.Add(*(rest for rest, factor in terms if factor == snr)))
        name = writer.write(snr)
        safe_snr = writer.emit("choose", f"({slope} == 0) & ({name} > 0)", "1.0", name)
        return f"({writer.emit_lambda([snr], formula)})({safe_snr})"
    # A long constant, such as the entropy in Eb/N0, appears in every term. For the limits it is evaluated once.
    as_number = cache(lambda constant: constant.evalf(snr_limits.DIGITS))
    short = formula.xreplace(Transform(as_number, lambda node: node.is_Function and node.is_number))
    # The low-SNR formula in mpmath. Its first argument, a context, replaces that module.
    series = mark_snr(expand_low_snr(short), None)
    printer = _ContextPrinter(writer.printer)
    arguments = [sp.Symbol("mpmath"), *symbols]
    if len(symbols) > 1 or any(hasattr(function, "calls_runtime") for function in series.atoms(sp.Function)):
        functions = writer.emit_lambda(symbols, formula), CodeWriter(printer).emit_lambda(arguments, series)
        return writer.emit_call(snr_limits.evaluate_with_limits, *functions, *map(writer.write, symbols))
    function = sp.lambdify(snr, mark_snr(short, None), ["scipy", "numpy"])
    precise = sp.lambdify(arguments, series, "mpmath", printer)
    at_zero, at_infinity = snr_limits.evaluate_with_limits(function, precise, snr_limits.ENDPOINTS).real.tolist()
    return writer.emit_with_limits(snr, formula, at_zero, at_infinity)
