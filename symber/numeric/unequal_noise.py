"""LLRs and thresholds of levels with unequal noise variances.

The level i has the log-likelihood q_i(y) = ln(p_i / σ_i) − (y − μ_i)² / (2 σ_i²), a parabola. Descartes' rule does not
bound the zeros of L here, so they are isolated by subdivision, with a bound on the curvature of L.

In each class, let r be the most likely level at the centre of an interval, and D_i = q_i − q_r. A class adds to L″ the
posterior mean of q″ and the posterior variance of q′, and the posterior of i is at most min(1, exp(D_i)). So

    |L″| ≤ B = |q″ of the ones' r − q″ of the zeros' r| + Σ_i min(1, exp(max D_i)) (max D_i′² + |D_i″|).

By Taylor's theorem, an interval of half-width h contains no zero if |L| > |L′| h + B h² / 2 at its centre, and at most
one if |L′| > B h. Any other interval is split until L changes by less than its rounding error across it. So a pair of
zeros is missed only if |L| stays below about 1e-14 between them.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from symber.model.array_types import FloatArray
from symber.model.errors import ConvergenceError
from symber.numeric.line.mixture import IndexArray

_ROUNDING = 1e-14
# The subintervals per split, and the distance in standard deviations beyond which a sample counts as far.
_PARTS, _FAR = 8, 1e4
_MAX_ITERATIONS, _MAX_ELEMENTS = 200, 1 << 23
# Samples are clamped to this many times the smallest standard deviation, so that their squares are finite.
_MAX_DISTANCE = 1e150
# Log-likelihoods up to this multiple of max(1, |L|) leave L an error of about 1e-14 times max(1, |L|).
_MAX_CANCELLATION = 64.0
# A term this far below the largest is negligible, and an exponential that underflows is slow.
_NEGLIGIBLE = -50.0


class Levels(NamedTuple):
    """The levels with a positive prior."""

    means: FloatArray
    sigmas: FloatArray
    priors: FloatArray

    def select(self, selection: NDArray[np.bool_] | IndexArray) -> "Levels":
        return Levels(*(field[selection] for field in self))

    def log_ratio(self, y: FloatArray, other: "Levels") -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return q − q_other and its first two derivatives, without cancellation for a far y or similar sigmas."""
        (mean, sigma, prior), (other_mean, other_sigma, other_prior) = self, other
        z, sigma_gap = (y - other_mean) / other_sigma, sigma - other_sigma
        # z minus the standard score of y for this level.
        gap = (z * sigma_gap + (mean - other_mean)) / sigma
        value = np.log(prior / other_prior) - np.log1p(sigma_gap / other_sigma) + gap * (z - gap / 2)
        slope = gap / sigma + z * sigma_gap / (sigma * other_sigma)
        return value, slope, sigma_gap * (sigma + other_sigma) / (sigma * other_sigma) ** 2

    def argmax(self, y: FloatArray) -> IndexArray:
        """Return the index of the most likely level. Far samples are rechecked by differences, against rounding."""
        z = (y[:, None] - self.means) / self.sigmas
        best = (np.log(self.priors / self.sigmas) - z * z / 2).argmax(axis=1)
        far = np.flatnonzero((np.abs(z) > _FAR).any(axis=1))
        if not far.size:
            return np.asarray(best)
        # The first pass finds the widest levels, and the second the nearest among them.
        for _ in range(2):
            best[far] = self.log_ratio(y[far, None], self.select(best[far, None]))[0].argmax(axis=1)
        return np.asarray(best)

    def find_crossings(self, other: "Levels") -> tuple[FloatArray, FloatArray]:
        """Return both positions at which the likelihoods are equal, or NaN. The first lies near the two means."""
        (mean, sigma, prior), (other_mean, other_sigma, other_prior) = self, other
        distance, spread = other_mean - mean, (other_sigma - sigma) * (other_sigma + sigma)
        kappa = 2 * (np.log1p((other_sigma - sigma) / sigma) + np.log(prior / other_prior))
        denominator = sigma * distance + np.copysign(other_sigma, distance) * np.sqrt(distance**2 + kappa * spread)
        near, far = (distance**2 + kappa * other_sigma**2) / denominator, -denominator / spread
        return mean + sigma * near, np.where(spread != 0, mean + sigma * far, np.nan)


