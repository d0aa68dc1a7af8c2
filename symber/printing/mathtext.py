"""Converts the LaTeX that this package prints to plain text, with an upper estimate of its width."""

import re
import sys
import unicodedata
from collections import deque
from typing import NamedTuple

_GREEK = "alpha beta gamma delta epsilon theta kappa lamda mu nu pi rho sigma tau phi psi omega Gamma Lamda Psi"
# Unicode spells lambda without its b.
_SYMBOLS = {
    name.replace("md", "mbd"): unicodedata.lookup(f"GREEK {'CAPITAL' if name.istitle() else 'SMALL'} LETTER {name}")
    for name in _GREEK.split()
}
_SYMBOLS |= {"varphi": "φ", "vartheta": "ϑ", "ell": "ℓ", "jmath": "j", "infty": "∞", "dots": "…"}
_SYMBOLS |= {"sum": "Σ", "int": "∫", "limits": ""}
_SYMBOLS |= {"lbrace": "{", "rbrace": "}", "lvert": "|", "rvert": "|", ",": " ", "quad": "  ", "qquad": "    "}
_SYMBOLS |= {"le": "≤", "ge": "≥", "ne": "≠", "neq": "≠", "approx": "≈", "sim": "~", "to": "→", "in": "∈"}
_SYMBOLS |= {"pm": "±", "cdot": "·", "times": "×", "oplus": "⊕", "ast": "*", "bmod": "mod"}
_SYMBOLS |= {"lfloor": "⌊", "rfloor": "⌋"}
_SYMBOLS |= {name: f"{name} " for name in ("ln", "sin", "cos", "arctan")}
#: In points. Any other character has width 6, or 8.6 if it is a capital.
_WIDTHS = {" ": 0, "Σ": 18} | dict.fromkeys("()[],.ijl", 4.1) | {"|": 3} | dict.fromkeys("0123456789acesε", 5)
_SPACED = "+-=<>≤≥≈~→∈±·×≠⊕"
_OPERATOR_SPACE = 5.5
_ACCENTS = {"tilde": "\u0303", "check": "\u030c", "mathrm": "", "mathcal": "", "boldsymbol": ""}
_ACCENTS |= {"bar": "\u0304", "hat": "\u0302", "operatorname": "", "text": ""}
_FUNCTIONS = ("ln", "log", "exp", "sin", "cos", "arctan")
_SUPERSCRIPTS = str.maketrans("0123456789-", "⁰¹²³⁴⁵⁶⁷⁸⁹⁻")
_SUBSCRIPTS = str.maketrans("0123456789,", "₀₁₂₃₄₅₆₇₈₉,")
_FROM_SCRIPTS = {script: digit for table in (_SUPERSCRIPTS, _SUBSCRIPTS) for digit, script in table.items()}
_ASCII = str.maketrans(
    {symbol: name for name, symbol in _SYMBOLS.items() if len(symbol) == 1 and not symbol.isascii()}
    | {"√": "sqrt", "∛": "cbrt", "≤": "<=", "≥": ">=", "≈": "~", "→": "->", "±": "+-", "·": "*", "≠": "!="}
    | {"∈": " in ", "…": "...", "∞": "inf", "−": "-", "–": "-", "⌊": "floor(", "⌋": ")", "\u0303": "~", "°": " deg"}
)


class MeasuredText(NamedTuple):
    """``width`` is in points, for 10 pt type."""

    text: str
    width: float


def _parenthesize(text: str) -> str:
    """Parenthesise ``text``, unless it is a number, a name, one group, or a function of one."""
    name = r"[^\W\d][\u0300-\u036f]?(?:[₀-₉,⁰¹²³⁴-⁹]*|_\w)"
    return text if re.fullmatch(rf"∞|√?[0-9.]+|√?{name}|(?:ln ?|√|{name})?\([^()]*\)|\|[^|]*\|", text) else f"({text})"


