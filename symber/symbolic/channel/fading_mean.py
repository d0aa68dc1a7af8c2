"""The mean over the fading of an error rate with SNR-dependent thresholds."""

import math
from functools import lru_cache
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from symber.reference.channel import Real
from symber.symbolic.channel.craig import Craig
from symber.symbolic.channel.gain_distribution import SymbolicGain
from symber.symbolic.channel.phase import PhaseTail
from symber.symbolic.channel.quadrature import (
    CurveHints,
    average_fading_array,
    average_fading_mpmath,
    integrate_piecewise,
)
from symber.symbolic.formula.symbolic_order import LambdaAtom
from symber.symbolic.functions.base import StableFunction
from symber.symbolic.functions.code_writer import CodeWriter
from symber.symbolic.functions.elementary import PositivePower, Step
from symber.symbolic.functions.expansion import LimitPoint, reject_expansion
from symber.symbolic.functions.snr_expression import expand_low_snr
from symber.symbolic.roots.implicit import ExactBer, ImplicitFunction, iter_merge_snrs
from symber.symbolic.roots.log_root import LogRoot
from symber.symbolic.symbols import Q

#: The instantaneous SNR, over which the mean is taken.
x = sp.Symbol("x", positive=True)


class GaussianCurve(LambdaAtom):
    """An AWGN error rate, as a Lambda of x and any parameters. A derivative ``is_signed``.

    It does not fall steeply below the SNR ``knee``, and ``kinks`` are the known SNRs where it is not smooth.
    """

    def __new__(cls, function: sp.Lambda, knee: float, kinks: tuple[float, ...], is_signed: bool = False) -> Any:
        rate = super().__new__(cls)
        rate.function, rate.knee, rate.kinks, rate.is_signed = function, knee, kinks, is_signed
        return rate

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self.function, self.knee, self.kinks, self.is_signed

    @property
    def hints(self) -> CurveHints:
        return self.knee, self.kinks, self.is_signed

    def find_precise_hints(self, *parameters: sp.Expr) -> CurveHints:
        """Add the merges of implicit thresholds to the kinks, which mpmath would find only by bisection."""
        snr = sp.Dummy(positive=True)
        merges = iter_merge_snrs(self.function(snr, *parameters), snr) if self.function.has(ImplicitFunction) else ()
        kinks = {*self.kinks, *(m for m in merges if not any(math.isclose(m, kink) for kink in self.kinks))}
        return self.knee, tuple(sorted(kinks)), self.is_signed

    def make_derivative(self, body: sp.Expr, *extra_variables: sp.Symbol) -> Any:
        function = sp.Lambda((*self.function.variables, *extra_variables), body)
        return GaussianCurve(function, self.knee, self.kinks, is_signed=True)


