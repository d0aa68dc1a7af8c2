"""Conversion and validation of the arguments ``samples`` and ``sent``."""

import math
from collections.abc import Iterator

import numpy as np

from symber.estimation.point_set import PointSet, SampleArray
from symber.io.formats.recordings import MAX_SAMPLES
from symber.io.samples import DUAL_POLARISATION_MESSAGE
from symber.numeric.line.mixture import IndexArray

MIN_SAMPLES = 100
# The tolerance for a sent symbol that was stored with few digits, as a fraction of half the point spacing.
_SYMBOL_TOLERANCE = 0.1
_FIRST_BLOCK_SIZE, _BLOCK_SIZE = 1000, 1 << 18
_MODULATE_HINT = "With x = sb.Modulation(name), the points are x.modulate(bits) or x.symbols[labels]"


def as_samples(values: object, name: str) -> SampleArray:
    """Return a vector of finite floats, which is real unless a value has an imaginary part."""
    if np.ma.is_masked(values):
        raise ValueError(f"the {name} must not be masked: give one contiguous segment")
    array = np.asarray(values)
    if array.dtype.kind not in "iufc":
        hint = ": give a file as file=" if array.ndim == 0 else ""
        raise TypeError(f"the {name} must be real or complex numbers{hint}")
    if array.size > MAX_SAMPLES:
        raise ValueError(f"a fit is limited to {MAX_SAMPLES:,} {name}, got {array.size:,}")
    if array.size != max(array.shape, default=1):
        has_two_columns = np.iscomplexobj(array) and array.ndim == 2 and 2 in array.shape
        hint = f". The {DUAL_POLARISATION_MESSAGE}" if has_two_columns else ""
        raise ValueError(f"the {name} must be one row, with I + jQ in each entry, got the shape {array.shape}{hint}")
    array = array.ravel()
    if not (is_finite := np.isfinite(array)).all():
        raise ValueError(f"value {is_finite.argmin() + 1:,} of the {name} is NaN or infinite")
    array = array if np.iscomplexobj(array) and array.imag.any() else array.real
    return array.astype(np.result_type(array, np.float32), copy=False)


def as_symbols(values: object) -> SampleArray:
    """Convert the sent symbols like ``as_samples``, and reject a matrix of bits."""
    array = np.asarray(values)
    if array.dtype == bool or (array.ndim == 2 and min(array.shape) > 1 and np.isin(array, (0, 1)).all()):
        raise ValueError(f"the sent symbols seem to be bits, and must be points. {_MODULATE_HINT}")
    return as_samples(values, "sent symbols")


