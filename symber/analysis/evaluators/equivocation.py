"""Conditional entropy (equivocation) H(B | Y) of the bits of one axis, with soft and with hard decisions.

References:
    L. N. Trefethen and J. A. C. Weideman, "The exponentially convergent trapezoidal rule", SIAM Review 56(3), 385–458,
        2014.
"""

import math
from functools import partial

import numpy as np
from scipy.optimize.elementwise import find_minimum
from scipy.special import entr, logsumexp

from symber.analysis.demapping import compute_axis_llrs
from symber.analysis.evaluators.noise import compute_noise_level
from symber.model.array_types import FloatArray
from symber.model.axis import Axis
from symber.model.snr import compute_axis_gain
from symber.numeric.line.distribution import find_level_regions
from symber.numeric.line.mixture import MIN_GAIN, Mixture, build_mixtures
from symber.numeric.line.regions import Regions
from symber.numeric.line.solver import track_regions
from symber.numeric.line.tails import error_probability
from symber.utils.progress import track_progress

# The trapezoidal rule converges geometrically here: this step leaves an error of about 1e-14.
_NODES = np.linspace(-9, 9, 181)
_WEIGHTS = np.exp(-(_NODES**2) / 2) / np.exp(-(_NODES**2) / 2).sum()
_QUANTILES = np.linspace(0, 1, 34)[1:-1]
_FIXED_LEVELS = np.array([-300, -8, -2, -0.5, 0, 0.5, 2, 8, 300])
_BLOCK_SIZE = 64
# A threshold can converge to a point that both values of a bit share, like 1 / √g in units of the noise.
_MAX_GAIN = 1e19


def binary_entropy(*probabilities: FloatArray | float) -> FloatArray:
    return np.asarray(sum(entr(np.maximum(p, 0)) for p in probabilities) / math.log(2))


