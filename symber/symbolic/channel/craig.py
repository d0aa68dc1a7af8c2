"""Craig's integral, which gives Gaussian tails, their products and the sectors of PSK, with or without fading.

Q(√(2c)) = (1/π) ∫ exp(−c / sin²θ) dθ from 0 to π/2. The mean over the power gain G turns the exponential into
Ψ(s) = E exp(−s G), the moment-generating function at −s. Other upper limits give the other quantities.

References:
    J. W. Craig, "A new, simple and exact result for calculating the probability of error for two-dimensional signal
        constellations", Proc. IEEE MILCOM, 571–575, 1991.
    M. K. Simon and M.-S. Alouini, Digital Communication over Fading Channels, 2nd ed., Wiley, 2005.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import sympy as sp

from symber.reference.channel import get_context
from symber.symbolic.channel.gain_distribution import MAX_DIVERSITY, NO_FADING, SymbolicGain
from symber.symbolic.channel.quadrature import integrate_craig_array, integrate_craig_mpmath
from symber.symbolic.formula.indexed import Integral, Sum
from symber.symbolic.functions.base import StableFunction
from symber.symbolic.functions.code_writer import CodeWriter, if_positive
from symber.symbolic.functions.elementary import BetaRatio, gamma_ratio
from symber.symbolic.functions.expansion import LimitPoint, reject_expansion
from symber.symbolic.functions.languages import ARBITRARY_PRECISION
from symber.symbolic.symbols import Q

theta = sp.Symbol("theta", positive=True)
#: The largest integer diversity for which ``doit`` expands the mean of a tail as a finite sum.
MAX_SUM_TERMS = 64
#: The largest diversity for which no factor of that sum underflows before the result does.
MAX_SAFE_TERMS = 8

# The variables of the integrand: 1 / sin²θ, and the arguments of Craig other than the angle.
_W, _C, _DIVERSITY, _RICE = _VARIABLES = sp.symbols("w_ c_ k_ K_", positive=True)
_LIBRARIES = {"_numpycode": "numpy", "_jaxcode": "jax.numpy", "_torchcode": "torch"}


def rayleigh_parts(c: sp.Expr, k: sp.Expr, mu: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """Return μ, and (1 − μ)/2 in a form that does not cancel at high SNR."""
    return sp.sqrt(c / (k + c)), k / (k + c) / (1 + mu) / 2


def rayleigh_sum(rest: sp.Expr, k: sp.Expr) -> sp.Expr:
    """Return the mean of a tail for an integer diversity k, where ``rest`` is (1 − μ)/2."""
    n = sp.Symbol("n", integer=True)
    return rest**k * Sum(sp.binomial(k - 1 + n, n) * (1 - rest) ** n, (n, 0, k - 1))


def rayleigh_square(tail: sp.Expr, mu: sp.Expr) -> sp.Expr:
    """Return the mean of a squared tail on one branch. The usual 1/4 − (μ/π) arctan(1/μ) cancels at high SNR."""
    return tail / 2 - mu * sp.atan(2 * tail / (1 + mu)) / sp.pi


def nakagami_tail(c: sp.Expr, k: sp.Expr) -> sp.Expr:
    return BetaRatio(k, sp.S.Half, k / (k + c)) / 2


def make_integral(function: Callable[[sp.Expr], sp.Expr], c: sp.Expr, angle: sp.Expr) -> sp.Expr:
    """Return Craig's integral of the moment-generating function ``function``."""
    return Integral(function(c / sp.sin(theta) ** 2), (theta, 0, angle)) / sp.pi


