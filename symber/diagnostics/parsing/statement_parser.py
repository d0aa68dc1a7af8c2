"""Parses statements: assignments, functions, imports, and commands that cannot affect the result."""

from symber.diagnostics.parsing.expression_parser import C_NUMBER_TYPES, ExpressionParser, create_error
from symber.diagnostics.parsing.languages import Language, ParseError
from symber.diagnostics.parsing.syntax import Assignment, AstNode, FunctionDef, Import, Parameter, Return, Statement
from symber.diagnostics.parsing.tokens import CLOSING, OPENING, Token, join_tokens, quote_tokens, split_tokens

_C_QUALIFIERS = {"const", "constexpr", "static", "inline", "final"}
_C_TYPE_WORDS = C_NUMBER_TYPES | {"auto", "void"}
#: These may precede an assignment, and declare no type.
_DECLARATION_KEYWORDS = ("const", "let", "local", "var")
_CONTROL_FLOW = {"if", "else", "elif", "elseif", "for", "while", "do", "switch", "try", "with", "goto"}
_OUTPUT_COMMANDS = {"print", "println", "printf", "fprintf", "disp", "display", "cout", "assert"}
_OUTPUT_COMMANDS |= {"plt", "plot", "semilogy", "figure", "hold", "grid", "legend", "title", "xlabel", "ylabel"}
_RANGE_FUNCTIONS = ("range", "arange", "linspace")
_END_KEYWORDS = ("end", "endfunction")


