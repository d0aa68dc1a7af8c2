"""The order in which the terms of a sum and the factors of a product are printed."""

from functools import lru_cache
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from symber.symbolic.formula.indexed import Reduction
from symber.symbolic.functions.elementary import BetaRatio
from symber.symbols import Q, y

# In a product, lower-case symbols precede capitals, and these variables come last, in this order.
_VARIABLES = ("G", "gamma", "d", "u", "v", "y", "z", "t", "a")
# The same expressions are measured and printed many times, within a page and across a catalogue.
memoize = lru_cache(maxsize=4096, typed=True)


def is_trailing(factor: sp.Expr) -> bool:
    """Return whether ``factor`` is printed after the fraction of its product instead of inside it."""
    base = factor.base if factor.is_Pow and factor.exp.is_Integer and factor.exp > 0 else factor
    if isinstance(base, sp.log):
        return bool(base.has(sp.Add, Reduction))
    is_function = isinstance(base, AppliedUndef) and len(base.args) > getattr(base, "indices", 0)
    is_large = isinstance(base, Q | sp.Sum | sp.Integral | Reduction | sp.besseli | BetaRatio | sp.atan)
    return is_function or is_large or (base.is_Add and any(map(is_series_term, base.args)))


def is_series_term(term: sp.Expr) -> bool:
    return any(is_trailing(factor) and not isinstance(factor, sp.log) for factor in sp.Mul.make_args(term))


def has_minus_sign(term: sp.Expr) -> bool:
    return bool(term.as_coeff_Mul()[0].is_negative)


def _strip_accent(node: sp.Expr) -> str:
    """Return the name without a bar accent, which must not affect the order."""
    return str(node).removesuffix("bar")


@memoize
def rank_factor(factor: sp.Expr) -> tuple[int, int, bool, str]:
    """Return the sort key: constants, symbols, indexed names, sums, roots, exponentials, functions, then Σ."""
    base = factor.base if factor.is_Pow else factor
    is_root = factor.is_Pow and factor.exp.is_Rational and factor.exp.q > 1
    kinds = [
        isinstance(base, sp.binomial)
        or base == -1
        or (all(s.is_integer for s in factor.free_symbols) and not factor.has(sp.Function)),
        (base.is_Symbol and not is_root) or isinstance(base, sp.sign),
        isinstance(base, AppliedUndef) and not is_trailing(base),
        base.is_Add and not is_root,
        factor.is_Pow and not is_trailing(factor),
        isinstance(factor, sp.exp),
        isinstance(base, AppliedUndef),
        not isinstance(factor, sp.Sum | Reduction | sp.Integral),
        True,
    ]
    name = _strip_accent(base)
    return kinds.index(True), _VARIABLES.index(name) + 1 if name in _VARIABLES else 0, name[0].isupper(), name


@memoize
def _rank_term(term: sp.Expr) -> tuple[Any, ...]:
    """Return the sort key: short terms, then those with one tail or similar call, then long ones."""
    factors = [factor.as_base_exp() for factor in sp.Mul.make_args(term)]
    calls = [(f, power) for f, power in factors if isinstance(f, Q | AppliedUndef) and is_trailing(f)]
    if len(calls) == 1 and not term.has(sp.atan):
        return 1, _rank_tail(term, *calls[0]), str(term)
    is_long, name = term.has(sp.log, sp.atan, sp.Sum, Reduction, Q), _strip_accent(term.as_coeff_Mul()[1])
    bases = [base for base, power in factors if base.is_Rational and not power.is_number]
    return 2 * is_long, bases, has_minus_sign(term), not term.is_number, term.count_ops(), name in _VARIABLES, name


def _rank_tail(term: sp.Expr, call: sp.Expr, power: sp.Expr) -> tuple[Any, ...]:
    """Return the sort key of a tail: by function, then by number of symbols, then by size of the argument."""
    names = sorted(map(str, call.atoms(sp.Symbol, AppliedUndef) - {call}))
    argument = sp.expand(sp.Add(*call.args[getattr(call, "indices", 0) :]))
    weights = [summand.as_coeff_Mul()[0] for summand in sp.Add.make_args(argument)]
    kind, symbols = (str(call.func), power), (len(names), len(str(names)), names)
    return kind, symbols, sum(map(abs, weights)), str(term.as_coeff_Mul()[1] / call**power), sum(weights)


def sort_terms(total: sp.Expr) -> list[sp.Expr]:
    """Return the terms in print order. A polynomial in one symbol ascends, but an index precedes its offset."""
    terms, symbols = sorted(total.args, key=_rank_term), total.free_symbols
    has_offset = total.is_polynomial() or (total.as_coeff_Add()[0] and not any(map(is_series_term, terms)))
    if has_offset and (any(s.is_integer for s in symbols) or total.as_coeff_Add()[0] == sp.S.Half):
        terms.sort(key=lambda term: (term.is_number, has_minus_sign(term)))
    elif len(symbols) == 1 and not total.has(sp.Function) and total.removeO().is_polynomial():
        terms.sort(key=lambda term: sp.oo if term.is_Order else sp.total_degree(term))
    elif not total.has(sp.Function):
        # A sample or a threshold precedes the point that is subtracted from it.
        terms.sort(key=lambda term: (has_minus_sign(term), not any(s.name[0] in "yb" for s in term.free_symbols)))
    elif total.has(y) and not total.has(Reduction, sp.log):
        terms.sort(key=lambda term: not term.has(y))
    return terms[::-1] if len(terms) == 2 and has_minus_sign(terms[0]) and not has_minus_sign(terms[1]) else terms
