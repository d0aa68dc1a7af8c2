"""Rewrites of numbers, fractions and roots from SymPy's canonical form to the form that is printed."""

from collections.abc import Sequence
from decimal import Context, Decimal
from functools import reduce

import sympy as sp
from sympy.core.function import AppliedUndef

from symber.printing.ordering import is_trailing
from symber.symbols import Q

# A fraction with a larger numerator or denominator is printed as a decimal, to double precision.
_MAX_FRACTION_PART = 10**6
_MAX_COMMON_DENOMINATOR = 4096
_CONTEXT = Context(prec=17)


def format_number(value: sp.Rational) -> str:
    """Format ``value`` as a decimal if that is exact or the fraction is long, and otherwise as a fraction."""
    rounded = _CONTEXT.divide(Decimal(int(value.p)), Decimal(int(value.q)))
    if max(abs(value.p), value.q) <= _MAX_FRACTION_PART and sp.Rational(str(rounded)) != value:
        return f"{value.p}/{value.q}"
    style = "f" if -5 < rounded.adjusted() < 17 else "e"
    mantissa, _, exponent = f"{rounded.normalize(_CONTEXT):{style}}".partition("e")
    return rf"{mantissa} \cdot 10^{{{int(exponent)}}}" if exponent else mantissa


def prefers_decimal(value: sp.Rational) -> bool:
    """Return whether a factor reads better as a decimal: 0.36 does, and 3/4 and 1/24 do not."""
    is_short_decimal = value.q % 5 == 0 and 10**17 % value.q == 0 and value.q > 5 and abs(value.p) > 1
    return bool(is_short_decimal or max(abs(value.p), value.q) > _MAX_FRACTION_PART)


def unify_decimals(terms: list[sp.Expr]) -> list[sp.Expr]:
    """If one tail has a decimal in its argument, use decimals in all: Q(0.25 a) + Q(0.35 a), not Q(a/4)."""
    bases = (factor.as_base_exp()[0] for term in terms for factor in sp.Mul.make_args(term))
    calls = {base for base in bases if isinstance(base, Q | AppliedUndef) and is_trailing(base)}
    summands = {call: [t.as_coeff_Mul(rational=True) for t in sp.Add.make_args(call.args[-1])] for call in calls}
    if not any(prefers_decimal(weight) for pairs in summands.values() for weight, _ in pairs):
        return terms

    def to_decimal(weight: sp.Rational) -> sp.Expr:
        return sp.Float(format_number(weight), 17) if weight.q > 1 and 10**6 % weight.q == 0 else weight

    replacements = {
        call: call.func(*call.args[:-1], sp.Add(*(to_decimal(weight) * rest for weight, rest in pairs)), evaluate=False)
        for call, pairs in summands.items()
    }
    return [term.xreplace(replacements) for term in terms]


def split_content(total: sp.Expr) -> tuple[sp.Rational, sp.Expr]:
    """Return the content and the primitive part of a sum whose terms have one denominator, else (1, total)."""
    content, rest = total.primitive()
    is_common = content.q > 1 and all(term.as_coeff_Mul()[0].q == content.q for term in total.args)
    return (content, rest) if is_common and not prefers_decimal(content) else (sp.S.One, total)


def clear_nested_fractions(product: sp.Expr) -> sp.Expr:
    """Clear the fractions inside a denominator, so that 1/(1 + a/b) becomes b/(b + a)."""
    factors, is_changed = [], False
    for factor in sp.Mul.make_args(product):
        base, power = factor.as_base_exp()
        terms = base.args if base.is_Add and power.is_Integer and power < 0 else ()
        powers = (f for term in terms for f in sp.Mul.make_args(term) if f.is_Pow)
        divisors = {1 / f for f in powers if f.exp.is_Integer and f.exp < 0}
        if divisors:
            common, is_changed = sp.Mul(*divisors), True
            factor = common**-power * sp.Add(*(term * common for term in terms)) ** power
        factors.append(factor)
    return sp.Mul(*factors) if is_changed else product


def _extract_contents(weight: sp.Expr, factors: Sequence[sp.Expr]) -> tuple[sp.Expr, list[sp.Expr]]:
    """Move the contents of the linear factors into the coefficient, as in 2 (k − 4)."""
    result = []
    for factor in factors:
        base, power = factor.as_base_exp()
        if base.is_Add and power in (1, -1) and all(term.as_coeff_Mul()[1].is_Atom for term in base.args):
            content, rest = base.primitive()
            if content.q == 1 or (content.q <= 4 and base.as_coeff_Add()[0] == 0):
                weight, factor = weight * content**power, rest**power
        result.append(factor)
    return weight, result


def _combine_roots(weight: sp.Expr, factors: list[sp.Expr]) -> tuple[sp.Expr, list[sp.Expr]]:
    """Combine square roots. SymPy splits √(4γ/5) and writes 1/√5 as √5/5, and this reverses both."""
    roots = [f for f in factors if f.is_Pow and f.exp in (sp.S.Half, -sp.S.Half)]
    others, radicand = [f for f in factors if f not in roots], sp.Mul(*(root**2 for root in roots))
    if len(roots) == 1 and radicand.is_Integer and weight.is_Rational and weight.q % radicand == 0:
        return weight * radicand, [*others, sp.Pow(radicand, -sp.S.Half, evaluate=False)]
    if len(roots) < 2 and not (radicand.is_Integer and weight.is_Rational and sp.gcd(weight.q, radicand) > 1):
        return weight, factors
    if any(root.base.is_Rational for root in roots):
        weight, radicand = sp.sign(weight), sp.Mul(weight**2, *(root**2 for root in roots))
    if sp.numer(radicand) == 1:
        return weight, [*others, sp.Pow(1 / radicand, -sp.S.Half, evaluate=False)]
    return weight, [*others, sp.sqrt(radicand, evaluate=False)]


def normalize_product(product: sp.Expr) -> tuple[sp.Expr, list[sp.Expr]]:
    """Return the coefficient and the other factors of ``product`` in the form that is printed."""
    return _combine_roots(*_extract_contents(*clear_nested_fractions(product).as_coeff_mul()))


def find_common_factor(terms: list[sp.Expr]) -> sp.Expr:
    """Return the common divisors of ``terms``, times their common fraction if they are of one kind."""
    kinds = {
        frozenset((f.as_base_exp()[0].func, f.as_base_exp()[1]) for f in sp.Mul.make_args(t) if is_trailing(f))
        for t in terms
    }
    fraction = sp.gcd_list([term.as_coeff_Mul(rational=True)[0] for term in terms])
    divisors = ({f for f in sp.Mul.make_args(term) if f.is_Pow and f.exp == -1} for term in terms)
    coefficient = fraction if len(kinds) == 1 and 1 < fraction.q <= _MAX_COMMON_DENOMINATOR else 1
    return coefficient * sp.Mul(*reduce(set.intersection, divisors))
