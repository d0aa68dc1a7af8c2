"""A recursive-descent parser for expressions.

The languages share one grammar. It accepts another language's spelling where that cannot change the value, such as
``**`` or ``.*``. A construct that identifies one language, such as a cast or ``np.``, fails in all others.
"""

import re
from collections.abc import Callable
from functools import partial

from symber.diagnostics.parsing.languages import Language, ParseError
from symber.diagnostics.parsing.library import SUPPORTED_SYNTAX, is_single_precision
from symber.diagnostics.parsing.syntax import AstNode
from symber.diagnostics.parsing.tokens import MAX_NESTING, Token, join_tokens, quote_tokens

C_NUMBER_TYPES = {"double", "float", "int", "long", "unsigned", "size_t", "int32_t", "uint32_t", "int64_t", "uint64_t"}
_SCIPY_MODULES = {"scipy", "sp", "special", "stats"}
_PYTHON_MODULES = {"np", "numpy", "math", "cmath", "torch", "jax", "jnp", "tf", "mp", "mpmath", *_SCIPY_MODULES}
_NOT_IN_MATLAB = {"pow", "fabs", "M_PI", "M_E", "M_SQRT2", "M_SQRT1_2"}
_FLOAT_TYPES = {"float", "float64", "double", "longdouble"}
_SUMS, _PRODUCTS, _POWERS = ("+", "-", ".+", ".-"), ("*", "/", ".*", "./", "%", "//"), ("^", "**", ".^", ".**")
_IMAGINARY_SUFFIXES = {
    Language.MATHEMATICS: ("i", "j"),
    Language.MATLAB: ("i", "j"),
    Language.PYTHON: ("j", "J"),
    Language.JULIA: ("im",),
    Language.C: (),
}
_DIGITS = re.compile(r"([0-9.]+(?:[eE][-+]?[0-9]+)?)(.*)")
_SYNTAX_HINT = "write it as in 3/8*erfc(sqrt(2*g/5)), with a * for each product"


def create_error(tokens: list[Token], hint: str = f"it supports {SUPPORTED_SYNTAX}") -> ParseError:
    """Return the error for unsupported ``tokens``. A decimal comma in them overrides ``hint``."""
    if comma := re.search(r"(?<![\w.])[0-9]+,[0-9]+", join_tokens(tokens)):
        hint = f"if {comma[0]} is a number, write {comma[0].replace(',', '.')}"
    return ParseError(f"a formula cannot contain {quote_tokens(tokens)}: {hint}", tokens[-1].position)


