"""The errors within square cells that a boundary of the exact demodulator may cut: steps 3 and 4 of ``tiles.py``.

In a cell, the mixtures of the ones and of the zeros are polynomials, given by their values at Chebyshev points.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre
from numpy.typing import NDArray

from symber.model.array_types import FloatArray
from symber.model.errors import ConvergenceError
from symber.numeric.line.mixture import IndexArray
from symber.numeric.plane.blas import matmul

# A cell spans [−1, 1] in local coordinates. These matrices act on the values at the nodes.
NODES = chebyshev.chebpts2(13)
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(NODES, len(NODES) - 1))
_TO_SLOPE = chebyshev.chebder(_TO_COEFFICIENTS)
_TO_INTEGRAL = chebyshev.chebint(_TO_COEFFICIENTS, lbnd=-1)
WEIGHTS = _TO_INTEGRAL.sum(axis=0)
_TO_THIRDS = chebyshev.chebvander((NODES + np.array([[-2], [0], [2]])).ravel() / 3, len(NODES) - 1) @ _TO_COEFFICIENTS
_LINES, _LINE_WEIGHTS = legendre.leggauss(9)

# In a simple cell, the slope of L varies by less than this factor.
_MAX_SLOPE_RATIO = 2.0
_NEWTON_STEPS = 2
# Rounding decides the sign of a smaller L.
_NOISE = 1e-13
_MAX_DEPTH, _MAX_CELLS = 30, 20_000
# The indices of the two classes, and of the row of weights that defines L.
ONE, ZERO, NET = 0, 1, 0


class Cells(NamedTuple):
    """``values`` has the axes cell, class (one, zero), weight row, y and x. ``area`` is that of a local unit square."""

    bit: IndexArray
    values: FloatArray
    area: FloatArray

    def select(self, mask: NDArray[np.bool_]) -> "Cells":
        return Cells(self.bit[mask], self.values[mask], self.area[mask])

    @property
    def masses(self) -> FloatArray:
        return np.asarray(self.values @ WEIGHTS @ WEIGHTS * self.area[:, None, None])

    def subdivide(self) -> "Cells":
        n, (count, classes, rows) = len(NODES), self.values.shape[:3]
        fine = (_TO_THIRDS @ self.values @ _TO_THIRDS.T).reshape(count, classes, rows, 3, n, 3, n)
        values = fine.transpose(0, 3, 5, 1, 2, 4, 6).reshape(-1, classes, rows, n, n)
        return Cells(np.repeat(self.bit, 9), values, np.repeat(self.area / 9, 9))


def select_error_masses(masses: FloatArray) -> FloatArray:
    """Return the errors in cells where L has one sign: the masses of the smaller class. A tie decides for one."""
    decides_one = masses[..., ONE, [NET]] >= masses[..., ZERO, [NET]]
    return np.asarray(masses * np.stack([~decides_one, decides_one], axis=-2))


def _find_zeros(ones: FloatArray, zeros: FloatArray) -> FloatArray:
    """Find the zero of L in each row, along which L rises. If the zero lies outside, return the nearer end."""
    difference = ones - zeros
    right = (difference < 0).sum(axis=1)
    x, rows = np.where(right == 0, -1.0, 1.0), np.flatnonzero((right > 0) & (right < len(NODES)))
    right = right[rows]
    before, after = (np.log(np.abs(ones[rows, node] / zeros[rows, node])) for node in (right - 1, right))
    low, high = NODES[right - 1], NODES[right]
    root = low + (high - low) * np.clip(np.nan_to_num(before / (before - after), nan=0.5), 0, 1)
    crossing = difference[rows].T
    coefficients, slopes = (matmul(crossing.T, matrix.T).T for matrix in (_TO_COEFFICIENTS, _TO_SLOPE))
    for _ in range(_NEWTON_STEPS):
        basis = chebyshev.chebvander(root, len(NODES) - 1).T
        step = np.einsum("nr,nr->r", basis, coefficients) / np.einsum("nr,nr->r", basis[:-1], slopes)
        root = np.clip(root - np.nan_to_num(step), low, high)
    x[rows] = root
    return x


def _integrate_basis(x: FloatArray) -> FloatArray:
    """Return the weights of the nodes for the integral from −1 to each x."""
    return matmul(chebyshev.chebvander(x, len(NODES)), _TO_INTEGRAL)


class _Strip(NamedTuple):
    """The part of each cell between its bottom or top and the height ``edge``, in which one class is in error."""

    edge: FloatArray
    is_at_bottom: NDArray[np.bool_]

    @property
    def weights(self) -> FloatArray:
        """The quadrature weights in y for an integral over the strip."""
        below = _integrate_basis(self.edge)
        return np.where(self.is_at_bottom[:, None], below, WEIGHTS - below)


def _find_strip(smaller: FloatArray, larger: FloatArray) -> _Strip:
    """Find the part of one side of each cell on which the ``smaller`` mixture is below the ``larger`` one."""
    # The slope determines the end at which the strip lies. The sign is unreliable where the boundary meets a corner.
    is_at_bottom = larger[:, 0] / smaller[:, 0] > larger[:, -1] / smaller[:, -1]
    rising = np.where(is_at_bottom[:, None], smaller, larger)
    falling = np.where(is_at_bottom[:, None], larger, smaller)
    return _Strip(_find_zeros(rising, falling), is_at_bottom)


def _integrate_strip(values: FloatArray, low: FloatArray, high: FloatArray) -> FloatArray:
    """Return the errors between two heights of each cell, where the boundary crosses every line once."""
    count, n = len(values), len(NODES)
    half_height = (high - low)[:, None] / 2
    heights = low[:, None] + half_height * (_LINES + 1)
    to_lines = matmul(chebyshev.chebvander(heights.ravel(), n - 1), _TO_COEFFICIENTS)
    line_values = to_lines.reshape(count, 1, 1, -1, n) @ values
    ones, zeros = line_values[:, ONE], line_values[:, ZERO]
    boundary = _find_zeros(ones[:, NET].reshape(-1, n), zeros[:, NET].reshape(-1, n))
    left_weights = _integrate_basis(boundary).reshape(count, -1, n)
    # The axes are cell, row of weights, line and node.
    one_errors = np.einsum("crln,cln->crl", ones, left_weights)
    zero_errors = np.einsum("crln,cln->crl", zeros, WEIGHTS - left_weights)
    return np.asarray(np.stack([one_errors, zero_errors], axis=1) @ _LINE_WEIGHTS * half_height[..., None])


def _integrate_simple(cells: Cells) -> FloatArray:
    """Return the errors in simple cells in which L rises along x.

    Such a cell has up to three strips. Where L is positive on the left side, it is so on the entire line, and the zeros
    are in error. Where it is negative on the right side, the ones are. The boundary crosses the strip in between.
    """
    ones, zeros = cells.values[:, ONE, NET], cells.values[:, ZERO, NET]
    one_strip = _find_strip(smaller=ones[..., -1], larger=zeros[..., -1])
    zero_strip = _find_strip(smaller=zeros[..., 0], larger=ones[..., 0])
    line_sums = cells.values @ WEIGHTS
    # The axes are cell, class, row of weights and y.
    uncrossed = np.einsum("ckry,kcy->ckr", line_sums, [one_strip.weights, zero_strip.weights])
    low = np.maximum(*(np.where(strip.is_at_bottom, strip.edge, -1) for strip in (one_strip, zero_strip)))
    high = np.minimum(*(np.where(strip.is_at_bottom, 1, strip.edge) for strip in (one_strip, zero_strip)))
    return np.asarray((uncrossed + _integrate_strip(cells.values, low, high)) * cells.area[:, None, None])


def _has_one_sign(values: FloatArray, differences: FloatArray) -> NDArray[np.bool_]:
    """Return whether the values keep their sign along the first axis, with a margin for what lies between two nodes."""
    margin = np.abs(differences).max(axis=0) / 2
    return np.asarray((values.min(axis=0) > margin) | (values.max(axis=0) < -margin))


def _sample_llrs(cells: Cells) -> FloatArray:
    """Return L at every second node, which is enough to classify the cell. The axes are y, x and cell."""
    mixtures = np.moveaxis(cells.values[:, :, NET, ::2, ::2], 0, -1)
    ones, zeros = np.maximum(np.ascontiguousarray(mixtures), 1e-300)
    return np.asarray(np.log(ones / zeros))


def _orient_cells(cells: Cells) -> tuple[Cells, FloatArray]:
    """Transpose and mirror each cell so that L rises most steeply along x. Also return its coarse LLRs."""
    llrs = _sample_llrs(cells)
    x_change = (llrs[:, -1] - llrs[:, 0]).sum(axis=0)
    y_change = (llrs[-1] - llrs[0]).sum(axis=0)
    transpose = np.abs(y_change) > np.abs(x_change)
    mirror = np.where(transpose, y_change, x_change) < 0
    llrs = np.where(transpose, llrs.swapaxes(0, 1), llrs)
    llrs = np.where(mirror, llrs[:, ::-1], llrs)
    values = cells.values.copy()
    values[transpose] = values[transpose].swapaxes(-1, -2)
    values[mirror] = values[mirror][..., ::-1]
    return cells._replace(values=values), llrs


def _classify_cells(llrs: FloatArray) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Return masks of the oriented cells that have one sign, and of the others that are simple."""
    count = llrs.shape[-1]
    sides = llrs[:, [0, -1]]
    x_steps = np.diff(llrs, axis=1)
    side_steps = np.diff(sides, axis=0)
    all_steps = np.vstack([x_steps.reshape(-1, count), side_steps.reshape(-1, count)])
    is_noise = np.abs(llrs).max(axis=(0, 1)) < _NOISE
    has_one_sign = _has_one_sign(llrs.reshape(-1, count), all_steps) | is_noise

    is_monotonic = (side_steps > 0).all(axis=0) | (side_steps < 0).all(axis=0)
    crosses_sides_once = (is_monotonic | _has_one_sign(sides, side_steps)).all(axis=0)
    slopes = (x_steps / np.diff(NODES[::2])[:, None]).reshape(-1, count)
    has_steady_slope = _MAX_SLOPE_RATIO * slopes.min(axis=0) > np.abs(slopes).max(axis=0)
    return has_one_sign, crosses_sides_once & has_steady_slope & ~has_one_sign


