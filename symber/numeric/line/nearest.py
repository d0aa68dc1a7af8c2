"""Intervals on which the nearest one and the nearest zero are constant. The max-log LLR is linear on each."""

from bisect import bisect_left
from collections.abc import Sequence
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

from symber.model.axis import Axis


class NearestInterval(NamedTuple):
    """An interval up to ``end`` (None for the last), with the indices of its nearest zero and one in their classes."""

    end: Fraction | None
    zero: int
    one: int


def get_class_indices(axis: Axis, bit: int, value: int) -> list[int]:
    """Return the indices of the points with a positive prior whose bit equals ``value``, from left to right."""
    return [i for i, label in enumerate(axis.columns[bit].bits) if label == value and axis.priors[i]]


def find_intervals(zeros: Sequence[Fraction], ones: Sequence[Fraction]) -> list[NearestInterval]:
    """Partition the line for two sorted classes of positions, at the midpoints of adjacent points of each class."""
    midpoints = [[(left + right) / 2 for left, right in pairwise(levels)] for levels in (zeros, ones)]
    ends = sorted({*midpoints[0], *midpoints[1]})
    inner = [NearestInterval(end, bisect_left(midpoints[0], end), bisect_left(midpoints[1], end)) for end in ends]
    return [*inner, NearestInterval(None, len(zeros) - 1, len(ones) - 1)]
