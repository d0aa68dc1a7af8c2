"""Evaluates the equations of an exported document from their LaTeX, independently of symber and SymPy."""

import copy
import re
from types import SimpleNamespace

import mpmath
import numpy as np
from scipy import integrate, special

LAYOUT_COMMANDS = re.compile(
    r"\\(?:left|right|bigl|bigr|Bigl|Bigr|quad|notag|times)(?![a-z])|&|\\\\|\\,|\\label\{.*?\}"
)
TOKEN = re.compile(r"\\[A-Za-z]+|\d+(?:\.\d+)?|\S")
CLOSERS = {"(": ")", "[": "]", "{": "}", r"\lvert": r"\rvert", r"\lfloor": r"\rfloor"}
ENDS = (*CLOSERS.values(), "end", ",", ";")
DISPLAY = r"\\begin\{(?:align\*?|aligned|split)\}\n(.*?)\n(?:\\label\{[^}]*\})?\\end"
INDICES = "ijknb"

MPMATH = SimpleNamespace(
    number=mpmath.mpf, root=mpmath.root, log=mpmath.log, exp=mpmath.exp, Q=lambda x: mpmath.ncdf(-x), pi=mpmath.pi
)
#: The arithmetic of a formula that is typed into Octave or NumPy.
COMPLEX128 = SimpleNamespace(
    number=lambda text: np.complex128(float(text)),
    root=lambda x, n: np.sqrt(x + 0j) if n == 2 else np.power(x + 0j, 1 / n),
    log=np.log,
    exp=np.exp,
    Q=lambda x: special.erfc(x / np.sqrt(2)) / 2,
    pi=np.pi,
    sin=np.sin,
    cos=np.cos,
)


def extract_equations(text):
    """Yield (left, right) for each displayed or inline equation. In a chain of equalities, right is the last form."""
    text = re.sub(r"_\{\\mathrm\{([bs])\}", r"_{\1", text.replace(r"\bar{\gamma}", r"\gamma"))
    for match in re.finditer(rf"{DISPLAY}|\$(.+?)\$", text, re.DOTALL):
        if match[2]:
            math = match[2][1:-1] if match[2][0] in "`{" else match[2]
            rows = [math] if " = " in math else []
        else:
            rows = re.split(r"\n(?!&(?:\\quad|=))|, \\quad ", match[1])
        for row in rows:
            sides = re.split(r"(?:^| )(?:=|\\sim) ", " ".join(LAYOUT_COMMANDS.sub(" ", row).split()))
            if sides[0].startswith(r"\sum") and sides[-1].rstrip(".,") == "0":
                # An implicit equation defines no name.
                sides = ["0", sides[0]]
            yield sides[0] if len(sides) > 1 else "", sides[-1].rstrip(".,")


def parse_name(name):
    """Return the letter, subscripts and parameters of a left-hand side."""
    letter, subscripts, parameters = re.fullmatch(
        r"([^_(]*)(?:_([^(]*))?(?:\((.*)\))?", re.sub("[{} ]", "", name)
    ).groups()
    return letter, tuple(subscripts.split(",")) if subscripts else (), parameters.split(",") if parameters else []


class LatexEvaluator:
    """Stores definitions as text, and evaluates them on demand. The first definition of a name is used."""

    def __init__(self, text, gamma, arithmetic=MPMATH, **values):
        self.arithmetic, self.definitions, self.cache = arithmetic, {}, {}
        self.values = {r"\pi": arithmetic.pi, r"\jmath": 1j, r"\gamma": gamma} | values
        for left, right in extract_equations(text):
            letter, subscripts, parameters = parse_name(left)
            self.definitions.setdefault((letter, subscripts), (right, parameters))

    def with_values(self, **values):
        other = copy.copy(self)
        other.values, other.cache = self.values | values, {}
        return other

    def value(self, name, *arguments):
        letter, subscripts, _ = parse_name(name)
        return self.evaluate_name(letter, subscripts, lambda count: arguments)

    def evaluate_first(self):
        """Return the value of the first equation, which is the result."""
        ((text, _), *_) = self.definitions.values()
        return _ExpressionEvaluator(self, text, {}).parse_sum()

    def evaluate_name(self, letter, subscripts, read_arguments):
        """Evaluate a name. ``read_arguments(count)`` is called if its definition has parameters."""
        if (name := "_".join(filter(None, [letter, ",".join(subscripts)]))) in self.values:
            return self.values[name]
        if vector := self.definitions.get((rf"\boldsymbol{letter}", subscripts[:-1])):
            return self.evaluate_entries(vector[0])[int(subscripts[-1]) - 1]
        (text, parameters), bound = self.find_definition(letter, subscripts)
        bound |= zip(parameters, read_arguments(len(parameters)) if parameters else (), strict=True)
        if (key := (name, *bound.values())) not in self.cache:
            self.cache[key] = _ExpressionEvaluator(self, text, bound).parse_sum()
        return self.cache[key]

    def find_definition(self, letter, subscripts):
        """Return the matching definition with the fewest index variables, and their values."""
        matches = []
        for (defined_letter, pattern), definition in self.definitions.items():
            pairs = list(zip(pattern, subscripts, strict=False))
            bound = {index: int(subscript) for index, subscript in pairs if index in INDICES and subscript.isdigit()}
            has_same_shape = defined_letter == letter and len(pattern) == len(subscripts)
            if has_same_shape and all(a == b or a in bound for a, b in pairs):
                matches.append((definition, bound))
        assert matches, f"{letter} with the subscripts {subscripts} is not defined"
        return min(matches, key=lambda match: len(match[1]))

    def evaluate_entries(self, text):
        inner = re.fullmatch(r"(?:\[|\\lbrace)(.*)(?:\]|\\rbrace)", text.strip())[1]
        return [_ExpressionEvaluator(self, entry, {}).parse_sum() for entry in inner.split(",") if entry.strip()]


