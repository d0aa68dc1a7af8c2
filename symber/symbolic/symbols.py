"""The symbols and the Gaussian Q-function that ``symber.symbols`` exports and documents."""

from typing import Any

import sympy as sp

from symber.symbolic.functions.base import StableFunction
from symber.symbolic.functions.expansion import LimitPoint, is_expensive, reject_expansion
from symber.symbolic.functions.snr_expression import SNR

A = sp.Symbol("A", positive=True)
z, t, y = sp.symbols("z t y")
gamma = SNR
l = sp.Symbol("l", real=True)


class Q(StableFunction):
    """The Gaussian Q-function, erfc(x / √2) / 2: the probability that a standard normal variable exceeds x.

    SymPy rewrites erfc(−x) as 2 − erfc(x), which cancels every digit of a small BER, so Q is a separate function.
    ``rewrite(erfc)`` expands it.

    Args:
        x: any SymPy expression.

    >>> Q(10).evalf(5)
    7.6199e-24
    """

    __module__ = "symber.symbols"  # The name under which it is pickled.
    is_real = has_notation = True

    @classmethod
    def eval(cls, x: sp.Expr) -> sp.Expr | None:
        return {sp.S.Zero: sp.S.Half, sp.oo: sp.S.Zero, -sp.oo: sp.S.One, sp.zoo: sp.nan}.get(x)

    def expand_definition(self, *args: sp.Expr) -> sp.Expr:
        return sp.erfc(args[0] / sp.sqrt(2), evaluate=False) / 2

    def doit(self, **hints: Any) -> sp.Expr:
        return self.func(self.args[0].doit(**hints))

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return -sp.exp(-(self.args[0] ** 2) / 2) / sp.sqrt(2 * sp.pi)

    def _eval_rewrite_as_erfc(self, x: sp.Expr, **hints: Any) -> sp.Expr:
        return self.expand_definition(x)

    def _eval_rewrite_as_tractable(self, *args: sp.Expr, **hints: Any) -> sp.Expr:
        if is_expensive(self):
            # Comparing the exponentials in an SNR-dependent threshold takes minutes. ``limit`` then goes term by term.
            raise sp.PoleError("a tail with an SNR-dependent threshold is not expanded")
        return (sp.erfc(args[0] / sp.sqrt(2)) / 2).rewrite("tractable", deep=True, **hints)

    def _eval_nseries(self, x: sp.Symbol, n: sp.Expr, logx: Any, cdir: int = 0) -> sp.Expr:
        approach, (argument,) = LimitPoint(x, logx, cdir), self.args
        if not self.has(x):
            return self
        argument = approach.select_branches(argument)
        end = approach.limit(argument)
        if not end.is_infinite:
            return approach.taylor(Q(argument), n) if argument.has(x) else Q(argument)
        if is_expensive(argument):
            reject_expansion("the exact BER has no series at this limit", "expand maxlog_ber and use maxlog_loss")

        def mills_ratio(w: sp.Symbol, count: int) -> sp.Expr:
            """Return Q(1/w) divided by the Gaussian density: w − w³ + 3 w⁵ − …"""
            return sp.Add(*((-1) ** j * sp.factorial2(2 * j - 1) * w ** (2 * j + 1) for j in range(count // 2 + 1)))

        ratio = approach.compose_series(mills_ratio, 1 / argument, max(n, approach.order(1 / argument) + 1))
        return Q(end) + ratio * sp.exp(sp.expand(-(argument**2) / 2)) / sp.sqrt(2 * sp.pi)

    def expand_tail(self, approach: LimitPoint) -> sp.Expr:
        """Return 0 or 1 plus the leading term of the tail, if the argument diverges."""
        argument, end = self.args[0], approach.limit(self.args[0])
        if not end.is_infinite:
            return self
        return Q(end) + sp.exp(-(argument**2) / 2) / (argument * sp.sqrt(2 * sp.pi))

    def _eval_as_leading_term(self, x: sp.Symbol, logx: Any, cdir: int) -> sp.Expr:
        approach = LimitPoint(x, logx, cdir)
        end = approach.limit(approach.select_branches(self.args[0]))
        if end == sp.oo:
            # ``limit`` then uses its general algorithm, which can compare exponentials.
            raise sp.PoleError("a Gaussian tail is smaller than any power")
        return Q(end)

    def _eval_evalf(self, prec: int) -> sp.Expr | None:
        if self.args[0].free_symbols:
            return None
        digits = prec // 3 + 15
        x = self.args[0].evalf(digits)
        return (sp.erfc((x / sp.sqrt(2)).evalf(digits), evaluate=False) / 2)._eval_evalf(prec)

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        power = "" if exp is None else f"^{{{exp}}}"
        return rf"\mathrm{{Q}}{power}\left({printer._print(self.args[0])}\right)"