def _sum_likelihoods(levels: Levels, y: FloatArray) -> tuple[FloatArray, Any]:
    """Return max q_i and Σ exp(q_i − max q_i), with one exponential for each level after the first."""

    def log_likelihood(mean: float, sigma: float, prior: float) -> FloatArray:
        return np.asarray(np.log(prior / sigma) - np.square((y - mean) * (0.5**0.5 / sigma)))

    first, *others = zip(*levels, strict=True)
    peak: FloatArray = log_likelihood(*first)
    total: Any = 1.0
    for q in (log_likelihood(*level) for level in others):
        ratio = np.exp(np.maximum(-np.abs(q - peak), _NEGLIGIBLE))
        total = total + ratio if np.isscalar(total) else np.where(q > peak, total * ratio + 1, total + ratio)
        peak = np.maximum(peak, q)
    return peak, total


def compute_llrs(zeros: Levels, ones: Levels, y: FloatArray) -> FloatArray:
    """Return the LLRs as a difference of log-likelihoods, with a stable fallback where that cancels."""
    if not len(zeros.means) or not len(ones.means):
        return np.where(np.isnan(y), y, np.inf if len(ones.means) else -np.inf)
    (peak0, sum0), (peak1, sum1) = _sum_likelihoods(zeros, y), _sum_likelihoods(ones, y)
    values = np.asarray(peak1 - peak0 + np.log(sum1 / sum0))
    is_accurate = np.abs(peak0 + peak1) < _MAX_CANCELLATION * np.clip(np.abs(values), 1, _FAR**2)
    if not is_accurate.all():
        values[~is_accurate] = _compute_stable_llrs(zeros, ones, y[~is_accurate])
    return values


def _compute_stable_llrs(zeros: Levels, ones: Levels, y: FloatArray) -> FloatArray:
    """Return the LLRs from differences of the parabolas, which are accurate for any y."""
    limit = _MAX_DISTANCE * min(zeros.sigmas.min(), ones.sigmas.min())
    y = np.clip(y, -limit, limit)
    leading = [levels.select(levels.argmax(y)[:, None]) for levels in (zeros, ones)]
    log_sums = [
        np.log(np.exp(levels.log_ratio(y[:, None], best)[0]).sum(axis=1))
        for levels, best in zip((zeros, ones), leading, strict=True)
    ]
    return np.asarray(leading[1].log_ratio(y[:, None], leading[0])[0][:, 0] + (log_sums[1] - log_sums[0]))


