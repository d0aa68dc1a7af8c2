"""The roots of the reduced polynomial, in a form that is numerically stable in double precision.

At high SNR each root t is 1/A times as large as the one before, so a formula that gives each as a sum of terms of
the largest size cancels the smaller ones. Here each root is scaled by its own size, as v_n = Aⁿ t for an even number of
points and v_n = A^(n − 1/2) t for an odd one, and tends to ±1. It belongs to the threshold k = ⌊M/2⌋ + n.

Of a cubic, only v₃ comes from Cardano's formula. Vieta's relations then give

    R = v₁ v₂   and   S = v₂ + A v₁,

so v₂ is the larger root of a quadratic, and v₁ = R / v₂. A reduced polynomial of degree 2 is that quadratic itself.
"""

from functools import cache, lru_cache
from typing import Any, NamedTuple

import sympy as sp

from symber.model.pattern import Pattern
from symber.reference.channel import Real, get_context
from symber.symbolic.functions.base import StableFunction
from symber.symbolic.functions.code_writer import CodeWriter, as_complex, stop_gradient
from symber.symbolic.functions.expansion import LimitPoint, reject_expansion
from symber.symbolic.roots.cardano import C, D, T, cardano_parts, quadratic_parts, scale_polynomial, solve_radicals
from symber.symbolic.roots.polynomial import lowest_polynomial, reduced_polynomial
from symber.symbolic.symbols import A, t

U, V, W, R, S, sigma, tau = sp.symbols("U V W R S sigma tau")
ROOTS = {n: sp.Symbol(f"v_{n}") for n in (1, 2, 3)}
NO_SERIES = "roots that may be complex are not expanded", "use diff for a Taylor series, or .series(order)"

Bindings = list[tuple[sp.Symbol, sp.Expr]]


class Cubic(NamedTuple):
    """x³ − T x² + A U x − A³ V, whose roots are v₃, A v₂ and A² v₁, all times ``sign``. That makes v₃ tend to 1."""

    #: T, U and V, which are polynomials in A, and the signs σ and τ of the two square roots in ``solution``.
    coefficients: dict[sp.Symbol, sp.Expr]
    sign: int
    #: Above this A, if there is one, every threshold is virtual and the solution must not be evaluated.
    ceiling: sp.Rational | None

    @property
    def solution(self) -> Bindings:
        """The roots in terms of the coefficients, with their intermediate parts."""
        # While v₃ is real, the order of the other two distinguishes them. With the lower sign σ, v₃ turns complex,
        # and v₂ must then be its conjugate, which is the root of larger magnitude.
        by_order, by_size = (S + tau * sp.sqrt(S**2 - 4 * A * R)) / 2, S * (1 + sp.sqrt(1 - 4 * A * R / S**2)) / 2
        _, c, d = cardano_parts(sp.Poly([1, -T, A * U, -(A**3) * V], t))
        return [
            (C, c),
            (D, d),
            (W, sp.cbrt((D + sigma * sp.sqrt(D**2 - 4 * C**3)) / 2)),
            (ROOTS[3], (T + W + C / W) / 3),
            (R, V / ROOTS[3]),
            (S, (U - A**2 * R) / ROOTS[3]),
            (ROOTS[2], by_order if self.coefficients[sigma] > 0 else by_size),
            (ROOTS[1], R / ROOTS[2]),
        ]


def _largest_root(reduced: sp.Poly, at: sp.Expr) -> sp.Expr:
    return max(map(abs, sp.Poly(reduced.as_expr().subs(A, at), t).nroots()))


def _choose_branch(reduced: sp.Poly, c: sp.Expr, d: sp.Expr) -> tuple[int, sp.Rational | None]:
    """Return the sign in D ± √(D² − 4C³) that does not cancel where C = 0, and the ceiling of A.

    That sign is the sign of D. If D has changed sign at a later zero of C, no choice works for both. All thresholds
    have merged by then, so A is clamped below that zero, at the simplest fraction beyond the merges.
    """
    zeros = [root.evalf(30) for root in sp.Poly(c, A).real_roots() if 0 < root < 1]
    signs = [int(sp.sign(d.subs(A, zero))) for zero in zeros]
    if len(set(signs)) < 2:
        return (signs or [1])[0], None
    first_sign_change = zeros[signs.index(-signs[0])]
    below = (sp.Rational(int(first_sign_change * denominator), denominator) for denominator in range(2, 100))
    return signs[0], next(value for value in below if value and _largest_root(reduced, value) < 2)


