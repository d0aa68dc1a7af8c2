"""The arguments of the implicit functions as an ``Axis``, and the zero that each threshold index k denotes."""

import math
from bisect import bisect_right
from fractions import Fraction
from functools import lru_cache
from itertools import pairwise

from symber.model.axis import Axis
from symber.model.axis import build_axis as build_exact_axis
from symber.model.exact_values import ExactValues
from symber.model.pattern import Pattern
from symber.numeric.line.mixture import build_mixtures
from symber.symbolic.roots.implicit_derivatives import Constellation


@lru_cache(maxsize=256)
def build_axis(constellation: Constellation) -> Axis | None:
    """Return the axis of exact levels and priors, or None if a modulation could not have them."""
    bits, levels, priors = constellation
    if min(priors) < 0 or any(right < left for left, right in pairwise(levels)) or not any(priors):
        return None
    try:
        return build_exact_axis(
            ExactValues(tuple(levels), False), ExactValues(tuple(priors), False), (Pattern(bits),), 1
        )
    except ValueError:
        return None


def has_one_position(constellation: Constellation) -> bool:
    """Return whether all points that are sent coincide, so that the BER is the same at every gain."""
    _, levels, priors = constellation
    return min(priors) >= 0 and len({level for level, prior in zip(levels, priors, strict=True) if prior}) == 1


def compute_guessing_error(constellation: Constellation) -> Fraction:
    """Return the BER at the gain 0: the total prior of the less probable bit value."""
    bits, _, priors = constellation
    return Fraction(min(sum(p for bit, p in zip(bits, priors, strict=True) if bit == value) for value in "01"))


def find_neighbours(axis: Axis, k: int) -> list[int]:
    """Return the nearest points with a nonzero net prior on each side of threshold ``k``. A side may have none."""
    net = build_mixtures(axis)[0].net
    last_at_position = {x: index for index, x in enumerate(axis.positions) if x in net}
    indices = list(last_at_position.values())
    split = bisect_right(indices, k - 1)
    return indices[max(split - 1, 0) : split + 1]


def find_threshold_id(axis: Axis, k: int) -> int | None:
    """Return the tracker's id of threshold ``k``, or None if zero priors have removed its sign change."""
    indices, left = build_mixtures(axis)[0].indices, [point + 1 for point in find_neighbours(axis, k) if point < k]
    return indices.index(left[0]) if left and left[0] in indices else None


def locate_removed_threshold(axis: Axis, k: int) -> Fraction | float:
    """Return a level at which the terms of a threshold without a sign change cancel or vanish in the BER."""
    neighbours, levels = find_neighbours(axis, k), axis.exact_inputs[0].values
    if len(neighbours) == 2:
        return (levels[neighbours[0]] + levels[neighbours[1]]) / 2
    return math.inf if neighbours and neighbours[0] < k else -math.inf
