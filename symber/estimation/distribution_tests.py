"""Tests of the residual distribution: its tails, and the frequency, position and noise of each point."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtrc, log_ndtr, ndtr, pdtrc, rel_entr

from symber.estimation.mismatch import REFUTATION_LEVEL, WARNING_LEVEL, ModelMismatch, UnionBound
from symber.estimation.point_set import SampleArray, power
from symber.estimation.residuals import Residuals
from symber.model.array_types import FloatArray

#: The thresholds of the tail counts, in standard deviations. The integers from 3 on are tested.
TAIL_GRID = np.arange(0, 8.01, 0.125)
_TESTED_BINS = np.flatnonzero((TAIL_GRID >= 3) & (TAIL_GRID % 1 == 0))
# The minimum Kullback–Leibler divergence, in nats, between the point frequencies and the priors for a warning.
_MIN_DIVERGENCE = 0.02
# From this count on, the measured tail replaces its extrapolation.
_MIN_TAIL_COUNT = 25
# Below this ``Residuals.sensitivity``, the posterior of a symbol depends on the priors enough to bias a blind fit.
_MIN_SENSITIVITY = 0.9
_BLOCK_SIZE = 1 << 18


class NoiseMoments(NamedTuple):
    """Statistics of the noise n, normalised to unit variance per axis. The first four are sums for each point."""

    counts: FloatArray
    sums: SampleArray
    powers: FloatArray
    #: The sums of n², whose angle is twice the direction of the largest variance.
    squares: SampleArray
    std: float
    #: The excess kurtosis on an axis.
    kurtosis: float
    #: The number of I and Q values beyond each of ``TAIL_GRID``.
    tail_counts: FloatArray


def compute_moments(residuals: Residuals) -> NoiseMoments:
    std = math.sqrt(power(residuals.noise).mean(dtype=float) / residuals.dimensions)
    sums, histogram, fourth_power_sum = np.zeros((6, len(residuals.points.coords))), np.zeros(len(TAIL_GRID)), 0.0
    for start in range(0, len(residuals.noise), _BLOCK_SIZE):
        block = slice(start, start + _BLOCK_SIZE)
        noise, symbols = residuals.noise[block] / std, residuals.symbols[block]
        square = noise * noise
        summands = None, noise.real, noise.imag, power(noise), square.real, square.imag
        for row, terms in zip(sums, summands, strict=True):
            row += np.bincount(symbols, terms, len(row))
        magnitudes = np.abs(noise.view(np.float32))
        bins = (np.minimum(magnitudes, TAIL_GRID[-1]) / TAIL_GRID[1]).astype(int)
        histogram += np.bincount(bins, minlength=len(histogram))
        fourth_power_sum += np.square(magnitudes * magnitudes).sum(dtype=float)
    counts, real, imaginary, powers, square_real, square_imaginary = sums
    tail_counts = histogram[::-1].cumsum()[::-1]
    squares = square_real + 1j * square_imaginary
    kurtosis = fourth_power_sum / tail_counts[0] - 3
    return NoiseMoments(counts, real + 1j * imaginary, powers, squares, std, kurtosis, tail_counts)


def _count_outward_residuals(residuals: Residuals, distance: float) -> tuple[int, int]:
    """Return how many projections of the noise exceed ``distance``, and how many were tested.

    A blind fit assigns a sample beyond a boundary to the neighbour, which hides its residual. So the noise is projected
    only on directions in which no point lies further out: along an axis, or else along the radius.
    """
    coords, exceeding_count, projection_count = residuals.points.coords, 0, 0
    is_untested = coords != 0
    radial = np.exp(1j * np.angle(coords))
    for direction in (*(1, -1, 1j, -1j)[: 2 * residuals.dimensions], None):
        if direction is None:
            extents = np.array([(coords * unit.conjugate()).real.max() for unit in radial])
            directions, is_outermost = radial, is_untested & np.isclose(np.abs(coords), extents)
        else:
            projections = (coords * direction.conjugate()).real
            directions, is_outermost = np.full(len(coords), direction), np.isclose(projections, projections.max())
        is_untested &= ~is_outermost
        selected = is_outermost[residuals.symbols]
        conjugates = directions.conj().astype(np.complex64)[residuals.symbols[selected]]
        exceeding_count += int(np.count_nonzero((residuals.noise[selected] * conjugates).real > distance))
        projection_count += len(conjugates)
    return exceeding_count, projection_count


def detect_tails(
    residuals: Residuals, moments: NoiseMoments, bound: UnionBound, report_light_tails: bool
) -> Iterator[ModelMismatch]:
    """Test the tail counts, which detect impulses, and the kurtosis, which detects the overall shape."""
    total, limits, observed = moments.tail_counts[0], TAIL_GRID[_TESTED_BINS], moments.tail_counts[_TESTED_BINS]
    expected = 2 * total * ndtr(-limits)
    count_p_values = np.where(observed > 0, len(limits) * pdtrc(np.maximum(observed - 1, 0), expected), 1)
    is_heavy = count_p_values < WARNING_LEVEL
    # The sample kurtosis of Gaussian values has the variance 24 / total.
    kurtosis_p_value = chdtrc(1, moments.kurtosis**2 * total / 24)
    is_non_gaussian = kurtosis_p_value < WARNING_LEVEL
    # Edgeworth's series gives the change of a tail at the margin.
    log_ratio = abs(moments.kurtosis) * bound.margin**4 / 24 if is_non_gaussian else 0.0
    # Outliers dominate the kurtosis, and the series then diverges. So a significant count takes precedence.
    significant = np.flatnonzero(count_p_values < REFUTATION_LEVEL)
    log_bias, p_value = math.copysign(log_ratio, moments.kurtosis), kurtosis_p_value

    def estimate_count_bias(index: int) -> float:
        """Assume that an excess below the decision boundary extends up to it."""
        log_excess = math.log((observed[index] - expected[index]) / (2 * total)) - log_ndtr(-bound.margin)
        return float(np.logaddexp(0, log_excess))

    if significant.size:
        index = significant[np.abs(limits[significant] - bound.margin).argmin()]
        log_bias, p_value = estimate_count_bias(index), count_p_values[index]
    if p_value < REFUTATION_LEVEL and log_bias > 0:
        # The tail at the margin itself needs no extrapolation, but it may hold few values.
        outward_count, projection_count = _count_outward_residuals(residuals, bound.margin * moments.std)
        if outward_count:
            measured = math.log(outward_count / projection_count) - float(log_ndtr(-bound.margin))
            log_bias = measured if outward_count >= _MIN_TAIL_COUNT else max(log_bias, measured)
    if is_heavy.any():
        n = np.flatnonzero(is_heavy)[-1]
        message = (
            f"The noise has heavy tails: {observed[n]:,.0f} of its values exceed {limits[n]:g} standard deviations, "
            f"where {expected[n]:.2g} are expected of Gaussian noise."
        )
        yield ModelMismatch(message, max(log_ratio, estimate_count_bias(n)), log_bias=log_bias, p_value=p_value)
    elif is_non_gaussian and (moments.kurtosis > 0 or report_light_tails):
        kind = "heavy" if moments.kurtosis > 0 else "light"
        message = f"The noise has {kind} tails: its kurtosis is {3 + moments.kurtosis:.2f} instead of 3."
        yield ModelMismatch(message, log_ratio, log_bias=log_bias, p_value=p_value)


def detect_non_gaussian_phase(residuals: Residuals, bound: UnionBound) -> Iterator[ModelMismatch]:
    """Test the kurtosis of the drawn phases. A bimodal phase, for example, indicates a higher order of PSK."""
    if not residuals.has_phase_noise:
        return
    coords = residuals.points.coords[residuals.symbols[:_BLOCK_SIZE]]
    shifts = residuals.errors[:_BLOCK_SIZE] - residuals.noise[:_BLOCK_SIZE]
    phases = np.angle(1 + shifts[coords != 0] / coords[coords != 0])
    variance = np.mean(phases**2)
    kurtosis = np.mean(phases**4) / variance**2 - 3
    p_value = chdtrc(1, kurtosis**2 * len(phases) / 24)
    if p_value < WARNING_LEVEL:
        log_ratio = abs(kurtosis) * (2 * variance / bound.power) ** 2 * bound.margin**4 / 24
        message = f"The phase noise is not Gaussian: its kurtosis is {3 + kurtosis:.2f} instead of 3."
        yield ModelMismatch(message, log_ratio, log_bias=math.copysign(log_ratio, kurtosis), p_value=p_value)


def detect_point_shifts(residuals: Residuals, moments: NoiseMoments, bound: UnionBound) -> Iterator[ModelMismatch]:
    """Run χ² tests for compression, which moves a point s by a multiple of |s|² s, and for arbitrary shifts."""
    coords, counts, scale = residuals.points.coords, moments.counts, moments.std / residuals.sensitivity
    cubic = coords * power(coords)
    pattern = cubic - coords * (counts @ (cubic * coords.conj())).real / (counts @ power(coords))
    energy, dof = counts @ power(pattern), residuals.dimensions * np.count_nonzero(counts)
    total_chi2 = (power(moments.sums) / np.maximum(counts, 1)).sum()
    coefficient = complex(moments.sums @ pattern.conj() / energy) if energy > 1e-9 * counts.sum() else 0j
    cubic_chi2 = abs(coefficient) ** 2 * energy
    cubic_p_value, total_p_value = 2 * chdtrc(residuals.dimensions, cubic_chi2), 2 * chdtrc(dof, total_chi2)
    if cubic_p_value < WARNING_LEVEL and cubic_chi2 > (total_chi2 - dof) / 2:
        outermost = coefficient * scale * residuals.points.peak**2
        kind = "compression" if outermost.real < 0 else "expansion"
        angle = outermost.imag
        rotation = f", and rotated by {math.degrees(angle):.1f}°" if abs(angle) > abs(outermost) / 3 else ""
        size_db = 20 * math.log10(abs(1 + outermost))
        message = f"The samples show {kind}: the outermost points are off by {size_db:+.2f} dB{rotation}."
        shifts = coefficient * scale * pattern
        log_ratio = max(bound.compute_log_ratio(shifts), bound.compute_log_ratio([shifts, -shifts]))
        fraction = cubic_chi2 * scale**2 / counts.sum() / bound.power
        log_bias = bound.estimate_shift_bias(shifts)
        yield ModelMismatch(message, log_ratio, fraction, log_bias=log_bias, p_value=cubic_p_value)
    elif total_p_value < WARNING_LEVEL:
        size = scale * math.sqrt((total_chi2 - dof) / counts.sum())
        message = f"The points are displaced by {100 * size:.2g}% RMS, as with uneven levels or compression."
        # The mean residual of each point, shrunk to remove the power of its estimation error.
        mean_shifts = scale * math.sqrt(1 - dof / total_chi2) * moments.sums / np.maximum(counts, 1)
        log_ratio, log_bias = bound.compute_isotropic_log_ratio(size), bound.estimate_shift_bias(mean_shifts)
        yield ModelMismatch(message, log_ratio, size**2 / bound.power, log_bias=log_bias, p_value=total_p_value)


def detect_uneven_noise(residuals: Residuals, moments: NoiseMoments, bound: UnionBound) -> Iterator[ModelMismatch]:
    """Each test is a regression of the noise's power, or of its direction, on a pattern over the points."""
    coords, counts, dimensions = residuals.points.coords, moments.counts, residuals.dimensions

    def centre(pattern: FloatArray) -> FloatArray:
        return np.asarray(pattern - counts @ pattern / counts.sum())

    # For each test: the sums, their pattern, and the phase of the pseudo-variance as a unit number, or 0 for the power.
    tests: dict[str, tuple[FloatArray, FloatArray, Any]] = {
        "between the inner and the outer points": (moments.powers, centre(power(coords)), 0),
        "between the low and the high levels": (moments.powers, centre(coords.real), 0),
    }
    if dimensions == 2:
        tests["between I and Q"] = moments.squares.real, np.ones(len(coords)), 1
        tests["between the two diagonals"] = moments.squares.imag, np.ones(len(coords)), 1j
    if not residuals.points.is_collinear:
        radial = np.exp(2j * np.angle(coords))
        tests["between the amplitude and the phase"] = (moments.squares / radial).real, np.ones(len(coords)), radial
    # The variance of one term, which heavy tails increase.
    variance, detections = dimensions * (2 + max(moments.kurtosis, 0) * dimensions), []
    for description, (sums, pattern, direction) in tests.items():
        energy = counts @ pattern**2
        p_value = 5 * chdtrc(1, (sums @ pattern) ** 2 / energy / variance) if energy > 1e-9 * counts.sum() else 1
        if p_value < WARNING_LEVEL:
            size = abs(float(sums @ pattern)) / math.sqrt(energy * counts.sum()) / dimensions
            change = (sums @ pattern) / energy / dimensions / residuals.sensitivity**2 * pattern
            noise_model = (1.0, change * direction) if np.any(direction) else (1 + change, 0.0)
            detections.append((size, description, p_value, bound.estimate_noise_bias(*noise_model)))
    if detections:
        size, description, p_value, log_bias = max(detections)
        size = min(size / residuals.sensitivity**2, 0.99)
        message = f"The power of the noise differs by {10 * math.log10((1 + size) / (1 - size)):.2g} dB {description}."
        log_ratio = bound.compute_log_ratio(variances=1 + size)
        yield ModelMismatch(message, log_ratio, size, log_bias=log_bias, p_value=p_value)


def detect_prior_mismatch(residuals: Residuals, moments: NoiseMoments) -> Iterator[ModelMismatch]:
    total, priors = moments.counts.sum(), residuals.points.priors
    divergence = rel_entr(moments.counts / total, priors).sum()
    excess = divergence - (len(priors) - 1) / (2 * total)
    if excess > _MIN_DIVERGENCE and chdtrc(len(priors) - 1, 2 * total * divergence) < WARNING_LEVEL / 100:
        distance = np.abs(moments.counts / total - priors).sum() / 2
        message = f"The point frequencies differ from the priors, with a total variation distance of {distance:.0%}."
        yield ModelMismatch(message, math.inf, log_bias=math.inf if residuals.sensitivity < _MIN_SENSITIVITY else 0.0)
