"""The partition of a line into cells that maximises the mutual information with a set of bits.

Masses have the axes cell, bit and bit value. The loss of a partition is the equivocation Σ H(bit | cell).

1. Search. Dynamic programming merges adjacent cells of a fine partition, which gives the global optimum among the fine
   edges. If errors are so rare that several edges have the same loss in float64, the smallest |LLR| breaks the tie.
2. Refine. At the optimum, the posterior on an edge has the same cross-entropy with the posteriors of its two cells.
   Newton's method solves these equations, and accepts a step only if it lowers the equivocation.

References:
    B. M. Kurkoski and H. Yagi, "Quantization of binary-input discrete memoryless channels", IEEE Trans. Inf. Theory
        60(8), 4544–4552, 2014.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg import LinAlgError, solve_banded

from symber.model.array_types import FloatArray
from symber.numeric.line.mixture import IndexArray
from symber.utils.progress import track_progress

#: Maps sorted edges to the cell masses and the densities at the edges, each up to a constant factor.
CellFunction = Callable[[FloatArray], tuple[FloatArray, FloatArray]]

FINE_CELL_COUNT = 1024
_MAX_STEPS, _MAX_BACKTRACKS = 40, 6
# Relative to the distance to the nearest edge: the finite-difference step, and the step size at convergence.
_DIFF_STEP, _STEP_TOLERANCE = 1e-6, 1e-8
_TINY = 1e-300
# Two losses are equal within this relative rounding error, or if both underflow.
_ROUNDING, _UNDERFLOW = 1e-14, 1e-290


def _self_information(masses: FloatArray) -> FloatArray:
    """Return −ln P(value | cell), with full relative accuracy near zero."""
    masses = np.maximum(masses, _TINY)
    return np.asarray(np.log1p(masses[..., ::-1] / masses))


def equivocations(masses: FloatArray) -> FloatArray:
    """Return each cell's contribution to Σ H(bit | cell), in bits."""
    return np.asarray((masses * _self_information(masses)).sum(axis=(-2, -1)) / math.log(2))


def compute_edge_density(masses: FloatArray, llr_changes: FloatArray) -> FloatArray:
    """Return the unnormalised optimal number of edges in each narrow cell, given the change of each LLR across it.

    A cell across which L changes by Δ loses about m₀ m₁ / (m₀ + m₁) · Δ² / 24. The optimal density is its cube root.
    """
    reduced_mass = masses[..., 0] * (masses[..., 1] / np.maximum(masses.sum(axis=-1), _TINY))
    return np.asarray(np.cbrt((reduced_mass * llr_changes**2).sum(axis=-1)))


def compute_fine_edges(positions: FloatArray, weights: FloatArray, count: int = FINE_CELL_COUNT) -> FloatArray:
    """Return quantiles of ``weights`` at sorted ``positions``. A small uniform weight guards against underflow."""
    total = np.cumsum(weights + 0.02 * weights.mean() + _TINY)
    return np.unique(np.interp((np.arange(count) + 0.5) / count * total[-1], total, positions))


def find_best_cuts(masses: FloatArray, count: int, abs_llrs: FloatArray) -> IndexArray:
    """Return the indices of the best ``count`` edges between the cells. ``abs_llrs`` is |L| at each edge."""
    size = len(masses)
    # cost[i, j] is the loss of the cells i to j merged. Summing from i avoids cancellation.
    cost = np.full((size, size), np.inf)
    for first in range(size):
        cost[first, first:] = equivocations(np.cumsum(masses[first:], axis=0))
    # min_loss[n][j] is the minimum loss of the cells 0 to j with n cuts.
    min_loss = [cost[0]]
    for _ in track_progress(range(count)):
        min_loss.append((min_loss[-1][:-1, None] + cost[1:]).min(axis=0))
    tolerance = _ROUNDING * min_loss[-1][-1] + _UNDERFLOW
    cuts, last = [], size - 1
    for previous in reversed(min_loss[:-1]):
        losses = previous[:-1] + cost[1:, last]
        ties = np.flatnonzero(losses <= losses.min() + tolerance)
        last = ties[abs_llrs[ties].argmin()]
        cuts.append(last)
    return np.array(cuts[::-1], dtype=np.intp)


def _evaluate(cells: CellFunction, edges: FloatArray) -> tuple[float, FloatArray]:
    """Return the equivocation, and its derivative in each edge divided by the density at that edge."""
    masses, densities = cells(edges)
    slopes = -(densities * np.diff(_self_information(masses), axis=0)).sum(axis=(1, 2))
    return float(equivocations(masses).sum()), np.nan_to_num(slopes / densities.sum(axis=(1, 2)), posinf=0, neginf=0)


def _propose_steps(cells: CellFunction, edges: FloatArray, slopes: FloatArray, deltas: FloatArray) -> list[FloatArray]:
    """Return the Newton step and a more robust diagonal step. The Jacobian is tridiagonal."""
    bands, count = np.zeros((3, len(edges))), len(edges)
    for start in range(min(3, count)):
        perturbed = np.arange(start, count, 3)
        change = np.pad(_evaluate(cells, edges + deltas * np.isin(np.arange(count), perturbed))[1] - slopes, 1)
        bands[:, perturbed] = change[perturbed + np.arange(3)[:, None]] / deltas[perturbed]
    bands[1] = np.where(bands[1] != 0, bands[1], 1)
    try:
        return [-solve_banded((1, 1), bands, slopes), -slopes / np.abs(bands[1])]
    except (LinAlgError, ValueError):
        return [-slopes / np.abs(bands[1])]


def refine_edges(cells: CellFunction, edges: FloatArray, length_scale: float) -> FloatArray:
    """Return the local optimum near ``edges``. ``length_scale`` is the distance over which the densities change."""
    loss, slopes = _evaluate(cells, edges)
    if loss < _UNDERFLOW:
        return edges
    for _ in track_progress(range(_MAX_STEPS), weights=0.7 ** np.arange(_MAX_STEPS)):
        gaps = np.minimum(np.diff(edges, prepend=-np.inf, append=np.inf), length_scale)
        gaps = np.minimum(gaps[:-1], gaps[1:])
        proposals = _propose_steps(cells, edges, slopes, _DIFF_STEP * gaps)
        trials = [step / 4**n for step in proposals for n in range(_MAX_BACKTRACKS)]
        if (np.abs(trials[0]) < _STEP_TOLERANCE * gaps).all():
            break
        for step in trials:
            # The last steps gain less than the rounding error, and must still be accepted.
            if (np.abs(step) < gaps / 2).all() and (state := _evaluate(cells, edges + step))[0] <= loss * (
                1 + _ROUNDING
            ):
                break
        else:
            break
        edges, (loss, slopes) = edges + step, state
    return edges
