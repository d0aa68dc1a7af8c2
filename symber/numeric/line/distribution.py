"""The distribution of the LLR of one bit, jointly with the transmitted bit.

The roots of L(x) = l divide the axis into segments on which L stays below or above l. Pr(L ≤ l) is the Gaussian mass of
the former, and the density is the sum over the roots of the density of x divided by |dL/dx|.

- Exact: L = l is the threshold equation with the priors of the zeros scaled by eˡ, which ``regions`` solves.
- Max-log: L is linear wherever the most likely one and the most likely zero do not change.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from symber.model.array_types import FloatArray
from symber.model.axis import Axis
from symber.numeric.line.envelope import find_visible_points
from symber.numeric.line.mixture import Mixture, build_mixtures, find_crossing
from symber.numeric.line.newton import build_class_matrix, compute_moments
from symber.numeric.line.regions import ExponentialSum, Regions, isolate_zeros
from symber.numeric.line.tails import normal_mass
from symber.utils.progress import track_progress

# Beyond this distance from the points, in units of 1 / √g, every probability underflows.
_CUTOFF = 28.0
_BLOCK_ELEMENTS = 1 << 20
_ROUNDING = 1e-14


class LlrDistribution(NamedTuple):
    """Tails and density of L, with the axes level and transmitted bit. ``below`` + ``above`` is that bit's prior."""

    below: FloatArray
    above: FloatArray
    density: FloatArray


class _Segments(NamedTuple):
    """The segments of x, with one row per level of L. ``roots`` is padded with inf. ``slopes`` is |dL/dx| at them."""

    cuts: FloatArray
    is_below: NDArray[np.bool_]
    roots: FloatArray
    slopes: FloatArray


def _get_class_priors(mixture: Mixture) -> tuple[FloatArray, FloatArray]:
    """Return the points, and for each a row with the priors of a zero and of a one."""
    return np.array(mixture.positions, dtype=float), np.array([mixture.zeros, mixture.ones], dtype=float).T


def find_level_regions(mixture: Mixture, levels: FloatArray, g: FloatArray) -> Regions:
    """Return the regions of a demodulator that decides for one where L > level, for each level and its gain."""
    points, priors = _get_class_priors(mixture)
    zeros, ones = np.log(priors[:, :1]) + levels, np.log(priors[:, 1:]) + 0 * levels
    log_weights = np.maximum(zeros, ones) + np.log(-np.expm1(-np.abs(ones - zeros)))
    signs = np.sign(ones - zeros)
    result = Regions(np.full((len(g), len(points) - 1), np.inf), -np.ones(len(g)))
    # The signs depend on the level only where points coincide.
    for pattern in np.unique(signs, axis=1).T:
        rows, used = (pattern == signs.T).all(axis=1), pattern != 0
        if used.any():
            weights = log_weights[used][:, rows]
            part = isolate_zeros(ExponentialSum(points[used], weights - weights.max(axis=0), pattern[used]), g[rows])
            result.boundaries[rows, : part.boundaries.shape[1]], result.first_sign[rows] = part
    return Regions(result.boundaries[:, np.isfinite(result.boundaries).any(axis=0)], result.first_sign)


def _split_exact(mixture: Mixture, levels: FloatArray, g: FloatArray) -> _Segments:
    (roots, first_sign), (points, priors) = find_level_regions(mixture, levels, g), _get_class_priors(mixture)
    rows, slopes = np.nonzero(is_real := np.isfinite(roots))[0], np.ones(roots.shape)
    point, bit = np.nonzero(priors)
    log_weights = np.log(priors[point, bit, None]) + np.outer(1 - bit, levels[rows])
    # The solver's accuracy suffices for a BER. This mass is not stationary in the roots, and needs two more steps.
    for _ in range(2 if rows.size else 0):
        classes = build_class_matrix(bit.astype(float) - 0.5)
        llr = compute_moments(points[point], log_weights, classes, g[rows], roots[is_real])
        step = llr.value / (2 * g[rows] * llr.mean_gap)
        # A step above 1e-3 noise widths comes from a slope near zero, at an extremum of L, and is rejected.
        roots[is_real] -= np.where(np.abs(step) * np.sqrt(g[rows]) < 1e-3, step, 0)
        slopes[is_real] = np.abs(2 * g[rows] * llr.mean_gap)
    is_below = (first_sign[:, None] < 0) ^ (np.arange(roots.shape[1] + 1) % 2 > 0)
    cuts = np.pad(np.maximum.accumulate(roots, axis=1), [(0, 0), (1, 1)], constant_values=(-np.inf, np.inf))
    return _Segments(cuts, is_below, roots, slopes)


class LinearPieces(NamedTuple):
    """The linear pieces of a max-log LLR, which is slope · x + offset between adjacent ``ends``."""

    ends: FloatArray
    slopes: FloatArray
    offsets: FloatArray

    @property
    def levels(self) -> FloatArray:
        """L at each of the ``ends``. The density jumps at the finite ones."""
        slopes, offsets = (np.append(values, values[-1]) for values in (self.slopes, self.offsets))
        levels = np.where(slopes != 0, slopes * self.ends, 0) + offsets
        # Merge levels that differ only by rounding, so that the density has one jump there.
        noise = _ROUNDING * np.abs(self.offsets).max()
        return np.asarray(levels[np.isclose(levels[:, None], levels, rtol=0, atol=noise).argmax(axis=1)])


