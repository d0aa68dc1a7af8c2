"""Exact parsing of numbers. Files, arguments and options share this grammar."""

import math
import re
import reprlib
from dataclasses import dataclass
from decimal import Decimal, localcontext
from fractions import Fraction

_MAX_LENGTH = 5100
_DECIMAL = r"(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:[eE][+-]?[0-9]{1,3})?"
_RATIO = rf"{_DECIMAL}(?:/{_DECIMAL})?"
REAL = re.compile(rf"[+-]?{_RATIO}%?")
#: As Python, NumPy and MATLAB print them.
COMPLEX = re.compile(rf"\(?(?:([+-]?{_RATIO})(?=[+-]))?([+-]?{_RATIO})[ij]\)?")
_MAX_MAGNITUDE = 1e300


@dataclass(frozen=True)
class ExactComplex:
    """A complex number with rational parts."""

    real: Fraction
    imag: Fraction

    def __complex__(self) -> complex:
        return complex(self.real, self.imag)


def parse_real(text: str) -> Fraction | None:
    """Parse a decimal (with a point or a comma), a fraction or a percentage. Return None if invalid or too large."""
    if len(text) > _MAX_LENGTH or not REAL.fullmatch(text):
        return None
    numerator, _, denominator = text.removesuffix("%").replace(",", ".").partition("/")
    divisor = Fraction(Decimal(denominator or 1)) * (100 if text.endswith("%") else 1)
    value = Fraction(Decimal(numerator)) / divisor if divisor else None
    return value if value is not None and abs(value) < _MAX_MAGNITUDE else None


def parse_point(text: str) -> Fraction | ExactComplex | None:
    """Parse a real or complex number. Return None if invalid or too large."""
    match = COMPLEX.fullmatch(text) if len(text) <= _MAX_LENGTH else None
    if match is None:
        return parse_real(text)
    real_part, imag_part = parse_real(match[1] or "0"), parse_real(match[2])
    if real_part is None or imag_part is None:
        return None
    return ExactComplex(real_part, imag_part) if imag_part else real_part


def normalize_argument(text: str) -> str:
    """Normalize an argument for parsing. Return "" if it has a comma, which may separate thousands or two numbers."""
    return "" if "," in text else re.sub(r"(?<=\d)_(?=\d)", "", text.strip().replace("\u2212", "-"))


def reject_percentage(text: object, name: str, unit: str) -> None:
    """Raise if ``text`` is a percentage although ``name`` has a ``unit``, such as dB or degrees."""
    fraction = parse_real(normalize_argument(text)) if isinstance(text, str) and text.rstrip().endswith("%") else None
    if fraction is not None and unit:
        message = f"{name} is in {unit}, and takes no percentage"
        if unit == "dB" and fraction > -1:
            message += f": an amplitude that is off by {text} is {20 * math.log10(1 + fraction):.3g} dB"
        raise ValueError(message)


def parse_argument(text: str, name: str, unit: str = "") -> Decimal | Fraction:
    """Parse a real argument, which may be infinite or NaN. A decimal stays a Decimal, so that it prints as typed."""
    reject_percentage(text, name, unit)
    normalized = normalize_argument(text)
    value = parse_real(normalized)
    if re.fullmatch(r"(?i)[+-]?(inf(inity)?|nan)", normalized):
        return Decimal(normalized)
    if value is None or 0 < abs(value) < 1 / _MAX_MAGNITUDE:
        if REAL.fullmatch(normalized):
            raise ValueError(f"{name} is out of range: {reprlib.repr(text)}")
        if COMPLEX.fullmatch(normalized):
            raise ValueError(f"{name} must be real, got the complex value {reprlib.repr(text)}")
        raise ValueError(f"{name} must be a number such as 10, 1e-3 or 1/2, got {reprlib.repr(text)}")
    return value if "/" in normalized or "%" in normalized else Decimal(normalized)


def label_width(count: int) -> int:
    """Return the number of bits in the labels of ``count`` points: ⌈log₂ count⌉."""
    return (count - 1).bit_length()


def format_exact(value: Fraction) -> str:
    """Format ``value`` exactly: as a decimal if that terminates, else as a fraction."""
    with localcontext(prec=_MAX_LENGTH):
        decimal = (Decimal(value.numerator) / value.denominator).normalize()
    if Fraction(decimal) != value:
        return f"{Decimal(value.numerator):f}/{Decimal(value.denominator):f}"
    return f"{decimal:{'f' if -7 < decimal.adjusted() < 17 else 'e'}}"
