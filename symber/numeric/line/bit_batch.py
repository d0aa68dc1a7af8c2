"""The exact BER of several bits of one axis in a single pass of the solver.

At a few gains, the time of ``regions.py`` is the overhead of its NumPy calls. The bits of an axis with distinct points
differ only in the signs of the weights, so each pair of a bit and a gain becomes one row of the same arrays.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from symber.model.array_types import FloatArray
from symber.model.axis import Axis
from symber.numeric.line.mixture import MAX_GAIN, MIN_GAIN, IndexArray, build_mixtures, find_crossing
from symber.numeric.line.regions import (
    MAX_SHARPNESS,
    ExponentialSum,
    Regions,
    isolate_zeros,
    solve_separated,
    store_rows,
)
from symber.numeric.line.tails import error_probability
from symber.utils.progress import track_progress

# Solving each bit alone uses its symmetry and adjacent gains. That is faster for more points or more gains than these,
# or if the number of gains times M² per bit exceeds _MAX_WORK.
MAX_POINT_COUNT, _MAX_GAIN_COUNT, _MAX_WORK = 32, 200, 2048
_BLOCK_ROWS = 2048


class BitBatch:
    """The ``bits`` of an axis whose points are distinct and have positive priors."""

    def __init__(self, axis: Axis, bits: Sequence[int]) -> None:
        self.bits = list(bits)
        self.max_gain_count = min(_MAX_WORK * len(bits) // axis.M**2, _MAX_GAIN_COUNT)
        # Apart from its signs, the mixture of any bit applies to all.
        (self._mixture,) = build_mixtures(axis.select_column(0))
        self.is_resolvable = self._mixture.resolved_gain * (2 * axis.M) ** 2 <= MAX_SHARPNESS
        self._signs = 2.0 * np.array([axis.columns[bit].bits for bit in bits]) - 1
        is_change = np.diff(self._signs) != 0
        # For each bit, the index of the point left of each sign change. The index of the last point is padding.
        changes = np.sort(np.where(is_change, np.arange(axis.M - 1), axis.M - 1))[:, : is_change.sum(axis=1).max()]
        lines = [
            find_crossing(*left, *right) for left, right in pairwise(zip(axis.positions, axis.priors, strict=True))
        ]
        self._middle, self._shift = np.moveaxis(np.array([*lines, (np.inf, 0.0)])[changes], -1, 0)
        self._knots = np.append(self._mixture.points[:-1], np.inf)[changes[:, 1:]]

    def compute_bers(self, g: FloatArray) -> FloatArray:
        """Return the BER with one row per bit and one column per gain."""
        gains = np.maximum(np.fmin(g, MAX_GAIN), MIN_GAIN)
        bit_indices, gain_indices = np.divmod(np.arange(len(self.bits) * len(g)), max(len(g), 1))
        rates = np.empty(len(bit_indices))
        for start in track_progress(range(0, len(rates), _BLOCK_ROWS)):
            block = slice(start, start + _BLOCK_ROWS)
            rates[block] = self._compute_block(bit_indices[block], gains[gain_indices[block]])
        return np.where(np.isnan(g), np.nan, rates.reshape(len(self.bits), len(g)))

    def _compute_block(self, bit_indices: IndexArray, g: FloatArray) -> FloatArray:
        mixture, signs = self._mixture, self._signs[bit_indices]
        regions = Regions(self._middle[bit_indices] + self._shift[bit_indices] / g[:, None], signs[:, 0].copy())
        f = ExponentialSum(mixture.points, mixture.log_weights[:, None], signs.T)
        rows = (g < mixture.resolved_gain).nonzero()[0]
        if rows.size:
            rows = solve_separated(f, g, regions, rows, self._knots[bit_indices[rows]])
        if rows.size:
            store_rows(regions, rows, isolate_zeros(f.select(rows), g[rows]))
        return error_probability(mixture.points, signs * np.abs(mixture.weights), regions, g)
