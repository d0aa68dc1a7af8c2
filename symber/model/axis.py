"""One axis of a modulation in exact arithmetic, which is the input of every solver."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from symber.model.array_types import FloatArray
from symber.model.exact_values import ExactValues
from symber.model.pattern import Pattern

MIN_GAP = 1e-7
#: The relative difference below which two rounded points are equal.
ROUNDING_TOLERANCE = 2.0**-50


class Alphabet(NamedTuple):
    """The points at unit energy with their priors. ``bits`` has one row per point."""

    points: NDArray[Any]
    priors: FloatArray
    bits: NDArray[np.bool_]


@dataclass(frozen=True)
class Axis:
    """The points sorted from left to right.

    A point lies at ``(position + offset) / sqrt(energy)`` in the unit-energy scale. Equally spaced points
    get the positions 1 − M, 3 − M, …, M − 1, so that midpoints and distances are exact in floating point. Other
    positions are the input points divided by ``unit``.
    """

    positions: tuple[Fraction, ...]
    priors: tuple[Fraction, ...]
    columns: tuple[Pattern, ...]
    offset: Fraction
    energy: Fraction
    unit: Fraction
    #: The input points and priors, from left to right.
    exact_inputs: tuple[ExactValues, ExactValues]

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        # An axis is the key of every solver cache, and fractions are slow to hash.
        return hash((self.positions, self.priors, self.columns, self.offset, self.energy))

    @property
    def M(self) -> int:
        return len(self.positions)

    @cached_property
    def labels(self) -> tuple[int, ...]:
        """The label of each point, from left to right."""
        return tuple(int("".join(map(str, row)), 2) for row in zip(*(c.bits for c in self.columns), strict=True))

    @property
    def energy_factor(self) -> Fraction:
        """The ratio of the symbol energy to the energy of this axis."""
        return self.energy / _mean_square(self.positions, self.priors, self.offset)

    @cached_property
    def alphabet(self) -> Alphabet:
        points = np.array([float(x + self.offset) for x in self.positions]) / math.sqrt(self.energy)
        bits = np.transpose([column.bits for column in self.columns]).astype(bool)
        return Alphabet(points, np.array(self.priors, dtype=float), bits)

    @cached_property
    def rationalized(self) -> "Axis":
        """The same axis with each float replaced as in ``ExactValues.rationalize``."""
        points, weights = (column.rationalize() for column in self.exact_inputs)
        factor = ExactValues((self.energy_factor,), any(column.has_floats for column in self.exact_inputs))
        return build_axis(points, weights, self.columns, factor.rationalize().values[0])

    def select_column(self, column: int) -> "Axis":
        """Return the axis with only this bit column."""
        return replace(self, columns=(self.columns[column],))

    @cached_property
    def is_lattice(self) -> bool:
        return self.positions == get_pam_levels(len(self.positions))

    @cached_property
    def is_uniform(self) -> bool:
        """Whether the points are equally spaced and equiprobable."""
        return self.is_lattice and len(set(self.priors)) == 1

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Up to 0.5.0, ``exact_inputs`` was called ``given``.
        vars(self).update({"exact_inputs" if key == "given" else key: value for key, value in state.items()})


def get_pam_levels(M: int) -> tuple[int, ...]:
    return tuple(range(1 - M, M, 2))


def _mean_square(positions: tuple[Fraction, ...], priors: tuple[Fraction, ...], offset: Fraction) -> Fraction:
    return sum((p * (x + offset) ** 2 for x, p in zip(positions, priors, strict=True)), Fraction(0))


def _normalize_points(points: list[Fraction], is_rounded: bool) -> tuple[list[Fraction], Fraction, Fraction]:
    """Return the positions of the sorted points without rounding noise, with their offset and unit."""
    M, largest = len(points), max(map(abs, points))
    noise = Fraction(ROUNDING_TOLERANCE) * largest if is_rounded else 0
    centre, step = (points[0] + points[-1]) / 2, (points[-1] - points[0]) / (2 * M - 2)
    levels = get_pam_levels(M)
    if step > MIN_GAP * largest and all(
        abs(point - centre - level * step) <= noise for point, level in zip(points, levels, strict=True)
    ):
        return [Fraction(level) for level in levels], centre / step if abs(centre) > noise else Fraction(0), step
    merged = points[:1]
    for left, right in pairwise(points):
        if noise < right - left < MIN_GAP * largest:
            raise ValueError(
                f"points {float(left)!r} and {float(right)!r} differ by less than {MIN_GAP:g} of the largest point: "
                "make them equal or increase their distance"
            )
        merged.append(right if right - left > noise else merged[-1])
    power_of_two = Fraction(2) ** (math.frexp(largest)[1] - M.bit_length() + 1)
    return [point / power_of_two for point in merged], Fraction(0), power_of_two


@lru_cache(maxsize=256)
def _build_unlabeled_axis(points: ExactValues, weights: ExactValues) -> tuple[list[int], Axis]:
    """Return the sort order of the points and their unlabeled axis, which all labelings share."""
    order = sorted(range(len(points.values)), key=lambda i: points.values[i])
    positions, offset, unit = _normalize_points([points.values[i] for i in order], points.is_rounded)
    total = sum(weights.values)
    priors = tuple(weights.values[i] / total for i in order)
    if len({x for x, prior in zip(positions, priors, strict=True) if prior}) < 2:
        raise ValueError("a modulation needs at least two distinct points with a prior above zero")
    points, weights = (ExactValues(tuple(c.values[i] for i in order), c.has_floats) for c in (points, weights))
    energy = _mean_square(tuple(positions), priors, offset)
    return order, Axis(tuple(positions), priors, (), offset, energy, unit, (points, weights))


def build_axis(
    points: ExactValues, weights: ExactValues, patterns: tuple[Pattern, ...], energy_factor: Fraction | int
) -> Axis:
    """Build an axis. ``patterns`` are in the order of ``points``."""
    order, axis = _build_unlabeled_axis(points, weights)
    columns = tuple(Pattern([pattern.bits[i] for i in order]) for pattern in patterns)
    return replace(axis, columns=columns, energy=axis.energy * energy_factor)
