"""The closed forms, rewritten to be numerically stable in float64 at every SNR.

As derived, the roots of a cubic span A⁻³ to A³, and Cardano's formula cancels the small ones. The rewrite:

- uses w = t − 2, which is small where a threshold is, and scales it by the size of the largest root, so that
  the roots stay bounded;
- factors the coefficients and takes 1 − A from expm1, for low SNR;
- uses Cardano's formula only for the most isolated root, and Vieta's relations for the other two;
- sorts the roots, since the thresholds are the positive ones, in their order.
"""

from functools import reduce
from operator import add, mul

import sympy as sp

from symber.codegen.ir import IrNode, Program, as_node, call, clip, exp, log, maximum, minimum, sqrt, where
from symber.model.modulation import get_first_axis
from symber.model.pattern import Pattern
from symber.numeric.line.mixture import build_mixtures
from symber.symbolic.builders import tails
from symber.symbolic.roots.cardano import cardano_parts, moving_indices, root_scale, scale_polynomial, upper_indices
from symber.symbolic.roots.merges import find_merges
from symber.symbolic.roots.polynomial import is_skew, lowest_polynomial
from symber.symbols import A, t

_E = sp.Symbol("one_minus_A")
_TINY = 1e-300

#: Maps a number of positive roots to those roots in increasing order, times the scale that keeps them bounded.
_PositiveRoots = dict[int, list[IrNode]]


def _to_node(expression: sp.Expr, variables: dict[sp.Symbol, IrNode]) -> IrNode:
    if expression.is_Symbol:
        return variables[expression]
    if expression.is_Number:
        return as_node(float(expression))
    if expression.is_Pow:
        power = reduce(mul, [_to_node(expression.base, variables)] * abs(int(expression.exp)))
        return power if expression.exp > 0 else 1.0 / power
    if expression.is_Mul and expression.could_extract_minus_sign():
        return -_to_node(-expression, variables)
    operands = expression.as_ordered_terms() if expression.is_Add else expression.as_ordered_factors()
    return reduce(add if expression.is_Add else mul, [_to_node(operand, variables) for operand in operands])


def _factor_stably(polynomial: sp.Expr) -> sp.Expr:
    """Factor a polynomial in A, with a symbol for 1 − A and the other factors in Horner form."""
    constant, factors = sp.factor_list(polynomial, A)
    return constant * sp.Mul(*((-_E if f == A - 1 else sp.horner(f)) ** n for f, n in factors))


def _emit_polynomials(program: Program, g: IrNode, inputs: dict[str, sp.Expr]) -> list[IrNode]:
    """Evaluate polynomials in A = exp(−8g). If any contains √A, all are evaluated as polynomials in √A."""
    name, rate, polynomials = "A", -8.0, list(inputs.values())
    if not all(polynomial.is_polynomial(A) for polynomial in polynomials):
        name, rate, polynomials = "root_A", -4.0, [polynomial.subs(A, A**2) for polynomial in polynomials]
    variables = {A: program.let(name, exp(rate * g)), _E: program.let(f"one_minus_{name}", -call("expm1", rate * g))}
    shared, results = sp.cse(list(map(_factor_stably, polynomials)), order="canonical")
    for symbol, expression in shared:
        variables[symbol] = program.let("common", _to_node(expression, variables))
    return [program.let(name, _to_node(e, variables)) for name, e in zip(inputs, results, strict=True)]


def _solve_vieta(program: Program, total: IrNode, product: IrNode) -> tuple[IrNode, IrNode, IrNode]:
    """Return the discriminant, the lower and the higher of the two numbers with the sum ``total`` and ``product``."""
    let = program.let
    discriminant = let("pair_discriminant", total * total - 4.0 * product)
    half = let("half", 0.5 * (abs(total) + sqrt(maximum(discriminant, 0))))
    large = let("larger", where(total < 0, -half, half))
    small = let("smaller", product / large)
    high, low = let("high", maximum(large, small)), let("low", minimum(large, small))
    return discriminant, low, high


def _solve_linear(program: Program, g: IrNode, monic: sp.Poly, size: sp.Expr) -> tuple[IrNode, _PositiveRoots]:
    scale, root = _emit_polynomials(program, g, {"A1": size, "root": -monic.TC()})
    return scale, {1: [root]}


def _solve_quadratic(program: Program, g: IrNode, monic: sp.Poly, size: sp.Expr) -> tuple[IrNode, _PositiveRoots]:
    _, linear, constant = monic.all_coeffs()
    scale, total, product = _emit_polynomials(program, g, {"A2": size, "pair_sum": -linear, "product": constant})
    _, low, high = _solve_vieta(program, total, product)
    return scale, {1: [high], 2: [low, high]}


