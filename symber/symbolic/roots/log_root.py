"""The logarithm of the larger root of a quadratic, which turns a root t = z + 1/z into a threshold."""

from functools import cache, lru_cache
from typing import Any

import sympy as sp

from symber.reference.channel import Real, get_context
from symber.symbolic.functions.base import StableFunction
from symber.symbolic.functions.code_writer import CodeWriter
from symber.symbolic.functions.elementary import Largest, Magnitude, PositivePower, RealPart
from symber.symbolic.functions.expansion import LimitPoint, reject_expansion
from symber.symbolic.functions.precision import MAX_SHIFT_ORDER
from symber.symbolic.roots.scaled_roots import NO_SERIES, ScaledRoot

_MAX_DIGITS, _DIGIT_STEP = 20_000, 64
# The tolerance for the equality of two 30-digit numbers.
_TOLERANCE = 1e-12


class LogRoot(StableFunction):
    """``LogRoot(v, a=1)`` is ln |(|v| + √(|v|² − 4a²)) / 2|, the logarithm of the larger root of z + a²/z = |v|.

    The magnitudes change nothing while a threshold is real. Afterwards they send it to zero if |v| < 2a, or
    keep it equal to the threshold of the conjugate root, so that its terms in the BER cancel.

    ``evalf`` fails on the expanded form: Cardano's formula cancels about 10 γ d² digits of a float substituted for γ,
    and a virtual threshold is an exact zero on which ``evalf`` spends minutes. This function therefore substitutes
    exact numbers and chooses its own working precision.
    """

    is_real = is_expensive = True

    @classmethod
    def eval(cls, v: sp.Expr, a: sp.Expr = sp.S.One) -> sp.Expr | None:
        return sp.log(abs(v)) if a == 0 and v.is_Number else None

    def expand_definition(self, *args: sp.Expr) -> sp.Expr:
        v, a = (*args, sp.S.One)[:2]
        size = v if v.is_Add and not v.has(sp.Pow) and v.is_positive else sp.Abs(v, evaluate=False)
        return sp.log(sp.Abs((size + sp.sqrt(size**2 - 4 * a**2)) / 2, evaluate=False), evaluate=False)

    def _eval_derivative(self, x: sp.Symbol) -> sp.Expr:
        v, a = (*self.args, sp.S.One)[:2]
        size, log_slope_a, log_slope_v = Magnitude(v), a.diff(x) / a, v.diff(x) / v
        if v.has(ScaledRoot):
            log_slope_v = RealPart(log_slope_v)
        return log_slope_a + (log_slope_v - log_slope_a) * size * PositivePower(size**2 - 4 * a**2, -sp.S.Half)

    def _eval_subs(self, old: sp.Basic, new: sp.Basic) -> sp.Expr | None:
        if not (old.is_Symbol and new.is_number and self.has(old)):
            return None
        floats = new.atoms(sp.Float)
        exact = new.xreplace({number: sp.Rational(number) for number in floats})
        result = _substitute_unevaluated(self, old, exact)
        number = result._eval_evalf(max(f._prec for f in floats)) if floats else None
        return result if number is None else number

    def _eval_evalf(self, prec: int) -> sp.Expr | None:
        # Rounding the precision up lets SymPy's repeated requests share one evaluation.
        value = None if self.free_symbols else _log_root(self.args, (prec // 256 + 1) * 256)
        return None if value is None else sp.Float(value, precision=prec)

    def emit_code(self, writer: CodeWriter) -> str:
        """Emit the code in real arithmetic. For |v| < 2a, the magnitude of the root is a."""
        v, a = (*self.args, sp.S.One)[:2]
        size, lower = sp.symbols("size_ lower_")
        root = (size + PositivePower(size**2 - 4 * lower**2, sp.S.Half)) / 2
        return writer.emit_let([(size, Magnitude(v)), (lower, a)], sp.log(Largest(lower, root)))

    def _find_limits(self, approach: LimitPoint) -> tuple[sp.Expr, sp.Expr]:
        """Return the limits of v, and of |v| − 2a, which is negative for a virtual threshold."""
        v, a = (approach.limit(argument).evalf(30) for argument in (*self.args, sp.S.One)[:2])
        if not (v.is_number and a.is_number and v.is_finite):
            reject_expansion("this threshold has no numeric limit", "substitute its symbols, or use .series(order)")
        return v, abs(v) - 2 * a

    def _eval_nseries(self, x: sp.Symbol, n: sp.Expr, logx: Any, cdir: int = 0) -> sp.Expr:
        approach = LimitPoint(x, logx, cdir)
        if not self.has(x):
            return self
        if self.has(ScaledRoot):
            reject_expansion(*NO_SERIES)
        # This rejects γ → ∞, where A is smaller than any power.
        approach.order(self.args[-1] - approach.limit(self.args[-1]))
        is_smooth = self._find_limits(approach)[1] > _TOLERANCE and approach.limit(self.args[-1]) != 0
        return approach.taylor(self, n) if is_smooth else super()._eval_nseries(x, n, logx, cdir)

    def simplify_near(self, approach: LimitPoint) -> sp.Expr:
        (v, a), (v_limit, margin) = (*self.args, sp.S.One)[:2], self._find_limits(approach)
        if v.has(ScaledRoot) and approach.limit(a) == 0:
            # ``limit`` then takes the limits of the arguments, where comparing their exponentials would take minutes.
            raise sp.PoleError(NO_SERIES[0])
        if margin < -_TOLERANCE:
            return sp.log(a)
        if not v_limit.is_real or (margin < _TOLERANCE and v.has(ScaledRoot)):
            reject_expansion("this threshold is virtual or merges here", "use symber.thresholds(..., dps=)")
        size = v if v_limit > 0 else -v
        is_real = margin > _TOLERANCE or approach.sign(size - 2 * a) > 0
        return sp.log((size + sp.sqrt(sp.expand(size**2 - 4 * a**2))) / 2 if is_real else a)


def _substitute_unevaluated(node: sp.Expr, old: sp.Symbol, new: sp.Expr) -> sp.Expr:
    """Substitute without evaluating. SymPy's global switch for that would fill the cache of every thread."""
    if node == old or not node.has(old):
        return new if node == old else node
    return node.func(*(_substitute_unevaluated(argument, old, new) for argument in node.args), evaluate=False)


def _evaluate(ctx: Any, expression: sp.Expr) -> Real:
    operations = {sp.Add: ctx.fsum, sp.Mul: ctx.fprod, sp.exp: lambda a: ctx.exp(*a), sp.Pow: lambda a: a[0] ** a[1]}

    @cache
    def evaluate(node: sp.Expr) -> Real:
        if isinstance(node, ScaledRoot):
            return node.evaluate_at(ctx, evaluate(node.args[0]))
        if node.func in operations:
            return operations[node.func]([evaluate(argument) for argument in node.args])
        return ctx.convert(node._to_mpmath(ctx.prec))

    return evaluate(expression)


@lru_cache(maxsize=64)
def _log_root(arguments: tuple[sp.Expr, ...], bits: int) -> Real | None:
    coarse = get_context(15)
    powers = arguments[0].atoms(sp.exp) or arguments[-1].atoms(sp.exp)
    exponent = min((abs(_evaluate(coarse, power.args[0])) for power in powers), default=1)
    # An unscaled root loses these digits. For a scaled one, they keep the tiny result accurate.
    digits_per_exponent = 1.5 if len(arguments) == 1 else MAX_SHIFT_ORDER / coarse.ln10
    extra = digits_per_exponent * exponent + max(0, -coarse.log10(exponent))
    if extra > _MAX_DIGITS and len(arguments) == 1:
        return None
    ctx = get_context(bits + _DIGIT_STEP * (int(extra if extra <= _MAX_DIGITS else 0) // _DIGIT_STEP + 1))
    v, a = (abs(_evaluate(ctx, argument)) for argument in (*arguments, sp.S.One)[:2])
    return ctx.log((v + ctx.sqrt(v * v - 4 * a * a)) / 2 if v > 2 * a else a)
