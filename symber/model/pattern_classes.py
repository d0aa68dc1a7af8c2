"""Classes of patterns with equal PBER, and the labelings that differ in their classes."""

from dataclasses import dataclass
from functools import cache
from itertools import combinations

from symber.model.labeling import Labeling
from symber.model.orbits import Symmetry, build_class_index_map, enumerate_orbits
from symber.model.pattern import Pattern
from symber.model.scalar_validation import validate_power_of_two

MAX_LABELING_SIZE = 8


@dataclass(frozen=True)
class PatternClass:
    """A set of patterns that are equivalent under reflection and negation. They have the same BER.

    Attributes:
        index: the number of the class, from 1.
        patterns: its members, by increasing index.

    >>> sb.pattern_classes(4)[0].patterns
    (Pattern(3, M=4), Pattern(12, M=4))
    """

    index: int
    patterns: tuple[Pattern, ...]

    @property
    def representative(self) -> Pattern:
        """The member with the smallest index.

        >>> sb.pattern_classes(4)[0].representative
        Pattern(3, M=4)
        """
        return self.patterns[0]

    @property
    def symmetry(self) -> Symmetry:
        """The ``symmetry`` that all its patterns have.

        >>> sb.pattern_classes(4)[0].symmetry
        'ARE'
        """
        return self.representative.symmetry

    @property
    def maxlog_coefficients(self) -> tuple[int, ...]:
        """The ``maxlog_coefficients`` that all its patterns have.

        >>> sb.pattern_classes(4)[0].maxlog_coefficients
        (2, 2, 0)
        """
        return self.representative.maxlog_coefficients


def pattern_classes(M: int) -> tuple[PatternClass, ...]:
    """Return the classes of patterns of M-PAM. The patterns of one class have the same BER.

    Args:
        M: the number of points, a power of two up to 16.

    Returns:
        A tuple of classes. The symmetric ones come first, and each group runs from best to worst at high SNR. That is
        the lexicographic order of the max-log coefficients, and the smaller pattern index breaks a tie.

    Raises:
        ValueError: if M is not 2, 4, 8 or 16.

    >>> [c.representative.index for c in pattern_classes(4)]
    [3, 6, 5]
    """
    return _build_classes(validate_power_of_two(M, "for classes of patterns, M"))


@cache
def _build_classes(M: int) -> tuple[PatternClass, ...]:
    return tuple(PatternClass(q, tuple(map(Pattern, members))) for q, members in enumerate(enumerate_orbits(M), 1))


@cache
def list_distinct_labelings(M: int) -> tuple[Labeling, ...]:
    """Return one labeling for each possible multiset of class indices, sorted by those indices."""
    if validate_power_of_two(M, "to list the labelings, M") > MAX_LABELING_SIZE:
        raise ValueError(f"labelings are enumerated up to M = {MAX_LABELING_SIZE}, got M = {M}")
    indices = build_class_index_map(M)
    # Negating a column changes no class, so every column may start with a zero.
    columns = [p for c in pattern_classes(M) for p in c.patterns if p.bits[0] == 0]
    labelings: dict[tuple[int, ...], Labeling] = {}
    for patterns in combinations(columns, M.bit_length() - 1):
        key = tuple(sorted(indices[p.bits] for p in patterns))
        if key not in labelings and len(set(zip(*(p.bits for p in patterns), strict=True))) == M:
            labelings[key] = Labeling.from_patterns(patterns)
    return tuple(labelings[key] for key in sorted(labelings))
