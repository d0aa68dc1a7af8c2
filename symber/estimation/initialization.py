"""The initial model of a capture, from which the likelihood is maximised."""

import cmath
import math
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from symber.estimation.likelihood import DELAYS, CaptureModel, Observations
from symber.estimation.point_set import PointSet, SampleArray, power
from symber.numeric.line.mixture import IndexArray

_SCANNED_SAMPLES = 1000
# A step of the scan moves the outermost point by this fraction of half the point spacing.
_SCAN_STEP = 0.5
_MIN_PHASE_COUNT, _MAX_SCALE_STEPS = 12, 4
#: The minimum N0 of a model. Below it, the likelihood loses precision.
MIN_NOISE = 1e-11
_DECISION_ITERATIONS = 2
# Columns are dependent if their Gram matrix has an eigenvalue below this fraction of the largest.
_RANK_TOLERANCE = 1e-10
# The same ratio for a symbol and its neighbours. Random symbols give nearly 1. It tolerates a few wrong decisions.
_ISI_RANK_TOLERANCE = 0.01


class DegenerateFitError(ValueError):
    """No model maps these symbols to the samples."""


def _build_model(
    direct: complex, image: complex, offset: complex, errors: SampleArray, taps: Sequence[complex]
) -> CaptureModel:
    """Build the model that maps a symbol s to direct · s + image · s* + offset, apart from ISI and noise."""
    skew = cmath.atanh(image / direct)
    gain = direct / cmath.cosh(skew)
    noise = power(errors / gain).mean() * (1 if np.iscomplexobj(errors) else 2)
    taps = tuple(tap / gain for tap in taps)
    return CaptureModel(0.0, math.log(max(noise, MIN_NOISE)), cmath.log(gain), skew, offset / gain, taps)


def is_isi_identifiable(points: PointSet, symbols: SampleArray) -> bool:
    """Return whether no symbol is a linear function of its neighbours, as it is in a short periodic pattern."""
    rows = [np.roll(symbols, delay) for delay in (0, *DELAYS)] + ([] if points.is_collinear else [symbols.conj()])
    eigenvalues = np.linalg.eigvalsh(np.cov(np.array(rows)[:, max(DELAYS) : min(DELAYS)]))
    return bool(eigenvalues[0] > _ISI_RANK_TOLERANCE * eigenvalues[-1])


def fit_least_squares(
    points: PointSet, samples: SampleArray, sent: IndexArray, is_valid: NDArray[np.bool_]
) -> CaptureModel:
    """Fit the valid samples to the symbols ``sent`` by linear least squares.

    The ISI is fitted second: with periodic symbols, a neighbour could otherwise replace the symbol itself.
    """
    symbols = points.coords[sent]
    regressors = [np.ones(len(sent)), symbols, np.zeros(len(sent)) if points.is_collinear else symbols.conj()]
    columns = np.array([*regressors, *(np.roll(symbols, delay) for delay in DELAYS)])[:, is_valid]
    products = np.einsum("an,bn->ab", columns.conj(), columns)
    targets = (columns.conj() * samples[is_valid]).sum(axis=1)
    solution = np.zeros_like(targets)
    solution[:3], _, rank, _ = np.linalg.lstsq(products[:3, :3], targets[:3], _RANK_TOLERANCE)
    if rank < 3 - points.is_collinear:
        raise DegenerateFitError("the sent symbols use too few of the points to distinguish the gain from an offset")
    if is_isi_identifiable(points, symbols):
        solution += np.linalg.lstsq(products, targets - products @ solution, _RANK_TOLERANCE)[0]
    offset, direct, image, *taps = solution
    image = 0 if points.is_collinear else image
    if abs(image) >= abs(direct):
        raise DegenerateFitError(
            "the samples are a mirror image of the sent symbols: I and Q are swapped, or one is inverted"
        )
    return _build_model(direct, image, offset, samples[is_valid] - (solution[:, None] * columns).sum(axis=0), taps)