def _sample_llrs(axis: Axis, esn0_db: float) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return the LLRs of one axis at the quadrature nodes, their probabilities, and the transmitted bits as ±1."""
    points, priors, bits = axis.alphabet
    snr_db, sigma = compute_noise_level(esn0_db)
    llrs = compute_axis_llrs(axis, (points[priors > 0, None] + sigma * _NODES).ravel(), snr_db)
    signs = np.repeat(2.0 * bits[priors > 0] - 1, len(_NODES), axis=0)
    return llrs, np.outer(priors[priors > 0], _WEIGHTS).ravel(), signs


def _soft_equivocation(axis: Axis, esn0_db: float) -> float:
    llrs, weights, signs = _sample_llrs(axis, esn0_db)
    return float((weights @ np.logaddexp(0, -signs * llrs)).sum() / math.log(2))


def _region_equivocation(mixture: Mixture, regions: Regions, g: FloatArray) -> FloatArray:
    points, ones, zeros = (np.array(v, dtype=float) for v in (mixture.positions, mixture.ones, mixture.zeros))
    miss, false_alarm = error_probability(points, ones, regions, g), error_probability(points, -zeros, regions, g)
    return decision_equivocation(ones.sum(), zeros.sum(), miss, false_alarm)


def decision_equivocation(ones: FloatArray, zeros: FloatArray, miss: FloatArray, false_alarm: FloatArray) -> FloatArray:
    """Return H(bit | decision), from the priors of the bit and the joint probabilities of its two errors."""
    hit, rejection = ones - miss, zeros - false_alarm
    return binary_entropy(miss, false_alarm, hit, rejection) - binary_entropy(hit + false_alarm, miss + rejection)


def _level_equivocation(mixture: Mixture, level: FloatArray, g: FloatArray) -> FloatArray:
    """Return the equivocation of the rule that decides for one where L > ``level``."""
    return _region_equivocation(mixture, find_level_regions(mixture, level, g), g)


def _minimize_equivocation(mixture: Mixture, samples: list[tuple[FloatArray, FloatArray]], g: FloatArray) -> FloatArray:
    """Return the minimum over the decision level. Scan the quantiles of L, and refine each of the local minima."""
    quantiles = [np.quantile(values, _QUANTILES, weights=p, method="inverted_cdf") for values, p in samples]
    levels = np.sort(np.hstack([np.clip(quantiles, -299, 299), np.tile(_FIXED_LEVELS, (len(g), 1))]), axis=1)
    scan = _level_equivocation(mixture, levels.ravel(), np.repeat(g, levels.shape[1])).reshape(levels.shape)
    best, brackets, rows = scan.min(axis=1), [], []
    for row in range(len(g)):
        distinct = np.append(True, np.diff(levels[row]) > 1e-9 * np.abs(levels[row, 1:]))
        x, f = levels[row, distinct], scan[row, distinct]
        for i in np.flatnonzero((f[1:-1] < f[:-2]) & (f[1:-1] <= f[2:])):
            brackets.append(x[i : i + 3])
            rows.append(row)
    if rows:
        objective, tolerances = partial(_level_equivocation, mixture), {"xrtol": 1e-7, "fatol": 1e-15}
        minimum = find_minimum(objective, tuple(np.transpose(brackets)), args=(g[rows],), tolerances=tolerances)
        np.fmin.at(best, rows, minimum.f_x)
    return np.asarray(best)


def _hard_equivocation(axis: Axis, esn0_db: FloatArray, optimize_level: bool) -> FloatArray:
    sampled = [_sample_llrs(axis, snr) for snr in esn0_db] if optimize_level else []
    total = np.zeros(len(esn0_db))
    for bit, mixture in enumerate(build_mixtures(axis)):
        g = np.clip(compute_axis_gain(axis, esn0_db), MIN_GAIN, _MAX_GAIN)
        # Unlike the BER, the rate is not stationary in the thresholds, so it needs the accurate ones.
        value = _region_equivocation(mixture, track_regions(axis, bit, g, True), g)
        if optimize_level:
            # Above this gain, rounding errors disturb the search, and no two points are confused any more.
            min_distance = float(min(np.diff(np.array(mixture.positions))))
            g = np.minimum(g, 1e3 * max(mixture.resolved_gain, 1 / min_distance**2))
            value = np.minimum(value, _minimize_equivocation(mixture, [(s[0][:, bit], s[1]) for s in sampled], g))
        total += value
    return total


def _symbol_equivocation(axis: Axis, esn0_db: float) -> float:
    """Return H(X | Y) of one axis: the mean of −log₂ P(x | y) over the transmitted point x and the noise."""
    points, priors, _ = axis.alphabet
    positions, weights, total = points[priors > 0] / compute_noise_level(esn0_db)[1], priors[priors > 0], 0.0
    for position, weight in zip(positions, weights, strict=True):
        offsets = (positions - position)[:, None]
        exponents = np.log(weights / weight)[:, None] + offsets * (_NODES - offsets / 2)
        total += weight * _WEIGHTS @ logsumexp(exponents, axis=0)
    return total / math.log(2)


def compute_equivocation(axis: Axis, decisions: str, esn0_db: FloatArray) -> FloatArray:
    """Return the equivocation in bits for these ``decisions``, with a row for each SNR."""
    valid_rows, result = np.flatnonzero(~np.isnan(esn0_db)), np.full((len(esn0_db), 1), np.nan)
    scalar_function = {"soft": _soft_equivocation, "symbol": _symbol_equivocation}.get(decisions)
    with np.errstate(all="ignore"):
        for start in track_progress(range(0, len(valid_rows), _BLOCK_SIZE)):
            rows = valid_rows[start : start + _BLOCK_SIZE]
            if scalar_function:
                result[rows, 0] = [scalar_function(axis, snr) for snr in esn0_db[rows]]
            else:
                result[rows, 0] = _hard_equivocation(axis, esn0_db[rows], decisions == "best-hard")
    return result