def _solve_cubic(program: Program, g: IrNode, cubic: sp.Poly, size: sp.Expr) -> tuple[IrNode, _PositiveRoots]:
    let = program.let
    coefficients = [size, *cardano_parts(cubic), *cubic.all_coeffs()[2:]]
    names = ["A3", "T", "C", "D", "linear", "constant"]
    scale, T, C, D, linear, constant = _emit_polynomials(program, g, dict(zip(names, coefficients, strict=True)))
    discriminant = let("discriminant", D * D - 4.0 * C * C * C)
    B = let("B", call("cbrt", maximum(0.5 * (abs(D) + sqrt(maximum(discriminant, 0))), _TINY)))
    radius = let("radius", 2.0 * sqrt(maximum(C, 1e-100)))
    cosine = minimum(4.0 * abs(D) / (radius * radius * radius), 1)
    y = let("depressed", where(discriminant > 0, B + C / B, radius * call("trisect", cosine)))
    first = let("first", (T + where(D < 0, -y, y)) / 3)
    # Deflation is stable backward (from the constant term) for a large root, and forward for a small one.
    forward = let("forward", linear - first * (T - first))
    excess = let("excess", first * first - abs(forward))
    product = let("product", where(excess > 0, -constant / first, forward))
    total = let("pair_sum", where(excess > 0, (linear - product) / first, T - first))
    isolated = let("isolated", where(excess > 0, first, -constant / product))
    pair_discriminant, low, high = _solve_vieta(program, total, product)
    bottom, middle = let("bottom", minimum(isolated, low)), let("middle", maximum(minimum(isolated, high), low))
    top = let("top", maximum(isolated, high))
    positive = let("positive", where((pair_discriminant < 0) | ((isolated > 0) & (product > 0)), isolated, top))
    return scale, {1: [positive], 2: [middle, top], 3: [bottom, middle, top]}


def emit_closed_form_thresholds(program: Program, pattern: Pattern, g: IrNode) -> dict[int, tuple[IrNode, float]]:
    """Return {k: (threshold, gain below which it is virtual)} for k above the centre. A virtual threshold is zero.

    A threshold k below the centre is the negative of threshold M − k.
    """
    if not moving_indices(pattern):
        return {}
    indices, axis = upper_indices(pattern), get_first_axis(pattern)
    resolved = build_mixtures(axis)[0].resolved_gain
    bounded = program.let("bounded", clip(g, _TINY, resolved))
    if is_skew(pattern):
        # The threshold of 001 is 1 + ln((1 + √(1 + 4A))/2) / (4g), and that of 011 is its negative.
        shift = log(0.5 + sqrt(0.25 + exp(-8.0 * bounded))) / (4.0 * bounded)
        return {2: (program.let("beta2", where(g > resolved, 1, 1.0 + shift)), 0.0)}
    shifted = sp.Poly(lowest_polynomial(pattern).as_expr().subs(t, t + 2), t)
    solve = {1: _solve_linear, 2: _solve_quadratic, 3: _solve_cubic}[shifted.degree()]
    monic, size = scale_polynomial(shifted, pattern.M), root_scale(shifted.degree(), pattern.M)
    scale, roots = solve(program, bounded, monic, size)
    merge_gains = dict.fromkeys(indices, 0.0)
    for merge in find_merges(axis, 0):
        merge_gains |= {k: float((-sp.log(merge.A) / 8).evalf(30)) for k in merge.indices if k in merge_gains}
    gains, result = sorted({0.0, *merge_gains.values()}), {}
    for k in indices:
        value = as_node(0)
        for gain in (gain for gain in gains if gain >= merge_gains[k]):
            real = [other for other in indices if merge_gains[other] <= gain]
            root = roots[len(real)][real.index(k)]
            value = where(g > gain, root, value) if gain else root
        w = program.let(f"w{k}", maximum(value, 0) / scale)
        x = call("log1p", 0.5 * w + sqrt(w * (1.0 + 0.25 * w))) / (4.0 * bounded)
        result[k] = program.let(f"beta{k}", where(g > resolved, 2.0 * k - pattern.M, x)), merge_gains[k]
    return result


def emit_closed_form_ber(program: Program, pattern: Pattern, g: IrNode) -> IrNode:
    """Emit the PBER as the derived sum of Gaussian tails, in units of d."""
    upper = {k: x for k, (x, _) in emit_closed_form_thresholds(program, pattern, g).items()}
    variables = {tails.beta(k): x for k, x in upper.items()}
    mirrored = {tails.beta(pattern.M - k): -tails.beta(k) for k in upper}
    root = program.let("root_gain", sqrt(maximum(g, _TINY)))
    first, *terms = (
        float(weight / 2) * call("erfc", _to_node(distance.xreplace(mirrored), variables) * root)
        for distance, weight in reversed(tails.build_beta_tails(pattern, sp.S.One).items())
    )
    total = program.let("pber", first)
    for term in terms:
        program.assign(total, total + term)
    return total
