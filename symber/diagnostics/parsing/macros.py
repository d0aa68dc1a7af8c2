"""The subset of the C preprocessor that formulas need: ``#define`` and ``#include``.

As in C, a macro expands to its tokens and not to its value, so ``#define SQ(x) x*x`` keeps its precedence bug. Each
token records the macros that produced it, which are not expanded in it again.
"""

from itertools import pairwise
from typing import NamedTuple

from symber.diagnostics.parsing.languages import ParseError, SemanticError
from symber.diagnostics.parsing.tokens import CLOSING, OPENING, Token, join_tokens, split_tokens

_MAX_TOKENS = 20_000

#: A token, and the macros that produced it.
_TracedToken = tuple[Token, frozenset[str]]


class _Macro(NamedTuple):
    #: None if the name is used without parentheses.
    parameters: list[str] | None
    body: list[Token]


def _parse_macro(name: Token, rest: list[Token]) -> _Macro:
    texts = [token.text for token in rest]
    has_parameters = texts[:1] == ["("] and rest[0].position == name.position + len(name.text)
    if not has_parameters or ")" not in texts:
        return _Macro(None, rest)
    end = texts.index(")")
    return _Macro([join_tokens(group) for group in split_tokens(rest[1:end])], rest[end + 1 :])


class Preprocessor:
    """``tokens`` is the output, without newlines. ``is_used`` is true if a directive identifies the text as C."""

    def __init__(self, tokens: list[Token]) -> None:
        self.tokens: list[Token] = []
        self.is_used = False
        self._macros: dict[str, _Macro] = {}
        self._pending: list[_TracedToken] = [(token, frozenset()) for token in reversed(tokens)]
        # Python and Julia would treat these directives as comments, and both branches as code.
        for mark, word in pairwise(tokens):
            if mark.text == "#" and word.text in ("endif", "undef"):
                raise SemanticError(f"a formula cannot contain '#{word.text}': keep only the lines that are compiled")
        for _ in range(_MAX_TOKENS):
            if not self._pending:
                return
            self._process_token()
            if len(self._pending) > _MAX_TOKENS:
                break
        raise SemanticError(f"a formula is limited to {_MAX_TOKENS:,} tokens after macro expansion")

    def _process_token(self) -> None:
        token, origins = self._pending.pop()
        if token.text == "#" and not origins:
            self._process_directive(token)
        elif token.text in self._macros and token.text not in origins and self._is_called(self._macros[token.text]):
            self._expand(token, origins)
        elif token.kind != "newline":
            self.tokens.append(token)

    def _process_directive(self, mark: Token) -> None:
        line = []
        while self._pending[-1][0].kind not in ("newline", "end"):
            line.append(self._pending.pop()[0])
        match line:
            case [Token(text="include"), Token(text="<" | '"'), *_]:
                self.is_used = True
            case [Token(text="define"), Token(kind="name") as name, *rest]:
                self._macros[name.text] = _parse_macro(name, rest)
            case _:
                # The parser rejects this token in order, so another language's comment masks no earlier error.
                self.tokens.append(mark._replace(text=f"#{join_tokens(line[:1])}"))

    def _is_called(self, macro: _Macro) -> bool:
        while self._pending[-1][0].kind == "newline":
            self._pending.pop()
        return macro.parameters is None or self._pending[-1][0].text == "("

    def _parse_arguments(self, name: Token) -> list[list[_TracedToken]]:
        self._pending.pop()
        arguments: list[list[_TracedToken]] = [[]]
        depth = 0
        while (token := self._pending[-1][0]).kind != "end":
            traced = self._pending.pop()
            depth += (token.text in OPENING) - (token.text in CLOSING)
            if depth < 0:
                return arguments if arguments != [[]] else []
            if token.text == "," and depth == 0:
                arguments.append([])
            else:
                arguments[-1].append(traced)
        raise ParseError(f"the argument list of {name.text} is never closed", name.position)

    def _expand(self, name: Token, origins: frozenset[str]) -> None:
        self.is_used = True
        macro = self._macros[name.text]
        parameters = macro.parameters or []
        arguments = [] if macro.parameters is None else self._parse_arguments(name)
        if len(arguments) != len(parameters):
            raise SemanticError(f"the macro {name.text} takes {len(parameters)} arguments, got {len(arguments)}")
        replacements = dict(zip(parameters, arguments, strict=True))
        for token in reversed(macro.body):
            traced = token._replace(position=name.position), origins | {name.text}
            self._pending += reversed(replacements.get(token.text, [traced]))
