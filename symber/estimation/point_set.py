"""The points of a constellation at unit energy, with their priors and a nearest-neighbour index."""

import math
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from symber.model.geometry import Geometry
from symber.numeric.channel.receivers import list_symbols
from symber.numeric.line.mixture import IndexArray

#: Real or complex numbers.
SampleArray = NDArray[Any]

#: The possible numbers of candidate points per sample.
_CANDIDATE_COUNTS = 4, 6, 9, 16, 32, 64
# The lookup grid has cells of a quarter of the point spacing, and extends this many half spacings beyond the points.
_GRID_MARGIN, _MAX_GRID_SIZE = 4, 1024
_POSITION_TOLERANCE = 1e-3


def power(values: SampleArray) -> NDArray[np.float64]:
    """Return the squared magnitudes."""
    return np.asarray(values.real**2 + values.imag**2 if np.iscomplexobj(values) else values**2)


def _stack_iq(coords: SampleArray) -> NDArray[np.float64]:
    return np.stack([coords.real, coords.imag], axis=-1)


class PointSet:
    """The distinct points with a nonzero prior."""

    def __init__(self, geometry: Geometry) -> None:
        coords, priors = list_symbols(geometry)
        distinct, indices = np.unique(coords[priors > 0], return_inverse=True)
        if len(distinct) < 2:
            raise ValueError("a fit needs a modulation that sends at least two different points")
        self.coords: SampleArray = distinct if geometry.is_complex else distinct.real
        self.priors = np.bincount(indices, priors[priors > 0])
        self.mean = self.priors @ self.coords
        self.peak = float(np.abs(distinct).max())
        self._tree = KDTree(_stack_iq(distinct))
        #: Half of the median distance from a point to its nearest neighbour.
        self.half_spacing = float(np.median(self.query_nearest(distinct, 2)[0][:, 1])) / 2
        self._lookup_tables: dict[int, IndexArray] = {}

    def query_nearest(self, coords: SampleArray, count: int) -> tuple[Any, Any]:
        """Return the distances and the indices of the nearest points, along a new last axis."""
        return self._tree.query(_stack_iq(coords), k=list(range(1, min(count, len(self.coords)) + 1)))  # type: ignore[no-any-return]

    @cached_property
    def is_collinear(self) -> bool:
        """Whether the points lie on one line."""
        centred = self.coords - self.mean
        return bool(abs(self.priors @ centred**2) > (1 - 1e-9) * (self.priors @ np.abs(centred) ** 2))

    @cached_property
    def symmetry(self) -> int:
        """The number of rotations that leave the points and their priors invariant."""
        outermost = np.count_nonzero(np.abs(self.coords) > self.peak - _POSITION_TOLERANCE * self.half_spacing)
        for order in range(outermost, 1, -1):
            distances, indices = self.query_nearest(self.coords * np.exp(2j * math.pi / order), 1)
            is_invariant = distances.max() < 10 * _POSITION_TOLERANCE * self.half_spacing
            if is_invariant and np.allclose(self.priors[indices[:, 0]], self.priors):
                return order
        return 1

    def count_candidates(self, radius: float) -> int:
        """Return a number of candidates that covers ``radius`` around a sample."""
        probes = _stack_iq(self.coords[:: len(self.coords) // 100 + 1])
        required = self._tree.query_ball_point(probes, radius, return_length=True).max()
        return next((count for count in _CANDIDATE_COUNTS if count >= required), _CANDIDATE_COUNTS[-1])

    @cached_property
    def _grid(self) -> list[NDArray[np.float64]]:
        """The centres of the grid cells, along I and along Q."""
        grids = []
        for values in (self.coords.real, self.coords.imag):
            low, high = values.min() - _GRID_MARGIN * self.half_spacing, values.max() + _GRID_MARGIN * self.half_spacing
            cells = min(round(2 * (high - low) / self.half_spacing), _MAX_GRID_SIZE)
            grids.append(low + (np.arange(cells) + 0.5) * (high - low) / cells)
        return grids

    def lookup_nearest(self, samples: SampleArray, count: int) -> IndexArray:
        """Return the indices of the points near each sample, along a new first axis.

        They come from a lookup table over a grid, which is many times faster than a query of the tree.
        """
        i_grid, q_grid = self._grid
        if count not in self._lookup_tables:
            centres = np.add.outer(i_grid, 1j * q_grid).ravel()
            self._lookup_tables[count] = np.ascontiguousarray(self.query_nearest(centres, count)[1].T)
        column, row = (
            np.clip((values - grid[0]) / (grid[1] - grid[0]) + 0.5, 0, len(grid) - 1).astype(np.intp)
            for values, grid in ((samples.real, i_grid), (samples.imag, q_grid))
        )
        return np.asarray(self._lookup_tables[count].take(column * len(q_grid) + row, axis=1))


get_point_set = lru_cache(maxsize=16)(PointSet)
