"""The thresholds and the BER of the exact demodulator as implicit SymPy functions, for any levels and priors.

Both take the gain g of the likelihood exp(−g (x − s)²), the M levels s from left to right, and the M priors, which need
not sum to one. A derivative is the same function with more ``variables`` in its first argument, so that an expression
grows neither with M² nor with the order of the derivative.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from typing import Any, ClassVar

import numpy as np
import sympy as sp
from mpmath.libmp import prec_to_dps

from symber.model.pattern import Pattern
from symber.numeric.line.mixture import build_mixtures
from symber.numeric.line.solver import get_threshold_curves
from symber.reference.channel import Real, get_context
from symber.symbolic.formula.indexed import make_name
from symber.symbolic.formula.symbolic_order import LambdaAtom
from symber.symbolic.functions.base import StableFunction
from symber.symbolic.functions.code_writer import CodeWriter
from symber.symbolic.functions.expansion import LimitPoint, reject_expansion
from symber.symbolic.roots import implicit_array, implicit_axis, implicit_mpmath
from symber.symbolic.roots.implicit_derivatives import GAIN, Constellation, Variable
from symber.symbolic.symbols import Q

_GUARD_DIGITS = 10
# A derivative whose terms cancel more digits than this counts as zero, or is rejected.
_MAX_CANCELLED_DIGITS = 1000
# The relative error of the float64 gain of a merge is below this.
_MERGE_RTOL = 1e-6
_x = sp.Symbol("x", real=True)


class Signature(LambdaAtom):
    """The ``bits`` of the points from left to right, and the ``variables`` by which the function is differentiated.

    Once all levels and priors are numbers, they move into ``values``, which SymPy does not traverse in each tail.
    """

    def __new__(cls, bits: str, variables: tuple[Variable, ...] = (), values: Sequence[sp.Expr] = ()) -> Any:
        signature = super().__new__(cls)
        signature.bits, signature.variables, signature.values = bits, tuple(sorted(variables)), sp.Tuple(*values)
        return signature

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self.bits, self.variables, self.values

    def _sympystr(self, printer: Any) -> str:
        return f"Signature({self.bits!r}, {self.variables!r}, {printer._print(self.values)})"


def _list_variables(M: int) -> list[Variable]:
    return [GAIN, *(("s", point) for point in range(M)), *(("p", point) for point in range(M))]


def make_signature(pattern: Pattern) -> sp.Expr:
    return Signature("".join(map(str, pattern.bits)))


class ImplicitFunction(StableFunction):
    """A function of ``(signature, *indices, g, *levels, *priors)`` that is defined by the zeros of the exact LLR."""

    is_real = is_expensive = has_notation = calls_runtime = True
    #: The position of g among the arguments.
    gain_index: ClassVar[int]
    #: The evaluation for exact levels and priors, and the helpers of printed NumPy and mpmath code.
    compute: ClassVar[Callable[..., Real]]
    helpers: ClassVar[dict[str, Callable[..., Any]]]

    @classmethod
    def eval(cls, *args: sp.Expr) -> sp.Expr | None:
        signature, g, values = args[0], args[cls.gain_index], args[cls.gain_index + 1 :]
        if values and all(value.is_number for value in values):
            return cls(Signature(signature.bits, signature.variables, values), *args[1 : cls.gain_index + 1])
        if g.free_symbols:
            return None
        if g.is_zero and signature.variables:
            return sp.nan
        function = cls(*args, evaluate=False)
        if g.is_zero or g is sp.oo:
            return function.evaluate_endpoint()
        floats = g.atoms(sp.Float)
        return function._eval_evalf(min(number._prec for number in floats)) if floats else None

    def evaluate_endpoint(self) -> sp.Expr | None:
        """Return the value at the gain 0 or ∞, or None to stay unevaluated."""
        raise TypeError(f"{type(self).__name__} does not implement evaluate_endpoint")

    @property
    def gain(self) -> sp.Expr:
        return self.args[self.gain_index]

    @property
    def values(self) -> tuple[sp.Expr, ...]:
        """The levels, and then the priors."""
        return (*self.args[0].values, *self.args[self.gain_index + 1 :])

    @property
    def points(self) -> Constellation:
        bits, values = self.args[0].bits, self.values
        return Constellation(bits, values[: len(bits)], values[len(bits) :])

    def convert_points(self, digits: int) -> Constellation | None:
        """Return the points as fractions, with irrational values rounded, or None unless all are finite and real."""
        bits, *columns = self.points
        rounded = [[value if value.is_Rational else value.evalf(digits) for value in column] for column in columns]
        if not all(value.is_Rational or value.is_Float for column in rounded for value in column):
            return None
        return Constellation(bits, *(tuple(Fraction(r.p, r.q) for r in map(sp.Rational, c)) for c in rounded))

    def doit(self, **hints: Any) -> sp.Expr:
        return self

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        signature, terms = self.args[0], []
        for variable, argument in zip(_list_variables(len(signature.bits)), (self.gain, *self.values), strict=True):
            if argument.has(symbol):
                differentiated = Signature(signature.bits, (*signature.variables, variable), signature.values)
                terms.append(argument.diff(symbol) * self.func(differentiated, *self.args[1:]))
        return sp.Add(*terms)

    def _evaluate_to_digits(self, digits: int) -> Real:
        ctx, indices = get_context(digits + _GUARD_DIGITS), map(int, self.args[1 : self.gain_index])
        # The BER has a relative error of about g times that of its arguments.
        size = self.gain.evalf(2)
        if not (size.is_Number and size >= 0):
            return ctx.nan
        extra = int(sp.log(1 + size, 10).evalf(5)) if size.is_finite else 0
        ctx = get_context(ctx.dps + extra)
        if (constellation := self.convert_points(ctx.dps)) is None:
            return ctx.nan
        g = ctx.convert(self.gain._to_mpmath(ctx.prec, allow_ints=False))
        with np.errstate(all="ignore"):
            return type(self).compute(constellation, self.args[0].variables, *indices, g, digits)

    def evaluate(self, prec: int) -> sp.Expr:
        """Evaluate to ``prec`` bits. The terms of a derivative can cancel, so two precisions must agree."""
        digits, extra = prec_to_dps(prec) + 2, 0
        value = self._evaluate_to_digits(digits)
        while self.args[0].variables and value.context.isfinite(value):
            previous, value = value, self._evaluate_to_digits(digits + extra + _GUARD_DIGITS)
            is_converged = abs(value - previous) * 10**digits < abs(value)
            if is_converged and not self.is_below_rounding_error(value, extra + _GUARD_DIGITS):
                break
            if extra > _MAX_CANCELLED_DIGITS:
                return self.evaluate_cancelled_derivative()
            extra = 5 * (extra or _GUARD_DIGITS)
            value = self._evaluate_to_digits(digits + extra)
        return sp.Float(value, precision=prec) if value else sp.S.Zero

    def is_below_rounding_error(self, value: Real, extra_digits: int) -> bool:
        """Return whether a derivative is too small to be accurate with ``extra_digits`` more working digits."""
        return False

    def evaluate_cancelled_derivative(self) -> sp.Expr:
        """Return a derivative whose terms cancel more than ``_MAX_CANCELLED_DIGITS`` digits."""
        return sp.S.Zero

    def emit_code(self, writer: CodeWriter) -> str:
        if writer.language not in self.helpers:
            raise ValueError(
                "this formula has thresholds without a closed form: use lambdify with NumPy or mpmath, or evalf; "
                "for other languages, export the kernel, as in symber.export(modulation, 'c')"
            )
        signature, *indices = self.args[: self.gain_index]
        g, *values = map(writer.write, (self.gain, *self.values))
        # The type of g carries the mpmath context, and with it the precision.
        g = writer.emit("convert", g) if writer.supports("convert") else g
        arguments = repr(signature.bits), repr(signature.variables), *map(str, indices), g, *values
        return writer.emit_call(self.helpers[writer.language], *arguments)

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        (bits, *columns), counts = self.points, Counter(self.args[0].variables)
        partials = "".join(
            rf"\partial_{{{kind if kind == 'g' else f'{kind}_{{{point + 1}}}'}}}" + f"^{{{count}}}" * (count > 1) + " "
            for (kind, point), count in counts.items()
        )
        name = rf"\beta_{{{bits},{printer._print(self.args[1])}}}" if self.gain_index > 1 else f"P_{{{bits}}}"
        arguments = "; ".join(", ".join(map(printer._print, column)) for column in ([self.gain], *columns))
        text = rf"{partials}{name}\left({arguments}\right)"
        return text if exp is None else rf"\left({text}\right)^{{{exp}}}"

    def get_display_form(self) -> sp.Expr:
        """Return the definition for a document, in which the notation of ``_latex`` would be unexplained."""
        signature, M = self.args[0], len(self.args[0].bits)
        values = dict(zip(_list_variables(M), (self.gain, *self.values), strict=True))
        symbols = {v: sp.Symbol("ghat" if v == GAIN else f"{v[0]}hat_{v[1] + 1}") for v in signature.variables}
        g, *numbers = (values | symbols).values()
        densities = [sp.S.Zero, sp.S.Zero]
        for bit, level, prior in zip(signature.bits, numbers[:M], numbers[M:], strict=True):
            densities[int(bit)] += prior * sp.exp(-g * (_x - level) ** 2)
        definition = self.define_by_densities(g, *densities)
        if not symbols:
            return definition
        derivative = sp.Derivative(definition, *(symbols[variable] for variable in signature.variables))
        return sp.Subs(derivative, list(symbols.values()), [values[variable] for variable in symbols])

    def define_by_densities(self, g: sp.Expr, zeros: sp.Expr, ones: sp.Expr) -> sp.Expr:
        """Return the function in terms of the sums of the Gaussians of each bit value, for display."""
        raise TypeError(f"{type(self).__name__} does not implement define_by_densities")

    def simplify_near(self, approach: LimitPoint) -> sp.Expr:
        reject_expansion(
            "an implicit threshold has no series at the SNR 0 or ∞", "lambdify it for NumPy, which has limits"
        )

    def _eval_nseries(self, x: sp.Symbol, n: sp.Expr, logx: Any, cdir: int = 0) -> sp.Expr:
        approach = LimitPoint(x, logx, cdir)
        if not self.has(x):
            return self
        return self.simplify_near(approach) if approach.limit(self.gain) in (0, sp.oo) else approach.taylor(self, n)

    def _eval_as_leading_term(self, x: sp.Symbol, logx: Any, cdir: int) -> sp.Expr:
        if not self.has(x):
            return self
        approach = LimitPoint(x, logx, cdir)
        limit = self.func(*(approach.limit(argument) if argument.has(x) else argument for argument in self.args))
        if limit is sp.nan:
            self.simplify_near(approach)
        if limit.is_infinite or (limit.is_number and limit.evalf() == 0):
            # ``limit`` then takes the limits of the arguments.
            raise sp.PoleError("an implicit function has no leading term where it vanishes or diverges")
        return limit

    def _eval_rewrite_as_tractable(self, *args: sp.Expr, limitvar: Any = None, **hints: Any) -> None:
        if limitvar is not None and self.has(limitvar):
            raise sp.PoleError("an implicit function is not expanded")


class Threshold(ImplicitFunction):
    """``Threshold(signature, k, g, *levels, *priors)`` is a zero of Σ ±p_i exp(−g (x − s_i)²), signed by the bits.

    It is the zero that lies between the points k and k + 1 at high SNR. Below its merge it keeps the position of that
    merge, or follows the threshold that survives it, so that its terms in a BER cancel.
    """

    gain_index, compute = 2, implicit_mpmath.compute_threshold
    display_remark = (
        "Here $zero_{k}(F)$ is a solution $x$ of $F = 0$, where $F$ is a sum of Gaussians in $x$. At high SNR, it lies "
        "between the centre $k$ from the left and the next. Solutions that meet as the SNR falls keep a common value "
        "from there on."
    )
    helpers: ClassVar = {
        "_numpycode": implicit_array.evaluate_threshold_array,
        "_mpmathcode": implicit_mpmath.evaluate_threshold_mpmath,
    }

    def define_by_densities(self, g: sp.Expr, zeros: sp.Expr, ones: sp.Expr) -> sp.Expr:
        return make_name("zero", self.args[1], of=[ones - zeros])

    def is_below_rounding_error(self, value: Real, extra_digits: int) -> bool:
        # By the gain, large terms cancel. They absorb the same small terms in both precisions, which then agree.
        variables = self.args[0].variables
        max_term = max(1, 1 / value.context.convert(self.gain._to_mpmath(53))) ** (len(variables) + 1)
        return GAIN in variables and abs(value) * 10**extra_digits < max_term

    def evaluate_cancelled_derivative(self) -> sp.Expr:
        if GAIN in self.args[0].variables and not self._is_constant_in_gain():
            raise ValueError(
                f"the derivative of threshold {self.args[1]} cancels more than {_MAX_CANCELLED_DIGITS} digits at the "
                f"gain {self.gain.evalf(5)}: use a lower SNR"
            )
        return sp.S.Zero

    def _is_constant_in_gain(self) -> bool:
        """Return whether the threshold is removed, stays at a merge, or is the centre of a symmetric pattern."""
        constellation = self.convert_points(30)
        axis = constellation and implicit_axis.build_axis(constellation)
        if not axis or (threshold_id := implicit_axis.find_threshold_id(axis, int(self.args[1]))) is None:
            return True
        curves = get_threshold_curves(axis, 0, True)
        with np.errstate(all="ignore"):
            merges = curves.find_merges(float(self.gain * axis.unit**2) * (1 - _MERGE_RTOL))
        for merge in merges:
            if threshold_id in merge.vanishing and (threshold_id := merge.survivor) is None:
                return True
        return build_mixtures(axis)[0].is_symmetric and 2 * threshold_id + 1 == len(curves.indices)

    def evaluate_endpoint(self) -> sp.Expr | None:
        signature, k = self.args[:2]
        if signature.variables:
            return sp.S.Zero if GAIN in signature.variables else sp.nan
        if not (signature.values and k.is_Integer):
            return None
        # An infinite value must not stay unevaluated, or SymPy would multiply it by zero.
        if not (value := self.evaluate(64)).is_Float:
            return value
        constellation = self.convert_points(30)
        if self.gain.is_zero or not (axis := constellation and implicit_axis.build_axis(constellation)):
            return None
        return sp.Add(*(self.points.levels[point] for point in implicit_axis.find_neighbours(axis, int(k)))) / 2


class ExactBer(ImplicitFunction):
    """``ExactBer(signature, g, *levels, *priors)`` is Σ p_i Pr(error | point i) for the exact demodulator of one bit.

    It is stationary in its thresholds, so its first derivatives are finite at a merge.
    """

    gain_index, compute = 1, implicit_mpmath.compute_ber
    helpers: ClassVar = {
        "_numpycode": implicit_array.evaluate_ber_array,
        "_mpmathcode": implicit_mpmath.evaluate_ber_mpmath,
    }

    def define_by_densities(self, g: sp.Expr, zeros: sp.Expr, ones: sp.Expr) -> sp.Expr:
        return sp.sqrt(g / sp.pi) * sp.Integral(sp.Min(zeros, ones, evaluate=False), (_x, -sp.oo, sp.oo))

    def evaluate_endpoint(self) -> sp.Expr | None:
        bits, levels, priors = self.points
        if self.args[0].variables:
            return sp.S.Zero if GAIN in self.args[0].variables or all(p.is_positive for p in priors) else None
        # The points at one position are indistinguishable, and so are all points at the gain 0.
        totals: dict[sp.Expr, list[sp.Expr]] = {}
        for bit, level, prior in zip(bits, levels, priors, strict=True):
            totals.setdefault(sp.S.Zero if self.gain.is_zero else level, [sp.S.Zero] * 2)[int(bit)] += prior
        return sp.Add(*(sp.Min(*pair) for pair in totals.values()))

    def _eval_rewrite_as_tractable(self, *args: sp.Expr, limitvar: Any = None, **hints: Any) -> None:
        if limitvar is not None and self.gain.limit(limitvar, sp.oo) == 0:
            # The leading term has cancelled, and SymPy's heuristics would recurse without end.
            self.simplify_near(LimitPoint(limitvar))
        super()._eval_rewrite_as_tractable(*args, limitvar=limitvar, **hints)

    def doit(self, **hints: Any) -> sp.Expr:
        """Return the sum of Gaussian tails beyond the thresholds. A derivative stays, and so do coincident points."""
        (bits, levels, priors), g = self.points, self.gain
        if self.args[0].variables or len(set(levels)) < len(levels):
            return self
        terms = []
        for k in (k for k in range(1, len(bits)) if bits[k - 1] != bits[k]):
            threshold = Threshold(self.args[0], k, *self.args[1:])
            for point, (bit, level, prior) in enumerate(zip(bits, levels, priors, strict=True)):
                side, sign = 1 if point < k else -1, 1 if bit == bits[k - 1] else -1
                terms.append(side * sign * prior * Q(side * (threshold - level) * sp.sqrt(2 * g)))
        return sp.Add(*terms)


def iter_merge_snrs(rate: sp.Expr, snr: sp.Symbol) -> Iterator[float]:
    """Yield the values of ``snr`` at which thresholds of ``rate`` merge, for the functions without other symbols."""
    for function in rate.atoms(ImplicitFunction):
        constellation = function.convert_points(20) if function.free_symbols == {snr} else None
        if constellation and (axis := implicit_axis.build_axis(constellation)) and build_mixtures(axis)[0].indices:
            with np.errstate(all="ignore"):
                merges = get_threshold_curves(axis, 0, True).find_merges()
            yield from (merge.gain / float(axis.unit**2 * function.gain / snr) for merge in merges)
