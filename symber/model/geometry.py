"""The geometry of a modulation: separable into one or two axes with their own bits, or two-dimensional.

Both classes have the same interface. A geometry is built once per definition, so it is hashed by identity.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from symber.model.axis import Alphabet, Axis, build_axis
from symber.model.definition import ModulationDefinition
from symber.model.labeling import Labeling
from symber.model.named_labelings import format_labeling_name
from symber.model.planar_geometry import PlanarGeometry, separate_axes
from symber.model.scalar_validation import is_power_of_two, validate_point_count

Value = TypeVar("Value")


@dataclass(frozen=True, eq=False)
class SeparableGeometry:
    """The I axis, or the I and Q axes. Both have the noise and the scale of the full constellation."""

    components: tuple[Axis, ...]
    #: For each bit of a symbol, in output order: its axis index (0 for I, 1 for Q) and its column on that axis.
    order: tuple[tuple[int, int], ...]
    #: Whether I and Q are the same axis.
    is_square: bool = False

    def require_separable(self, feature: str) -> "SeparableGeometry":
        """Return self. ``feature`` is for the error message of ``PlanarGeometry``."""
        return self

    @property
    def is_complex(self) -> bool:
        return len(self.components) == 2

    @property
    def distinct_axes(self) -> tuple[Axis, ...]:
        return self.components[:1] if self.is_square else self.components

    @property
    def distinct_order(self) -> list[tuple[int, int]]:
        """``order``, without the second axis of square QAM."""
        return [(index, column) for index, column in self.order if index < len(self.distinct_axes)]

    @property
    def distinct_bits(self) -> list[tuple[Axis, int]]:
        """The axis and the column of each bit of ``distinct_order``."""
        return [(self.components[index], column) for index, column in self.distinct_order]

    def map_axes(self, function: Callable[[Axis], Value]) -> list[Value]:
        """Apply ``function`` to each axis. For square QAM it is called only once."""
        return list(map(function, self.distinct_axes)) * (1 + self.is_square)

    @property
    def alphabets(self) -> list[Alphabet]:
        """The independent sources that make up a symbol."""
        return [axis.alphabet for axis in self.components]

    @cached_property
    def peak_energy(self) -> float:
        """The ratio of the peak to the mean symbol energy."""
        return float(sum(np.abs(axis.alphabet.points).max() ** 2 for axis in self.components))

    @property
    def characteristic_snr(self) -> float:
        """The approximate SNR at which the noise amplitude is half the point spacing."""
        return float(max(axis.energy for axis in self.components))

    @property
    def symbols(self) -> NDArray[Any]:
        """The points at unit energy, in the order of their labels."""
        levels = [axis.alphabet.points[np.argsort(axis.labels)] for axis in self.components]
        if not self.is_complex:
            return levels[0]
        numbers, labels = np.arange(2 ** len(self.order)), np.zeros((2, 2 ** len(self.order)), dtype=int)
        for position, (index, _) in enumerate(self.order):
            labels[index] = 2 * labels[index] + (numbers >> (len(self.order) - 1 - position) & 1)
        return np.asarray(levels[0][labels[0]] + 1j * levels[1][labels[1]])

    def describe(self, definition: ModulationDefinition, title: str | None) -> list[str]:
        """Return the name followed by the distinguishing properties. Labels are listed from left to right."""
        first, source = self.components[0], definition.labeling
        traits = {
            "unequal levels": not all(axis.is_lattice for axis in self.components),
            "offset": any(axis.offset for axis in self.components),
            "shaped": any(len(set(axis.priors)) > 1 for axis in self.components),
        }
        if len(self.distinct_axes) == 2:
            is_gray = all((a ^ b).bit_count() == 1 for axis in self.components for a, b in pairwise(axis.labels))
            name, labels = f"{first.M}x{self.components[1].M}-QAM", "Gray" if is_gray else "not Gray"
        else:
            name = f"{first.M**2}-QAM" if self.is_square else f"{first.M}-PAM"
            labels = "labels " + " ".join(map(str, first.labels[:8])) + (" ..." if first.M > 8 else "")
            if not isinstance(source, Labeling):
                (pattern,) = first.columns
                labels = f"pattern {pattern.index}" if first.M <= 32 else f"pattern {str(pattern)[:16]}..."
            elif source.name and first.labels == source.labels:
                labels = format_labeling_name(source.name)
        if title and first.M == 2:
            # The names BPSK, QPSK and OOK determine the points, but not the priors.
            return [title, *["shaped"] * traits["shaped"], *([labels] if source != Labeling(M=2) else [])]
        parts = [name, labels]
        if isinstance(source, Labeling) and not is_power_of_two(first.M):
            # The BER is a mean over these bits. Data sheets divide the SER by log₂ M instead.
            parts.append(f"{len(first.columns)}-bit labels")
        return [*parts, *(trait for trait, applies in traits.items() if applies)]


Geometry = SeparableGeometry | PlanarGeometry


@lru_cache(maxsize=256)
def build_axis_geometry(axis: Axis) -> SeparableGeometry:
    """Return the geometry of one axis of a modulation."""
    return SeparableGeometry((axis,), tuple((0, column) for column in range(len(axis.columns))))


def compute_entropy(geometry: Geometry) -> float:
    """Return the entropy of a symbol in bits."""

    def compute_source_entropy(priors: list[float]) -> float:
        # The largest prior goes through log1p: it may have rounded to one.
        *others, largest = sorted(p for p in priors if p)
        nats = -math.fsum([largest * math.log1p(-math.fsum(others)), *(p * math.log(p) for p in others)])
        return math.log2(len(priors)) if len(set(priors)) == 1 else nats / math.log(2)

    return sum(compute_source_entropy(source.priors.tolist()) for source in geometry.alphabets)


def _build_pam_or_square_qam(definition: ModulationDefinition) -> SeparableGeometry:
    axis = build_axis(definition.real, definition.weights, definition.patterns, 1 + definition.qam)
    order = [(index, column) for index in range(1 + definition.qam) for column in range(len(axis.columns))]
    if definition.is_interleaved:
        order.sort(key=lambda bit: bit[::-1])
    return SeparableGeometry((axis,) * (1 + definition.qam), tuple(order), definition.qam)


@lru_cache(maxsize=256)
def build_geometry(definition: ModulationDefinition) -> Geometry:
    """Validate the points and select the geometry class."""
    components = None
    if definition.imag is not None and isinstance(definition.labeling, Labeling):
        components = separate_axes((definition.real, definition.imag), definition.weights, definition.labels)
    if components is None:
        validate_point_count(definition.labeling.M, "unless the bits separate into I and Q, the number of points")
        return _build_pam_or_square_qam(definition) if definition.imag is None else PlanarGeometry(definition)
    total = sum(component.energy for component in components)
    axes = (
        build_axis(s.points, s.priors, Labeling(range(2 ** len(s.bits))).patterns, total / s.energy) for s in components
    )
    bit_positions = sorted((bit, (i, column)) for i, s in enumerate(components) for column, bit in enumerate(s.bits))
    return SeparableGeometry(tuple(axes), tuple(position for _, position in bit_positions))
