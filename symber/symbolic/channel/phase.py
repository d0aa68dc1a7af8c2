"""The tail probability of the phase of a sample, and the mean over phase noise.

References:
    R. F. Pawula, S. O. Rice and J. H. Roberts, "Distribution of the phase angle between two vectors perturbed by
        Gaussian noise", IEEE Trans. Commun. 30(8), 1828–1841, 1982.
"""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import mpmath
import sympy as sp

from symber.symbolic.channel import craig
from symber.symbolic.channel import phase_quadrature as rules
from symber.symbolic.channel.gain_distribution import NO_FADING, SymbolicGain
from symber.symbolic.channel.phase_quadrature import ADAPTIVE_DIGITS, phase_tail
from symber.symbolic.formula.symbolic_order import Template
from symber.symbolic.functions.base import StableFunction
from symber.symbolic.functions.code_writer import CodeWriter
from symber.symbolic.functions.expansion import LimitPoint, reject_expansion
from symber.symbolic.functions.snr_expression import mark_snr
from symber.symbolic.roots.implicit import Threshold
from symber.symbolic.roots.log_root import LogRoot
from symber.symbolic.symbols import Q


def _emit_call(
    writer: CodeWriter, array_helper: Callable[..., Any], mpmath_helper: Callable[..., Any], *arguments: str
) -> str:
    if writer.language == "_numpycode":
        return writer.emit_call(array_helper, *arguments)
    if writer.language != "_mpmathcode":
        raise ValueError("this formula is an integral over a phase: use lambdify with NumPy or mpmath, or evalf")
    return writer.emit_call(mpmath_helper, *arguments)


class _PhaseIntegral(StableFunction):
    is_real = is_expensive = True

    def simplify_near(self, approach: LimitPoint) -> sp.Expr:
        reject_expansion("this integral over a phase has no series and no limit here", "lambdify it, or use ber()")

    def _eval_rewrite_as_tractable(self, *args: sp.Expr, limitvar: Any = None, **hints: Any) -> sp.Expr | None:
        return self.simplify_near(LimitPoint(limitvar)) if limitvar is not None and self.has(limitvar) else None


class Angle(StableFunction):
    """``Angle(y, x)`` is atan2 with the value 0 at the origin, as in C and NumPy. SymPy's is NaN there."""

    is_real = True

    @classmethod
    def eval(cls, y: sp.Expr, x: sp.Expr) -> sp.Expr | None:
        if not (y.is_Number and x.is_Number):
            return None
        return sp.S.Zero if y.is_zero and x.is_zero else sp.atan2(y, x)

    def expand_definition(self, *args: sp.Expr) -> sp.Expr:
        return sp.atan2(*args)

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        y, x = self.args
        return (x if argindex == 1 else -y) / (x**2 + y**2)


def _rewrite_as_craig(s: sp.Expr, delta: sp.Expr, gain: SymbolicGain) -> sp.Expr:
    def sector(c: sp.Expr, limit: sp.Expr) -> sp.Expr:
        return sp.sign(limit) * craig.Craig(c, abs(limit), *gain) if limit else sp.S.Zero

    return phase_tail(sp, sector, s, delta)


class PhaseTail(_PhaseIntegral):
    """``PhaseTail(s, δ)`` is 2 ∫ p from δ to π, where p is the periodic density of the phase error at the SNR s.

    For δ from 0 to π that is Craig's integral, the probability that the phase error exceeds δ.
    """

    @classmethod
    def eval(cls, s: sp.Expr, delta: sp.Expr) -> sp.Expr | None:
        return _rewrite_as_craig(s, delta, NO_FADING) if (delta / sp.pi).is_Rational else None

    def average_fading(self, gain: SymbolicGain) -> sp.Expr:
        """Return the mean over the fading, if δ is a number."""
        s, delta = self.args
        return _rewrite_as_craig(s, delta, gain)

    def expand_definition(self, *args: sp.Expr) -> sp.Expr:
        return phase_tail(sp, partial(craig.make_integral, NO_FADING.generating_function), *args)

    def _eval_derivative(self, x: sp.Symbol) -> sp.Expr:
        """Differentiate through √s and not s, so that a point at the origin has the derivative 0 and not 0/0."""
        s, delta = self.args
        root = sp.sqrt(s)
        along = 2 * sp.exp(-s * sp.sin(delta) ** 2) * Q(-sp.sqrt(2) * root * sp.cos(delta)) / sp.sqrt(sp.pi)
        by_root = -sp.sin(delta) * along
        by_delta = -sp.exp(-s) / sp.pi - root * sp.cos(delta) * along
        constant, varying = s.as_independent(x, as_Add=False)
        return by_root * sp.sqrt(constant) * sp.sqrt(varying).diff(x) + by_delta * delta.diff(x)

    def expand_low_snr(self) -> sp.Expr:
        """Return the first terms of the series in √s."""
        s, delta = self.args
        return 1 - delta / sp.pi - sp.sqrt(s / sp.pi) * sp.sin(delta) - s * sp.sin(2 * delta) / (2 * sp.pi)

    def _eval_nseries(self, x: sp.Symbol, n: sp.Expr, logx: Any, cdir: int = 0) -> sp.Expr:
        approach = LimitPoint(x, logx, cdir)
        if not self.has(x):
            return self
        return self.simplify_near(approach) if approach.limit(self.args[0]) in (0, sp.oo) else approach.taylor(self, n)

    def _eval_as_leading_term(self, x: sp.Symbol, logx: Any, cdir: int) -> sp.Expr:
        return LimitPoint(x, logx, cdir).leading_term(self)

    def evaluate(self, prec: int) -> sp.Expr:
        with mpmath.workprec(prec + 30):
            return sp.Float(rules.phase_tail_mpmath(*(a._to_mpmath(prec + 30) for a in self.args)), precision=prec)

    def emit_code(self, writer: CodeWriter) -> str:
        return _emit_call(writer, rules.phase_tail_array, rules.phase_tail_mpmath, *map(writer.write, self.args))


