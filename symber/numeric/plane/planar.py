"""Error rates and equivocations of two-dimensional constellations, at one SNR γ = Es/N0 at a time."""

import math
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.special import entr

from symber.model.array_types import FloatArray
from symber.model.planar_geometry import ComplexArray, PlanarGeometry
from symber.numeric.adaptive_fit import fit_piecewise
from symber.numeric.line.regions import ExponentialSum, isolate_zeros
from symber.numeric.line.tails import error_probability
from symber.numeric.plane import entropies, polygons, tiles

# Outside these SNRs every result has reached its limit, even for the closest points that are allowed.
MIN_SNR, MAX_SNR = 1e-30, 1e19
# The error allowed per cell, relative to the result. Few cells reach it.
_TOLERANCE = 1e-9
# A point is balanced if its priors for a one and for a zero differ by less than this fraction.
_BALANCED = 1e-3
# Beyond this γ, rounding the points would move a boundary by a significant fraction of the noise width.
_MAX_BALANCED_SNR = 1e9
# A decision whose relative advantage over a guess is below this carries less than 1e-10 bits.
_MIN_ADVANTAGE = 1e-6


def _probability_one(offsets: ComplexArray, net: FloatArray, snr: float) -> float:
    """Return the probability of deciding for one if the origin is sent, from the exact regions on parallel lines.

    This is for a point with no weight in L. The boundary near it depends on far points, whose densities underflow.
    """
    # The lines extend to where the density is exp(−cutoff²), which is below rounding.
    rotated, cutoff = offsets[net != 0] * tiles.ROTATION, 6.0
    order, net = np.argsort(rotated.real), net[net != 0]
    rotated, net = rotated[order], net[order]

    def integrand(v: FloatArray) -> FloatArray:
        log_weights = np.log(np.abs(net))[:, None] - (math.sqrt(snr) * rotated.imag[:, None] - v) ** 2
        # Insert the origin with a negligible weight, so that the regions around it are found too.
        index, gain = np.searchsorted(rotated.real, 0), np.full(len(v), snr)
        log_weights = np.insert(log_weights - log_weights.max(axis=0), index, -1e300, axis=0)
        signs = np.insert(np.sign(net), index, np.sign(net[min(index, len(net) - 1)]))
        regions = isolate_zeros(ExponentialSum(np.insert(rotated.real, index, 0), log_weights, signs), gain)
        return np.asarray(error_probability(np.zeros(1), -np.ones(1), regions, gain) * np.exp(-v * v))[:, None]

    low = np.arange(-cutoff, cutoff, 1.5)
    width = np.full(len(low), 1.5)
    panels = fit_piecewise(integrand, low, width, lambda p: p.error[:, 0] * p.width > _TOLERANCE / 8, parts=4)
    return float(panels.integral[0]) / math.sqrt(math.pi)


