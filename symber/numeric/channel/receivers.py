"""The decision regions of an ideal link at one SNR, and the loss of symbols that impairments have displaced.

Positions are complex, at unit energy. Symbols are numbered as in ``list_symbols``. A loss is a row: the error
probability of each bit, their mean, or the symbol error probability.
"""

import math
from functools import reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from symber.model.array_types import FloatArray
from symber.model.axis import Axis
from symber.model.geometry import Geometry, SeparableGeometry
from symber.model.planar_geometry import ComplexArray, PlanarGeometry
from symber.numeric.channel.interference import Disturbance
from symber.numeric.line.envelope import build_envelopes
from symber.numeric.line.mixture import IndexArray, find_crossing
from symber.numeric.line.solver import track_regions
from symber.numeric.plane import polygons
from symber.numeric.plane.planar import get_planar_solver

#: A position lies on a boundary if its distance is below this fraction of the peak amplitude.
BOUNDARY_TOLERANCE = 2e-15
# A tail below this fraction of a sum is lost in rounding.
_NEGLIGIBLE = 1e-17


def list_symbols(geometry: Geometry) -> tuple[ComplexArray, FloatArray]:
    """Return the position and prior of each symbol. With two axes, the Q level varies fastest."""
    first, *second = geometry.alphabets
    if not second:
        return first.points + 0j, first.priors
    return np.add.outer(first.points, 1j * second[0].points).ravel(), np.outer(first.priors, second[0].priors).ravel()


class Slicer(NamedTuple):
    """The decision regions of one axis. ``losses`` has the axes transmitted level, region and column."""

    cuts: FloatArray
    losses: FloatArray

    def mean_losses(self, x: FloatArray, levels: IndexArray, noise_std: float, resolution: float) -> FloatArray:
        """Return the loss in the region of each x, plus the change across each cut times the tail beyond that cut.

        The cuts are visited outwards from x. Losses lie in [0, 1] and the tails decrease, so the last tail bounds the
        remainder, and the sum stops when it is negligible. An x within ``resolution`` of a cut lies on it.
        """
        region, count = np.searchsorted(self.cuts, x), len(self.cuts)
        total, changes = self.losses[levels, region], np.diff(self.losses, axis=1)
        for direction in (1, -1):
            rows, cut = np.arange(len(x)), region - (direction < 0)
            while (active := (cut >= 0) & (cut < count)).any():
                rows, cut = rows[active], cut[active]
                distance = np.abs(self.cuts[cut] - x[rows])
                tails = ndtr(np.where(distance > resolution, -distance / noise_std, 0))
                sums = total[rows] + direction * tails[:, None] * changes[levels[rows], cut]
                total[rows] = sums
                keep = tails > _NEGLIGIBLE * np.abs(sums).min(axis=1)
                rows, cut = rows[keep], cut[keep] + direction
        return np.asarray(total)

    def mean_isi_loss(
        self, x: FloatArray, levels: IndexArray, priors: FloatArray, disturbance: Disturbance
    ) -> FloatArray:
        """Return the mean loss at the positions ``x`` for a zero-mean ``disturbance``."""
        distances, changes = self.cuts - x[:, None], np.diff(self.losses, axis=1)[levels] * priors[:, None, None]
        total, is_above = priors @ self.losses[levels, np.searchsorted(self.cuts, x)], distances >= 0
        for column, change in enumerate(np.moveaxis(changes, 2, 0)):
            total[column] += disturbance.sum_tails(distances[is_above], change[is_above])
            total[column] -= disturbance.negate().sum_tails(-distances[~is_above], change[~is_above])
        return np.asarray(total)


