"""Any Formula as blocks: its rows, a sentence that explains its symbols, and the rows that define its parts."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby

import sympy as sp
from sympy.core.function import AppliedUndef

from symber.printing.blocks import Block, Equation, Equations, Paragraph, Table
from symber.printing.latex import format_inline, format_latex, format_list, join_words, split_latex
from symber.printing.mathtext import parse_latex
from symber.printing.normalization import format_number
from symber.symbolic.formula.indexed import Forms, Lookup, Reduction
from symber.symbolic.formula.parts import (
    Formula,
    FormulaPart,
    FormulaRow,
    Name,
    Substitution,
    get_name,
    iter_uses,
    select_parts,
)
from symber.symbolic.formula.simplify import apply_rule, list_displayed, simplify_formula
from symber.symbolic.functions.elementary import BetaRatio
from symber.symbols import Q

_GLOSSARY = {
    sp.besseli: "$I_{n}$ is the modified Bessel function of the first kind and order $n$",
    BetaRatio: r"$\mathrm{I}(x; p, q)$ is the regularised incomplete beta function",
    sp.gamma: r"$\Gamma$ is the gamma function",
    sp.loggamma: r"$\Gamma$ is the gamma function",
    sp.I: r"$\jmath$ is the imaginary unit",
}
# The maximum width in points of a value inside a sentence, and of a row printed with slashes instead of fractions.
_MAX_INLINE_WIDTH, _MAX_SLASHED_WIDTH = 95.0, 115.0
_MAX_TABLE_WIDTH = 290.0


def _get_lhs(part: FormulaPart) -> sp.Expr:
    return part.name(*part.value.variables) if isinstance(part.value, sp.Lambda) else part.name


def _get_rhs(part: FormulaPart) -> sp.Basic:
    return part.value.expr if isinstance(part.value, sp.Lambda) else part.value


def _format_value(value: sp.Basic) -> str:
    return format_number(value) if value.is_Rational and not (value < 1 and value.q <= 8) else format_inline(value)


def _is_short(value: sp.Basic, max_width: float) -> bool:
    tall = sp.Sum, sp.Integral, Reduction, Lookup, Forms, sp.Piecewise, sp.Equality, sp.Order, sp.atan, BetaRatio
    return not value.has(*tall) and parse_latex(_format_value(value)).width <= max_width


def _build_implicit_row(lhs: sp.Basic, value: sp.Basic) -> Equation:
    """Return an implicit equation. Its long side comes first, so it has no left column."""
    *first, last = split_latex(lhs)
    return Equation("", [*first, f"{last} = {format_latex(value)}"])


def _build_row(left: sp.Expr, value: sp.Basic) -> Equation:
    if isinstance(value, sp.Equality):
        return _build_implicit_row(value.lhs, value.rhs)
    is_root = value.has(sp.log) or (value.is_Mul and all(factor.is_Pow or factor.is_number for factor in value.args))
    has_slashes = _is_short(value, _MAX_SLASHED_WIDTH) and not is_root
    return Equation(format_latex(left), [_format_value(value)] if has_slashes else split_latex(value))


def _iter_rows(part: FormulaPart) -> Iterator[Equation]:
    """Yield a row for each entry of a table, or a vector for each run of numbers indexed from 1."""
    left, body = _get_lhs(part), _get_rhs(part)
    if not isinstance(body, Lookup):
        yield _build_row(left, body)
        return
    indices = body.args[0]
    for _, group in groupby(body.rows.items(), key=lambda row: row[0][:-1]):
        keys, values = zip(*group, strict=True)
        lefts = [left.xreplace(dict(zip(indices, key, strict=True))) for key in keys]
        is_run = [key[-1] for key in keys] == list(range(1, len(keys) + 1)) and indices[-1] == left.args[-1]
        if is_run and len(keys) > 2 and all(value.is_Rational or value.is_infinite for value in values):
            entry = format_latex(lefts[0].func(*lefts[0].args[:-1], indices[-1]))
            # The name of the vector is bold, and has no last index.
            name = re.sub(r"^([^_]+)_\{(.*?),?\w\}$", r"\\boldsymbol{\1}_{\2}", entry)
            entries = format_list(format_number(v) if v.is_Rational else format_latex(v) for v in values)
            yield Equation(name.removesuffix("_{}"), entries)
        else:
            yield from (row for row in map(_build_row, lefts, values) if [row.left] != row.pieces)


def _select_case(end: sp.Expr | None, cases: Sequence[tuple[sp.Expr, sp.Basic]]) -> sp.Expr:
    """Return the case that holds just below ``end``, or the last if None. The conditions are ascending bounds."""
    *bounded, (last, _) = cases
    if end is None:
        return last
    return next((value for value, bound in bounded if bound.rhs >= end), last)


def _iter_definitions(parts: Sequence[FormulaPart]) -> Iterator[Equation]:
    """Yield the rows of ``parts``. Tables with one meaning are interleaved, such as the coefficients of cubics."""
    for (is_table, _), group in groupby(parts, key=lambda part: (_is_table(part), part.meaning)):
        rows = [list(_iter_rows(part)) for part in group]
        runs = zip(*rows, strict=True) if is_table and len(rows) > 1 and len(set(map(len, rows))) == 1 else rows
        for first, *rest in filter(None, runs):
            yield from [replace(first, starts_line=is_table), *rest]


def _is_implicit(part: FormulaPart) -> bool:
    return isinstance(_get_rhs(part), sp.Equality)


def _is_table(part: FormulaPart) -> bool:
    return bool(isinstance(_get_rhs(part), Lookup) and not _get_rhs(part).has(AppliedUndef))


def _get_cases(part: FormulaPart) -> dict[sp.Expr, sp.Expr]:
    """Return the functions of ``part`` if any of them is piecewise, else an empty dict."""
    left, body = _get_lhs(part), _get_rhs(part)
    rows = body.rows.items() if isinstance(body, Lookup) else [((), body)]
    functions = {left.xreplace(dict(zip(body.args[0] if key else (), key, strict=True))): value for key, value in rows}
    return functions if any(value.is_Piecewise for value in functions.values()) else {}


def _build_table(functions: dict[sp.Expr, sp.Expr]) -> Table:
    """Build a table with one row per range in which no function changes case. The conditions are ascending bounds."""
    cases = [f.args if f.is_Piecewise else [(f, sp.true)] for f in functions.values()]
    bounds = [condition for branches in cases for _, condition in branches[:-1]]
    ends, variable = sorted({bound.rhs for bound in bounds}), format_inline(bounds[0].lhs) if bounds else ""
    rows = []
    for start, end in zip([None, *ends], [*ends, None], strict=True):
        low = "" if start is None else rf"{format_number(start)} \le "
        high = "" if end is None else f" < {format_number(end)}"
        values = (_select_case(end, branches) for branches in cases)
        rows.append([f"${low}{variable}{high}$" if ends else "all", *(f"${format_inline(value)}$" for value in values)])
    return Table(["Range", *(f"${format_latex(name)}$" for name in functions)], rows)


def _build_tables(functions: dict[sp.Expr, sp.Expr]) -> list[Table]:
    """Split the functions into as few tables as fit a column."""
    table = _build_table(functions)
    columns = zip(table.header, *table.rows, strict=True)
    width = sum(max(parse_latex(cell.strip("$")).width for cell in column) + 6 for column in columns)
    if len(functions) == 1 or width < _MAX_TABLE_WIDTH:
        return [table]
    items, half = list(functions.items()), (len(functions) + 1) // 2
    return _build_tables(dict(items[:half])) + _build_tables(dict(items[half:]))


def _build_clauses(terms: Iterable[tuple[str, str]]) -> list[str]:
    """Build clauses from (term, meaning) pairs. Terms with the same meaning are combined in one clause."""
    groups: dict[str, list[str]] = {}
    for term, meaning in dict.fromkeys(terms):
        groups.setdefault(meaning or f"${term}$@", []).append(term)
    return [_format_clause(names, meaning) for meaning, names in groups.items()]


def _format_clause(terms: list[str], meaning: str) -> str:
    if "@" in meaning:
        return meaning.removesuffix("@").replace("@", terms[0])
    is_plural, names = len(terms) > 1, join_words([f"${term}$" for term in terms])
    words = re.sub(r"\[(?:(\w+)\|)?(\w+)\]", lambda forms: forms[2] if is_plural else forms[1] or "", meaning)
    return f"{names} {'are' if is_plural else 'is'} {words}"


def _join_clauses(clauses: list[str]) -> str:
    if len(clauses) == 1 or (len(clauses) == 2 and not any(" and " in clause for clause in clauses)):
        return join_words(clauses)
    return f"{', '.join(clauses[:-1])}, and {clauses[-1]}"


def _select_inline(parts: Sequence[FormulaPart]) -> list[FormulaPart]:
    """Select the short parts that depend on no displayed part. Parts with the same meaning stay together."""

    def fits(part: FormulaPart) -> bool:
        is_plain = not part.has_name_placeholder and not part.preface and bool(part.name.is_Symbol or part.meaning)
        return part.value is None or (is_plain and _is_short(_get_rhs(part), _MAX_INLINE_WIDTH))

    selected = list(filter(fits, parts))
    while True:
        names, meanings = ({getattr(p, field) for p in parts if p not in selected} for field in ("name", "meaning"))
        defined = [part for part in selected if part.value is not None]
        excluded = [part for part in defined if part.value.has(*names) or part.meaning in meanings - {""}]
        if not excluded:
            return selected
        selected = [part for part in selected if part not in excluded]


def _build_main_row(row: FormulaRow) -> Equation:
    if row.left.has(sp.Sum):
        return _build_implicit_row(row.left, row.right)
    return Equation(format_latex(row.left), split_latex(row.right), row.relation)


def _format_term(part: FormulaPart, call: sp.Expr, parts: Sequence[FormulaPart]) -> str:
    """Format "name = value". Numbers with the same meaning get one style: 0.1 and 0.2, not 0.1 and 1/5."""
    if part.value is None:
        return format_latex(call)
    values = [other.value for other in parts if other.meaning == part.meaning and other.value is not None]
    has_decimals = any("." in _format_value(value) for value in values if value.is_Rational)
    is_decimal = part.meaning and part.value.is_Rational and has_decimals
    text = format_number(part.value) if is_decimal else _format_value(_get_rhs(part))
    return f"{format_latex(_get_lhs(part))} = {text}"


def _is_elementary(value: sp.Basic | None) -> bool:
    return isinstance(value, sp.Expr) and not value.has(sp.Lambda, sp.Sum, sp.Integral, Reduction, Lookup, Forms)


def _apply_aliases(formula: Formula) -> Formula:
    parts = [part._replace(name=formula.display_symbols.get(part.name, part.name)) for part in formula.parts]
    return (
        apply_rule(replace(formula, parts=parts), dict(formula.display_symbols)) if formula.display_symbols else formula
    )


class Typesetter:
    """Prints a sequence of formulas, and explains each symbol only where it first appears."""

    def __init__(self, introduced: Iterable[Name] = ()) -> None:
        """``introduced`` has the names that the surrounding text explains."""
        self._explained: dict[Name, sp.Basic | None] = dict.fromkeys(introduced)
        self._printed: set[str] = set()

    def typeset(self, formula: Formula, numbered: bool = False, label: str | None = None) -> list[Block]:
        """Return the equation, its "where" sentence, the rows and tables that define its parts, and the remarks."""
        formula = _apply_aliases(simplify_formula(formula))
        used = select_parts(formula.parts, *list_displayed(formula))
        new = self._take_new_parts(used)
        short = _select_inline(new)
        # The parts are in dependency order, which is the order of computation.
        displayed = [part for part in new if part not in short]
        main = [_build_main_row(row) for row in formula.rows]
        # An implicit equation is a result too. It has its own display, which follows the clause that names its unknown.
        implicit = [part for part in displayed if _is_implicit(part) and next(_iter_rows(part)) not in main]
        explicit = [part for part in displayed if part not in implicit]
        rows = [row for row in _iter_definitions([p for p in explicit if not _get_cases(p)]) if row not in main]
        before, after = self._explain(formula, used, short, explicit)
        after += _build_clauses((format_latex(_get_lhs(part)), part.meaning) for part in implicit)
        remarks = " ".join([*formula.remarks, *(part.remark for part in used)]).strip()
        text = self._take_new(re.split(r"(?<=\.) +", remarks))
        blocks: list[Block] = [Equations(main, "," if rows or before or after else ".", numbered, label)]
        if rows:
            blocks += [Paragraph(f"where {', '.join(before)}, and" if before else "where"), Equations(rows)]
        if clauses := after if rows else before + after:
            sentence = f"{'Here' if rows else 'where'} {_join_clauses(clauses)}"
            if implicit:
                equations = Equations(list(_iter_definitions(implicit)), ".", numbered, label and f"{label}:threshold")
                blocks += [Paragraph(f"{sentence}:"), equations]
            else:
                text.insert(0, f"{sentence}.")
        blocks += [Paragraph(" ".join(text))] if text else []
        return blocks + [table for part in displayed if _get_cases(part) for table in _build_tables(_get_cases(part))]

    def typeset_steps(self, formula: Formula) -> list[Block]:
        """Return the long definitions of a formula that is printed later, in dependency order."""
        formula = _apply_aliases(simplify_formula(formula))
        parts = select_parts(formula.parts, *list_displayed(formula))
        inline_parts = _select_inline(parts)
        long = [part for part in parts if part not in inline_parts and not _is_table(part)]
        used = select_parts(formula.parts, *map(_get_lhs, long))
        new = self._take_new_parts(used)
        short = _select_inline(new)
        displayed = [part for part in new if part not in short]
        subformula = replace(formula, rows=[], mentions=list(map(_get_lhs, long)))
        before, after = self._explain(subformula, used, short, displayed)
        text = [f"where {_join_clauses(before + after)}.", *self._take_new([part.remark for part in used])]
        return [Equations(list(_iter_definitions(displayed)), ","), Paragraph(" ".join(text))]

    def _take_new_parts(self, used: list[FormulaPart]) -> list[FormulaPart]:
        """Select the parts that are new or whose value has changed. Another form of the same value is not new."""
        constants = Substitution(part for part in used if part.name.is_Symbol and _is_elementary(part.value))
        values = {part.name: constants(part.value) if _is_elementary(part.value) else part.value for part in used}
        new = [
            p for p in used if p.name not in self._explained or values[p.name] not in (None, self._explained[p.name])
        ]
        self._explained |= {part.name: values[part.name] for part in new}
        return new

    def _explain(
        self, formula: Formula, used: list[FormulaPart], short: list[FormulaPart], displayed: list[FormulaPart]
    ) -> list[list[str]]:
        """Return the clauses that precede the rows of the ``displayed`` parts, and those that follow them."""
        nodes = [*list_displayed(formula), *(part.value for part in used if part.value is not None)]
        # A name without a value is printed with the arguments of its mention, or else of its first use.
        calls = {get_name(use): use for use in [*reversed(list(iter_uses(*nodes))), *formula.mentions]}
        has_q = any(node.has(Q) for node in nodes) or any(r"\mathrm{Q}" in part.meaning for part in used)
        before = _build_clauses((_format_term(part, calls[part.name], short), part.meaning) for part in short)
        before += self._take_new([r"$\mathrm{Q}$ is the Gaussian Q-function"] if has_q else [])
        before += self._take_new([part.preface for part in displayed])
        glossary = [text for function, text in _GLOSSARY.items() if any(node.has(function) for node in nodes)]
        after = _build_clauses((format_latex(_get_lhs(part)), part.meaning) for part in displayed if part.meaning)
        return [before, after + self._take_new(glossary)]

    def _take_new(self, sentences: Sequence[str]) -> list[str]:
        new = [sentence for sentence in dict.fromkeys(sentences) if sentence and sentence not in self._printed]
        self._printed.update(new)
        return new