class StatementParser(ExpressionParser):
    def __init__(self, tokens: list[Token], language: Language) -> None:
        super().__init__(tokens, language)
        self.statements: list[Statement] = []
        self._is_in_function = False
        #: Whether the last statement ends with a semicolon, as C requires.
        self.has_semicolon = False
        #: The message of an error that applies only if the text is in this language, or empty.
        self.deferred_error = ""

    def parse_program(self) -> None:
        while self._seek_statement().kind != "end":
            # The body of a loop or a function is often copied with its last line.
            if not self._accept(*_END_KEYWORDS, "}"):
                self._add_statement(self.statements)
        if self.language is Language.MATHEMATICS and self.has_semicolon:
            raise ParseError("mathematical notation cannot end with a semicolon")

    def _seek_statement(self) -> Token:
        self._skip("\n", ";")
        return self._peek()

    def _expect_statement_end(self) -> None:
        if self._peek().kind not in ("newline", "end") and self._peek().text not in (";", "}", *_END_KEYWORDS):
            raise self._create_token_error()
        self.has_semicolon = self._peek().text == ";"

    def _has_separator(self, *separators: str) -> bool:
        """Whether one of ``separators`` divides the rest of the statement outside brackets."""
        return len(split_tokens(self._peek_statement(), separators)) > 1

    def _consume_until(self, separator: str) -> list[Token]:
        """Consume and return the tokens of the statement before the first ``separator`` outside brackets."""
        tokens, *_ = split_tokens(self._peek_statement(), (separator,)) or [[]]
        self._index += len(tokens)
        return tokens

    def _add_statement(self, statements: list[Statement]) -> None:
        """Only a function may follow a result: anything else would be unreachable, or would discard the result."""
        line = quote_tokens(self._peek_statement()[:40])
        if statements and self._peek().text in ("+", "-"):
            self.deferred_error = f"the line {line} does not continue the previous line: join the two"
        new = self._parse_statement()
        previous = statements[-1] if statements and not self.deferred_error else None
        if isinstance(previous, Return) and new and not isinstance(new[0], FunctionDef):
            result = quote_tokens(previous.value.tokens)
            message = f"the line {result} assigns nothing, but {line} follows it: remove one of them"
            raise ParseError(message, self._peek().position)
        statements += new

    def _parse_statement(self) -> list[Statement]:
        first = self._peek()
        if first.text in _CONTROL_FLOW or first.text in ("class", "global"):
            raise create_error([first], "keep only the lines that compute the error rate at one SNR")
        if self._is_side_effect():
            line = quote_tokens(self._peek_statement())
            raise ParseError(f"{line} is not part of a formula: remove that line", first.position)
        if first.text == "def":
            return [self._parse_python_function()]
        if first.text == "function":
            return [self._parse_function_block()]
        # C's ``const double x`` has a type, and Julia's ``const x`` has none.
        c_keyword = self._peek(1 if first.text == "const" else 0).text
        if c_keyword in _C_TYPE_WORDS | _C_QUALIFIERS and self._peek(1).kind == "name":
            return self._parse_c_declaration()
        statements = self._parse_simple_statement()
        self._expect_statement_end()
        return statements

    def _is_side_effect(self) -> bool:
        """Whether the statement is a decorator, a Julia macro or an output command."""
        if self._peek().text == "@":
            return self._peek(1).kind == "name"
        name = self._peek(2).text if self._peek(1).text == "::" else self._peek().text
        return name in _OUTPUT_COMMANDS and (name == "assert" or not self._has_separator("=", ".="))

    def _parse_simple_statement(self) -> list[Statement]:
        first = self._peek()
        if first.kind == "docstring":
            self._advance()
            return []
        if first.text in ("import", "from") and self.language is Language.PYTHON:
            return self._parse_python_import()
        if self._has_separator("=", ".=") and first.text != "return":
            return [self._parse_assignment()]
        if first.text in ("clc", "clear", "close", "using", "import"):
            self._skip_command()
            return []
        if self._accept("return"):
            self._require_language(Language.MATLAB, Language.PYTHON, Language.JULIA, Language.C)
            if not self._peek_statement():
                return self._parse_bare_return()
            self.excludes_matlab = True
            return [self._parse_lambda("") or self._parse_result()._replace(has_return=True)]
        return [self._parse_lambda("") or self._parse_result()]

    def _parse_result(self) -> Return:
        self._accept("@.")
        self._joins_lines = self.language is Language.MATHEMATICS
        result = Return(self.parse_expression())
        self._joins_lines = False
        return result

    def _parse_bare_return(self) -> list[Statement]:
        """Accept a ``return`` without a value as the last statement of a function."""
        start = self._index
        if self._seek_statement().text not in ("", "}", "function", *_END_KEYWORDS):
            raise create_error([self._peek()], "it is unreachable after a return")
        self._index = start
        return []

    def _skip_command(self) -> None:
        """Skip a command that loads a library or clears the workspace. Julia's ``as`` would rename a function."""
        for token in self._peek_statement():
            if token.text == "as" or not (token.kind == "name" or token.text in (",", ".", ":", "::")):
                raise self._create_token_error()
            self._advance()

    def _parse_python_import(self) -> list[Statement]:
        words = [token for token in self._peek_statement() if token.text not in ("(", ")")]
        self._index += len(self._peek_statement())
        module, *names = split_tokens(words, ("import",))
        prefix = join_tokens(module[1:]) + "." if module else ""
        imports: list[Statement] = []
        for group in split_tokens(names[0] if names else []):
            origin, *new_name = map(join_tokens, split_tokens(group, ("as",)) or [[]])
            if new_name or module:
                imports.append(Import(new_name[0] if new_name else origin, prefix + origin))
        return imports

    # Assignments

    def _parse_assignment(self) -> Statement:
        if self._peek(1).kind == "name":
            self._accept(*_DECLARATION_KEYWORDS)
        self._accept("@.")
        name, index = self._parse_dotted_name(), []
        if self._peek().text == "(":
            self._require_language(Language.MATLAB, Language.JULIA, Language.C)
            if self.language is Language.JULIA and self._is_function_definition(name):
                parameters = self._parse_parameters()
                self._expect("=")
                self._skip("\n")
                return FunctionDef(name, parameters, [self._parse_result()], is_anonymous=True)
            index = self._parse_arguments(")")
        elif self._peek().text == "[":
            index = self._parse_subscripts()
        elif self._peek().text in (":", "::"):
            # An annotation converts nothing in Python. In Julia it preserves the value or fails.
            self._require_language(Language.PYTHON, Language.JULIA)
            self._consume_until("=")
        if self._accept(".="):
            index = index or [self._create_node(self._index - 1, "colon")]
        else:
            self._expect("=")
        self._skip("\n")
        function = None if index else self._parse_lambda(name)
        return function or Assignment(name, self._parse_assigned_value(), tuple(index))

    def _parse_assigned_value(self) -> AstNode:
        start = self._index
        self._accept("@.")
        if self._peek().text == "@":
            self._require_language(Language.MATLAB)
            self._advance()
            return self._create_node(start, "name", self._parse_dotted_name())
        is_bracketed = self._accept("[")
        value = self.parse_expression()
        if is_bracketed or self._peek().text == ":":
            self._require_language(Language.MATLAB, Language.JULIA)
            self._expect(":")
            self._parse_chain((":",), self.parse_expression)
            if is_bracketed:
                self._expect("]")
            return self._create_node(start, "range", ":")
        function = value.text.rpartition(".")[2]
        if value.kind == "call" and function in _RANGE_FUNCTIONS:
            return self._create_node(start, "range", function)
        return value

    def _parse_c_declaration(self) -> list[Statement]:
        self._require_language(Language.C)
        words = []
        while word := self._accept(*_C_TYPE_WORDS, *_C_QUALIFIERS):
            words.append(word)
        c_type = " ".join(word for word in words if word not in _C_QUALIFIERS)
        statements: list[Statement] = []
        while not statements or self._accept(","):
            name = self._parse_dotted_name()
            if self._peek().text == "(":
                return self._parse_c_function(name.rpartition(".")[2], c_type)
            index = self._parse_subscripts() if self._peek().text == "[" else []
            if self._accept("="):
                statements.append(Assignment(name, self.parse_expression(), tuple(index), c_type or "auto"))
            else:
                statements.append(Assignment(name, None, (), c_type))
        self._expect_statement_end()
        return statements

    # Functions

    def _parse_parameters(self) -> list[Parameter]:
        """Parse a parenthesized parameter list, if there is one."""
        if not self._accept("("):
            return []
        start, depth = self._index, 1
        while depth:
            text = self._advance().text
            depth += (text in OPENING) - (text in CLOSING)
        return self._split_parameters(self._tokens[start : self._index - 1])

    def _split_parameters(self, tokens: list[Token]) -> list[Parameter]:
        parameters = [self._parse_parameter(group) for group in split_tokens(tokens, (",", ";"))]
        return [parameter for parameter in parameters if parameter.name not in ("self", "void")]

    def _parse_parameter(self, tokens: list[Token]) -> Parameter:
        declaration, *default = split_tokens(tokens, ("=",)) or [[]]
        names = [token for token in declaration if token.kind == "name"]
        if not names:
            return Parameter("")
        value = self._parse_default(default[0]) if default else None
        if self.language is not Language.C:
            return Parameter(names[0].text, "", value)
        words = [token.text for token in declaration if token is not names[-1] and token.text not in _C_QUALIFIERS]
        return Parameter(names[-1].text, " ".join(words), value)

    def _parse_default(self, tokens: list[Token]) -> AstNode:
        """Only numbers are supported, since languages differ on when they look up the names in a default."""
        if not tokens or any(token.kind != "number" and token.text not in ("+", "-", "*", "/") for token in tokens):
            return AstNode("unsupported", "", (), tokens)
        parser = ExpressionParser([*tokens, tokens[-1]._replace(kind="end", text="")], self.language)
        return parser.parse_expression()._replace(tokens=tokens)

    def _parse_lambda(self, name: str) -> FunctionDef | None:
        if [token.text for token in self._peek_statement()[:2]] == ["@", "("]:
            self._require_language(Language.MATLAB)
            self._advance()
            parameters = self._parse_parameters()
        elif self._peek().text == "lambda" and self._has_separator(":"):
            self._require_language(Language.PYTHON)
            parameters = self._split_parameters(self._consume_until(":")[1:])
            self._advance()
        elif self.language is Language.JULIA and self._has_separator("->"):
            parameters = self._parse_parameters() or self._split_parameters([self._advance()])
            self._expect("->")
        else:
            return None
        return FunctionDef(name, parameters, [self._parse_result()], is_anonymous=True)

    def _is_function_definition(self, name: str) -> bool:
        """Distinguish Julia's ``f(x) = …`` from an array element, as in ``p(1, n) = …`` or ``p(n) = 2*p(n)``."""
        left, *right = split_tokens(self._peek_statement(), ("=",))
        are_names = all(group and group[0].kind == "name" for group in split_tokens(left[1:-1]))
        return are_names and all(token.text != name for group in right for token in group)

    def _parse_body(self, closing: tuple[str, ...]) -> list[Statement]:
        """Parse statements up to one of ``closing``, or to the end of the text."""
        if self._is_in_function:
            raise ParseError("a formula cannot contain a nested function: define it before", self._peek().position)
        self._is_in_function = True
        body: list[Statement] = []
        while self._seek_statement().text not in ("", *closing):
            self._add_statement(body)
        self._is_in_function = False
        return body

    def _parse_c_function(self, name: str, c_type: str) -> list[Statement]:
        parameters = self._parse_parameters()
        self._skip("const", "noexcept")
        if self._accept(";"):
            return []
        self._expect("{")
        body = self._parse_body(("}",))
        self._accept("}")
        return [FunctionDef(name, parameters, body, c_type)]

    def _parse_function_block(self) -> FunctionDef:
        self._require_language(Language.MATLAB, Language.JULIA)
        self._advance()
        outputs = []
        if self.language is Language.MATLAB:
            # A function without an output variable is Julia's.
            start, has_outputs = self._index, self._has_separator("=", ".=")
            outputs = [token.text for token in self._consume_until("=") if token.kind == "name"]
            if not (has_outputs and outputs):
                self._index = start
                raise self._create_token_error()
            self._index += 1
        name, parameters = self._parse_dotted_name(), self._parse_parameters()
        if self.language is Language.JULIA and self._accept("::"):
            self._parse_dotted_name()
        # In a MATLAB file, either all functions have an end, or each ends at the next.
        has_ends = any(token.text in _END_KEYWORDS for token in self._tokens)
        body = self._parse_body(_END_KEYWORDS if has_ends else ("function",))
        self._accept(*_END_KEYWORDS)
        return FunctionDef(name, parameters, body, outputs=outputs)

    def _parse_python_function(self) -> FunctionDef:
        self._require_language(Language.PYTHON)
        header = self._advance()
        name, parameters = self._parse_dotted_name(), self._parse_parameters()
        if self._accept("->"):
            self._consume_until(":")
        self._expect(":")
        is_one_liner = self._peek().kind != "newline"
        body: list[Statement] = []
        indent = self._seek_statement().column
        while self._seek_statement().kind != "end":
            # If pasting has removed the indentation, the function ends with its return.
            has_returned = bool(body) and isinstance(body[-1], Return) and indent <= header.column
            is_dedented = self._peek().column < indent and self._peek().column <= header.column
            if self._tokens[self._index - 1].kind == "newline" and (is_one_liner or has_returned or is_dedented):
                break
            self._add_statement(body)
        return FunctionDef(name, parameters, body)