@cache
def stable_cubic(pattern: Pattern) -> Cubic:
    """Return the stable closed form of a symmetric pattern of seven or eight points."""
    reduced = reduced_polynomial(pattern)
    cubic = scale_polynomial(reduced, pattern.M)
    trace, c, d = cardano_parts(cubic)
    pairs, product = sp.expand(cubic.coeff_monomial(t) / A), sp.expand(-cubic.TC() / A**3)
    sign = trace.subs(A, 0)
    branch, ceiling = _choose_branch(reduced, c, sign * d)
    # At A = 0 the product of v₃ and v₂ is U, which therefore gives the sign of v₂.
    signs = {sigma: sp.S(branch), tau: pairs.subs(A, 0)}
    return Cubic({T: sign * trace, U: pairs, V: sign * product} | signs, int(sign), ceiling)


def map_paper_symbols(pattern: Pattern) -> dict[sp.Symbol, sp.Expr]:
    """Return the paper's T and D in terms of those of the stable cubic. They differ at most in sign."""
    cubic, paper_parts = stable_cubic(pattern), dict(solve_radicals(pattern).parts)
    d = dict(cubic.solution)[D].xreplace(cubic.coefficients)
    return {T: cubic.sign * T, D: sp.cancel(paper_parts[D] / d) * D}


def _scale_lowest(pattern: Pattern) -> sp.Poly:
    return scale_polynomial(lowest_polynomial(pattern), pattern.M)


def reduced_degree(pattern: Pattern) -> int:
    """Return the degree of the polynomial that the closed form solves."""
    return (pattern.M - 1) // 2


@cache
def radical_root(pattern: Pattern, n: int) -> sp.Expr:
    """Return v_n in radicals, for the degrees 1 and 2."""
    monic = _scale_lowest(pattern)
    if monic.degree() == 1:
        return -monic.TC()
    sign, total, discriminant = quadratic_parts(monic)
    doubled_root = total + sp.sqrt(discriminant)
    if n == 2:
        return sign * doubled_root / 2
    # The constant term is the product of the two roots v₂ and A v₁.
    return sp.Mul(2, sp.expand(sign * monic.TC() / A), 1 / doubled_root)


@cache
def has_real_roots(pattern: Pattern) -> bool:
    """Return whether the radicals of a closed form are real at every SNR. Those of Cardano's formula never are."""
    if reduced_degree(pattern) != 2:
        return reduced_degree(pattern) == 1
    discriminant = quadratic_parts(_scale_lowest(pattern))[2]
    return bool(sp.Poly(discriminant, A).count_roots(0, 1) == 0)


def make_root(pattern: Pattern, n: int, argument: sp.Expr = A) -> sp.Expr:
    """Return v_n of a pattern with a closed form, at A = ``argument``."""
    if has_real_roots(pattern):
        return radical_root(pattern, n).subs(A, argument)
    if reduced_degree(pattern) == 3 and (ceiling := stable_cubic(pattern).ceiling):
        argument = sp.Min(argument, ceiling)
    return ScaledRoot(argument, n, pattern.index, *([] if pattern.M == 8 else [pattern.M]))


