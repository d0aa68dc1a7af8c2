"""The fading as named parts: its parameters, the means of Gaussian tails, and the mean of any other error rate.

References:
    M. K. Simon and M.-S. Alouini, Digital Communication over Fading Channels, 2nd ed., Wiley, 2005.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import sympy as sp

from symber.model.fading import Fading
from symber.symbolic.channel import craig, gain_distribution, parameters
from symber.symbolic.channel.craig import Craig
from symber.symbolic.channel.fading_mean import FadingMean, GaussianCurve, x
from symber.symbolic.formula.indexed import Forms, Integral, add_subscripts, make_name
from symber.symbolic.formula.parts import Formula, FormulaPart, FormulaRow, define, pin_part
from symber.symbolic.formula.simplify import apply_rule
from symber.symbolic.symbols import gamma

G = sp.Symbol("G", positive=True)
u, v = sp.symbols("u v", positive=True)
# Above this diversity, the factors of the textbook density overflow.
_MAX_PLAIN_DIVERSITY = 100


class RayleighTail(sp.Function):
    """The mean of a tail over k Rayleigh branches, as older pickles store it."""

    @classmethod
    def eval(cls, c: sp.Expr, k: sp.Expr) -> sp.Expr:
        return Craig(c, sp.pi / 2, k, 0)


def mean_tail(c: sp.Expr) -> sp.Expr:
    """Return the mean of Q(√(2 c G))."""
    return make_name("F", of=[c])


def mean_product(first: sp.Expr, second: sp.Expr | None = None) -> sp.Expr:
    """Return the mean of the product of two such tails, or of the square of one."""
    return make_name("F_2", of=[first] if second is None else sorted([first, second], key=sp.default_sort_key))


def generating_function(s: sp.Expr) -> sp.Expr:
    return make_name("Psi", of=[s])


@dataclass(frozen=True)
class SymbolicFading:
    """The power gain G of a fading channel, with the parameters in ``free`` as symbols."""

    fading: Fading
    free: tuple[str, ...] = ()

    @property
    def gain(self) -> gain_distribution.SymbolicGain:
        return parameters.build_gain(self.fading, self.free)

    @property
    def values(self) -> dict[sp.Symbol, sp.Rational]:
        """The values of the parameters that are not free."""
        return dict(pair for name, pair in parameters.get_parameters(self.fading).items() if name not in self.free)

    @property
    def diversity(self) -> sp.Expr:
        return self.gain.k.xreplace(self.values)

    @property
    def kind(self) -> str:
        if self.gain.K != 0:
            return "Rice"
        return "Nakagami" if self.gain.k.has(parameters.m) else "Rayleigh"

    def __str__(self) -> str:
        """Return the name for a title, with the values of the fixed parameters."""
        values = [f"{s} = {float(value):g}" for s, value in self.values.items() if s != parameters.L and self.has(s)]
        branches = [f"{self.values.get(parameters.L, 'L')} branches"] if self.has(parameters.L) else []
        return ", ".join([f"{self.kind} fading", *values, *branches])

    def has(self, parameter: sp.Symbol) -> bool:
        return any(value.has(parameter) for value in self.gain)

    @property
    def remark(self) -> str:
        combined = r"are combined by maximal ratio, and $\bar{\gamma}$ is summed over them"
        return f"The branches fade independently and {combined}." if self.has(parameters.L) else ""

    @property
    def parts(self) -> list[FormulaPart]:
        meanings = {
            parameters.m: "the Nakagami parameter",
            parameters.K: "the Rice factor",
            parameters.L: "the number of branches",
        }
        psi = self.gain.generating_function(u)
        meaning = "$@$ is the mean of $e^{-u G}$ over the power gain $G$"
        return [
            *(pin_part(symbol, self.values.get(symbol), text) for symbol, text in meanings.items()),
            # Inlined into an integral, the Rice form is wider than a column.
            define(generating_function(u), psi, meaning, pinned=self.gain.K != 0),
        ]

    def _craig(self, c: sp.Expr, limit: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        """Return Craig's integral in its printed form and as a function."""
        return craig.make_integral(generating_function, c, limit), Craig(c, limit, *self.gain)

    @property
    def tail_parts(self) -> list[FormulaPart]:
        """The definition of ``mean_tail``, in the simplest form for this channel."""
        (k, rice), rest = self.gain, make_name("lambda", of=[u])
        # The second form does not cancel at high SNR, and the third is also correct for an infinite u.
        forms = Forms((1 - sp.sqrt(u / (k + u))) / 2, sp.Mul(sp.S.Half, k, 1 / (k + u + sp.sqrt(u * (k + u)))))
        stable_rest = craig.rayleigh_parts(u, k, 1 / sp.sqrt(1 + k / u))[1]
        value, stable = self._craig(u, sp.pi / 2)
        is_integer = self.diversity.xreplace({parameters.L: sp.S.One}).is_Integer
        if rice == 0 and k == 1:
            value, stable = forms, stable_rest
        elif rice == 0 and is_integer and not (self.diversity.is_number and self.diversity > craig.MAX_SAFE_TERMS):
            value = craig.rayleigh_sum(rest, k)
        elif rice == 0:
            value = craig.nakagami_tail(u, k)
        meaning = r"$@$ is the mean of $\mathrm{Q}(\sqrt{2 u G})$ over the power gain $G$"
        return [define(rest, forms, stable=stable_rest), define(mean_tail(u), value, meaning, stable=stable)]

    def product_parts(self, is_square: bool) -> list[FormulaPart]:
        """Return the definition of ``mean_product``, with one argument if ``is_square`` and else two."""
        if not is_square:
            halves = [self._craig(a, sp.atan(sp.sqrt(a / b))) for a, b in ((u, v), (v, u))]
            value, stable = ((first + second) / 2 for first, second in zip(*halves, strict=True))
            meaning = r"$@$ is the mean of $\mathrm{Q}(\sqrt{2 u G}) \mathrm{Q}(\sqrt{2 v G})$"
            return [pin_part(make_name("F_2", of=[u, v]), value, meaning, stable=stable)]
        value, stable = self._craig(u, sp.pi / 4)
        if self.gain == (1, 0):
            usual = craig.rayleigh_square(mean_tail(u), 1 - 2 * mean_tail(u))
            value = usual.replace(sp.atan, lambda ratio: sp.atan(sp.factor_terms(ratio)))
        meaning = r"$@$ is the mean of $\mathrm{Q}^{2}(\sqrt{2 u G})$"
        return [pin_part(mean_product(u), value, meaning, stable=stable)]

    def average_formula(self, gaussian: Formula, knee: float, kinks: Iterable[float]) -> Formula:
        """Average an error rate with SNR-dependent thresholds. See ``GaussianCurve`` for ``knee`` and ``kinks``."""
        ((left, right, _),) = gaussian.rows
        inner, density = sp.Symbol(add_subscripts(left.name, ["G"])), make_name("f", of=[G])
        log_domain = bool(self.diversity.is_number and self.diversity > _MAX_PLAIN_DIVERSITY)
        meaning = r"the error rate on the Gaussian channel at the SNR $G \bar{\gamma}$"
        parts = [*gaussian.parts, pin_part(inner, right, meaning)]
        faded = apply_rule(replace(gaussian, parts=parts), {gamma: G * gamma})
        limit = "At $K = 0$, $f(G)$ stands for its limit." if self.gain.may_be_singular else ""
        density_part = pin_part(density, self.gain.density(G, log_domain), "the density of $G$", remark=limit)
        parts = [*faded.parts, *self.parts, define(G, None, "the power gain"), density_part]

        def flatten() -> sp.Expr:
            rate = gaussian.doit()
            symbols = sorted(rate.free_symbols - {gamma}, key=str)
            function = sp.Lambda((x, *symbols), rate.xreplace({gamma: x}))
            channel = (value.xreplace(self.values) for value in self.gain)
            return FadingMean(GaussianCurve(function, knee, tuple(kinks)), gamma, *channel, *symbols)

        mean = Integral(inner * density, (G, 0, sp.oo))
        return Formula([FormulaRow(left, mean)], mean, parts, [*gaussian.remarks, self.remark], flat=flatten)