def _expand_llr(
    zeros: Levels, ones: Levels, centres: FloatArray, radii: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return L and L′ at the centres, and the bound B."""
    y, h = centres[:, None], radii[:, None]
    leading = [group.select(group.argmax(centres)[:, None]) for group in (zeros, ones)]
    value, slope, bound = (part[:, 0] for part in leading[1].log_ratio(y, leading[0]))
    bound = np.abs(bound)
    for sign, group, best in zip((-1, 1), (zeros, ones), leading, strict=True):
        difference, d1, d2 = group.log_ratio(y, best)
        total = np.log(np.exp(difference).sum(axis=1))
        value, slope = value + sign * total, slope + sign * (np.exp(difference - total[:, None]) * d1).sum(axis=1)
        upper = difference + np.abs(d1) * h + np.maximum(d2, 0) * h**2 / 2
        bound += (np.exp(np.minimum(upper, 0)) * ((np.abs(d1) + np.abs(d2) * h) ** 2 + np.abs(d2))).sum(axis=1)
    return value, slope, bound


def _find_outer_bound(zeros: Levels, ones: Levels, sign: int) -> float:
    """Return a position beyond which the asymptotically dominant level exceeds the sum of all others."""
    levels = Levels(*map(np.concatenate, zip(zeros, ones, strict=True)))
    dominant = np.lexsort((sign * levels.means, levels.sigmas))[-1:]
    scaled = levels._replace(priors=levels.priors * 2 * len(levels.means))
    bounds = np.concatenate(levels.select(dominant).find_crossings(scaled))
    return float(sign * np.nanmax(sign * np.append(bounds[np.isfinite(bounds)], levels.means + sign * levels.sigmas)))


def find_thresholds(zeros: Levels, ones: Levels) -> FloatArray:
    """Return every y at which L changes sign, in ascending order."""
    if not len(zeros.means) or not len(ones.means):
        return np.empty(0)
    knots = np.unique([*zeros.means, *ones.means, *(_find_outer_bound(zeros, ones, sign) for sign in (-1, 1))])
    low, high, count = knots[:-1], knots[1:], len(zeros.means) + len(ones.means)
    for _ in range(_MAX_ITERATIONS):
        if not len(low) or len(low) * count > _MAX_ELEMENTS:
            break
        centres, radii = (low + high) / 2, (high - low) / 2
        value, slope, bound = _expand_llr(zeros, ones, centres, radii)
        change = np.abs(slope) * radii + bound * radii**2 / 2
        is_done = (np.abs(value) > 2 * change) | (np.abs(slope) > 2 * bound * radii) | (change < _ROUNDING)
        active = ~is_done & (centres > low) & (centres < high)
        parts = np.linspace(low[active], high[active], _PARTS + 1)
        knots, low, high = np.append(knots, parts[1:-1]), parts[:-1].ravel(), parts[1:].ravel()
    if len(low):
        raise ConvergenceError(
            f"cannot isolate the thresholds: the {count} levels overlap so much that an LLR is almost 0"
        )
    # A knot whose sign is lost in rounding is assigned to the region of the next knot with a reliable sign.
    knots = np.sort(knots)
    values = np.concatenate([compute_llrs(zeros, ones, part) for part in np.array_split(knots, len(knots) // 4096 + 1)])
    knots, is_one = knots[np.abs(values) > _ROUNDING], values[np.abs(values) > _ROUNDING] > 0
    left = np.flatnonzero(np.diff(is_one))
    return _refine_zeros(zeros, ones, knots[left], knots[left + 1], is_one[left + 1])


def _refine_zeros(
    zeros: Levels, ones: Levels, low: FloatArray, high: FloatArray, is_rising: NDArray[np.bool_]
) -> FloatArray:
    """Find the zero in each bracket by safeguarded Newton iteration. SciPy's ``find_root`` is three times slower."""
    y, scale = (low + high) / 2, min(zeros.sigmas.min(), ones.sigmas.min())
    for _ in range(_MAX_ITERATIONS):
        value, slope = _expand_llr(zeros, ones, y, 0 * y)[:2]
        low, high = np.where((value > 0) == is_rising, [low, y], [y, high])
        target = y - value / slope
        target = np.where((target >= low) & (target <= high), target, (low + high) / 2)
        # Convergence is quadratic, so the error after such a step is below rounding.
        if ((np.abs(target - y) <= 1e-12 * (np.abs(y) + scale)) | (np.abs(value) < _ROUNDING)).all():
            return target
        y = target
    raise ConvergenceError(f"a threshold of the eye did not converge in {_MAX_ITERATIONS} iterations")


def find_symbol_regions(levels: Levels) -> tuple[FloatArray, IndexArray]:
    """Return the positions at which the most likely level changes, and that level for each region."""
    first, second = np.triu_indices(len(levels.means), 1)
    cuts = np.concatenate(levels.select(first).find_crossings(levels.select(second)))
    cuts = np.unique(cuts[np.isfinite(cuts)])
    blocks = np.array_split(sample_regions(cuts), len(cuts) // 4096 + 1)
    winners = np.concatenate([levels.argmax(block) for block in blocks])
    changes = np.flatnonzero(np.diff(winners))
    return cuts[changes], winners[np.append(changes, len(cuts))]


def sample_regions(cuts: FloatArray) -> FloatArray:
    """Return one position inside each region that ``cuts`` delimits."""
    padded = np.concatenate([cuts[:1] - 1 - np.abs(cuts[:1]), cuts, cuts[-1:] + 1 + np.abs(cuts[-1:])])
    return (padded[1:] + padded[:-1]) / 2 if len(cuts) else np.zeros(1)