class ScaledRoot(StableFunction):
    """``ScaledRoot(A, n, index, M=8)`` is v_n of the pattern with that index. It is complex where virtual."""

    nargs = 3, 4
    is_expensive = True

    @property
    def _pattern(self) -> Pattern:
        index, M = (*self.args[2:], 8)[:2]
        return Pattern(int(index), int(M))

    @property
    def _name(self) -> sp.Symbol:
        return ROOTS[int(self.args[1])]

    @property
    def parts(self) -> Bindings:
        """The parts that this root needs, in A, and last the root itself."""
        if reduced_degree(self._pattern) == 2:
            return [(self._name, radical_root(self._pattern, int(self.args[1])))]
        cubic = stable_cubic(self._pattern)
        parts = [*cubic.coefficients.items(), *cubic.solution]
        *earlier, (name, root) = parts[: [name for name, _ in parts].index(self._name) + 1]
        signs = {name: value for name, value in earlier if value.is_number}
        parts = [*(part for part in earlier if part[0] not in signs), (name, cubic.sign * root)]
        return [(name, part.xreplace(signs)) for name, part in parts]

    @property
    def _relation(self) -> sp.Expr:
        """The polynomial in A and v_n that is zero, without a common power of A."""
        monic = _scale_lowest(self._pattern)
        relation = sp.expand(monic.as_expr().subs(t, self._name * A ** (monic.degree() - self.args[1])))
        return sp.expand(relation / A ** min(term.as_coeff_exponent(A)[1] for term in relation.args))

    @classmethod
    def eval(cls, a: sp.Expr, *others: sp.Expr) -> sp.Expr | None:
        root = cls(a, *others, evaluate=False)
        if a.is_Float:
            return root._eval_evalf(a._prec)._evalf(a._prec)
        return root.expand_definition(a) if a == 0 else None

    def expand_definition(self, *args: sp.Expr) -> sp.Expr:
        values = {A: args[0]}
        for name, part in self.parts:
            values[name] = part.xreplace(values)
        return values[name]

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        """Differentiate the polynomial implicitly. The radicals would divide by a vanishing discriminant."""
        return (-self._relation.diff(A) / self._relation.diff(self._name)).xreplace({A: self.args[0], self._name: self})

    def _eval_nseries(self, x: sp.Symbol, n: sp.Expr, logx: Any, cdir: int = 0) -> sp.Expr:
        return reject_expansion(*NO_SERIES) if self.has(x) else self

    def _eval_as_leading_term(self, x: sp.Symbol, logx: Any, cdir: int) -> sp.Expr:
        value = self.func(LimitPoint(x, logx, cdir).limit(self.args[0]), *self.args[1:])
        return value if value.is_number and abs(value.evalf()) > 1e-9 else reject_expansion(*NO_SERIES)

    def _eval_rewrite_as_tractable(self, *args: sp.Expr, **hints: Any) -> None:
        return None

    def evaluate_at(self, ctx: Any, a: Real) -> Real:
        """Return the root at A = a, in the precision of an mpmath context."""
        return _compile_root(self.func(A, *self.args[1:]), ctx)(a)

    def _eval_evalf(self, prec: int) -> sp.Expr | None:
        # Rounding up lets SymPy's repeated requests share one Float. Its cache is slow for many Floats near 1, which
        # have the same hash.
        return None if self.free_symbols else _evaluate_root(self, (prec // 256 + 1) * 256)

    def emit_code(self, writer: CodeWriter) -> str:
        if not writer.supports("as_complex"):
            raise ValueError(
                "this closed form needs complex roots, which this language does not support: "
                "symber.export(x, 'c') gives a kernel in real arithmetic"
            )
        parts = [(name, part.replace(_is_root, lambda x: as_complex(x.base) ** x.exp)) for name, part in self.parts]
        if not writer.supports("stop_gradient"):
            return writer.emit_let([(A, self.args[0]), *parts[:-1]], parts[-1][1])
        # The radicals have no derivative where two roots meet, as at A = 0. Automatic differentiation therefore
        # sees only two Newton steps from the root, which have its first three derivatives.
        variable = sp.Symbol("variable_")
        step = (self._name - self._relation / self._relation.diff(self._name)).xreplace({A: variable})
        bindings = [(variable, self.args[0]), (A, stop_gradient(variable)), *parts, (self._name, step)]
        return writer.emit_let(bindings, step)


def _is_root(node: sp.Expr) -> bool:
    return bool(node.is_Pow and not node.exp.is_Integer)


@cache
def _compile_root(root: ScaledRoot, ctx: Any) -> Any:
    return sp.lambdify(A, root, [{"mpf": ctx.mpf}, "mpmath"])


@lru_cache(maxsize=64)
def _evaluate_root(root: ScaledRoot, prec: int) -> sp.Expr:
    # One digit per requested bit, since a square root halves the digits near a merge.
    ctx = get_context(prec)
    value = root.evaluate_at(ctx, ctx.convert(root.args[0]._to_mpmath(ctx.prec)))
    imaginary = value.imag if abs(value.imag) > abs(value) * 2 ** -ctx.mpf(prec + 20) else 0
    return sp.Float(value.real, precision=prec) + sp.I * sp.Float(imaginary, precision=prec)
