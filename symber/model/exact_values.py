"""Points and priors as exact rational numbers."""

import numbers
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple, cast

import numpy as np

from symber.model.array_validation import as_numeric_array
from symber.model.formatting import format_value
from symber.utils import numerals
from symber.utils.numerals import ExactComplex

# A fraction with a denominator up to this does not match the sixteen digits of a float by chance.
_SIMPLE_DENOMINATOR = 10**4
_FLOAT_ROUNDING = 2.0**-51
# The numbers of significant digits with which programs print floats.
_PRINTED_DIGITS = range(15, 20)

Entry = Fraction | float | ExactComplex | complex


class ExactValues(NamedTuple):
    """Exact values, and whether any input was a float. A float is converted with its binary value."""

    values: tuple[Fraction, ...]
    has_floats: bool

    @property
    def is_rounded(self) -> bool:
        """Whether the last digits may be rounding noise: those of floats, or of text printed from floats."""
        texts = map(numerals.format_exact, self.values)
        digits = (len(Decimal(text).normalize().as_tuple().digits) for text in texts if "/" not in text)
        return self.has_floats or any(count in _PRINTED_DIGITS for count in digits)

    @property
    def is_single_precision(self) -> bool:
        """Whether the values are floats that are exact in float32 and use more than half of its mantissa."""
        with np.errstate(over="ignore"):
            doubles = np.array(self.values, dtype=float)
            mantissas = np.frexp(doubles)[0] * 2**12
            return self.has_floats and bool((doubles.astype(np.float32) == doubles).all() and (mantissas % 1).any())

    def rationalize(self) -> "ExactValues":
        """Replace each float by a simple fraction within its rounding error, or else by its shortest decimal."""
        return ExactValues(tuple(map(_rationalize, self.values)), False) if self.has_floats else self


def _rationalize(value: Fraction) -> Fraction:
    if Fraction(float(value)) != value:
        return value
    simple = value.limit_denominator(_SIMPLE_DENOMINATOR)
    return simple if abs(simple - value) <= _FLOAT_ROUNDING * abs(value) else Fraction(repr(float(value)))


def _parse_entry(entry: Any, name: str) -> Entry:
    value = entry
    if isinstance(entry, ExactComplex):
        value = entry if entry.imag else entry.real
    elif isinstance(entry, str):
        value = numerals.parse_point(numerals.normalize_argument(entry))
    elif isinstance(entry, numbers.Rational) and not isinstance(entry, bool):
        value = Fraction(int(entry.numerator), int(entry.denominator))
    # The exponents are limited, since the exact fraction could exhaust the memory.
    elif isinstance(entry, Decimal) and entry.is_finite() and abs(entry.adjusted()) <= 300:
        value = Fraction(entry)
    # mpmath's tuple is (sign, mantissa, exponent, bit count). Zero, infinity and NaN have no mantissa.
    elif hasattr(entry, "_mpf_") and entry._mpf_[1] and abs(sum(entry._mpf_[2:])) < 1000:
        sign, mantissa, exponent, _ = entry._mpf_
        value = (-1) ** sign * int(mantissa) * Fraction(2) ** int(exponent)
    elif entry is not np.ma.masked:
        value = complex(entry if type(entry) in (float, complex) else as_numeric_array(entry, name))
        value = value if value.imag else value.real
    if value is None or value is np.ma.masked or not (isinstance(value, ExactComplex) or abs(value) < 1.7e308):
        raise ValueError(f"{name} must be finite numbers such as -3, '0.36' or '1/3', got {format_value(entry)}")
    return cast(Entry, value)


def parse_entries(values: Any, name: str) -> list[Entry]:
    """Parse a list, a row or a column. Integers, fractions, decimals and strings are not rounded."""
    if np.ma.is_masked(values):
        raise ValueError(f"{name} must not be masked: set the prior of an unused point to zero")
    array = np.asarray(values, dtype=object)
    if array.ndim == 0 or max(array.shape) != array.size:
        raise ValueError(f"{name} must be a list of numbers, such as [-3, -1, 1, 3], got {format_value(values)}")
    return [_parse_entry(entry, name) for entry in array.flat]


def split_complex(values: list[Entry]) -> tuple[ExactValues, ExactValues]:
    """Return the real and the imaginary parts."""
    has_floats = any(isinstance(entry, float | complex) for entry in values)
    real, imag = tuple(Fraction(e.real) for e in values), tuple(Fraction(e.imag) for e in values)
    return ExactValues(real, has_floats), ExactValues(imag, has_floats)


def require_real(values: list[Entry], name: str) -> ExactValues:
    if nonreal := [entry for entry in values if entry.imag]:
        raise TypeError(f"{name} must be real, got the complex value {complex(nonreal[0])}")
    return split_complex(values)[0]