def _solve_colouring(variance: float, pseudo_variance: complex) -> tuple[float, complex]:
    """Return a and b such that a z + b z* has these moments, if z is circular with the variance 1."""
    major = math.sqrt(variance + abs(pseudo_variance))
    minor = math.sqrt(max(variance - abs(pseudo_variance), 1e-12 * variance))
    return (major + minor) / 2, (major - minor) / 2 * cmath.exp(1j * cmath.phase(pseudo_variance))


def _match_moments(
    points: PointSet, samples: SampleArray, rotations: SampleArray
) -> list[tuple[SampleArray, SampleArray, SampleArray]]:
    """Return two sets of (direct gain, image gain, offset), each with one entry per rotation.

    The first matches only the power of the samples, which is better for dense points and few samples. The second
    matches their first two moments, and so allows for an offset and an imbalance.
    """
    zeros = np.zeros_like(rotations)
    centred, centred_points = samples - samples.mean(), points.coords - points.mean
    if points.is_collinear:
        # Circular noise adds nothing to the mean square.
        direct, image = math.sqrt(abs((centred**2).mean() / (points.priors @ centred_points**2))) * rotations, zeros
    else:
        a, b = _solve_colouring(power(centred).mean(), (centred**2).mean())
        point_a, point_b = _solve_colouring(
            float(points.priors @ power(centred_points)), complex(points.priors @ centred_points**2)
        )
        # Whiten the points, rotate them, and colour them with the covariance of the samples.
        white, white_image = np.array([point_a * rotations, -point_b * rotations]) / (point_a**2 - abs(point_b) ** 2)
        direct, image = a * white + b * white_image.conj(), a * white_image + b * white.conj()
    offset = samples.mean() - direct * points.mean - image * np.conj(points.mean)
    return [(math.sqrt(power(samples).mean()) * rotations, zeros, zeros), (direct, image, offset)]


def _scan_gains(points: PointSet, samples: SampleArray) -> CaptureModel:
    """Scan the phases within the symmetry angle, and the scales within the uncertainty of the RMS value."""
    step = _SCAN_STEP * points.half_spacing / points.peak
    if np.iscomplexobj(samples):
        sector = 2 * math.pi / points.symmetry
        phases = max(math.ceil(sector / step), _MIN_PHASE_COUNT)
        rotations = np.exp(1j * sector * (np.arange(phases) - phases // 2) / phases)
    else:
        rotations = np.array([1.0, -1.0][: 1 + points.symmetry % 2])
    # The relative error of the RMS value of n samples is less than 1/√n.
    max_step = min(int(1 / math.sqrt(len(samples)) / step + 0.5), _MAX_SCALE_STEPS)
    factors = np.outer(1 + step * np.arange(-max_step, max_step + 1), rotations).ravel()
    subset, best = samples[:: len(samples) // _SCANNED_SAMPLES + 1], []
    for direct, image, offset in _match_moments(points, samples, factors):
        if not direct.any():
            continue
        shifted = subset - offset[:, None]
        inverted = direct.conj()[:, None] * shifted - image[:, None] * shifted.conj()
        symbols = points.coords[points.lookup_nearest(inverted / (power(direct) - power(image))[:, None], 1)[0]]
        errors = shifted - direct[:, None] * symbols - image[:, None] * symbols.conj()
        n = power(errors).sum(axis=1).argmin()
        model = _build_model(direct[n], image[n], offset[n], errors[n], [0j] * len(DELAYS))
        best.append((power(errors[n]).sum(), model))
    return min(best, key=lambda entry: entry[0])[1]


def initialize_blind(points: PointSet, samples: SampleArray, is_valid: NDArray[np.bool_]) -> CaptureModel:
    """Scan, then refine by decision-directed least squares, which is faster than the search near a perfect fit."""
    model, data = _scan_gains(points, samples[is_valid]), Observations(points, samples, None, np.zeros_like(samples))
    for _ in range(_DECISION_ITERATIONS):
        decided = points.lookup_nearest(model.apply_imbalance(data.equalize(model), -1), 1)[0]
        data = data._replace(means=points.coords[decided])
        with suppress(DegenerateFitError):
            model = fit_least_squares(points, samples, decided, is_valid)
    return model