class FadingMean(StableFunction):
    """``FadingMean(rate, γ, k, K, *parameters)`` is the mean of ``rate(x, *parameters)`` over x = γ G."""

    is_real = is_expensive = True

    @classmethod
    def eval(cls, rate: sp.Basic, snr: sp.Expr, k: sp.Expr, rice: sp.Expr, *parameters: sp.Expr) -> sp.Expr | None:
        if isinstance(rate, sp.Lambda):
            # Older pickles store the Lambda itself, with the knee and the kinks as the last arguments.
            knee, *kinks = map(float, parameters)
            return cls(GaussianCurve(rate, knee, tuple(kinks)), snr, k, rice)
        if sp.oo in (k, rice):
            return rate.function(snr, *parameters)
        if snr in (0, sp.oo) and not rate.is_signed:
            end = LimitPoint(x)
            return end.limit(_reduce_near_limit(rate.function(x if snr == 0 else 1 / x, *parameters), end))
        return None

    @property
    def _operands(self) -> tuple[GaussianCurve, sp.Expr, SymbolicGain, list[sp.Expr]]:
        rate, snr, k, rice, *parameters = self.args
        return rate, snr, SymbolicGain(k, rice), parameters

    def _awgn_rate(self, snr: sp.Expr) -> sp.Expr:
        rate, _, _, parameters = self._operands
        return rate.function(snr, *parameters)

    def expand_low_snr(self) -> sp.Expr:
        """Return the rate without fading, whose limit and slope the mean shares as γ → 0."""
        rate, snr, _, _ = self._operands
        return sp.nan if rate.is_signed else expand_low_snr(self._awgn_rate(snr))

    def doit(self, **hints: Any) -> sp.Expr:
        _, snr, gain, _ = self._operands
        variable = sp.Dummy("x", positive=True) if any(s.name == x.name for s in self.free_symbols) else x
        density = gain.density(variable / snr)
        if gain.may_be_singular:
            nakagami_density = gain._replace(K=sp.S.Zero).density(variable / snr)
            density = sp.Piecewise((density, gain.K > 0), (nakagami_density, True))
        return sp.Integral(self._awgn_rate(variable) * density / snr, (variable, 0, sp.oo))

    def _raise_shape(self, increment: int) -> sp.Expr:
        """Return the mean with the shape parameter of G increased by ``increment``, at the same scale."""
        rate, snr, k, rice, *parameters = self.args
        shape = k + increment
        return FadingMean(rate, snr + increment * snr / (k * (1 + rice)), shape, k * rice / shape, *parameters)

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        """Differentiate the mean. For γ, k and K only the density changes, and it has no kinks."""
        rate, snr, k, rice, *parameters = self.args
        by_direct = self._raise_shape(1) - self
        by_scale = k * by_direct + k * rice * (self._raise_shape(2) - self._raise_shape(1))
        if argindex == 2:
            return by_scale / snr
        if argindex == 4:
            return k * by_direct - by_scale / (1 + rice)
        if argindex == 3:
            if rice != 0:
                raise ValueError("cannot differentiate by the number of branches for K > 0: use finite differences")
            mean, variable = sp.Symbol(f"mean_{len(parameters)}", positive=True), rate.function.variables[0]
            weighted = rate.make_derivative(rate.function.expr * (1 + sp.log(variable / mean) - variable / mean), mean)
            return FadingMean(weighted, *self.args[1:], snr) + (sp.log(k) - sp.digamma(k)) * self
        parameter = rate.function.variables[argindex - 4]
        if any(jump.has(parameter) for jump in rate.function.atoms(Step, PositivePower)):
            raise ValueError("cannot differentiate this mean twice under its integral: use finite differences")
        return FadingMean(rate.make_derivative(rate.function.expr.diff(parameter)), *self.args[1:])

    def get_display_form(self) -> sp.Expr:
        return self.doit()

    def emit_code(self, writer: CodeWriter) -> str:
        helper = {"_numpycode": average_fading_array, "_mpmathcode": average_fading_mpmath}.get(writer.language)
        if helper is None:
            raise ValueError("this formula is an integral over the fading: use lambdify with NumPy or mpmath, or evalf")
        rate, *values = self.args
        function = writer.emit_lambda(rate.function.variables, rate.function.expr)
        hints = rate.find_precise_hints(*values[3:]) if helper is average_fading_mpmath else rate.hints
        return writer.emit_call(helper, function, repr(hints), *map(writer.write, values))

    def _average_termwise(self) -> sp.Expr:
        """Average a sum of phase integrals by moving the fading into each. Return NaN for any other rate."""
        _, snr, gain, _ = self._operands
        total = sp.S.Zero
        for term in sp.Add.make_args(self._awgn_rate(x)):
            weight, tail = term.as_independent(x, as_Add=False)
            if tail == 1:
                total += weight
            elif hasattr(tail, "average_fading"):
                total += weight * tail.average_fading(gain)
            else:
                total = sp.nan
        return total.subs(x, snr)

    def evaluate(self, prec: int) -> sp.Expr:
        rate, *values = self.args
        # A nested integral would take minutes.
        if rate.function.has(Craig, PhaseTail) and (single := self._average_termwise()) is not sp.nan:
            return single._evalf(prec)
        with mpmath.workprec(prec):
            numbers = (value._to_mpmath(prec) for value in values)
            mean = average_fading_mpmath(_compile_curve(rate), rate.find_precise_hints(*values[3:]), *numbers)
        return sp.Float(mean, precision=prec)

    def _low_snr_series(self, root: sp.Symbol, count: int) -> sp.Expr:
        """Return the series in √γ: each power in the series of the rate is multiplied by its moment of G."""
        (rate, _, gain, _), w = self._operands, sp.Dummy("w", positive=True)
        if rate.function.has(LogRoot, ImplicitFunction):
            reject_expansion("the exact BER under fading has no series at γ = 0", "expand maxlog_ber, or use limit")
        series = _reduce_near_limit(self._awgn_rate(w**2), LimitPoint(w)).series(w, 0, count)
        terms = sp.Poly(series.removeO(), w).terms()
        return sp.Add(*(c * gain.moment(sp.Rational(n, 2)) * root**n for (n,), c in terms))

    def _high_snr_series(self, inverse: sp.Symbol, count: int) -> sp.Expr:
        """Return the series in 1/γ that multiplies γ⁻ᵏ, from that of the density of G about zero."""
        rate, _, gain, parameters = self._operands
        areas = (Area(rate, self._replace_snr(sp.oo), gain.k + n, *parameters) for n in range(count))
        return sp.Add(*(gain.density_coefficient(n) * area * inverse**n for n, area in enumerate(areas)))

    def _replace_snr(self, snr: sp.Expr) -> sp.Expr:
        rate, _, gain, parameters = self._operands
        return FadingMean(rate, snr, *gain, *parameters)

    def _find_limit(self, approach: LimitPoint) -> sp.Expr:
        """Return the limit of γ, and reject an expansion that would be wrong there."""
        rate, snr, gain, parameters = self._operands
        end = approach.limit(snr)
        if end in (0, sp.oo) and (rate.is_signed or any(value.has(approach.x) for value in (*gain, *parameters))):
            reject_expansion("this cannot be expanded at the SNR 0 or ∞", "take the series first, then differentiate")
        return end

    def _eval_nseries(self, x: sp.Symbol, n: sp.Expr, logx: Any, cdir: int = 0) -> sp.Expr:
        approach, (_, snr, gain, _) = LimitPoint(x, logx, cdir), self._operands
        if not self.has(x) or gain.tends_to_awgn(approach):
            return self
        if (end := self._find_limit(approach)) == 0:
            return approach.compose_series(self._low_snr_series, sp.sqrt(snr), n)
        if end == sp.oo:
            return self._replace_snr(end) + approach.compose_scaled(snr**-gain.k, self._high_snr_series, 1 / snr, n)
        return approach.taylor(self, n)

    def _eval_as_leading_term(self, x: sp.Symbol, logx: Any, cdir: int) -> sp.Expr:
        approach, (rate, snr, gain, _) = LimitPoint(x, logx, cdir), self._operands
        if gain.tends_to_awgn(approach, allow_limit=not (snr.has(x) or rate.is_signed)):
            return self._awgn_rate(snr)
        if (end := self._find_limit(approach)) != sp.oo:
            return self._replace_snr(end) if end == 0 else approach.leading_term(self)
        return self._replace_snr(end) or self._high_snr_series(x, 1) * snr.as_leading_term(x, cdir=cdir) ** -gain.k

    def _eval_rewrite_as_tractable(self, *args: sp.Expr, **hints: Any) -> None:
        return None


