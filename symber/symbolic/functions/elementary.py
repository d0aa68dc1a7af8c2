"""Small SymPy functions that keep a formula numerically stable in every language. ``doit()`` expands them."""

from typing import Any

import sympy as sp

from symber.symbolic.functions.base import StableFunction
from symber.symbolic.functions.code_writer import CodeWriter, hyp2f1, if_positive
from symber.symbolic.functions.expansion import LimitPoint
from symber.symbolic.functions.precision import evaluate_argument

# NumPy has no square root or logarithm of an integer beyond int64, and SymPy writes √(p/q) as √(p q) / q.
_MAX_PLAIN_INTEGER = 2**31
#: Factorials of larger arguments are left unevaluated.
MAX_FACTORIAL = 20


class Constant(StableFunction):
    """A positive constant that is opaque to SymPy, and evaluated once."""

    nargs = 1
    is_positive = True

    def expand_definition(self, *args: sp.Expr) -> sp.Expr:
        return args[0]


def wrap_constant(value: sp.Expr) -> sp.Expr:
    """Wrap a long positive constant, so that it lambdifies quickly and NumPy can take its root and logarithm."""
    is_short = value.is_Rational and max(value.p, value.q) <= _MAX_PLAIN_INTEGER
    return value if is_short else Constant(value)


class Step(StableFunction):
    """1 for a positive argument, else 0. It appears in the derivatives of piecewise functions."""

    is_real = has_cases = True

    @classmethod
    def eval(cls, x: sp.Expr) -> sp.Expr | None:
        return sp.S(int(bool(x > 0))) if x.is_Number else None

    def expand_definition(self, *args: sp.Expr) -> sp.Expr:
        return sp.Piecewise((1, sp.Gt(args[0], 0, evaluate=False)), (0, True), evaluate=False)

    def emit_code(self, writer: CodeWriter) -> str:
        x = sp.Symbol("x_")
        return writer.emit_let([(x, self.args[0])], if_positive(x, 1, 0))

    def simplify_near(self, approach: LimitPoint) -> sp.Expr:
        return sp.S(int(approach.sign(self.args[0]) > 0))

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sp.S.Zero

    def evaluate(self, prec: int) -> sp.Expr:
        return Step(evaluate_argument(self.args[0], prec))


class Largest(StableFunction):
    """``Max`` with series and limits. It is fast to construct, since it compares no arguments."""

    is_real = has_cases = True

    @classmethod
    def eval(cls, *values: sp.Expr) -> sp.Expr | None:
        if len(values) == 1 or all(value.is_Number for value in values):
            return max(values, default=-sp.oo)
        return None

    def expand_definition(self, *args: sp.Expr) -> sp.Expr:
        return sp.Max(*args, evaluate=False)

    def doit(self, **hints: Any) -> sp.Expr:
        # SymPy's Max has no series, and is slow to re-evaluate whenever it is rebuilt.
        return self.func(*(argument.doit(**hints) for argument in self.args))

    def emit_code(self, writer: CodeWriter) -> str:
        return writer.emit_extremum("Max", self.args)

    def simplify_near(self, approach: LimitPoint) -> sp.Expr:
        best, *others = self.args
        for other in others:
            best = other if approach.sign(sp.expand(other - best)) > 0 else best
        return best

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        """Differentiate by bisection, so that the length grows like n log n. The first of equal arguments wins."""
        half = len(self.args) // 2
        first, second = Largest(*self.args[:half]), Largest(*self.args[half:])
        return first.diff(symbol) * (1 - Step(second - first)) + second.diff(symbol) * Step(second - first)

    def evaluate(self, prec: int) -> sp.Expr:
        return max(evaluate_argument(argument, prec) for argument in self.args)

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        return str(printer._print(self.expand_definition(*self.args), exp=exp))


def minimum(*values: sp.Expr) -> sp.Expr:
    return -Largest(*(-value for value in values))


class LogSumExp(StableFunction):
    """ln(e^a + e^b + …), evaluated about the largest exponent, so that nothing overflows or underflows."""

    @classmethod
    def eval(cls, *exponents: sp.Expr) -> sp.Expr | None:
        if -sp.oo in exponents:
            return cls(*(exponent for exponent in exponents if exponent != -sp.oo))
        if len(exponents) > 1:
            return None
        return exponents[0] if exponents else -sp.oo

    def expand_definition(self, *args: sp.Expr) -> sp.Expr:
        return sp.log(sp.Add(*map(sp.exp, args)))

    def expand_shifted(self, top: sp.Expr) -> sp.Expr:
        return top + self.expand_definition(*(exponent - top for exponent in self.args))

    def simplify_near(self, approach: LimitPoint) -> sp.Expr:
        if all(approach.limit(exponent).is_infinite is not True for exponent in self.args):
            return self.expand_definition(*self.args)
        return self.expand_shifted(Largest(*self.args).simplify_near(approach))

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sp.exp(self.args[argindex - 1] - self)

    def emit_code(self, writer: CodeWriter) -> str:
        if writer.supports("logaddexp"):
            return writer.emit_tree("logaddexp", self.args)
        top = sp.Symbol("top_")
        return writer.emit_let([(top, Largest(*self.args))], self.expand_shifted(top))