def integrate_sine(p: sp.Expr, angle: sp.Expr) -> sp.Expr:
    """Return (1/π) ∫ sin(θ)^(2p) dθ from 0 to ``angle``."""
    if angle == sp.pi / 2:
        return gamma_ratio(p + sp.S.Half, p + 1) / (2 * sp.sqrt(sp.pi))
    if p in (0, sp.S.Half):
        return (1 - sp.cos(angle) if p else angle) / sp.pi
    if (2 * p).is_Integer and p <= MAX_SAFE_TERMS:
        boundary_term = sp.sin(angle) ** (2 * p - 1) * sp.cos(angle) / sp.pi
        return ((2 * p - 1) * integrate_sine(p - 1, angle) - boundary_term) / (2 * p)
    if _is_obtuse(angle):
        return 2 * integrate_sine(p, sp.pi / 2) - integrate_sine(p, sp.pi - angle)
    return sp.betainc(p + sp.S.Half, sp.S.Half, 0, sp.sin(angle) ** 2) / (2 * sp.pi)


def _is_obtuse(angle: sp.Expr) -> bool:
    """Return whether ``angle`` exceeds π/2. A symbolic angle is an arctangent, and so never does."""
    return bool(angle.is_number and angle > sp.pi / 2)


class DerivativeOrders(NamedTuple):
    """The orders of the derivative of Craig's integral with respect to c, the diversity and the Rice factor."""

    by_c: int = 0
    by_k: int = 0
    by_rice: int = 0

    @property
    def by_fading(self) -> bool:
        return bool(self.by_k or self.by_rice)