class _ExpressionEvaluator:
    def __init__(self, reader, text, bound):
        self.reader, self.math, self.bound = reader, reader.arithmetic, bound
        self.tokens = [*TOKEN.findall(text), "end"]

    def parse_sum(self):
        total = 0
        while self.tokens[0] not in ENDS:
            sign = -1 if self.tokens[0] in "+-" and self.tokens.pop(0) == "-" else 1
            total += sign * self.parse_product()
        return total

    def parse_product(self):
        total = 1
        while self.tokens[0] not in (*ENDS, "+", "-"):
            operator = self.tokens.pop(0) if self.tokens[0] in ("/", r"\cdot", r"\bmod") else None
            is_sign = self.tokens[0] in (r"\operatorname", r"\mathrm") and self.tokens[2] == "s"
            factor, power = self.parse_atom(), self.parse_exponent()
            # A positive real base uses the real power, as in any programming language.
            factor = factor.real**power.real if not factor.imag and factor.real > 0 else factor**power
            if is_sign and factor == 0:
                # A zero sign makes the term zero, even if the other factors are undefined.
                self.skip_term()
                return 0
            if operator == r"\bmod":
                return total.real % factor.real
            total = total / factor if operator == "/" else total * factor
        return total

    def skip_term(self):
        while self.tokens[0] not in (*ENDS, "+", "-"):
            self.take_group()

    def parse_exponent(self):
        return self.parse_atom() if self.tokens[0] == "^" and self.tokens.pop(0) else 1

    def take_group(self):
        """Consume the next token or brace group, and return its text."""
        if self.tokens[0] != "{":
            return self.tokens.pop(0)
        depth = 0
        for end, token in enumerate(self.tokens):
            depth += (token == "{") - (token == "}")
            if not depth:
                text, self.tokens = " ".join(self.tokens[1:end]), self.tokens[end + 1 :]
                return text
        raise AssertionError("a brace is not closed")

    def take_word(self):
        return re.sub("[{} ]", "", self.take_group())

    def parse_arguments(self, count=None):
        values = []
        while self.tokens.pop(0) != ")":
            values.append(self.parse_sum())
        assert count in (None, len(values))
        return values

    def evaluate(self, text):
        return _ExpressionEvaluator(self.reader, text, self.bound).parse_sum()

    def evaluate_integer(self, text):
        return round(float(self.evaluate(text).real))

    def parse_atom(self):
        token = self.tokens.pop(0)
        if token in CLOSERS:
            inner = self.parse_sum()
            assert self.tokens.pop(0) == CLOSERS[token]
            return abs(inner) if token == r"\lvert" else np.floor(inner.real) if token == r"\lfloor" else inner
        if token[0].isdigit():
            return self.math.number(token)
        if token == r"\frac":
            return self.parse_atom() / self.parse_atom()
        if token == r"\sqrt":
            index = int(self.parse_atom().real) if self.tokens[0] == "[" else 2
            return self.math.root(self.parse_atom(), index)
        if token == r"\ln" and self.tokens[0] == r"\Gamma":
            self.tokens.pop(0)
            return special.gammaln(self.parse_atom().real)
        if token == r"\ln":
            return self.math.log(self.parse_atom())
        if token == "e" and self.tokens[0] == "^":
            return self.math.exp(self.parse_exponent())
        if token in (r"\mathrm", r"\operatorname"):
            return self.parse_upright(self.take_word())
        if token in (r"\sin", r"\cos"):
            power = self.parse_exponent()
            return getattr(self.math, token[1:])(self.parse_atom()) ** power
        if token == r"\log":
            assert (self.tokens.pop(0), self.take_word()) == ("_", "2")
            return np.log2(self.parse_atom().real)
        if token == "I":
            self.tokens.pop(0)
            return special.iv(self.evaluate_integer(self.take_group()), self.parse_atom())
        if token in (r"\min", r"\max") and self.tokens[0] == "(":
            return {r"\min": min, r"\max": max}[token](self.parse_arguments(), key=lambda value: value.real)
        if token in (r"\sum", r"\min", r"\max"):
            terms = self.parse_terms()
            return sum(terms) if token == r"\sum" else {r"\min": min, r"\max": max}[token](terms, key=lambda v: v.real)
        functions = {
            r"\arctan": lambda: np.arctan(self.parse_atom()),
            r"\exp": lambda: self.math.exp(self.parse_atom()),
            r"\Gamma": lambda: special.gamma(self.parse_atom().real),
            r"\binom": lambda: special.comb(round(self.parse_atom().real), round(self.parse_atom().real)),
            r"\int": self.parse_integral,
            r"\infty": lambda: np.inf,
            "O": lambda: 0 * self.parse_atom(),
        }
        return functions[token]() if token in functions else self.parse_variable(token)

    def parse_upright(self, name):
        if name == "Q":
            power = self.parse_exponent()
            return self.math.Q(self.parse_atom()) ** power
        if name == "sgn":
            return int(np.sign(float(self.parse_atom().real)))
        if name == "atan2":
            return np.arctan2(*np.real(self.parse_arguments(2)))
        assert name == "I"
        x, p, q = np.real(self.parse_arguments(3))
        return special.betainc(p, q, x)

    def parse_integral(self):
        """Integrate in float64, over an angle or over the square root of the gain G."""
        low, high = (self.tokens.pop(0) and float(np.real(self.parse_atom())) for _ in range(2))
        end = next(n for n, token in enumerate(self.tokens) if token == r"\mathrm" and self.tokens[n + 2] == "d")
        body, variable, self.tokens = " ".join(self.tokens[:end]), self.tokens[end + 4], self.tokens[end + 5 :]

        def integrand(value):
            reader = self.reader.with_values(**{variable: np.float64(value)})
            return _ExpressionEvaluator(reader, body, self.bound).parse_sum().real

        if low == -np.inf:
            # Phase noise, with a standard deviation of a few degrees.
            angles, step = np.linspace(-0.6, 0.6, 31, retstep=True)
            return step * sum(map(integrand, angles))
        if high < np.inf:
            # full_output suppresses the warning about a sharp edge in a deep fade, whose weight is negligible.
            return integrate.quad(integrand, low, high, epsabs=0, epsrel=1e-12, limit=200, full_output=True)[0]
        breakpoints = [0.01, 0.1, 0.5, 0.9, 1, 1.1, 2]
        return integrate.quad(
            lambda root: 2 * root * integrand(root**2), 0, 12, epsabs=0, epsrel=1e-11, points=breakpoints, limit=200
        )[0]

    def parse_index_range(self, subscript):
        """Return the index variable of a sum, minimum or maximum, and its values."""
        index, rest = subscript[0], subscript[2:]
        if rest.startswith("="):
            self.tokens.pop(0)
            return index, range(self.evaluate_integer(rest[1:]), self.evaluate_integer(self.take_group()) + 1)
        match = re.fullmatch(r"(?:\\in (.*?))?(?:(?: , \w )?(>|\\le) (\w+))?", rest)
        members = range(1, self.reader.values.get("points", 0) + 1)
        if match[1]:
            inner = _ExpressionEvaluator(self.reader, match[1], self.bound)
            (text, _), _ = self.reader.find_definition(*inner.parse_symbol(inner.tokens.pop(0)))
            members = [round(float(value.real)) for value in self.reader.evaluate_entries(text)]
        return index, [m for m in members if not match[2] or (m > self.evaluate_integer(match[3])) == (match[2] == ">")]

    def parse_terms(self):
        """Evaluate the following product for each index value in the subscript."""
        self.tokens.pop(0)
        index, members = self.parse_index_range(self.take_group())
        body, outer, terms = self.tokens, self.bound, []
        for value in members:
            self.tokens, self.bound = list(body), outer | {index: value}
            terms.append(self.parse_product())
        if not members:
            self.skip_term()
        self.bound = outer
        return terms

    def parse_symbol(self, letter):
        letter += self.take_word() if letter in (r"\tilde", r"\hat", r"\mathcal") else ""
        if self.tokens[0] != "_":
            return letter, ()
        self.tokens.pop(0)
        subscripts = [subscript.strip() for subscript in re.split(r",(?![^{]*\})", self.take_group())]
        # The subscript b of an error rate P means "bit", and is not an index.
        indices = INDICES.replace("b", "") if letter.endswith("P") else INDICES
        word_flags = [
            re.fullmatch(r"\\?[A-Za-z]+|[IQ] \d+", subscript) and subscript not in indices for subscript in subscripts
        ]
        return letter, tuple(
            subscript.replace(" ", "") if is_word else str(self.evaluate_integer(subscript))
            for subscript, is_word in zip(subscripts, word_flags, strict=True)
        )

    def parse_variable(self, token):
        letter, subscripts = self.parse_symbol(token)
        if letter in self.bound and not subscripts:
            return self.bound[letter]
        return self.reader.evaluate_name(letter, subscripts, self.parse_arguments)
