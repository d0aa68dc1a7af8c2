"""One bit of a modulation as a signed sum of Gaussians, whose zeros are the thresholds."""

import math
from collections import defaultdict
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from symber.model.array_types import FloatArray
from symber.model.axis import Axis

IndexArray = NDArray[np.intp]

# Below this gain the BER has reached its limit, and every threshold follows a power of the gain.
MIN_GAIN = 1e-40
MAX_GAIN = 1e300


@dataclass(frozen=True, eq=False)
class Mixture:
    """The distinct points with a positive prior, and the joint probability of each with a zero and with a one.

    ``ranks`` has, for each position, the number of points of the modulation up to and including it.
    """

    positions: tuple[Fraction, ...]
    zeros: tuple[Fraction, ...]
    ones: tuple[Fraction, ...]
    ranks: tuple[int, ...]

    @cached_property
    def net(self) -> dict[Fraction, Fraction]:
        """P(bit 1) − P(bit 0) at each point where that is not zero."""
        entries = zip(self.positions, self.zeros, self.ones, strict=True)
        return {x: one - zero for x, zero, one in entries if one != zero}

    @cached_property
    def points(self) -> FloatArray:
        return np.array(list(self.net), dtype=float)

    @cached_property
    def weights(self) -> FloatArray:
        return np.array(list(self.net.values()), dtype=float)

    @cached_property
    def log_weights(self) -> FloatArray:
        return np.asarray(np.log(np.abs(self.weights) / np.abs(self.weights).max(initial=0)))

    @cached_property
    def floor(self) -> Fraction:
        """The error floor from coinciding points at infinite SNR."""
        return sum(map(min, self.zeros, self.ones), Fraction(0))

    @cached_property
    def changes(self) -> IndexArray:
        """The index in ``points`` that lies left of each sign change."""
        return np.flatnonzero(np.diff(self.weights > 0))

    @cached_property
    def indices(self) -> tuple[int, ...]:
        """The k of each threshold."""
        rank = dict(zip(self.positions, self.ranks, strict=True))
        positions = list(self.net)
        return tuple(rank[positions[i]] for i in self.changes)

    @property
    def first_sign(self) -> float:
        """The decision as x → −∞: 1 for a one, −1 for a zero. A tie decides for one."""
        return float(np.sign(self.weights[0])) if self.net else 1.0

    @cached_property
    def centre(self) -> Fraction:
        return (min(self.net) + max(self.net)) / 2 if self.net else Fraction(0)

    @cached_property
    def is_symmetric(self) -> bool:
        """Whether the sum is even or odd about ``centre``."""
        twice = 2 * self.centre
        return any(all(self.net.get(twice - x) == sign * w for x, w in self.net.items()) for sign in (1, -1))

    @cached_property
    def resolved_gain(self) -> float:
        """The gain above which a threshold depends only on its two adjacent points, to within e⁻⁴⁴."""
        if len(self.points) < 2:
            return MIN_GAIN
        # At a threshold, the third point is weaker than the two neighbours by at least exp(−2 g gap²), so g gap² = 22
        # gives e⁻⁴⁴. Unequal weights raise it by their ratio and move the threshold towards it: hence their term.
        return float((22 - 2 * self.log_weights.min()) / np.diff(self.points).min() ** 2)

    @cached_property
    def asymptote(self) -> tuple[FloatArray, FloatArray]:
        """``(middle, shift)``: at high SNR the thresholds lie at middle + shift / g."""
        neighbours = list(pairwise(self.net.items()))
        lines = [find_crossing(*neighbours[i][0], *neighbours[i][1]) for i in self.changes]
        middle, shift = np.reshape(lines, (-1, 2)).T
        return middle, shift


def find_crossing(left: Fraction, p_left: Fraction, right: Fraction, p_right: Fraction) -> tuple[float, float]:
    """Return ``(middle, shift)``: the two weighted Gaussians are equal at middle + shift / g."""
    ratio = abs(p_left / p_right)
    logarithm = math.log1p(ratio - 1) if ratio >= 1 else -math.log1p(1 / ratio - 1)
    return float((left + right) / 2), logarithm / float(2 * (right - left))


@lru_cache(maxsize=256)
def build_mixtures(axis: Axis) -> tuple[Mixture, ...]:
    return tuple(_build_mixture(axis.positions, axis.priors, column.bits) for column in axis.columns)


@lru_cache(maxsize=256)
def _build_mixture(positions: tuple[Fraction, ...], priors: tuple[Fraction, ...], bits: tuple[int, ...]) -> Mixture:
    mass: dict[Fraction, list[Fraction]] = defaultdict(lambda: [Fraction(0), Fraction(0)])
    ranks = {x: rank for rank, x in enumerate(positions, 1)}
    for x, prior, bit in zip(positions, priors, bits, strict=True):
        if prior:
            mass[x][bit] += prior
    zeros, ones = zip(*mass.values(), strict=True)
    return Mixture(tuple(mass), zeros, ones, tuple(ranks[x] for x in mass))
