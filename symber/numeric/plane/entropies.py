"""Equivocations of two-dimensional constellations, as differences of entropies on a grid.

Points are scaled by √γ here, so that a point s has the density exp(−|y − s|²) / π. That is a product of a factor in
x and one in y, so a mixture on a grid is a matrix product. The integrands are smooth, and the error of the
trapezoidal rule falls exponentially with the inverse of the step.
"""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from symber.model.array_types import FloatArray
from symber.model.planar_geometry import ComplexArray
from symber.numeric.plane.blas import matmul

#: The grid steps for quadrature errors of 1e-11, 1e-8 and 1e-3 bits.
FINE_STEP, MEDIUM_STEP, COARSE_STEP = 3 / 32, 0.14, 0.5
_GRID_ELEMENTS, _FEW_POINTS = 1 << 16, 32


def compute_cutoff(step: float) -> float:
    """Return the distance from a point beyond which its density contributes less than the quadrature error."""
    # The quadrature error is about exp(−2.6 / step), and the density is truncated at e⁻⁴ times that.
    return math.sqrt(4 + 2.6 / step)


def _build_grid(centres: FloatArray, step: float) -> FloatArray:
    """Return the multiples of ``step`` within the cutoff distance of any centre."""
    count = math.ceil(compute_cutoff(step) / step)
    return np.asarray(np.unique(np.unique(np.floor(centres / step))[:, None] + np.arange(-count, count + 2)) * step)


def _iter_bands(heights: FloatArray, step: float) -> Iterator[tuple[FloatArray, NDArray[np.bool_]]]:
    """Yield groups of adjacent grid lines, each with a mask of the points within the cutoff distance."""
    lines, cutoff = _build_grid(heights, step), compute_cutoff(step)
    band = np.floor(lines / cutoff) if len(heights) > _FEW_POINTS else np.zeros(len(lines))
    for index in np.unique(band):
        group = lines[band == index]
        if (near := (heights > group[0] - cutoff) & (heights < group[-1] + cutoff)).any():
            yield group, near


def _sum_entropy(density: FloatArray) -> float:
    return -float((density * np.log(np.maximum(density, 1e-300))).sum())


def equivocation(points: ComplexArray, joint: FloatArray, classes: FloatArray | None, step: float) -> float:
    """Return H(X | Y) in bits, where ``joint[i, n]`` is the prior of symbol n if it lies at point i, else 0.

    With ``classes``, which has a row of priors for each value of each bit, it is Σ H(bit | Y).
    """
    total = 0.0
    for band, near in _iter_bands(points.imag, step):
        dx2 = (_build_grid(points[near].real, step) - points[near, None].real) ** 2
        x_pdf, priors = np.exp(-dx2), joint[near].sum(axis=1)
        for lines in np.array_split(band, math.ceil(len(band) * dx2.shape[1] / _GRID_ELEMENTS)):
            dy2 = (lines[:, None] - points[near].imag) ** 2
            y_pdf = np.exp(-dy2)
            mixture = _sum_entropy(matmul(y_pdf * priors, x_pdf))
            if classes is None:
                # Each symbol's density is a product, so its entropy needs no two-dimensional grid.
                mass, entropy = y_pdf.sum(axis=0) * priors, np.array(list(map(_sum_entropy, joint[near])))
                y_terms = (y_pdf * dy2).sum(axis=0) * priors + y_pdf.sum(axis=0) * entropy
                total += y_terms @ x_pdf.sum(axis=1) + mass @ (x_pdf * dx2).sum(axis=1) - mixture
            else:
                total += sum(_sum_entropy(matmul(y_pdf * row, x_pdf)) for row in classes[:, near])
                total -= len(classes) // 2 * mixture
    return total * step**2 / (math.pi * math.log(2))
