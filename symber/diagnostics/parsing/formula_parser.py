"""Parses a text in every candidate language, and requires all of them to compute the same value."""

import re
from typing import NamedTuple

from symber.diagnostics.evaluation.compiled_formula import CompiledFormula
from symber.diagnostics.evaluation.steps import Steps
from symber.diagnostics.parsing.interpreter import Interpreter
from symber.diagnostics.parsing.languages import Language, ParseError, SemanticError
from symber.diagnostics.parsing.macros import Preprocessor
from symber.diagnostics.parsing.snr_variable import bind_variable
from symber.diagnostics.parsing.statement_parser import StatementParser
from symber.diagnostics.parsing.tokens import tokenize

_MAX_CHARACTERS = 4000
_MAX_STEPS = 8000
_LATEX = re.compile(r"\\[a-zA-Z]{2}|[_^]\{|^\s*\$")


class ParsedFormula(NamedTuple):
    formula: CompiledFormula
    variable: str
    #: The name of the result, or empty.
    result_name: str
    language: str


def _parse_program(text: str, language: Language) -> StatementParser:
    tokens, has_directives = tokenize(text, language), False
    if language is Language.C:
        preprocessor = Preprocessor(tokens)
        tokens, has_directives = preprocessor.tokens, preprocessor.is_used
    parser = StatementParser(tokens, language)
    parser.requires_c = has_directives
    parser.parse_program()
    return parser


def _parse_programs(text: str) -> dict[Language, StatementParser]:
    """Return the finished parser of each language in which ``text`` parses."""
    programs, errors = {}, []
    for language in Language:
        try:
            programs[language] = _parse_program(text, language)
        except ParseError as error:
            errors.append(error)
        if Language.MATHEMATICS in programs:
            return programs
    if not programs and _LATEX.search(text):
        raise ValueError(
            "the formula is in LaTeX, in which products and function arguments are ambiguous: write it as code, "
            r"such as 3/4*Q(sqrt(2*gamma)) for \frac{3}{4} Q(\sqrt{2\gamma})"
        )
    if not programs:
        last_error = max(errors, key=lambda error: error.position)
        line_number = text.count("\n", 0, last_error.position) + 1
        raise ValueError(f"line {line_number}: {last_error}" if "\n" in text.strip() else str(last_error))
    if c_parser := programs.get(Language.C):
        if c_parser.requires_c:
            return {Language.C: c_parser}
        # Most MATLAB lines also parse as C, so C remains a candidate only for a text that MATLAB could not run.
        if len(programs) > 1 and not (c_parser.has_semicolon and c_parser.excludes_matlab):
            del programs[Language.C]
    return programs


def _compile_programs(
    programs: dict[Language, StatementParser], point_count: int, allow_constant: bool
) -> ParsedFormula:
    steps, errors = Steps(_MAX_STEPS), []
    results: dict[Language, ParsedFormula] = {}
    for language, parser in programs.items():
        if parser.deferred_error:
            raise SemanticError(parser.deferred_error)
        has_xor = language is Language.C or list(programs) == [Language.PYTHON]
        interpreter = Interpreter(steps, language, has_xor, point_count)
        try:
            output = interpreter.run_program(parser.statements, parser.called_names)
            required_steps = steps.collect_dependencies(output.value.step)
            formula, variable = bind_variable(required_steps, interpreter.branch_cuts, allow_constant)
        except ParseError as error:
            errors.append(error)
        else:
            results[language] = ParsedFormula(formula, variable, output.name, language.value)
    if not results:
        raise errors[0]
    if len({result.formula.result for result in results.values()}) > 1:
        languages = " or ".join(language.value for language in results)
        raise SemanticError(
            f"the text can be {languages}, and they compute different values: remove its comments, "
            "write log(x)/log(base) for a logarithm with a base, and define each name once"
        )
    # The first language has the fewest restrictions on complex values, so the text can run in it if in any.
    return next(iter(results.values()))


def parse_formula(text: str, point_count: int, allow_constant: bool = False) -> ParsedFormula:
    """Compile ``text`` to steps. ``point_count`` is the value of M unless the text defines it."""
    if len(text) > _MAX_CHARACTERS:
        raise ValueError(f"a formula is limited to {_MAX_CHARACTERS:,} characters, got {len(text):,}")
    text = re.sub("\r\n?", "\n", text.removeprefix("\ufeff")).replace("\u2212", "-")
    try:
        return _compile_programs(_parse_programs(text), point_count, allow_constant)
    except RecursionError:
        raise ValueError("the functions or macros of the formula are nested too deeply") from None
    except (ParseError, SemanticError) as error:
        raise ValueError(str(error)) from None
