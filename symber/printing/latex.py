"""SymPy expressions as textbook-style LaTeX, split into pieces between which a line may break."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.printing.latex import LatexPrinter

from symber.printing import normalization
from symber.printing.normalization import format_number, prefers_decimal
from symber.printing.ordering import has_minus_sign, is_series_term, is_trailing, memoize, rank_factor, sort_terms
from symber.symbolic.formula.indexed import Forms, MaxOver, MinOver, Reduction, add_subscripts
from symber.symbolic.functions.elementary import BetaRatio, Constant, Largest, Log2, Magnitude
from symber.symbols import Q

#: Prefixes a piece that continues a product. It is printed only at the start of a line.
TIMES = r"\times "
# The subscript of an error rate abbreviates a word, and is upright like that of E.
_ERROR_RATE = re.compile(r"^((?:P|\\tilde\{P\})_\{)([bs])\b")
_TALL = re.compile(r"\\(?:frac|sum|int|binom|min|max)(?![a-z])")


def _enclose(text: str, opening: str = "(", closing: str = ")") -> str:
    """Enclose ``text`` in delimiters that match its height."""
    space = " " if opening[-1].isalpha() else ""
    if _TALL.search(text):
        return rf"\left{opening}{space}{text}\right{closing}"
    return rf"\bigl{opening}{space}{text}\bigr{closing}" if r"\sqrt" in text else f"{opening}{space}{text}{closing}"


def _bracket(pieces: list[str], before: str, after: str) -> list[str]:
    pieces = [before + pieces[0], *pieces[1:]]
    return [*pieces[:-1], pieces[-1] + after]


def _join_pieces(pieces: Iterable[str]) -> str:
    return " ".join(piece.removeprefix(TIMES) for piece in pieces)


class _TextbookPrinter(LatexPrinter):
    def __init__(self, is_inline: bool = False, is_radicand: bool = False) -> None:
        super().__init__({"imaginary_unit": r"\jmath", "ln_notation": True})
        self._is_inline, self._is_radicand = is_inline, is_radicand

    def _print(self, node: Any, **settings: Any) -> str:
        # Bypass the ``_latex`` methods of these classes, which are for SymPy's own printer.
        if isinstance(node, Q | Magnitude | Constant | BetaRatio | Largest):
            return str(getattr(self, f"_print_{type(node).__name__}")(node, **settings))
        return str(super()._print(node, **settings))

    def _print_Symbol(self, symbol: sp.Symbol, style: str = "plain") -> str:
        return _ERROR_RATE.sub(r"\1\\mathrm{\2}", str(super()._print_Symbol(symbol, style)))

    def _inline(self, node: sp.Basic) -> str:
        """Print with slashes instead of fractions, as in an exponent or a sentence."""
        return str(_TextbookPrinter(is_inline=True)._print(node))

    def split(self, node: sp.Basic) -> list[str]:
        if isinstance(node, Forms):
            first, second = map(self.split, node.args)
            return [*first, f"= {_join_pieces(second)}"]
        if isinstance(node, sp.Poly):
            return self._split_polynomial(node)
        if isinstance(node, sp.Tuple):
            return format_list(map(self._print, node), r"\lbrace ", r"\rbrace")
        if isinstance(node, sp.atan2):
            return format_list(map(self._inline, node.args), r"\operatorname{atan2}(", ")")
        if isinstance(node, sp.Sum | Reduction):
            return self._split_summation(node)
        if node.is_Add:
            return self._split_sum(node)
        return self._split_product(node) if node.is_Mul else [self._print(node)]

    def _print_in_pieces(self, node: sp.Basic, **settings: Any) -> str:
        return _join_pieces(self.split(node))

    _print_Add = _print_Mul = _print_Sum = _print_Reduction = _print_Forms = _print_Poly = _print_Tuple = (
        _print_in_pieces
    )
    _print_SumOver = _print_MaxOver = _print_MinOver = _print_atan2 = _print_in_pieces

    def _split_terms(self, terms: Iterable[sp.Expr]) -> list[str]:
        """Print the terms of a sum, each with its sign except a positive first one."""
        pieces: list[str] = []
        for term in terms:
            first, *rest = self.split(-term if has_minus_sign(term) else term)
            plus, minus = ("+ ", "- ") if pieces else ("", "-")
            pieces += [(minus if has_minus_sign(term) else plus) + first, *rest]
        return pieces

    def _split_sum(self, total: sp.Expr) -> list[str]:
        terms = normalization.unify_decimals(sort_terms(total))
        tails = [term for term in terms if is_series_term(term)]
        if len(tails) > 1 and (common := normalization.find_common_factor(tails)) != 1:
            inner = _bracket(self._split_terms(term / common for term in tails), r"\Bigl[", r"\Bigr]")
            others = self._split_terms([sp.S.One, *(term for term in terms if term not in tails)])[1:]
            return [f"{self._print(common)} {inner[0]}", *inner[1:], *others]
        content, rest = normalization.split_content(total)
        numerator = [content.p, rest] if content.p > 1 else [rest]
        return self._split_terms(terms) if content == 1 else [self._format_fraction(numerator, [sp.S(content.q)])]

    def _split_polynomial(self, poly: sp.Poly) -> list[str]:
        """Print a polynomial in descending powers. A line never breaks inside a coefficient."""
        terms = []
        for (power,), coefficient in poly.terms():
            sign = -1 if coefficient.is_Add and has_minus_sign(sort_terms(coefficient)[0]) else 1
            inner = sp.Symbol(f"({self._print(sign * coefficient)})") if coefficient.is_Add else coefficient
            if inner.has(sp.S.Half):
                # A root would otherwise follow the variable.
                weight, root = inner.as_coeff_Mul()
                inner = weight * sp.Symbol(self._print(root))
            terms.append(sign * inner * poly.gen**power)
        return self._split_terms(terms)

    def _split_summation(self, node: sp.Expr) -> list[str]:
        if isinstance(node, sp.Sum):
            ranges = reversed(node.limits)
            head = " ".join(rf"\sum_{{{self._print(x)}={self._inline(a)}}}^{{{self._inline(b)}}}" for x, a, b in ranges)
            term = node.function
        else:
            (index,), (term, condition), members = node.args[0].variables, node.args[0].expr, node.args[1]
            subscript = [] if isinstance(members, sp.Tuple) else [rf"{self._print(index)} \in {self._print(members)}"]
            if condition != sp.true:
                condition = condition if condition.lhs == index else condition.reversed
                subscript.append(self._print(condition).replace("leq", "le"))
            operator = "max" if isinstance(node, MaxOver) else "min" if isinstance(node, MinOver) else "sum"
            head = rf"\{operator}_{{{', '.join(subscript)}}}"
        first, *rest = self._split_operand(term)
        return [f"{head} {first}", *rest]

    def _split_operand(self, node: sp.Expr) -> list[str]:
        return _bracket(self.split(node), r"\Bigl[", r"\Bigr]") if node.is_Add else self.split(node)

    def _split_product(self, product: sp.Expr) -> list[str]:
        """Print a product as its sign, one fraction, and the trailing factors, such as tails and sums."""
        coefficient, factors = normalization.normalize_product(product)
        numerator, denominator, trailing = self._group_factors(abs(coefficient), sorted(factors, key=rank_factor))
        pieces = [self._format_fraction(numerator, denominator)] if numerator or denominator else []
        for factor in trailing:
            first, *rest = self._split_operand(factor)
            # No line breaks after the first piece, unless a wide factor follows a long numerator.
            if len(pieces) == 1 and not (isinstance(factor, Q | sp.besseli | sp.Sum) and len(numerator) > 1):
                # A thin space keeps the symbol d from reading as a differential.
                pieces[0] += (r" \, " if pieces[0].endswith(" d") else " ") + first
            else:
                pieces.append(TIMES + first if pieces else first)
            pieces += rest
        return _bracket(pieces or ["1"], "-" if coefficient < 0 else "", "")

    def _group_factors(self, coefficient: sp.Expr, factors: list[sp.Expr]) -> tuple[list[sp.Expr], ...]:
        """Return the factors of the numerator, those of the denominator, and those that follow the fraction."""
        is_decimal = prefers_decimal(coefficient) and not self._is_radicand
        p, q = (coefficient, sp.S.One) if is_decimal else sp.fraction(coefficient)
        numerator, denominator = [p] if p != 1 else [], [q] if q != 1 else []
        trailing: list[sp.Expr] = []
        for factor in factors:
            if factor.is_Pow and factor.exp.is_Number and factor.exp < 0:
                denominator.append(_invert_power(factor))
            else:
                (trailing if is_trailing(factor) else numerator).append(factor)
        has_wide_denominator = any(factor.is_Add for factor in denominator)
        if self._is_inline or (has_wide_denominator and all(isinstance(factor, AppliedUndef) for factor in trailing)):
            return numerator + trailing, denominator, []
        return numerator, denominator, trailing

    def _format_factors(self, factors: Sequence[sp.Expr], is_alone: bool) -> str:
        """Print adjacent factors. A single sum needs no parentheses if ``is_alone``."""
        texts = [self._print(factor) for factor in factors]
        if len(factors) > 1 or not is_alone:
            texts = [_enclose(text) if sp.S(f).is_Add else text for f, text in zip(factors, texts, strict=True)]
        # Two numbers need a dot between them.
        later = [rf"\cdot {text}" if text[0].isdigit() else text for text in texts[1:]]
        return " ".join([*texts[:1], *later]) or "1"

    def _format_fraction(self, numerator: Sequence[sp.Expr], denominator: Sequence[sp.Expr]) -> str:
        if not denominator:
            return self._format_factors(numerator, is_alone=False)
        if not self._is_inline:
            printer = _TextbookPrinter(is_inline=True)
            top, bottom = (printer._format_factors(side, is_alone=True) for side in (numerator, denominator))
            return rf"\frac{{{top}}}{{{bottom}}}"
        top, bottom = (self._format_factors(side, is_alone=False) for side in (numerator, denominator))
        if numerator and isinstance(numerator[-1], sp.log | Log2 | sp.sin | sp.cos) and not top.endswith(")"):
            # Otherwise, ln 2/8 could be read as the logarithm of a quarter.
            top = _enclose(top)
        return f"{top}/{_enclose(bottom) if len(denominator) > 1 else bottom}"

    def _print_Rational(self, value: sp.Rational) -> str:
        if value.q == 1 or prefers_decimal(value):
            return format_number(value)
        return ("-" if value < 0 else "") + self._format_fraction([sp.S(abs(value.p))], [sp.S(value.q)])

    def _print_Float(self, value: sp.Float) -> str:
        return format_number(sp.Rational(str(value)))

    def _print_Pow(self, power: sp.Expr) -> str:
        base, exponent = power.args
        if normalization.clear_nested_fractions(power) != power:
            return _join_pieces(self._split_product(power))
        if exponent.is_Number and exponent < 0 and (exponent.is_Integer or exponent == -sp.S.Half):
            return self._format_fraction([], [_invert_power(power)])
        if exponent in (sp.S.Half, sp.Rational(1, 3)):
            # Nested roots use slashes, to limit their height.
            inner = _TextbookPrinter(self._is_inline or any(root.exp == sp.S.Half for root in base.atoms(sp.Pow)), True)
            text = f"{base.p}/{base.q}" if base.is_Rational and base.q > 1 else inner._print(base)
            return rf"\sqrt[3]{{{text}}}" if exponent.q == 3 else rf"\sqrt{{{text}}}"
        if isinstance(base, Q | sp.sin | sp.cos):
            return str(self._print(base, exp=self._inline(exponent)))
        text = self._print(base)
        is_name = isinstance(base, sp.Symbol | AppliedUndef | sp.Abs | Magnitude | sp.Integer) or base == sp.pi
        is_name = is_name and not text.startswith("-") and ("^" not in text or text.endswith("vert"))
        return f"{text if is_name else _enclose(text)}^{{{self._inline(exponent)}}}"

    def _print_ExpBase(self, function: sp.Expr, exp: Any = None) -> str:
        if function.args[0].has(sp.sin, sp.log) or function.args[0].count_ops() > 8:
            return rf"\exp{_enclose(self._print(function.args[0]))}"
        return f"e^{{{self._inline(function.args[0])}}}"

    _print_exp = _print_ExpBase

    def _print_log(self, function: sp.Expr, exp: Any = None) -> str:
        (argument,), power = function.args, "" if exp is None else f"^{{{exp}}}"
        text = self._print(argument) if is_trailing(function) else self._inline(argument)
        is_one_fraction = text.startswith(r"\frac") and _join_pieces(self.split(argument)[1:]) == ""
        is_name = (argument.is_Atom and "/" not in text) or isinstance(argument, sp.Abs | AppliedUndef | Reduction)
        return rf"\ln{power} {text}" if is_name or is_one_fraction else rf"\ln{power}{_enclose(text)}"

    def _print_sin(self, function: sp.Expr, exp: Any = None) -> str:
        text = self._inline(function.args[0])
        name = rf"\{type(function).__name__}" + (f"^{{{exp}}}" if exp else "")
        return f"{name} {text}" if function.args[0].is_Symbol else f"{name}({text})"

    _print_cos = _print_sin

    def _print_atan(self, function: sp.Expr, exp: Any = None) -> str:
        text = self._print(function.args[0])
        return rf"\arctan{_enclose(text)}" if exp is None else rf"\arctan^{{{exp}}}{_enclose(text)}"

    def _print_Abs(self, function: sp.Expr, exp: Any = None) -> str:
        return _enclose(self._print(function.args[0]), r"\lvert", r"\rvert") + ("" if exp is None else f"^{{{exp}}}")

    _print_Magnitude = _print_Abs

    def _print_Q(self, function: sp.Expr, exp: Any = None) -> str:
        return rf"\mathrm{{Q}}{'' if exp is None else f'^{{{exp}}}'}{_enclose(self._inline(function.args[0]))}"

    def _print_floor(self, function: sp.Expr, exp: Any = None) -> str:
        return _enclose(self._print(function.args[0]), r"\lfloor", r"\rfloor")

    def _print_Mod(self, function: sp.Expr, exp: Any = None) -> str:
        value, period = function.args
        if value.is_Add:
            return _enclose(rf"{_enclose(self._inline(value))} \bmod {self._inline(period)}")
        return rf"{self._inline(value)} \bmod {_enclose(self._inline(period))}"

    def _print_sign(self, function: sp.Expr, exp: Any = None) -> str:
        return rf"\operatorname{{sgn}}({self._inline(function.args[0])})"

    def _print_Min(self, function: sp.Expr, exp: Any = None) -> str:
        arguments = sorted(function.args, key=lambda argument: argument.is_number)
        return rf"\{type(function).__name__.lower()}{_enclose(', '.join(map(self._inline, arguments)))}"

    _print_Max = _print_Min

    def _print_Largest(self, function: sp.Expr, exp: Any = None) -> str:
        return rf"\max{_enclose(', '.join(map(self._inline, function.args)))}"

    def _print_gamma(self, function: sp.Expr, exp: Any = None) -> str:
        return rf"\Gamma({self._inline(function.args[0])})"

    def _print_loggamma(self, function: sp.Expr, exp: Any = None) -> str:
        return rf"\ln {self._print_gamma(function)}"

    def _print_besseli(self, function: sp.Expr, exp: Any = None) -> str:
        return f"I_{{{self._inline(function.args[0])}}}{_enclose(self._inline(function.args[1]))}"

    def _print_BetaRatio(self, function: sp.Expr, exp: Any = None) -> str:
        first, second, end = function.args
        return rf"\mathrm{{I}}{_enclose(f'{self._print(end)}; {self._inline(first)}, {self._inline(second)}')}"

    def _print_Integral(self, integral: sp.Expr) -> str:
        if len(integral.limits) > 1 or len(integral.limits[0]) != 3:
            return str(super()._print_Integral(integral))
        (variable, low, high), body = integral.limits[0], self._print(integral.function)
        body = _enclose(body) if integral.function.is_Add else body
        return rf"\int_{{{self._inline(low)}}}^{{{self._inline(high)}}} {body} \,\mathrm{{d}}{self._print(variable)}"

    def _print_Order(self, order: sp.Expr) -> str:
        return f"O({self._print(order.expr)})"

    def _print_Constant(self, constant: Constant, exp: Any = None) -> str:
        return self._inline(constant.args[0])

    def _print_Function(self, function: sp.Expr, exp: Any = None) -> str:
        if not hasattr(function, "indices"):
            return str(super()._print_Function(function, exp))
        indices, arguments = function.args[: function.indices], function.args[function.indices :]
        labels = [self._inline(index).replace(" + ", "+").replace(" - ", "-") for index in indices]
        stem, _, subscript = add_subscripts(function.name, labels).partition("_")
        name = self._deal_with_super_sub(stem) + (f"_{{{subscript}}}" if subscript else "")
        is_tall = any(argument.has(sp.sin) for argument in arguments)
        listing = ", ".join(map(self._print if is_tall else self._inline, arguments))
        return f"{name}{_enclose(listing) if arguments else ''}"


def _invert_power(power: sp.Expr) -> sp.Expr:
    return power.base if power.exp == -1 else sp.Pow(power.base, -power.exp, evaluate=False)


@memoize
def format_latex(expression: sp.Basic) -> str:
    return str(_TextbookPrinter()._print(expression))


@memoize
def format_inline(expression: sp.Basic) -> str:
    """Return the LaTeX of an expression for use in a sentence or a table."""
    return str(_TextbookPrinter(is_inline=True)._print(expression))


def split_latex(expression: sp.Basic) -> list[str]:
    return list(_split_cached(expression))


@memoize
def _split_cached(expression: sp.Basic) -> tuple[str, ...]:
    return tuple(_TextbookPrinter().split(expression))


def format_list(entries: Iterable[object], opening: str = "[", closing: str = "]") -> list[str]:
    items = [f"{entry}," for entry in entries] or [","]
    return _bracket([*items[:-1], items[-1][:-1]], opening, closing)


def join_words(items: Sequence[str]) -> str:
    """Join ``items`` as in a sentence: a, b and c."""
    return " and ".join([", ".join(items[:-1]), items[-1]] if len(items) > 1 else items)
