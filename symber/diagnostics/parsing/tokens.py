"""Splits a text into the tokens of one language, dropping only white space and that language's comments.

No pattern backtracks over more than one token, so the run time is linear in the length.
"""

import re
from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

from symber.diagnostics.parsing.languages import Language, ParseError
from symber.model.formatting import format_value

MAX_NESTING = 30
OPENING, CLOSING = ("(", "["), (")", "]")

_SKIPPED = {
    Language.MATHEMATICS: r"\\[ \t]*\n",
    Language.MATLAB: r"[%#][^\n]*|\.\.\.[^\n]*\n?",
    Language.PYTHON: r"#[^\n]*|\\[ \t]*\n",
    Language.JULIA: r"#[^\n]*",
    Language.C: r"//(?:\\\n|[^\n])*|/\*.*?\*/|\\\n",
}
#: The delimiters of block comments that can be nested.
_NESTED_COMMENTS = {
    Language.MATLAB: (r"(?m:^[ \t]*[%#]\{[ \t]*$)", r"(?m:^[ \t]*[%#]\}[ \t]*$)"),
    Language.JULIA: ("#=", "=#"),
}
_DOCSTRING = r"""r?\"\"\"(?:\\.|[^\\])*?\"\"\"|r?'''(?:\\.|[^\\])*?'''"""
_UNCLOSED = r"""/\*.*|\"\"\".*|'''.*"""
_PUNCTUATION = r"\.?\*\*|\.[-+*/^=]|//|->|::|@\.|--|\+\+|[-+*/=<>!]=|."


class Token(NamedTuple):
    #: "number", "name", "mark" (punctuation), "newline", "docstring", or "end" after the last token.
    kind: str
    text: str
    position: int
    column: int


@cache
def _compile_pattern(language: Language) -> re.Pattern[str]:
    # In MATLAB, the dot of 2./x belongs to the operator. In C it makes 2 a double.
    dot = r"\.(?![*/^]|\.\.)" if language is Language.MATLAB else r"\."
    kinds = {
        "block": _NESTED_COMMENTS[language][0] if language in _NESTED_COMMENTS else "(?!)",
        "skipped": rf"[^\S\n]+|{_SKIPPED[language]}",
        "newline": r"\n",
        "docstring": _DOCSTRING if language in (Language.PYTHON, Language.JULIA) else "(?!)",
        # Letters directly after a number are part of its token, as in 2g and 1j.
        "number": rf"(?:[0-9]+(?:{dot}[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?\w*",
        "name": r"\w+",
        "mark": f"{_UNCLOSED}|{_PUNCTUATION}",
    }
    return re.compile("|".join(f"(?P<{kind}>{pattern})" for kind, pattern in kinds.items()), re.DOTALL)


def _find_comment_end(text: str, start: int, language: Language) -> int:
    opening, closing = _NESTED_COMMENTS[language]
    depth = 0
    for match in re.compile(f"({opening})|{closing}").finditer(text, start):
        depth += 1 if match[1] else -1
        if depth == 0:
            return match.end()
    raise ParseError("a block comment is never closed")


def _scan_tokens(text: str, language: Language) -> Iterator[Token]:
    position = line_start = 0
    while match := _compile_pattern(language).match(text, position):
        kind, end = str(match.lastgroup), match.end()
        if kind == "block":
            end = _find_comment_end(text, position, language)
        elif kind != "skipped":
            kind = "mark" if kind == "name" and not match[0].isidentifier() else kind
            yield Token(kind, match[0], position, position - line_start)
        line_start = max(line_start, text.rfind("\n", position, end) + 1)
        position = end


def tokenize(text: str, language: Language) -> list[Token]:
    """Return the tokens of ``text``, without the newlines inside brackets."""
    tokens, depth = [], 0
    for token in _scan_tokens(text, language):
        depth += (token.text in OPENING) - (token.text in CLOSING)
        if depth > MAX_NESTING:
            raise ParseError(f"a formula is limited to {MAX_NESTING} nested parentheses", token.position)
        if token.kind != "newline" or depth <= 0:
            tokens.append(token)
    return [*tokens, Token("end", "", len(text), 0)]


def join_tokens(tokens: Sequence[Token]) -> str:
    """Return the source text of ``tokens``, with normalized white space."""
    text, last_kind = "", ""
    for token in tokens:
        if token.kind == "newline":
            continue
        if {last_kind, token.kind} <= {"name", "number"}:
            text += " "
        text, last_kind = text + token.text, token.kind
    return text


def split_tokens(tokens: Sequence[Token], separators: Sequence[str] = (",",)) -> list[list[Token]]:
    """Split ``tokens`` at the ``separators`` outside brackets. An empty last group is dropped."""
    groups: list[list[Token]] = [[]]
    depth = 0
    for token in tokens:
        depth += (token.text in OPENING) - (token.text in CLOSING)
        if token.text in separators and depth == 0:
            groups.append([])
        else:
            groups[-1].append(token)
    return groups if groups[-1] else groups[:-1]


def quote_tokens(tokens: Sequence[Token]) -> str:
    """Format ``tokens`` for an error message."""
    return format_value(join_tokens(tokens))
