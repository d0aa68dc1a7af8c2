"""Soft reads of an eye: the LLRs of the cells between read thresholds, the information rate, and the best reads."""

import math

import numpy as np
from scipy.special import entr, log_ndtr, logsumexp

from symber.analysis.eye_model import EyeModel
from symber.model.array_types import FloatArray
from symber.numeric import partition
from symber.numeric.adaptive_fit import fit_piecewise

# In standard deviations. The noise beyond this adds less than 1e-18 to a rate.
_CUTOFF = 9.0


def _build_grid(model: EyeModel, count: int) -> FloatArray:
    """Return ``count`` equally spaced samples within ``_CUTOFF`` of each level."""
    return np.unique(model.levels.means + np.outer(np.linspace(-_CUTOFF, _CUTOFF, count), model.levels.sigmas))


def compute_cell_llrs(model: EyeModel, reads: FloatArray) -> FloatArray:
    """Use logarithms and the nearer tail, because the probability of a distant cell underflows."""
    ends = model.standardize_edges(reads)
    low, high = ends[:, :-1], ends[:, 1:]
    inner, outer = log_ndtr(np.minimum(high, -low)), log_ndtr(np.minimum(low, -high))
    with np.errstate(all="ignore"):
        log_masses = np.log(model.levels.priors)[:, None] + inner + np.log(-np.expm1(outer - inner))
        zeros, ones = ([logsumexp(log_masses[bits == value], axis=0) for bits in model.bits.T] for value in (0, 1))
        return np.transpose(np.subtract(ones, zeros))


def compute_read_rate(model: EyeModel, reads: FloatArray | None, bit: int | None) -> float:
    """Sum the equivocation over the cells, or integrate it over y by an adaptive fit if ``reads`` is None."""
    bits = list(range(model.bits.shape[1])) if bit is None else [bit]

    def equivocations(by_level: FloatArray) -> FloatArray:
        return partition.equivocations(model.sum_by_bit(by_level)[:, bits])

    if reads is not None:
        equivocation = equivocations(model.compute_masses(reads)).sum()
    else:
        knots = _build_grid(model, 7)
        equivocation = fit_piecewise(
            lambda y: equivocations(model.compute_densities(y))[:, None],
            knots[:-1],
            np.diff(knots),
            lambda panels: panels.error[:, 0] * panels.width > 1e-13,
            parts=2,
        ).integral[0]
    priors = model.levels.priors if bit is None else model.sum_by_bit(model.levels.priors[:, None])[0, bits]
    return max(float(entr(priors).sum() / math.log(2) - equivocation), 0.0)


def find_best_reads(model: EyeModel, count: int, bit: int | None) -> FloatArray:
    """Select the best ``count`` of a fine set of candidate edges, and refine them with Newton's method."""
    bits, levels = list(range(model.bits.shape[1])) if bit is None else [bit], model.levels

    def evaluate_cells(edges: FloatArray) -> tuple[FloatArray, FloatArray]:
        masses, densities = model.compute_masses(edges), model.compute_densities(edges)
        return model.sum_by_bit(masses)[:, bits], model.sum_by_bit(densities)[:, bits]

    with np.errstate(all="ignore"):
        # Sample around each threshold as well as each level, since in an open eye the two are far apart.
        zeros = np.concatenate([model.thresholds[index] for index in bits])
        zeros = zeros[np.abs(zeros) < np.abs(levels.means).max() + _CUTOFF]
        unit = float(levels.sigmas.min())
        # Eight times as many samples as candidates, and 41 more within two standard deviations of each threshold.
        y = np.union1d(_build_grid(model, 8192 // len(model.bits)), np.add.outer(zeros, unit * np.linspace(-2, 2, 41)))
        # L is infinite for a constant bit, and jumps across a wide gap. Clip it, so that neither attracts all edges.
        llr_steps = np.nan_to_num(np.diff(model.compute_llrs(y)[:, bits], axis=0)).clip(-100, 100)
        edge_density = partition.compute_edge_density(evaluate_cells(y)[0][1:-1], llr_steps)
        candidates = np.union1d(partition.compute_fine_edges((y[1:] + y[:-1]) / 2, edge_density), zeros)
        # Bits that change between the same two levels share a threshold, up to rounding.
        candidates = candidates[np.diff(candidates, prepend=-np.inf) > 1e-6 * unit]
        reliability = np.abs(model.compute_llrs(candidates)[:, bits]).min(axis=1)
        reads = candidates[partition.find_best_cuts(evaluate_cells(candidates)[0], count, reliability)]
        return partition.refine_edges(evaluate_cells, reads, unit)