def _reduce_near_limit(rate: sp.Expr, approach: LimitPoint) -> sp.Expr:
    """Return the rate with the branches that apply near the limit, and without the exponentially small tails."""

    def reduce_tail(tail: sp.Expr) -> sp.Expr:
        end = approach.limit(tail.args[0])
        return Q(end) if end.is_infinite else tail

    return approach.select_branches(rate).replace(lambda node: isinstance(node, Q), reduce_tail)


class Area(StableFunction):
    """``Area(rate, floor, p, *parameters)`` is ∫ (rate(x) − floor) x^(p − 1) dx / Γ(p) over x > 0."""

    is_real = is_expensive = has_notation = True

    def _eval_is_extended_positive(self) -> bool | None:
        # The BER of the optimal demodulator exceeds its floor. SymPy would otherwise integrate to find the sign.
        return True if self.args[0].function.has(ExactBer) and not self.args[0].is_signed else None

    def doit(self, **hints: Any) -> sp.Expr:
        return self

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        rate, floor, p, *parameters = self.args
        area = sp.Integral((rate.function(x, *parameters) - floor) * x ** (p - 1), (x, 0, sp.oo)) / sp.gamma(p)
        return rf"\left({printer._print(area)}\right)" + ("" if exp is None else f"^{{{exp}}}")

    def emit_code(self, writer: CodeWriter) -> str:
        if self.free_symbols:
            raise ValueError("this coefficient is an integral: substitute values for its symbols first")
        return writer.write(self.evalf(mpmath.mp.dps + 2))

    def evaluate(self, prec: int) -> sp.Expr:
        with mpmath.workprec(prec + 20):
            rate, (floor, p, *parameters) = self.args[0], (value._to_mpmath(prec + 20) for value in self.args[1:])
            function, nepers = _compile_curve(rate), prec * math.log(2)

            def integrand(u: Real) -> Real:
                with mpmath.extradps(10 + max(0, -int(u))):
                    return (function(mpmath.exp(u), *parameters) - floor) * mpmath.exp(p * u - mpmath.loggamma(p))

            # A Gaussian tail bounds the integrand. Search for that bound from the knee, in factors of e.
            breakpoints = [math.log(rate.knee) - nepers / float(p), math.log(rate.knee)]
            while integrand(breakpoints[-1]) > mpmath.eps * max(map(integrand, breakpoints)):
                breakpoints.append(breakpoints[-1] + 1)
            _, kinks, _ = rate.find_precise_hints(*self.args[3:])
            area = integrate_piecewise(integrand, [*breakpoints, *np.log(kinks)], max(map(integrand, breakpoints)))
            return sp.Float(area, precision=prec)


@lru_cache(maxsize=32)
def _compile_curve(rate: GaussianCurve) -> Any:
    return sp.lambdify(rate.function.variables, rate.function.expr, "mpmath")