def compute_maxlog_pieces(axis: Axis, bit: int, g: float) -> LinearPieces:
    zeros, ones = (find_visible_points(axis, bit, value, g) for value in (0, 1))
    lines = [[find_crossing(*left, *right) for left, right in pairwise(group)] for group in (zeros, ones)]
    kinks = [[middle + shift / g for middle, shift in group] for group in lines]
    ends = np.unique([-np.inf, *kinks[0], *kinks[1], np.inf])
    pairs = [(zeros[a], ones[b]) for a, b in zip(*(np.searchsorted(t, ends[1:]) for t in kinks), strict=True)]
    slopes = [2 * g * float(one - zero) for (zero, _), (one, _) in pairs]
    offsets = [g * float(zero**2 - one**2) + math.log(p / q) for (zero, q), (one, p) in pairs]
    return LinearPieces(ends, np.array(slopes), np.array(offsets))


def _split_maxlog(pieces: LinearPieces, levels: FloatArray) -> _Segments:
    """Split each piece where its line crosses the level. One of the two segments may be empty."""
    (low, high), (_, slopes, offsets) = (pieces.ends[:-1], pieces.ends[1:]), pieces
    crossings = (levels[:, None] - offsets) / slopes
    # A flat piece, between a one and a zero that coincide, lies entirely on one side.
    crossings = np.where(slopes != 0, crossings, np.where(offsets <= levels[:, None], np.inf, -np.inf))
    starts = np.stack(np.broadcast_arrays(low, np.clip(crossings, low, high)), axis=-1).reshape(len(levels), -1)
    is_below = np.tile(np.column_stack([slopes >= 0, slopes < 0]).ravel(), (len(levels), 1))
    # Adjacent pieces use the same level at a kink, so rounding cannot assign a root to both or to neither.
    is_crossed = np.diff(pieces.levels <= levels[:, None]) & (slopes != 0)
    roots = np.where(is_crossed, crossings, np.inf)
    cuts = np.pad(starts, [(0, 0), (0, 1)], constant_values=np.inf)
    return _Segments(cuts, is_below, roots, np.where(np.isfinite(roots), np.abs(slopes), 1))


def _integrate(mixture: Mixture, segments: _Segments, g: FloatArray) -> LlrDistribution:
    (points, priors), root = _get_class_priors(mixture), np.sqrt(2 * g)[:, None, None]
    masses = normal_mass(root * (segments.cuts[:, None] - points[:, None]))
    below, above = (np.einsum("lps,ls->lp", masses, mask) @ priors for mask in (segments.is_below, ~segments.is_below))
    pdf = np.exp(-((root * (segments.roots[:, None] - points[:, None])) ** 2) / 2) * root / math.sqrt(2 * math.pi)
    # At an extremum of L the slope is zero, and the density infinite.
    density = np.einsum("lps,pb->lsb", pdf, priors)
    return LlrDistribution(below, above, np.where(density > 0, density / segments.slopes[..., None], 0).sum(axis=1))


def _find_atoms(mixture: Mixture, pieces: LinearPieces | None) -> list[float]:
    """Return the values that L takes on an entire interval."""
    if pieces:
        return list(pieces.offsets[pieces.slopes == 0])
    posteriors = {one / (one + zero) for zero, one in zip(mixture.zeros, mixture.ones, strict=True)}
    return [math.log(p / (1 - p)) for p in posteriors if len(posteriors) == 1 and 0 < p < 1]


def compute_llr_distribution(axis: Axis, bit: int, levels: FloatArray, g: FloatArray, exact: bool) -> LlrDistribution:
    """Return the distribution at each level and its gain. The caller must suppress floating-point errors."""
    mixture, result = build_mixtures(axis)[bit], LlrDistribution(*np.empty((3, len(levels), 2)))
    points, priors = _get_class_priors(mixture)
    extent = np.ptp(points)
    # |L| stays below this bound within the cutoff distance, so a larger level has the same tails.
    bound = extent * (g * extent + 2 * _CUTOFF * np.sqrt(g)) - math.log(priors[priors > 0].min()) + 1
    levels = np.clip(levels, -bound, bound)
    # If one bit value has zero prior, L is infinite for either demodulator.
    exact |= not priors.any(axis=0).all()
    for gain in track_progress([None] if exact else np.unique(g).tolist()):
        pieces = None if gain is None else compute_maxlog_pieces(axis, bit, gain)
        selected = np.flatnonzero((g == gain) | exact)
        for rows in track_progress(
            np.array_split(selected, math.ceil(len(selected) * len(points) ** 2 / _BLOCK_ELEMENTS))
        ):
            segments = _split_maxlog(pieces, levels[rows]) if pieces else _split_exact(mixture, levels[rows], g[rows])
            for field, part in zip(result, _integrate(mixture, segments, g[rows]), strict=True):
                field[rows] = part
        result.density[selected[np.isin(levels[selected], _find_atoms(mixture, pieces))]] = np.inf
    return result