class ExpressionParser:
    def __init__(self, tokens: list[Token], language: Language) -> None:
        self.language = language
        #: The names of all called functions, without their modules.
        self.called_names: set[str] = set()
        #: Whether the text has a construct that only C has, or one that MATLAB lacks.
        self.requires_c = self.excludes_matlab = False
        self._tokens, self._index = tokens, 0
        self._joins_lines = False

    def _peek(self, offset: int = 0) -> Token:
        return self._tokens[min(self._index + offset, len(self._tokens) - 1)]

    def _advance(self) -> Token:
        token = self._peek()
        if token.kind == "end":
            raise self._create_token_error()
        self._index += 1
        return token

    def _accept(self, *texts: str) -> str:
        """Consume the next token if it is one of ``texts``. Return its text, or else an empty string."""
        return self._advance().text if self._peek().text in texts else ""

    def _expect(self, text: str) -> None:
        if not self._accept(text):
            raise self._create_token_error()

    def _skip(self, *texts: str) -> None:
        while self._accept(*texts):
            pass

    def _peek_statement(self) -> list[Token]:
        count = 0
        while self._peek(count).kind not in ("newline", "end") and self._peek(count).text != ";":
            count += 1
        return self._tokens[self._index : self._index + count]

    def _create_node(self, start: int, kind: str, text: str = "", *operands: AstNode) -> AstNode:
        return AstNode(kind, text, operands, self._tokens[start : self._index])

    def _create_token_error(self) -> ParseError:
        token, context = self._peek(), self._tokens[max(self._index - 1, 0) : self._index + 2]
        rest = [token.text for token in self._peek_statement()]
        if "?" in rest or (rest[:1] == ["if"] and "else" in rest):
            branches = "before 'if' or the one after 'else'" if "else" in rest else "after '?' or the one after ':'"
            message = f"a formula cannot contain a conditional expression: keep only the branch {branches}"
            return ParseError(message, token.position)
        if token.kind in ("end", "newline"):
            source = quote_tokens(self._tokens[max(self._index - 12, 0) : self._index])
            return ParseError(f"{source} is not a valid formula: {_SYNTAX_HINT}", token.position)
        if [neighbor.kind for neighbor in context] == ["number", "mark", "number"] and token.text == ",":
            return create_error(context)
        if token.kind != "mark" or token.text == "(":
            return create_error([token], _SYNTAX_HINT)
        return create_error([token])

    def _require_language(self, *languages: Language) -> None:
        """Reject the next token unless the language is one of ``languages``."""
        if self.language not in languages:
            raise self._create_token_error()
        self.requires_c |= languages == (Language.C,)

    # The grammar, in order of increasing precedence

    def parse_expression(self) -> AstNode:
        parse_factor = partial(self._parse_unary, self._parse_power)
        return self._parse_chain(_SUMS, partial(self._parse_chain, _PRODUCTS, parse_factor))

    def _parse_chain(self, operators: tuple[str, ...], parse_term: Callable[[], AstNode]) -> AstNode:
        start, terms = self._index, [parse_term()]
        link_start = self._index
        while operator := self._accept_operator(operators):
            terms.append(self._create_node(link_start, "link", operator, parse_term()))
            link_start = self._index
        return self._create_node(start, "chain", "", *terms) if len(terms) > 1 else terms[0]

    def _accept_operator(self, operators: tuple[str, ...]) -> str:
        if self._joins_lines and self._peek().kind == "newline" and self._peek(1).text in operators:
            self._advance()
        text = self._peek().text
        if text not in operators:
            return ""
        if text == "//":
            self._require_language(Language.PYTHON)
        if text == "%":
            self._require_language(Language.PYTHON, Language.JULIA, Language.C)
        self._advance()
        # No language lets a statement end in an operator.
        self._skip("\n")
        return text

    def _parse_unary(self, parse_operand: Callable[[], AstNode]) -> AstNode:
        start, prefixes = self._index, list[str]()
        while self._peek().text in ("+", "-", "√", "--", "++"):
            if len(self._peek().text) == 2:
                # In the other languages, these are increment and decrement.
                self._require_language(Language.MATHEMATICS, Language.PYTHON)
            prefixes += self._advance().text
            if len(prefixes) > MAX_NESTING:
                message = f"a formula is limited to {MAX_NESTING} consecutive signs"
                raise ParseError(message, self._peek().position)
        node = parse_operand()
        for prefix in reversed(prefixes):
            node = self._create_node(start, "prefix", prefix, node)
        return node

    def _parse_power(self) -> AstNode:
        start, base = self._index, self._parse_primary()
        link_start = self._index
        if not (operator := self._accept_operator(_POWERS)):
            return base
        link = self._create_node(link_start, "link", operator, self._parse_unary(self._parse_primary))
        if self._peek().text in _POWERS:
            message = "Python and MATLAB evaluate a^b^c in different orders: add parentheses"
            raise ParseError(message, self._peek().position)
        return self._create_node(start, "chain", "", base, link)

    def _parse_primary(self) -> AstNode:
        start, token = self._index, self._peek()
        if token.kind == "number":
            return self._parse_number()
        if token.text == "static_cast" or self._is_cast():
            return self._parse_cast()
        if token.kind == "name":
            return self._parse_name()
        self._expect("(")
        inner = self.parse_expression()
        self._expect(")")
        return inner._replace(tokens=self._tokens[start : self._index])

    def _parse_number(self) -> AstNode:
        token = self._peek()
        digits, suffix = _DIGITS.findall(token.text)[0]
        if suffix in _IMAGINARY_SUFFIXES[self.language] and float(digits) <= 1e300:
            self._advance()
            return self._create_node(self._index - 1, "imag", digits)
        is_octal = self.language is Language.C and re.fullmatch("0[0-9]+", digits)
        suffixes = "[uU]?[lL]{0,2}" if digits.isdigit() else "[fFlL]?"
        if is_octal or float(digits) > 1e300 or not re.fullmatch(suffixes, suffix):
            raise self._create_token_error()
        if suffix:
            self._require_language(Language.C)
        self._advance()
        number = self._create_node(self._index - 1, "number", digits)
        return self._create_node(self._index - 1, "cast", "unsigned", number) if "u" in suffix.lower() else number

    def _is_cast(self) -> bool:
        offset = 1
        while self._peek(offset).text in C_NUMBER_TYPES:
            offset += 1
        return offset > 1 and (self._peek().text, self._peek(offset).text) == ("(", ")")

    def _parse_cast(self) -> AstNode:
        self._require_language(Language.C)
        start, words = self._index, []
        opening, closing = "<>" if self._accept("static_cast") else "()"
        self._expect(opening)
        while word := self._accept(*C_NUMBER_TYPES):
            words.append(word)
        self._expect(closing)
        return self._create_node(start, "cast", " ".join(words), self._parse_unary(self._parse_primary))

    def _parse_dotted_name(self) -> str:
        if self._peek().kind != "name":
            raise self._create_token_error()
        if self._peek().text in _PYTHON_MODULES and self._peek(1).text == ".":
            self._require_language(Language.PYTHON)
        parts = [self._advance().text]
        while self._peek(1).kind == "name":
            if self._peek().text == "::" and self.language is Language.C:
                self.requires_c = True
            elif self._peek().text != ".":
                break
            self._advance()
            parts.append(self._advance().text)
        return ".".join(parts)

    def _parse_name(self) -> AstNode:
        start = self._index
        if is_single_precision(self._peek().text):
            self._require_language(Language.C)
        name = self._parse_dotted_name()
        self.excludes_matlab |= name in _NOT_IN_MATLAB
        if self._peek().text == "[":
            return self._create_node(start, "element", name, *self._parse_subscripts())
        # Julia's broadcast call, f.(x)
        if (self._peek().text, self._peek(1).text) == (".", "("):
            self._advance()
        if self._peek().text != "(":
            return self._create_node(start, "name", name)
        self.called_names.add(name.rpartition(".")[2])
        return self._create_node(start, "call", name, *self._parse_arguments(")"))

    def _parse_subscripts(self) -> list[AstNode]:
        self._require_language(Language.PYTHON, Language.JULIA, Language.C)
        self.excludes_matlab = True
        indices = []
        while self._peek().text == "[":
            indices += self._parse_arguments("]")
        return indices

    def _parse_arguments(self, closing: str) -> list[AstNode]:
        self._advance()
        arguments = []
        while not self._accept(closing):
            if self._accept(":"):
                arguments.append(self._create_node(self._index - 1, "colon"))
            elif self._peek(1).text == "=":
                self._skip_float_dtype()
            else:
                arguments.append(self.parse_expression())
            if self._peek().text != closing:
                self._expect(",")
        return arguments

    def _skip_float_dtype(self) -> None:
        """Consume ``dtype=float``, the only keyword argument that preserves the value."""
        start = self._index
        keyword, _, dtype = self._advance().text, self._advance(), self.parse_expression()
        if keyword != "dtype" or dtype.kind != "name" or dtype.text.rpartition(".")[2] not in _FLOAT_TYPES:
            raise create_error(self._tokens[start : self._index])
