"""The base class of symber's SymPy functions."""

from functools import lru_cache
from typing import Any

import sympy as sp

from symber.symbolic.functions.code_writer import CodeWriter, register_printers
from symber.symbolic.functions.expansion import LimitPoint, hoist_orders, is_expensive
from symber.symbolic.functions.locking import synchronized
from symber.symbolic.functions.precision import evaluate_argument
from symber.symbolic.functions.snr_expression import SNR, mark_snr

_GUARD_BITS, _PRECISION_STEP = 64, 32


@register_printers
class StableFunction(sp.Function):
    """A function that abbreviates an ordinary expression, and stays unexpanded for numerical stability.

    Subclasses implement ``expand_definition``. The value, code, LaTeX, series and limits default to those of that
    expression.
    """

    #: Whether a document displays the function itself, and not its definition.
    has_notation = False
    #: The sentences that explain, in a document, the notation of the function.
    display_remark = ""

    def __new__(cls, *args: Any, **options: Any) -> Any:
        # SymPy would treat two such functions of NaN as equal, and cancel them.
        return sp.nan if any(sp.sympify(a) is sp.nan for a in args) else super().__new__(cls, *args, **options)

    def expand_definition(self, *args: sp.Expr) -> sp.Expr:
        """Return the defining expression at the arguments ``args``."""
        raise TypeError(f"{type(self).__name__} does not implement expand_definition")

    def doit(self, **hints: Any) -> sp.Expr:
        return _expand_cached(self)

    def _eval_simplify(self, **hints: Any) -> sp.Expr:
        """Simplify the arguments, unless the function contains the root of a cubic or an integral."""
        return self if is_expensive(self) else self.func(*(sp.simplify(argument, **hints) for argument in self.args))

    def emit_code(self, writer: CodeWriter) -> str:
        return writer.write(self.expand_definition(*self.args))

    def simplify_near(self, approach: LimitPoint) -> sp.Expr:
        """Return an expression that equals the function as x → 0, and that SymPy can expand."""
        return self.expand_definition(*self.args)

    def diff(self, *symbols: Any, **hints: Any) -> sp.Expr:
        derivative = super().diff(*symbols, **{"simplify": False} | hints)
        # The argument of a tail may be any user expression, in which case no symbol is known to be the SNR.
        return mark_snr(derivative, SNR if self._is_power_of_snr else None)

    @property
    def _is_power_of_snr(self) -> bool:
        """Whether each argument is free of γ, or a multiple of a positive power of it."""
        powers = (argument.as_coeff_exponent(SNR) for argument in self.args if argument.has(SNR))
        return all(power.is_positive and not factor.has(SNR) for factor, power in powers)

    def series(self, *args: Any, **hints: Any) -> Any:
        return hoist_orders(super().series(*args, **hints), hints)

    def _eval_nseries(self, x: sp.Symbol, n: sp.Expr, logx: Any, cdir: int = 0) -> sp.Expr:
        approach = LimitPoint(x, logx, cdir)
        return approach.series(self.simplify_near(approach), n) if self.has(x) else self

    def _eval_as_leading_term(self, x: sp.Symbol, logx: Any, cdir: int) -> sp.Expr:
        if not self.has(x):
            return self
        return self.simplify_near(LimitPoint(x, logx, cdir)).as_leading_term(x, logx=logx, cdir=cdir)

    def _eval_rewrite_as_tractable(self, *args: sp.Expr, limitvar: Any = None, **hints: Any) -> sp.Expr | None:
        """Return the form that ``limit`` uses as ``limitvar`` tends to infinity."""
        if limitvar is None or not self.has(limitvar):
            return None
        x = sp.Dummy("x", positive=True)
        reciprocal = self.subs(limitvar, 1 / x)
        local_form = reciprocal.simplify_near(LimitPoint(x)) if isinstance(reciprocal, StableFunction) else reciprocal
        return local_form.subs(x, 1 / limitvar).rewrite("tractable", deep=True, limitvar=limitvar)

    def evaluate(self, prec: int) -> sp.Expr:
        """Evaluate the function to ``prec`` bits. The arguments must be numbers."""
        arguments = (evaluate_argument(argument, prec + _GUARD_BITS) for argument in self.args)
        return self.expand_definition(*arguments)._evalf(prec)

    def _eval_evalf(self, prec: int) -> sp.Expr | None:
        # SymPy requests slightly more bits each time. Rounding up lets those requests share one cached value.
        rounded_prec = -(-prec // _PRECISION_STEP) * _PRECISION_STEP
        return None if self.free_symbols else _evaluate_cached(self, rounded_prec)._evalf(prec)

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        # Cached, because a threshold appears in many terms of a BER.
        printed = vars(printer).setdefault("_abbreviations", {})
        if self not in printed:
            printed[self] = printer._print(self.doit())
        if exp is not None:
            return rf"\left({printed[self]}\right)^{{{exp}}}"
        return rf"\left({printed[self]}\right)" if self.doit().is_Add else str(printed[self])


@lru_cache(maxsize=256)
def _expand_cached(function: StableFunction) -> sp.Expr:
    return function.expand_definition(*(argument.doit() for argument in function.args))


@lru_cache(maxsize=1024)
@synchronized
def _evaluate_cached(function: StableFunction, prec: int) -> sp.Expr:
    return function.evaluate(prec)
