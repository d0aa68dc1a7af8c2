"""The errors of the exact demodulator in two dimensions, on a grid of square cells.

Points are scaled by √γ here, so that a point s has the density exp(−|y − s|²) / π. Let f₁ and f₀ be the mixtures
of the points with a positive and a negative net prior, and L = ln(f₁ / f₀). The BER is the integral of the smaller.

1. Tile. Cells cover only the area in which both mixtures are significant. A Gaussian is a product of a factor in x
   and one in y, so matrix products give the mass and the bounds of each mixture in every cell at once. If the bounds
   do not overlap, the entire mass of the smaller mixture is in error.
2. Fit. In each other cell, both mixtures become polynomials, through their values at Chebyshev points.
3. Split. A cell is simple if L rises steadily along x or along y, and the boundary leaves each of the two other
   sides at most once. The boundary is then the graph of a smooth function. Any other cell is cut into nine, until
   its parts are simple, have one sign, or are negligible.
4. Integrate. In a simple cell, Newton's method finds the boundary on a few lines, the polynomials are integrated up
   to it, and a Gauss rule adds the lines.

No integrand has a kink, since each cell is crossed in the direction in which its boundary has no tangent.
"""

import math
from collections.abc import Iterator
from functools import reduce
from typing import NamedTuple

import numpy as np

from symber.model.array_types import FloatArray
from symber.model.planar_geometry import ComplexArray
from symber.numeric.line.mixture import IndexArray
from symber.numeric.plane.blas import matmul
from symber.numeric.plane.cells import NET, NODES, ONE, WEIGHTS, ZERO, Cells, integrate_cells, select_error_masses
from symber.utils.progress import track_progress

#: A rotation that is not a symmetry of any constellation, so that no boundary runs along the side of a cell.
ROTATION = np.exp(0.3217j)
# At the distance r from its point, a Gaussian changes by exp(2 r h) over a cell of the width h. The polynomials
# approximate it to 1e-9 for this r · h, where r is the distance of the boundary plus the noise width.
_MAX_RH, _NOISE_WIDTH, _MAX_CELL_WIDTH = 3.3, 1.5, 1.0
# The cells per side of a tile, which use the same nearest points, and the array elements per batch of tiles.
_TILE_CELLS, _BATCH_ELEMENTS = 8, 1 << 17
# All values are scaled by exp(_LOG_SCALE), so that terms significant to a BER of 1e-300 do not underflow.
_LOG_SCALE = 100.0
# Cells extend to where the errors fall below exp(−_MARGIN) times the tolerance.
_MARGIN = 3


def _cover_discs(centres: ComplexArray, radii: FloatArray, size: float) -> ComplexArray:
    """Return the lower left corners of the tiles that any of these discs touches."""
    centre_tiles = np.floor(centres.real / size) + 1j * np.floor(centres.imag / size)
    tile_radii = np.ceil(radii / size)
    tiles = []
    for radius in np.unique(tile_radii):
        offsets = np.arange(-radius, radius + 1)
        square = np.add.outer(offsets, 1j * offsets)
        tiles.append(np.add.outer(np.unique(centre_tiles[tile_radii == radius]), square).ravel())
    return np.asarray(np.unique(np.concatenate(tiles)) * size)


def _iter_batches(
    tiles: ComplexArray, points: ComplexArray, size: float, cutoff: float
) -> Iterator[tuple[ComplexArray, IndexArray]]:
    """Yield batches of tiles, each tile with equally many points: all within ``cutoff``, padded with the nearest."""
    for part in track_progress(np.array_split(tiles, math.ceil(len(tiles) * len(points) / _BATCH_ELEMENTS / 8))):
        from_centre = points - (part[:, None] + size * (1 + 1j) / 2)
        x_gaps = np.maximum(np.abs(from_centre.real) - size / 2, 0)
        y_gaps = np.maximum(np.abs(from_centre.imag) - size / 2, 0)
        gaps = np.hypot(x_gaps, y_gaps)
        counts = (gaps < cutoff).sum(axis=1)
        # A tile with only one point in range has no error. Tiles with similar counts are batched together.
        order = np.argsort(counts)
        order = order[counts[order] > 1]
        if not order.size:
            continue
        batch_count = math.ceil(counts[order].sum() * _TILE_CELLS * len(NODES) / _BATCH_ELEMENTS)
        for batch in track_progress(np.array_split(order, min(batch_count, len(order)))):
            yield part[batch], np.argsort(gaps[batch], axis=1)[:, : counts[batch].max()]


