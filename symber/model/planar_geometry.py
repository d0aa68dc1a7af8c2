"""Two-dimensional constellations, and the test of whether their bits separate into I and Q."""

from fractions import Fraction
from typing import NamedTuple, NoReturn

import numpy as np
from numpy.typing import NDArray

from symber.model.array_types import FloatArray
from symber.model.axis import MIN_GAP, ROUNDING_TOLERANCE, Alphabet
from symber.model.definition import ModulationDefinition
from symber.model.errors import NotSeparableError
from symber.model.exact_values import ExactValues
from symber.model.limits import MAX_SIZE
from symber.model.named_labelings import format_labeling_name

_FLOAT32_ROUNDING = 2.0**-24

ComplexArray = NDArray[np.complex128]


class AxisComponent(NamedTuple):
    """One axis: the bits of a symbol that it carries, and its levels and priors in the order of their labels."""

    bits: list[int]
    points: ExactValues
    priors: ExactValues

    @property
    def energy(self) -> Fraction:
        """The energy of this axis, in a scale that is common to I and Q."""
        return sum((p * x * x for x, p in zip(self.points.values, self.priors.values, strict=True)), Fraction(0))


def _normalize_energy(points: ComplexArray, priors: FloatArray) -> ComplexArray:
    """Scale the points to unit energy, and merge those that differ only by rounding."""
    scaled = points / np.abs(points).max()
    distances = np.abs(scaled[:, None] - scaled)
    if (close := np.argwhere((distances > 4 * ROUNDING_TOLERANCE) & (distances < MIN_GAP))).size:
        raise ValueError(
            f"points {points[close[0, 0]]} and {points[close[0, 1]]} differ by less than {MIN_GAP:g} of the largest "
            "point: make them equal or increase their distance"
        )
    scaled = scaled[(distances < MIN_GAP).argmax(axis=1)]
    if len(np.unique(scaled[priors > 0])) < 2:
        raise ValueError("a modulation needs at least two distinct points with a prior above zero")
    return np.asarray(scaled / np.sqrt(priors @ np.abs(scaled) ** 2))


class PlanarGeometry:
    """Points whose bits do not separate into I and Q. The interface is that of ``SeparableGeometry``."""

    is_complex = True

    def __init__(self, definition: ModulationDefinition) -> None:
        labels, priors, width = np.array(definition.labels), np.array(definition.priors), len(definition.patterns)
        bits = (labels[:, None] >> np.arange(width)[::-1] & 1) > 0
        self.alphabet = Alphabet(_normalize_energy(np.array(definition.points), priors), priors, bits)
        self.alphabets, self.order = [self.alphabet], tuple((0, bit) for bit in range(width))
        self.symbols = self.alphabet.points[np.argsort(labels)]
        self.peak_energy = float(np.abs(self.alphabet.points).max() ** 2)
        # The spacing is about that of QAM with the same number of points.
        self.characteristic_snr = float(len(labels))
        self._is_single_precision = all(c.is_single_precision for c in (definition.real, definition.imag) if c)

    def require_separable(self, feature: str) -> NoReturn:
        raise NotSeparableError(
            f"{feature} is not supported for two-dimensional constellations: it needs points on a line, or bits that "
            "separate into I and Q. Use ber(), ser() or llr() for numerical values"
        )

    def find_psk_order(self, allow_float32: bool = True) -> NDArray[np.intp] | None:
        """Return the indices of the points by angle if they are equiprobable PSK at any rotation, or else None.

        Points in single precision differ from PSK in the eighth digit, and are accepted only with ``allow_float32``.
        """
        points, priors, _ = self.alphabet
        M = len(points)
        order = np.argsort(np.angle(points / (points[0] or 1) * np.exp(1j * np.pi / M)) % (2 * np.pi))
        max_error = np.abs(points[order] - points[0] * np.exp(2j * np.pi * np.arange(M) / M)).max()
        tolerance = 3e-7 if allow_float32 and self._is_single_precision else 1e-14
        return order if np.ptp(priors) == 0 and max_error < tolerance else None

    def describe(self, definition: ModulationDefinition, title: str | None) -> list[str]:
        M, order, name = definition.labeling.M, self.find_psk_order(), getattr(definition.labeling, "name", None)
        if title is None and order is not None:
            return [f"{M}-PSK", *([format_labeling_name(name)] if name and (order == np.arange(M)).all() else [])]
        return [*(title or f"{M} points").split(", "), *(["shaped"] if np.ptp(self.alphabet.priors) else [])]


def separate_axes(
    coordinates: tuple[ExactValues, ExactValues], weights: ExactValues, labels: tuple[int, ...]
) -> tuple[AxisComponent, AxisComponent] | None:
    """Return I and Q if each bit affects only one of them and their priors are independent, or else None."""
    width, order = len(labels).bit_length() - 1, np.argsort(labels)
    # Each bit is one array axis, so that inverting a bit is np.flip.
    shape = (2,) * width
    real, imag, priors = (np.array(c.values, dtype=object)[order].reshape(shape) for c in (*coordinates, weights))
    x, y = real.astype(float), imag.astype(float)
    noise = 4 * ROUNDING_TOLERANCE * np.hypot(x, y).max() if any(c.is_rounded for c in coordinates) else 0
    active_bits = [[bit for bit in range(width) if np.abs(v - np.flip(v, bit)).max() > noise] for v in (x, y)]
    axis_bits = [bit for bit in range(width) if bit not in active_bits[1]], active_bits[1]
    if set(active_bits[0]) & set(active_bits[1]) or not all(active_bits):
        return None
    if 2 ** max(map(len, axis_bits)) > MAX_SIZE:
        return None
    marginals = [priors.sum(axis=tuple(other), keepdims=True) for other in axis_bits[::-1]]
    rounding = _FLOAT32_ROUNDING if weights.is_single_precision else ROUNDING_TOLERANCE
    mismatch = np.abs(marginals[0] * marginals[1] - priors * priors.sum())
    if (mismatch > (16 * rounding * priors * priors.sum() if weights.is_rounded else 0)).any():
        return None
    components = []
    for bits, values, column, marginal in zip(axis_bits, (real, imag), coordinates, marginals, strict=True):
        levels = values[tuple(slice(None) if bit in bits else 0 for bit in range(width))].ravel()
        if len(set(levels[marginal.ravel() > 0])) < 2:
            return None
        axis_priors = ExactValues(tuple(marginal.flat), weights.has_floats)
        components.append(AxisComponent(bits, ExactValues(tuple(levels), column.has_floats), axis_priors))
    return components[0], components[1]