def _bound_error(cells: Cells, masses: FloatArray, is_ber: bool) -> FloatArray:
    """Bound the error of a wrong decision in a cell: by the smaller mixture, and for a BER by their difference too."""
    smaller = masses[:, :, NET].min(axis=1)
    if not is_ber:
        return np.asarray(smaller)
    difference = np.abs(cells.values[:, ONE, NET] - cells.values[:, ZERO, NET]).max(axis=(1, 2))
    return np.asarray(np.minimum(smaller, 4 * cells.area * difference))


def integrate_cells(cells: Cells, tolerances: FloatArray, is_ber: bool) -> FloatArray:
    """Return the errors of each bit in ``cells``. ``tolerances`` has the absolute error per cell for each bit."""
    errors = np.zeros((len(tolerances), *cells.values.shape[1:3]))
    simple = []
    for _ in range(_MAX_DEPTH):
        cells, llrs = _orient_cells(cells)
        has_one_sign, is_simple = _classify_cells(llrs)
        masses = cells.masses
        is_negligible = ~is_simple & (_bound_error(cells, masses, is_ber) < tolerances[cells.bit])
        is_done = has_one_sign | is_negligible
        np.add.at(errors, cells.bit[is_done], select_error_masses(masses[is_done]))
        simple.append(cells.select(is_simple))
        cells = cells.select(~is_done & ~is_simple)
        if not 0 < 9 * len(cells.bit) <= _MAX_CELLS:
            break
        cells = cells.subdivide()
    if len(cells.bit):
        raise ConvergenceError(f"the decision boundaries could not be resolved in {len(cells.bit)} cells")
    crossed = Cells(*map(np.concatenate, zip(*simple, strict=True)))
    if len(crossed.bit):
        np.add.at(errors, crossed.bit, _integrate_simple(crossed))
    return errors