def normalize_exponent(samples: SampleArray) -> tuple[SampleArray, float]:
    """Return a copy whose largest I or Q is between 1 and 2, and the power of two that it was divided by."""
    exponent = math.frexp(max(np.abs(samples.real).max(), np.abs(samples.imag).max()))[1] - 1
    # A single factor could overflow. Scaling by powers of two is exact.
    copy = samples * 2.0 ** -(exponent // 2)
    copy *= 2.0 ** (exponent // 2 - exponent)
    return copy, 2.0**exponent


def validate_samples(points: PointSet, samples: SampleArray) -> None:
    if len(samples) < MIN_SAMPLES:
        raise ValueError(f"a fit needs at least {MIN_SAMPLES} samples, got {len(samples)}")
    if np.count_nonzero(samples == samples[len(samples) // 2]) > 0.98 * len(samples):
        raise ValueError("the samples are constant, or nearly all of them are: there is no signal")
    if np.iscomplexobj(points.coords) and not np.iscomplexobj(samples):
        raise ValueError(
            "the samples are real, but the points have I and Q: give I + jQ. For a raw file with interleaved I and Q, "
            "give a --sample-format that starts with c, such as complex64, cint16 or cuint8"
        )


def validate_byte_signedness(samples: SampleArray) -> None:
    """Refuse an array that seems to hold unsigned bytes which the caller has decoded as signed.

    That moves the centre of the range to its two ends, and leaves a plausible capture with a far higher SNR.
    """
    values = np.ascontiguousarray(samples).view(samples.real.dtype)
    are_bytes = -128 <= values.min() < 0 < values.max() <= 127 and (values == values.round()).all()
    if are_bytes and (mean_magnitude := np.abs(values).mean(dtype=float)) > 64:
        raise ValueError(
            f"samples are integers from -128 to 127 with a mean magnitude of {mean_magnitude:.0f}, as unsigned bytes "
            "are if they are decoded as signed: decode them as uint8 and subtract the centre of the range. If they "
            "are signed, pass samples / 128"
        )


def _match_points(points: PointSet, symbols: SampleArray, factor: complex) -> IndexArray | None:
    """Return the point index of each symbol, or None unless all are points times ``factor``."""
    indices = np.empty(len(symbols), np.intp)
    blocks = [(start, _BLOCK_SIZE) for start in range(_FIRST_BLOCK_SIZE, len(symbols), _BLOCK_SIZE)]
    for start, count in [(0, _FIRST_BLOCK_SIZE), *blocks]:
        distances, nearest = points.query_nearest(symbols[start : start + count] / factor, 1)
        if distances.max() > _SYMBOL_TOLERANCE * points.half_spacing:
            return None
        indices[start : start + count] = nearest[:, 0]
    return indices


def _generate_factors(points: PointSet, symbols: SampleArray, divisor: float) -> Iterator[complex]:
    """Yield the candidate factors from the points to the symbols, in the order of increasing rotation."""
    magnitudes, radii = np.abs(symbols), np.abs(points.coords)
    # The symbols may be at unit energy, or include an outermost or an innermost point.
    min_magnitude = magnitudes[magnitudes > 0].min(initial=np.inf)
    scales = [1 / divisor, magnitudes.max() / radii.max(), min_magnitude / radii[radii > 0].min()]
    scales = [float(scale) for scale in scales if 1e-6 < scale < 1e6]
    yield from scales
    largest = complex(symbols[magnitudes.argmax()])
    for scale in scales if largest else []:
        same_radius = points.coords[np.abs(radii - abs(largest) / scale) < _SYMBOL_TOLERANCE * points.half_spacing]
        angles = np.angle(largest / same_radius[same_radius != 0])
        yield from scale * np.exp(1j * angles[np.argsort(np.abs(angles).round(6) - 1e-9 * angles)])


def find_sent_indices(points: PointSet, symbols: SampleArray, count: int) -> tuple[IndexArray, list[str]]:
    """Return the point index of each sent symbol at any scale, and a warning if the symbols are rotated."""
    are_integers = not np.iscomplexobj(symbols) and symbols.min() >= 0 and (symbols[:_BLOCK_SIZE] % 1 == 0).all()
    if len(symbols) != count:
        if are_integers and symbols.max() == 1 and len(symbols) > count:
            raise ValueError(f"the sent symbols seem to be bits, and must be points. {_MODULATE_HINT}")
        hint = "there seem to be several samples per symbol" if count >= 2 * len(symbols) else "give one for each"
        raise ValueError(f"there are {count:,} samples and {len(symbols):,} sent symbols: {hint}")
    scaled, divisor = normalize_exponent(symbols)
    for factor in _generate_factors(points, scaled, divisor):
        if (indices := _match_points(points, scaled, factor)) is not None:
            degrees = math.degrees(np.angle(factor))
            warning = f"The sent symbols are the points rotated by {degrees:.3g}°, and the gain includes that rotation."
            return indices, [warning] if degrees else []
    cause = "They seem to be labels or bits. " if are_integers else ""
    raise ValueError(
        f"the sent symbols are not points of this modulation, at any scale or angle. {cause}{_MODULATE_HINT}"
    )
