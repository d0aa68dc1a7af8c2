"""A binary labeling of the points of a constellation."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from symber.model.array_validation import as_float_array
from symber.model.formatting import format_value
from symber.model.limits import MAX_POINTS
from symber.model.named_labelings import build_named_labels, get_canonical_name
from symber.model.pattern import Pattern
from symber.model.scalar_validation import validate_length, validate_point_count, validate_size
from symber.utils.numerals import label_width
from symber.utils.pickling import construct_public


@dataclass(frozen=True, init=False, repr=False)
class Labeling:
    """The label of each point, from left to right. Bit 0 is the most significant.

    The labels of M points are distinct, and have m = ⌈log₂ M⌉ bits. If M is not a power of two, some m-bit words are
    unused. Gray labels are then the middle M words of the Gray code, natural labels are 0 to M − 1, and the other
    names are rejected.

    Args:
        value: the labels, an M × m matrix of bits, or a name. The names are ``"gray"`` or ``"brgc"`` (binary reflected
            Gray code, the default), ``"natural"`` or ``"nbc"`` (natural binary code), ``"fbc"`` (folded binary code),
            ``"bsgc"`` (binary semi-Gray code), ``"agc"`` (anti-Gray code), ``"3gpp"`` and ``"802.11"``.
        M: the number of points, which a name needs.

    Attributes:
        labels: the labels as integers.
        name: the name of a standard labeling, or None.

    Raises:
        ValueError: if the name is unknown, or the labels are not distinct or do not fit M.

    >>> Labeling("gray", M=4) == Labeling([0, 1, 3, 2]) == Labeling([[0, 0], [0, 1], [1, 1], [1, 0]])
    True
    >>> [p.index for p in Labeling("brgc", M=8).patterns]
    [15, 60, 102]
    >>> Labeling("gray", M=6).labels
    (1, 3, 2, 6, 7, 5)
    """

    labels: tuple[int, ...]
    name: str | None = field(compare=False)

    def __init__(self, value: str | ArrayLike | Labeling = "gray", M: int | None = None) -> None:
        name = None
        if isinstance(value, str):
            name = get_canonical_name(value)
            if M is None:
                raise TypeError(f"the labeling {name!r} needs M, as in Labeling({name!r}, M=8)")
            value = build_named_labels(name, validate_point_count(M))
        elif isinstance(value, Labeling):
            name, value = value.name, value.labels
        object.__setattr__(self, "labels", _parse_labels(value, M))
        object.__setattr__(self, "name", name)

    @classmethod
    def from_patterns(cls, patterns: Iterable[Any], M: int | None = None) -> Labeling:
        """Create the labeling whose bits have these patterns.

        Args:
            patterns: a Pattern, or its index or its bits, for each bit from the most significant.
            M: the number of points, which an index needs.

        Returns:
            The labeling.

        Raises:
            ValueError: if the patterns differ in length, or give two points the same label.

        >>> sb.Labeling.from_patterns([3, 6], M=4).labels
        (0, 1, 3, 2)
        """
        columns = [Pattern(pattern, M) for pattern in patterns]
        sizes = sorted({column.M for column in columns})
        if len(sizes) != 1:
            raise ValueError(f"a labeling needs patterns of one length, got the lengths {sizes}")
        return cls(np.transpose([column.bits for column in columns]))

    @property
    def M(self) -> int:
        """The number of points.

        >>> sb.Labeling("gray", M=8).M
        8
        """
        return len(self.labels)

    @property
    def patterns(self) -> tuple[Pattern, ...]:
        """The pattern of each bit, the most significant first.

        >>> sb.Labeling("gray", M=8).patterns[0]
        Pattern(15, M=8)
        """
        shifts = reversed(range(label_width(self.M)))
        return tuple(Pattern([label >> shift & 1 for label in self.labels]) for shift in shifts)

    @property
    def class_indices(self) -> tuple[int, ...]:
        """The classes of the patterns in increasing order, which is the paper's vector q.

        >>> sb.Labeling("gray", M=8).class_indices
        (1, 2, 6)
        """
        return tuple(sorted(pattern.class_index for pattern in self.patterns))

    @property
    def maxlog_coefficients(self) -> tuple[int, ...]:
        """The sum α of the patterns' coefficients. With m bits, the max-log BER is Σ α_n Q((2n − 1) d √(2γ)) / (m M).

        >>> sb.Labeling("gray", M=8).maxlog_coefficients
        (14, 12, -2, 0, 2, 0, -2)
        """
        return tuple(map(sum, zip(*(p.maxlog_coefficients for p in self.patterns), strict=True)))

    def __repr__(self) -> str:
        return f"Labeling({self.name!r}, M={self.M})" if self.name else f"Labeling({list(self.labels)})"

    def __reduce__(self) -> tuple[Any, ...]:
        return construct_public, ("Labeling", self.name or self.labels, self.M)


def _parse_labels(value: Any, M: int | None) -> tuple[int, ...]:
    validate_size(value, "labels", MAX_POINTS)
    is_boolean = isinstance(value, np.ndarray) and value.dtype.kind == "b"
    array = as_float_array(value.astype(int) if is_boolean else value, "the labels")
    if array.ndim not in (1, 2):
        raise TypeError(f"a labeling is a name, a list of labels or a bit matrix, got {format_value(value)}")
    count = len(array)
    validate_length(count, M, "labels", MAX_POINTS)
    m = label_width(count)
    if array.ndim == 2:
        if array.shape[1] != m:
            raise ValueError(f"{count} points need {m} bits (patterns) each, got {array.shape[1]}")
        if not np.isin(array, (0, 1)).all():
            raise ValueError(f"a bit matrix holds only 0 and 1, got {array[~np.isin(array, (0, 1))][0]:g}")
        array = array @ 2.0 ** np.arange(m - 1, -1, -1)
    if (invalid := array[~np.isin(array, np.arange(2**m))]).size:
        raise ValueError(f"label {invalid[0]:g} is out of range: expected an integer from 0 to {2**m - 1}")
    labels = tuple(int(label) for label in array)
    label, multiplicity = Counter(labels).most_common(1)[0]
    if multiplicity > 1:
        raise ValueError(f"label {label} is repeated: labels must be distinct")
    return labels
