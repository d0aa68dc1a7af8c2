"""The thresholds of the max-log demodulator, from the upper envelope of the log-likelihoods of the points.

With equal priors they are midpoints. With unequal priors they move, and as the SNR falls, points with small priors are
hidden below the envelope one after another. A hidden point never reappears.
"""

import math
from fractions import Fraction
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from symber.model.array_types import FloatArray
from symber.model.axis import Axis
from symber.numeric.line.mixture import MIN_GAIN, IndexArray, find_crossing
from symber.numeric.line.nearest import get_class_indices
from symber.numeric.line.threshold_curves import MergeEvent


class _Point(NamedTuple):
    position: Fraction
    prior: Fraction
    bit: int
    rank: int
    axis_index: int


class _Edge(NamedTuple):
    """The boundary between two visible points, with its threshold id if the bit changes there."""

    middle: float
    shift: float
    threshold_id: int | None


def _create_edge(left: _Point, right: _Point, threshold_id: int | None) -> _Edge:
    return _Edge(*find_crossing(left.position, left.prior, right.position, right.prior), threshold_id)


class Envelope:
    def __init__(self, points: list[_Point]) -> None:
        self.first_sign = 2.0 * points[0].bit - 1
        self.indices = tuple(a.rank for a, b in pairwise(points) if a.bit != b.bit)
        ids = {k: i for i, k in enumerate(self.indices)}
        edges = [_create_edge(a, b, ids.get(a.rank)) for a, b in pairwise(points)]
        self._merges: list[MergeEvent] = []
        #: The gains at which points become hidden, in descending order.
        self.hiding_gains: list[float] = []
        lines = [self._tabulate_lines(edges)]
        #: For each gain interval, highest first, the axis indices of the points on the envelope.
        self.visible = [tuple(point.axis_index for point in points)]
        while max(hidden_at := self._compute_hiding_gains(edges), default=0) > MIN_GAIN:
            self.hiding_gains.append(max(hidden_at))
            points, edges = self._hide(points, edges, [g > self.hiding_gains[-1] * (1 - 1e-13) for g in hidden_at])
            lines.append(self._tabulate_lines(edges))
            self.visible.append(tuple(point.axis_index for point in points))
        self._middle, self._shift = np.moveaxis(np.array(lines), -1, 0)
        self.asymptote = self._middle[0], self._shift[0]
        self.resolved_gain = self.hiding_gains[0] if self.hiding_gains else 0.0

    @staticmethod
    def _compute_hiding_gains(edges: list[_Edge]) -> list[float]:
        """Return the gain at which the two boundaries of each inner point meet."""
        return [(a.shift - b.shift) / (b.middle - a.middle) for a, b in pairwise(edges)]

    def _tabulate_lines(self, edges: list[_Edge]) -> FloatArray:
        lines = np.full((len(self.indices), 2), math.nan)
        for edge in edges:
            if edge.threshold_id is not None:
                lines[edge.threshold_id] = edge.middle, edge.shift
        return lines

    def _hide(self, points: list[_Point], edges: list[_Edge], hidden: list[bool]) -> tuple[list[_Point], list[_Edge]]:
        visible = [i for i, is_hidden in enumerate([False, *hidden, False]) if not is_hidden]
        joined = []
        for left, right in pairwise(visible):
            ids = tuple(edge.threshold_id for edge in edges[left:right] if edge.threshold_id is not None)
            survivor = ids[len(ids) // 2] if len(ids) % 2 else None
            joined.append(edge := _create_edge(points[left], points[right], survivor))
            if len(ids) > 1:
                gain = self.hiding_gains[-1]
                self._merges.append(MergeEvent(gain, ids, edge.middle + edge.shift / gain, survivor))
        return [points[i] for i in visible], joined

    def find_merges(self, min_gain: float = 0.0) -> list[MergeEvent]:
        return self._merges

    def find_intervals(self, g: FloatArray) -> IndexArray:
        """Return, for each gain, the index of its interval in ``visible``."""
        return np.searchsorted(-np.array(self.hiding_gains), -g)

    def lines(self, threshold_id: int) -> list[tuple[float, float, float]]:
        """Return (lowest gain, middle, shift) for each gain interval in which a threshold is real, lowest first."""
        middle, shift = self._middle[:, threshold_id], self._shift[:, threshold_id]
        intervals = zip([*self.hiding_gains, 0.0], middle, shift, strict=True)
        survived = {merge.gain for merge in self._merges if merge.survivor == threshold_id}
        lines: list[tuple[float, float, float]] = []
        for line in sorted(interval for interval in intervals if not math.isnan(interval[1])):
            if not lines or line[1:] != lines[-1][1:] or line[0] in survived:
                lines.append(line)
        return lines

    def evaluate(self, g: FloatArray, ids: IndexArray | None = None) -> FloatArray:
        interval = self.find_intervals(g)
        shift = self._shift[interval]
        values = self._middle[interval] + np.where(shift == 0, 0, shift / g[:, None])
        return np.asarray(values if ids is None else values[:, ids])


@lru_cache(maxsize=256)
def build_envelopes(axis: Axis) -> tuple[Envelope, ...]:
    ranks = {x: rank for rank, x in enumerate(axis.positions, 1)}
    result = []
    for column in axis.columns:
        # Of coinciding points the most probable decides, and a tie decides for one.
        entries = sorted(zip(axis.positions, axis.priors, column.bits, range(axis.M), strict=True))
        points = {x: _Point(x, prior, bit, ranks[x], i) for x, prior, bit, i in entries if prior}
        result.append(Envelope(list(points.values())))
    return tuple(result)


@lru_cache(maxsize=256)
def _build_class_envelope(axis: Axis, bit: int, value: int) -> Envelope:
    entries = sorted((axis.positions[i], axis.priors[i], i) for i in get_class_indices(axis, bit, value))
    return Envelope(list({x: _Point(x, prior, value, 0, i) for x, prior, i in entries}.values()))


def find_visible_points(axis: Axis, bit: int, value: int, g: float) -> list[tuple[Fraction, Fraction]]:
    """Return the position and prior of each point on the envelope of the points whose bit equals ``value``."""
    envelope = _build_class_envelope(axis, bit, value)
    return [(axis.positions[i], axis.priors[i]) for i in envelope.visible[envelope.find_intervals(np.array([g]))[0]]]
