"""A bit pattern: one column of a labeling."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, SupportsIndex

from symber.model import orbits
from symber.model.formatting import format_value
from symber.model.orbits import Symmetry
from symber.model.scalar_validation import validate_integer, validate_length, validate_point_count, validate_size
from symber.utils.pickling import construct_public


@dataclass(frozen=True, init=False, repr=False)
class Pattern:
    """The values that one bit takes on the points of PAM, from left to right.

    A pattern has 2 to 256 bits, with at least one zero and one one.

    Args:
        value: a string or a sequence of bits, or the index: the bits read as a binary number.
        M: the number of points, which an index needs.

    Attributes:
        bits: the values, as a tuple of zeros and ones.

    Raises:
        ValueError: if it has fewer than 2 or more than 256 bits, or only one value.

    >>> p = Pattern(102, M=8)
    >>> p.bits, p.symmetry, p.threshold_indices
    ((0, 1, 1, 0, 0, 1, 1, 0), 'RE', (1, 3, 5, 7))
    >>> p == Pattern("01100110") == Pattern([0, 1, 1, 0, 0, 1, 1, 0])
    True
    """

    bits: tuple[int, ...]

    def __init__(self, value: SupportsIndex | str | Iterable[int] | Pattern, M: int | None = None) -> None:
        bits = _parse_bits(value, M)
        if len(set(bits)) == 1:
            text = format_value("".join(map(str, bits)))
            raise ValueError(f"pattern {text} carries no information: it needs both a zero and a one")
        object.__setattr__(self, "bits", bits)

    @property
    def M(self) -> int:
        """The number of points.

        >>> sb.Pattern("0011").M
        4
        """
        return len(self.bits)

    @property
    def index(self) -> int:
        """The bits read as a binary number, with the leftmost as the most significant.

        >>> sb.Pattern("0011").index
        3
        """
        return int(str(self), 2)

    def reflected(self) -> Pattern:
        """Return the pattern with its bits in reverse order.

        >>> str(sb.Pattern("00010111").reflected())
        '11101000'
        """
        return Pattern(self.bits[::-1])

    def negated(self) -> Pattern:
        """Return the pattern with every bit inverted.

        >>> str(sb.Pattern("0110").negated())
        '1001'
        """
        return Pattern([1 - bit for bit in self.bits])

    @property
    def symmetry(self) -> Symmetry:
        """``"RE"`` (reflected) if the pattern reads the same backwards, ``"ARE"`` (anti-reflected) if reading it
        backwards inverts every bit, and else ``"ASY"`` (asymmetric).

        >>> sb.Pattern("0011").symmetry
        'ARE'
        """
        return orbits.classify_symmetry(self.bits)

    @property
    def threshold_indices(self) -> tuple[int, ...]:
        """Every k, counted from 1, at which the k-th bit differs from the next, so that a threshold lies there.

        >>> sb.Pattern("0011").threshold_indices
        (2,)
        """
        return orbits.find_threshold_indices(self.bits)

    @property
    def maxlog_coefficients(self) -> tuple[int, ...]:
        """The integers a_n in the max-log BER of this bit, Σ a_n Q((2n − 1) d √(2γ)) / M, where 2d is the spacing.

        >>> sb.Pattern("0011").maxlog_coefficients
        (2, 2, 0)
        """
        return orbits.compute_maxlog_coefficients(self.bits)

    @property
    def class_index(self) -> int:
        """The number of the pattern's class in ``pattern_classes``.

        Raises:
            ValueError: unless M is 2, 4, 8 or 16 and half of the bits are ones.

        >>> sb.Pattern("0011").class_index
        1
        """
        if not orbits.has_class_index(self.bits):
            raise ValueError(
                f"pattern {format_value(str(self))} has no class number: "
                "those need a power of two as M, and as many ones as zeros"
            )
        return orbits.build_class_index_map(self.M)[self.bits]

    def __str__(self) -> str:
        return "".join(map(str, self.bits))

    def __repr__(self) -> str:
        return f"Pattern({self.index}, M={self.M})"

    def __reduce__(self) -> tuple[Any, ...]:
        return construct_public, ("Pattern", self.bits)


def _parse_bits(value: Any, M: int | None) -> tuple[int, ...]:
    if isinstance(value, Pattern):
        value = value.bits
    validate_size(value.strip() if isinstance(value, str) else value, "bits in a pattern")
    if isinstance(value, str):
        value = [{"0": 0, "1": 1}.get(character, character) for character in value.strip()]
    try:
        entries = list(value)
    except TypeError:
        return _decode_index(validate_integer(value, "a pattern index"), M)
    validate_length(len(entries), M, "bits in a pattern")
    for entry in entries:
        if hasattr(entry, "__len__") or entry not in (0, 1):
            raise ValueError(f"a pattern holds only the bits 0 and 1, got {format_value(entry)}")
    return tuple(int(entry) for entry in entries)


def _decode_index(index: int, M: int | None) -> tuple[int, ...]:
    if M is None:
        raise TypeError(f"the pattern index {format_value(index)} needs M, as in Pattern(102, M=8)")
    length = validate_point_count(M)
    if not 0 <= index < 2**length:
        raise ValueError(
            f"pattern index {format_value(index)} is out of range for M = {length}: expected 0 to 2^{length} - 1"
        )
    return tuple(index >> shift & 1 for shift in reversed(range(length)))
