"""The symbols in which the paper's formulas are transcribed."""

from typing import Any

import sympy as sp

from symber.model.pattern import Pattern

M, m, i, k, n = sp.symbols("M m i k n", integer=True, positive=True)
y, s, beta = sp.symbols("y s beta", real=True)
B, C, D, T = sp.symbols("B C D T")
#: +1 for RE and −1 for ARE patterns: the paper's ±.
pm = sp.Symbol("pm")
#: The bit p(i), the error indicator e(k) and the tail q(k) beyond threshold k.
p, e, q = (sp.Function(name) for name in "peq")
#: The bipolar bits; c[1] is that of the first point.
c: tuple[Any, ...] = (None, *sp.symbols("c1:9"))


def get_bipolar_values(pattern: Pattern) -> dict[sp.Symbol, sp.Integer]:
    values = {symbol: sp.Integer(2 * bit - 1) for symbol, bit in zip(c[1:], pattern.bits, strict=False)}
    return values | {pm: sp.Integer(1 if pattern.symmetry == "RE" else -1)}


def is_zero(expression: sp.Expr) -> bool:
    return bool(sp.expand(expression) == 0)