def _parse_item(tokens: deque[str]) -> MeasuredText:
    token = tokens.popleft()
    name = token.removeprefix("\\") if len(token) > 1 else ""
    if token == "{":
        group = _parse_sequence(tokens)
        return group._replace(width=group.width - _OPERATOR_SPACE) if group.text in ("+", "-") else group
    if token in "^_":
        text, width = _parse_item(tokens)
        # In a script, an operator has no space around it.
        width -= _OPERATOR_SPACE * sum(character in _SPACED for character in re.sub(r"[_^]\(.*?\)", "", text))
        # The space after a power stays, or 2^j i would read as 2 to the power of j i.
        text = re.sub(r"(\^\w (?=\w))| ", r"\1", text)
        table = _SUPERSCRIPTS if token == "^" else _SUBSCRIPTS
        if all(ord(character) in table for character in text):
            text = text.translate(table)
        elif text != "*":
            text = token + _parenthesize(text)
        return MeasuredText(text, 0.72 * width + 0.5)
    if name in ("frac", "tfrac"):
        top, bottom = _parse_item(tokens), _parse_item(tokens)
        text = f"{_parenthesize(top.text)}/{_parenthesize(bottom.text)}"
        return MeasuredText(text, max(top.width, bottom.width) + 3)
    if name == "binom":
        top, bottom = _parse_item(tokens), _parse_item(tokens)
        return MeasuredText(f"C({top.text}, {bottom.text})", max(top.width, bottom.width) + 20)
    if name == "sqrt":
        index, has_index = "", tokens[0] == "["
        while has_index and not index.endswith("]"):
            index += tokens.popleft()
        text, width = _parse_item(tokens)
        return MeasuredText(("∛" if index == "[3]" else index + "√") + _parenthesize(text), width + 10 + len(index))
    if name in _ACCENTS:
        text, width = _parse_item(tokens)
        return MeasuredText(text + _ACCENTS[name], width + 0.5)
    if name in ("left", "right", "bigl", "bigr", "Bigl", "Bigr"):
        return MeasuredText("", 1 if name.startswith("big") else 4)
    if name == "begin":
        return _parse_environment(tokens)
    text = _SYMBOLS.get(name, name) if name else token
    if text in _SPACED:
        return MeasuredText(text, 13.4)
    return MeasuredText(text, _WIDTHS.get(text, 8.6 if text.isupper() else 6.0 * len(text)))


def _parse_environment(tokens: deque[str]) -> MeasuredText:
    """Parse cases or a matrix. The width is that of the widest row."""
    rows: list[list[MeasuredText]] = [[]]
    _parse_item(tokens)
    while tokens[0] != r"\end":
        if tokens[0] == r"\\":
            rows.append([])
        rows[-1].append(_parse_item(tokens))
    tokens.popleft()
    _parse_item(tokens)
    text = "; ".join("".join(item.text for item in row).replace("\\", "").replace("&", "").strip() for row in rows)
    return MeasuredText(f"{{{text}}}", 25 + max(sum(item.width for item in row) for row in rows))


def _parse_sequence(tokens: deque[str]) -> MeasuredText:
    text, width, limit_width = "", 0.0, 0.0
    while tokens and tokens[0] != "}":
        token, item = tokens[0], _parse_item(tokens)
        follows_function = text.rstrip().endswith(_FUNCTIONS)
        if follows_function and token == r"\frac":
            # On one line, "ln a/b" would read as a quotient of the logarithm.
            text = f"{text.rstrip()}({item.text})"
        else:
            text = (text.rstrip() if follows_function and token == "^" else text) + item.text
        # The limits of a sum are set above and below it.
        if limit_width and token in "^_":
            width, limit_width = width + max(item.width - limit_width, 0), max(item.width, limit_width)
        else:
            width, limit_width = width + item.width, item.width if token in (r"\sum", r"\max", r"\min") else 0.0
    if tokens:
        tokens.popleft()
    return MeasuredText(" ".join(text.split()), width)


def parse_latex(latex: str) -> MeasuredText:
    text, width = _parse_sequence(deque(re.findall(r"\\[A-Za-z]+|\\.|.", latex)))
    return MeasuredText(re.sub(r"(?<=[{|⌊]) (?=[\w(|])|(?:(?<=ln)|(?<=sin|cos|tan)) (?=\()", "", text), width)


def to_unicode(text: str) -> str:
    """Convert the mathematics in ``text`` to Unicode."""
    return re.sub(r"\$(.+?)\$", lambda match: parse_latex(match[1]).text, text)


def make_printable(text: str) -> str:
    """Return ``text``, transliterated to ASCII if standard output cannot encode it, as on a Windows code page."""
    try:
        text.encode(getattr(sys.stdout, "encoding", None) or "utf-8")
    except UnicodeEncodeError:
        text = re.sub("[⁰¹²³⁴-⁹⁻]+", lambda power: "^" + power[0].translate(_FROM_SCRIPTS), text)
        text = re.sub("[₀-₉]+(?:,[₀-₉]+)*", lambda index: "_" + index[0].translate(_FROM_SCRIPTS), text)
        text = re.sub(r"(?<=\w)(?=[√∛α-ω])", " ", text)
        text = re.sub(r"([√∛])([\w.]+)", r"\1(\2)", text).translate(_ASCII)
        return unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    return text
