"""Properties of a pattern's bits, and their orbits under reflection and negation."""

from functools import cache
from itertools import combinations
from math import comb
from typing import Literal

from symber.model.limits import MAX_CLASS_SIZE
from symber.model.scalar_validation import is_power_of_two, validate_power_of_two

Symmetry = Literal["RE", "ARE", "ASY"]
Bits = tuple[int, ...]


def classify_symmetry(bits: Bits) -> Symmetry:
    mirrored = {a == b for a, b in zip(bits, reversed(bits), strict=True)}
    if len(mirrored) == 2:
        return "ASY"
    return "RE" if True in mirrored else "ARE"


def find_threshold_indices(bits: Bits) -> tuple[int, ...]:
    return tuple(k for k in range(1, len(bits)) if bits[k - 1] != bits[k])


def compute_maxlog_coefficients(bits: Bits) -> tuple[int, ...]:
    coefficients = [0] * (len(bits) - 1)
    for k in find_threshold_indices(bits):
        # Crossing a threshold makes an error for points with the bit of the near side, and undoes
        # one for the others.
        for side in (bits[k - 1 :: -1], bits[k:]):
            for n, bit in enumerate(side):
                coefficients[n] += 1 if bit == side[0] else -1
    return tuple(coefficients)


def has_class_index(bits: Bits) -> bool:
    """Classes are numbered as in the paper, among the balanced patterns with a power of two as their length."""
    return is_power_of_two(len(bits)) and 2 * sum(bits) == len(bits)


def count_classes(M: int) -> dict[Symmetry, int]:
    """Return the number of classes of each symmetry, without enumerating them."""
    reflected = comb(M // 2, M // 4) if validate_power_of_two(M, "M") > 2 else 0
    antireflected = 2 ** (M // 2)
    asymmetric = comb(M, M // 2) - reflected - antireflected
    return {"RE": reflected // 2, "ARE": antireflected // 2, "ASY": asymmetric // 4}


@cache
def enumerate_orbits(M: int) -> tuple[tuple[Bits, ...], ...]:
    """Return the orbits of the balanced patterns, in the order of their class indices."""
    if M > MAX_CLASS_SIZE:
        raise ValueError(
            f"classes are enumerated up to M = {MAX_CLASS_SIZE}; M = {M} has {sum(count_classes(M).values()):,} of them"
        )
    distinct = set()
    for ones in combinations(range(1, M), M // 2):
        bits = tuple(int(i in ones) for i in range(M))
        negated = tuple(1 - bit for bit in bits)
        distinct.add(tuple(sorted({bits, negated, bits[::-1], negated[::-1]})))
    keys = {o: (classify_symmetry(o[0]) == "ASY", compute_maxlog_coefficients(o[0]), o) for o in distinct}
    return tuple(sorted(keys, key=keys.__getitem__))


@cache
def build_class_index_map(M: int) -> dict[Bits, int]:
    return {bits: number for number, orbit in enumerate(enumerate_orbits(M), 1) for bits in orbit}