def _build_slicer(axis: Axis, snr: float, error_kind: str) -> Slicer:
    """Build a slicer whose columns are the bits of the axis, or its level if ``error_kind`` is "ser"."""
    g = np.array([snr / float(axis.energy)])
    if error_kind == "ser":
        envelope = build_envelopes(axis)[0]
        decided = envelope.visible[envelope.find_intervals(g)[0]]
        points = [(axis.positions[i], axis.priors[i]) for i in decided]
        lines = (find_crossing(*left, *right) for left, right in pairwise(points))
        cuts = np.array([middle + shift / g[0] for middle, shift in lines])
        is_error = np.not_equal.outer(np.arange(axis.M), decided)[..., None]
    else:
        # The error rate of displaced points is not stationary in the thresholds, so it needs the tracked ones.
        by_bit = [track_regions(axis, bit, g, error_kind == "exact") for bit in range(len(axis.columns))]
        cuts = np.unique([cut for regions in by_bit for cut in regions.boundaries[0] if cut < np.inf])
        counts = (np.searchsorted(regions.boundaries[0], [-np.inf, *cuts], side="right") for regions in by_bit)
        decides_one = [(n % 2 == 0) == (regions.first_sign[0] > 0) for n, regions in zip(counts, by_bit, strict=True)]
        is_error = axis.alphabet.bits[:, None] != np.transpose(decides_one)
    return Slicer((cuts + float(axis.offset)) / math.sqrt(axis.energy), is_error * 1.0)


class SeparableReceiver:
    def __init__(self, geometry: SeparableGeometry, snr: float, error_kind: str, per_bit: bool) -> None:
        self.noise_std, self._is_ser = math.sqrt(0.5 / snr), error_kind == "ser"
        self._resolution = BOUNDARY_TOLERANCE * math.sqrt(geometry.peak_energy)
        self.slicers = geometry.map_axes(lambda axis: _build_slicer(axis, snr, error_kind))
        for index, (cuts, losses) in enumerate([] if self._is_ser else self.slicers):
            # Map the bits of the axis to those of a symbol, or to their mean.
            mapping = np.array([[key == (index, bit) for key in geometry.order] for bit in range(losses.shape[2])])
            self.slicers[index] = Slicer(cuts, losses @ (mapping if per_bit else mapping.mean(axis=1, keepdims=True)))

    @property
    def lines(self) -> tuple[ComplexArray, FloatArray]:
        """The boundaries, as normals and distances from the origin."""
        normals = [np.full(len(slicer.cuts), 1j**index) for index, slicer in enumerate(self.slicers)]
        return np.concatenate(normals), np.concatenate([slicer.cuts for slicer in self.slicers])

    def split_levels(self, sent: IndexArray) -> tuple[IndexArray, ...]:
        return np.unravel_index(sent, [len(slicer.losses) for slicer in self.slicers])

    def mean_loss(self, positions: ComplexArray, sent: IndexArray, weights: FloatArray) -> FloatArray:
        axes = zip(self.slicers, (positions.real, positions.imag), self.split_levels(sent), strict=False)
        losses = [slicer.mean_losses(x, levels, self.noise_std, self._resolution) for slicer, x, levels in axes]
        total = reduce(lambda first, second: first + second * (1 - first if self._is_ser else 1), losses)
        return np.asarray(np.einsum("n,nc->c", weights, total))


class PlanarReceiver:
    """A receiver that decides for the most probable symbol of a two-dimensional constellation."""

    def __init__(self, plane: PlanarGeometry, snr: float, error_kind: str, per_bit: bool) -> None:
        self._solver, self._scale = get_planar_solver(plane), math.sqrt(2 * snr)
        self._edges = self._solver.find_edges(self._scale)
        self._resolution = BOUNDARY_TOLERANCE * math.sqrt(plane.peak_energy)
        priors, bits = self._solver.priors, self._solver.bits
        if error_kind == "ser":
            is_error = np.not_equal.outer(np.arange(len(bits)), priors.argmax(axis=1))[..., None]
        else:
            is_error = bits[:, None] != self._solver.decided_bits
        self._losses = is_error * 1.0 if per_bit else is_error.mean(axis=2, keepdims=True)

    @property
    def lines(self) -> tuple[ComplexArray, FloatArray]:
        first, normals = self._solver.points[self._edges.first], self._edges.normal
        return normals, self._edges.offset / self._scale + (first * normals.conj()).real

    def mean_loss(self, positions: ComplexArray, sent: IndexArray, weights: FloatArray) -> FloatArray:
        points, losses = self._solver.points * self._scale, self._losses[sent] * weights[:, None, None]
        received = positions * self._scale, self._resolution * self._scale
        return polygons.mean_losses(points, self._solver.log_priors, self._edges, losses, *received)