class _TileBatch:
    """A batch of tiles, each with the Gaussians of its nearby points at ``offsets`` from its corner.

    ``weights`` has the axes tile, bit, class, row and point. ``width`` is the cell width.
    """

    def __init__(self, offsets: ComplexArray, weights: FloatArray, width: float) -> None:
        self._weights = weights
        self._area = (width / 2) ** 2
        nodes = width * (np.arange(_TILE_CELLS)[:, None] + (NODES + 1) / 2)
        # The two factors of each Gaussian, with the axes tile, cell, node and point.
        self._x_pdf = np.exp(_LOG_SCALE / 2 - (nodes[:, :, None] - offsets.real[:, None, None]) ** 2)
        self._y_pdf = np.exp(_LOG_SCALE / 2 - (nodes[:, :, None] - offsets.imag[:, None, None]) ** 2)

    @staticmethod
    def _sum_mixtures(weights: FloatArray, x_pdf: FloatArray, y_pdf: FloatArray) -> FloatArray:
        """Sum weight · in_y · in_x over the points, for each pair of a y and an x. Those two become the last axes."""
        padding = (1,) * (weights.ndim - 2)
        products = weights[..., None, :] * y_pdf.reshape(len(y_pdf), *padding, *y_pdf.shape[1:])
        sums = matmul(products.reshape(len(weights), -1, weights.shape[-1]), x_pdf.swapaxes(1, 2))
        return sums.reshape(*weights.shape[:-1], y_pdf.shape[1], x_pdf.shape[1])

    def _bound_mixtures(self, extreme: np.ufunc) -> FloatArray:
        """Bound both mixtures by the minimum or maximum of each factor. The axes are tile, bit, class, y and x."""
        x_pdf, y_pdf = (reduce(extreme, np.moveaxis(factor, 2, 0)) for factor in (self._x_pdf, self._y_pdf))
        return self._sum_mixtures(self._weights[:, :, :, NET], x_pdf, y_pdf)

    def classify_cells(self, tolerances: FloatArray) -> tuple[FloatArray, IndexArray]:
        """Return each bit's errors in the cells with one sign, and the (tile, bit, y, x) of the remaining cells."""
        masses = self._area * self._sum_mixtures(self._weights, WEIGHTS @ self._x_pdf, WEIGHTS @ self._y_pdf)
        # The axes become tile, bit, y, x, class and row.
        masses = np.moveaxis(masses, (2, 3), (4, 5))
        lowest, highest = self._bound_mixtures(np.minimum), self._bound_mixtures(np.maximum)
        overlap = (highest[:, :, ONE] > lowest[:, :, ZERO]) & (highest[:, :, ZERO] > lowest[:, :, ONE])
        significant = np.minimum(masses[..., ONE, NET], masses[..., ZERO, NET]) > tolerances[:, None, None]
        undecided = overlap & significant
        errors = (select_error_masses(masses) * ~undecided[..., None, None]).sum(axis=(0, 2, 3))
        return errors, np.argwhere(undecided)

    def iter_cells(self, indices: IndexArray) -> Iterator[Cells]:
        """Yield the polynomial fits of the cells at ``indices``, in batches."""
        count = _BATCH_ELEMENTS // len(NODES) ** 2
        for start in range(0, len(indices), count):
            tile, bit, y, x = indices[start : start + count].T
            values = self._sum_mixtures(self._weights[tile, bit], self._x_pdf[tile, x], self._y_pdf[tile, y])
            yield Cells(bit, values, np.full(len(bit), self._area))


class _Support(NamedTuple):
    """The area in which the errors of one bit are significant: discs between its ones and its zeros."""

    #: A lower bound on the logarithm of its BER.
    log_ber: float
    #: Errors farther than this from either class are negligible.
    distance: float
    centres: ComplexArray
    radii: FloatArray


def _find_support(points: ComplexArray, net: FloatArray, tolerance: float, min_ber: float) -> _Support:
    ones, zeros = points[net > 0, None], points[net < 0]
    half_gaps = np.abs(ones - zeros) / 2
    min_priors = np.minimum.outer(net[net > 0], -net[net < 0])
    # The BER is at least that of any single pair, whose tail exceeds exp(−half²) / (2 + 4 half).
    log_tails = np.log(min_priors / (2 + 4 * half_gaps)) - half_gaps**2
    log_ber = max(np.max(log_tails, initial=-np.inf), math.log(max(min_ber, 1e-305)))
    squared_cutoff = _MARGIN - log_ber - math.log(tolerance)
    is_near = half_gaps**2 < squared_cutoff
    radii = np.sqrt(squared_cutoff - half_gaps[is_near] ** 2)
    return _Support(log_ber, math.sqrt(max(squared_cutoff, 0)), ((ones + zeros) / 2)[is_near], radii)


def integrate_errors(
    points: ComplexArray, net: FloatArray, tolerance: float, min_ber: FloatArray, common: FloatArray | None = None
) -> FloatArray:
    """Return the mass of each class of points on the wrong side of the boundary, for several bits at once.

    ``net`` has a row for each bit: P(one) − P(zero) at each of the distinct points. The result has the axes bit, class
    (one, zero) and row. The first row weights the points by |net|, and a second by ``common`` if that is passed.

    The error per cell is at most ``tolerance`` times max(BER, ``min_ber``) of its bit. Without ``common``, this holds
    only for the sum of the two classes, which is stationary in the boundaries.
    """
    points = points * ROTATION
    rows = np.stack([np.abs(net)] if common is None else [np.abs(net), common], axis=1)
    weights = np.stack([rows * (net > 0)[:, None], rows * (net < 0)[:, None]], axis=1) / math.pi
    total = np.zeros(weights.shape[:3])
    by_bit = [_find_support(points, row, tolerance, floor) for row, floor in zip(net, min_ber, strict=True)]
    tolerances = np.array([math.exp(_LOG_SCALE + s.log_ber) * tolerance if s.radii.size else np.inf for s in by_bit])
    supports = [s for s in by_bit if s.radii.size]
    if not supports:
        return total
    boundary_distance = math.sqrt(max(0, *(-s.log_ber for s in supports)))
    width = min(_MAX_CELL_WIDTH, _MAX_RH / (boundary_distance + _NOISE_WIDTH))
    centres = np.concatenate([s.centres for s in supports])
    radii = np.concatenate([s.radii for s in supports])
    size = _TILE_CELLS * width
    for corners, near in _iter_batches(
        _cover_discs(centres, radii, size), points, size, max(s.distance for s in supports)
    ):
        tiles = _TileBatch(points[near] - corners[:, None], np.moveaxis(weights[..., near], 3, 0), width)
        errors, undecided = tiles.classify_cells(tolerances)
        total += errors
        for cells in tiles.iter_cells(undecided):
            total += integrate_cells(cells, tolerances, is_ber=common is None)
    return total * math.exp(-_LOG_SCALE)
