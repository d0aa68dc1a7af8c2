"""Compares the power of a file of samples with that of the model y = h s + n, and estimates their scale.

Each sample is first divided by its own expected RMS value, so that a few with a large variance do not dominate.

References:
    L. Birgé, "An alternative point of view on Lepski's method", IMS Lecture Notes 36, 2001, Lemma 8.1: the tails of a
    noncentral χ² variable.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symber.model.array_types import FloatArray
from symber.model.geometry import Geometry

MIN_SAMPLE_COUNT = 100
# The range of the power has four tail bounds, which together refuse at most one valid file in a million.
_TAIL_EXPONENT = math.log(4e6)
# The true noise power may differ from the given one by this factor, but by no more than this multiple of the signal.
_NOISE_FACTOR, _MAX_NOISE_ERROR = 2.0, 3.0
_MAX_OFFSET_STANDARD_ERRORS = 5


def convert_to_variance(esn0_db: FloatArray, samples: NDArray[Any]) -> FloatArray:
    """Return E|n|², which is N0 for complex samples and N0/2 for real ones."""
    with np.errstate(over="ignore"):
        return np.asarray(10 ** (-esn0_db / 10) / (1 if np.iscomplexobj(samples) else 2))


class SampleModel:
    """The samples and the moments that they should have. Samples without a finite expected power are left out."""

    def __init__(self, geometry: Geometry, samples: NDArray[Any], variance: FloatArray, h: NDArray[Any] | None) -> None:
        self.alphabets, self.dimension_count = geometry.alphabets, 2 if np.iscomplexobj(samples) else 1
        gains = np.asarray(1.0 if h is None else h)
        expected_rms = np.hypot(np.abs(gains), np.sqrt(variance))
        gains, variance, expected_rms, _ = np.broadcast_arrays(gains, variance, expected_rms, samples)
        is_usable = np.isfinite(expected_rms) & (expected_rms > 0)
        self.expected_rms = expected_rms[is_usable]
        self.count = len(self.expected_rms)
        self.samples, self.gains = samples[is_usable] / self.expected_rms, gains[is_usable] / self.expected_rms
        #: The fractions of the signal and the noise in the expected power of each sample.
        self.signal, self.noise = np.abs(self.gains) ** 2, (np.sqrt(variance[is_usable]) / self.expected_rms) ** 2
        self.mean_symbol = sum(
            unit * (alphabet.priors @ alphabet.points) for unit, alphabet in zip((1, 1j), self.alphabets, strict=False)
        )
        energies = [(np.abs(points[priors > 0]) ** 2, priors[priors > 0]) for points, priors, _ in self.alphabets]
        self.min_energy = sum(energy.min() for energy, _ in energies)
        self.max_energy = sum(energy.max() for energy, _ in energies)
        self.energy_variance = sum(priors @ (energy - priors @ energy) ** 2 for energy, priors in energies)

    def measure_scale(self) -> float:
        """The RMS value over its expectation."""
        magnitudes = np.abs(self.samples)
        peak = float(magnitudes.max())
        # Relative to the peak, no square overflows.
        return peak * float(np.linalg.norm(magnitudes / peak)) / math.sqrt(self.count) if 0 < peak < math.inf else peak

    def compute_gain_tolerance(self) -> float:
        """The relative gain error that moves the outermost point a quarter of the way to its decision boundary.

        The standard deviation of the noise replaces that distance if it is larger.
        """
        deviation = math.sqrt(self.noise.sum() / self.dimension_count / max(self.signal.sum(), 1e-300))
        tolerance = 0.25
        for points, priors, _ in self.alphabets:
            sent = np.unique(points[priors > 0])
            if len(sent) > 1:
                half_distance = np.abs(sent[:, None] - sent)[np.triu_indices(len(sent), 1)].min() / 2
                tolerance = min(tolerance, 0.25 * max(half_distance, deviation) / np.abs(sent).max())
        return tolerance

    def compute_power_range(self) -> tuple[float, float]:
        """Bound the power over its expectation, for independent symbols and any number of samples.

        Bernstein's inequality bounds the energy of the symbols. Given that, Birgé's bounds the energy with the noise.
        """
        exponent, signal, tolerance = _TAIL_EXPONENT, self.signal.sum(), self.compute_gain_tolerance()
        margin = math.sqrt(2 * exponent * self.energy_variance * (self.signal @ self.signal))
        margin += 2 / 3 * exponent * self.signal.max() * max(self.max_energy - 1, 1 - self.min_energy)
        min_signal = max(signal - margin, signal * self.min_energy) * (1 - tolerance) ** 2
        max_signal = min(signal + margin, signal * self.max_energy) * (1 + tolerance) ** 2

        def bound_energy(symbol_energy: float, noise: FloatArray, sign: int) -> float:
            largest = noise.max() / self.dimension_count
            spread = 2 * math.sqrt(exponent * (noise @ noise / self.dimension_count + 2 * largest * max_signal))
            return float(symbol_energy + noise.sum() + (spread + 2 * largest * exponent if sign > 0 else -spread))

        noise_error = _MAX_NOISE_ERROR * self.signal
        lower = bound_energy(min_signal, np.maximum(self.noise / _NOISE_FACTOR, self.noise - noise_error), -1)
        upper = bound_energy(max_signal, np.minimum(self.noise * _NOISE_FACTOR, self.noise + noise_error), 1)
        return max(lower, 0) / self.count, upper / self.count


def needs_normalization(model: SampleModel, is_integer: bool, has_noise_var: bool) -> bool:
    """Whether the samples are integers of another power. Raises ValueError where their unit is in doubt."""
    if not model.count:
        return False
    if is_integer:
        # An h in counts explains the power even if the variance is for unit energy. Rounding adds 1/12 on each axis.
        gain, deviation = (np.median(np.sqrt(part) * model.expected_rms) for part in (model.signal, model.noise))
        if gain > 2 and deviation < math.sqrt(model.dimension_count / 12):
            raise ValueError(
                f"--h seems to be in counts, but the noise variance {deviation**2:.3g} is less than that of rounding "
                "to integers: give --noise-var in counts squared, or else --normalize or --no-normalize"
            )
    lower, upper = model.compute_power_range()
    scale = model.measure_scale()
    if math.sqrt(lower) <= scale <= math.sqrt(upper):
        return False
    if not is_integer:
        raise ValueError(
            f"the RMS value of the samples is {scale:.3g} times the one that the SNR implies for symbols of unit "
            f"energy, expected {math.sqrt(lower):.3g} to {math.sqrt(upper):.3g} times: give --normalize to scale "
            "them, or --no-normalize to take them as they are"
        )
    if has_noise_var and model.noise.sum() >= model.signal.sum():
        raise ValueError(
            "--noise-var exceeds the energy of the symbols, and the samples are integers: if it is in counts squared, "
            "give the gain in counts with --h; if it is for symbols of unit energy, give --normalize"
        )
    return True


def estimate_scale(model: SampleModel) -> tuple[float, float]:
    """Return the divisor that gives the samples their expected power, and its relative standard error."""
    scale = model.measure_scale() if model.count else 0
    if not 0 < scale < math.inf:
        raise ValueError("normalization requires samples that are not all zero, and a finite noise variance")
    signal, noise = model.signal, model.noise
    power_variance = model.energy_variance * signal**2 + (4 * signal + 2 * noise) * noise / model.dimension_count
    relative_error = math.sqrt(power_variance.sum()) / model.count / 2
    required_count = max(MIN_SAMPLE_COUNT, model.count * (relative_error / model.compute_gain_tolerance()) ** 2)
    if model.count < required_count:
        raise ValueError(
            f"estimating the scale requires at least {required_count:,.0f} samples, got {model.count:,}: give the "
            "gain with --h, and --noise-var in the unit of the samples"
        )
    offset = abs(np.mean(model.samples / scale - model.gains * model.mean_symbol))
    if offset > _MAX_OFFSET_STANDARD_ERRORS / math.sqrt(model.count) + model.compute_gain_tolerance():
        raise ValueError(
            f"the samples have a DC offset of {offset:.0%} of their RMS value, as unsigned counts do: subtract it"
        )
    return scale, relative_error