class PlanarSolver:
    """``points`` are distinct and have positive priors. ``priors[i, n]`` is that of symbol n if it lies at point i."""

    def __init__(self, plane: PlanarGeometry) -> None:
        points, priors, self.bits = plane.alphabet
        self.points = np.unique(points[priors > 0])
        self.priors = (self.points[:, None] == points) * priors
        self.ones, self.zeros = (self.priors @ self.bits).T, (self.priors @ ~self.bits).T
        self.log_priors = np.log(self.priors.max(axis=1) / priors.max())
        # For each bit and point: the prior common to both bit values, an error for any decision, and the difference.
        self.common, self.net = np.minimum(self.ones, self.zeros), self.ones - self.zeros
        self.net[np.abs(self.net) < 1e-15 * self.common] = 0
        self.min_distance = float(np.sort(np.abs(self.points[:, None] - self.points), axis=1)[:, 1].min())

    def exact_ber(self, snr: float) -> FloatArray:
        """Return the BER of each bit."""
        floor = self.common.sum(axis=1)
        errors = tiles.integrate_errors(self.points * math.sqrt(snr), self.net, _TOLERANCE, floor)
        return np.asarray(floor + errors.sum(axis=(1, 2)))

    def transition_probabilities(self, snr: float) -> FloatArray:
        """Return, for each bit, Pr(one sent, zero decided) and Pr(zero sent, one decided)."""
        ber, guess_ber = self.exact_ber(snr), np.minimum(self.ones.sum(axis=1), self.zeros.sum(axis=1))
        # A decision that is barely better than a guess carries little information, however its errors are split.
        advantage, errors = 1 - ber / np.maximum(guess_ber, 1e-300), np.column_stack([ber, ber]) / 2
        rarer = (self.ones.sum(axis=1) > guess_ber).astype(int)
        is_uniform = np.abs(self.net.sum(axis=1)) < _MIN_ADVANTAGE
        errors[~is_uniform] = (ber[:, None] * np.eye(2)[rarer])[~is_uniform]
        if (bits := np.flatnonzero(advantage > _MIN_ADVANTAGE)).size:
            # The information rate needs only absolute accuracy, so the tolerance refers to a BER of at least this.
            errors[bits] = self._split_errors(bits, snr, np.minimum(0.002 / advantage[bits], 1e3))
        return errors

    def _split_errors(self, bits: NDArray[np.intp], snr: float, min_ber: FloatArray) -> FloatArray:
        net, common = self.net[bits], self.common[bits]
        is_balanced = np.abs(net) < _BALANCED * common
        unbalanced = common * ~is_balanced
        errors = tiles.integrate_errors(self.points * math.sqrt(snr), net, _TOLERANCE, min_ber, unbalanced)
        # A common prior is a missed one where zero is decided, and a false one elsewhere.
        decided_zero = errors[:, 0, 1] + (unbalanced * (net < 0)).sum(axis=1) - errors[:, 1, 1]
        for row, i in np.argwhere(is_balanced):
            one = _probability_one(self.points - self.points[i], net[row], min(snr, _MAX_BALANCED_SNR))
            decided_zero[row] += common[row, i] * (1 - one)
        return np.asarray(errors[:, :, 0] + np.column_stack([decided_zero, common.sum(axis=1) - decided_zero]))

    @cached_property
    def _unit_edges(self) -> polygons.Edges:
        return polygons.find_edges(self.points, self.log_priors)

    def find_edges(self, scale: float) -> polygons.Edges:
        """Return the edges of the max-log regions. ``scale`` converts the points to noise standard deviations."""
        if self.log_priors.any():
            return polygons.find_edges(self.points * scale, self.log_priors)
        unit = self._unit_edges
        return unit._replace(offset=unit.offset * scale, start=unit.start * scale, end=unit.end * scale)

    @cached_property
    def decided_bits(self) -> NDArray[np.bool_]:
        """The decision at each point. Among equally likely coinciding symbols, max-log decides each bit for one."""
        return np.asarray((self.priors == self.priors.max(axis=1, keepdims=True)) @ self.bits)

    @cached_property
    def _losses(self) -> FloatArray:
        """The loss for each transmitted and each decided point: one column per bit, and a last one for the symbol."""
        bits = np.where(self.decided_bits, self.zeros.T[:, None], self.ones.T[:, None])
        symbols = np.repeat(self.priors.sum(axis=1)[:, None], len(self.points), axis=1)
        np.fill_diagonal(symbols, np.sort(self.priors, axis=1)[:, :-1].sum(axis=1))
        return np.dstack([bits, symbols])

    def maxlog_error_rates(self, snr: float) -> FloatArray:
        """Return the max-log BER of each bit, followed by the SER."""
        scale = math.sqrt(2 * snr)
        points = self.points * scale
        return polygons.mean_losses(points, self.log_priors, self.find_edges(scale), self._losses, points)

    def equivocation(self, snr: float, of_symbol: bool, step: float) -> float:
        """Return H(X | Y) if ``of_symbol``, else Σ H(bit | Y), in bits, on a grid with spacing ``step``."""
        if self.min_distance * math.sqrt(snr) > 2 * entropies.compute_cutoff(step):
            # Distinct points are never confused, so only coinciding symbols remain uncertain.
            point_entropy = entr(self.priors.sum(axis=1)).sum()
            joint_entropy = entr(self.priors).sum() if of_symbol else (entr(self.ones) + entr(self.zeros)).sum()
            return float(joint_entropy - point_entropy * (1 if of_symbol else len(self.ones))) / math.log(2)
        classes = None if of_symbol else np.vstack([self.ones, self.zeros])
        return entropies.equivocation(self.points * math.sqrt(snr), self.priors, classes, step)


@lru_cache(maxsize=64)
def get_planar_solver(plane: PlanarGeometry) -> PlanarSolver:
    return PlanarSolver(plane)
