"""A modulation or an array of points, as tensors on the device of a call."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from symber.analysis.point_arrays import validate_point_shape
from symber.analysis.tensors.dispatch import Library, Tensor, is_point_array
from symber.model.geometry import Geometry, SeparableGeometry
from symber.model.modulation import ModulationLike, get_geometry
from symber.model.snr import NEPERS_PER_DB, parse_code_rate

_REAL_DTYPES = {"complex32": "float16", "complex64": "float32", "complex128": "float64"}


class TensorContext(NamedTuple):
    """The library, the device and the working precision of a call."""

    library: Library
    #: An argument that lies on the device.
    like: Tensor
    #: ``"float32"`` or ``"float64"``.
    dtype: str

    @property
    def max_float(self) -> float:
        return 3.4e38 if self.dtype == "float32" else 1.7e308

    @property
    def min_float(self) -> float:
        """About the smallest normal number."""
        return 1.2e-38 if self.dtype == "float32" else 2.3e-308

    def create_table(self, values: tuple[Any, ...]) -> Tensor:
        return self.library.create_table(values, self.dtype, self.like)

    def to_parts(self, value: Any, name: str) -> list[Tensor]:
        """Return the real part of ``value`` in the working precision, and the imaginary part if its type has one."""
        if value is None or isinstance(value, str | np.ma.MaskedArray):
            raise TypeError(f"{name} must be a number, a tensor or an array without a mask, got {type(value).__name__}")
        tensor = self.library.to_tensor(value, self.like)
        dtype = self.library.get_dtype_name(tensor.dtype)
        if dtype == "bool":
            raise TypeError(f"{name} must hold numbers, got the dtype bool")
        parts = [tensor.real, tensor.imag] if dtype in _REAL_DTYPES else [tensor]
        return [self.library.cast(part, self.dtype) for part in parts]

    def to_real(self, value: Any, name: str) -> Tensor:
        parts = self.to_parts(value, name)
        if len(parts) > 1:
            raise TypeError(f"{name} must be real, got a complex dtype")
        return parts[0]


def get_float_dtype(library: Library, tensor: Tensor) -> str:
    """Return the real floating-point type that has the precision of ``tensor``. Integers get the widest one."""
    name = library.get_dtype_name(tensor.dtype)
    name = _REAL_DTYPES.get(name, name)
    return str(name if "float" in name else library.get_widest_float())


class Source(NamedTuple):
    """Labeled points that are sent independently of the others: an axis of QAM, or all points of a constellation."""

    #: The real parts of the points, and for a two-dimensional source their imaginary parts.
    coordinates: tuple[Tensor, ...]
    #: They sum to one.
    priors: Tensor
    is_equiprobable: bool
    labels: tuple[int, ...]
    #: For each use of the source, the indices of its bits in a symbol. Square QAM uses one source for I and for Q.
    bit_indices: tuple[tuple[int, ...], ...]

    @property
    def bit_count(self) -> int:
        return len(self.bit_indices[0])


class Constellation(NamedTuple):
    """The sources in the order of their coordinates, I first."""

    sources: list[Source]
    #: The mean energy of a symbol.
    energy: Tensor | float

    @property
    def bit_count(self) -> int:
        return sum([source.bit_count * len(source.bit_indices) for source in self.sources])

    @property
    def is_complex(self) -> bool:
        return sum([len(source.coordinates) * len(source.bit_indices) for source in self.sources]) == 2


@lru_cache(maxsize=256)
def _tabulate_geometry(geometry: Geometry) -> tuple[Any, ...]:
    is_square = isinstance(geometry, SeparableGeometry) and geometry.is_square
    indices = [
        tuple(geometry.order.index((axis_index, column)) for column in range(alphabet.bits.shape[1]))
        for axis_index, alphabet in enumerate(geometry.alphabets)
    ]
    rows = []
    for (points, priors, bits), bit_indices in zip(geometry.alphabets, indices, strict=True):
        parts = (points.real, points.imag) if np.iscomplexobj(points) else (points,)
        labels = tuple((bits @ (1 << np.arange(bits.shape[1])[::-1])).tolist())
        coordinates = tuple(tuple(part.tolist()) for part in parts)
        uses = tuple(indices) if is_square else (bit_indices,)
        rows.append((coordinates, tuple(priors.tolist()), not np.ptp(priors), labels, uses))
    return tuple(rows[:1] if is_square else rows)


def _tabulate_modulation(x: ModulationLike) -> tuple[Any, ...]:
    """Return the fields of each source as plain tuples, which a compiler can treat as constants."""
    return _tabulate_geometry(get_geometry(x))


def build_constellation(context: TensorContext, x: ModulationLike | Tensor, priors: Any) -> Constellation:
    library = context.library
    if not is_point_array(library, x):
        sources = [
            Source(tuple([context.create_table(part) for part in parts]), context.create_table(weights), *others)
            for parts, weights, *others in library.evaluate_constant(_tabulate_modulation, x)
        ]
        return Constellation(sources, 1.0)
    parts = context.to_parts(x, "the points")
    count = library.evaluate_constant(validate_point_shape, tuple(map(int, parts[0].shape)), len(parts) == 2)
    weights = library.xp.ones_like(parts[0]) if priors is None else context.to_real(priors, "priors")
    if tuple(weights.shape) != (count,):
        raise ValueError(f"priors must hold {count} numbers, one for each point, got the shape {tuple(weights.shape)}")
    # A tensor cannot be validated without reading it on the host, so a negative prior gives NaN.
    weights = library.xp.where(weights < 0, math.nan, weights)
    weights = weights / weights.sum()
    bit_indices = tuple(range((count - 1).bit_length()))
    source = Source(tuple(parts), weights, priors is None, tuple(range(count)), (bit_indices,))
    return Constellation([source], sum([(weights * part * part).sum() for part in parts]))


def compute_entropy(context: TensorContext, probabilities: Tensor) -> Tensor:
    """Return the entropy in bits. A probability of zero contributes nothing, also to the gradient."""
    xp = context.library.xp
    return -(probabilities * xp.log2(xp.where(probabilities == 0, 1.0, probabilities))).sum()


def _resolve_code_rate(snr_type: str, code_rate: float) -> float:
    return float(parse_code_rate(snr_type, code_rate))


def convert_snr(
    context: TensorContext, constellation: Constellation, snr_db: Any, snr_type: str, code_rate: float
) -> Tensor:
    """Return N0 in the unit of the points."""
    rate = context.library.evaluate_constant(_resolve_code_rate, snr_type, code_rate)
    energy = constellation.energy
    if snr_type == "ebn0":
        entropies = [
            len(source.bit_indices) * compute_entropy(context, source.priors) for source in constellation.sources
        ]
        energy = energy / (rate * sum(entropies))
    return context.library.xp.exp(-NEPERS_PER_DB * context.to_real(snr_db, "snr_db")) * energy