class LogOdds(StableFunction):
    """``LogOdds(p, q)`` is ln(p/q) for two priors that may be zero, where SymPy's logarithm loses its sign."""

    @classmethod
    def eval(cls, p: sp.Expr, q: sp.Expr) -> sp.Expr | None:
        if not (p.is_number and q.is_number):
            return None
        if p.is_zero or q.is_zero:
            # The threshold between two points that are never sent has no effect.
            if p.is_zero and q.is_zero:
                return sp.S.Zero
            return -sp.oo if p.is_zero else sp.oo
        return sp.log(p / q)

    def expand_definition(self, *args: sp.Expr) -> sp.Expr:
        p, q = args
        return sp.log(p / q)

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        p, q = self.args
        return 1 / p if argindex == 1 else -1 / q

    def emit_code(self, writer: CodeWriter) -> str:
        p, q = self.args
        return writer.write(sp.log(p) if q == 1 else if_positive(p + q, sp.log(p) - sp.log(q), 0))


class XLogX(StableFunction):
    """x ln x, which is 0 at x = 0: the term of a prior in an entropy."""

    is_real = True

    @classmethod
    def eval(cls, x: sp.Expr) -> sp.Expr | None:
        if x.is_zero:
            return sp.S.Zero
        return x * sp.log(x) if x.is_number else None

    def expand_definition(self, *args: sp.Expr) -> sp.Expr:
        return args[0] * sp.log(args[0])

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sp.log(self.args[0]) + 1

    def emit_code(self, writer: CodeWriter) -> str:
        x = sp.Symbol("x_")
        return writer.emit_let([(x, self.args[0])], x * sp.log(if_positive(x, x, 1)))