class PhaseMean(_PhaseIntegral):
    """``PhaseMean(template, σ, s, *others)`` is the mean of the template at (θ, *others) over a Gaussian θ.

    s is the SNR of the outermost point, which sets the step of the trapezoidal rule.
    """

    @classmethod
    def from_formula(cls, formula: sp.Expr, theta: sp.Symbol, sigma: sp.Expr, snr: sp.Expr) -> sp.Expr:
        others = sorted(formula.free_symbols - {theta}, key=str)
        return cls(Template(sp.Lambda((theta, *others), formula), ()), sigma, snr, *others)

    @classmethod
    def eval(cls, template: Template, sigma: sp.Expr, snr: sp.Expr, *others: sp.Expr) -> sp.Expr | None:
        if snr != sp.oo or not all(value.is_number for value in (sigma, *others)):
            return None
        terms = [sp.lambdify(template.function.variables, mark_snr(term, None)) for term in _split_terms(template)]
        floor = rules.average_phase_array(terms, _is_bounded(template), *map(float, (sigma, snr, *others)))
        return sp.Float(floor, ADAPTIVE_DIGITS)

    def expand_definition(self, *args: sp.Expr) -> sp.Expr:
        template, sigma, _, *others = args
        theta = template.function.variables[0]
        return sp.Integral(template.function(theta, *others) * gaussian_density(theta, sigma), (theta, -sp.oo, sp.oo))

    def get_display_form(self) -> sp.Expr:
        return self.expand_definition(*self.args)

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        (variables, formula), rest = self.args[0].function.args, self.args[1:]
        if argindex == 3:
            return sp.S.Zero
        # The derivative by σ follows from the second derivative by θ, through the heat equation.
        body = formula.diff(variables[0], 2) if argindex == 2 else formula.diff(variables[argindex - 3])
        return PhaseMean(Template(sp.Lambda(variables, body), ()), *rest) * (rest[0] if argindex == 2 else 1)

    def _eval_as_leading_term(self, x: sp.Symbol, logx: Any, cdir: int) -> sp.Expr:
        """Return the limit. It is the leading term, since an error rate with phase noise is positive at every SNR."""
        approach = LimitPoint(x, logx, cdir)
        template, *values = self.args
        limit = PhaseMean(template, *map(approach.limit, values)) if _is_bounded(template) else sp.nan
        return self.simplify_near(approach) if limit.is_zero or limit.has(sp.nan, sp.oo) else limit

    def evaluate(self, prec: int) -> sp.Expr:
        template, *values = self.args
        with mpmath.workprec(prec + 10):
            numbers = (value._to_mpmath(prec + 10) for value in values)
            mean = rules.average_phase_mpmath([_compile_template(template)], False, *numbers)
            return sp.Float(mean, precision=prec)

    def emit_code(self, writer: CodeWriter) -> str:
        template, *values = self.args
        terms = ", ".join(writer.emit_lambda(template.function.variables, term) for term in _split_terms(template))
        arguments = f"[{terms}]", str(_is_bounded(template)), *map(writer.write, values)
        mean = _emit_call(writer, rules.average_phase_array, rules.average_phase_mpmath, *arguments)
        if not (writer.is_lambdify_for_numpy and _is_bounded(template) and template.function.has(LogRoot, Threshold)):
            return mean
        # A threshold can be 0/0 at γ = 0. The phase has no effect there, so the limit at θ = 0 is used.
        _, snr, *others = values
        at_zero_phase = writer.write_root(mark_snr(template.function(0, *others)))
        return writer.emit("choose", f"{writer.write(snr)} == 0", at_zero_phase, mean) + "[()]"


def _split_terms(template: Template) -> tuple[sp.Expr, ...]:
    terms: tuple[sp.Expr, ...] = sp.Add.make_args(sp.expand_mul(template.function.expr, deep=False))
    return terms


def _is_bounded(template: Template) -> bool:
    """Return whether it is a sum of tails, which become steps at high SNR. A derivative has unbounded peaks."""
    theta = template.function.variables[0]
    factors = (term.as_independent(theta, as_Add=False)[1] for term in _split_terms(template))
    return all(factor == 1 or isinstance(factor, Q | PhaseTail) for factor in factors)


def gaussian_density(theta: sp.Expr, sigma: sp.Expr) -> sp.Expr:
    return sp.exp(-(theta**2) / (2 * sigma**2)) / (sigma * sp.sqrt(2 * sp.pi))


@lru_cache(maxsize=32)
def _compile_template(template: Template) -> Any:
    return sp.lambdify(*template.function.args, "mpmath")