class Craig(StableFunction):
    """``Craig(c, φ, k, K)`` is (1/π) ∫ Ψ(c / sin²θ) dθ from 0 to φ < π, for the ``SymbolicGain`` (k, K).

    Three optional further arguments are its ``DerivativeOrders``.
    """

    nargs = (4, 7)
    is_real = is_expensive = True

    @classmethod
    def eval(cls, c: sp.Expr, angle: sp.Expr, k: sp.Expr, rice: sp.Expr, *counts: sp.Expr) -> sp.Expr | None:
        orders = DerivativeOrders(*counts)
        if sp.oo in (k, rice):
            return sp.S.Zero if orders.by_fading else cls(c, angle, *NO_FADING, *counts)
        if angle == sp.pi / 2 and (k, rice) == NO_FADING and not counts:
            return Q(sp.sqrt(2 * c))
        if c == 0 and not orders.by_c:
            return sp.S.Zero if counts else angle / sp.pi
        return sp.S.Zero if c == sp.oo else None

    @property
    def _operands(self) -> tuple[sp.Expr, sp.Expr, SymbolicGain, DerivativeOrders]:
        c, angle, k, rice, *counts = self.args
        return c, angle, SymbolicGain(k, rice), DerivativeOrders(*map(int, counts))

    def _differentiate(self, form: Callable[[SymbolicGain], sp.Expr]) -> sp.Expr:
        """Differentiate ``form(gain)``, a formula in ``_C``, to the orders of this function."""
        _, _, gain, orders = self._operands
        formula = form(SymbolicGain(_DIVERSITY if orders.by_k else gain.k, _RICE if orders.by_rice else gain.K))
        derivative = formula.diff((_C, orders.by_c), (_DIVERSITY, orders.by_k), (_RICE, orders.by_rice))
        return derivative.xreplace({_DIVERSITY: gain.k, _RICE: gain.K})

    @property
    def _integrand(self) -> sp.Expr:
        return self._differentiate(lambda gain: gain.stable_generating_function(_C * _W))

    def _textbook_integrand(self, w: sp.Expr) -> sp.Expr:
        integrand = self._differentiate(lambda gain: gain.generating_function(_C * _W))
        return integrand.xreplace({_C: self.args[0], _W: w})

    @property
    def _is_nakagami_tail(self) -> bool:
        _, angle, gain, orders = self._operands
        return angle == sp.pi / 2 and gain.fades and gain.K == 0 and not orders.by_fading

    def _find_closed_form(self, max_terms: int) -> sp.Expr | None:
        """Return the closed form in ``_C`` if there is one with at most ``max_terms`` terms, else None."""
        _, angle, (k, rice), orders = self._operands
        if rice != 0 or orders.by_fading or not (k.is_Integer and 0 < k <= max_terms):
            return None
        mu = rayleigh_parts(_C, k, sp.S.Zero)[0]
        rest, name = rayleigh_parts(_C, k, mu)[1], sp.Dummy()
        if angle == sp.pi / 2:
            return rayleigh_sum(name, k).doit().subs(name, rest).diff((_C, orders.by_c))
        return rayleigh_square(rest, mu).diff((_C, orders.by_c)) if (angle, k) == (sp.pi / 4, 1) else None

    def expand_definition(self, *args: sp.Expr) -> sp.Expr:
        craig = Craig(*args, evaluate=False)
        c, angle, _, _ = craig._operands
        if (elementary := self._find_closed_form(MAX_SUM_TERMS)) is not None:
            return elementary.xreplace({_C: c})
        if self._is_nakagami_tail:
            return self._differentiate(lambda gain: nakagami_tail(_C, gain.k).doit()).xreplace({_C: c})
        return make_integral(craig._textbook_integrand, sp.S.One, angle)

    def average_fading(self, gain: SymbolicGain) -> sp.Expr:
        """Return the mean of this AWGN integral over the fading."""
        c, angle, _, orders = self._operands
        return sp.nan if any(orders) else Craig(c, angle, *gain)

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        c, angle, gain, orders = self._operands
        if argindex == 2:
            return self._integrand.xreplace({_C: c, _W: 1 / sp.sin(angle) ** 2}) / sp.pi
        incremented = (order + (argindex == index) for order, index in zip(orders, (1, 3, 4), strict=True))
        return Craig(c, angle, *gain, *incremented)

    def evaluate(self, prec: int) -> sp.Expr:
        # The textbook form is faster, but loses the digits of k and K again with each derivative.
        _, _, gain, orders = self._operands
        lost_digits = int(sp.log(1 + abs(gain.k) * (1 + abs(gain.K)), 10)) * (1 + sum(orders))
        ctx = get_context(prec // 3 + 10 + lost_digits)
        textbook = self._differentiate(lambda gain: gain.generating_function(_C * _W))
        integrand = sp.lambdify((_W, _C), textbook, [{"mpf": ctx.mpf, "exp": ctx.exp, "log": ctx.log}, "mpmath"])
        c, angle = (ctx.convert(value._to_mpmath(ctx.prec)) for value in self._operands[:2])
        return sp.Float(integrate_craig_mpmath(integrand, angle, c, ctx=ctx, digits=prec // 3 + 10), precision=prec)

    def emit_code(self, writer: CodeWriter) -> str:
        c, angle, gain, orders = self._operands
        if (elementary := self._find_closed_form(MAX_SAFE_TERMS if writer.is_python else MAX_SUM_TERMS)) is not None:
            if writer.language != "_numpycode":
                return writer.emit_let([(_C, c)], elementary)
            # The tail decreases like −√c from its value at zero.
            at_zero = (-1) ** orders.by_c * math.inf if orders.by_c else float(angle / sp.pi)
            return writer.bind_floats({_C: c}, writer.emit_with_limits(_C, elementary, at_zero, 0.0))
        if writer.is_python:
            return self._emit_quadrature(writer)
        if self._is_nakagami_tail and writer.supports("betainc") and not orders.by_c:
            tail = nakagami_tail(c, gain.k)
            guarded = if_positive(gain.k - MAX_DIVERSITY, sp.nan, tail)
            return writer.write(tail if writer.language in ARBITRARY_PRECISION else guarded)
        if writer.language != "_mcode":
            raise ValueError("this language cannot evaluate the integral in this formula: use lambdify or evalf")
        integrand = self._textbook_integrand(1 / sp.sin(theta) ** 2) / sp.pi
        return f"Integrate[{writer.write(integrand)}, {{theta, 0, {writer.write(angle)}}}]"

    def _emit_quadrature(self, writer: CodeWriter) -> str:
        """Emit a call of the quadrature. Symbolic fading parameters become arguments of the integrand."""
        c, angle, gain, orders = self._operands
        varying = {name: value for name, value in zip((_DIVERSITY, _RICE), gain, strict=True) if not value.is_number}
        k, rice = (_DIVERSITY if _DIVERSITY in varying else gain.k), (_RICE if _RICE in varying else gain.K)
        shared, (body,) = sp.cse(Craig(_C, angle, k, rice, *orders)._integrand)
        integrand = writer.emit_lambda([_W, _C, *varying], body, shared)
        arguments = [integrand, *map(writer.write, (angle, c, *varying.values()))]
        if writer.language in _LIBRARIES:
            return writer.emit_call(integrate_craig_array, repr(_LIBRARIES[writer.language]), *arguments)
        value = writer.emit_call(integrate_craig_mpmath, *arguments)
        return value if writer.language == "_mpmathcode" else f"float({value})"

    def _low_snr_series(self, root: sp.Symbol, count: int) -> sp.Expr:
        """Return the series in √c.

        With u = cot θ, the integral is Q(√(2c)) − (1/π) ∫ exp(−c (1 + u²)) / (1 + u²) du from 0 to cot φ. Under fading,
        each power of c is multiplied by that moment of G.
        """
        (_, angle, _, orders), u = self._operands, sp.Dummy("u")

        def coefficient(n: int) -> sp.Expr:
            j = n // 2
            if n % 2:
                return -((-1) ** j) / (sp.sqrt(sp.pi) * sp.factorial(j) * n)
            area = sp.Poly((1 + u**2) ** (j - 1), u).integrate().as_expr().subs(u, sp.cot(angle))
            return -((-1) ** j) * area / (sp.pi * sp.factorial(j))

        def series(gain: SymbolicGain) -> sp.Expr:
            powers = [sp.Rational(n, 2) for n in range(1, count)]
            return angle / sp.pi + sp.Add(*(coefficient(2 * p) * gain.moment(p) * _C**p for p in powers))

        return sp.expand_mul(self._differentiate(series) * _C**orders.by_c, deep=False).subs(_C, root**2)

    def expand_low_snr(self) -> sp.Expr:
        """Return the first terms of the series in c, which determine the limits of the derivatives as c → 0."""
        (c, _, _, orders), root = self._operands, sp.Dummy(positive=True)
        return (self._low_snr_series(root, 2 * orders.by_c + 4) / root ** (2 * orders.by_c)).subs(root, sp.sqrt(c))

    def _high_snr_series(self, inverse: sp.Symbol, count: int) -> sp.Expr:
        """Return the series in 1/c that multiplies c⁻ᵏ, from that of the density of G about zero."""
        _, angle, gain, orders = self._operands

        def series(gain: SymbolicGain) -> sp.Expr:
            powers = enumerate(gain.k + n for n in range(count))
            return sp.Add(*(gain.density_coefficient(n) * integrate_sine(p, angle) / _C**p for n, p in powers))

        terms = sp.Add.make_args(self._differentiate(series))
        return sp.Add(*(sp.powsimp(term * _C ** (gain.k + orders.by_c)) for term in terms)).subs(_C, 1 / inverse)

    def _find_limit(self, approach: LimitPoint) -> sp.Expr:
        """Return the limit of c, and reject an expansion that would be wrong there."""
        c, angle, gain, orders = self._operands
        end = approach.limit(c)
        if end in (0, sp.oo) and (any(value.has(approach.x) for value in (angle, *gain)) or orders.by_k):
            reject_expansion("this cannot be expanded at the SNR 0 or ∞", "take the series first, then differentiate")
        return end

    def simplify_near(self, approach: LimitPoint) -> sp.Expr:
        """Rewrite the AWGN integral for c → ∞, with explicit exponentials."""
        c, angle, gain, orders = self._operands
        if angle == sp.pi / 2:
            return self._differentiate(lambda _: Q(sp.sqrt(2 * _C))).xreplace({_C: c})
        if _is_obtuse(angle):
            # The integrand is symmetric about π/2.
            half, rest = (Craig(c, a, *gain, *orders).simplify_near(approach) for a in (sp.pi / 2, sp.pi - angle))
            return 2 * half - rest
        if any(orders):
            reject_expansion("this cannot be expanded at infinite SNR", "take the series first, then differentiate")
        return sp.exp(-c / sp.sin(angle) ** 2) * _Remainder(c, sp.cot(angle))

    def _eval_nseries(self, x: sp.Symbol, n: sp.Expr, logx: Any, cdir: int = 0) -> sp.Expr:
        approach, (c, _, gain, orders) = LimitPoint(x, logx, cdir), self._operands
        if not self.has(x) or gain.tends_to_awgn(approach):
            return self
        if (end := self._find_limit(approach)) == 0:
            return approach.compose_scaled(c**-orders.by_c, self._low_snr_series, sp.sqrt(c), n)
        if end != sp.oo:
            return approach.taylor(self, n)
        if not gain.fades:
            return approach.expand_termwise(self.simplify_near(approach), n)
        return approach.compose_scaled(c ** -(gain.k + orders.by_c), self._high_snr_series, 1 / c, n)

    def _eval_as_leading_term(self, x: sp.Symbol, logx: Any, cdir: int) -> sp.Expr:
        approach, (c, angle, gain, orders) = LimitPoint(x, logx, cdir), self._operands
        if gain.tends_to_awgn(approach, allow_limit=not (c.has(x) or orders.by_fading)):
            return Craig(c, angle, *NO_FADING, *(orders if orders.by_c else ()))
        if self._find_limit(approach) != sp.oo:
            return approach.leading_term(self)
        if not gain.fades:
            raise sp.PoleError("a Gaussian tail is smaller than any power")
        return self._high_snr_series(x, 1) * c.as_leading_term(x, cdir=cdir) ** -(gain.k + orders.by_c)

    def _eval_rewrite_as_tractable(self, *args: sp.Expr, limitvar: Any = None, **hints: Any) -> sp.Expr | None:
        (c, _, gain, _), x = self._operands, sp.Dummy("x", positive=True)
        if limitvar is None or SymbolicGain(*(value.subs(limitvar, 1 / x) for value in gain)).tends_to_awgn(
            LimitPoint(x)
        ):
            return None
        if gain.fades or sp.limit(c, limitvar, sp.oo) != sp.oo:
            return None
        return super()._eval_rewrite_as_tractable(*args, limitvar=limitvar)


class _Remainder(sp.Function):
    """``_Remainder(c, u)`` is Craig's AWGN integral up to the angle with cotangent u > 0, divided by its exponential.

    That is (1/π) ∫ exp(−c x) / (2 √(u² + x) (1 + u² + x)) dx over x > 0. It occurs only inside limits.
    """

    def _eval_nseries(self, x: sp.Symbol, n: sp.Expr, logx: Any, cdir: int = 0) -> sp.Expr:
        (c, u), v = self.args, sp.Dummy("v", positive=True)

        def watson_series(inverse: sp.Symbol, count: int) -> sp.Expr:
            weight = 1 / (2 * sp.pi * sp.sqrt(v) * (1 + v))
            return sp.Add(*(weight.diff(v, j).subs(v, u**2) * inverse ** (j + 1) for j in range(count)))

        return LimitPoint(x, logx, cdir).compose_series(watson_series, 1 / c, n)

    def _eval_as_leading_term(self, x: sp.Symbol, logx: Any, cdir: int) -> sp.Expr:
        return LimitPoint(x, logx, cdir).leading_term(self)