class LogRemainder(StableFunction):
    """``LogRemainder(n, x)`` is Σ tⁱ / (n + i) over i ≥ 0, for t = x / (1 + x) and x > 0.

    That is the series of ln(1 + x) in t from its n-th term on, divided by tⁿ. It is accurate for any small x.
    """

    is_real = True
    # Up to this t, this many terms give double precision. Above it, the closed form loses n digits.
    _MAX_SERIES_T, _TERM_COUNT = sp.Rational(1, 10), 16

    @classmethod
    def eval(cls, n: sp.Expr, x: sp.Expr) -> sp.Expr | None:
        return 1 / n if x.is_zero else None

    def expand_definition(self, *args: sp.Expr) -> sp.Expr:
        n, x = args
        t = x / (1 + x)
        return (sp.log(1 + x) - sp.Add(*(t**j / j for j in range(1, n)))) / t**n

    def fdiff(self, argindex: int = 2) -> sp.Expr:
        n, x = self.args
        return 1 / (1 + x) - n * LogRemainder(n + 1, x) / (1 + x) ** 2

    def evaluate(self, prec: int) -> sp.Expr:
        return self.doit().evalf(prec // 3 + 1, maxn=10_000)

    def emit_code(self, writer: CodeWriter) -> str:
        n, (x, t, safe_x) = self.args[0], sp.symbols("x_ t_ safe_")
        if writer.language == "_mcode":
            return super().emit_code(writer)
        series = sp.horner(sp.Add(*(t**i / (n + i) for i in range(self._TERM_COUNT))))
        series = hyp2f1(1, n, n + 1, t) / n if writer.supports("hyp2f1") else series
        parts = [(x, self.args[1]), (t, x / (1 + x)), (safe_x, if_positive(t - self._MAX_SERIES_T, x, 1))]
        return writer.emit_let(parts, if_positive(t - self._MAX_SERIES_T, self.expand_definition(n, safe_x), series))


class Log2(StableFunction):
    """The base-2 logarithm, which SymPy would rewrite as ln x / ln 2."""

    is_real = has_notation = True

    @classmethod
    def eval(cls, x: sp.Expr) -> sp.Expr | None:
        return sp.log(sp.nsimplify(x, rational=True), 2) if x.is_number else None

    def expand_definition(self, *args: sp.Expr) -> sp.Expr:
        return sp.log(args[0], 2)

    def doit(self, **hints: Any) -> sp.Expr:
        return self

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return 1 / (self.args[0] * sp.log(2))

    def emit_code(self, writer: CodeWriter) -> str:
        return writer.emit("log2", writer.write(self.args[0])) if writer.supports("log2") else super().emit_code(writer)

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        text = printer._print(self.args[0])
        return rf"\log_{{2}}{f'^{{{exp}}}' if exp else ''} {f'({text})' if self.args[0].is_Add else text}"


def log_gamma(x: sp.Expr) -> sp.Expr:
    return sp.loggamma(x, evaluate=bool(x.is_number and x < MAX_FACTORIAL))


def gamma_ratio(top: sp.Expr, bottom: sp.Expr) -> sp.Expr:
    """Return Γ(top) / Γ(bottom). Γ itself overflows, and in lambdified code the symbol gamma would shadow it."""
    return sp.exp(log_gamma(top) - log_gamma(bottom))


class BetaRatio(StableFunction):
    """``BetaRatio(p, q, x)`` is the regularised incomplete beta function. SymPy's lambdifies wrongly to mpmath."""

    nargs = 3
    is_real = True

    def expand_definition(self, *args: sp.Expr) -> sp.Expr:
        p, q, x = args
        return sp.betainc(p, q, 0, x) * gamma_ratio(p + q, p) / sp.gamma(q)

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        x = sp.Dummy()
        if argindex < 3:
            return super().fdiff(argindex)
        return self.expand_definition(*self.args[:2], x).diff(x).subs(x, self.args[2])

    def emit_code(self, writer: CodeWriter) -> str:
        if writer.supports("betainc"):
            return writer.emit("betainc", *map(writer.write, self.args))
        return super().emit_code(writer)


class PositivePower(StableFunction):
    """x^p where x > 0, and 0 elsewhere. It appears in derivatives: a virtual threshold at zero is constant."""

    nargs = 2
    is_real = True

    def expand_definition(self, *args: sp.Expr) -> sp.Expr:
        x, power = args
        return sp.Piecewise((x**power, x > 0), (0, True))

    def simplify_near(self, approach: LimitPoint) -> sp.Expr:
        x, power = self.args
        return x**power if approach.sign(x) > 0 else sp.S.Zero

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        x, power = self.args
        return power * PositivePower(x, power - 1)

    def emit_code(self, writer: CodeWriter) -> str:
        # The base is positive in the unselected branch too, or array languages and autodiff would produce NaN.
        x = sp.Symbol("x_")
        return writer.emit_let([(x, self.args[0])], if_positive(x, if_positive(x, x, 1) ** self.args[1], 0))


class RealPart(StableFunction):
    """``re`` without the expansion of its argument on each rebuild, which takes seconds."""

    is_real = True

    @classmethod
    def eval(cls, x: sp.Expr) -> sp.Expr | None:
        return x if x.is_Number else None

    def expand_definition(self, *args: sp.Expr) -> sp.Expr:
        return sp.re(args[0], evaluate=not args[0].atoms(sp.Function, sp.Symbol))

    def simplify_near(self, approach: LimitPoint) -> sp.Expr:
        # ``sign`` rejects an argument that is not real.
        return self.args[0] if approach.sign(self.args[0]) else sp.S.Zero

    def _eval_derivative(self, x: sp.Symbol) -> sp.Expr:
        return RealPart(self.args[0].diff(x))


class Magnitude(StableFunction):
    """``Abs`` without the expansion of its argument, like ``RealPart``."""

    is_real = True

    @classmethod
    def eval(cls, x: sp.Expr) -> sp.Expr | None:
        is_short = x.is_Atom or (x.is_Add and all(term.as_coeff_Mul()[1].is_Atom for term in x.args))
        if is_short and x.is_nonnegative:
            return x
        return -x if is_short and x.is_negative else None

    def expand_definition(self, *args: sp.Expr) -> sp.Expr:
        return sp.Abs(args[0], evaluate=not args[0].atoms(sp.Function, sp.Symbol))

    def simplify_near(self, approach: LimitPoint) -> sp.Expr:
        return approach.sign(self.args[0]) * self.args[0]

    def _eval_derivative(self, x: sp.Symbol) -> sp.Expr:
        log_derivative = self.args[0].diff(x) / self.args[0]
        return self * (RealPart(log_derivative) if self.args[0].has(StableFunction) else log_derivative)


class Piecewise(sp.Piecewise):
    """SymPy's ``Piecewise``, with series and limits. The printers dispatch on this class name."""

    def _select_branch(self, approach: LimitPoint) -> sp.Expr:
        for value, condition in self.args:
            if condition == sp.true or approach.sign(condition.gts - condition.lts) > 0:
                return value
        return sp.nan

    def _branches_on(self, x: sp.Symbol) -> bool:
        return any(condition.has(x) for _, condition in self.args)

    def _eval_nseries(self, x: sp.Symbol, n: sp.Expr, logx: Any, cdir: int = 0) -> sp.Expr:
        if not self._branches_on(x):
            return super()._eval_nseries(x, n, logx, cdir)
        return self._select_branch(LimitPoint(x, logx, cdir))._eval_nseries(x, n, logx, cdir)

    def _eval_as_leading_term(self, x: sp.Symbol, logx: Any, cdir: int) -> sp.Expr:
        if not self.has(x):
            return self
        return self._select_branch(LimitPoint(x, logx, cdir)).as_leading_term(x, logx=logx, cdir=cdir)

    def _eval_rewrite_as_tractable(self, *args: Any, limitvar: Any = None, **hints: Any) -> sp.Expr | None:
        if limitvar is None or not self._branches_on(limitvar):
            return None
        x = sp.Dummy("x", positive=True)
        reciprocal = self.subs(limitvar, 1 / x)
        branch = reciprocal._select_branch(LimitPoint(x)) if isinstance(reciprocal, Piecewise) else reciprocal
        return branch.subs(x, 1 / limitvar)
